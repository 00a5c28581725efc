"""From forecasts of the trading hours to those of whole days."""

from __future__ import annotations

import numpy as np

from pycaw._utils.linalg import symmetrize
from pycaw._utils.types import FloatArray
from pycaw.models.close_to_close.correlations import Rescaling
from pycaw.models.close_to_close.discounting import mirrored, outer
from pycaw.models.close_to_close.recent_returns import (
    MOST_OF_A_DAY,
    returns_as_of_now,
    weights_of_days,
)
from pycaw.models.close_to_close.variances import Sizes, least_variances
from pycaw.models.close_to_close.whole_days import WholeDays

_FADING = 0.95
"""What recent returns add to a variance shrinks by this much with each day ahead."""


class Extension:
    """All that is costly, worked out once from the forecast of the next day.

    For a stack of states, each matrix is a stack too. All variances must be positive.
    """

    def __init__(self, state: WholeDays, next_day: FloatArray) -> None:
        self._sizes, hours = Sizes.of(state), _diagonal(next_day)
        corr = next_day / outer(np.sqrt(hours))
        rescaling, self._change = Rescaling.of(state, self._sizes, corr), None
        self._growth: FloatArray = np.ones(hours.shape)
        if not state.follows_returns:
            self._change = np.eye(corr.shape[-1]) if rescaling is None else rescaling.change()
            return
        corrected, least = corr.copy(), np.ones(hours.shape[:-1])
        if rescaling is not None:
            root, least = rescaling.root(), np.minimum(rescaling.least_factor(), 1)
            # Of a stack, a state with nothing to correct must come out as it does by itself.
            is_changed = (rescaling.factors != 1).any(axis=-1) | (least < 1)
            np.copyto(corrected, root @ mirrored(root), where=is_changed[..., None, None])
        whole, weights = self._sizes.whole(hours), weights_of_days(state)
        returns = returns_as_of_now(state, hours) / np.sqrt(whole)[..., None, :]
        known = ~np.isnan(state.returns)
        growth = 1 + (weights * (returns**2 - known)).sum(axis=-2)
        self._growth = np.maximum(growth, least_variances(state) / whole)

        weights = np.minimum(weights, MOST_OF_A_DAY / corr.shape[-1])
        scale = np.sqrt((1 - (weights * known).sum(axis=-2)) / _diagonal(corrected))
        returns *= np.sqrt(weights)
        corrected *= outer(scale)
        corrected += mirrored(returns) @ returns
        # Later days move away from these correlations as the wrapped model's do. The step is
        # damped by the least factor of the correction, which keeps every matrix definite.
        self._step = scale * np.sqrt(least)[..., None]
        corr *= outer(self._step)
        corrected -= corr
        self._fixed = symmetrize(corrected)

    def apply(self, day: FloatArray, step: int) -> None:
        """Turns the forecast of the hours, `step` days after the next, into the whole day's."""
        hours = _diagonal(day)
        whole = self._sizes.whole(hours) * (1 + (self._growth - 1) * _FADING**step)
        if self._change is None:
            day *= outer(self._step / np.sqrt(hours))
            day += self._fixed
        else:
            day /= outer(np.sqrt(hours))
            day[:] = symmetrize(self._change @ day @ mirrored(self._change))
        day *= outer(np.sqrt(whole / _diagonal(day)))


def _diagonal(matrices: FloatArray) -> FloatArray:
    return matrices.diagonal(0, -2, -1).copy()
