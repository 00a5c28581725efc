"""Tables whose columns have types: Parquet, Feather, and frames in memory."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from pycaw._utils.errors import InputError
from pycaw._utils.parallel import check_cancelled
from pycaw.io.table import BATCH_CELLS, HEAD_ROWS, Batch, Table, as_text

_LEAST_ROWS = 100

Parts = Callable[[Sequence[int], int], Iterator[pl.DataFrame]]
"""Given some columns and a number of rows, all rows of those columns in parts of that size."""


class FrameTable(Table):
    def __init__(self, name: str, columns: Sequence[str], parts: Parts, first_row: int = 1) -> None:
        super().__init__(name)
        self.columns = [column.strip() for column in columns]
        self._parts, self._first_row = parts, first_row
        with reporting(name):
            first = next(parts(range(len(columns)), HEAD_ROWS), pl.DataFrame()).head(HEAD_ROWS)
            self.head = [list(row) for row in zip(*map(_cells, first), strict=True) if any(row)]
        self.zones = {i: getattr(dtype, "time_zone", None) for i, dtype in enumerate(first.dtypes)}

    def batches(self, columns: Sequence[int], numbers: Sequence[int] = ()) -> Iterator[Batch]:
        wanted = sorted({*columns, *numbers})
        first = self._first_row
        with reporting(self.name):
            for frame in self._parts(wanted, max(_LEAST_ROWS, BATCH_CELLS // max(len(wanted), 4))):
                check_cancelled()
                frame.columns = [str(column) for column in wanted]
                yield Batch(frame, self._placer(first))
                first += frame.height

    def _placer(self, first: int) -> Callable[[int], str]:
        return lambda row: f"{self.name}, row {first + row}"


@contextlib.contextmanager
def reporting(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{name} is damaged, or cannot be read: {reason}") from None
    except UnicodeEncodeError as error:
        raise InputError(f"{name} has {error.object!r}, which is not valid Unicode text") from None


def _cells(column: pl.Series) -> list[str]:
    if column.dtype == pl.Float64:  # There may be thousands, and each Polars call has its cost.
        numbers = ("" if x is None or math.isnan(x) else repr(x) for x in column.to_list())
        return [number.removesuffix(".0") for number in numbers]
    try:
        return [(cell or "").strip() for cell in as_text(column).to_list()]
    except pl.exceptions.PolarsError:  # Nested or binary, so none that a reader would want.
        return ["?"] * len(column)


def sliced_table(name: str, frame: pl.LazyFrame, first_row: int = 1) -> FrameTable:
    """For a frame that can start at any row without reading those before it."""
    with reporting(name):
        names = frame.collect_schema().names()

    def parts(columns: Sequence[int], size: int) -> Iterator[pl.DataFrame]:
        chosen, start = frame.select(pl.nth(list(columns))), 0
        while (part := chosen.slice(start, size).collect()).height:
            yield part
            if part.height < size:
                return
            start += size

    return FrameTable(name, names, parts, first_row)


def memory_table(name: str, data: Any) -> FrameTable:
    """Rows count from 0, as in the frame itself."""
    if isinstance(data, pl.DataFrame):
        return sliced_table(name, data.lazy(), 0)
    if isinstance(data, pl.LazyFrame):
        return _lazy_table(name, data)
    if hasattr(data, "iloc"):
        return _pandas_table(name, data)
    with reporting(name):
        return sliced_table(name, pl.DataFrame(data).lazy(), 0)


def _lazy_table(name: str, frame: pl.LazyFrame) -> FrameTable:
    def parts(columns: Sequence[int], size: int) -> Iterator[pl.DataFrame]:
        chosen = frame.select(pl.nth(list(columns)))
        if size == HEAD_ROWS:
            return iter([chosen.head(size).collect()])
        return iter(chosen.collect_batches(chunk_size=size))

    with reporting(name):
        return FrameTable(name, frame.collect_schema().names(), parts, 0)


def _pandas_table(name: str, data: Any) -> FrameTable:
    frame = data.to_frame("price" if data.name is None else data.name) if data.ndim == 1 else data
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if type(index).__name__ == "RangeIndex" and index.name is None:
        levels = []
    names = [_label(label) for label in [*(level.name for level in levels), *frame.columns]]
    arrays = [*levels, *(frame.iloc[:, column] for column in range(frame.shape[1]))]

    def parts(columns: Sequence[int], size: int) -> Iterator[pl.DataFrame]:
        for start in range(0, len(frame), size):
            rows = slice(start, start + size)
            yield pl.DataFrame({str(i): _from_pandas(arrays[i].array[rows]) for i in columns})

    table = FrameTable(name, names, parts, 0)
    table.zones = {i: getattr(array.dtype, "tz", None) for i, array in enumerate(arrays)}
    return table


def _label(label: object) -> str:
    if isinstance(label, tuple):
        return " ".join(filter(None, map(_label, label)))
    return "" if label is None else str(label)


def _from_pandas(array: Any) -> pl.Series:
    """Without PyArrow, which pandas does not require."""
    if hasattr(array.dtype, "pyarrow_dtype") or getattr(array.dtype, "storage", "") == "pyarrow":
        return pl.Series(array.__arrow_array__())
    if getattr(array.dtype, "tz", None) is not None:
        return _from_pandas(array.tz_convert(None)).dt.replace_time_zone("UTC")
    if hasattr(array, "categories"):
        codes = pl.Series(array.codes).cast(pl.UInt32, strict=False)  # A missing one is -1.
        return _from_pandas(array.categories.array).gather(codes)
    missing = np.asarray(array.isna())
    if array.dtype.kind in "iu":  # Through NumPy alone, a nullable integer would become a float.
        whole = array.to_numpy(dtype=array.dtype.type, na_value=0)
        return pl.Series(whole).scatter(np.flatnonzero(missing), None)
    values = np.asarray(array)
    if values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] == "s":
        values = values.astype(f"{values.dtype.kind}8[ms]")
    if values.dtype.kind != "O":
        return pl.Series(values)
    cells = [None if gone else str(cell) for cell, gone in zip(values, missing, strict=True)]
    return pl.Series(cells, dtype=pl.String)
