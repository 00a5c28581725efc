"""A vector autoregression's least squares and order criteria, from sums of products."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pycaw._utils.checks import MAX_ORDER, whole_number
from pycaw._utils.errors import InputError, counted
from pycaw._utils.native import core
from pycaw._utils.types import FloatArray, IntArray
from pycaw.models.factors.decomposition import WindowFactors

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


def robust_std_errors(design: FloatArray, residuals: FloatArray) -> FloatArray:
    """White's (HC1), in the shape of the weights. NaN if the regressors are collinear."""
    (n_days, size), sizes = design.shape, np.abs(design).max(axis=0)
    if not sizes.all() or np.linalg.matrix_rank(design / sizes) < size:
        return np.full((size, residuals.shape[1]), np.nan)
    squares = np.linalg.pinv(design / sizes) ** 2 @ residuals**2
    errors: FloatArray = np.sqrt(squares * n_days / (n_days - size)) / sizes[:, None]
    return errors


class Regressions:
    """For each of some windows, the triangle R of the QR decomposition of [regressors, targets].

    `products` are those columns' sums of products, with `centres` taken from the k series first.
    Where they are too collinear for that, R comes from the window's own `vectors` instead.
    """

    def __init__(
        self, products: FloatArray, centres: FloatArray, vectors: Callable[[int], FloatArray]
    ) -> None:
        self._k, self._n_days = centres.shape[1], products[:, 0, :1].astype(np.int64)
        self._is_regular = core.positive_definite(products, _COLLINEAR)
        lags = (products.shape[1] - 1) // self._k - 1
        roots = np.zeros_like(products)
        roots[self._is_regular] = np.linalg.cholesky(products[self._is_regular]).swapaxes(1, 2)
        roots[:, 0, 1:] += roots[:, 0, :1] * np.tile(centres, lags + 1)
        for window in np.flatnonzero(~self._is_regular).tolist():
            root = np.asarray(np.linalg.qr(_with_targets(vectors(window), lags), mode="r"))
            roots[window, : len(root)] = root
        self._roots = roots

    @classmethod
    def of(cls, vectors: Callable[[int], FloatArray], count: int, lags: int) -> Regressions:
        """From each window's own (T, k) vectors."""
        centres, products = [], []
        for own in map(vectors, range(count)):
            centres.append(np.ones(len(own)) @ own / len(own))
            days = _with_targets(own - centres[-1], lags)
            products.append(days.T @ days)
        return cls(np.array(products), np.array(centres), vectors)

    @classmethod
    def of_refits(cls, factors: WindowFactors, refits: IntArray, lags: int) -> Regressions:
        windows, cov = factors.windows, factors.decomposer.days.dense
        firsts, stops = windows.firsts[refits], windows.stops[refits]

        def vectors(window: int) -> FloatArray:
            return vech(factors.matrices(*(int(own[window]) for own in (refits, firsts, stops))))

        n_days, (_, d, r) = int(stops[0] - firsts[0]), factors.bases.loadings.shape
        # With more entries than days, projecting the window anew is the quicker.
        if cov is None or (lags + 1) * d * (d + 1) // 2 > min(n_days, _MOST_RUNNING_ENTRIES):
            return cls.of(vectors, len(refits), lags)
        # The factors are linear in the matrices' entries, whose own products need no loadings.
        (i, j), (a, b), loadings = np.triu_indices(d), np.triu_indices(r), factors.bases.loadings
        left, right = loadings[refits][:, i], loadings[refits][:, j]
        maps = left[:, :, a] * right[:, :, b] + (i != j)[:, None] * right[:, :, a] * left[:, :, b]
        maps = np.ascontiguousarray(maps)
        centre = vech(np.asarray(factors.decomposer.moments.centre))
        days = _with_targets(vech(cov[firsts[0] : stops[-1]]) - centre, lags)
        known, ranges = days[: n_days - lags], np.column_stack([firsts, stops - lags]) - firsts[0]
        products = core.mapped_products(days, known.T @ known, len(known), ranges, maps)
        return cls(products, centre @ maps, vectors)

    def weights(self) -> FloatArray:
        """The (windows, 1 + k lags, k) weights on `regressors`."""
        design, targets = (
            self._roots[:, : -self._k, : -self._k],
            self._roots[:, : -self._k, -self._k :],
        )
        weights, regular = np.empty(targets.shape), self._is_regular
        weights[regular] = np.linalg.solve(design[regular], targets[regular])
        for window in np.flatnonzero(~regular):
            # Columns of 1e-8 beside the constant would otherwise pass for rounding.
            sizes = np.linalg.norm(design[window], axis=0)
            sizes[sizes == 0] = 1
            rounding = np.finfo(np.float64).eps * self._n_days[window, 0]
            scaled = np.linalg.lstsq(design[window] / sizes, targets[window], rounding)[0]
            weights[window] = scaled / sizes[:, None]
        return weights

    def criteria(self) -> dict[str, FloatArray]:
        """(windows, orders), all on the same days. "fpe" is its logarithm, lest it underflow.

        Columns come in the order of their lags, so the one triangle has every order's residuals.
        """
        k, n, targets = self._k, self._n_days, self._roots[:, :, -self._k :]
        each = np.arange(1 + k, targets.shape[1], k)
        squares = (targets[:, first:].swapaxes(1, 2) @ targets[:, first:] for first in each)
        log_dets = np.column_stack([np.linalg.slogdet(own / n[:, None])[1] for own in squares])
        return {
            "aic": log_dets + 2 * k * each / n,
            "hq": log_dets + 2 * np.log(np.log(n)) * k * each / n,
            "sc": log_dets + np.log(n) * k * each / n,
            "fpe": log_dets + k * np.log((n + each) / (n - each)),
        }


def _with_targets(vectors: FloatArray, lags: int) -> FloatArray:
    return np.hstack([regressors(vectors, lags), vectors[lags:]])


def vech(matrices: FloatArray) -> FloatArray:
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[..., rows, columns]
