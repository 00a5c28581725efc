"""Covariance series in and out of tables: long, stacked or vech."""

import base64
import csv
import io
import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO, Literal

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.archive import check_header, header_text, read_archive
from pycaw._utils.checks import check_memory
from pycaw._utils.errors import InputError, counted, listing, warn
from pycaw._utils.extras import pl
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.io.cells import Kind, commonest_kind, kind_of, plain, spelling_of
from pycaw.io.dates import DateOrder, parse_dates
from pycaw.io.files import open_tables
from pycaw.io.numbers import NumberReader
from pycaw.io.options import option
from pycaw.io.paths import streams
from pycaw.io.table import Batch, Table, as_text, encode, tidy_name
from pycaw.market.time import DAY, NAT
from pycaw.series.npz import pack_rest, unpack_rest
from pycaw.series.parts import LoadOptions, Parts, defuse, empty_matrices, restore
from pycaw.series.vech import PAIR_MARK, could_be_matrices, fill, find_pairs, triangle, unvech

_DAY = re.compile(r"(trade|trading|target)?(dates?|days?)|datetime|time(stamp)?|dt|datum")
_COUNTER = re.compile(r"|index|level0|unnamed0|indexlevel0|t|row")
_ASSET = re.compile(r"(asset|symbol|sym|ticker|stock|name|permno|id)[12abijxy]|[ij]|row|col(umn)?")
_VALUE = re.compile(r"(realized|realised|r)?cov(ar|ariance)?|rc|value")
_NOT_COVARIANCE = re.compile(r"corr.*|rho|beta|.*price|close|last|px|prc|size|volume")


@dataclass(frozen=True, kw_only=True)
class Shape:
    name: Literal["long", "stacked", "vech"]
    day: int | None
    """The column of dates, or of the days' numbers."""
    values: list[int]
    asset_columns: list[int] = field(default_factory=list)
    assets: list[str] | None = None
    """The assets that the header names."""
    entries: list[tuple[int, int]] | None = None
    """For a labelled vech table, the entry in each of `values`."""


def is_known(name: str) -> bool:
    return any(pattern.fullmatch(plain(name)) for pattern in (_DAY, _ASSET, _VALUE))


def asset_name(cell: str, table: Table) -> str:
    name = tidy_name(cell, table)
    return name if table.separator is None else restore(name)


def find_shape(table: Table) -> Shape:
    """A table that is neither long nor stacked is taken as vech."""
    keys = [plain(name) if table.has_header else "?" for name in table.columns]
    kinds = [commonest_kind(table.sample(i)[:5]) for i in range(len(keys))]
    day = _day_column(table, keys, kinds)
    rest = [i for i, key in enumerate(keys) if i != day and not _is_counter(table, i, key)]
    names = [asset_name(name, table) for name in table.columns]
    shape = _long(table, keys, kinds, day, rest) or _stacked(table, names, kinds, day, rest)
    if shape is not None:
        return shape
    if table.has_header and (pairs := find_pairs([names[i] for i in rest])):
        assets, entries = pairs
        values = [rest[k] for k in entries]
        return Shape(
            name="vech", day=day, values=values, assets=assets, entries=[*entries.values()]
        )
    # A numbered column stays even if it holds text, lest the rest fill a smaller matrix.
    values = [i for i in rest if kinds[i] in ("number", "empty") or re.search(r"\d", names[i])]
    return Shape(name="vech", day=day, values=values)


def is_series(table: Table) -> bool:
    """Whether a table holds covariances rather than prices."""
    if not table.head:
        return False
    shape = find_shape(table)
    days = [] if shape.day is None else table.sample(shape.day)
    dates = {own.match["date"] if (own := spelling_of(day)) else day for day in days}
    if len(dates) < len(set(days)):
        return False  # Several times within a day.
    if shape.name != "vech" or shape.assets is not None:
        return True
    if not shape.values or not is_numbered(table, shape):
        return False
    if commonest_kind(days) == "timestamp":
        return len(set(days)) == len(days) and len(shape.values) > 1
    try:
        values = np.array([[_number(row[i]) for i in shape.values] for row in table.head])
    except ValueError:
        return False
    known = values[:, ~np.isnan(values).all(axis=0)][:, :1]
    return bool((known > np.floor(known)).any()) and could_be_matrices(values)


