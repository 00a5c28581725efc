"""The input of a run: its sources, what kind of rows they hold, and the passes over them."""

import contextlib
import functools
import os
from collections.abc import Callable, Container, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

from pycaw._utils.errors import InputError, listing, warn
from pycaw._utils.parallel import count_jobs, map_tasks
from pycaw._utils.progress import Report, reporting
from pycaw._utils.types import StrPath
from pycaw.realized._day import DayWork
from pycaw.realized._scratch import Scratch
from pycaw.realized._settings import Settings, parse_settings
from pycaw.realized._split import Split, SplitTask, Splitter
from pycaw.realized._store import Key, PassingCache, Store, digest, file_state, make_cache_folder
from pycaw.series import CovarianceSeries
from pycaw.ticks.bars import RowKind, Spacing, measure_spacing, settle_kind
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.rows import Source, StrayTableError
from pycaw.ticks.sources import open_sources, without_strays

HELD_BYTES = 64 << 20
"""Files' rows stay in memory up to about this size in all; the rest wait on disk."""

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


@dataclass(frozen=True, kw_only=True)
class Resources:
    """Options that never change a result."""

    cache: StrPath | None = None
    n_jobs: int | None = None
    client: Any = None
    progress: bool | Report | None = False


@contextlib.contextmanager
def open_intake(data: object, options: Mapping[str, Any]) -> Iterator["Intake"]:
    is_saved = isinstance(data, str | os.PathLike) and os.fspath(data).endswith((".npz", ".npy"))
    if is_saved or isinstance(data, CovarianceSeries):
        raise InputError("this already holds covariance matrices; pycaw.load opens a saved series")
    rest = dict(options)
    resources = Resources(**{f.name: rest.pop(f.name) for f in fields(Resources) if f.name in rest})
    settings = parse_settings(rest)
    if resources.client is not None and not hasattr(resources.client, "submit"):
        raise InputError(f"client must be a dask.distributed.Client, not {resources.client!r}")
    with reporting(resources.progress) as report:
        intake = Intake(data, settings, resources, report)
        interrupted = False
        try:
            yield intake
        except KeyboardInterrupt:
            interrupted = True
            raise
        finally:
            intake.scratch.close(keep=interrupted and intake.store is not None)


def _with_rows(sources: Sequence[Source], options: ReadOptions, report: Report) -> list[Source]:
    filled: list[Source] = []
    empty: list[str] = []
    strays: dict[str, str] = {}
    for done, source in enumerate(sources, 1):
        try:
            if source.describe().layout == "empty":
                empty.append(source.name)
            else:
                filled.append(source)
        except StrayTableError as error:
            if source.path is None:
                raise InputError(*error.args) from None
            strays[source.name] = str(error)
        report("Opening", done, len(sources))
    if not filled:
        raise InputError(next(iter(strays.values()), f"there are no rows in {listing(empty)}"))
    if empty:
        warn(f"left out, for having no rows: {listing(empty)}")
    if strays:
        warn(f"left out, for having neither times of day nor prices: {listing(strays)}")
        return without_strays(filled, options)
    return filled


