"""Fitting a CAW to r x r matrices, be they assets' or factors'."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pycaw._utils.caw_shape import CawShape, check_shape
from pycaw._utils.checks import MAX_STARTS, check_memory, whole_number
from pycaw._utils.errors import InputError
from pycaw._utils.linalg import (
    floor_eigenvalues,
    is_positive_definite,
    symmetrize,
    typical_variances,
)
from pycaw._utils.native import core
from pycaw._utils.parallel import check_cancelled, count_jobs
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.caw.process import CawProcess
from pycaw.models.storage import Stored, use_plain_integers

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
        ends[0] = kernel.search([ends[0][1:3]], _POLISHED, _MOST_STEPS, 1)[0]
    coefficients, loss, converged = _finish(kernel, *ends[0][1:3])
    distinct = [ends[0]]
    for end in ends[1:]:
        if distinct[-1][0] + _SAME_LOSS < end[0] < loss + _NEAR_LOSS:
            distinct.append(end)
    carried = [end[1:3] for end in distinct[:_MOST_CARRIED]]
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


_FEWEST_LATER_DAYS = 5


@dataclass(frozen=True, kw_only=True)
class CawOptions:
    """The settings that `CAW` and `FactorCAW` share."""

    p: int = 1
    q: int = 1
    form: str = "diagonal"
    intercept: str = "diagonal"
    n_starts: int | None = None
    seed: int = 0
    n_jobs: int | None = dataclasses.field(default=None, compare=False)

    def __post_init__(self) -> None:
        use_plain_integers(self)
        check_shape(self.p, self.q, self.form, self.intercept)
        if self.n_starts is not None:
            whole_number("n_starts", self.n_starts, 1, MAX_STARTS)
        whole_number("seed", self.seed, 0)
        count_jobs(self.n_jobs)

    def _shape(self, r: int) -> CawShape:
        return CawShape(r, self.p, self.q, self.form, self.intercept)


@dataclass(frozen=True, kw_only=True, eq=False)
class CawEstimate(Stored, stored_as="caw-estimate"):
    """Matrices and coefficients are in units that make each series' mean variance one."""

    form: str
    intercept: str
    sd: FloatArray
    matrices: FloatArray
    """The training days, repaired. Standard errors and diagnostics need them."""
    coefficients: FloatArray
    mean_loglik: float
    converged: bool
    repaired_days: int
    process: CawProcess

    @functools.cached_property
    def shape(self) -> CawShape:
        order = len(self.process.means), len(self.process.seen)
        return CawShape(len(self.sd), *order, self.form, self.intercept)

    @property
    def units(self) -> FloatArray:
        return self.sd[:, None] * self.sd

    def fitted(self) -> FloatArray:
        return self.shape.kernel(self.matrices).filter(self.coefficients, 0)

    def advance(self, cov: FloatArray) -> CawEstimate:
        days, repaired = floor_eigenvalues(cov / self.units, np.ones(len(self.sd)))
        return dataclasses.replace(
            self,
            process=self.process.advance(days),
            repaired_days=self.repaired_days + int(repaired.sum()),
        )

    def predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        """In the data's units. A targeted or vanishing intercept guarantees nothing, so check."""
        means = self.process.expect(horizon)
        if not np.abs(means).max() < 1e100:
            raise InputError(
                f"the forecast overflows within {horizon} days, because the fit is not stationary; "
                "ask for a shorter horizon"
            )
        means, repaired = floor_eigenvalues(means, np.ones(len(self.sd)))
        return means * self.units, repaired


class CawFitter:
    """Fits one sample after another, each from the optima of the last unless told to forget."""

    def __init__(self, options: CawOptions) -> None:
        self._options = options
        self._carried: list[Start] = []

    def forget(self) -> None:
        self._carried = []

    def __call__(self, cov: FloatArray) -> CawEstimate:
        options, (n_days, r, _) = self._options, cov.shape
        shape = options._shape(r)
        _require_days(shape, n_days)
        sd = np.sqrt(typical_variances(cov))
        if not sd.all():
            raise InputError(f"factor {sd.argmin() + 1} has no variance on any day; use fewer")
        matrices, repaired = floor_eigenvalues(cov / (sd[:, None] * sd), np.ones(r))
        kernel, n_threads = shape.kernel(matrices), count_jobs(options.n_jobs)
        best = search(shape, kernel, self._carried, 1, screen=False) if self._carried else None
        if best is None or not best.converged or is_trapped(shape, best.coefficients):
            n_starts = options.n_starts or default_starts(shape, n_days)
            best = search_afresh(shape, kernel, matrices, n_starts, options.seed, n_threads)
        self._carried = best.carried
        nu = kernel.best_nu(best.loss)
        return CawEstimate(
            form=shape.form,
            intercept=shape.intercept,
            sd=sd,
            matrices=matrices,
            coefficients=best.coefficients,
            mean_loglik=kernel.mean_loglik(nu, best.loss) - (r + 1) * float(np.log(sd).sum()),
            converged=best.converged,
            repaired_days=int(repaired.sum()),
            process=_final_process(shape, kernel, matrices, best.coefficients, nu),
        )


def _require_days(shape: CawShape, n_days: int) -> None:
    entries = shape.r * (shape.r + 1) // 2
    least = shape.warm_up + max(_FEWEST_LATER_DAYS, 2 + shape.n_coefficients // entries)
    if n_days < least:
        raise InputError(
            f"too few days: this CAW({shape.p},{shape.q}) needs at least {least}, and has {n_days}"
        )


def _final_process(
    shape: CawShape,
    kernel: core.CawLikelihood,
    matrices: FloatArray,
    coefficients: FloatArray,
    nu: float,
) -> CawProcess:
    lags = shape.lag_matrices(coefficients)
    if shape.intercept == "target":
        mean = matrices.mean(axis=0)
        intercept = mean - (lags @ mean @ lags.swapaxes(1, 2)).sum(axis=0)
    else:
        root = shape.root(coefficients)
        intercept = root @ root.T
    return CawProcess(
        nu=nu,
        intercept=symmetrize(intercept),
        lags=lags,
        is_diagonal=shape.form != "full",
        means=tuple(kernel.filter(coefficients, len(matrices) - shape.p)[::-1]),
        seen=tuple(matrices[: -shape.q - 1 : -1]),
    )
