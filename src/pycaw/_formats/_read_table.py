"""Series from tables: long, stacked or vech."""

import itertools
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pycaw._files._date_order import DateOrder
from pycaw._files._datetimes import parse_dates
from pycaw._files._instants import DAY, NAT
from pycaw._files._names import encode
from pycaw._files._numbers import NumberReader
from pycaw._files._open import open_tables
from pycaw._files._options import option
from pycaw._files._table import Batch, Table, as_text
from pycaw._formats._parts import LoadOptions, Parts, empty_matrices
from pycaw._formats._shapes import Shape, asset_name, find_shape, is_known, is_numbered, is_series
from pycaw._formats._vech import fill, unvech
from pycaw._utils.archive import check_header
from pycaw._utils.errors import InputError, listing
from pycaw._utils.types import BoolArray, FloatArray, IntArray

META_KEY = "pycaw"


@dataclass(frozen=True)
class _Rows:
    days: IntArray
    is_dated: bool
    assets: list[str]
    indices: list[IntArray]
    """For each column of assets, each row's index into `assets`."""
    values: FloatArray

    def day(self, number: int) -> str:
        return str(np.datetime64(int(number), "D")) if self.is_dated else f"day {number}"

    def dates(self, days: IntArray) -> NDArray[Any] | None:
        return days.astype("datetime64[D]") if self.is_dated else None


def table_holds_series(path: str, options: LoadOptions) -> bool:
    return any(is_series(table) for _, table in _first(path, options, 1))


def read_table_file(path: str, options: LoadOptions) -> Parts:
    tables = _first(path, options, 2)
    if len(tables) > 1:
        raise InputError(f"{path} holds several tables; a series is one")
    meta = _stored_meta(path)
    parts = read_table(tables[0][1], options)
    return Parts(parts.cov, parts.dates, parts.assets, meta or parts.meta)


def _first(path: str, options: LoadOptions, count: int) -> list[tuple[str | None, Table]]:
    return list(itertools.islice(open_tables(path, path, options, is_known), count))


