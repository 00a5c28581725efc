"""Delimited text. Polars parses every regular block; the rest are split line by line."""

import contextlib
import copy
import csv
import functools
import io
import itertools
import os
import re
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.extras import pl
from pycaw._utils.native import core
from pycaw._utils.parallel import check_cancelled
from pycaw.io.cells import TRAILER, TRAILER_NOTE, kind_of
from pycaw.io.encodings import ByteCounts, Decoder, count_bytes, last_row_end
from pycaw.io.header import IsKnown, find_header
from pycaw.io.options import FileOptions
from pycaw.io.paths import Stream, unpacked
from pycaw.io.table import HEAD_ROWS, Batch, Table, UnlikeFileError

BLOCK_BYTES = 1 << 23
_MOST_JOINED_BYTES = 1 << 26
_HEAD_BYTES = 1 << 13
_LONG_HEAD_BYTES = 1 << 20
_LEAST_BYTES = 4  # A byte-order mark.
_PIECE_BYTES = 1 << 20
SEPARATORS = ",;\t|"
_MOST_LINES_IN_A_ROW = 50
_Types = Mapping[int, type[pl.DataType]]
_REMARK = re.compile(r"#|```|[^\W\d]+:? [^\W\d]+:? \S")


class CsvTable(Table):
    separator: str
    _span: range | None = None
    """The bytes of a part. Its messages count lines from its own start."""

    def __init__(self, stream: Stream, start: bytes, options: FileOptions, known: IsKnown) -> None:
        super().__init__(stream.name)
        self._decoder = Decoder(stream, start, options.encoding)
        lines = self._first_lines()
        declared = re.fullmatch(r'"?sep=([ -~\t])"?\r?', lines[0]) if lines else None
        if declared:
            lines[0] = ""
        self.separator = options.separator or (declared[1] if declared else find_separator(lines))
        self._pads_quotes = self.separator != " " and any(
            f'{self.separator} "' in line or f'" {self.separator}' in line for line in lines
        )
        numbered = list(split_rows(lines, self.separator))
        rows = [cells or ([] if cells is not None else [lines[i]]) for i, cells in numbered]
        header = find_header(rows, known)
        self.has_header, self._width = header.names is not None, header.width
        data = rows[header.first_row :]
        self.columns = header.names or [str(i + 1) for i in range(_filled(data, header.width))]
        self._skip = numbered[header.first_row][0] if data else len(lines)
        self._header_bytes = sum(len(line.encode()) + 1 for line in lines[: self._skip])
        self.head = [
            row[: len(self.columns)]
            for row in data
            if any(row) and self._fits(row) and row[: len(self.columns)] != self.columns
        ]
        self.units = header.units
        if header.skipped:
            self.note(f"{header.skipped} lines of text above the data were passed over")

    def _first_lines(self) -> list[str]:
        text = b""
        with contextlib.closing(self._blocks(_HEAD_BYTES, _HEAD_BYTES)) as blocks:
            for block in blocks:
                text += block
                if text.count(b"\n") >= (HEAD_ROWS if len(text) < _LONG_HEAD_BYTES else 8):
                    break
        if text.count(0) > len(text) // 4 or len(re.findall(rb"[\1-\10\16-\32]", text[:2000])) > 20:
            raise InputError(f"{self.name} is not a text, Parquet, Feather or Excel file")
        if text.lstrip()[:9].lower().startswith((b"{", b"[{", b"[[", b"<!doctype", b"<html")):
            raise InputError(f"{self.name} holds JSON or a web page, not a table; save it as CSV")
        return text.decode().split("\n", HEAD_ROWS + 20)[:-1]

    def all_lines(self) -> list[str]:
        """The whole text, titles and notes included."""
        return b"".join(self._blocks(BLOCK_BYTES, BLOCK_BYTES)).decode().split("\n")[:-1]

    def _blocks(self, size: int, first_size: int) -> Generator[bytes, None, None]:
        for block in self._decoder.blocks(size, first_size, self._span):
            if self._decoder.guessed:
                self.guessed_encoding = True
                self.note("text that is not UTF-8 was read as Windows-1252")
            yield block

    def _fits(self, cells: list[str]) -> bool:
        return len(cells) >= len(self.columns) and not any(cells[len(self.columns) :])

    def batches(
        self, columns: Sequence[int], numbers: Sequence[int] = (), integers: Sequence[int] = ()
    ) -> Iterator[Batch]:
        wanted, types = sorted({*columns, *numbers}), _types(numbers, integers)
        line, size = 1, int(BLOCK_BYTES * self.batch_share)
        # With the header as a block of its own, the data need not be copied out from behind it.
        header_bytes = max(_LEAST_BYTES, self._header_bytes - 1) if self._skip else size
        for block in self._blocks(size, header_bytes):
            check_cancelled()
            start = 0
            while line <= self._skip and start < len(block):
                start, line = block.index(b"\n", start) + 1, line + 1
            end, blank_lines = _without_blank_lines(block, start)
            line = (yield from self._read(block[start:end], line, wanted, types)) + blank_lines

    def read_alike(
        self,
        streams: Sequence[Stream],
        columns: Sequence[int],
        numbers: Sequence[int],
        integers: Sequence[int],
    ) -> Batch:
        if (header := self._raw_header) is None:
            raise UnlikeFileError
        texts: list[bytes | str] = [stream.path for stream in streams]
        if self._is_packed:
            texts = list(unpacked(streams, _MOST_JOINED_BYTES))
        joined = core.join_bodies(texts, header, ord(self.separator), _MOST_JOINED_BYTES)
        if joined is None:
            raise UnlikeFileError
        block, counts = joined[0], [ByteCounts(*own) for own in joined[1]]
        total = ByteCounts(*map(sum, zip(*counts, strict=True)))
        if total.lone_returns or (total.not_ascii and not _is_plain_utf8(block)):
            raise UnlikeFileError
        frame = self._parse(block, total, sorted({*columns, *numbers}), _types(numbers, integers))
        if frame is None or frame.height != total.lines:
            raise UnlikeFileError
        starts = list(itertools.accumulate((own.lines for own in counts[:-1]), initial=0))
        return Batch(frame, self._placer(range(frame.height)), starts=starts)

    @functools.cached_property
    def _raw_header(self) -> bytes | None:
        """The bytes before the first row, unless the text has to be converted."""
        if self._decoder.converts or self._decoder.guessed:
            return None
        lines = self._decoder.stream.read(self._header_bytes + 64).split(b"\n", self._skip)
        header = b"".join(line + b"\n" for line in lines[:-1])
        return header if len(lines) > self._skip and not count_bytes(header).lone_returns else None

    @functools.cached_property
    def _is_packed(self) -> bool:
        with self._decoder.stream.open() as file:
            return not isinstance(file, io.BufferedReader)

    def parts(self, n_bytes: int) -> Sequence[Table]:
        if self._raw_header is None or self._is_packed:
            return [self]
        with self._decoder.stream.open() as file:
            cuts, size = [0], file.seek(0, os.SEEK_END)
            for guess in range(n_bytes + self._header_bytes, size - n_bytes // 4, n_bytes):
                file.seek(guess)
                file.readline(_PIECE_BYTES)
                cut, lines = file.tell(), b"".join(file.readline(_PIECE_BYTES) for _ in range(8))
                # Lines inside a quoted cell would not be whole rows.
                is_whole = lines.endswith(b"\n") and is_regular(lines, self.separator, self._width)
                if is_whole and cut > cuts[-1]:
                    cuts.append(cut)
        parts = [copy.copy(self) for _ in cuts]
        for part, start, stop in zip(parts, cuts, [*cuts[1:], size], strict=True):
            part._span, part._skip = range(start, stop), 0 if start else self._skip
        return parts

    def _read(
        self, block: bytes, line: int, wanted: list[int], types: _Types
    ) -> Generator[Batch, None, int]:
        """Returns the number of the line after the block."""
        if not block:
            return line
        frame = self._parse(block, count_bytes(block, self.separator), wanted, types)
        if frame is not None:
            yield Batch(frame, self._placer(range(line, line + frame.height)))
            return line + frame.height
        # One odd line should not make its whole block slow.
        half = block[: len(block) // 2]
        if len(block) > _PIECE_BYTES and (end := last_row_end(half, half.count(b'"'))):
            line = yield from self._read(block[:end], line, wanted, types)
            return (yield from self._read(block[end:], line, wanted, types))
        lines = block.decode().split("\n")[:-1]
        yield self._split(lines, line, wanted)
        return line + len(lines)

    def _parse(
        self, block: bytes, counts: ByteCounts, wanted: list[int], types: _Types
    ) -> pl.DataFrame | None:
        """None unless each line is a whole row: Polars pads short rows and cuts long ones."""
        if counts.quotes and self._pads_quotes:
            return None
        last, unnamed = self._width - 1, range(len(self.columns), self._width)
        parsed = sorted({*wanted, *unnamed, last})
        try:
            frame = pl.read_csv(
                block,
                has_header=False,
                separator=self.separator,
                quote_char='"' if counts.quotes else None,
                schema={str(i): types.get(i, pl.String) for i in range(self._width)},
                columns=None if len(parsed) == self._width else parsed,
            )
        except pl.exceptions.PolarsError:
            return self._parse(block, counts, wanted, {}) if types else None
        if any(frame[str(i)].null_count() < frame.height for i in unnamed):
            return None
        # If no row is short, the count of separators shows whether any is long.
        adds_up = (
            not frame[str(last)].has_nulls()
            and (len(parsed) == self._width or counts.separators == last * frame.height)
            and (not counts.quotes or counts.lines == frame.height)
        )
        if not (adds_up or is_regular(block, self.separator, self._width)):
            return None
        return pl.DataFrame([frame.get_column(str(i)) for i in wanted])

    def _split(self, lines: list[str], first_line: int, wanted: list[int]) -> Batch:
        check_cancelled()
        rows, places, broken = [], [], []
        for index, cells in split_rows(lines, self.separator):
            if cells is not None and not any(cells):
                continue
            if cells is not None and self._fits(cells):
                rows.append(cells)
                places.append(first_line + index)
            elif cells is not None and TRAILER.fullmatch(cells[0]) and not _has_time(cells):
                self.note(TRAILER_NOTE)
            elif cells is not None and not any(cells[1:]) and _REMARK.match(cells[0]):
                self.note("lines of remarks among the data were passed over")
            else:
                fault = self._fault(cells, lines[index])
                broken.append(f"{self.name}, line {first_line + index}: {fault}")
        cells_of = {str(i): [row[i] or None for row in rows] for i in wanted}
        frame = pl.DataFrame(cells_of, schema=dict.fromkeys(cells_of, pl.String))
        return Batch(frame, self._placer(places), broken)

    def _fault(self, cells: list[str] | None, line: str) -> str:
        shown = repr(line.strip()[:80])
        if cells is None:
            return f"a quote is never closed in {shown}"
        return f"{len(cells)} fields where the table has {len(self.columns)}, in {shown}"

    def _placer(self, lines: Sequence[int]) -> Callable[[int], str]:
        return lambda row: f"{self.name}, line {lines[row]}"


def _filled(rows: Sequence[Sequence[str]], width: int) -> int:
    """The width without a last column that is always empty."""
    return width - 1 if width and not any(any(row[width - 1 :]) for row in rows) else width


def _has_time(cells: Sequence[str]) -> bool:
    """Tells a row of data from a file's trailer, since END is also a ticker."""
    return any(kind_of(cell) in ("timestamp", "clock") for cell in cells)


def _types(numbers: Sequence[int], integers: Sequence[int]) -> _Types:
    return {**dict.fromkeys(integers, pl.Int64), **dict.fromkeys(numbers, pl.Float64)}


def _without_blank_lines(block: bytes, start: int) -> tuple[int, int]:
    """Where the block ends without the empty lines at its end, and their number."""
    end, count = len(block), 0
    while block.endswith((b"\n\n", b"\n\r\n"), start, end):
        end, count = block.rindex(b"\n", start, end - 1) + 1, count + 1
    return end, count


def _is_plain_utf8(block: bytes) -> bool:
    try:
        return "\ufeff" not in block.decode()
    except UnicodeError:
        return False


def find_separator(lines: Sequence[str]) -> str:
    """The separator that splits the last lines into the most values."""
    late = [line for line in lines if line.strip()][-5:]
    present = [mark for mark in SEPARATORS if 2 * sum(mark in line for line in late) >= len(late)]
    if len(present) == 1:
        return present[0]

    def merit(mark: str) -> int:
        rows = split_rows([line[:2000] for line in late], mark)
        cells = [cell for _, row in rows for cell in row or ()]
        uncut = sum(any(other in cell for other in ";\t|") for cell in cells)
        return sum(kind_of(cell) != "text" for cell in cells) - uncut

    return max(present or " ", key=merit)


def split_rows(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str] | None]]:
    """Each row's first line and trimmed cells, or None for a row whose quotes do not close."""
    index = 0
    while index < len(lines):
        line, used = lines[index], 1
        cells: list[str] | None
        if '"' in line:
            cells, used = _split_quoted(lines[index : index + _MOST_LINES_IN_A_ROW], separator)
        else:
            cells = line.split(None if separator == " " else separator)
        yield index, cells and [cell.strip() for cell in cells]
        index += used


