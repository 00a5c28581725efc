"""Dates and timestamps written as text, to nanoseconds since 1970."""

import datetime
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.extras import pl
from pycaw._utils.types import IntArray
from pycaw.io.cells import spelling_of
from pycaw.io.options import option
from pycaw.io.table import Table, as_text, encode, pieces_of
from pycaw.market.time import DAY, EXCEL_1970, NAT, SECOND, JoinedTimes, joined_times

WALL_CLOCK = "wall clock"
"""In place of a zone: take the time as written, whatever zone follows it."""

_MOST_LENGTHS = 16


def parse_timestamps(text: pl.Series, zone: str | None, order: Callable[[], str]) -> IntArray:
    """Timestamps of any spellings. Those whose `Spelling.zone` is not `zone` are NAT."""
    text = text.fill_null("")
    timestamps = _parse_by_length(text, zone, order)
    if len(timestamps) and timestamps.min() == NAT:
        rows = np.flatnonzero(timestamps == NAT)
        timestamps[rows] = _parse_by_shape(text.gather(rows), zone, order)
    return timestamps


def parse_with_pattern(text: pl.Series, pattern: str) -> IntArray:
    """Parses with the user's pattern, in which %f means what it does in Python."""
    try:
        text = text.str.strip_chars()
        if "%f" in pattern and ".%f" not in pattern:
            raise InputError(f"in {option('time_format')}, write %3f, %6f or %9f for {pattern!r}")
        return _strptime(text, pattern.replace(".%f", "%.f"), nanoseconds=True)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{option('time_format')} cannot be used: {error}") from None


def from_temporal(column: pl.Series) -> IntArray:
    """A Datetime, Date, Time or Duration column. One with a zone comes in UTC."""
    return joined_temporal(column).times


def joined_temporal(column: pl.Series) -> JoinedTimes:
    """`from_temporal`, with the span and order that the same pass finds."""
    unit = DAY if column.dtype == pl.Date else 1
    if isinstance(column.dtype, pl.Datetime | pl.Duration):
        unit = {"ns": 1, "us": 10**3, "ms": 10**6}[column.dtype.time_unit]
    counts = column.cast(pl.Int64)
    parts = pieces_of(counts.fill_null(NAT) if counts.has_nulls() else counts)
    return joined_times(parts, unit)


