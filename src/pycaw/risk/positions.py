"""Reads a desk's file of positions, as a person or a spreadsheet saved it."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from pycaw._utils.errors import InputError, listing, warn
from pycaw._utils.extras import pl
from pycaw._utils.types import FloatArray, StrPath
from pycaw.io.cells import commonest_kind, plain
from pycaw.io.options import FileOptions, option
from pycaw.series.parts import restore

if TYPE_CHECKING:
    from pycaw.io.table import Table

# Column names without case or punctuation, each list in order of preference.
_SYMBOLS = ("symbol", "ticker", "asset", "ric", "code", "instrument", "security", "stock", "name")
_VALUES = (
    "marketvalue", "value", "mv", "mktvalue", "exposure", "notional", "dollars", "usd", "amount",
    "weight",
)  # fmt: skip
_QUANTITIES = ("quantity", "qty", "shares", "units", "contracts", "lots")
_EITHER = ("position", "holding")  # A value if alone, and a quantity beside a price.
_PRICES = (
    "price", "lastprice", "last", "close", "marketprice", "mark", "closeprice", "closingprice",
    "currentprice", "mktprice", "markprice", "px", "lastpx", "pxlast",
)  # fmt: skip
_MULTIPLIERS = ("multiplier", "contractmultiplier", "contractsize", "pointvalue")
_SIDES = ("side", "direction", "longshort", "ls")
_SIGNS = {"long": 1, "l": 1, "buy": 1, "b": 1, "short": -1, "s": -1, "sell": -1}
_KNOWN = {*_SYMBOLS, *_VALUES, *_QUANTITIES, *_EITHER, *_PRICES, *_MULTIPLIERS, *_SIDES}
_ONE_OF_EACH = {"dates": ("date", "asof", "asofdate"), "currencies": ("currency", "ccy")}
_UNIT_MARKS = r"\s*[%$€£¥]\s*"
_NEGATIVE = re.compile(r"[-\u2212(].*[1-9]|.*[1-9].*-$")
_TOTALS = ("", "total", "sum", "grandtotal")


def read_positions(
    path: StrPath,
    *,
    assets: Iterable[str] | None = None,
    column: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | int | None = None,
) -> dict[str, float]:
    """Reads positions from CSV, Excel, Parquet or Feather, for `portfolio_risk`.

    The file has a row a position, with a symbol and a value: money or a weight, negative if short.
    A quantity and a price, with any `multiplier`, can stand in for the value, and a column `side`
    can say long or short. Rows of one symbol are added up, with a warning. A last row with
    the total is left out.

    Parameters
    ----------
    path : str or Path
        The file. With only two columns it needs no header.
    assets : iterable of str, optional
        The names in the data. A symbol that differs from just one of them in its case, or in the
        leading zeros that a spreadsheet drops, is taken for that one, with a warning.
    column : str, optional
        The column of values, if its name does not tell.
    encoding, separator : str, optional
        Needed only where the file leaves them open, and then a message asks.
    decimal : {".", ","}, optional
        Likewise.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 1.

    Returns
    -------
    dict of str to float
        The value held in each symbol, in the file's order.

    Examples
    --------
    >>> import pathlib, tempfile, pycaw
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     book = pathlib.Path(folder, "book.csv")
    ...     _ = book.write_text("Ticker;Market value\\n0005;1.250.000,50\\nNA;(300)\\n")
    ...     pycaw.risk.read_positions(book)
    {'0005': 1250000.5, 'NA': -300.0}
    """
    from pycaw.io.files import open_tables

    name = os.path.expanduser(path)
    options = FileOptions(encoding=encoding, separator=separator, decimal=decimal, sheet=sheet)
    if not os.path.exists(name) or os.path.isdir(name):
        raise InputError(f"there is no file of positions named {name}")
    tables = [table for _, table in open_tables(name, name, options, _is_known)]
    if len(tables) != 1:
        raise InputError(f"{name} holds {len(tables)} tables; positions must be in one")
    table = tables[0]
    if not (rows := _rows(table, column, decimal)):
        raise InputError(f"{name} holds no positions")

    positions: dict[str, float] = {}
    repeated: dict[str, None] = {}
    for symbol, value, place in rows:
        if not symbol:
            raise InputError(f"{place} has a value but no symbol")
        if symbol in positions:
            repeated[symbol] = None
        positions[symbol] = positions.get(symbol, 0.0) + value
    # A first position whose value is damaged looks like a header.
    if table.has_header and column is None and not any(map(_is_known, table.columns)):
        warn(f"{name}: took the row {listing(table.columns)} for a header, not for a position")
    if repeated:
        warn(f"{name}: added up the several rows of {listing(repeated)}")
    return positions if assets is None else respelled(positions, assets)


def _key(name: str) -> str:
    """A column's name less any unit, as in "Market value (EUR)"."""
    return plain(name.partition("(")[0].partition("[")[0]).removesuffix("s")