def _split_quoted(lines: Sequence[str], separator: str) -> tuple[list[str] | None, int]:
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        if lines[0].count('"') % 2:
            return None, 1
    try:  # Spaces after a closing quote.
        return next(csv.reader(lines[:1], delimiter=separator, skipinitialspace=True)), 1
    except csv.Error:
        return None, 1


def is_regular(block: bytes, separator: str, width: int) -> bool:
    """Whether each line is one row of `width` fields, with quotes only around whole fields."""
    codes = np.frombuffer(block, np.uint8)
    is_mark = (codes == ord(separator)) | (codes == ord("\n"))
    if b'"' in block:
        is_quote = codes == ord('"')
        quotes = np.flatnonzero(is_quote)
        before, after = codes[quotes[::2] - 1], codes[quotes[1::2] + 1]
        edges = np.zeros(256, dtype=np.bool_)
        edges[list(f'{separator}"\r\n'.encode())] = True
        if len(quotes) % 2 or not (edges[before].all() and edges[after].all()):
            return False
        inside = np.logical_xor.accumulate(is_quote)
        if (inside & (codes == ord("\n"))).any():
            return False
        is_mark &= ~inside
    ends = codes[is_mark] == ord("\n")
    return len(ends) == width * np.count_nonzero(ends) and bool(ends[width - 1 :: width].all())
