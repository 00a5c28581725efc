"""Returns from close to close and overnight, with splits and dividends."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pycaw._utils.errors import listing, warn
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.market.sessions import Market

if TYPE_CHECKING:
    from pycaw.ticks.adjustments import Adjustments

_SPLITS, _NEAR_A_SPLIT = np.log([2, 3, 4, 5]), 0.08
_FORWARD_SPLITS, _NEAR_A_FORWARD_SPLIT = np.log([1.5, 2.5]), 0.025
_ANY_LARGER_NIGHT = np.log(5)


def follows_directly(days: IntArray, traded: IntArray, market: Market) -> BoolArray:
    """Whether no session lies between each of `days` and the one before. `traded` had prices.

    Without a calendar, a weekday with no prices may as well be lost as be a holiday.
    """
    between = np.arange(days[0], days[-1] + 1)
    if market.calendar:
        is_open = np.array([bool(market.session(day).spans) for day in between.tolist()])
    else:
        weekdays = (between + 3) % 7
        is_open = np.isin(weekdays, (traded + 3) % 7)
        is_open |= (weekdays < 5) & (np.bincount(weekdays)[weekdays] < 2)
    is_open[days - days[0]] = True
    follows: BoolArray = np.diff(is_open.cumsum()[days - days[0]], prepend=1) == 1
    return follows


def night_returns(
    days: IntArray,
    assets: Sequence[str],
    prices: tuple[FloatArray, FloatArray],
    follows: BoolArray,
    adjustments: Adjustments | None,
    *,
    doubts_splits: bool,
) -> tuple[FloatArray, FloatArray, list[tuple[int, int, float]]]:
    """The returns from close to close, and their part before the first price.

    `prices` are each day's first and last. A night that looks like a split is left unknown, and
    comes back as its day, its asset and its ratio of prices.
    """
    first, last = prices
    splits, dividends = np.ones(first.shape), np.zeros(first.shape)
    if adjustments is not None:
        positions = {asset: position for position, asset in enumerate(assets)}
        rows = days.searchsorted(adjustments.days)
        columns = np.array([positions.get(symbol, -1) for symbol in adjustments.symbols], np.intp)
        known = (columns >= 0) & (rows < len(days))
        if len(columns) and (columns < 0).all():
            warn(f"none of the adjustments' symbols is an asset: {listing(adjustments.symbols)}")
        np.multiply.at(splits, (rows[known], columns[known]), adjustments.splits[known])
        np.add.at(dividends, (rows[known], columns[known]), adjustments.dividends[known])
    overnight = np.full(first.shape, np.nan)
    overnight[1:] = np.log(splits[1:] * (first[1:] + dividends[1:])) - np.log(last[:-1])
    overnight[~follows] = np.nan
    found = np.argwhere(_look_like_splits(overnight) & doubts_splits).tolist()
    like_splits = [(t, i, float(np.exp(overnight[t, i]))) for t, i in found]
    for t, i in found:
        overnight[t, i] = np.nan
    return overnight + (np.log(last) - np.log(first)), overnight, like_splits


def _look_like_splits(overnight: FloatArray) -> BoolArray:
    """Nights on which a price changed by a simple ratio, give or take a usual night's move."""
    found: BoolArray = np.abs(overnight) > 0.3
    for t, i in np.argwhere(found).tolist():
        others = np.delete(overnight[t], i)
        others = others[np.abs(others) < 0.3]
        move = overnight[t, i] - (np.median(others) if len(others) > 2 else 0)
        is_split = (
            np.abs(abs(move) - _SPLITS).min() < _NEAR_A_SPLIT or abs(move) > _ANY_LARGER_NIGHT
        )
        # Real news moves a price by a third far more often than it halves or doubles it.
        found[t, i] = is_split or np.abs(move + _FORWARD_SPLITS).min() < _NEAR_A_FORWARD_SPLIT
    return found
