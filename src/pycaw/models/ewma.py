"""The benchmarks without fitted parameters: the random walk and the exponential average."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from pycaw._utils.checks import real_number
from pycaw._utils.lapack import LARGE
from pycaw._utils.linalg import OuterSum, symmetrize
from pycaw._utils.native import core
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.base import Concern, Fit, Model
from pycaw.models.drd import Gaps, RunningGaps, condition, correlations, diagonals, rescale
from pycaw.models.forecast import Sample
from pycaw.models.windows import Run, RunForecasts, closed_form_refits
from pycaw.series import CovarianceSeries, days_of
from pycaw.series.days import Days


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AverageFit(Fit, stored_as="average-fit"):
    """A fitted `EWMA` or `RandomWalk`.

    Examples
    --------
    >>> pycaw.RandomWalk().fit([np.eye(2)]).n_params
    0
    """

    _decay: float
    _total: FloatArray
    _weight: float
    _gaps: Gaps

    @property
    def n_params(self) -> int:
        """Zero: nothing is estimated."""
        return 0

    def _title(self) -> str:
        return f"EWMA(decay={self._decay:g})" if self._decay else "RandomWalk"

    def _facts(self) -> list[str]:
        return [f"The latest day has {1 / self._weight:.1%} of the weight."]

    def _concerns(self) -> list[Concern]:
        return self._gaps.concerns()

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        mean, repaired = _conditioned(self._total[None] / self._weight)
        return mean.repeat(horizon, axis=0), repaired.repeat(horizon)

    def _advance(self, new: CovarianceSeries) -> Self:
        gaps, variances = self._gaps.fill(days_of(new).variances)
        total = _discounted_sum(days_of(new), self._decay)
        weight = _set_variances(total, variances, self._decay)
        fade = self._decay ** len(new)
        return dataclasses.replace(
            self,
            _total=total + fade * self._total,
            _weight=weight + fade * self._weight,
            _gaps=gaps,
        )


@dataclass(frozen=True)
class RandomWalk(Model[AverageFit], stored_as="random-walk"):
    """Forecasts the last day's matrix, at every horizon.

    Examples
    --------
    >>> series = pycaw.simulate.factor_caw(3, 50).series
    >>> np.allclose(pycaw.RandomWalk().fit(series).forecast().cov, series.cov[-1], atol=0)
    True
    """

    def _fit(self, series: CovarianceSeries) -> AverageFit:
        return self._window_fitter(series)(0, len(series))

    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], AverageFit]:
        return _RunningAverage(series, 0.0)

    def _forecast_run(self, series: CovarianceSeries, run: Run) -> RunForecasts:
        return _forecast_averages(series, run, 0.0)


@dataclass(frozen=True, kw_only=True)
class EWMA(Model[AverageFit], stored_as="ewma"):
    """Forecasts an exponentially weighted mean of the days seen, at every horizon.

    Parameters
    ----------
    decay : float, default 0.94
        Each day has this many times the weight of the next, and the weights sum to one. The
        default is that of RiskMetrics; 0 is the random walk and 1 the sample mean.

    Examples
    --------
    >>> series = pycaw.simulate.factor_caw(3, 50).series
    >>> np.allclose(pycaw.EWMA(decay=1).fit(series).forecast().cov, series.cov.mean(0), atol=0)
    True
    """

    decay: float = 0.94

    def __post_init__(self) -> None:
        object.__setattr__(self, "decay", real_number("decay", self.decay, 0, 1))

    def _fit(self, series: CovarianceSeries) -> AverageFit:
        return self._window_fitter(series)(0, len(series))

    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], AverageFit]:
        return _RunningAverage(series, self.decay)

    def _forecast_run(self, series: CovarianceSeries, run: Run) -> RunForecasts:
        return _forecast_averages(series, run, self.decay)


class _RunningAverage:
    """Fits windows in order. One that only extends the last costs only its new days' matrices."""

    def __init__(self, series: CovarianceSeries, decay: float) -> None:
        self._series, self._decay = series, decay
        self._last: tuple[int, int, FloatArray] | None = None

    def __call__(self, first: int, stop: int) -> AverageFit:
        window, days, decay = self._series[first:stop], days_of(self._series), self._decay
        gaps, variances = Gaps.of(window)
        if self._last is not None and self._last[0] == first and self._last[1] < stop:
            _, known, total = self._last
            total = _discounted_sum(days[known:stop], decay) + decay ** (stop - known) * total
        else:
            total = _discounted_sum(days_of(window), decay)
        weight = _set_variances(total, variances, decay)
        if days.n_assets >= LARGE:  # Small sums are as quickly made anew, and then exactly so.
            self._last = first, stop, total
        return AverageFit(
            _sample=Sample.of(window), _decay=decay, _total=total, _weight=weight, _gaps=gaps
        )


