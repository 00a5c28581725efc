"""Trading sessions: the day that an instant belongs to, and whether the market is then open."""

import datetime as dt
import difflib
import functools
import threading
from dataclasses import dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.extras import require
from pycaw._utils.types import BoolArray, IntArray
from pycaw.market.exchanges import opens_with_exchange
from pycaw.market.time import (
    DAY,
    HOUR,
    SECOND,
    Span,
    Spans,
    format_day,
    format_duration,
    format_hours,
    parse_day,
)

_YEARS_AT_ONCE = 40  # A calendar takes about as long to build for decades as for a week.
_EPOCH = dt.datetime(1970, 1, 1)
_building = threading.Lock()


@dataclass(frozen=True)
class Session:
    spans: Spans
    """Nanoseconds since 1970 UTC. Empty on a day when the market is closed."""
    short: bool = False


@dataclass(frozen=True)
class Calendar:
    name: str
    zone: str
    first_day: int
    last_day: int
    version: str
    """The version of exchange_calendars, since a new one may know other holidays."""

    def session(self, day: int) -> Session:
        if not self.first_day <= day <= self.last_day:
            return Session(())
        year = int(format_day(day)[:4])
        with _building:
            found = _sessions(self, year - year % _YEARS_AT_ONCE).get(day)
        if found is None:
            return Session(())
        first, pause, resume, last, short = found
        has_break = first < pause < resume < last
        spans = ((first, pause), (resume, last)) if has_break else ((first, last),)
        return Session(spans, bool(short))

    def check_covers(self, first_day: int, last_day: int) -> None:
        if first_day < self.first_day or last_day > self.last_day:
            raise InputError(
                f"the calendar {self.name} is known from {format_day(self.first_day)} to "
                f"{format_day(self.last_day)}, and the rows run from {format_day(first_day)} to "
                f"{format_day(last_day)}; choose days with first_day= and last_day= (--from, "
                "--to), or give hours= (--hours) instead"
            )

    def holidays(self, first_day: int, last_day: int) -> list[str]:
        """The days from Monday to Friday on which the exchange is closed."""
        days = np.arange(max(first_day, self.first_day), min(last_day, self.last_day) + 1)
        weekdays = days[np.is_busday(days.astype("datetime64[D]"))].tolist()
        return [format_day(day) for day in weekdays if not self.session(day).spans]


def find_calendar(name: object) -> Calendar:
    if not isinstance(name, str):
        raise InputError(f"calendar must be a name such as XNYS, not {name!r}")
    require("exchange_calendars", "calendar")
    with _building:
        return _find(name.strip())


@functools.lru_cache(maxsize=16)
def _find(name: str) -> Calendar:
    import exchange_calendars

    known = {each.lower(): each for each in exchange_calendars.get_calendar_names()}
    if name.lower() not in known:
        close = difflib.get_close_matches(name.lower(), known, n=1)
        advice = f"did you mean {known[close[0]]}?" if close else "use a code such as XNYS or XLON"
        raise InputError(f"unknown calendar {name!r}; {advice}")
    code = exchange_calendars.resolve_alias(known[name.lower()])
    # The package keeps the calendar that it built last, so the usual years are built only once.
    try:
        calendar = exchange_calendars.get_calendar(code, *_years(dt.date.today().year))
    except ValueError:  # The calendar does not cover all those years.
        calendar = exchange_calendars.get_calendar(code)
    first_day = parse_day("calendar", calendar.bound_min() or "1900-01-01")
    last_day = parse_day("calendar", calendar.bound_max() or "2199-12-31")
    return Calendar(code, str(calendar.tz), first_day, last_day, exchange_calendars.__version__)


@functools.lru_cache(maxsize=16)
def _sessions(calendar: Calendar, first_year: int) -> dict[int, tuple[int, ...]]:
    """Each day's open, break and close, and whether it is short."""
    import exchange_calendars

    start, end = _years(first_year)
    start, end = max(start, format_day(calendar.first_day)), min(end, format_day(calendar.last_day))
    built = exchange_calendars.get_calendar(calendar.name, start, end)
    short = {*_integers(built.early_closes, "D"), *_integers(built.late_opens, "D")}
    columns = ("open", "break_start", "break_end", "close")
    times = [_integers(built.schedule[column], "ns") for column in columns]
    days = _integers(built.sessions, "D")
    return dict(zip(days, zip(*times, map(short.__contains__, days), strict=True), strict=True))


