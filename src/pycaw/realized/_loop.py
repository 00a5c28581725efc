"""The loop over days. Each is taken from the cache, from its own file, or from shelved rows."""

import contextlib
from collections import defaultdict
from collections.abc import Generator, Iterable
from dataclasses import dataclass

import numpy as np

from pycaw._utils.checks import check_memory
from pycaw._utils.errors import InputError, listing, warn
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.realized._census import Census, take_census
from pycaw.realized._day import DayResult, DayWork, digest_rows, rows_by_asset
from pycaw.realized._intake import Intake
from pycaw.realized._measures import Measure
from pycaw.realized._missing import Selection, select
from pycaw.realized._settings import DayRange
from pycaw.realized._shelf import Shelf
from pycaw.realized._split import Ledger, check_asset_count, empty_clock
from pycaw.realized._store import Key, digest
from pycaw.realized._whereabouts import check_hours
from pycaw.realized.cleaning import OUTCOMES
from pycaw.ticks.bars import RowKind


@dataclass(frozen=True)
class Days:
    census: Census
    selection: Selection
    values: FloatArray
    """For each selected day."""
    outcomes: IntArray
    """Rows by the census's day, its asset, and cleaning outcome."""
    n_reused: int

    @property
    def assets(self) -> tuple[str, ...]:
        return _names(self.census.assets, self.selection.assets)


@dataclass(frozen=True)
class _DayTask:
    day: int
    assets: tuple[str, ...]
    shelves: list[tuple[tuple[str, ...], Shelf]]
    stored_content: str | None


@dataclass(frozen=True)
class _Finisher:
    work: DayWork
    digests: bool

    def __call__(self, task: _DayTask) -> DayResult | None:
        """None if the rows are those of the stored day."""
        pieces = ((symbols, piece) for symbols, shelf in task.shelves for piece in shelf.pieces())
        rows = rows_by_asset(pieces, task.assets)
        content = digest_rows(rows) if self.digests else None
        if content and content == task.stored_content:
            return None
        return self.work(task.day, rows, content)


