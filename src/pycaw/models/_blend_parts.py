"""The three things that `Blend` forecasts: betas, variances and residual correlations.

Where a part feeds the next, `fit` and `advance` also return its forecast of each day given.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pycaw._utils.linalg import EIGENVALUE_FLOOR, day_chunks, symmetrize
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models._blend_averages import Averages, best_weights, mix, weights_ahead
from pycaw.models._drd import condition, correlations, diagonals, rescale
from pycaw.models._storage import Stored

# Prior weights on the day, week, month and year, and the number of errors that they count for.
_BETA_PRIOR = np.array([0.1, 0.35, 0.35, 0.2]), 10
_COMMON_PRIOR = np.array([0.3, 0.4, 0.1, 0.2]), 50
_OWN_PRIOR = np.array([0.15, 0.3, 0.25, 0.3]), 100
_CORRELATION_PRIOR = np.array([0.02, 0.18, 0.35, 0.35, 0.1]), 30

_POOLING_DAYS = 100
_LARGEST_SURPRISE = 100
_FAR_HORIZON = 22
_UNSCORED_DAYS = 5
_SCORED_ROWS, _LEAST_SCORED_DAYS = 2500, 10
_SCORING_STEPS = 2


def _first_scored(n_days: int) -> int:
    """The first day whose forecast counts. Those before had next to nothing to go on."""
    return min(_UNSCORED_DAYS, n_days // 2)


def _learn(errors: FloatArray, prior: FloatArray, strength: float) -> FloatArray:
    """Least-squares weights from the errors of each average as a forecast."""
    errors = errors.reshape(len(prior), -1)
    products = np.array([errors @ row for row in errors])
    mean_square = prior @ products @ prior / errors.shape[1]
    return best_weights(products, prior, strength * mean_square + 1e-12)


@dataclass(frozen=True, kw_only=True, eq=False)
class Betas(Stored, stored_as="blend-betas"):
    """The assets' betas, in averages that weight each day by the market's volatility."""

    weights: FloatArray
    averages: Averages

    @classmethod
    def fit(cls, exposures: FloatArray, volatilities: FloatArray) -> tuple[Betas, FloatArray]:
        averages, means = Averages.starting(exposures[0]).run(exposures)
        betas = _betas(means)
        errors = (exposures[:, :-1] - betas * exposures[:, -1:]) / volatilities
        weights = _learn(errors[:, _first_scored(len(exposures)) :], *_BETA_PRIOR)
        return cls(weights=weights, averages=averages), mix(weights, betas)

    def advance(self, exposures: FloatArray) -> tuple[Betas, FloatArray]:
        averages, means = self.averages.run(exposures)
        return dataclasses.replace(self, averages=averages), mix(self.weights, _betas(means))

    def predict(self, horizon: int) -> FloatArray:
        return weights_ahead(self.weights, horizon) @ _betas(self.averages.means)


def _betas(exposures: FloatArray) -> FloatArray:
    return exposures[..., :-1] / exposures[..., -1:]


@dataclass(frozen=True, kw_only=True, eq=False)
class Variances(Stored, stored_as="blend-variances"):
    """The residuals' variances and, last, the market's, from averages of their logs.

    What all assets share moves faster than the rest, so it has weights of its own. The corrections
    turn a forecast of the log into one of the mean, a day and `far_horizon` days ahead.
    """

    common_weights: FloatArray
    own_weights: FloatArray
    near_correction: FloatArray
    far_correction: FloatArray
    far_horizon: int
    averages: Averages

    @classmethod
    def fit(cls, variances: FloatArray, unlimited: FloatArray) -> tuple[Variances, FloatArray]:
        logs, first = np.log(variances), _first_scored(len(variances))
        averages, means = Averages.starting(logs[0]).run(logs)
        errors = logs[first:, :-1] - means[:, first:, :-1]
        common_errors = _mean_over_assets(errors)
        common = _learn(common_errors, *_COMMON_PRIOR)
        own = _learn(errors - common_errors, *_OWN_PRIOR)
        forecasts = _blend_variances(common, own, means)
        near = _mean_ratio(unlimited[first:] / forecasts[first:])

        lead = max(1, min(_FAR_HORIZON - 1, len(logs) // 4))
        far_weights = weights_ahead(common, lead + 1)[-1], weights_ahead(own, lead + 1)[-1]
        far_forecasts = _blend_variances(*far_weights, means)[first:-lead]
        part = cls(
            common_weights=common,
            own_weights=own,
            near_correction=near,
            far_correction=np.maximum(near, _mean_ratio(unlimited[first + lead :] / far_forecasts)),
            far_horizon=lead + 1,
            averages=averages,
        )
        return part, near * forecasts

    def advance(self, variances: FloatArray) -> tuple[Variances, FloatArray]:
        averages, means = self.averages.run(np.log(variances))
        forecasts = _blend_variances(self.common_weights, self.own_weights, means)
        return dataclasses.replace(self, averages=averages), self.near_correction * forecasts

    def predict(self, horizon: int) -> FloatArray:
        common = weights_ahead(self.common_weights, horizon)
        own = weights_ahead(self.own_weights, horizon)
        share = np.minimum(np.arange(horizon) / (self.far_horizon - 1), 1)[:, None]
        correction: FloatArray = (1 - share) * self.near_correction + share * self.far_correction
        return correction * _blend_variances(common, own, self.averages.means)


def _mean_over_assets(values: FloatArray) -> FloatArray:
    # A product is several times faster than `mean` along a short last axis.
    mean: FloatArray = values @ np.full(values.shape[-1], 1 / values.shape[-1])
    return mean[..., None]


def _blend_variances(common: FloatArray, own: FloatArray, means: FloatArray) -> FloatArray:
    faster = mix(common - own, means)
    shared = _mean_over_assets(faster[..., :-1])
    logs: FloatArray = mix(own, means) + shared
    # The market's own moves are in part common ones that the residuals miss, and in part noise.
    logs[..., -1:] += (faster[..., -1:] - shared) / 2
    return np.exp(logs)


def _mean_ratio(ratios: FloatArray) -> FloatArray:
    """Each column's mean, drawn towards the mean of all."""
    means: FloatArray = np.minimum(ratios, _LARGEST_SURPRISE).mean(axis=0)
    return means + _POOLING_DAYS / (_POOLING_DAYS + len(ratios)) * (float(means.mean()) - means)


