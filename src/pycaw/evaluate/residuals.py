"""A backtest's standardised residuals: as ratios of variances, and as matrices."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from pycaw._utils.linalg import day_runs, is_positive_definite, symmetrize
from pycaw._utils.types import FloatArray, IntArray
from pycaw.evaluate.calibration import STANDARD_PORTFOLIOS, column_means
from pycaw.evaluate.losses import by_assets, submatrices, variance_ratios
from pycaw.models.residuals import standardized
from pycaw.series.days import Days

OF_ALL_ASSETS = (*STANDARD_PORTFOLIOS, "average asset")


def residual_labels(assets: Sequence[str]) -> dict[str, list[str]]:
    """The kind and the name of each of `residual_columns`."""
    kinds = ["portfolio"] * len(STANDARD_PORTFOLIOS) + ["average"] + ["asset"] * len(assets)
    return {"kind": kinds, "name": [*OF_ALL_ASSETS, *assets]}


def residual_columns(
    of_portfolios: Sequence[FloatArray], realized: FloatArray, forecast: FloatArray
) -> FloatArray:
    """From the standard portfolios' residuals, and the (window, asset) variances."""
    of_assets = variance_ratios(realized, forecast)
    return np.column_stack([*of_portfolios, column_means(of_assets.T), of_assets])


def period_sums(
    read: Callable[[IntArray], FloatArray], windows: IntArray, period: range
) -> FloatArray:
    """NaN carries through a sum, so an asset counts only if it is there on every day."""
    return np.asarray(sum(read(windows + ahead) for ahead in period))


def standardized_days(
    forecasts: FloatArray, targets: Days, windows: IntArray, period: range
) -> FloatArray:
    """For the forecasts of `windows`. `targets` begin on the first day of window 0."""
    found = np.full(forecasts.shape, np.nan)
    for run in day_runs(len(windows), targets.n_assets):
        x = period_sums(lambda days: targets.take(days).block(0, len(days)), windows[run], period)
        for rows, assets in by_assets(~np.isnan((forecasts[run] + x).diagonal(0, 1, 2))):
            means = submatrices(forecasts[run], rows, assets)
            good = is_positive_definite(means)
            whitened = standardized(submatrices(x, rows[good], assets), means[good])
            found[np.ix_(run.start + rows[good], assets, assets)] = symmetrize(whitened)
    return found
