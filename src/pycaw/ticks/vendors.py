"""The vendors' layouts that are recognised without options."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from pycaw.market.time import HOUR, MINUTE, SECOND

_NEW_YORK = "America/New_York"
_EASTERN_STANDARD = "Etc/GMT+5"  # New York's winter time, all year.


@dataclass(frozen=True, kw_only=True)
class RowForm:
    """How to tell a file by its rows, and what its columns then are."""

    columns: str
    row: str
    """A regular expression for a row, its cells joined by commas."""
    path: str = ""
    """A regular expression to be found in the path, where the row alone is not telling."""
    header: str | None = None
    """A regular expression for a header that users add, joined by commas. None allows none."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Vendor:
    """Column names here are in their plain form: lower case, letters and digits only."""

    headers: tuple[str, ...] = ()
    """Sets of column names. A table that has all of one set has this layout."""
    type_codes: str | None = None
    """A regular expression that the cells in its column of types must fit too."""
    forms: tuple[RowForm, ...] = ()
    roles: Mapping[str, str] = field(default_factory=dict)
    """For a role, its names in order of preference, in place of the common ones."""
    by_path: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Other values of these fields, by a regular expression in the path. The last one wins."""

    source_tz: str | None = None
    unknown_clock: str | None = None
    """Why the zone of the timestamps cannot be known, unless there is a `source_tz`."""
    market_tz: Mapping[str, str] = field(default_factory=dict)
    """The market's zone, by the ending of its symbols."""
    time_unit: str | None = None

    price_scale: float = 1
    """What the file's prices have been multiplied by."""
    scaled_from: int = 0
    """If set, the scale holds only for files whose prices are whole numbers of at least this."""
    no_price: float | None = None
    sides_carry_over: bool = False
    """Whether a quote without a bid, or an ask, leaves that side as it was."""

    bar_label: Literal["start", "end"] | None = None
    bar_length: int | None = None
    end_labelled_from: int | None = None
    """The length from which bars are labelled by their end, whatever `bar_label` says."""

    trade_types: tuple[str, ...] = ()
    other_records: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For a column, the codes of rows that have a price but are no trades."""
    has_condition_bits: bool = False
    """Whether a sale condition is a hexadecimal sum of flags."""

    symbol_in_name: str | None = None
    """A regular expression for the file's name: its groups are the symbol and any contract."""
    upper_case: bool = False
    """Whether the vendor lowers the case of symbols in paths."""
    daily_id: str | None = None
    """A column of numbers for instruments, which the vendor may reassign each day."""

    def at(self, path: str) -> Vendor:
        """This layout with `by_path` applied. Paths that match alike share one object."""
        if not self.by_path:
            return self
        return _adapted(self, tuple(key for key in self.by_path if re.search(key, path)))


@functools.cache
def _adapted(vendor: Vendor, keys: tuple[str, ...]) -> Vendor:
    changes = {name: value for key in keys for name, value in vendor.by_path[key].items()}
    return replace(vendor, by_path={}, **changes)


_N = r"[\d.]+(?:[eE][-+]?\d+)?"
_TRUTH = "(?i:true|false)"
_EPOCH = r"\d{13}(?:\d{3})?"
_OHLCV = "time open high low close volume"
_MT4_BAR = rf"\d{{4}}\.\d\d\.\d\d,\d\d:\d\d(,{_N}){{5}}"
_COMPACT = r"\d{8} \d{6}"

_LEAN_TRADES, _LEAN_QUOTES = (rf"\d{{8}}_[^/]*(?i:{kind})" for kind in ("trade", "quote"))
_LEAN_HOURS = r"/(equity|future|forex|cfd|crypto(future)?|index)/[^/]+/hour/[^/]+\.(zip|csv)"
_LEAN_TIME = r"\d{1,8}(\.\d+)?"
_LEAN_HOUR = r"\d{8} \d\d:00"
_LEAN_QUOTE_BAR = "time bidopen bidhigh bidlow bidclose bidsize askopen askhigh asklow askclose"
_LEAN_SYMBOL = (
    r"^\d{8}_(.+?)_(?i:trade|quote|tick|second|minute)"
    r"(?:_(?:trade|quote)_(\w*\d{6})\.)?"
)


