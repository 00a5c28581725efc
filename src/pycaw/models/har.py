"""HAR-DRD: heterogeneous autoregressions of log variances and of correlations."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from pycaw._utils import lapack
from pycaw._utils.errors import StationarityWarning
from pycaw._utils.linalg import EIGENVALUE_FLOOR, day_runs
from pycaw._utils.native import core
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.autoregression import (
    MONTH,
    Autoregression,
    RunningRegression,
    clustered_std_errors,
    forecast_weights,
    regression_rows,
)
from pycaw.models.base import Concern, Fit, Model, require_days
from pycaw.models.drd import Gaps, RunningGaps, condition, correlations, rescale
from pycaw.models.estimates import Estimate, labelled
from pycaw.models.forecast import Sample
from pycaw.models.windows import Run, RunForecasts, closed_form_refits
from pycaw.series import CovarianceSeries, days_of
from pycaw.series.days import Days

MIN_DAYS = MONTH + 4
_PARTS = ("log variances", "correlations")
_SPANS = ("day", "week", "month")
# The correlations' standard errors take a second pass, so it reads no more assets than this.
_MOST_FOR_ERRORS = 64
_SLOW_EIGENVALUES = 50
"""From this many assets on, eigenvalues take long enough to be worth finding without the GIL."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HARDRDFit(Fit, stored_as="har-drd-fit"):
    """A fitted `HARDRD`.

    The standard errors in `estimates()` are clustered by day, and take the means as known. Beyond
    64 assets, those of the correlations come from 64 of them. Slopes that were scaled down to
    keep the fit stationary have none.

    Examples
    --------
    >>> pycaw.HARDRD().fit(pycaw.simulate.factor_caw(5, 100).series).correlation_slopes.shape
    (3,)
    """

    _log_variances: Autoregression
    _correlations: Autoregression
    _next_day_correction: FloatArray
    _long_run_correction: FloatArray
    _least_eigenvalue: float
    _gaps: Gaps
    _std_errors: FloatArray | None = None

    @property
    def variance_slopes(self) -> FloatArray:
        """The log variances' slopes on the last day, week and month."""
        return self._log_variances.slopes.copy()

    @property
    def correlation_slopes(self) -> FloatArray:
        """The correlations' slopes on the last day, week and month."""
        return self._correlations.slopes.copy()

    @property
    def n_params(self) -> int:
        """The slopes. As is usual for targeted models, sample means are not counted."""
        return _n_params(len(self._sample.assets))

    def _title(self) -> str:
        return "HARDRD"

    def _estimates(self, *, quickly: bool = False) -> list[Estimate]:
        names = (f"{part}: {span}" for part in _PARTS for span in _SPANS)
        slopes = np.r_[self.variance_slopes, self.correlation_slopes]
        errors = np.full(6, np.nan) if self._std_errors is None else self._std_errors
        return labelled(names, slopes, errors)[: self.n_params]

    def _summary(self) -> list[str]:
        return [f"{'Slopes':<14}{'day':>9}{'week':>9}{'month':>9}"] + [
            f"{name:<14}" + "".join(f"{slope:9.4f}" for slope in part.slopes)
            for name, part in zip(_PARTS, (self._log_variances, self._correlations), strict=True)
        ]

    def _concerns(self) -> list[Concern]:
        return self._gaps.concerns() + _damping_concerns(
            bool(self._log_variances.damped), bool(self._correlations.damped)
        )

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        corrections = self._next_day_correction, self._long_run_correction
        variances = _predict_variances(self._log_variances, *corrections, horizon)
        return _predict_matrices(variances, self._correlations, self._least_eigenvalue)

    def _advance(self, new: CovarianceSeries) -> Self:
        days = days_of(new)
        gaps, variances = self._gaps.fill(days.variances)
        return dataclasses.replace(
            self,
            _log_variances=self._log_variances.advance(np.log(variances)),
            _correlations=self._correlations.advance(_pairs(days[-MONTH:])),
            _gaps=gaps,
        )


