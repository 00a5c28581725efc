"""A table's stamps, from one column or two, as text, numbers or typed values."""

import functools
import re
from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pycaw._files._date_order import DateOrder
from pycaw._files._datetimes import from_temporal, parse_dates, parse_stamps, parse_with_pattern
from pycaw._files._instants import DAY, EXCEL_1970, NAT
from pycaw._files._options import option
from pycaw._files._spellings import ABSOLUTE, spelling_of
from pycaw._files._table import Batch, as_text
from pycaw._utils.errors import InputError, listing
from pycaw._utils.types import IntArray
from pycaw.trades._clock import format_day
from pycaw.trades._epochs import epoch_unit, from_epoch
from pycaw.trades._numeric_times import ClockReader, are_serials, from_serials, split_numbers
from pycaw.trades._options import NANOSECONDS, ReadOptions
from pycaw.trades._overnight import day_through_midnight
from pycaw.trades._recognition import Columns, Setting
from pycaw.trades._vocabulary import zone_in
from pycaw.trades._zones import check_zone

_DAY_ZERO = "1970-01-01 "
_NO_DATE = ("1900-01-01", "1970-01-01")  # What libraries put before a bare time of day.
_NO_DAYS = r"^0(D| days )"  # What kdb+ and pandas put before one.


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
            serials = f", or give {option('time_unit')} as excel for a spreadsheet's day numbers"
            raise columns.refusal(
                "has times of day but no dates, in a column or in its path",
                "date",
                serials if columns.kind(self.time) == "number" else "",
            )
        dated = self.time if self._date is None else self._date
        nearby = functools.partial(setting.nearby, self._table, dated) if setting.nearby else set
        self._order = DateOrder(self._table, dated, options.date_order, setting.date, nearby)
        spellings = filter(None, map(spelling_of, self._table.sample(dated)[:1]))
        if (self._date is not None or not self._pattern) and any(s.needs_order for s in spellings):
            self._order()
        self.zone = self._zone(columns)
        """The clock that `read` gives its stamps on; None when they are absolute."""
        self.columns = [self.time] if self._date is None else [self._date, self.time]

    @property
    def fault(self) -> str:
        """Says what is wrong with a stamp that cannot be read."""
        stated = "without" if self._written_zone is None else "with"
        return (
            f"cannot be read as a time {stated} a zone, as this column's are; for other spellings "
            f"there are {option('time_format')} and {option('time_unit')}"
        )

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
        return ClockReader(table, self._sample, unit)

    def _are_serials(self, typical: int) -> bool:
        """Seconds since midnight lie in the same range, so it takes more than the size."""
        named = self._setting.date
        is_named_day = named and typical == np.datetime64(named, "D").astype(int) + EXCEL_1970
        return (self._date is None and bool(is_named_day)) or are_serials(self._sample)

    def _is_epoch(self, typical: int) -> bool:
        if self._unit is None:
            return epoch_unit(typical) is not None and self._agrees_with_date(typical)
        if self._options.time_unit in (None, "excel"):
            return False
        has_date = self._date is not None or self._setting.date is not None
        return not has_date or typical * NANOSECONDS[self._unit] > 2 * DAY

    def _agrees_with_date(self, count: int) -> bool:
        """Microseconds or nanoseconds since midnight can pass for a count since 1970."""
        if count > DAY:
            return True
        year = 1970 + int(from_epoch(np.array([count]), None, None)[0]) / (365.25 * DAY)
        if self._date is None:
            named = self._setting.date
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
