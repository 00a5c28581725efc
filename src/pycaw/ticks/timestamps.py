"""A table's timestamps, from one column or two, as text, numbers or typed values."""

import decimal
import functools
import re
from collections.abc import Callable, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pycaw._utils.errors import InputError, listing
from pycaw._utils.types import IntArray
from pycaw.io.cells import ABSOLUTE, spelling_of
from pycaw.io.dates import DateOrder, from_temporal, parse_dates, parse_stamps, parse_with_pattern
from pycaw.io.options import option
from pycaw.io.table import Batch, Table, UnlikeFileError, as_text
from pycaw.market.time import (
    DAY,
    EXCEL_1970,
    NANOSECONDS,
    NAT,
    SECOND,
    epoch_unit,
    format_day,
    from_epoch,
    scaled,
    split_floats,
)
from pycaw.market.zones import check_zone
from pycaw.ticks.columns import Columns, Origin
from pycaw.ticks.layouts import zone_in
from pycaw.ticks.options import ReadOptions

_DAY_ZERO = "1970-01-01 "
_NO_DATE = ("1900-01-01", "1970-01-01")  # What libraries put before a bare time of day.
_NO_DAYS = r"^0(D| days )"  # What kdb+ and pandas put before one.
_INTEGER = re.compile(r"[0-9]{1,19}")
_DIGITS_THAT_EXCEL_KEEPS = 6
_PACKED = ("hhmm", "hhmmss", "hhmmssmmm", "hhmmssuuuuuu", "hhmmssnnnnnnnnn")
_MANY_ROWS = 20_000
_MOST_LEAPS_JUDGED = 8
_FEWEST_ROWS = 10  # Fewer may be in such an order by chance.


