"""`Blend`: the recommended forecaster."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from pycaw._utils.linalg import day_chunks
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models._base import Concern, Fit, Model, require_days
from pycaw.models._blend_averages import SPEEDS, Averages
from pycaw.models._blend_days import HEDGE, HIGHEST, LOWEST, Days, Residuals
from pycaw.models._blend_parts import Betas, Correlations, Variances
from pycaw.models._drd import Gaps, diagonals, rescale
from pycaw.models._forecast import Sample
from pycaw.series import CovarianceSeries

MIN_DAYS = 5
_DAYS_OF_TYPICAL_LEVEL = 4


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BlendFit(Fit, stored_as="blend-fit"):
    """A fitted `Blend`."""

    _gaps: Gaps
    _level: Averages
    _n_limited: int
    _betas: Betas
    _variances: Variances
    _correlations: Correlations

    @property
    def n_params(self) -> int:
        """The free weights. As is usual for targeted models, sample means are not counted."""
        return sum(len(weights) - 1 for weights in self._weights().values())

    def _weights(self) -> dict[str, FloatArray]:
        return {
            "betas": self._betas.weights,
            "common variance": self._variances.common_weights,
            "own variances": self._variances.own_weights,
            "correlations": self._correlations.weights,
        }

    def _title(self) -> str:
        return "Blend"

    def _summary(self) -> list[str]:
        rows = [
            f"{name:<16}" + "".join(f"{weight:9.3f}" for weight in weights)
            for name, weights in self._weights().items()
        ]
        return [
            f"{'Weights':<16}" + "".join(f"{name:>9}" for name in (*SPEEDS, "identity")),
            *rows,
            f"Variances held within {LOWEST:g} to {HIGHEST:g} times their recent level: "
            f"{self._n_limited:,} of {self.n_days * len(self.assets):,}.",
        ]

    def _concerns(self) -> list[Concern]:
        return self._gaps.concerns()

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        variances = self._variances.predict(horizon)
        corr, repaired = self._correlations.predict(horizon, len(self._sample.assets))
        cov = rescale(corr, variances[:, :-1])
        hedged = self._betas.predict(horizon) * np.sqrt(HEDGE * (2 - HEDGE) * variances[:, -1:])
        for days in day_chunks(cov):
            cov[days] += hedged[days, :, None] * hedged[days, None, :]
        return cov, repaired

    def _advance(self, cov: FloatArray) -> Self:
        gaps, filled = self._gaps.fill(diagonals(cov))
        days, level = Days.of(cov, filled, self._level, gaps.typical)
        betas, beta_forecasts = self._betas.advance(days.exposures())
        residuals = Residuals(days, beta_forecasts)
        variances, forecasts = self._variances.advance(residuals.variances)
        return dataclasses.replace(
            self,
            _gaps=gaps,
            _level=level,
            _n_limited=self._n_limited + days.n_limited,
            _betas=betas,
            _variances=variances,
            _correlations=self._correlations.advance(
                residuals.standardized(forecasts, slice(None))
            ),
        )


@dataclass(frozen=True)
class Blend(Model[BlendFit], stored_as="blend"):
    """The recommended forecaster. It has no settings, and needs 5 days.

    It splits each matrix into the market's variance, the assets' betas, and the variances and
    correlations of what is left. Each is forecast by a blend of exponential averages over about a
    day, a week, a month and a year, with the weights that forecast the training days best.
    """

    def _fit(self, series: CovarianceSeries) -> BlendFit:
        require_days(series, MIN_DAYS, "Blend")
        gaps, filled = Gaps.of(series)
        level = Averages.starting(np.log(gaps.typical), _DAYS_OF_TYPICAL_LEVEL)
        days, level = Days.of(series.cov, filled, level, gaps.typical)
        betas, beta_forecasts = Betas.fit(days.exposures(), np.sqrt(days.usual))
        residuals = Residuals(days, beta_forecasts)
        variances, forecasts = Variances.fit(residuals.variances, residuals.unlimited_variances())
        matrices = functools.partial(residuals.standardized, forecasts)
        return BlendFit(
            _sample=Sample.of(series),
            _gaps=gaps,
            _level=level,
            _n_limited=days.n_limited,
            _betas=betas,
            _variances=variances,
            _correlations=Correlations.fit(matrices, *filled.shape),
        )
