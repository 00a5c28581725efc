"""Descriptive statistics of the matrices, and serial correlation of residuals."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.extras import pl
from pycaw._utils.types import FloatArray
from pycaw.series import CovarianceSeries, as_series, days_of


def describe(series: CovarianceSeries | ArrayLike) -> pl.DataFrame:
    """The statistics of the paper's Table 1, for every variance and covariance.

    Parameters
    ----------
    series : CovarianceSeries, (T, d, d) array or pandas frame
        An entry counts on the days on which both of its assets are present.

    Returns
    -------
    polars.DataFrame
        A row for each variance, then each covariance, named by `asset` and `other`. Skewness and
        excess kurtosis are the plain moment ratios, null for an entry that never changes. If
        assets are absent, `days` counts each entry's.

    Examples
    --------
    >>> import pycaw
    >>> pycaw.report.describe(pycaw.simulate.factor_caw(3, 50).series).shape
    (6, 8)
    """

    series = as_series(series)
    days, n_assets = days_of(series), len(series.assets)
    active = days.active.astype(np.float64)
    counts = active.T @ active
    n_days = np.where(counts > 0, counts, np.nan)
    mean, (highest, lowest) = np.zeros_like(counts), np.full((2, n_assets, n_assets), np.nan)
    for _, cov in days.blocks():
        mean += np.nansum(cov, axis=0)
        highest, lowest = (
            np.fmax(highest, np.fmax.reduce(cov)),
            np.fmin(lowest, np.fmin.reduce(cov)),
        )
    mean /= n_days
    spread = np.where(highest > lowest, highest - lowest, np.nan)
    moments = np.zeros((3, n_assets, n_assets))
    for _, cov in days.blocks():
        centred = (cov - mean) / spread
        centred[np.isnan(centred)] = 0
        squared = centred * centred
        moments += [power.sum(axis=0) for power in (squared, squared * centred, squared * squared)]
    second, third, fourth = moments / np.where(np.isnan(spread), np.nan, n_days)
    statistics = {
        "mean": mean,
        "max": highest,
        "min": lowest,
        "sd": (highest - lowest) * np.sqrt(moments[0] / np.maximum(n_days - 1, 1)),
        "skewness": third / second**1.5,
        "excess_kurtosis": fourth / second**2 - 3,
    } | ({} if days.complete else {"days": counts.astype(np.int64)})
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


def pacf(correlations: FloatArray) -> FloatArray:
    """From the autocorrelations, by the Yule-Walker equations."""
    from scipy.linalg import solve_toeplitz

    column = np.r_[1.0, correlations]
    orders = range(1, len(column))
    return np.array([solve_toeplitz(column[:k], correlations[:k])[-1] for k in orders])
