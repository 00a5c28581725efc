"""A series' `meta`: the settings in force, what was assumed, and what became of every row."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pycaw._utils.errors import InputError, counted, listing, warn
from pycaw._utils.extras import refuse_polars_after_fork
from pycaw._utils.settings import RUNNING
from pycaw._utils.types import BoolArray, IntArray
from pycaw.market.time import format_day, format_duration, format_hours
from pycaw.realized.cleaning import OUTCOMES, Cleaning
from pycaw.realized.counts import ACCEPTED, VERDICTS, RowCounts
from pycaw.realized.estimators import CovarianceMeasure
from pycaw.realized.missing import Selection
from pycaw.realized.plan import Plan
from pycaw.series import CovarianceSeries
from pycaw.ticks.overlaps import symbols_kept_apart
from pycaw.ticks.rows import Description

if TYPE_CHECKING:
    import polars as pl

RULES = (*VERDICTS[ACCEPTED + 1 :], *OUTCOMES[:-1], "unused", OUTCOMES[-1])
_HOLIDAYS_AHEAD = 366


def settings_in_force(plan: Plan, measure: CovarianceMeasure, policy: str) -> dict[str, Any]:
    """The options that were given, and all those that were inferred from the input."""
    market, kind, options = plan.market, plan.kind, plan.options
    given = {
        name: _as_json(value)
        for name, (default, described) in options._described().items()
        if described.group != RUNNING and (value := getattr(options, name)) is not default
    }
    cleaning = Cleaning.choose(market, kind, options)
    return given | {
        "layouts": sorted({each.layout for each in plan.layouts}),
        "kind": kind.kind,
        "bars": kind.label,
        "bar_length": kind.length and format_duration(kind.length),
        "bars_settled_by": kind.settled_by if kind.label else None,
        "tz": market.tz,
        "hours": market.hours and format_hours(market.hours),
        "calendar": market.calendar and market.calendar.name,
        "trim": format_duration(market.trim) if market.trim else None,
        "outlier_window": cleaning.window,
        "outlier_slack": cleaning.slack,
        "missing": policy,
        "estimator": measure.estimator,
        "sampling": "refresh" if measure.grid and measure.grid.rule == "refresh" else "grid",
        "grid": measure.grid and measure.grid.name,
        "threshold": measure.threshold,
        "debias": measure.debias,
        "bandwidth": measure.bandwidth,
    }


def _as_json(value: object) -> object:
    if isinstance(value, tuple):
        return list(value)
    if isinstance(value, str | int | float) or type(value) is dict:
        return value
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value).partition("\n")[0]


def assumptions(plan: Plan, counts: RowCounts) -> list[str]:
    """Whatever was settled without being told, in sentences."""
    market, kind = plan.market, plan.kind
    are_quotes = kind.kind == "trades" and all(each.holds_quotes for each in plan.layouts)
    notes = [
        f"Read as {'quotes' if are_quotes else kind}.",
        *sorted({_clock(each, plan) for each in plan.layouts}),
    ]
    if apart := symbols_kept_apart(plan.sources):
        notes.append(
            f"The files of {listing(apart)} have like names but are different instruments, so they "
            "were kept apart; rename= (--rename) joins them."
        )
    if market.has_hours:
        notes.append(f"Hours: {market}.")
        spans = market.session(int(counts.days[counts.inside_by_day.argmax()])).spans
        if kind.kind == "bars" and kind.length and any((b - a) % kind.length for a, b in spans):
            short = "first" if kind.first_is_short else "last" if kind.last_is_short else None
            fate = f"the {short} is short" if short else "one that ends after it is left out"
            notes.append(f"The bars do not divide the session; {fate}.")
    else:
        notes.append(
            f"No hours were given, so each day ({market.tz} time) runs from its first price to "
            "its last."
        )
    return [*notes, *sorted(counts.notes)]


def _clock(found: Description, plan: Plan) -> str:
    """Which clock a source's timestamps were taken to be on, and why."""
    if found.clock == "stated":
        return "Timestamps state their own zone, or count from 1970 in UTC."
    if found.clock == "assumed" and plan.options.tz is None:
        return "No zone was given, so timestamps without one are taken as written, and called UTC."
    reason = {
        "option": "as given",
        "column": "as the name of their column says",
        "layout": f"the clock of the layout {found.layout}",
        "assumed": "the market's; if they are not, give source_tz= (--source-tz)",
        "unknown": "for want of source_tz= (--source-tz)",
    }[found.clock]
    return f"Timestamps were read as {found.source_tz or 'UTC'} time, {reason}."


