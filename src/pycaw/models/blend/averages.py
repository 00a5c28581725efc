"""Exponential averages at four speeds, and the weights that blend them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pycaw._utils.native import core
from pycaw._utils.stored import Stored
from pycaw._utils.types import FloatArray, IntArray
from pycaw.models.blend.inference import weight_errors
from pycaw.models.sums import History

DECAYS = np.array([0, 0.75, 0.95, 0.995])
SPEEDS = ("day", "week", "month", "year")
DAY, WEEK, MONTH, YEAR = range(len(SPEEDS))

_UNSCORED_DAYS = 5


@dataclass(frozen=True, kw_only=True, eq=False)
class Averages(Stored, stored_as="blend-averages"):
    """For each decay, the weighted means of n series, (4, n), and the sum of the weights, (4,)."""

    means: FloatArray
    mass: FloatArray

    @classmethod
    def starting(cls, values: FloatArray, mass: float = 0) -> Averages:
        """`values` stand in before the first day, and count for `mass` days afterwards."""
        return cls(means=np.tile(values, (len(DECAYS), 1)), mass=np.full(len(DECAYS), float(mass)))

    def after(self, values: FloatArray) -> Averages:
        """The averages after the (T, n) values."""
        means, mass = core.advance_averages(DECAYS, self.means, self.mass, values, False)
        return Averages(means=means[0], mass=mass)

    def after_each(self, values: FloatArray) -> Averages:
        """The (T, 4, n) means after each of the values."""
        means, mass = core.advance_averages(DECAYS, self.means, self.mass, values, True)
        return Averages(means=means, mass=mass)

    def advance(self, values: FloatArray) -> Averages:
        """The (T + 1, 4, n) means at every moment. With no day yet, the first stands in."""
        if not len(values):
            return Averages(means=self.means[None], mass=self.mass)
        later = self.after_each(values)
        now = self.means if self.mass.any() else later.means[0]
        return Averages(means=np.concatenate([now[None], later.means]), mass=later.mass)

    def without(self, oldest: FloatArray, n_days: IntArray, n_oldest: IntArray) -> Averages:
        """Takes out of each moment's means of `n_days` those of their `n_oldest` days, in place."""
        whole, kept = (
            (1 - DECAYS ** count[:, None]) / (1 - DECAYS) for count in (n_days, n_days - n_oldest)
        )
        self.means[:] *= (whole / kept)[:, :, None]
        self.means[:] -= (whole / kept - 1)[:, :, None] * oldest
        return Averages(means=self.means, mass=kept[-1])

    def last(self) -> Averages:
        means = self.means[-1]
        return Averages(means=means.copy() if len(self.means) > 1 else means, mass=self.mass)


@dataclass(frozen=True)
class Training:
    """The days that some new days' parameters are learnt from. Days count from `history`'s first.

    `firsts` and `stops` give a window for each moment, or one for all. `fixed` has the weights and
    slopes that are given instead of learnt, by the name of what they would be learnt from.
    """

    history: History
    new: range
    firsts: IntArray
    stops: IntArray
    fixed: Mapping[str, FloatArray]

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

    def averages(self, name: str, averages: Averages, values: FloatArray) -> Averages:
        """Takes the new days' values, and gives each moment's averages since its window began."""
        self.history.append(name, values)
        path, n_left = averages.advance(values), self.firsts - self.firsts[0]
        if not n_left[-1]:
            return path
        leaving = self.history[name][self.firsts[0] : self.firsts[-1]]
        oldest = Averages.starting(np.zeros(values.shape[1])).advance(leaving).means[n_left]
        n_days = np.arange(self.new.start, self.new.stop + 1) - self.firsts[0]
        return path.without(oldest, n_days, n_left)

    def given(self, name: str) -> FloatArray:
        return np.tile(self.fixed[name], (len(self.stops), 1))


def learn_weights(
    training: Training, name: str, errors: FloatArray, prior: FloatArray, strength: float
) -> FloatArray:
    """Each window's least-squares weights, from the (T, 4, n) errors of each average as a forecast.

    The prior counts for `strength` errors.
    """
    if training.fixed:
        return training.given(name)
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
