"""From files, folders, globs and archives to streams of bytes, each once."""

import bz2
import contextlib
import glob
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any

from pycaw._utils.errors import InputError, listing, warn
from pycaw._utils.types import StrPath

_PACKED = r"gz|gzip|bz2|xz|zip|zst"
_TABLES = r"csv|tsv|tab|txt|dat|asc|prn|psv|parquet|parq|pq|feather|arrow|ipc|xls[xmb]?|ods"
_EXTENSIONS = re.compile(rf"(\.(snappy|zstd|{_PACKED}|{_TABLES}))+$", re.IGNORECASE)
_NEVER_DATA = re.compile(
    r"^(\.|~\$|__MACOSX$|__pycache__$|_(SUCCESS|metadata|common_metadata)$|Thumbs\.db$)"
    r"|^(readme|licen[cs]e|changelog)(\.txt)?$|^(metadata|manifest|condition|symbology)\.json$"
    r"|\.(md|rst|pdf|docx?|html?|png|jpe?g|svg|py|ipynb|r|sh|log|ini|toml|ya?ml|npz|npy"
    r"|checksum|md5|sha256|crc)$",
    re.IGNORECASE,
)
_NAME_IT = "Name a file, or give a glob, to have it read."


def stem(name: str) -> str:
    """A file's name without the extensions of tables and archives: BRK.B.csv.gz is BRK.B."""
    return _EXTENSIONS.sub("", name)


def is_data(name: str) -> bool:
    return not _NEVER_DATA.search(name)


def find_files(patterns: Iterable[StrPath]) -> list[str]:
    """The files' paths as the user spelt them. A warning names any possible data left out."""
    files: dict[object, str] = {}
    unknown: list[str] = []
    empty: list[str] = []
    for pattern in map(os.fsdecode, patterns):
        found = list(_expand(os.path.expanduser(pattern), unknown))
        if not found:
            others = f"; not of a known type: {listing(unknown)}. {_NAME_IT}" if unknown else ""
            raise InputError(f"{pattern} holds no CSV, Parquet, Feather or Excel file{others}")
        for path in found:
            status = _status(path)
            if status.st_size == 0:
                empty.append(path)
            else:
                identity = (status.st_dev, status.st_ino or os.path.realpath(path))
                files.setdefault(identity, path)
    if not files:
        raise InputError(f"nothing to read: {listing(empty) or 'the list of files'} is empty")
    if unknown := [path for path in unknown if path not in set(files.values())]:
        warn(f"left out, for their unknown type: {listing(unknown)}. {_NAME_IT}")
    if empty:
        warn(f"left out, for being empty: {listing(empty)}")
    return _without_packed_copies(list(files.values()))


def files_within(patterns: Iterable[str]) -> Iterator[str]:
    """Every file that `find_files` would consider, without its warnings and errors."""
    for pattern in patterns:
        with contextlib.suppress(InputError):
            yield from _expand(os.path.expanduser(pattern), [])


