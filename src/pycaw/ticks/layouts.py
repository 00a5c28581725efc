"""A layout of the user's own, from Python or from a TOML or JSON file."""

from __future__ import annotations

import dataclasses
import functools
import json
import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

from pycaw._utils.checks import one_of, real_number
from pycaw._utils.errors import InputError, listing
from pycaw._utils.settings import CHOOSING, MARKET_TIME, READING, setting
from pycaw._utils.types import StrPath
from pycaw.io.options import FileOptions
from pycaw.market.time import Duration, format_duration, parse_duration
from pycaw.market.zones import check_zone
from pycaw.ticks.vendors import VENDORS, Vendor

TimeUnit = Literal["s", "ms", "us", "ns", "excel"]


def check_text(name: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise InputError(f"{name} must be text, not {value!r}")
    return str(value)


def check_names(name: str, value: object) -> tuple[str, ...]:
    """A list of names, or one text with commas, as a sorted tuple."""
    if isinstance(value, str):
        value = [item.strip() for item in value.split(",") if item.strip()]
    if not isinstance(value, Iterable):
        raise InputError(f"{name} must be a list of names, not {value!r}")
    return tuple(sorted({check_text(f"each of {name}", item) for item in value}))


def _scale(name: str, value: object) -> float:
    return real_number(name, value, 1e-18, 1e18)


def _length(name: str, value: object) -> str:
    return format_duration(parse_duration(name, value))


def _pattern(name: str, value: object) -> str:
    try:
        pattern = re.compile(check_text(name, value))
    except re.error as error:
        raise InputError(f"{name} is no regular expression: {error}") from None
    if pattern.groups != 1:
        raise InputError(f"{name} must have one group, as in '^prices_(.+)[.]csv'; not {value!r}")
    return pattern.pattern


@dataclass(frozen=True, kw_only=True)
class TableOptions(FileOptions):
    """What can be said either in a layout or as an option. None means: infer it, or ask."""

    source_tz: str | None = setting(
        MARKET_TIME,
        "ZONE",
        "The zone of timestamps that carry none. Default: the layout's, else --tz.",
        lambda _, value: check_zone(value),
    )
    trade_types: Sequence[str] | None = setting(
        CHOOSING, "A,B", "The values that mark a trade, in a column of types.", check_names
    )
    time_column: str | int | None = setting(
        READING, "NAME", "The column of timestamps, by name or position from 1.", check_text
    )
    date_column: str | int | None = setting(
        READING, "NAME", "The column of dates, if they stand apart.", check_text
    )
    symbol_column: str | int | None = setting(READING, "NAME", "The column of symbols.", check_text)
    price_column: str | int | None = setting(READING, "NAME", "The column of prices.", check_text)
    time_unit: TimeUnit | None = setting(
        READING,
        "UNIT",
        "Of numeric timestamps: s, ms, us, ns or excel.",
        functools.partial(one_of, choices=get_args(TimeUnit)),
    )
    time_format: str | None = setting(
        READING, "PATTERN", "A strftime pattern for the timestamps.", check_text
    )


@dataclass(frozen=True, kw_only=True, repr=False)
class Layout(TableOptions):
    """How to read files that pycaw does not recognise; pass it as `layout=`.

    Say only what the files leave open, and the rest is inferred as usual. A column is given by its
    name, or by its position from 1. An option of the same name overrides the layout. For
    `--layout`, write the same names and values in a TOML or JSON file.

    Parameters
    ----------
    time_column, date_column, symbol_column : str or int, optional
        The timestamps or times of day; the dates, if they stand apart; and the symbols.
    price_column, open_column : str or int, optional
        A trade's price or a bar's close, and a bar's open.
    bid_column, ask_column : str or int, optional
        The two sides of a quote. Without `price_column`, the price is their mid.
    type_column, exchange_column, condition_column : str or int, optional
        The columns to which `trade_types`, `exchanges` and `conditions` apply.
    trade_types : list of str, optional
        The values that mark a trade in the column of types. Other rows are left out and counted.
    source_tz : str, optional
        The zone of timestamps that carry none.
    time_unit : {"s", "ms", "us", "ns", "excel"}, optional
        The unit of numeric timestamps.
    time_format : str, optional
        A strftime pattern for written ones.
    price_scale : float, optional
        What the prices have been multiplied by: 100 for cents.
    no_price : float, optional
        The number that stands for a missing price.
    bars : {"start", "end"}, optional
        That the rows are bars, and which end of a bar its timestamp marks.
    bar_length : str or timedelta, optional
        That the rows are bars, and their length.
    symbol_pattern : str, optional
        For files with no column of symbols, a regular expression whose one group finds the symbol
        in the file's name.
    date_order, encoding, separator, decimal, sheet : str, optional
        As for `realized_covariance`.

    Examples
    --------
    >>> import polars as pl
    >>> import pycaw
    >>> layout = pycaw.Layout(time_column="at", symbol_column="isin", price_column="cents",
    ...                       price_scale=100, source_tz="Europe/Zurich")
    >>> times = ["2024-03-05 10:00:07", "2024-03-05 10:06:31", "2024-03-05 10:12:02"]
    >>> table = pl.DataFrame({"at": times, "isin": "CH01", "cents": [1000, 1010, 1005]})
    >>> list(pycaw.realized_covariance(table, layout=layout, estimator="rv").assets)
    ['CH01']
    """

    open_column: str | int | None = setting(READING, "NAME", None, check_text)
    bid_column: str | int | None = setting(READING, "NAME", None, check_text)
    ask_column: str | int | None = setting(READING, "NAME", None, check_text)
    type_column: str | int | None = setting(READING, "NAME", None, check_text)
    exchange_column: str | int | None = setting(READING, "NAME", None, check_text)
    condition_column: str | int | None = setting(READING, "NAME", None, check_text)
    price_scale: float | None = setting(READING, float, None, _scale)
    no_price: float | None = setting(
        READING, float, None, functools.partial(real_number, least=-float("inf"))
    )
    bars: Literal["start", "end"] | None = setting(READING, ("start", "end"), None)
    bar_length: Duration | None = setting(READING, "LENGTH", None, _length)
    symbol_pattern: str | None = setting(READING, "PATTERN", None, _pattern)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.bid_column is None) != (self.ask_column is None):
            raise InputError("a layout needs both bid_column and ask_column, or neither")
        if self.open_column is not None and self.price_column is None:
            raise InputError("a layout with open_column needs price_column, for the close")

    def __repr__(self) -> str:
        given = ((field.name, getattr(self, field.name)) for field in dataclasses.fields(self))
        return f"Layout({', '.join(f'{name}={own!r}' for name, own in given if own is not None)})"


