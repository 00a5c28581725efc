"""Which layout a table has, and what each of its columns is for."""

from __future__ import annotations

import copy
import datetime
import functools
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from pycaw._utils.errors import InputError, listing
from pycaw.io.cells import Kind, commonest_kind, plain, spelling_of
from pycaw.io.dates import Fields
from pycaw.io.options import option
from pycaw.io.table import Table, tidy_name
from pycaw.market.time import epoch_unit
from pycaw.ticks.layouts import (
    LAYOUTS,
    QUOTES,
    ROLES,
    ROW_NUMBERS,
    SURE_PRICES,
    Bare,
    is_known,
    key_of,
    may_be_asset,
)
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.rows import StrayTableError

_CELLS_JUDGED = 9


@dataclass(frozen=True, kw_only=True)
class Origin:
    """What is known of a table from outside it."""

    name: str
    """Of the file or table, as the caller knows it."""
    path: str = ""
    symbol: str | None = None
    is_named: bool = False
    """Whether the caller gave the symbol, so that it overrides the table's."""
    date: datetime.date | None = None
    nearby: Callable[[Table, int], set[Fields]] | None = None
    has_peers: bool = False
    """Whether the files given with this one seem to be named after other symbols."""


class Columns:
    """A table's columns, found by role."""

    def __init__(self, table: Table, origin: Origin, options: ReadOptions) -> None:
        self.table, self._options = table, options
        self.keys = [key_of(name) if table.has_header else "" for name in table.columns]
        self._kinds: dict[int, Kind] = {}
        self._candidates: dict[str, list[int]] = {}
        if table.has_header:
            marked = (
                n for n, layout in LAYOUTS.items() if layout.header and self._has(layout.header)
            )
            self.layout_name = options.layout or next(marked, None)
        else:
            self.layout_name = self._name_bare_columns(origin.path.replace("\\", "/"))
        self.layout = LAYOUTS[self.layout_name or "long"]

    def kind(self, column: int) -> Kind:
        if column not in self._kinds:
            self._kinds[column] = commonest_kind(self.table.sample(column)[:_CELLS_JUDGED])
        return self._kinds[column]

    def candidates(self, role: str) -> list[int]:
        if role not in self._candidates:
            names = self.layout.roles.get(role, ROLES[role]).split()
            found = [i for name in names if name in self.keys for i in self._positions(name)]
            self._candidates[role] = found
        return self._candidates[role]

    def with_rows_of(self, table: Table) -> Columns:
        """The same columns, in a table that has this one's header."""
        columns = copy.copy(self)
        columns.table, columns._kinds = table, {}
        return columns

    @property
    def are_plainly_named(self) -> bool:
        """Whether the names alone say which column has the prices, whatever the rows hold."""
        named = [role for role in ("price", "close", "open") if self.candidates(role)]
        is_plain = named in (["price"], ["close"], ["close", "open"])
        return self.table.has_header and is_plain and bool(SURE_PRICES.intersection(self.keys))

    def find(self, role: str) -> int | None:
        return self.only(self.candidates(role), role)

    def only(self, candidates: list[int], role: str) -> int | None:
        """The preferred candidate, unless it has a namesake."""
        if not candidates:
            return None
        if len(candidates) == 1:
            return candidates[0]
        names = [self.table.columns[i] for i in candidates]
        twins = [i for i in candidates if self.keys[i] == self.keys[candidates[0]]]
        is_index_copy = len({tuple(self.table.sample(i)) for i in twins}) == 1
        if not is_index_copy and role in ("time", "symbol", "price", "close"):
            name = "price" if role == "close" else role
            raise self.refusal(f"has several columns for the {name}, {listing(names)}", name)
        return candidates[0]

    def given(self, role: str) -> int | None:
        """The column that the caller chose for a role."""
        wanted: str | None = getattr(self._options, f"{role}_column")
        names = self.table.columns
        if wanted is None:
            return None
        alike = [i for i, name in enumerate(names) if name == wanted.strip()]
        alike = alike or [i for i, key in enumerate(self.keys) if key and key == key_of(wanted)]
        if len(alike) == 1:
            return alike[0]
        if not alike and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return int(wanted) - 1
        raise self.refusal(f"has {'several columns' if alike else 'no column'} {wanted!r}", role)

    def refusal(self, fault: str, role: str, advice: str = "") -> InputError:
        table = self.table
        if table.has_header:
            seen, how = f"Its columns are {listing(table.columns, 20)}", "Name one"
        else:
            first = listing(table.head[0] if table.head else [], 20)
            seen, how = f"It has no header, and starts {first}", "Give a position from 1"
        remedy = f"{how} with {option(f'{role}_column')}{advice}"
        return InputError(f"{table.name} {fault}. {seen}. {remedy}.")

    @functools.cached_property
    def time_and_date(self) -> tuple[int, int | None]:
        """The column of stamps or times of day, and that of dates if there is one."""
        date, time = self.given("date"), self.given("time")
        named = self.candidates("time") + self.candidates("date")
        if time is None:
            timed = [i for i in named if i != date and self._holds_times(i)]
            timed = timed or [i for i in self._first_columns() if self._shows_times(i)][:1]
            time = self.only(timed or self._last_resort(), "time")
        # Without its name, a date such as an expiry must not pass for the day of the trade.
        beside = [i for i in self._first_columns() if time is None or i in (0, time - 1)]
        others = [i for i in (*self.candidates("date"), *beside) if i != time]
        if date is None:
            date = next((i for i in others if self._holds_dates(i)), None)
        if time is not None:
            return time, date
        fault = "has no column of times"
        if date is not None or any(map(self._holds_dates, named)):
            fault = (
                "has dates but no times of day; realized covariance needs prices within each day"
            )
        refusal = self.refusal(fault, "time")
        raise refusal if self._may_hold_prices() else StrayTableError(*refusal.args)

    def _may_hold_prices(self) -> bool:
        if not self.table.has_header:
            return any(self.kind(i) == "number" for i in self._first_columns())
        is_wide = all(self.kind(i) == "number" for i in self._first_columns()[1:])
        is_named = any(map(self.candidates, ("price", "close", "fallback")))
        return is_named or (is_wide and len(self.keys) > 2)

    def _last_resort(self) -> list[int]:
        """A column of dates whose spelling is unknown, or whose first rows are all one midnight."""
        for column in self.candidates("date") or self._first_columns()[:1]:
            cells = set(self.table.sample(column))
            spelling = spelling_of(min(cells)) if len(cells) == 1 else None
            is_foreign = self.kind(column) == "text" and any(":" in cell for cell in cells)
            if self._options.time_format or is_foreign or (spelling and spelling.has_time):
                return [column]
        return []

    def _first_columns(self) -> range:
        return range(min(len(self.keys), 30))

    def _has(self, names: str) -> bool:
        return all(name in self.keys for name in names.split())

    def _positions(self, key: str) -> list[int]:
        return [i for i, own in enumerate(self.keys) if own == key]

    def _holds_dates(self, column: int) -> bool:
        cells = self.table.sample(column)
        is_named = column in self.candidates("date")
        if self.kind(column) == "stamp":
            return is_named or not self._shows_times(column)
        if _mostly(r"\d{1,4}[.,]\d+", cells):  # Prices, of a ticker such as DAY.
            return False
        if is_named and self.kind(column) != "clock":
            return not self._shows_times(column)
        return not self.keys[column] and _mostly(r"(19|20)\d\d[01]\d[0-3]\d", cells)

    def _holds_times(self, column: int) -> bool:
        """For a column with the name of a time or date."""
        if column not in self.candidates("time"):
            return self._shows_times(column) or self._is_serial(column)
        if self.kind(column) == "stamp":
            spellings = filter(None, map(spelling_of, self.table.sample(column)))
            return any(spelling.has_time for spelling in spellings)
        # T, DT and TS are also tickers, so another column's stamps outrank them.
        is_weak = len(self.keys[column]) <= 2 and not self._shows_times(column)
        return not (is_weak and any(map(self._shows_times, self._first_columns())))

    def _is_serial(self, column: int) -> bool:
        cells = self.table.sample(column)
        return any(re.fullmatch(r"\d{5}[.,]\d*[1-9]\d*", cell) for cell in cells)

    def _shows_times(self, column: int) -> bool:
        """Whether the cells themselves are plainly stamps or times of day."""
        cells, kind = self.table.sample(column), self.kind(column)
        if kind == "stamp":
            spellings = filter(None, map(spelling_of, cells))
            return any(not spelling.is_midnight for spelling in spellings)
        if kind == "number" and (column == 0 or column in self.candidates("date")):
            whole = re.match(r"\d{9,19}", cells[0])
            return bool(whole and (epoch_unit(int(whole[0])) or spelling_of(cells[0])))
        return kind == "clock"

    def _name_bare_columns(self, path: str) -> str | None:
        rows = [",".join(row) for row in self.table.head[:_CELLS_JUDGED]]
        chosen = self._options.layout

        def fits(bare: Bare) -> bool:
            in_place = chosen is not None or re.search(bare.path, path)
            return bool(in_place) and _mostly(bare.row, rows)

        for name in [chosen] if chosen else LAYOUTS:
            if bare := next(filter(fits, LAYOUTS[name].bare), None):
                self.keys = (bare.columns.split() + self.keys)[: len(self.keys)]
                return name
        return chosen