class StampReader:
    def __init__(self, columns: Columns, origin: Origin, options: ReadOptions) -> None:
        self._table, self._origin, self._options = columns.table, origin, options
        self.time, self._date = columns.time_and_date
        self._unit = options.time_unit or columns.layout.time_unit
        self._pattern = options.time_format
        self._sample = self._table.sample(self.time)
        self._written_zone: str | None = None
        self._is_time_of_day = False
        self._clock: ClockReader | None = None
        self._parse = self._choose(columns)
        if not self._is_time_of_day:
            self._date = None
        elif self._date is None and origin.date is None:
            serials = f", or give {option('time_unit')} as excel for a spreadsheet's day numbers"
            raise columns.refusal(
                "has times of day but no dates, in a column or in its path",
                "date",
                serials if columns.kind(self.time) == "number" else "",
            )
        dated = self.time if self._date is None else self._date
        nearby = functools.partial(origin.nearby, self._table, dated) if origin.nearby else set
        self._order = DateOrder(self._table, dated, options.date_order, origin.date, nearby)
        if (self._date is not None or not self._pattern) and _needs_order(self._table, dated):
            self._order()
        self.zone = self._zone(columns)
        """The clock that `read` gives its stamps on; None when they are absolute."""
        self.columns = [self.time] if self._date is None else [self._date, self.time]
        self.integers = [i for i in self.columns if not self._pattern and self._is_integer(i)]
        """The columns that a text file may parse as it reads them."""

    @property
    def fault(self) -> str:
        """Says what is wrong with a stamp that cannot be read."""
        stated = "without" if self._written_zone is None else "with"
        return (
            f"cannot be read as a time {stated} a zone, as this column's are; for other spellings "
            f"there are {option('time_format')} and {option('time_unit')}"
        )

    def traits(self, columns: Columns, origin: Origin) -> tuple[object, ...]:
        """What must be the same in a file for this reader to suit it."""
        return (
            self._is_time_of_day and self._date is None and origin.date is None,
            _needs_order(columns.table, self.columns[0]),
            [set(columns.table.sample(column)) for column in columns.candidates("zone")],
        )

    def settle(self) -> None:
        """Settles now what the first batch would, so that other batches can be read before it."""
        if self._clock is not None and self._clock.unit is None:
            for batch in self._table.batches([self.time], (), self.integers[-1:]):
                if self._clock(batch[self.time]).size and self._clock.unit:
                    return

    def read(self, batch: Batch, origins: Sequence[Origin]) -> IntArray:
        """NAT where a timestamp cannot be read. There is an origin for each file of the batch."""
        stamps = self._parse(batch[self.time])
        if self._clock is not None and origins[0] is not self._origin:
            self._clock.check_alike(batch[self.time], batch.starts)
        if not self._is_time_of_day:
            return stamps
        if self._date is not None:
            days = parse_dates(batch[self._date], self._order)
        else:
            days = np.array([origin.date for origin in origins], "datetime64[ns]").view(np.int64)
            days = days.repeat(batch.sizes) if len(days) > 1 else days
        if len(stamps) and stamps.min() > NAT < days.min():
            return stamps + days
        return np.where((stamps == NAT) | (days == NAT), NAT, stamps + days)

    def _is_integer(self, column: int) -> bool:
        cells = self._table.sample(column)
        return self._table.separator is not None and all(map(_INTEGER.fullmatch, cells))

    def check_dates(self, stamps: IntArray, asset: NDArray[np.uint32] | None) -> None:
        """Refuses a first batch in which an overnight session has one date for all its rows."""
        if self._is_time_of_day and (day := day_through_midnight(stamps, asset)) is not None:
            raise InputError(
                f"{self._table.name}: the times of {format_day(day)} run on through midnight, so "
                "that seems to be a session's date, and not each row's. Give each row its "
                "calendar date or, if it has that already, sort the rows by time."
            )

    def _zone(self, columns: Columns) -> str | None:
        if self._written_zone is not None:
            if self._options.source_tz not in (None, "UTC", self._written_zone):
                self._table.note(
                    f"{option('source_tz')} does not apply to stamps that state their zone, nor "
                    "to counts since 1970, which are in UTC"
                )
            return None if self._written_zone == ABSOLUTE else check_zone(self._written_zone)
        name, options = self._table.columns[self.time], self._options
        if options.source_tz is None and (stated := zone_in(name)):
            self._table.note(f"stamps are in {stated}, as the name of the column {name} says")
            return stated
        if options.source_tz is not None:
            return options.source_tz
        zone = columns.layout.source_tz or options.tz or "UTC"
        for column in columns.candidates("zone"):
            if others := sorted(set(self._table.sample(column)) - {zone}):
                raise InputError(
                    f"{self._table.name} has {listing(others)} in the column "
                    f"{self._table.columns[column]}, which may be the zone of its stamps or of "
                    f"its market. Give that of the stamps with {option('source_tz')}."
                )
        return zone

    def _choose(self, columns: Columns) -> Callable[[pl.Series], IntArray]:
        kind = columns.kind(self.time)
        if self._pattern is not None:
            self._is_time_of_day = not re.search(r"%[YyFDs+]", self._pattern)
            self._written_zone = ABSOLUTE if re.search(r"%[:#]*[zs+]", self._pattern) else None
            return self._by_pattern
        if kind == "number":
            return self._choose_for_numbers()
        if self._sample and all(cell.startswith(_NO_DATE) for cell in self._sample):
            self._is_time_of_day = True
            return self._without_date
        if self._sample and all(re.match(_NO_DAYS, cell) for cell in self._sample):
            self._is_time_of_day = True
            return lambda column: self._as_written(as_text(column).str.replace(_NO_DAYS, ""))
        if self._sample and all(re.fullmatch(r"[0-5]\d:\d\d[.,]\d", c) for c in self._sample):
            raise InputError(
                f"{self._table.name} has times such as {self._sample[0]}, whose hours a "
                "spreadsheet has cut off; use the original file"
            )
        self._is_time_of_day = kind == "clock"
        prefix = _DAY_ZERO if self._is_time_of_day else ""
        zones = [s.zone for s in (spelling_of(prefix + c) for c in self._sample[:5]) if s]
        self._written_zone = max(zones, key=zones.count, default=None)
        return self._as_written

    def _choose_for_numbers(self) -> Callable[[pl.Series], IntArray]:
        table, unit = self._table, self._unit
        whole, _ = split_numbers(pl.Series(self._sample), table.name)
        typical = int(np.sort(whole)[len(whole) // 2])
        if unit is None and self._are_serials(typical):
            table.note("times are a spreadsheet's day numbers")
            return from_serials
        if unit == "excel" and typical > 0:
            return from_serials
        if unit is None and re.fullmatch(r"(19|20)\d{10}(\d\d(\d{3})?)?", str(typical)):
            return self._as_written
        if self._is_epoch(typical):
            self._written_zone = ABSOLUTE
            return lambda column: from_epoch(*split_numbers(column, table.name), unit)
        self._is_time_of_day = True
        self._clock = ClockReader(table, self._sample, unit)
        return self._clock

    def _are_serials(self, typical: int) -> bool:
        """Seconds since midnight lie in the same range, so it takes more than the size."""
        named = self._origin.date
        is_named_day = named and typical == np.datetime64(named, "D").astype(int) + EXCEL_1970
        return (self._date is None and bool(is_named_day)) or are_serials(self._sample)

    def _is_epoch(self, typical: int) -> bool:
        if self._unit is None:
            return epoch_unit(typical) is not None and self._agrees_with_date(typical)
        if self._options.time_unit in (None, "excel"):
            return False
        has_date = self._date is not None or self._origin.date is not None
        return not has_date or typical * NANOSECONDS[self._unit] > 2 * DAY

    def _agrees_with_date(self, count: int) -> bool:
        """Microseconds or nanoseconds since midnight can pass for a count since 1970."""
        if count > DAY:
            return True
        year = 1970 + int(from_epoch(np.array([count]), None, None)[0]) / (365.25 * DAY)
        if self._date is None:
            named = self._origin.date
            return named is None or count < 10**10 or abs(named.year - year) < 5
        years = [re.search(r"(19|20)\d\d", cell) for cell in self._table.sample(self._date)[:3]]
        return not any(years) or any(y and abs(int(y[0]) - year) < 2 for y in years)

    def _as_written(self, column: pl.Series) -> IntArray:
        if column.dtype.is_temporal():
            return from_temporal(column)
        text = as_text(column)
        if self._is_time_of_day:
            text = _DAY_ZERO + text
            stamps = parse_stamps(text, self._written_zone, self._order)
            if len(stamps) and stamps.min() == NAT:  # Perhaps only for a leading space.
                text = _DAY_ZERO + as_text(column).str.strip_chars()
                return parse_stamps(text, self._written_zone, self._order)
            return stamps
        return parse_stamps(text, self._written_zone, self._order)

    def _without_date(self, column: pl.Series) -> IntArray:
        stamps = parse_stamps(as_text(column), None, self._order)
        return np.where(stamps == NAT, NAT, stamps % DAY)

    def _by_pattern(self, column: pl.Series) -> IntArray:
        if column.dtype.is_temporal():
            raise InputError(f"{self._table.name} has typed times; drop {option('time_format')}")
        text, pattern = as_text(column).str.strip_chars(), self._pattern or ""
        if not self._is_time_of_day:
            return parse_with_pattern(text, pattern)
        if re.fullmatch(r"(%[HMS]|%[369]f)+", pattern):  # As a number it lost its leading zeros.
            text = text.str.zfill(sum(int(n or 2) for n in re.findall(r"%(\d?)", pattern)))
        return parse_with_pattern(_DAY_ZERO + text, "%Y-%m-%d " + pattern)


def _needs_order(table: Table, column: int) -> bool:
    return any(s.needs_order for s in filter(None, map(spelling_of, table.sample(column)[:1])))


class ClockReader:
    """Times of day. Without a unit, the first batch settles it.

    A wrong choice soon meets a time that it cannot read, so none passes unnoticed.
    """

    def __init__(self, table: Table, sample: Sequence[str], unit: str | None) -> None:
        self._table, self.unit, self._is_given = table, unit, unit is not None
        if unit is None and all(re.fullmatch(r"[1-9]\d{0,2}([.,\s]\d{3})+", c) for c in sample):
            raise self._doubt(f"the time {sample[0]!r} may have decimals or thousands")

    def __call__(self, column: pl.Series) -> IntArray:
        whole, billionths = split_numbers(column, self._table.name)
        if whole.max(initial=-1) < 0:
            return np.full(len(whole), NAT)
        self.unit = self.unit or self._settle(whole[whole >= 0], billionths is not None)
        if self.unit in _PACKED[:2] and billionths is None and len(whole) > _MANY_ROWS:
            return _packed_times(self.unit).take(whole + 1, mode="clip")
        if self.unit == "excel":
            stamps = from_serials(column, origin=0)
        elif self.unit in NANOSECONDS:
            stamps = from_epoch(whole, billionths, self.unit)
        else:
            stamps = _from_packed(whole, self.unit)
            if billionths is not None:
                has_seconds = self.unit == "hhmmss"
                stamps = np.where((billionths == 0) | has_seconds, stamps + billionths, NAT)
        return np.where((stamps < 0) | (stamps > DAY), NAT, stamps)

    def check_alike(self, column: pl.Series, starts: Sequence[int]) -> None:
        """930 is a time in hhmmss too, so each file's numbers must be of the unit's own size."""
        if self._is_given:
            return
        tops = np.maximum.reduceat(split_numbers(column, self._table.name)[0], starts)
        unit_of = _packed_spelling if self.unit in _PACKED else _unit_since_midnight
        if any(unit_of(top) != self.unit for top in set(tops.tolist())):
            raise UnlikeFileError

    def _settle(self, whole: IntArray, has_fractions: bool) -> str:
        top = int(np.quantile(whole, 0.99, method="higher"))
        if top == 0 and has_fractions:
            return "excel"
        packed = _packed_spelling(top)
        per_second = 10 ** max(0, len(packed) - 6)
        if np.mean(_from_packed(whole, packed) != NAT) > 0.98:
            # A count keeps below 60 in the place of the seconds only by chance, and not for long.
            minutes = len(np.unique(whole // (100 * per_second)))
            if minutes > 3 or top > 86_400 * per_second:
                return packed
            raise self._doubt(f"the time {top} may be {packed}, or a count since midnight")
        unit = _unit_since_midnight(top)
        self._table.note(f"times are in {unit} since midnight")
        return unit

    def _doubt(self, reason: str) -> InputError:
        return InputError(
            f"{self._table.name}: {reason}. Give {option('time_format')}, such as %H%M%S, or "
            f"{option('time_unit')}."
        )


def _packed_spelling(latest: int) -> str:
    return next((p for p in _PACKED if latest < 24 * 10 ** (len(p) - 2)), _PACKED[-1])


def _unit_since_midnight(latest: int) -> str:
    return next((name for name, size in NANOSECONDS.items() if latest * size <= DAY), "ns")


@functools.cache
def _packed_times(spelling: str) -> IntArray:
    """Each number's time of day, from -1 up. Looking them up is faster than dividing."""
    times = _from_packed(np.arange(-1, 24 * 10 ** (len(spelling) - 2) + 2), spelling)
    return np.where(times > DAY, NAT, times)


def are_serials(cells: Sequence[str]) -> bool:
    """Whether numbers like 45293.3958333 are whole seconds when read as days, as few others are."""
    if not all(re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", cell) for cell in cells):
        return False
    seconds = np.array([float(cell.replace(",", ".")) for cell in cells]) * 86_400
    is_long = sum(len(cell) > 12 for cell in set(cells)) > 2
    return is_long and bool(np.abs(seconds - np.rint(seconds)).max() < 0.005)


def from_serials(column: pl.Series, origin: int = EXCEL_1970) -> IntArray:
    text = as_text(column).str.strip_chars().str.replace(",", ".")
    days = text.cast(pl.Float64, strict=False).to_numpy() - origin
    readable = np.abs(days) < 1e6
    counts = np.rint(np.where(readable, days, 0) * 86_400_000)  # Spreadsheets keep milliseconds.
    return np.where(readable, scaled(counts.astype(np.int64), 10**6), NAT)


def _from_packed(whole: IntArray, spelling: str) -> IntArray:
    """Times such as 93000 for 09:30:00."""
    in_range = (whole >= 0) & (whole < 25 * 10 ** (len(spelling) - 2))
    digits = np.where(in_range, whole, 0) * 10 ** (15 - len(spelling))
    hours, minutes, rest = digits // 10**13, digits // 10**11 % 100, digits % 10**11
    valid = in_range & (minutes < 60) & (rest < 60 * SECOND)
    return np.where(valid, (60 * hours + minutes) * 60 * SECOND + rest, NAT)


def split_numbers(column: pl.Series, name: str) -> tuple[IntArray, IntArray | None]:
    """Numbers as whole parts and billionths. Text never passes through a float."""
    if column.dtype == pl.Float32:
        raise InputError(f"{name} has its times as float32, which is too coarse to hold them")
    if column.dtype == pl.Float64:
        whole, billionths = split_floats(column.to_numpy())
        return whole, billionths if billionths.any() else None
    if not column.dtype.is_integer():
        column = as_text(column)
    if column.dtype == pl.Int64 and not column.has_nulls():
        return column.to_numpy(), None
    integers = column.cast(pl.Int64, strict=False)
    if integers.null_count() == column.null_count() or column.dtype != pl.String:
        return integers.fill_null(NAT).to_numpy(), None
    text = _without_exponents(column.str.strip_chars().str.replace(",", ".", literal=True), name)
    before, after = text.str.split_exact(".", 1).struct.unnest()
    fraction = after.fill_null("").str.pad_end(9, "0").str.slice(0, 9).cast(pl.UInt32, strict=False)
    readable = fraction.is_not_null() & (text.str.count_matches(".", literal=True) <= 1)
    whole = before.cast(pl.Int64, strict=False).fill_null(NAT).to_numpy()
    whole = np.where(readable.fill_null(False).to_numpy(), whole, NAT)
    return whole, fraction.fill_null(0).cast(pl.Int64).to_numpy()


def _without_exponents(text: pl.Series, name: str) -> pl.Series:
    rows = text.str.contains(r"^\d(\.\d+)?[eE][-+]?\d\d?$").arg_true()
    if not len(rows):
        return text
    numbers = [decimal.Decimal(cell) for cell in text.gather(rows)]
    digits = max(len(number.as_tuple().digits) for number in numbers)
    is_rounded = digits <= _DIGITS_THAT_EXCEL_KEEPS and max(numbers) > 10**9
    if is_rounded and 2 * len(rows) > len(text):
        raise InputError(
            f"{name} has times such as {text[rows[0]]}, whose digits a spreadsheet has rounded "
            "away; use the original file"
        )
    return text.clone().scatter(rows, [format(number, "f") for number in numbers])


def day_through_midnight(stamps: IntArray, asset: NDArray[np.uint32] | None) -> int | None:
    """A date on which an asset's rows go from the evening on to the morning, or back, in order."""
    steps = np.diff(stamps)
    leaps = np.flatnonzero(np.abs(steps, out=steps) > DAY // 2)
    leaps = leaps[(stamps[leaps] // DAY == stamps[leaps + 1] // DAY) & (stamps[leaps] != NAT)]
    for row in leaps[:_MOST_LEAPS_JUDGED]:
        day = int(stamps[row] // DAY)
        own = stamps if asset is None else stamps[asset == asset[row]]
        own = own[own // DAY == day]
        if len(own) >= _FEWEST_ROWS and (_wraps(own) or _wraps(own[::-1])):
            return day
    return None


def _wraps(stamps: IntArray) -> bool:
    steps = np.diff(stamps)
    return bool((steps < 0).sum() == 1 and steps.min() < -DAY // 2 and stamps[-1] <= stamps[0])
