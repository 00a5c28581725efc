"""What past returns say about whole days, beyond the matrices of their trading hours."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from pycaw._days import Days
from pycaw._utils.errors import InputError
from pycaw._utils.linalg import symmetrize
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.drd import diagonals, rescale
from pycaw.models.storage import Stored

DECAY = 0.99
MEMORY = 300
"""The days that are kept. Older ones would have 5% of the weight."""

POOLING_DAYS = 150
"""The nights of its own that an asset needs to count as much as all the others."""

CAP = 30
"""The most that one night, or one day's trading hours, counts for, in usual days' variance."""

NO_RETURN = 20
"""Standard deviations beyond which a move is taken for a split or an error, and left out."""

_SLOW_PART = 0.5  # Of a night's variance: it does not fall when the asset alone turns quiet.
_LOCAL_DAYS = 21
_WEIGHT_WITHOUT_NIGHT = 0.2  # A squared return less the day's variance is a noisy squared night.
_BANDWIDTH = 0.2  # Eigenvalues within about 20% of each other are corrected together.
_STANDARD_ERRORS = 2
_LEAST_DAYS = 10
_LARGEST_CORRECTION = 20
_STACKED_ROWS = 2048


@dataclass(frozen=True, kw_only=True, eq=False)
class WholeDays(Stored, stored_as="whole-days"):
    """The latest days as (T, d) panels, with outliers capped and NaN for unknown returns.

    `total` is the discounted sum of the days' matrices, with zeros wherever `returns` is unknown.
    Were the market never closed, it would be the expectation of the same sum of `r r'`.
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
        reported, returns, night = days.variances, days.panel("returns"), days.panel("overnight")
        usual = _usual_variances(np.vstack([self.variances, reported]))[-len(days) :]
        variances = np.where(reported > 0, np.minimum(reported, CAP * usual), usual)
        damping = np.sqrt(np.where(reported > 0, variances / np.maximum(reported, variances), 1))

        # Where the hours are short, a usual night is more than a usual day.
        moves = np.where(np.isnan(night), returns / 2, night) ** 2 / usual
        known = np.concatenate([moves, self.overnight**2 / self.variances], axis=None)
        known = known[~np.isnan(known)]
        if known.size >= _LEAST_DAYS:
            usual = usual * max(1, 4 * float(np.median(known)))
        left_out = night**2 > NO_RETURN**2 * usual
        left_out |= returns**2 > NO_RETURN**2 * np.maximum(usual, reported)

        limit = np.sqrt(CAP * usual)
        capped = np.where(left_out, np.nan, np.clip(night, -limit, limit))
        whole = np.where(np.isnan(night), returns, capped + damping * (returns - night))
        limit = np.sqrt(CAP * (usual + variances))
        whole = np.where(left_out | (reported <= 0), np.nan, np.clip(whole, -limit, limit))

        scale = np.sqrt(_weights(len(days)))[:, None] * np.where(np.isnan(whole), 0, damping)
        state = WholeDays(
            variances=np.vstack([self.variances, variances])[-MEMORY:],
            returns=np.vstack([self.returns, whole])[-MEMORY:],
            overnight=np.vstack([self.overnight, capped])[-MEMORY:],
            total=DECAY ** len(days) * self.total + _scaled_sum(days, scale),
        )
        return state, left_out

    def slow_variances(self) -> FloatArray:
        weights = _weights(len(self.variances))
        slow: FloatArray = weights @ self.variances / weights.sum()
        return slow

    def night_ratios(self) -> FloatArray:
        """Each asset's variance at night over that by day, drawn towards the mean of all."""
        has_night = ~np.isnan(self.overnight)
        squares = np.where(has_night, self.overnight**2, self.returns**2 - self.variances)
        weights = np.where(has_night, 1, _WEIGHT_WITHOUT_NIGHT * ~np.isnan(squares))
        weights *= _weights(len(squares))[:, None]
        slow = self.slow_variances()
        nights = np.nansum(weights * squares, axis=0) / slow
        days = (weights * self.variances).sum(axis=0) / slow
        pooled = nights.sum() / days.sum() if days.any() else 0
        ratios: FloatArray = np.maximum(nights + POOLING_DAYS * pooled, 0) / (days + POOLING_DAYS)
        return ratios

    def level(self) -> float:
        """The variance of returns over that of nights and hours together.

        It is below one where prices bounce, and above where they are stale.
        """
        known = ~np.isnan(self.returns + self.overnight)
        units = self.slow_variances() * (1 + self.night_ratios())
        actual = np.where(known, self.returns**2, 0) @ (1 / units)
        parts = np.where(known, self.variances + self.overnight**2, 0) @ (1 / units)
        return float(_significant_ratios(actual[:, None], parts)[0])

    def extend(self, cov: FloatArray) -> FloatArray:
        """Turns (h, d, d) forecasts of the trading hours into those of whole days, in place."""
        hours = diagonals(cov).copy()
        if not (hours > 0).all():
            raise InputError("the wrapped model forecast a variance that is not positive")
        ratios, slow = self.night_ratios(), self.slow_variances()
        typical = slow * np.median(hours / slow, axis=1, keepdims=True)
        whole = self.level() * (hours + ratios * (hours + _SLOW_PART * (typical - hours)))

        corr = rescale(cov, 1 / hours)
        if (change := self._change_of_basis(corr[0], ratios, slow)) is not None:
            for day in corr:
                day[:] = symmetrize(change @ day @ change)
        return rescale(corr, whole / diagonals(corr))

    def _change_of_basis(
        self, corr: FloatArray, ratios: FloatArray, slow: FloatArray
    ) -> FloatArray | None:
        """A symmetric B such that B `corr` B has the eigenvalues of whole days; None for B = I.

        Each eigenvector is a portfolio. Its past squared returns are set against what the same
        days' matrices and the forecast night imply. Setting them against the eigenvalue instead
        would count the model's overfitting of those days as a signal.
        """
        known = ~np.isnan(self.returns)
        if known.any(axis=1).sum() < _LEAST_DAYS or len(corr) == 1:
            return None
        values, vectors = np.linalg.eigh(corr)
        values = np.maximum(values, 1e-12)
        portfolios = vectors / np.sqrt(slow * (1 + ratios))[:, None]
        nights = known * np.sqrt(_weights(len(known))[:, None] * ratios * slow)
        expected = self.total + corr * (nights.T @ nights)
        implied = np.maximum(np.einsum("ik,ik->k", expected @ portfolios, portfolios), 0)
        actual = (np.where(known, self.returns, 0) @ portfolios) ** 2
        if not (implied.any() and actual.any()):
            return None

        logs = np.log(values) / _BANDWIDTH
        near = np.exp(-np.minimum((logs[:, None] - logs) ** 2 / 2, 200)) / values[:, None]
        # As shares of their sums: the size of all variances together is the job of `level`.
        shares = np.maximum((implied / implied.sum()) @ near, 1e-100)
        factors = _significant_ratios(actual @ near / shares, actual.sum(axis=1))
        if (factors == 1).all():
            return None
        root = vectors * factors**0.25
        return root @ root.T


