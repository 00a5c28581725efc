"""The losses of forecasts F against realized matrices X. NaN marks a day where one is undefined."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils import lapack
from pycaw._utils.checks import one_of
from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import pl
from pycaw._utils.linalg import is_positive_definite
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.series import CovarianceSeries, aligned, as_series, days_of
from pycaw.series.days import Days, DenseDays

_SINGULAR = 1e-12


class Matrices:
    """Some days' matrices, each factorisation of which is done once, when a loss first needs it."""

    # Not functools.cached_property: before Python 3.12 its one lock serialises all threads.
    def __init__(self, days: Days, definite: BoolArray | None = None) -> None:
        self.days, self.size = days, days.n_assets
        self.returns: list[FloatArray] | None = None
        """For large matrices that are singular products R'R, each day's R."""
        if self.size >= lapack.LARGE and days.factored.all():
            returns = [day.intraday for day in days if day.intraday is not None]
            if max(map(len, returns)) < self.size:
                self.returns, definite = returns, np.zeros(len(days), dtype=np.bool_)
        self._definite = definite
        self._cov: FloatArray | None = None
        self._roots: dict[int, FloatArray] | None = None
        self._log_det: FloatArray | None = None
        self._inverse: FloatArray | None = None

    @property
    def cov(self) -> FloatArray:
        if self._cov is None:
            self._cov = self.days.block(0, len(self.days))
        return self._cov

    @property
    def definite(self) -> BoolArray:
        if self._definite is None:
            self._definite = is_positive_definite(self.cov)
        return self._definite

    @property
    def roots(self) -> dict[int, FloatArray]:
        """The Cholesky factors of the positive definite days, for large matrices."""
        if self._roots is None:
            found = {int(t): lapack.cholesky(self.cov[t]) for t in np.flatnonzero(self.definite)}
            self._roots = {t: root for t, root in found.items() if root is not None}
        return self._roots

    @property
    def log_det(self) -> FloatArray:
        """NaN unless positive definite."""
        if self._log_det is None:
            self._log_det = np.full(len(self.days), np.nan)
            if self.size >= lapack.LARGE:
                for t, root in self.roots.items():
                    self._log_det[t] = 2 * np.log(root.diagonal()).sum()
            else:
                roots = np.linalg.cholesky(self.cov[self.definite])
                self._log_det[self.definite] = 2 * np.log(np.einsum("tii->ti", roots)).sum(axis=1)
        return self._log_det

    @property
    def inverse(self) -> FloatArray:
        """NaN where singular. An indefinite matrix has an inverse."""
        if self._inverse is None:
            regular = ~self.definite
            regular[regular] = _has_full_rank(self.cov[regular])
            self._inverse = np.full_like(self.cov, np.nan)
            if self.size >= lapack.LARGE:
                for t, root in self.roots.items():
                    self._inverse[t] = lapack.invert(root)
            else:
                regular |= self.definite
            self._inverse[regular] = np.linalg.inv(self.cov[regular])
        return self._inverse


