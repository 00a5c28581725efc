"""Whether rows are trades, bars or snapshots, and which end of a bar its timestamp marks."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from pycaw._utils.errors import InputError, listing
from pycaw._utils.native import core
from pycaw._utils.types import IntArray
from pycaw.market.sessions import Market
from pycaw.market.time import DAY, HOUR, MINUTE, SECOND, format_duration, format_time
from pycaw.ticks.rows import NEEDS_INTRADAY, Description, Ticks

Kind = Literal["trades", "bars", "snapshots"]
BarLabel = Literal["start", "end"]

_MOST_TIMESTAMPS = 5_000
_MOST_TIMES_OF_DAY = 100_000
_ON_BEAT = 0.4
_STRAY_SHARE = 0.02
_ENOUGH_ROWS = 50
_DAILY = 23 * HOUR  # The shortest day, when the clocks go forward.


class UnsettledKindError(InputError):
    """The rows do not show what they are, or are of several kinds."""


def _nothing() -> IntArray:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Spacing:
    """How timestamps are spaced, summed up so that the order of rows does not matter."""

    timestamps: IntArray = field(default_factory=_nothing)
    """The earliest distinct timestamps."""
    clock: IntArray = field(default_factory=_nothing)
    """The distinct local times of day."""
    rows: IntArray = field(default_factory=_nothing)
    """The rows at each of `clock`."""
    steps: dict[str, tuple[int, int]] = field(default_factory=dict)
    """For each symbol, the greatest common divisor of its times of day, and its rows."""

    @classmethod
    def of(cls, ticks: Ticks, market: Market) -> "Spacing":
        if not len(ticks.time):
            return cls()
        table = market.timetable(ticks.time, span=ticks.span)
        (timestamps, _), (clock, rows), steps = core.measure_spacing(
            ticks.time, ticks.asset, len(ticks.symbols), table.arrays,
            _MOST_TIMESTAMPS, _MOST_TIMES_OF_DAY,
        )  # fmt: skip
        by_symbol = dict(zip(ticks.symbols, map(tuple, steps.tolist()), strict=True))
        return cls(timestamps, clock, rows, by_symbol)

    @classmethod
    def merged(cls, spacings: Iterable["Spacing"]) -> "Spacing":
        if len(parts := [own for own in spacings if own.steps]) < 2:
            return parts[0] if parts else cls()
        distinct = {own.timestamps.tobytes(): own.timestamps for own in parts}  # Assets share them.
        timestamps = np.unique(np.concatenate(list(distinct.values())))[:_MOST_TIMESTAMPS]
        clock, where = np.unique(np.concatenate([own.clock for own in parts]), return_inverse=True)
        rows = np.bincount(where, np.concatenate([own.rows for own in parts])).astype(np.int64)
        steps: dict[str, tuple[int, int]] = {}
        for symbol, (step, n_rows) in (item for own in parts for item in own.steps.items()):
            known_step, known_rows = steps.get(symbol, (0, 0))
            steps[symbol] = math.gcd(step, known_step), n_rows + known_rows
        return cls(timestamps, clock[:_MOST_TIMES_OF_DAY], rows[:_MOST_TIMES_OF_DAY], steps)

    @property
    def is_on_whole_minutes(self) -> bool:
        return not any(step % MINUTE for step, _ in self.steps.values())

    def usual_gap(self) -> int | None:
        """The most common gap between timestamps; None if they are too few or uneven."""
        gaps, counts = np.unique(np.diff(self.timestamps), return_counts=True)
        if not gaps.size:
            return None
        gap = int(gaps[counts.argmax()])
        # Bars may be missing. But below a second, any timestamp is a multiple of the clock's tick.
        on_beat = gaps == gap if gap % SECOND else gaps % gap == 0
        return gap if counts[on_beat].sum() >= _ON_BEAT * counts.sum() else None


@dataclass(frozen=True)
class BarOptions:
    kind: str | None = None
    label: str | None = None
    length: int | None = None

    def leave_open(self, description: Description) -> bool:
        """Whether the spacing of the timestamps is needed to tell what such a source holds."""
        if self.kind == "trades" or (
            description.kind == "trades" and not (self.kind or self.label)
        ):
            return False
        length = self.length or description.bar_length
        # Longer bars may not fit the session, and then the first or the last is short.
        is_told = length and 5 * MINUTE % length == 0 and (self.label or description.bar_label)
        return self.kind == "snapshots" or not is_told


@dataclass(frozen=True)
class RowKind:
    kind: str
    length: int | None = None
    """Of a bar, or between snapshots."""
    label: str | None = None
    """For the sources whose layout does not fix it."""
    settled_by: str | None = None
    early: int = 0
    """How far short of its end a bar is timestamped, as at 09:30:59.999."""
    first_is_short: bool = False
    last_is_short: bool = False
    """Whether the bar that seems to run over the open, or the close, is really cut off there."""

    def placing(self, description: Description) -> tuple[object, ...]:
        """The settings that decide to which day and time a source's rows belong."""
        short = self.length if self.last_is_short else None
        return self.kind == "trades", self.to_end(description), short

    def to_end(self, description: Description) -> int | None:
        """What to add to a source's timestamps to get its bars' ends; None without bars."""
        if self.kind != "bars" or self.length is None:
            return None
        label = self.label if self.settled_by == "option" else description.bar_label or self.label
        return self.length if label == "start" else self.early

    def __str__(self) -> str:
        if self.length is None:
            return self.kind
        length = format_duration(self.length)
        if self.kind == "snapshots":
            return (
                f"snapshots {length} apart, since every timestamp is on a whole minute; if they "
                "are trades, give kind='trades' (--kind trades)"
                if self.settled_by == "stamps"
                else f"snapshots {length} apart"
            )
        if self.label is None:
            return f"{length} bars; without hours, which end their timestamps mark changes nothing"
        # `settled_by` keeps the spelling that the `meta` of saved series has.
        evidence = "timestamps" if self.settled_by == "stamps" else self.settled_by
        return f"{length} bars whose timestamps mark their {self.label}, going by the {evidence}"


