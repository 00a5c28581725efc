"""Which columns hold the prices, and whether they are of trades, bars or quotes."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

from pycaw._utils.errors import InputError, listing
from pycaw.io.cells import plain
from pycaw.io.numbers import NumberReader
from pycaw.io.options import option
from pycaw.io.table import tidy_name
from pycaw.ticks.columns import OWN_LAYOUT, Columns, Origin
from pycaw.ticks.layouts import Layout
from pycaw.ticks.names import QUOTES, ROW_NUMBERS, SURE_PRICES, is_known, may_be_asset
from pycaw.ticks.options import ReadOptions

_FEWEST_BARS = 8
_FIELD = r"(?P<field>adj[ ._]?close|close|open|price|last|bid|ask|offer)"
_FIELD_FORMS = (rf"{_FIELD}[ ._:|-](?P<symbol>.+)", rf"(?P<symbol>.+?)[ ._:|-]{_FIELD}")
_NOT_SYMBOLS = {"adj", "adjusted", "prev", "previous", "pre", "time", "interest", "int", "price"}
_WIDE_ADVICE = f", or give {option('layout')} as wide if each column is an asset"
BY_NAME = f", or give {option('layout')} as per-symbol to take the symbol from the path"


@dataclass(frozen=True, kw_only=True)
class PriceColumns:
    kind: Literal["trades", "bars", "prices"]
    close: list[int]
    """The column of prices, or of bids; in a wide table, one for each of `symbols`."""
    open: list[int] = field(default_factory=list)
    ask: list[int] = field(default_factory=list)
    """For quotes, the other side of `close`."""
    ask_open: list[int] = field(default_factory=list)
    symbols: list[str] | None = None
    """The assets of a wide table."""
    symbol: int | None = None

    @property
    def roles(self) -> list[list[int]]:
        """The lists of columns that are not empty, with all bids before all asks."""
        return [role for role in (self.close, self.open, self.ask, self.ask_open) if role]


def find_prices(columns: Columns, origin: Origin, options: ReadOptions) -> PriceColumns:
    prices, own = _find_prices(columns, origin, options), options.layout
    if isinstance(own, Layout) and (own.bars or own.bar_length or own.open_column):
        opens = columns.candidates("open") if own.open_column else prices.open
        return replace(prices, kind="bars", open=opens)
    return prices


def shows_trades(columns: Columns) -> bool:
    """Whether the first rows of a table with a bid and an ask have a trade's price too."""
    cells = (cell for column in trade_columns(columns) for cell in columns.table.sample(column))
    no_price = str(int(columns.layout.no_price or 0))[:15]
    return any(
        re.search("[1-9]", cell) and cell.replace(".", "")[:15] != no_price for cell in cells
    )


def trade_columns(columns: Columns) -> list[int]:
    """The columns whose names suggest prices other than bids and asks."""
    return [
        column for role in ("price", "close", "fallback") for column in columns.candidates(role)
    ]


def _has_trades(columns: Columns) -> bool:
    """Whether any row has a trade: in a feed of quotes, the column of trades may stay empty."""
    if not (named := trade_columns(columns)) or shows_trades(columns):
        return bool(named)
    numbers = NumberReader(columns.table, named, ".")
    for batch in columns.table.batches(named, named):
        values, bad = numbers.read(batch)
        if bad is not None or ((values > 0) & (values != columns.layout.no_price)).any():
            return True
    return False


def _quotes(columns: Columns, symbol: int | None) -> PriceColumns:
    bid, ask = columns.candidates("bid")[:1], columns.candidates("ask")[:1]
    opens = columns.candidates("bid_open")[:1], columns.candidates("ask_open")[:1]
    if all(opens):
        return PriceColumns(
            kind="bars", close=bid, ask=ask, open=opens[0], ask_open=opens[1], symbol=symbol
        )
    kind: Literal["bars", "prices"] = "bars" if "close" in columns.keys[bid[0]] else "prices"
    return PriceColumns(kind=kind, close=bid, ask=ask, symbol=symbol)


