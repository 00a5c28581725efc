"""The search for a CAW's coefficients: its starts, and which optimiser does what."""

from __future__ import annotations

import dataclasses
import functools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from pycaw._utils.caw_shape import CawShape
from pycaw._utils.checks import check_memory
from pycaw._utils.errors import InputError
from pycaw._utils.linalg import is_positive_definite, symmetrize
from pycaw._utils.native import core
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.stored import Stored
from pycaw._utils.types import FloatArray
from pycaw.models.caw.process import CawDays

Optimizer: TypeAlias = Literal["auto", "scipy", "native"]
OPTIMIZERS = get_args(Optimizer)

Start: TypeAlias = tuple[FloatArray, FloatArray | None]
"""Coefficients, and an estimate of the inverse Hessian there if there is one."""

# The largest absolute gradient of the mean loss at which a search stops: to rank starts, to pin
# down the best of them, and in a warm refit. The last is the largest that counts as an optimum.
_RANKED, _POLISHED, _WARM, _CONVERGED = 1e-4, 1e-8, 5e-7, 1e-6
_MOST_STEPS, _MOST_SCIPY_STEPS = 2000, 2000
# Runners-up within this loss of the best are carried to the next window, where they may win.
_NEAR_LOSS, _SAME_LOSS, _MOST_CARRIED = 0.01, 1e-6, 3
_VANISHED, _REVIVED = 1e-3, 0.03
# About half a day's arithmetic for one core.
_MOST_OPERATIONS = 1e15
_FIRST_MOVE, _ROUNDING, _SCIPY_ATTEMPTS = 0.05, 1e-12, 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Optimization(Stored, stored_as="caw-optimization"):
    """How the search for the best start ended, under the names of SciPy's `OptimizeResult`."""

    optimizer: str
    x: FloatArray
    fun: float
    jac: FloatArray
    nit: int
    nfev: int
    success: bool
    message: str

    @property
    def status(self) -> int:
        """As SciPy's BFGS has it: 0 at an optimum, 1 after too many steps, 2 for lost precision."""
        most = _MOST_SCIPY_STEPS if self.optimizer == "scipy" else _MOST_STEPS
        return 0 if self.success else 1 if self.nit >= most else 2


class _End(NamedTuple):
    loss: float
    start: Start
    largest_gradient: float
    steps: int
    evaluations: int
    stop: str | float
    """SciPy's message, or the tolerance of the core's search."""


class Optimum(NamedTuple):
    """`ends` are the best and its close runners-up, from which a later window goes on."""

    ends: list[_End]
    with_scipy: bool

    @property
    def coefficients(self) -> FloatArray:
        return self.ends[0].start[0]

    @property
    def converged(self) -> bool:
        return self.ends[0].largest_gradient <= _CONVERGED

    def result(self, shape: CawShape, kernel: core.CawLikelihood) -> Optimization:
        """With the signs that are reported."""
        best, coefficients = self.ends[0], self.coefficients * shape.signs(self.coefficients)
        loss, gradient = kernel.loss(coefficients)
        return Optimization(
            optimizer="scipy" if self.with_scipy else "native",
            x=coefficients,
            fun=loss,
            jac=gradient,
            nit=best.steps,
            nfev=best.evaluations,
            success=self.converged,
            message=_message(best),
        )


def default_starts(shape: CawShape, n_days: int) -> int:
    """Fewer where each start is costly: large problems have sharp optima, and few of them."""
    if shape.form == "full":
        return 8 if shape.r <= 4 else 1
    is_first_order = max(shape.p, shape.n_terms) == 1
    if shape.r > 12 or shape.form == "scalar":
        return 2 if is_first_order else 4
    return 10 if is_first_order and n_days > 500 else 60


def require_feasible_search(
    shape: CawShape, n_days: int, n_starts: int | None, optimizer: Optimizer
) -> None:
    """Refuses at once a search that would run out of memory, or take about a day or more."""
    n, n_starts = shape.n_coefficients, n_starts or default_starts(shape, n_days)
    # The likelihood factorises each day's S. A step of SciPy's BFGS multiplies n x n matrices.
    likelihood = n_days * shape.r**3 * (3 + 10 * shape.n_lags * (shape.form == "full"))
    n_scipy = {"scipy": n_starts, "auto": 1, "native": 0}[optimizer]
    steps = min(n, _MOST_STEPS) if "full" in (shape.form, shape.intercept) else 200
    size = f"a CAW of {shape.r:,} series with {1 + n:,} parameters"
    cure = 'use FactorCAW with a few factors, or form="scalar" and intercept="target"'
    if steps * (n_starts * (likelihood + 60 * n**2) + n_scipy * 4 * n**3) > _MOST_OPERATIONS:
        raise InputError(f"{size} would take days to fit; {cure}")
    try:
        check_memory(f"the search for {size}", 16 * n_starts * n**2)
    except InputError as error:
        raise InputError(f"{error}; {cure}") from None


