"""Sums over the remembered days, in which older ones count for less.

Days run along the last axis but one, so that the states of many origins can be stacked in front.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.types import FloatArray

DECAY = 0.99
LEAST_DAYS = 10
"""With fewer days of returns, only the nights' sizes are learnt."""
TINY = 1e-100

_STANDARD_ERRORS = 2
_LARGEST_CORRECTION = 20


def day_weights(n_days: int, decay: float = DECAY) -> FloatArray:
    """The last day's is one."""
    return decay ** np.arange(n_days - 1.0, -1, -1)


def discounted(panel: NDArray[Any], decay: float = DECAY) -> FloatArray:
    """Each asset's discounted sum over the days, leaving out NaN."""
    total: FloatArray = day_weights(panel.shape[-2], decay) @ np.where(np.isnan(panel), 0.0, panel)
    return total


def recent_mean(panel: FloatArray, decay: float) -> FloatArray:
    """A quickly discounted mean, in which an unknown day counts as zero."""
    return (1 - decay) * discounted(panel[..., -round(6 / (1 - decay)) :, :], decay)


def total_of(values: FloatArray) -> FloatArray:
    """Along the last axis, which stays."""
    total: FloatArray = values.sum(axis=-1, keepdims=True)
    return total


def outer(values: FloatArray) -> FloatArray:
    return values[..., :, None] * values[..., None, :]


def mirrored(matrices: FloatArray) -> FloatArray:
    return matrices.swapaxes(-1, -2)


def significant_ratios(actual: FloatArray, expected: FloatArray) -> FloatArray:
    """The discounted sums of (T, n) `actual` over that of (T, 1) `expected`; 1 unless they differ.

    The log of each ratio is shrunk by the non-negative garrote: to zero within two standard
    errors, and hardly at all far beyond them.
    """
    weights, n_days = day_weights(actual.shape[-2]), (expected > 0).sum(axis=-2)
    sums = np.maximum(weights @ actual, TINY)
    ratios = sums / np.maximum(weights @ expected, TINY)
    errors = actual - ratios[..., None, :] * expected
    noise = _STANDARD_ERRORS**2 * (weights**2 @ errors**2) / sums**2
    logs = np.log(ratios)
    signal = np.maximum(logs**2 - noise * n_days / np.maximum(n_days - 1, 1), 0)
    kept = np.where(n_days >= LEAST_DAYS, signal / np.maximum(logs**2, TINY), 0)
    limited: FloatArray = np.clip(np.exp(kept * logs), 1 / _LARGEST_CORRECTION, _LARGEST_CORRECTION)
    return limited