def _mostly(pattern: str, cells: list[str]) -> bool:
    return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > len(cells)


_FIELD = r"(?P<field>adj[ ._]?close|close|open|price|last)"
_FIELD_FORMS = (rf"{_FIELD}[ ._:|-](?P<symbol>.+)", rf"(?P<symbol>.+?)[ ._:|-]{_FIELD}")
_NOT_SYMBOLS = {"adj", "adjusted", "prev", "previous", "pre", "time", "interest", "int", "price"}
_WIDE_ADVICE = f", or give {option('layout')} as wide if each column is an asset"
BY_NAME = f", or give {option('layout')} as per-symbol to take the symbol from the path"


@dataclass(frozen=True, kw_only=True)
class Prices:
    kind: Literal["trades", "bars", "prices"]
    close: list[int]
    """The column of prices; in a wide table, one for each of `symbols`."""
    open: list[int] = field(default_factory=list)
    symbols: list[str] | None = None
    """The assets of a wide table."""
    symbol: int | None = None


def find_prices(columns: Columns, origin: Origin, options: ReadOptions) -> Prices:
    given = columns.given("price")
    symbol = None if origin.is_named else _symbol_column(columns)
    rest = [
        i
        for i, key in enumerate(columns.keys)
        if i not in columns.time_and_date and not _is_row_number(columns, i, key)
    ]
    if columns.layout_name == "wide":
        return _by_field(columns, rest) or _wide(columns, rest)
    if not any(columns.keys) and not columns.table.has_header:
        return _without_names(columns, rest, given, symbol)
    is_open = given is None and columns.layout_name is None and options.symbol_column is None
    if is_open and not SURE_PRICES.intersection(columns.keys):
        has_names = symbol is not None and columns.kind(symbol) == "text"
        if not has_names and (wide := _by_field(columns, rest) or _if_wide(columns, rest, origin)):
            return wide
    return _long(columns, _price_column(columns, rest, symbol) if given is None else given, symbol)


