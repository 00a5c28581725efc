"""Returns from close to close and overnight, with splits and dividends."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pycaw._utils.errors import listing, warn
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.market.sessions import Market
from pycaw.market.time import format_day
from pycaw.realized.counts import RowCounts
from pycaw.realized.quality import LEFT_OUT, Finding, cells_where

if TYPE_CHECKING:
    from pycaw.ticks.adjustments import Adjustments

_SPLITS, _NEAR_A_SPLIT = np.log([2, 3, 4, 5]), 0.08
_FORWARD_SPLITS, _NEAR_A_FORWARD_SPLIT = np.log([1.5, 2.5]), 0.025
_ANY_LARGER_NIGHT = np.log(5)


class Nights(NamedTuple):
    returns: FloatArray
    overnight: FloatArray
    splits: list[Finding]
    """Nights that looked like a split, and were therefore left unknown."""


def night_returns(
    days: IntArray,
    assets: Sequence[str],
    prices: tuple[FloatArray, FloatArray],
    follows: BoolArray,
    restless: BoolArray,
    adjustments: Adjustments | None = None,
    *,
    doubts_splits: bool = True,
) -> Nights:
    """From each day's first and last prices, and whether it `follows` the day before directly."""
    first, last = prices
    if adjustments is not None:
        first = _per_old_share(first, days, assets, adjustments)
    overnight = np.full(first.shape, np.nan)
    overnight[1:] = np.log(first[1:]) - np.log(last[:-1])
    overnight[~follows] = np.nan
    splits = []
    for t, i in cells_where(_look_like_splits(overnight, restless) & doubts_splits):
        problem = f"split: the price is {np.exp(overnight[t, i]):.3g} times the last close"
        splits.append(Finding(format_day(days[t]), assets[i], problem, LEFT_OUT))
        overnight[t, i] = np.nan
    return Nights(overnight + np.log(last) - np.log(prices[0]), overnight, splits)


def _per_old_share(
    prices: FloatArray, days: IntArray, assets: Sequence[str], adjustments: Adjustments
) -> FloatArray:
    """What one share held at the last close is worth at these prices, with its dividend."""
    positions = {asset: position for position, asset in enumerate(assets)}
    rows = days.searchsorted(adjustments.days)
    columns = np.array([positions.get(symbol, -1) for symbol in adjustments.symbols], np.intp)
    if len(columns) and (columns < 0).all():
        warn(f"none of the adjustments' symbols is an asset: {listing(adjustments.symbols)}")
    known = (columns >= 0) & (rows < len(days))
    worth = prices.copy()
    np.add.at(worth, (rows[known], columns[known]), adjustments.dividends[known])
    np.multiply.at(worth, (rows[known], columns[known]), adjustments.splits[known])
    return worth


def follows_directly(days: IntArray, counts: RowCounts, market: Market) -> BoolArray:
    """Whether no session lies between each of `days` and the one before.

    Without a calendar, a weekday with no prices may as well be lost as be a holiday.
    """
    if len(days) == 1:
        return np.ones(1, np.bool_)
    # A weekend's stub is no session, but any other day that was dropped is.
    is_session = counts.trading_days & np.is_busday(counts.days.astype("datetime64[D]"))
    traded = np.concatenate([days, counts.days[is_session]])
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


def _look_like_splits(overnight: FloatArray, restless: BoolArray) -> BoolArray:
    """Nights on which a price changed by a simple ratio, give or take a usual night's move."""
    found: BoolArray = np.abs(overnight) > 0.3
    for t, i in cells_where(found):
        others = np.delete(overnight[t], i)
        others = others[np.abs(others) < 0.3]
        move = overnight[t, i] - (np.median(others) if len(others) > 2 else 0)
        is_split = (
            np.abs(abs(move) - _SPLITS).min() < _NEAR_A_SPLIT or abs(move) > _ANY_LARGER_NIGHT
        )
        # News seldom halves or doubles a price, but it often takes a third off, and then it
        # leaves the day restless.
        is_small_split = np.abs(move + _FORWARD_SPLITS).min() < _NEAR_A_FORWARD_SPLIT
        found[t, i] = is_split or (is_small_split and not restless[t, i])
    return found
