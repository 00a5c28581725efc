"""What happens to days on which an asset has no price."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pycaw._utils.errors import InputError, listing
from pycaw._utils.types import BoolArray
from pycaw.market.time import format_day
from pycaw.realized.counts import VERDICTS, RowCounts
from pycaw.realized.options import InputOptions, MissingPolicy

Keep = Literal["few", "latest", "all"]
"""When "auto" keeps the days that lack an asset: if too few would be left otherwise; also if one of
the latest is among them; or always."""
_MOST_DROPPED = 0.1


@dataclass
class Selection:
    policy: MissingPolicy
    """The one in force, which is never "auto"."""
    days: BoolArray
    """Which of the counted days get a matrix."""
    assets: BoolArray
    dropped: dict[int, str]
    """The reason for each trading day that does not, by its position among the counted days."""
    thin_allowed: int
    """How many more days may prove too thin, before the settings are blamed instead."""

    def used(self, counts: RowCounts) -> BoolArray:
        """The asset-days to estimate."""
        return counts.priced & self.days[:, None] & self.assets

    def drop(self, position: int, reason: str) -> None:
        self.days[position] = False
        self.dropped[position] = reason

    def drop_thin_day(self, position: int, counts: RowCounts, reason: str) -> None:
        if self.thin_allowed <= 0:
            raise InputError(f"cannot estimate {format_day(counts.days[position])}: {reason}")
        self.thin_allowed -= 1
        self.drop(position, reason)


def select(counts: RowCounts, options: InputOptions, keep: Keep = "few") -> Selection:
    priced, policy = counts.priced, options.missing
    trading = counts.trading_days
    if not trading.any():
        totals = zip(VERDICTS, counts.counts.sum(axis=(0, 1)).tolist(), strict=True)
        rules = ", ".join(f"{n:,} {rule.replace('_', ' ')}" for rule, n in totals if n)
        columns = sorted({own.type_column or "" for own in counts.descriptions.values()} - {""})
        if columns and "not a trade" in rules:
            rules += (
                f", going by the column {listing(columns)}. If some of its values do mark trades, "
                "as sides such as bid and ask may, name them with trade_types= (--trade-types)"
            )
        raise InputError(f"no row is left after cleaning: {rules}")
    n_days, absent = int(trading.sum()), ~priced & trading[:, None]
    share = _MOST_DROPPED if options.max_missing is None else options.max_missing
    allowed = 0 if policy == "error" else min(int(share * n_days + 1e-9), n_days - 1)
    gaps = absent.sum(axis=1) > 0
    if policy == "auto":
        # The last day may yet prove unfinished, and then the one before it is the latest.
        is_too_many = gaps.sum() > allowed and options.max_missing is None
        is_needed = keep == "all" or (keep == "latest" and gaps[trading][-2:].any())
        is_needed &= 0 < gaps.sum() <= allowed
        policy = "keep" if is_too_many or is_needed else "drop-day"
    if policy == "drop-asset" and absent.any(axis=0).all():
        raise InputError(
            f"no asset has a price on all {n_days} days; choose fewer with first_day= and "
            "last_day= (--from, --to), or another policy with missing= (--missing)"
        )
    assets, dropped = counts.priced_assets, {}
    if policy == "drop-asset":
        assets = absent.sum(axis=0) == 0
    elif policy in ("drop-day", "error"):
        dropped = {
            position: f"no price for {listing(counts.assets[i] for i in np.flatnonzero(own))}"
            for position, own in zip(np.flatnonzero(gaps).tolist(), absent[gaps], strict=True)
        }
        if len(dropped) > allowed:
            raise _too_many(counts, dropped, n_days, allowed)
        trading &= ~gaps
    is_limited = policy == "error" or options.max_missing is not None
    thin_allowed = (n_days - len(dropped)) // 2
    thin_allowed = min(thin_allowed, allowed - len(dropped)) if is_limited else thin_allowed
    return Selection(policy, trading, assets, dropped, thin_allowed)


def _too_many(counts: RowCounts, dropped: dict[int, str], n_days: int, allowed: int) -> InputError:
    priced = counts.priced
    missed = (~priced[priced.any(axis=1)]).sum(axis=0)
    worst, present = [], priced.sum(axis=1)
    for asset in np.argsort(-missed, kind="stable").tolist():
        worst.append(asset)
        present = present - priced[:, asset]
        if ((present > 0) & (present < len(missed) - len(worst))).sum() <= allowed:
            break
    first = min(dropped)
    culprits = listing(f"{counts.assets[i]} ({missed[i]})" for i in worst)
    return InputError(
        f"on {len(dropped)} of {n_days} days some asset has no price, and at most {allowed} may "
        f"be dropped (first {format_day(counts.days[first])}: {dropped[first]}). The assets that "
        f"miss the most days: {culprits}. Exclude them with exclude_symbols= (--exclude-symbols "
        f"{','.join(counts.assets[i] for i in worst)}), keep every day with missing='keep' "
        "(--missing keep), or see max_missing= (--max-missing)"
    )
