"""Instants as nanoseconds since 1970, without Polars."""

import numpy as np

from pycaw._utils.types import IntArray

NAT = np.iinfo(np.int64).min
"""Stands for a stamp that could not be read."""
SECOND = 10**9
DAY = 86_400 * SECOND
EXCEL_1970 = 25_569
"""A spreadsheet's number for 1970-01-01."""

_EARLIEST, _LATEST = -25_567 * DAY, 84_006 * DAY  # The years 1900 to 2199.


def span_of(counts: IntArray, unit: int) -> tuple[int, int] | None:
    """The first and last instants, unless some count lies outside the years that can be meant."""
    first, last = int(counts.min()) * unit, int(counts.max()) * unit
    return (first, last) if first >= _EARLIEST and last <= _LATEST else None


def scaled(counts: IntArray, unit: int) -> IntArray:
    """Counts of `unit` nanoseconds, with NAT for those outside the years that can be meant."""
    if len(counts) and span_of(counts, unit) is None:
        least, most = _EARLIEST // unit, _LATEST // unit
        return np.where((counts < least) | (counts > most), NAT, counts * unit)
    return counts if unit == 1 else counts * unit
