"""How the correlations of whole days differ from those that the trading hours' matrices imply."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.close_to_close.discounting import (
    LEAST_DAYS,
    TINY,
    day_weights,
    mirrored,
    significant_ratios,
    total_of,
)
from pycaw.models.close_to_close.variances import Sizes
from pycaw.models.close_to_close.whole_days import WholeDays

_BANDWIDTH = 0.2  # Eigenvalues within about 20% of each other are corrected together.
_CLOSE_HEDGE = 0.1  # An eigenvalue of the correlations.
_LEAST_LOADING = 0.01  # The sum of an asset's squared weights in the close hedges.
_MOST_TRUST = 0.75  # In a sample covariance, which may be singular.


class Rescaling(NamedTuple):
    """New variances for the eigenvectors of a correlation matrix, each of which is a portfolio."""

    vectors: FloatArray
    values: FloatArray
    factors: FloatArray
    """What each eigenvalue is multiplied by."""
    among: FloatArray | None
    """A root of the correlations that the first few portfolios, the close hedges, then have."""

    @classmethod
    def of(cls, state: WholeDays, sizes: Sizes, corr: FloatArray) -> Rescaling | None:
        """None if nothing changes.

        Each portfolio's past squared returns are set against what the same days' matrices and the
        forecast night imply. Setting them against the eigenvalue instead would count the model's
        overfitting of those days as a signal. Close hedges, such as a fund against its index, also
        get their covariances with each other from past returns.
        """
        known, slow, ratios = ~np.isnan(state.returns), sizes.slow_variances, sizes.night_ratios
        if (known.any(axis=-1).sum(axis=-1) < LEAST_DAYS).all():
            return None
        values, vectors = np.linalg.eigh(corr)
        values = np.maximum(values, 1e-12)
        portfolios = vectors / np.sqrt(slow * (1 + ratios))[..., None]
        past = np.where(known, state.returns, 0) @ portfolios
        seen = (
            known
            * np.sqrt(day_weights(known.shape[-2]))[:, None]
            * np.sqrt(ratios * slow)[..., None, :]
        )
        implied = mirrored(seen) @ seen
        implied *= corr
        implied += state.total
        implied = np.maximum(np.einsum("...ij,...ij->...j", implied @ portfolios, portfolios), TINY)
        # As shares of their sums: the size of all variances together is the job of the level.
        implied /= total_of(implied)

        logs = np.log(values) / _BANDWIDTH
        distances = logs[..., :, None] - logs[..., None, :]
        near = np.exp(-np.minimum(distances**2 / 2, 200)) / values[..., None]
        squares = past**2
        factors = significant_ratios(
            squares @ near / (implied[..., None, :] @ near), total_of(squares)
        )
        is_hedge = values < _CLOSE_HEDGE
        if not is_hedge.any():
            return None if (factors == 1).all() else cls(vectors, values, factors, None)
        # An unknown return in a hedge would pass for a hedge that failed.
        is_hedged = (vectors**2 * is_hedge[..., None, :]).sum(axis=-1) > _LEAST_LOADING
        is_whole = ~(~known & is_hedged[..., None, :]).any(axis=-1)
        # A stack's size must not depend on its other states, or neither would their rounding.
        n_hedges = int(is_hedge.sum()) if corr.ndim == 2 else corr.shape[-1]
        among = _shrunk_covariance(
            past * is_whole[..., None], np.sqrt(factors * values), is_hedge[..., :n_hedges]
        )
        return cls(vectors, values, factors, np.asarray(np.linalg.cholesky(among), np.float64))

    def root(self) -> FloatArray:
        """R such that R R' is the corrected matrix."""
        root: FloatArray = self.vectors * np.sqrt(self.factors * self.values)[..., None, :]
        if self.among is not None:
            n_hedges = self.among.shape[-1]
            root[..., :n_hedges] = root[..., :n_hedges] @ self.among
        return root

    def change(self) -> FloatArray:
        """B such that B C B' is the corrected matrix, with C the one that was given."""
        return self.root() @ mirrored(self.vectors / np.sqrt(self.values)[..., None, :])

    def least_factor(self) -> FloatArray:
        """No portfolio's variance is multiplied by less."""
        among = np.where(self.values[..., 0] < _CLOSE_HEDGE, 1 - _MOST_TRUST, 1)
        least: FloatArray = self.factors.min(axis=-1) * among
        return least


def _shrunk_covariance(past: FloatArray, expected: FloatArray, chosen: BoolArray) -> FloatArray:
    """The covariance of the `chosen` first portfolios' returns over their `expected` volatilities.

    It is shrunk to the identity by Ledoit and Wolf's rule, and is the identity for the others.
    Among close hedges, intraday prices are mostly noise, and daily returns know better.
    """
    squares = (past**2).sum(axis=-1)
    weights = day_weights(past.shape[-2]) * (squares > 0)
    weights /= np.maximum(total_of(weights), TINY)
    level = np.maximum(total_of(weights * squares) / total_of(expected**2), TINY)
    first = slice(chosen.shape[-1])
    scaled = past[..., first] * (chosen / (expected[..., first] * np.sqrt(level)))[..., None, :]
    sample = (mirrored(scaled) * weights[..., None, :]) @ scaled
    identity = np.eye(chosen.shape[-1])
    excess = sample - identity * chosen[..., None, :]
    noise = total_of(
        weights**2 * ((scaled**2).sum(axis=-1) ** 2 - total_of((sample**2).sum(axis=-1)))
    )
    trust = 1 - noise / np.maximum(total_of((excess**2).sum(axis=-1)), TINY)
    trust = np.clip(trust, 0, _MOST_TRUST) * (total_of(squares > 0) >= LEAST_DAYS)
    shrunk: FloatArray = identity + trust[..., None] * excess
    return shrunk
