"""A run's folder for temporary files. The next run clears away that of a killed one."""

import contextlib
import os
import shutil
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import BinaryIO

_PREFIX = "pycaw-scratch-"
_LOCK = "lock"
_STARTING_SECONDS = 60
ROWS_SUFFIX = ".rows"


class Scratch:
    """Made on first use. The system frees its lock when the process ends, however it ends.

    Inside a `cache`, it takes over the rows that interrupted runs had already sorted into days.
    """

    def __init__(self, cache: Path | None) -> None:
        self._cache = cache
        self._folder: Path | None = None
        self._lock: BinaryIO | None = None
        self._making = threading.Lock()

    def __call__(self) -> Path:
        with self._making:
            if self._folder is None:
                folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=self._cache)).absolute()
                self._folder, self._lock = folder, open(folder / _LOCK, "w+b", buffering=0)  # noqa: SIM115
                # Only a locked file is ever filled, so a folder that is being set up is left alone.
                if _try_lock(self._lock):
                    self._lock.write(b"1")
                if self._cache:  # A cluster's workers may run as another user of the cache.
                    with contextlib.suppress(OSError):
                        shutil.copymode(self._cache, folder)
            return self._folder

    def clear_abandoned(self) -> None:
        for folder in Path(self._cache or tempfile.gettempdir()).glob(_PREFIX + "*"):
            with contextlib.suppress(OSError):  # Another run may be clearing it too.
                if folder != self._folder and _is_abandoned(folder):
                    for rows in folder.glob("*" + ROWS_SUFFIX) if self._cache else ():
                        rows.replace(self() / rows.name)
                    shutil.rmtree(folder)

    def close(self, *, keep: bool = False) -> None:
        if self._lock is not None:
            self._lock.close()
        if self._folder is not None and not keep:
            shutil.rmtree(self._folder, ignore_errors=True)


def _is_abandoned(folder: Path) -> bool:
    status = folder.lstat()
    if folder.is_symlink() or (sys.platform != "win32" and status.st_uid != os.getuid()):
        return False
    old = time.time() - status.st_mtime > _STARTING_SECONDS
    try:
        with open(folder / _LOCK, "r+b") as lock:
            return (old or os.fstat(lock.fileno()).st_size > 0) and _try_lock(lock)
    except FileNotFoundError:
        return old


def _try_lock(file: BinaryIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True
