"""Loadings and mean matrices, which take matrices to their factors and forecasts back."""

from __future__ import annotations

import numpy as np

from pycaw._utils.lapack import LARGE
from pycaw._utils.linalg import floor_eigenvalues, is_positive_definite, repair_mean, symmetrize
from pycaw._utils.native import core
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.series.days import Days

_BAND = 64


class Bases:
    """For each of n windows: the (d, r) loadings A, the (d, d) mean M, and the mean variances.

    The methods take (n, h, ...) arrays, with h matrices for each window.
    """

    # Not functools.cached_property: before Python 3.12 its one lock serialises all threads.
    _definite: tuple[FloatArray, FloatArray] | None = None

    def __init__(self, loadings: FloatArray, mean: FloatArray, variances: FloatArray) -> None:
        self.loadings, self.mean, self.variances = loadings, mean, variances

    def at(self, windows: IntArray) -> Bases:
        if np.array_equal(windows, np.arange(len(self.mean))):
            return self
        return Bases(self.loadings[windows], self.mean[windows], self.variances[windows])

    def project(self, cov: FloatArray) -> FloatArray:
        """A' X A."""
        return self.loadings.swapaxes(1, 2)[:, None] @ cov @ self.loadings[:, None]

    def definite(self) -> tuple[FloatArray, FloatArray]:
        """M made positive definite, and the regression on the factors, L = M A (A'MA)^-1."""
        if self._definite is None:
            mean = self.mean
            if (broken := np.flatnonzero(~is_positive_definite(mean))).size:
                mean = mean.copy()
                mean[broken] = [repair_mean(mean[i], self.variances[i])[0] for i in broken]
            towards = (mean @ self.loadings).swapaxes(1, 2)
            lift = np.linalg.solve(towards @ self.loadings, towards).swapaxes(1, 2)
            self._definite = mean, np.ascontiguousarray(lift, dtype=np.float64)
        return self._definite

    def rebuild(self, factors: FloatArray, *, floor: bool = False) -> tuple[FloatArray, BoolArray]:
        """A F A' + Sigma_0, and where that is indefinite but F is not, M + L (F - A'MA) L'."""
        with np.errstate(over="ignore", invalid="ignore"):
            cov = sandwich(self.loadings, factors - self.project(self.mean[:, None]))
            cov += self.mean[:, None]
        lifted = ~are_definite(cov) & are_definite(factors)
        if (windows := np.flatnonzero(lifted.any(axis=1))).size:
            own, steps = self.at(windows), np.flatnonzero(lifted.any(axis=0))
            (mean, lift), chosen = own.definite(), np.ix_(windows, steps)
            whole = sandwich(lift, factors[chosen] - own.project(mean[:, None]))
            whole += mean[:, None]
            cov[lifted] = whole[lifted[chosen]]
            self.floor(cov, lifted & floor)
        return cov, lifted

    def floor(self, cov: FloatArray, suspects: BoolArray | bool = True) -> BoolArray:
        """Repairs, in place, those of the `suspects` that are singular, and says which they were.

        A factor whose variance is mere rounding, as of twin assets, leaves any form singular.
        """
        broken = np.array(np.broadcast_to(suspects, cov.shape[:2]))
        if broken.any():
            broken &= ~are_definite(cov)
        for i in np.flatnonzero(broken.any(axis=1)):
            cov[i, broken[i]] = floor_eigenvalues(cov[i, broken[i]], self.variances[i])[0]
        return broken


def are_definite(cov: FloatArray) -> BoolArray:
    """For matrices with any leading axes."""
    return is_positive_definite(cov.reshape(-1, *cov.shape[-2:])).reshape(cov.shape[:-2])


def sandwich(outer: FloatArray, inner: FloatArray) -> FloatArray:
    """B X B' for each of n matrices B and its (h, r, r) matrices X."""
    result: FloatArray = outer[:, None] @ inner @ outer.swapaxes(1, 2)[:, None]
    if (size := outer.shape[1]) < LARGE:
        return symmetrize(result)
    # Transposing a large matrix costs more than its product: mirror it a band of rows at a time.
    for first in range(0, size, _BAND):
        band = slice(first, first + _BAND)
        result[..., band, band] = symmetrize(result[..., band, band])
        result[..., :first, band] = result[..., band, :first].swapaxes(-1, -2)
    return result


def factor_returns(returns: FloatArray, loadings: FloatArray) -> FloatArray:
    """A' r from the known returns; NaN where those carry under half of a factor's weight."""
    unknown = np.isnan(returns)
    return np.where(unknown @ loadings**2 > 0.5, np.nan, np.where(unknown, 0, returns) @ loadings)


def project(days: Days, loadings: FloatArray) -> FloatArray:
    """A' X(t) A for each of the days."""
    if days.dense is not None:
        return core.project(days.dense, loadings)
    if not days.factored.any():
        return np.concatenate([core.project(cov, loadings) for _, cov in days.blocks()])
    factors = np.empty((len(days), loadings.shape[1], loadings.shape[1]))
    for out, day in zip(factors, days, strict=True):
        if day.intraday is None or not day.factored:
            out[:] = loadings.T @ day.cov() @ loadings
            continue
        returns = np.dot(day.intraday, loadings)  # `@` would hold the GIL for so small a result.
        out[:] = returns.T @ returns
        if day.extra is not None:
            out += (loadings.T * day.extra) @ loadings
    return symmetrize(factors)