@dataclass(frozen=True)
class HARDRD(Model[HARDRDFit], stored_as="har-drd"):
    """The usual benchmark for forecasts of realized covariance. It needs 26 days.

    Log variances and correlations, less their own means, are each regressed on their last day and
    on the means of their last 5 and 22 days, with slopes pooled over the assets.

    References
    ----------
    Oh and Patton (2016), "High-dimensional copula-based distributions with mixed frequency data",
    Journal of Econometrics 193(2).

    Examples
    --------
    >>> import pycaw
    >>> series = pycaw.simulate.factor_caw(5, 100).series
    >>> pycaw.HARDRD().fit(series).variance_slopes.shape
    (3,)
    """

    def _fit(self, series: CovarianceSeries) -> HARDRDFit:
        fit = self._window_fitter(series)(0, len(series))
        errors = _std_errors(series)
        # Slopes that were scaled down are no longer those of least squares.
        errors[np.repeat([fit._log_variances.damped, fit._correlations.damped], 3)] = np.nan
        return dataclasses.replace(fit, _std_errors=errors)

    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], HARDRDFit]:
        trainer: _Trainer | None = None

        def fit(first: int, stop: int) -> HARDRDFit:
            nonlocal trainer
            require_days(series[first:stop], MIN_DAYS, "HARDRD")
            if trainer is None or not trainer.can_reach(first, stop):
                trainer = _Trainer(series, first, stop)
            return trainer.fit(first, stop)

        return fit

    def _forecast_run(self, series: CovarianceSeries, run: Run) -> RunForecasts:
        first, stop = int(run.firsts[0]), run.origins[0]
        require_days(series[first:stop], MIN_DAYS, "HARDRD")
        return _Trainer(series, first, stop).forecast(run)


class _Trainer:
    """Fits windows that move forward, from running sums."""

    def __init__(self, series: CovarianceSeries, first: int, stop: int) -> None:
        self._series, self._origin, self._first, self._stop = series, first, first, stop
        days = days_of(series)
        self._n_assets = days.n_assets
        self._gaps = RunningGaps(series, first, stop)
        logs = np.log(self._gaps.first_filled)
        # Sums about a point near the mean lose nothing when the mean is taken out of them.
        self._centre = logs.mean(axis=0)
        # The logs' three regressors and then the logs, for each day from the origin on.
        rows = self._rows = np.empty((4, len(series) - first, days.n_assets))
        self._add_logs(0, logs)
        self._logs = RunningRegression(lambda a, b: rows[3, a - first : b - first], first, 1)
        self._pairs = RunningRegression(lambda a, b: _pairs(days[a:b]), first, days.n_assets)

    def can_reach(self, first: int, stop: int) -> bool:
        return self._first <= first < self._stop - MONTH and self._stop <= stop

    def fit(self, first: int, stop: int) -> HARDRDFit:
        self._extend(stop)
        self._first = first
        logs, pairs = self._logs.fit(first, stop), self._pairs.fit(first, stop)
        windows = np.array([[first, stop]], dtype=np.int64) - self._origin
        return HARDRDFit(
            _sample=Sample.of(self._series[first:stop]),
            _log_variances=dataclasses.replace(logs, mean=logs.mean + self._centre),
            _correlations=pairs,
            _next_day_correction=self._next_day_corrections(windows, logs)[0],
            _long_run_correction=self._long_run_corrections(windows, logs)[0],
            _least_eigenvalue=float(_least_eigenvalues(pairs.mean[None], self._n_assets)[0]),
            _gaps=self._gaps.of_window(first, stop),
        )

    def forecast(self, run: Run) -> RunForecasts:
        self._extend(run.origins[-1])
        logs, pairs = self._logs.through(run), self._pairs.through(run)
        windows, refit_of = np.column_stack([run.firsts, run.stops]) - self._origin, run.refit_of
        fitted = logs.at(slice(None, None, run.refit_every))
        near = far = self._next_day_corrections(windows, fitted)[refit_of]
        if run.horizon > 1:
            far = self._long_run_corrections(windows, fitted)[refit_of]
        logs = dataclasses.replace(logs, mean=logs.mean + self._centre)
        least = _least_eigenvalues(pairs.mean[:: run.refit_every], self._n_assets)[refit_of]
        variances = _predict_variances(logs, near, far, run.horizon)
        cov, repaired = _predict_matrices(variances, pairs, least)
        concerns = self._gaps.concerns(run.firsts, run.stops)
        damped = np.column_stack([logs.damped, pairs.damped])[:: run.refit_every]
        for refit in np.flatnonzero(damped.any(axis=1)):
            concerns[refit] += _damping_concerns(*damped[refit])
        return RunForecasts(
            cov, repaired, closed_form_refits(run, _n_params(self._n_assets), concerns)
        )

    def _extend(self, stop: int) -> None:
        if stop > self._stop:
            self._add_logs(self._stop - self._origin, np.log(self._gaps.fill_to(stop)))
            self._stop = stop

    def _add_logs(self, first: int, logs: FloatArray) -> None:
        stop, rows = first + len(logs), self._rows
        rows[3, first:stop] = logs - self._centre
        first = max(first, MONTH)
        rows[:, first:stop] = regression_rows(rows[3, first - MONTH : stop]).swapaxes(0, 1)

    def _next_day_corrections(self, windows: IntArray, logs: Autoregression) -> FloatArray:
        """For each window, the log of each asset's mean of exp(residual)."""
        weights = np.ones((len(windows), 4))
        weights[:, :3] = -logs.slopes
        means = core.mean_exponentials(self._rows, windows + np.array([MONTH, 0]), weights)
        corrections: FloatArray = np.log(means) - weights.sum(axis=1, keepdims=True) * logs.mean
        return corrections

    def _long_run_corrections(self, windows: IntArray, logs: Autoregression) -> FloatArray:
        """For each window, the log of each asset's mean variance less its mean log variance."""
        means = core.mean_exponentials(self._rows[3:], windows, np.ones((len(windows), 1)))
        return np.log(means) - logs.mean


