"""Whether rows are trades, bars or snapshots, and which end of a bar its timestamp marks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pycaw._utils.errors import InputError, listing, warn
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import IntArray
from pycaw.market.sessions import Market
from pycaw.market.time import DAY, HOUR, MINUTE, SECOND, format_duration, format_time
from pycaw.ticks.rows import Description, Source, Ticks

_MOST_STAMPS = 5_000
_MOST_TIMES_OF_DAY = 100_000
_GLANCE = 16
_ON_BEAT = 0.4


def _nothing() -> IntArray:
    return np.empty(0, np.int64)


@dataclass
class Spacing:
    stamps: IntArray = field(default_factory=_nothing)
    """The earliest distinct stamps."""
    clock: IntArray = field(default_factory=_nothing)
    """The distinct local times of day."""
    rows: IntArray = field(default_factory=_nothing)
    """The rows at each of `clock`."""
    steps: dict[str, tuple[int, int]] = field(default_factory=dict)
    """For each symbol, the greatest common divisor of its times of day, and its rows."""

    def add(self, other: "Spacing") -> None:
        self.stamps = np.union1d(self.stamps, other.stamps)[:_MOST_STAMPS]
        clock, where = np.unique(np.concatenate([self.clock, other.clock]), return_inverse=True)
        rows = np.bincount(where, np.concatenate([self.rows, other.rows])).astype(np.int64)
        self.clock, self.rows = clock[:_MOST_TIMES_OF_DAY], rows[:_MOST_TIMES_OF_DAY]
        for symbol, (step, n_rows) in other.steps.items():
            known_step, known_rows = self.steps.get(symbol, (0, 0))
            self.steps[symbol] = int(np.gcd(step, known_step)), n_rows + known_rows

    def usual_gap(self) -> int | None:
        """The most common gap between stamps; None if they are too few or follow no beat."""
        gaps, counts = np.unique(np.diff(self.stamps), return_counts=True)
        if not gaps.size:
            return None
        gap = int(gaps[counts.argmax()])
        # Bars may be missing. But below a second, any stamp is a multiple of the clock's own tick.
        on_beat = gaps == gap if gap % SECOND else gaps % gap == 0
        return gap if counts[on_beat].sum() >= _ON_BEAT * counts.sum() else None


def measure_spacing(source: Source, market: Market, *, whole_minutes: bool) -> Spacing | None:
    """With `whole_minutes`, stops with None at the first stamp that is not on a minute."""
    total = Spacing()
    for ticks in _filled(source.read()):
        check_cancelled()
        if whole_minutes and ((ticks.time[:_GLANCE] % MINUTE).any() or (ticks.time % MINUTE).any()):
            return None
        total.add(_of_batch(ticks, market))
    return total


def _filled(batches: Iterable[Ticks]) -> Iterable[Ticks]:
    return (ticks for ticks in batches if len(ticks.time))


def _of_batch(ticks: Ticks, market: Market) -> Spacing:
    stamps, where, rows = np.unique(ticks.time, return_inverse=True, return_counts=True)
    clock = market.timetable(stamps).clock(stamps)
    assets = np.zeros(len(where), np.intp) if ticks.asset is None else ticks.asset
    steps = np.zeros(len(ticks.symbols), np.int64)
    np.gcd.at(steps, assets, clock[where])
    sizes = np.bincount(assets, minlength=len(steps))
    pairs = zip(steps.tolist(), sizes.tolist(), strict=True)
    return Spacing(stamps, clock, rows, dict(zip(ticks.symbols, pairs, strict=True)))


KINDS = ("trades", "bars", "snapshots")
LABELS = ("start", "end")
_STRAY_SHARE = 0.02
_ENOUGH_ROWS = 50
_DAILY = 23 * HOUR  # The shortest day, when the clocks go forward.

Survey = Callable[[Sequence[int], bool], Spacing | None]
"""The spacing of the sources at some positions; see `measure_spacing` for the flag."""


@dataclass(frozen=True)
class BarOptions:
    kind: str | None = None
    label: str | None = None
    length: int | None = None


@dataclass(frozen=True)
class RowKind:
    kind: str
    length: int | None = None
    """Of a bar, or between snapshots."""
    label: str | None = None
    """For the sources whose layout does not fix it."""
    settled_by: str | None = None
    early: int = 0
    """How far short of its end a bar is stamped, as at 09:30:59.999."""

    def to_end(self, description: Description) -> int | None:
        """What takes a source's stamps to the ends of its bars; None if there are no bars."""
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
                f"snapshots {length} apart, since every stamp is on a whole minute; if they are "
                "trades, give kind='trades' (--kind trades)"
                if self.settled_by == "stamps"
                else f"snapshots {length} apart"
            )
        if self.label is None:
            return f"{length} bars; without hours, which end their stamps mark changes nothing"
        return f"{length} bars stamped at their {self.label}, going by the {self.settled_by}"


