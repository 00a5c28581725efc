"""The way from sources to each day's result: workers, temporary files and the cache."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import os
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from pycaw._utils.checks import check_memory
from pycaw._utils.errors import InputError
from pycaw._utils.parallel import count_jobs, map_tasks, one_blas_thread
from pycaw._utils.progress import reporting
from pycaw._utils.types import BoolArray, IntArray
from pycaw.market.time import DAY
from pycaw.realized import spill
from pycaw.realized.cache import Cache, Key, digest, make_cache_folder
from pycaw.realized.counts import ACCEPTED, RowCounts, RunningCounts
from pycaw.realized.days import Block, DayEstimator, DayResult, ReadTask, SortedRows, SourceReader
from pycaw.realized.estimators import Measure
from pycaw.realized.hours import check_hours
from pycaw.realized.missing import Keep, Selection, select
from pycaw.realized.options import InputOptions
from pycaw.realized.plan import FEWEST_TASKS, Plan, plan_inputs
from pycaw.realized.spill import Chunk, Scratch
from pycaw.series import CovarianceSeries
from pycaw.ticks.sources import open_sources

_FEWEST_BLOCK_ROWS, _MOST_BLOCK_ROWS = 1 << 18, 1 << 21
_ROWS_A_CHUNK = 2000
_BLOCK_RESULT_BYTES = 16 << 20
_FEWEST_SAVED_PRICES = 100_000
"""Estimating a day from fewer prices than this takes no longer than saving it, as a rule."""

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


@dataclass
class _Read:
    """What is remembered of one of the plan's tasks."""

    key: Key | None
    fingerprint: int
    """A hash of its counts, to notice a file that changes before it is read again."""
    chunks: Sequence[Chunk]

    @property
    def days(self) -> set[int]:
        return {day for chunk in self.chunks for day in chunk.days.tolist()}


@dataclass
class Inputs:
    """All rows, counted. They wait in chunks, unless their day was streamed or is in the cache."""

    plan: Plan
    estimator: DayEstimator | None
    counts: RowCounts = field(init=False)
    tasks: dict[int, _Read] = field(default_factory=dict)
    tasks_of_day: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    streamed: dict[int, DayResult] = field(default_factory=dict)

    @property
    def last_day(self) -> int:
        return int(self.counts.days[self.counts.trading_days][-1])

    def chosen_days(self, keep: Keep = "few") -> tuple[RowCounts, Selection]:
        """The wanted days' counts, checked against the market's hours; and which are used."""
        options, market = self.plan.options, self.plan.market
        self.plan.warn_of_assumptions()
        counts = self.counts.chosen(options.days, options)
        if market.calendar:
            market.calendar.check_covers(int(counts.days[0]), int(counts.days[-1]))
        check_hours(counts, market, self.plan.kind.length or 0)
        return counts, select(counts, options, keep)


