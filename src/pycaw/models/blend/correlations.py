"""`Blend`'s forecast of the residuals' correlations, and how its weights are learnt."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pycaw._utils import lapack
from pycaw._utils.linalg import EIGENVALUE_FLOOR
from pycaw._utils.native import core
from pycaw._utils.stored import Stored
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.blend.averages import Averages, Training, weights_ahead
from pycaw.models.blend.days import Residuals
from pycaw.models.blend.inference import weight_errors
from pycaw.models.drd import condition, rescale

# Prior weights on the day, week, month, year and identity, and how much they count for.
_PRIOR, _STRENGTH = np.array([0.02, 0.18, 0.35, 0.35, 0.1]), 30.0
_SCORED_ROWS, _LEAST_SCORED_DAYS = 2500, 10
_FEW_ASSETS = 64
"""Up to this many, the core's loops score a day faster than BLAS does."""
_N_PROBES, _FIRST_STEP_DAYS = 32, 2


@dataclass(frozen=True, kw_only=True, eq=False)
class Correlations(Stored, stored_as="blend-correlations"):
    """Averages of the standardised residual matrices. A fifth weight is on the identity."""

    weights: FloatArray
    averages: Averages

    def after(self, residuals: Residuals) -> Correlations:
        averages = residuals.add_to(self.averages, 0, len(residuals.days))
        return Correlations(weights=self.weights, averages=averages)

    def predict(self, horizon: int, first: int = 0) -> tuple[FloatArray, BoolArray]:
        """Each moment's correlation matrices of the days from `first`, and which needed repair."""
        weights = self.weights.reshape(-1, len(_PRIOR))
        # Shrinkage towards the identity does not depend on the horizon.
        share = np.maximum(weights[:, :-1].sum(axis=1, keepdims=True), 1e-12)
        ahead = np.empty((len(weights), horizon, len(_PRIOR)))
        ahead[:, :, :-1] = share[:, None] * weights_ahead(weights[:, :-1] / share, horizon)
        ahead[:, :, -1] = weights[:, -1:]
        corr, _, repaired = _blend(self.averages.means, ahead[:, first:])
        return corr, repaired


class CorrelationTrainer:
    """Learns the weights by two Fisher scoring steps on the QLIKE loss of a window's last days.

    Later windows repeat only the second step, so each new day is scored once. With the assets'
    names as `sketch`, a day is scored along a few random directions, which spares all but one
    factorisation of its matrix.
    """

    def __init__(
        self, residuals: Residuals, training: Training, sketch: Sequence[str] | None
    ) -> None:
        self._n_assets, self._fixed = (
            len(residuals.market),
            training.fixed.get("correlation errors"),
        )
        self._order = None if sketch is None else _by_name(sketch)
        n_days, split = len(residuals.days), int(self._first_scored(0, len(residuals.days)))
        self._averages = before = residuals.add_to(self._empty(), 0, split)
        # Starting half-way to the identity keeps the first step well conditioned on any data.
        weights = (_PRIOR + np.eye(len(_PRIOR))[-1]) / 2
        products = np.zeros((n_days, len(_PRIOR), len(_PRIOR)))
        # The first step only finds where to take the second, for which a few large days are plenty.
        for stop in (min(split + _FIRST_STEP_DAYS, n_days) if sketch else n_days, n_days):
            self._scoring_weights, self._averages = weights, before
            for run in residuals.runs(split, stop):
                products[run] = self._step(residuals, run, np.arange(n_days)[run])[0]
            weights = self._best_weights(products.sum(axis=0, keepdims=True))[0]
        training.history.accumulate("correlation errors", products)
        self.latest = Correlations(weights=weights, averages=self._averages)

    def advance(
        self, seen: Residuals, training: Training, next_window: tuple[int, int]
    ) -> Iterator[Correlations]:
        """The state after each of the new days, in runs of them. `seen` has the old days too.

        `next_window` is that of the first refit after these moments.
        """
        new, history = training.new, training.history
        firsts, stops = np.c_[[training.firsts, training.stops], next_window]
        scored_from, days = self._first_scored(firsts, stops), np.array(new)
        # A day that is too old for the next refit to score is so for all later ones.
        is_scored = scored_from[np.searchsorted(stops, days, "right")] <= days
        for run in seen.runs(new.start, new.stop):
            own = slice(run.start - new.start, run.stop - new.start)
            moments = slice(own.start + 1, own.stop + 1)
            numbers, own_firsts = (
                np.where(is_scored[own], days[own], -1),
                firsts[own.start : moments.stop],
            )
            products, path = self._step(seen, run, numbers, own_firsts)
            history.accumulate("correlation errors", products)
            totals = history.total("correlation errors", scored_from[moments], stops[moments])
            weights = self._best_weights(totals)
            self.latest = Correlations(weights=weights[-1].copy(), averages=self._averages)
            yield Correlations(weights=weights, averages=path)

    def std_errors(self, training: Training) -> FloatArray:
        """The standard errors of the weights. `training` must be the first window's."""
        first = int(self._first_scored(0, len(training.new)))
        products = training.scored_terms("correlation errors", first)
        return weight_errors(products, self.latest.weights, _STRENGTH)

    def _empty(self) -> Averages:
        return Averages.starting(np.zeros(self._n_assets**2))

    def _means_of_oldest(self, seen: Residuals, first: int, counts: IntArray) -> FloatArray:
        """The means of each of so many days from `first` on."""
        least, most = first + int(counts[0]), first + int(counts[-1])
        averages = seen.add_to(self._empty(), first, least)
        if most == least:
            return averages.means[None]
        means: FloatArray = averages.advance(seen.matrices(slice(least, most))).means
        return np.asarray(means[counts - counts[0]])

    def _first_scored(self, firsts: int | IntArray, stops: int | IntArray) -> IntArray:
        # The more assets, the more a day says and the more it costs, so the fewer are scored.
        most = max(_LEAST_SCORED_DAYS, _SCORED_ROWS // self._n_assets)
        days: IntArray = np.maximum((firsts + stops) // 2, stops - most)
        return days

    def _best_weights(self, products: FloatArray) -> FloatArray:
        if self._fixed is not None:
            return np.tile(self._fixed, (len(products), 1))
        return core.best_weights(products, _PRIOR, np.full(len(products), _STRENGTH))

    def _step(
        self, residuals: Residuals, run: slice, numbers: IntArray, firsts: IntArray | None = None
    ) -> tuple[FloatArray, Averages]:
        """Takes in a run of days. Gives their (T, 5, 5) error products, and the means after each.

        A day's number seeds its random directions, and one whose number is -1 is not scored.
        `firsts` has the window's first day at each moment, if it may move.
        """
        size, days = self._n_assets, residuals.matrices(run)
        before, path = self._averages.means[None], self._averages.after_each(days)
        if firsts is not None and (n_left := firsts[1:] - firsts[0])[-1]:
            oldest = self._means_of_oldest(residuals, int(firsts[0]), n_left)
            path = path.without(oldest, np.arange(run.start, run.stop) + 1 - firsts[0], n_left)
        self._averages, products = path.last(), np.zeros((len(days), len(_PRIOR), len(_PRIOR)))
        if self._fixed is not None or numbers.max() < 0:
            return products, path
        if len(days) > 1:
            before = np.concatenate([before, path.means[:-1]])
        chosen = slice(None) if numbers.min() >= 0 else np.flatnonzero(numbers >= 0)
        # The averages may play jumps down, but what they must forecast has them in full.
        if residuals.hedged.from_returns[run].any():
            days = residuals.plain(run)
        days, before = days[chosen].reshape(-1, size, size), before[chosen]
        corr, variances, _ = _blend(before, np.tile(self._scoring_weights, (len(days), 1, 1)))
        forecasts, before = rescale(corr, variances), before.reshape(len(days), -1, size, size)
        if self._order is None:
            products[chosen] = _error_products(days, before, forecasts)
        else:
            each = zip(days, before, forecasts, numbers[chosen], strict=True)
            products[chosen] = [_sketched_products(*day, self._order) for day in each]
        return products, path


def _by_name(assets: Sequence[str]) -> IntArray:
    """The positions in the order of the names. Assets that are only numbered keep their order."""
    keys = [(len(name) * name.isdecimal(), name) for name in assets]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__))


