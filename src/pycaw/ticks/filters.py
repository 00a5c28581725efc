"""Rows that are not to be used: malformed ones, quotes, corrections, and those filtered out."""

import functools
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.errors import InputError, listing
from pycaw._utils.types import BoolArray
from pycaw.io.cells import MISSING, plain
from pycaw.io.options import option
from pycaw.io.table import Batch, Table, as_text, encode
from pycaw.ticks.columns import Columns
from pycaw.ticks.names import LETTER_CONDITIONS
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.prices import PriceColumns
from pycaw.ticks.rows import Excluded


class Faults:
    """The malformed rows of one batch: the first is refused, or all are skipped and counted."""

    def __init__(self, table: Table, batch: Batch, skip: bool) -> None:
        self._table, self._batch, self._skip = table, batch, skip
        self.count = len(batch.broken)
        self.dropped: BoolArray | None = None
        """The malformed rows, and those that are empty or repeat the header."""
        if batch.broken:
            self._refuse(batch.broken[0])

    def add(self, rows: BoolArray, columns: Sequence[int], fault: str) -> None:
        """The message gives the cells of `columns`, then `fault`."""
        if not rows.any():
            return
        if self.dropped is None:
            self.dropped = self._table.fillers(self._batch)
        rows = rows & ~self.dropped
        if rows.any():
            row = int(rows.argmax())
            cells = " ".join(as_text(self._batch[i].slice(row, 1))[0] or "" for i in columns)
            message = f"{self._batch.place(row)}: {cells[:80]!r} {fault}"
            self._refuse(message, is_every_row=len(rows) > 1 and bool((rows | self.dropped).all()))
        self.count += int(rows.sum())
        self.dropped |= rows

    def pass_over(self, rows: BoolArray) -> None:
        """Drops rows that hold no data, and so are not counted."""
        if rows.any():
            self.dropped = rows | (
                self._table.fillers(self._batch) if self.dropped is None else self.dropped
            )

    def _refuse(self, message: str, *, is_every_row: bool = False) -> None:
        if not self._skip:
            advice = f"{option('skip_malformed')} skips and counts such rows"
            raise InputError(f"{message}. {'The next rows are alike' if is_every_row else advice}.")


_QUOTE = re.compile(r"(best|at)?(bid|ask|offer|quote|mid|bbo|nbbo).*|q")
_ORDER = re.compile(r"(order)?(add|new|submi|cancel|delet|modif|replac).*")
_TRADE = re.compile(
    r"trades?(nb)?|t|trd|last|(all)?last|attrade|buy|sell|match|(order)?(exec(ut(e|ed|ion))?|fill(ed)?)"
)
_NO = {"false", "f", "n", "no", *MISSING}
# TAQ's codes for a record that holds corrected values. The rest mark cancellations and errors.
_AMENDED = {"1", "2"}


@dataclass(frozen=True)
class Mark:
    column: int
    reason: Excluded
    applies: Callable[[str], bool] = field(compare=False)
    is_strict: bool = False
    """For a column of types: whether only the words for a trade pass."""


def find_marks(columns: Columns, prices: PriceColumns, options: ReadOptions) -> list[Mark]:
    """The rules that mark rows as excluded, in order of precedence."""
    types = options.trade_types
    if prices.symbols is not None:
        if options.exchanges or options.conditions or options.exclude_conditions or types:
            raise InputError(
                f"{columns.table.name} is wide, so it has no exchanges or conditions or types"
            )
        return []
    marks = []
    if types is not None and not prices.ask:
        codes = tuple(map(_code, types))
        marks.append(_unless_among(_needed(columns, "type", "trade_types"), codes))
    elif not prices.ask and (column := columns.find("type")) is not None:
        marks.append(_not_a_trade(columns, column))
    for key, codes in columns.layout.other_records.items():
        if key in columns.keys:
            marks.append(Mark(columns.keys.index(key), Excluded.NOT_A_TRADE, codes.__contains__))
    if (column := columns.find("correction")) is not None and _holds_codes(columns, column):
        allowed = _AMENDED if options.keep_corrected else set()
        marks.append(Mark(column, Excluded.CORRECTED, lambda c: _code(c) not in {"", *allowed}))
    if (column := columns.find("suspicious")) is not None:
        marks.append(Mark(column, Excluded.SUSPICIOUS, lambda cell: _code(cell) != ""))
    if (exchanges := options.exchanges) is not None:
        column = _needed(columns, "exchange", "exchanges")
        marks.append(Mark(column, Excluded.EXCHANGE, lambda cell: cell not in exchanges))
    if options.conditions is not None or options.exclude_conditions:
        column = _needed(columns, "condition", "conditions")
        by_letter = columns.keys[column] in LETTER_CONDITIONS
        is_barred = functools.partial(_is_barred, by_letter=by_letter, options=options)
        if columns.layout.has_condition_bits:
            is_barred = functools.partial(_has_barred_bits, options=options)
        marks.append(Mark(column, Excluded.CONDITION, is_barred))
    return marks


