"""Quantiles and tail means of a loss with mean zero, unit variance and Hansen's skewed t shape."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pycaw._utils.checks import real_number
from pycaw._utils.errors import InputError

# Stock portfolios' losses over their forecast volatility have a 95% quantile near 1.7, which no
# symmetric t of unit variance reaches, and a 99% one near 2.7. Neither falls over longer periods.
DOF, SKEW = 8.0, 0.15


@dataclass(frozen=True)
class Tails:
    """Student's t with losses stretched by 1 + `skew` and gains by 1 - `skew`, standardised."""

    dof: float = DOF
    skew: float = SKEW

    def __post_init__(self) -> None:
        is_normal = isinstance(self.dof, float) and self.dof == math.inf
        if not is_normal and real_number("dof", self.dof, 0) <= 2:
            raise InputError(f"dof must be above 2, or the loss has no variance; not {self.dof}")
        real_number("skew", self.skew, 0, 1)

    def quantile(self, level: float) -> float:
        """The loss that is exceeded with probability 1 - `level`."""
        return self._standardized(self._t_quantile(self._t_probability(level)))

    def tail_mean(self, level: float) -> float:
        """The mean of the losses beyond `quantile`."""
        return self._standardized(self._t_tail_mean(self._t_probability(level)))

    def _t_probability(self, level: float) -> float:
        return (1 - checked_level(level)) / (1 + self.skew)

    def _standardized(self, t: float) -> float:
        mean = 2 * self.skew * self._t_tail_mean(0.5)
        return ((1 + self.skew) * t - mean) / math.sqrt(1 + 3 * self.skew**2 - mean**2)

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


def checked_level(level: object) -> float:
    number = real_number("level", level, -math.inf)
    if not 0.5 <= number < 1:
        raise InputError(f"level must be at least 0.5 and below 1, such as 0.99; not {number:g}")
    return number
