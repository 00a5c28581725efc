"""Rows sorted into days and assets: the first two cleaning steps, hours and invalid prices."""

from dataclasses import dataclass

from pycaw._utils.checks import check_memory
from pycaw._utils.native import core
from pycaw._utils.types import FloatArray, IntArray
from pycaw.trades._market import Market
from pycaw.trades._ticks import Excluded, Ticks

VERDICTS = (
    "accepted",
    *(mark.name.lower() for mark in Excluded if mark),
    "outside_hours",
    "invalid_price",
)
"""What becomes of a row here, in the order of the kernel's counts."""
ACCEPTED, OUTSIDE_HOURS, INVALID_PRICE = 0, len(VERDICTS) - 2, len(VERDICTS) - 1


@dataclass(frozen=True)
class Piece:
    """Some of one day's accepted rows, asset after asset, in any order of time."""

    assets: IntArray
    """Positions in the symbols of the source."""
    sizes: IntArray
    times: IntArray
    prices: FloatArray
    opens: FloatArray | None

    @property
    def nbytes(self) -> int:
        return self.times.nbytes * (2 if self.opens is None else 3)


@dataclass(frozen=True)
class Batch:
    counts: dict[int, IntArray]
    """Each day's rows by symbol and verdict."""
    clock: IntArray
    """Trades or bars in each local minute: a row for outside the hours, and one for inside."""
    pieces: dict[int, Piece]


def group_ticks(ticks: Ticks, assets: IntArray, market: Market, to_end: int | None) -> Batch:
    """`assets` numbers the symbols. `to_end` moves a bar's stamp to its end; None for no bars."""
    times = ticks.time + to_end if to_end else ticks.time
    table = market.timetable(times, of_bars=to_end is not None)
    if len(assets) > 1:
        check_memory("counting the rows", len(table.days) * len(assets) * len(VERDICTS) * 8)
    counts, clock, times, prices, opens = core.group_rows(
        times, ticks.price, None if to_end is None else ticks.open, ticks.asset, ticks.excluded,
        len(assets), table.starts, table.day_positions, table.midnights, table.trading,
        len(table.days),
    )  # fmt: skip
    by_day: dict[int, IntArray] = {}
    pieces, start = {}, 0
    totals = counts.sum(axis=1).tolist()
    for position, (day, total) in enumerate(zip(table.days.tolist(), totals, strict=True)):
        if any(total):
            by_day[day] = counts[position]
        if total[ACCEPTED]:
            rows = slice(start, start := start + total[ACCEPTED])
            sizes = counts[position, :, ACCEPTED]
            present = sizes.nonzero()
            own = times[rows], prices[rows], None if opens is None else opens[rows]
            pieces[day] = Piece(assets[present], sizes[present], *own)
    return Batch(by_day, clock, pieces)
