"""The times at which a day's prices are sampled. Every rule for them is here."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pycaw._utils.checks import MAX_GRID_POINTS, check_memory
from pycaw._utils.errors import InputError
from pycaw._utils.native import core
from pycaw._utils.types import IntArray
from pycaw.market.sessions import Market
from pycaw.market.time import MINUTE, SECOND, Spans, format_duration
from pycaw.realized.cleaning import DayPrices
from pycaw.ticks.bars import RowKind

COARSE_STEP = 5 * MINUTE
"""Long enough for the noise in liquid prices to matter little."""
_SIGNATURE_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800)
_SIGNATURE_BARS = (1, 2, 3, 4, 6, 12)
_MOST_POINTS_KEPT = 100_000


@dataclass(frozen=True)
class Grid:
    """How each day's grid is laid. It always holds the open and the close of each span.

    - "step": evenly, `step` apart, or a little less if that does not divide the span.
    - "bars": the same, but at the bars' own ends where they do not divide it.
    - "pace": evenly, with as many points as the day's mean count of prices an asset, and at most
      one a second. A finer grid would repeat each draw of noise, which no estimator can cancel.
    - "refresh": whenever every asset has traded again.
    """

    rule: Literal["step", "bars", "pace", "refresh"]
    step: int = 0

    @classmethod
    def choose(cls, kind: RowKind, *, step: int | None, refresh: bool, noise_robust: bool) -> Grid:
        """`step` is the caller's, and `noise_robust` describes the estimator."""
        if refresh:
            return cls("refresh")
        if kind.length and step in (None, kind.length):
            return cls("bars" if kind.kind == "bars" else "step", kind.length)
        if step:
            return cls("step", step)
        return cls("pace") if noise_robust else cls("step", COARSE_STEP)

    def coarse(self, kind: RowKind) -> Grid:
        """The grid of the returns that a series keeps beside its matrices."""
        if self.step >= COARSE_STEP:
            return self
        n_bars = -(-COARSE_STEP // (kind.length or COARSE_STEP))
        step = n_bars * (kind.length or COARSE_STEP)
        return Grid.choose(kind, step=step, refresh=False, noise_robust=False)

    @property
    def name(self) -> str | None:
        """As the option `grid` spells it."""
        return format_duration(self.step) if self.step else "auto" if self.rule == "pace" else None

    def check(self, market: Market) -> None:
        """Refuses a grid past the limit before any file is read, if the hours already tell."""
        if self.step and market.hours and not market.calendar and not market.trim:
            _intervals_by_step(market.hours, self.step)

    def follows_prices(self, day: DayPrices) -> bool:
        """Whether a grid with a step would have other points for other assets."""
        return day.session is None or self._is_uneven(day.session)

    def _is_uneven(self, spans: Spans) -> bool:
        return self.rule == "bars" and any((last - first) % self.step for first, last in spans)

    def points(self, day: DayPrices) -> IntArray:
        if self.rule == "refresh":
            return core.refresh_times(day.by_asset()[0])
        spans, n_assets = day.session or _first_price_to_last(day), len(day.assets)
        if self.rule == "pace":
            intervals = _intervals_by_count(spans, round(len(day.times) / n_assets))
        elif self._is_uneven(spans):
            return np.union1d(np.ravel(spans), day.times)
        else:
            intervals = _intervals_by_step(spans, self.step)
        n_points = sum(intervals) + len(spans)
        check_memory(f"a day's grid of {n_points:,} points", 8 * n_points * (n_assets + 2))
        divide = _divide if n_points > _MOST_POINTS_KEPT else _divide_again
        parts = [a + divide(b - a, n) for (a, b), n in zip(spans, intervals, strict=True)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def signature_steps(kind: RowKind) -> tuple[int, ...]:
    """The steps at which a volatility signature is drawn by default."""
    multiples = _SIGNATURE_BARS if kind.length else _SIGNATURE_SECONDS
    return tuple(n * (kind.length or SECOND) for n in multiples)


def _first_price_to_last(day: DayPrices) -> Spans:
    firsts, lasts = day.times[day.offsets[:-1]], day.times[day.offsets[1:] - 1]
    return ((int(firsts.min()), int(lasts.max())),)


def _intervals_by_step(spans: Spans, step: int) -> list[int]:
    intervals = [-((first - last) // step) for first, last in spans]
    n_points = sum(intervals) + len(spans)
    if n_points > MAX_GRID_POINTS:
        raise InputError(
            f"a grid of {format_duration(step)} has {n_points:,} points a day; the limit is "
            f"{MAX_GRID_POINTS:,}"
        )
    return intervals


def _intervals_by_count(spans: Spans, n_points: int) -> list[int]:
    """The points are shared among the spans by their lengths."""
    lengths = [last - first for first, last in spans]
    intervals, total = [], sum(lengths)
    left = n_points - len(spans)
    for length in lengths:
        share = (2 * left * length + total) // (2 * total) if total else 0
        intervals.append(max(1, min(share, length // SECOND)))
        left, total = left - share, total - length
    return intervals


def _divide(length: int, n_intervals: int) -> IntArray:
    # In whole nanoseconds, and in two terms so that no product overflows.
    step, remainder = divmod(length, max(n_intervals, 1))
    k = np.arange(n_intervals + 1, dtype=np.int64)
    return k * step + (k * remainder // n_intervals if remainder else 0)


_divide_again = functools.lru_cache(maxsize=4)(_divide)