def _years(year: int) -> tuple[str, str]:
    first = year - year % _YEARS_AT_ONCE
    return f"{first}-01-01", f"{first + _YEARS_AT_ONCE - 1}-12-31"


def _integers(timestamps: Any, unit: str) -> list[int]:
    instants = timestamps.to_numpy("datetime64[ns]").astype(f"datetime64[{unit}]")
    integers: list[int] = instants.view(np.int64).tolist()
    return integers


_EARLIEST, _LATEST = -25_567, 84_005  # 1900 to 2199, in days since 1970.
_MARGIN = 2  # Days by which a session's date can differ from its rows' dates in UTC.
_DENSE_DAYS = 64


@dataclass(frozen=True)
class Timetable:
    """Time cut into intervals, each of which lasts until the next one starts."""

    days: IntArray
    starts: IntArray
    day_positions: IntArray
    """Each interval's position in `days`."""
    midnights: IntArray
    """The instant from which each interval's clock counts."""
    trading: BoolArray
    joins: IntArray
    """The instants at which one day closes and the next opens."""
    bells: BoolArray
    """Whether each interval starts as the exchange opens after a night."""

    @property
    def arrays(self) -> tuple[IntArray, IntArray, IntArray, BoolArray, int]:
        """As the core takes it."""
        return self.starts, self.day_positions, self.midnights, self.trading, len(self.days)

    def clock(self, times: IntArray) -> IntArray:
        """The local time of day."""
        return (times - self.midnights[self._intervals(times)]) % DAY

    def day(self, times: IntArray) -> IntArray:
        return self.days[self.day_positions[self._intervals(times)]]

    def after_opening_bells(self) -> "Timetable":
        """The timetable without the instants of opening: a bar that ends then is pre-market."""
        return replace(self, starts=self.starts + self.bells)

    def cut_at_close(self, ends: IntArray, length: int) -> IntArray:
        """The bars' ends. A bar that runs over a close is made to end at that close."""
        k = self._intervals(ends)
        closes = self.starts[k] - 1
        return np.where(
            ~self.trading[k] & self.trading[k - 1] & (ends - closes < length), closes, ends
        )

    def _intervals(self, times: IntArray) -> IntArray:
        return np.searchsorted(self.starts, times, "right") - 1


