"""The times at which a day's prices are sampled."""

import numpy as np

from pycaw._utils.checks import MAX_GRID_POINTS, check_memory
from pycaw._utils.errors import InputError
from pycaw._utils.types import IntArray
from pycaw.market.sessions import Market
from pycaw.market.time import SECOND, Spans, format_duration


def grid_by_step(spans: Spans, step: int, n_assets: int) -> IntArray:
    """Even within each span, ends included. A step that does not divide a span is shortened."""
    return _even(spans, _count_intervals(spans, step), n_assets)


def check_step(market: Market, step: int | None) -> None:
    """Refuses a grid past the limit before any file is read, if the hours already tell."""
    if step and market.hours and not market.calendar and not market.trim:
        _count_intervals(market.hours, step)


def _count_intervals(spans: Spans, step: int) -> list[int]:
    intervals = [-((first - last) // step) for first, last in spans]
    n_points = sum(intervals) + len(spans)
    if n_points > MAX_GRID_POINTS:
        raise InputError(
            f"a grid of {format_duration(step)} has {n_points:,} points a day; the limit is "
            f"{MAX_GRID_POINTS:,}"
        )
    return intervals


def grid_by_count(spans: Spans, n_points: int, n_assets: int) -> IntArray:
    """`n_points` shared among the spans by their lengths, but at most one a second."""
    lengths = [last - first for first, last in spans]
    intervals, total = [], sum(lengths)
    left = n_points - len(spans)
    for length in lengths:
        share = (2 * left * length + total) // (2 * total) if total else 0
        intervals.append(max(1, min(share, length // SECOND)))
        left, total = left - share, total - length
    return _even(spans, intervals, n_assets)


def _even(spans: Spans, intervals: list[int], n_assets: int) -> IntArray:
    n_points = sum(intervals) + len(spans)
    check_memory(f"a day's grid of {n_points:,} points", 8 * n_points * (n_assets + 2))
    parts = []
    for (first, last), n in zip(spans, intervals, strict=True):
        # In whole nanoseconds, and in two terms so that no product overflows.
        step, remainder = divmod(last - first, max(n, 1))
        k = np.arange(n + 1, dtype=np.int64)
        parts.append(first + k * step + (k * remainder // n if remainder else 0))
    return np.concatenate(parts)
