"""Fitting a CAW to r x r matrices, be they assets' or factors', once or window after window."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pycaw._utils.caw_shape import CawShape, Form, Initial, Intercept, checked_shape, falls_of
from pycaw._utils.checks import MAX_STARTS, one_of, whole_number
from pycaw._utils.errors import ConvergenceWarning, DataWarning, InputError, StationarityWarning
from pycaw._utils.linalg import floor_eigenvalues, is_positive_definite
from pycaw._utils.native import core
from pycaw._utils.parallel import check_cancelled, count_jobs
from pycaw._utils.stored import Stored, use_plain_integers
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.caw.first_day import sway_of_first_day
from pycaw.models.caw.optimize import (
    OPTIMIZERS,
    Optimization,
    Optimizer,
    Optimum,
    Search,
    default_starts,
    require_feasible_search,
)
from pycaw.models.caw.process import CawDays, CawProcess
from pycaw.models.fit import Concern, Refit
from pycaw.models.windows import Forecasts, Windows

# Below this cosine between a loading and its predecessor, the old optimum is no guide.
_SAME_FACTOR = 0.98
_FEWEST_LATER_DAYS = 5
_LARGEST_FORECAST = 1e100
NO_RETURNS = (
    "an asymmetric CAW needs the signs of daily returns, and these days have none; make the "
    "series from prices, or pass returns= to CovarianceSeries"
)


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
    asymmetric: bool = False
    components: Sequence[int] | None = None
    initial: Initial = "first"

    def __post_init__(self) -> None:
        use_plain_integers(self)
        shape = self._shape(0)
        object.__setattr__(self, "asymmetric", shape.asymmetric)
        object.__setattr__(self, "components", shape.components or None)
        if self.n_starts is not None:
            whole_number("n_starts", self.n_starts, 1, MAX_STARTS)
        whole_number("seed", self.seed, 0)
        count_jobs(self.n_jobs)
        one_of("optimizer", self.optimizer, OPTIMIZERS)

    def _shape(self, r: int) -> CawShape:
        family = self.initial, self.asymmetric, self.components
        return checked_shape(r, self.p, self.q, self.form, self.intercept, *family)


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
    is_fixed: bool = False
    initial: str = "first"
    sway: float = 0.0
    returns: FloatArray | None = None
    """Those of the training days, if the model is asymmetric."""

    @functools.cached_property
    def shape(self) -> CawShape:
        return dataclasses.replace(
            self.process.shape, form=self.form, intercept=self.intercept, initial=self.initial
        )

    @property
    def days(self) -> CawDays:
        return CawDays(self.matrices, self.returns)

    @property
    def units(self) -> FloatArray:
        return self.sd[:, None] * self.sd

    def fitted(self) -> FloatArray:
        return self.shape.kernel(*self.days).filter(self.coefficients, 0)

    def advance(self, days: CawDays) -> CawEstimate:
        cov, repaired = _floored(days.cov / self.units)
        return dataclasses.replace(
            self,
            process=self.process.advance(CawDays(cov, days.returns)),
            repaired_days=self.repaired_days + int(repaired.sum()),
        )

    def predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        """In the data's units. A targeted or vanishing intercept guarantees nothing, so check."""
        means = self.process.expect(horizon)
        if not np.abs(means).max() < _LARGEST_FORECAST:
            raise InputError(_overflow(horizon))
        means, repaired = _floored(means)
        return means * self.units, repaired


class _Found(NamedTuple):
    """One sample's estimate, in its own units, without the sample."""

    sd: FloatArray
    coefficients: FloatArray
    nu: float
    mean_loglik: float
    converged: bool
    repaired_days: int
    sway: float
    state: FloatArray
    """The process after the sample, as the core gives it."""


