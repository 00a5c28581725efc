"""What every kind of file or frame looks like once opened."""

from __future__ import annotations

import abc
import copy
import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pycaw._utils.errors import InputError
from pycaw._utils.extras import pl
from pycaw._utils.native import core
from pycaw._utils.types import BoolArray, IntArray
from pycaw.io.options import option
from pycaw.io.paths import Stream

HEAD_ROWS = 60
BATCH_CELLS = 1 << 21
_LEAST_PIECE = 10_000
UNREADABLE = "?"
"""Stands among a table's first rows for a cell that is binary or nested."""


@dataclass(frozen=True)
class Batch:
    """Some rows of the columns that were asked for, each named by its position."""

    frame: pl.DataFrame
    place: Callable[[int], str]
    """Gives a row's file and line, for a message."""
    broken: Sequence[str] = ()
    """For each line that could not be split into the table's columns, its place and fault."""

    starts: Sequence[int] = (0,)
    """The first row of each file, where several were read as one."""

    @functools.cached_property
    def sizes(self) -> IntArray:
        """The rows of each file."""
        sizes: IntArray = np.subtract([*self.starts[1:], self.frame.height], self.starts)
        return sizes

    def spread_rows(self, most: int) -> IntArray:
        """A sample of each file's rows, evenly spaced."""
        files = zip(self.starts, self.sizes.tolist(), strict=True)
        return np.concatenate([np.arange(at, at + size, size // most + 1) for at, size in files])

    def __getitem__(self, column: int) -> pl.Series:
        return self.frame.get_column(str(column))


class UnlikeFileError(InputError):
    """Files cannot be read as one, since some differ from the file that was recognised."""


class Table(abc.ABC):
    name: str
    columns: list[str]
    """The names as typed or, without a header, the positions from 1."""
    has_header: bool = True
    head: list[list[str]]
    """The first rows as trimmed text, whatever their types."""
    units: Sequence[Sequence[str]] = ()
    """Rows without values that were passed over between the header and the data."""
    separator: str | None = None
    guessed_encoding: bool = False
    batch_share: float = 1
    """The size of a batch, as a share of the usual one."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.notes: dict[str, None] = {}
        self.zones: dict[int, object] = {}
        """The zone, or None, of each column that is typed as dates or times."""

    @abc.abstractmethod
    def batches(
        self, columns: Sequence[int], numbers: Sequence[int] = (), integers: Sequence[int] = ()
    ) -> Iterator[Batch]:
        """All rows, in bounded batches. Text in `numbers` and `integers` may come parsed."""

    def read_alike(
        self,
        streams: Sequence[Stream],
        columns: Sequence[int],
        numbers: Sequence[int],
        integers: Sequence[int],
    ) -> Batch:
        """All rows of some small files that have this table's format and columns, in one batch."""
        raise UnlikeFileError

    def parts(self, n_bytes: int) -> Sequence[Table]:
        """This table cut into parts of about `n_bytes` each, or whole if it cannot be cut."""
        return [self]

    def in_small_batches(self) -> Table:
        """The same table in smaller batches, for a look at its first few thousand rows."""
        table = copy.copy(self)
        table.batch_share = 1 / 32
        return table

    def note(self, text: str) -> None:
        self.notes[text] = None

    def sample(self, column: int) -> list[str]:
        """The column's cells in the first rows, but for the empty ones."""
        return [row[column] for row in self.head if row[column]]

    def check_types(self, batch: Batch) -> None:
        """Refuses a column that holds neither numbers, times nor text."""
        for column in batch.frame:
            if column.dtype in (pl.Binary, pl.Object) or column.dtype.is_nested():
                try:
                    as_text(column)
                except pl.exceptions.PolarsError:
                    kind = "binary" if column.dtype == pl.Binary else f"of type {column.dtype}"
                    raise InputError(
                        f"the column {self.columns[int(column.name)]} of {self.name} is {kind}; "
                        "decode it to numbers or text first"
                    ) from None

    def first(self, column: int) -> str:
        """The first of the column's `sample`, or ""."""
        return next(iter(self.sample(column)), "")

    def lines(self, n_rows: int) -> list[str]:
        """The first rows, each with its cells joined by commas."""
        return [",".join(row) for row in self.head[:n_rows]]

    def fillers(self, batch: Batch) -> BoolArray:
        """The rows that hold no data: empty ones, and repeats of the header."""
        empty = np.ones(batch.frame.height, dtype=np.bool_)
        repeats = np.full(batch.frame.height, self.has_header)
        for column in batch.frame:
            if column.dtype == pl.String:
                text = column.fill_null("").str.strip_chars(" \t\xa0\ufeff")
                empty &= (text == "").to_numpy()
                repeats &= (text == self.columns[int(column.name)]).to_numpy()
            else:
                missing = column.is_null().to_numpy()
                empty &= missing
                repeats &= missing | self._equals_name(column)
        fillers: BoolArray = empty | repeats
        return fillers

    def _equals_name(self, column: pl.Series) -> BoolArray:
        name = self.columns[int(column.name)]
        if column.dtype.is_numeric() and name.isdecimal():
            equal: BoolArray = column.cast(pl.Float64).to_numpy() == float(name)
            return equal
        return np.zeros(len(column), dtype=np.bool_)


_FirstCells = Callable[[int, int], list[list[str]]]
"""Given a column and a number of rows, as many of each file's first cells."""


class FileHead(Table):
    """The first rows of one of the files in a batch, to be compared with the recognised one's."""

    def __init__(self, like: Table, batch: Batch, file: int, cells: _FirstCells) -> None:
        super().__init__(like.name)
        self.columns, self.has_header, self.zones = like.columns, like.has_header, like.zones
        self._batch, self._file, self._cells = batch, file, cells

    @classmethod
    def of_each(cls, like: Table, batch: Batch) -> list[FileHead]:
        @functools.cache
        def cells(column: int, most: int) -> list[list[str]]:
            """Fetches them for all files at once, since each call of Polars is slow."""
            sizes = np.minimum(batch.sizes, most)
            ends = sizes.cumsum()
            rows = np.arange(ends[-1]) + (batch.starts - (ends - sizes)).repeat(sizes)
            texts = text_cells(take_rows(batch[column], rows))
            return [texts[a:b] for a, b in itertools.pairwise([0, *ends.tolist()])]

        return [cls(like, batch, file, cells) for file in range(len(batch.starts))]

    @functools.cached_property
    def head(self) -> list[list[str]]:  # type: ignore[override]
        columns = map(self._column, range(len(self.columns)))
        return [list(row) for row in zip(*columns, strict=True) if any(row)]

    def sample(self, column: int) -> list[str]:
        return list(filter(None, self._column(column)))

    def first(self, column: int) -> str:
        return self._cells(column, 1)[self._file][0] or super().first(column)

    def lines(self, n_rows: int) -> list[str]:
        start, size = self._batch.starts[self._file], int(self._batch.sizes[self._file])
        rows = self._batch.frame.slice(start, min(n_rows, size, HEAD_ROWS)).rows()
        return [",".join(map(_cell_text, row)) for row in rows]

    def _column(self, column: int) -> list[str]:
        return self._cells(column, HEAD_ROWS)[self._file]

    def batches(
        self, columns: Sequence[int], numbers: Sequence[int] = (), integers: Sequence[int] = ()
    ) -> Iterator[Batch]:
        raise UnlikeFileError


def pieces_of(column: pl.Series) -> list[NDArray[Any]]:
    """A column of numbers as views of Polars' chunks, which avoids a copy to join them."""
    n_chunks = column.n_chunks()
    is_worth_it = 1 < n_chunks < len(column) // _LEAST_PIECE
    return [part.to_numpy() for part in (column.get_chunks() if is_worth_it else [column])]


def take_rows(column: pl.Series, rows: ArrayLike) -> pl.Series:
    """Like `Series.gather`, which would wait for Polars' threads while they parse other files."""
    return column[np.asarray(rows)]


def as_text(column: pl.Series) -> pl.Series:
    """Any column as a person would type it: 5.0 is "5", and a list is "12,37"."""
    if column.dtype == pl.String:
        return column
    if isinstance(column.dtype, pl.List | pl.Array):
        return column.cast(pl.List(pl.String)).list.join(",")
    if column.dtype == pl.Duration:
        column = column.dt.total_nanoseconds().cast(pl.Time, strict=False)
    if column.dtype in (pl.Date, pl.Datetime):
        column = _within_the_calendar(column)
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return column.cast(pl.String)


def _within_the_calendar(column: pl.Series) -> pl.Series:
    """Databases write "never" as the largest integer, and Polars panics on printing that."""
    unit = getattr(column.dtype, "time_unit", "days")
    if unit == "ns":
        return column
    most = 3_000_000 * {"days": 1, "ms": 86_400_000, "us": 86_400_000_000}[unit]
    counts: Any = column.cast(pl.Int64)
    if -most <= (counts.min() or 0) and (counts.max() or 0) <= most:
        return column
    return pl.select(pl.when(counts.is_between(-most, most)).then(column)).to_series()


_SAMPLE = 1000
# No Western language has three accented letters in a row, or signs such as ± inside a name.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[\x80-\x9f\xa1-\xbf\xd7\xf7][^\x00-\x7f]")


def encode(column: pl.Series) -> tuple[list[str], NDArray[np.uint32]]:
    """The distinct cells, and each row's index among them. An empty cell is ""."""
    is_numbered = column.dtype in (pl.Enum, pl.Categorical, pl.Int64, pl.Int32, pl.UInt32)
    if is_numbered and not column.has_nulls():
        column = column.rechunk()  # Once, instead of in each step below.
        physical = column if column.dtype.is_integer() else column.to_physical()
        numbers = physical.to_numpy().astype(np.int64, copy=False)
        if (distinct := core.number_distinct(numbers)) is not None:
            return list(map(str, take_rows(column, distinct[0]).to_list())), distinct[1]
    if _comes_in_runs(column):
        column = column.rechunk()
        starts = np.flatnonzero(np.append(True, (column[1:] != column[:-1]).to_numpy()))
        found = [cell or "" for cell in as_text(take_rows(column, starts)).to_list()]
        known = {cell: code for code, cell in enumerate(dict.fromkeys(found))}
        codes_of_runs = np.array([known[cell] for cell in found], np.uint32)
        return list(known), codes_of_runs.repeat(np.diff(starts, append=len(column)))
    text = as_text(column).fill_null("")
    # A sample usually holds them all, which saves hashing the column twice.
    cells = text.gather_every(len(text) // _SAMPLE + 1).unique(maintain_order=True)
    codes = text.cast(pl.Enum(cells), strict=False)
    if codes.has_nulls():
        cells = pl.concat([cells, text.filter(codes.is_null()).unique(maintain_order=True)])
        codes = text.cast(pl.Enum(cells))
    return cells.to_list(), codes.to_physical().to_numpy().astype(np.uint32)


def _comes_in_runs(column: pl.Series) -> bool:
    """Whether equal cells lie together, as dates do, and the symbols of files read as one."""
    dtype = column.dtype
    if len(column) < _SAMPLE or column.has_nulls() or dtype.is_nested() or dtype.is_float():
        return False
    values = column.cast(pl.Int64) if dtype.is_temporal() else column
    rows = range(0, len(column) - 8, len(column) // 16)
    return sum(len({values[row], values[row + 1], values[row + 7]}) > 1 for row in rows) < 4


def text_cells(column: pl.Series) -> list[str]:
    """A few cells of any type as trimmed text."""
    if column.dtype == pl.Float64:  # Python is quicker than Polars for so few cells.
        return list(map(_cell_text, column.to_list()))
    try:
        return [(cell or "").strip() for cell in as_text(column).to_list()]
    except pl.exceptions.PolarsError:
        return [UNREADABLE] * len(column)


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value).removesuffix(".0")
    return "" if value is None else str(value).strip()


def tidy_name(cell: str, table: Table) -> str:
    """A name as typed, without padding, and with its accents in one form."""
    name = cell.strip().strip("\0\ufeff\u200b").strip()
    if len(name) > 3 and name.startswith('="') and name.endswith('"'):
        name = name[2:-1]  # Exports write ="0005" so that a spreadsheet keeps the zeros.
    if name.isascii():
        return name
    if table.guessed_encoding and _GARBLED.search(name):
        raise InputError(
            f"{table.name} is not UTF-8, and as Windows-1252 it has the name {name!r}. Give its "
            f"code page with {option('encoding')}, such as cp1251, gbk or shift_jis."
        )
    return unicodedata.normalize("NFC", name)
