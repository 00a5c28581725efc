"""`Blend`: the recommended forecaster."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from pycaw._utils.linalg import EIGENVALUE_FLOOR, day_chunks, symmetrize
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.base import Concern, Fit, Model, require_days
from pycaw.models.drd import Gaps, condition, correlations, diagonals, rescale
from pycaw.models.forecast import Sample
from pycaw.models.storage import Stored
from pycaw.series import CovarianceSeries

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


HEDGE = 0.5
"""The share of each beta that is hedged. Hedging all would leave a singular residual."""

LOWEST, HIGHEST = 1 / 5, 20
"""The limits of a variance, over its geometric mean of the last week or so."""

_LEAST_SHARE = 0.1  # Of an unhedged variance. Noise can make a hedged one negative.
_LARGEST_STANDARDIZED = 4


@dataclass(frozen=True, kw_only=True, eq=False)
class Days:
    """Some days. The market is the portfolio that holds the same typical risk in each asset."""

    cov: FloatArray
    filled: FloatArray
    usual: FloatArray
    variances: FloatArray
    damping: FloatArray
    with_market: FloatArray
    of_market: FloatArray

    @classmethod
    def of(
        cls, cov: FloatArray, filled: FloatArray, level: Averages, typical: FloatArray
    ) -> tuple[Days, Averages]:
        """Also advances `level`, the averages of the log variances `filled`."""
        level, means = level.run(np.log(filled))
        usual = np.exp(means[SPEEDS.index("week")])
        variances = np.clip(filled, LOWEST * usual, HIGHEST * usual)
        damping = np.sqrt(np.minimum(variances / filled, 1))
        market = 1 / np.sqrt(typical)
        with_market = damping * (cov @ (damping * market)[:, :, None])[:, :, 0]
        with_market += (variances - damping**2 * diagonals(cov)) * market
        of_market = np.maximum(with_market @ market, _LEAST_SHARE * variances @ market**2)
        days = cls(
            cov=cov,
            filled=filled,
            usual=usual,
            variances=variances,
            damping=damping,
            with_market=with_market,
            of_market=of_market[:, None],
        )
        return days, level

    @property
    def n_limited(self) -> int:
        return int(np.count_nonzero(self.variances != self.filled))

    def exposures(self) -> FloatArray:
        """(T, d + 1): each day's betas and then a one, all times the market's volatility."""
        return np.hstack([self.with_market, self.of_market]) / np.sqrt(self.of_market)


class Residuals:
    """The days' matrices N X N', where N = I - HEDGE * betas * market'."""

    def __init__(self, days: Days, betas: FloatArray) -> None:
        self.days, self.betas = days, betas
        # N X N' = X - hedges betas' - betas hedges', which takes no matrix product.
        self.hedges = HEDGE * (days.with_market - HEDGE / 2 * days.of_market * betas)
        own = np.maximum(days.variances - 2 * self.hedges * betas, _LEAST_SHARE * days.variances)
        self.variances = np.hstack([own, days.of_market])

    def unlimited_variances(self) -> FloatArray:
        """`variances` with the limits undone: what forecasts should equal on average."""
        days = self.days
        # A halt says nothing, but leaving out the negative draws of noise would bias the mean.
        reported = np.where(diagonals(days.cov) < 0, 0, days.filled)
        return np.hstack([self.variances[:, :-1] * reported / days.variances, days.of_market])

    def standardized(self, forecasts: FloatArray, span: slice) -> Iterator[FloatArray]:
        """The matrices of `span`, a few at a time, over the volatilities forecast for them."""
        cov, variances = self.days.cov[span], self.variances[span, :-1]
        units = np.maximum(forecasts[span, :-1], variances / _LARGEST_STANDARDIZED)
        scale = 1 / np.sqrt(units)
        hedges, betas = self.hedges[span] * scale, self.betas[span] * scale
        left, right = np.stack([hedges, betas], axis=2), np.stack([betas, hedges], axis=1)
        scale *= self.days.damping[span]
        for days in day_chunks(cov):
            result = np.einsum("ti,tj->tij", scale[days], scale[days])
            result *= cov[days]
            result -= left[days] @ right[days]
            diagonals(result)[:] = variances[days] / units[days]
            yield result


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


