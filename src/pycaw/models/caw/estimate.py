"""Fitting a CAW to r x r matrices, be they assets' or factors', once or window after window."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from pycaw._utils.caw_shape import CawShape, Form, Intercept, check_shape
from pycaw._utils.checks import MAX_STARTS, one_of, whole_number
from pycaw._utils.errors import ConvergenceWarning, InputError, StationarityWarning
from pycaw._utils.linalg import floor_eigenvalues, symmetrize, typical_variances
from pycaw._utils.native import core
from pycaw._utils.parallel import count_jobs
from pycaw._utils.stored import Stored, use_plain_integers
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.base import Concern
from pycaw.models.caw.optimize import (
    OPTIMIZERS,
    Optimization,
    Optimizer,
    Search,
    Start,
    default_starts,
    refit_in_core,
)
from pycaw.models.caw.process import CawProcess, persistence
from pycaw.models.factor_runs import require_definite
from pycaw.models.windows import Refit, UnusualWindowError

_FEWEST_LATER_DAYS = 5
_LARGEST_FORECAST = 1e100


@dataclass(frozen=True, kw_only=True)
class CawOptions:
    """The settings that `CAW` and `FactorCAW` share."""

    p: int = 1
    q: int = 1
    form: Form = "diagonal"
    intercept: Intercept = "diagonal"
    n_starts: int | None = None
    seed: int = 0
    n_jobs: int | None = dataclasses.field(default=None, compare=False)
    optimizer: Optimizer = "auto"

    def __post_init__(self) -> None:
        use_plain_integers(self)
        check_shape(self.p, self.q, self.form, self.intercept)
        if self.n_starts is not None:
            whole_number("n_starts", self.n_starts, 1, MAX_STARTS)
        whole_number("seed", self.seed, 0)
        count_jobs(self.n_jobs)
        one_of("optimizer", self.optimizer, OPTIMIZERS)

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
    optimization: Optimization | None = None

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
        if not np.abs(means).max() < _LARGEST_FORECAST:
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
        kernel = shape.kernel(matrices)
        search = Search(shape, kernel, options.optimizer, count_jobs(options.n_jobs))
        best = search.onwards(self._carried) if self._carried else None
        if best is None:
            n_starts = options.n_starts or default_starts(shape, n_days)
            best = search.afresh(matrices, n_starts, options.seed)
        self._carried, loss = best.carried, best.result.fun
        nu = kernel.best_nu(loss)
        return CawEstimate(
            form=shape.form,
            intercept=shape.intercept,
            sd=sd,
            matrices=matrices,
            coefficients=best.coefficients,
            mean_loglik=kernel.mean_loglik(nu, loss) - (r + 1) * float(np.log(sd).sum()),
            converged=best.result.success,
            repaired_days=int(repaired.sum()),
            process=_final_process(shape, kernel, matrices, best.coefficients, nu),
            optimization=best.result,
        )

    def through(
        self, cov: FloatArray, loadings: FloatArray | None, windows: IntArray, horizon: int
    ) -> tuple[FloatArray, list[Refit]]:
        """Fits the first window afresh, and leaves the warm refits after it to the core.

        A window is a row (first, stop, until): it trains on `cov[first:stop]`, or on the factors
        that its `loadings` give, and forecasts from each day in range(stop, until). Gives the
        (origins, horizon, r, r) forecasts, and the refits, whose `k` count the days of `cov`.
        """
        if self._options.optimizer == "scipy":
            raise UnusualWindowError
        parts, refits = [], list[Refit]()
        while (done := len(refits)) < len(windows):
            days, rest = cov[slice(*windows[done, :2])], None
            if loadings is not None:
                days, rest = core.project(days, loadings[done]), loadings[done:]
            require_definite(days)
            self.forget()
            fresh = self(days)
            shape = fresh.shape
            coefficients, logliks, forecasts = refit_in_core(
                shape, cov, rest, windows[done:], self._carried, horizon
            )
            require_definite(forecasts)
            if not (np.abs(forecasts) / fresh.units).max() < _LARGEST_FORECAST:
                raise UnusualWindowError
            parts.append(forecasts)
            roots = persistence(shape.lag_matrices(coefficients), shape.form != "full").tolist()
            stops, size = windows[done:, 1].tolist(), 1 + shape.n_coefficients
            for i, (root, loglik) in enumerate(zip(roots, logliks.tolist(), strict=True)):
                converged = i > 0 or fresh.converged
                concerns = fit_concerns(converged, root)
                refits.append(Refit(stops[i], size, converged, root < 1, loglik, concerns))
        return np.concatenate(parts), refits


def fit_concerns(converged: bool, persistence: float) -> list[Concern]:
    concerns: list[Concern] = []
    if not converged:
        advice = "try more starts, a lower order, or a simpler form"
        concerns.append((ConvergenceWarning, f"the fit did not converge; {advice}"))
    if not persistence < 1:
        message = f"the fit is not stationary (persistence {persistence:.4f})"
        concerns.append((StationarityWarning, f"{message}, so far forecasts keep growing"))
    return concerns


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
