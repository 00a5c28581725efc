"""The paper's benchmark: a vector autoregression on the vech of the factors' matrices."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import MAX_ORDER, one_of, real_number, whole_number
from pycaw._utils.errors import DataWarning, InputError, StationarityWarning, counted
from pycaw._utils.extras import refuse_polars_after_fork
from pycaw._utils.linalg import is_positive_definite
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.base import Concern, Fit, MatrixModel
from pycaw.models.factors import FactorDecomposition, WindowDecomposer, check_factors
from pycaw.models.forecast import Sample
from pycaw.models.storage import use_plain_integers
from pycaw.series import CovarianceSeries

if TYPE_CHECKING:
    import polars as pl

CRITERIA = ("aic", "hq", "sc", "fpe")


def most_lags(n_days: int, k: int, *, for_criteria: bool) -> int:
    """A fit needs one spare day; the criteria need k, or the residuals' covariance is singular."""
    return (n_days - 1 - (k if for_criteria else 1)) // (k + 1)


def require_lags(lags: int, n_days: int, k: int, *, for_criteria: bool) -> None:
    most = most_lags(n_days, k, for_criteria=for_criteria)
    if lags > most:
        remedy = f"at most {counted(most, 'lag')}" if most > 0 else "no lag; use fewer factors"
        raise InputError(
            f"too few days for a VAR({lags}) of {k} series: {n_days} days can carry {remedy}"
        )


def regressors(vectors: FloatArray, lags: int) -> FloatArray:
    """For each day after the first `lags`: a one, then the days before it, latest first."""
    n = len(vectors)
    earlier = [vectors[lags - lag : n - lag] for lag in range(1, lags + 1)]
    return np.column_stack([np.ones(n - lags), *earlier])


def least_squares(vectors: FloatArray, lags: int) -> FloatArray:
    """The (1 + k lags, k) weights on `regressors`."""
    design = regressors(vectors, lags)
    # Columns of 1e-8 beside the constant would otherwise pass for rounding.
    sizes = np.abs(design).max(axis=0)
    sizes[sizes == 0] = 1
    scaled = np.linalg.lstsq(design / sizes, vectors[lags:], rcond=None)[0]
    weights: FloatArray = scaled / sizes[:, None]
    return weights


def order_criteria(vectors: FloatArray, max_lags: int) -> dict[str, FloatArray]:
    """For 1 to `max_lags` lags, all on the same days. "fpe" is its logarithm, lest it underflow."""
    n, k = len(vectors) - max_lags, vectors.shape[1]
    log_dets = np.empty(max_lags)
    for lags in range(1, max_lags + 1):
        days = vectors[max_lags - lags :]
        residuals = days[lags:] - regressors(days, lags) @ least_squares(days, lags)
        log_dets[lags - 1] = np.linalg.slogdet(residuals.T @ residuals / n)[1]
    each = 1 + k * np.arange(1, max_lags + 1)
    return {
        "aic": log_dets + 2 * k * each / n,
        "hq": log_dets + 2 * np.log(np.log(n)) * k * each / n,
        "sc": log_dets + np.log(n) * k * each / n,
        "fpe": log_dets + k * np.log((n + each) / (n - each)),
    }


