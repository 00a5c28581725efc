"""A series in a Zarr store: read by day, and written without being held in memory.

A store is never changed in place. A new one is built beside it, with hard links to the chunks that
stay the same, and the two are swapped. So a reader or a kill meets the old store or the new one.
"""

from __future__ import annotations

import contextlib
import functools
import json
import os
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.archive import check_header, header_text
from pycaw._utils.errors import InputError
from pycaw._utils.extras import require
from pycaw._utils.folders import FolderDraft, link_or_copy, standing
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw._utils.writing import check_output
from pycaw.series.days import Day, Days, Summary, read_only
from pycaw.series.parts import Parts
from pycaw.series.writer import SeriesWriter

_CHUNK_ENTRIES = 1 << 17
_CACHE_ENTRIES = 1 << 21
_BY_DAY = ("factored", "intraday_rows", "checksum")
_OWN = (".zmetadata", "cov", "asset_i", "asset_j", "intraday", "interval_date")
"""The entries of a store that are pycaw's, though a new version may not have them."""
_FAULTS = (OSError, ValueError, KeyError, TypeError, IndexError, AttributeError)


def _zarr() -> Any:
    require("zarr", "zarr")
    import zarr

    return zarr


def is_store(path: str) -> bool:
    """Whether pycaw wrote this folder. It needs no Zarr to tell."""
    return _header(path) is not None


def _header(path: str) -> dict[str, Any] | None:
    try:
        return dict(json.loads(json.loads((standing(path) / ".zattrs").read_bytes())["pycaw"]))
    except _FAULTS:
        return None


class _StoredMeta(dict[str, Any]):
    """`meta` has counts for every asset and day, so a pickle leaves out what the store has."""

    def __init__(self, path: str, items: Mapping[str, Any]) -> None:
        super().__init__(items)
        self._path = path

    def __copy__(self) -> _StoredMeta:
        return _StoredMeta(self._path, self)

    def __reduce__(self) -> tuple[Any, ...]:
        stored = _header(self._path) or {}
        own = {
            key: value
            for key, value in self.items()
            if key not in stored or _differs(value, stored[key])
        }
        return _restore_meta, (self._path, list(self), own)


def _differs(value: Any, stored: Any) -> bool:
    try:
        return bool(value != stored)
    except ValueError:  # An array that the user put there.
        return True


def _restore_meta(path: str, keys: list[str], own: Mapping[str, Any]) -> _StoredMeta:
    known = {**(_header(path) or {}), **own}
    # If the store is gone or was replaced, reading a day says so.
    return _StoredMeta(path, {key: known[key] for key in keys if key in known})


def check_store_output(path: str) -> None:
    _zarr()
    check_output(path, is_folder=True)
    if os.path.exists(path) and not is_store(path) and (os.path.isfile(path) or os.listdir(path)):
        raise InputError(
            f"cannot write {path}: it exists, and is not a series that pycaw stored. Remove it, or "
            "choose another name."
        )


def read_store(path: str) -> Parts:
    store = _open(os.path.realpath(path))
    return Parts(StoredDays(store), store.dates, store.assets, _StoredMeta(store.path, store.meta))


def write_store(path: str, parts: Parts) -> None:
    with FolderDraft(path) as draft:
        _write(draft.path, parts)
        draft.commit()