def _lean_tree(kinds: str, markets: str = "[^/]+") -> str:
    """Lean keeps its files under kind of security / market / resolution."""
    return rf"/(?:{kinds})/(?:{markets})/(?:tick|second|minute|hour)/"


def _lean_forms(tree: str = "") -> tuple[RowForm, ...]:
    trades, quotes, hours = (
        f"^(?=.*{tree}).*{name}" if tree else name
        for name in (_LEAN_TRADES, _LEAN_QUOTES, _LEAN_HOURS)
    )
    sides = rf"(,({_N})?)"  # A side that has no quote is empty.
    return (
        RowForm(columns=_OHLCV, row=rf"\d{{1,8}}(,{_N}){{5}}", path=trades),
        RowForm(columns=_OHLCV, row=rf"{_LEAN_HOUR}(,{_N}){{5}}", path=hours),
        RowForm(columns=_LEAN_QUOTE_BAR, row=rf"\d{{1,8}}{sides}{{10}}", path=quotes),
        RowForm(columns=_LEAN_QUOTE_BAR, row=rf"{_LEAN_HOUR}{sides}{{10}}", path=hours),
        RowForm(columns="time bid ask", row=rf"{_LEAN_TIME}{sides}{{2}}", path=quotes),
        *(
            RowForm(
                columns=f"time bid bidsize ask asksize {names}",
                row=rf"{_LEAN_TIME}{sides}{{4}}{cells}",
                path=quotes,
            )
            for names, cells in (
                ("suspicious", "(,[01])?"),
                ("exchange suspicious", r",[^,]*,[01]"),
                ("exchange condition suspicious", r",[^,]*,\w*,[01]"),
            )
        ),
    )


_LEAN_RESOLUTIONS: dict[str, dict[str, Any]] = {
    r"/second/[^/]+/\d{8}_|\d{8}_[^/]+_second_": {"bar_length": SECOND},
    r"/minute/[^/]+/\d{8}_|\d{8}_[^/]+_minute_": {"bar_length": MINUTE},
    _LEAN_HOURS: {"bar_length": HOUR, "upper_case": False},
}
_LEAN_CRYPTO = _lean_tree("crypto|cryptofuture")
_LEAN_CLOCK = "Lean chooses a clock for each market (dataTimeZone in its market hours database)"
_LEAN_TICK = "time price size exchange condition suspicious"
_LEAN_SALE = r"[A-Za-z_ ]*,\w*,[01]"