class Pairs:
    """Forecasts, each with the day of `realized` that it aims at. All have the same assets."""

    def __init__(self, forecasts: Matrices, realized: Matrices, days: IntArray) -> None:
        self.f, self.x, self.days = forecasts, realized, days
        self._errors: FloatArray | None = None
        self._qlike: FloatArray | None = None

    @property
    def errors(self) -> FloatArray:
        if self._errors is None:
            self._errors = self.x.cov[self.days]
            np.subtract(self.f.cov, self._errors, out=self._errors)
        return self._errors

    def frobenius(self) -> FloatArray:
        return _frobenius(self.errors)

    def spectral(self) -> FloatArray:
        return _spectral(self.errors)

    def frobenius_inverse(self) -> FloatArray:
        return self._of_inverses(_frobenius)

    def spectral_inverse(self) -> FloatArray:
        return self._of_inverses(_spectral)

    def qlike(self) -> FloatArray:
        if self._qlike is None:
            if self.x.returns is None:
                trace = np.einsum("tij,tij->t", self.f.inverse, self.x.cov[self.days])
            else:
                trace = np.full(len(self.days), np.nan)
                for t, root in self.f.roots.items():
                    trace[t] = np.square(lapack.whiten(root, self.x.returns[self.days[t]])).sum()
            self._qlike = self.f.log_det + trace
        return self._qlike

    def stein(self) -> FloatArray:
        excess: FloatArray = self.qlike() - self.x.log_det[self.days] - self.f.size
        return np.maximum(excess, 0)  # Rounding can take a perfect forecast below zero.

    def min_variance(self) -> FloatArray:
        return self._realized_variance(self._least_variance_weights())

    def equal_weights_residual(self) -> FloatArray:
        return self._residual(np.ones((len(self.days), self.f.size)))

    def least_variance_residual(self) -> FloatArray:
        return self._residual(self._least_variance_weights())

    def _residual(self, weights: FloatArray) -> FloatArray:
        return variance_ratios(self._realized_variance(weights), _variance(self.f.cov, weights))

    def _least_variance_weights(self) -> FloatArray:
        if self.f.size < lapack.LARGE:
            weights = np.where(self.f.definite[:, None], self.f.inverse.sum(axis=2), np.nan)
        else:
            weights = np.full((len(self.days), self.f.size), np.nan)
            for t, root in self.f.roots.items():
                weights[t] = lapack.solve(root, np.ones(self.f.size))[0]
        weights /= weights.sum(axis=1, keepdims=True)
        return weights

    def _realized_variance(self, weights: FloatArray) -> FloatArray:
        if (returns := self.x.returns) is not None:
            held = zip(self.days, weights, strict=True)
            return np.array([np.square(returns[day] @ own).sum() for day, own in held])
        return _variance(self.x.cov[self.days], weights)

    def _of_inverses(self, norm: Callable[[FloatArray], FloatArray]) -> FloatArray:
        if self.x.returns is not None:
            return np.full(len(self.days), np.nan)
        return norm(self.f.inverse - self.x.inverse[self.days])


LossName = Literal[
    "frobenius",
    "spectral",
    "frobenius_inverse",
    "spectral_inverse",
    "qlike",
    "stein",
    "min_variance",
]
LossFunction: TypeAlias = Callable[[FloatArray, FloatArray], float]
Loss: TypeAlias = LossName | str | LossFunction
Losses: TypeAlias = Loss | Iterable[Loss] | Mapping[str, LossFunction] | None
Formula: TypeAlias = Callable[[Pairs], FloatArray]
FORMULAS: dict[str, Formula] = {
    "frobenius": Pairs.frobenius,
    "spectral": Pairs.spectral,
    "frobenius_inverse": Pairs.frobenius_inverse,
    "spectral_inverse": Pairs.spectral_inverse,
    "qlike": Pairs.qlike,
    "stein": Pairs.stein,
    "min_variance": Pairs.min_variance,
}

RESIDUALS: dict[str, Formula] = {
    "residual of equal weights": Pairs.equal_weights_residual,
    "residual of least variance": Pairs.least_variance_residual,
}
"""Those of the standard portfolios. They are scored and kept as losses are."""

LOSSES: tuple[LossName, ...] = get_args(LossName)
"""The names of the losses."""

_OTHER_COLUMNS = {"model", "horizon", "origin", "target", "assets", "n_params", "days"}
_OTHER_COLUMNS |= {"failed", "indefinite", "repaired", "min_variance", "min_variance_risk"}
_OTHER_COLUMNS |= RESIDUALS.keys()


@dataclass(frozen=True)
class _UserLoss:
    name: str
    function: LossFunction

    def __call__(self, pairs: Pairs) -> FloatArray:
        values = np.empty(len(pairs.days))
        for i, (forecast, day) in enumerate(zip(pairs.f.cov, pairs.days, strict=True)):
            value = self.function(forecast.copy(), pairs.x.cov[day].copy())
            if not isinstance(value, numbers.Real) or np.isinf(float(value)):
                raise InputError(
                    f"the loss {self.name} must return one finite number, or NaN where it is "
                    f"undefined; not {value!r}"
                )
            values[i] = value
        return values


