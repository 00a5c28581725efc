"""Vector autoregressions by least squares, and the choice of their order."""

import numpy as np

from pycaw._utils.errors import InputError, counted
from pycaw._utils.types import FloatArray

CRITERIA = ("aic", "hq", "sc", "fpe")


def most_lags(n_days: int, k: int, *, for_criteria: bool) -> int:
    """A fit needs one spare day; the criteria need k, or the residuals' covariance is singular."""
    return (n_days - 1 - (k if for_criteria else 1)) // (k + 1)


def require_lags(lags: int, n_days: int, k: int, *, for_criteria: bool) -> None:
    most = most_lags(n_days, k, for_criteria=for_criteria)
    if lags > most:
        remedy = f"at most {counted(most, 'lag')}" if most > 0 else "no lag; use fewer factors"
        raise InputError(
            f"too few days for a VAR({lags}) of {k} series: {n_days} days can carry {remedy}"
        )


def regressors(vectors: FloatArray, lags: int) -> FloatArray:
    """For each day after the first `lags`: a one, then the days before it, latest first."""
    n = len(vectors)
    earlier = [vectors[lags - lag : n - lag] for lag in range(1, lags + 1)]
    return np.column_stack([np.ones(n - lags), *earlier])


def least_squares(vectors: FloatArray, lags: int) -> FloatArray:
    """The (1 + k lags, k) weights on `regressors`."""
    design = regressors(vectors, lags)
    # Columns of 1e-8 beside the constant would otherwise pass for rounding.
    sizes = np.abs(design).max(axis=0)
    sizes[sizes == 0] = 1
    scaled = np.linalg.lstsq(design / sizes, vectors[lags:], rcond=None)[0]
    weights: FloatArray = scaled / sizes[:, None]
    return weights


def order_criteria(vectors: FloatArray, max_lags: int) -> dict[str, FloatArray]:
    """For 1 to `max_lags` lags, all on the same days. "fpe" is its logarithm, lest it underflow."""
    n, k = len(vectors) - max_lags, vectors.shape[1]
    log_dets = np.empty(max_lags)
    for lags in range(1, max_lags + 1):
        days = vectors[max_lags - lags :]
        residuals = days[lags:] - regressors(days, lags) @ least_squares(days, lags)
        log_dets[lags - 1] = np.linalg.slogdet(residuals.T @ residuals / n)[1]
    each = 1 + k * np.arange(1, max_lags + 1)
    return {
        "aic": log_dets + 2 * k * each / n,
        "hq": log_dets + 2 * np.log(np.log(n)) * k * each / n,
        "sc": log_dets + np.log(n) * k * each / n,
        "fpe": log_dets + k * np.log((n + each) / (n - each)),
    }
