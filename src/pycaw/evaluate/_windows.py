"""One task of a backtest: one model, through one block of windows."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.linalg import is_positive_definite
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.evaluate._design import Design
from pycaw.models._base import Concern, Fit, Model
from pycaw.models._forecast import Forecast, as_days
from pycaw.series import CovarianceSeries, trusted_series


class Refit(NamedTuple):
    k: int
    n_params: int | None
    converged: bool | None
    stationary: bool | None
    mean_loglik: float | None
    concerns: list[Concern]


class Failure(NamedTuple):
    k: int
    message: str


@dataclass(frozen=True, eq=False)
class Track:
    """What one model did over a run of windows. Arrays are indexed by horizon, then window."""

    cov: FloatArray
    made: BoolArray
    definite: BoolArray
    repaired: BoolArray
    refits: list[Refit] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)

    @classmethod
    def blank(cls, horizon: int, n_windows: int, n_assets: int) -> Track:
        made, definite, repaired = np.zeros((3, horizon, n_windows), dtype=np.bool_)
        return cls(np.zeros((horizon, n_windows, n_assets, n_assets)), made, definite, repaired)

    def insert(self, position: int, part: Track) -> None:
        windows = slice(position, position + part.made.shape[1])
        self.cov[:, windows] = part.cov
        self.made[:, windows] = part.made
        self.definite[:, windows] = part.definite
        self.repaired[:, windows] = part.repaired
        self.refits.extend(part.refits)
        self.failures.extend(part.failures)


class _CannotUpdateError(InputError):
    """A fault of the model's class, which no other window would escape."""


def run_block(
    series: CovarianceSeries, design: Design, warm_start: bool, task: tuple[Any, range]
) -> Track:
    model, windows = task
    n_assets = series.cov.shape[1]
    track = Track.blank(design.horizon, len(windows), n_assets)
    walk = _OwnWalk(model, series, warm_start) if _is_own(model) else _UserWalk(model, series)
    for position, k in enumerate(windows):
        check_cancelled()
        steps = min(design.horizon, design.n_days - k)
        try:
            # After a failed fit or update there is no state to advance, so the next day refits.
            if walk.fit is None or position % design.refit_every == 0:
                walk.refit(design.first_day(k), k)
                track.refits.append(_describe(walk.fit, k))
            else:
                walk.advance(k)
            forecast = walk.fit.forecast(steps)
            track.cov[:steps, position] = _matrices_of(forecast, steps, series)
            if isinstance(forecast, Forecast):
                track.repaired[:steps, position] = forecast.repaired
            track.made[:steps, position] = True
        except (_CannotUpdateError, MemoryError):
            raise
        except Exception as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            track.failures.append(Failure(k, f"{kind}{error}"))
    for step, cov in enumerate(track.cov):
        track.definite[step] = is_positive_definite(cov)
    return track


class _OwnWalk:
    """Steps one of pycaw's models, which is trusted with the whole series."""

    def __init__(self, model: Model[Fit], series: CovarianceSeries, warm_start: bool) -> None:
        self.model, self.series, self.warm_start = model, series, warm_start
        self.fitter: Callable[[int, int], Fit] | None = None
        self.fit: Any = None

    def refit(self, first: int, stop: int) -> None:
        # A fitter that raised may be left half advanced, so it is kept only after a success.
        fitter, self.fitter, self.fit = self.fitter, None, None
        if self.warm_start:
            fitter = fitter or self.model._window_fitter(self.series)
            self.fit, self.fitter = fitter(first, stop), fitter
        else:
            self.fit = self.model._fit(self.series[first:stop])

    def advance(self, stop: int) -> None:
        fit, self.fit = self.fit, None
        self.fit = fit.update(self.series[stop - 1 : stop])


class _UserWalk:
    """Steps any other model. It gets copies, so neither a view nor its state holds later days."""

    def __init__(self, model: Any, series: CovarianceSeries) -> None:
        self.model, self.series = model, series
        self.fit: Any = None

    def refit(self, first: int, stop: int) -> None:
        self.fit = None
        try:
            model = copy.deepcopy(self.model)
        except (TypeError, copy.Error):  # It holds a lock, a connection or the like.
            model = copy.copy(self.model)
        fit = model.fit(self._copy_of_days(first, stop))
        self.fit = model if fit is None else fit

    def advance(self, stop: int) -> None:
        fit, self.fit = self.fit, None
        if not hasattr(fit, "update"):
            raise _CannotUpdateError(
                f"{type(fit).__name__} has no update method, so refit_every must be 1"
            )
        updated = fit.update(self._copy_of_days(stop - 1, stop))
        self.fit = fit if updated is None else updated

    def _copy_of_days(self, first: int, stop: int) -> CovarianceSeries:
        days = self.series[first:stop]
        dates = None if days.dates is None else days.dates.copy()
        # The meta stays behind too: its counts describe later days.
        return trusted_series(days.cov.copy(), dates, days.assets, {})


def _is_own(model: object) -> bool:
    return isinstance(model, Model) and type(model).__module__.startswith("pycaw.")


def _describe(fit: Any, k: int) -> Refit:
    n_params, converged, stationary, mean_loglik = (
        getattr(fit, name, None) for name in ("n_params", "converged", "stationary", "mean_loglik")
    )
    return Refit(
        k,
        int(n_params) if isinstance(n_params, numbers.Integral) else None,
        bool(converged) if isinstance(converged, bool | np.bool_) else None,
        bool(stationary) if isinstance(stationary, bool | np.bool_) else None,
        float(mean_loglik) if isinstance(mean_loglik, numbers.Real) else None,
        fit._concerns() if isinstance(fit, Fit) else [],
    )


def _matrices_of(forecast: Any, steps: int, series: CovarianceSeries) -> FloatArray:
    """The checked matrices of whatever a `forecast` method returned."""
    if not isinstance(forecast, CovarianceSeries):
        held = getattr(forecast, "cov", forecast)
        forecast = as_days("the forecast", forecast if callable(held) else held)
    cov: FloatArray = forecast.cov
    names = forecast.assets
    is_shuffled = names != series.assets and sorted(names) == sorted(series.assets)
    if is_shuffled and names != list(map(str, range(len(names)))):  # Those of a bare array.
        raise InputError("the forecast has the assets in another order than the series")
    if cov.shape != (expected := (steps, *series.cov.shape[1:])):
        raise InputError(f"forecast({steps}) must have the shape {expected}, not {cov.shape}")
    return cov
