"""Prices that a vendor has rescaled, for a split or a dividend, since they were first read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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


def rescale(draft: Draft, seen: Sequence[Prices]) -> dict[str, FloatArray]:
    """Brings the draft's prices to the scale of those `seen`, going by the days that both have.

    Returns the logarithms of the factors, by day, of each asset that changed.
    """
    found = [_changes(draft, prices) for prices in seen]
    rows = np.concatenate([own for own, _ in found])
    order = np.argsort(rows, kind="stable")
    rows, (first, last) = rows[order], np.concatenate([own for _, own in found], axis=1)[:, order]
    # If the two ends changed differently, the day was corrected, not rescaled.
    change = np.where(
        np.abs(first - last) <= _AGREEMENT * np.abs(last) + _LEAST_CHANGE, last, np.nan
    )
    # One end alone counts only where no day has both to compare.
    has_both = ~np.isnan(first + last).all(axis=0)
    change = np.where(has_both, change, np.where(np.isnan(last), first, last))
    factors = {}
    for i in np.flatnonzero((np.abs(change) > _LEAST_CHANGE).any(axis=0)).tolist():
        known = ~np.isnan(change[:, i])
        logs = factors[draft.assets[i]] = _by_day(draft, i, rows[known], change[known, i])
        for name in ENDS[:2]:
            draft.panel(name)[:, i] *= np.exp(logs)
    return factors


def _changes(draft: Draft, new: Prices) -> tuple[IntArray, FloatArray]:
    """The days that both have, and the (2, days, assets) log changes of first and last prices."""
    is_known = np.array([asset in draft.positions for asset in new.assets], np.bool_)
    rows, columns = draft.places(new.dates, [a for a in new.assets if a in draft.positions])
    shared = draft.dates[np.minimum(rows, len(draft.dates) - 1)] == new.dates
    shared[shared] = (draft.owners[rows[shared]] >= 0).any(axis=1)
    rows = rows[shared]
    changes = np.full((2, len(rows), len(draft.assets)), np.nan)
    for out, end in zip(changes, ("first", "last"), strict=True) if rows.size else ():
        names = f"{end}_price", f"{end}_time"
        price, time = (new.ends[name][shared][:, is_known] for name in names)
        old_price, old_time = (draft.panel(name)[rows][:, columns] for name in names)
        out[:, columns] = np.where(np.abs(time - old_time) > 1, np.nan, np.log(price / old_price))
    return rows, changes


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
