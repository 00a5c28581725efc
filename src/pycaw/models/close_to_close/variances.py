"""Each asset's variance over a whole day, from its variance in the trading hours."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycaw._utils.types import FloatArray
from pycaw.models.close_to_close.discounting import (
    LEAST_DAYS,
    TINY,
    day_weights,
    discounted,
    recent_mean,
    significant_ratios,
    total_of,
)
from pycaw.models.close_to_close.whole_days import WholeDays

_POOLING_DAYS = 150
"""The nights of its own that an asset needs to count as much as all the others."""
_OWN_KIND, _STANDARD_ERRORS = np.log(2.5), 3
"""An asset whose nights are this far from the others' is of another kind, as a coin is."""
_WEIGHT_WITHOUT_NIGHT = 0.2  # A squared return less the day's variance is a noisy squared night.
_SLOW_PART = 0.5  # Of a night's variance: it does not fall when the asset alone turns quiet.
_MOST_SLOW, _RECENT_NIGHTS = 5, 0.9
_FLOOR, _RUN_OF_RETURNS = 0.5, 0.8


class Sizes(NamedTuple):
    slow_variances: FloatArray
    """Each asset's discounted mean variance in the trading hours."""
    night_ratios: FloatArray
    """Each asset's variance at night over that by day, drawn towards the mean of all."""
    level: FloatArray
    """One number: the variance of returns over that of nights and hours together. It is below one
    where prices bounce, and above where they are stale."""
    recent_nights: FloatArray
    """The variance in the hours that would go with each asset's latest nights."""

    @classmethod
    def of(cls, state: WholeDays) -> Sizes:
        variances, returns = state.variances, state.returns
        slow = discounted(variances) / discounted(variances > 0)
        has_night = ~np.isnan(state.overnight)
        squares = np.where(has_night, state.overnight**2, returns**2 - variances)
        weights = np.where(has_night, 1, _WEIGHT_WITHOUT_NIGHT * ~np.isnan(squares))
        nights, days = (
            np.nan_to_num(weights * x) / slow[..., None, :] for x in (squares, variances)
        )
        ratios = _night_ratios(nights, days, tells_kinds=state.follows_returns)

        known, per_unit = has_night & ~np.isnan(returns), 1 / (slow * (1 + ratios))[..., None]
        actual = np.where(known, returns**2, 0) @ per_unit
        parts = np.where(known, variances + squares, 0) @ per_unit
        recent = np.full(slow.shape, np.inf)
        if state.follows_returns:
            seen = np.where(np.isnan(squares), (ratios * slow)[..., None, :], squares)
            recent = recent_mean(seen, _RECENT_NIGHTS) / np.maximum(ratios, TINY)
        return cls(slow, ratios, significant_ratios(actual, parts), recent)

    def whole(self, hours: FloatArray) -> FloatArray:
        """From a forecast of the variances in the trading hours."""
        slow = self.slow_variances
        typical = slow * np.median(hours / slow, axis=-1, keepdims=True)
        # A price that is pinned by day and by night, as by a takeover bid, has left its past.
        typical = np.minimum(typical, _MOST_SLOW * np.maximum(hours, self.recent_nights))
        nights = self.night_ratios * (hours + _SLOW_PART * (typical - hours))
        whole: FloatArray = self.level * (hours + nights)
        return whole


def _night_ratios(nights: FloatArray, days: FloatArray, *, tells_kinds: bool) -> FloatArray:
    """From panels of the two variances, each in the asset's own unit and zero where unknown."""
    weights = day_weights(nights.shape[-2])
    night, day = weights @ nights, np.maximum(weights @ days, TINY)
    own, trust = np.maximum(night / day, TINY), np.zeros(night.shape)
    if tells_kinds:
        # One night of earnings widens the standard error, so it takes many nights to stand apart.
        errors = weights**2 @ (nights - own[..., None, :] * days) ** 2 / (own * day + TINY) ** 2
        apart = np.log(own / np.median(own, axis=-1, keepdims=True)) ** 2
        beyond = np.maximum(apart - np.maximum(_STANDARD_ERRORS**2 * errors, _OWN_KIND**2), 0)
        trust = np.where((days > 0).sum(axis=-2) >= 2 * LEAST_DAYS, beyond / (apart + TINY), 0)
    pooled = total_of((1 - trust) * night) / total_of((1 - trust) * day)
    drawn = np.maximum(night + _POOLING_DAYS * pooled, 0) / (day + _POOLING_DAYS)
    ratios: FloatArray = drawn + trust * (own - drawn)
    return ratios


def least_variances(state: WholeDays) -> FloatArray:
    """What a run of large returns calls for, whatever the hours showed, as at a price limit.

    Products of neighbouring days' sizes ignore a single jump, such as earnings give.
    """
    sizes = np.abs(state.returns[..., -40:, :])
    return _FLOOR * recent_mean(sizes[..., 1:, :] * sizes[..., :-1, :], _RUN_OF_RETURNS)