def describe_days(plan: Plan, counts: RowCounts, selection: Selection) -> dict[str, Any]:
    """The entries of `meta` on days and assets that are short, dropped or closed."""
    market, days = plan.market, counts.days[selection.days].tolist()
    reasons = {int(counts.days[at]): reason for at, reason in selection.dropped.items()}
    priced = set(counts.days[counts.trading_days].tolist())
    if market.calendar:
        expected = [day for day in range(min(priced), max(priced)) if market.session(day).spans]
    else:
        # A weekend's rows outside the hours are the tail or the eve of another day's session.
        weekdays = np.is_busday(counts.days.astype("datetime64[D]"))
        expected = counts.days[weekdays | (counts.inside_by_day > 0)].tolist()
    reasons |= {day: "no price for any asset" for day in expected if day not in priced}
    unused = [counts.assets[i] for i in np.flatnonzero(~selection.assets)]
    meta: dict[str, Any] = {
        "short_days": [format_day(day) for day in days if market.session(day).short],
        "dropped_days": {format_day(day): reasons[day] for day in sorted(reasons)},
        "dropped_assets": sorted([*unused, *counts.idle]),
    }
    if market.calendar:
        meta["holidays"] = market.calendar.holidays(days[0], days[-1] + _HOLIDAYS_AHEAD)
    return meta


def warn_of_losses(plan: Plan, counts: RowCounts, selection: Selection) -> None:
    options, meta = plan.options, describe_days(plan, counts, selection)
    has_prices = {name for name, own in counts.descriptions.items() if own.has_prices}
    if (blank := has_prices - counts.named) and not (options.symbols or options.exclude_symbols):
        warn(f"there are no rows in {listing(sorted(blank))}")
    if dropped := meta["dropped_days"]:
        reasons = listing(f"{day} ({reason})" for day, reason in dropped.items())
        warn(f"dropped {counted(len(dropped), 'day')}: {reasons}")
    if counts.idle:
        warn(f"left out, with no rows on these days: {listing(counts.idle)}")
    if missing := [name for name in meta["dropped_assets"] if name not in counts.idle]:
        warn(f"left out for days without a price: {listing(missing)}")
    if selection.policy == "keep" and options.missing == "auto":
        absences = (~counts.priced[selection.days] & selection.assets).sum(axis=0)
        worst = np.argsort(-absences, kind="stable")[: np.count_nonzero(absences)]
        cases = (f"{counts.assets[i]} ({counted(int(absences[i]), 'day')})" for i in worst)
        if names := listing(cases):
            warn(
                "kept every day, and marked assets absent where they have no price: "
                f"{names}. To choose this, give missing='keep' (--missing keep)"
            )
    if counts.malformed:
        warn(f"malformed rows skipped: {counts.malformed:,}")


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


def warn_of_halts(halted: Mapping[str, list[str]]) -> None:
    if halted:
        cases = listing(f"{asset} on {day}" for day, assets in halted.items() for asset in assets)
        warn(f"the variance is zero, as for a halted asset, for {cases}")


def cleaning_record(counts: RowCounts, outcomes: IntArray) -> dict[str, Any]:
    """`outcomes` has the accepted rows by day, asset and `OUTCOMES`."""
    by_rule = dict(zip(VERDICTS, counts.counts.transpose(2, 0, 1), strict=True))
    by_rule |= zip(OUTCOMES, outcomes.transpose(2, 0, 1), strict=True)
    by_rule["unused"] = by_rule["accepted"] - sum(by_rule[outcome] for outcome in OUTCOMES)
    dates = counts.days.astype("datetime64[D]").astype(str).tolist()
    return _record(dates, list(counts.assets), by_rule, counts.malformed)


def _record(
    dates: list[str], assets: list[str], by_rule: Mapping[str, IntArray], malformed: int
) -> dict[str, Any]:
    totals = {rule: int(by_rule[rule].sum()) for rule in RULES}
    counts = {rule: by_rule[rule].tolist() for rule in RULES if totals[rule]}
    return {
        "totals": totals,
        "malformed": malformed,
        "dates": dates,
        "assets": assets,
        "counts": counts,
    }


def _counts_by_rule(record: Mapping[str, Any]) -> dict[str, IntArray]:
    zeros = np.zeros((len(record["dates"]), len(record["assets"])), np.int64)
    return {rule: np.asarray(record["counts"].get(rule, zeros), np.int64) for rule in RULES}


