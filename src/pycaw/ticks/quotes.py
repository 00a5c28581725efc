"""Quotes as prices: the mid, without crossed quotes and outlying spreads."""

import numpy as np

from pycaw._utils.extras import pl
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.market.time import DAY
from pycaw.ticks.symbols import Codes

_MOST_SPREADS = 50
"""In medians of the asset's day, as in Barndorff-Nielsen, Hansen, Lunde and Shephard (2009)."""
NOTE = (
    "prices are the mid of bid and ask; crossed quotes, and spreads over "
    f"{_MOST_SPREADS} times the day's median, count as suspicious"
)


def mid_prices(
    sides: FloatArray,
    time: IntArray,
    asset: Codes | None,
    usable: BoolArray,
    *,
    carries_over: bool,
) -> tuple[FloatArray, BoolArray]:
    """The mids, NaN where a side is missing, and which rows are crossed or too wide.

    `sides` has a row of bids and one of asks. For bars, each is followed by a row of opens, and
    so is the row of mids.
    """
    sides = np.where((sides > 0) & (sides < np.inf) & usable, sides, np.nan)
    days = time // DAY  # In UTC: any 24 hours serve to find the usual spread.
    groups = days if asset is None else days + (asset.astype(np.int64) << 20)
    if carries_over and len(sides) == 2 and np.isnan(sides).any():
        sides = _carried_over(sides, time, groups)
    bids, asks = np.split(sides, 2)
    mids, spreads = bids / 2 + asks / 2, asks - bids
    is_bad = spreads < 0
    positive = spreads[0][spreads[0] > 0]
    if positive.size and (spreads > _MOST_SPREADS * positive.min()).any():
        is_bad |= spreads > _MOST_SPREADS * _medians(spreads[0], groups)
    mids[1:][is_bad[1:]] = np.nan  # A bar with a bad open still has its close.
    return mids, is_bad[0]


def _carried_over(sides: FloatArray, time: IntArray, groups: IntArray) -> FloatArray:
    """Where a quote has one side, the other is the latest of that asset and day."""
    order = np.lexsort((time, groups))
    ordered, positions = sides[:, order], np.arange(len(order))
    latest = np.maximum.accumulate(np.where(np.isnan(ordered), 0, positions), axis=1)
    is_own = (groups[order][latest] == groups[order]) & ~np.isnan(ordered).all(axis=0)
    filled = np.empty_like(sides)
    filled[:, order] = np.where(is_own, np.take_along_axis(ordered, latest, axis=1), np.nan)
    return filled


def _medians(spreads: FloatArray, groups: IntArray) -> FloatArray:
    """For each row, the median of the positive spreads in its group."""
    frame = pl.DataFrame({"spread": spreads, "group": groups}, nan_to_null=True)
    positive = pl.when(pl.col("spread") > 0).then(pl.col("spread"))
    return frame.select(positive.median().over("group")).to_series().to_numpy()