def _is_row_number(columns: Columns, column: int, key: str) -> bool:
    if not columns.table.has_header or not ROW_NUMBERS.fullmatch(key):
        return False
    is_symbol = not key and columns.table.columns[column] != ""  # Such as "$".
    return not is_symbol and all(map(str.isdecimal, columns.table.sample(column)))


def _symbol_column(columns: Columns) -> int | None:
    if (given := columns.given("symbol")) is not None:
        return given
    named = [
        i
        for i in columns.candidates("symbol")
        if columns.kind(i) != "number" or not any("." in c for c in columns.table.sample(i))
    ]
    return columns.only(sorted(named, key=lambda i: not columns.table.sample(i)), "symbol")


def _price_column(columns: Columns, rest: list[int], symbol: int | None) -> int:
    price, close = columns.find("price"), columns.find("close")
    if price is not None and close is not None:
        if columns.table.sample(price) != columns.table.sample(close):
            raise columns.refusal("has both a price and a close", "price")
        return close
    for column in (price, close, columns.find("fallback")):
        if column is not None:
            return column
    if any(map(QUOTES.fullmatch, columns.keys)):
        raise columns.refusal("holds quotes, and no prices of trades", "price")
    numbers = [i for i in rest if i != symbol and columns.kind(i) == "number"]
    unknown = [i for i in numbers if not is_known(columns.table.columns[i])]
    # With a known field beside it, the lone column could be one asset or anything else.
    if len(unknown) == 1 and (len(numbers) == 1 or "price" in columns.keys[unknown[0]]):
        columns.table.note(f"prices were taken from the column {columns.table.columns[unknown[0]]}")
        return unknown[0]
    raise columns.refusal("has no column of prices", "price", _WIDE_ADVICE)


def _long(columns: Columns, price: int, symbol: int | None) -> Prices:
    opening, key = columns.find("open"), columns.keys[price]
    is_close = price in columns.candidates("close") or (key == "c" and opening is not None)
    has_bars = opening not in (None, price) and columns.find("high") is not None
    if is_close or (has_bars and not _is_days_open(columns, price, symbol)):
        # An open goes only with a close that is adjusted as it is.
        is_raw = "adj" not in key and (is_close or price in columns.candidates("price"))
        opens = [opening] if opening is not None and is_raw else []
        return Prices(kind="bars", close=[price], open=opens, symbol=symbol)
    marks = ("size", "type", "exchange", "condition", "correction")
    is_trades = any(columns.candidates(role) for role in marks)
    return Prices(kind="trades" if is_trades else "prices", close=[price], symbol=symbol)


def _is_days_open(columns: Columns, price: int, symbol: int | None) -> bool:
    """Snapshots repeat the day's open on every row, while a bar has its own."""

    def count(column: int | None) -> int:
        return 1 if column is None else len(set(columns.table.sample(column)))

    return count(columns.find("open")) <= count(symbol) < count(price)


