"""HAR-DRD: heterogeneous autoregressions of log variances and of correlations."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from pycaw._utils.errors import StationarityWarning
from pycaw._utils.linalg import EIGENVALUE_FLOOR, day_chunks
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.base import Concern, Fit, Model, require_days
from pycaw.models.drd import Gaps, condition, correlations, diagonals, rescale
from pycaw.models.forecast import Sample
from pycaw.models.storage import Stored
from pycaw.series import CovarianceSeries

WEEK, MONTH = 5, 22
_SPANS = np.array([[1], [WEEK], [MONTH]])
_AVERAGES = (np.arange(MONTH, 0, -1) <= _SPANS) / _SPANS  # Of the last 22 days, oldest first.
_DAMPING = 0.99


def regression_rows(values: FloatArray) -> FloatArray:
    """(4, T - 22, n): the three regressors and the target, for each day that has 22 before it."""
    sums = np.zeros((len(values), values.shape[1]))
    np.cumsum(values[:-1], axis=0, out=sums[1:])
    rows = np.empty((4, len(values) - MONTH, values.shape[1]))
    rows[0], rows[3] = values[MONTH - 1 : -1], values[MONTH:]
    for row, span in zip(rows[1:3], (WEEK, MONTH), strict=True):
        np.subtract(sums[MONTH:], sums[MONTH - span : -span], out=row)
        row *= 1 / span
    return rows


@dataclass(frozen=True, eq=False)
class Moments:
    """What least squares needs of some rows. Those of different days add up."""

    products: FloatArray
    sums: FloatArray
    n_days: int

    @classmethod
    def of(cls, rows: FloatArray) -> Moments:
        flat = rows.reshape(4, -1)
        return cls(np.array([flat @ row for row in flat]), rows.sum(axis=1), rows.shape[1])

    def plus(self, other: Moments, sign: int = 1) -> Moments:
        return Moments(
            self.products + sign * other.products,
            self.sums + sign * other.sums,
            self.n_days + sign * other.n_days,
        )

    def slopes(self, mean: FloatArray) -> FloatArray:
        """The three slopes, once each series has had its `mean` subtracted."""
        shift = self.sums @ mean
        products = self.products - shift - shift[:, None] + self.n_days * (mean @ mean)
        # Series that never move leave only rounding here; the ridge gives them zero slopes.
        ridge = 1e-12 * (self.products[0, 0] + 1e-6)
        slopes = np.linalg.solve(products[:3, :3] + ridge * np.eye(3), products[:3, 3])
        return np.asarray(slopes, dtype=np.float64)


def stabilized(slopes: FloatArray) -> tuple[FloatArray, bool]:
    """Slopes scaled down, if need be, until forecasts revert to the mean; and whether they were."""
    damped = False
    while np.abs(lags := slopes @ _AVERAGES).sum() >= 1:
        if lags.sum() < 1 and np.abs(np.roots(np.r_[1, -lags[::-1]])).max() < 1:
            break
        slopes, damped = _DAMPING * slopes, True
    return slopes, damped


def forecast_weights(slopes: FloatArray, horizon: int) -> FloatArray:
    """(horizon, 22): each forecast's weights on the last 22 days, oldest first."""
    lags = slopes @ _AVERAGES
    weights = np.eye(MONTH + horizon, MONTH)
    for step in range(horizon):
        weights[MONTH + step] = lags @ weights[step : MONTH + step]
    return weights[MONTH:]


MIN_DAYS = MONTH + 4
_BLOCK_ENTRIES = 1 << 23


@dataclass(frozen=True, kw_only=True, eq=False)
class Autoregression(Stored, stored_as="har-autoregression"):
    """Series that share three slopes, with their means and their last 22 days."""

    slopes: FloatArray
    damped: bool
    mean: FloatArray
    recent: FloatArray

    @classmethod
    def of(cls, moments: Moments, mean: FloatArray, values: FloatArray) -> Autoregression:
        slopes, damped = stabilized(moments.slopes(mean))
        return cls(slopes=slopes, damped=damped, mean=mean, recent=values[-MONTH:] - mean)

    def advance(self, values: FloatArray) -> Autoregression:
        recent = np.vstack([self.recent[len(values) :], values[-MONTH:] - self.mean])
        return dataclasses.replace(self, recent=recent)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HARDRDFit(Fit, stored_as="har-drd-fit"):
    """A fitted `HARDRD`."""

    _log_variances: Autoregression
    _correlations: Autoregression
    _next_day_correction: FloatArray
    _long_run_correction: FloatArray
    _least_eigenvalue: float
    _gaps: Gaps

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
        return 6 if self._correlations.mean.size else 3

    def _title(self) -> str:
        return "HARDRD"

    def _parts(self) -> dict[str, Autoregression]:
        return {"log variances": self._log_variances, "correlations": self._correlations}

    def _summary(self) -> list[str]:
        return [f"{'Slopes':<14}{'day':>9}{'week':>9}{'month':>9}"] + [
            f"{name:<14}" + "".join(f"{slope:9.4f}" for slope in part.slopes)
            for name, part in self._parts().items()
        ]

    def _concerns(self) -> list[Concern]:
        return self._gaps.concerns() + [
            (StationarityWarning, f"the slopes of the {name} were explosive, and were scaled down")
            for name, part in self._parts().items()
            if part.damped
        ]

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        part, n_assets = self._correlations, len(self._sample.assets)
        weights = forecast_weights(part.slopes, horizon)
        corr = np.empty((horizon, n_assets, n_assets))
        for days in day_chunks(corr):
            corr[days] = _from_pairs(part.mean + weights[days] @ part.recent, n_assets)
        repaired = condition(corr, self._least_eigenvalue)
        return rescale(corr, self._predict_variances(horizon)), repaired

    def _predict_variances(self, horizon: int) -> FloatArray:
        part = self._log_variances
        weights = forecast_weights(part.slopes, horizon)
        # The correction for taking logs grows with the variance of the forecast's error.
        growth = np.cumsum(np.concatenate([[1], weights[:-1, -1]]) ** 2)
        near, far = self._next_day_correction, self._long_run_correction
        correction = np.clip(np.outer(growth, near), near, np.maximum(near, far))
        variances: FloatArray = np.exp(part.mean + weights @ part.recent + correction)
        return variances

    def _advance(self, new: CovarianceSeries) -> Self:
        cov = new.cov
        gaps, variances = self._gaps.fill(diagonals(cov))
        return dataclasses.replace(
            self,
            _log_variances=self._log_variances.advance(np.log(variances)),
            _correlations=self._correlations.advance(_pairs(cov[-MONTH:])),
            _gaps=gaps,
        )


