"""The benchmarks without fitted parameters: the random walk and the exponential average."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from pycaw._utils.checks import real_number
from pycaw._utils.linalg import day_chunks, symmetrize
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.base import Concern, Fit, Model
from pycaw.models.drd import Gaps, condition, correlations, diagonals, rescale
from pycaw.models.forecast import Sample
from pycaw.series import CovarianceSeries


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AverageFit(Fit, stored_as="average-fit"):
    """A fitted `EWMA` or `RandomWalk`."""

    _decay: float
    _total: FloatArray
    _weight: float
    _gaps: Gaps

    @classmethod
    def _of(cls, series: CovarianceSeries, decay: float) -> Self:
        gaps, variances = Gaps.of(series)
        total, weight = _discounted_sum(series.cov, variances, decay)
        return cls(
            _sample=Sample.of(series), _decay=decay, _total=total, _weight=weight, _gaps=gaps
        )

    @property
    def n_params(self) -> int:
        """Zero: nothing is estimated."""
        return 0

    def _title(self) -> str:
        return f"EWMA(decay={self._decay:g})" if self._decay else "RandomWalk"

    def _summary(self) -> list[str]:
        return [f"The latest day has {1 / self._weight:.1%} of the weight."]

    def _concerns(self) -> list[Concern]:
        return self._gaps.concerns()

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        mean = self._total[None] / self._weight
        corr = correlations(mean)
        repaired = condition(corr)
        if repaired[0]:
            mean = rescale(corr, diagonals(mean))
        return mean.repeat(horizon, axis=0), repaired.repeat(horizon)

    def _advance(self, new: CovarianceSeries) -> Self:
        cov = new.cov
        gaps, variances = self._gaps.fill(diagonals(cov))
        total, weight = _discounted_sum(cov, variances, self._decay)
        fade = self._decay ** len(cov)
        return dataclasses.replace(
            self,
            _total=total + fade * self._total,
            _weight=weight + fade * self._weight,
            _gaps=gaps,
        )


@dataclass(frozen=True)
class RandomWalk(Model[AverageFit], stored_as="random-walk"):
    """Forecasts the last day's matrix, at every horizon."""

    def _fit(self, series: CovarianceSeries) -> AverageFit:
        return AverageFit._of(series, 0.0)


@dataclass(frozen=True, kw_only=True)
class EWMA(Model[AverageFit], stored_as="ewma"):
    """Forecasts an exponentially weighted mean of the days seen, at every horizon.

    Each day has `decay` times the weight of the next, and the weights sum to one. The default is
    that of RiskMetrics; 0 is the random walk and 1 the sample mean.
    """

    decay: float = 0.94

    def __post_init__(self) -> None:
        object.__setattr__(self, "decay", real_number("decay", self.decay, 0, 1))

    def _fit(self, series: CovarianceSeries) -> AverageFit:
        return AverageFit._of(series, self.decay)


def _discounted_sum(
    cov: FloatArray, variances: FloatArray, decay: float
) -> tuple[FloatArray, float]:
    """The weighted sum of the days, with `variances` as diagonals, and the sum of the weights."""
    with np.errstate(under="ignore"):
        weights = decay ** np.arange(len(cov) - 1.0, -1, -1)
    felt = np.count_nonzero(weights > 1e-30)
    cov, variances, weights = cov[-felt:], variances[-felt:], weights[-felt:]
    total = np.zeros(cov.shape[1:])
    for days in day_chunks(cov):
        total += np.tensordot(weights[days], cov[days], 1)
    np.fill_diagonal(total, weights @ variances)
    return symmetrize(total), float(weights.sum())
