"""The `meta` of a series from prices, in a form that can be merged with another's."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.history.draft import Draft
from pycaw.history.ends import Leap
from pycaw.history.findings import Finding
from pycaw.history.nights import Event
from pycaw.history.row_record import RowRecord
from pycaw.history.set_aside import SetAside
from pycaw.market.sessions import Market, find_calendar
from pycaw.market.time import (
    format_day,
    format_days,
    parse_day,
    parse_days,
    parse_duration,
    parse_hours,
)

SAME_SETTINGS = (
    "tz", "hours", "calendar", "trim", "estimator", "sampling", "grid", "threshold", "debias",
    "bandwidth",
)  # fmt: skip
"""Matrices compare only if they share these."""
_SETS_OF_DAYS = ("unread_sessions", "stubs", "unchecked_days", "indefinite_days")
_LEAST_EVENT = 5e-4
_day = functools.partial(parse_day, "a date in meta")


@dataclass(kw_only=True)
class Record:
    """Days count from 1970, but for those of `findings`, `halted` and `dropped_days`."""

    rest: dict[str, Any]
    """The entries that are not by day, such as the settings and the user's own."""
    rows: RowRecord
    findings: list[Finding] | None
    """None if nothing was checked."""
    halted: set[tuple[str, str]]
    dropped_days: dict[str, str]
    latest_day: int
    """The last day of all input, chosen or not. Only it can be unfinished."""
    unread_sessions: set[int] = field(default_factory=set)
    """Days of the input beside the chosen ones, which no return may span."""
    stubs: set[int] = field(default_factory=set)
    """Days with prices that are only the eve or the tail of another day's session."""
    unchecked_days: set[int] = field(default_factory=set)
    """Days that pycaw 0.2 read without its check. Of later ones, the panels tell."""
    indefinite_days: set[int] = field(default_factory=set)
    grids: dict[int, IntArray] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    leaps: list[Leap] = field(default_factory=list)
    set_aside: list[SetAside] = field(default_factory=list)

    @property
    def market(self) -> Market:
        hours, calendar, trim = map(self.rest["settings"].get, ("hours", "calendar", "trim"))
        return Market(
            self.rest["settings"]["tz"],
            parse_hours(hours) if hours else None,
            find_calendar(calendar) if calendar else None,
            parse_duration("trim", trim) if trim else 0,
        )

    def rescale(self, dates: IntArray, factors: Mapping[str, FloatArray]) -> None:
        """Keeps up with prices that were rescaled by `factors`, which are logarithms by day."""

        def logs(day: int, asset: str) -> tuple[float, float]:
            t = min(int(dates.searchsorted(day)), len(dates) - 1)
            own = factors.get(asset, np.zeros(t + 1))
            return float(own[max(t - 1, 0)]), float(own[t])

        events = []
        for event in self.events:
            before, after = logs(event.day, event.asset)
            # Where the factor changes overnight, the vendor has now allowed for that night's event.
            if abs(after - before) < _LEAST_EVENT or event.source == "contract":
                events.append(event._replace(dividend=event.dividend * math.exp(after)))
        self.events = events
        self.leaps = [
            leap._replace(inner_price=leap.inner_price * math.exp(logs(leap.day, leap.asset)[1]))
            for leap in self.leaps
        ]

    @classmethod
    def from_meta(cls, meta: Mapping[str, Any]) -> Record | None:
        """None for a series that was not made from prices."""
        settings, cleaning = meta.get("settings"), meta.get("cleaning")
        if not (isinstance(settings, dict) and isinstance(cleaning, dict) and "dates" in cleaning):
            return None
        rest, rows = dict(meta), RowRecord.from_meta(cleaning)
        names, own = rest.pop("renamed", {}), rest.pop("joining", {})
        del rest["cleaning"]
        rest.pop("stored_days", None)

        def now(name: str) -> str:
            return str(names.get(name, name))

        rows.assets = list(map(now, rows.assets))
        if names:  # Names that were joined get one column.
            rows = RowRecord.merged([rows], [np.ones((1, 1), np.bool_)])
        findings = rest.pop("quality", None)
        return cls(
            rest=rest,
            rows=rows,
            findings=findings and [Finding(day, now(a), *more) for day, a, *more in findings],
            halted={
                (day, now(a)) for day, assets in rest.pop("halted", {}).items() for a in assets
            },
            dropped_days=dict(rest.pop("dropped_days", {})),
            latest_day=_day(own["latest_day"]) if own else int(rows.dates[-1]),
            **{key: set(parse_days(own.get(key, ())).tolist()) for key in _SETS_OF_DAYS},
            grids={_day(day): _points(*grid) for day, grid in own.get("grids", {}).items()},
            events=[Event(_day(day), now(a), *more) for day, a, *more in own.get("events", ())],
            leaps=[
                Leap(_day(day), now(a), is_first, price, row and {now(b): row[b] for b in row})
                for day, a, is_first, price, row in own.get("leaps", ())
            ],
            set_aside=[SetAside.from_meta(entry, names) for entry in own.get("set_aside", ())],
        )

    def to_meta(self) -> dict[str, Any]:
        halted: dict[str, list[str]] = {}
        for day, asset in sorted(self.halted):
            halted.setdefault(day, []).append(asset)
        meta = {
            **self.rest,
            "dropped_days": dict(sorted(self.dropped_days.items())),
            "halted": halted,
            "cleaning": self.rows.to_meta(),
            "indefinite_days": len(self.indefinite_days),
        }
        if self.findings is not None:
            meta["quality"] = [list(finding) for finding in sorted(self.findings)]
        meta["joining"] = {
            "latest_day": format_day(self.latest_day),
            **{key: format_days(sorted(getattr(self, key))) for key in _SETS_OF_DAYS},
            "grids": dict(
                zip(format_days([*self.grids]), map(_short, self.grids.values()), strict=True)
            ),
            "events": [[format_day(own.day), *own[1:]] for own in self.events],
            "leaps": [[format_day(own.day), *own[1:]] for own in self.leaps],
            "set_aside": [own.to_meta() for own in self.set_aside],
        }
        return meta


