"""The vendors' layouts, and the common column names that they add to."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from pycaw.io.cells import plain

_NEW_YORK = "America/New_York"


@dataclass(frozen=True, kw_only=True)
class Bare:
    """A file with no header."""

    columns: str
    row: str
    """A regular expression for a row, its cells joined by commas."""
    path: str = ""
    """One to be found in the path, where the row alone is not telling."""


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Column names here are in their plain form: lower case, letters and digits only."""

    header: str = ""
    """The names that, together, mark the layout."""
    bare: tuple[Bare, ...] = ()
    roles: Mapping[str, str] = field(default_factory=dict)
    """For a role, its names in order of preference, in place of the common ones."""
    source_tz: str | None = None
    market_tz: Mapping[str, str] = field(default_factory=dict)
    """The market's zone, by the ending of its symbols."""
    time_unit: str | None = None
    price_scale: int = 1
    """What prices are multiplied by, if they are written as whole numbers of at least..."""
    scaled_from: int = 0
    no_price: float | None = None
    bar_label: Literal["start", "end"] | None = None
    trade_types: tuple[str, ...] = ()
    symbol_in_name: str | None = None
    """A regular expression whose group is the symbol in the file's name."""
    upper_case: bool = False
    """Whether the vendor lowers the case of symbols in paths."""
    companions: str | None = None
    """A regular expression for the vendor's files that hold no trades."""


_N = r"[\d.]+(?:[eE][-+]?\d+)?"
_TRUTH = "(?i:true|false)"
_EPOCH = r"\d{13}(?:\d{3})?"
_LEAN_DAY = r"\d{8}_[^/]*(?i:trade)"
_LEAN_CRYPTO = rf"/crypto(future)?/[^/]+/(tick|second|minute)/[^/]+/{_LEAN_DAY}"
_LEAN_BAR = rf"\d{{1,8}}(,{_N}){{5}}"
_LEAN_SYMBOL = r"^\d{8}_(.+?)_(?i:trade|tick|second|minute)"
_OHLCV = "time open high low close volume"

