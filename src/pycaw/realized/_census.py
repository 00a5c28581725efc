"""The rows of all sources, counted by day and asset, and what the counts give away."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pycaw._utils.checks import check_memory
from pycaw._utils.errors import InputError, listing
from pycaw._utils.types import BoolArray, IntArray
from pycaw.realized._settings import Settings
from pycaw.realized._split import Ledger, check_asset_count
from pycaw.realized.cleaning import ACCEPTED, INVALID_PRICE, OUTSIDE_HOURS, VERDICTS


@dataclass(frozen=True)
class Census:
    days: IntArray
    """The chosen days that have any row, even one outside the hours."""
    assets: tuple[str, ...]
    counts: IntArray
    """Rows by day, asset and verdict."""
    clock: IntArray
    malformed: int
    idle: tuple[str, ...]
    """Symbols with no row on these days."""
    notes: tuple[str, ...]

    @property
    def priced(self) -> BoolArray:
        """Whether each asset has a price on each day."""
        return self.counts[:, :, ACCEPTED] > 0

    @property
    def inside_by_day(self) -> IntArray:
        inside: IntArray = self.counts[:, :, (ACCEPTED, INVALID_PRICE)].sum(axis=(1, 2))
        return inside

    @property
    def outside_by_day(self) -> IntArray:
        outside: IntArray = self.counts[:, :, OUTSIDE_HOURS].sum(axis=1)
        return outside


def take_census(ledgers: Sequence[Ledger], clock: IntArray, settings: Settings) -> Census:
    symbols = sorted({symbol for ledger in ledgers for symbol in ledger.symbols})
    check_asset_count(len(symbols))
    _check_symbols(symbols, settings)
    malformed = sum(ledger.malformed for ledger in ledgers)
    all_days = np.unique(np.concatenate([ledger.days for ledger in ledgers]))
    if not all_days.size:
        skipped = f" but {malformed:,} malformed ones" if malformed else ""
        which = " of the symbols that are not excluded" if settings.reading.exclude_symbols else ""
        raise InputError(f"the input has no rows{which}{skipped}")
    days = all_days[settings.days.holds(all_days)]
    if not days.size:
        raise settings.days.refuse(all_days[0], all_days[-1])
    check_memory("counting the rows", 8 * len(days) * len(symbols) * len(VERDICTS))
    counts = np.zeros((len(days), len(symbols), len(VERDICTS)), np.int64)
    positions = {symbol: position for position, symbol in enumerate(symbols)}
    for ledger in ledgers:
        chosen = slice(None) if len(days) == len(all_days) else settings.days.holds(ledger.days)
        rows = days.searchsorted(ledger.days[chosen])
        columns = np.array([positions[symbol] for symbol in ledger.symbols], np.intp)
        counts[rows[:, None], columns] += ledger.counts[chosen]
    seen = counts.any(axis=(0, 2))
    assets, idle = (tuple(symbols[i] for i in np.flatnonzero(mask)) for mask in (seen, ~seen))
    notes = tuple(sorted({note for ledger in ledgers for note in ledger.notes}))
    return Census(days, assets, counts[:, seen], clock, malformed, idle, notes)


def _check_symbols(found: Sequence[str], settings: Settings) -> None:
    reading = settings.reading
    absent = {symbol for symbol in reading.symbols or () if reading.wants(symbol)} - set(found)
    if absent:
        raise InputError(
            f"the input has no symbol {listing(sorted(absent))}; `pycaw inspect` lists those it has"
        )
