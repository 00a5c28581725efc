"""Numbers as stamps: counts since 1970 in any unit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycaw._files._instants import NAT, scaled
from pycaw._utils.types import IntArray
from pycaw.trades._options import NANOSECONDS

# The years 1980 to 2099, so that no count has two possible units, nor reads as YYYYMMDDhhmm.
_FIRST, _LAST = 315_532_800 * 10**9, 4_102_444_800 * 10**9


def epoch_unit(count: float) -> str | None:
    """The unit in which this count since 1970 is a date of our time."""
    units = (name for name, size in NANOSECONDS.items() if _FIRST <= count * size < _LAST)
    return next(units, None)


def from_epoch(whole: IntArray, billionths: IntArray | None, unit: str | None) -> IntArray:
    """With no unit given, each count's size shows its own. Counts that fit none are NAT."""
    if unit is None and len(whole):
        unit = epoch_unit(int(whole.min()))
        if unit != epoch_unit(int(whole.max())) or unit is None:
            stamps = np.full(len(whole), NAT)
            for name, size in NANOSECONDS.items():
                fits = (whole >= _FIRST // size) & (whole < _LAST // size)
                stamps[fits] = from_epoch(whole, billionths, name)[fits]
            return stamps
        if billionths is None:
            return whole if unit == "ns" else whole * NANOSECONDS[unit]
    size = NANOSECONDS[unit or "ns"]
    stamps = scaled(whole, size)
    if billionths is None:
        return stamps
    return np.where(stamps == NAT, NAT, stamps + billionths // (10**9 // size))


def split_floats(values: NDArray[Any]) -> tuple[IntArray, IntArray]:
    """Whole parts and billionths, rounded to the digits that a float64 of that size holds."""
    usable = np.abs(values) < 9e18
    values = np.where(usable, values, 0.0)
    whole = np.floor(values)
    digits = np.floor(-np.log10(np.spacing(np.maximum(np.abs(values), 1.0))))
    step = 10.0 ** (9 - np.clip(digits, 0, 9))
    billionths = np.rint((values - whole) * 1e9 / step) * step
    return np.where(usable, whole.astype(np.int64), NAT), billionths.astype(np.int64)
