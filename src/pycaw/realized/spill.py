"""Rows sorted by day and asset, which wait for their day's turn in memory or on disk."""

from __future__ import annotations

import contextlib
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.native import core
from pycaw._utils.types import FloatArray, IntArray
from pycaw._utils.writing import naming_errors

if TYPE_CHECKING:
    from filelock import BaseFileLock

    from pycaw.ticks.arrays import AssetArrays

HELD_BYTES = 256 << 20
"""Files' rows stay in memory up to about this size in all."""

_PREFIX, _ROWS_SUFFIX = "pycaw-spill-", ".rows"


class LooseRows(NamedTuple):
    """Columns in which each asset-day's rows lie together. Other rows may lie between."""

    starts: IntArray
    """The first row of each day and asset."""
    times: IntArray
    prices: FloatArray
    opens: FloatArray | None


class ArrayRows(NamedTuple):
    """Rows that stay in the caller's own arrays, a pair for each asset."""

    starts: IntArray
    arrays: AssetArrays


class HeldRows(NamedTuple):
    """Rows that wait in memory, day after day and asset after asset."""

    columns: IntArray
    """The times, the prices' bits and perhaps the opens' bits: two or three rows."""
    bounds: IntArray
    """Where each day starts in a column, and where the last one ends."""

    def of_days(self, first: int, stop: int) -> HeldRows:
        bounds = self.bounds[first : stop + 1]
        return HeldRows(self.columns[:, bounds[0] : bounds[-1]], bounds - bounds[0])


class SpilledRows(NamedTuple):
    """The columns of `HeldRows`, in a temporary file."""

    path: str
    offsets: tuple[int, ...]
    """The byte at which each column starts."""
    bounds: IntArray
    checksums: IntArray
    """The sum of each day's values. It is quicker than waiting for the disk to confirm a write."""

    def of_days(self, first: int, stop: int) -> SpilledRows:
        bounds, checksums = self.bounds[first : stop + 1], self.checksums[first:stop]
        return SpilledRows(self.path, self.offsets, bounds, checksums)

    def read(self) -> IntArray:
        first, stop = int(self.bounds[0]), int(self.bounds[-1])
        columns, n_read = np.empty((len(self.offsets), stop - first), np.int64), 0
        with contextlib.suppress(OSError), open(self.path, "rb") as file:
            for column, offset in zip(columns, self.offsets, strict=True):
                file.seek(offset + columns.itemsize * first)
                n_read += file.readinto(column.data)
        if n_read != columns.nbytes or columns.sum() != self.checksums.sum():
            raise OSError(f"the temporary file {self.path} was damaged; run again")
        return columns


class Chunk(NamedTuple):
    """One batch's accepted rows by day and asset, in any order of time."""

    assets: tuple[str, ...]
    days: IntArray
    sizes: IntArray
    """Rows by day and asset."""
    rows: LooseRows | ArrayRows | HeldRows | SpilledRows
    is_shared: bool = False
    """Whether these are copies of prices at midnight, which close one day and open the next."""

    def within(self, days: range) -> Chunk:
        first, stop = self.days.searchsorted([days.start, days.stop]).tolist()
        if stop - first == len(self.days):
            return self
        rows = self.rows
        if isinstance(rows, HeldRows | SpilledRows):
            rows = rows.of_days(first, stop)
        else:
            rows = rows._replace(starts=rows.starts[first:stop])
        return self._replace(days=self.days[first:stop], sizes=self.sizes[first:stop], rows=rows)

    def load(self) -> LooseRows | ArrayRows:
        """The rows as the core takes them."""
        if isinstance(rows := self.rows, LooseRows | ArrayRows):
            return rows
        columns = rows.read() if isinstance(rows, SpilledRows) else rows.columns
        prices, *opens = columns[1:].view(np.float64)
        starts = self.sizes.cumsum() - self.sizes.ravel()
        return LooseRows(starts, columns[0], prices, opens[0] if opens else None)