VENDORS = {
    "stooq": Vendor(
        headers=("ticker per date time close openint",),  # Others use these names, on other clocks.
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
        end_labelled_from=HOUR,
    ),
    "lean-crypto": Vendor(
        forms=(
            *_lean_forms(_LEAN_CRYPTO),
            RowForm(
                columns="time price size suspicious",
                row=rf"{_N},.*",
                path=rf"{_LEAN_CRYPTO}[^/]+/{_LEAN_TRADES}",
            ),
        ),
        by_path=_LEAN_RESOLUTIONS,
        source_tz="UTC",
        time_unit="ms",
        sides_carry_over=True,
        bar_label="start",
        symbol_in_name=_LEAN_SYMBOL,
        upper_case=True,
    ),
    "lean": Vendor(
        forms=(
            RowForm(columns=_LEAN_TICK, row=rf"{_LEAN_TIME},\d+,{_N},{_LEAN_SALE}"),
            RowForm(
                columns=_LEAN_TICK,
                row=rf"{_LEAN_TIME},{_N},{_N}(,{_LEAN_SALE})?",
                path=_LEAN_TRADES,
            ),
            *_lean_forms(),
        ),
        by_path={
            **_LEAN_RESOLUTIONS,
            r"_(trade|quote)_\d{6}(\d\d)?\.csv$": {"price_scale": 1, "unknown_clock": _LEAN_CLOCK},
            _lean_tree("future|index|forex|cfd"): {"price_scale": 1, "unknown_clock": _LEAN_CLOCK},
            _lean_tree("equity|option", "usa"): {"source_tz": _NEW_YORK},
            _lean_tree("future|futureoption", "cme|cbot|nymex|comex|cfe"): {"source_tz": "UTC"},
            _lean_tree("forex|cfd", "oanda"): {"source_tz": "UTC"},
            _lean_tree("forex", "fxcm"): {"source_tz": _EASTERN_STANDARD},
            _lean_tree("index", "usa") + r"spx\b": {"source_tz": "America/Chicago"},
        },
        time_unit="ms",
        price_scale=10**4,
        sides_carry_over=True,
        bar_label="start",
        has_condition_bits=True,
        symbol_in_name=_LEAN_SYMBOL,
        upper_case=True,
    ),
    "lobster": Vendor(
        headers=("time orderid size price direction",),
        type_codes="[1-7]",
        forms=(
            RowForm(
                columns="time type order size price direction participant",
                row=r"\d{1,5}(\.\d+)?,[1-7],-?\d+,\d+,-?\d+,-?1(,\w*)?",
                header=r"[^,]*,[^,]*(type|event).*|v?[01],v?[12],.*",
            ),
        ),
        source_tz=_NEW_YORK,
        market_tz={"": _NEW_YORK},
        time_unit="s",
        price_scale=10**4,
        scaled_from=1,
        trade_types=("4", "5"),
        symbol_in_name=r"^(.+?)_\d{4}-\d\d-\d\d_",
    ),
    "taq-daily": Vendor(
        headers=("timem symroot price", "timem symroot bid ask", "timem symroot bestbid bestask"),
        source_tz=_NEW_YORK,
        market_tz={"": _NEW_YORK},
    ),
    "taq-monthly": Vendor(
        headers=("symbol date time price g127", "symbol date time bid ofr mode"),
        source_tz=_NEW_YORK,
        market_tz={"": _NEW_YORK},
    ),
    "taq-nyse": Vendor(
        headers=("time exchange symbol sequencenumber participanttimestamp",),
        roles={"bid": "bestbidprice bidprice", "ask": "bestofferprice offerprice"},
        source_tz=_NEW_YORK,
        market_tz={"": _NEW_YORK},
    ),
    "highfrequency": Vendor(headers=("dt symbol price",)),
    "binance": Vendor(
        headers=("price isbuyermaker", "updateid bestbidprice bestaskprice"),
        forms=(
            RowForm(
                columns="aggtradeid price quantity firsttradeid lasttradeid transacttime "
                "isbuyermaker isbestmatch",
                row=rf"\d+,{_N},{_N},-?\d+,-?\d+,{_EPOCH}(,{_TRUTH}){{1,2}}",
            ),
            RowForm(
                columns="id price qty quoteqty time isbuyermaker isbestmatch",
                row=rf"\d+,{_N},{_N},{_N},{_EPOCH}(,{_TRUTH}){{1,2}}",
            ),
            RowForm(
                columns="opentime open high low close volume closetime quotevolume count "
                "takerbuyvolume takerbuyquotevolume ignore",
                row=rf"{_EPOCH}(,{_N}){{5}},{_EPOCH}(,{_N}){{5}}",
            ),
        ),
        symbol_in_name=r"^([0-9A-Z_]+)-(?:aggTrades|trades|bookTicker|\d+[smh])-\d{4}",
    ),
    "polygon": Vendor(
        headers=("siptimestamp price", "siptimestamp bidprice askprice"),
        roles={"time": "siptimestamp"},
        market_tz={"": _NEW_YORK},
    ),
    "databento": Vendor(
        headers=("tsevent",),
        roles={
            "time": "tsevent",
            "spare_time": "tsrecv",
            "type": "action",
            "symbol": "symbol rawsymbol instrumentid",
            "contract_id": "instrumentid",
        },
        price_scale=10**9,
        scaled_from=10**6,
        no_price=float(2**63),
        bar_label="start",
        trade_types=("t",),
        # Status, definition, imbalance, error, symbol mapping, system and statistics records.
        other_records={"rtype": (*map(str, range(18, 25)), "statistics", "imbalance")},
        daily_id="instrumentid",
    ),
    "histdata": Vendor(
        forms=(
            RowForm(columns=_OHLCV, row=rf"{_COMPACT}(,{_N}){{5}}", path="DAT_(ASCII|NT)_"),
            RowForm(columns=f"date {_OHLCV}", row=_MT4_BAR, path="DAT_MT_"),
            RowForm(
                columns="time bid ask", row=rf"{_COMPACT}\d{{3}}(,{_N}){{2,3}}", path="DAT_ASCII_"
            ),
        ),
        by_path={"DAT_(ASCII|MT)_": {"bar_label": "start"}},
        source_tz=_NEW_YORK,  # Its FAQ says EST all year, but its files follow daylight saving.
        symbol_in_name=r"^(DAT_[A-Z]+_[A-Z0-9]+(?:_T)?)_(?:M1_)?\d{4}",
    ),
    "ninjatrader": Vendor(
        forms=tuple(
            RowForm(
                columns=columns,
                row=rf"{_COMPACT}( \d{{7}})?(,{_N}){{{len(columns.split()) - 1}}}",
                path=r"\.(Last|Bid|Ask)\.txt",
            )
            for columns in (_OHLCV, "time price size", "time price bid ask size")
        ),
        source_tz="UTC",
        bar_label="end",
    ),
    "truefx": Vendor(
        forms=(
            RowForm(
                columns="symbol time bid ask",
                row=rf"[A-Z]{{3}}/[A-Z]{{3}},\d{{8}} \d\d:\d\d:\d\d\.\d{{3}},{_N},{_N}",
            ),
        ),
        source_tz="UTC",
    ),
    "metatrader": Vendor(
        headers=(
            "date close tickvol",
            "date time bid ask last flags",
            "time close tickvolume spread realvolume",
            "timemsc bid ask last flags",
        ),
        forms=(RowForm(columns=f"date {_OHLCV}", row=_MT4_BAR),),
        roles={"time": "timemsc time datetime"},
        unknown_clock="MetaTrader writes its broker's clock, which is often that of Europe/Athens",
        sides_carry_over=True,
        bar_label="start",
    ),
    "alpaca": Vendor(headers=("timestamp open close tradecount vwap",), bar_label="start"),
    "yahoo": Vendor(headers=("datetime open close dividends stocksplits",), bar_label="start"),
    # Any other table is one of these three, by its columns.
    "long": Vendor(),
    "per-symbol": Vendor(roles={"symbol": ""}),
    "wide": Vendor(),
}

