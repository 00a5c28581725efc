"""A run's warnings of days, assets and rows that it left out. Each cause is told once."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from pycaw._utils.errors import counted, listing, warn
from pycaw._utils.types import IntArray
from pycaw.market.time import format_day
from pycaw.realized.cleaning import OUTCOMES
from pycaw.realized.counts import RowCounts
from pycaw.realized.metadata import describe_days
from pycaw.realized.missing import Selection
from pycaw.realized.plan import Plan

_FEW = 3


def warn_of_losses(plan: Plan, counts: RowCounts, selection: Selection) -> None:
    options, meta = plan.options, describe_days(plan, counts, selection)
    has_prices = {name for name, own in counts.descriptions.items() if own.has_prices}
    if (blank := has_prices - counts.named) and not (options.symbols or options.exclude_symbols):
        warn(f"there are no rows in {listing(sorted(blank))}")
    if dropped := meta["dropped_days"]:
        causes = _by_cause(dropped, counts)
        total = counted(len(dropped), "day")
        warn(f"dropped {causes}" if causes.startswith(total) else f"dropped {total}: {causes}")
    if counts.idle:
        warn(f"left out, with no rows on these days: {listing(counts.idle)}")
    if missing := [name for name in meta["dropped_assets"] if name not in counts.idle]:
        warn(f"left out for days without a price: {listing(missing)}")
    if selection.policy == "keep" and options.missing == "auto":
        absences = (~counts.priced[selection.days] & selection.assets).sum(axis=0)
        worst = np.argsort(-absences, kind="stable")[: np.count_nonzero(absences)]
        cases = (f"{counts.assets[i]} ({counted(int(absences[i]), 'day')})" for i in worst)
        if names := listing(cases, _FEW):
            warn(
                "kept every day, and marked assets absent where they have no price: "
                f"{names}. To choose this, give missing='keep' (--missing keep)"
            )
    if counts.malformed:
        warn(f"malformed rows skipped: {counts.malformed:,}")


def _by_cause(dropped: Mapping[str, str], counts: RowCounts) -> str:
    """As in "16 days before WBD listed, 2025-02-21 (no price for KO)"."""
    priced = counts.priced[:, counts.priced_assets]
    assets = np.array(counts.assets, object)[counts.priced_assets]
    first, last = priced.argmax(axis=0), len(priced) - 1 - priced[::-1].argmax(axis=0)
    rows = {format_day(day): t for t, day in enumerate(counts.days) if priced[t].any()}
    causes: dict[str, list[str]] = defaultdict(list)
    for date, reason in dropped.items():
        cause = (
            f"with {reason}" if reason.startswith("no price") else f"({reason.partition(':')[0]})"
        )
        if date in rows and reason.startswith("no price"):
            t = rows[date]
            if t < first.max():
                cause = f"before {listing(assets[first == first.max()], _FEW)} listed"
            elif t > last.min():
                cause = f"after the last price of {listing(assets[last == last.min()], _FEW)}"
        causes[cause].append(date)
    groups = sorted(causes.items(), key=lambda item: -len(item[1]))
    return listing(
        (
            f"{counted(len(dates), 'day')} {cause}"
            + f" (from {dates[0]})" * cause.startswith("with")
            if len(dates) > 1
            else f"{dates[0]} ({dropped[dates[0]]})"
            for cause, dates in groups
        ),
        _FEW + 1,
    )


def warn_of_repeated_bars(assets: Sequence[str], outcomes: IntArray) -> None:
    """Trades often share a timestamp. Bars do only if a file came twice, perhaps changed."""
    repeats = outcomes[:, :, OUTCOMES.index("merged")].sum(axis=0)
    if repeats.any():
        warn(
            f"{counted(int(repeats.sum()), 'bar')} of "
            f"{listing(assets[i] for i in np.flatnonzero(repeats).tolist())} came more than "
            "once, and the median price was used; if the copies differ, as raw and adjusted prices "
            "do, give only one"
        )


def warn_of_halts(halted: Sequence[tuple[str, str]]) -> None:
    """`halted` has dates and assets."""
    cases = listing(f"{asset} on {day}" for day, asset in halted)
    if len(halted) > _FEW:
        by_asset = Counter(asset for _, asset in halted).most_common()
        cases = listing((f"{asset} ({counted(n, 'day')})" for asset, n in by_asset), _FEW)
    if halted:
        warn(f"the variance is zero, as for a halted asset, for {cases}")
