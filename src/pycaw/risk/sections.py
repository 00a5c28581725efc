"""Cuts a file of positions into its tables, and finds the columns of each."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pycaw._utils.errors import InputError, listing, warn
from pycaw.io.cells import commonest_kind, kind_of, plain
from pycaw.io.csv import SEPARATORS, CsvTable, find_separator, split_rows
from pycaw.io.excel import SheetTable
from pycaw.io.header import find_header
from pycaw.io.options import option
from pycaw.io.table import Table, as_text
from pycaw.risk.columns import (
    CURRENCIES,
    STRONG_SYMBOLS,
    best_columns,
    columns_by_role,
    is_known,
    roles_of,
)

UNIT_MARKS = re.compile(
    rf"\s*(?:[%€£¥₹]|[A-Z]{{0,2}}\$|(?<![A-Z])(?:{CURRENCIES})(?![A-Z]))\s*", re.IGNORECASE
)
STATED = ("notional", "value", "weight")
_LINES_JUDGED = 500


class Line(NamedTuple):
    number: int
    cells: list[str]


@dataclass
class Section:
    """A header, if there is one, and the lines up to the next."""

    names: list[str]
    lines: list[Line] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    """By role. Empty unless the lines are positions."""
    is_chosen: bool = False
    """Whether the user named the column of values."""

    def name_of(self, role: str) -> str:
        return self.names[self.columns[role]] if role in self.columns else ""


def is_number(cell: str) -> bool:
    return kind_of(UNIT_MARKS.sub("", unicodedata.normalize("NFKC", cell))) == "number"


def read_sections(
    table: Table, separator: str | None, column: str | None, symbol_column: str | None
) -> list[Section]:
    """All of the file. The first section has the titles, and no names."""
    lines = _lines(table, separator)
    sections = [Section([])]
    for at, line in enumerate(lines):
        if _is_header(line, lines[max(at - 1, 0) : at + 2], column, symbol_column):
            sections.append(Section(line.cells))
        else:
            sections[-1].lines.append(line)
    merits = [_merit(section, column, symbol_column) for section in sections]
    if not max(merits)[0]:
        sections = _by_shape(table, lines, is_named=column is not None)
        merits = [(False,), (True,)]
    for section, merit in zip(sections, merits, strict=True):
        if merit == max(merits) and section.lines:
            section.columns = _columns(table.name, section, column, symbol_column)
            section.is_chosen = column is not None
    return sections


def _lines(table: Table, separator: str | None) -> list[Line]:
    if isinstance(table, CsvTable):
        lines = _split(table, separator)
    elif isinstance(table, SheetTable):
        lines = [Line(*numbered) for numbered in enumerate(table.all_rows(), 1)]
    else:
        rows = [table.columns]
        for batch in table.batches(range(len(table.columns))):
            table.check_types(batch)
            columns = (as_text(own).fill_null("").str.strip_chars() for own in batch.frame)
            rows += map(list, zip(*columns, strict=True))
        lines = [Line(*numbered) for numbered in enumerate(rows)]
    return [line for line in lines if any(line.cells)]


def _split(table: CsvTable, separator: str | None) -> list[Line]:
    texts = table.all_lines()

    def most_names(mark: str) -> int:
        rows = split_rows(texts[:_LINES_JUDGED], mark)
        return max([1, *(_count_names(cells or []) for _, cells in rows)])

    # Notes at the end can mislead a guess from the last lines, so a header overrules it.
    valued = [text for text in texts if re.search(r"\d", text)]
    guess = find_separator(valued) if valued and "sep=" not in texts[0] else table.separator
    table.separator = separator or max([guess, *SEPARATORS], key=most_names)
    rows = list(split_rows(texts, table.separator))
    for index, cells in rows:
        if cells is None and any(map(is_number, texts[index].split(table.separator))):
            raise InputError(f"{table.name}, line {index + 1}: a quote is never closed")
    return [Line(i + 1, [texts[i].strip()] if cells is None else cells) for i, cells in rows]


def _count_names(cells: Sequence[str], *given: str | None) -> int:
    """The names of columns in a row, or zero if it has a value and so is no header."""
    if any(cell and cell not in given and kind_of(cell) != "text" for cell in cells):
        return 0
    # A statement of many tables marks each one's header.
    marks = 2 * (len(cells) > 2 and plain(cells[1]) == "header")
    return marks + len({cell for cell in cells if cell in given or is_known(cell)})


def _is_header(line: Line, around: Sequence[Line], *given: str | None) -> bool:
    if _count_names(line.cells, *given) < 2:
        return False
    # Words such as Stock and USD are no names if the data beside them has them too.
    data = [own.cells for own in around if any(map(is_number, own.cells))]
    cells = [c * all([c] != row[i : i + 1] for row in data) for i, c in enumerate(line.cells)]
    return _count_names(cells, *given) > 1


def _merit(section: Section, column: str | None, symbol_column: str | None) -> tuple[bool, ...]:
    """How much a table looks like positions, beside the file's others."""
    roles = columns_by_role(section.names)
    is_chosen = symbol_column in section.names
    is_stated = column in section.names or any(role in roles for role in STATED)
    has_amounts = is_stated or "quantity" in roles or "position" in roles
    if not (section.lines and has_amounts and (is_chosen or {"symbol", "description"} & {*roles})):
        return (False,)
    ranks = (roles_of(name).get("symbol", STRONG_SYMBOLS) for name in section.names)
    return True, is_chosen or min(ranks) < STRONG_SYMBOLS, "trade" not in roles, is_stated