def merge_records(records: Mapping[int, Record], draft: Draft) -> Record:
    """Each record, by its series' number, speaks for the asset-days that it supplied."""
    dates = format_days(draft.dates)
    rows = dict(zip(dates, range(len(dates)), strict=True))

    def stands(k: int, date: str, asset: str) -> bool:
        if date not in rows or asset not in draft.positions:
            return True
        return int(draft.owners[rows[date], draft.positions[asset]]) in (k, -1)

    every, rest = list(records.values()), dict[str, Any]()
    for own in every:
        rest |= own.rest
    for key in rest.keys() & {"short_days", "holidays", "dropped_assets"}:
        rest[key] = sorted({entry for own in every for entry in own.rest.get(key, ())})
    rest["dropped_assets"] = [a for a in rest.get("dropped_assets", ()) if a not in draft.positions]
    findings = {
        (finding.date, finding.asset, finding.problem): finding
        for k, own in records.items()
        for finding in own.findings or ()
        if stands(k, finding.date, finding.asset)
    }
    merged = Record(
        rest=rest,
        rows=RowRecord.merged(
            [own.rows for own in every],
            [_standing(k, own.rows, draft) for k, own in records.items()],
        ),
        findings=None if all(own.findings is None for own in every) else [*findings.values()],
        halted={cell for k, own in records.items() for cell in own.halted if stands(k, *cell)},
        dropped_days={day: why for own in every for day, why in own.dropped_days.items()},
        latest_day=max(own.latest_day for own in every),
        unread_sessions=set().union(*(own.unread_sessions for own in every)),
        unchecked_days=set().union(*(own.unchecked_days for own in every)),
        stubs=set().union(*(own.stubs for own in every)),
        events=_merged_events(every),
    )
    for k, own in records.items():
        merged.leaps += [leap for leap in own.leaps if _supplies(k, draft, leap.day, leap.asset)]
        merged.indefinite_days |= {day for day in own.indefinite_days if _supplies(k, draft, day)}
    return merged


def _merged_events(records: Iterable[Record]) -> list[Event]:
    """A later record's entries for an asset and day replace an earlier one's."""
    events: dict[tuple[int, str, str], list[Event]] = {}
    for record in records:
        own: dict[tuple[int, str, str], list[Event]] = defaultdict(list)
        for event in record.events:
            own[event.day, event.asset, event.source].append(event)
        events |= own
    return [event for group in events.values() for event in group]


def _supplies(k: int, draft: Draft, date: int, asset: str | None = None) -> bool:
    t = min(int(draft.dates.searchsorted(date)), len(draft.dates) - 1)
    if draft.dates[t] != date or not (asset is None or asset in draft.positions):
        return False
    return bool((draft.owners[t, ... if asset is None else draft.positions[asset]] == k).any())


def _standing(k: int, rows: RowRecord, draft: Draft) -> BoolArray:
    """The record's asset-days that no other series supplied."""
    t = np.minimum(draft.dates.searchsorted(rows.dates), len(draft.dates) - 1)
    i = np.array([draft.positions.get(asset, -1) for asset in rows.assets], np.int64)
    owners = draft.owners[np.ix_(t, i)]
    is_elsewhere = (draft.dates[t] != rows.dates)[:, None] | (i < 0)
    stands: BoolArray = (owners == k) | (owners < 0) | is_elsewhere
    return stands


def _short(points: IntArray) -> list[int]:
    """The number of points, then only the two ends if they are evenly spaced."""
    ends = [len(points), int(points[0]), int(points[-1])]
    return ends if np.array_equal(_points(*ends), points) else [len(points), *points.tolist()]


def _points(n_points: int, *points: int) -> IntArray:
    if n_points == len(points) or n_points == 1:
        return np.array(points[:n_points], np.int64)
    step, remainder = divmod(points[1] - points[0], n_points - 1)
    k = np.arange(n_points, dtype=np.int64)
    return points[0] + k * step + k * remainder // (n_points - 1)
