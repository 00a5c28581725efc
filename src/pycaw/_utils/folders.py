"""Replacing a whole folder so that a kill at any point leaves the old one or the new one."""

import contextlib
import ctypes
import os
import shutil
import sys
from pathlib import Path
from typing import Self

from pycaw._utils.errors import InputError
from pycaw._utils.types import StrPath

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


class FolderDraft:
    """A hidden folder, `path`, that `commit` puts in the place of `target`. One at a time."""

    def __init__(self, target: StrPath) -> None:
        self.target = Path(os.path.realpath(target))
        self._work = _work_folder(self.target)
        self.path = self._work / "new"

    def __enter__(self) -> Self:
        import filelock

        self._work.mkdir(exist_ok=True)
        self._lock = filelock.FileLock(self._work / "lock", thread_local=False)
        try:
            self._lock.acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(f"another run is writing {self.target}; let it finish") from None
        self._tidy()
        return self

    def commit(self) -> None:
        for folder, _, names in os.walk(self.path):
            for name in names:
                _flush_to_disk(Path(folder, name))
        if self.target.exists():
            shutil.copymode(self.target, self.path)
            if _exchange(self.path, self.target):
                return
            os.rename(self.target, self._work / "old")
        os.rename(self.path, self.target)

    def __exit__(self, *error: object) -> None:
        try:
            self._tidy()
            with contextlib.suppress(OSError):  # Windows keeps a file that is open.
                (self._work / "lock").unlink()
        finally:
            self._lock.release()
        with contextlib.suppress(OSError):
            self._work.rmdir()

    def _tidy(self) -> None:
        """Also after a run that was killed."""
        if (found := standing(self.target)) != self.target:
            os.rename(found, self.target)
        shutil.rmtree(self.path, ignore_errors=True)
        with contextlib.suppress(FileNotFoundError):
            # Half deleted, it must not pass for a whole one.
            os.rename(self._work / "old", self.path)
            shutil.rmtree(self.path, ignore_errors=True)


def standing(target: StrPath) -> Path:
    """`target`, or its old version if a kill came between the two renames that replace it."""
    path = Path(os.path.realpath(target))
    old = _work_folder(path) / "old"
    return old if not path.exists() and old.exists() else path


def link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # Not every file system has hard links.
        shutil.copyfile(source, target)


def _work_folder(target: Path) -> Path:
    return target.parent / f".{target.name[:200]}.part"


def _exchange(one: Path, other: Path) -> bool:
    """Swaps two folders in one step, where the system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return bool(
        rename and rename(_AT_FDCWD, bytes(one), _AT_FDCWD, bytes(other), _RENAME_EXCHANGE) == 0
    )


def _flush_to_disk(path: Path) -> None:
    if path.stat().st_nlink == 1:  # A linked file was flushed when it was written.
        with open(path, "rb+") as file:
            os.fsync(file.fileno())