LAYOUTS = {
    "stooq": Layout(
        header="ticker per date time close openint",  # Others use these names, on other clocks.
        roles={"period": "per"},
        source_tz="Europe/Warsaw",
        market_tz={
            ".US": _NEW_YORK,
            ".UK": "Europe/London",
            ".DE": "Europe/Berlin",
            ".JP": "Asia/Tokyo",
            ".HK": "Asia/Hong_Kong",
        },
        bar_label="start",
    ),
    "lean-crypto": Layout(
        bare=(
            Bare(columns=_OHLCV, row=_LEAN_BAR, path=_LEAN_CRYPTO),
            Bare(columns="time price size suspicious", row=rf"{_N},.*", path=_LEAN_CRYPTO),
        ),
        source_tz="UTC",
        time_unit="ms",
        bar_label="start",
        symbol_in_name=_LEAN_SYMBOL,
        upper_case=True,
    ),
    "lean": Layout(
        bare=(
            Bare(
                columns="time price size exchange condition suspicious",
                row=rf"\d{{1,8}}(\.\d+)?,\d+,{_N},[A-Za-z_ ]*,\w*,[01]",
            ),
            Bare(columns="time price size", row=rf"\d{{1,8}},\d+,{_N}", path=_LEAN_DAY),
            Bare(columns=_OHLCV, row=_LEAN_BAR, path=_LEAN_DAY),
        ),
        time_unit="ms",
        price_scale=10**4,
        bar_label="start",
        symbol_in_name=_LEAN_SYMBOL,
        upper_case=True,
        companions=r"^\d{8}_(.+_)?(quote|openinterest)(_tick)?\.(zip|csv)$",
    ),
    "lobster": Layout(
        bare=(
            Bare(
                columns="time type order size price direction participant",
                row=r"\d{1,5}(\.\d+)?,[1-7],-?\d+,\d+,-?\d+,-?1(,\w*)?",
            ),
        ),
        source_tz=_NEW_YORK,
        market_tz={"": _NEW_YORK},
        time_unit="s",
        price_scale=10**4,
        trade_types=("4", "5"),
        symbol_in_name=r"^(.+?)_\d{4}-\d\d-\d\d_",
        companions=r"_\d+_\d+_orderbook_\d+\.",
    ),
    "taq-daily": Layout(
        header="timem symroot price", source_tz=_NEW_YORK, market_tz={"": _NEW_YORK}
    ),
    "taq-monthly": Layout(
        header="symbol date time price g127", source_tz=_NEW_YORK, market_tz={"": _NEW_YORK}
    ),
    "highfrequency": Layout(header="dt symbol price"),
    "binance": Layout(
        header="price isbuyermaker",
        bare=(
            Bare(
                columns="aggtradeid price quantity firsttradeid lasttradeid transacttime "
                "isbuyermaker isbestmatch",
                row=rf"\d+,{_N},{_N},-?\d+,-?\d+,{_EPOCH}(,{_TRUTH}){{1,2}}",
            ),
            Bare(
                columns="id price qty quoteqty time isbuyermaker isbestmatch",
                row=rf"\d+,{_N},{_N},{_N},{_EPOCH}(,{_TRUTH}){{1,2}}",
            ),
            Bare(
                columns="opentime open high low close volume closetime quotevolume count "
                "takerbuyvolume takerbuyquotevolume ignore",
                row=rf"{_EPOCH}(,{_N}){{5}},{_EPOCH}(,{_N}){{5}}",
            ),
        ),
        symbol_in_name=r"^([0-9A-Z_]+)-(?:aggTrades|trades|\d+[smh])-\d{4}",
    ),
    "polygon": Layout(
        header="siptimestamp price",
        roles={"time": "siptimestamp"},
        market_tz={"": _NEW_YORK},
    ),
    "databento": Layout(
        header="tsevent",
        roles={"time": "tsevent", "type": "action", "symbol": "symbol rawsymbol instrumentid"},
        price_scale=10**9,
        scaled_from=10**6,
        no_price=float(2**63),
        bar_label="start",
        trade_types=("t",),
    ),
    "metatrader": Layout(
        header="date close tickvol",
        bare=(Bare(columns=f"date {_OHLCV}", row=rf"\d{{4}}\.\d\d\.\d\d,\d\d:\d\d(,{_N}){{5}}"),),
        bar_label="start",
    ),
    "alpaca": Layout(header="timestamp open close tradecount vwap", bar_label="start"),
    "yahoo": Layout(header="datetime open close dividends stocksplits", bar_label="start"),
    # Any other table is one of these three, by its columns.
    "long": Layout(),
    "per-symbol": Layout(roles={"symbol": ""}),
    "wide": Layout(),
}


_SURE_PRICES = "price tradeprice trdprc1 lastprice lastpx tradepx lasttradeprice"
_CLOSES = "close closeprice closingprice priceclose pxclose adjclose adjustedclose closeadj"

ROLES = {
    "time": "timestamp datetime dt tradetime transacttime exchangetimestamp exchangetime eventtime "
    "timem opentime starttime windowstart timeperiodstart barstart time ts t unix epoch unixtime "
    "unixtimestamp stamp times timeofday localtime closetime endtime barend timebarstart "
    "zeit uhrzeit zeitstempel heure hora 时间",
    "date": "date tradedate tradingdate tradingday day dates datum fecha data 日期",
    "symbol": "symbol ticker symroot sym tickersymbol symbolid tradingsymbol ric instrument "
    "instrumentid security securityid secid stock stockcode tscode asset pair productid contract "
    "stocksymbol stockticker stockid assetid tickerid securitycode contractcode currencypair "
    "isin cusip permno sedol figi wkn coin code name symbols tickers 代码",
    "suffix": "symsuffix symbolsuffix suffix",
    "price": f"{_SURE_PRICES} last pxlast ltp prc px prices preis kurs prix cours precio prezzo "
    "preco 价格 成交价",
    "close": _CLOSES + " 收盘价",
    "fallback": "c p mid midprice midquote value rate",
    "open": "open openprice openingprice priceopen pxopen o 开盘价",
    "high": "high highprice pricehigh pxhigh h 最高价",
    "size": "size qty quantity shares tradesize amount",
    "type": "type eventtype ticktype event recordtype messagetype msgtype updatetype",
    "correction": "corr trcorr cr correction tradecorrectionindicator corrected cancelled canceled",
    "suspicious": "suspicious",
    "exchange": "ex exchange exch venue exchangecode exchangeid mic publisherid",
    "condition": "cond trscond salecondition condition conditions conditioncodes tradeconditions",
    "contract": "expiry expirydate expiration expirationdate maturity maturitydate contractmonth "
    "deliverymonth strike strikeprice",
    "zone": "timezone tzone",
    "period": "",
}
SURE_PRICES = frozenset(f"{_SURE_PRICES} {_CLOSES}".split())
BAR_LABELS: dict[str, Literal["start", "end"]] = {
    "opentime": "start", "starttime": "start", "windowstart": "start", "timeperiodstart": "start",
    "barstart": "start", "timebarstart": "start",
    "closetime": "end", "endtime": "end", "barend": "end",
}  # fmt: skip
LETTER_CONDITIONS = ("cond", "trscond", "salecondition")
"""Columns in which each character is a code of its own."""
ROW_NUMBERS = re.compile(r"|index|level0|unnamed0|indexlevel0|row|rownr")
QUOTES = re.compile(
    r"(best)?(bid|ask|offer|ofr|buy|sell)(price|px|size|sz|siz|qty|volume|close)?\d*"
)