def settle_kind(
    descriptions: Sequence[Description], options: BarOptions, market: Market, survey: Survey
) -> RowKind:
    found = {description.kind for description in descriptions}
    kind = options.kind or ("bars" if options.label else None)
    if kind is None and {"trades", "bars"} <= found:
        layouts = listing(sorted({f"{each.kind} ({each.layout})" for each in descriptions}))
        raise InputError(f"the input mixes {layouts}; give one kind at a time")
    if kind == "trades" or (kind is None and "trades" in found):
        return RowKind("trades")
    if kind == "bars" or (kind is None and "bars" in found):
        return _bars(descriptions, options, market, survey)
    spacing = survey(range(len(descriptions)), kind is None and options.length is None)
    if spacing is None or not (kind or options.length or spacing.usual_gap()):
        return RowKind("trades")
    length = _checked_length(options.length or spacing.usual_gap())
    return RowKind("snapshots", length, settled_by="option" if kind or options.length else "stamps")


def _bars(
    descriptions: Sequence[Description], options: BarOptions, market: Market, survey: Survey
) -> RowKind:
    fixed = {each.bar_label for each in descriptions}
    if options.label and (others := fixed - {None, options.label}):
        warn(f"bars={options.label!r} overrides the layout, which stamps the {others.pop()}")
    unsettled = [
        position
        for position, each in enumerate(descriptions)
        if not ((options.length or each.bar_length) and (options.label or each.bar_label))
    ]
    spacing = survey(unsettled, False) or Spacing()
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
    raise InputError(
        f"cannot tell whether the stamps of these {format_duration(length)} bars mark their start "
        f"or their end: they run from {times[0]} to {times[-1]}, and the hours are {market}. "
        "Give bars='start' or bars='end' (--bars start, --bars end)"
    )


def _common_length(descriptions: Sequence[Description], spacing: Spacing) -> int | None:
    lengths = {each.bar_length for each in descriptions if each.bar_length}
    if any(each.bar_length is None for each in descriptions) and (gap := spacing.usual_gap()):
        lengths.add(gap)
        steps = spacing.steps.items()
        if longer := [name for name, (step, n) in steps if step > gap and n >= _ENOUGH_ROWS]:
            raise InputError(
                f"the bars are {format_duration(gap)} long, but those of {listing(sorted(longer))} "
                "seem longer; read one length at a time, or give bar_length= (--bar-length)"
            )
    if len(lengths) > 1:
        mixed = listing(map(format_duration, sorted(lengths)))
        raise InputError(f"the input mixes bars of {mixed}; read one length at a time")
    return min(lengths, default=None)


def _checked_length(length: int | None) -> int:
    if length is None:
        raise InputError(
            "the stamps are not evenly spaced, as those of bars or snapshots are, or are too few "
            "to tell; give bar_length= (--bar-length), or kind='trades' (--kind trades)"
        )
    if length >= _DAILY:
        raise InputError(
            "the prices are a day or more apart; a realized covariance needs prices within the day"
        )
    return length


def _early_by(spacing: Spacing, length: int) -> int:
    whole = MINUTE if length % MINUTE == 0 else SECOND
    for early in (1, 10**3, 10**6, SECOND):
        fits = early < min(whole, length) and spacing.stamps.size
        if fits and not ((spacing.stamps + early) % whole).any():
            return early
    return 0


def _usual_times(spacing: Spacing) -> list[int]:
    usual = spacing.rows >= _STRAY_SHARE * spacing.rows.max(initial=0)
    times: list[int] = spacing.clock[usual].tolist()
    return times


def _label_from_hours(spacing: Spacing, length: int, market: Market) -> str | None:
    """The label under which the bars fill the hours, or the calendar's sessions, exactly."""
    if not spacing.stamps.size:
        return None
    sessions = {(market.hours[0][0], market.hours[-1][1])} if market.hours else set()
    if market.calendar:
        official = replace(market, hours=None, trim=0)
        for day in np.unique(spacing.stamps // DAY).tolist():
            if (session := official.session(day)).spans and not session.short:
                ends = np.array([session.spans[0][0], session.spans[-1][1]])
                opening = int(official.timetable(ends).clock(ends)[0])
                sessions.add((opening, opening + int(ends[1] - ends[0])))
    labels = set()
    for opening, close in sessions:
        since_open = (np.array(_usual_times(spacing)) - opening) % DAY
        first, last, span = since_open.min(), since_open.max(), close - opening
        if span < DAY and first == 0 and span - length <= last < span:
            labels.add("start")
        if span < DAY and first == length and last == span:
            labels.add("end")
    return labels.pop() if len(labels) == 1 else None
