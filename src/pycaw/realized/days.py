"""The two tasks that workers run: reading one source, and estimating some days."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.market.sessions import Market
from pycaw.realized.cleaning import Cleaning, DayPrices, sort_rows
from pycaw.realized.counts import RowCounts, RunningCounts
from pycaw.realized.estimators import Measure, ThinDayError, Values
from pycaw.realized.rolls import Roll, spliced
from pycaw.realized.spill import Chunk, Spill
from pycaw.ticks.bars import BarOptions, RowKind, Spacing
from pycaw.ticks.rows import Source


@dataclass(frozen=True)
class DayResult:
    day: int
    assets: tuple[str, ...]
    """The assets that had prices."""
    outcomes: IntArray
    profiles: FloatArray
    """With each asset's first and last price, and when they came; see `DayPrices`."""
    values: Values
    """Empty if the day failed."""
    failure: str | None = None
    content: str | None = None
    """A digest of the clean prices, if one was asked for."""


@dataclass(frozen=True)
class Block:
    """Days that are estimated in one task, with their rows."""

    days: IntArray
    assets: Sequence[str]
    used: BoolArray
    """By day and asset."""
    chunks: Sequence[Chunk]
    contents: Mapping[int, str | None] | None = None
    """The digest of each stored day that may still hold. None asks for no digests."""

    @classmethod
    def of_one_day(cls, counts: RowCounts, chunks: Sequence[Chunk]) -> Block:
        day = chunks[0].days
        return cls(day, counts.assets, counts.priced[counts.days == day[0]], chunks)


@dataclass(frozen=True)
class DayEstimator:
    """Its repr names all that a day's result depends on, besides its rows."""

    cleaning: Cleaning
    measure: Measure

    def __call__(self, block: Block) -> list[DayResult | None]:
        """None stands for a day whose prices are those of the stored one."""
        results: list[DayResult | None] = []
        for prices in self.cleaning(block.chunks, block.days, block.assets, block.used):
            check_cancelled()
            content = None if block.contents is None else _digest(prices)
            is_stored = block.contents is not None and block.contents.get(prices.day) == content
            results.append(None if is_stored else self.estimate(prices, content))
        return results

    def estimate(self, prices: DayPrices, content: str | None) -> DayResult:
        values, failure = {}, None
        try:
            if len(prices.times) == len(prices.assets) and not np.ptp(prices.times):
                raise ThinDayError("all its prices have the same timestamp")
            values = self.measure(prices)
        except ThinDayError as error:
            failure = str(error)
        return DayResult(
            prices.day, prices.assets, prices.outcomes, prices.profiles, values, failure, content
        )


def _digest(day: DayPrices) -> str:
    digest = hashlib.sha256()
    for array in (day.offsets, day.times, day.prices, day.outcomes, day.profiles):
        digest.update(array.data)
    return digest.hexdigest()


@dataclass(frozen=True)
class SortedRows:
    """What reading one source gives."""

    counts: RowCounts
    days: IntArray
    """The days that have prices from it, wanted or not."""
    chunks: Sequence[Chunk] = ()
    streamed: DayResult | None = None
    """The result of a file that was one whole day, whose rows were therefore not kept."""


@dataclass(frozen=True)
class ReadTask:
    source: Source
    days: range
    """The days whose rows are wanted."""
    allowance: float
    """The bytes of its rows that may stay in memory."""


@dataclass(frozen=True)
class SourceReader:
    market: Market
    kind: RowKind
    renames: Mapping[str, str] | None
    rolls: Sequence[Roll]
    spacing_for: BarOptions | None
    """The options that say whose spacing is measured; None for nobody's."""
    folder: Callable[[], Path] = field(repr=False)
    is_cached: bool = field(repr=False)
    streams_to: DayEstimator | None = field(repr=False)

    def __call__(self, task: ReadTask) -> SortedRows:
        running, days = RunningCounts(), set[int]()
        with Spill(self.folder, with_checksums=self.is_cached) as spill:
            for ticks in task.source.read():
                check_cancelled()
                ticks = ticks.renamed(self.renames) if self.renames else ticks
                counts, chunks = sort_rows(spliced(ticks, self.rolls), self.market, self.kind)
                if self.spacing_for and self.spacing_for.leave_open(ticks.description):
                    counts = replace(counts, spacing=Spacing.of(ticks, self.market))
                running.add(counts)
                for chunk in chunks:
                    days.update(chunk.days.tolist())
                    if (chunk := chunk.within(task.days)).days.size:
                        is_view = task.source.paths and 2 * chunk.sizes.sum() < len(ticks.time)
                        spill.add(_copied(chunk) if is_view else chunk)
                ticks = chunks = chunk = None  # type: ignore[assignment]  # Before the next batch.
                is_one_day = self.streams_to is not None and len(days) <= 1
                spill.make_room(math.inf if is_one_day else task.allowance)
        rows = SortedRows(running.total(), np.array(sorted(days), np.int64), spill.chunks)
        if self.streams_to is None or len(days) != 1 or not rows.chunks:
            return rows
        (result,) = self.streams_to(Block.of_one_day(rows.counts, rows.chunks))
        return replace(rows, chunks=(), streamed=result)


def _copied(chunk: Chunk) -> Chunk:
    """A few rows that are a view of their batch would keep all of it in memory."""
    return replace(chunk, rows=[column.copy() for column in chunk.columns()])
