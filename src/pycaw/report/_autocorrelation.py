"""Serial correlation of one series of residuals."""

import numpy as np

from pycaw._utils.types import FloatArray


def default_lags(n_days: int) -> int:
    return max(1, min(20, n_days // 4))


def acf(values: FloatArray, lags: int) -> FloatArray:
    """At lags 1 to `lags`; zeros for a series that never changes."""
    centred = values - values.mean()
    products = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)])
    correlations: FloatArray = products / (centred @ centred or 1.0)
    return correlations


def pacf(correlations: FloatArray) -> FloatArray:
    """From the autocorrelations, by the Yule-Walker equations."""
    from scipy.linalg import solve_toeplitz

    column = np.r_[1.0, correlations]
    orders = range(1, len(column))
    return np.array([solve_toeplitz(column[:k], correlations[:k])[-1] for k in orders])
