"""Cleaning: rows outside the hours, invalid prices, shared timestamps and outliers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycaw._utils.checks import check_memory
from pycaw._utils.native import core
from pycaw._utils.types import FloatArray, IntArray
from pycaw.market.sessions import Market
from pycaw.ticks.rows import Excluded, Ticks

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


OUTCOMES = ("merged", "outliers", "kept")
"""What becomes of an accepted row here."""


class Rows(NamedTuple):
    times: IntArray
    prices: FloatArray
    opens: FloatArray | None


@dataclass(frozen=True)
class Cleaning:
    window: int
    """The outlier filter's neighbours; 0 for no filter."""
    slack: float
    bar_length: int | None

    def apply(self, rows: Rows, opening: int) -> tuple[IntArray, FloatArray, tuple[int, int, int]]:
        """Times, prices, and the count of each outcome. `opening` is when the session begins."""
        times, prices, _, merged, outliers = core.clean_trades(
            rows.times, rows.prices, self.window, self.slack
        )
        outcomes = merged, outliers, len(times)
        if rows.opens is not None and self.bar_length and times[0] - self.bar_length >= opening:
            opens = rows.opens[: np.searchsorted(rows.times, times[0], "right")].tolist()
            if valid := sorted(price for price in opens if 0 < price < np.inf):
                median = valid[len(valid) // 2] / 2 + valid[(len(valid) - 1) // 2] / 2
                times = np.concatenate([times[:1] - self.bar_length, times])
                prices = np.concatenate([[median], prices])
        return times, prices, outcomes


def parts_by_asset(pieces: Iterable[tuple[Sequence[str], Piece]]) -> dict[str, list[Rows]]:
    """Views of each asset's rows, from pieces paired with their sources' symbols."""
    parts: dict[str, list[Rows]] = {}
    for symbols, piece in pieces:
        start = 0
        for asset, size in zip(piece.assets.tolist(), piece.sizes.tolist(), strict=True):
            rows = slice(start, start := start + size)
            opens = None if piece.opens is None else piece.opens[rows]
            part = Rows(piece.times[rows], piece.prices[rows], opens)
            parts.setdefault(symbols[asset], []).append(part)
    return parts


def in_time_order(parts: Sequence[Rows]) -> Rows:
    times, prices, opens = parts[0] if len(parts) == 1 else _joined(parts)
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        return Rows(times[order], prices[order], None if opens is None else opens[order])
    return Rows(times, prices, opens)


def _joined(parts: Sequence[Rows]) -> Rows:
    opens = None
    if any(part.opens is not None for part in parts):
        opens = np.concatenate(
            [np.full(len(p.times), np.nan) if p.opens is None else p.opens for p in parts]
        )
    times = np.concatenate([part.times for part in parts])
    return Rows(times, np.concatenate([part.prices for part in parts]), opens)
