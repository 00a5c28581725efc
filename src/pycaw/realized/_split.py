"""The one pass over a source: counting its rows, and sorting them into days."""

import contextlib
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pycaw._utils.checks import MAX_ASSETS, check_memory
from pycaw._utils.errors import InputError
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import IntArray
from pycaw.market.sessions import Market
from pycaw.market.time import DAY, MINUTE
from pycaw.realized._day import DayResult, DayWork, rows_by_asset
from pycaw.realized._shelf import Shelf, ShelfWriter
from pycaw.realized.cleaning import ACCEPTED, VERDICTS, group_ticks
from pycaw.ticks.rows import Source, Ticks


def check_asset_count(n_assets: int) -> None:
    if n_assets > MAX_ASSETS:
        raise InputError(
            f"the input has {n_assets:,} symbols or more; the limit is {MAX_ASSETS:,}. Choose some "
            "with symbols= (--symbols), or check symbol_column= (--symbol-column)"
        )


def empty_clock() -> IntArray:
    return np.zeros((2, DAY // MINUTE), np.int64)


@dataclass(frozen=True)
class Ledger:
    """What a source holds, on all its days."""

    symbols: tuple[str, ...]
    days: IntArray
    counts: IntArray
    """Rows by day, symbol and verdict."""
    malformed: int
    notes: tuple[str, ...]
    """What the reader settled from the content."""

    def priced_days(self) -> list[int]:
        days: list[int] = self.days[self.counts[:, :, ACCEPTED].any(axis=1)].tolist()
        return days


@dataclass(frozen=True)
class Split:
    ledger: Ledger
    clock: IntArray
    shelf: Shelf = field(default_factory=Shelf)
    finished: DayResult | None = None
    """Of a file that seemed to hold one whole day, whose rows were therefore not kept."""


@dataclass(frozen=True)
class SplitTask:
    source: Source
    to_end: int | None
    wanted: Container[int]
    """The days whose rows are kept."""
    may_finish: bool = False


@dataclass(frozen=True)
class Splitter:
    market: Market
    work: DayWork | None
    folder: Callable[[], Path]
    allowance: int
    """The bytes of a file's rows that may stay in memory."""

    def __call__(self, task: SplitTask) -> Split:
        book, may_finish = _Book(), task.may_finish
        with contextlib.closing(ShelfWriter(self.folder)) as writer:
            for ticks in task.source.read():
                check_cancelled()
                self._sort(ticks, task, book, writer)
                del ticks  # Before the next batch is read.
                may_finish = may_finish and len(writer.held) <= 1
                if not may_finish:
                    self._make_room(task, writer)
            ledger = book.ledger(task.source.describe().notes)
            if self.work and may_finish and writer.held and len(ledger.symbols) > 1:
                day, pieces = writer.held.popitem()
                rows = rows_by_asset((ledger.symbols, piece) for piece in pieces)
                pieces.clear()
                check_memory(f"a day of {len(rows):,} assets", 8 * len(rows) ** 2)
                return Split(ledger, book.clock, finished=self.work(day, rows))
            self._make_room(task, writer)
            return Split(ledger, book.clock, writer.shelf())

    def _sort(self, ticks: Ticks, task: SplitTask, book: "_Book", writer: ShelfWriter) -> None:
        assets = book.number(ticks.symbols)
        book.malformed += ticks.malformed
        if not len(ticks.time):
            return
        batch = group_ticks(ticks, assets, self.market, task.to_end)
        book.add(assets, batch.counts)
        book.clock += batch.clock
        wanted = {day: piece for day, piece in batch.pieces.items() if day in task.wanted}
        # A few rows that are a view of their batch would keep all of it in memory.
        few = 2 * sum(len(piece.times) for piece in wanted.values()) < len(ticks.time)
        for day, piece in wanted.items():
            writer.add(day, piece, copy=few and task.source.path is not None)

    def _make_room(self, task: SplitTask, writer: ShelfWriter) -> None:
        if task.source.path is not None and writer.n_bytes > self.allowance:
            writer.spill()


class _Book:
    """A ledger in the making."""

    def __init__(self) -> None:
        self.malformed = 0
        self.clock = empty_clock()
        self._symbols: dict[str, int] = {}
        self._counts: dict[int, IntArray] = {}

    def number(self, symbols: tuple[str, ...]) -> IntArray:
        numbers = [self._symbols.setdefault(symbol, len(self._symbols)) for symbol in symbols]
        check_asset_count(len(self._symbols))
        return np.array(numbers, np.int64)

    def add(self, assets: IntArray, counts: dict[int, IntArray]) -> None:
        for day, own in counts.items():
            known = self._counts.get(day, own[:0])
            if len(known) < len(self._symbols):
                grown = self._counts[day] = np.zeros((len(self._symbols), len(VERDICTS)), np.int64)
                grown[: len(known)] = known
            np.add.at(self._counts[day], assets, own)

    def ledger(self, notes: tuple[str, ...]) -> Ledger:
        days = sorted(self._counts)
        counts = np.zeros((len(days), len(self._symbols), len(VERDICTS)), np.int64)
        for row, day in zip(counts, days, strict=True):
            own = self._counts.pop(day)
            row[: len(own)] = own
        return Ledger(tuple(self._symbols), np.array(days, np.int64), counts, self.malformed, notes)