def _without_names(
    columns: Columns, rest: list[int], price: int | None, symbol: int | None
) -> Prices:
    texts = [i for i in rest if columns.kind(i) == "text"]
    numbers = [i for i in rest if i != symbol and columns.kind(i) == "number"]
    if symbol is None and len(texts) == 1 and columns.layout_name != "per-symbol":
        if not all(texts[0] < i for i in numbers):
            raise columns.refusal("has a column of text that may be symbols", "symbol", BY_NAME)
        symbol = texts[0]
    if _are_bars(columns, numbers[:4]) and price in (None, numbers[3]):
        columns.table.note("columns with no names were read as open, high, low and close")
        return Prices(kind="bars", close=[numbers[3]], open=[numbers[0]], symbol=symbol)
    if price is None and len(numbers) != 1:
        raise columns.refusal("does not show which column has the prices", "price")
    return Prices(kind="prices", close=[numbers[0] if price is None else price], symbol=symbol)


def _are_bars(columns: Columns, four: list[int]) -> bool:
    try:
        bars = [[float(row[i].replace(",", ".")) for i in four] for row in columns.table.head]
        fits = all(0 < low <= min(o, c) <= max(o, c) <= high < 2 * low for o, high, low, c in bars)
    except ValueError:
        return False
    # Four assets can lie in that order too, but the first and last would not keep crossing.
    return fits and len({(o > c) - (o < c) for o, _, _, c in bars}) > 1


def _by_field(columns: Columns, rest: list[int]) -> Prices | None:
    """A wide table with names such as AAPL.Close or "Close AAPL"."""
    for form in _FIELD_FORMS:
        fields: dict[str, dict[str, int]] = {}
        for column in rest:
            match = re.fullmatch(form, columns.table.columns[column], re.IGNORECASE)
            if match and _is_symbol(match["symbol"]):
                symbol = tidy_name(match["symbol"], columns.table)
                fields.setdefault(plain(match["field"]), {})[symbol] = column
        best = next((f for f in ("close", "price", "last", "adjclose") if f in fields), None)
        if best and (len(fields[best]) > 1 or best == "close"):
            close, opens = fields[best], fields.get("open", {})
            has_opens = best == "close" and opens.keys() == close.keys()
            return Prices(
                kind="bars" if "close" in best else "prices",
                close=list(close.values()),
                open=[opens[symbol] for symbol in close] if has_opens else [],
                symbols=list(close),
            )
    return None


def _is_symbol(name: str) -> bool:
    is_field = plain(name) in _NOT_SYMBOLS or (is_known(name) and not may_be_asset(name))
    return name == name.upper() and not is_field


def _if_wide(columns: Columns, rest: list[int], origin: Origin) -> Prices | None:
    """For a table with no symbols, and no name that only a column of prices could have."""
    table = columns.table
    numbers = [i for i in rest if columns.kind(i) in ("number", "empty")]
    names = [table.columns[i] for i in numbers]
    fields = [name for name in names if is_known(name)]
    n_others, like_tickers = len(names) - len(fields), all(name == name.upper() for name in names)
    if not names or origin.is_named or {"O", "H", "L", "C"} <= set(fields):
        return None
    if len(names) == 1:
        is_own = plain(names[0]) in plain(origin.symbol or "") or not origin.has_peers
        is_asset = like_tickers and not fields and is_own and "price" not in plain(names[0])
        return _wide(columns, numbers) if is_asset and numbers == rest else None
    # Among many tickers, a few short ones are bound to look like fields.
    are_few = 4 * len(fields) < n_others and all(len(name) <= 4 for name in fields)
    could_be_assets = are_few or all(map(may_be_asset, fields))
    remarks = [table.columns[i] for i in rest if i not in numbers]
    stand_apart = not remarks or (like_tickers and not any(map(str.isupper, remarks)))
    is_one_asset = origin.has_peers and not like_tickers and not origin.date
    has_price = any(columns.candidates(role) for role in ("price", "fallback"))
    if could_be_assets and stand_apart and not is_one_asset and (n_others or not has_price):
        if remarks:
            table.note(f"columns of text were passed over: {listing(remarks)}")
        return _wide(columns, numbers)
    has_letter = any(len(name) == 1 for name in fields)
    if has_price and (could_be_assets or n_others + has_letter > len(fields)):
        raise columns.refusal("may hold one asset or several", "price", _WIDE_ADVICE)
    return None


def _wide(columns: Columns, rest: list[int]) -> Prices:
    table = columns.table
    names = [tidy_name(table.columns[i], table) for i in rest]
    if not names or "" in names:
        raise InputError(f"{table.name} has a column of prices with no name, or none at all")
    if len(set(names)) < len(names):
        repeated = sorted({name for name in names if names.count(name) > 1})
        raise InputError(f"{table.name} has several columns for {listing(repeated)}")
    return Prices(kind="prices", close=rest, symbols=names)
