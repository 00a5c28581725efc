"""The options that say how to read trades and bars, and which rows to keep."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pycaw._utils.checks import one_of
from pycaw._utils.errors import InputError
from pycaw.io.options import FileOptions
from pycaw.market.time import NANOSECONDS
from pycaw.market.zones import check_zone
from pycaw.ticks.layouts import LAYOUTS

TIME_UNITS = (*NANOSECONDS, "excel")


@dataclass(frozen=True, kw_only=True)
class ReadOptions(FileOptions):
    """None always means: settle it from the data, or ask.

    `encoding`, `separator`, `decimal`, `sheet` and `date_order` come from `FileOptions`. A list of
    names may also be given as one text with commas, and is kept as a sorted tuple.
    """

    tz: str | None = None
    """The market's zone."""
    source_tz: str | None = None
    """The zone of stamps that carry none. Defaults to the layout's, else to `tz`, else to UTC."""
    layout: str | None = None
    time_column: str | None = None
    """A column's name or, in a table with no header, its position from 1."""
    date_column: str | None = None
    symbol_column: str | None = None
    price_column: str | None = None
    time_unit: str | None = None
    """The unit of numeric stamps: s, ms, us, ns, or excel for a spreadsheet's day numbers."""
    time_format: str | None = None
    """A strftime pattern for the column of times, with or without a date."""
    symbols: Sequence[str] | None = None
    exclude_symbols: Sequence[str] | None = None
    exchanges: Sequence[str] | None = None
    conditions: Sequence[str] | None = None
    """Keep only trades whose sale conditions are all among these. A trade with none is kept."""
    exclude_conditions: Sequence[str] | None = None
    keep_corrected: bool = False
    skip_malformed: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("tz", "source_tz"):
            self._normalise(name, lambda _, value: check_zone(value))
        self._normalise("layout", lambda name, value: one_of(name, value, LAYOUTS))
        self._normalise("time_unit", lambda name, value: one_of(name, value, TIME_UNITS))
        for name in ("time_column", "date_column", "symbol_column", "price_column", "time_format"):
            self._normalise(name, _text)
        for name in ("symbols", "exclude_symbols", "exchanges", "conditions", "exclude_conditions"):
            self._normalise(name, _names)
        for name in ("keep_corrected", "skip_malformed"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if self.symbols is not None and not self.symbols:
            raise InputError("symbols is empty; name some, or leave it out to read all")

    def wants(self, symbol: str) -> bool:
        chosen = self.symbols is None or symbol in self.symbols
        return chosen and symbol not in (self.exclude_symbols or ())


def _text(name: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise InputError(f"{name} must be text, not {value!r}")
    return str(value)


def _names(name: str, value: object) -> tuple[str, ...]:
    if isinstance(value, str):
        value = [item.strip() for item in value.split(",") if item.strip()]
    if not isinstance(value, Iterable):
        raise InputError(f"{name} must be a list of names, not {value!r}")
    return tuple(sorted({_text(f"each of {name}", item) for item in value}))