@dataclass(frozen=True)
class HARDRD(Model[HARDRDFit], stored_as="har-drd"):
    """The usual benchmark for forecasts of realized covariance.

    Log variances and correlations, less their own means, are each regressed on their last day and
    on the means of their last 5 and 22 days, with slopes pooled over the assets. It needs 26 days.
    """

    def _fit(self, series: CovarianceSeries) -> HARDRDFit:
        return self._window_fitter(series)(0, len(series))

    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], HARDRDFit]:
        running = _RunningMoments(series.cov)

        def fit(first: int, stop: int) -> HARDRDFit:
            window = series[first:stop]
            require_days(window, MIN_DAYS, "HARDRD")
            return _estimate(window, running.move_to(first + MONTH, first + len(window)))

        return fit


def _estimate(series: CovarianceSeries, pair_moments: Moments) -> HARDRDFit:
    gaps, variances = Gaps.of(series)
    logs = np.log(variances)
    mean = logs.mean(axis=0)
    rows = regression_rows(logs - mean)
    slopes, damped = stabilized(Moments.of(rows).slopes(np.zeros_like(mean)))
    residuals = rows[3] - np.tensordot(slopes, rows[:3], 1)

    mean_pairs = (_pairs(series.cov[:MONTH]).sum(axis=0) + pair_moments.sums[3]) / len(series)
    mean_corr = _from_pairs(mean_pairs[None], len(mean))
    condition(mean_corr)
    return HARDRDFit(
        _sample=Sample.of(series),
        _log_variances=Autoregression(
            slopes=slopes, damped=damped, mean=mean, recent=logs[-MONTH:] - mean
        ),
        _correlations=Autoregression.of(pair_moments, mean_pairs, _pairs(series.cov[-MONTH:])),
        _next_day_correction=np.log(np.exp(residuals).mean(axis=0)),
        _long_run_correction=np.log(variances.mean(axis=0)) - mean,
        # A forecast this much nearer to singular than the mean is so by an accident of noise.
        _least_eigenvalue=max(float(np.linalg.eigvalsh(mean_corr[0])[0]) / 10, EIGENVALUE_FLOOR),
        _gaps=gaps,
    )


class _RunningMoments:
    """The correlations' moments over a range of target days that moves forward."""

    def __init__(self, cov: FloatArray) -> None:
        self.cov = cov
        self.first = self.stop = 0
        self.moments = self.zero = Moments(
            np.zeros((4, 4)), np.zeros((4, len(_pair_index(cov.shape[1])))), 0
        )

    def move_to(self, first: int, stop: int) -> Moments:
        if not self.first <= first < self.stop <= stop:
            self.first, self.stop, self.moments = first, first, self.zero
        self.moments = self._over(self.stop, stop, self.moments, 1)
        self.moments = self._over(self.first, first, self.moments, -1)
        self.first, self.stop = first, stop
        return self.moments

    def _over(self, first: int, stop: int, moments: Moments, sign: int) -> Moments:
        step = max(MONTH, _BLOCK_ENTRIES // self.cov[0].size)
        for begin in range(first, stop, step):
            pairs = _pairs(self.cov[begin - MONTH : min(begin + step, stop)])
            moments = moments.plus(Moments.of(regression_rows(pairs)), sign)
        return moments


@functools.lru_cache(maxsize=4)
def _pair_index(n_assets: int) -> IntArray:
    return np.flatnonzero(np.tri(n_assets, k=-1, dtype=np.bool_))


def _pairs(cov: FloatArray) -> FloatArray:
    """Each day's correlations below the diagonal, as a row."""
    index = _pair_index(cov.shape[1])
    pairs = np.empty((len(cov), len(index)))
    for days in day_chunks(cov):
        corr = correlations(cov[days])
        pairs[days] = corr.reshape(len(corr), -1).take(index, axis=1)
    return pairs


def _from_pairs(pairs: FloatArray, n_assets: int) -> FloatArray:
    lower = np.zeros((len(pairs), n_assets, n_assets))
    lower.reshape(len(pairs), -1)[:, _pair_index(n_assets)] = pairs
    return lower + lower.swapaxes(1, 2) + np.eye(n_assets)