def is_trapped(shape: CawShape, coefficients: FloatArray) -> bool:
    """Whether every A, or every B, is zero.

    They enter in squares, so the gradient there is zero on any data, and a search never leaves.
    """
    lags, split = coefficients.tolist()[shape.intercept_size :], shape.p * shape.lag_size
    return max(map(abs, lags[split:])) < _VANISHED or (
        split > 0 and max(map(abs, lags[:split])) < _VANISHED
    )


def _revived(shape: CawShape, coefficients: FloatArray) -> FloatArray:
    """Moves each matrix that is zero a little away, so that a search can bring it back.

    One of several components, or the response to rises, is often zero on one sample alone.
    """
    coefficients = coefficients.copy()
    lags = shape.lags(coefficients)
    unit = np.eye(shape.r).ravel() if shape.form == "full" else 1
    lags[np.abs(lags).max(axis=1) < _VANISHED] = _REVIVED * unit
    return coefficients


@dataclass(slots=True)
class Search:
    """Minimises the mean loss of `kernel`, which holds matrices of this `shape`."""

    shape: CawShape
    kernel: core.CawLikelihood
    optimizer: Optimizer
    n_threads: int

    def afresh(self, days: CawDays, n_starts: int, seed: int) -> Optimum:
        """Ranks random starts, and drives the best to its optimum."""
        if self.shape.form == "full":
            points = self._around_diagonal(days, n_starts, seed)
        else:
            points = _random_starts(self.shape, self.kernel, days.cov, n_starts, seed)
        starts: list[Start] = [(point, None) for point in points]
        ends = self._descend(starts, _RANKED, with_scipy=self.optimizer == "scipy")
        if not ends:
            raise InputError(
                "the matrices are too close to singular for the likelihood to be finite"
            )
        with_scipy = self.optimizer != "native"
        ends[0] = self._descend([ends[0].start], _POLISHED, with_scipy=with_scipy)[0]
        return _optimum(ends, with_scipy)

    def onwards(self, earlier: Optimum) -> Optimum | None:
        """Goes on from an earlier window's optima; None if that leads nowhere."""
        with_scipy, starts = self.optimizer == "scipy", [end.start for end in earlier.ends]
        if self.shape.asymmetric or self.shape.components:
            starts = [(_revived(self.shape, point), inverse) for point, inverse in starts]
        if not (ends := self._descend(starts, _WARM, with_scipy=with_scipy)):
            return None
        best = _optimum(ends, with_scipy)
        return best if best.converged and not is_trapped(self.shape, best.coefficients) else None

    def _descend(
        self, starts: Sequence[Start], tolerance: float, *, with_scipy: bool
    ) -> list[_End]:
        """Where the feasible starts lead, best first."""
        if with_scipy:
            ends = [_scipy_bfgs(self.kernel, start, tolerance) for start in starts]
        else:
            n_threads = self.n_threads if tolerance == _RANKED else 1
            found = self.kernel.search(starts, tolerance, _MOST_STEPS, n_threads)
            ends = [
                _End(loss, (x, inverse), slope, steps, count, tolerance)
                for loss, x, inverse, slope, steps, count in found
            ]
        return sorted([end for end in ends if math.isfinite(end.loss)], key=operator.itemgetter(0))

    def _around_diagonal(self, days: CawDays, n_starts: int, seed: int) -> list[FloatArray]:
        """The diagonal optimum, so that the full form never fits worse, and moves from it."""
        simpler = dataclasses.replace(self.shape, form="diagonal")
        search = dataclasses.replace(self, shape=simpler, kernel=simpler.kernel(*days))
        best = search.afresh(days, default_starts(simpler, len(days.cov)), seed).coefficients
        best = best * simpler.signs(best)
        root, lags = simpler.root(best), simpler.lag_matrices(best)
        moves = np.random.default_rng(seed).normal(0, 0.1 / simpler.r, (n_starts, *lags.shape))
        moves[0] = 0
        return [self.shape.join(root, lags + move) for move in moves]


