"""The two tasks that workers run: reading one source, and estimating some days."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.market.sessions import Market
from pycaw.realized.cleaning import Cleaning, DayPrices, sort_arrays, sort_rows
from pycaw.realized.counts import RowCounts, RunningCounts
from pycaw.realized.estimators import Measure, Values
from pycaw.realized.rolls import Roll, spliced
from pycaw.realized.spill import Chunk, Spill
from pycaw.ticks.arrays import LikeArrays
from pycaw.ticks.bars import BarOptions, RowKind, Spacing
from pycaw.ticks.rows import Source, Ticks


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


class ColumnFinder:
    """The positions of a day's assets among all. Most days have those of the day before."""

    def __init__(self, assets: Sequence[str]) -> None:
        self._positions = {asset: position for position, asset in enumerate(assets)}
        self._last: tuple[tuple[str, ...], IntArray] = (), np.empty(0, np.int64)

    def __call__(self, assets: tuple[str, ...]) -> IntArray:
        if assets != self._last[0]:
            self._last = assets, np.array([self._positions[asset] for asset in assets], np.int64)
        return self._last[1]


@dataclass(frozen=True)
class Block:
    """Days that are estimated in one task, with their rows."""

    days: IntArray
    assets: Sequence[str]
    used: BoolArray
    """By day and asset."""
    chunks: Sequence[Chunk]
    contents: Mapping[int, str | None] | None = None
    """Each stored day's digest, to tell if its prices changed. None if no digests are wanted."""

    @classmethod
    def of_all(cls, counts: RowCounts, chunks: Sequence[Chunk]) -> Block:
        wanted = np.isin(counts.days, np.concatenate([chunk.days for chunk in chunks]))
        wanted &= counts.trading_days
        return cls(counts.days[wanted], counts.assets, counts.priced[wanted], chunks)


@dataclass(frozen=True)
class DayEstimator:
    """Its repr names all that a day's result depends on, besides its rows."""

    cleaning: Cleaning
    measure: Measure

    def __call__(self, block: Block) -> list[DayResult | None]:
        """None stands for a day whose prices are those of the stored one."""
        days = list(self.cleaning(block.chunks, block.days, block.assets, block.used))
        stored = block.contents
        contents = {own.day: None if stored is None else _digest(own) for own in days}
        new = [own for own in days if stored is None or stored.get(own.day) != contents[own.day]]
        results: dict[int, DayResult | None] = dict.fromkeys(contents)
        for prices, values in zip(new, self.measure(new), strict=True):
            results[prices.day] = self.result(prices, values, contents[prices.day])
            check_cancelled()
        return list(results.values())

    def n_bytes(self, n_assets: int) -> int:
        """About the size of one day's result."""
        return self.measure.n_bytes(n_assets, self.cleaning.market)

    def result(self, prices: DayPrices, values: Values | str, content: str | None) -> DayResult:
        if len(prices.times) == len(prices.assets) and not np.ptp(prices.times):
            values = "all its prices have the same timestamp"
        values, failure = ({}, values) if isinstance(values, str) else (values, None)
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
    streamed: Sequence[DayResult] = ()
    """The results of files that were a whole day each, whose rows were therefore not kept."""


@dataclass(frozen=True)
class ReadTask:
    source: Source
    days: range
    """The days whose rows are wanted."""
    allowance: float | None
    """The bytes of its rows that may stay in memory. None leaves the rows in their batches."""


@dataclass(frozen=True)
class SourceReader:
    market: Market
    kind: RowKind
    renames: Mapping[str, str] | None
    rolls: Sequence[Roll]
    spacing_for: BarOptions | None
    """These options say which sources have their spacing measured. None measures none."""
    folder: Callable[[], Path] = field(repr=False)
    streams_to: DayEstimator | None = field(repr=False)

    def __call__(self, task: ReadTask) -> SortedRows:
        running, days = RunningCounts(), set[int]()
        most_days = len(task.source.paths) if self.streams_to else 0
        with Spill(self.folder) as spill:
            for counts, chunks in self._batches(task):
                running.add(counts)
                for chunk in chunks:
                    days.update(chunk.days.tolist())
                    if (chunk := chunk.within(task.days)).days.size:
                        spill.chunks.append(chunk)
                chunks = chunk = None  # type: ignore[assignment]  # Frees this batch.
                if task.allowance is not None and len(days) > most_days:
                    spill.hold(task.allowance)
        rows = SortedRows(running.total(), np.array(sorted(days), np.int64), spill.chunks)
        if self.streams_to is None or len(days) > most_days or not rows.chunks:
            return rows
        results = self.streams_to(Block.of_all(rows.counts, rows.chunks))
        return replace(rows, chunks=(), streamed=list(filter(None, results)))

    def _batches(self, task: ReadTask) -> Iterator[tuple[RowCounts, list[Chunk]]]:
        needs_ticks = self.kind.kind != "trades" or self.renames or self.rolls or self.spacing_for
        source, found = task.source, None
        if isinstance(source, LikeArrays) and task.allowance is None and not needs_ticks:
            found = sort_arrays(source, self.market)
        return iter([found]) if found else map(self._sorted, source.read())

    def _sorted(self, ticks: Ticks) -> tuple[RowCounts, list[Chunk]]:
        check_cancelled()
        ticks = ticks.renamed(self.renames) if self.renames else ticks
        counts, chunks = sort_rows(spliced(ticks, self.rolls), self.market, self.kind)
        if self.spacing_for and self.spacing_for.leave_open(ticks.description):
            counts = replace(counts, spacing=Spacing.of(ticks, self.market))
        return counts, chunks
