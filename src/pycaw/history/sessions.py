"""Which earlier price each return starts from: that of the session just before, or none."""

from __future__ import annotations

import numpy as np

from pycaw._utils.types import BoolArray, IntArray
from pycaw.market.sessions import Market

_FEWEST_WEEKS, _REGULAR = 3, 0.75


def last_priced(priced: BoolArray) -> IntArray:
    """For each day and asset, the latest earlier day on which it has a price; -1 if none."""
    rows = np.where(priced, np.arange(len(priced), dtype=np.int32)[:, None], np.int32(-1))
    previous = np.full(priced.shape, -1, np.int32)
    np.maximum.accumulate(rows[:-1], axis=0, out=previous[1:])
    return previous  # type: ignore[return-value]


def next_priced(priced: BoolArray) -> IntArray:
    """The same for the earliest later day."""
    backwards = last_priced(priced[::-1])[::-1]
    return np.where(backwards < 0, -1, len(priced) - 1 - backwards)


def previous_sessions(
    dates: IntArray, priced: BoolArray, market: Market, other_days: IntArray, traded: BoolArray
) -> IntArray:
    """As `last_priced`, but -1 also if the asset has no price, or missed a session between.

    The sessions are the calendar's. Without one they are `dates`, and the `other_days` for the
    assets that `traded` marks. Any other day is taken for a closure.
    """
    if market.calendar and len(dates) > 1:
        every_day = range(int(dates[0]), int(dates[-1]))
        other_days = np.setdiff1d([day for day in every_day if market.session(day).spans], dates)
        traded = np.ones((len(other_days), 1), np.bool_)
    n_others = np.pad(traded, [(1, 0), (0, 0)]).cumsum(axis=0, dtype=np.int32)
    numbers = (~_closed_for_some(dates, priced)).cumsum(axis=0, dtype=np.int32)
    numbers += n_others[other_days.searchsorted(dates)]
    previous = last_priced(priced)
    follows = numbers - np.take_along_axis(numbers, previous, axis=0) == 1
    return np.where(priced & follows, previous, -1)


def _closed_for_some(dates: IntArray, priced: BoolArray) -> BoolArray:
    """Weekdays on which others trade and an asset never does, as for a stock among coins."""
    closed = np.zeros(priced.shape, np.bool_)
    weekdays = dates % 7
    for i in np.flatnonzero(priced.any(axis=0) & ~priced.all(axis=0)).tolist():
        first, last = np.flatnonzero(priced[:, i])[[0, -1]]
        life = slice(first, last + 1)
        offered = np.bincount(weekdays[life], minlength=7)
        taken = np.bincount(weekdays[life], priced[life, i], minlength=7)
        n_weeks = (dates[last] - dates[first]) / 7
        never = (taken == 0) & (offered >= max(_FEWEST_WEEKS, n_weeks / 2))
        if taken.sum() >= _REGULAR * offered[~never].sum():
            closed[:, i] = never[weekdays] & ~priced[:, i]
    return closed