@dataclass(frozen=True)
class Market:
    tz: str
    hours: Spans | None = None
    calendar: Calendar | None = None
    trim: int = 0

    def __post_init__(self) -> None:
        if self.trim and not self.has_hours:
            raise InputError("trim needs hours= (--hours) or calendar= (--calendar) to trim")
        if self.hours and not _trimmed(self.hours, self.trim):
            raise InputError(
                f"a trim of {format_duration(self.trim)} at each end leaves nothing of the hours "
                f"{format_hours(self.hours)}"
            )

    @property
    def has_hours(self) -> bool:
        """Without hours, a day runs from its first price to its last."""
        return self.hours is not None or self.calendar is not None

    def __str__(self) -> str:
        parts = [format_hours(self.hours)] if self.hours else []
        if self.calendar:
            parts.append(f"the sessions of {self.calendar.name}")
        trim = f", less {format_duration(self.trim)} at each end" if self.trim else ""
        return f"{' within '.join(parts) or 'all day'}, {self.tz} time{trim}"

    def session(self, day: int) -> Session:
        """The calendar's session, cut to the hours, then trimmed."""
        return _session(self, day)

    def opens_with_exchange(self, day: int) -> bool:
        """Whether a day's session starts as the exchange opens, and not while it is trading."""
        if self.calendar:
            return self.session(day).spans[0][0] == self.calendar.session(day).spans[0][0]
        return bool(self.hours and not self.trim and opens_with_exchange(self.hours, self.tz))

    def timetable(
        self, times: IntArray, *, of_bars: bool = False, span: Span | None = None
    ) -> Timetable:
        """A timetable that covers `times`, which must not be empty, and lie within `span`.

        Where one day closes as the next opens, a trade opens the new day and a bar closes the old.
        """
        span = span or (int(times.min()), int(times.max()))
        if table := self.dense_timetable(span, len(times), of_bars=of_bars):
            return table
        present = span[0] // DAY + np.flatnonzero(np.bincount(times // DAY - span[0] // DAY))
        days = np.unique(present[:, None] + np.arange(-_MARGIN, _MARGIN + 1))
        return _timetable(self, tuple(days.tolist()), of_bars)

    def dense_timetable(self, span: Span, n_rows: int, *, of_bars: bool) -> Timetable | None:
        """A timetable of every day in `span`; None if the days are too many for so few rows."""
        first, last = span[0] // DAY, span[1] // DAY
        if first < _EARLIEST or last > _LATEST:
            raise InputError(
                f"a row is dated {format_day(first if first < _EARLIEST else last)}, outside the "
                "years 1900 to 2199; if the timestamps are numbers, give time_unit= (--time-unit)"
            )
        # One mistyped year must not make a table of decades.
        if last - first >= max(_DENSE_DAYS, min(n_rows // 32, 20 * 366)):
            return None
        return _timetable(self, tuple(range(first - _MARGIN, last + _MARGIN + 1)), of_bars)

    def instant(self, day: int, time: int) -> int:
        """When the local clock shows `time`, counted from the midnight that begins `day`."""
        return _instant(self.tz, day * DAY + time)


@functools.lru_cache(maxsize=16_384)
def _instant(zone: str, local: int) -> int:
    offset = ZoneInfo(zone).utcoffset(_EPOCH + dt.timedelta(0, local // SECOND))
    return local - int(offset.total_seconds()) * SECOND if offset else local


@functools.lru_cache(maxsize=16_384)
def _session(market: Market, day: int) -> Session:
    hours = market.hours or ((0, DAY),)
    spans = tuple((market.instant(day, a), market.instant(day, b)) for a, b in hours)
    short = False
    if market.calendar:
        official = market.calendar.session(day)
        shared = _overlap(spans, official.spans) if market.hours else official.spans
        short = official.short and (not market.hours or shared != spans)
        spans = shared
    return Session(_trimmed(spans, market.trim), short)


def _overlap(these: Spans, those: Spans) -> Spans:
    pairs = ((max(a, c), min(b, d)) for a, b in these for c, d in those)
    return tuple((first, last) for first, last in pairs if first < last)


def _trimmed(spans: Spans, trim: int) -> Spans:
    return _overlap(spans, ((spans[0][0] + trim, spans[-1][1] - trim),)) if spans else ()


@functools.lru_cache(maxsize=32)
def _timetable(market: Market, days: tuple[int, ...], of_bars: bool) -> Timetable:
    rows: list[list[int]] = []
    joins, bells = [], []
    for position, day in enumerate(days):
        # Counted back from noon, so that the clock is right after a change of daylight saving.
        origin = market.instant(day, 12 * HOUR) - 12 * HOUR
        spans = market.session(day).spans
        midnight = market.instant(day, 0)
        if not spans or midnight < spans[0][0]:
            rows.append([max(midnight, rows[-1][0]) if rows else midnight, position, origin, False])
        for first, last in spans:
            if rows and first < rows[-1][0]:
                joins.append(first)
                if not of_bars:
                    rows[-1][0] = first
                first = rows[-1][0]
            elif first == spans[0][0] and market.opens_with_exchange(day):
                bells.append(len(rows))
            rows += [[first, position, origin, True], [last + 1, position, origin, False]]
    starts, positions, midnights, trading = np.array(rows, dtype=np.int64).T.copy()
    starts = np.minimum.accumulate(starts[::-1])[::-1].copy()
    return Timetable(
        np.array(days, np.int64),
        starts,
        positions,
        midnights,
        trading.astype(bool),
        np.array(joins, np.int64),
        np.isin(np.arange(len(rows)), bells),
    )
