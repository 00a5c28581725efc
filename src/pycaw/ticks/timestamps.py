"""A table's timestamps, from one column or two, as text, numbers or typed values."""

import functools
import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import pl
from pycaw._utils.types import IntArray
from pycaw.io.cells import ABSOLUTE, commonest_kind, spelling_of
from pycaw.io.dates import (
    DateOrder,
    from_temporal,
    joined_temporal,
    parse_dates,
    parse_timestamps,
    parse_with_pattern,
)
from pycaw.io.options import option
from pycaw.io.table import Batch, Table, as_text
from pycaw.market.time import (
    DAY,
    EXCEL_1970,
    NANOSECONDS,
    NAT,
    epoch_unit,
    format_day,
    from_epoch,
)
from pycaw.market.zones import check_zone
from pycaw.ticks.columns import Columns, Origin
from pycaw.ticks.names import hints_at_zone, zone_in
from pycaw.ticks.numeric_times import ClockReader, are_serials, from_serials, split_numbers
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.rows import Clock

UNDEFINED = str(2**64 - 1)
"""What Databento writes for a missing timestamp."""

_CELLS_JUDGED = 9
_DAY_ZERO = "1970-01-01 "
_NO_DATE = ("1900-01-01", "1970-01-01")  # What libraries put before a bare time of day.
_NO_DAYS = r"^0(D| days )"  # What kdb+ and pandas put before a duration under a day.
_INTEGER = re.compile(r"[0-9]{1,19}")
_MOST_LEAPS_JUDGED = 8
_FEWEST_ROWS = 10  # Fewer rows may seem to run through midnight by chance.


