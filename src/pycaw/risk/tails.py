"""Quantiles and tail means of a loss with mean zero, unit variance and Hansen's skewed t shape."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pycaw._utils.checks import real_number
from pycaw._utils.errors import InputError
from pycaw._utils.types import FloatArray

# A long book's losses over their forecast volatility have a 95% quantile near 1.7, which no
# symmetric t of unit variance reaches, and a 99% one near 2.7. Neither falls over longer periods.
DOF, SKEW = 8.0, 0.15
_CORRELATIONS = np.linspace(-1, 1, 201)


@dataclass(frozen=True)
class Tails:
    """Student's t with losses stretched by 1 + `skew` and gains by 1 - `skew`, standardised."""

    dof: float
    skew: float

    def __post_init__(self) -> None:
        is_normal = isinstance(self.dof, float) and self.dof == math.inf
        if not is_normal and real_number("dof", self.dof, 0) <= 2:
            raise InputError(f"dof must be above 2, or the loss has no variance; not {self.dof}")
        real_number("skew", self.skew, -1, 1)

    def quantile(self, level: float) -> float:
        """The loss that is exceeded with probability 1 - `level`."""
        return self._standardized(self._edge_and_mean(level)[0])

    def tail_mean(self, level: float) -> float:
        """The mean of the losses beyond `quantile`."""
        return self._standardized(self._edge_and_mean(level)[1])

    def _edge_and_mean(self, level: float) -> tuple[float, float]:
        """The two before they are standardised."""
        beyond, losses, gains = 1 - checked_level(level), 1 + self.skew, 1 - self.skew
        if beyond <= losses / 2:
            return losses * self._t_quantile(beyond / losses), losses * self._t_tail_mean(
                beyond / losses
            )
        # The quantile lies among the gains, so the mean is that of all but the larger gains.
        rest = level / gains
        mean = (self._mean() + level * gains * self._t_tail_mean(rest)) / beyond
        return -gains * self._t_quantile(rest), mean

    def _mean(self) -> float:
        return 2 * self.skew * self._t_tail_mean(0.5)

    def _standardized(self, loss: float) -> float:
        mean = self._mean()
        return (loss - mean) / math.sqrt(1 + 3 * self.skew**2 - mean**2)

    def _t_quantile(self, probability: float) -> float:
        """What Student's t of unit variance exceeds with that probability."""
        from scipy import special

        if self.dof == math.inf:
            return -float(special.ndtri(probability))
        return -float(special.stdtrit(self.dof, probability)) * math.sqrt(1 - 2 / self.dof)

    def _t_tail_mean(self, probability: float) -> float:
        from scipy import special

        edge, dof = self._t_quantile(probability), self.dof
        if dof == math.inf:
            return math.exp(-(edge**2) / 2) / math.sqrt(2 * math.pi) / probability
        decay = math.exp((1 - dof) / 2 * math.log1p(edge**2 / (dof - 2)))
        beta = float(special.beta(0.5, dof / 2))
        return math.sqrt(dof - 2) * decay / ((dof - 1) * beta * probability)


@dataclass(frozen=True)
class TailRule:
    """A book's tails: those given, or else those that follow from which way it faces.

    Markets fall further than they rise. So the skew is `SKEW` times the book's correlation with
    equal weights in all assets: a short book's long tail is that of its gains.
    """

    dof: float | None = None
    skew: float | None = None

    def __post_init__(self) -> None:
        self.of(0)

    def of(self, correlation: float) -> Tails:
        if self.dof is None and self.skew is None:
            return Tails(DOF, SKEW * correlation)
        return Tails(
            DOF if self.dof is None else self.dof, SKEW if self.skew is None else self.skew
        )

    def measures(self, level: float, correlations: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The quantiles and tail means of many books, interpolated to six digits."""
        tails = [self.of(correlation) for correlation in _CORRELATIONS.tolist()]
        edges, means = zip(
            *((own.quantile(level), own.tail_mean(level)) for own in tails), strict=True
        )
        return np.interp(correlations, _CORRELATIONS, edges), np.interp(
            correlations, _CORRELATIONS, means
        )


def market_correlations(
    with_market: FloatArray, variances: FloatArray, of_market: FloatArray
) -> FloatArray:
    """From books' covariances with equal weights, and the two variances. Zero where undefined."""
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = with_market / np.sqrt(variances) / np.sqrt(of_market)
    return np.where(np.isfinite(correlations), np.clip(correlations, -1, 1), 0)


def checked_level(level: object) -> float:
    number = real_number("level", level, -math.inf)
    if not 0.5 <= number < 1:
        raise InputError(f"level must be at least 0.5 and below 1, such as 0.99; not {number:g}")
    return number
