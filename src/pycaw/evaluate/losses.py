"""The losses of forecasts F against realized matrices X. NaN marks a day where one is undefined."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import one_of
from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import refuse_polars_after_fork
from pycaw._utils.linalg import day_chunks, is_positive_definite
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.series import CovarianceSeries, as_series

if TYPE_CHECKING:
    import polars as pl

_SINGULAR = 1e-12
_MANY_ASSETS = 150
"""From here on, a cheaper algorithm called day by day beats a batched one."""


class Matrices:
    """Some days' matrices, each factorisation of which is done once, when a loss first needs it."""

    # Not functools.cached_property: before Python 3.12 its one lock serialises all threads.
    def __init__(self, cov: FloatArray, definite: BoolArray | None = None) -> None:
        self.cov = cov
        self._definite = definite
        self._log_det: FloatArray | None = None
        self._inverse: FloatArray | None = None

    @property
    def definite(self) -> BoolArray:
        if self._definite is None:
            self._definite = is_positive_definite(self.cov)
        return self._definite

    @property
    def log_det(self) -> FloatArray:
        """NaN unless positive definite."""
        if self._log_det is None:
            roots = np.linalg.cholesky(self.cov[self.definite])
            self._log_det = np.full(len(self.cov), np.nan)
            self._log_det[self.definite] = 2 * np.log(np.einsum("tii->ti", roots)).sum(axis=1)
        return self._log_det

    @property
    def inverse(self) -> FloatArray:
        """NaN where singular. An indefinite matrix has an inverse."""
        if self._inverse is None:
            regular = ~self.definite
            regular[regular] = _has_full_rank(self.cov[regular])
            self._inverse = np.full_like(self.cov, np.nan)
            self._inverse[regular] = np.linalg.inv(self.cov[regular])
            self._inverse[self.definite] = _invert_definite(self.cov[self.definite])
        return self._inverse


class Pairs:
    """Forecasts, each with the day of `realized` that it aims at."""

    def __init__(self, forecasts: Matrices, realized: Matrices, days: IntArray | slice) -> None:
        self.f, self.x, self.days = forecasts, realized, days

    def frobenius(self) -> FloatArray:
        return _frobenius(self.f.cov - self.x.cov[self.days])

    def spectral(self) -> FloatArray:
        return _spectral(self.f.cov - self.x.cov[self.days])

    def frobenius_inverse(self) -> FloatArray:
        return _frobenius(self.f.inverse - self.x.inverse[self.days])

    def spectral_inverse(self) -> FloatArray:
        return _spectral(self.f.inverse - self.x.inverse[self.days])

    def qlike(self) -> FloatArray:
        trace: FloatArray = np.einsum("tij,tij->t", self.f.inverse, self.x.cov[self.days])
        return self.f.log_det + trace

    def stein(self) -> FloatArray:
        excess: FloatArray = self.qlike() - self.x.log_det[self.days] - self.f.cov.shape[1]
        return np.maximum(excess, 0)  # Rounding can take a perfect forecast below zero.

    def min_variance(self) -> FloatArray:
        weights = np.where(self.f.definite[:, None], self.f.inverse.sum(axis=2), np.nan)
        weights /= weights.sum(axis=1, keepdims=True)
        variance: FloatArray = weights[:, None] @ self.x.cov[self.days] @ weights[:, :, None]
        return variance[:, 0, 0]


FORMULAS: dict[str, Callable[[Pairs], FloatArray]] = {
    "frobenius": Pairs.frobenius,
    "spectral": Pairs.spectral,
    "frobenius_inverse": Pairs.frobenius_inverse,
    "spectral_inverse": Pairs.spectral_inverse,
    "qlike": Pairs.qlike,
    "stein": Pairs.stein,
    "min_variance": Pairs.min_variance,
}

LOSSES = tuple(FORMULAS)
"""The names of the losses."""


def losses(
    forecasts: CovarianceSeries | ArrayLike,
    realized: CovarianceSeries | ArrayLike,
    *,
    losses: str | Iterable[str] | None = None,
) -> pl.DataFrame:
    """A row for each forecast: its `target` day, then each loss, null where it is undefined.

    Two dated series are matched by date, and anything else by position. `min_variance` is the
    realized variance of the forecast's minimum-variance portfolio.
    """
    refuse_polars_after_fork()
    import polars as pl

    names = loss_names(losses)
    forecasts, realized = as_series(forecasts), as_series(realized)
    targets = _match_days(forecasts, realized)
    values = np.empty((len(names), len(targets)))
    for days in day_chunks(forecasts.cov):
        aimed_at = Matrices(realized.cov[targets[days]])
        pairs = Pairs(Matrices(forecasts.cov[days]), aimed_at, slice(None))
        values[:, days] = [FORMULAS[name](pairs) for name in names]
    labels = targets if realized.dates is None else realized.dates[targets]
    return pl.DataFrame(
        {"target": labels, **dict(zip(names, values, strict=True))}, nan_to_null=True
    )


def loss_names(chosen: str | Iterable[str] | None) -> list[str]:
    if chosen is None:
        return list(LOSSES)
    given = [chosen] if isinstance(chosen, str) or not np.iterable(chosen) else list(chosen)
    if not given:
        raise InputError(f"losses must name some of {', '.join(LOSSES)}")
    return list(dict.fromkeys(one_of("a loss", name, LOSSES) for name in given))


def mean_name(loss: str) -> str:
    """The loss's column in a summary."""
    return "min_variance_risk" if loss == "min_variance" else loss


def _match_days(forecasts: CovarianceSeries, realized: CovarianceSeries) -> IntArray:
    ours, theirs = forecasts.assets, realized.assets
    if len(ours) != len(theirs):
        raise InputError(f"the forecasts have {len(ours)} assets, the realized days {len(theirs)}")
    if ours != theirs and list(map(str, range(len(ours)))) not in (ours, theirs):
        odd = (f"{a} for {b}" for a, b in zip(ours, theirs, strict=True) if a != b)
        raise InputError(f"the forecasts' assets differ from the realized ones: {listing(odd)}")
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


def _invert_definite(cov: FloatArray) -> FloatArray:
    inverse: FloatArray
    if cov.shape[1] < _MANY_ASSETS:
        inverse = np.asarray(np.linalg.inv(cov), np.float64)
    else:
        from scipy.linalg import lapack

        inverse = np.empty_like(cov)
        for day, matrix in enumerate(cov):
            upper = lapack.dpotri(lapack.dpotrf(matrix.T)[0], overwrite_c=True)[0]
            np.add(upper, upper.T, out=inverse[day])
            np.fill_diagonal(inverse[day], upper.diagonal())
    return inverse


def _frobenius(errors: FloatArray) -> FloatArray:
    norms: FloatArray = np.sqrt(np.einsum("tij,tij->t", errors, errors))
    return norms


def _spectral(errors: FloatArray) -> FloatArray:
    norms = np.full(len(errors), np.nan)
    defined = ~np.isnan(errors[:, 0, 0])
    if errors.shape[1] < _MANY_ASSETS:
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