class TimestampReader:
    def __init__(self, columns: Columns, origin: Origin, options: ReadOptions) -> None:
        self._table, self._origin, self._options = columns.table, origin, options
        self.time, self._date = columns.time_and_date
        self._unit = options.time_unit or columns.layout.time_unit
        self._pattern = options.time_format
        samples = map(self._table.sample, [self.time, *columns.candidates("spare_time")])
        defined = ([cell for cell in sample if cell != UNDEFINED] for sample in samples)
        self._sample = next(filter(None, defined), self._table.sample(self.time))
        self._kind = commonest_kind(self._sample[:_CELLS_JUDGED])
        self._written_zone: str | None = None
        self._is_time_of_day = False
        self._clock: ClockReader | None = None
        self._parse = self._choose_parser()
        self._is_joined = self._pattern_spans_both()
        if not (self._is_time_of_day or self._is_joined):
            self._date = None
        elif self._date is None and origin.date is None:
            raise self._lacking_dates(columns)
        dated = self.time if self._date is None else self._date
        nearby = functools.partial(origin.nearby, self._table, dated) if origin.nearby else set
        self._order = DateOrder(self._table, dated, options.date_order, origin.date, nearby)
        is_inferred = not self._pattern or (self._date is not None and not self._is_joined)
        if is_inferred and _needs_order(self._table, dated):
            self._order()
        self._why_unknown: str | None = None
        self.zone, self.clock = self._zone(columns)
        """The zone of what `read` gives, None for absolute times; and what settled it."""
        self.columns = [self.time] if self._date is None else [self._date, self.time]
        self.integers = [i for i in self.columns if not self._pattern and self._is_integer(i)]
        """The columns that a text file may parse as it reads them."""

    @property
    def doubt(self) -> str | None:
        """A warning, if the clock cannot be known."""
        return self._why_unknown and (
            f"the zone of the timestamps cannot be known, since {self._why_unknown}; they were "
            f"taken to be in {self.zone or 'UTC'}. Give it with {option('source_tz')}"
        )

    def fault(self, batch: Batch) -> str:
        """Says what is wrong with a timestamp that cannot be read."""
        if batch[self.time].dtype.is_temporal():
            return "is no time between the years 1900 and 2199"
        if self._pattern is not None:
            return f"does not fit {option('time_format')}, {self._pattern!r}"
        stated = "without" if self._written_zone is None else "with"
        unit = f", and {option('time_unit')} the unit of numbers" if self._kind == "number" else ""
        return (
            f"cannot be read as a time {stated} a zone, as this column's are; "
            f"{option('time_format')} gives another spelling{unit}"
        )

    def traits(self, columns: Columns, origin: Origin) -> tuple[object, ...]:
        """What must be the same in a file for this reader to suit it."""
        return (
            self._is_time_of_day and self._date is None and origin.date is None,
            _needs_order(columns.table, self.columns[0]),
            [set(columns.table.sample(column)) for column in columns.candidates("zone")],
        )

    def settle(self) -> None:
        """Infers the unit from the first batch now, so that batches can be read in any order."""
        if self._clock is not None and self._clock.unit is None:
            for batch in self._table.batches([self.time], (), self.integers[-1:]):
                if self._clock(batch[self.time]).size and self._clock.unit:
                    return

    def read(self, batch: Batch, origins: Sequence[Origin]) -> tuple[IntArray, bool]:
        """The timestamps, NAT where one cannot be read; and whether they are known to be in order.

        There is an origin for each file of the batch.
        """
        is_plain = self._parse == self._as_written and not self._is_time_of_day
        if is_plain and batch[self.time].dtype.is_temporal():
            joined = joined_temporal(batch[self.time])
            return joined.times, joined.are_in_order
        return self._parsed(batch, origins), False

    def _parsed(self, batch: Batch, origins: Sequence[Origin]) -> IntArray:
        if self._is_joined:
            date, time = (as_text(batch[column]).str.strip_chars() for column in self.columns)
            return self._parse(date + " " + time)
        if self._clock is not None and origins[0] is not self._origin:
            timestamps = self._clock(batch[self.time], batch.starts)
        else:
            timestamps = self._parse(batch[self.time])
        if not self._is_time_of_day:
            return timestamps
        if self._date is not None:
            days = parse_dates(batch[self._date], self._order)
        else:
            days = np.array([origin.date for origin in origins], "datetime64[ns]").view(np.int64)
            days = days.repeat(batch.sizes) if len(days) > 1 else days
        if len(timestamps) and timestamps.min() > NAT < days.min():
            return np.add(timestamps, days, out=days if len(days) > 1 else None)
        return np.where((timestamps == NAT) | (days == NAT), NAT, timestamps + days)

    def _pattern_spans_both(self) -> bool:
        """Whether a pattern with a year is for the date and the time, with a space between."""
        if self._pattern is None or self._is_time_of_day or self._date is None:
            return False
        alone = parse_with_pattern(pl.Series(self._sample, dtype=pl.String), self._pattern)
        return bool((alone == NAT).all())

    def _lacking_dates(self, columns: Columns) -> InputError:
        """The error for times without dates. It suggests only the options that suit this table."""
        cures = ["Put the date in its path, as in 2024-01-02/ or X_2024-01-02.csv"]
        if not self._origin.path:
            cures = ["Add a column of dates"]
        if columns.layout.time_unit is None:
            cures.append(f"name the column that has the dates with {option('date_column')}")
        if self._unit is None and all(re.match(r"[3-6]\d{4}[.,]", cell) for cell in self._sample):
            cures.append(f"give {option('time_unit')} as excel for a spreadsheet's day numbers")
        return InputError(
            f"{self._table.name} has times of day but no dates, in a column or in its path. "
            f"{', or '.join(cures)}."
        )

    def _is_integer(self, column: int) -> bool:
        cells = self._table.sample(column)
        return self._table.separator is not None and all(map(_INTEGER.fullmatch, cells))

    def check_dates(self, timestamps: IntArray, asset: NDArray[np.uint32] | None) -> None:
        """Refuses a first batch in which an overnight session has one date for all its rows."""
        if self.zone is not None and (day := day_through_midnight(timestamps, asset)) is not None:
            raise InputError(
                f"{self._table.name}: the times of {format_day(day)} run on through midnight, so "
                "that seems to be a session's date, and not each row's. Give each row its "
                "calendar date or, if it has that already, sort the rows by time."
            )

    def _zone(self, columns: Columns) -> tuple[str | None, Clock]:
        layout = columns.layout
        is_unknown = layout.unknown_clock is not None and layout.source_tz is None
        if is_unknown and self._written_zone == ABSOLUTE and self._kind == "number":
            # MetaTrader counts from 1970 on the broker's clock, and not in UTC.
            given = self._options.source_tz
            self._why_unknown = None if given else layout.unknown_clock
            return given, "option" if given else "unknown"
        if self._written_zone is not None:
            if self._options.source_tz not in (None, "UTC", self._written_zone):
                self._table.note(
                    f"{option('source_tz')} does not apply to timestamps that state their zone, "
                    "nor to counts since 1970, which are in UTC"
                )
            is_absolute = self._written_zone == ABSOLUTE
            return None if is_absolute else check_zone(self._written_zone), "stated"
        options = self._options
        if options.source_tz is not None:
            return options.source_tz, "option"
        names = [self._table.columns[i] for i in (self.time, self._date) if i is not None]
        if stated := next(filter(None, map(zone_in, names)), None):
            return stated, "column"
        zone = layout.source_tz or options.tz or "UTC"
        for column in columns.candidates("zone"):
            if others := sorted(set(self._table.sample(column)) - {zone}):
                raise InputError(
                    f"{self._table.name} has {listing(others)} in the column "
                    f"{self._table.columns[column]}, which may be the zone of its timestamps or of "
                    f"its market. Give that of the timestamps with {option('source_tz')}."
                )
        if layout.source_tz:
            return zone, "layout"
        hints = (f"the name {name} hints at another" for name in names if hints_at_zone(name, zone))
        self._why_unknown = layout.unknown_clock or next(hints, None)
        return zone, "unknown" if self._why_unknown else "assumed"

    def _choose_parser(self) -> Callable[[pl.Series], IntArray]:
        if self._pattern is not None:
            self._is_time_of_day = not re.search(r"%[YyFDs+]", self._pattern)
            self._written_zone = ABSOLUTE if re.search(r"%[:#]*[zs+]", self._pattern) else None
            return self._by_pattern
        if self._kind == "number":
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
        self._is_time_of_day = self._kind == "clock"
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
        """Whether the numbers are a spreadsheet's days, and not seconds since midnight."""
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
            timestamps = parse_timestamps(text, self._written_zone, self._order)
            if len(timestamps) and timestamps.min() == NAT:  # A leading space may be the cause.
                text = _DAY_ZERO + as_text(column).str.strip_chars()
                return parse_timestamps(text, self._written_zone, self._order)
            return timestamps
        return parse_timestamps(text, self._written_zone, self._order)

    def _without_date(self, column: pl.Series) -> IntArray:
        timestamps = parse_timestamps(as_text(column), None, self._order)
        return np.where(timestamps == NAT, NAT, timestamps % DAY)

    def _by_pattern(self, column: pl.Series) -> IntArray:
        if column.dtype.is_temporal():
            raise InputError(f"{self._table.name} has typed times; drop {option('time_format')}")
        text, pattern = as_text(column).str.strip_chars(), self._pattern or ""
        if not self._is_time_of_day:
            return parse_with_pattern(text, pattern)
        # Stored as a number, it lost its leading zeros.
        if re.fullmatch(r"(%[HMS]|%[369]f)+", pattern):
            text = text.str.replace(r"^(\d{1,3})[,.\s](\d{3})$", "${1}${2}")
            text = text.str.zfill(sum(int(n or 2) for n in re.findall(r"%(\d?)", pattern)))
        return parse_with_pattern(_DAY_ZERO + text, "%Y-%m-%d " + pattern)