def _number(cell: str) -> float:
    return np.nan if kind_of(cell) == "empty" else float(cell.replace(",", "."))


def is_numbered(table: Table, shape: Shape) -> bool:
    """Whether the values' columns are only numbered, as 1, 2, 3 or V1, V2, V3 are."""
    forms = {re.sub(r"\d+", "0", table.columns[i]) for i in shape.values}
    return len(forms) == 1 and "0" in forms.pop()


def _day_column(table: Table, keys: list[str], kinds: list[Kind]) -> int | None:
    named = [i for i, key in enumerate(keys) if _DAY.fullmatch(key)]
    timestamped = [i for i, kind in enumerate(kinds) if kind == "timestamp"]
    first = table.sample(0) if keys else []
    packed = [0] if first and all(re.fullmatch(r"(19|20)\d{6}", cell) for cell in first) else []
    return next(iter([i for i in named if i in timestamped] + timestamped + named + packed), None)


def _is_counter(table: Table, column: int, key: str) -> bool:
    is_unnamed = column == 0 and _COUNTER.fullmatch(key) and not _ASSET.fullmatch(key)
    return bool(is_unnamed or key == "indexlevel0") and all(
        map(str.isdecimal, table.sample(column))
    )


def _long(
    table: Table, keys: list[str], kinds: list[Kind], day: int | None, rest: list[int]
) -> Shape | None:
    named = [i for i in rest if _ASSET.fullmatch(keys[i])]
    pair = named if len(named) == 2 else [i for i in rest if kinds[i] == "text"][:2]
    others = [i for i in rest if i not in pair and kinds[i] != "text"]
    values = [i for i in others if _VALUE.fullmatch(keys[i])] or others
    if len(pair) != 2 or len(values) != 1 or _NOT_COVARIANCE.fullmatch(keys[values[0]]):
        return None
    if pair != named and not set(table.sample(pair[0])) & set(table.sample(pair[1])):
        return None
    return Shape(
        name="long", day=day, values=values, asset_columns=sorted(pair, key=keys.__getitem__)
    )


def _stacked(
    table: Table, names: list[str], kinds: list[Kind], day: int | None, rest: list[int]
) -> Shape | None:
    """A row for each day and asset, and a column for each asset."""
    if not table.has_header or len(rest) < 2:
        return None
    for column in dict.fromkeys((rest[0], rest[-1])):
        cells = {asset_name(cell, table) for cell in table.sample(column)}
        others = (i for i in rest if i != column)
        values = [i for i in others if kinds[i] != "text" or names[i] in cells]
        if cells and cells <= {names[i] for i in values}:
            assets = [names[i] for i in values]
            return Shape(
                name="stacked", day=day, values=values, asset_columns=[column], assets=assets
            )
    return None


META_KEY = "pycaw"
_ARRAYS_KEY = "pycaw-arrays"
_MOST_ARRAY_BYTES = 64 << 20
"""Arrow refuses a Parquet file with an item of metadata over 100 MB; Base64 adds a third."""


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
    meta, packed = _stored_metadata(path)
    parts = read_table(tables[0][1], options)
    if tables[0][1].separator is not None and _ends_within_a_cell(path):
        warn(f"{path} has no line end after its last number, which may have been cut short")
    days = None
    if packed:
        days = unpack_rest(path, read_archive(path, "series", content=packed)[0], parts)
        if days is None:
            warn(f"{path} was changed after it was saved, so the returns in it are left out")
    return Parts(days or parts.cov, parts.dates, parts.assets, meta or parts.meta)


def _ends_within_a_cell(path: str) -> bool:
    """Text has no checksum, and 9.1e-6 cut to 9.1 is still a number."""
    tail = b""
    with streams(path, path)[0].open() as file:
        while block := file.read(1 << 20):
            tail = (tail + block[-4:])[-4:]
    return not tail.rstrip(b"\0").endswith((b"\n", b"\r", b'"', b" "))  # UTF-16 pads with zeros.


def _first(path: str, options: LoadOptions, count: int) -> list[tuple[str | None, Table]]:
    return list(itertools.islice(open_tables(path, path, options, is_known), count))


