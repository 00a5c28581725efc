"""The one way to write: check the path, lock it, make a hidden draft, flush it, and rename it.

A stream is written to as it stands. `folders.py` takes the same steps for a whole folder.
"""

import contextlib
import errno
import io
import os
import re
import shutil
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NoReturn

from pycaw._utils.errors import InputError
from pycaw._utils.locks import beside, locked, reserved
from pycaw._utils.types import StrPath

_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(\d+)(?:/task/\d+)?)/fd/(\d+)")
_MOST_LINKS = 40
_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def resolved(path: StrPath) -> Path:
    """Where a write to `path` lands: `~` is expanded, and links are followed."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def check_output(path: StrPath, *, is_folder: bool = False) -> None:
    """Refuses a path that cannot be written, before long work rather than after it."""
    given, target = Path(os.path.expanduser(path)), resolved(path)
    if given.is_dir() and not is_folder:
        raise InputError(f"cannot write {given}: it is a folder")
    if is_stream(given):
        if is_folder:
            raise InputError(f"cannot write {given}: it is a pipe or device, not a folder")
        if not given.exists():
            raise InputError(f"cannot write {given}: it is not open")
        return
    folder = target.parent if given.is_symlink() or (is_folder and given.exists()) else given.parent
    if not folder.is_dir():
        raise InputError(f"cannot write {given}: the folder {folder} does not exist")
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {given}: the folder {folder} is not writable")
    check_unprotected(given)


def check_unprotected(path: Path) -> None:
    """A rename ignores the permissions of what it replaces, so they are checked here.

    A file without write permission for anyone is marked as not to be changed, by root either.
    """
    if not path.exists():
        return
    if not os.access(path, os.W_OK) or not path.stat().st_mode & _WRITE_BITS:
        raise InputError(f"cannot write {path}: it is write-protected")
    for folder, folders, files in os.walk(path):
        for inner in (os.path.join(folder, name) for name in (*folders, *files)):
            with contextlib.suppress(FileNotFoundError):  # Another run may be replacing it.
                if not os.lstat(inner).st_mode & _WRITE_BITS:
                    raise InputError(f"cannot write {path}: {inner} is write-protected")


@contextlib.contextmanager
def write_file(path: StrPath) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` only once the block has finished without error."""
    check_output(path)
    with naming_errors(path), _open_stream(path) if is_stream(path) else _draft(path) as file:
        yield file


@contextlib.contextmanager
def reserve_output(path: StrPath) -> Iterator[None]:
    """Keeps other runs from `path` during long work that ends by writing it."""
    with contextlib.ExitStack() as held:
        if not is_stream(path):
            with naming_errors(path):
                held.enter_context(reserved(target := resolved(path)))
                _remove_drafts(target)
        yield


@contextlib.contextmanager
def _draft(path: StrPath) -> Iterator[BinaryIO]:
    target = resolved(path)
    draft = beside(target, f".{os.urandom(6).hex()}.part")
    with locked(target):
        _remove_drafts(target)
        try:
            with open(draft, "xb") as file:
                copy_permissions(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            check_unprotected(target)
            os.replace(draft, target)
            flush_folder(target.parent)
        finally:
            draft.unlink(missing_ok=True)


def _remove_drafts(target: Path) -> None:
    """Call it with the lock held: any draft is then that of a run that was killed."""
    pattern = re.compile(re.escape(beside(target, ".").name) + r"[0-9a-f]{12}\.part")
    with contextlib.suppress(OSError):  # A folder may be writable without being readable.
        for name in filter(pattern.fullmatch, os.listdir(target.parent)):
            os.unlink(target.parent / name)


def copy_permissions(old: Path, new: Path) -> None:
    """Whoever could use the old version, and nobody else, can use the new one."""
    if not old.exists():
        return
    if sys.platform != "win32":
        status = old.stat()
        with contextlib.suppress(OSError):  # Only root may give a file to another user.
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
    shutil.copymode(old, new)


def flush_folder(folder: StrPath) -> None:
    """Until its folder is on disk, a power cut can undo a new name."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows opens no folder.
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some file systems cannot.
            raise
    finally:
        os.close(descriptor)


def make_folder(path: StrPath) -> Path:
    """Makes the folder and its parents, unless they exist."""
    folder = Path(os.path.expanduser(path))
    missing = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for each in missing:
        flush_folder(each.parent)
    return folder


@contextlib.contextmanager
def naming_errors(path: StrPath) -> Iterator[None]:
    """Puts `path` in a system error that names no file, as a full disk's, or only a draft."""
    try:
        yield
    except OSError as error:
        hidden = str(beside(resolved(path), "."))
        if error.errno is None or not str(error.filename or hidden).startswith(hidden):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error


def is_stream(path: StrPath) -> bool:
    """Whether it is a pipe, a device, or a file that was handed over open, as /dev/stdout is."""
    name = os.path.expanduser(path)
    is_special = os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))
    return is_special or _as_descriptor(name) is not None


def own_descriptor(path: StrPath) -> int | None:
    """The number of this process's open file that `path` stands for: 1 for /dev/stdout."""
    match = _as_descriptor(os.path.expanduser(path))
    is_own = match and match[1] in (None, os.path.basename(os.path.realpath("/proc/self")))
    return int(match[2]) if match and is_own else None


def _as_descriptor(name: str) -> re.Match[str] | None:
    # Links are followed one by one, since the last leads on to the file behind the descriptor.
    for _ in range(_MOST_LINKS):
        folder = os.path.realpath(os.path.dirname(name))
        name = os.path.join(folder, os.path.basename(name))
        if (match := _DESCRIPTOR.fullmatch(name)) or not os.path.islink(name):
            return match
        name = os.path.join(folder, os.readlink(name))
    return None


def _open_stream(path: StrPath) -> BinaryIO:
    if (number := own_descriptor(path)) is None:
        return io.BufferedWriter(_Stream(os.path.expanduser(path), "ab"))
    if printed := {1: sys.stdout, 2: sys.stderr}.get(number):
        printed.flush()
    # Opening it again by name would start at the top of the file that it was redirected to.
    return io.BufferedWriter(_Stream(number, "wb", closefd=False))


class _Stream(io.FileIO):
    """Tells `zipfile` not to go back to its headers, which a file opened with >> would append."""

    def seekable(self) -> bool:
        return False

    def tell(self) -> NoReturn:
        raise io.UnsupportedOperation("a stream has no position")
