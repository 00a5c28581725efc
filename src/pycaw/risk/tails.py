"""Quantiles and tail means of a loss with unit variance and Student's t distribution."""

import math

from pycaw._utils.checks import real_number
from pycaw._utils.errors import InputError

DOF = 5.0
"""Degrees of freedom. They stay the same over longer periods, since volatility is uncertain too."""


def checked_dof(dof: object) -> float:
    if isinstance(dof, float) and dof == math.inf:
        return dof
    number = real_number("dof", dof, 0)
    if number <= 2:
        raise InputError(f"dof must be above 2, or the loss has no variance; not {number:g}")
    return number


def checked_level(level: object) -> float:
    number = real_number("level", level, -math.inf)
    if not 0.5 <= number < 1:
        raise InputError(f"level must be at least 0.5 and below 1, such as 0.99; not {number:g}")
    return number


def quantile(level: float, dof: float) -> float:
    """The loss, in standard deviations, that is exceeded with probability 1 - `level`."""
    from scipy import special

    if dof == math.inf:
        return float(special.ndtri(level))
    return float(special.stdtrit(dof, level)) * math.sqrt(1 - 2 / dof)


def tail_mean(level: float, dof: float) -> float:
    """The mean of the losses beyond `quantile`, in standard deviations."""
    from scipy import special

    edge = quantile(level, dof)
    if dof == math.inf:
        return math.exp(-(edge**2) / 2) / math.sqrt(2 * math.pi) / (1 - level)
    decay = math.exp((1 - dof) / 2 * math.log1p(edge**2 / (dof - 2)))
    return (
        math.sqrt(dof - 2) * decay / ((dof - 1) * float(special.beta(0.5, dof / 2)) * (1 - level))
    )