class Pipeline(contextlib.AbstractContextManager["Pipeline"]):
    """One run. With `on_disk`, finished days do not wait in memory."""

    def __init__(self, data: object, options: InputOptions, *, on_disk: bool = False) -> None:
        saved = (".npz", ".npy", ".zarr")
        is_saved = isinstance(data, str | os.PathLike) and os.fspath(data).endswith(saved)
        if is_saved or isinstance(data, CovarianceSeries):
            raise InputError(
                "this already holds covariance matrices; pycaw.load opens a saved series"
            )
        self.n_reused = 0
        """The days that came from the cache."""
        self._options, self._on_disk = options, on_disk
        self._n_threads = count_jobs(options.n_jobs)
        self._sources = open_sources(data, options.reading)
        self.paths = [path for source in self._sources for path in source.paths]

    def __enter__(self) -> Self:
        options = self._options
        folder = None if options.cache is None else make_cache_folder(options.cache)
        paths, self._scratch = self.paths, Scratch(folder)
        if folder or paths:
            self._scratch.clear_abandoned()
        folder = folder or (self._scratch() if self._on_disk else None)
        self._cache = Cache(folder, self._scratch, paths) if folder else None
        self._held = contextlib.ExitStack()
        self._report = self._held.enter_context(reporting(options.progress))
        self._held.enter_context(one_blas_thread())
        return self

    def __exit__(self, kind: type[BaseException] | None, *error: Any) -> None:
        self._scratch.close(keep=kind is KeyboardInterrupt and self._options.cache is not None)
        self._held.close()

    def plan(self) -> Plan:
        return plan_inputs(self._sources, self._options)

    def read(
        self, plan: Plan, measure_for: Callable[[Plan], Measure], since: int | None = None
    ) -> Inputs:
        """Reads every source: once, unless the rows show that the plan was wrong.

        The rows of the chosen days are kept, and those `since` an earlier day.
        """
        days = plan.options.days if since is None else range(since, plan.options.days.stop)
        while True:
            inputs = self.count(plan, _estimator(plan, measure_for(plan)), days)
            plan, is_stale = plan.revised(inputs.counts)
            estimator = _estimator(plan, measure_for(plan))
            if not is_stale:
                if estimator != inputs.estimator:
                    inputs.streamed.clear()
                inputs.plan, inputs.estimator = plan, estimator
                return inputs

    def count(
        self, plan: Plan, estimator: DayEstimator | None = None, days: range = range(0)
    ) -> Inputs:
        """One pass, which keeps the rows of those `days`."""
        inputs, running, n_files = Inputs(plan, estimator), RunningCounts(), 0
        wanted = dict.fromkeys(range(len(plan.tasks)), days)
        with contextlib.closing(self._sorted_rows(inputs, wanted, again=False)) as results:
            for position, rows in results:
                running.add(rows.counts)
                for day in rows.days.tolist():
                    inputs.tasks_of_day[day].append(position)
                n_files += len(plan.tasks[position].paths)
                if rows.streamed:
                    self._keep_streamed(inputs, rows.streamed, n_files)
        inputs.counts = running.total()
        return inputs

    def estimate(
        self, inputs: Inputs, counts: RowCounts, used: BoolArray
    ) -> Generator[DayResult, None, None]:
        """In order of date, each day of `counts` on which some asset is `used`."""
        days, used = counts.days[has_any := used.any(axis=1)], used[has_any]
        self._check_size(inputs, len(days), int(used.sum(axis=1).mean()))
        names, cache = np.array(counts.assets, object), self._cache
        keys: dict[int, Key] = {}
        unknown: dict[int, str | None] = {}
        for day, present in zip(days.tolist(), used, strict=True):
            assets, streamed = tuple(names[present]), inputs.streamed.get(day)
            if cache:
                keys[day] = _day_key(inputs, day, assets)
            if not (streamed and streamed.assets == assets and len(inputs.tasks_of_day[day]) == 1):
                inputs.streamed.pop(day, None)
                is_current, content = cache.day_state(day, keys[day]) if cache else (False, None)
                if not is_current:
                    unknown[day] = content
        self._read_again(inputs, unknown)
        wanted = np.array([day in unknown for day in days.tolist()], np.bool_)
        n_rows = counts.counts[has_any, :, ACCEPTED].sum(axis=1)[wanted]
        blocks = self._blocks(inputs, Block(days[wanted], counts.assets, used[wanted], ()), n_rows)
        if self._options.keeps_cache:
            blocks = (replace(b, contents={d: unknown[d] for d in b.days.tolist()}) for b in blocks)
        assert inputs.estimator is not None
        task: Callable[[Block], list[DayResult | None]] = inputs.estimator
        # A cluster's workers may not see the cache.
        if workers_save := bool(cache and self._options.client is None):
            task = functools.partial(self._estimated_and_saved, inputs.estimator, keys)
        with self._map(task, blocks, len(unknown)) as results:
            computed = itertools.chain.from_iterable(results)
            for done, day in enumerate(days.tolist(), 1):
                streamed = inputs.streamed.pop(day, None)
                result = next(computed) if day in unknown else None if self._on_disk else streamed
                # None is a stored day whose rows are unchanged. It is saved under its new key.
                is_saved = day not in unknown or (workers_save and result is not None)
                if result is None:
                    result = self._stored(day, keys[day], unknown.get(day))
                    self.n_reused += streamed is None
                if not is_saved:
                    self._save_day(keys, result)
                yield result
                self._report("Estimating", done, len(days))

    def _estimated_and_saved(
        self, estimator: DayEstimator, keys: Mapping[int, Key], block: Block
    ) -> list[DayResult | None]:
        results = estimator(block)
        for result in filter(None, results):
            self._save_day(keys, result)
        return results

    def _save_day(self, keys: Mapping[int, Key], result: DayResult) -> None:
        """A cache that only serves to resume this run leaves out days that are quick to redo."""
        step = getattr(self._options, "step", None)
        n_prices = result.outcomes.sum() + (len(result.assets) * DAY // step if step else 0)
        if self._cache and (self._options.keeps_cache or n_prices >= _FEWEST_SAVED_PRICES):
            self._cache.save_day(keys[result.day], result)

    def _sorted_rows(
        self, inputs: Inputs, wanted: Mapping[int, range], *, again: bool
    ) -> Generator[tuple[int, SortedRows], None, None]:
        """Reads the `wanted` days of each task. Unless `again`, the cache serves what it has."""
        plan, cache = inputs.plan, self._cache
        local = self._options.client is None or not all(task.paths for task in plan.tasks)
        reader = SourceReader(
            plan.market,
            plan.kind,
            plan.options.rename,
            plan.rolls_in_sessions,
            plan.options.bar_options if plan.measures_spacing and not again else None,
            self._scratch if local else functools.partial(Path, os.fspath(self._scratch())),
            streams_to=inputs.estimator if plan.streams and not again else None,
        )
        settings, keys, unread = repr((plan.options.reading, reader)), {}, []
        for position in wanted:
            key = keys[position] = (
                cache.source_key(plan.tasks[position], settings) if cache else None
            )
            if cache and key and not again and (rows := cache.load_rows(key)):
                inputs.tasks[position] = _Read(key, _fingerprint(rows), rows.chunks)
                yield position, rows
            else:
                unread.append(position)
        allowance = _allowance(plan)
        # The caller's rows are copied only for a cluster, so that a task can carry just its days.
        of_tables = None if self._options.client is None else math.inf
        tasks = (
            ReadTask(plan.tasks[k], wanted[k], allowance if plan.tasks[k].paths else of_tables)
            for k in unread
        )
        # Tables in memory are sorted too fast for threads to help.
        n_tasks = len(unread) if any(task.paths for task in plan.tasks) else 1
        with self._map(reader, tasks, n_tasks, local=local) as results:
            for done, position in enumerate(unread):
                self._report("Reading", done, len(unread))
                rows = next(results)
                if again and _fingerprint(rows) != inputs.tasks[position].fingerprint:
                    name = next(iter(rows.counts.descriptions))
                    raise InputError(f"{name} changed during the run; run again")
                key = inputs.tasks[position].key if again else keys[position]
                inputs.tasks[position] = _Read(key, _fingerprint(rows), rows.chunks)
                yield position, rows
                if cache and key and not again:
                    cache.save_rows(key, rows)
        if unread:
            self._report("Reading", len(unread), len(unread))

    def _keep_streamed(self, inputs: Inputs, results: Sequence[DayResult], n_files: int) -> None:
        """`n_files` have been read so far."""
        for result in (own for own in results if len(inputs.tasks_of_day[own.day]) == 1):
            if self._cache:
                self._cache.save_day(_day_key(inputs, result.day, result.assets), result)
            inputs.streamed[result.day] = replace(result, values={}) if self._on_disk else result
        # If each file so far was one day, the number of files foretells the result's size.
        n_days, options = len(inputs.streamed), self._options
        if 1 < n_days == n_files and not (options.first_day or options.last_day):
            n_days = len(inputs.plan.sources)
        self._check_size(inputs, n_days, len(results[-1].assets))

    def _read_again(self, inputs: Inputs, days: Iterable[int]) -> None:
        """Reads the sources whose rows for those days were not kept."""
        lacking: dict[int, list[int]] = defaultdict(list)
        for day in days:
            for position in inputs.tasks_of_day[day]:
                lacking[position].append(day)
        wanted = {
            position: range(own[0], own[-1] + 1)
            for position, own in sorted(lacking.items())
            if not inputs.tasks[position].days.issuperset(own)
        }
        if wanted:
            for _ in self._sorted_rows(inputs, wanted, again=True):
                pass

    def _blocks(self, inputs: Inputs, whole: Block, n_rows: IntArray) -> Iterator[Block]:
        """Cuts the days into blocks that are worth a task each, and fit the processor's cache."""
        chunks = [chunk for _, read in sorted(inputs.tasks.items()) for chunk in read.chunks]
        firsts, lasts = (np.array([chunk.days[end] for chunk in chunks]) for end in (0, -1))
        assert inputs.estimator is not None
        most_days = _BLOCK_RESULT_BYTES // inputs.estimator.n_bytes(len(whole.assets))
        most_days = min(most_days, len(whole.days) // FEWEST_TASKS)
        totals, first = n_rows.cumsum(), 0
        while first < len(whole.days):
            # Each chunk costs a few calls, however few of its rows are taken.
            n_chunks = np.count_nonzero(
                (firsts <= whole.days[first]) & (whole.days[first] <= lasts)
            )
            most_rows = min(max(_ROWS_A_CHUNK * n_chunks, _FEWEST_BLOCK_ROWS), _MOST_BLOCK_ROWS)
            fitting = int(totals.searchsorted(totals[first] - n_rows[first] + most_rows, "right"))
            stop = max(first + 1, min(fitting, first + most_days))
            days = whole.days[first:stop]
            span = range(days[0], days[-1] + 1)
            near = np.flatnonzero((firsts <= days[-1]) & (lasts >= days[0])).tolist()
            own = [part for k in near if (part := chunks[k].within(span)).days.size]
            yield Block(days, whole.assets, whole.used[first:stop], own)
            first = stop

    def _stored(self, day: int, key: Key, content: str | None) -> DayResult:
        result = self._cache.load_day(day, key) if self._cache else None
        if result is None or content not in (None, result.content):
            raise OSError("another program changed the cache during this run; run again")
        return result

    def _check_size(self, inputs: Inputs, n_days: int, n_assets: int) -> None:
        if inputs.estimator and not self._on_disk:
            what = f"{n_days:,} days of {n_assets:,} assets"
            check_memory(what, n_days * inputs.estimator.n_bytes(n_assets))

    def _map(
        self,
        function: Callable[[_Task], _Result],
        tasks: Iterable[_Task],
        n_tasks: int,
        *,
        local: bool = False,
    ) -> contextlib.AbstractContextManager[Iterator[_Result]]:
        n_jobs = max(1, min(self._n_threads, n_tasks))
        client = None if local or not n_tasks else self._options.client
        results: Any = map_tasks(function, tasks, n_jobs=n_jobs, client=client)
        return contextlib.closing(results)


def _estimator(plan: Plan, measure: Measure) -> DayEstimator:
    return DayEstimator(plan.options.cleaning(plan.market, plan.kind), measure)


def _allowance(plan: Plan) -> float:
    """The bytes of rows that each task may hold in memory; none if the files are too large."""
    n_bytes = sum(source.n_bytes for source in plan.sources)
    return 0 if n_bytes > 1.5 * spill.HELD_BYTES else spill.HELD_BYTES / len(plan.tasks)


def _fingerprint(rows: SortedRows) -> int:
    counts = rows.counts
    return hash(
        (counts.assets, counts.days.tobytes(), counts.counts.sum(axis=2, dtype=np.int64).tobytes())
    )


def _day_key(inputs: Inputs, day: int, assets: tuple[str, ...]) -> Key:
    keys = tuple(inputs.tasks[position].key for position in inputs.tasks_of_day[day])
    return _key_of(inputs.estimator, assets, keys)


@functools.lru_cache(maxsize=1)  # Most days have the files and assets of the day before.
def _key_of(
    estimator: DayEstimator | None, assets: tuple[str, ...], keys: tuple[Key | None, ...]
) -> Key:
    states = sorted(key.name + key.state for key in keys if key and key.state)
    state = digest("".join(states)) if len(states) == len(keys) else None
    return Key(digest(estimator, "\0".join(assets)), state)