def _is_known(name: str) -> bool:
    return _key(name) in {_key(known) for known in _KNOWN}


def _find(table: Table, names: Sequence[str]) -> int | None:
    keys = [_key(name) for name in table.columns]
    for key in map(_key, names):
        if keys.count(key) > 1:
            twins = [name for name in table.columns if _key(name) == key]
            raise InputError(
                f"{table.name} has the columns {listing(twins)}; keep one, or name that of the "
                f"values with {option('column')}"
            )
        if key in keys:
            return keys.index(key)
    return None


def _value_columns(table: Table, symbols: int, chosen: str | None) -> list[int]:
    """The columns whose product is a position's value."""
    has = f"its columns are {listing(table.columns, 20)}"
    if chosen is not None:
        if chosen not in table.columns:
            raise InputError(f"{table.name} has no column {chosen}; {has}")
        return [table.columns.index(chosen)]
    value = _find(table, _VALUES)
    quantity, price = _find(table, _QUANTITIES + _EITHER), _find(table, _PRICES)
    if value is not None:
        if _key(table.columns[value]) == "amount" and quantity is None and price is not None:
            raise InputError(
                f"{table.name}: beside a price, {table.columns[value]} may be money or a number of "
                "shares; call it value or quantity"
            )
        return [value]
    if quantity is not None and price is not None:
        multiplier = _find(table, _MULTIPLIERS)
        return [quantity, price] if multiplier is None else [quantity, price, multiplier]
    numeric = [
        i
        for i, name in enumerate(table.columns)
        if i not in (symbols, price) and name and commonest_kind(table.sample(i)) == "number"
    ]
    if (value := _find(table, _EITHER)) is not None:
        if others := [table.columns[i] for i in numeric if i != value]:
            warn(
                f"{table.name}: took {table.columns[value]} for the value held, and passed over "
                f"{listing(others)}; if it is a quantity, call the column of prices price"
            )
        return [value]
    if quantity is not None:
        raise InputError(
            f"{table.name} gives {table.columns[quantity]}, but risk needs the value held; add a "
            "column named value, or one named price"
        )
    if len(numeric) != 1:
        raise InputError(
            f"cannot tell which column of {table.name} has the values; {has}. Call it value, or "
            f"name it with {option('column')}"
        )
    return numeric


