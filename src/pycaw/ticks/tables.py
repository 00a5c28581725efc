"""Sources that hold tables: files, and frames in memory."""

from __future__ import annotations

import abc
import contextlib
import dataclasses
from collections.abc import Iterator, Sequence

from pycaw._utils.errors import InputError
from pycaw._utils.extras import refuse_polars_after_fork
from pycaw.io.dates import Fields, date_fields
from pycaw.io.files import open_tables
from pycaw.io.frames import memory_table
from pycaw.io.paths import streams
from pycaw.io.table import Table
from pycaw.ticks.columns import Setting
from pycaw.ticks.labels import Label, label_files
from pycaw.ticks.layouts import is_known
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.reader import Reader
from pycaw.ticks.rows import Description, StrayTableError, Ticks

_MOST_NEIGHBOURS = 32
_NO_ROWS = Description(layout="empty", kind="prices", source_tz=None)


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
            with contextlib.suppress(InputError):  # It is reported when its own turn comes.
                yield from (table for _, table in open_tables(path, path, self._options, is_known))


class _TableSource(abc.ABC):
    name: str
    _description: Description | None = None

    @abc.abstractmethod
    def _readers(self) -> Iterator[Reader]: ...

    def describe(self) -> Description:
        if self._description is None:
            first = next(self._readers(), None)
            self._description = _NO_ROWS if first is None else first.describe()
        return self._description

    def read(self) -> Iterator[Ticks]:
        first = None
        for reader in self._readers():
            found = reader.describe()
            self._description = first = first or found
            if (found.kind == "bars", found.bar_label, found.bar_length) != (
                first.kind == "bars", first.bar_label, first.bar_length,
            ):  # fmt: skip
                raise InputError(f"{self.name} mixes trades and bars, or bars of several kinds")
            yield from reader.read()
            notes = tuple(dict.fromkeys(first.notes + reader.describe().notes))
            self._description = first = dataclasses.replace(first, notes=notes)


class FileSource(_TableSource):
    def __init__(
        self, name: str, path: str, label: Label, neighbours: Neighbours, options: ReadOptions
    ) -> None:
        self.name, self.path = name, path
        self._label, self._neighbours, self._options = label, neighbours, options
        self.context = (label, neighbours.differ_in_symbol)

    def _readers(self) -> Iterator[Reader]:
        labels = None
        for member, table in open_tables(self.path, self.name, self._options, is_known):
            label = self._label
            if member is not None:
                labels = self._member_labels() if labels is None else labels
                inner = labels.get(member, label) if labels else Label(member, label.date)
                label = dataclasses.replace(label, date=inner.date) if label.is_given else inner
            setting = Setting(
                path=f"{self.path}/{member}" if member else self.path,
                symbol=label.symbol,
                is_named=label.is_given,
                date=label.date,
                nearby=self._neighbours.dates,
                has_peers=self._neighbours.differ_in_symbol,
            )
            try:
                if table.columns:
                    yield Reader(table, setting, self._options)
            except StrayTableError as error:
                # The rest of an archive must not be left out with it, nor a symbol's only file.
                if member is None and not label.is_given:
                    raise
                raise InputError(*error.args) from None

    def _member_labels(self) -> dict[str, Label]:
        """Empty for a workbook, whose sheets' names are the symbols."""
        members = [stream.member for stream in streams(self.path, self.name) if stream.member]
        if len(members) == 1:
            inner = label_files([f"{self.path}/{members[0]}"])[0]
            return {members[0]: Label(self._label.symbol, inner.date or self._label.date)}
        inside = label_files([f"/{self._label.symbol}/{member}" for member in members])
        return {
            member: Label(label.symbol, label.date or self._label.date)
            for member, label in zip(members, inside, strict=True)
        }


class MemorySource(_TableSource):
    path = context = None

    def __init__(self, name: str, data: object, symbol: str | None, options: ReadOptions) -> None:
        self.name, self._data, self._symbol, self._options = name, data, symbol, options

    def _readers(self) -> Iterator[Reader]:
        refuse_polars_after_fork()
        setting = Setting(symbol=self._symbol, is_named=self._symbol is not None)
        yield Reader(memory_table(self.name, self._data), setting, self._options)
