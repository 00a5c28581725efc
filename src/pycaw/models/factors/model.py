"""`OnFactors`, and the fit and the refitter that `FactorCAW` and `FactorVAR` share with it."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

from numpy.typing import ArrayLike

from pycaw._utils.errors import InputError
from pycaw._utils.linalg import day_runs
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.stored import use_plain_integers
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.adapter import Forecaster, as_model, require_model
from pycaw.models.base import MatrixModel, Model, Refitter
from pycaw.models.close_to_close import CloseToClose
from pycaw.models.factors.bases import Bases, factor_returns, project
from pycaw.models.factors.decomposition import (
    Decomposer,
    FactorDecomposition,
    WindowFactors,
    check_factors,
    factors_of,
)
from pycaw.models.fit import Fit, RepairingFit
from pycaw.models.forecast import Sample
from pycaw.models.windows import Forecasts, Windows
from pycaw.models.wrapping import WrappingFit
from pycaw.series import CovarianceSeries, days_of, trusted_series
from pycaw.series.days import DenseDays


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FactorFit(RepairingFit):
    """A subclass forecasts and observes the factors' matrices, and this does the rest."""

    decomposition: FactorDecomposition
    _floors: ClassVar[bool] = True

    @property
    def n_factors(self) -> int:
        """The number of factors, given or chosen."""
        return self.decomposition.n_factors

    def observe(self, days: CovarianceSeries) -> Self:
        loadings = self.decomposition.loadings
        factors = project(days_of(days), loadings)
        return self._observe_factors(factor_series(factors, days, loadings))

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        factors, floored = self._predict_factors(horizon)
        cov, repaired = self.decomposition._bases.rebuild(factors[None], floor=self._floors)
        return cov[0], floored | repaired[0]

    def _predict_in_runs(self, horizon: int) -> Iterator[FloatArray]:
        factors, bases = self._predict_factors(horizon)[0], self.decomposition._bases
        for run in day_runs(horizon, len(self._sample.assets)):
            yield bases.rebuild(factors[None, run], floor=self._floors)[0][0]

    @abstractmethod
    def _predict_factors(self, horizon: int) -> tuple[FloatArray, BoolArray]: ...

    @abstractmethod
    def _observe_factors(self, factors: CovarianceSeries) -> Self: ...


def factor_series(
    factors: FloatArray, days: CovarianceSeries, loadings: FloatArray
) -> CovarianceSeries:
    """The days' factor matrices, with the factors' returns if the days have returns."""
    has_returns = "returns" in days_of(days).summary
    panels = {"returns": factor_returns(days.returns, loadings)} if has_returns else {}
    return trusted_series(
        DenseDays(factors, panels), days.dates, factor_names(factors.shape[1]), {}
    )


def factor_names(count: int) -> list[str]:
    return [f"factor {k + 1}" for k in range(count)]


_FactorFit = TypeVar("_FactorFit", bound=FactorFit)


