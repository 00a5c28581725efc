"""What each column of a file of positions holds, going by its name."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Sequence

from pycaw.io.cells import plain

LARGE_CURRENCIES = "USD|EUR|GBP|CHF|CAD|AUD|NZD|SGD"
SMALL_CURRENCIES = (
    "JPY|HKD|CNY|CNH|KRW|TWD|INR|IDR|THB|PHP|SEK|NOK|DKK|CZK|HUF|RUB|TRY|ZAR|MXN|CLP|GBX"
)
"""Each is worth a small part of any large one, which shows which way a rate is quoted."""
CURRENCIES = f"{LARGE_CURRENCIES}|{SMALL_CURRENCIES}|BRL|PLN|ILS|MYR|AED|SAR"

_BASE = f"(?:base|reporting|account|{CURRENCIES.lower()})"
_UNIT = f"(?:(?:in)?(?:{_BASE}|local)(?:currency|ccy)?)?"
_IN_BASE = re.compile(rf"^{_BASE}|{_BASE}(?:currency|ccy)?$")
_WORTH = "(?:total|current|cur|net|position|holding|fair|present|closing|ending|traded)*"

# Patterns for names without case or punctuation, in order of preference.
_NAMES = {
    "symbol": (
        "symbol", "ticker", "(?:stock|holding|security|issuer|trading)?(?:ticker|symbol)+"
        "(?:isin|cusip)?", "asset", "ric", "code", "(?:financial)?instrument", "security", "stock",
        "name", "identifier", "isin", "cusip",
    ),
    "description": (
        "(?:security|holding|investment|instrument|company)?(?:description|name)",
        "(?:nameof)?issuer|company|product|security|holding",
    ),
    "class": (
        "(?:asset|security|sec|instrument|investment|product|holding)(?:class|type|category)",
    ),
    "type": ("type", "class|category"),
    "notional": ("(?:net|market)?exposure(?:value)?", "(?:net)?notional(?:value|amount|exposure)?"),
    "value": (
        "marketvalue", "value", f"{_WORTH}(?:market|mkt)(?:value|val)|mv",
        f"{_WORTH}(?:value|val)|valuation|netliq|(?:markt|kurs)?wert|valeur|valore?|waarde",
        "dollar|usd", "amount",
    ),
    "weight": (
        "weight", "(?:portfolio|index|fund|market|percent)?weight(?:ing)?(?:pct|percent)?",
        "(?:percent|pct)?of(?:total)?(?:netasset|nav|account|acct|portfolio|fund)|holdingspercent",
    ),
    "quantity": (
        "quantity", "qty", "share", "unit", "contract", "lot",
        "sharesheld|(?:number|no)?ofshare|sharespar(?:value)?|netquantity",
    ),
    "position": ("position", "holding"),  # A value if alone, and a quantity beside a price.
    "price": (
        "price", "lastprice", "last", "close", "marketprice", "mark",
        "(?:close|closing|current|mkt|mark|share|unit)price", "px|lastpx|pxlast|ltp",
    ),
    "multiplier": ("(?:contract|price)?mult(?:iplier)?", "contractsize|pointvalue"),
    "side": ("side", "direction", "longshort|ls"),
    "date": ("date", "asof(?:date)?|reportdate"),
    "currency": (
        "currency|ccy", "currencyprimary|curr?|currencycode|wahrung|devise",
        "(?:local|market|trading|position|instrument|price|security)(?:currency|ccy)",
    ),
    "rate": (
        "(?:fx|exchange|conversion)?(?:rate)?to(?:base|usd|eur|gbp|chf)",
        "fx|(?:fx|exchange|conversion)rate",
    ),
    "right": ("putcall|callput|right|optiontype|pc|cp",),
    "underlying": ("(?:underlying|underlier)(?:symbol|ticker)?",),
    "spot": ("(?:underlying|underlier|und)(?:last|close|mark)?(?:price|px|last)|spot(?:price)?",),
    "delta": ("(?:option)?delta",),
    "delta_value": ("deltaadj(?:usted)?(?:notional|exposure|value)|delta(?:dollar|exposure)"
                    "|(?:dollar|cash)delta",),
    "account": ("(?:client)?account(?:id|number|name)?",),
    "trade": ("(?:trade|transaction|settlement)date|transactiontype|datetime|proceed|xferprice",),
}  # fmt: skip
_MONEY = ("notional", "value", "delta_value")
NUMERIC = (*_MONEY, "weight", "quantity", "price", "multiplier", "rate", "spot", "delta")
STRONG_SYMBOLS = 3
"""So many of the patterns for symbols can mean nothing else."""


@functools.lru_cache(maxsize=4096)
def roles_of(name: str) -> dict[str, int]:
    """What a column of that name may hold, each with the rank of the name."""
    outside, *inside = re.split(r"[(\[]", unicodedata.normalize("NFKC", name))
    # Brackets hold the full name in "Qty (Quantity)", and only a unit in "Gain (USD)".
    spellings = [outside, *(words for words in inside[:1] if len(plain(words)) > 7)]
    for key in map(plain, spellings if len(name) < 60 else []):
        found: dict[str, int] = {}
        for role, patterns in _NAMES.items():
            unit = _UNIT if role in (*_MONEY, "price") else ""
            for rank, pattern in enumerate(patterns):
                if re.fullmatch(f"{unit}(?:{pattern})s?{unit}", key):
                    is_share = role in _MONEY and "%" in name
                    found.setdefault(*(("weight", len(patterns)) if is_share else (role, rank)))
        if found:
            return found
    return {}


def is_known(name: str) -> bool:
    return bool(roles_of(name))


def is_in_base(name: str) -> bool:
    """Whether the name says that all of the column is in one currency, as "Value in EUR" does."""
    return bool(_IN_BASE.search(plain(name)))


def best_columns(names: Sequence[str], role: str) -> list[int]:
    """The columns that suit a role best. Several have an equal claim."""
    ranks = {
        i: (role in _MONEY and not (is_in_base(name) and plain(name) != "usd"), roles[role])
        for i, name in enumerate(names)
        if role in (roles := roles_of(name))
    }
    return [i for i, rank in ranks.items() if rank == min(ranks.values())]


def columns_by_role(names: Sequence[str]) -> dict[str, int]:
    return {role: found[0] for role in _NAMES if (found := best_columns(names, role))}
