"""Dates and stamps written as text, to nanoseconds since 1970."""

from collections.abc import Callable

import numpy as np
import polars as pl

from pycaw._files._instants import DAY, EXCEL_1970, NAT, SECOND, scaled
from pycaw._files._names import encode
from pycaw._files._options import option
from pycaw._files._spellings import spelling_of
from pycaw._utils.errors import InputError
from pycaw._utils.types import IntArray

WALL_CLOCK = "wall clock"
"""In place of a zone: take the time as written, whatever zone follows it."""

_MOST_LENGTHS = 16


def parse_stamps(text: pl.Series, zone: str | None, order: Callable[[], str]) -> IntArray:
    """Stamps of any spellings. Those whose `Spelling.zone` is not `zone` are NAT."""
    text = text.fill_null("")
    stamps = _parse_by_length(text, zone, order)
    if len(stamps) and stamps.min() == NAT:
        rows = np.flatnonzero(stamps == NAT)
        stamps[rows] = _parse_by_shape(text.gather(rows), zone, order)
    return stamps


def parse_with_pattern(text: pl.Series, pattern: str) -> IntArray:
    """With the user's pattern, in which %f means what it does in Python."""
    try:
        text = text.str.strip_chars()
        if "%f" in pattern and ".%f" not in pattern:
            raise InputError(f"in {option('time_format')}, write %3f, %6f or %9f for {pattern!r}")
        return _strptime(text, pattern.replace(".%f", "%.f"), nanoseconds=True)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{option('time_format')} cannot be used: {error}") from None


def from_temporal(column: pl.Series) -> IntArray:
    """A Datetime, Date, Time or Duration column. One with a zone comes in UTC."""
    unit = DAY if column.dtype == pl.Date else 1
    if isinstance(column.dtype, pl.Datetime | pl.Duration):
        unit = {"ns": 1, "us": 10**3, "ms": 10**6}[column.dtype.time_unit]
    return scaled(column.to_physical().cast(pl.Int64).fill_null(NAT).to_numpy(), unit)


def parse_dates(column: pl.Series, order: Callable[[], str]) -> IntArray:
    """The midnights of a column of dates as written: of any type, with or without a time."""
    if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
        column = column.dt.replace_time_zone(None)
    if column.dtype in (pl.Date, pl.Datetime):
        stamps = from_temporal(column)
        return np.where(stamps == NAT, NAT, stamps // DAY * DAY)
    # Dates repeat, so each is parsed once.
    cells, codes = encode(column)
    text = pl.Series(cells, dtype=pl.String).str.strip_chars().str.strip_suffix(".0")
    text = text.str.replace(r"^(\d\d)[,.\s](\d{3})[,.\s](\d{3})$", "${1}${2}${3}")
    stamps = parse_stamps(text, WALL_CLOCK, order)
    serials = text.str.extract(r"^([3-6]\d{4})$").cast(pl.Int64).fill_null(0).to_numpy()
    stamps = np.where(serials > 0, (serials - EXCEL_1970) * DAY, stamps)
    midnights: IntArray = np.where(stamps == NAT, NAT, stamps // DAY * DAY)[codes]
    return midnights


def _parse_by_length(text: pl.Series, zone: str | None, order: Callable[[], str]) -> IntArray:
    lengths = text.str.len_bytes().to_numpy()
    if len(lengths) and lengths.min() == lengths.max():
        return np.require(_parse_alike(text, zone, order), requirements="W")
    stamps = np.full(len(text), NAT)
    counts = np.bincount(np.minimum(lengths, 100))
    for length in np.flatnonzero(counts[:100])[:_MOST_LENGTHS]:
        chosen = lengths == length
        stamps[chosen] = _parse_alike(text.filter(pl.Series(chosen)), zone, order)
    return stamps


def _parse_by_shape(text: pl.Series, zone: str | None, order: Callable[[], str]) -> IntArray:
    text = text.str.normalize("NFKC").str.strip_chars(" \t\0'")
    shape = text.str.replace_all(r"\d", "0")
    offset = text.str.extract(r"[ T].*([-+]\d\d(?::?\d\d)?)")
    groups = pl.DataFrame({"shape": shape, "offset": offset}).with_row_index()
    stamps = np.full(len(text), NAT)
    for example, _, rows in groups.group_by("shape", "offset").agg("index").iter_rows():
        if spelling_of(example):
            stamps[rows] = _parse_alike(text.gather(rows), zone, order)
    return stamps


def _parse_alike(text: pl.Series, zone: str | None, order: Callable[[], str]) -> IntArray:
    """Those stamps that are spelt as the first is."""
    spelling = spelling_of(text[0])
    if spelling is None or zone not in (WALL_CLOCK, spelling.zone):
        return np.full(len(text), NAT)
    decimals = min(9, -(-spelling.decimals // 3) * 3)
    if decimals != spelling.decimals:
        start, end = spelling.match.span("fraction")
        padded = text.str.slice(0, min(end, start + 9)) + "0" * (decimals - spelling.decimals)
        text = padded if end == len(text[0]) else padded + text.str.slice(end)
    pattern = spelling.pattern(order() if spelling.needs_order else None, decimals)
    stamps = _strptime(text, pattern, nanoseconds=decimals == 9)
    if zone != WALL_CLOCK and (offset := spelling.offset_seconds):
        return np.where(stamps == NAT, NAT, stamps - offset * SECOND)
    return stamps


def _strptime(text: pl.Series, pattern: str, *, nanoseconds: bool) -> IntArray:
    def parse(text: pl.Series, nanoseconds: bool) -> IntArray:
        return from_temporal(
            text.str.to_datetime(
                pattern, time_unit="ns" if nanoseconds else "us", strict=False, cache=False
            )
        )

    stamps = parse(text, nanoseconds)
    if nanoseconds and len(stamps):
        # In nanoseconds a mistyped year wraps round, and lands among the extremes.
        extremes = [int(stamps.argmin()), int(stamps.argmax())]
        if (parse(text.gather(extremes), False) == NAT).any():
            return np.where(parse(text, False) == NAT, NAT, stamps)
    return stamps