def _weights(n_days: int) -> FloatArray:
    return DECAY ** np.arange(n_days - 1.0, -1, -1)


def _usual_variances(variances: FloatArray) -> FloatArray:
    """The geometric mean of the month around each day, or the asset's median if that is more."""
    from scipy.ndimage import uniform_filter1d

    positive = variances > 0
    if not positive.any(axis=0).all():
        raise InputError("an asset's variance is zero or negative on every day; exclude it")
    ranks = len(variances) - 1 - positive.sum(axis=0) // 2
    median = np.sort(variances, axis=0)[ranks, np.arange(len(ranks))]
    logs = np.log(np.where(positive, variances, median))
    usual: FloatArray = np.maximum(np.exp(uniform_filter1d(logs, _LOCAL_DAYS, axis=0)), median)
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
    """The discounted sums of (T, n) `actual` over that of (T,) `expected`; 1 unless they differ.

    The log of each ratio is shrunk by the non-negative garrote: to zero within two standard
    errors, and hardly at all far beyond them.
    """
    n_days = np.count_nonzero(expected)
    if n_days < _LEAST_DAYS:
        return np.ones(actual.shape[1])
    weights = _weights(len(expected))
    sums = np.maximum(weights @ actual, 1e-100)
    ratios = sums / (weights @ expected)
    errors = (actual - ratios * expected[:, None]) / sums
    noise = _STANDARD_ERRORS**2 * (weights**2 @ errors**2) * n_days / (n_days - 1)
    logs = np.log(ratios)
    kept = np.maximum(logs**2 - noise, 0) / np.maximum(logs**2, 1e-100)
    limited: FloatArray = np.clip(np.exp(kept * logs), 1 / _LARGEST_CORRECTION, _LARGEST_CORRECTION)
    return limited
