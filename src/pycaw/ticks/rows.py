"""What every reader hands to the loop over days."""

from __future__ import annotations

import enum
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.errors import InputError
from pycaw._utils.types import FloatArray, IntArray
from pycaw.market.time import DAY, Span

EMPTY, STRAY, SPARE_QUOTES = "empty", "stray", "spare quotes"
"""In place of a layout, for a source that gives no prices to the run."""

NEEDS_INTRADAY = (
    "a realized covariance needs intraday prices: trades, quotes or bars within the day"
)

Clock = Literal["stated", "option", "column", "layout", "assumed", "unknown"]


class StrayTableError(InputError):
    """A table with neither times nor prices, such as a list of symbols kept beside the trades."""


class Excluded(enum.IntEnum):
    """Why a reader marks a row. Marked rows travel on, to be counted by asset and day."""

    KEPT = 0
    NOT_A_TRADE = 1
    CORRECTED = 2
    SUSPICIOUS = 3
    EXCHANGE = 4
    CONDITION = 5


class Extent(NamedTuple):
    """When the prices of one file, or of one contract, begin and end under a symbol."""

    symbol: str
    path: str
    """Of a file that takes its symbol from its path. Empty for a contract named in a column."""
    contract: str
    first: int
    last: int
    first_price: float = 0
    last_price: float = 0
    may_be_renumbered: bool = False
    """Whether the vendor may give the same instrument another number overnight."""


def joined_extents(extents: Iterable[Extent]) -> dict[str, list[Extent]]:
    """By symbol and in order of their start, with the batches of each file or contract joined."""
    whole: dict[tuple[str, str, str], Extent] = {}
    for extent in sorted(extents, key=lambda own: (own.first, own.path, own.contract)):
        known = whole.setdefault(extent[:3], extent)
        if extent.last > known.last:
            whole[extent[:3]] = known._replace(last=extent.last, last_price=extent.last_price)
    by_symbol: dict[str, list[Extent]] = {}
    for extent in whole.values():
        by_symbol.setdefault(extent.symbol, []).append(extent)
    return by_symbol


@dataclass(frozen=True, kw_only=True)
class Ticks:
    """A bounded batch of rows, in any order. Arrays may be views of the caller's: never write."""

    sources: tuple[str, ...]
    """The names of the files, or of the table, that the rows come from."""
    description: Description
    symbols: tuple[str, ...]
    asset: NDArray[np.uint32] | None
    """Each row's index into `symbols`; None when there is just one symbol."""
    time: IntArray
    """Nanoseconds since 1970 UTC. A bar keeps the timestamp that its file gave it."""
    price: FloatArray
    """A trade's price, a bar's close or a quote's mid, in currency units. NaN if there is none."""
    open: FloatArray | None = None
    excluded: NDArray[np.uint8] | None = None
    """Each row's `Excluded` value; None when all are kept."""
    malformed: int = 0
    """Rows skipped on request because they could not be read, and so have no asset or day."""
    extents: tuple[Extent, ...] = ()
    local_span: Span | None = None
    """Where the reader found them, the least and the greatest time before conversion to UTC."""

    @classmethod
    def none(cls, source: str, description: Description, symbols: tuple[str, ...] = ()) -> Ticks:
        """An empty batch, which carries only the source's description."""
        time, price = np.empty(0, np.int64), np.empty(0)
        return cls(
            sources=(source,), description=description, symbols=symbols, asset=None, time=time,
            price=price,
        )  # fmt: skip

    @property
    def span(self) -> Span | None:
        """Bounds on all times and bars' ends in UTC, since no offset or bar exceeds a day."""
        return self.local_span and (self.local_span[0] - DAY, self.local_span[1] + 2 * DAY)

    def take(self, rows: IntArray) -> Ticks:
        names = ("asset", "time", "price", "open", "excluded")
        columns: dict[str, Any] = {name: getattr(self, name) for name in names}
        return replace(self, **{n: own[rows] for n, own in columns.items() if own is not None})

    def renamed(self, names: Mapping[str, str]) -> Ticks:
        """Symbols that get the same name become one."""
        symbols = [names.get(symbol, symbol) for symbol in self.symbols]
        codes = {symbol: code for code, symbol in enumerate(dict.fromkeys(symbols))}
        asset = self.asset
        if asset is not None and len(codes) < len(symbols):
            asset = np.array([codes[symbol] for symbol in symbols], np.uint32)[asset]
        return replace(self, symbols=tuple(codes), asset=asset)


@dataclass(frozen=True, kw_only=True)
class Description:
    """What a source was found to be."""

    layout: str
    """Also `EMPTY`, `SPARE_QUOTES`, or `STRAY` with the reason as its note."""
    kind: Literal["trades", "bars", "prices"]
    """"prices" is a table that does not say: evenly spaced snapshots, or trades."""
    source_tz: str | None
    """The zone applied to timestamps that carry none; None when they are absolute."""
    clock: Clock = "stated"
    """What settled that zone. "assumed" and "unknown" both leave it to the market's."""
    own_tz: str | None = None
    """The region that a typed column of timestamps carries."""
    market_tz: str | None = None
    """The market's zone, where the layout shows it: for use when the caller gave none."""
    bar_label: Literal["start", "end"] | None = None
    bar_length: int | None = None
    """Nanoseconds, where the layout states it."""
    holds_quotes: bool = False
    symbol_from: Literal["table", "path", "caller"] = "caller"
    type_column: str | None = None
    """The name of the column that tells trades from other rows."""
    doubt: str | None = None
    """What the layout leaves unknown, and how to settle it: for a warning."""
    notes: tuple[str, ...] = ()
    """Whatever was inferred from the content and is worth telling: code page, date order."""

    @property
    def has_prices(self) -> bool:
        return self.layout not in (EMPTY, STRAY, SPARE_QUOTES)


class Source(Protocol):
    """What one task reads, with its options bound: files, part of one, or a table. It pickles."""

    @property
    def paths(self) -> Sequence[str]:
        """The absolute paths of its files; none for data in memory."""

    @property
    def context(self) -> object:
        """Everything besides the files that decides its rows. The cache keys on its repr."""

    def read(self) -> Iterator[Ticks]:
        """At least one batch for each file or table, if only an empty one."""


class WholeSource(Source, Protocol):
    """One file, table or pair of arrays, as the caller gave it."""

    @property
    def name(self) -> str: ...

    @property
    def n_bytes(self) -> int:
        """The size of its file; 0 for data in memory."""

    def describe(self) -> Description: ...

    def glance(self) -> Ticks:
        """The first few thousand rows. There are none if they cannot be read without the rest."""