class CawFitter:
    """Fits one sample after another, each from the optima of the last.

    `fixed` checks and gives the parameters that `fix` was given, if it was.
    """

    def __init__(self, options: CawOptions, fixed: Callable[[int], FloatArray] | None) -> None:
        self._options, self._fixed, self._n_threads = options, fixed, count_jobs(options.n_jobs)
        self._optimum: Optimum | None = None
        self._shape = options._shape(0)

    def fit(self, days: CawDays) -> _Found:
        (n_days, r, _), options = days.cov.shape, self._options
        if self._shape.r != r:
            self._shape = options._shape(r)
        _require_days(shape := self._shape, n_days)
        if days.returns is not None:
            _require_falls_and_rises(shape, days.returns, is_fixed=self._fixed is not None)
        if not (self._fixed or self._optimum):
            require_feasible_search(shape, n_days, options.n_starts, options.optimizer)
        matrices, sd = core.unit_variances(days.cov)
        if 0 in (sizes := sd.tolist()):
            raise InputError(f"factor {sd.argmin() + 1} has no variance on any day; use fewer")
        if n_broken := n_days - int(np.count_nonzero(is_positive_definite(matrices))):
            matrices = _floored(matrices)[0]
        days = CawDays(matrices, days.returns)
        # Only a cold start asks whether there is memory, since a warm one has just had as much.
        kernel = (shape.unchecked_kernel if self._optimum else shape.kernel)(*days)
        sway = 0.0
        if self._fixed:
            nu, coefficients, loss = _checked(
                self._fixed(1 + shape.n_coefficients), shape, kernel, sd
            )
        else:
            search = Search(shape, kernel, options.optimizer, self._n_threads)
            best = search.onwards(self._optimum) if self._optimum else None
            if best is None:
                n_starts = options.n_starts or default_starts(shape, n_days)
                best = search.afresh(days, n_starts, options.seed)
                # Warm refits skip this, since it would cost them as much again.
                sway = sway_of_first_day(shape, days, best.coefficients)
            self._optimum, coefficients, loss = best, best.coefficients, best.ends[0].loss
            nu = kernel.best_nu(loss)
        found = _Found(
            sd,
            coefficients,
            nu,
            kernel.mean_loglik(nu, loss) - (r + 1) * sum(map(math.log, sizes)),
            self._optimum is None or self._optimum.converged,
            n_broken,
            sway,
            kernel.process(coefficients),
        )
        self._last = found, shape, kernel, days
        return found

    def estimate(self) -> CawEstimate:
        """That of the last sample."""
        found, shape, kernel, days = self._last
        result = self._optimum.result(shape, kernel) if self._optimum else None
        coefficients = result.x if result else found.coefficients
        return CawEstimate(
            form=shape.form,
            intercept=shape.intercept,
            sd=found.sd,
            matrices=days.cov,
            coefficients=coefficients,
            mean_loglik=found.mean_loglik,
            converged=found.converged,
            repaired_days=found.repaired_days,
            process=CawProcess.from_core(shape, found.nu, kernel.process(coefficients)),
            optimization=result,
            is_fixed=result is None,
            initial=shape.initial,
            sway=found.sway,
            returns=None if days.returns is None else days.returns.copy(),
        )

    def refit_windows(
        self, windows: Windows, read: Callable[[int, int, int], CawDays], cosines: FloatArray
    ) -> Forecasts:
        """Searches window by window, and then forecasts from all the origins at once.

        `read(refit, first, stop)` gives a run of a refit's days. If these are factors,
        `cosines` are between its loadings and those of the refit before.
        """
        # A factor's sign matters only to its falls, and to coefficients that mix factors.
        options = self._options
        is_signed = options.asymmetric or "full" in (options.form, options.intercept)
        is_warm = (cosines if is_signed else np.abs(cosines)).min(axis=1) > _SAME_FACTOR
        n_between, r = min(windows.refit_every, len(windows)) - 1, cosines.shape[1]
        between = np.tile(np.eye(r), (n_between, len(cosines), 1, 1))
        returns = np.zeros(between.shape[:3])
        rows, error = list[_Found](), None
        ends = zip(windows.firsts.tolist(), windows.stops.tolist(), strict=True)
        for refit, (first, stop) in enumerate(ends):
            check_cancelled()
            self._optimum = self._optimum if is_warm[refit] else None
            until = min(stop + n_between, windows.origins[-1])
            try:
                later = read(refit, stop, until) if until > stop else None
                rows.append(found := self.fit(read(refit, first, stop)))
            except InputError as raised:
                if not rows:
                    raise
                windows, error = windows[: refit * windows.refit_every], raised
                break
            if later is not None:
                place = slice(until - stop), refit
                between[place] = _floored(later.cov / np.outer(found.sd, found.sd))[0]
                returns[place] = 0 if later.returns is None else later.returns
        done = slice(len(rows))
        since = CawDays(between[:, done], returns[:, done] if options.asymmetric else None)
        return dataclasses.replace(_forecasts(self._shape, windows, rows, since), error=error)


