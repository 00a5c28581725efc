"""Rows sorted by day and asset, which wait for their day's turn in memory or on disk."""

from __future__ import annotations

import contextlib
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.errors import InputError
from pycaw._utils.native import core
from pycaw._utils.types import IntArray

if TYPE_CHECKING:
    from filelock import BaseFileLock

HELD_BYTES = 64 << 20
"""Files' rows stay in memory up to about this size in all."""

_PREFIX, _ROWS_SUFFIX = "pycaw-spill-", ".rows"

Columns = Sequence[NDArray[Any]]
"""Times, prices and, for bars that have them, opens."""


@dataclass(frozen=True)
class Spilled:
    path: Path
    offsets: Sequence[int]
    """Where each column starts in the file."""
    checksums: IntArray | None
    """For each day, where rows may outlast the run that wrote them."""
    is_adopted: bool = True
    """Whether an earlier run wrote them, so that they are checked when read."""


@dataclass(frozen=True)
class Chunk:
    """One batch's accepted rows, day after day and asset after asset, in any order of time."""

    assets: tuple[str, ...]
    days: IntArray
    sizes: IntArray
    """Rows by day and asset."""
    rows: Columns | Spilled
    is_shared: bool = False
    """Whether these are copies of prices at midnight, which close one day and open the next."""

    def within(self, days: range) -> Chunk:
        first, stop = self.days.searchsorted([days.start, days.stop]).tolist()
        if stop - first == len(self.days):
            return self
        start, rows = int(self.sizes[:first].sum()), self.rows
        if isinstance(rows, Spilled):
            checksums = None if rows.checksums is None else rows.checksums[first:stop]
            offsets = [offset + 8 * start for offset in rows.offsets]
            rows = Spilled(rows.path, offsets, checksums, rows.is_adopted)
        else:
            rows = [column[start : start + self.sizes[first:stop].sum()] for column in rows]
        return replace(self, days=self.days[first:stop], sizes=self.sizes[first:stop], rows=rows)

    def columns(self) -> Columns:
        return columns_of([self])[0] if isinstance(self.rows, Spilled) else self.rows

    def written(self, file: BinaryIO, *, with_checksums: bool) -> Chunk:
        columns, offsets = self.columns(), []
        for column in columns:
            offsets.append(file.tell())
            file.write(column.data)
        checksums = self._sums(columns) if with_checksums else None
        return replace(self, rows=Spilled(Path(file.name), offsets, checksums, is_adopted=False))

    def _sums(self, columns: Columns | IntArray) -> IntArray:
        """Cheaper than waiting for the disk, and enough to notice what a power cut has lost."""
        by_day = self.sizes.sum(axis=1)
        starts = by_day.cumsum() - by_day
        sums: IntArray = np.sum(
            [np.add.reduceat(c.view(np.int64), starts) for c in columns], axis=0
        )
        return sums


def columns_of(chunks: Sequence[Chunk]) -> list[Columns]:
    """The rows of each. Those on disk are all read in one call."""
    spilled = [(own.rows, int(own.sizes.sum())) for own in chunks if isinstance(own.rows, Spilled)]
    words, n_read = core.read_columns([(str(own.path), own.offsets, n) for own, n in spilled])
    if n_read < len(spilled):
        raise _damaged(spilled[n_read][0])
    found, stop, sizes = [], 0, (n for _, n in spilled)
    for chunk in chunks:
        if isinstance(rows := chunk.rows, Spilled):
            n_columns = len(rows.offsets)
            own = words[stop : (stop := stop + n_columns * next(sizes))].reshape(n_columns, -1)
            expected = rows.checksums if rows.is_adopted else None
            if expected is not None and any(chunk._sums(own) != expected):
                raise _damaged(rows)
            rows = [own[0], *own[1:].view(np.float64)]
        found.append(rows)
    return found


def _damaged(rows: Spilled) -> OSError:
    return OSError(f"the temporary file {rows.path} was damaged; run again")


class Spill(contextlib.AbstractContextManager["Spill"]):
    """One task's chunks. They are held in memory until they pass the allowance, then written."""

    def __init__(self, folder: Callable[[], Path], *, with_checksums: bool) -> None:
        self.chunks: list[Chunk] = []
        self._folder, self._with_checksums = folder, with_checksums
        self._file: BinaryIO | None = None
        self._n_bytes = 0

    def add(self, chunk: Chunk) -> None:
        self.chunks.append(chunk)
        self._n_bytes += sum(column.nbytes for column in chunk.columns())

    def make_room(self, allowance: float) -> None:
        if self._n_bytes <= allowance:
            return
        if self._file is None:
            if not (folder := self._folder()).is_dir():
                raise InputError(
                    f"a worker cannot see the folder {folder}, through which files of several days "
                    "pass their rows; give cache= (--cache) a folder that all workers share"
                )
            self._file = open(folder / (os.urandom(8).hex() + _ROWS_SUFFIX), "xb")  # noqa: SIM115
        for k in reversed(range(len(self.chunks))):
            if isinstance(self.chunks[k].rows, Spilled):
                break
            self.chunks[k] = self.chunks[k].written(self._file, with_checksums=self._with_checksums)

    def __exit__(self, *error: object) -> None:
        if self._file is not None:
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
