"""The forecast of what the factors leave out, for `FactorCAW(residual="dynamic")`."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

from pycaw._utils.linalg import day_chunks, symmetrize
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models._base import Concern
from pycaw.models._blend import MIN_DAYS, Blend, BlendFit
from pycaw.models._storage import Stored
from pycaw.series import CovarianceSeries


@dataclass(frozen=True, kw_only=True, eq=False)
class DynamicResidual(Stored, stored_as="dynamic-residual"):
    """Forecasts N X N', where N = I - L A' for the loadings A and a lift L with A'L = I.

    N is fixed, so N F N' forecasts that as well as F forecasts X, and no model has to cope with
    singular matrices. With F positive definite, so is N F N' + L S L' for any such S.
    """

    min_days: ClassVar[int] = MIN_DAYS

    loadings: FloatArray
    lift: FloatArray
    whole: BlendFit

    @classmethod
    def fit(
        cls, series: CovarianceSeries, loadings: FloatArray, lift: FloatArray
    ) -> DynamicResidual:
        return cls(loadings=loadings.copy(), lift=lift.copy(), whole=Blend()._fit(series))

    @property
    def n_params(self) -> int:
        return self.whole.n_params

    def concerns(self) -> list[Concern]:
        return self.whole._concerns()

    def advance(self, cov: FloatArray) -> DynamicResidual:
        return dataclasses.replace(self, whole=self.whole._advance(cov))

    def predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        """New semidefinite matrices with the loadings as null space, and which needed a repair."""
        cov, repaired = self.whole._predict(horizon)
        for days in day_chunks(cov):
            half = cov[days] - self.lift @ (self.loadings.T @ cov[days])
            cov[days] = symmetrize(half - (half @ self.loadings) @ self.lift.T)
        return cov, repaired