def any_timestamps(column: pl.Series) -> IntArray:
    """A column of absolute times, whether typed, written out or counted since 1970."""
    if column.dtype.is_temporal():
        return from_temporal(column)
    text = as_text(column)
    counts = from_epoch(text.cast(pl.Int64, strict=False).fill_null(NAT).to_numpy(), None, None)
    return counts if (counts != NAT).any() else parse_timestamps(text, ABSOLUTE, lambda: "ymd")


def _needs_order(table: Table, column: int) -> bool:
    spelling = None if column in table.zones else spelling_of(table.first(column))
    return spelling is not None and spelling.needs_order


def day_through_midnight(timestamps: IntArray, asset: NDArray[np.uint32] | None) -> int | None:
    """A date on which an asset's rows go from the evening on to the morning, or back, in order."""
    steps = np.diff(timestamps)
    leaps = np.flatnonzero(np.abs(steps, out=steps) > DAY // 2)
    leaps = leaps[
        (timestamps[leaps] // DAY == timestamps[leaps + 1] // DAY) & (timestamps[leaps] != NAT)
    ]
    for row in leaps[:_MOST_LEAPS_JUDGED]:
        day = int(timestamps[row] // DAY)
        own = timestamps if asset is None else timestamps[asset == asset[row]]
        own = own[own // DAY == day]
        if len(own) >= _FEWEST_ROWS and (_wraps(own) or _wraps(own[::-1])):
            return day
    return None


def _wraps(timestamps: IntArray) -> bool:
    steps = np.diff(timestamps)
    return bool(
        (steps < 0).sum() == 1 and steps.min() < -DAY // 2 and timestamps[-1] <= timestamps[0]
    )
