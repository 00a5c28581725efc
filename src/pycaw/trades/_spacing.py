"""How a source's stamps are spaced, summed up so that the order of rows does not matter."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import IntArray
from pycaw.trades._clock import MINUTE, SECOND
from pycaw.trades._market import Market
from pycaw.trades._ticks import Source, Ticks

_MOST_STAMPS = 5_000
_MOST_TIMES_OF_DAY = 100_000
_GLANCE = 16
_ON_BEAT = 0.4


def _nothing() -> IntArray:
    return np.empty(0, np.int64)


@dataclass
class Spacing:
    stamps: IntArray = field(default_factory=_nothing)
    """The earliest distinct stamps."""
    clock: IntArray = field(default_factory=_nothing)
    """The distinct local times of day."""
    rows: IntArray = field(default_factory=_nothing)
    """The rows at each of `clock`."""
    steps: dict[str, tuple[int, int]] = field(default_factory=dict)
    """For each symbol, the greatest common divisor of its times of day, and its rows."""

    def add(self, other: "Spacing") -> None:
        self.stamps = np.union1d(self.stamps, other.stamps)[:_MOST_STAMPS]
        clock, where = np.unique(np.concatenate([self.clock, other.clock]), return_inverse=True)
        rows = np.bincount(where, np.concatenate([self.rows, other.rows])).astype(np.int64)
        self.clock, self.rows = clock[:_MOST_TIMES_OF_DAY], rows[:_MOST_TIMES_OF_DAY]
        for symbol, (step, n_rows) in other.steps.items():
            known_step, known_rows = self.steps.get(symbol, (0, 0))
            self.steps[symbol] = int(np.gcd(step, known_step)), n_rows + known_rows

    def usual_gap(self) -> int | None:
        """The most common gap between stamps; None if they are too few or follow no beat."""
        gaps, counts = np.unique(np.diff(self.stamps), return_counts=True)
        if not gaps.size:
            return None
        gap = int(gaps[counts.argmax()])
        # Bars may be missing. But below a second, any stamp is a multiple of the clock's own tick.
        on_beat = gaps == gap if gap % SECOND else gaps % gap == 0
        return gap if counts[on_beat].sum() >= _ON_BEAT * counts.sum() else None


def measure_spacing(source: Source, market: Market, *, whole_minutes: bool) -> Spacing | None:
    """With `whole_minutes`, stops with None at the first stamp that is not on a minute."""
    total = Spacing()
    for ticks in _filled(source.read()):
        check_cancelled()
        if whole_minutes and ((ticks.time[:_GLANCE] % MINUTE).any() or (ticks.time % MINUTE).any()):
            return None
        total.add(_of_batch(ticks, market))
    return total


def _filled(batches: Iterable[Ticks]) -> Iterable[Ticks]:
    return (ticks for ticks in batches if len(ticks.time))


def _of_batch(ticks: Ticks, market: Market) -> Spacing:
    stamps, where, rows = np.unique(ticks.time, return_inverse=True, return_counts=True)
    clock = market.timetable(stamps).clock(stamps)
    assets = np.zeros(len(where), np.intp) if ticks.asset is None else ticks.asset
    steps = np.zeros(len(ticks.symbols), np.int64)
    np.gcd.at(steps, assets, clock[where])
    sizes = np.bincount(assets, minlength=len(steps))
    pairs = zip(steps.tolist(), sizes.tolist(), strict=True)
    return Spacing(stamps, clock, rows, dict(zip(ticks.symbols, pairs, strict=True)))
