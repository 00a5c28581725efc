"""The bytes of a file, or of each file in an archive, unpacked as they are read."""

import bz2
import contextlib
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any

from pycaw._files._paths import is_data
from pycaw._utils.errors import InputError

_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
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
