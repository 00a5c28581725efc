"""Rows sorted by day and asset, which wait for their day's turn in memory or on disk."""

from __future__ import annotations

import contextlib
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.errors import InputError
from pycaw._utils.native import core
from pycaw._utils.types import FloatArray, IntArray
from pycaw._utils.writing import naming_errors

if TYPE_CHECKING:
    from filelock import BaseFileLock

    from pycaw.ticks.arrays import AssetArrays

HELD_BYTES = 64 << 20
"""Files' rows stay in memory up to about this size in all."""

_PREFIX, _ROWS_SUFFIX = "pycaw-spill-", ".rows"

Words = NDArray[np.uint64]


class LooseRows(NamedTuple):
    """Columns in which each asset-day's rows lie together. Other rows may lie between."""

    starts: IntArray
    """By day and asset."""
    times: IntArray
    prices: FloatArray
    opens: FloatArray | None


class ArrayRows(NamedTuple):
    """The same in the caller's own arrays, a pair for each asset."""

    starts: IntArray
    arrays: AssetArrays


class PackedRows(NamedTuple):
    """Day after day and asset after asset, in about a third of their size."""

    words: Words | str
    """Or the path of the file that has them."""
    bounds: IntArray
    """The word at which each day starts, and the one at which the last ends."""


class Chunk(NamedTuple):
    """One batch's accepted rows by day and asset, in any order of time."""

    assets: tuple[str, ...]
    days: IntArray
    sizes: IntArray
    """Rows by day and asset."""
    rows: LooseRows | ArrayRows | PackedRows
    is_shared: bool = False
    """Whether these are copies of prices at midnight, which close one day and open the next."""

    def within(self, days: range) -> Chunk:
        first, stop = self.days.searchsorted([days.start, days.stop]).tolist()
        if stop - first == len(self.days):
            return self
        rows = self.rows
        if not isinstance(rows, PackedRows):
            rows = rows._replace(starts=rows.starts[first:stop])
        elif isinstance(rows.words, str):
            rows = PackedRows(rows.words, rows.bounds[first : stop + 1])
        else:
            bounds = rows.bounds[first : stop + 1]
            rows = PackedRows(rows.words[bounds[0] : bounds[-1]], bounds - bounds[0])
        return self._replace(days=self.days[first:stop], sizes=self.sizes[first:stop], rows=rows)


def rows_of(chunks: Sequence[Chunk]) -> Iterator[LooseRows | ArrayRows | Words]:
    """The rows of each, as the core takes them. Those on disk are all read in one call."""
    spilled = [
        (rows.words, int(rows.bounds[0]), int(rows.bounds[-1]))
        for chunk in chunks
        if isinstance(rows := chunk.rows, PackedRows) and isinstance(rows.words, str)
    ]
    words, n_read = core.read_packed_rows(spilled)
    if n_read < len(spilled):
        raise OSError(f"the temporary file {spilled[n_read][0]} was damaged; run again")
    stop = 0
    for chunk in chunks:
        if not isinstance(rows := chunk.rows, PackedRows):
            yield rows
        elif isinstance(rows.words, str):
            yield words[stop : (stop := stop + int(rows.bounds[-1] - rows.bounds[0]))]
        else:
            yield rows.words


class Spill(contextlib.AbstractContextManager["Spill"]):
    """One task's chunks: as they were sorted, packed, or written to its temporary file."""

    def __init__(self, folder: Callable[[], Path]) -> None:
        self.chunks: list[Chunk] = []
        self._folder = folder
        self._file: BinaryIO | None = None
        self._n_bytes = self._n_packed = self._n_written = 0

    def pack(self, allowance: float) -> None:
        """Packs the new chunks, and writes all to disk once they take over that many bytes."""
        for k, chunk in enumerate(self.chunks[self._n_packed :], self._n_packed):
            assert isinstance(chunk.rows, LooseRows)
            words, bounds = core.pack_rows(chunk.sizes, chunk.rows)
            self.chunks[k] = chunk._replace(rows=PackedRows(words, bounds))
            self._n_bytes += words.nbytes
        self._n_packed = len(self.chunks)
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
        assert isinstance(chunk.rows, PackedRows)
        rows = PackedRows(self._file.name, chunk.rows.bounds + self._file.tell() // 8)
        with naming_errors(self._file.name):
            self._file.write(np.asarray(chunk.rows.words).data)
        return chunk._replace(rows=rows)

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