class Intake:
    def __init__(
        self, data: object, settings: Settings, resources: Resources, report: Report
    ) -> None:
        self.settings = settings
        self.report = report
        self._n_threads = count_jobs(resources.n_jobs)
        self._client = resources.client
        self.sources = _with_rows(open_sources(data, settings.reading), settings.reading, report)
        self.descriptions = [source.describe() for source in self.sources]
        self.market = settings.market(self.descriptions)
        self._n_files = sum(source.path is not None for source in self.sources)
        cache = None if resources.cache is None else make_cache_folder(resources.cache)
        self.scratch = Scratch(cache)
        self.store = Store(cache, self.scratch) if cache else None
        self.knows_rows = cache is not None and not isinstance(resources.cache, PassingCache)
        """Whether stored days are known by their rows too, and so outlive a change of file."""
        self._states = [
            digest(file_state(source.path)) if cache and source.path else None
            for source in self.sources
        ]
        if cache or self._n_files:
            self.scratch.clear_abandoned()

    def settle_kind(self) -> RowKind:
        return settle_kind(self.descriptions, self.settings.bars, self.market, self._survey)

    def key(self, position: int, *purpose: object) -> Key:
        source = self.sources[position]
        reading = self.settings.reading, self.descriptions[position], self.market
        name = digest(source.path, source.context, reading, purpose)
        return Key(name, self._states[position])

    def split_key(self, position: int, rows: RowKind) -> Key:
        return self.key(position, "split", rows.to_end(self.descriptions[position]))

    def map(
        self,
        function: Callable[[_Task], _Result],
        tasks: Iterable[_Task],
        n_tasks: int,
        *,
        local: bool = False,
    ) -> contextlib.AbstractContextManager[Iterator[_Result]]:
        n_jobs = max(1, min(self._n_threads, n_tasks))
        client = None if local or not n_tasks else self._client
        results: Any = map_tasks(function, tasks, n_jobs=n_jobs, client=client)
        return contextlib.closing(results)

    def split_all(
        self, rows: RowKind, wanted: Container[int], work: DayWork | None = None
    ) -> Generator[tuple[int, Split], None, None]:
        """Each source's position and split. Those that the cache knows are not read."""
        unknown = []
        for position in range(len(self.sources)):
            if self.store and (known := self.store.load_split(self.split_key(position, rows))):
                yield position, known
            else:
                unknown.append(position)
        yield from self.split(dict.fromkeys(unknown, wanted), rows, work)

    def split(
        self, wanted: Mapping[int, Container[int]], rows: RowKind, work: DayWork | None = None
    ) -> Generator[tuple[int, Split], None, None]:
        """Reads some sources. With `work`, a file of one day is finished on the spot.

        That spares the disk, but is a bet: it is lost if another file has rows of the same day.
        """
        finished: set[int] = set()
        betting = work is not None

        def tasks() -> Iterator[SplitTask]:
            for position, days in wanted.items():
                source, to_end = self.sources[position], rows.to_end(self.descriptions[position])
                yield SplitTask(source, to_end, days, betting and source.path is not None)

        local = self._client is None or self._n_files < len(self.sources)
        folder = self.scratch if local else functools.partial(Path, os.fspath(self.scratch()))
        splitter = Splitter(self.market, work, folder, HELD_BYTES // max(1, self._n_files))
        n_tasks = len(wanted) if self._n_files else 1  # Tables in memory are split too fast.
        with self.map(splitter, tasks(), n_tasks, local=local) as splits:
            for done, position in enumerate(wanted):
                self.report("Reading", done, len(wanted))
                split = next(splits)
                if split.finished:
                    betting = betting and split.finished.day not in finished
                    finished.add(split.finished.day)
                yield position, split
                if self.store and self._states[position]:
                    self.store.save_split(self.split_key(position, rows), split)
        if wanted:
            self.report("Reading", len(wanted), len(wanted))

    def _survey(self, positions: Sequence[int], whole_minutes: bool) -> Spacing | None:
        total = Spacing()
        # Trades give themselves away at once, so the first source is tried alone.
        for group in (positions[:1], positions[1:]) if whole_minutes else (positions,):
            with contextlib.closing(self._spacings(group, whole_minutes)) as spacings:
                for spacing in spacings:
                    if spacing is None:
                        return None
                    total.add(spacing)
        return total

    def _spacings(
        self, positions: Sequence[int], whole_minutes: bool
    ) -> Generator[Spacing | None, None, None]:
        def key(position: int) -> Key:
            return self.key(position, "spacing", whole_minutes)

        unknown = []
        for position in positions:
            if self.store and (known := self.store.load_spacing(key(position))):
                yield known[0]
            else:
                unknown.append(position)
        measure = functools.partial(
            measure_spacing, market=self.market, whole_minutes=whole_minutes
        )
        sources = [self.sources[position] for position in unknown]
        local = self._n_files < len(self.sources)
        with self.map(measure, sources, len(sources), local=local) as spacings:
            for done, (position, spacing) in enumerate(zip(unknown, spacings, strict=True), 1):
                if self.store and self._states[position]:
                    self.store.save_spacing(key(position), spacing)
                yield spacing
                self.report("Measuring the bars", done, len(unknown))
