"""The factor decompositions of all the windows in a backtest's run, found together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pycaw._utils.linalg import day_chunks, is_positive_definite, symmetrize
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.factors.decomposition import MOST_CANCELLATION, choose_factors
from pycaw.models.windows import Run, UnusualWindowError, running_totals


@dataclass(frozen=True)
class Decompositions:
    """For each of n windows: the (n, d, r) loadings A and the (n, d, d) mean matrices M.

    The methods do for all at once what those of `FactorDecomposition` do for one.
    """

    loadings: FloatArray
    mean: FloatArray

    def at(self, windows: IntArray) -> Decompositions:
        return Decompositions(self.loadings[windows], self.mean[windows])

    def project(self, cov: FloatArray) -> FloatArray:
        """A' X A for (n, m, d, d) matrices."""
        return self.loadings.swapaxes(1, 2)[:, None] @ cov @ self.loadings[:, None]

    def lift(self) -> FloatArray:
        """L = M A (A'MA)^-1."""
        require_definite(self.mean)
        towards = (self.mean @ self.loadings).swapaxes(1, 2)
        lift = np.linalg.solve(towards @ self.loadings, towards).swapaxes(1, 2)
        return np.ascontiguousarray(lift, dtype=np.float64)

    def rebuild(self, factors: FloatArray) -> tuple[FloatArray, BoolArray]:
        """The assets' matrices for (n, h, r, r) forecasts, and which needed the lifted form."""
        changes = factors - self.project(self.mean[:, None])
        cov = sandwich(self.loadings, changes) + self.mean[:, None]
        repaired = ~are_definite(cov) & are_definite(factors)
        if (windows := np.flatnonzero(repaired.any(axis=1))).size:
            own = self.at(windows)
            lifted = sandwich(own.lift(), changes[windows]) + own.mean[:, None]
            cov[repaired] = lifted[repaired[windows]]
        return cov, repaired


class RunDecomposer:
    """Decomposes each refit's window of `cov`, whose first day is the run's first training day."""

    def __init__(self, cov: FloatArray, run: Run, n_factors: int | None) -> None:
        self.firsts, self.stops = run.firsts - run.firsts[0], run.stops - run.firsts[0]
        if self.stops[0] < 2 or (n_factors or 1) > cov.shape[1]:
            raise UnusualWindowError
        # Squares about a point near the mean lose nothing when the mean is taken out of them.
        self.centre = cov[: self.stops[0]].mean(axis=0)
        shift, dispersion = self._moments(cov)
        values, vectors = np.linalg.eigh(dispersion)
        self._mean, self._vectors = self.centre + shift, vectors[:, :, ::-1]
        self.n_factors = np.full(len(values), n_factors or 0)
        if n_factors is None:
            self.n_factors[:] = [choose_factors(own) for own in np.maximum(values[:, ::-1], 0)]

    def of(self, refits: IntArray) -> Decompositions:
        """The decompositions of some refits that have one number of factors."""
        loadings = self._vectors[refits, :, : self.n_factors[refits[0]]]
        largest = np.take_along_axis(loadings, np.abs(loadings).argmax(axis=1)[:, None], axis=1)
        return Decompositions(np.ascontiguousarray(loadings * np.sign(largest)), self._mean[refits])

    def _moments(self, cov: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each window's mean less the centre, and its mean square about that mean."""
        firsts, stops, n_assets = self.firsts, self.stops, cov.shape[1]
        start = np.zeros((2, n_assets, n_assets))
        for days in day_chunks(cov[: stops[0]]):
            deviations = cov[days] - self.centre
            rows = deviations.reshape(-1, n_assets)
            start += deviations.sum(axis=0), rows.T @ rows
        ends = self._totals(start, cov[stops[0] : stops[-1]])[stops - stops[0]]
        totals = ends - self._totals(0 * start, cov[: firsts[-1]])[firsts]
        n_days = (stops - firsts)[:, None, None]
        shift = totals[:, 0] / n_days
        dispersion = totals[:, 1] / n_days - shift @ shift
        # Each asset's last day with a variance. One that has none in a window is refused.
        moving = cov[: stops[-1]].diagonal(0, 1, 2) != 0
        last_move = np.maximum.accumulate(moving * np.arange(1, len(moving) + 1)[:, None])
        # A spike that has left takes too many digits with it.
        lost = (ends[:, 1] / n_days / MOST_CANCELLATION - dispersion).diagonal(0, 1, 2)
        if not ((lost <= 0) & (last_move[stops - 1] > firsts[:, None])).all():
            raise UnusualWindowError
        return shift, dispersion

    def _totals(self, start: FloatArray, cov: FloatArray) -> FloatArray:
        """The sums of the deviations and of their squares, now and after each day."""
        terms = np.zeros((len(cov) + 1, *start.shape))
        deviations = terms[1:, 0] = cov - self.centre
        terms[1:, 1] = deviations @ deviations
        return running_totals(start, terms)


def groups(keys: IntArray) -> Iterator[tuple[int, IntArray]]:
    """Each distinct key, with the positions that have it."""
    for key in np.unique(keys).tolist():
        yield key, np.flatnonzero(keys == key)


def sandwich(outer: FloatArray, inner: FloatArray) -> FloatArray:
    """B X B' for each of n matrices B and its (m, r, r) matrices X."""
    return symmetrize(outer[:, None] @ inner @ outer.swapaxes(1, 2)[:, None])


def are_definite(cov: FloatArray) -> BoolArray:
    """For matrices with any leading axes."""
    return is_positive_definite(cov.reshape(-1, *cov.shape[-2:])).reshape(cov.shape[:-2])


def require_definite(cov: FloatArray) -> None:
    if not are_definite(cov).all():
        raise UnusualWindowError