_DEFAULT_MAX_LAGS = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FactorVARFit(Fit, stored_as="factor-var-fit"):
    """A fitted `FactorVAR`. Its k series are the factor matrix's lower triangle, by columns."""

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
        k = self._weights.shape[1]
        companion = np.eye(k * self.lags, k=-k)
        companion[:k] = self._weights[1:].T
        values = np.linalg.eigvals(companion).astype(np.complex128)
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
        return regressors(_vech(self.decomposition.factors), self.lags) @ self._weights

    @property
    def residuals(self) -> FloatArray:
        """Those days less their predictions."""
        return _vech(self.decomposition.factors)[self.lags :] - self.fitted

    def sparsity(self, m: float) -> float:
        """The mean of |a|^m over the coefficients, for m from 0 to 1: the paper's Table 6."""
        power, sizes = real_number("m", m, 0, 1), np.abs(self.coefficients)
        return float(np.where(sizes > 0, sizes**power, 0).mean())

    def order_criteria(self) -> pl.DataFrame:
        """Columns lags, aic, hq, sc, fpe and log_fpe, for each order up to the model's maximum."""
        refuse_polars_after_fork()
        import polars as pl

        criteria = self.model._criteria(_vech(self.decomposition.factors))
        log_fpe = criteria["fpe"]
        with np.errstate(over="ignore"):
            criteria |= {"fpe": np.exp(log_fpe), "log_fpe": log_fpe}
        return pl.DataFrame({"lags": np.arange(1, len(log_fpe) + 1), **criteria})

    def _title(self) -> str:
        return f"Factor VAR({self.lags})"

    def _summary(self) -> list[str]:
        chosen = isinstance(self.model.lags, str)
        how = f", order chosen by {str(self.model.lags).upper()}" if chosen else ""
        names = self.series_names
        earlier = [f"{name} t-{lag + 1}" for lag in range(self.lags) for name in names]
        rows = zip(["intercept", *earlier], self._weights, strict=True)
        return [
            self.decomposition._describe(self.model.n_factors is None),
            f"{self.n_params} parameters{how}, largest root {self.persistence:.4f}",
            " " * 13 + "".join(f"{name:>11}" for name in names),
            *(f"{name:13}" + "".join(f"{value:11.3g}" for value in row) for name, row in rows),
        ]

    def _concerns(self) -> list[Concern]:
        concerns: list[Concern] = []
        if not self.stationary:
            message = f"the VAR is not stationary (largest root {self.persistence:.4f})"
            concerns.append((StationarityWarning, message))
        if not is_positive_definite(self._factor_forecast(1))[0]:
            concerns.append((DataWarning, "the VAR's next forecast is not positive definite"))
        return concerns

    def _factor_forecast(self, horizon: int) -> FloatArray:
        r, recent = self.n_factors, self._recent.ravel()
        rows, columns = np.triu_indices(r)
        factors = np.empty((horizon, r, r))
        for day in factors:
            vector = self._weights[0] + recent @ self._weights[1:]
            day[rows, columns] = day[columns, rows] = vector
            recent = np.concatenate([vector, recent[: -len(vector)]])
        return factors

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.decomposition._rebuild(self._factor_forecast(horizon))

    def _advance(self, new: CovarianceSeries) -> Self:
        latest = _vech(self.decomposition._project(new[-self.lags :]))[::-1]
        return dataclasses.replace(self, _recent=np.vstack([latest, self._recent])[: self.lags])


@dataclass(frozen=True)
class FactorVAR(MatrixModel[FactorVARFit], stored_as="factor-var"):
    """The factor model with a least-squares VAR on the factors. Forecasts can be indefinite.

    `lags` is the order, or the criterion that chooses it: "aic", "hq", "sc" or "fpe". Orders up
    to `max_lags` compete; by default 5, or as many as the sample can carry.
    """

    n_factors: int | None = None
    lags: int | str = 1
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
            vectors, lags = _vech(parts.factors), self.lags
            if isinstance(lags, str):
                lags = 1 + int(self._criteria(vectors)[lags].argmin())
            _require_lags(lags, vectors, for_criteria=False)
            return FactorVARFit(
                model=self,
                decomposition=parts,
                _sample=Sample.of(series[first:stop]),
                _weights=least_squares(vectors, lags),
                _recent=vectors[: -lags - 1 : -1].copy(),
            )

        return fit

    def _criteria(self, vectors: FloatArray) -> dict[str, FloatArray]:
        most = most_lags(len(vectors), vectors.shape[1], for_criteria=True)
        max_lags = self.max_lags or max(1, min(_DEFAULT_MAX_LAGS, most))
        _require_lags(max_lags, vectors, for_criteria=True)
        return order_criteria(vectors, max_lags)


def _require_lags(lags: int, vectors: FloatArray, *, for_criteria: bool) -> None:
    require_lags(lags, len(vectors), vectors.shape[1], for_criteria=for_criteria)
    whole_number("the VAR's order", lags, 1, MAX_ORDER)


def _vech(matrices: FloatArray) -> FloatArray:
    rows, columns = np.triu_indices(matrices.shape[1])
    return matrices[:, rows, columns]
