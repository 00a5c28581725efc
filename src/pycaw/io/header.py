"""Finds the header and the first row of data, below any titles."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pycaw.io.cells import Kind, kind_of

Row = Sequence[str]
IsKnown = Callable[[str], bool]
"""Whether a cell is a column name that the caller would recognise."""

_CELLS_JUDGED = 16
_ROWS_JUDGED = 9


@dataclass(frozen=True)
class Header:
    names: list[str] | None
    first_row: int
    """The index of the first row that must be data."""
    width: int
    """The number of fields in a row of data, with any empty ones at its end."""
    skipped: int = 0
    """Rows above the data that are neither empty nor names."""
    units: Sequence[Row] = ()
    """The rows without values that lie below the names, such as a row of units."""


def find_header(rows: Sequence[Row], is_known: IsKnown) -> Header:
    filled = [index for index, row in enumerate(rows) if any(row)]
    if not filled:
        return Header(None, len(rows), 0)
    start, width = _first_data(rows, filled)
    above = [index for index in filled if index < start]
    if levels := _levels([rows[index] for index in above], width):
        return Header(levels, above[-1] + 1, width)
    candidates = [index for index in above if _could_name(rows[index], width)]
    if not candidates:
        # A row of the table's own width is damaged data, not a title.
        start = next((i for i in above if len(rows[i]) == width and rows[i][-1]), start)
        return Header(None, start, width, sum(index < start for index in above))

    def merit(index: int) -> tuple[int, int, int]:
        names = set(rows[index]) - {""}
        return sum(map(is_known, names)), len(names), index

    header = max(candidates, key=merit) if len(candidates) > 1 else candidates[0]
    # Below the names only a row of units may be skipped, and that has no values.
    start = next((i for i in above if i > header and _has_values(rows[i])), start)
    names = _aligned(list(rows[header]), [row for row in rows[start:] if len(row) == width], width)
    units = [rows[i] for i in above if header < i < start]
    return Header(names, start, max(width, len(names)), sum(i < start for i in above) - 1, units)


def _kinds(row: Row) -> list[Kind]:
    return [kind_of(cell) for cell in row[:_CELLS_JUDGED]]


def _count_values(row: Row) -> int:
    return sum(kind not in ("text", "empty") for kind in _kinds(row))


def _has_values(row: Row) -> bool:
    return _count_values(row) > 0 or sum(map(str.isdigit, "".join(row[:_CELLS_JUDGED]))) > 5


def _first_data(rows: Sequence[Row], filled: list[int]) -> tuple[int, int]:
    """The first row that looks like those further down, and their width."""
    late = [rows[index] for index in reversed(filled[-_ROWS_JUDGED:])]
    judged = [(row, _kinds(row)) for row in late]
    valued = [(row, kinds) for row, kinds in judged if {"number", "timestamp"} & set(kinds)]
    if not valued:
        earlier = filled[:-_ROWS_JUDGED]
        if any(_count_values(rows[index]) for index in earlier):  # Notes lie below the table.
            return _first_data(rows, earlier)
        return len(rows), max(map(len, late))
    width = Counter(len(row) for row, _ in valued).most_common(1)[0][0]
    column, kind = _anchor([kinds for row, kinds in valued if len(row) == width])
    for index in filled:
        row = rows[index]
        if column < len(row) and kind_of(row[column]) == kind and not _counts_columns(row):
            is_whole = len(row) == width and sum(map(bool, row)) > min(2, width - 1)
            if is_whole or _count_values(row) > 1:
                return index, width
    return len(rows), width


def _anchor(rows: list[list[Kind]]) -> tuple[int, Kind]:
    """The column, and its kind of cell, that best tells rows of data from the header."""
    kinds: tuple[Kind, ...] = ("timestamp", "clock", "number")
    for kind in kinds:
        for column, cells in enumerate(zip(*rows, strict=True)):
            if 2 * cells.count(kind) >= len(cells):
                return column, kind
    return 0, "number"


def _counts_columns(row: Row) -> bool:
    """The header 0,1,2 or 1,2,3 that tools write for columns with no names."""
    return len(row) > 2 and any(
        all(cell == str(first + i) for i, cell in enumerate(row)) for first in (0, 1)
    )


def _could_name(row: Row, width: int) -> bool:
    wide_enough = sum(map(bool, row)) >= max(min(2, width - 1), width // 2, 1)
    return wide_enough and not {"timestamp", "clock"} & set(_kinds(row))


def _levels(above: Sequence[Row], width: int) -> list[str] | None:
    """The names that pandas spreads over rows: one for each level, then the index's name."""
    if len(above) not in (2, 3) or any(len(row) != width for row in above):
        return None
    first, second = above[:2]
    has_index_row = len(above) == 3 and not any(above[2][1:])
    is_marked = has_index_row or {first[0], second[0]} == {"Price", "Ticker"}
    if has_index_row:  # In a workbook, a name is merged over the columns that it spans.
        first = list(first)
        for column in range(1, width):
            first[column] = first[column] or first[column - 1]
    if not (is_marked and all(first[1:]) and all(second[1:])):
        return None
    joined = [f"{a} {b}" for a, b in zip(first[1:], second[1:], strict=True)]
    return [above[2][0] if has_index_row else "", *joined]


def _aligned(names: list[str], data: Sequence[Row], width: int) -> list[str]:
    while names and not names[-1] and not any(any(row[len(names) - 1 :]) for row in data):
        names.pop()
    if names:
        names[0] = names[0].removeprefix("#").strip()
    if len(names) == width - 1 and data and all(row[-1] for row in data):
        # R gives no name to its row names, which are timestamps or a count.
        first = [row[0] for row in data]
        is_count = first == [str(i + 1) for i in range(len(first))]
        if is_count or (kind_of(first[0]) == "timestamp" and _names_no_time(names[0])):
            return ["", *names]
    return names


def _names_no_time(name: str) -> bool:
    return not any(word in name.lower() for word in ("time", "date", "dt", "ts", "index"))