def _forecasts(
    shape: CawShape, windows: Windows, rows: list[_Found], between: CawDays
) -> Forecasts:
    """`between` has the (days, refits, r, r) matrices that come after each refit."""
    stack, r = _Found._make(map(np.array, zip(*rows, strict=True))), shape.r
    path = [CawProcess.from_core(shape, math.nan, stack.state)]
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(len(between.cov)):
            path.append(path[-1].advance(between.run(t, t + 1)))
    latest: dict[str, Any] = {
        name: tuple(map(np.array, zip(*(getattr(each, name) for each in path), strict=True)))
        for name in ("means", "seen", "fallen")
    }
    expected = dataclasses.replace(path[0], **latest).expect(windows.horizon)
    cov = expected.swapaxes(0, 2).reshape(-1, windows.horizon, r, r)[: len(windows)]
    roots = path[0].persistence.tolist()
    n_days, size = (windows.stops - windows.firsts).tolist(), 1 + shape.n_coefficients
    refits = [
        Refit(size, fit_concerns(own, root, n), own.converged, root < 1, own.mean_loglik)
        for own, root, n in zip(rows, roots, n_days, strict=True)
    ]
    found = Forecasts(cov, np.empty(cov.shape[:2], dtype=np.bool_), refits)
    found.fail(~(np.abs(cov).max(axis=(1, 2, 3)) < _LARGEST_FORECAST), _overflow(windows.horizon))
    floored, repaired = _floored(cov.reshape(-1, r, r))
    found.repaired[:] = repaired.reshape(cov.shape[:2])
    sd = stack.sd[windows.refit_of, None]
    np.multiply(floored.reshape(cov.shape), sd[..., :, None] * sd[..., None, :], out=cov)
    return found


def fit_concerns(found: CawEstimate | _Found, persistence: float, n_days: int) -> list[Concern]:
    concerns: list[Concern] = []
    if found.sway:
        message = (
            "the fit is swayed by its first day, from which S starts: starting at the mean fits "
            f'the later days better, and moves B by {found.sway:+.2f}. Pass initial="mean"'
        )
        concerns.append((DataWarning, message))
    if not found.converged:
        advice = "try more starts, a lower order, or a simpler form"
        concerns.append((ConvergenceWarning, f"the fit did not converge; {advice}"))
    if not persistence < 1:
        message = f"the fit is not stationary (persistence {persistence:.4f})"
        concerns.append((StationarityWarning, f"{message}, so far forecasts keep growing"))
    if found.repaired_days:
        message = f"{found.repaired_days} of {n_days} days were not positive definite"
        which = "under a factor model, this counts the factors' matrices"
        concerns.append((DataWarning, f"{message}, and had their eigenvalues floored; {which}"))
    return concerns


def _floored(matrices: FloatArray) -> tuple[FloatArray, BoolArray]:
    return floor_eigenvalues(matrices, np.ones(matrices.shape[1]))


def _overflow(horizon: int) -> str:
    return (
        f"the forecast overflows within {horizon} days, because the fit is not stationary; ask for "
        "a shorter horizon"
    )


def _checked(
    params: FloatArray, shape: CawShape, kernel: core.CawLikelihood, sd: FloatArray
) -> tuple[float, FloatArray, float]:
    """nu, the coefficients in the units of the search, and their loss."""
    nu, coefficients = float(params[0]), params[1:] / shape.units(sd)
    if nu <= shape.r - 1:
        raise InputError(f"nu must be above {shape.r - 1} for {shape.r} series, not {nu:g}")
    if not math.isfinite(loss := kernel.loss(coefficients)[0]):
        raise InputError("with the given parameters, some day's S is not positive definite")
    return nu, coefficients, loss


def _require_falls_and_rises(shape: CawShape, returns: FloatArray, *, is_fixed: bool) -> None:
    """Without both, A or G would stay wherever the search had started."""
    if np.isnan(returns).all():
        raise InputError(NO_RETURNS)
    shares = falls_of(returns).mean(axis=0)
    one_way = (shares == 0) | (shares == 1)
    if not is_fixed and (one_way.all() if shape.form == "scalar" else one_way.any()):
        number = int(one_way.argmax())
        raise InputError(
            f"series {number + 1} of the CAW {'always' if shares[number] else 'never'} falls, so "
            "its asymmetry cannot be estimated; check that `returns` are log returns"
        )


def _require_days(shape: CawShape, n_days: int) -> None:
    entries = shape.r * (shape.r + 1) // 2
    least = shape.warm_up + max(_FEWEST_LATER_DAYS, 2 + shape.n_coefficients // entries)
    if n_days < least:
        raise InputError(
            f"too few days: this CAW({shape.p},{shape.q}) needs at least {least}, and has {n_days}"
        )
