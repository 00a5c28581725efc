"""A fit's parameters as a labelled table, with standard errors, tests and intervals."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pycaw._utils.checks import real_number
from pycaw._utils.errors import InputError


class Estimate(NamedTuple):
    parameter: str
    value: float
    std_error: float = np.nan
    is_squared: bool = False
    """Whether the model depends on it only through its square, which is then what is tested."""


def labelled(
    names: Iterable[str], values: Iterable[float], std_errors: Iterable[float]
) -> list[Estimate]:
    return [Estimate(*row) for row in zip(names, values, std_errors, strict=True)]


def estimate_columns(estimates: list[Estimate], level: float) -> dict[str, Any]:
    """The columns of `Fit.estimates`, from the normal distribution. NaN marks what is unknown."""
    from scipy.special import ndtr, ndtri

    if real_number("level", level, 0, 1) in (0, 1):
        raise InputError(f"level must lie between 0 and 1, as in 0.95; not be {level}")
    values = np.array([each.value for each in estimates], dtype=np.float64)
    errors = np.array([each.std_error for each in estimates], dtype=np.float64)
    t_values = values / np.where(errors > 0, errors, np.nan)
    margins = ndtri((1 + float(level)) / 2) * errors
    p_values, ends = 2 * ndtr(-np.abs(t_values)), values + np.outer([-1, 1], margins)
    # It is the square that is nearly normal. Its t-value is half as large, and never negative.
    squared = np.array([each.is_squared for each in estimates], dtype=np.bool_)
    roots = np.sqrt(np.maximum(values**2 + np.outer([-2, 2], np.abs(values) * margins), 0))
    p_values = np.where(squared, ndtr(-np.abs(t_values) / 2), p_values)
    lower, upper = np.where(squared, np.sort(np.copysign(roots, values), axis=0), ends)
    return {
        "parameter": [each.parameter for each in estimates],
        "estimate": values,
        "std_error": errors,
        "t_value": t_values,
        "p_value": p_values,
        "lower": lower,
        "upper": upper,
    }
