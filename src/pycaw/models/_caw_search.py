"""The search for the best coefficients, on matrices whose mean variances are one.

The core screens many starts, because SciPy would spend far longer between the likelihood's calls
than in them. SciPy's BFGS has the last word on the best.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pycaw._utils.caw_shape import CawShape
from pycaw._utils.checks import check_memory
from pycaw._utils.errors import InputError
from pycaw._utils.linalg import is_positive_definite, symmetrize
from pycaw._utils.native import core
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import FloatArray

Start: TypeAlias = tuple[FloatArray, FloatArray | None]
"""Coefficients, and an estimate of the inverse Hessian there if there is one."""

# Largest slopes of the mean loss: to rank starts, to pin down the best, and to call it an optimum.
_SCREENED, _POLISHED, _CONVERGED = 1e-4, 1e-8, 1e-6
_MOST_STEPS = 2000
_MOST_SCIPY_STEPS = 200
# Runners-up within this loss of the best are carried to the next window, where they may win.
_NEAR_LOSS, _MOST_CARRIED = 0.01, 3
_SAME_LOSS = 1e-6
_VANISHED = 1e-3


class Optimum(NamedTuple):
    coefficients: FloatArray
    loss: float
    converged: bool
    carried: list[Start]


def default_starts(shape: CawShape, n_days: int) -> int:
    """Fewer where each start is costly: large problems have sharp optima, and few of them."""
    if shape.form == "full":
        return 8 if shape.r <= 4 else 1
    if shape.r > 12 or shape.form == "scalar":
        return 2 if shape.warm_up == 1 else 4
    return 10 if shape.warm_up == 1 and n_days > 500 else 60


def is_trapped(shape: CawShape, coefficients: FloatArray) -> bool:
    """Whether every A, or every B, is zero.

    They enter in squares, so the slope there is zero on any data, and a search never leaves.
    """
    lags, split = coefficients.tolist()[shape.intercept_size :], shape.p * shape.lag_size
    return any(max(map(abs, part)) < _VANISHED for part in (lags[:split], lags[split:]) if part)


def search(
    shape: CawShape,
    kernel: core.CawLikelihood,
    starts: Sequence[Start],
    n_threads: int,
    *,
    screen: bool = True,
) -> Optimum | None:
    """The best optimum that the starts lead to; None if every start is infeasible."""
    check_memory("the search's inverse Hessians", 16 * len(starts) * shape.n_coefficients**2)
    tolerance = _SCREENED if screen else _POLISHED
    ends = sorted(kernel.search(starts, tolerance, _MOST_STEPS, n_threads), key=lambda end: end[0])
    if not np.isfinite(ends[0][0]):
        return None
    if screen:
        ends[0] = kernel.search([ends[0][1:]], _POLISHED, _MOST_STEPS, 1)[0]
    coefficients, loss, converged = _finish(kernel, *ends[0][1:])
    distinct = [ends[0]]
    for end in ends[1:]:
        if distinct[-1][0] + _SAME_LOSS < end[0] < loss + _NEAR_LOSS:
            distinct.append(end)
    carried = [end[1:] for end in distinct[:_MOST_CARRIED]]
    return Optimum(coefficients * shape.signs(coefficients), loss, converged, carried)


def search_afresh(
    shape: CawShape,
    kernel: core.CawLikelihood,
    matrices: FloatArray,
    n_starts: int,
    seed: int,
    n_threads: int,
) -> Optimum:
    if shape.form == "full":
        starts = _around_diagonal(shape, matrices, n_starts, seed, n_threads)
    else:
        starts = _random_starts(shape, kernel, matrices, n_starts, seed)
    optimum = search(shape, kernel, [(start, None) for start in starts], n_threads)
    if optimum is None:
        raise InputError("the matrices are too close to singular for the likelihood to be finite")
    return optimum


def _finish(
    kernel: core.CawLikelihood, start: FloatArray, inverse_hessian: FloatArray | None
) -> tuple[FloatArray, float, bool]:
    from scipy import optimize

    def objective(coefficients: FloatArray) -> tuple[float, FloatArray]:
        check_cancelled()
        return kernel.loss(coefficients)

    options: Any = {"gtol": _CONVERGED, "maxiter": _MOST_SCIPY_STEPS}
    # SciPy's check of the estimate costs more than the rest, and only further steps would use it.
    if inverse_hessian is not None and np.abs(kernel.loss(start)[1]).max() > _CONVERGED:
        estimate = symmetrize(inverse_hessian)
        if is_positive_definite(estimate[None])[0]:
            options["hess_inv0"] = estimate
    with np.errstate(all="ignore"):
        result = optimize.minimize(objective, start, jac=True, method="BFGS", options=options)
    if not np.isfinite(result.fun):
        return start, kernel.loss(start)[0], False
    return result.x, float(result.fun), bool(result.success)


def _random_starts(
    shape: CawShape, kernel: core.CawLikelihood, matrices: FloatArray, n_starts: int, seed: int
) -> list[FloatArray]:
    """Stationary points whose long-run variances are the data's."""
    root = np.eye(shape.r)
    if shape.intercept == "full":
        root = np.linalg.cholesky(0.99 * matrices.mean(axis=0) + 0.01 * root)
    starts = []
    for lags in _random_lags(shape.p, shape.q, shape.lag_size, n_starts, seed):
        start = shape.join(np.sqrt(1 - (lags**2).sum(axis=0))[:, None] * root, lags)
        if shape.intercept == "target" and not np.isfinite(kernel.loss(start)[0]):
            # Equal entries make the intercept a positive multiple of the mean, which is feasible.
            start = np.repeat(np.sqrt((lags**2).mean(axis=1)), shape.lag_size)
        starts.append(start)
    return starts


