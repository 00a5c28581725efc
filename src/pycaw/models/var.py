"""The paper's benchmark: a vector autoregression on the vech of the factors' matrices."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import one_of, real_number, whole_number
from pycaw._utils.errors import DataWarning, StationarityWarning
from pycaw._utils.extras import refuse_polars_after_fork
from pycaw._utils.linalg import is_positive_definite
from pycaw._utils.stored import use_plain_integers
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.base import Concern, Fit, MatrixModel
from pycaw.models.estimates import Estimate, labelled
from pycaw.models.factor_runs import RunDecomposer, groups
from pycaw.models.factors.decomposition import FactorDecomposition, WindowDecomposer, check_factors
from pycaw.models.forecast import Sample
from pycaw.models.var_estimation import (
    criteria_of_windows,
    least_squares,
    least_squares_of_windows,
    most_lags,
    order_criteria,
    products_of_windows,
    regressors,
    require_lags,
    robust_std_errors,
    vech,
)
from pycaw.models.windows import Refit, Run, RunForecasts
from pycaw.series import CovarianceSeries

if TYPE_CHECKING:
    import polars as pl

Criterion = Literal["aic", "hq", "sc", "fpe"]
CRITERIA = get_args(Criterion)
_DEFAULT_MAX_LAGS = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FactorVARFit(Fit, stored_as="factor-var-fit"):
    """A fitted `FactorVAR`. Its k series are the factor matrix's lower triangle, by columns.

    The standard errors in `estimates()` are White's (HC1), and take the loadings as known.

    Attributes
    ----------
    model : FactorVAR
        What was fitted.
    decomposition : FactorDecomposition
        The loadings and the factors.

    Examples
    --------
    >>> fit = pycaw.FactorVAR(2).fit(pycaw.simulate.factor_caw(5, 100).series)
    >>> fit.series_names
    ['F[0,0]', 'F[1,0]', 'F[1,1]']
    """

    model: FactorVAR
    decomposition: FactorDecomposition
    _weights: FloatArray
    _recent: FloatArray

    @property
    def n_factors(self) -> int:
        """The number of factors, given or chosen."""
        return self.decomposition.n_factors

    @property
    def lags(self) -> int:
        """The order, given or chosen."""
        return len(self._recent)

    @property
    def n_params(self) -> int:
        """The intercepts and coefficients."""
        return self._weights.size

    @property
    def series_names(self) -> list[str]:
        """The k series' names, such as "F[1,0]"."""
        return [f"F[{i},{j}]" for j, i in zip(*np.triu_indices(self.n_factors), strict=True)]

    @property
    def intercept(self) -> FloatArray:
        """A_0, (k,)."""
        intercept: FloatArray = self._weights[0].copy()
        return intercept

    @property
    def coefficients(self) -> FloatArray:
        """A_1 .. A_lags, (lags, k, k); a row an equation."""
        k = self._weights.shape[1]
        return self._weights[1:].reshape(self.lags, k, k).swapaxes(1, 2).copy()

    @property
    def roots(self) -> NDArray[np.complex128]:
        """The companion matrix's eigenvalues, largest first; statsmodels gives their inverses."""
        values = _roots(self._weights)
        return values[np.argsort(-np.abs(values), kind="stable")]

    @functools.cached_property
    def persistence(self) -> float:
        """The largest modulus among the roots."""
        return float(abs(self.roots[0]))

    @property
    def stationary(self) -> bool:
        """Whether all roots lie inside the unit circle."""
        return self.persistence < 1

    @property
    def fitted(self) -> FloatArray:
        """The one-day predictions of the training days after the first `lags`, (T - lags, k)."""
        return regressors(vech(self.decomposition.factors), self.lags) @ self._weights

    @property
    def residuals(self) -> FloatArray:
        """The training days after the first `lags`, less `fitted`."""
        return vech(self.decomposition.factors)[self.lags :] - self.fitted

    def sparsity(self, m: float) -> float:
        """The mean of |a|^m over the coefficients, as in the paper's Table 6.

        Parameters
        ----------
        m : float
            The power, from 0 to 1.

        Returns
        -------
        float
            For m = 0, the share of the coefficients that are not zero.

        Examples
        --------
        >>> fit = pycaw.FactorVAR(2).fit(pycaw.simulate.factor_caw(5, 100).series)
        >>> fit.sparsity(0)
        1.0
        """
        power, sizes = real_number("m", m, 0, 1), np.abs(self.coefficients)
        return float(np.where(sizes > 0, sizes**power, 0).mean())

    def order_criteria(self) -> pl.DataFrame:
        """The criteria that choose the order, for each order up to the model's maximum.

        Returns
        -------
        polars.DataFrame
            The columns `lags`, `aic`, `hq`, `sc`, `fpe` and `log_fpe`; lower is better.

        Examples
        --------
        >>> fit = pycaw.FactorVAR(2).fit(pycaw.simulate.factor_caw(5, 100).series)
        >>> fit.order_criteria()["lags"].to_list()
        [1, 2, 3, 4, 5]
        """
        refuse_polars_after_fork()
        import polars as pl

        criteria = self.model._criteria(vech(self.decomposition.factors))
        log_fpe = criteria["fpe"]
        with np.errstate(over="ignore"):
            criteria |= {"fpe": np.exp(log_fpe), "log_fpe": log_fpe}
        return pl.DataFrame({"lags": np.arange(1, len(log_fpe) + 1), **criteria})

    def _title(self) -> str:
        return f"Factor VAR({self.lags})"

    def _facts(self) -> list[str]:
        chosen = isinstance(self.model.lags, str)
        how = f", order chosen by {str(self.model.lags).upper()}" if chosen else ""
        return [
            self.decomposition._describe(self.model.n_factors is None),
            f"{self.n_params} parameters{how}, largest root {self.persistence:.4f}",
        ]

    def _regressor_names(self) -> list[str]:
        names = self.series_names
        return ["intercept", *(f"{name} t-{lag + 1}" for lag in range(self.lags) for name in names)]

    def _estimates(self, *, quickly: bool = False) -> list[Estimate]:
        design = regressors(vech(self.decomposition.factors), self.lags)
        errors, terms = robust_std_errors(design, self.residuals), self._regressor_names()
        names = (f"{equation}: {term}" for equation in self.series_names for term in terms)
        return labelled(names, self._weights.T.ravel(), errors.T.ravel())

    def _summary(self) -> list[str]:
        rows = zip(self._regressor_names(), self._weights, strict=True)
        return [
            *self._facts(),
            " " * 13 + "".join(f"{name:>11}" for name in self.series_names),
            *(f"{name:13}" + "".join(f"{value:11.3g}" for value in row) for name, row in rows),
        ]

    def _concerns(self) -> list[Concern]:
        next_day = _forecast_factors(self._weights, self._recent, 1)
        return _var_concerns(self.persistence, is_positive_definite(next_day)[0])

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.decomposition._rebuild(
                _forecast_factors(self._weights, self._recent, horizon)
            )

    def _advance(self, new: CovarianceSeries) -> Self:
        latest = vech(self.decomposition._project(new[-self.lags :]))[::-1]
        return dataclasses.replace(self, _recent=np.vstack([latest, self._recent])[: self.lags])