def _std_errors(series: CovarianceSeries) -> FloatArray:
    """The standard errors of the log variances' three slopes, and then of the correlations'."""
    days, logs = days_of(series), np.log(Gaps.of(series)[1])
    if days.n_assets > _MOST_FOR_ERRORS:
        days = days.select(np.arange(_MOST_FOR_ERRORS) * days.n_assets // _MOST_FOR_ERRORS)
    pairs = _pairs(days)
    return np.concatenate([clustered_std_errors(logs), clustered_std_errors(pairs)])


def _n_params(n_assets: int) -> int:
    return 6 if n_assets > 1 else 3


def _damping_concerns(*damped: bool) -> list[Concern]:
    return [
        (StationarityWarning, f"the slopes of the {name} were explosive, and were scaled down")
        for name, is_damped in zip(_PARTS, damped, strict=True)
        if is_damped
    ]


def _least_eigenvalues(mean_pairs: FloatArray, n_assets: int) -> FloatArray:
    """A forecast this much nearer to singular than the mean is so by an accident of noise."""
    corr = _from_pairs(mean_pairs, n_assets)
    condition(corr)
    if n_assets < _SLOW_EIGENVALUES:
        lowest = np.linalg.eigvalsh(corr)[:, 0]
    else:
        lowest = np.array([lapack.Spectrum(matrix).values[-1] for matrix in corr])
    least: FloatArray = np.maximum(lowest / 10, EIGENVALUE_FLOOR)
    return least


def _predict_variances(
    logs: Autoregression, near: FloatArray, far: FloatArray, horizon: int
) -> FloatArray:
    """(..., horizon, d), for one fit or for arrays with a leading axis of origins."""
    weights = forecast_weights(logs.slopes, horizon)
    # The correction for taking logs grows with the variance of the forecast's error.
    growth = np.ones((*weights.shape[:-1], 1))
    growth[..., 1:, 0] += np.cumsum(weights[..., :-1, -1] ** 2, axis=-1)
    near, far = near[..., None, :], far[..., None, :]
    correction = np.clip(growth * near, near, np.maximum(near, far))
    variances: FloatArray = np.exp(logs.predict(weights) + correction)
    return variances


def _predict_matrices(
    variances: FloatArray, pairs: Autoregression, least: float | FloatArray
) -> tuple[FloatArray, BoolArray]:
    """The (..., horizon, d, d) matrices that have these variances, and which needed a repair."""
    *shape, horizon, n_assets = variances.shape
    weights = forecast_weights(pairs.slopes, horizon)
    cov = np.empty((*variances.shape, n_assets))
    for steps in day_runs(horizon, n_assets):
        cov[..., steps, :, :] = _from_pairs(pairs.predict(weights[..., steps, :]), n_assets)
    flat = cov.reshape(-1, n_assets, n_assets)
    repaired = condition(flat, np.repeat(least, horizon))
    rescale(flat, variances.reshape(-1, n_assets))
    return cov, repaired.reshape(*shape, horizon)


@functools.lru_cache(maxsize=4)
def _pair_index(n_assets: int) -> IntArray:
    return np.flatnonzero(np.tri(n_assets, k=-1, dtype=np.bool_))


def _pairs(days: Days) -> FloatArray:
    """Each day's correlations below the diagonal, as a row."""
    index = _pair_index(days.n_assets)
    pairs = np.empty((len(days), len(index)))
    for run, cov in days.blocks():
        correlations(cov).reshape(len(cov), -1).take(index, axis=1, out=pairs[run], mode="clip")
    return pairs


def _from_pairs(pairs: FloatArray, n_assets: int) -> FloatArray:
    lower = np.zeros((*pairs.shape[:-1], n_assets**2))
    lower[..., _pair_index(n_assets)] = pairs
    lower[..., :: n_assets + 1] = 0.5
    lower = lower.reshape(*pairs.shape[:-1], n_assets, n_assets)
    return lower + lower.swapaxes(-1, -2)