def _status(path: str) -> os.stat_result:
    try:
        return os.stat(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _expand(pattern: str, unknown: list[str]) -> Iterator[str]:
    if os.path.isdir(pattern):
        yield from _walk(pattern, unknown, set())
    elif os.path.isfile(pattern):
        yield pattern
    elif os.path.exists(pattern):
        raise InputError(f"{pattern} is a pipe or device; save its content to a file")
    elif matches := sorted(glob.glob(pattern, recursive=True)):
        for match in matches:
            if is_data(os.path.basename(match.rstrip("/\\"))):
                yield from _walk(match, unknown, set()) if os.path.isdir(match) else [match]
    elif glob.escape(pattern) != pattern:
        raise InputError(f"no file matches {pattern}")
    else:
        raise InputError(f"no such file or folder: {pattern!r}")


def _walk(folder: str, unknown: list[str], seen: set[str]) -> Iterator[str]:
    if (real := os.path.realpath(folder)) in seen:  # A link to a folder already walked.
        return
    seen.add(real)
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    if os.path.exists(os.path.join(folder, ".zgroup")):
        unknown = []  # The chunks of a Zarr store are not worth a warning.
    for entry in entries:
        if entry.is_dir():
            if not entry.name.startswith((".", "__")):
                yield from _walk(entry.path, unknown, seen)
        elif is_data(entry.name):
            if _EXTENSIONS.search(entry.name):
                yield entry.path
            else:
                unknown.append(entry.path)


def _without_packed_copies(paths: list[str]) -> list[str]:
    """Drops each archive that lies beside its own unpacked content."""
    packed = {path for path in paths if path.lower().endswith((".gz", ".zip"))}
    plain = {stem(path): path for path in paths if packed and path not in packed}
    copies = {
        own for own in packed if stem(own) in plain and _is_packed_copy(own, plain[stem(own)])
    }
    if copies:
        warn(f"left out, for lying beside their unpacked copies: {listing(sorted(copies))}")
    return [path for path in paths if path not in copies]


def _is_packed_copy(packed: str, plain: str) -> bool:
    try:
        if packed.lower().endswith(".zip"):
            with zipfile.ZipFile(packed) as archive:
                (member,) = archive.infolist()
            checksum, size = member.CRC, member.file_size
        else:
            with open(packed, "rb") as file:
                file.seek(-8, os.SEEK_END)
                checksum, size = (int.from_bytes(file.read(4), "little") for _ in range(2))
        return size % 2**32 == os.path.getsize(plain) % 2**32 and checksum == _checksum(plain)
    except (OSError, ValueError, zipfile.BadZipFile):
        return False


def _checksum(path: str) -> int:
    checksum = 0
    with open(path, "rb") as file:
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    return checksum


_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNPACKED_AT_ONCE = 1 << 19
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)


@dataclass(frozen=True)
class Stream:
    path: str
    name: str
    """The path as the user spelt it, and the member if there are several."""
    member: str | None = None

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with _reporting(self.name), contextlib.ExitStack() as stack:
            file: Any = stack.enter_context(open(self.path, "rb"))
            if self.member is not None:
                archive = stack.enter_context(zipfile.ZipFile(file))
                if archive.getinfo(self.member).flag_bits & 1:
                    raise InputError(f"{self.name} has a password; unpack it first")
                file = stack.enter_context(archive.open(self.member))
            start = file.peek(8)
            for magic, unpack in _UNPACKERS.items():
                if start.startswith(magic):
                    file = stack.enter_context(unpack(file))
            yield file

    def read(self, size: int = -1) -> bytes:
        with self.open() as file:
            return file.read(size)


def unpacked(streams: Iterable[Stream], most: int) -> Iterator[bytes]:
    """Each stream's content. Once they pass `most` bytes in all, it yields b"" and stops."""
    for stream in streams:
        parts = []
        with stream.open() as file:
            while most >= 0 and (part := file.read(_UNPACKED_AT_ONCE)):
                parts.append(part)
                most -= len(part)
        yield b"".join(parts) if most >= 0 else b""
        if most < 0:
            return


def streams(path: str, name: str) -> list[Stream]:
    """The file itself or, for a zip archive, its members."""
    with _reporting(name), open(path, "rb") as file:
        if file.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return [Stream(path, name)]
        members = zipfile.ZipFile(file).namelist()
    if _WORKBOOK_MEMBERS.intersection(members):
        return [Stream(path, name)]
    members = sorted(
        {m for m in members if not m.endswith("/") and all(map(is_data, m.split("/")))}
    )
    if not members:
        raise InputError(f"the archive {name} holds no table")
    return [Stream(path, name if len(members) == 1 else f"{name}/{m}", m) for m in members]


@contextlib.contextmanager
def _reporting(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(f"{name} is damaged or cut short: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from None
