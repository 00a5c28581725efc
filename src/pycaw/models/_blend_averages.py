"""Exponential averages at four speeds, and the weights that blend them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycaw._utils.types import FloatArray
from pycaw.models._storage import Stored

DECAYS = np.array([0, 0.75, 0.95, 0.995])
SPEEDS = ("day", "week", "month", "year")

_BLOCK = 32
_POWERS: FloatArray = DECAYS[:, None] ** np.arange(_BLOCK + 1)
_AGES = np.arange(1, _BLOCK + 1)[:, None] - np.arange(_BLOCK + 1)
_KERNELS = np.where(_AGES >= 0, _POWERS[:, np.abs(_AGES)], 0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Averages(Stored, stored_as="blend-averages"):
    """For each decay, the weighted means of n series, (4, n), and the sum of the weights, (4,)."""

    means: FloatArray
    mass: FloatArray

    @classmethod
    def starting(cls, values: FloatArray, mass: float = 0) -> Averages:
        """`values` stand in before the first day, and count for `mass` days afterwards."""
        return cls(means=np.tile(values, (len(DECAYS), 1)), mass=np.full(len(DECAYS), float(mass)))

    def run(self, values: FloatArray) -> tuple[Averages, FloatArray]:
        """The averages after the (T, n) values, and the (4, T, n) means before each of them."""
        mass = self.mass[:, None] * _fades(len(values) + 1)
        mass[:, 1:] += np.cumsum(_fades(len(values)), axis=1)
        sums = np.empty((len(DECAYS), len(values) + 1, values.shape[1]))
        sums[:, 0] = self.mass[:, None] * self.means
        sums[:, 1:] = values
        # Products of small blocks do the recursion, as fast for 100,000 series as for ten.
        for first in range(0, len(values), _BLOCK):
            block = sums[:, first : first + _BLOCK + 1]
            size = block.shape[1]
            block[:, 1:] = _KERNELS[:, : size - 1, :size] @ block
        sums[:, 0] = self.means
        sums[:, 1:] /= mass[:, 1:, None]
        return Averages(means=sums[:, -1].copy(), mass=mass[:, -1].copy()), sums[:, :-1]

    def after(self, values: FloatArray) -> Averages:
        """As `run`, but faster for leaving out the means on the way."""
        fades = _fades(len(values) + 1)
        kept, weights = self.mass * fades[:, -1], fades[:, -2::-1]
        mass = kept + weights.sum(axis=1)
        means = (weights / mass[:, None]) @ values
        means += (kept / mass)[:, None] * self.means
        return Averages(means=means, mass=mass)


def _fades(count: int) -> FloatArray:
    """(4, count): each decay to the powers 0, 1, 2 and so on."""
    if count <= _BLOCK:
        return _POWERS[:, :count]
    fades = np.zeros((len(DECAYS), count))
    fades[0, 0] = 1
    # The limit keeps clear of subnormal numbers, which are slow.
    fades[1:] = np.exp(np.maximum(np.outer(np.log(DECAYS[1:]), np.arange(count)), -100))
    return fades


def best_weights(errors: FloatArray, prior: FloatArray, strength: float) -> FloatArray:
    """The w >= 0 with sum 1 that minimises w' errors w + strength |w - prior|^2.

    `errors` holds the products of the competing forecasts' errors.
    """
    size = len(prior)
    pull = np.eye(size) - prior[:, None]
    form = errors + strength * pull.T @ pull
    # A constant changes nothing where the weights sum to one, and makes the form definite.
    form = (form + strength) / np.trace(form) + 1e-13 * np.eye(size)
    # With so few weights, trying every choice of those that are not zero is exact and quick.
    chosen = (np.arange(1, 2**size)[:, None] >> np.arange(size)) & 1
    forms = np.where(chosen[:, :, None] & chosen[:, None, :], form, np.eye(size))
    solutions = np.linalg.solve(forms, chosen[:, :, None])[:, :, 0]
    feasible = solutions[(solutions >= 0).all(axis=1)]
    best: FloatArray = feasible[feasible.sum(axis=1).argmax()]
    return best / float(best.sum())


def mix(weights: FloatArray, means: FloatArray) -> FloatArray:
    """The blend of (4, ...) means, for one row of weights or for each of several."""
    return (weights @ means.reshape(len(means), -1)).reshape(weights.shape[:-1] + means.shape[1:])


def weights_ahead(weights: FloatArray, horizon: int) -> FloatArray:
    """(horizon, 4): the weights on today's averages when forecasts stand in for unseen days."""
    step = np.diag(DECAYS) + np.outer(1 - DECAYS, weights)
    ahead = np.empty((horizon, len(weights)))
    ahead[0] = weights
    for day in range(1, horizon):
        ahead[day] = ahead[day - 1] @ step
    return ahead
