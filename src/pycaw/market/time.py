"""Instants, durations, hours and dates, as nanoseconds since 1970."""

import datetime as dt
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.errors import InputError
from pycaw._utils.native import core
from pycaw._utils.types import IntArray

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

Duration: TypeAlias = str | dt.timedelta | np.timedelta64
Date: TypeAlias = str | dt.date | np.datetime64
Spans: TypeAlias = tuple[tuple[int, int], ...]
"""Opens and closes in nanoseconds, in order, both ends included."""

_UNITS = {"h": HOUR, "min": MINUTE, "s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_ALIASES = {"hr": "h", "hour": "h", "m": "min", "minute": "min", "sec": "s", "second": "s"}
_DURATION = re.compile(r"(\d{1,18}(?:\.\d{1,9})?) *([A-Za-z]+)")
_TIME = re.compile(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d))?")
_EPOCH = dt.date(1970, 1, 1)


def parse_duration(name: str, value: object, *, least: int = 1) -> int:
    """Nanoseconds, up to a day. A bare number is refused, since its unit would be a guess."""
    length = _nanoseconds(value)
    if length is None:
        raise InputError(f"{name} must be a length of time such as 30s, 5min or 1h, not {value!r}")
    if not least <= length <= DAY:
        lowest = "longer than zero" if least else "zero or longer"
        raise InputError(f"{name} must be {lowest}, and at most 24h; not {value}")
    return length


def _nanoseconds(value: object) -> int | None:
    if isinstance(value, dt.timedelta):
        return value // dt.timedelta(microseconds=1) * 1000
    if isinstance(value, np.timedelta64):
        has_unit = np.datetime_data(value.dtype)[0] not in ("generic", "M", "Y")
        return round(value / np.timedelta64(1, "ns")) if has_unit and not np.isnat(value) else None
    if not isinstance(value, str) or not (match := _DURATION.fullmatch(value.strip())):
        return None
    word = match[2].lower()
    for unit in (word, word.removesuffix("s")):
        if size := _UNITS.get(_ALIASES.get(unit, unit)):
            return round(Fraction(match[1]) * size)
    return None


def format_duration(length: int) -> str:
    return next(f"{length // size}{unit}" for unit, size in _UNITS.items() if length % size == 0)


def parse_hours(value: object) -> Spans:
    """Spans from the midnight that begins the day. Overnight hours open before it."""
    advice = "as in 09:30-16:00, 09:30-12:00,13:00-16:00 with a break, or 18:00-17:00 overnight"
    if not isinstance(value, str):
        raise InputError(f"hours must be text, {advice}; not {value!r}")
    times: list[int] = []
    for span in value.replace("\N{EN DASH}", "-").split(","):
        ends = [_time_of_day(end) for end in span.split("-")]
        if len(ends) != 2 or None in ends:
            raise InputError(f"hours must be written {advice}; not {value!r}")
        for end in ends:
            time = end or 0
            while times and time <= times[-1]:
                time += DAY
            times.append(time)
    if times[-1] - times[0] > DAY:
        raise InputError(f"the hours {value} overlap or are out of order; write them {advice}")
    # A session is dated by its close, and one that closes at midnight by the day that then ends.
    shift = (times[-1] - 1) // DAY * DAY
    return tuple((a - shift, b - shift) for a, b in zip(times[::2], times[1::2], strict=True))


def _time_of_day(text: str) -> int | None:
    if not (match := _TIME.fullmatch(text.strip())):
        return None
    time = int(match[1]) * HOUR + int(match[2]) * MINUTE + int(match[3] or 0) * SECOND
    return time if time <= DAY else None


