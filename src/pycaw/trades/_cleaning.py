"""One asset's rows for a day to clean prices: shared stamps, outliers, and the first bar's open."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycaw._utils.native import core
from pycaw._utils.types import FloatArray, IntArray
from pycaw.trades._grouping import Piece

OUTCOMES = ("merged", "outliers", "kept")
"""What becomes of an accepted row here."""


class Rows(NamedTuple):
    times: IntArray
    prices: FloatArray
    opens: FloatArray | None


@dataclass(frozen=True)
class Cleaning:
    window: int
    """The outlier filter's neighbours; 0 for no filter."""
    slack: float
    bar_length: int | None

    def apply(self, rows: Rows, opening: int) -> tuple[IntArray, FloatArray, tuple[int, int, int]]:
        """Times, prices, and the count of each outcome. `opening` is when the session begins."""
        times, prices, _, merged, outliers = core.clean_trades(
            rows.times, rows.prices, self.window, self.slack
        )
        outcomes = merged, outliers, len(times)
        if rows.opens is not None and self.bar_length and times[0] - self.bar_length >= opening:
            opens = rows.opens[: np.searchsorted(rows.times, times[0], "right")].tolist()
            if valid := sorted(price for price in opens if 0 < price < np.inf):
                median = valid[len(valid) // 2] / 2 + valid[(len(valid) - 1) // 2] / 2
                times = np.concatenate([times[:1] - self.bar_length, times])
                prices = np.concatenate([[median], prices])
        return times, prices, outcomes


def parts_by_asset(pieces: Iterable[tuple[Sequence[str], Piece]]) -> dict[str, list[Rows]]:
    """Views of each asset's rows, from pieces paired with their sources' symbols."""
    parts: dict[str, list[Rows]] = {}
    for symbols, piece in pieces:
        start = 0
        for asset, size in zip(piece.assets.tolist(), piece.sizes.tolist(), strict=True):
            rows = slice(start, start := start + size)
            opens = None if piece.opens is None else piece.opens[rows]
            part = Rows(piece.times[rows], piece.prices[rows], opens)
            parts.setdefault(symbols[asset], []).append(part)
    return parts


def in_time_order(parts: Sequence[Rows]) -> Rows:
    times, prices, opens = parts[0] if len(parts) == 1 else _joined(parts)
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        return Rows(times[order], prices[order], None if opens is None else opens[order])
    return Rows(times, prices, opens)


def _joined(parts: Sequence[Rows]) -> Rows:
    opens = None
    if any(part.opens is not None for part in parts):
        opens = np.concatenate(
            [np.full(len(p.times), np.nan) if p.opens is None else p.opens for p in parts]
        )
    times = np.concatenate([part.times for part in parts])
    return Rows(times, np.concatenate([part.prices for part in parts]), opens)
