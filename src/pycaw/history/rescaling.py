"""Prices that a vendor has rescaled, for a split or a dividend, since they were first read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pycaw._utils.types import FloatArray, IntArray
from pycaw.history.draft import Draft

ENDS = ("first_price", "last_price", "first_time", "last_time")
_LEAST_CHANGE, _AGREEMENT, _WRONG_DAY = 1e-5, 0.1, 0.1


class Prices(NamedTuple):
    dates: IntArray
    assets: list[str]
    ends: Mapping[str, FloatArray]
    """A panel for each of `ENDS`."""


def rescale(draft: Draft, new: Prices) -> dict[str, FloatArray]:
    """Brings the draft's prices to the scale of `new`, going by the days that both have.

    Returns the factors, by day, of each asset that changed.
    """
    is_known = np.array([asset in draft.positions for asset in new.assets], np.bool_)
    rows, columns = draft.places(new.dates, [a for a in new.assets if a in draft.positions])
    shared = draft.dates[np.minimum(rows, len(draft.dates) - 1)] == new.dates
    shared[shared] = (draft.owners[rows[shared]] >= 0).any(axis=1)
    if not shared.any():
        return {}
    rows, changes = rows[shared], []
    for end in ("first", "last"):
        price, time = (new.ends[f"{end}_{of}"][shared][:, is_known] for of in ("price", "time"))
        old_price, old_time = (
            draft.panel(f"{end}_{of}")[rows][:, columns] for of in ("price", "time")
        )
        changes.append(np.where(np.abs(time - old_time) > 1, np.nan, np.log(price / old_price)))
    first, last = changes
    # If the two ends changed differently, the day was corrected, not rescaled.
    change = np.where(np.isnan(last), first, last)
    change[np.abs(first - last) > _AGREEMENT * np.abs(change) + _LEAST_CHANGE] = np.nan
    factors = {}
    for k in np.flatnonzero((np.abs(change) > _LEAST_CHANGE).any(axis=0)).tolist():
        known, i = ~np.isnan(change[:, k]), columns[k]
        logs = _by_day(draft, i, rows[known], change[known, k])
        is_replaced = np.isin(np.arange(len(logs)), rows) | np.isnan(draft.panel(ENDS[0])[:, i])
        if (np.abs(logs[~is_replaced]) > _LEAST_CHANGE).any():
            factors[draft.assets[i]] = np.exp(logs)
            for name in ENDS[:2]:
                draft.panel(name)[:, i] *= np.exp(logs)
    return factors


def _by_day(draft: Draft, i: int, rows: IntArray, changes: FloatArray) -> FloatArray:
    """Each day takes the change of the last shared day up to it, or else of the first."""
    every_day = np.arange(len(draft.dates))
    logs = changes[np.maximum(rows.searchsorted(every_day, "right") - 1, 0)]
    prices = np.log(draft.panel("last_price")[:, i])
    for end, beyond in ((0, every_day < rows[0]), (-1, every_day > rows[-1])):
        if (others := prices[beyond & ~np.isnan(prices)]).size:
            step = prices[rows[end]] - others[-1 - end]
            # A change that undoes a leap mends days that were in the wrong units.
            if abs(step) > max(_WRONG_DAY, 2 * abs(step + changes[end])):
                logs[beyond] = 0
    return logs