QUOTE_FILES = re.compile(r"^\d{8}_(.+_)?quote(_tick)?\.(zip|csv)$", re.IGNORECASE)
"""The names of the files of quotes that vendors keep beside those of trades."""
COMPANION_FILES = re.compile(r"[/\\](factor|map)_files[/\\][^/\\]+$")
"""The paths of the files in which Lean keeps splits, dividends and changes of ticker."""
_OTHER_FILES = re.compile(
    r"_openinterest(_[a-z]+|_\d+)?\.(zip|csv)$|_\d+_\d+_orderbook_\d+\."
    r"|\.(definition|status|imbalance)\.(csv|parquet)",
    re.IGNORECASE,
)
"""The names of vendors' files that have no prices to read."""
_LEAN_KINDS = "equity|future|forex|cfd|crypto|cryptofuture|index|option|futureoption|indexoption"
_LEAN_PRICES = re.compile(_lean_tree(_LEAN_KINDS))
_LEAN_OTHERS = re.compile(
    rf"/(?:{_LEAN_KINDS})/[^/]+/(?:daily|fundamental|shortable|universes|margins|margin_interest)/"
    r"|/(?:alternative|market-hours|symbol-properties)/"
)


def without_prices(paths: Sequence[str]) -> set[str]:
    """Those files that their absolute paths show to hold no prices within the day."""
    slashed = [path.replace(os.sep, "/") for path in paths]
    # Anyone may call a folder "daily", so these names count only beside Lean's folders of prices.
    roots = {path[: match.start()] for path in slashed if (match := _LEAN_PRICES.search(path))}
    return {
        path
        for path, own in zip(paths, slashed, strict=True)
        if _OTHER_FILES.search(own.rpartition("/")[2])
        or any(own.startswith(root) and _LEAN_OTHERS.match(own, len(root)) for root in roots)
    }
