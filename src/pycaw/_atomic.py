"""Writes that leave either the old file or the whole new one."""

import contextlib
import glob
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from pycaw._errors import InputError
from pycaw._types import StrPath


def check_output(path: StrPath) -> None:
    """Refuse a path that cannot be written, before long work rather than after it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK) and not target.is_char_device():
        raise InputError(f"cannot write {target}: the folder {target.parent} is not writable")


@contextlib.contextmanager
def atomic_write(path: StrPath) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` only once the block has finished without error."""
    check_output(path)
    if os.path.exists(path) and not os.path.isfile(path):  # A device or pipe is not replaced.
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f"{_draft_prefix(target)}{os.urandom(6).hex()}.part")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(path: StrPath, *, older_than: float) -> None:
    """Removes what killed writes of `path` left beside it, last touched before a time."""
    target = Path(os.path.realpath(path))
    for draft in target.parent.glob(f"{glob.escape(_draft_prefix(target))}{'[0-9a-f]' * 12}.part"):
        with contextlib.suppress(OSError):
            if draft.stat().st_mtime < older_than:
                draft.unlink()


def _draft_prefix(target: Path) -> str:
    return f".{target.name[:40]}."
