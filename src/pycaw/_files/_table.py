"""What every kind of file or frame looks like once opened."""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from pycaw._utils.types import BoolArray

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
