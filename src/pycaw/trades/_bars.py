"""Whether rows are trades, bars or snapshots, and which end of a bar its stamp marks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pycaw._utils.errors import InputError, listing, warn
from pycaw.trades._clock import DAY, HOUR, MINUTE, SECOND, format_duration, format_time
from pycaw.trades._market import Market
from pycaw.trades._spacing import Spacing
from pycaw.trades._ticks import Description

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
