"""The CAW models: on the assets' own matrices, and on the factors' as in the paper."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from pycaw._utils.checks import check_memory, one_of
from pycaw._utils.errors import warn
from pycaw._utils.linalg import day_chunks, symmetrize
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.base import Concern, MatrixModel, require_days
from pycaw.models.blend import MIN_DAYS, Blend, BlendFit
from pycaw.models.caw.optimize import CawFitter, CawOptions
from pycaw.models.caw.results import WishartFit
from pycaw.models.factors import FactorDecomposition, WindowDecomposer, check_factors
from pycaw.models.forecast import Sample
from pycaw.models.storage import Stored
from pycaw.series import CovarianceSeries, positive_scale


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CAWFit(WishartFit, stored_as="caw-fit"):
    """A fitted `CAW`."""

    model: CAW

    def _title(self) -> str:
        return self._order()

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        return self._estimate.predict(horizon)

    def _advance(self, new: CovarianceSeries) -> Self:
        return dataclasses.replace(self, _estimate=self._estimate.advance(new.cov))

    def _series_names(self) -> list[str]:
        return list(self._sample.assets)

    def _far_forecast(self, mean: FloatArray) -> FloatArray:
        return mean

    def _asset_paths(self, draws: Iterator[FloatArray], horizon: int) -> Iterator[FloatArray]:
        return draws

    def _portfolio_paths(
        self, draws: Iterator[FloatArray], weights: FloatArray, horizon: int
    ) -> Iterator[FloatArray]:
        return (day @ weights @ weights for day in draws)


@dataclass(frozen=True)
class CAW(CawOptions, MatrixModel[CAWFit], stored_as="caw"):
    """X(t) is Wishart with mean S(t) = CC' + sum B_i S(t-i) B_i' + sum A_j X(t-j) A_j'.

    `p` counts lags of S and `q` lags of the data, as in the paper; the package arch has them the
    other way round. `form` is the shape of each A and B: "diagonal", "scalar" or "full".
    `intercept` is "diagonal" or "full" for that shape of C, or "target" to make the sample mean
    the long-run mean. `n_starts` random starts, by default up to 60, are drawn from `seed` and run
    on `n_jobs` threads, which changes no result.
    """

    p: int = 1
    q: int = 1

    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], CAWFit]:
        fitter = CawFitter(self)

        def fit(first: int, stop: int) -> CAWFit:
            window = series[first:stop]
            positive_scale(window)
            return CAWFit(model=self, _sample=Sample.of(window), _estimate=fitter(window.cov))

        return fit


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

    def advance(self, new: CovarianceSeries) -> DynamicResidual:
        return dataclasses.replace(self, whole=self.whole._advance(new))

    def predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        """New semidefinite matrices with the loadings as null space, and which needed a repair."""
        cov, repaired = self.whole._predict(horizon)
        for days in day_chunks(cov):
            half = cov[days] - self.lift @ (self.loadings.T @ cov[days])
            cov[days] = symmetrize(half - (half @ self.loadings) @ self.lift.T)
        return cov, repaired


RESIDUALS = ("constant", "dynamic")
# Below this cosine between a loading and its predecessor, the old optimum is no guide.
_SAME_FACTOR = 0.98
# The dynamic residual has no closed-form limit; its forecast this far ahead stands in.
_FAR_HORIZON = 250


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FactorCAWFit(WishartFit, stored_as="factor-caw-fit"):
    """A fitted `FactorCAW`. Its parameters and likelihood are those of the factors' CAW."""

    model: FactorCAW
    decomposition: FactorDecomposition
    _residual: DynamicResidual | None

    @property
    def n_factors(self) -> int:
        """The number of factors, given or chosen."""
        return self.decomposition.n_factors

    @property
    def n_params(self) -> int:
        """The length of `params`, and a dynamic residual's parameters too."""
        return super().n_params + (self._residual.n_params if self._residual else 0)

    def _title(self) -> str:
        return f"Factor {self._order()}, {self.model.residual} residual"

    def _summary(self) -> list[str]:
        return [self.decomposition._describe(self.model.n_factors is None), *super()._summary()]

    def _concerns(self) -> list[Concern]:
        return super()._concerns() + (self._residual.concerns() if self._residual else [])

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        factors, floored = self._estimate.predict(horizon)
        if self._residual is not None:
            cov, conditioned = self._residual.predict(horizon)
            cov += self._lift(factors)
            cov, singular = self.decomposition._floored(cov)
            return cov, floored | conditioned | singular
        cov, lifted = self.decomposition._rebuild(factors)
        if lifted.any():
            cov, _ = self.decomposition._floored(cov)
        return cov, floored | lifted

    def _advance(self, new: CovarianceSeries) -> Self:
        return dataclasses.replace(
            self,
            _estimate=self._estimate.advance(self.decomposition._project(new)),
            _residual=self._residual.advance(new) if self._residual else None,
        )

    def _lift(self, factors: FloatArray) -> FloatArray:
        lift = self.decomposition._lift
        return symmetrize(lift @ factors @ lift.T)

    def _series_names(self) -> list[str]:
        return [f"factor {k + 1}" for k in range(self.n_factors)]

    def _far_forecast(self, mean: FloatArray) -> FloatArray:
        if self._residual is None:
            far: FloatArray = self.decomposition._rebuild(mean[None])[0][0]
        else:
            check_memory("the long-run mean", 8 * _FAR_HORIZON * len(self.assets) ** 2)
            far = self._residual.predict(_FAR_HORIZON)[0][-1] + self._lift(mean)
        return far

    def _asset_paths(self, draws: Iterator[FloatArray], horizon: int) -> Iterator[FloatArray]:
        if self._residual is None:
            return (self.decomposition._rebuild(day)[0] for day in draws)
        rests, _ = self._residual.predict(horizon)
        return (rest + self._lift(day) for rest, day in zip(rests, draws, strict=True))

    def _portfolio_paths(
        self, draws: Iterator[FloatArray], weights: FloatArray, horizon: int
    ) -> Iterator[FloatArray]:
        parts = self.decomposition
        direct, lifted = weights @ parts.loadings, weights @ parts._lift
        if (share := parts._share_of_factors(weights)) < 0.5:
            warn(
                f"the factors carry only {share:.0%} of this portfolio's variance, and "
                "only they are random in the paths, so the interval is too narrow"
            )
        if self._residual is not None:
            rests = self._residual.predict(horizon)[0] @ weights @ weights
            for rest, day in zip(rests, draws, strict=True):
                yield rest + day @ lifted @ lifted
            return
        constant = weights @ parts.residual @ weights
        beside = max(1 - share, 0) * float(weights @ parts._definite_mean @ weights)
        for day in draws:
            variances = constant + day @ direct @ direct
            yield np.where(variances > 0, variances, beside + day @ lifted @ lifted)