def _stored_metadata(path: str) -> tuple[dict[str, Any], bytes]:
    with open(path, "rb") as file:
        if file.read(4) != b"PAR1":
            return {}, b""
        file.seek(0)
        stored = pl.read_parquet_metadata(file)
    try:
        meta = dict(json.loads(stored.get(META_KEY, "{}")))
        packed = base64.b64decode(stored.get(_ARRAYS_KEY, ""))
    except (TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    check_header(path, "series", meta.pop("format", None), meta.pop("format_version", 1))
    return meta, packed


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
        parts = _scattered(table, shape, options, rows)
    elif shape.entries is not None:
        cov = fill(table.name, rows.values, *np.array(shape.entries).T)
        parts = Parts(cov, rows.dates(rows.days), shape.assets)
    else:
        cov, order = unvech(table.name, rows.values, options.vech_order)
        table.note(f"each row was read as {order}")
        parts = Parts(cov, rows.dates(rows.days))
    meta = {"notes": list(table.notes)} if table.notes else {}
    return Parts(parts.cov, parts.dates, parts.assets, meta).in_date_order()


def _read_rows(
    table: Table, shape: Shape, options: LoadOptions, refused: BoolArray | None = None
) -> _Rows:
    """`refused` marks values that an earlier reading found wanting, to learn their place."""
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
        columns, unreadable = numbers.read(batch)
        values = columns.T
        days = _days(batch, shape.day, is_dated, order)
        if shape.name == "stacked" and shape.day is not None:
            days = _under_merged_cells(days, batch[shape.day], last_day)
            last_day = days[-1] if len(days) else last_day
        missing = ~np.isfinite(values)
        keep = ~table.fillers(batch) if missing.any() or (days == NAT).any() else slice(None)
        _check(table, batch, keep, (days == NAT)[:, None], labels, "a date")
        bad = np.isinf(values) if unreadable is None else np.isinf(values) | unreadable.T
        if refused is not None:
            own, refused = np.split(refused, [len(days[keep])])
            bad[keep] |= own
        _check(table, batch, keep, bad, shape.values, "a finite number")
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


def _scattered(table: Table, shape: Shape, options: LoadOptions, rows: _Rows) -> Parts:
    """From rows that each give one entry, or one row of a matrix.

    An asset is absent on a day when none of its entries has a value, whether they have rows or not.
    """
    days, day = np.unique(rows.days, return_inverse=True)
    cov = empty_matrices(table.name, len(days), len(rows.assets))
    where, is_long = (day, *rows.indices), shape.name == "long"
    values = rows.values[:, 0] if is_long else rows.values
    cov[where] = values
    blank = np.isnan(values)
    differs = (cov[where] != values) & ~(blank & np.isnan(cov[where]))
    if (conflicts := differs.reshape(len(day), -1).any(axis=1)).any():
        row = conflicts.argmax()
        assets = ", ".join(rows.assets[indices[row]] for indices in rows.indices)
        raise InputError(
            f"{table.name} has different values for ({assets}) on {rows.day(rows.days[row])}"
        )
    known = ~np.isnan(cov)
    active = np.asarray(known.any(axis=1) | known.any(axis=2))
    needed = active[:, :, None] & active[:, None, :]
    if (refused := blank & needed[where]).any():
        _read_rows(table, shape, options, refused.reshape(len(day), -1))
    for matrix, wanted, number in zip(cov, needed, days, strict=True):
        if is_long:
            np.copyto(matrix, matrix.T, where=np.isnan(matrix))
        if (lacking := np.isnan(matrix) & wanted).any():
            pair = ", ".join(rows.assets[i] for i in np.argwhere(lacking)[0])
            raise InputError(f"{table.name} has no value for ({pair}) on {rows.day(number)}")
    listed = active.copy()
    listed[day, rows.indices[0]] = True
    if n_unlisted := int((~listed).sum()):
        table.note(f"{counted(n_unlisted, 'asset-day')} with no row taken as absent")
    return Parts(cov, rows.dates(days), rows.assets)


def write_csv(file: BinaryIO, parts: Parts, layout: str) -> None:
    assets = _asset_names(parts)
    safe = [defuse(name) for name in assets]
    if layout == "vech":
        _write_vech_csv(file, parts, _vech_labels(safe, assets))
        return
    for position, frame in enumerate(_long_frames(parts, pl.Series(safe))):
        file.write(frame.write_csv(include_header=position == 0).encode())


def _write_vech_csv(file: BinaryIO, parts: Parts, labels: list[str]) -> None:
    """Polars is slow on thousands of columns, so it formats the numbers as one column."""
    days = _day_labels(parts)
    csv.writer(header := io.StringIO()).writerow([days.name, *labels])
    file.write(header.getvalue().removesuffix("\r\n").encode() + b"\n")
    for chunk, values in _vech_blocks(parts):
        column = pl.Series(values.ravel(), nan_to_null=True).to_frame()
        text = column.write_csv(include_header=False, line_terminator=",", quote_style="never")
        cells = text.encode()
        ends = np.flatnonzero(np.frombuffer(cells, np.uint8) == ord(","))
        spans = itertools.pairwise([-1, *ends[len(labels) - 1 :: len(labels)].tolist()])
        for day, (before, end) in zip(days[chunk].cast(pl.String), spans, strict=True):
            file.write(b"%b,%b\n" % (day.encode(), cells[before + 1 : end]))


def write_parquet(file: BinaryIO, parts: Parts, layout: str) -> None:
    check_memory("the table", 32 * len(parts.days) * parts.days.n_assets**2)
    assets = _asset_names(parts)
    if layout == "vech":
        values = np.concatenate([block for _, block in _vech_blocks(parts)])
        # No expression may touch these columns: Polars takes a name like ^A:B$ for a pattern.
        table = pl.DataFrame(values, _vech_labels(assets, assets), orient="row", nan_to_null=True)
        table = table.insert_column(0, _day_labels(parts))
    else:
        table = pl.concat(_long_frames(parts, pl.Series(assets)))
    # Through memory, so that a full disk is the OSError that it is for other formats.
    packed = io.BytesIO()
    table.write_parquet(packed, metadata=_metadata(parts))
    file.write(packed.getbuffer())


def _metadata(parts: Parts) -> dict[str, str]:
    metadata = {META_KEY: header_text("series", parts.meta)}
    if parts.days.panels or parts.days.has_intraday.any():
        if len(arrays := pack_rest(parts)) <= _MOST_ARRAY_BYTES:
            metadata[_ARRAYS_KEY] = base64.b64encode(arrays).decode()
        else:
            warn("the returns are too large for a Parquet file and are left out; save as .npz")
    return metadata


def _asset_names(parts: Parts) -> list[str]:
    assets = list(parts.assets or ())
    if odd := [name for name in assets if not name or name != name.strip()]:
        raise InputError(f"a table cannot keep the asset name {odd[0]!r}; save as .npz")
    return assets


def _day_labels(parts: Parts) -> pl.Series:
    if parts.dates is None:
        return pl.Series("day", np.arange(len(parts.days)))
    return pl.Series("date", parts.dates)


def _vech_labels(firsts: list[str], seconds: list[str]) -> list[str]:
    rows, columns = triangle(len(firsts), "columns")
    labels = [firsts[i] + PAIR_MARK + seconds[j] for i, j in zip(rows, columns, strict=True)]
    if len(set(labels)) < len(labels):
        raise InputError(f"asset names with '{PAIR_MARK}' make two columns alike; save as long")
    return labels


def _vech_blocks(parts: Parts) -> Iterator[tuple[slice, FloatArray]]:
    rows, columns = triangle(parts.days.n_assets, "columns")
    return ((chunk, cov[:, rows, columns]) for chunk, cov in parts.days.blocks())


def _long_frames(parts: Parts, assets: pl.Series) -> Iterator[pl.DataFrame]:
    days = _day_labels(parts)
    for chunk, cov in parts.days.blocks():
        day, row, column = np.indices(cov.shape).reshape(3, -1)
        yield pl.DataFrame(
            {
                days.name: days[chunk].gather(day),
                "asset_i": assets.gather(row),
                "asset_j": assets.gather(column),
                "covariance": pl.Series(cov.ravel(), nan_to_null=True),
            }
        )