def extended(old: Mapping[str, Any], new: Mapping[str, Any], first_date: str) -> dict[str, Any]:
    """The meta of a store that has `old`'s days before a date, and `new`'s from it on."""
    meta = {**old, **new}
    for key in ("short_days", "holidays"):
        if key in meta:
            meta[key] = [day for day in old.get(key, ()) if day < first_date] + new.get(key, [])
    for key in ("dropped_days", "halted", "stored_days"):
        meta[key] = {day: own for day, own in old.get(key, {}).items() if day < first_date}
        meta[key] |= {day: own for day, own in new[key].items() if day >= first_date}
    if "quality" in meta:
        earlier = [finding for finding in old.get("quality", ()) if finding[0] < first_date]
        meta["quality"] = earlier + new.get("quality", [])
    if "cleaning" in old:
        before, after = old["cleaning"], new["cleaning"]
        n_old, n_skipped = (sum(day < first_date for day in r["dates"]) for r in (before, after))
        dates = before["dates"][:n_old] + after["dates"][n_skipped:]
        assets = sorted({*before["assets"], *after["assets"]})
        by_rule = {rule: np.zeros((len(dates), len(assets)), np.int64) for rule in RULES}
        parts = (
            (before, slice(n_old), slice(n_old)),
            (after, slice(n_skipped, None), slice(n_old, None)),
        )
        for record, taken, rows in parts:
            columns = np.searchsorted(np.array(assets, object), np.array(record["assets"], object))
            for rule, own in _counts_by_rule(record).items():
                by_rule[rule][rows, columns] = own[taken]
        meta["cleaning"] = _record(dates, assets, by_rule, after["malformed"])
    return meta


def part_of_run(series: CovarianceSeries) -> tuple[BoolArray, BoolArray]:
    """Which of the dates and assets in a series' record of cleaning concern it.

    All do, dropped ones too, until the series is cut down to some of its days or assets.
    """
    record, meta = series.meta["cleaning"], series.meta
    dates, assets = np.array(record["dates"], "datetime64[D]"), np.array(record["assets"], object)
    is_used = _counts_by_rule(record)["kept"] > 0
    has_date = np.isin(dates, dates if series.dates is None else series.dates)
    own, renamed = set(series.assets), meta.get("renamed", {})
    has_asset = np.array([renamed.get(asset, asset) in own for asset in assets])
    is_dropped = np.array([asset in meta.get("dropped_assets", ()) for asset in assets])
    return (
        has_date | has_date[is_used.any(axis=1)].all(),
        has_asset | ~has_asset.any() | has_asset[~is_dropped].all(),
    )


def cleaning_counts(series: CovarianceSeries) -> pl.DataFrame:
    """What became of the rows that `realized_covariance` read, by day and asset.

    Parameters
    ----------
    series : CovarianceSeries
        One that `realized_covariance` made. If it is whole, the days and assets that it leaves out
        are listed too.

    Returns
    -------
    polars.DataFrame
        The columns `date`, `asset` and `rows`, then one for each rule. A row counts under the
        first rule that applies to it, so they add up to `rows`.

        - `not_a_trade`, `corrected`, `suspicious`: quotes, and rows that the file marks as invalid.
        - `exchange`, `condition`: left out by those filters.
        - `outside_hours`; `invalid_price` (zero, negative or missing).
        - `merged`: shared its timestamp with another row; `outliers`, spikes among them.
        - `unused`: a good row of a dropped day or asset.
        - `kept`: the prices that the estimator saw.

    Examples
    --------
    >>> import pycaw
    >>> trades = pycaw.simulate.trades(pycaw.simulate.factor_caw(4, 3).series)
    >>> pycaw.cleaning_counts(pycaw.realized_covariance(trades, estimator="rv")).height
    12
    """
    record = series.meta.get("cleaning") if isinstance(series, CovarianceSeries) else None
    if not isinstance(record, dict) or not {"dates", "assets", "counts"} <= record.keys():
        raise InputError("only a series made by realized_covariance has cleaning counts")
    refuse_polars_after_fork()
    import polars as pl

    rows, columns = part_of_run(series)
    dates = np.array(record["dates"], "datetime64[D]")[rows]
    assets = [asset for asset, wanted in zip(record["assets"], columns, strict=True) if wanted]
    counts = {rule: own[rows][:, columns].ravel() for rule, own in _counts_by_rule(record).items()}
    labels = {"date": dates.repeat(len(assets)), "asset": assets * len(dates)}
    return pl.DataFrame({**labels, "rows": sum(counts.values()), **counts})