class Loop:
    def __init__(self, intake: Intake, rows: RowKind, measure: Measure) -> None:
        self._intake = intake
        self._rows = rows
        self._work = DayWork(intake.market, intake.settings.cleaning(rows), measure)
        self._ledgers: dict[int, Ledger] = {}
        self._shelves: dict[int, Shelf] = {}
        self._keys: dict[int, Key] = {}
        self._sources_of: dict[int, list[int]] = defaultdict(list)
        self._finished: dict[int, DayResult] = {}
        self._n_reused = 0

    def run(self) -> Days:
        census = self._read()
        market, measure = self._intake.market, self._work.measure
        if market.calendar:
            market.calendar.check_covers(int(census.days[0]), int(census.days[-1]))
        check_hours(census, market)
        selection = select(census, self._intake.settings)
        positions = np.flatnonzero(selection.days)
        n_assets = int(selection.assets.sum())
        self._check_size(len(positions), n_assets)
        values = np.zeros((len(positions), *measure.shape(n_assets)))
        outcomes = np.zeros((*census.counts.shape[:2], len(OUTCOMES)), np.int64)
        used = census.priced & selection.assets
        assets_of = {
            int(census.days[position]): _names(census.assets, used[position])
            for position in positions
        }
        with contextlib.closing(self._results(assets_of)) as results:
            for done, result in enumerate(results, 1):
                position = int(census.days.searchsorted(result.day))
                if result.failure:
                    selection.drop_thin_day(position, census, result.failure)
                else:
                    columns = np.flatnonzero(used[position, selection.assets])
                    place = ... if len(columns) == n_assets else measure.place(columns)
                    values[positions.searchsorted(position)][place] = result.values
                    outcomes[position, used[position]] = result.outcomes
                self._intake.report("Estimating", done, len(positions))
        values = _compacted(values, selection.days[positions])
        return Days(census, selection, values, outcomes, self._n_reused)

    def _read(self) -> Census:
        intake, clock = self._intake, empty_clock()
        symbols: set[str] = set()
        splits = intake.split_all(self._rows, intake.settings.days.numbers, self._work)
        with contextlib.closing(splits):
            for position, split in splits:
                ledger = self._ledgers[position] = split.ledger
                self._shelves[position] = split.shelf
                clock += split.clock
                symbols.update(ledger.symbols)
                check_asset_count(len(symbols))
                for day in ledger.priced_days():
                    self._sources_of[day].append(position)
                if intake.store:
                    self._keys[position] = intake.split_key(position, self._rows)
                if (result := split.finished) and self._sources_of[result.day] == [position]:
                    self._keep_finished(result)
        census = take_census(list(self._ledgers.values()), clock, intake.settings)
        reading = intake.settings.reading
        blank = [intake.sources[i].name for i, own in self._ledgers.items() if not own.symbols]
        if blank and not (reading.symbols or reading.exclude_symbols):
            warn(f"there are no rows in {listing(sorted(blank))}")
        return census

    def _keep_finished(self, result: DayResult) -> None:
        self._finished[result.day] = result
        self._save(result)
        n_days = len(self._finished)
        # While every file proves to be a day of its own, the size of the result is foreseeable.
        if 1 < n_days == len(self._ledgers) and self._intake.settings.days == DayRange():
            n_days = len(self._intake.sources)
        self._check_size(n_days, len(result.assets))

    def _check_size(self, n_days: int, n_assets: int) -> None:
        n_rows, n_columns = self._work.measure.shape(n_assets)
        check_memory(f"{n_days:,} days of {n_assets:,} assets", 8 * n_days * n_rows * n_columns)

    def _results(self, assets_of: dict[int, tuple[str, ...]]) -> Generator[DayResult, None, None]:
        store = self._intake.store
        stored_content: dict[int, str | None] = {}
        for day, assets in assets_of.items():
            result = self._finished.pop(day, None)
            if result and result.assets == assets and len(self._sources_of[day]) == 1:
                yield result
                continue
            result, current = (
                store.load_day(day, self._key(day, assets)) if store else (None, False)
            )
            if result and current:
                self._n_reused += 1
                yield result
            else:
                stored_content[day] = result.content if result else None
        self._shelve(stored_content)
        tasks = (
            _DayTask(day, assets_of[day], self._shelves_of(day), content)
            for day, content in stored_content.items()
        )
        finisher = _Finisher(self._work, digests=self._intake.knows_rows)
        with self._intake.map(finisher, tasks, len(stored_content)) as results:
            for day, computed in zip(stored_content, results, strict=True):
                result = computed or self._unchanged(day, assets_of[day], stored_content[day])
                self._save(result)
                yield result

    def _unchanged(self, day: int, assets: tuple[str, ...], content: str | None) -> DayResult:
        store = self._intake.store
        result = store.load_day(day, self._key(day, assets))[0] if store else None
        if result is None or result.content != content:
            raise OSError("another program changed the cache during this run; run again")
        self._n_reused += 1
        return result

    def _shelve(self, days: Iterable[int]) -> None:
        """Reads again the sources whose rows are needed and were not kept."""
        lacking: dict[int, set[int]] = defaultdict(set)
        for day in days:
            for position in self._sources_of[day]:
                lacking[position].add(day)
        wanted = {
            position: own
            for position, own in sorted(lacking.items())
            if not all(map(self._shelves[position].has, own))
        }
        splits = self._intake.split(wanted, self._rows)
        with contextlib.closing(splits):
            for position, split in splits:
                if not _agree(split.ledger, self._ledgers[position]):
                    name = self._intake.sources[position].name
                    raise InputError(f"{name} changed during the run; run again")
                self._ledgers[position], self._shelves[position] = split.ledger, split.shelf

    def _shelves_of(self, day: int) -> list[tuple[tuple[str, ...], Shelf]]:
        return [
            (self._ledgers[position].symbols, self._shelves[position].of_day(day))
            for position in sorted(self._sources_of[day])
        ]

    def _key(self, day: int, assets: tuple[str, ...]) -> Key:
        keys = [self._keys[position] for position in self._sources_of[day]]
        known = all(key.state for key in keys)
        state = digest(sorted((key.name, key.state) for key in keys)) if known else None
        return Key(digest(self._work, assets), state)

    def _save(self, result: DayResult) -> None:
        if self._intake.store:
            self._intake.store.save_day(self._key(result.day, result.assets), result)


def _names(assets: tuple[str, ...], chosen: BoolArray) -> tuple[str, ...]:
    return assets if chosen.all() else tuple(assets[i] for i in np.flatnonzero(chosen))


def _agree(this: Ledger, that: Ledger) -> bool:
    """The order in which a reader meets the symbols need not repeat."""
    if sorted(this.symbols) != sorted(that.symbols) or not np.array_equal(this.days, that.days):
        return False
    these, those = (each.counts[:, np.argsort(each.symbols)] for each in (this, that))
    return np.array_equal(these, those)


def _compacted(values: FloatArray, keep: BoolArray) -> FloatArray:
    """`values[keep]` without a second copy in memory."""
    for target, source in enumerate(np.flatnonzero(keep)):
        if target != source:
            values[target] = values[source]
    return values[: keep.sum()]