def _forecast_averages(series: CovarianceSeries, run: Run, decay: float) -> RunForecasts:
    cov, first = run.matrices(series), int(run.firsts[0])
    gaps = RunningGaps(series, first, run.origins[0])
    variances = gaps.first_filled
    if len(run.origins) > 1:
        variances = np.vstack([variances, gaps.fill_to(run.origins[-1])])
    windows = np.column_stack([run.firsts[run.refit_of], run.origins]) - first
    means = core.discounted_sums(cov.reshape(len(cov), -1), windows, decay)
    means = means.reshape(-1, *cov.shape[1:])
    diagonals(means)[:], weights = _sum_variances(variances, windows, decay)
    means, repaired = _conditioned(means / weights[:, None, None])
    return RunForecasts(
        means[:, None].repeat(run.horizon, axis=1),
        repaired[:, None].repeat(run.horizon, axis=1),
        closed_form_refits(run, 0, gaps.concerns(run.firsts, run.stops)),
    )


def _conditioned(means: FloatArray) -> tuple[FloatArray, BoolArray]:
    """The means, repaired in place where they are nearly singular or worse; and which were."""
    corr = correlations(means)
    if (repaired := condition(corr)).any():
        means[repaired] = rescale(corr[repaired], diagonals(means)[repaired])
    return means, repaired


def _whole(n_days: int) -> IntArray:
    return np.array([[0, n_days]], dtype=np.int64)


def _sum_variances(
    variances: FloatArray, windows: IntArray, decay: float
) -> tuple[FloatArray, FloatArray]:
    """Each window's weighted sums of the variances, and its sum of the weights."""
    sums = core.discounted_sums(
        np.hstack([variances, np.ones((len(variances), 1))]), windows, decay
    )
    return sums[:, :-1], sums[:, -1]


def _weights(n_days: int, decay: float) -> FloatArray:
    """The weights of the latest days, as far back as they count."""
    with np.errstate(under="ignore"):
        weights: FloatArray = decay ** np.arange(n_days - 1.0, -1, -1)
    return weights[weights > 1e-30]


def _discounted_sum(days: Days, decay: float) -> FloatArray:
    """Its diagonal is left to `_set_variances`."""
    if days.dense is not None and days.n_assets < LARGE:  # As a backtest's run does, to the bit.
        rows = days.dense.reshape(len(days), -1)
        return core.discounted_sums(rows, _whole(len(days)), decay).reshape(days.n_assets, -1)
    weights = _weights(len(days), decay)
    days, total = days[-len(weights) :], OuterSum(days.n_assets)
    if not days.factored.any():
        for run, cov in days.blocks():
            total.total()[:] += np.tensordot(weights[run], cov, 1)
        return symmetrize(total.total())
    for weight, day in zip(weights, days, strict=True):
        if day.intraday is not None and day.factored:
            total.add(np.sqrt(weight) * day.intraday)
        else:
            total.total()[:] += weight * day.cov()
    return total.total()


def _set_variances(total: FloatArray, variances: FloatArray, decay: float) -> float:
    """Puts the weighted sum of `variances` on the diagonal, and returns the sum of the weights."""
    sums, weights = _sum_variances(variances, _whole(len(variances)), decay)
    np.fill_diagonal(total, sums[0])
    return float(weights[0])
