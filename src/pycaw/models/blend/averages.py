"""Exponential averages at four speeds, and the weights that blend them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycaw._utils.native import core
from pycaw._utils.stored import Stored
from pycaw._utils.types import FloatArray, IntArray
from pycaw.models.blend.inference import weight_errors
from pycaw.models.windows import History

DECAYS = np.array([0, 0.75, 0.95, 0.995])
SPEEDS = ("day", "week", "month", "year")
DAY, WEEK, MONTH, YEAR = range(len(SPEEDS))

_UNSCORED_DAYS = 5


class Leaving(NamedTuple):
    """In a rolling window, each new day pushes out the one that is `age` days older."""

    values: FloatArray
    age: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Averages(Stored, stored_as="blend-averages"):
    """For each decay, the weighted means of n series, (4, n), and the sum of the weights, (4,)."""

    means: FloatArray
    mass: FloatArray

    @classmethod
    def starting(cls, values: FloatArray, mass: float = 0) -> Averages:
        """`values` stand in before the first day, and count for `mass` days afterwards."""
        return cls(means=np.tile(values, (len(DECAYS), 1)), mass=np.full(len(DECAYS), float(mass)))

    def after(self, values: FloatArray, leaving: Leaving | None = None) -> Averages:
        """The averages after the (T, n) values."""
        means, mass = self._advance(values, leaving, every_day=False)
        return Averages(means=means[0], mass=mass)

    def after_each(self, values: FloatArray, leaving: Leaving | None = None) -> Averages:
        """The (T, 4, n) means after each of the values."""
        means, mass = self._advance(values, leaving, every_day=True)
        return Averages(means=means, mass=mass)

    def advance(self, values: FloatArray, leaving: Leaving | None = None) -> Averages:
        """The (T + 1, 4, n) means at every moment. With no day yet, the first stands in."""
        later = self.after_each(values, leaving)
        now = self.means if self.mass.any() else later.means[0]
        return Averages(means=np.concatenate([now[None], later.means]), mass=later.mass)

    def last(self) -> Averages:
        means = self.means[-1]
        return Averages(means=means.copy() if len(self.means) > 1 else means, mass=self.mass)

    def _advance(
        self, values: FloatArray, leaving: Leaving | None, *, every_day: bool
    ) -> tuple[FloatArray, FloatArray]:
        old, age = leaving or (None, 0)
        return core.advance_averages(DECAYS, self.means, self.mass, values, old, age, every_day)


@dataclass(frozen=True)
class Training:
    """The days that some new days' parameters are learnt from. Days count from `history`'s first.

    `firsts` and `stops` give a window for each moment, or one for all. In a rolling window of
    `length` days, the averages forget the days that leave.
    """

    history: History
    new: range
    firsts: IntArray
    stops: IntArray
    length: int | None = None

    @property
    def is_first(self) -> bool:
        return self.new.start == 0

    def scored_mean(self, name: str, terms: FloatArray, skip: int = 0) -> FloatArray:
        """Takes the new days' terms, and gives each window's mean of those that are scored."""
        self.history.accumulate(name, terms)
        counts = self.n_scored(skip)
        totals = self.history.total(name, self.stops - counts, self.stops)
        return totals / counts.reshape(-1, *[1] * (terms.ndim - 1))

    def scored_terms(self, name: str, first: int | None = None) -> FloatArray:
        """Each day's term in the last window, from `first` or else its first scored day."""
        stop = int(self.stops[-1])
        days = np.arange(stop - self.n_scored()[-1] if first is None else first, stop)
        return self.history.total(name, days, days + 1)

    def n_scored(self, skip: int = 0) -> IntArray:
        """A window's first forecasts had next to nothing to go on, and do not count."""
        n_days = self.stops - self.firsts
        counts: IntArray = n_days - np.minimum(_UNSCORED_DAYS, n_days // 2) - skip
        return counts

    def earlier(self, name: str, values: FloatArray, age: int) -> FloatArray:
        """Takes the new days' values, and gives those `age` days older, or else the first day's."""
        self.history.append(name, values)
        days = np.arange(self.new.start - age, self.new.stop - age)
        return self.history[name][np.maximum(days, 0)]

    def leaving(self, name: str, values: FloatArray) -> Leaving | None:
        old = self.earlier(name, values, self.length or 0)
        return Leaving(old, self.length) if self.length else None


def learn_weights(
    training: Training, name: str, errors: FloatArray, prior: FloatArray, strength: float
) -> FloatArray:
    """Each window's least-squares weights, from the (T, 4, n) errors of each average as a forecast.

    The prior counts for `strength` errors.
    """
    counts = training.n_scored()[:, None, None]
    products = training.scored_mean(name, errors @ errors.swapaxes(1, 2))
    penalties = _penalties(products, errors.shape[2], prior, strength)
    return core.best_weights(counts * products, prior, penalties)


def learnt_weight_errors(
    products: FloatArray, weights: FloatArray, n_series: int, prior: FloatArray, strength: float
) -> FloatArray:
    """The standard errors of what `learn_weights` gave, from the scored days' error products."""
    penalty = _penalties(products.mean(axis=0, keepdims=True), n_series, prior, strength)[0]
    return weight_errors(products, weights, penalty)


def _penalties(means: FloatArray, n_series: int, prior: FloatArray, strength: float) -> FloatArray:
    mean_square: FloatArray = (means * np.outer(prior, prior)).sum(axis=(1, 2)) / n_series
    return strength * mean_square + 1e-12


def weights_ahead(weights: FloatArray, horizon: int) -> FloatArray:
    """(..., horizon, 4) weights on today's averages, when forecasts stand in for unseen days."""
    ahead = np.empty((*weights.shape[:-1], horizon, len(DECAYS)))
    ahead[..., 0, :] = weights
    if horizon > 1:
        step = np.diag(DECAYS) + (1 - DECAYS)[:, None] * weights[..., None, :]
        for day in range(1, horizon):
            ahead[..., day : day + 1, :] = ahead[..., day - 1 : day, :] @ step
    return ahead
