"""The lines of a table of positions, with their cells by role and their numbers read."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pycaw._utils.errors import warn
from pycaw._utils.extras import pl
from pycaw.io.csv import CsvTable
from pycaw.io.frames import SlicedTable
from pycaw.io.numbers import NumberReader
from pycaw.io.options import option
from pycaw.io.table import Table, tidy_name
from pycaw.risk.columns import NUMERIC
from pycaw.risk.sections import STATED, UNIT_MARKS, Line, Section, is_number
from pycaw.series.parts import restore


@dataclass(eq=False)
class Record:
    """One line. A role that it lacks has the text "" and the number NaN."""

    section: Section
    line: Line
    place: str
    text: defaultdict[str, str]
    number: defaultdict[str, float] = field(default_factory=lambda: defaultdict(lambda: math.nan))

    @property
    def label(self) -> str:
        return self.text["symbol"] or self.text["description"]

    @property
    def amount_roles(self) -> list[str]:
        """The table's columns of amounts, the preferred one first. Weights are the last resort."""
        stated = [role for role in STATED if role in self.section.columns]
        return [role for role in stated if role != "weight"] or stated

    @property
    def source(self) -> str | None:
        """The role of the stated amount. A zero gives way to another column's amount."""
        filled = [role for role in self.amount_roles if self.has(role)]
        return next((role for role in filled if self.number[role]), next(iter(filled), None))

    @property
    def product(self) -> float:
        multiplier = self.number["multiplier"] if self.text["multiplier"].strip("-") else 1
        return self.number["quantity"] * self.number["price"] * multiplier

    @property
    def amount(self) -> float:
        """What is stated, or else the product. Beside weights, a product has the wrong unit."""
        if source := self.source:
            return self.number[source]
        return math.nan if self.amount_roles == ["weight"] else self.product

    def has(self, role: str) -> bool:
        return math.isfinite(self.number[role])


def read_records(table: Table, sections: Sequence[Section], decimal: str | None) -> list[Record]:
    records = []
    unit = "line" if isinstance(table, CsvTable) else "row"
    for section in filter(lambda section: section.columns, sections):
        for line in section.lines:
            cells = {role: "".join(line.cells[i : i + 1]) for role, i in section.columns.items()}
            symbol = restore(tidy_name(cells["symbol"], table))
            text = defaultdict(str, cells, symbol=symbol if symbol.strip("-\u2013\u2014") else "")
            records.append(Record(section, line, f"{table.name}, {unit} {line.number}", text))
    _read_numbers(table, records, decimal)
    return records


def _read_numbers(table: Table, records: list[Record], decimal: str | None) -> None:
    """Money and percentages as a spreadsheet shows them, such as ($1,250.50)."""
    places = [(own, role) for own in records for role in NUMERIC if is_number(own.text[role])]
    if not places:
        return
    cells = [own.text[role] for own, role in places]
    # A doubt about the decimal mark matters only if it could change an exposure.
    if decimal is None and not any(
        re.search("[.,]", own.text[role])
        for own, role in places
        if role not in ("quantity", "price") or not own.amount_roles or own.text["delta"]
    ):
        decimal = _mark_shown(cells) or ("," if table.separator == ";" else ".")
    bare = pl.LazyFrame({"0": [UNIT_MARKS.sub("", cell) for cell in cells]})
    column = SlicedTable(table.name, bare)
    reader = NumberReader(column, [0], decimal or _customary_decimal(table, cells))
    values = np.concatenate([reader.read(batch)[0][0] for batch in column.batches([0])])
    for (record, role), cell, value in zip(places, cells, values.tolist(), strict=True):
        record.number[role] = value / 100 if "%" in cell else value


def _mark_shown(cells: list[str]) -> str | None:
    """A mark with one or two digits after it cannot be one of thousands."""
    return next((found[1] for cell in cells if (found := re.search(r"([.,])\d\d?$", cell))), None)


def _customary_decimal(table: Table, cells: list[str]) -> str | None:
    """The decimal mark of the separator's locales, if every mark could be one of thousands."""
    thousands, decimal = {",": (",", "."), ";": (".", ",")}.get(table.separator or "", (None, None))
    marked = [cell for cell in cells if re.search("[.,]", cell)]
    grouped = rf"[^\d.,]*[1-9]\d{{0,2}}[{thousands}]\d{{3}}[^\d.,%]*"
    if not (thousands and marked and all(re.fullmatch(grouped, cell) for cell in marked)):
        return None
    warn(
        f"{table.name}: read {marked[0]} as thousands; if it has decimals, give {option('decimal')}"
    )
    return decimal