class _Store:
    """An open store: its small arrays in memory, and the last few chunks of the large ones."""

    def __init__(self, path: str) -> None:
        self.path, zarr = path, _zarr()
        if not is_store(path):
            reason = "pycaw did not store it" if os.path.exists(path) else "it does not exist"
            raise InputError(
                f"cannot read {path} as a series: {reason}. To use matrices from another store, "
                "pass their array to pycaw.CovarianceSeries."
            )
        with self.reading():
            group = zarr.open_group(standing(path), mode="r", zarr_format=2)
            self.attributes = dict(group.attrs)
            self.meta = dict(json.loads(group.attrs["pycaw"]))
            stated, version = self.meta.pop("format"), self.meta.pop("format_version")
            check_header(path, "series", stated, version)
            self.has_every_matrix = bool(group.attrs["has_every_matrix"])
            names = ["date", "asset", "active", "variances", *_BY_DAY, *group.attrs["panels"]]
            small = {name: np.asarray(group[name][...]) for name in names}
            if _checksum(*small.values()) != group.attrs["checksum"]:
                raise ValueError("its labels or daily arrays do not match their checksum")
            self.arrays = {name: group[name] for name in ("cov", "intraday") if name in group}
            numbers = small.pop("date")
            self.dates = numbers.astype("datetime64[D]") if group.attrs["is_dated"] else None
        self.assets: list[str] = small.pop("asset").tolist()
        self.rows, self.checksums = small.pop("intraday_rows"), small.pop("checksum")
        self.starts = np.cumsum([0, *self.rows.clip(0)])
        self.summary: Summary = {**small, "has_intraday": self.rows >= 0}
        self._chunks = {name: _chunk_reader(array) for name, array in self.arrays.items()}

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except _FAULTS as error:
            raise InputError(
                f"{self.path} is damaged, or was changed by another program: {error}"
            ) from None

    def fingerprint(self, n_days: int, n_assets: int) -> int:
        """Stays the same when days or assets are added after these."""
        names = np.frombuffer(json.dumps(self.assets[:n_assets]).encode(), np.uint8)
        return _checksum(self.checksums[:n_days], self.summary["active"][:n_days, :n_assets], names)

    def day(self, t: int) -> Day:
        present = np.flatnonzero(self.summary["active"][t])
        complete = len(present) == len(self.assets)
        matrix = intraday = None
        with self.reading():
            if not self.summary["factored"][t]:
                matrix = self._read("cov", t, t + 1)[0]
                matrix = matrix if complete else matrix.take(present, 0).take(present, 1)
            if self.rows[t] >= 0:
                intraday = self._read("intraday", self.starts[t], self.starts[t + 1])
                intraday = intraday if complete else intraday.take(present, 1)
            # Zarr takes a lost chunk for one of NaN, and has no checksums of its own.
            if _checksum(matrix, intraday) != self.checksums[t]:
                day = f"day {t}" if self.dates is None else self.dates[t]
                raise ValueError(f"{day} does not match its checksum")
        return Day(present, matrix, intraday)

    def _read(self, name: str, first: int, stop: int) -> FloatArray:
        height = self.arrays[name].chunks[0]
        pieces: list[FloatArray] = [
            self._chunks[name](k)[max(first - k * height, 0) : stop - k * height]
            for k in range(first // height, max(first, stop - 1) // height + 1)
        ]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def _open(path: str) -> _Store:
    try:
        return _Store(path)
    except InputError:  # Half of it may have been read before a swap, and half after.
        return _Store(path)


def _chunk_reader(array: Any) -> Any:
    height = array.chunks[0]

    @functools.lru_cache(_CACHE_ENTRIES // int(np.prod(array.chunks)))
    def read(k: int) -> FloatArray:
        return read_only(array[k * height : (k + 1) * height])

    return read


class StoredDays(Days):
    """Pickles as the store's path, so that a worker reads for itself."""

    def __init__(self, store: _Store) -> None:
        self._path, self._n_days, self.n_assets = store.path, len(store.rows), len(store.assets)
        self._fingerprint = store.fingerprint(self._n_days, self.n_assets)
        self._store = store

    def __len__(self) -> int:
        return self._n_days

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_store"}

    @functools.cached_property
    def _store(self) -> _Store:
        return self._reopen()

    def _reopen(self) -> _Store:
        store = _open(self._path)
        if store.fingerprint(self._n_days, self.n_assets) != self._fingerprint:
            raise InputError(f"{self._path} has changed since it was loaded; load it again")
        return store

    def day(self, t: int) -> Day:
        try:
            return self._store.day(t)
        except InputError:  # A later run may have extended the store, and cut it into new chunks.
            self._store = self._reopen()
            return self._store.day(t)

    def _summarize(self) -> Summary:
        return {
            name: array[: self._n_days, : self.n_assets] if array.ndim == 2 else array[: len(self)]
            for name, array in self._store.summary.items()
        }


def _write(folder: Path, parts: Parts, old: _Store | None = None, n_same: int = 0) -> None:
    """The first `n_same` days are those of `old`, and its assets come first."""
    days, d = parts.days, parts.days.n_assets
    header = header_text("series", parts.meta)
    group = _zarr().open_group(folder, mode="w-", zarr_format=2)
    # A few days kept as returns, such as half days, should not leave holes in xarray's `cov`.
    has_every_matrix = bool(days.factored.mean() <= 0.5)
    large = {}
    if not days.factored.all():
        large["cov"] = _Rows(group, "cov", ("date", "asset_i", "asset_j"), d)
    if days.has_intraday.any():
        large["intraday"] = _Rows(group, "intraday", ("interval", "asset"), d)
    rows, checksums = np.full(len(days), -1), np.zeros(len(days), dtype=np.int64)
    first = 0
    if old is not None and n_same and old.has_every_matrix == has_every_matrix:
        rows[:n_same], checksums[:n_same] = old.rows[:n_same], old.checksums[:n_same]
        first, lengths = n_same, {"cov": n_same, "intraday": int(old.starts[n_same])}
        for name, array in large.items():
            array.begin_with(old, lengths[name], folder)
    for t, day in enumerate(days[first:], first):
        checksums[t] = _checksum(day.matrix, day.intraday)
        if day.intraday is not None:
            rows[t] = len(day.intraday)
            large["intraday"].extend(day.wide_intraday(d))
        if has_every_matrix or not day.factored:
            day.write_cov(large["cov"].next_row())
        elif "cov" in large:
            large["cov"].skip_row()
    for array in large.values():
        array.flush()
    _write_small(group, parts, rows, checksums, pycaw=header, has_every_matrix=has_every_matrix)
    additions = [] if old is None else _additions(old, folder)
    if old is not None:
        group.attrs.update({k: own for k, own in old.attributes.items() if k not in group.attrs})
    # Zarr lists the arrays that others added, but would warn of any other file.
    arrays = [own for own in additions if any(own.glob(".z*"))]
    _link_all(arrays, folder)
    _zarr().consolidate_metadata(folder, zarr_format=2)
    _link_all((own for own in additions if own not in arrays), folder)


def _additions(old: _Store, folder: Path) -> list[Path]:
    """What others have put in the store: all that is not pycaw's, in either version."""
    entries = Path(old.path).iterdir()
    return [own for own in entries if own.name not in _OWN and not (folder / own.name).exists()]


def _link_all(entries: Iterable[Path], folder: Path) -> None:
    for entry in entries:
        target = folder / entry.name
        if entry.is_symlink():
            target.symlink_to(entry.readlink())
        elif entry.is_dir():
            target.mkdir()
            _link_all(entry.iterdir(), target)
        else:
            link_or_copy(entry, target)


def _write_small(
    group: Any, parts: Parts, rows: IntArray, checksums: IntArray, **attributes: object
) -> None:
    days, assets = parts.days, np.array(parts.assets)
    numbers = np.arange(len(days)) if parts.dates is None else parts.dates.astype(np.int64)
    units = {} if parts.dates is None else {"units": "days since 1970-01-01"}
    _put(group, "date", ("date",), numbers, **units)
    for name in ("asset", "asset_i", "asset_j") if "cov" in group else ("asset",):
        _put(group, name, (name,), assets)
    if "intraday" in group:
        _put(group, "interval_date", ("interval",), numbers.repeat(rows.clip(0)), **units)
    by_day = dict(zip(_BY_DAY, (days.factored, rows, checksums), strict=True))
    small = {"active": days.active, "variances": days.variances, **by_day, **days.panels}
    for name, values in small.items():
        _put(group, name, ("date", "asset")[: values.ndim], values)
    group.attrs.update(
        attributes,
        is_dated=parts.dates is not None,
        panels=list(days.panels),
        checksum=_checksum(numbers, assets, *small.values()),
    )


def _put(
    group: Any, name: str, dimensions: tuple[str, ...], values: NDArray[Any], **attributes: str
) -> None:
    chunks = (max(1, min(len(values), _CACHE_ENTRIES // values[:1].size)), *values.shape[1:])
    _create(group, name, dimensions, values.shape, chunks, values.dtype, **attributes)[...] = values


def _create(
    group: Any,
    name: str,
    dimensions: tuple[str, ...],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: np.dtype[Any],
    **attributes: str,
) -> Any:
    return group.create_array(
        name,
        shape=shape,
        chunks=chunks,
        dtype=dtype,
        # xarray takes the fill value for "missing", which no count or flag is.
        fill_value=np.nan if dtype.kind == "f" else None,
        compressors=None,
        attributes={"_ARRAY_DIMENSIONS": list(dimensions), **attributes},
        config={"write_empty_chunks": True},
    )


class _Rows:
    """An array whose other axes are the assets, written from the top a whole chunk at a time."""

    def __init__(self, group: Any, name: str, dimensions: tuple[str, ...], n_assets: int) -> None:
        # Up to 6% of spare width lets a few assets list before the chunks must be cut anew.
        step = 1 << max(0, n_assets.bit_length() - 5)
        row, width = (n_assets,) * (len(dimensions) - 1), -(-n_assets // step) * step
        height = min(1024, max(1, _CHUNK_ENTRIES // width ** len(row)))
        chunks = (height, *(width for _ in row))
        self._name, self._n_rows, self._is_blank = name, 0, True
        self._array = _create(group, name, dimensions, (0, *row), chunks, np.dtype(np.float64))
        self._buffer = np.full((height, *row), np.nan)
        self._n_flushed = 0

    def begin_with(self, old: _Store, n_rows: int, folder: Path) -> None:
        """Takes over the first rows of an older store, by linking its chunks where they fit."""
        source, height = old.arrays.get(self._name), len(self._buffer)
        if source is None:
            for _ in range(n_rows):
                self.skip_row()
            return
        if source.chunks == self._array.chunks:
            for k in range(n_rows // height):
                chunk = Path(self._name, str(k) + ".0" * (source.ndim - 1))
                with contextlib.suppress(FileNotFoundError):  # Days without a matrix have none.
                    link_or_copy(Path(old.path, chunk), folder / chunk)
            self._n_rows = self._n_flushed = n_rows // height * height
        for first in range(self._n_rows, n_rows, source.chunks[0]):
            with old.reading():
                rows = source[first : min(first + source.chunks[0], n_rows)]
            wider = [(0, self._buffer.shape[1] - rows.shape[1])] * (rows.ndim - 1)
            self.extend(np.pad(rows, [(0, 0), *wider], constant_values=np.nan))

    def next_row(self) -> FloatArray:
        """For the caller to fill."""
        self.skip_row()
        self._is_blank = False
        row: FloatArray = self._buffer[self._n_rows - self._n_flushed - 1]
        return row

    def skip_row(self) -> None:
        if self._n_rows - self._n_flushed == len(self._buffer):
            self.flush()
        self._n_rows += 1

    def extend(self, rows: FloatArray) -> None:
        for row in rows:
            self.next_row()[:] = row

    def flush(self) -> None:
        self._array.resize((self._n_rows, *self._buffer.shape[1:]))
        if not self._is_blank:
            self._array[self._n_flushed :] = self._buffer[: self._n_rows - self._n_flushed]
            self._buffer.fill(np.nan)
        self._n_flushed, self._is_blank = self._n_rows, True


def _checksum(*arrays: NDArray[Any] | None) -> int:
    checksum = 0
    for array in arrays:
        if array is not None:
            checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
    return checksum


class StoreWriter(SeriesWriter):
    """Days wait on disk until `publish`, which puts a whole new store in the old one's place."""

    def __init__(self, path: str, *, overwrite: bool = False) -> None:
        super().__init__()
        with contextlib.ExitStack() as held:
            self._draft = held.enter_context(FolderDraft(path))
            self._spool = held.enter_context(tempfile.TemporaryFile(dir=self._draft.path.parent))
            self._old = _Store(os.path.realpath(path)) if is_store(path) and not overwrite else None
            if (old := self._old) is not None:
                if old.dates is None:
                    raise InputError(
                        f"{path} has no dates, so no days can be added to it; overwrite=True "
                        "(--overwrite) replaces it"
                    )
                self.stored = Parts(StoredDays(old), old.dates, old.assets, old.meta)
            self._held = held.pop_all()
        self._spooled: list[_Spooled] = []

    def __exit__(self, *error: Any) -> None:
        self._held.__exit__(*error)  # The draft adds the store's name to a full disk's error.

    def close(self) -> None:
        self._held.close()

    def publish(self, parts: Parts, as_stored: BoolArray | None = None) -> Parts:
        n_same = 0 if as_stored is None else self._count_same(parts, as_stored)
        _write(self._draft.path, parts, self._old, n_same)
        self._draft.commit()
        return read_store(str(self._draft.target))

    def _add(self, day: Day) -> None:
        offset = self._spool.seek(0, os.SEEK_END)
        for array in (day.matrix, day.intraday):
            if array is not None:
                self._spool.write(np.ascontiguousarray(array).data)
        n_rows = None if day.intraday is None else len(day.intraday)
        self._spooled.append((offset, day.present, day.variances().copy(), day.factored, n_rows))

    def _days(self) -> Days:
        return _SpooledDays(self._spool, self._spooled, len(self._positions))

    def _count_same(self, parts: Parts, as_stored: BoolArray) -> int:
        """How many days at the start are as the old store has them."""
        if (old := self._old) is None or list(parts.assets or ())[: len(old.assets)] != old.assets:
            return 0
        n = min(len(old.rows), len(parts.days))
        same = as_stored[:n] & (np.asarray(parts.dates)[:n] == np.asarray(old.dates)[:n])
        same &= (parts.days.active[:n, : len(old.assets)] == old.summary["active"][:n]).all(axis=1)
        return n if same.all() else int(same.argmin())


_Spooled = tuple[int, IntArray, FloatArray, bool, int | None]
"""A day's offset in the file, assets and variances; whether it is factored; its intraday rows."""


class _SpooledDays(Days):
    def __init__(self, file: Any, entries: list[_Spooled], n_assets: int) -> None:
        self.n_assets, self._file, self._entries = n_assets, file, entries

    def __len__(self) -> int:
        return len(self._entries)

    def day(self, t: int) -> Day:
        offset, present, _, factored, n_rows = self._entries[t]
        matrix = None if factored else np.empty((len(present), len(present)))
        intraday = None if n_rows is None else np.empty((n_rows, len(present)))
        self._file.seek(offset)
        for array in (matrix, intraday):
            if array is not None:
                self._file.readinto(array)
        return Day(present, matrix, intraday)

    def _summarize(self) -> Summary:
        variances = np.full((len(self), self.n_assets), np.nan)
        for row, (_, present, own, _, _) in zip(variances, self._entries, strict=True):
            row[present] = own
        return {
            "active": ~np.isnan(variances),
            "variances": variances,
            "factored": np.array([entry[3] for entry in self._entries], np.bool_),
            "has_intraday": np.array([entry[4] is not None for entry in self._entries], np.bool_),
        }
