"""Tables whose columns have types: Parquet, Feather, and frames in memory."""

import contextlib
import copy
import functools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.extras import pl
from pycaw._utils.parallel import check_cancelled
from pycaw.io.paths import Stream
from pycaw.io.table import BATCH_CELLS, HEAD_ROWS, Batch, Table, UnlikeFileError, text_cells

_LEAST_ROWS = 100
_BYTES_A_ROW = 16
_PATH = "\0"  # A name that no file's own column has.

ReadRows = Callable[[Sequence[int], int], Iterator[pl.DataFrame]]
"""Given some columns and a number of rows, all rows of those columns in frames of that size."""


class FrameTable(Table):
    def __init__(
        self, name: str, columns: Sequence[str], read: ReadRows, first_row: int = 1
    ) -> None:
        super().__init__(name)
        self.columns = [column.strip() for column in columns]
        self._read, self._first_row = read, first_row
        with reporting(name):
            first = next(read(range(len(columns)), HEAD_ROWS), pl.DataFrame()).head(HEAD_ROWS)
            self.head = [list(row) for row in zip(*map(text_cells, first), strict=True) if any(row)]
        temporal = {i: dtype for i, dtype in enumerate(first.dtypes) if dtype.is_temporal()}
        self.zones = {i: getattr(dtype, "time_zone", None) for i, dtype in temporal.items()}

    def batches(
        self, columns: Sequence[int], numbers: Sequence[int] = (), integers: Sequence[int] = ()
    ) -> Iterator[Batch]:
        wanted, first = sorted({*columns, *numbers}), self._first_row
        n_cells = int(BATCH_CELLS * self.batch_share)
        with reporting(self.name):
            for frame in self._read(wanted, max(_LEAST_ROWS, n_cells // max(len(wanted), 4))):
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


class SlicedTable(FrameTable):
    """A frame that can start at any row without reading those before it."""

    def __init__(self, name: str, frame: pl.LazyFrame, first_row: int = 1) -> None:
        self._frame = frame
        with reporting(name):
            self._schema = frame.collect_schema()
        super().__init__(name, self._schema.names(), functools.partial(_slices, frame), first_row)

    def parts(self, n_bytes: int) -> Sequence[Table]:
        with reporting(self.name):
            n_rows = self._frame.select(pl.len()).collect().item()
        parts, size = [], max(1, n_bytes // _BYTES_A_ROW)
        for start in range(0, n_rows, size):
            parts.append(part := copy.copy(self))
            part._read = functools.partial(_slices, self._frame.slice(start, size))
            part._first_row += start
        return parts or [self]


class TypedFile(SlicedTable):
    """A Parquet or Feather file."""

    def __init__(self, stream: Stream, start: bytes) -> None:
        self._scan = pl.scan_parquet if start.startswith(b"PAR1") else pl.scan_ipc
        with open(stream.path, "rb") as file:
            is_direct = file.read(4) == start[:4] and _polars_opens(stream)
        source = stream.path if is_direct else stream.read()
        super().__init__(stream.name, self._scan(source, glob=False, hive_partitioning=False))

    def read_alike(
        self,
        streams: Sequence[Stream],
        columns: Sequence[int],
        numbers: Sequence[int],
        integers: Sequence[int],
    ) -> Batch:
        if not all(map(_polars_opens, streams)):
            raise UnlikeFileError
        paths, wanted = [stream.path for stream in streams], sorted({*columns, *numbers})
        chosen, most_rows = {str(i): pl.nth(i) for i in wanted}, 3 * BATCH_CELLS // len(wanted)
        with reporting(self.name):
            # Polars refuses files whose columns differ from the first one's.
            files = self._scan(paths, glob=False, hive_partitioning=False, include_file_paths=_PATH)
            if list(files.collect_schema().items()) != [*self._schema.items(), (_PATH, pl.String)]:
                raise UnlikeFileError
            owner = [pl.nth(len(self._schema))] if len(paths) > 1 else []
            frame = files.select(*owner, **chosen).head(most_rows).collect()
        starts = _starts(frame[_PATH]) if owner else [0] * (frame.height > 0)
        if len(starts) != len(paths) or frame.height == most_rows:  # A file is empty or too long.
            raise UnlikeFileError
        frame = pl.DataFrame([frame.get_column(name) for name in chosen])
        return Batch(frame, self._placer(0), starts=starts)


def _starts(paths: pl.Series) -> list[int]:
    """Where each file's rows start. Most chunks come from one file, and need no search."""
    starts, row, last = [], 0, None
    for chunk in filter(len, paths.get_chunks()):
        is_of_one = chunk[0] == chunk[-1]
        for length, path in (
            [(len(chunk), chunk[0])] if is_of_one else chunk.rle().struct.unnest().rows()
        ):
            starts += [row] * (path != last)
            row, last = row + length, path
    return starts


def _polars_opens(stream: Stream) -> bool:
    """Polars cannot open a path that is not valid UTF-8."""
    return stream.member is None and not re.search("[\ud800-\udfff]", stream.path)


def _slices(frame: pl.LazyFrame, columns: Sequence[int], size: int) -> Iterator[pl.DataFrame]:
    chosen, start = frame.select(pl.nth(list(columns))), 0
    while (part := chosen.slice(start, size).collect()).height:
        yield part
        if part.height < size:
            return
        start += size


def memory_table(name: str, data: Any) -> FrameTable:
    """Rows count from 0, as in the frame itself."""
    if isinstance(data, pl.DataFrame):
        return SlicedTable(name, data.lazy(), 0)
    if isinstance(data, pl.LazyFrame):
        return _lazy_table(name, data)
    if hasattr(data, "iloc"):
        return _pandas_table(name, data)
    with reporting(name):
        return SlicedTable(name, pl.DataFrame(data).lazy(), 0)


def _lazy_table(name: str, frame: pl.LazyFrame) -> FrameTable:
    def read(columns: Sequence[int], size: int) -> Iterator[pl.DataFrame]:
        chosen = frame.select(pl.nth(list(columns)))
        if size == HEAD_ROWS:
            return iter([chosen.head(size).collect()])
        return iter(chosen.collect_batches(chunk_size=size))

    with reporting(name):
        return FrameTable(name, frame.collect_schema().names(), read, 0)


def _pandas_table(name: str, data: Any) -> FrameTable:
    frame = data.to_frame("price" if data.name is None else data.name) if data.ndim == 1 else data
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if type(index).__name__ == "RangeIndex" and index.name is None:
        levels = []
    names = [_label(label) for label in [*(level.name for level in levels), *frame.columns]]
    arrays = [*levels, *(frame.iloc[:, column] for column in range(frame.shape[1]))]

    def read(columns: Sequence[int], size: int) -> Iterator[pl.DataFrame]:
        for start in range(0, len(frame), size):
            rows = slice(start, start + size)
            yield pl.DataFrame({str(i): _from_pandas(arrays[i].array[rows]) for i in columns})

    table = FrameTable(name, names, read, 0)
    table.zones = {i: getattr(arrays[i].dtype, "tz", None) for i in table.zones}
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
        codes = pl.Series(array.codes).cast(pl.UInt32, strict=False)  # -1 means missing.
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