def settle_kind(
    descriptions: Collection[Description], options: BarOptions, market: Market, spacing: Spacing
) -> RowKind:
    """`spacing` comes from the sources whose kind the options do not settle."""
    found = {description.kind for description in descriptions}
    kind = options.kind or ("bars" if options.label else None)
    if kind is None and {"trades", "bars"} <= found:
        layouts = listing(sorted({f"{each.kind} ({each.layout})" for each in descriptions}))
        raise UnsettledKindError(f"the input mixes {layouts}; give one kind at a time")
    if kind == "trades" or (kind is None and "trades" in found):
        return RowKind("trades")
    if kind == "bars" or (kind is None and "bars" in found):
        bars = _bars(descriptions, options, market, spacing)
        return _with_short_bars(bars, descriptions, market, spacing)
    if not (kind or options.length or (spacing.is_on_whole_minutes and spacing.usual_gap())):
        return RowKind("trades")
    length = _checked_length(options.length or spacing.usual_gap())
    return RowKind("snapshots", length, settled_by="option" if kind or options.length else "stamps")


def _bars(
    descriptions: Collection[Description], options: BarOptions, market: Market, spacing: Spacing
) -> RowKind:
    fixed = {each.bar_label for each in descriptions}
    length = _checked_length(options.length or _common_length(descriptions, spacing))
    early = _early_by(spacing, length)
    if options.label:
        return RowKind("bars", length, options.label, "option", early)
    if None not in fixed:
        return RowKind("bars", length, " or ".join(sorted(map(str, fixed))), "layout", early)
    if early:
        return RowKind("bars", length, "end", "stamps", early)
    if label := _label_from_hours(spacing, length, market):
        return RowKind("bars", length, label, "hours")
    crosses_midnight = ((spacing.clock < length) | (spacing.clock > DAY - length)).any()
    if not market.has_hours and not crosses_midnight and fixed == {None}:
        return RowKind("bars", length)
    times = [format_time(time) for time in _usual_times(spacing)] or ["nowhere"]
    raise UnsettledKindError(
        f"cannot tell whether the timestamps of these {format_duration(length)} bars mark their "
        f"start or their end: they run from {times[0]} to {times[-1]}, and the hours are {market}. "
        "Give bars='start' or bars='end' (--bars start, --bars end)"
    )


