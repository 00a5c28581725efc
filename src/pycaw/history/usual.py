"""Each asset's usual day at each time, since hours and liquidity change over the years."""

from __future__ import annotations

import numpy as np

from pycaw._utils.native import core
from pycaw._utils.types import BoolArray, FloatArray

RECENT_DAYS = 21


class Usual:
    """Quantiles over the month up to each day, and over the month from it on.

    A day is odd only beside both, so a lasting change is no fault. Each method gives the more
    lenient of the two.
    """

    def __init__(self, known: BoolArray) -> None:
        """`known` marks the asset-days that count."""
        self._known, rows = known, np.arange(len(known))
        self._before = np.minimum(np.maximum(rows, RECENT_DAYS - 1), len(known) - 1)
        self._after = np.minimum(rows + RECENT_DAYS - 1, len(known) - 1)
        counts = known.cumsum(axis=0, dtype=np.int32)
        counts[RECENT_DAYS:] -= counts[:-RECENT_DAYS].copy()
        before, after = counts[self._before], counts[self._after]
        self.n_days = np.maximum(before, after)
        # Around a listing or a long halt, one side has too few days to tell.
        self._lacks_before, self._lacks_after = 2 * before < after, 2 * after < before

    def low(self, values: FloatArray, share: float = 0.5) -> FloatArray:
        return np.fmin(*self._sides(values, share))

    def high(self, values: FloatArray, share: float = 0.5) -> FloatArray:
        return np.fmax(*self._sides(values, share))

    def _sides(self, values: FloatArray, share: float) -> tuple[FloatArray, FloatArray]:
        with np.errstate(over="ignore"):
            numbers = np.where(self._known, values, np.nan).astype(np.float32, copy=False)
        quantiles = core.moving_quantiles(numbers, RECENT_DAYS, share)
        before, after = quantiles[self._before], quantiles[self._after]
        before[self._lacks_before] = after[self._lacks_after] = np.nan
        return before, after  # type: ignore[return-value]


def usual_size(values: FloatArray, t: int) -> tuple[float, int]:
    """The median size of the numbers before `t`, or around it if those are few; and their count."""
    before, after = values[max(0, t - RECENT_DAYS) : t], values[t + 1 : t + 1 + RECENT_DAYS]
    known = before[~np.isnan(before)]
    if 2 * len(known) < RECENT_DAYS:
        known = np.concatenate([known, after[~np.isnan(after)]])
    return (float(np.median(np.abs(known))) if len(known) else np.nan), len(known)


def across_assets(values: FloatArray) -> FloatArray:
    """Each day's median over the assets that have a number, as a column; NaN if none has."""
    n_known = (~np.isnan(values)).sum(axis=1, keepdims=True)
    medians: FloatArray = np.take_along_axis(np.sort(values, axis=1), n_known // 2, axis=1)
    return medians
