"""HAR-DRD: heterogeneous autoregressions of log variances and of correlations."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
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
from pycaw.models.base import Model, Refitter, StackedRefitter, require_days
from pycaw.models.drd import condition, correlations, rescale
from pycaw.models.fit import Concern, Refit, RepairingFit
from pycaw.models.invalid_variances import InvalidVarianceFiller, ValidVariances
from pycaw.models.sums import History
from pycaw.models.windows import Forecasts, Windows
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
class HARDRDFit(RepairingFit, stored_as="har-drd-fit", stored_fields={"_gaps": "_filler"}):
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
    _filler: InvalidVarianceFiller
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
    def params(self) -> FloatArray:
        """The slopes. As is usual for targeted models, sample means are not among them."""
        slopes: FloatArray = np.r_[self.variance_slopes, self.correlation_slopes]
        return slopes[: _n_params(len(self._log_variances.mean))]

    @property
    def param_names(self) -> list[str]:
        """The names of `params`, such as "correlations: week"."""
        return [f"{part}: {span}" for part in _PARTS for span in _SPANS][: self.n_params]

    @property
    def std_errors(self) -> FloatArray:
        """The standard errors of `params`."""
        known = self._std_errors
        return super().std_errors if known is None else known[: self.n_params].copy()

    def observe(self, days: CovarianceSeries) -> Self:
        filler, variances = self._filler.fill(days_of(days))
        return dataclasses.replace(
            self,
            _log_variances=self._log_variances.advance(np.log(variances)),
            _correlations=self._correlations.advance(_pairs(days_of(days)[-MONTH:])),
            _filler=filler,
        )

    def _title(self) -> str:
        return "HARDRD"

    def _summary(self) -> list[str]:
        return [f"{'Slopes':<14}{'day':>9}{'week':>9}{'month':>9}"] + [
            f"{name:<14}" + "".join(f"{slope:9.4f}" for slope in part.slopes)
            for name, part in zip(_PARTS, (self._log_variances, self._correlations), strict=True)
        ]

    def _concerns(self) -> list[Concern]:
        return self._filler.concerns() + _damping_concerns(
            bool(self._log_variances.damped), bool(self._correlations.damped)
        )

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        return self._predict_run(slice(0, horizon))

    def _predict_in_runs(self, horizon: int) -> Iterator[FloatArray]:
        return (self._predict_run(run)[0] for run in day_runs(horizon, len(self._sample.assets)))

    def _predict_run(self, run: slice) -> tuple[FloatArray, BoolArray]:
        corrections = self._next_day_correction, self._long_run_correction
        variances = _predict_variances(self._log_variances, *corrections, run.stop)[run]
        return _predict_matrices(variances, self._correlations, self._least_eigenvalue, run.start)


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

    def train(self, series: CovarianceSeries) -> HARDRDFit:
        refitter = _HarRefitter(self, series)
        fit = refitter.train()
        if self.fixed_params is not None:
            return fit
        logs = refitter.log_variances()
        del refitter  # Frees its sums before the second pass.
        errors = _std_errors(logs, days_of(series))
        # Slopes that were scaled down are no longer those of least squares.
        errors[np.repeat([fit._log_variances.damped, fit._correlations.damped], 3)] = np.nan
        return dataclasses.replace(fit, _std_errors=errors)

    def refitter(self, series: CovarianceSeries) -> Refitter[HARDRDFit]:
        return _HarRefitter(self, series)

    def _forgets(self) -> bool:
        return True


class _HarRefitter(StackedRefitter[HARDRDFit]):
    def log_variances(self) -> FloatArray:
        return np.log(self._variances.up_to(self._n_days))

    def _start(self, n_days: int) -> None:
        require_days(n_days, MIN_DAYS, "HARDRD")
        days, fixed = days_of(self.series), [None, None]
        if self.model.fixed_params is not None:
            slopes = self.model._fixed_params(_n_params(days.n_assets))
            fixed = list(np.pad(slopes, (0, 6 - len(slopes))).reshape(2, 3))
        self._variances, self._n_days = ValidVariances(self.series, n_days), 0
        # Sums about a point near the mean lose nothing when the mean is taken out of them.
        self._centre = np.log(self._variances.up_to(n_days)).mean(axis=0)
        # For each day, the logs' three regressors and then the logs.
        rows = self._rows = np.empty((4, len(days), days.n_assets))
        self._history = History(len(days))
        self._read_logs(n_days)
        self._regressions = (
            RunningRegression(lambda a, b: rows[3, a:b], 1, fixed[0]),
            RunningRegression(lambda a, b: _pairs(days[a:b]), days.n_assets, fixed[1]),
        )

    def _advance(self, windows: Windows) -> None:
        vars(self).pop("_pairs", None)  # Frees the last chunk's days before the next are made.
        self._read_logs(windows.origins[-1])
        logs, self._pairs = (own.refit_windows(windows) for own in self._regressions)
        firsts, stops, own = windows.firsts, windows.stops, windows.refit_of
        refits = slice(None, None, windows.refit_every)
        slopes, mean = logs.slopes[refits], logs.mean[refits]
        # A forecast of the log is corrected by the log of the asset's mean of exp(residual).
        means = core.mean_exponentials(self._rows, np.column_stack([firsts + MONTH, stops]), slopes)
        self._near = (np.log(means) - (1 - slopes.sum(axis=1, keepdims=True)) * mean)[own]
        # In the long run a variance reverts to its mean, not to that of its log.
        totals = self._history.total("variances", firsts, stops)
        self._far = (np.log(totals / (stops - firsts)[:, None]) - self._centre - mean)[own]
        self._logs = dataclasses.replace(logs, mean=logs.mean + self._centre)
        self._least = _least_eigenvalues(self._pairs.mean[refits], len(self._centre))[own]
        self._first = int(firsts[-1])

    def _forecast(self, windows: Windows) -> Forecasts:
        variances = _predict_variances(self._logs, self._near, self._far, windows.horizon)
        cov, repaired = _predict_matrices(variances, self._pairs, self._least)
        concerns, n_params = self._variances.concerns(windows), _n_params(len(self._centre))
        damped = np.column_stack([self._logs.damped, self._pairs.damped])[:: windows.refit_every]
        for refit in np.flatnonzero(damped.any(axis=1)):
            concerns[refit] += _damping_concerns(*damped[refit])
        return Forecasts(cov, repaired, [Refit(n_params, own) for own in concerns])

    def _latest_fit(self) -> HARDRDFit:
        return HARDRDFit(
            _log_variances=self._logs.last(),
            _correlations=self._pairs.last(),
            _next_day_correction=self._near[-1],
            _long_run_correction=self._far[-1],
            _least_eigenvalue=float(self._least[-1]),
            _filler=self._variances.filler(self._first),
        )

    def _read_logs(self, stop: int) -> None:
        if (first := self._n_days) < stop:
            variances, rows = self._variances.up_to(stop)[first:], self._rows
            self._history.accumulate("variances", variances)
            rows[3, first:stop] = np.log(variances) - self._centre
            first, self._n_days = max(first, MONTH), stop
            rows[:, first:stop] = regression_rows(rows[3, first - MONTH : stop]).swapaxes(0, 1)


def _std_errors(logs: FloatArray, days: Days) -> FloatArray:
    """The standard errors of the log variances' three slopes, and then of the correlations'."""
    if days.n_assets > _MOST_FOR_ERRORS:
        days = days.select(np.arange(_MOST_FOR_ERRORS) * days.n_assets // _MOST_FOR_ERRORS)
    return np.concatenate([clustered_std_errors(logs), clustered_std_errors(_pairs(days))])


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
    variances: FloatArray, pairs: Autoregression, least: float | FloatArray, first: int = 0
) -> tuple[FloatArray, BoolArray]:
    """The (..., horizon, d, d) matrices that have these variances, and which needed a repair.

    They begin `first` days after the next.
    """
    *shape, horizon, n_assets = variances.shape
    weights = forecast_weights(pairs.slopes, first + horizon)[..., first:, :]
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
