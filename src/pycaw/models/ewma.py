"""The benchmarks without fitted parameters: the random walk and the exponential average."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from pycaw._utils.checks import real_number
from pycaw._utils.linalg import OuterSum, day_runs
from pycaw._utils.native import core
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.base import Model, Refitter, StackedRefitter
from pycaw.models.drd import condition, correlations, diagonals, rescale
from pycaw.models.fit import Concern, Refit, RepairingFit
from pycaw.models.invalid_variances import InvalidVarianceFiller, ValidVariances
from pycaw.models.windows import Forecasts, Windows
from pycaw.series import CovarianceSeries, days_of
from pycaw.series.days import Days

_NEGLIGIBLE_WEIGHT = 1e-30


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AverageFit(RepairingFit, stored_as="average-fit", stored_fields={"_gaps": "_filler"}):
    """A fitted `EWMA` or `RandomWalk`.

    Examples
    --------
    >>> pycaw.RandomWalk().fit([np.eye(2)]).n_params
    0
    """

    _decay: float
    _total: FloatArray
    _weight: float
    _filler: InvalidVarianceFiller

    def observe(self, days: CovarianceSeries) -> Self:
        filler, variances = self._filler.fill(days_of(days))
        total = _after_days(self._total, days_of(days), self._decay)
        start, rows = np.r_[self._total.diagonal(), self._weight], _with_ones(variances)
        sums = _after_rows(start, rows, np.array([len(days)]), self._decay)[0]
        np.fill_diagonal(total, sums[:-1])
        return dataclasses.replace(self, _total=total, _weight=float(sums[-1]), _filler=filler)

    def _title(self) -> str:
        return f"EWMA(decay={self._decay:g})" if self._decay else "RandomWalk"

    def _facts(self) -> list[str]:
        return [f"The latest day has {1 / self._weight:.1%} of the weight."]

    def _concerns(self) -> list[Concern]:
        return self._filler.concerns()

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        cov, repaired = _predict(self._total[None] / self._weight, horizon)
        return cov[0], repaired[0]

    def _predict_in_runs(self, horizon: int) -> Iterator[FloatArray]:
        cov = self._predict(1)[0]
        return (cov.repeat(run.stop - run.start, axis=0) for run in day_runs(horizon, cov.shape[1]))


@dataclass(frozen=True)
class RandomWalk(Model[AverageFit], stored_as="random-walk"):
    """Forecasts the last day's matrix, at every horizon.

    Examples
    --------
    >>> series = pycaw.simulate.factor_caw(3, 50).series
    >>> np.allclose(pycaw.RandomWalk().fit(series).forecast().cov, series.cov[-1], atol=0)
    True
    """

    def train(self, series: CovarianceSeries) -> AverageFit:
        return _AverageRefitter(self, series, 0.0).train()

    def refitter(self, series: CovarianceSeries) -> Refitter[AverageFit]:
        return _AverageRefitter(self, series, 0.0)

    def _forgets(self) -> bool:
        return True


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

    def train(self, series: CovarianceSeries) -> AverageFit:
        return _AverageRefitter(self, series, self.decay).train()

    def refitter(self, series: CovarianceSeries) -> Refitter[AverageFit]:
        return _AverageRefitter(self, series, self.decay)

    def _forgets(self) -> bool:
        return self.decay < 0.99


class _AverageRefitter(StackedRefitter[AverageFit]):
    """A window's sum is that of the days up to its end, less that of the days before it."""

    def __init__(self, model: Model[AverageFit], series: CovarianceSeries, decay: float) -> None:
        super().__init__(model, series)
        self._decay = decay

    def _start(self, n_days: int) -> None:
        if self.model.fixed_params is not None:
            self.model._fixed_params(0)
        self._variances = ValidVariances(self.series, n_days)
        self._ends, self._starts = (_RunningSum(days_of(self.series), self._decay) for _ in "ab")

    def _advance(self, windows: Windows) -> None:
        firsts, origins = windows.firsts[windows.refit_of], np.array(windows.origins)
        totals = self._ends.at(origins)
        if self._decay and firsts[-1]:
            totals -= self._decay ** (origins - firsts)[:, None, None] * self._starts.at(firsts)
        rows = _with_ones(self._variances.up_to(windows.origins[-1]))
        sums = core.discounted_sums(rows, np.column_stack([firsts, origins]), self._decay)
        diagonals(totals)[:] = sums[:, :-1]
        self._totals, self._weights, self._first = totals, sums[:, -1], int(firsts[-1])

    def _forecast(self, windows: Windows) -> Forecasts:
        cov, repaired = _predict(self._totals / self._weights[:, None, None], windows.horizon)
        return Forecasts(
            cov, repaired, [Refit(0, own) for own in self._variances.concerns(windows)]
        )

    def _latest_fit(self) -> AverageFit:
        return AverageFit(
            _decay=self._decay,
            _total=self._totals[-1],
            _weight=float(self._weights[-1]),
            _filler=self._variances.filler(self._first),
        )


