"""One writer at a time for each output, across threads and processes.

The lock is a hidden file beside the output, which its holder removes. `filelock` cannot do that
safely: another run may open the file just before it goes, and then lock a file that has no name.
"""

import contextlib
import errno
import hashlib
import os
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from pycaw._utils.errors import InputError

LOCK_SUFFIX = ".pycaw-lock"
_LONGEST_NAME_BYTES = 200
_FLAGS = getattr(os, "O_NOFOLLOW", 0)
_reserved: ContextVar[frozenset[Path]] = ContextVar("reserved", default=frozenset())


def beside(target: Path, suffix: str) -> Path:
    """A hidden name that belongs to `target` alone, and fits the limit on a name's length."""
    name = target.name
    if len(encoded := os.fsencode(name)) > _LONGEST_NAME_BYTES:
        name = name[:40] + hashlib.sha256(encoded).hexdigest()[:16]
    return target.parent / f".{name}{suffix}"


@contextlib.contextmanager
def reserved(target: Path) -> Iterator[None]:
    """Locks `target` for a whole run. This thread's writes meanwhile share the lock."""
    with locked(target):
        token = _reserved.set(_reserved.get() | {target})
        try:
            yield
        finally:
            _reserved.reset(token)


@contextlib.contextmanager
def locked(target: Path) -> Iterator[None]:
    """Refuses if another writer has `target`, a path without links. A kill frees the lock."""
    if target in _reserved.get():
        yield
        return
    path = beside(target, LOCK_SUFFIX)
    while (descriptor := _acquire(path, target)) is None:
        pass
    try:
        yield
    finally:
        # The name goes before the lock does, but Windows only removes a file that is closed.
        if sys.platform == "win32":
            os.close(descriptor)
        with contextlib.suppress(OSError):
            path.unlink()
        if sys.platform != "win32":
            os.close(descriptor)


def _acquire(path: Path, target: Path) -> int | None:
    """The locked file, or None if its last holder removed it meanwhile."""
    try:
        descriptor, is_new = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), True
    except FileExistsError:
        try:
            descriptor, is_new = _open_existing(path), False
        except FileNotFoundError:
            return None
    with contextlib.ExitStack() as undo:
        undo.callback(os.close, descriptor)
        try:
            _lock(descriptor)
        except (BlockingIOError, PermissionError):
            raise InputError(f"another run is writing {target}; let it finish") from None
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise
            if not is_new:  # On a file system without locks, whoever made the file holds it.
                raise InputError(
                    f"another run is writing {target}; if that run was killed, remove {path}"
                ) from None
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                undo.pop_all()
                return descriptor
    return None


def _open_existing(path: Path) -> int:
    try:
        return os.open(path, os.O_RDWR | _FLAGS)
    except PermissionError:  # It is another user's. Only NFS needs write access to lock it.
        return os.open(path, os.O_RDONLY | _FLAGS)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
