"""The CAW models: on the assets' own matrices, and on the factors' as in the paper."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from pycaw._utils.checks import check_memory, one_of
from pycaw._utils.errors import InputError
from pycaw._utils.linalg import day_chunks, symmetrize
from pycaw._utils.stored import Stored
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.base import MatrixModel, Refitter, require_days
from pycaw.models.blend import MIN_DAYS, Blend, BlendFit
from pycaw.models.caw.estimate import NO_RETURNS, CawFitter, CawOptions
from pycaw.models.caw.process import CawDays
from pycaw.models.caw.results import WishartFit
from pycaw.models.estimates import Estimate
from pycaw.models.factors.bases import Bases, sandwich
from pycaw.models.factors.decomposition import (
    FactorDecomposition,
    WindowFactors,
    check_factors,
)
from pycaw.models.factors.model import FactorFit, FactorRefitter, factor_names
from pycaw.models.fit import Concern
from pycaw.models.windows import Forecasts, Windows
from pycaw.series import CovarianceSeries, days_of, positive_scale

RESIDUALS = ("constant", "dynamic")
# The dynamic residual has no closed-form limit; its forecast this far ahead stands in.
_FAR_HORIZON = 250


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CAWFit(WishartFit, stored_as="caw-fit"):
    """A fitted `CAW`.

    Estimates, tests and likelihoods are those of the training days, and `update` keeps them. The
    standard errors are the sandwich's, which hold whether or not the matrices are Wishart.

    Attributes
    ----------
    model : CAW
        What was fitted.

    Examples
    --------
    >>> series = pycaw.simulate.factor_caw(3, 200, b=0.6).series
    >>> pycaw.CAW(form="scalar", intercept="target").fit(series).stationary
    True
    """

    model: CAW

    def observe(self, days: CovarianceSeries) -> Self:
        return dataclasses.replace(self, _estimate=self._estimate.advance(_days(self.model, days)))

    def _title(self) -> str:
        return self._order()

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        return self._estimate.predict(horizon)

    def _series_names(self) -> list[str]:
        return list(self._sample.assets)

    def _far_forecast(self, mean: FloatArray) -> FloatArray:
        return mean

    def _regression(self, cov: FloatArray, mean: FloatArray) -> FloatArray:
        return np.eye(len(cov))


@dataclass(frozen=True)
class CAW(CawOptions, MatrixModel[CAWFit], stored_as="caw"):
    """X(t) is Wishart with mean S(t) = CC' + sum B_i S(t-i) B_i' + sum A_j X(t-j) A_j'.

    Parameters
    ----------
    p : int, default 1
        Lags of S, as in the paper. The package arch has `p` and `q` the other way round.
    q : int, default 1
        Lags of the data.
    form : {"diagonal", "scalar", "full"}, default "diagonal"
        The shape of each A and B.
    intercept : {"diagonal", "full", "target"}, default "diagonal"
        The shape of C, or "target" to make the sample mean the long-run mean.
    n_starts : int, optional
        Random starts of the search; by default up to 60, and fewer for large problems.
    seed : int, default 0
        The seed of those starts.
    n_jobs : int, optional
        Threads for the core's starts; by default every core. It changes no result.
    optimizer : {"auto", "scipy", "native"}, default "auto"
        Who runs BFGS on the core's likelihood and gradient. With "scipy", SciPy runs every start.
        With "native", the core does. With "auto", the core ranks the starts and SciPy drives the
        best to its optimum, but a backtest's warm refits stay in the core.
    asymmetric : bool, default False
        Whether days on which prices fall have coefficients of their own. Each A X A' then becomes
        A (X - N) A' + G N G', where N is X in the entries whose two assets both fell from close to
        close, and zero elsewhere. It needs `series.returns`. An unknown return, as of an absent
        asset, counts as falling with the share of the day's known ones that fell.
    components : sequence of int, optional
        Increasing numbers of days, such as (1, 5, 22). The means of that many last matrices take
        the place of the `q` lags, each with its own A. With `p=0` this is the HAR-CAW. Days before
        the sample count as its mean.
    initial : {"first", "mean"}, default "first"
        Where S starts: at the first days' own matrices, as in the paper, or at the sample mean,
        which one odd day cannot sway. A targeted intercept always starts at the mean.

    References
    ----------
    Golosnoy, Gribisch and Liesenfeld (2012), "The conditional autoregressive Wishart model for
    multivariate stock market volatility", Journal of Econometrics 167(1).

    Bauwens, Dzuverovic and Hafner, "Asymmetric models for realized covariances".

    Examples
    --------
    >>> import pycaw
    >>> series = pycaw.simulate.factor_caw(3, 200, n_factors=3, b=0.6).series
    >>> pycaw.CAW(form="scalar", intercept="target").fit(series).param_names
    ['nu', 'B1', 'A1']
    """

    p: int = 1
    q: int = 1

    def train(self, series: CovarianceSeries) -> CAWFit:
        positive_scale(series)
        (fitter := _Fitter(self)).fit(_days(self, series))
        return fitter.last_refit()

    def refitter(self, series: CovarianceSeries) -> Refitter[CAWFit]:
        return _CawRefitter(self, series)

    def _factor_fitter(self) -> _Fitter:
        return _Fitter(self)


class _Fitter(CawFitter):
    """It is also a `FactorFitter`."""

    def __init__(self, model: CAW | FactorCAW) -> None:
        super().__init__(model, None if model.fixed_params is None else model._fixed_params)

    def forecast(self, factors: WindowFactors) -> Forecasts:
        def read(*run: int) -> CawDays:
            returns = factors.returns(*run) if self._options.asymmetric else None
            return CawDays(factors.matrices(*run), returns)

        return self.refit_windows(factors.windows, read, factors.cosines)

    def last_refit(self) -> CAWFit:
        assert isinstance(self._options, CAW)
        return CAWFit(model=self._options, _estimate=self.estimate())


class _CawRefitter(Refitter[CAWFit]):
    def __init__(self, model: CAW, series: CovarianceSeries) -> None:
        super().__init__(model, series)
        self._fitter, self._days = _Fitter(model), _days(model, series)

    def _refit_windows(self, windows: Windows) -> Forecasts:
        positive_scale(self.series[int(windows.firsts[0]) : windows.origins.start])
        self._since = self._days.run(int(windows.stops[-1]), windows.origins[-1])
        cosines = np.ones((len(windows.stops), self._days.cov.shape[1]))
        return self._fitter.refit_windows(windows, lambda _, a, b: self._days.run(a, b), cosines)

    def _latest_fit(self) -> CAWFit:
        fit = self._fitter.last_refit()
        return dataclasses.replace(fit, _estimate=fit._estimate.advance(self._since))


@dataclass(frozen=True, kw_only=True, eq=False)
class DynamicResidual(Stored, stored_as="dynamic-residual"):
    """Forecasts N X N', where N = I - L A' for the loadings A and a lift L with A'L = I.

    N is fixed, so N F N' forecasts that as well as F forecasts X, and no model has to cope with
    singular matrices. With F positive definite, so is N F N' + L S L' for any such S.
    """

    loadings: FloatArray
    lift: FloatArray
    whole: BlendFit

    @property
    def n_params(self) -> int:
        return self.whole.n_params

    def concerns(self) -> list[Concern]:
        return self.whole._concerns()

    def advance(self, new: CovarianceSeries) -> DynamicResidual:
        return dataclasses.replace(self, whole=self.whole.observe(new))

    def predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        """New semidefinite matrices with the loadings as null space, and which needed a repair."""
        cov, repaired = self.whole._predict(horizon)
        for days in day_chunks(cov):
            cov[days] = _beside_factors(cov[days], self.loadings, self.lift)
        return cov, repaired


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FactorCAWFit(WishartFit, FactorFit, stored_as="factor-caw-fit"):
    """A fitted `FactorCAW`. It has the members of a `CAWFit`, which describe the factors' CAW.

    Attributes
    ----------
    model : FactorCAW
        What was fitted.
    decomposition : FactorDecomposition
        The loadings and the factors.

    Examples
    --------
    >>> fit = pycaw.FactorCAW(1).fit(pycaw.simulate.factor_caw(3, 200, b=0.6).series)
    >>> fit.estimates()["parameter"].to_list()
    ['nu', 'C[0]', 'B1[0]', 'A1[0]']
    """

    model: FactorCAW
    _residual: DynamicResidual | None = None

    @property
    def n_params(self) -> int:
        """The length of `params`, and a dynamic residual's parameters too."""
        return super().n_params + (self._residual.n_params if self._residual else 0)

    def observe(self, days: CovarianceSeries) -> Self:
        residual = self._residual.advance(days) if self._residual else None
        return dataclasses.replace(super().observe(days), _residual=residual)

    def _beside(self, whole: BlendFit) -> Self:
        """With a dynamic residual, from a fit to the whole matrices."""
        loadings, lift = self.decomposition.loadings, self.decomposition._bases.definite()[1][0]
        residual = DynamicResidual(loadings=loadings, lift=lift, whole=whole)
        return dataclasses.replace(self, _residual=residual)

    def _title(self) -> str:
        return f"Factor {self._order()}, {self.model.residual} residual"

    def _facts(self) -> list[str]:
        return [self.decomposition._describe(self.model.n_factors is None), *super()._facts()]

    def _estimates(self, *, quickly: bool = False) -> list[Estimate]:
        others = self._residual.whole._estimates() if self._residual else []
        named = [each._replace(parameter=f"residual {each.parameter}") for each in others]
        return super()._estimates(quickly=quickly) + named

    def _concerns(self) -> list[Concern]:
        return super()._concerns() + (self._residual.concerns() if self._residual else [])

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        if self._residual is None:
            return super()._predict(horizon)
        factors, floored = self._predict_factors(horizon)
        cov, conditioned = self._residual.whole._predict(horizon)
        singular = _replace_factors(cov[None], self.decomposition._bases, factors[None])[0]
        return cov, floored | conditioned | singular

    def _predict_in_runs(self, horizon: int) -> Iterator[FloatArray]:
        if self._residual is None:
            yield from super()._predict_in_runs(horizon)
            return
        factors = self._predict_factors(horizon)[0]
        for cov in self._residual.whole._predict_in_runs(horizon):
            _replace_factors(cov[None], self.decomposition._bases, factors[None, : len(cov)])
            factors = factors[len(cov) :]
            yield cov

    def _predict_factors(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        return self._estimate.predict(horizon)

    def _observe_factors(self, factors: CovarianceSeries) -> Self:
        return dataclasses.replace(
            self, _estimate=self._estimate.advance(_days(self.model, factors))
        )

    def _series_names(self) -> list[str]:
        return factor_names(self.n_factors)

    def _far_forecast(self, mean: FloatArray) -> FloatArray:
        if self._residual is None:
            far: FloatArray = self.decomposition._bases.rebuild(mean[None, None])[0][0, 0]
        else:
            check_memory("the long-run mean", 8 * _FAR_HORIZON * len(self.assets) ** 2)
            lift = self._residual.lift
            far = self._residual.predict(_FAR_HORIZON)[0][-1] + symmetrize(lift @ mean @ lift.T)
        return far

    def _regression(self, cov: FloatArray, mean: FloatArray) -> FloatArray:
        return np.asarray(np.linalg.solve(mean, self.decomposition.loadings.T @ cov).T)


@dataclass(frozen=True)
class _FactorCount:
    """Comes before the order among `FactorCAW`'s positional arguments."""

    n_factors: int | None = None


@dataclass(frozen=True)
class FactorCAW(CawOptions, _FactorCount, MatrixModel[FactorCAWFit], stored_as="factor-caw"):
    """The model of Shen, Yao and Li: X(t) = A F(t) A' + Sigma_0, with a `CAW` on the factors.

    Parameters
    ----------
    n_factors : int, optional
        By default `decompose` chooses it from the eigenvalues.
    p : int, default 1
        Lags of S, as in the paper. The package arch has `p` and `q` the other way round.
    q : int, default 1
        Lags of the data.
    form : {"diagonal", "scalar", "full"}, default "diagonal"
        The shape of each A and B.
    intercept : {"diagonal", "full", "target"}, default "diagonal"
        The shape of C, or "target" to make the sample mean the long-run mean.
    n_starts : int, optional
        Random starts of the search; by default up to 60, and fewer for large problems.
    seed : int, default 0
        The seed of those starts.
    n_jobs : int, optional
        Threads for the core's starts; by default every core. It changes no result.
    optimizer : {"auto", "scipy", "native"}, default "auto"
        Who runs BFGS on the core's likelihood and gradient. With "scipy", SciPy runs every start.
        With "native", the core does. With "auto", the core ranks the starts and SciPy drives the
        best to its optimum, but a backtest's warm refits stay in the core.
    asymmetric : bool, default False
        Whether days on which prices fall have coefficients of their own. Each A X A' then becomes
        A (X - N) A' + G N G', where N is X in the entries whose two factors both fell from close to
        close, and zero elsewhere. It needs `series.returns`, from which the factors' returns come.
    components : sequence of int, optional
        Increasing numbers of days, such as (1, 5, 22). The means of that many last matrices take
        the place of the `q` lags, each with its own A. With `p=0` this is the HAR-CAW. Days before
        the sample count as its mean.
    initial : {"first", "mean"}, default "first"
        Where S starts: at the first days' own matrices, as in the paper, or at the sample mean,
        which one odd day cannot sway. A targeted intercept always starts at the mean.
    residual : {"constant", "dynamic"}, default "constant"
        "constant" is the paper's Sigma_0. "dynamic" also forecasts what the factors leave out,
        with `Blend`, which is far more accurate on long samples.

    References
    ----------
    Shen, Yao and Li, "Forecasting High-Dimensional Realized Volatility Matrices Using A Factor
    Model".

    Examples
    --------
    >>> import pycaw
    >>> series = pycaw.simulate.factor_caw(5, 200, b=0.6).series
    >>> pycaw.FactorCAW(2).fit(series).forecast(3).cov.shape
    (3, 5, 5)
    """

    p: int = 1
    q: int = 1
    residual: Literal["constant", "dynamic"] = dataclasses.field(default="constant", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_factors(self.n_factors)
        one_of("residual", self.residual, RESIDUALS)

    def train(self, series: CovarianceSeries) -> FactorCAWFit:
        fit = _FactorCawRefitter(self, series).train()
        if self.residual == "constant":
            return fit
        require_days(len(series), MIN_DAYS, "the dynamic residual")
        return fit._beside(Blend()._train(series))

    def refitter(self, series: CovarianceSeries) -> Refitter[FactorCAWFit]:
        kind = _FactorCawRefitter if self.residual == "constant" else _DynamicRefitter
        return kind(self, series)


class _FactorCawRefitter(FactorRefitter[FactorCAWFit]):
    def __init__(self, model: FactorCAW, series: CovarianceSeries) -> None:
        super().__init__(model, series)
        self._fitter = _Fitter(model)

    def _forecast_factors(self, factors: WindowFactors) -> Forecasts:
        return self._fitter.forecast(factors)

    def _last_refit(self, parts: FactorDecomposition) -> FactorCAWFit:
        return FactorCAWFit(
            model=self.model, decomposition=parts, _estimate=self._fitter.estimate()
        )


class _DynamicRefitter(_FactorCawRefitter):
    def __init__(self, model: FactorCAW, series: CovarianceSeries) -> None:
        super().__init__(model, series)
        self._blend = Blend().refitter(series)

    def _refit_windows(self, windows: Windows) -> Forecasts:
        require_days(windows.length or windows.origins.start, MIN_DAYS, "the dynamic residual")
        whole = self._whole = self._blend._refit_windows(windows)
        found = super()._refit_windows(windows[: len(whole)])
        del self._whole
        refits = [
            own._replace(
                n_params=(own.n_params or 0) + (other.n_params or 0),
                concerns=own.concerns + other.concerns,
            )
            for own, other in zip(found.refits, whole.refits, strict=False)
        ]
        return dataclasses.replace(found, refits=refits)

    def _rebuild(
        self, bases: Bases, factors: FloatArray, position: int
    ) -> tuple[FloatArray, BoolArray]:
        origins = slice(position, position + len(factors))
        cov = self._whole.cov[origins]
        return cov, _replace_factors(cov, bases, factors) | self._whole.repaired[origins]

    def _latest_fit(self) -> FactorCAWFit:
        return super()._latest_fit()._beside(self._blend._latest_fit())


def _days(options: CawOptions, series: CovarianceSeries) -> CawDays:
    days = days_of(series)
    if options.asymmetric and "returns" not in days.summary:
        raise InputError(NO_RETURNS)
    # Not `series.cov`, which the series would then keep.
    return CawDays(days.block(0, len(days)), series.returns if options.asymmetric else None)


def _beside_factors(cov: FloatArray, loadings: FloatArray, lift: FloatArray) -> FloatArray:
    """N X N', where N = I - L A'."""
    half = cov - lift @ (loadings.swapaxes(-1, -2) @ cov)
    return symmetrize(half - (half @ loadings) @ lift.swapaxes(-1, -2))


def _replace_factors(cov: FloatArray, bases: Bases, factors: FloatArray) -> BoolArray:
    """Turns (n, h, d, d) matrices X into N X N' + L F L', in place; says which were floored."""
    lift = bases.definite()[1]
    for steps in day_chunks(cov[0]):
        cov[:, steps] = _beside_factors(cov[:, steps], bases.loadings[:, None], lift[:, None])
        cov[:, steps] += sandwich(lift, factors[:, steps])
    return bases.floor(cov)