class _RunningSum:
    """The discounted sum of the days before a day that only moves forward."""

    def __init__(self, days: Days, decay: float) -> None:
        self._days, self._decay, self._stop = days, decay, 0
        self._total = np.zeros((days.n_assets, days.n_assets))

    def at(self, stops: IntArray) -> FloatArray:
        """A new (n, d, d) array, for stops that lie close together."""
        first, last = int(stops[0]), int(stops[-1])
        if first > self._stop:
            self._total = _after_days(self._total, self._days[self._stop : first], self._decay)
        if last == first:
            self._stop = last
            return self._total[None].repeat(len(stops), axis=0)
        totals = _after_rows(self._total, self._days.block(first, last), stops - first, self._decay)
        self._total, self._stop = totals[-1].copy(), last
        return totals


def _predict(means: FloatArray, horizon: int) -> tuple[FloatArray, BoolArray]:
    """(n, horizon, d, d) from n means, repaired in place where nearly singular or worse."""
    corr = correlations(means)
    if (repaired := condition(corr)).any():
        means[repaired] = rescale(corr[repaired], diagonals(means)[repaired])
    return means[:, None].repeat(horizon, axis=1), repaired[:, None].repeat(horizon, axis=1)


def _with_ones(variances: FloatArray) -> FloatArray:
    """The discounted sum of the last column is that of the weights."""
    return np.hstack([variances, np.ones((len(variances), 1))])


def _after_rows(start: FloatArray, rows: FloatArray, counts: IntArray, decay: float) -> FloatArray:
    """The discounted sum that goes on from `start`, after each of so many rows."""
    rows = np.concatenate([start[None], rows]).reshape(len(rows) + 1, -1)
    sums = core.discounted_sums(rows, np.column_stack([0 * counts, counts + 1]), decay)
    return sums.reshape(len(counts), *start.shape)


def _after_days(total: FloatArray, days: Days, decay: float) -> FloatArray:
    """A new sum, whose diagonal is yet to be set to that of the valid variances."""
    with np.errstate(under="ignore"):
        weights = decay ** np.arange(len(days), -1.0, -1)
    if skipped := int((weights[1:] <= _NEGLIGIBLE_WEIGHT).sum()):
        total, days, weights = 0 * total, days[skipped:], weights[skipped:]
    if not days.factored.all():
        for _, cov in days.blocks():
            total = _after_rows(total, cov, np.array([len(cov)]), decay)[0]
        return total
    # One product of many days' returns is far quicker than a matrix for each day.
    new = OuterSum(days.n_assets)
    for weight, day in zip(weights[1:], days, strict=True):
        new.add(np.sqrt(weight) * np.asarray(day.intraday))
    after: FloatArray = new.total() + weights[0] * total
    return after
