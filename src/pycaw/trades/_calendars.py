"""Exchanges' sessions, from the package exchange_calendars."""

import difflib
import functools
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.extras import require
from pycaw.trades._clock import Spans, format_day, parse_day

_YEARS_AT_ONCE = 40  # A calendar takes about as long to build for decades as for a week.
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
    """Of the package, since a new one may know other holidays."""

    def session(self, day: int) -> Session:
        if not self.first_day <= day <= self.last_day:
            return Session(())
        year = int(format_day(day)[:4])
        with _building:
            return _sessions(self, year - year % _YEARS_AT_ONCE).get(day, Session(()))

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
    calendar = exchange_calendars.get_calendar(code)
    first_day = parse_day("calendar", calendar.bound_min() or "1900-01-01")
    last_day = parse_day("calendar", calendar.bound_max() or "2199-12-31")
    return Calendar(code, str(calendar.tz), first_day, last_day, exchange_calendars.__version__)


@functools.lru_cache(maxsize=16)
def _sessions(calendar: Calendar, first_year: int) -> dict[int, Session]:
    import exchange_calendars

    start = max(f"{first_year}-01-01", format_day(calendar.first_day))
    end = min(f"{first_year + _YEARS_AT_ONCE - 1}-12-31", format_day(calendar.last_day))
    built = exchange_calendars.get_calendar(calendar.name, start=start, end=end)
    short = {*_integers(built.early_closes, "D"), *_integers(built.late_opens, "D")}
    columns = ("open", "break_start", "break_end", "close")
    times = [_integers(built.schedule[column], "ns") for column in columns]
    sessions = {}
    for day, first, pause, resume, last in zip(_integers(built.sessions, "D"), *times, strict=True):
        has_break = first < pause < resume < last
        spans = ((first, pause), (resume, last)) if has_break else ((first, last),)
        sessions[day] = Session(spans, day in short)
    return sessions


def _integers(stamps: Any, unit: str) -> list[int]:
    instants = stamps.to_numpy("datetime64[ns]").astype(f"datetime64[{unit}]")
    integers: list[int] = instants.view(np.int64).tolist()
    return integers
