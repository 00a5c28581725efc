"""What a column's name says: the field that it holds, and the zone of its timestamps."""

import re
from typing import Literal

from pycaw.io.cells import plain

_SURE_PRICES = "price tradeprice trdprc1 lastprice lastpx tradepx lasttradeprice"
_CLOSES = "close closeprice closingprice priceclose pxclose adjclose adjustedclose closeadj"


def _quote_names(sides: str, fields: str) -> str:
    """Such as bid, bidprice and closebid."""
    pairs = ((side, field) for field in fields.split(",") for side in sides.split())
    return " ".join(f"{side}{field} {field}{side}" for side, field in pairs)


_BIDS, _ASKS = "bid bestbid bids0", "ask offer ofr bestask bestoffer bestofr asks0"
_QUOTED = "close,closeprice,c,,price,px,px00,price1,1,quote"
_NAMES = {
    "time": "timestamp datetime dt tradetime transacttime exchangetimestamp exchangetime eventtime "
    "timem opentime starttime windowstart timeperiodstart barstart time ts t unix epoch unixtime "
    "unixtimestamp stamp times timeofday localtime closetime endtime barend timebarstart "
    "zeit uhrzeit zeitstempel heure hora 时间",
    "date": "date tradedate tradingdate tradingday day dates datum fecha data 日期",
    "symbol": "symbol ticker symroot sym tickersymbol symbolid tradingsymbol ric instrument "
    "instrumentid security securityid secid stock stockcode tscode asset pair productid contract "
    "stocksymbol stockticker stockid assetid tickerid securitycode contractcode currencypair "
    "isin cusip permno sedol figi wkn coin code name symbols tickers 代码 股票代码 证券代码",
    "suffix": "symsuffix symbolsuffix suffix",
    "price": f"{_SURE_PRICES} last pxlast ltp prc px prices preis kurs prix cours precio prezzo "
    "preco 价格 成交价 最新价 成交價 цена",
    "close": f"{_CLOSES} 收盘价 收盘 收盤價 收盤 終値 종가 schluss schlusskurs clôture cierre "
    "fechamento chiusura закрытие",
    "fallback": "c p mid midprice midquote value rate",
    "open": "open openprice openingprice priceopen pxopen o 开盘价 开盘 開盤價 開盤 始値 시가 "
    "eröffnung eröffnungskurs ouverture apertura abertura открытие",
    "high": "high highprice pricehigh pxhigh h 最高价 最高 最高價 高値 고가 hoch plushaut máximo "
    "máxima massimo максимум",
    "bid": _quote_names(_BIDS, _QUOTED),
    "ask": _quote_names(_ASKS, _QUOTED),
    "bid_open": _quote_names(_BIDS, "open,openprice,o"),
    "ask_open": _quote_names(_ASKS, "open,openprice,o"),
    "size": "size qty quantity shares tradesize amount",
    "type": "type eventtype ticktype event recordtype messagetype msgtype updatetype",
    "correction": "corr trcorr cr correction tradecorrectionindicator corrected cancelled canceled",
    "suspicious": "suspicious",
    "exchange": "ex exchange exch venue exchangecode exchangeid mic publisherid",
    "condition": "cond trscond salecondition condition conditions conditioncodes tradeconditions",
    "contract": "expiry expirydate expiration expirationdate maturity maturitydate contractmonth "
    "deliverymonth strike strikeprice",
    "contract_id": "contractid conid localsymbol mappedsymbol",
    "zone": "timezone tzone",
    "period": "",
    "spare_time": "",
}
ROLES = {role: tuple(dict.fromkeys(map(plain, names.split()))) for role, names in _NAMES.items()}
"""The common names for each role, in their plain form and in order of preference."""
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
    r"(best)?(bid|ask|offer|ofr|buy|sell)(price|px|size|sz|siz|qty|volume|high|low|close)?\d*"
)

_OTHER_FIELDS = re.compile(
    r"low|l|v|n|vw|vol|vwap|twap|id|seq|side|flags?|count|trades|spread|oi|openint|ret|returns?"
    r"|.*(volume|volumen|turnover|size|quantity|qty|amount|tradeid|seqnum|sequence|interest).*"
    r"|(trade|order)(no|num|number|count)|transactions|change|direction|menge|stuck|umsatz"
    r"|成交[量额額]|持仓量|最低[价價]?|安値|出来高|tief|plusbas|minim[oa]"
)
_KNOWN = frozenset(name for names in ROLES.values() for name in names)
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
_CITIES = {
    **dict.fromkeys(("ct", "cst", "cdt"), "Chicago Shanghai Taipei"),
    **dict.fromkeys(("pt", "pst", "pdt"), "Los_Angeles"),
    **dict.fromkeys(("eet", "eest"), "Athens Helsinki Bucharest Kyiv Nicosia"),
    **dict.fromkeys(("aest", "aedt"), "Sydney Melbourne"),
    "bst": "London", "ist": "Kolkata Jerusalem Dublin", "msk": "Moscow", "kst": "Seoul",
    "sgt": "Singapore", "server": "", "broker": "",
}  # fmt: skip
"""Words that stand for a clock, but not for one zone; and the cities that they may mean."""
_AFTER_A_ZONE = re.compile(r"|time(stamp|zone)?|datetime|ts|dt|stamp|[mun]?s|e[sd]t|local|naive")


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
        return f"Etc/GMT{'+' if match[1] == '-' else '-'}{match[2]}"  # Etc/GMT+5 is UTC-5.
    words = _words(name)
    for word, following in zip(words, [*words[1:], ""], strict=False):
        # "Date et heure" names no zone, while "ET time" and "Time (ET) of trade" do.
        is_french = word in ("et", "est") and not (
            _AFTER_A_ZONE.fullmatch(following) or re.search(rf"[(\[]{word}\b", name.lower())
        )
        if word in _ZONE_WORDS and not is_french:
            return _ZONE_WORDS[word]
    return None


def hints_at_zone(name: str, assumed: str) -> bool:
    """Whether a name such as "Time (CT)" or "server time" may mean another zone than that."""
    city = assumed.rpartition("/")[2]
    return any(city not in _CITIES[word].split() for word in _words(name) if word in _CITIES)


def _words(name: str) -> list[str]:
    """The words of a name, except one that an offset follows, as in UTC+5:30."""
    spaced = re.sub("([a-z])([A-Z])", r"\1 \2", name).lower()
    return re.findall(r"[^\W\d_]+(?![a-z]* ?[-+]\d)", spaced)
