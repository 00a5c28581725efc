"""A CAW process at one moment: its parameters and its last days, stepped forward."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pycaw._utils.linalg import floor_eigenvalues, symmetrize
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.stored import Stored
from pycaw._utils.types import FloatArray

_Latest: TypeAlias = tuple[FloatArray, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class CawProcess(Stored, stored_as="caw-process"):
    """`lags` holds B_1 .. B_p and then A_1 .. A_q. `means` and `seen` hold the latest day first.

    Each of their matrices may be a stack, for the processes at many of a backtest's origins.
    """

    nu: float
    intercept: FloatArray
    lags: FloatArray
    is_diagonal: bool
    means: _Latest
    seen: _Latest

    @functools.cached_property
    def _weights(self) -> FloatArray:
        diagonals = self.lags.diagonal(0, -2, -1)
        weights: FloatArray = diagonals[..., :, None] * diagonals[..., None, :]
        return weights

    @functools.cached_property
    def persistence(self) -> float:
        return float(persistence(self.lags, self.is_diagonal))

    def long_run_mean(self) -> FloatArray:
        return symmetrize(self._accumulate(self.intercept))

    def shift_of_mean(self, surprises: FloatArray) -> FloatArray:
        """How much each X(t) - S(t) adds, in the long run, to the sum of all X."""
        smoothed = sum(b @ surprises @ b.T for b in self.lags[: len(self.means)])
        return self._accumulate(surprises - smoothed)

    def _accumulate(self, impulses: FloatArray) -> FloatArray:
        """Matrices plus all their later echoes through the lags."""
        if self.is_diagonal:
            total: FloatArray = impulses / (1 - self._weights.sum(axis=0))
        else:
            flat = impulses.reshape(-1, self.intercept.size).T
            total = np.linalg.solve(np.eye(len(flat)) - _operator(self.lags), flat).T.astype(float)
        return total.reshape(impulses.shape)

    def advance(self, cov: FloatArray) -> CawProcess:
        means, seen = self.means, self.seen
        for day in cov:
            means = (self._next_mean(means, seen), *means)[: len(means)]
            seen = (day.copy(), *seen[:-1])
        return dataclasses.replace(self, means=means, seen=seen)

    def expect(self, horizon: int) -> FloatArray:
        """S for the next days. Beyond the first, S stands in for the unseen X."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array(list(self._walk(horizon, lambda mean: mean)))

    def draw(self, horizon: int, n_paths: int, rng: np.random.Generator) -> Iterator[FloatArray]:
        """Random (n_paths, r, r) matrices, day by day."""
        shape = (n_paths, *self.intercept.shape)
        return self._walk(horizon, lambda mean: wishart(np.broadcast_to(mean, shape), self.nu, rng))

    def _walk(
        self, horizon: int, observe: Callable[[FloatArray], FloatArray]
    ) -> Iterator[FloatArray]:
        means, seen = self.means, self.seen
        for _ in range(horizon):
            check_cancelled()
            mean = self._next_mean(means, seen)
            means, seen = (mean, *means)[: len(means)], (observe(mean), *seen[:-1])
            yield seen[0]

    def _next_mean(self, means: _Latest, seen: _Latest) -> FloatArray:
        total = self.intercept
        if self.is_diagonal:
            for weight, day in zip(self._weights, means + seen, strict=True):
                total = total + weight * day
            return total
        for lag, day in zip(self.lags, means + seen, strict=True):
            total = total + lag @ day @ lag.swapaxes(-1, -2)
        return symmetrize(total)


def persistence(lags: FloatArray, is_diagonal: bool) -> FloatArray:
    """The spectral radius of the (..., p + q, r, r) lags' summed maps."""
    if is_diagonal:
        radius: FloatArray = (lags.diagonal(0, -2, -1) ** 2).sum(axis=-2).max(axis=-1)
    else:
        radius = np.abs(np.linalg.eigvals(_operator(lags))).max(axis=-1)
    return radius


def _operator(lags: FloatArray) -> FloatArray:
    """The sum of the lags' linear maps, on flattened matrices."""
    size = lags.shape[-1] ** 2
    operator: FloatArray = np.einsum("...nik,...njl->...ijkl", lags, lags)
    return operator.reshape(*lags.shape[:-3], size, size)


def wishart(means: FloatArray, nu: float, rng: np.random.Generator) -> FloatArray:
    """One draw for each of the (n, r, r) means, by Bartlett's decomposition, for any real nu."""
    n, r, _ = means.shape
    try:
        roots = np.linalg.cholesky(means)
    except np.linalg.LinAlgError:  # A targeted intercept can be indefinite.
        roots = np.linalg.cholesky(floor_eigenvalues(means, np.ones(r))[0])
    bartlett = np.tril(rng.standard_normal((n, r, r)), -1)
    index = np.arange(r)
    bartlett[:, index, index] = np.sqrt(rng.chisquare(nu - index, (n, r)))
    half = roots @ bartlett
    return symmetrize(half @ half.swapaxes(1, 2)) / nu
