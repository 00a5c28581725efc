"""Which days a backtest trains on and forecasts, and one model's run through a block of them."""

from __future__ import annotations

import copy
import datetime
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pycaw._utils.checks import MAX_HORIZON, whole_number
from pycaw._utils.errors import InputError
from pycaw._utils.linalg import is_positive_definite
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.base import Concern, Fit, Model
from pycaw.models.forecast import Forecast, as_days
from pycaw.series import CovarianceSeries, trusted_series

Day: TypeAlias = int | str | datetime.date | np.datetime64

_BLOCK_DAYS = 64


@dataclass(frozen=True, kw_only=True)
class Design:
    """Window k, for k in range(start, stop), ends before day k and forecasts from day k on."""

    n_days: int
    start: int
    stop: int
    horizon: int
    window: int | None
    refit_every: int

    @classmethod
    def of(
        cls,
        series: CovarianceSeries,
        start: Day,
        stop: Day | None,
        horizon: int,
        window: int | None,
        refit_every: int,
    ) -> Design:
        n_days = len(series)
        design = cls(
            n_days=n_days,
            start=day_number("start", start, series),
            stop=n_days if stop is None else day_number("stop", stop, series),
            horizon=whole_number("horizon", horizon, 1, MAX_HORIZON),
            window=None if window is None else whole_number("window", window, 1),
            refit_every=whole_number("refit_every", refit_every, 1),
        )
        design._check()
        return design

    def _check(self) -> None:
        has = f"the series has {self.n_days} days"
        if self.start >= self.n_days:
            raise InputError(f"start is {self.start}, but {has}: none is left to forecast")
        if self.stop > self.n_days:
            raise InputError(f"stop is {self.stop}, but {has}")
        if self.stop <= self.start:
            raise InputError(f"stop ({self.stop}) must come after start ({self.start})")
        if self.start + self.horizon > self.n_days:
            raise InputError(
                f"horizon is {self.horizon}, but only {self.n_days - self.start} days follow start"
            )
        if self.window is not None and self.window > self.start:
            raise InputError(
                f"window is {self.window} days, but only {self.start} come before start"
            )

    @property
    def n_windows(self) -> int:
        return self.stop - self.start

    def n_targets(self, horizon: int) -> int:
        """How many windows, from the first, have their day `horizon` ahead inside the series."""
        return min(self.stop, self.n_days - horizon + 1) - self.start

    def first_day(self, k: int) -> int:
        return 0 if self.window is None else k - self.window

    def blocks(self) -> list[range]:
        """Runs of windows that each begin with a cold fit.

        They depend on neither the workers nor `stop`, so more days never move earlier forecasts.
        """
        refits = max(1, _BLOCK_DAYS // self.refit_every)
        step = refits * self.refit_every
        return [range(k, min(k + step, self.stop)) for k in range(self.start, self.stop, step)]


def day_number(name: str, day: Day, series: CovarianceSeries) -> int:
    """`day` itself, or for a date the number of days that come before it."""
    if not isinstance(day, str | datetime.date | np.datetime64):
        return whole_number(name, day, 1)
    text = str(day)[:10]
    try:
        date = np.datetime64(datetime.date.fromisoformat(text))
    except ValueError:
        raise InputError(
            f"{name} must be a number of days, or a date such as 2024-01-31; not {day!r}"
        ) from None
    if series.dates is None:
        raise InputError(f"{name} is a date, but the series has no dates; give a number of days")
    if date <= series.dates[0]:
        raise InputError(f"{name} is {date}, but the series only begins on {series.dates[0]}")
    return int(np.searchsorted(series.dates, date))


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
