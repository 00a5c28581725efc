"""Changes of contract under one symbol. The step from one contract to the next is no return."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pycaw._utils.types import IntArray
from pycaw.market.sessions import Market
from pycaw.market.time import DAY
from pycaw.ticks.rows import Extent, Ticks, joined_extents

_SHORTEST_LIFE = 5 * DAY


class Roll(NamedTuple):
    asset: str
    day: int
    """The session in which, or before which, the new contract starts."""
    contracts: str
    ratio: float
    """The new contract's first price over the old one's last."""
    old_rows: range
    """The timestamps of that session that are the old contract's; none for a roll overnight."""

    @property
    def problem(self) -> str:
        when = "within the session" if self.old_rows else "overnight"
        return f"change of contract: {self.ratio - 1:+.1%} {when}, {self.contracts}"


def find_rolls(extents: Iterable[Extent], market: Market, to_end: int | None) -> tuple[Roll, ...]:
    """For bars, adding `to_end` to a timestamp gives the bar's end."""
    rolls: list[Roll] = []
    for asset, contracts in joined_extents(own for own in extents if not own.path).items():
        # A column that changes every day or so, as time to expiry does, names no contracts.
        if len(contracts) <= 2 + (contracts[-1].last - contracts[0].first) // _SHORTEST_LIFE:
            rolls += _rolls_of(asset, contracts, market, to_end)
    n_a_day = Counter(roll[:2] for roll in rolls)
    return tuple(sorted((roll for roll in rolls if n_a_day[roll[:2]] == 1), key=lambda r: r[:2]))


def _rolls_of(
    asset: str, contracts: Sequence[Extent], market: Market, to_end: int | None
) -> Iterator[Roll]:
    shift = 0 if to_end is None else to_end - 1  # A bar counts just before its end.
    for old, new in itertools.pairwise(contracts):
        if new.first <= old.last or not (old.contract and new.contract):
            continue
        start = np.array([new.first + shift])
        day = int(market.timetable(start).day(start)[0])
        spans, old_rows = market.session(day).spans, range(0)
        if spans and start[0] > spans[-1][1]:
            day += 1
        elif spans and old.last + shift >= spans[0][0]:
            old_rows = range(spans[0][0] - shift, new.first)
        if old_rows or not old.may_be_renumbered:
            names, ratio = (
                f"from {old.contract} to {new.contract}",
                new.first_price / old.last_price,
            )
            yield Roll(asset, day, names, ratio, old_rows)


def spliced(ticks: Ticks, rolls: Sequence[Roll]) -> Ticks:
    """With the old contract's prices in the session of each roll moved to the new one's level."""
    for roll in (roll for roll in rolls if roll.asset in ticks.symbols):
        rows = (roll.old_rows.start <= ticks.time) & (ticks.time < roll.old_rows.stop)
        if ticks.asset is not None:
            rows &= ticks.asset == ticks.symbols.index(roll.asset)
        if rows.any():
            factors = np.where(rows, roll.ratio, 1)
            opens = None if ticks.open is None else ticks.open * factors
            ticks = replace(ticks, price=ticks.price * factors, open=opens)
    return ticks


def places(
    rolls: Sequence[Roll], days: IntArray, assets: Sequence[str]
) -> Iterator[tuple[int, int, Roll]]:
    """The day and asset whose returns each roll touches, if they are among these."""
    positions = {asset: i for i, asset in enumerate(assets)}
    for roll in rolls:
        t = int(days.searchsorted(roll.day))
        if (
            t < len(days)
            and roll.asset in positions
            and (days[t] == roll.day if roll.old_rows else t)
        ):
            yield t, positions[roll.asset], roll
