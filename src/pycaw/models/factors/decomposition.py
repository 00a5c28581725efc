"""The matrix factor model: X(t) = A F(t) A' + Sigma_0."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import check_memory, whole_number
from pycaw._utils.errors import InputError, counted
from pycaw._utils.lapack import LARGE, Spectrum
from pycaw._utils.linalg import (
    OuterSum,
    day_runs,
    floor_eigenvalues,
    is_positive_definite,
    repair_mean,
    symmetrize,
)
from pycaw._utils.native import core
from pycaw._utils.stored import Stored
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.series import CovarianceSeries, as_series, days_of, positive_scale
from pycaw.series.days import Days
from pycaw.universe.roster import completed

_MOST_AUTOMATIC = 8
_CLEAR_DROP = 2.0
_ROUNDING = 1e-12
_BAND = 64
# Sums that once held this many times what is left in them have lost too many digits.
MOST_CANCELLATION = 1e4


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FactorDecomposition(Stored, stored_as="factors"):
    """The loadings and factor matrices of a series. Its arrays are read-only.

    Attributes
    ----------
    loadings : ndarray of shape (d, r)
        A, with orthonormal columns. The largest entry of each is positive.
    eigenvalues : ndarray of shape (d,)
        Those of the mean of (X(t) - mean)^2, largest first.
    factors : ndarray of shape (T, r, r)
        A' X(t) A.
    mean : ndarray of shape (d, d)
        The mean of X(t).

    Examples
    --------
    >>> round(pycaw.decompose(pycaw.simulate.factor_caw(6, 50).series, 3).explained, 6)
    1.0
    """

    loadings: FloatArray
    eigenvalues: FloatArray
    factors: FloatArray
    mean: FloatArray
    _variances: FloatArray
    _assets: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # A fit forecasts from these arrays, and hands them out without a copy.
        for array in (self.loadings, self.eigenvalues, self.factors, self.mean):
            array.flags.writeable = False

    @property
    def n_factors(self) -> int:
        """The number of factors, r."""
        return int(self.loadings.shape[1])

    @property
    def assets(self) -> list[str]:
        """The names of the rows of `loadings` and `mean`: the assets that are not gone."""
        return list(self._assets or map(str, range(len(self.mean))))

    @property
    def explained(self) -> float:
        """The factors' share of the sum of the eigenvalues."""
        total = self.eigenvalues.sum()
        return float(self.eigenvalues[: self.n_factors].sum() / total) if total > 0 else 1.0

    @property
    def residual(self) -> FloatArray:
        """The estimate of Sigma_0, which is indefinite: the mean less its block along A."""
        return self.mean - _sandwich(self.loadings, self._block(self.mean))

    def __repr__(self) -> str:
        return f"<FactorDecomposition: {self.n_factors} factors of {len(self.mean)} assets>"

    def _describe(self, chosen: bool) -> str:
        count = counted(self.n_factors, "factor")
        how = ", chosen from the eigenvalues," if chosen else ""
        return f"{count}{how} with {self.explained:.1%} of the matrices' variation"

    def _project(self, series: CovarianceSeries) -> FloatArray:
        """A' X(t) A for other days of the same assets."""
        return _project(days_of(series), self.loadings)

    def _block(self, matrix: FloatArray) -> FloatArray:
        return self.loadings.T @ matrix @ self.loadings

    @functools.cached_property
    def _definite_mean(self) -> FloatArray:
        return repair_mean(self.mean, self._variances)[0]

    @functools.cached_property
    def _lift(self) -> FloatArray:
        """L = M A (A'MA)^-1, the regression of the assets on the factors."""
        towards = self._definite_mean @ self.loadings
        return np.ascontiguousarray(np.linalg.solve(self.loadings.T @ towards, towards.T).T)

    def _lifted(self, factors: FloatArray) -> FloatArray:
        """M + L (F - A'MA) L', which is positive definite whenever F is."""
        mean = self._definite_mean
        return mean + _sandwich(self._lift, factors - self._block(mean))

    def _rebuild(self, factors: FloatArray) -> tuple[FloatArray, BoolArray]:
        """A F A' + Sigma_0, but the lifted form on the days where only that is definite."""
        cov = _sandwich(self.loadings, factors - self._block(self.mean))
        cov += self.mean
        repaired = ~is_positive_definite(cov)
        if repaired.any():
            repaired &= is_positive_definite(factors)
            cov[repaired] = self._lifted(factors[repaired])
        return cov, repaired

    def _floored(self, cov: FloatArray) -> tuple[FloatArray, BoolArray]:
        """A factor whose variance is mere rounding, as of twin assets, leaves any form singular."""
        return floor_eigenvalues(cov, self._variances)

    def _share_of_factors(self, weights: FloatArray) -> float:
        """How much of a portfolio's mean variance moves with the factors."""
        mean, exposure = self._definite_mean, weights @ self._lift
        total = weights @ mean @ weights
        return float(exposure @ self._block(mean) @ exposure / total) if total > 0 else 1.0