def _optimum(ends: list[_End], with_scipy: bool) -> Optimum:
    distinct = ends[:1]
    for end in ends[1:]:
        if distinct[-1].loss + _SAME_LOSS < end.loss < ends[0].loss + _NEAR_LOSS:
            distinct.append(end)
    return Optimum(distinct[:_MOST_CARRIED], with_scipy)


def _message(end: _End) -> str:
    if isinstance(end.stop, str):
        return end.stop
    if end.largest_gradient <= end.stop:
        return f"The largest absolute gradient is at most {end.stop:g}."
    return "Too many steps." if end.steps >= _MOST_STEPS else "The line search found no lower loss."


class _SmoothLoss:
    """The loss less its value at the start, with the gradient.

    Near an optimum, losses differ by less than their rounding and a line search would give up.
    There the difference from the lowest point so far comes from the two gradients instead.
    """

    def __init__(self, kernel: core.CawLikelihood, start: FloatArray) -> None:
        self._kernel, self._point, self._value = kernel, start, 0.0
        self.loss, self.gradient = kernel.loss(start)

    def __call__(self, point: FloatArray) -> tuple[float, FloatArray]:
        check_cancelled()
        loss, gradient = self._kernel.loss(point)
        if not np.isfinite(loss):
            # Finite, and rising along the step, so that the line search steps back.
            return self._value + 1, 2 * (step := point - self._point) / (step @ step)
        change = loss - self.loss
        if abs(change) < _ROUNDING * (1 + abs(loss)):
            change = float((gradient + self.gradient) @ (point - self._point)) / 2
        value = self._value + change
        if change < 0:
            self._point, self._value, self.loss, self.gradient = point.copy(), value, loss, gradient
        return value, gradient


def _scipy_bfgs(kernel: core.CawLikelihood, start: Start, tolerance: float) -> _End:
    from scipy import optimize

    (point, inverse_hessian), steps, evaluations = start, 0, 0
    for _ in range(_SCIPY_ATTEMPTS):
        objective = _SmoothLoss(kernel, point)
        if not np.isfinite(objective.loss):
            return _End(np.inf, start, np.inf, 0, 1, "The start is infeasible.")
        estimate = None if inverse_hessian is None else symmetrize(inverse_hessian)
        if estimate is None or not is_positive_definite(estimate[None])[0]:
            # The identity could send the first step far outside the stationary region.
            length = max(float(np.linalg.norm(objective.gradient)), _FIRST_MOVE)
            estimate = _FIRST_MOVE / length * np.eye(len(point))
        options: Any = {"gtol": tolerance, "maxiter": _MOST_SCIPY_STEPS, "hess_inv0": estimate}
        with np.errstate(all="ignore"):
            result = optimize.minimize(objective, point, jac=True, method="BFGS", options=options)
        point, steps, evaluations = result.x, steps + result.nit, evaluations + result.nfev
        if result.success or steps >= _MOST_SCIPY_STEPS:
            break
        inverse_hessian = None  # A line search failed, perhaps for a poor estimate.
    loss, gradient = kernel.loss(point)
    end = point, np.asarray(result.hess_inv)
    return _End(loss, end, float(np.abs(gradient).max()), steps, evaluations, result.message)


def _random_starts(
    shape: CawShape, kernel: core.CawLikelihood, matrices: FloatArray, n_starts: int, seed: int
) -> list[FloatArray]:
    """Stationary points whose long-run variances are the data's."""
    root = np.eye(shape.r)
    if shape.intercept == "full":
        root = np.linalg.cholesky(0.99 * matrices.mean(axis=0) + 0.01 * root)
    all_lags = _random_lags(shape.p, shape.n_terms, shape.lag_size, n_starts, seed)
    roots = np.sqrt(1 - (all_lags**2).sum(axis=1))[:, :, None] * root
    if shape.asymmetric:  # Each G starts as its A, since unequal ones can make S indefinite.
        all_lags = np.concatenate([all_lags, all_lags[:, shape.p :]], axis=1)
    starts = shape.join(roots, all_lags)
    if shape.intercept == "target":
        for start, lags in zip(starts, all_lags, strict=True):
            if not np.isfinite(kernel.loss(start)[0]):
                # Equal entries make the intercept a positive multiple of the mean: feasible.
                start[:] = np.repeat(np.sqrt((lags**2).mean(axis=1)), shape.lag_size)
    return list(starts)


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
