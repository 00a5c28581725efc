"""Standardised residuals, for tests on the training days and on a backtest's alike."""

import numpy as np

from pycaw._utils.types import FloatArray


def standardized(x: FloatArray, means: FloatArray) -> FloatArray:
    """R^-1 X R^-T, with R the Cholesky factor of S: independent over days under the model."""
    inverse_roots = np.linalg.inv(np.linalg.cholesky(means))
    whitened: FloatArray = inverse_roots @ x @ inverse_roots.swapaxes(1, 2)
    return whitened


def ljung_box(series: FloatArray, lags: int) -> float:
    n, centred = len(series), series - series.mean()
    if not centred.any():
        return float("nan")
    shifts = np.arange(1, lags + 1)
    correlations = np.array([centred[k:] @ centred[:-k] for k in shifts]) / (centred @ centred)
    return float(n * (n + 2) * np.sum(correlations**2 / (n - shifts)))