@dataclass(frozen=True)
class FactorVAR(MatrixModel[FactorVARFit], stored_as="factor-var"):
    """The factor model with a least-squares VAR on the factors. Forecasts can be indefinite.

    Parameters
    ----------
    n_factors : int, optional
        By default `decompose` chooses it from the eigenvalues.
    lags : int or {"aic", "hq", "sc", "fpe"}, default 1
        The order, or the criterion that chooses it.
    max_lags : int, optional
        The highest order that competes; by default 5, or as many as the sample can carry.

    References
    ----------
    Shen, Yao and Li, "Forecasting High-Dimensional Realized Volatility Matrices Using A Factor
    Model".

    Examples
    --------
    >>> import pycaw
    >>> series = pycaw.simulate.factor_caw(5, 100).series
    >>> pycaw.FactorVAR(2).fit(series).coefficients.shape
    (1, 3, 3)
    """

    n_factors: int | None = None
    lags: int | Criterion = 1
    _: KW_ONLY
    max_lags: int | None = None

    def __post_init__(self) -> None:
        use_plain_integers(self)
        check_factors(self.n_factors)
        if isinstance(self.lags, str):
            one_of("lags, if not a number,", self.lags, CRITERIA)
        else:
            whole_number("lags", self.lags, 1)
        if self.max_lags is not None:
            whole_number("max_lags", self.max_lags, 1)

    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], FactorVARFit]:
        decomposer = WindowDecomposer(series, self.n_factors)

        def fit(first: int, stop: int) -> FactorVARFit:
            parts = decomposer(first, stop)
            vectors, lags = vech(parts.factors), self.lags
            if isinstance(lags, str):
                lags = 1 + int(self._criteria(vectors)[lags].argmin())
            require_lags(lags, *vectors.shape, for_criteria=False)
            return FactorVARFit(
                model=self,
                decomposition=parts,
                _sample=Sample.of(series[first:stop]),
                _weights=least_squares(vectors, lags),
                _recent=vectors[: -lags - 1 : -1].copy(),
            )

        return fit

    def _forecast_run(self, series: CovarianceSeries, run: Run) -> RunForecasts:
        cov = run.matrices(series)
        decomposer, refit_of = RunDecomposer(cov, run, self.n_factors), run.refit_of
        forecasts = np.empty((len(run.origins), run.horizon, *cov.shape[1:]))
        repaired, refits = np.empty(forecasts.shape[:2], dtype=np.bool_), []
        for lags, chosen in self._orders(cov, decomposer):
            weights = least_squares_of_windows(cov, decomposer, chosen, lags)
            origins = np.flatnonzero(np.isin(refit_of, chosen))
            own = np.searchsorted(chosen, refit_of[origins])
            parts = decomposer.of(chosen).at(own)
            days = decomposer.stops[0] + origins[:, None] - np.arange(1, lags + 1)
            centre = parts.project(decomposer.centre[None, None])
            recent = vech(parts.project(cov[days]) - centre)
            factors = _forecast_factors(weights[own], recent, run.horizon) + centre
            forecasts[origins], repaired[origins] = parts.rebuild(factors)
            persistence = np.abs(_roots(weights)).max(axis=1)
            definite = is_positive_definite(factors[origins % run.refit_every == 0, 0])
            rows = zip(run.stops[chosen].tolist(), persistence.tolist(), definite, strict=True)
            refits += [
                Refit(k, weights[0].size, True, root < 1, None, _var_concerns(root, is_definite))
                for k, root, is_definite in rows
            ]
        return RunForecasts(forecasts, repaired, sorted(refits, key=lambda refit: refit.k))

    def _orders(self, cov: FloatArray, decomposer: RunDecomposer) -> Iterator[tuple[int, IntArray]]:
        """Each order in a run, with refits that have it and one number of factors."""
        n_days = decomposer.stops - decomposer.firsts
        for r, refits in groups(decomposer.n_factors):
            k = r * (r + 1) // 2
            if not isinstance(self.lags, str):
                require_lags(self.lags, int(n_days[refits[0]]), k, for_criteria=False)
                yield self.lags, refits
                continue
            highest = np.array([self._max_lags(n, k) for n in n_days[refits].tolist()])
            for max_lags, own in groups(highest):
                chosen = refits[own]
                products = products_of_windows(cov, decomposer, chosen, max_lags)
                criteria = criteria_of_windows(products, k)[self.lags]
                for index, best in groups(criteria.argmin(axis=1)):
                    yield index + 1, chosen[best]

    def _criteria(self, vectors: FloatArray) -> dict[str, FloatArray]:
        return order_criteria(vectors, self._max_lags(*vectors.shape))

    def _max_lags(self, n_days: int, k: int) -> int:
        most = most_lags(n_days, k, for_criteria=True)
        max_lags = self.max_lags or max(1, min(_DEFAULT_MAX_LAGS, most))
        require_lags(max_lags, n_days, k, for_criteria=True)
        return max_lags


