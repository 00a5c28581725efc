"""`Blend`'s forecasts of vectors: the betas, and the variances of the market and the residuals."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from pycaw._utils.stored import Stored
from pycaw._utils.types import FloatArray
from pycaw.models.blend.averages import (
    DAY,
    DECAYS,
    WEEK,
    YEAR,
    Averages,
    Training,
    learn_weights,
    learnt_weight_errors,
    weights_ahead,
)
from pycaw.models.blend.inference import slope_errors

# Prior weights on the day, week, month and year, and the number of errors that they count for.
_BETA_PRIOR = np.array([0.1, 0.35, 0.35, 0.2]), 10
_COMMON_PRIOR = np.array([0.3, 0.4, 0.1, 0.2]), 50
_OWN_PRIOR = np.array([0.15, 0.3, 0.25, 0.3]), 100

_SLOPE_RIDGE = 30
_POOLING_DAYS = 100
_LARGEST_SURPRISE = 100
_FAR_HORIZON = 22

SIGNALS = ("evenness", "late share", "surprise")


@dataclass(frozen=True, kw_only=True, eq=False)
class Betas(Stored, stored_as="blend-betas"):
    """The assets' betas, in averages that weight each day by the market's volatility."""

    weights: FloatArray
    averages: Averages

    @classmethod
    def untrained(cls, n_assets: int) -> Betas:
        return cls(weights=_BETA_PRIOR[0], averages=Averages.starting(np.zeros(n_assets + 1)))

    def advance(
        self, exposures: FloatArray, volatilities: FloatArray, training: Training | None
    ) -> Betas:
        if training is None:
            return Betas(weights=self.weights[None], averages=self.averages.advance(exposures))
        averages = training.averages("exposures", self.averages, exposures)
        errors = exposures[:, None, :-1] - _betas(averages.means[:-1]) * exposures[:, None, -1:]
        errors /= volatilities[:, None]
        weights = learn_weights(training, "beta errors", errors, *_BETA_PRIOR)
        return Betas(weights=weights, averages=averages)

    def last(self) -> Betas:
        return Betas(weights=self.weights[-1].copy(), averages=self.averages.last())

    def predict(self, horizon: int) -> FloatArray:
        """(..., horizon, d)."""
        return weights_ahead(self.weights, horizon) @ _betas(self.averages.means)


def _betas(exposures: FloatArray) -> FloatArray:
    return exposures[..., :-1] / exposures[..., -1:]


@dataclass(frozen=True, kw_only=True, eq=False)
class Variances(Stored, stored_as="blend-variances"):
    """The residuals' variances and, last, the market's, from averages of their logs.

    What all assets share moves faster than the rest, so it has weights of its own. The corrections
    turn a forecast of the log into one of the mean, a day and `far_horizon` days ahead. With
    intraday returns, `slopes` on the `SIGNALS` of the last day, whose `shapes` are kept, move it.
    """

    common_weights: FloatArray
    own_weights: FloatArray
    near_correction: FloatArray
    far_correction: FloatArray
    far_horizon: int
    averages: Averages
    slopes: FloatArray | None = None
    shapes: FloatArray | None = None

    @classmethod
    def untrained(cls, n_assets: int, n_days: int) -> Variances:
        return cls(
            common_weights=_COMMON_PRIOR[0],
            own_weights=_OWN_PRIOR[0],
            near_correction=np.ones(n_assets + 1),
            far_correction=np.ones(n_assets + 1),
            far_horizon=1 + max(1, min(_FAR_HORIZON - 1, n_days // 4)),
            averages=Averages.starting(np.zeros(n_assets + 1)),
        )

    def advance(
        self,
        variances: FloatArray,
        unlimited: FloatArray,
        shapes: FloatArray | None,
        training: Training | None,
    ) -> tuple[Variances, FloatArray]:
        """The state at every moment, and the forecast that each of the days had.

        `unlimited` are the variances with their limits undone: what forecasts should average.
        """
        logs = np.log(variances)
        if shapes is not None:
            before = np.zeros_like(shapes[0]) if self.shapes is None else self.shapes
            shapes = np.concatenate([before[None], shapes])
        if training is None:
            path = dataclasses.replace(self, averages=self.averages.advance(logs), shapes=shapes)
            return path, path.predict(1)[:-1, 0]
        averages = training.averages("logs", self.averages, logs)
        path = dataclasses.replace(self, averages=averages, shapes=shapes)
        return path._trained(training, logs, unlimited)

    def _trained(
        self, training: Training, logs: FloatArray, unlimited: FloatArray
    ) -> tuple[Variances, FloatArray]:
        means, lead = self.averages.means, self.far_horizon - 1
        errors = logs[:, None, :-1] - means[:-1, :, :-1]
        common_errors = _mean_over_assets(errors)
        common = learn_weights(training, "common errors", common_errors, *_COMMON_PRIOR)
        own = learn_weights(training, "own errors", errors - common_errors, *_OWN_PRIOR)
        ends = weights_ahead(np.stack([common, own]), lead + 1)[:, :, [0, -1]]
        near_logs, far_logs = _blend_logs(ends[0], ends[1], means).swapaxes(0, 1)
        slopes = None
        if self.shapes is not None:
            signals = _signals(self.shapes, means)
            slopes = _learn_slopes(training, signals[:-1], logs - near_logs[:-1])
            near_logs = near_logs + (slopes[:, None] @ signals)[:, 0]
        forecasts = np.exp(near_logs)
        far_forecasts = training.earlier("far forecasts", np.exp(far_logs[:-1]), lead)
        near = _mean_ratio(training, "near ratios", unlimited / forecasts[:-1], 0)
        far = _mean_ratio(training, "far ratios", unlimited / far_forecasts, lead)
        path = dataclasses.replace(
            self,
            common_weights=common,
            own_weights=own,
            near_correction=near,
            far_correction=np.maximum(near, far),
            slopes=slopes,
        )
        return path, (near * forecasts)[:-1]

    def last(self) -> Variances:
        def final(values: FloatArray, ndim: int = 1) -> FloatArray:
            """Parameters that were not learnt anew have no axis of moments."""
            return values if values.ndim == ndim else values[-1].copy()

        return Variances(
            common_weights=final(self.common_weights),
            own_weights=final(self.own_weights),
            near_correction=final(self.near_correction),
            far_correction=final(self.far_correction),
            far_horizon=self.far_horizon,
            averages=self.averages.last(),
            slopes=None if self.slopes is None else final(self.slopes),
            shapes=None if self.shapes is None else final(self.shapes, 2),
        )

    def predict(self, horizon: int) -> FloatArray:
        """(..., horizon, d + 1)."""
        means, steps = self.averages.means, np.arange(horizon)[:, None]
        common = weights_ahead(self.common_weights, horizon)
        logs = _blend_logs(common, weights_ahead(self.own_weights, horizon), means)
        if self.slopes is not None and self.shapes is not None:
            fading = DECAYS[WEEK] ** np.minimum(steps, 200)
            logs += fading * (self.slopes[..., None, :] @ _signals(self.shapes, means))
        share = np.minimum(steps / (self.far_horizon - 1), 1)
        near, far = self.near_correction[..., None, :], self.far_correction[..., None, :]
        variances: FloatArray = ((1 - share) * near + share * far) * np.exp(logs)
        return variances


def std_errors(training: Training, betas: Betas, variances: Variances) -> list[FloatArray]:
    """The standard errors of the betas', the common and the own weights, and of any slopes."""
    n_assets = len(variances.near_correction) - 1
    errors = [
        learnt_weight_errors(training.scored_terms(name), weights, n_series, *prior)
        for name, weights, n_series, prior in [
            ("beta errors", betas.weights, n_assets, _BETA_PRIOR),
            ("common errors", variances.common_weights, 1, _COMMON_PRIOR),
            ("own errors", variances.own_weights, n_assets, _OWN_PRIOR),
        ]
    ]
    if variances.slopes is not None:
        errors.append(
            slope_errors(training.scored_terms("signals"), variances.slopes, _SLOPE_RIDGE)
        )
    return errors