@dataclass(frozen=True, kw_only=True, eq=False)
class Correlations(Stored, stored_as="blend-correlations"):
    """Averages of the standardised residual matrices. A fifth weight is on the identity."""

    weights: FloatArray
    averages: Averages

    @classmethod
    def fit(
        cls, matrices: Callable[[slice], Iterator[FloatArray]], n_days: int, n_assets: int
    ) -> Correlations:
        # The more assets, the more a day says and the more it costs, so the fewer are scored.
        split = max(n_days // 2, n_days - max(_LEAST_SCORED_DAYS, _SCORED_ROWS // n_assets))
        prior, strength = _CORRELATION_PRIOR
        empty = cls(weights=prior, averages=Averages.starting(np.zeros(n_assets**2)))
        before = empty.advance(matrices(slice(split))).averages
        # Starting half-way to the identity keeps the first step well conditioned on any data.
        weights = (prior + np.eye(len(prior))[-1]) / 2
        for _ in range(_SCORING_STEPS):
            averages, products = before, np.zeros((len(prior), len(prior)))
            for days in matrices(slice(split, None)):
                averages, means = averages.run(days.reshape(len(days), -1))
                products += _error_products(means.reshape(-1, *days.shape), days, weights)
            weights = best_weights(products, prior, strength)
        return cls(weights=weights, averages=averages)

    def advance(self, matrices: Iterator[FloatArray]) -> Correlations:
        averages = self.averages
        for days in matrices:
            averages = averages.after(days.reshape(len(days), -1))
        return dataclasses.replace(self, averages=averages)

    def predict(self, horizon: int, n_assets: int) -> tuple[FloatArray, BoolArray]:
        """The correlation matrices, and which of them needed a repair."""
        # The identity answers noise, not time, so its weight is the same at every horizon.
        share = max(self.weights[:-1].sum(), 1e-12)
        ahead = share * weights_ahead(self.weights[:-1] / share, horizon)
        corr = mix(ahead, self.averages.means).reshape(horizon, n_assets, n_assets)
        repaired = np.empty(horizon, dtype=np.bool_)
        for days in day_chunks(corr):
            corr[days], _, repaired[days] = _shrunk(symmetrize(corr[days]), self.weights[-1])
        return corr, repaired


def _shrunk(blend: FloatArray, identity: float) -> tuple[FloatArray, FloatArray, BoolArray]:
    """The correlations and variances of `blend` + `identity` I, and which needed a repair."""
    blend = blend + identity * np.eye(blend.shape[1])
    corr = correlations(blend)
    return corr, diagonals(blend), condition(corr, max(EIGENVALUE_FLOOR, identity / 2))


def _error_products(means: FloatArray, days: FloatArray, weights: FloatArray) -> FloatArray:
    """tr(P E_k P E_l) summed over days, for the errors E and the precision P that `weights` give.

    Least squares on these is a Fisher scoring step for the QLIKE loss.
    """
    corr, variances, _ = _shrunk(mix(weights[:-1], means), weights[-1])
    errors = np.concatenate([days - means, [days - np.eye(days.shape[1])]])
    errors = np.linalg.inv(rescale(corr, variances)) @ errors
    flat, mirrored = errors.reshape(len(errors), -1), errors.swapaxes(2, 3).reshape(len(errors), -1)
    return np.array([flat @ row for row in mirrored])
