"""The CAW models: on the assets' own matrices, and on the factors' as in the paper."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from pycaw._utils.checks import check_memory, one_of
from pycaw._utils.errors import warn
from pycaw._utils.linalg import day_chunks, symmetrize
from pycaw._utils.stored import Stored
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.base import Concern, MatrixModel, require_days
from pycaw.models.blend import MIN_DAYS, Blend, BlendFit
from pycaw.models.caw.estimate import CawFitter, CawOptions
from pycaw.models.caw.results import WishartFit
from pycaw.models.estimates import Estimate
from pycaw.models.factor_runs import Decompositions, RunDecomposer, require_definite, sandwich
from pycaw.models.factors.decomposition import FactorDecomposition, WindowDecomposer, check_factors
from pycaw.models.forecast import Sample
from pycaw.models.windows import Refit, Run, RunForecasts
from pycaw.series import CovarianceSeries, days_of, positive_scale

RESIDUALS = ("constant", "dynamic")
# Below this cosine between a loading and its predecessor, the old optimum is no guide.
_SAME_FACTOR = 0.98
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

    def _title(self) -> str:
        return self._order()

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        return self._estimate.predict(horizon)

    def _advance(self, new: CovarianceSeries) -> Self:
        return dataclasses.replace(self, _estimate=self._estimate.advance(_matrices(new)))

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

    References
    ----------
    Golosnoy, Gribisch and Liesenfeld (2012), "The conditional autoregressive Wishart model for
    multivariate stock market volatility", Journal of Econometrics 167(1).

    Examples
    --------
    >>> import pycaw
    >>> series = pycaw.simulate.factor_caw(3, 200, n_factors=3, b=0.6).series
    >>> pycaw.CAW(form="scalar", intercept="target").fit(series).param_names
    ['nu', 'B1', 'A1']
    """

    p: int = 1
    q: int = 1

    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], CAWFit]:
        fitter = CawFitter(self)

        def fit(first: int, stop: int) -> CAWFit:
            window = series[first:stop]
            positive_scale(window)
            return CAWFit(
                model=self, _sample=Sample.of(window), _estimate=fitter(_matrices(window))
            )

        return fit

    def _forecast_run(self, series: CovarianceSeries, run: Run) -> RunForecasts:
        cov, refits = CawFitter(self).through(
            run.matrices(series), None, _windows(run), run.horizon
        )
        return RunForecasts(cov, np.zeros(cov.shape[:2], dtype=np.bool_), _placed(refits, run))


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
        return dataclasses.replace(self, whole=self.whole._advance(new))

    def predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        """New semidefinite matrices with the loadings as null space, and which needed a repair."""
        cov, repaired = self.whole._predict(horizon)
        for days in day_chunks(cov):
            cov[days] = _beside_factors(cov[days], self.loadings, self.lift)
        return cov, repaired


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FactorCAWFit(WishartFit, stored_as="factor-caw-fit"):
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

    def _facts(self) -> list[str]:
        return [self.decomposition._describe(self.model.n_factors is None), *super()._facts()]

    def _estimates(self, *, quickly: bool = False) -> list[Estimate]:
        others = self._residual.whole._estimates() if self._residual else []
        named = [each._replace(parameter=f"residual {each.parameter}") for each in others]
        return super()._estimates(quickly=quickly) + named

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

    def _fit(self, series: CovarianceSeries) -> FactorCAWFit:
        return self._fitter(series, lambda *_: Blend()._fit(series))(0, len(series))

    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], FactorCAWFit]:
        return self._fitter(series, Blend()._window_fitter(series))

    def _fitter(
        self, series: CovarianceSeries, fit_blend: Callable[[int, int], BlendFit]
    ) -> Callable[[int, int], FactorCAWFit]:
        decomposer, fitter = WindowDecomposer(series, self.n_factors), CawFitter(self)
        last_loadings: FloatArray | None = None

        def fit(first: int, stop: int) -> FactorCAWFit:
            nonlocal last_loadings
            window, parts = series[first:stop], decomposer(first, stop)
            if last_loadings is None or not self._same_factors(last_loadings, parts.loadings):
                fitter.forget()
            last_loadings, residual = parts.loadings, None
            estimate = fitter(parts.factors)
            if self.residual == "dynamic":
                require_days(window, MIN_DAYS, "the dynamic residual")
                residual = DynamicResidual(
                    loadings=parts.loadings, lift=parts._lift, whole=fit_blend(first, stop)
                )
            return FactorCAWFit(
                model=self,
                decomposition=parts,
                _sample=Sample.of(window),
                _estimate=estimate,
                _residual=residual,
            )

        return fit

    def _forecast_run(self, series: CovarianceSeries, run: Run) -> RunForecasts:
        matrices, windows = run.matrices(series), _windows(run)
        cov = np.empty((len(run.origins), run.horizon, *matrices.shape[1:]))
        repaired, refits = np.zeros(cov.shape[:2], dtype=np.bool_), []
        whole = Blend()._forecast_run(series, run) if self.residual == "dynamic" else None
        for chosen, parts in self._stretches(RunDecomposer(matrices, run, self.n_factors)):
            factors, own = CawFitter(self).through(
                matrices, parts.loadings, windows[chosen], run.horizon
            )
            refits += own
            origins = slice(chosen[0] * run.refit_every, (chosen[-1] + 1) * run.refit_every)
            daily = parts.at(run.refit_of[origins] - chosen[0])
            if whole is None:
                cov[origins], repaired[origins] = daily.rebuild(factors)
            else:
                lift = daily.lift()
                rest = _beside_factors(whole.cov[origins], daily.loadings[:, None], lift[:, None])
                cov[origins] = rest + sandwich(lift, factors)
        require_definite(cov)
        if whole is not None:
            repaired = whole.repaired
            refits = [
                own._replace(
                    n_params=(own.n_params or 0) + (other.n_params or 0),
                    concerns=own.concerns + other.concerns,
                )
                for own, other in zip(refits, whole.refits, strict=True)
            ]
        return RunForecasts(cov, repaired, _placed(refits, run))

    def _stretches(self, decomposer: RunDecomposer) -> Iterator[tuple[IntArray, Decompositions]]:
        """Runs of refits whose factors stay the same, so that each may start from the last."""
        counts = decomposer.n_factors
        for refits in np.split(np.arange(len(counts)), 1 + np.flatnonzero(np.diff(counts))):
            parts = decomposer.of(refits)
            same = self._same_factors(parts.loadings[:-1], parts.loadings[1:])
            for own in np.split(np.arange(len(refits)), 1 + np.flatnonzero(~same)):
                yield refits[own], parts.at(own)

    def _same_factors(self, old: FloatArray, new: FloatArray) -> BoolArray:
        """For (..., d, r) loadings. A factor's sign matters only to coefficients that mix them."""
        if old.shape != new.shape:
            return np.array(False)
        cosines = (old * new).sum(axis=-2)
        if "full" not in (self.form, self.intercept):
            cosines = np.abs(cosines)
        return np.asarray((cosines > _SAME_FACTOR).all(axis=-1))


def _matrices(series: CovarianceSeries) -> FloatArray:
    """As `series.cov`, which the series would then keep."""
    return days_of(series).block(0, len(series))


def _beside_factors(cov: FloatArray, loadings: FloatArray, lift: FloatArray) -> FloatArray:
    """N X N', where N = I - L A'."""
    half = cov - lift @ (loadings.swapaxes(-1, -2) @ cov)
    return symmetrize(half - (half @ loadings) @ lift.swapaxes(-1, -2))


def _windows(run: Run) -> IntArray:
    """The rows (first, stop, until) of `CawFitter.through`, counted as in `run.matrices`."""
    until = np.minimum(run.stops + run.refit_every, run.origins.stop)
    windows: IntArray = np.column_stack([run.firsts, run.stops, until]) - run.firsts[0]
    return windows


def _placed(refits: list[Refit], run: Run) -> list[Refit]:
    return [Refit(k, *refit[1:]) for k, refit in zip(run.stops.tolist(), refits, strict=True)]