def _rows(table: Table, chosen: str | None, decimal: str | None) -> list[tuple[str, float, str]]:
    """Each row's symbol, value and place in the file."""
    from pycaw.io.table import as_text, tidy_name

    places: list[str] = []
    cells: list[list[str]] = [[] for _ in table.columns]
    for batch in table.batches(range(len(cells))) if table.head else ():
        if batch.broken:
            raise InputError(f"{batch.broken[0]}; put quotes around a value that has a comma")
        kept = (~table.fillers(batch)).nonzero()[0]
        places += map(batch.place, kept.tolist())
        for i, column in enumerate(cells):
            column += as_text(batch[i]).fill_null("").str.strip_chars().gather(kept).to_list()
    if not places:
        return []
    for kind, headers in _ONE_OF_EACH.items():
        if (at := _find(table, headers)) is not None and len(seen := set(cells[at]) - {""}) > 1:
            raise InputError(
                f"{table.name} has positions of several {kind} ({listing(sorted(seen))}), which "
                f"cannot be added up; give values of one, and drop the column {table.columns[at]}"
            )

    if (symbols := _find(table, _SYMBOLS)) is None:
        kinds = [commonest_kind(table.sample(i)) for i in range(len(cells))]
        symbols = kinds.index("text") if "text" in kinds else 0
    if unvalued := [row[symbols] for row in table.units if any(row[symbols : symbols + 1])]:
        raise InputError(f"{table.name}: the value of {unvalued[0]!r} is not a number")
    factors, side = _value_columns(table, symbols, chosen), _find(table, _SIDES)
    values = _numbers(table, [cells[i] for i in factors], decimal).prod(axis=0).tolist()
    names = [restore(tidy_name(cell, table)) for cell in cells[symbols]]
    last = values[-1] if len(names) > 1 and plain(names[-1]) in _TOTALS else None
    # A total of quantities has no price.
    if last is not None and len(factors) > 1 and names[-1] and not cells[factors[1]][-1]:
        del names[-1]
        last = None
    quantity = None if chosen or side is not None else _find(table, _QUANTITIES + _EITHER)
    rows = []
    for row, (symbol, value, place) in enumerate(zip(names, values, places, strict=False)):
        if not math.isfinite(value):
            typed = " x ".join(repr(cells[i][row]) for i in factors)
            raise InputError(f"{place}: the value of {symbol!r} is {typed}, not a number")
        if plain(symbol) not in _TOTALS:
            if side is not None:
                value = _signed(value, cells[side][row], place)
            elif quantity is not None and value > 0 and _NEGATIVE.match(cells[quantity][row]):
                raise InputError(
                    f"{place}: the quantity of {symbol!r} is negative and its value positive; give "
                    f"a short position a negative value, or name the values with {option('column')}"
                )
        rows.append((symbol, value, place))
    # A total may be net or gross of the sides.
    parts = ([value for _, value, _ in rows[:-1]], values[:-1])
    return rows[:-1] if last is not None and any(_is_sum(last, own) for own in parts) else rows


def _numbers(table: Table, columns: list[list[str]], decimal: str | None) -> FloatArray:
    """Money and percentages as a spreadsheet shows them, such as ($1,250.50); NaN for the rest."""

    from pycaw.io.frames import SlicedTable
    from pycaw.io.numbers import NumberReader

    typed = pl.DataFrame(columns, schema=list(map(str, range(len(columns)))), orient="col")
    bare = SlicedTable(table.name, typed.lazy().select(pl.all().str.replace_all(_UNIT_MARKS, "")))
    reader = NumberReader(bare, range(len(columns)), decimal or _customary_decimal(table, columns))
    values = np.hstack([reader.read(batch)[0] for batch in bare.batches(range(len(columns)))])
    return np.where([["%" in cell for cell in column] for column in columns], values / 100, values)


def _customary_decimal(table: Table, columns: list[list[str]]) -> str | None:
    """The decimal mark of the separator's locales, if every mark could be one of thousands."""
    thousands, decimal = {",": (",", "."), ";": (".", ",")}.get(table.separator or "", (None, None))
    marked = [cell for column in columns for cell in column if re.search("[.,]", cell)]
    grouped = rf"[^\d.,]*[1-9]\d{{0,2}}[{thousands}]\d{{3}}[^\d.,%]*"
    if not (thousands and marked and all(re.fullmatch(grouped, cell) for cell in marked)):
        return None
    warn(
        f"{table.name}: read {marked[0]} as thousands; if it has decimals, give {option('decimal')}"
    )
    return decimal


def _signed(value: float, side: str, place: str) -> float:
    sign = _SIGNS.get(plain(side))
    if sign is None or (sign > 0 > value):
        raise InputError(f"{place}: the side {side!r} is not long or short, or belies {value:g}")
    return sign * abs(value)


def _is_sum(total: float, values: Sequence[float]) -> bool:
    return abs(math.fsum(values) - total) <= 1e-3 * math.fsum(map(abs, values))


def respelled(positions: Mapping[str, float], assets: Iterable[str]) -> dict[str, float]:
    """The positions under the data's own names, wherever only one of those could be meant."""

    def loose(name: str) -> str:
        return name.lstrip("0") if name.isdecimal() else name.casefold()

    alike: dict[str, list[str]] = {}
    for name in assets:
        alike.setdefault(loose(name), []).append(name)
    result: dict[str, float] = {}
    changes = []
    for typed, value in positions.items():
        matches = alike.get(loose(typed), [])
        name = matches[0] if len(matches) == 1 else typed
        result[name] = result.get(name, 0.0) + value
        if name != typed:
            changes.append(f"{typed} for {name}")
    if changes:
        warn(f"in the positions, took {listing(changes)}")
    return result
