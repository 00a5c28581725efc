"""`Blend`'s view of a day: jumps cut down, and the market set apart from the residuals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pycaw._utils.linalg import day_chunks
from pycaw._utils.types import FloatArray
from pycaw.models._blend_averages import SPEEDS, Averages
from pycaw.models._drd import diagonals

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