_OTHER_FIELDS = re.compile(
    r"low|l|v|n|vw|vol|vwap|twap|id|seq|side|flags?|count|trades|spread|oi|openint|ret|returns?"
    r"|.*(volume|volumen|turnover|size|quantity|qty|amount|tradeid|seqnum|sequence|interest).*"
    r"|(trade|order)(no|num|number|count)|transactions|change|direction|menge|stuck|umsatz|成交量"
)
_KNOWN = frozenset(" ".join(ROLES.values()).split())
_TICKERS = frozenset(
    {"LOW", "OPEN", "PX", "BID", "CR", "SYM", "DT", "TS", "RET", "OI", "MID", "DAY", "COIN"}
)
_UNIT = re.compile(
    r"\s*[(\[].*[)\]]$|[ _](?:utc|gmt|e[sd]?t|ns|us|ms|s|usd|eur)$|^(?:utc|gmt)[ _]|^\d\d?\. "
)
_ZONE_WORDS = {
    "utc": "UTC", "gmt": "UTC", "cet": "Europe/Berlin", "cest": "Europe/Berlin",
    "et": "America/New_York", "est": "America/New_York", "edt": "America/New_York",
    "jst": "Asia/Tokyo", "hkt": "Asia/Hong_Kong",
}  # fmt: skip


def key_of(name: str) -> str:
    """A column's name in plain form, without a unit, zone or number: "4. Price (USD)"."""
    key = plain(name)
    if key in _KNOWN:
        return key
    shorter = plain(_UNIT.sub("", name.lower()))
    return shorter if shorter in _KNOWN else key


def is_known(name: str) -> bool:
    """Whether the name is that of a field of a trade, quote or bar."""
    key = key_of(name)
    return key in _KNOWN or bool(QUOTES.fullmatch(key) or _OTHER_FIELDS.fullmatch(key))


def may_be_asset(name: str) -> bool:
    """Whether a field's name is also a listed stock's, as Lowe's LOW is."""
    return name in _TICKERS or name in ("STOCK", "ASSET") or (len(name) == 1 and name.isupper())


def zone_in(name: str) -> str | None:
    """The zone that a name such as "Time (UTC)" states."""
    if name.endswith("[G]"):  # Tick History's mark for GMT.
        return "UTC"
    if match := re.search(r"(?:utc|gmt) ?([-+])0?(\d|1[0-2])(?::?00)?(?![\d:])", name.lower()):
        return f"Etc/GMT{'+' if match[1] == '-' else '-'}{match[2]}"  # Its signs are reversed.
    words = re.findall(
        r"[a-z]+(?![a-z]* ?[-+]\d)", re.sub("([a-z])([A-Z])", r"\1 \2", name).lower()
    )
    return next((_ZONE_WORDS[word] for word in words if word in _ZONE_WORDS), None)
