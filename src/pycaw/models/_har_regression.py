"""The pooled regression of tomorrow on today and on the means of the last 5 and 22 days."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycaw._utils.types import FloatArray

WEEK, MONTH = 5, 22
_SPANS = np.array([[1], [WEEK], [MONTH]])
_AVERAGES = (np.arange(MONTH, 0, -1) <= _SPANS) / _SPANS  # Of the last 22 days, oldest first.
_DAMPING = 0.99


def regression_rows(values: FloatArray) -> FloatArray:
    """(4, T - 22, n): the three regressors and the target, for each day that has 22 before it."""
    sums = np.zeros((len(values), values.shape[1]))
    np.cumsum(values[:-1], axis=0, out=sums[1:])
    rows = np.empty((4, len(values) - MONTH, values.shape[1]))
    rows[0], rows[3] = values[MONTH - 1 : -1], values[MONTH:]
    for row, span in zip(rows[1:3], (WEEK, MONTH), strict=True):
        np.subtract(sums[MONTH:], sums[MONTH - span : -span], out=row)
        row *= 1 / span
    return rows


@dataclass(frozen=True, eq=False)
class Moments:
    """What least squares needs of some rows. Those of different days add up."""

    products: FloatArray
    sums: FloatArray
    n_days: int

    @classmethod
    def of(cls, rows: FloatArray) -> Moments:
        flat = rows.reshape(4, -1)
        return cls(np.array([flat @ row for row in flat]), rows.sum(axis=1), rows.shape[1])

    def plus(self, other: Moments, sign: int = 1) -> Moments:
        return Moments(
            self.products + sign * other.products,
            self.sums + sign * other.sums,
            self.n_days + sign * other.n_days,
        )

    def slopes(self, mean: FloatArray) -> FloatArray:
        """The three slopes, once each series has had its `mean` subtracted."""
        shift = self.sums @ mean
        products = self.products - shift - shift[:, None] + self.n_days * (mean @ mean)
        # Series that never move leave only rounding here; the ridge gives them zero slopes.
        ridge = 1e-12 * (self.products[0, 0] + 1e-6)
        slopes = np.linalg.solve(products[:3, :3] + ridge * np.eye(3), products[:3, 3])
        return np.asarray(slopes, dtype=np.float64)


def stabilized(slopes: FloatArray) -> tuple[FloatArray, bool]:
    """Slopes scaled down, if need be, until forecasts revert to the mean; and whether they were."""
    damped = False
    while np.abs(lags := slopes @ _AVERAGES).sum() >= 1:
        if lags.sum() < 1 and np.abs(np.roots(np.r_[1, -lags[::-1]])).max() < 1:
            break
        slopes, damped = _DAMPING * slopes, True
    return slopes, damped


def forecast_weights(slopes: FloatArray, horizon: int) -> FloatArray:
    """(horizon, 22): each forecast's weights on the last 22 days, oldest first."""
    lags = slopes @ _AVERAGES
    weights = np.eye(MONTH + horizon, MONTH)
    for step in range(horizon):
        weights[MONTH + step] = lags @ weights[step : MONTH + step]
    return weights[MONTH:]