MIN_DAYS = 5
_DAYS_OF_TYPICAL_LEVEL = 4


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BlendFit(Fit, stored_as="blend-fit"):
    """A fitted `Blend`."""

    _gaps: Gaps
    _level: Averages
    _n_limited: int
    _betas: Betas
    _variances: Variances
    _correlations: Correlations

    @property
    def n_params(self) -> int:
        """The free weights. As is usual for targeted models, sample means are not counted."""
        return sum(len(weights) - 1 for weights in self._weights().values())

    def _weights(self) -> dict[str, FloatArray]:
        return {
            "betas": self._betas.weights,
            "common variance": self._variances.common_weights,
            "own variances": self._variances.own_weights,
            "correlations": self._correlations.weights,
        }

    def _title(self) -> str:
        return "Blend"

    def _summary(self) -> list[str]:
        rows = [
            f"{name:<16}" + "".join(f"{weight:9.3f}" for weight in weights)
            for name, weights in self._weights().items()
        ]
        return [
            f"{'Weights':<16}" + "".join(f"{name:>9}" for name in (*SPEEDS, "identity")),
            *rows,
            f"Variances held within {LOWEST:g} to {HIGHEST:g} times their recent level: "
            f"{self._n_limited:,} of {self.n_days * len(self.assets):,}.",
        ]

    def _concerns(self) -> list[Concern]:
        return self._gaps.concerns()

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        variances = self._variances.predict(horizon)
        corr, repaired = self._correlations.predict(horizon, len(self._sample.assets))
        cov = rescale(corr, variances[:, :-1])
        hedged = self._betas.predict(horizon) * np.sqrt(HEDGE * (2 - HEDGE) * variances[:, -1:])
        for days in day_chunks(cov):
            cov[days] += hedged[days, :, None] * hedged[days, None, :]
        return cov, repaired

    def _advance(self, new: CovarianceSeries) -> Self:
        cov = new.cov
        gaps, filled = self._gaps.fill(diagonals(cov))
        days, level = Days.of(cov, filled, self._level, gaps.typical)
        betas, beta_forecasts = self._betas.advance(days.exposures())
        residuals = Residuals(days, beta_forecasts)
        variances, forecasts = self._variances.advance(residuals.variances)
        return dataclasses.replace(
            self,
            _gaps=gaps,
            _level=level,
            _n_limited=self._n_limited + days.n_limited,
            _betas=betas,
            _variances=variances,
            _correlations=self._correlations.advance(
                residuals.standardized(forecasts, slice(None))
            ),
        )


@dataclass(frozen=True)
class Blend(Model[BlendFit], stored_as="blend"):
    """The recommended forecaster. It has no settings, and needs 5 days.

    It splits each matrix into the market's variance, the assets' betas, and the variances and
    correlations of what is left. Each is forecast by a blend of exponential averages over about a
    day, a week, a month and a year, with the weights that forecast the training days best.
    """

    def _fit(self, series: CovarianceSeries) -> BlendFit:
        require_days(series, MIN_DAYS, "Blend")
        gaps, filled = Gaps.of(series)
        level = Averages.starting(np.log(gaps.typical), _DAYS_OF_TYPICAL_LEVEL)
        days, level = Days.of(series.cov, filled, level, gaps.typical)
        betas, beta_forecasts = Betas.fit(days.exposures(), np.sqrt(days.usual))
        residuals = Residuals(days, beta_forecasts)
        variances, forecasts = Variances.fit(residuals.variances, residuals.unlimited_variances())
        matrices = functools.partial(residuals.standardized, forecasts)
        return BlendFit(
            _sample=Sample.of(series),
            _gaps=gaps,
            _level=level,
            _n_limited=days.n_limited,
            _betas=betas,
            _variances=variances,
            _correlations=Correlations.fit(matrices, *filled.shape),
        )
