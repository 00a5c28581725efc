"""What every reader hands to the loop over days."""

from __future__ import annotations

import enum
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.errors import InputError
from pycaw._utils.types import FloatArray, IntArray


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


@dataclass(frozen=True, kw_only=True)
class Ticks:
    """A bounded batch of rows, in any order. Arrays may be views of the caller's: never write."""

    symbols: tuple[str, ...]
    asset: NDArray[np.uint32] | None
    """Each row's index into `symbols`; None when there is just one symbol."""
    time: IntArray
    """Nanoseconds since 1970 UTC. A bar keeps the stamp that its file gave it."""
    price: FloatArray
    """A trade's price or a bar's close, in currency units. NaN where the cell is empty."""
    open: FloatArray | None = None
    excluded: NDArray[np.uint8] | None = None
    """Each row's `Excluded` value; None when all are kept."""
    malformed: int = 0
    """Rows skipped on request because they could not be read, and so have no asset or day."""


@dataclass(frozen=True, kw_only=True)
class Description:
    """What a source was found to be."""

    layout: str
    kind: Literal["trades", "bars", "prices"]
    """"prices" is a table that does not say: evenly spaced snapshots, or trades."""
    source_tz: str | None
    """The zone applied to stamps that carry none; None when they are absolute."""
    own_tz: str | None = None
    """The region that a typed column of stamps carries."""
    market_tz: str | None = None
    """The market's zone, where the layout shows it: for use when the caller gave none."""
    bar_label: Literal["start", "end"] | None = None
    bar_length: int | None = None
    """Nanoseconds, where the layout states it."""
    notes: tuple[str, ...] = ()
    """Whatever was settled from the content and is worth telling: code page, date order."""


class Source(Protocol):
    """A file, or a table in memory, with its reading options bound. It pickles."""

    @property
    def name(self) -> str: ...

    @property
    def path(self) -> str | None:
        """The absolute path of the file; None for data in memory."""

    @property
    def context(self) -> object:
        """What the files given with this one have settled about it, with a stable repr."""

    def describe(self) -> Description: ...

    def read(self) -> Iterator[Ticks]: ...
