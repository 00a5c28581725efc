"""Files on disk: atomic writes, and the `.npz` container of everything that pycaw stores."""

import contextlib
import functools
import glob
import io
import json
import math
import os
import shutil
import struct
import sys
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import check_memory
from pycaw._utils.errors import InputError
from pycaw._utils.types import StrPath

# Raising a version needs a migration for the older ones, and a saved file in tests/stored.
VERSIONS = {"series": 2, "fit": 2, "day": 2}
_SENT_AT_ONCE = 8 << 20
_OPENERS = {"series": "pycaw.load", "fit": "pycaw.load_fit", "day": "the cache option"}
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, ValueError, KeyError, NotImplementedError,
    RuntimeError, SyntaxError, TokenError,
)  # fmt: skip


def write_archive(
    path: StrPath, kind: str, arrays: Mapping[str, NDArray[Any]], meta: Mapping[str, Any]
) -> None:
    members: dict[str, Any] = {**arrays, "meta": np.array(header_text(kind, meta))}
    with atomic_write(path) as file:
        np.savez(file, **members)


def write_small_archive(file: BinaryIO, arrays: Mapping[str, NDArray[Any]]) -> None:
    """An `.npz` of under 4 GiB. `np.savez` would take longer than estimating a day of bars."""
    index, start = [], 0
    for name, given in arrays.items():
        array, member = np.asarray(given, order="C"), f"{name}.npy".encode("ascii")
        header = npy_header(array.dtype.str, array.shape)
        size, checksum = len(header) + array.nbytes, zlib.crc32(array.data, zlib.crc32(header))
        # Version 2.0, no flags, no compression, and 1 January 1980.
        entry = struct.pack("<5H3L2H", 20, 0, 0, 0, 33, checksum, size, size, len(member), 0)
        index.append(b"PK\1\2\x14\0" + entry + struct.pack("<10xL", start) + member)
        start += file.write(b"PK\3\4" + entry + member + header) + file.write(array.data)
    sizes = struct.pack("<4x2H2L2x", len(index), len(index), sum(map(len, index)), start)
    file.write(b"".join([*index, b"PK\5\6", sizes]))


@functools.lru_cache(maxsize=64)
def npy_header(dtype: str, shape: tuple[int, ...]) -> bytes:
    header = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(written := io.BytesIO(), header)
    return written.getvalue()


def header_text(kind: str, meta: Mapping[str, Any]) -> str:
    """`meta` as JSON, with the format's name and version."""
    header = {**meta, "format": f"pycaw-{kind}", "format_version": VERSIONS[kind]}
    try:
        return json.dumps(header, default=_plain)
    except (TypeError, ValueError) as error:
        raise InputError(f"meta cannot be saved as JSON: {error}") from None


def read_archive(
    path: StrPath, kind: str, *, skip: str | None = None, content: bytes | None = None
) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
    """The arrays and the meta of a file. One without meta, from another program, has `{}`.

    `skip` names an array to leave unread. `content` is an archive that was found inside the file.
    """
    with open_archive(path, content) as archive:
        arrays = {
            name: _read_member(archive, member, path)
            for member in archive.infolist()
            if (name := member.filename.removesuffix(".npy")) != skip
        }
        meta = json.loads(str(arrays.pop("meta").item())) if "meta" in arrays else {}
        if not isinstance(meta, dict):
            raise ValueError("meta is not a JSON object")
    check_header(path, kind, meta.pop("format", None), meta.pop("format_version", 1))
    return arrays, meta


@contextlib.contextmanager
def open_archive(path: StrPath, content: bytes | None = None) -> Iterator[zipfile.ZipFile]:
    """Whatever goes wrong while it is open becomes an error that names the file."""
    try:
        with zipfile.ZipFile(path if content is None else io.BytesIO(content)) as archive:
            yield archive
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not an .npz file: {error}") from None


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type of the `.npy` array that follows."""
    npy = np.lib.format
    is_first_version = npy.read_magic(stream) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: StrPath) -> NDArray[Any]:
    with archive.open(member) as stream:
        shape, dtype = read_header(stream)
        if dtype.hasobject:
            raise InputError(
                f"{member.filename} in {path} holds Python objects, which only pickle opens; "
                "save it as numbers or text"
            )
        n_bytes = math.prod(shape) * dtype.itemsize
        # Reading to the member's very end is what makes zipfile verify its checksum.
        if stream.tell() + n_bytes != member.file_size:
            raise ValueError(f"{member.filename} does not have the size that its header states")
        check_memory(f"{member.filename} in {path}", n_bytes)
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


def check_header(path: StrPath, kind: str, stated: object, version: object) -> None:
    other = str(stated).removeprefix("pycaw-")
    if other != kind and other in _OPENERS:
        raise InputError(f"{path} holds a {other}, not a {kind}; open it with {_OPENERS[other]}")
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is damaged: its format version is {version!r}")
    if version > VERSIONS[kind]:
        raise InputError(
            f"{path} has format version {version}, from a newer pycaw; this one reads up to "
            f"version {VERSIONS[kind]}. Upgrade pycaw-cov."
        )


def _plain(value: object) -> object:
    if isinstance(value, np.datetime64):
        return str(value)
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{value!r} is not a number, text, list or dict")


def check_output(path: StrPath, *, is_folder: bool = False) -> None:
    """Refuse a path that cannot be written, before long work rather than after it."""
    target = Path(path)
    if target.is_dir() and not is_folder:
        raise InputError(f"cannot write {target}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK) and not target.is_char_device():
        raise InputError(f"cannot write {target}: the folder {target.parent} is not writable")


@contextlib.contextmanager
def atomic_write(path: StrPath, *, durable: bool = True) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` only once the block has finished without error.

    Unless it is `durable`, it does not wait for the disk, and a power cut may lose it.
    """
    check_output(path)
    if os.path.exists(path) and not os.path.isfile(path):  # A device or pipe is not replaced.
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f"{_draft_prefix(target)}{os.urandom(6).hex()}.part")
    try:
        with _EagerWriter(io.FileIO(draft, "xb")) as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


class _EagerWriter(io.BufferedWriter):
    """Has the disk start on a large file while the rest is made, so the last wait is short."""

    _n_sent = _n_written = 0

    def write(self, data: Any, /) -> int:
        self._n_written += (size := super().write(data))
        if (n_new := self._n_written - self._n_sent) > _SENT_AT_ONCE and sys.platform == "linux":
            with contextlib.suppress(OSError):  # For pages not yet on disk, this sends them there.
                os.posix_fadvise(self.fileno(), self._n_sent, n_new, os.POSIX_FADV_DONTNEED)
            self._n_sent = self._n_written
        return size


def remove_drafts(path: StrPath, *, older_than: float) -> None:
    """Removes what killed writes of `path` left beside it, last touched before a time."""
    target = Path(os.path.realpath(path))
    for draft in target.parent.glob(f"{glob.escape(_draft_prefix(target))}{'[0-9a-f]' * 12}.part"):
        with contextlib.suppress(OSError):
            if draft.stat().st_mtime < older_than:
                draft.unlink()


def _draft_prefix(target: Path) -> str:
    return f".{target.name[:40]}."
