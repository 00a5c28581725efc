"""What past returns say about whole days, beyond the matrices of their trading hours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.errors import InputError
from pycaw._utils.linalg import symmetrize
from pycaw._utils.stored import Stored
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.series.days import Days

DECAY = 0.99
MEMORY = 300
"""The days that are kept. Older ones would have 5% of the weight."""

POOLING_DAYS = 150
"""The nights of its own that an asset needs to count as much as all the others."""

CAP = 30
"""The most that one night, or one day's trading hours, counts for, in usual days' variance."""

NO_RETURN = 20
"""Standard deviations beyond which a move is taken for a split or an error, and left out."""

LEAST_DAYS = 10
"""With fewer days of returns, only the nights' sizes are learnt."""

_SLOW_PART = 0.5  # Of a night's variance: it does not fall when the asset alone turns quiet.
_LOCAL_DAYS = 11
_WEIGHT_WITHOUT_NIGHT = 0.2  # A squared return less the day's variance is a noisy squared night.
_BANDWIDTH = 0.2  # Eigenvalues within about 20% of each other are corrected together.
_CLOSE_HEDGE = 0.1  # An eigenvalue of the correlations.
_LEAST_LOADING = 0.01  # The sum of an asset's squared weights in the close hedges.
_MOST_TRUST = 0.75  # In a sample covariance, which may be singular.
_STANDARD_ERRORS = 2
_LARGEST_CORRECTION = 20
_STACKED_ROWS = 2048
_TINY = 1e-100


class Sizes(NamedTuple):
    slow_variances: FloatArray
    """Each asset's discounted mean variance in the trading hours."""
    night_ratios: FloatArray
    """Each asset's variance at night over that by day, drawn towards the mean of all."""
    level: FloatArray
    """One number: the variance of returns over that of nights and hours together. It is below one
    where prices bounce, and above where they are stale."""


class _Cleaned(NamedTuple):
    variances: FloatArray
    returns: FloatArray
    overnight: FloatArray
    damping: FloatArray
    """What each row and column of a day's matrix is multiplied by."""
    left_out: BoolArray


