"""Splits and dividends, from the user's table or a vendor's files, as events of a series."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pycaw._utils.errors import listing, warn
from pycaw.history.join import Piece
from pycaw.history.nights import LARGE_NIGHT, Event
from pycaw.market.time import format_day
from pycaw.realized.options import Options
from pycaw.realized.plan import Plan

if TYPE_CHECKING:
    from pycaw.ticks.adjustments import Adjustments

_MOST_VOUCHING = 1000


def users_table(options: Options) -> Adjustments | None:
    if options.adjustments is None:
        return None
    from pycaw.ticks.adjustments import read_adjustments

    return read_adjustments(options.adjustments, options)


def vendors_table(plan: Plan) -> Adjustments | None:
    if not any(source.paths for source in plan.sources):
        return None
    from pycaw.ticks.factor_files import vendor_adjustments

    return vendor_adjustments(plan.sources, plan.options.reading)


def events_in(
    tables: Iterable[Adjustments], piece: Piece, stored: Sequence[str] = ()
) -> list[Event]:
    """The tables' entries that concern the piece's assets, or the `stored` ones.

    A later table overrules an earlier one for the assets that it names.
    """
    first, last = piece.days.panel("first_price"), piece.days.panel("last_price")
    is_large = np.ones(first.shape, np.bool_)
    is_large[1:] = ~(np.abs(np.log(first[1:] / last[:-1])) < LARGE_NIGHT / 2)
    columns = dict.fromkeys(stored, -1) | {asset: i for i, asset in enumerate(piece.assets)}
    events: list[Event] = []
    for table in tables:
        named = set(table.symbols)
        if named and named.isdisjoint(columns):
            warn(f"none of the adjustments' symbols is an asset: {listing(sorted(named))}")
        events = [event for event in events if event.asset not in named]
        # A row without an event only vouches for a night, and some tables have one for every day.
        has_every_day = ((table.splits == 1) & (table.dividends == 0)).sum() > _MOST_VOUCHING
        rows = piece.dates.searchsorted(table.days).tolist()
        entries = (
            table.days.tolist(),
            table.symbols,
            table.splits.tolist(),
            table.dividends.tolist(),
        )
        for t, day, asset, split, dividend in zip(rows, *entries, strict=True):
            if (i := columns.get(asset)) is None:
                continue
            # Some tables have a row for every day. An empty one confirms that nothing happened.
            vouches = i >= 0 and t < len(first) and day > piece.dates[0] - 7 and is_large[t, i]
            if split != 1 or dividend or vouches or not has_every_day:
                events.append(Event(day, asset, split, dividend, "table"))
    repeats = [event for event, n in Counter(events).items() if n > 1 and event[2:4] != (1, 0)]
    if repeats:
        cases = listing((f"{event.asset} on {format_day(event.day)}" for event in repeats), 3)
        warn(f"the adjustments have the same row more than once, and it counts once, for {cases}")
    return list(dict.fromkeys(events))
