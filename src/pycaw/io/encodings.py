"""Text in any encoding and with any line ends, as blocks of whole UTF-8 lines."""

import codecs
import io
import os
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.native import core
from pycaw.io.options import option
from pycaw.io.paths import Stream

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LINE_SOUGHT = 1 << 16
_LONGEST_LINE = 1 << 30
_MOST_LINES_IN_A_CELL = 50
# Maps the placeholders that "surrogateescape" leaves for bytes that are not UTF-8.
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


class ByteCounts(NamedTuple):
    lines: int
    separators: int
    quotes: int
    not_ascii: int
    lone_returns: int
    """Carriage returns that no line feed follows."""


def count_bytes(text: bytes | memoryview, separator: str = ",") -> ByteCounts:
    return ByteCounts(*core.count_bytes(np.frombuffer(text, np.uint8), ord(separator)))


class Decoder:
    def __init__(self, stream: Stream, start: bytes, encoding: str | None) -> None:
        self.stream = stream
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        self.encoding = marked or encoding or _unmarked_utf16(start)
        self.guessed = False
        """Whether some bytes were not UTF-8, and so were read as Windows-1252."""

    @property
    def converts(self) -> bool:
        return self.encoding not in (None, "utf-8")

    def blocks(self, size: int, first_size: int, span: range | None = None) -> Iterator[bytes]:
        """Each block ends a line. Lines end in LF or CRLF. `span` is some bytes of a plain file."""
        rest = b""
        for index, (chunk, is_last) in enumerate(self._chunks(size, first_size, span)):
            data = rest + (chunk if index else chunk.removeprefix(codecs.BOM_UTF8))
            counts = count_bytes(data)
            end = len(data) if is_last else last_row_end(data, counts.quotes)
            rest = data[end:]
            if len(rest) > _LONGEST_LINE:
                raise InputError(f"{self.stream.name} is not a table: it has no line ends")
            if end:
                block = self._valid(data[:end]) if counts.not_ascii else data[:end]
                yield _plain_line_ends(block, counts.lone_returns > 0)

    def _chunks(
        self, size: int, first_size: int, span: range | None
    ) -> Iterator[tuple[bytes, bool]]:
        decoder = codecs.getincrementaldecoder(self.encoding or "utf-8")()
        with self.stream.open() as file:
            is_last, wanted = False, first_size
            if span:
                file.seek(span.start)
            while not is_last:
                chunk = file.read(wanted) if self.converts else _read_lines(file, wanted, span)
                is_last, wanted = len(chunk) < wanted, size
                try:
                    text = decoder.decode(chunk, is_last).encode() if self.converts else chunk
                except UnicodeError as error:
                    raise self._wrong_encoding(error) from None
                yield text, is_last

    def _valid(self, block: bytes) -> bytes:
        try:
            block.decode()
        except UnicodeError as error:
            if self.encoding is not None:
                raise self._wrong_encoding(error) from None
            self.guessed = True
            return block.decode(errors="surrogateescape").translate(_WESTERN).encode()
        return block

    def _wrong_encoding(self, error: UnicodeError) -> InputError:
        return InputError(
            f"{self.stream.name} is not {self.encoding} throughout ({error}); it is damaged, or "
            f"needs another {option('encoding')}"
        )


def _read_lines(file: IO[bytes], size: int, span: range | None) -> bytes:
    """Reads `size` bytes and on to the end of that line, so no partial line has to be copied."""
    if not isinstance(file, io.BufferedReader):
        return file.read(size) + file.readline(_LINE_SOUGHT)
    start = file.tell()
    file.seek(min(start + size - 1, file.seek(0, os.SEEK_END)))
    file.readline(_LINE_SOUGHT)
    end = min(file.tell(), span.stop) if span else file.tell()
    file.seek(start)
    return file.read(end - start)


def _unmarked_utf16(start: bytes) -> str | None:
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if 0.6 * len(high_bytes) < high_bytes.count(0) > 0.9 * start.count(0):
            return name
    return None


def last_row_end(data: bytes, n_quotes: int) -> int:
    """The end of the last line that is not inside quotes; 0 if there is none."""
    # A final CR may be half of a CRLF.
    last = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
    end, quotes = last, n_quotes - data.count(b'"', last)
    for _ in range(_MOST_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            return end
        start = data.rfind(b"\n", 0, end - 1) + 1
        end, quotes = start, quotes - data.count(b'"', start, end)
        if end == 0:
            break
    return last


def _plain_line_ends(block: bytes, has_lone_returns: bool) -> bytes:
    if not block.endswith(b"\n"):
        block = block.removesuffix(b"\x1a") + b"\n"  # DOS ends a file with Ctrl-Z.
    if has_lone_returns:
        block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return block