def mark_rows(batch: Batch, marks: Sequence[Mark]) -> NDArray[np.uint8] | None:
    excluded = None
    for mark in reversed(marks):
        cells, codes = encode(batch[mark.column])
        applies = np.array([mark.applies(cell.strip()) for cell in cells], dtype=np.bool_)
        if applies.any():
            excluded = np.zeros(len(codes), np.uint8) if excluded is None else excluded
            np.putmask(excluded, applies[codes], np.uint8(mark.reason))
    return excluded


def _not_a_trade(columns: Columns, column: int) -> Mark:
    mark = functools.partial(Mark, column, Excluded.NOT_A_TRADE)
    if known := columns.layout.trade_types:
        return _unless_among(column, known)
    # A "type" column may also hold a side or an asset class, which excludes no row.
    seen = set(map(plain, set(columns.table.sample(column))))
    has_quotes = any(map(_QUOTE.fullmatch, seen)) or {"a", "b"} <= seen
    has_orders = sum(bool(_ORDER.fullmatch(word)) for word in seen) > 1
    if has_quotes or has_orders or seen & {"trade", "t"}:
        return mark(lambda cell: not _TRADE.fullmatch(plain(cell)), is_strict=True)
    if len(seen) > 2:
        columns.table.note(
            f"rows of every value in the column {columns.table.columns[column]} count as trades; "
            f"if only some are, give {option('trade_types')}"
        )
    return mark(lambda cell: bool(_QUOTE.fullmatch(plain(cell))))


def _unless_among(column: int, codes: Sequence[str]) -> Mark:
    return Mark(column, Excluded.NOT_A_TRADE, lambda cell: _code(cell) not in codes)


def _holds_codes(columns: Columns, column: int) -> bool:
    """Whether a column named CORR holds correction codes, and not correlations."""
    return not any(re.search(r"\.\d*[1-9]", cell) for cell in set(columns.table.sample(column)))


def _code(cell: str) -> str:
    """A cell as a code, without leading zeros; empty for every spelling of "no"."""
    return "" if cell.lower() in _NO else cell.lower().removesuffix(".0").lstrip("0")


def _needed(columns: Columns, role: str, name: str) -> int:
    if (column := columns.find(role)) is None:
        raise InputError(
            f"{columns.table.name} has no column of {role}s, which {option(name)} and its like "
            f"need; its columns are {listing(columns.table.columns, 20)}"
        )
    return column


def _is_barred(cell: str, *, by_letter: bool, options: ReadOptions) -> bool:
    codes = set(re.findall(r"[\w@]" if by_letter else r"[\w@]+", cell))
    spellings = {cell, cell.replace(" ", "")}
    if (codes | spellings).intersection(options.exclude_conditions or ()):
        return True
    if options.conditions is None or spellings.intersection(options.conditions):
        return False
    return not codes.issubset(options.conditions)


def _has_barred_bits(cell: str, *, options: ReadOptions) -> bool:
    """The cell is a sum of flags, and so may each name in the options be."""
    try:
        flags = int(cell or "0", 16)
        barred, allowed = (
            functools.reduce(operator.or_, (int(name, 16) for name in names or ()), 0)
            for names in (options.exclude_conditions, options.conditions)
        )
    except ValueError:  # Older files have letters.
        return _is_barred(cell, by_letter=False, options=options)
    is_barred = flags & barred or cell in (options.exclude_conditions or ())
    return bool(is_barred or (options.conditions is not None and flags & ~allowed))