@dataclass(frozen=True, kw_only=True, eq=False)
class WholeDays(Stored, stored_as="whole-days"):
    """The latest days as (T, d) panels, with outliers capped and NaN for what is unknown.

    `total` is the discounted sum of the days' matrices, with zeros wherever `returns` is unknown.
    Were the market never closed, it would be the expectation of the same sum of `r r'`.

    All arrays may have one more axis in front, for the states at many of a backtest's origins.
    """

    variances: FloatArray
    returns: FloatArray
    overnight: FloatArray
    total: FloatArray

    @classmethod
    def empty(cls, n_assets: int) -> Self:
        none = np.empty((0, n_assets))
        return cls(variances=none, returns=none, overnight=none, total=np.zeros((n_assets,) * 2))

    def after(self, days: Days) -> tuple[WholeDays, BoolArray]:
        """The state after up to `MEMORY` more days, and which of their moves were left out."""
        new = self._cleaned(days)
        scale = np.sqrt(_weights(len(days)))[:, None] * new.damping
        state = WholeDays(
            variances=np.vstack([self.variances, new.variances])[-MEMORY:],
            returns=np.vstack([self.returns, new.returns])[-MEMORY:],
            overnight=np.vstack([self.overnight, new.overnight])[-MEMORY:],
            total=DECAY ** len(days) * self.total + _scaled_sum(days, scale),
        )
        return state, new.left_out

    @classmethod
    def stack(cls, states: Sequence[WholeDays], n_days: int) -> WholeDays:
        """The states along a new first axis, with unknown days in front to make up `n_days`."""
        panels = np.full((3, len(states), n_days, len(states[0].total)), np.nan)
        for i, own in enumerate(states):
            for panel, rows in zip(
                panels, (own.variances, own.returns, own.overnight), strict=True
            ):
                panel[i, n_days - len(rows) :] = rows
        total = np.array([own.total for own in states])
        return cls(variances=panels[0], returns=panels[1], overnight=panels[2], total=total)

    def _cleaned(self, days: Days) -> _Cleaned:
        """Once the state has `LEAST_DAYS`, no day is judged by a later one."""
        reported, returns, night = days.variances, days.panel("returns"), days.panel("overnight")
        n_old = len(self.variances)
        known = slice(n_old if n_old >= LEAST_DAYS else None)
        usual = _usual_variances(np.vstack([self.variances, reported]), known)
        # Where the hours are short, a usual night is more than a usual day. A median square is
        # about half of a mean one, and a quarter with fat tails.
        nights, wholes = np.vstack([self.overnight, night]), np.vstack([self.returns, returns])
        moves = (np.where(np.isnan(nights), wholes / 2, nights) ** 2 / usual)[known]
        moves, usual = moves[~np.isnan(moves)], usual[n_old:]
        longest = usual * (max(1, 4 * np.median(moves)) if moves.size >= LEAST_DAYS else 1)

        variances = np.where(reported > 0, np.minimum(reported, CAP * usual), usual)
        damping = np.sqrt(variances / np.maximum(reported, variances))
        left_out = night**2 > NO_RETURN**2 * longest
        left_out |= returns**2 > NO_RETURN**2 * np.maximum(longest, reported)
        limit = np.sqrt(CAP * longest)
        capped = np.where(left_out, np.nan, np.clip(night, -limit, limit))
        whole = np.where(np.isnan(night), returns, capped + damping * (returns - night))
        limit = np.sqrt(CAP * (longest + variances))
        whole = np.where(left_out | (reported <= 0), np.nan, np.clip(whole, -limit, limit))
        return _Cleaned(variances, whole, capped, damping * ~np.isnan(whole), left_out)

    def sizes(self) -> Sizes:
        slow = _discounted(self.variances) / _discounted(self.variances > 0)
        has_night = ~np.isnan(self.overnight)
        squares = np.where(has_night, self.overnight**2, self.returns**2 - self.variances)
        weights = np.where(has_night, 1, _WEIGHT_WITHOUT_NIGHT * ~np.isnan(squares))
        nights, days = (_discounted(weights * x) / slow for x in (squares, self.variances))
        pooled = _sum(nights) / np.maximum(_sum(days), _TINY)
        ratios = np.maximum(nights + POOLING_DAYS * pooled, 0) / (days + POOLING_DAYS)

        known, per_unit = has_night & ~np.isnan(self.returns), 1 / (slow * (1 + ratios))[..., None]
        actual = np.where(known, self.returns**2, 0) @ per_unit
        parts = np.where(known, self.variances + squares, 0) @ per_unit
        return Sizes(slow, ratios, _significant_ratios(actual, parts))

    def extend(self, cov: FloatArray) -> FloatArray:
        """Turns (h, d, d) forecasts of the trading hours into those of whole days, in place.

        Their variances must be positive. For stacked states, `cov` is (h, origins, d, d).
        """
        (slow, ratios, level), change = self.sizes(), None
        for step, day in enumerate(cov):
            hours = day.diagonal(0, -2, -1).copy()
            typical = slow * np.median(hours / slow, axis=-1, keepdims=True)
            whole = level * (hours + ratios * (hours + _SLOW_PART * (typical - hours)))
            day /= _outer(np.sqrt(hours))
            if step == 0:
                change = self._change_of_basis(day, slow, ratios)
            if change is not None:
                day[:] = symmetrize(change @ day @ _mirrored(change))
            day *= _outer(np.sqrt(whole / day.diagonal(0, -2, -1)))
        return cov

    def _change_of_basis(
        self, corr: FloatArray, slow: FloatArray, ratios: FloatArray
    ) -> FloatArray | None:
        """B such that B `corr` B' has the correlations of whole days; None for B = I.

        Each eigenvector is a portfolio. Its past squared returns are set against what the same
        days' matrices and the forecast night imply. Setting them against the eigenvalue instead
        would count the model's overfitting of those days as a signal. Close hedges, such as a fund
        against its index, also get their covariances with each other from past returns.
        """
        known = ~np.isnan(self.returns)
        if (known.any(axis=-1).sum(axis=-1) < LEAST_DAYS).all():
            return None
        values, vectors = np.linalg.eigh(corr)
        values = np.maximum(values, 1e-12)
        portfolios = vectors / np.sqrt(slow * (1 + ratios))[..., None]
        past = np.where(known, self.returns, 0) @ portfolios
        seen = known * np.sqrt(_weights(known.shape[-2]))[:, None]
        nights = corr * _outer(np.sqrt(ratios * slow)) * (_mirrored(seen) @ seen)
        implied = np.maximum(((self.total + nights) @ portfolios * portfolios).sum(axis=-2), _TINY)
        # As shares of their sums: the size of all variances together is the job of the level.
        implied /= _sum(implied)

        logs = np.log(values) / _BANDWIDTH
        distances = logs[..., :, None] - logs[..., None, :]
        near = np.exp(-np.minimum(distances**2 / 2, 200)) / values[..., None]
        squares = past**2
        factors = _significant_ratios(
            squares @ near / (implied[..., None, :] @ near), _sum(squares)
        )
        is_hedge = values < _CLOSE_HEDGE
        if (factors == 1).all() and not is_hedge.any():
            return None
        identity, roots = np.eye(corr.shape[-1]), np.sqrt(factors * values)
        rescaling = roots[..., :, None] / np.sqrt(values)[..., None, :]
        if is_hedge.any():
            # An unknown return in a hedge would pass for a hedge that failed.
            is_hedged = (vectors**2 * is_hedge[..., None, :]).sum(axis=-1) > _LEAST_LOADING
            is_whole = ~(~known & is_hedged[..., None, :]).any(axis=-1)
            among = _shrunk_covariance(past * is_whole[..., None], roots, is_hedge)
            rescaling *= np.linalg.cholesky(among)
        else:
            rescaling *= identity
        # Built as I + ..., so that a state with nothing to correct gets exactly the identity.
        change: FloatArray = identity + vectors @ (rescaling - identity) @ _mirrored(vectors)
        return change


