"""Files as tasks of a useful size: small ones are read together, and a large one in parts."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pycaw._utils.errors import InputError
from pycaw._utils.parallel import check_cancelled
from pycaw.io.frames import TypedFile
from pycaw.io.paths import stem
from pycaw.io.table import Table
from pycaw.ticks.reader import Reader
from pycaw.ticks.rows import Source, Ticks
from pycaw.ticks.tables import FileSource

GROUP_BYTES = 8 << 20
"""A quote is compared with the others in its batch, so another size can change its verdict."""
PART_BYTES = 16 << 20
_MOST_FILES = 512
_PACKED, _PACKING = re.compile(r"gz|bz2|xz|zip|parq|pq"), 4
"""Compressed formats, and about how many times their size they hold."""


def bundle(
    files: Sequence[FileSource], examples: Sequence[FileSource], *, most_days: int | None
) -> list[Source]:
    """`examples` have been recognised. With `most_days`, each file is a day, and is never cut."""

    def likeness(file: FileSource) -> tuple[str, object]:
        # A new day's files form groups of their own, so that a cache still knows the earlier ones.
        return _extension(file), None if most_days else file.label.date

    tasks: list[Source] = []
    most_files = min(most_days or _MOST_FILES, _MOST_FILES)
    files = sorted(files, key=lambda file: (_extension(file), str(file.label.date)))
    for (extension, _), own in itertools.groupby(files, likeness):
        readers = [r for each in examples if _extension(each) == extension for r in _reader(each)]
        # Recognising a Parquet or Feather file decodes much of it, so larger ones are grouped too.
        is_typed = all(isinstance(reader.table, TypedFile) for reader in readers)
        has_quotes = any(reader.describe().holds_quotes for reader in readers)
        largest = max(GROUP_BYTES, 2 * PART_BYTES * (is_typed and not has_quotes))
        group: list[FileSource] = []
        n_bytes = 0
        for file in own:
            size = file.n_bytes * (_PACKING if _PACKED.search(extension) else 1)
            if size > largest or not readers:
                tasks += [file] if most_days or size < 2 * PART_BYTES else _parts(file)
                continue
            if not group or n_bytes + size > GROUP_BYTES or len(group) == most_files:
                tasks.append(LikeFiles(group := [], readers))
                n_bytes = 0
            group.append(file)
            n_bytes += size
    return tasks


@dataclass(frozen=True)
class LikeFiles:
    """Small files that are presumed to be like one that was recognised, and checked as read."""

    files: Sequence[FileSource]
    readers: Sequence[Reader]

    @property
    def paths(self) -> list[str]:
        return [file.paths[0] for file in self.files]

    @property
    def context(self) -> object:
        return [file.context for file in self.files]

    def read(self) -> Iterator[Ticks]:
        for reader in self.readers:
            check_cancelled()
            try:
                streams, origins = zip(*(file.only_stream() for file in self.files), strict=True)
                return iter([reader.read_alike(streams, origins)])
            except InputError:
                continue
        # Some file differs, or has a fault whose line only its own reader can name.
        return itertools.chain.from_iterable(file.read() for file in self.files)


@dataclass(frozen=True)
class FilePart:
    file: FileSource
    reader: Reader
    table: Table
    number: int

    @property
    def paths(self) -> Sequence[str]:
        return self.file.paths

    @property
    def context(self) -> object:
        return self.file.context, PART_BYTES, self.number

    def read(self) -> Iterator[Ticks]:
        try:
            yield from self.reader.read(self.table, is_first=self.number == 0)
        except InputError:
            for _ in self.file.read():  # Only a reader that starts at the top knows the line.
                pass
            raise
        yield Ticks.none(self.file.name, self.reader.describe())


def _extension(file: FileSource) -> str:
    return file.name[len(stem(file.name)) :].lower()


def _reader(file: FileSource) -> list[Reader]:
    """The file's reader, if it has rows with which other files can be compared."""
    reader = file.first_reader
    return [reader] if reader is not None and reader.table.head else []


def _parts(file: FileSource) -> Sequence[Source]:
    if file.is_archive or not file.describe().has_prices or (reader := file.first_reader) is None:
        return [file]
    if len(tables := reader.table.parts(PART_BYTES)) == 1:
        return [file]
    return [FilePart(file, reader.settled(), table, k) for k, table in enumerate(tables)]
