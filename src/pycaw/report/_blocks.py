"""The parts of a page, before they become HTML. A plain string is a paragraph."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Table:
    name: str | None
    """Its key in `Study.tables`; None for a view of a table that is there already."""
    caption: str
    frame: pl.DataFrame
    headers: Mapping[str, str] = field(default_factory=dict)
    """The columns that the page shows, with their headings. Empty shows all, as named."""
    shown: pl.DataFrame | None = None
    """What the page shows, if not the whole frame."""
    lowest: Sequence[str] = ()
    """Columns whose lowest value is marked."""
    alike: Sequence[str] = ()
    """Columns that are read against each other, and so share a scale."""
    digits: int = 3
    folded: bool = False


@dataclass(frozen=True, eq=False)
class Plot:
    name: str
    caption: str
    draw: Callable[[], Figure]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Note:
    """Something that the reader should not miss, such as why a part is absent."""

    text: str


Block: TypeAlias = str | Table | Plot | Heading | Note


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    blocks: Sequence[Block]
