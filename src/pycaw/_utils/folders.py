"""Writing a whole folder so that a kill at any point leaves the old one or the new one."""

import contextlib
import ctypes
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

from pycaw._utils.errors import InputError
from pycaw._utils.locks import LOCK_SUFFIX, beside, locked
from pycaw._utils.types import StrPath
from pycaw._utils.writing import (
    check_unprotected,
    copy_permissions,
    flush_folder,
    make_folder,
    naming_errors,
    resolved,
)

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2
_FILLING = ".pycaw.part"


class FolderDraft:
    """A hidden folder, `path`, that `commit` puts in the place of `target`. One at a time."""

    def __init__(self, target: StrPath) -> None:
        self.target = resolved(target)
        self._work = _work_folder(self.target)
        self.path = self._work / "new"

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as held:
            held.enter_context(naming_errors(self.target))
            held.enter_context(locked(self.target))
            self._tidy()
            held.callback(self._tidy)
            self._work.mkdir(exist_ok=True)
            self._held = held.pop_all()
        return self

    def commit(self) -> None:
        _flush_tree(self.path)
        check_unprotected(self.target)
        copy_permissions(self.target, self.path)
        if not self.target.exists():
            os.rename(self.path, self.target)
        elif not _exchange(self.path, self.target):
            os.rename(self.target, self._work / "old")
            os.rename(self.path, self.target)
        # The swap must be on disk before the old version is deleted.
        flush_folder(self.target.parent)
        flush_folder(self._work)

    def __exit__(self, *error: Any) -> None:
        self._held.__exit__(*error)

    def _tidy(self) -> None:
        """Also after a run that was killed."""
        if (found := standing(self.target)) != self.target:
            os.rename(found, self.target)
        shutil.rmtree(self.path, ignore_errors=True)
        with contextlib.suppress(FileNotFoundError):
            # Half deleted, it must not pass for a whole one.
            os.rename(self._work / "old", self.path)
        shutil.rmtree(self._work, ignore_errors=True)


@contextlib.contextmanager
def fill_folder(path: StrPath) -> Iterator[Path]:
    """A hidden folder whose files move into `path`, which must be new or empty, at the end.

    `path` itself is not replaced, since it may be the working folder or a mount point.
    """
    target = resolved(path)
    _check_empty(path)
    draft = make_folder(target) / _FILLING
    with naming_errors(path), locked(target / "files"):
        _check_empty(path)  # Another run may have filled it since.
        shutil.rmtree(draft, ignore_errors=True)
        try:
            draft.mkdir()
            yield draft
            _flush_tree(draft)
            for name in os.listdir(draft):
                os.rename(draft / name, target / name)
            flush_folder(target)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _check_empty(path: StrPath) -> None:
    target = resolved(path)
    if target.exists() and (
        not target.is_dir()
        or any(name != _FILLING and not name.endswith(LOCK_SUFFIX) for name in os.listdir(target))
    ):
        raise InputError(f"{path} must be a new or empty folder")


def check_holds_none(folder: StrPath, used: Iterable[object]) -> None:
    """Refuses to replace a folder in which lies one of the paths among `used`."""
    target = resolved(folder)
    for path in used if target.is_dir() else ():
        if isinstance(path, str | os.PathLike):
            # A link inside the folder would be lost as well as a file.
            parent, name = os.path.split(path)
            if target in (*resolved(path).parents, *(resolved(parent) / name).parents):
                raise InputError(
                    f"{folder} holds {path}, which this run uses and would erase; move that out"
                )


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
    return beside(target, ".part")


def _exchange(one: Path, other: Path) -> bool:
    """Swaps two folders in one step, where the system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return bool(
        rename and rename(_AT_FDCWD, bytes(one), _AT_FDCWD, bytes(other), _RENAME_EXCHANGE) == 0
    )


def _flush_tree(top: Path) -> None:
    for folder, _, names in os.walk(top):
        for path in (Path(folder, name) for name in names):
            if path.stat().st_nlink == 1:  # A linked file was flushed when it was written.
                with open(path, "rb+") as file:
                    os.fsync(file.fileno())
        flush_folder(folder)