def parse_dates(column: pl.Series, order: "DateOrder") -> IntArray:
    """The midnights of a column of dates as written: of any type, with or without a time."""
    if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
        column = _on_own_clock(column, order.zone)
    if column.dtype in (pl.Date, pl.Datetime):
        timestamps = from_temporal(column)
        return np.where(timestamps == NAT, NAT, timestamps // DAY * DAY)
    # Dates repeat, so each is parsed once.
    cells, codes = encode(column)
    if new := [cell for cell in cells if cell not in order.midnights]:
        order.midnights.update(zip(new, _parse_dates(new, order).tolist(), strict=True))
    return np.array([order.midnights[cell] for cell in cells], np.int64).take(codes)


def _on_own_clock(column: pl.Series, zone: object) -> pl.Series:
    """The local times, without a zone. A pandas column arrives in UTC; `zone` is its own."""
    if not isinstance(zone, datetime.tzinfo):
        return column.dt.replace_time_zone(None)
    instants = column.unique().drop_nulls()
    local = [instant.astimezone(zone).date() for instant in instants]
    return column.replace_strict(instants, local, default=None, return_dtype=pl.Date)


def _parse_dates(cells: list[str], order: Callable[[], str]) -> IntArray:
    text = pl.Series(cells, dtype=pl.String).str.strip_chars().str.strip_suffix(".0")
    text = text.str.replace(r"^(\d\d)[,.\s](\d{3})[,.\s](\d{3})$", "${1}${2}${3}")
    timestamps = parse_timestamps(text, WALL_CLOCK, order)
    serials = text.str.extract(r"^([3-6]\d{4})$").cast(pl.Int64).fill_null(0).to_numpy()
    timestamps = np.where(serials > 0, (serials - EXCEL_1970) * DAY, timestamps)
    return np.where(timestamps == NAT, NAT, timestamps // DAY * DAY)


def _parse_by_length(text: pl.Series, zone: str | None, order: Callable[[], str]) -> IntArray:
    lengths = text.str.len_bytes().to_numpy()
    if len(lengths) and lengths.min() == lengths.max():
        return _parse_alike(text, zone, order)
    timestamps = np.full(len(text), NAT)
    counts = np.bincount(np.minimum(lengths, 100))
    for length in np.flatnonzero(counts[:100])[:_MOST_LENGTHS]:
        chosen = lengths == length
        timestamps[chosen] = _parse_alike(text.filter(pl.Series(chosen)), zone, order)
    return timestamps


def _parse_by_shape(text: pl.Series, zone: str | None, order: Callable[[], str]) -> IntArray:
    text = text.str.normalize("NFKC").str.strip_chars(" \t\0'")
    shape = text.str.replace_all(r"\d", "0")
    offset = text.str.extract(r"[ T].*([-+]\d\d(?::?\d\d)?)")
    groups = pl.DataFrame({"shape": shape, "offset": offset}).with_row_index()
    timestamps = np.full(len(text), NAT)
    for example, _, rows in groups.group_by("shape", "offset").agg("index").iter_rows():
        if spelling_of(example):
            timestamps[rows] = _parse_alike(text.gather(rows), zone, order)
    return timestamps


def _parse_alike(text: pl.Series, zone: str | None, order: Callable[[], str]) -> IntArray:
    """Parses the timestamps that are spelt as the first is. The rest are NAT."""
    spelling = spelling_of(text[0])
    if spelling is None or zone not in (WALL_CLOCK, spelling.zone):
        return np.full(len(text), NAT)
    decimals = min(9, -(-spelling.decimals // 3) * 3)
    if decimals != spelling.decimals:
        start, end = spelling.match.span("fraction")
        padded = text.str.slice(0, min(end, start + 9)) + "0" * (decimals - spelling.decimals)
        text = padded if end == len(text[0]) else padded + text.str.slice(end)
    pattern = spelling.pattern(order() if spelling.needs_order else None, decimals)
    timestamps = _strptime(text, pattern, nanoseconds=decimals == 9)
    if zone != WALL_CLOCK and (offset := spelling.offset_seconds):
        return np.where(timestamps == NAT, NAT, timestamps - offset * SECOND)
    return timestamps


def _strptime(text: pl.Series, pattern: str, *, nanoseconds: bool) -> IntArray:
    def parse(text: pl.Series, nanoseconds: bool) -> IntArray:
        return from_temporal(
            text.str.to_datetime(
                pattern, time_unit="ns" if nanoseconds else "us", strict=False, cache=False
            )
        )

    timestamps = parse(text, nanoseconds)
    if nanoseconds and len(timestamps):
        # A mistyped year overflows in nanoseconds, and shows as the least or greatest value.
        extremes = [int(timestamps.argmin()), int(timestamps.argmax())]
        if (parse(text.gather(extremes), False) == NAT).any():
            return np.where(parse(text, False) == NAT, NAT, timestamps)
    return timestamps


Fields = tuple[int, int, int]
"""The three numbers of a date, as written."""

_FIELDS = r"^\W*(?:[A-Za-z]+,? )?([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4}|[0-9]{2})"


class DateOrder:
    """Whether a column's dates have the day or the month first; settled on the first call.

    If the column does not tell, `named` (a date in the file's name) may, or `nearby` (the dates of
    files like this one).
    """

    def __init__(
        self,
        table: Table,
        column: int,
        given: str | None,
        named: datetime.date | None = None,
        nearby: Callable[[], set[Fields]] = set,
    ) -> None:
        self._table, self._column, self._order = table, column, given
        self._named, self._nearby = named, nearby
        self.zone = table.zones.get(column)
        """The zone of a typed column."""
        self.midnights: dict[str, int] = {}
        """The dates parsed so far. Files that hold one symbol each repeat the same dates."""

    def __call__(self) -> str:
        if self._order is None:
            self._order = self._settle()
            self._table.note(f"dates have the {'day' if self._order == 'dmy' else 'month'} first")
        return self._order

    def _settle(self) -> str:
        dates: set[Fields] = set()
        for more in self._evidence():
            dates |= more
            if len(_shown(dates)) == 1 and min(year for _, _, year in dates) > 31:
                break
        shown = _shown(dates) or self._by_name(dates)
        if not shown or any(year <= 31 for _, _, year in dates):
            dates |= self._nearby()
            shown = shown or _shown(dates)
        example = next(iter(self._table.sample(self._column)), "01/02/2001")
        if not shown and (example[:6].count(".") == 2 or all(a == b for a, b, _ in dates)):
            shown = {"dmy"}  # No country writes the month first with points.
        if len(shown) == 1 and not _may_start_with_year(dates):
            return shown.pop()
        why = "some dates fit only each" if len(shown) > 1 else "the dates fit more than one"
        raise InputError(
            f"{self._table.name}: cannot tell the order of day, month and year in dates such as "
            f"{example!r}, since {why}. Give {option('date_order')} as dmy, mdy or ymd."
        )

    def _evidence(self) -> Iterator[set[Fields]]:
        yield date_fields(self._table.sample(self._column))
        for batch in self._table.batches([self._column]):
            yield date_fields(as_text(batch[self._column]))

    def _by_name(self, dates: set[Fields]) -> set[str]:
        if (named := self._named) is None or named.day == named.month:
            return set()
        written = {(first, second) for first, second, _ in dates}
        readings = {"dmy": (named.day, named.month), "mdy": (named.month, named.day)}
        return {order for order, pair in readings.items() if pair in written}


def date_fields(cells: Iterable[str]) -> set[Fields]:
    starts = pl.Series(cells, dtype=pl.String).str.slice(0, 24).str.extract(_FIELDS, 0).unique()
    fields = starts.drop_nulls().str.extract_groups(_FIELDS).struct.unnest()
    return set(fields.cast(pl.Int64).iter_rows())


def _shown(dates: set[Fields]) -> set[str]:
    orders = {"dmy" for first, second, _ in dates if second <= 12 < first <= 31}
    return orders | {"mdy" for first, second, _ in dates if first <= 12 < second <= 31}


def _may_start_with_year(dates: set[Fields]) -> bool:
    """As in 24/01/15, 24/01/16: of two-digit fields, the year is the one that changes least."""
    if any(second > 12 or not 1 <= last <= 31 for _, second, last in dates):
        return False
    return len({first for first, _, _ in dates}) < len({last for _, _, last in dates})
