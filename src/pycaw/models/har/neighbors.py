"""The mean over each series' neighbours, as a few projections that cost one pass each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycaw._utils.stored import Stored
from pycaw._utils.types import FloatArray
from pycaw.models.drd import from_pairs, pair_index


@dataclass(frozen=True)
class Neighbors(Stored, stored_as="har-neighbors"):
    """All the other series or, for the pairs of `n_assets`, the others that share an asset.

    The neighbours' mean is a symmetric map with two or three eigenspaces. Number 1 is what all the
    series have in common, 2 what an asset's pairs have in common, and 0 the rest. Within each, a
    regression with neighbours is a plain one, whose slopes are the own plus the eigenvalue times
    the neighbours'.
    """

    n_series: int
    n_assets: int | None = None

    @classmethod
    def of_assets(cls, n_assets: int) -> Neighbors | None:
        return cls(n_assets) if n_assets > 1 else None

    @classmethod
    def of_pairs(cls, n_assets: int) -> Neighbors | None:
        n_pairs = n_assets * (n_assets - 1) // 2
        # Of three assets, any two pairs share one.
        return cls(n_pairs, n_assets) if n_assets > 3 else cls.of_assets(n_pairs)

    @property
    def eigenvalues(self) -> FloatArray:
        if (d := self.n_assets) is None:
            return np.array([-1 / (self.n_series - 1), 1])
        return np.array([-1 / (d - 2), 1, (d - 4) / (2 * d - 4)])

    def coordinates(self, values: FloatArray, space: int) -> FloatArray:
        """A few series with the same sums of products as the values' part in eigenspace 1 or 2."""
        if space == 1 or self.n_assets is None:
            return np.asarray(values.sum(axis=-1, keepdims=True) / np.sqrt(self.n_series))
        sums = from_pairs(values, self.n_assets).sum(axis=-1)
        return np.asarray((sums - sums.mean(axis=-1, keepdims=True)) / np.sqrt(self.n_assets - 2))

    def project(self, values: FloatArray, space: int) -> FloatArray:
        """The values' part in eigenspace 1 or 2, in a shape that broadcasts to theirs."""
        own = self.coordinates(values, space)
        if space == 1 or self.n_assets is None:
            return np.asarray(own / np.sqrt(self.n_series))
        rows, columns = np.divmod(pair_index(self.n_assets), self.n_assets)
        return np.asarray((own[..., rows] + own[..., columns]) / np.sqrt(self.n_assets - 2))

    def mean(self, values: FloatArray) -> FloatArray:
        """For each series along the last axis, the mean of its neighbours' values."""
        rest, *others = self.eigenvalues
        mean: FloatArray = rest * values
        for space, eigenvalue in enumerate(others, 1):
            mean += (eigenvalue - rest) * self.project(values, space)
        return mean
