"""Market time: the day that an instant belongs to, and whether the market is then open."""

import datetime as dt
import functools
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.types import BoolArray, IntArray
from pycaw.trades._calendars import Calendar, Session
from pycaw.trades._clock import DAY, HOUR, SECOND, Spans, format_day, format_duration, format_hours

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

    def clock(self, times: IntArray) -> IntArray:
        """The local time of day."""
        return (times - self.midnights[np.searchsorted(self.starts, times, "right") - 1]) % DAY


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

    def timetable(self, times: IntArray, *, of_bars: bool = False) -> Timetable:
        """A timetable that covers `times`, which must not be empty.

        Where one day closes as the next opens, a trade opens the new day and a bar closes the old.
        """
        first, last = int(times.min()) // DAY, int(times.max()) // DAY
        if first < _EARLIEST or last > _LATEST:
            raise InputError(
                f"a row is dated {format_day(first if first < _EARLIEST else last)}, outside the "
                "years 1900 to 2199; if the stamps are numbers, give time_unit= (--time-unit)"
            )
        if last - first < _DENSE_DAYS:
            return _timetable(self, tuple(range(first - _MARGIN, last + _MARGIN + 1)), of_bars)
        present = first + np.flatnonzero(np.bincount(times // DAY - first))
        days = np.unique(present[:, None] + np.arange(-_MARGIN, _MARGIN + 1))
        return _timetable(self, tuple(days.tolist()), of_bars)

    def instant(self, day: int, time: int) -> int:
        """When the local clock shows `time`, counted from the midnight that begins `day`."""
        wall = dt.datetime(1970, 1, 1) + dt.timedelta(days=day, seconds=time // SECOND)
        offset = ZoneInfo(self.tz).utcoffset(wall) or dt.timedelta()
        return day * DAY + time - offset // dt.timedelta(seconds=1) * SECOND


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
    for position, day in enumerate(days):
        # Counted back from noon, so that the clock is right after a change of daylight saving.
        origin = market.instant(day, 12 * HOUR) - 12 * HOUR
        spans = market.session(day).spans
        midnight = market.instant(day, 0)
        if not spans or midnight < spans[0][0]:
            rows.append([max(midnight, rows[-1][0]) if rows else midnight, position, origin, False])
        for first, last in spans:
            if rows and first < rows[-1][0]:
                if not of_bars:
                    rows[-1][0] = first
                first = rows[-1][0]
            rows += [[first, position, origin, True], [last + 1, position, origin, False]]
    starts, positions, midnights, trading = np.array(rows, dtype=np.int64).T.copy()
    starts = np.minimum.accumulate(starts[::-1])[::-1].copy()
    return Timetable(np.array(days, np.int64), starts, positions, midnights, trading.astype(bool))
