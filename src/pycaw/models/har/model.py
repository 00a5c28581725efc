"""HAR-DRD: heterogeneous autoregressions of log variances and of correlations."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from pycaw._utils import lapack
from pycaw._utils.checks import true_or_false
from pycaw._utils.errors import StationarityWarning
from pycaw._utils.linalg import EIGENVALUE_FLOOR, day_runs
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.base import Model, Refitter, StackedRefitter, require_days
from pycaw.models.drd import condition, correlations, from_pairs, pair_index, rescale
from pycaw.models.fit import Concern, Refit, RepairingFit
from pycaw.models.har.autoregression import (
    MONTH,
    Autoregression,
    RunningRegression,
    clustered_std_errors,
)
from pycaw.models.har.levels import Levels
from pycaw.models.har.log_variances import VarianceModel, VarianceRegression
from pycaw.models.har.neighbors import Neighbors
from pycaw.models.har.quarticity import lacks_returns, measurement_errors
from pycaw.models.invalid_variances import InvalidVarianceFiller, ValidVariances
from pycaw.models.windows import Forecasts, Windows
from pycaw.series import CovarianceSeries, days_of
from pycaw.series.days import Days

MIN_DAYS = MONTH + 4
_PARTS = ("log variances", "correlations")
_OPTIONS = ("neighbors", "quarticity")
_SPANS = ["day", "week", "month"]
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
    _levels: Levels | None = None
    _common_share: float = 0.0
    _mean_error: FloatArray | None = None
    _last_error: FloatArray | None = None

    @property
    def variance_slopes(self) -> FloatArray:
        """The log variances' slopes on their own last day, week and month."""
        return self._log_variances.slopes[:3].copy()

    @property
    def correlation_slopes(self) -> FloatArray:
        """The correlations' slopes on their own last day, week and month."""
        return self._correlations.slopes[:3].copy()

    @property
    def params(self) -> FloatArray:
        """The slopes. As is usual for targeted models, sample means are not among them."""
        slopes: FloatArray = np.r_[self._log_variances.slopes, self._correlations.slopes]
        return slopes[: len(self.param_names)]

    @property
    def param_names(self) -> list[str]:
        """The names of `params`, such as "correlations: week"."""
        each = zip(_PARTS, self._model()._terms(len(self._log_variances.mean)), strict=True)
        return [f"{part}: {term}" for part, terms in each for term in terms]

    @property
    def std_errors(self) -> FloatArray:
        """The standard errors of `params`."""
        known = self._std_errors
        return super().std_errors if known is None else known[: self.n_params].copy()

    def observe(self, days: CovarianceSeries) -> Self:
        new = days_of(days)
        filler, variances = self._filler.fill(new)
        logs, error = self._log_variances, None
        if self._mean_error is not None:
            error = measurement_errors(new, variances)[-1]
        # A fit that an earlier release saved has no levels.
        levels = self._levels or Levels.of(logs.mean + logs.recent, logs.mean, self.n_days)
        levels = levels.after(new, variances)[0]
        return dataclasses.replace(
            self,
            _log_variances=logs.advance(levels.recent),
            _correlations=self._correlations.advance(_pairs(new[-MONTH:])),
            _filler=filler,
            _levels=levels,
            _last_error=error,
        )

    def _model(self) -> HARDRD:
        """The options that are in effect."""
        neighbors = self._log_variances.neighbors is not None
        return HARDRD(neighbors=neighbors, quarticity=self._mean_error is not None)

    def _title(self) -> str:
        chosen = [f"{name}=True" for name in _OPTIONS if getattr(self._model(), name)]
        return f"HARDRD({', '.join(chosen)})" if chosen else "HARDRD"

    def _summary(self) -> list[str]:
        def line(name: str, slopes: FloatArray) -> str:
            return f"{name:<14}" + "".join(f"{slope:9.4f}" for slope in slopes)

        lines = [f"{'Slopes':<14}" + "".join(f"{span:>9}" for span in _SPANS)]
        for name, part in zip(_PARTS, (self._log_variances, self._correlations), strict=True):
            lines.append(line(name, part.slopes[:3]))
            if part.neighbors:
                lines.append(line("  neighbors", part.slopes[3:6]))
            if part is self._log_variances and self._mean_error is not None:
                lines.append(line("  quarticity", part.slopes[-1:]))
        return lines

    def _concerns(self) -> list[Concern]:
        changes = self._levels.concerns(self._sample.assets, self.n_days) if self._levels else []
        damped = bool(self._log_variances.damped), bool(self._correlations.damped)
        return self._filler.concerns() + changes + _damping_concerns(*damped)

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        return self._predict_run(slice(0, horizon))

    def _predict_in_runs(self, horizon: int) -> Iterator[FloatArray]:
        return (self._predict_run(run)[0] for run in day_runs(horizon, len(self._sample.assets)))

    def _predict_run(self, run: slice) -> tuple[FloatArray, BoolArray]:
        model = VarianceModel(
            self._log_variances,
            self._next_day_correction,
            self._long_run_correction,
            np.array(self._common_share),
            self._mean_error,
            self._last_error,
        )
        variances = model.predict(run.stop, self._levels.shift if self._levels else np.zeros(1))[
            run
        ]
        return _predict_matrices(variances, self._correlations, self._least_eigenvalue, run.start)


