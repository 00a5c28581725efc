"""Rows counted by day, asset and what became of them."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pycaw._utils.checks import MAX_ASSETS, check_memory
from pycaw._utils.errors import InputError, listing
from pycaw._utils.types import BoolArray, IntArray
from pycaw.market.time import DAY, MINUTE, format_day
from pycaw.ticks.bars import Spacing
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.rows import Description, Excluded, Extent

VERDICTS = (
    "accepted",
    *(mark.name.lower() for mark in Excluded if mark),
    "outside_hours",
    "invalid_price",
)
"""What becomes of a row as it is read, in the order of the core's counts."""
ACCEPTED, OUTSIDE_HOURS, INVALID_PRICE = 0, len(VERDICTS) - 2, len(VERDICTS) - 1
_NO_CLOCK = np.zeros((2, DAY // MINUTE), np.int64)


@dataclass(frozen=True, kw_only=True)
class RowCounts:
    """The counts of one batch, one task or the whole input."""

    assets: tuple[str, ...]
    days: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    """The days that have any row, even one outside the hours."""
    counts: IntArray
    """Rows by day, asset and verdict."""
    padded: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    """Those of `days` on which every row's price is empty."""
    clock: IntArray = field(default_factory=lambda: _NO_CLOCK)
    """Trades or bars in each local minute: a row for outside the hours, and one for inside."""
    malformed: int = 0
    spacing: Spacing = field(default_factory=Spacing)
    descriptions: Mapping[str, Description]
    """By the name of each file or table."""
    named: frozenset[str] = frozenset()
    """The files and tables in which some symbol was found."""
    notes: frozenset[str] = frozenset()
    """What the readers inferred from the content."""
    extents: tuple[Extent, ...] = ()
    idle: tuple[str, ...] = ()
    """Symbols that were taken out for having no row on the chosen days."""

    def chosen(self, days: range, options: ReadOptions) -> RowCounts:
        """Only those days, and the assets that have rows on them."""
        wanted = {options.renamed(name) for name in options.symbols or () if options.wants(name)}
        if absent := wanted - set(self.assets):
            raise InputError(
                f"the input has no symbol {listing(sorted(absent))}; `pycaw inspect` lists those "
                "it has"
            )
        if not self.days.size:
            skipped = f" but {self.malformed:,} malformed ones" if self.malformed else ""
            which = " of the symbols that are not excluded" if options.exclude_symbols else ""
            raise InputError(f"the input has no rows{which}{skipped}")
        if 0 < len(self.padded) < len(self.days):
            return self._without_padding().chosen(days, options)
        rows = days_within(self.days, days)
        seen = self.counts[rows].sum(axis=0).sum(axis=1) > 0
        names = np.array(self.assets, object)
        return replace(
            self,
            assets=tuple(names[seen]),
            days=self.days[rows],
            counts=self.counts[rows] if seen.all() else self.counts[rows][:, seen],
            idle=tuple(names[~seen]),
        )

    def _without_padding(self) -> RowCounts:
        """Resampling fills weekends and holidays with empty rows, which make no trading day."""
        is_real = ~np.isin(self.days, self.padded)
        note = "days on which every row is empty were passed over, and their rows are not counted"
        return replace(
            self,
            days=self.days[is_real],
            counts=self.counts[is_real],
            padded=self.padded[:0],
            notes=self.notes | {note},
        )

    @functools.cached_property
    def priced(self) -> BoolArray:
        """Whether each asset has a price on each day."""
        return self.counts[:, :, ACCEPTED] > 0

    @property
    def trading_days(self) -> BoolArray:
        """Whether any asset has a price on each day."""
        trading: BoolArray = self.priced.sum(axis=1) > 0
        return trading

    @property
    def priced_assets(self) -> BoolArray:
        assets: BoolArray = self.priced.sum(axis=0) > 0
        return assets

    @property
    def inside_by_day(self) -> IntArray:
        inside: IntArray = self.counts[:, :, (ACCEPTED, INVALID_PRICE)].sum(axis=(1, 2))
        return inside

    @property
    def outside_by_day(self) -> IntArray:
        outside: IntArray = self.counts[:, :, OUTSIDE_HOURS].sum(axis=1)
        return outside


class RunningCounts:
    """A running total of counts. Parts are merged now and then, which bounds their memory."""

    def __init__(self) -> None:
        self._parts: list[RowCounts] = []
        self._clock = _NO_CLOCK

    def add(self, part: RowCounts) -> None:
        self._clock = self._clock + part.clock
        self._parts.append(replace(part, clock=_NO_CLOCK))
        if len(self._parts) > 64:
            self._parts = [_merged(self._parts)]

    def total(self) -> RowCounts:
        """With the assets in sorted order."""
        return replace(_merged(self._parts), clock=self._clock)


def _merged(parts: Sequence[RowCounts]) -> RowCounts:
    assets = sorted({asset for part in parts for asset in part.assets})
    if len(parts) == 1 and list(parts[0].assets) == assets:
        return parts[0]
    check_asset_count(len(assets))
    days = np.unique(np.concatenate([part.days for part in parts]))
    check_memory("counting the rows", 4 * len(days) * len(assets) * len(VERDICTS))
    counts: Any = np.zeros((len(days), len(assets), len(VERDICTS)), np.int32)
    positions = {asset: position for position, asset in enumerate(assets)}
    is_padded = np.ones(len(days), np.bool_)
    for part in parts:
        is_padded[days.searchsorted(np.setdiff1d(part.days, part.padded, True))] = False
        columns = np.array([positions[asset] for asset in part.assets], np.intp)
        counts[days.searchsorted(part.days)[:, None], columns] += part.counts
    return RowCounts(
        assets=tuple(assets),
        days=days,
        counts=counts,
        padded=days[is_padded],
        malformed=sum(part.malformed for part in parts),
        spacing=Spacing.merged(part.spacing for part in parts),
        descriptions={name: own for part in parts[::-1] for name, own in part.descriptions.items()},
        named=frozenset().union(*(part.named for part in parts)),
        notes=frozenset().union(*(part.notes for part in parts)),
        extents=tuple(extent for part in parts for extent in part.extents),
    )


def check_asset_count(n_assets: int) -> None:
    if n_assets > MAX_ASSETS:
        raise InputError(
            f"the input has {n_assets:,} symbols or more; the limit is {MAX_ASSETS:,}. Choose some "
            "with symbols= (--symbols), or check symbol_column= (--symbol-column)"
        )


def days_within(days: IntArray, wanted: range) -> slice:
    """The positions of the wanted ones among sorted days. There must be some."""
    first, stop = days.searchsorted([wanted.start, wanted.stop]).tolist()
    if first == stop:
        ends = (("from", wanted.start), ("up to", wanted.stop - 1))
        asked = " ".join(f"{word} {format_day(day)}" for word, day in ends if abs(day) < 10**6)
        raise InputError(
            f"there are no days {asked}; the input runs from {format_day(days[0])} to "
            f"{format_day(days[-1])}"
        )
    return slice(first, stop)