def _stored_meta(path: str) -> dict[str, Any]:
    with open(path, "rb") as file:
        if file.read(4) != b"PAR1":
            return {}
        file.seek(0)
        stored = pl.read_parquet_metadata(file).get(META_KEY, "{}")
    try:
        meta = dict(json.loads(stored))
    except (TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    check_header(path, "series", meta.pop("format", None), meta.pop("format_version", 1))
    return meta


def read_table(table: Table, options: LoadOptions) -> Parts:
    shape = find_shape(table)
    is_unlabelled = shape.name == "vech" and shape.assets is None
    if not shape.values or (
        is_unlabelled and not (options.vech_order or is_numbered(table, shape))
    ):
        raise InputError(
            f"{table.name} is not a covariance series: its columns are "
            f"{listing(table.columns) or 'none'}. A series has a date and either two assets and a "
            f"covariance a row, or a matrix's triangle a row (if so, give {option('vech_order')})."
        )
    rows = _read_rows(table, shape, options)
    if shape.name != "vech":
        parts = _scattered(table.name, rows)
    elif shape.entries is not None:
        cov = fill(table.name, rows.values, *np.array(shape.entries).T)
        parts = Parts(cov, rows.dates(rows.days), shape.assets)
    else:
        cov, order = unvech(table.name, rows.values, options.vech_order)
        table.note(f"each row was read as {order}")
        parts = Parts(cov, rows.dates(rows.days))
    meta = {"notes": list(table.notes)} if table.notes else {}
    return Parts(parts.cov, parts.dates, parts.assets, meta).in_date_order()


def _read_rows(table: Table, shape: Shape, options: LoadOptions) -> _Rows:
    numbers = NumberReader(table, shape.values, options.decimal)
    labels = [*([] if shape.day is None else [shape.day]), *shape.asset_columns]
    cells = [] if shape.day is None else table.sample(shape.day)
    is_dated = not all(cell.isdecimal() and len(cell) < 5 for cell in cells)
    order = DateOrder(table, shape.day or 0, options.date_order)
    index = {name: i for i, name in enumerate(shape.assets or ())}
    parts, last_day = [], NAT
    for batch in table.batches([*labels, *shape.values], numbers.plain_columns):
        if batch.broken:
            raise InputError(batch.broken[0])
        values = numbers.read(batch)[0].T
        days = _days(batch, shape.day, is_dated, order)
        if shape.name == "stacked" and shape.day is not None:
            days = _under_merged_cells(days, batch[shape.day], last_day)
            last_day = days[-1] if len(days) else last_day
        missing = ~np.isfinite(values)
        keep = ~table.fillers(batch) if missing.any() or (days == NAT).any() else slice(None)
        _check(table, batch, keep, (days == NAT)[:, None], labels, "a date")
        _check(table, batch, keep, missing, shape.values, "a finite number")
        assets = [_indices(table, batch, keep, i, index) for i in shape.asset_columns]
        parts.append((days[keep], values[keep], *assets))
    if not sum(len(part[0]) for part in parts):
        raise InputError(f"{table.name} has no rows")
    days, values, *indices = (np.concatenate(column) for column in zip(*parts, strict=True))
    if shape.name == "stacked" and len(index) != len(shape.values):
        raise InputError(f"{table.name}: the assets of the rows and of the columns differ")
    return _Rows(days, is_dated, list(index), indices, values)


def _days(batch: Batch, column: int | None, is_dated: bool, order: DateOrder) -> IntArray:
    if column is None:
        return np.zeros(batch.frame.height, np.int64)
    if not is_dated:
        counts = as_text(batch[column]).str.strip_chars().cast(pl.Int64, strict=False)
        return counts.fill_null(NAT).to_numpy()
    midnights = parse_dates(batch[column], order)
    return np.where(midnights == NAT, NAT, midnights // DAY)


def _under_merged_cells(days: IntArray, cells: pl.Series, last_day: int) -> IntArray:
    """In a workbook pandas gives the date only on each matrix's first row."""
    is_written = (as_text(cells).fill_null("") != "").to_numpy()
    source = np.maximum.accumulate(np.where(is_written, np.arange(1, len(days) + 1), 0))
    filled: IntArray = np.append(last_day, days)[source]
    return filled


def _check(
    table: Table,
    batch: Batch,
    keep: BoolArray | slice,
    bad: BoolArray,
    columns: list[int],
    expected: str,
) -> None:
    if bad[keep].any():
        kept, position = np.argwhere(bad[keep])[0]
        row, column = int(np.arange(len(bad))[keep][kept]), columns[position]
        raise InputError(
            f"{batch.place(row)}: {as_text(batch[column])[row] or ''!r} in column "
            f"{table.columns[column] or column + 1} is not {expected}"
        )


def _indices(
    table: Table, batch: Batch, keep: BoolArray | slice, column: int, index: dict[str, int]
) -> IntArray:
    """Adds new assets to `index`, in the order in which they appear."""
    cells, codes = encode(batch[column])
    names = [asset_name(cell, table) for cell in cells]
    is_blank = np.array([not name for name in names], dtype=np.bool_)
    _check(table, batch, keep, is_blank[codes][:, None], [column], "an asset")
    for code in pl.Series(codes[keep]).unique(maintain_order=True):
        index.setdefault(names[code], len(index))
    return np.array([index.get(name, 0) for name in names], dtype=np.int64)[codes[keep]]


def _scattered(name: str, rows: _Rows) -> Parts:
    """From rows that each give one entry, or one row of a matrix."""
    days, day = np.unique(rows.days, return_inverse=True)
    cov = empty_matrices(name, len(days), len(rows.assets))
    where = (day, *rows.indices)
    values = rows.values[:, 0] if len(rows.indices) == 2 else rows.values
    cov[where] = values
    if (differs := (cov[where] != values).reshape(len(day), -1).any(axis=1)).any():
        row = differs.argmax()
        assets = ", ".join(rows.assets[indices[row]] for indices in rows.indices)
        raise InputError(
            f"{name} has different values for ({assets}) on {rows.day(rows.days[row])}"
        )
    for matrix, number in zip(cov, days, strict=True):
        if len(rows.indices) == 2:
            np.copyto(matrix, matrix.T, where=np.isnan(matrix))
        if np.isnan(matrix).any():
            pair = ", ".join(rows.assets[i] for i in np.argwhere(np.isnan(matrix))[0])
            raise InputError(f"{name} has no value for ({pair}) on {rows.day(number)}")
    return Parts(cov, rows.dates(days), rows.assets)