class FactorRefitter(Refitter[_FactorFit], ABC, Generic[_FactorFit]):
    """Decomposes a chunk's windows, has a subclass forecast their factors, and rebuilds."""

    model: Any
    _decomposer: Decomposer | None = None
    _floors = True

    def train(self) -> _FactorFit:
        self._factors = factors_of(self.series, self.model.n_factors)
        self._forecast_factors(self._factors)
        return self._last_refit(self._factors.decomposition())

    def _refit_windows(self, windows: Windows) -> Forecasts:
        if self._decomposer is None:
            self._decomposer = Decomposer(self.series, windows.origins.start, self.model.n_factors)
        vars(self).pop("_factors", None)  # Frees the last chunk's means before the next are made.
        parts: list[Forecasts] = []
        for factors in self._decomposer(windows):
            try:
                found = self._forecast_factors(factors)
            except InputError as error:
                if not parts:
                    raise
                return dataclasses.replace(Forecasts.join(parts), error=error)
            self._factors, bases = factors, factors.bases.at(windows.refit_of[: len(found)])
            position = factors.windows.origins.start - windows.origins.start
            cov, repaired = self._rebuild(bases, found.cov, position)
            parts.append(dataclasses.replace(found, cov=cov, repaired=found.repaired | repaired))
            if found.error:
                break
        return Forecasts.join(parts)

    def _latest_fit(self) -> _FactorFit:
        windows = self._factors.windows
        fit, stop = self._last_refit(self._factors.decomposition()), int(windows.stops[-1])
        since = range(stop, windows.origins[-1])
        return fit.observe(self.series[since.start : since.stop]) if since else fit

    def _rebuild(
        self, bases: Bases, factors: FloatArray, position: int
    ) -> tuple[FloatArray, BoolArray]:
        """`position` is that of the first of these origins in the chunk."""
        return bases.rebuild(factors, floor=self._floors)

    @abstractmethod
    def _forecast_factors(self, factors: WindowFactors) -> Forecasts:
        """For all the origins, or up to an `error`."""

    @abstractmethod
    def _last_refit(self, parts: FactorDecomposition) -> _FactorFit: ...


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OnFactorsFit(WrappingFit, FactorFit, stored_as="on-factors-fit"):
    """A fitted `OnFactors`. Its `params` and `estimates()` are those of the factors' fit.

    Attributes
    ----------
    decomposition : FactorDecomposition
        The loadings and the factors.

    Examples
    --------
    >>> series = pycaw.simulate.factor_caw(6, 50).series
    >>> pycaw.OnFactors(pycaw.EWMA(), n_factors=2).fit(series).decomposition.loadings.shape
    (6, 2)
    """

    def _title(self) -> str:
        return f"OnFactors({self._inner._title()})"

    def _own_facts(self) -> list[str]:
        return [self.decomposition._describe(chosen=False)]

    def _predict_factors(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        return self._inner._predict(horizon)

    def _observe_factors(self, factors: CovarianceSeries) -> Self:
        return dataclasses.replace(self, _inner=self._inner._update(factors))


@dataclass(frozen=True)
class OnFactors(MatrixModel[OnFactorsFit], stored_as="on-factors"):
    """The factor model of Shen, Yao and Li, with any model on the factors' r x r matrices.

    `OnFactors(CAW(), n_factors=3)` forecasts as `FactorCAW(3)` does.

    Parameters
    ----------
    model : model
        A `Model`, or any `Forecaster`.
    n_factors : int, optional
        By default `decompose` chooses it from the eigenvalues.

    Examples
    --------
    >>> series = pycaw.simulate.factor_caw(6, 50).series
    >>> pycaw.OnFactors(pycaw.HARDRD(), n_factors=2).fit(series).forecast(3).shape
    (3, 6, 6)
    """

    model: Forecaster
    n_factors: int | None = None

    def __post_init__(self) -> None:
        use_plain_integers(self)
        require_model("the model", self.model)
        check_factors(self.n_factors)
        if isinstance(self.model, CloseToClose):
            raise InputError("factors have no nights; write CloseToClose(OnFactors(...)) instead")

    def train(self, series: CovarianceSeries) -> OnFactorsFit:
        return _OnFactorsRefitter(self, series).train()

    def fix(self, params: ArrayLike) -> Self:
        return dataclasses.replace(self, model=as_model(self.model).fix(params))

    def refitter(self, series: CovarianceSeries) -> Refitter[OnFactorsFit]:
        return _OnFactorsRefitter(self, series)


class FactorFitter(Protocol):
    """Fits a model to each refit's own factors. Running sums are of no use there."""

    def forecast(self, factors: WindowFactors) -> Forecasts: ...

    def last_refit(self) -> Fit: ...


class _TrainEach:
    def __init__(self, model: Model[Fit]) -> None:
        self._model = model

    def forecast(self, factors: WindowFactors) -> Forecasts:
        windows, parts = factors.windows, list[Forecasts]()

        def days(refit: int, first: int, stop: int) -> CovarianceSeries:
            matrices, loadings = factors.matrices(refit, first, stop), factors.bases.loadings[refit]
            return factor_series(matrices, factors.decomposer.series[first:stop], loadings)

        firsts = windows.firsts.tolist()
        for position, k in enumerate(windows.origins):
            check_cancelled()
            refit, n_since = divmod(position, windows.refit_every)
            try:
                if not n_since:
                    fit = self._last = self._model._train(days(refit, firsts[refit], k))
                else:
                    fit = fit._update(days(refit, k - 1, k))
            except Exception as error:
                if not parts:
                    raise
                return dataclasses.replace(Forecasts.join(parts), error=error)
            parts.append(Forecasts.of(fit, windows.horizon, [] if n_since else [fit._record()]))
        return Forecasts.join(parts)

    def last_refit(self) -> Fit:
        return self._last


class _OnFactorsRefitter(FactorRefitter[OnFactorsFit]):
    def __init__(self, model: OnFactors, series: CovarianceSeries) -> None:
        super().__init__(model, series)
        inner = as_model(model.model)
        self._fitter: FactorFitter = inner._factor_fitter() or _TrainEach(inner)

    def _forecast_factors(self, factors: WindowFactors) -> Forecasts:
        return self._fitter.forecast(factors)

    def _last_refit(self, parts: FactorDecomposition) -> OnFactorsFit:
        windows = self._factors.windows
        days = self.series[int(windows.firsts[-1]) : int(windows.stops[-1])]
        sample = Sample.of(factor_series(parts.factors, days, parts.loadings))
        inner = self._fitter.last_refit()._labelled(sample)
        return OnFactorsFit(decomposition=parts, _inner=inner)