def _by_shape(table: Table, lines: list[Line], *, is_named: bool) -> list[Section]:
    """Titles and one table, where the names do not show which row is the header."""
    if not isinstance(table, CsvTable | SheetTable):
        return [Section([]), Section(table.columns, lines[1:])]
    valued = [i for i, line in enumerate(lines) if any(map(is_number, line.cells))]
    rows = [[UNIT_MARKS.sub("", c) if is_number(c) else c for c in line.cells] for line in lines]
    header = find_header(rows[: valued[-1] + 1] if valued else rows, is_known)
    start = header.first_row - len(header.units)
    filled = list(filter(None, header.names or ()))
    is_title = bool(valued) and len(filled) == 1 and " " in filled[0] and bool(rows[0][0])
    if header.names is None or is_title:
        width = max((i + 1 for row in rows[start:] for i, c in enumerate(row) if c), default=0)
        names = [str(i + 1) for i in range(min(width, header.width))]
        return [Section([], lines[:start]), Section(names, lines[start:])]
    # A first position whose value is damaged looks like a header.
    if valued and not is_named and not any(map(is_known, header.names)):
        warn(f"{table.name}: took the row {listing(header.names)} for a header, not for a position")
    return [Section([], lines[: start - 1]), Section(header.names, lines[start:])]


def _columns(
    file: str, section: Section, column: str | None, symbol_column: str | None
) -> dict[str, int]:
    names = section.names
    for chosen in (column, symbol_column):
        if chosen is not None and chosen not in names:
            raise InputError(f"{file} has no column {chosen}; its columns are {listing(names, 20)}")
    roles = columns_by_role(names)
    contents = [
        [UNIT_MARKS.sub("", c) or c for line in section.lines for c in line.cells[i : i + 1] if c]
        for i in range(len(names))
    ]
    kinds = list(map(commonest_kind, contents))
    if symbol_column is not None:
        roles["symbol"] = names.index(symbol_column)
    elif "symbol" not in roles:
        roles["symbol"] = roles.get("description", kinds.index("text") if "text" in kinds else 0)
    elif len(twins := best_columns(names, "symbol")) > 1:
        raise _twins_error(file, [names[i] for i in twins], "symbols", "symbol_column")
    roles = {role: i for role, i in roles.items() if role == "symbol" or i != roles["symbol"]}
    for i, cells in enumerate(contents):
        if i != roles["symbol"] and {"lot", "taxlot"} & set(map(plain, cells)):
            roles["level"] = i
    if "value" in roles and "notional" in roles:
        # Beside a value, a column Exposure may hold a region or a percentage instead of money.
        cells = [c for line in section.lines for c in line.cells[roles["notional"] :][:1]]
        if kinds[roles["notional"]] == "text" or any("%" in cell for cell in cells):
            del roles["notional"]
    if "position" in roles and ("price" in roles or any(role in roles for role in STATED)):
        roles.setdefault("quantity", roles["position"])

    if column is not None:
        role = next((role for role in STATED if role in roles_of(column)), "value")
        roles = {own: i for own, i in roles.items() if own not in ("notional", "value")}
        return roles | {role: names.index(column)}
    numeric = [i for i, kind in enumerate(kinds) if kind == "number" and names[i]]
    numeric = [i for i in numeric if i not in (roles["symbol"], roles.get("price"))]
    return roles | _value_column(file, names, roles, numeric)


def _value_column(
    file: str, names: list[str], roles: dict[str, int], numeric: list[int]
) -> dict[str, int]:
    """Checks that the named columns settle the values, or else finds the one that does."""
    stated = [role for role in STATED if role in roles]
    has_product = "quantity" in roles and "price" in roles
    for role in stated[:1] or ["quantity", "price"] * has_product:
        if len(twins := best_columns(names, role)) > 1:
            raise _twins_error(file, [names[i] for i in twins], "values", "column")
    if stated:
        name = names[roles[stated[0]]]
        if plain(name).startswith("amount") and "price" in roles and not has_product:
            raise InputError(
                f"{file}: beside a price, {name} may be money or a number of shares; call it "
                "value or quantity"
            )
        return {}
    unused = [names[i] for i in numeric if i not in roles.values()]
    if has_product:
        if like := [name for name in unused if re.search("val|mult|size|factor", plain(name))]:
            warn(
                f"{file}: took quantity times price, and passed over {listing(like)}; if that has "
                f"the values, name it with {option('column')}"
            )
        return {}
    if "position" in roles:
        if others := [names[i] for i in numeric if i != roles["position"]]:
            warn(
                f"{file}: took {names[roles['position']]} for the value held, and passed over "
                f"{listing(others)}; if it is a quantity, call the column of prices price"
            )
        return {"value": roles["position"]}
    if "quantity" in roles:
        raise InputError(
            f"{file} gives {names[roles['quantity']]}, but risk needs the value held; add a column "
            f"named value, or one named price, or name the values with {option('column')}"
        )
    if len(numeric) != 1:
        raise InputError(
            f"cannot tell which column of {file} has the values; its columns are "
            f"{listing(names, 20)}. Call it value, or name it with {option('column')}"
        )
    return {"value": numeric[0]}


def _twins_error(file: str, names: list[str], content: str, setting: str) -> InputError:
    return InputError(
        f"{file} has the columns {listing(names)}; keep one, or name that of the {content} with "
        f"{option(setting)}"
    )