class Spill(contextlib.AbstractContextManager["Spill"]):
    """One task's chunks: as they were sorted, held in memory, or written to its temporary file."""

    def __init__(self, folder: Callable[[], Path]) -> None:
        self.chunks: list[Chunk] = []
        self._folder = folder
        self._file: BinaryIO | None = None
        self._n_bytes = self._n_held = self._n_written = 0

    def hold(self, allowance: float) -> None:
        """Copies the new chunks out of their batches. Past `allowance` bytes, all go to disk."""
        for k, chunk in enumerate(self.chunks[self._n_held :], self._n_held):
            assert isinstance(chunk.rows, LooseRows)
            columns = core.gather_rows(chunk.sizes, chunk.rows)
            bounds = np.append(0, chunk.sizes.sum(axis=1).cumsum())
            self.chunks[k] = chunk._replace(rows=HeldRows(columns, bounds))
            self._n_bytes += columns.nbytes
        self._n_held = len(self.chunks)
        if self._n_bytes > allowance:
            self.chunks[self._n_written :] = map(self._written, self.chunks[self._n_written :])
            self._n_written = len(self.chunks)

    def _written(self, chunk: Chunk) -> Chunk:
        if self._file is None:
            if not (folder := self._folder()).is_dir():
                raise InputError(
                    f"a worker cannot see the folder {folder}, through which files of several days "
                    "pass their rows; give cache= (--cache) a folder that all workers share"
                )
            self._file = open(f"{folder / os.urandom(8).hex()}{_ROWS_SUFFIX}", "xb")  # noqa: SIM115
        assert isinstance(chunk.rows, HeldRows)
        (columns, bounds), start = chunk.rows, self._file.tell()
        offsets = tuple(range(start, start + columns.nbytes, columns[0].nbytes))
        checksums = np.add.reduceat(columns, bounds[:-1], axis=1).sum(axis=0)
        with naming_errors(self._file.name):
            self._file.write(columns.data)
        return chunk._replace(rows=SpilledRows(self._file.name, offsets, bounds, checksums))

    def __exit__(self, *error: object) -> None:
        if self._file is not None:
            with naming_errors(self._file.name):
                self._file.close()


class Scratch:
    """A run's folder for temporary files, made on first use.

    The system frees its lock however the process ends, so the next run can clear it away. Inside a
    `cache`, that run takes over the rows that were already sorted into days.
    """

    def __init__(self, cache: Path | None) -> None:
        self._cache = cache
        self._parent = (cache or Path(tempfile.gettempdir())).absolute()
        self._folder = self._parent / (_PREFIX + os.urandom(8).hex())
        self._lock: BaseFileLock | None = None
        self._making, self._is_used = threading.Lock(), False

    def __call__(self) -> Path:
        with self._making:
            self._is_used = True
            if not self._folder.is_dir():
                self._lock = _try_lock(self._folder)
                self._folder.mkdir(0o700)
                if self._cache:  # A cluster's workers may run as another user of the cache.
                    with contextlib.suppress(OSError):
                        shutil.copymode(self._cache, self._folder)
        return self._folder

    def clear_abandoned(self) -> None:
        for folder in self._parent.glob(_PREFIX + "?" * 16):
            with contextlib.suppress(OSError):  # Another run may be clearing it too.
                is_own = sys.platform == "win32" or folder.lstat().st_uid == os.getuid()
                if is_own and not folder.is_symlink() and (lock := _try_lock(folder)):
                    for rows in folder.glob("*" + _ROWS_SUFFIX) if self._cache else ():
                        rows.replace(self() / rows.name)
                    _remove(folder, lock)

    def close(self, *, keep: bool = False) -> None:
        if not self._is_used:
            return
        if not keep:
            _remove(self._folder, self._lock)
        elif self._lock is not None:
            self._lock.release()


def _try_lock(folder: Path) -> BaseFileLock | None:
    """The lock lies beside the folder, so that it can be taken before the folder exists."""
    from filelock import FileLock

    lock = FileLock(f"{folder}.lock", thread_local=False)
    try:
        lock.acquire(timeout=0)
    except (OSError, NotImplementedError):  # It is held, or this file system has no locks.
        return None
    return lock


def _remove(folder: Path, lock: BaseFileLock | None) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if lock is not None:
        lock.release()
    with contextlib.suppress(OSError):
        os.unlink(f"{folder}.lock")