def _blend(means: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Correlations, variances and repairs for n moments' means, with (n, h, 5) weights."""
    size = math.isqrt(means.shape[-1])
    corr, variances = core.blend_correlations(means.reshape(len(weights), -1, size, size), weights)
    least = np.maximum(EIGENVALUE_FLOOR, weights[:, :, -1].ravel() / 2)
    return corr, variances, condition(corr, least)


def _error_products(days: FloatArray, means: FloatArray, forecasts: FloatArray) -> FloatArray:
    """tr(P E_k P E_l) for each day, with E the five rivals' errors and P the forecast's inverse."""
    if days.shape[1] <= _FEW_ASSETS:
        return core.error_products(days, means, forecasts)
    errors = np.empty((len(days), len(_PRIOR), *days.shape[1:]))
    np.subtract(days[:, None], means, out=errors[:, :-1])
    np.subtract(days, np.eye(days.shape[1]), out=errors[:, -1])
    errors = np.linalg.inv(forecasts)[:, None] @ errors
    flat = errors.reshape(len(days), len(_PRIOR), -1)
    return flat @ errors.swapaxes(2, 3).reshape(flat.shape).swapaxes(1, 2)


def _sketched_products(
    day: FloatArray, means: FloatArray, forecast: FloatArray, seed: int, order: IntArray
) -> FloatArray:
    """An unbiased estimate of one day's `_error_products`, by Hutchinson's method.

    All five errors meet the same probes, so this is least squares on a sample of their columns.
    The probes are drawn for the assets in `order`, so that the series' own order changes nothing.
    """
    is_ordered = (np.diff(order) > 0).all()
    factor = lapack.cholesky(forecast if is_ordered else forecast.take(order, 0).take(order, 1))
    if factor is None:
        return np.zeros((len(_PRIOR), len(_PRIOR)))
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (_N_PROBES, len(day)))
    probes = lapack.whiten(factor, signs, transposed=True).take(np.argsort(order), 1)
    errors = probes @ day - np.concatenate([probes @ means, probes[None]])
    flat = lapack.whiten(factor, errors.take(order, 2)).reshape(len(_PRIOR), -1)
    products: FloatArray = np.dot(flat, flat.T)  # `@` would hold the GIL for so small a result.
    return products / _N_PROBES
