"""What every kind of file or frame looks like once opened."""

from __future__ import annotations

import abc
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pycaw._utils.errors import InputError
from pycaw._utils.types import BoolArray
from pycaw.io.options import option

HEAD_ROWS = 60
BATCH_CELLS = 1 << 21


@dataclass(frozen=True)
class Batch:
    """Some rows of the columns that were asked for, each named by its position."""

    frame: pl.DataFrame
    place: Callable[[int], str]
    """Words where a row is, for a message."""
    broken: Sequence[str] = ()
    """For each line that could not be split into the table's columns, its place and fault."""

    def __getitem__(self, column: int) -> pl.Series:
        return self.frame.get_column(str(column))


class Table(abc.ABC):
    name: str
    columns: list[str]
    """The names as typed or, without a header, the positions from 1."""
    has_header: bool = True
    head: list[list[str]]
    """The first rows as trimmed text, whatever their types."""
    separator: str | None = None
    guessed_encoding: bool = False

    def __init__(self, name: str) -> None:
        self.name = name
        self.notes: dict[str, None] = {}
        self.zones: dict[int, object] = {}
        """The zone of each typed column that has one."""

    @abc.abstractmethod
    def batches(self, columns: Sequence[int], numbers: Sequence[int] = ()) -> Iterator[Batch]:
        """All rows, in bounded batches. Text in `numbers` may come parsed, with a decimal point."""

    def note(self, text: str) -> None:
        self.notes[text] = None

    def sample(self, column: int) -> list[str]:
        """The column's cells in the first rows, but for the empty ones."""
        return [row[column] for row in self.head if row[column]]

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


def as_text(column: pl.Series) -> pl.Series:
    """Any column as a person would type it: 5.0 is "5", and a list is "12,37"."""
    if column.dtype == pl.String:
        return column
    if isinstance(column.dtype, pl.List | pl.Array):
        return column.cast(pl.List(pl.String)).list.join(",")
    if column.dtype == pl.Duration:
        column = column.dt.total_nanoseconds().cast(pl.Time, strict=False)
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return column.cast(pl.String)


_SAMPLE = 1000
# No Western language has three accented letters in a row, or signs such as ± inside a name.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[\x80-\x9f\xa1-\xbf\xd7\xf7][^\x00-\x7f]")


def encode(column: pl.Series) -> tuple[list[str], NDArray[np.uint32]]:
    """The distinct cells, and each row's index among them. An empty cell is ""."""
    text = as_text(column).fill_null("")
    # A sample usually holds them all, which saves hashing the column twice.
    cells = text.gather_every(len(text) // _SAMPLE + 1).unique(maintain_order=True)
    codes = text.cast(pl.Enum(cells), strict=False)
    if codes.has_nulls():
        cells = pl.concat([cells, text.filter(codes.is_null()).unique(maintain_order=True)])
        codes = text.cast(pl.Enum(cells))
    return cells.to_list(), codes.to_physical().to_numpy().astype(np.uint32)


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
