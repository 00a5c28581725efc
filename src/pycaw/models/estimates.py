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
    return {
        "parameter": [each.parameter for each in estimates],
        "estimate": values,
        "std_error": errors,
        "t_value": t_values,
        "p_value": 2 * ndtr(-np.abs(t_values)),
        "lower": values - margins,
        "upper": values + margins,
    }
