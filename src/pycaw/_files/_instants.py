"""Instants as nanoseconds since 1970, without Polars."""

import numpy as np

from pycaw._types import IntArray

NAT = np.iinfo(np.int64).min
"""Stands for a stamp that could not be read."""
SECOND = 10**9
DAY = 86_400 * SECOND
EXCEL_1970 = 25_569
"""A spreadsheet's number for 1970-01-01."""

_EARLIEST, _LATEST = -25_567 * DAY, 84_006 * DAY  # The years 1900 to 2199.


def scaled(counts: IntArray, unit: int) -> IntArray:
    """Counts of `unit` nanoseconds, with NAT for those outside the years that can be meant."""
    least, most = _EARLIEST // unit, _LATEST // unit
    if len(counts) and (counts.min() < least or counts.max() > most):
        return np.where((counts < least) | (counts > most), NAT, counts * unit)
    return counts if unit == 1 else counts * unit
