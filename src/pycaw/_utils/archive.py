"""The `.npz` container of everything that pycaw stores."""

import contextlib
import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import check_memory
from pycaw._utils.errors import InputError
from pycaw._utils.types import StrPath
from pycaw._utils.writing import write_file

# Raising a version needs a migration for the older ones, and a saved file in tests/stored.
VERSIONS = {"series": 2, "fit": 2, "day": 2}
_OPENERS = {"series": "pycaw.load", "fit": "pycaw.load_fit", "day": "the cache option"}
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, ValueError, KeyError, NotImplementedError,
    RuntimeError, SyntaxError, TokenError,
)  # fmt: skip


def write_archive(
    path: StrPath, kind: str, arrays: Mapping[str, NDArray[Any]], meta: Mapping[str, Any]
) -> None:
    members = {**arrays, "meta": np.array(header_text(kind, meta))}
    with write_file(path) as file:
        write_arrays(file, members)


def write_arrays(file: IO[bytes], arrays: Mapping[str, NDArray[Any]]) -> None:
    """As `np.savez`, which in NumPy 1 leaves its archive open after an error."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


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
