"""Standardised residuals, for tests on the training days and on a backtest's alike."""

import numpy as np

from pycaw._utils.types import FloatArray


def standardized(x: FloatArray, means: FloatArray) -> FloatArray:
    """R^-1 X R^-T, with R the Cholesky factor of S: independent over days under the model."""
    inverse_roots = np.linalg.inv(np.linalg.cholesky(means))
    whitened: FloatArray = inverse_roots @ x @ inverse_roots.swapaxes(1, 2)
    return whitened


def acf(values: FloatArray, lags: int) -> FloatArray:
    """At lags 1 to `lags`; zeros for a series that never changes. NaN adds nothing to the sums."""
    centred = np.nan_to_num(values - np.nanmean(values))
    products = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)])
    correlations: FloatArray = products / (centred @ centred or 1.0)
    return correlations


def ljung_box(series: FloatArray, lags: int) -> float:
    if not np.ptp(series):
        return float("nan")
    n = len(series)
    return float(n * (n + 2) * np.sum(acf(series, lags) ** 2 / (n - np.arange(1, lags + 1))))
