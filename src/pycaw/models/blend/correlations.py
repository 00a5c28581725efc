"""`Blend`'s forecast of the residuals' correlations, and how its weights are learnt."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pycaw._utils import lapack
from pycaw._utils.linalg import EIGENVALUE_FLOOR
from pycaw._utils.native import core
from pycaw._utils.stored import Stored
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.blend.averages import Averages, Leaving, Training, weights_ahead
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

    def predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        """The (moments x horizon, d, d) correlation matrices, and which needed a repair."""
        weights = self.weights.reshape(-1, len(_PRIOR))
        # Shrinkage towards the identity does not depend on the horizon.
        share = np.maximum(weights[:, :-1].sum(axis=1, keepdims=True), 1e-12)
        ahead = np.empty((len(weights), horizon, len(_PRIOR)))
        ahead[:, :, :-1] = share[:, None] * weights_ahead(weights[:, :-1] / share, horizon)
        ahead[:, :, -1] = weights[:, -1:]
        corr, _, repaired = _blend(self.averages.means, ahead)
        return corr, repaired


class CorrelationTrainer:
    """Learns the weights by two Fisher scoring steps on the QLIKE loss of a window's last days.

    Later windows repeat only the second step, so each new day is scored once. With `sketch`, a day
    is scored along a few random directions, which spares all but one factorisation of its matrix.
    """

    def __init__(self, residuals: Residuals, training: Training, *, sketch: bool) -> None:
        self._n_assets, self._sketch = len(residuals.market), sketch
        n_days, split = len(residuals.days), int(self._first_scored(training)[0])
        before = residuals.add_to(Averages.starting(np.zeros(self._n_assets**2)), 0, split)
        # Starting half-way to the identity keeps the first step well conditioned on any data.
        weights = (_PRIOR + np.eye(len(_PRIOR))[-1]) / 2
        products = np.zeros((n_days, len(_PRIOR), len(_PRIOR)))
        # The first step only finds where to take the second, for which a few large days are plenty.
        for stop in (min(split + _FIRST_STEP_DAYS, n_days) if sketch else n_days, n_days):
            self._scoring_weights, self._averages = weights, before
            for run in residuals.runs(split, stop):
                products[run], _ = self._step(residuals, run, None, 0)
            weights = _best_weights(products.sum(axis=0, keepdims=True))[0]
        training.history.accumulate("correlation errors", products)
        self.latest = Correlations(weights=weights, averages=self._averages)

    def advance(
        self, residuals: Residuals, leaving: Residuals | None, training: Training
    ) -> Iterator[Correlations]:
        """The state after each of the days, in runs of them."""
        history, firsts = training.history, self._first_scored(training)
        days = np.arange(training.new.start, training.new.stop)
        # Days that no window here scores are too old for any later one as well, unless they come
        # after the last refit, which ends a backtest's run.
        next_refit = np.minimum(np.searchsorted(training.stops, days, "right"), len(firsts) - 1)
        scored = (firsts[next_refit] <= days) & (days < training.stops[next_refit])
        for run in residuals.runs(0, len(days)):
            old = None
            if leaving and training.length:
                old = Leaving(leaving.matrices(run), training.length)
            products, path = self._step(residuals, run, old, training.new.start, scored[run])
            history.accumulate("correlation errors", products)
            moments = slice(run.start + 1, run.stop + 1)
            totals = history.total("correlation errors", firsts[moments], training.stops[moments])
            weights = _best_weights(totals)
            self.latest = Correlations(weights=weights[-1].copy(), averages=self._averages)
            yield Correlations(weights=weights, averages=path)

    def std_errors(self, training: Training) -> FloatArray:
        """The standard errors of the weights. `training` must be the first window's."""
        products = training.scored_terms("correlation errors", int(self._first_scored(training)[0]))
        return weight_errors(products, self.latest.weights, _STRENGTH)

    def _first_scored(self, training: Training) -> IntArray:
        # The more assets, the more a day says and the more it costs, so the fewer are scored.
        most = max(_LEAST_SCORED_DAYS, _SCORED_ROWS // self._n_assets)
        days: IntArray = np.maximum((training.firsts + training.stops) // 2, training.stops - most)
        return days

    def _step(
        self,
        residuals: Residuals,
        run: slice,
        leaving: Leaving | None,
        first_day: int,
        scored: BoolArray | None = None,
    ) -> tuple[FloatArray, Averages]:
        """Takes in a run of days. Gives their (T, 5, 5) error products, and the means after each.

        `first_day` is the number of the first of all the residuals' days.
        """
        size, days = self._n_assets, residuals.matrices(run)
        before, path = self._averages.means[None], self._averages.after_each(days, leaving)
        self._averages = path.last()
        if len(days) > 1:
            before = np.concatenate([before, path.means[:-1]])
        products = np.zeros((len(days), len(_PRIOR), len(_PRIOR)))
        chosen = slice(None) if scored is None or scored.all() else np.flatnonzero(scored)
        if len(before := before[chosen]):
            # The averages may play jumps down, but what they must forecast has them in full.
            if residuals.hedged.from_returns[run].any():
                days = residuals.plain(run)
            days = days[chosen].reshape(-1, size, size)
            weights = np.tile(self._scoring_weights, (len(days), 1, 1))
            corr, variances, _ = _blend(before, weights)
            forecasts, before = rescale(corr, variances), before.reshape(len(days), -1, size, size)
            if self._sketch:
                seeds = (first_day + np.arange(run.start, run.stop))[chosen]
                products[chosen] = list(map(_sketched_products, days, before, forecasts, seeds))
            else:
                products[chosen] = _error_products(days, before, forecasts)
        return products, path


def _best_weights(products: FloatArray) -> FloatArray:
    return core.best_weights(products, _PRIOR, np.full(len(products), _STRENGTH))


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
    day: FloatArray, means: FloatArray, forecast: FloatArray, seed: int
) -> FloatArray:
    """An unbiased estimate of one day's `_error_products`, by Hutchinson's method.

    All five errors meet the same probes, so this is least squares on a sample of their columns.
    """
    factor = lapack.cholesky(forecast)
    if factor is None:
        return np.zeros((len(_PRIOR), len(_PRIOR)))
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (_N_PROBES, len(day)))
    probes = lapack.whiten(factor, signs, transposed=True)
    errors = probes @ day - np.concatenate([probes @ means, probes[None]])
    flat = lapack.whiten(factor, errors).reshape(len(_PRIOR), -1)
    products: FloatArray = np.dot(flat, flat.T)  # `@` would hold the GIL for so small a result.
    return products / _N_PROBES
