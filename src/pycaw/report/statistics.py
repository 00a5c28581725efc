"""Descriptive statistics of the matrices, and serial correlation of residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.extras import refuse_polars_after_fork
from pycaw._utils.linalg import day_chunks
from pycaw._utils.types import FloatArray
from pycaw.series import CovarianceSeries, as_series

if TYPE_CHECKING:
    import polars as pl


def describe(series: CovarianceSeries | ArrayLike) -> pl.DataFrame:
    """A row for each variance, then each covariance, with the statistics of the paper's Table 1.

    `asset` and `other` name the entry. Skewness and excess kurtosis are the plain moment ratios,
    null for an entry that never changes.
    """
    refuse_polars_after_fork()
    import polars as pl

    series = as_series(series)
    cov, n_assets = series.cov, len(series.assets)
    mean, highest, lowest = cov.mean(axis=0), cov.max(axis=0), cov.min(axis=0)
    spread = np.where(highest > lowest, highest - lowest, np.nan)
    moments = np.zeros((3, n_assets, n_assets))
    for days in day_chunks(cov):
        centred = (cov[days] - mean) / spread
        squared = centred * centred
        moments += [power.sum(axis=0) for power in (squared, squared * centred, squared * squared)]
    second, third, fourth = moments / len(cov)
    statistics = {
        "mean": mean,
        "max": highest,
        "min": lowest,
        "sd": np.nan_to_num(spread * np.sqrt(moments[0] / max(len(cov) - 1, 1))),
        "skewness": third / second**1.5,
        "excess_kurtosis": fourth / second**2 - 3,
    }
    diagonal = np.arange(n_assets)
    rows, columns = (np.concatenate([diagonal, side]) for side in np.triu_indices(n_assets, 1))
    names = pl.Series(series.assets)
    return pl.DataFrame(
        {"asset": names.gather(rows), "other": names.gather(columns)}
        | {name: values[rows, columns] for name, values in statistics.items()},
        nan_to_null=True,
    )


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
