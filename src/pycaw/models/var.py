"""The paper's benchmark: a vector autoregression on the vech of the factors' matrices."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import one_of, real_number, whole_number
from pycaw._utils.errors import DataWarning, StationarityWarning
from pycaw._utils.extras import pl
from pycaw._utils.linalg import is_positive_definite
from pycaw._utils.stored import use_plain_integers
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.base import MatrixModel, Refitter
from pycaw.models.factors.decomposition import (
    FactorDecomposition,
    WindowFactors,
    check_factors,
)
from pycaw.models.factors.model import FactorFit, FactorRefitter
from pycaw.models.fit import Concern, Refit
from pycaw.models.var_estimation import (
    Regressions,
    most_lags,
    regressors,
    require_lags,
    robust_std_errors,
    vech,
)
from pycaw.models.windows import Forecasts
from pycaw.series import CovarianceSeries

Criterion = Literal["aic", "hq", "sc", "fpe"]
CRITERIA = get_args(Criterion)
_DEFAULT_MAX_LAGS = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FactorVARFit(FactorFit, stored_as="factor-var-fit"):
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
    _weights: FloatArray
    _recent: FloatArray
    _floors = False  # Its forecasts may be indefinite anyway.

    @property
    def lags(self) -> int:
        """The order, given or chosen."""
        return len(self._recent)

    @property
    def params(self) -> FloatArray:
        """Each equation's intercept and coefficients, one equation after another."""
        return self._weights.T.flatten()

    @property
    def param_names(self) -> list[str]:
        """The names of `params`, such as "F[0,0]: intercept"."""
        terms = self._regressor_names()
        return [f"{equation}: {term}" for equation in self.series_names for term in terms]

    @property
    def std_errors(self) -> FloatArray:
        """The standard errors of `params`."""
        if self.model.fixed_params is not None:
            return super().std_errors
        design = regressors(vech(self.decomposition.factors), self.lags)
        return robust_std_errors(design, self.residuals).T.flatten()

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
        """The mean of `|a|^m` over the coefficients, as in the paper's Table 6.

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

        vectors = vech(self.decomposition.factors)
        regressions = Regressions.of(lambda _: vectors, 1, self.model._max_lags(*vectors.shape))
        criteria = {name: values[0] for name, values in regressions.criteria().items()}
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

    def _predict_factors(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        return _forecast_factors(self._weights, self._recent, horizon), np.zeros(horizon, np.bool_)

    def _observe_factors(self, factors: CovarianceSeries) -> Self:
        latest = vech(factors.cov[: -self.lags - 1 : -1])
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

    def train(self, series: CovarianceSeries) -> FactorVARFit:
        return _VarRefitter(self, series).train()

    def refitter(self, series: CovarianceSeries) -> Refitter[FactorVARFit]:
        return _VarRefitter(self, series)

    def _estimate(self, factors: WindowFactors) -> Iterator[tuple[IntArray, FloatArray]]:
        """The refits that have one order, and their weights."""
        r, n_days = factors.cosines.shape[1], factors.windows.stops - factors.windows.firsts
        k = r * (r + 1) // 2
        if isinstance(self.lags, str):
            orders = np.empty_like(n_days)
            for most, refits in _groups(np.array([self._max_lags(n, k) for n in n_days.tolist()])):
                criteria = Regressions.of_refits(factors, refits, most).criteria()
                orders[refits] = 1 + criteria[self.lags].argmin(axis=1)
        else:
            require_lags(self.lags, int(n_days[0]), k, for_criteria=False)
            orders = np.full_like(n_days, self.lags)
        for lags, refits in _groups(orders):
            if self.fixed_params is None:
                yield refits, Regressions.of_refits(factors, refits, lags).weights()
            else:
                weights = self._fixed_params(k * (1 + k * lags)).reshape(k, -1).T
                yield refits, np.tile(weights, (len(refits), 1, 1))

    def _max_lags(self, n_days: int, k: int) -> int:
        most = most_lags(n_days, k, for_criteria=True)
        max_lags = self.max_lags or max(1, min(_DEFAULT_MAX_LAGS, most))
        require_lags(max_lags, n_days, k, for_criteria=True)
        return max_lags


class _VarRefitter(FactorRefitter[FactorVARFit]):
    model: FactorVAR
    _floors = False

    def _forecast_factors(self, factors: WindowFactors) -> Forecasts:
        windows, r = factors.windows, factors.cosines.shape[1]
        forecasts, records = np.empty((len(windows), windows.horizon, r, r)), {}
        for refits, weights in self.model._estimate(factors):
            lags, origins = _lags_of(weights), np.flatnonzero(np.isin(windows.refit_of, refits))
            own = np.searchsorted(refits, windows.refit_of[origins])
            cov = factors.decomposer.days.block(windows.origins[0] - lags, windows.origins[-1])
            latest = cov[origins[:, None] + np.arange(lags - 1, -1, -1)]
            recent = vech(factors.bases.at(refits[own]).project(latest))
            forecasts[origins] = _forecast_factors(weights[own], recent, windows.horizon)
            roots = np.abs(_roots(weights)).max(axis=1).tolist()
            definite = is_positive_definite(forecasts[refits * windows.refit_every, 0]).tolist()
            for refit, root, is_definite in zip(refits.tolist(), roots, definite, strict=True):
                concerns = _var_concerns(root, is_definite)
                records[refit] = Refit(weights[0].size, concerns, stationary=root < 1)
            if refits[-1] == len(factors.cosines) - 1:
                self._weights = weights[-1]
        repaired = np.zeros(forecasts.shape[:2], dtype=np.bool_)
        return Forecasts(forecasts, repaired, [records[refit] for refit in sorted(records)])

    def _last_refit(self, parts: FactorDecomposition) -> FactorVARFit:
        model, weights = self.model, self._weights
        recent = vech(parts.factors[: -_lags_of(weights) - 1 : -1])
        return FactorVARFit(model=model, decomposition=parts, _weights=weights, _recent=recent)


def _groups(keys: IntArray) -> Iterator[tuple[int, IntArray]]:
    """Each distinct key, with the positions that have it."""
    for key in np.unique(keys).tolist():
        yield key, np.flatnonzero(keys == key)


def _lags_of(weights: FloatArray) -> int:
    return int((weights.shape[-2] - 1) // weights.shape[-1])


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
    with np.errstate(over="ignore", invalid="ignore"):
        for day in range(horizon):
            vector = vectors[..., day, None, :] = weights[..., :1, :] + state @ weights[..., 1:, :]
            state = np.concatenate([vector, state[..., :-k]], axis=-1)
    rows, columns = np.triu_indices(r)
    factors = np.empty((*shape, horizon, r, r))
    factors[..., rows, columns] = factors[..., columns, rows] = vectors
    return factors
