"""A table's stamps, from one column or two, as text, numbers or typed values."""

import datetime
import decimal
import functools
import re
from collections.abc import Callable

import numpy as np
import polars as pl

from pycaw._errors import InputError
from pycaw._files._date_order import DateOrder
from pycaw._files._datetimes import from_temporal, parse_dates, parse_stamps, parse_with_pattern
from pycaw._files._instants import DAY, EXCEL_1970, NAT, SECOND, scaled
from pycaw._files._options import option
from pycaw._files._spellings import ABSOLUTE, spelling_of
from pycaw._files._table import Batch, as_text
from pycaw._types import IntArray
from pycaw.trades._epochs import epoch_unit, from_epoch, split_floats
from pycaw.trades._options import NANOSECONDS, ReadOptions
from pycaw.trades._recognition import Columns, Setting
from pycaw.trades._vocabulary import zone_in
from pycaw.trades._zones import check_zone

_DAY_ZERO = "1970-01-01 "
_DIGITS_THAT_EXCEL_KEEPS = 6


class StampReader:
    def __init__(self, columns: Columns, setting: Setting, options: ReadOptions) -> None:
        self._table, self._setting, self._options = columns.table, setting, options
        self.time, self._date = columns.time_and_date
        self._unit = options.time_unit or columns.layout.time_unit
        self._pattern = options.time_format
        self._sample = self._table.sample(self.time)
        self._written_zone: str | None = None
        self._is_time_of_day = False
        self._parse = self._choose(columns)
        if not self._is_time_of_day:
            self._date = None
        elif self._date is None and setting.date is None:
            raise columns.refusal(
                "has times of day but no dates, in a column or in its path",
                "date",
                f", or give {option('time_unit')} as excel if the times are a spreadsheet's "
                "day numbers" if columns.kind(self.time) == "number" else "",
            )  # fmt: skip
        dated = self.time if self._date is None else self._date
        nearby = functools.partial(setting.nearby, self._table, dated) if setting.nearby else set
        self._order = DateOrder(self._table, dated, options.date_order, setting.date, nearby)
        spellings = filter(None, map(spelling_of, self._table.sample(dated)[:1]))
        if (self._date is not None or not self._pattern) and any(s.needs_order for s in spellings):
            self._order()
        self.zone = self._zone(columns)
        """The clock that `read` gives its stamps on; None when they are absolute."""
        self.columns = [self.time] if self._date is None else [self.time, self._date]

    def read(self, batch: Batch) -> IntArray:
        """NAT where a stamp cannot be read."""
        stamps = self._parse(batch[self.time])
        if not self._is_time_of_day:
            return stamps
        if self._date is not None:
            days = parse_dates(batch[self._date], self._order)
        else:
            days = np.array([np.datetime64(self._setting.date, "ns")]).view(np.int64)
        return np.where((stamps == NAT) | (days == NAT), NAT, stamps + days)

    def _zone(self, columns: Columns) -> str | None:
        if self._written_zone is not None:
            return None if self._written_zone == ABSOLUTE else check_zone(self._written_zone)
        stated = zone_in(self._table.columns[self.time]) or columns.layout.source_tz
        return self._options.source_tz or stated or self._options.tz or "UTC"

    def _choose(self, columns: Columns) -> Callable[[pl.Series], IntArray]:
        kind = columns.kind(self.time)
        if self._pattern is not None:
            self._is_time_of_day = not re.search(r"%[YyFDs+]", self._pattern)
            self._written_zone = ABSOLUTE if re.search(r"%[:#]*[zs+]", self._pattern) else None
            return self._by_pattern
        if kind == "number":
            return self._choose_for_numbers()
        self._is_time_of_day = kind == "clock"
        prefix = _DAY_ZERO if self._is_time_of_day else ""
        zones = [s.zone for s in (spelling_of(prefix + c) for c in self._sample[:5]) if s]
        self._written_zone = max(zones, key=zones.count, default=None)
        return self._as_written

    def _choose_for_numbers(self) -> Callable[[pl.Series], IntArray]:
        whole, _ = _split(pl.Series(self._sample), self._table.name)
        typical = int(np.sort(whole)[len(whole) // 2])
        has_date = self._date is not None or self._setting.date is not None
        if self._unit == "excel" or self._is_serial_of_named_date(typical):
            self._unit, self._is_time_of_day = "excel", typical == 0
            return self._from_serial
        if self._unit is None and typical > 10**11 and _is_packed_stamp(str(typical)):
            return self._as_written
        if self._unit is None:
            # Microseconds since midnight can pass for seconds since 1970; the date tells.
            is_epoch = epoch_unit(typical) is not None and self._agrees_with_date(typical)
        else:
            is_epoch = not has_date or typical * NANOSECONDS[self._unit] > 2 * DAY
            is_epoch &= self._options.time_unit is not None
        if is_epoch:
            self._written_zone = ABSOLUTE
            return lambda column: from_epoch(*_split(column, self._table.name), self._unit)
        self._is_time_of_day = True
        return self._since_midnight

    def _is_serial_of_named_date(self, number: int) -> bool:
        named = self._setting.date
        is_open = self._unit is None and self._date is None and named is not None
        return is_open and number == np.datetime64(named, "D").astype(int) + EXCEL_1970

    def _agrees_with_date(self, count: int) -> bool:
        if self._date is None or count > DAY:
            return True
        stamp = int(from_epoch(np.array([count]), None, None)[0])
        year = datetime.date.fromordinal(719_163 + stamp // DAY).year
        years = [re.search(r"(19|20)\d\d", cell) for cell in self._table.sample(self._date)[:3]]
        return not any(years) or any(y and abs(int(y[0]) - year) <= 1 for y in years)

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

    def _by_pattern(self, column: pl.Series) -> IntArray:
        if column.dtype.is_temporal():
            raise InputError(f"{self._table.name} has typed times; drop {option('time_format')}")
        text, pattern = as_text(column).str.strip_chars(), self._pattern or ""
        if not self._is_time_of_day:
            return parse_with_pattern(text, pattern)
        if re.fullmatch(r"(%[HMS]|%[369]f)+", pattern):  # As a number it lost its leading zeros.
            text = text.str.zfill(sum(int(n or 2) for n in re.findall(r"%(\d?)", pattern)))
        return parse_with_pattern(_DAY_ZERO + text, "%Y-%m-%d " + pattern)

    def _from_serial(self, column: pl.Series) -> IntArray:
        whole, _ = _split(column, self._table.name)
        days = (
            as_text(column).str.strip_chars().str.replace(",", ".").cast(pl.Float64, strict=False)
        )
        days_since = days.fill_null(0).to_numpy() - (0 if self._is_time_of_day else EXCEL_1970)
        # A spreadsheet keeps times to the millisecond.
        counts = np.rint(np.clip(np.nan_to_num(days_since), -1e6, 1e6) * 86_400_000)
        return np.where(whole == NAT, NAT, scaled(counts.astype(np.int64), 10**6))

    def _since_midnight(self, column: pl.Series) -> IntArray:
        whole, billionths = _split(column, self._table.name)
        if self._unit is None:
            self._unit = self._settle_unit(whole[whole >= 0], billionths is not None)
        if self._unit == "excel":
            return self._from_serial(column)
        if self._unit in NANOSECONDS:
            stamps = from_epoch(whole, billionths, self._unit)
        else:
            stamps = _from_packed(whole, self._unit)
            stamps = (
                stamps if billionths is None else np.where(stamps < 0, NAT, stamps + billionths)
            )
        return np.where((stamps < 0) | (stamps > DAY), NAT, stamps)

    def _settle_unit(self, whole: IntArray, has_fractions: bool) -> str:
        """A wrong choice soon meets a time that it cannot read, so none passes unnoticed."""
        top = int(np.quantile(whole, 0.99, method="higher")) if len(whole) else 0
        counted = next((name for name, size in NANOSECONDS.items() if top * size <= DAY), "ns")
        packed = "hhmm" if top < 2400 else "hhmmss" if top < 240_000 else "hhmmssmmm"
        is_packed = np.mean(_from_packed(whole, packed) != NAT) > 0.98 if top else False
        # Counts stay below 60 in the place of the seconds only by chance, so not for long.
        minutes = len(np.unique(whole // (100_000 if packed == "hhmmssmmm" else 100)))
        is_sure = 86_400 < top < 240_000 or top > 86_400_000 or minutes > 3
        if is_packed and not is_sure and len(np.unique(whole)) < 20:
            raise InputError(
                f"{self._table.name}: the time {top} may be {packed}, or a count since midnight. "
                f"Give {option('time_format')} such as %H%M%S, or {option('time_unit')}."
            )
        unit = "excel" if top == 0 and has_fractions else packed if is_packed else counted
        if unit in NANOSECONDS:
            self._table.note(f"times are in {unit} since midnight")
        return unit


def _is_packed_stamp(digits: str) -> bool:
    return digits.startswith(("19", "20")) and len(digits) in (12, 14, 17)


def _from_packed(whole: IntArray, spelling: str) -> IntArray:
    """Times such as 93000 for 09:30:00."""
    milliseconds = whole * 10 ** (9 - len(spelling))
    hours, minutes = milliseconds // 10**7, milliseconds // 10**5 % 100
    rest = milliseconds % 10**5
    valid = (whole >= 0) & (hours <= 24) & (minutes < 60) & (rest < 60_000)
    return np.where(valid, (60 * hours + minutes) * 60 * SECOND + rest * 10**6, NAT)


def _split(column: pl.Series, name: str) -> tuple[IntArray, IntArray | None]:
    """Numbers as whole parts and billionths. Text never passes through a float."""
    if column.dtype == pl.Float32:
        raise InputError(f"{name} has its times as float32, which is too coarse to hold them")
    if column.dtype == pl.Float64:
        whole, billionths = split_floats(column.to_numpy())
        return whole, billionths if billionths.any() else None
    if not column.dtype.is_integer():
        column = as_text(column)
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
