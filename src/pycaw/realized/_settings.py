"""The options of `realized_covariance`, checked and grouped before any file is opened."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from pycaw._utils.checks import one_of, real_number, whole_number
from pycaw._utils.errors import InputError
from pycaw._utils.types import BoolArray, IntArray
from pycaw.market.sessions import Calendar, Market, find_calendar
from pycaw.market.time import DAY, Spans, format_day, parse_day, parse_duration, parse_hours
from pycaw.realized.cleaning import Cleaning
from pycaw.ticks.bars import KINDS, LABELS, BarOptions, RowKind
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.rows import Description

MISSING_POLICIES = ("drop-day", "drop-asset", "zero", "error")
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 10, 1_000_000
_FAR_DAYS = 10**7
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class DayRange:
    first: int | None = None
    last: int | None = None

    @classmethod
    def parse(cls, first_day: object, last_day: object) -> "DayRange":
        first = None if first_day is None else parse_day("first_day", first_day)
        last = None if last_day is None else parse_day("last_day", last_day)
        if first is not None and last is not None and first > last:
            raise InputError(f"first_day, {first_day}, is after last_day, {last_day}")
        return cls(first, last)

    @property
    def numbers(self) -> range:
        first = -_FAR_DAYS if self.first is None else self.first
        return range(first, _FAR_DAYS if self.last is None else self.last + 1)

    def holds(self, days: IntArray) -> BoolArray:
        return (days >= self.numbers.start) & (days < self.numbers.stop)

    def refuse(self, first_seen: int, last_seen: int) -> InputError:
        ends = (("from", self.first), ("up to", self.last))
        asked = " ".join(f"{word} {format_day(day)}" for word, day in ends if day is not None)
        return InputError(
            f"there are no days {asked}; the input runs from {format_day(first_seen)} to "
            f"{format_day(last_seen)}"
        )


@dataclass(frozen=True, kw_only=True)
class Settings:
    reading: ReadOptions
    hours: Spans | None
    calendar: Calendar | None
    trim: int
    bars: BarOptions
    days: DayRange
    missing: str
    max_missing: float
    outlier_window: int | None
    outlier_slack: float

    def market(self, descriptions: Sequence[Description]) -> Market:
        return Market(self._zone(descriptions), self.hours, self.calendar, self.trim)

    def cleaning(self, rows: RowKind) -> Cleaning:
        default = 60 if rows.kind == "trades" else 0
        window = default if self.outlier_window is None else self.outlier_window
        return Cleaning(window, self.outlier_slack, rows.length if rows.kind == "bars" else None)

    def _zone(self, descriptions: Sequence[Description]) -> str:
        if self.reading.tz:
            return self.reading.tz
        # UTC on a stamp says how it was stored, not where the market is.
        zones = {
            each.market_tz or each.source_tz or (None if each.own_tz == "UTC" else each.own_tz)
            for each in descriptions
        }
        if len(zones) == 1 and None not in zones:
            return str(zones.pop())
        if self.hours in (None, ((0, DAY),)) and zones <= {None, "UTC"}:
            return "UTC"
        raise InputError(
            "the stamps do not say in which zone the market's days and hours are counted; give "
            "tz= (--tz), such as America/New_York or UTC"
        )


def parse_settings(options: Mapping[str, Any]) -> Settings:
    """From keyword options; one that is absent or None takes its default."""
    rest = {name: value for name, value in options.items() if value is not None}

    def take(name: str, check: Callable[[str, object], _Value]) -> _Value | None:
        return check(name, rest.pop(name)) if name in rest else None

    calendar = take("calendar", lambda _, value: find_calendar(value))
    if calendar:
        rest.setdefault("tz", calendar.zone)
    reading = {each.name: rest.pop(each.name) for each in fields(ReadOptions) if each.name in rest}
    bars = BarOptions(
        take("kind", lambda name, value: one_of(name, value, KINDS)),
        take("bars", lambda name, value: one_of(name, value, LABELS)),
        take("bar_length", parse_duration),
    )
    if bars.label and bars.kind not in (None, "bars"):
        raise InputError(f"bars={bars.label!r} does not go with kind={bars.kind!r}")
    if bars.length and bars.kind == "trades":
        raise InputError("bar_length does not go with kind='trades'")
    settings = Settings(
        reading=ReadOptions(**reading),
        hours=take("hours", lambda _, value: parse_hours(value)),
        calendar=calendar,
        trim=take("trim", lambda name, value: parse_duration(name, value, least=0)) or 0,
        bars=bars,
        days=DayRange.parse(rest.pop("first_day", None), rest.pop("last_day", None)),
        missing=one_of("missing", rest.pop("missing", "drop-day"), MISSING_POLICIES),
        max_missing=real_number("max_missing", rest.pop("max_missing", 0.1), 0, 1),
        outlier_window=take("outlier_window", _window),
        outlier_slack=real_number("outlier_slack", rest.pop("outlier_slack", 2.0), 0),
    )
    if rest:
        raise TypeError(f"unexpected keyword argument {next(iter(rest))!r}")
    return settings


def _window(name: str, value: object) -> int:
    window = whole_number(name, value, 0, _MOST_NEIGHBOURS)
    if 0 < window < _FEWEST_NEIGHBOURS:
        raise InputError(f"{name} must be at least {_FEWEST_NEIGHBOURS}, or 0 for no filter")
    return window