def format_time(time: int) -> str:
    minutes, seconds = divmod((time if time == DAY else time % DAY) // SECOND, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")


def format_hours(spans: Spans) -> str:
    return ",".join(f"{format_time(first)}-{format_time(last)}" for first, last in spans)


def parse_day(name: str, value: object) -> int:
    """Days since 1970."""
    try:
        date = str(value.astype("datetime64[D]")) if isinstance(value, np.datetime64) else value
        if isinstance(date, dt.date):
            date = date.isoformat()[:10]
        if isinstance(date, str):
            return (dt.date.fromisoformat(date.strip()) - _EPOCH).days
    except ValueError:
        pass
    raise InputError(f"{name} must be a date such as 2024-01-31, not {value!r}")


def parse_days(dates: Sequence[str]) -> IntArray:
    """Days since 1970, from dates that pycaw wrote itself and so need no checks."""
    return np.array(dates, "datetime64[D]").astype(np.int64)


def format_days(days: IntArray | Sequence[int]) -> list[str]:
    return list(np.array(days, np.int64).astype("datetime64[D]").astype(str).tolist())


def format_day(day: int | np.integer) -> str:
    return str(np.datetime64(int(day), "D"))


NAT = np.iinfo(np.int64).min
"""Stands for a timestamp that could not be read."""
EXCEL_1970 = 25_569
"""A spreadsheet's number for 1970-01-01."""

_EARLIEST, _LATEST = -25_567 * DAY, 84_006 * DAY  # The years 1900 to 2199.


Span = tuple[int, int]
"""The least and the greatest of some timestamps."""


def span_of(times: IntArray) -> Span | None:
    """None if there are no times, or some lie outside the years that can be meant."""
    if not len(times):
        return None
    first, last = int(times.min()), int(times.max())
    return (first, last) if first >= _EARLIEST and last <= _LATEST else None


class JoinedTimes(NamedTuple):
    times: IntArray
    span: Span | None
    are_in_order: bool


def joined_times(parts: Sequence[IntArray], unit: int) -> JoinedTimes:
    """Joins the parts and applies `scaled`. The same pass finds their span and order."""
    times, first, last, are_in_order = core.join_times(parts, unit, _EARLIEST, _LATEST)
    return JoinedTimes(times, (first, last) if NAT < first <= last else None, are_in_order)


def scaled(counts: IntArray, unit: int) -> IntArray:
    """Counts of `unit` nanoseconds, with NAT for those outside the years that can be meant."""
    return joined_times([counts], unit).times


NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
# The years 1980 to 2099, so that no count has two possible units, nor reads as YYYYMMDDhhmm.
_FIRST, _LAST = 315_532_800 * 10**9, 4_102_444_800 * 10**9


def epoch_unit(count: float) -> str | None:
    """The unit in which this count since 1970 falls in the years 1980 to 2099."""
    units = (name for name, size in NANOSECONDS.items() if _FIRST <= count * size < _LAST)
    return next(units, None)


def from_epoch(whole: IntArray, billionths: IntArray | None, unit: str | None) -> IntArray:
    """Without a unit, each count's unit is inferred from its size. Those that fit none are NAT."""
    if unit is None and len(whole):
        unit = epoch_unit(int(whole.min()))
        if unit != epoch_unit(int(whole.max())) or unit is None:
            timestamps = np.full(len(whole), NAT)
            for name, size in NANOSECONDS.items():
                fits = (whole >= _FIRST // size) & (whole < _LAST // size)
                timestamps[fits] = from_epoch(whole, billionths, name)[fits]
            return timestamps
        if billionths is None:
            return whole if unit == "ns" else whole * NANOSECONDS[unit]
    size = NANOSECONDS[unit or "ns"]
    timestamps = scaled(whole, size)
    if billionths is None:
        return timestamps
    return np.where(timestamps == NAT, NAT, timestamps + billionths // (10**9 // size))


def split_floats(values: NDArray[Any]) -> tuple[IntArray, IntArray]:
    """Whole parts and billionths, rounded to the digits that a float64 of that size holds."""
    usable = np.abs(values) < 9e18
    values = np.where(usable, values, 0.0)
    whole = np.floor(values)
    digits = np.floor(-np.log10(np.spacing(np.maximum(np.abs(values), 1.0))))
    step = 10.0 ** (9 - np.clip(digits, 0, 9))
    billionths = np.rint((values - whole) * 1e9 / step) * step
    return np.where(usable, whole.astype(np.int64), NAT), billionths.astype(np.int64)
