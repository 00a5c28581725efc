"""Times written as numbers: counts since midnight, packed digits, and a spreadsheet's days."""

import decimal
import functools
import re
from collections.abc import Sequence

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.extras import pl
from pycaw._utils.types import IntArray
from pycaw.io.options import option
from pycaw.io.table import Table, UnlikeFileError, as_text, pieces_of
from pycaw.market.time import (
    DAY,
    EXCEL_1970,
    NANOSECONDS,
    NAT,
    SECOND,
    from_epoch,
    scaled,
    split_floats,
)

_DIGITS_THAT_EXCEL_KEEPS = 6
_PACKED = ("hhmm", "hhmmss", "hhmmssmmm", "hhmmssuuuuuu", "hhmmssnnnnnnnnn")
_MANY_ROWS = 20_000


class ClockReader:
    """Reads numbers as times of day. If no unit is given, the first batch settles it.

    A wrong guess is noticed, since it soon meets a time that it cannot read.
    """

    def __init__(self, table: Table, sample: Sequence[str], unit: str | None) -> None:
        self._table, self.unit, self._is_given = table, unit, unit is not None
        if unit is None and all(re.fullmatch(r"[1-9]\d{0,2}([.,\s]\d{3})+", c) for c in sample):
            raise self._doubt(f"the time {sample[0]!r} may have decimals or thousands")

    def __call__(self, column: pl.Series, starts: Sequence[int] = ()) -> IntArray:
        """With `starts`, the rows are of several files, which must be like the recognised one."""
        whole, billionths = split_numbers(column, self._table.name)
        tops = np.maximum.reduceat(whole, starts or [0]).tolist() if len(whole) else []
        if starts and not self._is_given:
            self._check_alike(tops)
        if max(tops, default=-1) < 0:
            return np.full(len(whole), NAT)
        self.unit = self.unit or self._settle(whole[whole >= 0], billionths is not None)
        if self.unit in _PACKED[:2] and billionths is None and len(whole) > _MANY_ROWS:
            return _packed_times(self.unit).take(whole + 1, mode="clip")
        if self.unit == "excel":
            timestamps = from_serials(column, origin=0)
        elif self.unit in NANOSECONDS:
            timestamps = from_epoch(whole, billionths, self.unit)
        else:
            timestamps = _from_packed(whole, self.unit)
            if billionths is not None:
                has_seconds = self.unit == "hhmmss"
                timestamps = np.where((billionths == 0) | has_seconds, timestamps + billionths, NAT)
        return np.where((timestamps < 0) | (timestamps > DAY), NAT, timestamps)

    def _check_alike(self, tops: Sequence[int]) -> None:
        """930 is a time in hhmmss too, so each file's numbers must be of the unit's own size."""
        unit_of = _packed_spelling if self.unit in _PACKED else _unit_since_midnight
        if any(unit_of(top) != self.unit for top in set(tops)):
            raise UnlikeFileError

    def _settle(self, whole: IntArray, has_fractions: bool) -> str:
        top = int(np.quantile(whole, 0.99, method="higher"))
        if top == 0 and has_fractions:
            return "excel"
        packed = _packed_spelling(top)
        per_second = 10 ** max(0, len(packed) - 6)
        if np.mean(_from_packed(whole, packed) != NAT) > 0.98:
            # Read as hhmmss, a count since midnight would often have 60 seconds or more.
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
    step = SECOND if spelling == "hhmmss" else 60 * SECOND
    shape = (24, *[60] * (len(spelling) // 2 - 1))
    times = np.full((24, *[100] * (len(shape) - 1)), NAT)
    times[tuple(map(slice, shape))] = np.arange(0, DAY, step).reshape(shape)
    return np.concatenate([[NAT], times.ravel(), [DAY, NAT]])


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
        return np.concatenate(pieces_of(column)), None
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
