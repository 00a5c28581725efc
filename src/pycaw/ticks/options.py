"""The options that say how to read trades and bars, and which rows to keep."""

import functools
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from pycaw._utils.checks import one_of
from pycaw._utils.errors import InputError
from pycaw._utils.settings import CHOOSING, MARKET_TIME, READING, setting
from pycaw.io.options import FileOptions
from pycaw.market.zones import check_zone
from pycaw.ticks.layouts import LAYOUTS

TimeUnit = Literal["s", "ms", "us", "ns", "excel"]


def _text(name: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise InputError(f"{name} must be text, not {value!r}")
    return str(value)


def _names(name: str, value: object) -> tuple[str, ...]:
    """A list of names, or one text with commas, as a sorted tuple."""
    if isinstance(value, str):
        value = [item.strip() for item in value.split(",") if item.strip()]
    if not isinstance(value, Iterable):
        raise InputError(f"{name} must be a list of names, not {value!r}")
    return tuple(sorted({_text(f"each of {name}", item) for item in value}))


def _new_names(name: str, value: object) -> dict[str, str]:
    """A mapping, or text such as "FB=META,SQ=XYZ", or a list of such texts."""
    if isinstance(value, Mapping):
        pairs = [[_text(f"each name in {name}", each) for each in pair] for pair in value.items()]
    else:
        pairs = [
            [each.strip() for each in pair.split("=")]
            for text in _names(name, [value] if isinstance(value, str) else value)
            for pair in _names(name, text)
        ]
    if any(len(pair) != 2 or not all(pair) for pair in pairs) or len(dict(pairs)) < len(pairs):
        raise InputError(
            f"{name} must give each old name one new one, as in {{'FB': 'META'}} or FB=META; "
            f"not {value!r}"
        )
    return dict(sorted(pairs))


def _zone(_: str, value: object) -> str:
    return check_zone(value)


@dataclass(frozen=True, kw_only=True)
class ReadOptions(FileOptions):
    """None always means: settle it from the data, or ask."""

    tz: str | None = setting(
        MARKET_TIME, "ZONE", "The market's zone, such as America/New_York.", _zone
    )
    source_tz: str | None = setting(
        MARKET_TIME,
        "ZONE",
        "The zone of timestamps that carry none. Default: the layout's, else --tz.",
        _zone,
    )
    symbols: Sequence[str] | None = setting(CHOOSING, "A,B", "Only these assets.", _names)
    exclude_symbols: Sequence[str] | None = setting(
        CHOOSING, "A,B", "All assets but these.", _names
    )
    rename: Mapping[str, str] | None = setting(
        CHOOSING, "OLD=NEW", "Rename symbols, as in FB=META; those that share a name are joined.",
        _new_names,
    )  # fmt: skip
    exchanges: Sequence[str] | None = setting(
        CHOOSING, "A,B", "Only trades on these exchanges.", _names
    )
    conditions: Sequence[str] | None = setting(
        CHOOSING, "A,B", "Only trades with no sale conditions but these.", _names
    )
    exclude_conditions: Sequence[str] | None = setting(
        CHOOSING, "A,B", "No trades with any of these sale conditions.", _names
    )
    keep_corrected: bool = setting(
        CHOOSING, bool, "Keep corrected trades; cancelled ones always go.", default=False
    )
    layout: str | None = setting(
        READING, "NAME", "The vendor's layout.", functools.partial(one_of, choices=LAYOUTS)
    )
    time_column: str | int | None = setting(
        READING, "NAME", "The column of timestamps, by name or position from 1.", _text
    )
    date_column: str | int | None = setting(
        READING, "NAME", "The column of dates, if they stand apart.", _text
    )
    symbol_column: str | int | None = setting(READING, "NAME", "The column of symbols.", _text)
    price_column: str | int | None = setting(READING, "NAME", "The column of prices.", _text)
    time_unit: TimeUnit | None = setting(
        READING,
        "UNIT",
        "Of numeric timestamps: s, ms, us, ns or excel.",
        functools.partial(one_of, choices=get_args(TimeUnit)),
    )
    time_format: str | None = setting(
        READING, "PATTERN", "A strftime pattern for the timestamps.", _text
    )
    skip_malformed: bool = setting(
        READING, bool, "Skip and count rows that cannot be read.", default=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.symbols is not None and not self.symbols:
            raise InputError("symbols is empty; name some, or leave it out to read all")

    def renamed(self, symbol: str) -> str:
        return self.rename.get(symbol, symbol) if self.rename else symbol

    def wants(self, symbol: str) -> bool:
        """A renamed symbol is chosen, or excluded, by either of its names."""
        if self.symbols is None and not self.exclude_symbols:
            return True
        names = symbol, self.renamed(symbol)
        chosen = self.symbols is None or any(name in self.symbols for name in names)
        return chosen and not any(name in (self.exclude_symbols or ()) for name in names)
