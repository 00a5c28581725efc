"""The work on one day: from its pieces to its values."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import FloatArray, IntArray
from pycaw.market.sessions import Market
from pycaw.realized._measures import Measure, ThinDayError
from pycaw.realized.cleaning import Cleaning, Piece, Rows, in_time_order, parts_by_asset


@dataclass(frozen=True)
class DayResult:
    day: int
    assets: tuple[str, ...]
    outcomes: IntArray
    """Rows by asset and cleaning outcome."""
    values: FloatArray
    """Empty if the day failed."""
    failure: str | None = None
    content: str | None = None
    """A digest of the rows, if one was asked for."""


@dataclass(frozen=True)
class DayWork:
    market: Market
    cleaning: Cleaning
    measure: Measure

    def __call__(self, day: int, rows: dict[str, Rows], content: str | None = None) -> DayResult:
        spans = self.market.session(day).spans
        times, prices, outcomes = [], [], []
        for own in rows.values():
            check_cancelled()
            own_times, own_prices, own_outcomes = self.cleaning.apply(own, spans[0][0])
            times.append(own_times)
            prices.append(own_prices)
            outcomes.append(own_outcomes)
        if not self.market.has_hours:
            spans = ((int(min(own[0] for own in times)), int(max(own[-1] for own in times))),)
        values, failure = np.empty((0, 0)), None
        try:
            if len(times[0]) == 1 and all(np.array_equal(own, times[0]) for own in times):
                raise ThinDayError("all its prices have the same stamp")
            values = self.measure(times, prices, spans)
        except ThinDayError as error:
            failure = str(error)
        return DayResult(day, tuple(rows), np.array(outcomes, np.int64), values, failure, content)


def rows_by_asset(
    pieces: Iterable[tuple[Sequence[str], Piece]], assets: Sequence[str] | None = None
) -> dict[str, Rows]:
    """The rows of `assets`, or of all in sorted order."""
    parts = parts_by_asset(pieces)
    rows = {}
    for asset in assets or sorted(parts):
        check_cancelled()
        rows[asset] = in_time_order(parts.pop(asset))
    return rows


def digest_rows(rows: dict[str, Rows]) -> str:
    digest = hashlib.sha256()
    for own in rows.values():
        check_cancelled()
        for column in own:
            digest.update(b"-" if column is None else b"%d:" % len(column))
            digest.update(b"" if column is None else column.data)
    return digest.hexdigest()