@dataclass(frozen=True)
class _FactorCount:
    """Comes before the order among `FactorCAW`'s positional arguments."""

    n_factors: int | None = None


@dataclass(frozen=True)
class FactorCAW(CawOptions, _FactorCount, MatrixModel[FactorCAWFit], stored_as="factor-caw"):
    """The model of Shen, Yao and Li: X(t) = A F(t) A' + Sigma_0, with a `CAW` on the factors.

    Without `n_factors`, `decompose` chooses it. `residual="constant"` is the paper's Sigma_0;
    "dynamic" also forecasts what the factors leave out, which is far more accurate on long
    samples. The other options are those of `CAW`.
    """

    p: int = 1
    q: int = 1
    residual: str = dataclasses.field(default="constant", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_factors(self.n_factors)
        one_of("residual", self.residual, RESIDUALS)

    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], FactorCAWFit]:
        decomposer, fitter = WindowDecomposer(series, self.n_factors), CawFitter(self)
        last_loadings: FloatArray | None = None

        def fit(first: int, stop: int) -> FactorCAWFit:
            nonlocal last_loadings
            window, parts = series[first:stop], decomposer(first, stop)
            if not _same_factors(last_loadings, parts.loadings):
                fitter.forget()
            last_loadings, residual = parts.loadings, None
            estimate = fitter(parts.factors)
            if self.residual == "dynamic":
                require_days(window, DynamicResidual.min_days, "the dynamic residual")
                residual = DynamicResidual.fit(window, parts.loadings, parts._lift)
            return FactorCAWFit(
                model=self,
                decomposition=parts,
                _sample=Sample.of(window),
                _estimate=estimate,
                _residual=residual,
            )

        return fit


def _same_factors(old: FloatArray | None, new: FloatArray) -> bool:
    if old is None or old.shape != new.shape:
        return False
    return bool(((old * new).sum(axis=0) > _SAME_FACTOR).all())