@dataclass(frozen=True, kw_only=True)
class HARDRD(Model[HARDRDFit], stored_as="har-drd"):
    """The usual benchmark for forecasts of realized covariance. It needs 26 days.

    Log variances and correlations, less their own means, are each regressed on their last day and
    on the means of their last 5 and 22 days, with slopes pooled over the assets.

    If an asset's variance rises or falls over 30 times for a week or more, its mean is that of the
    days since then, and the fit warns.

    Parameters
    ----------
    neighbors : bool, default False
        Each regression also takes its neighbours' mean of the three terms. A log variance's
        neighbours are all the other assets; a correlation's are the other pairs that share an
        asset with it. So one asset has none, nor has the correlation of two. Where assets nearly
        replicate each other, most forecasts then need a repair, which spoils such hedges.
    quarticity : bool, default False
        The slope on the last day's log variance moves with that day's measurement error,
        `sqrt(RQ) / RV` less the asset's mean of it. Days ahead and days on which the asset is
        absent have the mean error. It needs `series.intraday`, which factors lack.

    References
    ----------
    Oh and Patton (2016), "High-dimensional copula-based distributions with mixed frequency data",
    Journal of Econometrics 193(2).

    Bollerslev, Patton and Quaedvlieg (2016), "Exploiting the errors: A simple approach for improved
    volatility forecasting", Journal of Econometrics 192(1).

    Examples
    --------
    >>> import pycaw
    >>> series = pycaw.simulate.factor_caw(5, 100).series
    >>> pycaw.HARDRD().fit(series).variance_slopes.shape
    (3,)
    >>> pycaw.HARDRD(neighbors=True).fit(series).param_names[3]
    'log variances: neighbors, day'
    """

    neighbors: bool = False
    quarticity: bool = False

    def __post_init__(self) -> None:
        for name in _OPTIONS:
            object.__setattr__(self, name, true_or_false(name, getattr(self, name)))

    def train(self, series: CovarianceSeries) -> HARDRDFit:
        refitter = _HarRefitter(self, series)
        fit = refitter.train()
        if self.fixed_params is not None:
            return fit
        errors = [refitter.variance_std_errors()]
        del refitter  # Frees its sums before the second pass.
        errors.append(self._correlation_std_errors(days_of(series)))
        for own, part in zip(errors, (fit._log_variances, fit._correlations), strict=True):
            if part.damped:  # Slopes that were scaled down are no longer those of least squares.
                own[:] = np.nan
        return dataclasses.replace(fit, _std_errors=np.concatenate(errors))

    def refitter(self, series: CovarianceSeries) -> Refitter[HARDRDFit]:
        return _HarRefitter(self, series)

    def _forgets(self) -> bool:
        return True

    def _neighbors(self, n_assets: int) -> tuple[Neighbors | None, Neighbors | None]:
        """Those of the log variances and of the correlations."""
        if not self.neighbors:
            return None, None
        return Neighbors.of_assets(n_assets), Neighbors.of_pairs(n_assets)

    def _terms(self, n_assets: int) -> tuple[list[str], list[str]]:
        """The regressors of the log variances and of the correlations."""
        beside = [f"neighbors, {span}" for span in _SPANS]
        logs, pairs = (_SPANS + beside * bool(own) for own in self._neighbors(n_assets))
        return logs + ["quarticity"] * self.quarticity, pairs * (n_assets > 1)

    def _correlation_std_errors(self, days: Days) -> FloatArray:
        if days.n_assets > _MOST_FOR_ERRORS:
            days = days.select(np.arange(_MOST_FOR_ERRORS) * days.n_assets // _MOST_FOR_ERRORS)
        return clustered_std_errors(_pairs(days), self._neighbors(days.n_assets)[1])


class _HarRefitter(StackedRefitter[HARDRDFit]):
    model: HARDRD

    def variance_std_errors(self) -> FloatArray:
        return self._regression.std_errors()

    def _start(self, n_days: int) -> None:
        require_days(n_days, MIN_DAYS, "HARDRD")
        days, model = days_of(self.series), self.model
        n_logs, n_pairs = map(len, model._terms(days.n_assets))
        self._n_params, self._fixed, fixed_pairs = n_logs + n_pairs, None, None
        if model.fixed_params is not None:
            self._fixed, fixed_pairs = np.split(model._fixed_params(self._n_params), [n_logs])
            fixed_pairs = fixed_pairs if n_pairs else np.zeros(3)
        self._variances, self._n_days = ValidVariances(self.series, n_days), 0
        self._levels = Levels.before(np.log(self._variances.up_to(n_days)[:MONTH]))
        self._spliced = np.empty((MONTH + len(days), days.n_assets))
        self._errors = np.empty(days.active.shape) if model.quarticity else None
        self._neighbors, of_pairs = model._neighbors(days.n_assets)
        self._read(n_days)
        self._correlations = RunningRegression(
            lambda a, b: _pairs(days[a:b]), days.n_assets, of_pairs, fixed_pairs
        )

    def _advance(self, windows: Windows) -> None:
        vars(self).pop("_pairs", None)  # Frees the last chunk's days before the next are made.
        self._read(windows.origins.start)
        self._windows = windows = windows[: 1 + self._plain_days(windows.origins[-1])]
        self._read(windows.origins[-1])
        self._logs = self._regression.refit_windows(windows)
        self._pairs = self._correlations.refit_windows(windows)
        means = self._pairs.mean[:: windows.refit_every]
        self._least = _least_eigenvalues(means, self._spliced.shape[1])[windows.refit_of]

    def _forecast(self, windows: Windows) -> Forecasts:
        windows, stop = self._windows, self._n_days
        last = slice(windows.origins.start - 1, stop)
        shift = np.log(self._variances.up_to(stop)[last]) - self._spliced[MONTH:][last]
        variances = self._logs.predict(windows.horizon, shift)
        cov, repaired = _predict_matrices(variances, self._pairs, self._least)
        concerns = self._variances.concerns(windows)
        if self._levels.have_changed:
            for own, first, end in zip(concerns, windows.firsts, windows.stops, strict=True):
                own += self._levels.concerns(self.series.assets, end - first, stop - end)
        damped = np.column_stack([self._logs.logs.damped, self._pairs.damped])
        damped = damped[:: windows.refit_every]
        for refit in np.flatnonzero(damped.any(axis=1)):
            concerns[refit] += _damping_concerns(*damped[refit])
        return Forecasts(cov, repaired, [Refit(self._n_params, own) for own in concerns])

    def _latest_fit(self) -> HARDRDFit:
        logs, near, far, common_share, mean_error, last_error = self._logs
        return HARDRDFit(
            _log_variances=logs.last(),
            _correlations=self._pairs.last(),
            _next_day_correction=near[-1],
            _long_run_correction=far[-1],
            _least_eigenvalue=float(self._least[-1]),
            _filler=self._variances.filler(int(self._windows.firsts[-1])),
            _levels=self._levels,
            _common_share=float(common_share[-1]),
            _mean_error=None if mean_error is None else mean_error[-1],
            _last_error=None if last_error is None else last_error[-1],
        )

    def _plain_days(self, stop: int) -> int:
        """How many of the next days one stacked call can take.

        A change of level revises days that earlier origins have used, and a day without intraday
        returns is refused.
        """
        days = days_of(self.series)[self._n_days : stop]
        if self._errors is not None and (lacking := lacks_returns(days)).any():
            days = days[: int(lacking.argmax())]
        return self._levels.days_without_change(days, self._variances.peek(days)) if days else 0

    def _read(self, stop: int) -> None:
        if (first := self._n_days) == stop:
            return
        days = days_of(self.series)[first:stop]
        variances, before = self._variances.up_to(stop)[first:], self._levels
        if self._errors is not None:
            self._errors[first:stop] = measurement_errors(days, variances)
        self._levels, self._spliced[first : MONTH + stop] = before.after(days, variances)
        spliced, self._n_days = self._spliced[MONTH:], stop
        is_revised = (self._levels.n_days < before.n_days + stop - first).any()
        if not first or is_revised:
            self._regression = VarianceRegression(
                spliced, self._errors, stop, self._neighbors, self._fixed
            )
        self._regression.read(stop)


def _damping_concerns(*damped: bool) -> list[Concern]:
    return [
        (StationarityWarning, f"the slopes of the {name} were explosive, and were scaled down")
        for name, is_damped in zip(_PARTS, damped, strict=True)
        if is_damped
    ]


def _least_eigenvalues(mean_pairs: FloatArray, n_assets: int) -> FloatArray:
    """A forecast this much nearer to singular than the mean is so by an accident of noise."""
    corr = from_pairs(mean_pairs, n_assets)
    condition(corr)
    if n_assets < _SLOW_EIGENVALUES:
        lowest = np.linalg.eigvalsh(corr)[:, 0]
    else:
        lowest = np.array([lapack.Spectrum(matrix).values[-1] for matrix in corr])
    least: FloatArray = np.maximum(lowest / 10, EIGENVALUE_FLOOR)
    return least


def _predict_matrices(
    variances: FloatArray, pairs: Autoregression, least: float | FloatArray, first: int = 0
) -> tuple[FloatArray, BoolArray]:
    """The (..., horizon, d, d) matrices that have these variances, and which needed a repair.

    They begin `first` days after the next.
    """
    *shape, horizon, n_assets = variances.shape
    weights = pairs.weights(first + horizon)[..., first:, :]
    cov = np.empty((*variances.shape, n_assets))
    for steps in day_runs(horizon, n_assets):
        cov[..., steps, :, :] = from_pairs(pairs.predict(weights[..., steps, :]), n_assets)
    flat = cov.reshape(-1, n_assets, n_assets)
    repaired = condition(flat, np.repeat(least, horizon))
    rescale(flat, variances.reshape(-1, n_assets))
    return cov, repaired.reshape(*shape, horizon)


def _pairs(days: Days) -> FloatArray:
    """Each day's correlations below the diagonal, as a row."""
    index = pair_index(days.n_assets)
    pairs = np.empty((len(days), len(index)))
    for run, cov in days.blocks():
        correlations(cov).reshape(len(cov), -1).take(index, axis=1, out=pairs[run], mode="clip")
    return pairs
