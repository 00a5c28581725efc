"""The options that say how to read trades and bars, and which rows to keep."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pycaw._utils.errors import InputError
from pycaw._utils.settings import CHOOSING, MARKET_TIME, READING, setting
from pycaw._utils.types import StrPath
from pycaw.market.zones import check_zone
from pycaw.ticks.layouts import Layout, TableOptions, check_layout, check_names, check_text


def _new_names(name: str, value: object) -> dict[str, str]:
    """A mapping, or text such as "FB=META,SQ=XYZ", or a list of such texts."""
    if isinstance(value, Mapping):
        pairs = [
            [check_text(f"each name in {name}", each) for each in pair] for pair in value.items()
        ]
    else:
        pairs = [
            [each.strip() for each in pair.split("=")]
            for text in check_names(name, [value] if isinstance(value, str) else value)
            for pair in check_names(name, text)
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
class ReadOptions(TableOptions):
    """None always means: infer it from the data, or ask."""

    tz: str | None = setting(
        MARKET_TIME, "ZONE", "The market's zone, such as America/New_York.", _zone
    )
    symbols: Sequence[str] | None = setting(CHOOSING, "A,B", "Only these assets.", check_names)
    exclude_symbols: Sequence[str] | None = setting(
        CHOOSING, "A,B", "All assets but these.", check_names
    )
    rename: Mapping[str, str] | None = setting(
        CHOOSING, "OLD=NEW", "Rename symbols, as in FB=META; those that share a name are joined.",
        _new_names,
    )  # fmt: skip
    exchanges: Sequence[str] | None = setting(
        CHOOSING, "A,B", "Only trades on these exchanges.", check_names
    )
    conditions: Sequence[str] | None = setting(
        CHOOSING, "A,B", "Only trades with no sale conditions but these.", check_names
    )
    exclude_conditions: Sequence[str] | None = setting(
        CHOOSING, "A,B", "No trades with any of these sale conditions.", check_names
    )
    keep_corrected: bool = setting(
        CHOOSING, bool, "Keep corrected trades; cancelled ones always go.", default=False
    )
    layout: str | StrPath | Layout | None = setting(
        READING, "NAME", "A vendor's layout, or a .toml or .json file with your own.", check_layout
    )
    skip_malformed: bool = setting(
        READING, bool, "Skip and count rows that cannot be read.", default=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.symbols is not None and not self.symbols:
            raise InputError("symbols is empty; name some, or leave it out to read all")
        for name in TableOptions._described() if isinstance(self.layout, Layout) else ():
            if getattr(self, name) is None:
                object.__setattr__(self, name, getattr(self.layout, name))

    @functools.cached_property
    def mentioned(self) -> frozenset[str]:
        """The symbols that are chosen, excluded or renamed."""
        return frozenset(
            (*(self.symbols or ()), *(self.exclude_symbols or ()), *(self.rename or ()))
        )

    def renamed(self, symbol: str) -> str:
        return self.rename.get(symbol, symbol) if self.rename else symbol

    def wants(self, symbol: str) -> bool:
        """A renamed symbol is chosen, or excluded, by either of its names."""
        if self.symbols is None and not self.exclude_symbols:
            return True
        names = symbol, self.renamed(symbol)
        chosen = self.symbols is None or any(name in self.symbols for name in names)
        return chosen and not any(name in (self.exclude_symbols or ()) for name in names)
