"""The account of a run: the meta of its series, and warnings of what was left out."""

from typing import Any

import numpy as np

from pycaw._utils.errors import counted, listing, warn
from pycaw._utils.linalg import is_positive_definite
from pycaw.market.time import format_day, format_duration, format_hours
from pycaw.realized._census import Census
from pycaw.realized._counts import record_counts
from pycaw.realized._intake import Intake
from pycaw.realized._loop import Days
from pycaw.realized._measures import Covariance
from pycaw.realized.cleaning import OUTCOMES
from pycaw.ticks.bars import RowKind

_HOLIDAYS_AHEAD = 366


def build_meta(intake: Intake, rows: RowKind, measure: Covariance, days: Days) -> dict[str, Any]:
    market, census = intake.market, days.census
    dates = census.days[days.selection.days].tolist()
    variances = np.diagonal(days.values, axis1=1, axis2=2)
    assets = np.array(days.assets, object)
    meta = {
        "settings": _settings(intake, rows, measure),
        "notes": assumptions(intake, rows, census),
        "short_days": [format_day(day) for day in dates if market.session(day).short],
        "dropped_days": dropped_days(intake, days),
        "dropped_assets": _dropped_assets(days),
        "halted": {
            format_day(dates[t]): assets[variances[t] == 0].tolist()
            for t in np.flatnonzero((variances == 0).any(axis=1))
        },
        "indefinite_days": int((~is_positive_definite(days.values)).sum()),
        "negative_variances": int((variances < 0).sum()),
        "cleaning": record_counts(days),
    }
    if market.calendar:
        meta["holidays"] = market.calendar.holidays(dates[0], dates[-1] + _HOLIDAYS_AHEAD)
    return meta


def assumptions(intake: Intake, rows: RowKind, census: Census) -> list[str]:
    """Whatever was settled without being told, in sentences."""
    market, descriptions = intake.market, intake.descriptions
    notes = [f"Read as {rows}."]
    if zones := sorted({each.source_tz for each in descriptions if each.source_tz} - {market.tz}):
        notes.append(f"Stamps without a zone were read as {listing(zones)} time.")
    if intake.settings.reading.tz is None and market.tz == "UTC":
        notes.append(
            "No zone was given, so stamps without one are taken as written, and called UTC."
        )
    if market.has_hours:
        notes.append(f"Hours: {market}.")
        spans = market.session(int(census.days[census.inside_by_day.argmax()])).spans
        if rows.kind == "bars" and rows.length and any((b - a) % rows.length for a, b in spans):
            notes.append("The bars do not divide the session; one that ends after it is left out.")
    else:
        notes.append(
            f"No hours were given, so each day ({market.tz} time) runs from its first price to "
            "its last."
        )
    return [*notes, *census.notes]


def dropped_days(intake: Intake, days: Days) -> dict[str, str]:
    census, market = days.census, intake.market
    reasons = {int(census.days[at]): reason for at, reason in days.selection.dropped.items()}
    priced = set(census.days[census.priced.any(axis=1)].tolist())
    if market.calendar:
        expected = [day for day in range(min(priced), max(priced)) if market.session(day).spans]
    else:
        # A weekend's rows outside the hours are the tail or the eve of another day's session.
        weekdays = np.is_busday(census.days.astype("datetime64[D]"))
        expected = census.days[weekdays | (census.inside_by_day > 0)].tolist()
    reasons |= {day: "no price for any asset" for day in expected if day not in priced}
    return {format_day(day): reasons[day] for day in sorted(reasons)}


def warn_of_losses(intake: Intake, days: Days) -> None:
    if dropped := dropped_days(intake, days):
        reasons = listing(f"{day} ({reason})" for day, reason in dropped.items())
        warn(f"dropped {counted(len(dropped), 'day')}: {reasons}")
    if days.census.idle:
        warn(f"left out, with no rows on these days: {listing(days.census.idle)}")
    if missing := [name for name in _dropped_assets(days) if name not in days.census.idle]:
        warn(f"left out for days without a price: {listing(missing)}")
    if days.census.malformed:
        warn(f"malformed rows skipped: {days.census.malformed:,}")


def warn_of_repeated_bars(days: Days) -> None:
    """Trades often share a stamp. Bars do only if a file came twice, perhaps with other prices."""
    repeats = days.outcomes[:, :, OUTCOMES.index("merged")].sum(axis=0)
    if repeats.any():
        warn(
            f"{counted(int(repeats.sum()), 'bar')} of "
            f"{listing(days.census.assets[i] for i in np.flatnonzero(repeats))} came more than "
            "once, and the median price was used; if the copies differ, as raw and adjusted prices "
            "do, give only one"
        )


def warn_of_halts(halted: dict[str, list[str]]) -> None:
    if halted:
        cases = listing(f"{asset} on {day}" for day, assets in halted.items() for asset in assets)
        warn(f"the variance is zero, as for a halted asset, for {cases}")


def _dropped_assets(days: Days) -> list[str]:
    unused = [days.census.assets[i] for i in np.flatnonzero(~days.selection.assets)]
    return sorted([*unused, *days.census.idle])


def _settings(intake: Intake, rows: RowKind, measure: Covariance) -> dict[str, Any]:
    market, options = intake.market, measure.options
    cleaning = intake.settings.cleaning(rows)
    reading = {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in vars(intake.settings.reading).items()
        if value
    }
    return reading | {
        "layouts": sorted({each.layout for each in intake.descriptions}),
        "kind": rows.kind,
        "bars": rows.label,
        "bar_length": rows.length and format_duration(rows.length),
        "bars_settled_by": rows.settled_by if rows.label else None,
        "tz": market.tz,
        "hours": market.hours and format_hours(market.hours),
        "calendar": market.calendar and market.calendar.name,
        "trim": format_duration(market.trim) if market.trim else None,
        "outlier_window": cleaning.window,
        "outlier_slack": cleaning.slack,
        "missing": intake.settings.missing,
        "estimator": options.estimator,
        "sampling": options.sampling,
        "grid": measure.grid_name,
        "threshold": float(options.threshold_in_force),
        "debias": bool(options.debias),
        "bandwidth": options.bandwidth and int(options.bandwidth),
    }