def _mean_over_assets(values: FloatArray) -> FloatArray:
    # A product is several times faster than `mean` along a short last axis.
    mean: FloatArray = values @ np.full((values.shape[-1], 1), 1 / values.shape[-1])
    return mean


def _blend_logs(common: FloatArray, own: FloatArray, means: FloatArray) -> FloatArray:
    faster = (common - own) @ means
    shared = _mean_over_assets(faster[..., :-1])
    logs: FloatArray = own @ means + shared
    # The market's own moves are in part common ones that the residuals miss, and in part noise.
    logs[..., -1:] += (faster[..., -1:] - shared) / 2
    return logs


def _signals(shapes: FloatArray, means: FloatArray) -> FloatArray:
    """(..., 3, d + 1), each less its mean over the assets, which too few days could not weigh."""
    surprise = means[..., DAY, None, :] - means[..., YEAR, None, :]
    signals: FloatArray = np.concatenate([shapes, surprise], axis=-2)
    signals -= _mean_over_assets(signals[..., :-1])
    return signals


def _learn_slopes(training: Training, signals: FloatArray, errors: FloatArray) -> FloatArray:
    """One ridge regression for all assets, of the logs' errors on the day before's signals."""
    if training.fixed:
        return training.given("signals")
    errors = errors[:, None]
    columns = np.concatenate([signals, errors - _mean_over_assets(errors[..., :-1])], axis=1)
    products = training.scored_mean("signals", signals @ columns.swapaxes(1, 2))
    ridge = _SLOPE_RIDGE / training.n_scored()[:, None, None] * np.eye(len(SIGNALS))
    slopes = np.linalg.solve(products[:, :, :-1] + ridge, products[:, :, -1:])
    return np.asarray(slopes[:, :, 0], dtype=np.float64)


def _mean_ratio(training: Training, name: str, ratios: FloatArray, skip: int) -> FloatArray:
    """Each column's mean in each window, drawn towards the mean of all."""
    means = training.scored_mean(name, np.minimum(ratios, _LARGEST_SURPRISE), skip)
    pull = _POOLING_DAYS / (_POOLING_DAYS + training.n_scored(skip)[:, None])
    pooled: FloatArray = means + pull * (means.mean(axis=1, keepdims=True) - means)
    return pooled
