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
    n_squared: int = 0
    """If it is its square that is tested, the number of such coefficients in its matrix."""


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
    # The square is nearly normal, with half the t-value. An absent matrix's estimate leans towards
    # whichever entries the noise favours, so Bonferroni's rule shares the level among them.
    counts = np.array([each.n_squared for each in estimates], dtype=np.int64)
    n_tails = np.maximum(counts, 2)
    reach = 2 * np.abs(values) * errors * ndtri(1 - (1 - float(level)) / n_tails)
    roots = np.copysign(np.sqrt(np.maximum([values**2 - reach, values**2 + reach], 0)), values)
    p_values = np.where(counts, np.minimum(n_tails * ndtr(-np.abs(t_values) / 2), 1), p_values)
    lower, upper = np.where(counts, np.sort(roots, axis=0), ends)
    return {
        "parameter": [each.parameter for each in estimates],
        "estimate": values,
        "std_error": errors,
        "t_value": t_values,
        "p_value": p_values,
        "lower": lower,
        "upper": upper,
    }