def _shrunk_covariance(past: FloatArray, expected: FloatArray, chosen: BoolArray) -> FloatArray:
    """The covariance of the `chosen` portfolios' returns over their `expected` volatilities.

    It is shrunk to the identity by Ledoit and Wolf's rule, and is the identity for the others.
    Among close hedges, intraday prices are mostly noise, and daily returns know better.
    """
    squares = (past**2).sum(axis=-1)
    weights = _weights(past.shape[-2]) * (squares > 0)
    weights /= np.maximum(_sum(weights), _TINY)
    level = np.maximum(_sum(weights * squares) / _sum(expected**2), _TINY)
    scaled = past * (chosen / (expected * np.sqrt(level)))[..., None, :]
    sample = (_mirrored(scaled) * weights[..., None, :]) @ scaled
    identity = np.eye(past.shape[-1])
    excess = sample - identity * chosen[..., None, :]
    noise = _sum(weights**2 * ((scaled**2).sum(axis=-1) ** 2 - _sum((sample**2).sum(axis=-1))))
    trust = 1 - noise / np.maximum(_sum((excess**2).sum(axis=-1)), _TINY)
    trust = np.clip(trust, 0, _MOST_TRUST) * (_sum(squares > 0) >= LEAST_DAYS)
    shrunk: FloatArray = identity + trust[..., None] * excess
    return shrunk


def _mirrored(matrices: FloatArray) -> FloatArray:
    return matrices.swapaxes(-1, -2)


def _weights(n_days: int) -> FloatArray:
    return DECAY ** np.arange(n_days - 1.0, -1, -1)


def _discounted(panel: NDArray[Any]) -> FloatArray:
    """Each asset's discounted sum over the days, leaving out NaN."""
    total: FloatArray = _weights(panel.shape[-2]) @ np.where(np.isnan(panel), 0.0, panel)
    return total


def _sum(values: FloatArray) -> FloatArray:
    total: FloatArray = values.sum(axis=-1, keepdims=True)
    return total


def _outer(values: FloatArray) -> FloatArray:
    return values[..., :, None] * values[..., None, :]


def _usual_variances(variances: FloatArray, known: slice) -> FloatArray:
    """The geometric mean of the days up to each, or the median of the `known` if that is more."""
    sample = variances[known]
    counts = (sample > 0).sum(axis=0)
    median = np.sort(sample, axis=0)[len(sample) - 1 - counts // 2, np.arange(len(counts))]
    if not counts.any():
        raise InputError(f"no variance of the last {len(sample)} days is positive")
    median[counts == 0] = np.median(median[counts > 0])  # Halted for as long as is remembered.
    sums = np.log(np.where(variances > 0, variances / median, 1)).cumsum(axis=0)
    sums[_LOCAL_DAYS:] = sums[_LOCAL_DAYS:] - sums[:-_LOCAL_DAYS]
    usual: FloatArray = median * np.exp(np.maximum(sums / _LOCAL_DAYS, 0))
    return usual


def _scaled_sum(days: Days, scale: FloatArray) -> FloatArray:
    """The sum of diag(s) X diag(s) over the days' matrices X and the rows s of `scale`."""
    total = np.zeros((days.n_assets, days.n_assets))
    if not days.factored.all():
        for run, cov in days.blocks():
            total += np.einsum("tij,tj->ij", cov * scale[run, :, None], scale[run])
        return symmetrize(total)
    # One product of many days' returns is far quicker than a matrix for each day.
    rows: list[FloatArray] = []
    for t, day in enumerate(days):
        rows.append(day.wide_intraday(days.n_assets) * scale[t])
        if t == len(days) - 1 or sum(map(len, rows)) >= _STACKED_ROWS:
            stack, rows = np.vstack(rows), []
            total += stack.T @ stack
    return total


def _significant_ratios(actual: FloatArray, expected: FloatArray) -> FloatArray:
    """The discounted sums of (T, n) `actual` over that of (T, 1) `expected`; 1 unless they differ.

    The log of each ratio is shrunk by the non-negative garrote: to zero within two standard
    errors, and hardly at all far beyond them.
    """
    weights, n_days = _weights(actual.shape[-2]), (expected > 0).sum(axis=-2)
    sums = np.maximum(weights @ actual, _TINY)
    ratios = sums / np.maximum(weights @ expected, _TINY)
    errors = actual - ratios[..., None, :] * expected
    noise = _STANDARD_ERRORS**2 * (weights**2 @ errors**2) / sums**2
    logs = np.log(ratios)
    signal = np.maximum(logs**2 - noise * n_days / np.maximum(n_days - 1, 1), 0)
    kept = np.where(n_days >= LEAST_DAYS, signal / np.maximum(logs**2, _TINY), 0)
    limited: FloatArray = np.clip(np.exp(kept * logs), 1 / _LARGEST_CORRECTION, _LARGEST_CORRECTION)
    return limited
