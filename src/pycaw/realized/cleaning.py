"""Cleaning. Rows are judged and sorted as they are read; each asset-day is then cleaned whole."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pycaw._utils.checks import check_memory
from pycaw._utils.native import core
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.market.sessions import Market, Timetable
from pycaw.market.time import MINUTE, Spans
from pycaw.realized.counts import ACCEPTED, VERDICTS, RowCounts, check_asset_count
from pycaw.realized.spill import ArrayRows, Chunk, LooseRows
from pycaw.ticks.arrays import LikeArrays
from pycaw.ticks.bars import RowKind
from pycaw.ticks.rows import Ticks

OUTCOMES = ("merged", "outliers", "kept")
"""What becomes of an accepted row."""
PROFILE = (
    "first_price", "last_price", "first_time", "last_time", "longest_gap", "longest_standstill",
    "n_moves", "jump", "jump_time", "other_moves", "moves_after", "n_swings", "least_move",
    "n_spikes", "inner_first", "inner_last",
)  # fmt: skip
"""What the core tells of an asset-day's clean prices; see `PriceProfile` there."""


def sort_rows(ticks: Ticks, market: Market, kind: RowKind) -> tuple[RowCounts, list[Chunk]]:
    """Counts a batch's rows, and sorts those within the hours that have a price into days."""
    check_asset_count(len(ticks.symbols))
    counts = RowCounts(
        assets=ticks.symbols,
        counts=np.empty((0, len(ticks.symbols), len(VERDICTS)), np.int64),
        malformed=ticks.malformed,
        descriptions=dict.fromkeys(ticks.sources, ticks.description),
        named=frozenset(ticks.sources if ticks.symbols else ()),
        notes=frozenset(ticks.description.notes if ticks.description.has_prices else ()),
        extents=ticks.extents,
    )
    if not len(ticks.time):
        return counts, []
    to_end = kind.to_end(ticks.description)
    are_bars, times = to_end is not None, ticks.time + to_end if to_end else ticks.time
    table = market.timetable(times, of_bars=are_bars, span=ticks.span)
    if are_bars and ticks.open is not None:
        table = table.after_opening_bells()
    if kind.last_is_short and kind.length:
        times = table.cut_at_close(times, kind.length)
    ticks = replace(ticks, time=times, open=ticks.open if are_bars else None)
    verdicts, clock, chunk = _group(ticks, table)
    chunks = [chunk]
    # A price at the instant when one day closes and the next opens belongs to both.
    joins = table.joins if kind.kind != "trades" and ticks.open is None else times[:0]
    if joins.size and clock[1, table.clock(joins) // MINUTE].any():
        shared = ticks.take(np.flatnonzero(np.isin(times, joins)))
        other_side = market.timetable(times, of_bars=not are_bars)
        chunks.append(_group(shared, other_side)[2]._replace(is_shared=True))
    has_rows = verdicts.reshape(len(verdicts), -1).any(axis=1)
    counts = replace(counts, days=table.days[has_rows], counts=verdicts[has_rows], clock=clock)
    if not counts.trading_days.all() and (is_empty := np.isnan(ticks.price)).any():
        counts = replace(counts, padded=np.setdiff1d(counts.days, table.day(times[~is_empty])))
    return counts, [chunk for chunk in chunks if chunk.days.size]


def sort_arrays(source: LikeArrays, market: Market) -> tuple[RowCounts, list[Chunk]] | None:
    """`sort_rows` for trades that can stay in the caller's arrays. None if they cannot.

    Copying them into batches would add a fifth to the whole run.
    """
    if (given := source.as_given()) is None:
        return None
    (arrays, span), names = given, tuple(array.name for array in source.arrays)
    check_asset_count(len(names))
    # Each asset has counts for every day of the timetable, so each must have the rows for it.
    table = market.dense_timetable(span, sum(map(len, arrays.times)) // len(names), of_bars=False)
    if table is None or (found := core.group_arrays(arrays, table.arrays)) is None:
        return None
    verdicts, clock, starts = found[0].swapaxes(0, 1), found[1], found[2].T
    has_rows, priced = verdicts.any(axis=(1, 2)), verdicts[:, :, ACCEPTED].any(axis=1)
    if (has_rows & ~priced).any() and any(np.isnan(own).any() for own in arrays.prices):
        return None  # Only `sort_rows` tells the days that are padding.
    counts = RowCounts(
        assets=names, days=table.days[has_rows], counts=verdicts[has_rows], clock=clock,
        descriptions=dict.fromkeys(names, source.arrays[0].describe()), named=frozenset(names),
    )  # fmt: skip
    rows = ArrayRows(starts[priced], arrays)
    chunk = Chunk(names, table.days[priced], verdicts[priced, :, ACCEPTED], rows)
    return counts, [chunk] * bool(priced.any())


def _group(ticks: Ticks, table: Timetable) -> tuple[IntArray, IntArray, Chunk]:
    n_assets = len(ticks.symbols)
    if n_assets > 1:
        check_memory("counting the rows", 8 * len(table.days) * n_assets * len(VERDICTS))
    verdicts, clock, starts, times, prices, opens = core.group_rows(
        ticks.time, ticks.price, ticks.open, ticks.asset, ticks.excluded, n_assets, table.arrays
    )
    sizes = verdicts[:, :, ACCEPTED]
    priced = sizes.any(axis=1)
    rows = LooseRows(starts[priced], times, prices, opens)
    return verdicts, clock, Chunk(ticks.symbols, table.days[priced], sizes[priced], rows)


@dataclass(frozen=True)
class DayPrices:
    """One day's clean prices, asset after asset, each in order of time."""

    day: int
    assets: tuple[str, ...]
    offsets: IntArray
    """Where each asset's prices start, and where the last one's end."""
    times: IntArray
    prices: FloatArray
    session: Spans | None
    """None if no hours were given."""
    outcomes: IntArray
    """Rows by asset and `OUTCOMES`."""
    profiles: FloatArray
    """By asset and `PROFILE`."""

    @property
    def arrays(self) -> tuple[IntArray, IntArray, FloatArray]:
        """As the core takes them."""
        return self.offsets, self.times, self.prices

    @property
    def leaping(self) -> IntArray:
        """The assets whose first or last price may be a bad one."""
        return np.flatnonzero(self.profiles[:, -2:].any(axis=1))

    def without_leaps(self) -> DayPrices:
        """With each such price replaced by its neighbour, which leaves the grid as it is."""
        prices = self.prices.copy()
        for ends, inner in zip(
            (self.offsets[:-1], self.offsets[1:] - 1), self.profiles.T[-2:], strict=True
        ):
            prices[ends[inner > 0]] = inner[inner > 0]
        return replace(self, prices=prices)

    def by_asset(self) -> tuple[list[IntArray], list[FloatArray]]:
        return np.split(self.times, self.offsets[1:-1]), np.split(self.prices, self.offsets[1:-1])

    def log_prices(self, grid: IntArray) -> FloatArray:
        """At each grid point the previous tick's, less the first: a column an asset."""
        return core.sample_day(self.arrays, grid)


@dataclass(frozen=True)
class Cleaning:
    market: Market
    window: int
    """The outlier filter's neighbours; 0 for no filter."""
    slack: float
    bar_length: int
    """0 unless the rows are bars, whose first one also gives its open."""
    first_bar_is_short: bool
    checks_quality: bool
    drops_spikes: bool

    def __call__(
        self, chunks: Sequence[Chunk], days: IntArray, assets: Sequence[str], used: BoolArray
    ) -> Iterator[DayPrices]:
        """Cleans some days in one call. `used` says which of `assets` each day has and needs."""
        n_used = used.sum(axis=1)
        # A last row and column stand for the days and assets that are not wanted.
        numbers = np.full((len(days) + 1, len(assets) + 1), -1)
        numbers[:-1, :-1][used] = np.arange(n_used.sum())
        rows, columns = ({key: k for k, key in enumerate(keys)} for keys in (days.tolist(), assets))
        pieces, n_shared = [], np.zeros(n_used.sum() + 1, np.int64)
        for chunk in chunks:
            own = numbers[[rows.get(day, -1) for day in chunk.days.tolist()]]
            own = own[:, [columns.get(asset, -1) for asset in chunk.assets]].ravel()
            pieces.append((own, chunk.sizes, chunk.load()))
            if chunk.is_shared:
                np.add.at(n_shared, own, chunk.sizes.ravel())
        sessions = [self.market.session(day).spans for day in days.tolist()]
        openings = np.array([spans[0][0] for spans in sessions]).repeat(n_used)
        offsets, times, prices, outcomes, profiles = core.clean_asset_days(
            pieces, openings, self.window, self.slack, self.bar_length, self.first_bar_is_short,
            self.checks_quality, self.drops_spikes,
        )  # fmt: skip
        pieces.clear()
        # Copies of midnight's rows do not count.
        for outcome in (2, 0, 1) if n_shared.any() else ():
            counted = np.minimum(n_shared[:-1], outcomes[:, outcome])
            outcomes[:, outcome] -= counted
            n_shared[:-1] -= counted
        names, stop = np.array(assets, object), 0
        for day, spans, present in zip(days.tolist(), sessions, used, strict=True):
            cells = slice(stop, stop := stop + int(present.sum()))
            own = offsets[cells.start : stop + 1]
            yield DayPrices(
                day,
                tuple(names[present]),
                own - own[0],
                times[own[0] : own[-1]],
                prices[own[0] : own[-1]],
                spans if self.market.has_hours else None,
                outcomes[cells],
                profiles[cells],
            )