class Outcomes:
    """A few realized days, against which any number of forecasts are scored."""

    def __init__(self, days: Days) -> None:
        self._days = days
        self._matrices: dict[bytes, Matrices] = {}

    def score(
        self,
        forecasts: FloatArray,
        targets: IntArray,
        formulas: Sequence[Formula],
        definite: BoolArray | None = None,
    ) -> FloatArray:
        """(losses, n) for n forecasts of the days `targets`, on the assets that both have.

        `definite`, if known, says which forecasts are positive definite on all that they have.
        """
        values = np.full((len(formulas), len(forecasts)), np.nan)
        shared = ~np.isnan(forecasts.diagonal(0, 1, 2)) & self._days.active[targets]
        for chosen, assets in by_assets(shared):
            # An indefinite forecast can be definite on fewer assets.
            is_known = definite is not None and (assets.all() or definite[chosen].all())
            ours = Matrices(
                DenseDays(submatrices(forecasts, chosen, assets)),
                definite[chosen] if definite is not None and is_known else None,
            )
            pairs = Pairs(ours, *self._realized(targets[chosen], assets))
            values[:, chosen] = [formula(pairs) for formula in formulas]
        return values

    def _realized(self, targets: IntArray, assets: BoolArray) -> tuple[Matrices, IntArray]:
        """Shared between models, and between horizons too if no asset is absent."""
        is_whole = assets.all() and self._days.complete
        key = b"" if is_whole else assets.tobytes() + targets.tobytes()
        if key not in self._matrices:
            days = self._days if is_whole else self._days.take(targets)
            self._matrices[key] = Matrices(days.select(np.flatnonzero(assets)))
        return self._matrices[key], targets if is_whole else np.arange(len(targets))


def by_assets(present: BoolArray) -> Iterator[tuple[IntArray, BoolArray]]:
    """The rows of an (n, d) mask that have the same assets, with those; none that have none."""
    if present.all():
        yield np.arange(len(present)), np.ones(present.shape[1], dtype=np.bool_)
        return
    groups: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(present.any(axis=1)):
        groups.setdefault(present[row].tobytes(), []).append(int(row))
    for rows in groups.values():
        yield np.array(rows), present[rows[0]]


def submatrices(cov: FloatArray, rows: IntArray, assets: BoolArray) -> FloatArray:
    """Some of the matrices, on some assets; `cov` itself if that is all."""
    cov = cov if len(rows) == len(cov) else cov[rows]
    return cov if assets.all() else cov.compress(assets, 1).compress(assets, 2)


def losses(
    forecasts: CovarianceSeries | ArrayLike,
    realized: CovarianceSeries | ArrayLike,
    *,
    losses: Losses = None,
) -> pl.DataFrame:
    """The losses of forecasts made elsewhere.

    Parameters
    ----------
    forecasts, realized : CovarianceSeries, (T, d, d) array or pandas frame
        Two dated series are matched by date, and anything else by position. If either has absent
        assets, these are matched by name, and each day is scored on those that both have.
    losses : str, function, list or dict, optional
        Some of `LOSSES`; by default all. `min_variance` is the realized variance of the
        forecast's minimum-variance portfolio. Functions are as for `pycaw.backtest`.

    Returns
    -------
    polars.DataFrame
        A row for each forecast: its `target` day, then each loss, null where it is undefined.

    Examples
    --------
    >>> import pycaw
    >>> cov = pycaw.simulate.factor_caw(3, 50).series.cov
    >>> pycaw.evaluate.losses(cov[:-1], cov[1:], losses="qlike").shape
    (49, 2)
    """
    names = loss_formulas(losses)
    forecasts, realized = as_series(forecasts), as_series(realized)
    outcomes, targets = _match_assets(forecasts, realized), _match_days(forecasts, realized)
    values = np.empty((len(names), len(targets)))
    for run, cov in days_of(forecasts).blocks():
        values[:, run] = Outcomes(outcomes.take(targets[run])).score(
            cov, np.arange(len(cov)), list(names.values())
        )
    labels = targets if realized.dates is None else realized.dates[targets]
    return pl.DataFrame(
        dict(zip(["target", *names], [labels, *values], strict=True)), nan_to_null=True
    )