@functools.lru_cache(maxsize=16)
def _random_lags(p: int, q: int, size: int, n_starts: int, seed: int) -> FloatArray:
    """(n_starts, p + q, size). The first is typical of volatility; more starts extend the list."""
    rng = np.random.default_rng(seed)
    lags = np.empty((n_starts, p + q, size))
    typical = np.r_[0.65 * _falling(p), 0.3 * _falling(q)]
    lags[0] = np.sqrt(typical)[:, None]
    for number, start in enumerate(lags[1:]):
        # By turns the series share one pattern, as they usually do, or each has its own.
        columns = 1 if number % 3 == 0 else size
        shares = rng.dirichlet(np.r_[np.full(p, 1.5), np.full(q, 1.0)], columns).T
        start[:] = np.sqrt(shares * rng.uniform(0.5, 0.99, columns))
        start *= rng.uniform(0.9, 1.0, start.shape)
        # Signs separate the local optima, mostly those of the later lags.
        chance = np.r_[_flip_chances(p), _flip_chances(q)][:, None] * (number % 3 != 0)
        start[rng.random(start.shape) < chance] *= -1
    lags.flags.writeable = False
    return lags


def _falling(count: int) -> FloatArray:
    weights: FloatArray = 1 / np.arange(1.0, count + 1) ** 2
    return weights / weights.sum() if count else weights


def _flip_chances(count: int) -> FloatArray:
    return np.where(np.arange(count) == 0, 0.1, 0.4)


def _around_diagonal(
    shape: CawShape, matrices: FloatArray, n_starts: int, seed: int, n_threads: int
) -> list[FloatArray]:
    """The diagonal optimum, so that the full form never fits worse, and random moves from it."""
    simpler = dataclasses.replace(shape, form="diagonal")
    kernel, count = simpler.kernel(matrices), default_starts(simpler, len(matrices))
    best = search_afresh(simpler, kernel, matrices, count, seed, n_threads).coefficients
    root, lags = simpler.root(best), simpler.lag_matrices(best)
    moves = np.random.default_rng(seed).normal(0, 0.1 / shape.r, (n_starts, *lags.shape))
    moves[0] = 0
    return [shape.join(root, lags + move) for move in moves]
