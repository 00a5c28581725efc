"""A series' `meta`: the settings in force, what was assumed, and the days that were dropped."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from pycaw._utils.errors import listing
from pycaw._utils.settings import RUNNING
from pycaw.market.sessions import Market
from pycaw.market.time import format_day, format_duration, format_hours
from pycaw.realized.counts import RowCounts
from pycaw.realized.estimators import CovarianceMeasure
from pycaw.realized.missing import Selection
from pycaw.realized.plan import Plan
from pycaw.ticks.overlaps import symbols_kept_apart
from pycaw.ticks.rows import Description

_HOLIDAYS_AHEAD = 366


def settings_in_force(plan: Plan, measure: CovarianceMeasure, policy: str) -> dict[str, Any]:
    """The options that were given, and all those that were inferred from the input."""
    market, kind, options = plan.market, plan.kind, plan.options
    given = {
        name: _as_json(value)
        for name, (default, described) in options._described().items()
        if described.group != RUNNING and (value := getattr(options, name)) is not default
    }
    cleaning = options.cleaning(market, kind)
    return given | {
        "layouts": sorted({each.layout for each in plan.layouts}),
        "kind": kind.kind,
        "bars": kind.label,
        "bar_length": kind.length and format_duration(kind.length),
        "bars_settled_by": kind.settled_by if kind.label else None,
        **market_settings(market),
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


def market_settings(market: Market) -> dict[str, Any]:
    return {
        "tz": market.tz,
        "hours": market.hours and format_hours(market.hours),
        "calendar": market.calendar and market.calendar.name,
        "trim": format_duration(market.trim) if market.trim else None,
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
        # A weekend's rows outside the hours are the tail or the eve of another day's session, and
        # so is a lone bar, which ended at midnight.
        is_day = np.is_busday(counts.days.astype("datetime64[D]"))
        is_day &= counts.counts.sum(axis=2).max(axis=1) > (plan.kind.kind == "bars")
        expected = counts.days[is_day | (counts.inside_by_day > 0)].tolist()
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