def loss_formulas(chosen: Losses, known: Mapping[str, Formula] = FORMULAS) -> dict[str, Formula]:
    """By name. A function has its own name, or its key in a mapping."""
    if chosen is None:
        return dict(known)
    is_one = isinstance(chosen, str) or not np.iterable(chosen)
    given: Any = [chosen] if is_one else chosen
    if not isinstance(given, Mapping):
        given = [(getattr(loss, "__name__", type(loss).__name__), loss) for loss in given]
    found: dict[str, Formula] = {}
    for name, loss in given.items() if isinstance(given, Mapping) else given:
        if callable(loss):
            if not isinstance(name, str) or name in _OTHER_COLUMNS or name.endswith("_days"):
                raise InputError(f"a loss cannot be named {name!r}; the tables need that column")
            formula: Formula = _UserLoss(name, loss)
            # A function that the backtest has scored keeps the name that it had there.
            for own in known.values():
                if isinstance(own, _UserLoss) and own.function == loss and is_one:
                    name, formula = own.name, own
        else:
            formula = known[name := one_of("a loss", loss, known)]
        if found.setdefault(name, formula) != formula:
            raise InputError(f"two losses are named {name}; give a dict of names and functions")
    if not found:
        raise InputError(f"losses must name some of {', '.join(known)}")
    return found


def mean_name(loss: str) -> str:
    """The loss's column in a summary."""
    return "min_variance_risk" if loss == "min_variance" else loss


def _match_assets(forecasts: CovarianceSeries, realized: CovarianceSeries) -> Days:
    """The realized days on the forecasts' assets."""
    ours, theirs = forecasts.assets, realized.assets
    is_named = all(names != list(map(str, range(len(names)))) for names in (ours, theirs))
    is_complete = days_of(forecasts).complete and days_of(realized).complete
    if is_named and not is_complete and not set(ours).isdisjoint(theirs):
        return days_of(aligned(realized, ours))
    if len(ours) != len(theirs):
        raise InputError(f"the forecasts have {len(ours)} assets, the realized days {len(theirs)}")
    if ours != theirs and is_named:
        odd = (f"{a} for {b}" for a, b in zip(ours, theirs, strict=True) if a != b)
        raise InputError(f"the forecasts' assets differ from the realized ones: {listing(odd)}")
    return days_of(realized)


def _match_days(forecasts: CovarianceSeries, realized: CovarianceSeries) -> IntArray:
    if forecasts.dates is None or realized.dates is None:
        if len(forecasts) != len(realized):
            raise InputError(
                f"without dates, {len(forecasts)} forecasts cannot be matched to "
                f"{len(realized)} realized days"
            )
        return np.arange(len(forecasts), dtype=np.int64)
    if (missing := np.setdiff1d(forecasts.dates, realized.dates)).size:
        raise InputError(f"there is no realized matrix for {listing(missing)}")
    return np.searchsorted(realized.dates, forecasts.dates).astype(np.int64)


def _has_full_rank(cov: FloatArray) -> BoolArray:
    # Scaled first, so that a quiet asset beside a wild one does not pass for a singularity.
    scale = np.sqrt(np.abs(cov).max(axis=2))
    scale[scale == 0] = 1
    sizes = np.abs(np.linalg.eigvalsh(cov / scale[:, :, None] / scale[:, None, :]))
    regular: BoolArray = sizes.min(axis=1) > _SINGULAR * sizes.max(axis=1)
    return regular


def variance_ratios(realized: FloatArray, forecast: FloatArray) -> FloatArray:
    """NaN where the forecast is not positive."""
    return realized / np.where(forecast > 0, forecast, np.nan)


def _variance(cov: FloatArray, weights: FloatArray) -> FloatArray:
    variance: FloatArray = weights[:, None] @ cov @ weights[:, :, None]
    return variance[:, 0, 0]


def _frobenius(errors: FloatArray) -> FloatArray:
    norms: FloatArray = np.sqrt(np.einsum("tij,tij->t", errors, errors))
    return norms


def _spectral(errors: FloatArray) -> FloatArray:
    norms = np.full(len(errors), np.nan)
    defined = ~np.isnan(errors[:, 0, 0])
    if errors.shape[1] < lapack.LARGE:
        norms[defined] = np.abs(np.linalg.eigvalsh(errors[defined])).max(axis=1)
    else:
        norms[defined] = [_spectral_by_lanczos(errors[day]) for day in np.flatnonzero(defined)]
    return norms


def _spectral_by_lanczos(error: FloatArray) -> float:
    from scipy.sparse.linalg import ArpackError, eigsh

    start = np.random.default_rng(0).standard_normal(len(error))
    try:
        values = eigsh(error, 1, v0=start, maxiter=20, return_eigenvectors=False)
    except ArpackError:  # A zero matrix, or a crowd of equally large eigenvalues.
        return float(np.abs(np.linalg.eigvalsh(error)).max())
    return float(np.abs(values).max())
