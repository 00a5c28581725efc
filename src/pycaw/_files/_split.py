"""Splits delimited text that Polars cannot take as it is, and tells which text that is."""

import csv
from collections.abc import Iterator, Sequence

import numpy as np

from pycaw._files._spellings import kind_of

_SEPARATORS = ",;\t|"
_MOST_LINES_IN_A_ROW = 50


def find_separator(lines: Sequence[str]) -> str:
    """The mark that cuts the last lines into the most values."""
    late = [line for line in lines if line.strip()][-5:]
    present = [mark for mark in _SEPARATORS if 2 * sum(mark in line for line in late) >= len(late)]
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


def count_marks(block: bytes, mark: str) -> int:
    codes, step = np.frombuffer(block, np.uint8), 1 << 18  # Each step's mask stays in the cache.
    return sum(
        int(np.count_nonzero(codes[start : start + step] == ord(mark)))
        for start in range(0, len(codes), step)
    )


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
