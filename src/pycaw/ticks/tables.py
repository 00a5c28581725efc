"""Sources that hold tables: files, and frames in memory."""

from __future__ import annotations

import abc
import contextlib
import dataclasses
import functools
import os
from collections.abc import Iterator, Mapping, Sequence

from pycaw._utils.errors import InputError, listing
from pycaw.io.dates import Fields, date_fields
from pycaw.io.files import open_tables
from pycaw.io.frames import memory_table
from pycaw.io.paths import Stream, streams
from pycaw.io.table import Table, UnlikeFileError
from pycaw.ticks.columns import Origin
from pycaw.ticks.labels import Label, label_files
from pycaw.ticks.names import is_known
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.reader import Reader
from pycaw.ticks.rows import EMPTY, STRAY, Description, StrayTableError, Ticks

_MOST_NEIGHBOURS = 32
_NO_ROWS = Description(layout=EMPTY, kind="prices", source_tz=None)


class Neighbours:
    """A few of the files given together, whose dates settle 01/02/2024 in a file of one day."""

    def __init__(self, paths: Sequence[str], labels: Sequence[Label], options: ReadOptions) -> None:
        # The first files are consecutive days; the rest are spread, in case names sort by day.
        spread = paths[:: len(paths) // _MOST_NEIGHBOURS + 1]
        self._paths = sorted({*paths[:_MOST_NEIGHBOURS], *spread}) if len(paths) > 1 else []
        self._options = options
        self._dates: dict[tuple[object, ...], set[Fields]] = {}
        self.differ_in_symbol = len({label.symbol for label in labels}) > 1

    def dates(self, table: Table, column: int) -> set[Fields]:
        """The first dates in that column of each file with the same header."""
        key = (column, *table.columns)
        if key not in self._dates:
            alike = (other for other in self._tables() if other.columns == table.columns)
            self._dates[key] = date_fields([c for other in alike for c in other.sample(column)])
        return self._dates[key]

    def _tables(self) -> Iterator[Table]:
        for path in self._paths:
            with contextlib.suppress(InputError):  # Reading that file will report the error.
                yield from (table for _, table in open_tables(path, path, self._options, is_known))


class _TableSource(abc.ABC):
    name: str

    @abc.abstractmethod
    def readers(self, strays: list[str]) -> Iterator[Reader]:
        """One for each table. The members of an archive that hold no prices go to `strays`."""

    @functools.cached_property
    def first_reader(self) -> Reader | None:
        """Recognised once, for the few sources that planning looks at."""
        return next(self.readers([]), None)

    def describe(self) -> Description:
        try:
            return _NO_ROWS if self.first_reader is None else self.first_reader.describe()
        except StrayTableError as error:
            return _stray(error)

    def glance(self) -> Ticks:
        with contextlib.suppress(InputError):  # The full read reports the error.
            if (reader := self.first_reader) is not None:
                for ticks in reader.settled().read(reader.table.in_small_batches(), is_first=False):
                    return ticks
        return Ticks.none(self.name, self.describe())

    def read(self) -> Iterator[Ticks]:
        first = told = None
        strays: list[str] = []
        try:
            for reader in self.readers(strays):
                found = reader.describe()
                first = first or found
                if _kind_of_rows(found) != _kind_of_rows(first):
                    raise InputError(
                        f"{self.name} mixes trades, quotes or bars of several kinds; save each "
                        "kind on its own"
                    )
                for ticks in reader.read():
                    told = ticks.description
                    yield ticks
                    del ticks  # Frees the batch before the next is read.
                if told != reader.describe():
                    yield Ticks.none(self.name, told := reader.describe())
        except StrayTableError as error:
            yield Ticks.none(self.name, told := _stray(error))
        if strays and told is not None:
            note = f"left out, for having neither times of day nor prices: {listing(strays)}"
            yield Ticks.none(self.name, dataclasses.replace(told, notes=(*told.notes, note)))
        if told is None:
            yield Ticks.none(self.name, _NO_ROWS)

    def __getstate__(self) -> dict[str, object]:
        unneeded = ("first_reader", "companions")  # Workers only read prices.
        return {name: value for name, value in vars(self).items() if name not in unneeded}


def _kind_of_rows(found: Description) -> tuple[object, ...]:
    return found.kind == "bars", found.bar_label, found.bar_length, found.holds_quotes


def _stray(error: StrayTableError) -> Description:
    return Description(layout=STRAY, kind="prices", source_tz=None, notes=(str(error),))


class FileSource(_TableSource):
    companions: frozenset[str] = frozenset()
    """The absolute paths of the factor and map files that were given with it."""

    def __init__(
        self,
        name: str,
        path: str,
        label: Label,
        neighbours: Neighbours,
        options: ReadOptions,
        companions: frozenset[str],
    ) -> None:
        self.name, self.paths, self.label, self.companions = name, (path,), label, companions
        self._path, self._neighbours, self._options = path, neighbours, options
        self.own_symbols: Mapping[str, str] = {}
        """Symbols by path, for those of its tables that must not share their label's."""
        self.context: tuple[object, ...] = (label, neighbours.differ_in_symbol)

    def with_symbols(self, symbols: Mapping[str, str]) -> FileSource:
        source = FileSource(
            self.name, self._path, self.label, self._neighbours, self._options, self.companions
        )
        symbols = {**self.own_symbols, **symbols}
        source.own_symbols, source.context = symbols, (*source.context, sorted(symbols.items()))
        return source

    def readers(self, strays: list[str]) -> Iterator[Reader]:
        stray, has_prices = None, False
        for member, table in open_tables(self._path, self.name, self._options, is_known):
            try:
                if table.columns:
                    yield Reader(table, self._origin(member), self._options)
                    has_prices = True
            except StrayTableError as error:
                stray = stray or error
                strays.append(table.name)
        if stray and not has_prices:
            strays.clear()
            # A file that was given as a symbol's must not be left out.
            raise InputError(*stray.args) if self.label.is_given else stray

    @functools.cached_property
    def n_bytes(self) -> int:
        return os.path.getsize(self._path)

    @property
    def is_archive(self) -> bool:
        return self._streams[0].member is not None

    def only_stream(self) -> tuple[Stream, Origin]:
        """The bytes of a file that holds one table, and what is known of that."""
        if not self._path.lower().endswith(".zip"):
            return Stream(self._path, self.name), self._origin(None)
        if len(self._streams) != 1:
            raise UnlikeFileError
        return self._streams[0], self._origin(self._streams[0].member)

    def _origin(self, member: str | None) -> Origin:
        label = self.label
        if member is not None:
            labels = self._member_labels
            inner = labels.get(member, label) if labels else Label(member, label.date)
            label = dataclasses.replace(label, date=inner.date) if label.is_given else inner
        path = self._path.replace(os.sep, "/") + (f"/{member}" if member else "")
        return Origin(
            name=self.name,
            path=path,
            symbol=self.own_symbols.get(path, label.symbol),
            is_named=label.is_given or path in self.own_symbols,
            date=label.date,
            nearby=self._neighbours.dates,
            has_peers=self._neighbours.differ_in_symbol,
        )

    @functools.cached_property
    def _streams(self) -> list[Stream]:
        return streams(self._path, self.name)

    @functools.cached_property
    def _member_labels(self) -> dict[str, Label]:
        """The label of each member of an archive. A workbook has none: its sheets are symbols."""
        members = [stream.member for stream in self._streams if stream.member]
        if len(members) == 1:
            inner = label_files([f"{self._path}/{members[0]}"])[0]
            return {members[0]: Label(self.label.symbol, inner.date or self.label.date)}
        inside = label_files([f"/{self.label.symbol}/{member}" for member in members])
        return {
            member: Label(label.symbol, label.date or self.label.date)
            for member, label in zip(members, inside, strict=True)
        }


class MemorySource(_TableSource):
    paths, context, n_bytes = (), None, 0

    def __init__(self, name: str, data: object, symbol: str | None, options: ReadOptions) -> None:
        self.name, self._data, self._options = name, data, options
        self._origin = Origin(name=name, symbol=symbol, is_named=symbol is not None)

    def readers(self, strays: list[str]) -> Iterator[Reader]:
        try:
            yield Reader(memory_table(self.name, self._data), self._origin, self._options)
        except StrayTableError as error:
            raise InputError(*error.args) from None