def _find_prices(columns: Columns, origin: Origin, options: ReadOptions) -> PriceColumns:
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
    if given is None and columns.has_quotes:
        is_told = isinstance(options.layout, Layout) and options.layout.bid_column is not None
        if is_told or not (_are_mostly_tickers(columns, rest) or _has_trades(columns)):
            return _quotes(columns, symbol)
    is_generic = columns.layout_name in (None, OWN_LAYOUT)
    is_open = given is None and is_generic and options.symbol_column is None
    if is_open and not SURE_PRICES.intersection(columns.keys):
        has_names = symbol is not None and columns.kind(symbol) == "text"
        if not has_names and (wide := _by_field(columns, rest) or _if_wide(columns, rest, origin)):
            return _bars_under_other_names(columns, wide.close) or wide
    if given is None and not trade_columns(columns):
        numbers = [i for i in rest if i != symbol and columns.kind(i) == "number"]
        if bars := _bars_under_other_names(columns, numbers, symbol):
            return bars
    return _long(columns, _price_column(columns, rest, symbol) if given is None else given, symbol)


def _are_mostly_tickers(columns: Columns, rest: list[int]) -> bool:
    """Whether the table seems to be a wide one, in which BID and ASK are tickers."""
    names = [columns.table.columns[i] for i in rest if columns.kind(i) == "number"]
    tickers = [name for name in names if name.isupper() and len(name) <= 5 and not is_known(name)]
    return 2 * len(tickers) > len(names)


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
        raise columns.refusal("holds quotes, but neither trades nor both a bid and an ask", "price")
    numbers = [i for i in rest if i != symbol and columns.kind(i) == "number"]
    unknown = [i for i in numbers if not is_known(columns.table.columns[i])]
    # Beside a known field, a single unknown column need not be an asset's prices.
    if len(unknown) == 1 and (len(numbers) == 1 or "price" in columns.keys[unknown[0]]):
        columns.table.note(f"prices were taken from the column {columns.table.columns[unknown[0]]}")
        return unknown[0]
    raise columns.refusal("has no column of prices", "price", _WIDE_ADVICE)


def _long(columns: Columns, price: int, symbol: int | None) -> PriceColumns:
    opening, key = columns.find("open"), columns.keys[price]
    is_close = price in columns.candidates("close") or (key == "c" and opening is not None)
    has_bars = opening not in (None, price) and columns.find("high") is not None
    if is_close or (has_bars and not _is_days_open(columns, price, symbol)):
        # The open is used only if it is adjusted in the same way as the close.
        is_raw = "adj" not in key and (is_close or price in columns.candidates("price"))
        opens = [opening] if opening is not None and is_raw else []
        return PriceColumns(kind="bars", close=[price], open=opens, symbol=symbol)
    marks = ("size", "type", "exchange", "condition", "correction")
    is_trades = any(columns.candidates(role) for role in marks)
    return PriceColumns(kind="trades" if is_trades else "prices", close=[price], symbol=symbol)


def _is_days_open(columns: Columns, price: int, symbol: int | None) -> bool:
    """Snapshots repeat the day's open on every row, while a bar has its own."""

    def count(column: int | None) -> int:
        return 1 if column is None else len(set(columns.table.sample(column)))

    return count(columns.find("open")) <= count(symbol) < count(price)


def _without_names(
    columns: Columns, rest: list[int], price: int | None, symbol: int | None
) -> PriceColumns:
    texts = [i for i in rest if columns.kind(i) == "text"]
    numbers = [i for i in rest if i != symbol and columns.kind(i) == "number"]
    if symbol is None and len(texts) == 1 and columns.layout_name != "per-symbol":
        if not all(texts[0] < i for i in numbers):
            raise columns.refusal("has a column of text that may be symbols", "symbol", BY_NAME)
        symbol = texts[0]
    if _are_bars(columns, numbers[:4]) and price in (None, numbers[3]):
        columns.table.note("columns with no names were read as open, high, low and close")
        return PriceColumns(kind="bars", close=[numbers[3]], open=[numbers[0]], symbol=symbol)
    if price is None and len(numbers) != 1:
        raise columns.refusal("does not show which column has the prices", "price")
    return PriceColumns(
        kind="prices", close=[numbers[0] if price is None else price], symbol=symbol
    )


def _are_bars(columns: Columns, four: list[int]) -> bool:
    try:
        bars = [[float(row[i].replace(",", ".")) for i in four] for row in columns.table.head]
        fits = all(0 < low <= min(o, c) <= max(o, c) <= high < 2 * low for o, high, low, c in bars)
    except ValueError:
        return False
    # Four assets can lie in that order too, but the first and last would not keep crossing.
    return fits and len({(o > c) - (o < c) for o, _, _, c in bars}) > 1


