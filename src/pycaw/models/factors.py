"""The matrix factor model: X(t) = A F(t) A' + Sigma_0."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import check_memory, whole_number
from pycaw._utils.errors import InputError, counted
from pycaw._utils.linalg import (
    day_chunks,
    floor_eigenvalues,
    is_positive_definite,
    repair_mean,
    symmetrize,
)
from pycaw._utils.native import core
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.storage import Stored
from pycaw.series import CovarianceSeries, as_series, positive_scale

_MOST_AUTOMATIC = 8
_CLEAR_DROP = 2.0
_ROUNDING = 1e-12
# Sums that once held this many times what is left in them have lost too many digits.
_MOST_CANCELLATION = 1e4


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FactorDecomposition(Stored, stored_as="factors"):
    """The loadings and factor matrices of a series."""

    loadings: FloatArray
    """A, (d, r), with orthonormal columns. The largest entry of each is positive."""
    eigenvalues: FloatArray
    """All d eigenvalues of the mean of (X(t) - mean)^2, largest first."""
    factors: FloatArray
    """A' X(t) A, (T, r, r)."""
    mean: FloatArray
    """The mean of X(t), (d, d)."""
    _variances: FloatArray

    def __post_init__(self) -> None:
        # A fit forecasts from these arrays, and hands them out without a copy.
        for array in (self.loadings, self.eigenvalues, self.factors, self.mean):
            array.flags.writeable = False

    @property
    def n_factors(self) -> int:
        """r."""
        return int(self.loadings.shape[1])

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
        return core.project(series.cov, self.loadings)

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
    """The factor model of a series or a (T, d, d) array.

    Without `n_factors`, it takes the last k, of at most 8 and at most half the assets, whose
    eigenvalue is at least twice the next; if there is none, the k before the largest drop.
    """
    series = as_series(data)
    return WindowDecomposer(series, check_factors(n_factors))(0, len(series))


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
        self._series, self._cov, self._n_factors = series, series.cov, n_factors
        if n_factors is not None and n_factors > (d := self._cov.shape[1]):
            raise InputError(f"more factors than assets: n_factors is {n_factors}, with {d} assets")
        self._first = self._stop = 0
        self._peak: FloatArray

    def __call__(self, first: int, stop: int) -> FactorDecomposition:
        if stop - first < 2:
            raise InputError("too few days: factors come from the changes between at least 2")
        shift, dispersion = self._move(first, stop)
        if not np.isfinite(dispersion).all():
            raise InputError("the matrices are so large that their squares overflow; rescale them")
        values, vectors = np.linalg.eigh(dispersion)
        eigenvalues = np.maximum(values[::-1], 0)
        r = self._n_factors or choose_factors(eigenvalues)
        loadings = vectors[:, ::-1][:, :r]
        loadings = loadings * np.sign(loadings[np.abs(loadings).argmax(axis=0), np.arange(r)])
        check_memory("the factor matrices", 8 * (stop - first) * r * r)
        return FactorDecomposition(
            loadings=np.ascontiguousarray(loadings),
            eigenvalues=eigenvalues,
            factors=core.project(self._cov[first:stop], loadings),
            mean=self._centre + shift,
            _variances=self._sizes / (stop - first),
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
            if (self._peak / (_MOST_CANCELLATION * (stop - first)) <= dispersion.diagonal()).all():
                return shift, dispersion
        self._restart(first, stop)
        return self._moments()

    def _moments(self) -> tuple[FloatArray, FloatArray]:
        """The window's mean less the centre, and its mean square about that mean."""
        n_days = self._stop - self._first
        shift = self._sum / n_days
        with np.errstate(over="ignore", invalid="ignore"):
            return shift, self._squares / n_days - shift @ shift

    def _restart(self, first: int, stop: int) -> None:
        d = len(positive_scale(self._series[first:stop]))
        # Squares about a point near the mean lose nothing when the mean is taken out of them.
        self._centre = self._cov[first:stop].mean(axis=0)
        self._sum, self._squares = np.zeros((d, d)), np.zeros((d, d))
        self._sizes, self._peak = np.zeros(d), np.zeros(d)
        self._add(first, stop, 1)
        self._first, self._stop = first, stop

    def _add(self, first: int, stop: int, sign: int) -> None:
        cov = self._cov[first:stop]
        combine = np.add if sign > 0 else np.subtract
        for days in day_chunks(cov):
            deviations = cov[days] - self._centre
            rows = deviations.reshape(-1, cov.shape[1])
            with np.errstate(over="ignore", invalid="ignore"):
                combine(self._squares, rows.T @ rows, out=self._squares)
            combine(self._sum, deviations.sum(axis=0), out=self._sum)
            combine(self._sizes, np.abs(cov[days].diagonal(0, 1, 2)).sum(axis=0), out=self._sizes)


def _sandwich(outer: FloatArray, inner: FloatArray) -> FloatArray:
    return symmetrize(outer @ inner @ outer.T)