def _common_length(descriptions: Collection[Description], spacing: Spacing) -> int | None:
    lengths = {each.bar_length for each in descriptions if each.bar_length}
    if any(each.bar_length is None for each in descriptions) and (gap := spacing.usual_gap()):
        lengths.add(gap)
        steps = spacing.steps.items()
        if longer := [name for name, (step, n) in steps if step > gap and n >= _ENOUGH_ROWS]:
            raise UnsettledKindError(
                f"the bars are {format_duration(gap)} long, but those of {listing(sorted(longer))} "
                "seem longer; read one length at a time, or give bar_length= (--bar-length)"
            )
    if len(lengths) > 1:
        mixed = listing(map(format_duration, sorted(lengths)))
        raise UnsettledKindError(f"the input mixes bars of {mixed}; read one length at a time")
    return min(lengths, default=None)


def _checked_length(length: int | None) -> int:
    if length is None:
        raise UnsettledKindError(
            "the timestamps are not evenly spaced, as those of bars or snapshots are, or are too "
            "few to tell; give bar_length= (--bar-length), or kind='trades' (--kind trades)"
        )
    if length >= _DAILY:
        raise UnsettledKindError(f"the prices are a day or more apart; {NEEDS_INTRADAY}")
    return length


def _early_by(spacing: Spacing, length: int) -> int:
    whole = MINUTE if length % MINUTE == 0 else SECOND
    for early in (1, 10**3, 10**6, SECOND):
        fits = early < min(whole, length) and spacing.timestamps.size
        if fits and not ((spacing.timestamps + early) % whole).any():
            return early
    return 0


def _usual_times(spacing: Spacing) -> list[int]:
    usual = spacing.rows >= _STRAY_SHARE * spacing.rows.max(initial=0)
    times: list[int] = spacing.clock[usual].tolist()
    return times


def _usual_sessions(spacing: Spacing, market: Market) -> set[tuple[int, int]]:
    """The local times of open and close: of the hours, and of the calendar's whole days."""
    sessions = {(market.hours[0][0], market.hours[-1][1])} if market.hours else set()
    if market.calendar:
        official, seen = replace(market, hours=None, trim=0), set()
        for day in np.unique(spacing.timestamps // DAY).tolist():
            if (session := official.session(day)).spans and not session.short:
                noon = official.instant(day, 12 * HOUR) - 12 * HOUR
                seen.add((session.spans[0][0] - noon, session.spans[-1][1] - noon))
        sessions |= seen
    return sessions if spacing.timestamps.size else set()


def _label_from_hours(spacing: Spacing, length: int, market: Market) -> str | None:
    """The label under which the bars fill the hours, or the calendar's sessions, exactly."""
    labels = set()
    for opening, close in _usual_sessions(spacing, market):
        since_open = (np.array(_usual_times(spacing)) - opening) % DAY
        first, last, span = since_open.min(), since_open.max(), close - opening
        if span < DAY and first == 0 and span - length <= last < span:
            labels.add("start")
        if span < DAY and first in (length, span % length or length) and last == span:
            labels.add("end")
    return labels.pop() if len(labels) == 1 else None


def _with_short_bars(
    bars: RowKind, descriptions: Collection[Description], market: Market, spacing: Spacing
) -> RowKind:
    """Notes whether the session's first or last bar is shorter than the others.

    If all bars lie in the session and line up with one of its ends, the market cuts off the bar at
    the other end. If some lie outside, a bar that runs over an end has prices from outside too.
    """
    shifts = {bars.to_end(description) for description in descriptions}
    if bars.length is None or len(shifts) > 1 or market.trim:
        return bars
    ends = np.array(_usual_times(spacing), np.int64) + (shifts.pop() or 0)
    for opening, close in _usual_sessions(spacing, market):
        since_open, span = (ends - opening - 1) % DAY + 1, close - opening
        first, last = since_open.min(), since_open.max()
        if market.hours and market.calendar and (opening, close) != (
            market.hours[0][0], market.hours[-1][1],
        ):  # fmt: skip
            continue
        if first < bars.length and last == span:
            return replace(bars, first_is_short=True)
        is_uneven = span < last or len(market.hours or ()) > 1 or market.calendar is not None
        if first == bars.length and last < span + bars.length and is_uneven:
            return replace(bars, last_is_short=bars.length > 5 * MINUTE or span < last)
    return bars