def decompose(
    data: CovarianceSeries | ArrayLike, n_factors: int | None = None
) -> FactorDecomposition:
    """The factor model of a series.

    Parameters
    ----------
    data : CovarianceSeries, (T, d, d) array or pandas frame
        The daily matrices. As for a model, assets that are gone are left out, and the others'
        absent days are filled.
    n_factors : int, optional
        By default the last k, of at most 8 and at most half the assets, whose eigenvalue is at
        least twice the next; if there is none, the k before the largest drop.

    Returns
    -------
    FactorDecomposition
        The loadings, eigenvalues, factor matrices and mean.

    References
    ----------
    Shen, Yao and Li, "Forecasting high-dimensional realized volatility matrices using a factor
    model", equations 6 to 8.

    Examples
    --------
    >>> pycaw.decompose(pycaw.simulate.factor_caw(6, 50).series, 2).loadings.shape
    (6, 2)
    """
    n_factors = check_factors(n_factors)
    series, _ = completed(as_series(data))
    return WindowDecomposer(series, n_factors)(0, len(series))


def check_factors(n_factors: int | None) -> int | None:
    return None if n_factors is None else whole_number("n_factors", n_factors, 1)


def choose_factors(eigenvalues: FloatArray) -> int:
    most = min(_MOST_AUTOMATIC, len(eigenvalues) // 2)
    if most <= 1 or eigenvalues[0] <= 0:
        return 1
    leading = np.maximum(eigenvalues[: most + 1], _ROUNDING * eigenvalues[0])
    drops = leading[:-1] / leading[1:]
    clear = np.flatnonzero(drops >= _CLEAR_DROP)
    return 1 + int(clear[-1] if clear.size else drops.argmax())


class WindowDecomposer:
    """Decomposes windows that move forward. Running sums spare each the old days' d^3 work."""

    def __init__(self, series: CovarianceSeries, n_factors: int | None) -> None:
        self._series, self._days, self._n_factors = series, days_of(series), n_factors
        self._assets = tuple(series.assets)
        if n_factors is not None and n_factors > (d := len(self._assets)):
            raise InputError(f"more factors than assets: n_factors is {n_factors}, with {d} assets")
        self._first = self._stop = 0
        self._peak: FloatArray

    def __call__(self, first: int, stop: int) -> FactorDecomposition:
        if stop - first < 2:
            raise InputError("too few days: factors come from the changes between at least 2")
        shift, dispersion = self._move(first, stop)
        if not np.isfinite(dispersion).all():
            raise InputError("the matrices are so large that their squares overflow; rescale them")
        eigenvalues, loadings = _principal(dispersion, self._n_factors)
        r = loadings.shape[1]
        loadings = loadings * np.sign(loadings[np.abs(loadings).argmax(axis=0), np.arange(r)])
        check_memory("the factor matrices", 8 * (stop - first) * r * r)
        return FactorDecomposition(
            loadings=np.ascontiguousarray(loadings),
            eigenvalues=eigenvalues,
            factors=_project(self._days, loadings, first, stop),
            mean=self._centre + shift,
            _variances=self._sizes / (stop - first),
            _assets=self._assets,
        )

    def _move(self, first: int, stop: int) -> tuple[FloatArray, FloatArray]:
        """The `_moments` of a new window."""
        if self._first <= first < self._stop <= stop:
            self._add(self._stop, stop, 1)
            self._peak = np.maximum(self._peak, self._squares.diagonal())
            self._add(self._first, first, -1)
            self._first, self._stop = first, stop
            shift, dispersion = self._moments()
            # A spike that has left stays in the centre, and so in the squares: judge without it.
            if (self._peak / (MOST_CANCELLATION * (stop - first)) <= dispersion.diagonal()).all():
                return shift, dispersion
        self._restart(first, stop)
        return self._moments()

    def _moments(self) -> tuple[FloatArray, FloatArray]:
        """The window's mean less the centre, and its mean square about that mean."""
        n_days = self._stop - self._first
        shift = self._sum / n_days
        with np.errstate(over="ignore", invalid="ignore"):
            # NumPy halves the work when it sees the transpose.
            square = (shift if len(shift) < LARGE else shift.T) @ shift
            return shift, np.subtract(self._squares / n_days, square, out=square)

    def _restart(self, first: int, stop: int) -> None:
        d = len(positive_scale(self._series[first:stop]))
        days = self._days[first:stop]
        self._sum, self._squares = np.zeros((d, d)), np.zeros((d, d))
        self._sizes, self._peak = np.zeros(d), np.zeros(d)
        # Squares about a point near the mean lose nothing when the mean is taken out of them. Days
        # of few returns are far from their mean anyway, and only their plain squares are cheap.
        self._from_returns = d >= LARGE and bool(days.factored.any())
        self._centre: FloatArray | float = 0.0
        if days.dense is not None:
            self._centre = days.dense.mean(axis=0)
        elif not self._from_returns:
            self._centre = sum(block.sum(axis=0) for _, block in days.blocks()) / len(days)
        self._add(first, stop, 1)
        self._first, self._stop = first, stop

    def _add(self, first: int, stop: int, sign: int) -> None:
        if first == stop:
            return
        combine = np.add if sign > 0 else np.subtract
        with np.errstate(over="ignore", invalid="ignore"):
            for total, squares, sizes in self._sums(first, stop):
                combine(self._sum, total, out=self._sum)
                combine(self._squares, squares, out=self._squares)
                combine(self._sizes, sizes, out=self._sizes)

    def _sums(self, first: int, stop: int) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
        """In parts: the sums of X - centre, of its square, and of the absolute variances."""
        if self._from_returns:
            days = self._days[first:stop]
            yield *_sums_from_returns(days), np.abs(days.variances).sum(axis=0)
            return
        for run in day_runs(stop - first, len(self._assets)):
            cov = self._days.block(first + run.start, first + run.stop)
            deviations = cov - self._centre
            rows = deviations.reshape(-1, cov.shape[1])
            yield deviations.sum(axis=0), rows.T @ rows, np.abs(cov.diagonal(0, 1, 2)).sum(axis=0)


def _sums_from_returns(days: Days) -> tuple[FloatArray, FloatArray]:
    """The sums of X and of its square. With X = R'R the square is R'(RR')R, which is cheap."""
    size = days.n_assets
    total, squares = OuterSum(size), OuterSum(size)
    extras, extra_squares = np.zeros((2, size))
    cross = np.zeros((size, size))
    for day in days:
        if (returns := day.intraday) is None or not day.factored:
            total.total()[:] += day.cov()
            squares.add(day.cov())
            continue
        values, vectors = np.linalg.eigh(returns @ returns.T)
        total.add(returns)
        squares.add((vectors * np.sqrt(np.maximum(values, 0))).T @ returns)
        if day.extra is not None:
            # (R'R + E)^2 for a diagonal E. `cross` holds E R'R.
            filled = np.flatnonzero(day.extra)
            cross[filled] += (returns[:, filled] * day.extra[filled]).T @ returns
            extras += day.extra
            extra_squares += day.extra**2
    sums, sum_of_squares = total.total(), squares.total()
    if extras.any():
        sum_of_squares += cross + cross.T
        sums.flat[:: size + 1] += extras
        sum_of_squares.flat[:: size + 1] += extra_squares
    return sums, sum_of_squares


def _principal(dispersion: FloatArray, n_factors: int | None) -> tuple[FloatArray, FloatArray]:
    """All eigenvalues, largest first, and the factors' eigenvectors."""
    if len(dispersion) >= LARGE:
        spectrum = Spectrum(dispersion)
        eigenvalues = np.maximum(spectrum.values, 0)
        if (leading := spectrum.vectors(n_factors or choose_factors(eigenvalues))) is not None:
            return eigenvalues, leading
    values, vectors = np.linalg.eigh(dispersion)
    eigenvalues = np.maximum(values[::-1], 0)
    return eigenvalues, vectors[:, ::-1][:, : n_factors or choose_factors(eigenvalues)]


def _project(
    days: Days, loadings: FloatArray, first: int = 0, stop: int | None = None
) -> FloatArray:
    """A' X(t) A for a run of the days."""
    stop = len(days) if stop is None else stop
    if days.dense is not None:
        return core.project(days.dense[first:stop], loadings)
    if not days.factored[first:stop].any():
        runs = day_runs(stop - first, days.n_assets)
        blocks = (days.block(first + run.start, first + run.stop) for run in runs)
        return np.concatenate([core.project(block, loadings) for block in blocks])
    factors = np.empty((stop - first, loadings.shape[1], loadings.shape[1]))
    for out, day in zip(factors, days[first:stop], strict=True):
        if day.intraday is None or not day.factored:
            out[:] = loadings.T @ day.cov() @ loadings
            continue
        returns = np.dot(day.intraday, loadings)  # `@` would hold the GIL for so small a result.
        out[:] = returns.T @ returns
        if day.extra is not None:
            out += (loadings.T * day.extra) @ loadings
    return symmetrize(factors)


def _sandwich(outer: FloatArray, inner: FloatArray) -> FloatArray:
    if len(outer) < LARGE:
        return symmetrize(outer @ inner @ outer.T)
    # Transposing a large matrix costs more than its product: mirror it a band of rows at a time.
    result: FloatArray = outer @ inner @ outer.T
    for first in range(0, len(outer), _BAND):
        band = slice(first, first + _BAND)
        result[..., band, band] = symmetrize(result[..., band, band])
        result[..., :first, band] = result[..., band, :first].swapaxes(-1, -2)
    return result
