"""A vector autoregression's least squares and order criteria, for one window or a run of them."""

import numpy as np

from pycaw._utils.checks import MAX_ORDER, whole_number
from pycaw._utils.errors import InputError, counted
from pycaw._utils.native import core
from pycaw._utils.types import FloatArray, IntArray
from pycaw.models.factor_runs import RunDecomposer
from pycaw.models.windows import UnusualWindowError

# The most entries in a day and its lags whose products are kept as running sums.
_MOST_RUNNING_ENTRIES = 600
# Normal equations lose the square of the digits that least squares does.
_COLLINEAR = 1e-7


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
    whole_number("the VAR's order", lags, 1, MAX_ORDER)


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


def robust_std_errors(design: FloatArray, residuals: FloatArray) -> FloatArray:
    """White's (HC1), in the shape of the weights. NaN if the regressors are collinear."""
    (n_days, size), sizes = design.shape, np.abs(design).max(axis=0)
    if not sizes.all() or np.linalg.matrix_rank(design / sizes) < size:
        return np.full((size, residuals.shape[1]), np.nan)
    squares = np.linalg.pinv(design / sizes) ** 2 @ residuals**2
    errors: FloatArray = np.sqrt(squares * n_days / (n_days - size)) / sizes[:, None]
    return errors


def order_criteria(vectors: FloatArray, max_lags: int) -> dict[str, FloatArray]:
    """For 1 to `max_lags` lags, all on the same days. "fpe" is its logarithm, lest it underflow."""
    n, k = len(vectors) - max_lags, vectors.shape[1]
    log_dets = np.empty(max_lags)
    for lags in range(1, max_lags + 1):
        days = vectors[max_lags - lags :]
        residuals = days[lags:] - regressors(days, lags) @ least_squares(days, lags)
        log_dets[lags - 1] = np.linalg.slogdet(residuals.T @ residuals / n)[1]
    return _criteria_of(log_dets, n, k)


def _criteria_of(log_dets: FloatArray, n: int | IntArray, k: int) -> dict[str, FloatArray]:
    """From the log determinant of each order's residual covariance, along the last axis."""
    each = 1 + k * np.arange(1, log_dets.shape[-1] + 1)
    return {
        "aic": log_dets + 2 * k * each / n,
        "hq": log_dets + 2 * np.log(np.log(n)) * k * each / n,
        "sc": log_dets + np.log(n) * k * each / n,
        "fpe": log_dets + k * np.log((n + each) / (n - each)),
    }


def products_of_windows(
    cov: FloatArray, decomposer: RunDecomposer, refits: IntArray, lags: int
) -> FloatArray:
    """Each window's sums of products of `regressors` and then targets, about the centre."""
    parts, n_days, n_assets = decomposer.of(refits), int(decomposer.stops[0]), cov.shape[1]
    firsts, stops = decomposer.firsts[refits], decomposer.stops[refits]
    size = (lags + 1) * n_assets * (n_assets + 1) // 2
    # With more entries than days, projecting the window anew is the quicker.
    if size > min(n_days, _MOST_RUNNING_ENTRIES):
        centres, products = vech(parts.project(decomposer.centre[None, None])), []
        rows, columns = np.triu_indices(parts.loadings.shape[2])
        for own, (first, stop) in enumerate(zip(firsts.tolist(), stops.tolist(), strict=True)):
            factors = core.project(cov[first:stop], parts.loadings[own])
            days = _with_targets(factors[:, rows, columns] - centres[own], lags)
            products.append(days.T @ days)
        return np.array(products)
    # The factors are linear in the matrices' entries, whose own products need no loadings.
    (i, j), (a, b) = np.triu_indices(n_assets), np.triu_indices(parts.loadings.shape[2])
    left, right = parts.loadings[:, i], parts.loadings[:, j]
    maps = left[:, :, a] * right[:, :, b] + (i != j)[:, None] * right[:, :, a] * left[:, :, b]
    days = _with_targets(vech(cov[: stops[-1]] - decomposer.centre), lags)
    known = days[: n_days - lags]
    windows = np.column_stack([firsts, stops - lags])
    return core.mapped_products(days, known.T @ known, len(known), windows, maps)


def _with_targets(vectors: FloatArray, lags: int) -> FloatArray:
    return np.hstack([regressors(vectors, lags), vectors[lags:]])


def least_squares_of_windows(
    cov: FloatArray, decomposer: RunDecomposer, refits: IntArray, lags: int
) -> FloatArray:
    products = products_of_windows(cov, decomposer, refits, lags)
    size = products.shape[1] - (products.shape[1] - 1) // (lags + 1)
    design = _require_independent(products[:, :size, :size])
    scale = np.sqrt(design.diagonal(0, 1, 2))[:, :, None]
    scaled = np.linalg.solve(
        design / scale / scale.swapaxes(1, 2), products[:, :size, size:] / scale
    )
    weights: FloatArray = scaled / scale
    return weights


def criteria_of_windows(products: FloatArray, k: int) -> dict[str, FloatArray]:
    """Columns come in order of their lags, so one factorisation has every order's residuals."""
    targets = np.linalg.cholesky(_require_independent(products))[:, -k:]
    n = products[:, 0, :1].astype(np.int64)
    rests = (targets[:, :, first:] for first in range(1 + k, products.shape[1], k))
    log_dets = [np.linalg.slogdet(rest @ rest.swapaxes(1, 2) / n[:, None])[1] for rest in rests]
    return _criteria_of(np.column_stack(log_dets), n, k)


def _require_independent(products: FloatArray) -> FloatArray:
    if not core.positive_definite(products, _COLLINEAR).all():
        raise UnusualWindowError
    return products


def vech(matrices: FloatArray) -> FloatArray:
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[..., rows, columns]