def _bars_under_other_names(
    columns: Columns, numbers: list[int], symbol: int | None = None
) -> PriceColumns | None:
    """In any language, a bar's high and low enclose its open and close, and often equal them."""
    table = columns.table
    if len(table.head) < _FEWEST_BARS:
        return None

    def bars_from(starts: range) -> Iterator[list[int]]:
        for first, second, third, fourth in (numbers[k : k + 4] for k in starts):
            for four in ([first, second, third, fourth], [first, third, fourth, second]):
                if _are_bars(columns, four) and _often_meet(table.head, four):
                    yield four

    if (four := next(bars_from(range(min(len(numbers) - 3, 4))), None)) is None:
        return None
    if next(bars_from(range(numbers.index(four[0]) + 4, len(numbers) - 3)), None):
        fault = "has the open, high, low and close of several series"
        raise columns.refusal(fault, "price", ", or name the columns as in AAPL.Close")
    names = listing(table.columns[i] for i in four)
    table.note(f"the columns {names} were read as open, high, low and close")
    return PriceColumns(kind="bars", close=[four[3]], open=[four[0]], symbol=symbol)


def _often_meet(head: list[list[str]], four: list[int]) -> bool:
    """Whether a bar's prices equal each other or the last close, as several assets' would not."""
    opens, highs, lows, closes = ([row[i] for row in head] for i in four)
    bars = zip(opens, highs, lows, closes, ["", *closes], strict=False)
    return 5 * sum(
        o in (high, low, last) or c in (high, low) for o, high, low, c, last in bars
    ) > len(head)


def _by_field(columns: Columns, rest: list[int]) -> PriceColumns | None:
    """A wide table with names such as AAPL.Close, "Close AAPL" or EURUSD_bid."""
    for form in _FIELD_FORMS:
        names = columns.table.columns
        matches = {i: match for i in rest if (match := re.fullmatch(form, names[i], re.IGNORECASE))}
        n_fields = Counter(match["symbol"] for match in matches.values())
        fields: dict[str, dict[str, int]] = {}
        for column, match in matches.items():
            # A lower-case name counts as a symbol only if it comes with several fields.
            name = match["symbol"]
            if _is_symbol(name) and (name == name.upper() or n_fields[name] > 1):
                symbol = tidy_name(name, columns.table)
                fields.setdefault(plain(match["field"]), {})[symbol] = column
        best = next((f for f in ("close", "price", "last", "adjclose") if f in fields), None)
        if best and (len(fields[best]) > 1 or best == "close"):
            close, opens = fields[best], fields.get("open", {})
            has_opens = best == "close" and opens.keys() == close.keys()
            return PriceColumns(
                kind="bars" if "close" in best else "prices",
                close=list(close.values()),
                open=[opens[symbol] for symbol in close] if has_opens else [],
                symbols=list(close),
            )
        bids, asks = fields.get("bid", {}), fields.get("ask") or fields.get("offer", {})
        if bids and asks and (lone := bids.keys() ^ asks.keys()):
            raise InputError(
                f"{columns.table.name} lacks a bid or an ask for {listing(sorted(lone))}"
            )
        if bids and asks:
            others = [asks[symbol] for symbol in bids]
            return PriceColumns(
                kind="prices", close=list(bids.values()), ask=others, symbols=list(bids)
            )
    return None


def _is_symbol(name: str) -> bool:
    is_field = plain(name) in _NOT_SYMBOLS or (is_known(name) and not may_be_asset(name))
    return not is_field


def _if_wide(columns: Columns, rest: list[int], origin: Origin) -> PriceColumns | None:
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


def _wide(columns: Columns, rest: list[int]) -> PriceColumns:
    table = columns.table
    names = [tidy_name(table.columns[i], table) for i in rest]
    if not names or "" in names:
        raise InputError(f"{table.name} has a column of prices with no name, or none at all")
    if len(set(names)) < len(names):
        repeated = sorted({name for name in names if names.count(name) > 1})
        raise InputError(f"{table.name} has several columns for {listing(repeated)}")
    return PriceColumns(kind="prices", close=rest, symbols=names)