def _var_concerns(persistence: float, next_is_definite: bool) -> list[Concern]:
    concerns: list[Concern] = []
    if not persistence < 1:
        message = f"the VAR is not stationary (largest root {persistence:.4f})"
        concerns.append((StationarityWarning, message))
    if not next_is_definite:
        concerns.append((DataWarning, "the VAR's next forecast is not positive definite"))
    return concerns


def _roots(weights: FloatArray) -> NDArray[np.complex128]:
    """The companion matrix's eigenvalues, for weights with any leading axes."""
    *shape, size, k = weights[..., 1:, :].shape
    companion = np.tile(np.eye(size, k=-k), (*shape, 1, 1))
    companion[..., :k, :] = weights[..., 1:, :].swapaxes(-1, -2)
    return np.linalg.eigvals(companion).astype(np.complex128)


def _forecast_factors(weights: FloatArray, recent: FloatArray, horizon: int) -> FloatArray:
    """(..., horizon, r, r), from the (..., lags, k) last days, latest first."""
    *shape, _, k = recent.shape
    r, state = math.isqrt(2 * k), recent.reshape(*shape, 1, -1)
    vectors = np.empty((*shape, horizon, k))
    for day in range(horizon):
        vector = vectors[..., day, None, :] = weights[..., :1, :] + state @ weights[..., 1:, :]
        state = np.concatenate([vector, state[..., :-k]], axis=-1)
    rows, columns = np.triu_indices(r)
    factors = np.empty((*shape, horizon, r, r))
    factors[..., rows, columns] = factors[..., columns, rows] = vectors
    return factors