def as_vendor(layout: Layout) -> Vendor:
    """The part of a layout that is neither an option nor a choice of column."""
    length = layout.bar_length
    return Vendor(
        price_scale=layout.price_scale or 1,
        no_price=layout.no_price,
        bar_label=layout.bars,
        bar_length=None if length is None else parse_duration("bar_length", length),
        symbol_in_name=layout.symbol_pattern,
    )


def check_layout(name: str, value: object) -> str | Layout:
    """A vendor's name, or a `Layout`, which may come as a mapping or in a file."""
    if isinstance(value, Layout) or (isinstance(value, str) and value in VENDORS):
        return value
    if isinstance(value, Mapping):
        return _from_mapping(value)
    if isinstance(value, str | os.PathLike) and os.fspath(value).lower().endswith(_FILES):
        return _from_file(value)
    raise InputError(
        f"{name} must be one of {', '.join(VENDORS)}; a pycaw.Layout; or a .toml or .json file "
        f"that describes one. It is {value!r}"
    )


_FILES = (".toml", ".json")


def _from_mapping(fields: Mapping[Any, Any]) -> Layout:
    known = Layout._described()
    fields = {str(key).replace("-", "_"): value for key, value in fields.items()}
    if unknown := [key for key in fields if key not in known]:
        raise InputError(f"a layout has no {listing(unknown)}; it has {', '.join(sorted(known))}")
    return Layout(**fields)


def _from_file(path: StrPath) -> Layout:
    import tomllib

    name = os.path.expanduser(path)
    try:
        with open(name, "rb") as file:
            content = file.read()
        text = content.decode(json.detect_encoding(content))  # This handles byte-order marks.
        fields = json.loads(text) if name.lower().endswith(".json") else tomllib.loads(text)
        if not isinstance(fields, dict):
            raise InputError('it must hold names and values, as in {"price_column": "px"}')
        return _from_mapping(fields)
    except OSError as error:
        raise InputError(f"cannot read the layout {name}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"cannot use the layout {name}: {error}") from None
