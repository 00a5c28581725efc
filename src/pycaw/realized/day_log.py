"""What a run keeps of each day besides its matrix, and the unjudged series that this makes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.history.ends import Leap
from pycaw.history.findings import LEFT_OUT, Finding
from pycaw.history.join import Piece
from pycaw.history.nights import Event
from pycaw.history.quality import LASTING, PASSING, Check
from pycaw.history.record import Record
from pycaw.history.rescaling import ENDS, Prices
from pycaw.history.row_record import RowRecord
from pycaw.history.usual import RECENT_DAYS
from pycaw.market.time import SECOND, format_day
from pycaw.realized.cleaning import OUTCOMES, PROFILE
from pycaw.realized.counts import ACCEPTED, INVALID_PRICE, VERDICTS, RowCounts
from pycaw.realized.days import ColumnFinder, DayResult
from pycaw.realized.missing import Selection
from pycaw.realized.plan import Plan
from pycaw.realized.rolls import places
from pycaw.series.days import Days

_MEASURES = PROFILE[2:-2]
_IN_NANOSECONDS = ("first_time", "last_time", "longest_gap", "longest_standstill", "jump_time")
_UNITS = np.array([[SECOND if name in _IN_NANOSECONDS else 1] for name in _MEASURES])


class DayLog:
    """By the days and assets of `counts`."""

    def __init__(self, plan: Plan, counts: RowCounts) -> None:
        shape, self._plan, self._counts = counts.counts.shape[:2], plan, counts
        self.outcomes = np.zeros((*shape, len(OUTCOMES)), np.int32)
        self._prices = np.full((2, *shape), np.nan)
        self._measures = np.full((len(_MEASURES), *shape), np.nan, np.float32)
        self._leaps: list[Leap] = []
        self._columns = ColumnFinder(counts.assets)

    def add(self, result: DayResult) -> None:
        t, profiles = int(self._counts.days.searchsorted(result.day)), result.profiles.T
        is_whole = len(result.assets) == len(self._counts.assets)
        own = slice(None) if is_whole else self._columns(result.assets)
        self.outcomes[t, own], self._prices[:, t, own] = result.outcomes, profiles[:2]
        with np.errstate(over="ignore"):
            self._measures[:, t, own] = profiles[2:-2] / _UNITS
        rows = iter(result.values.get("without_leaps", ()))
        for i in np.flatnonzero(profiles[-2:].any(axis=0)).tolist():
            row = next(rows, None)
            named = None if row is None else dict(zip(result.assets, row.tolist(), strict=True))
            for is_first, price in zip((True, False), profiles[-2:, i].tolist(), strict=True):
                if price:
                    self._leaps.append(Leap(result.day, result.assets[i], is_first, price, named))

    def panels(self, days: BoolArray | slice, assets: BoolArray | slice) -> dict[str, FloatArray]:
        panels: dict[str, Any] = dict(zip(PROFILE, [*self._prices, *self._measures], strict=False))
        if not self._plan.options.check_quality:
            return {name: panels[name][days][:, assets] for name in ENDS}
        for name, counts in (
            ("n_prices", self.outcomes[:, :, OUTCOMES.index("kept")]),
            ("n_outliers", self.outcomes[:, :, OUTCOMES.index("outliers")]),
            ("n_invalid", self._counts.counts[:, :, INVALID_PRICE]),
        ):
            panels[name] = np.where(np.isnan(self._prices[0]), np.nan, counts.astype(np.float32))
        return {name: panels[name][days][:, assets] for name in (*ENDS, *LASTING, *PASSING)}

    def prices(self) -> Prices:
        every = slice(None)
        return Prices(self._counts.days, list(self._counts.assets), self.panels(every, every))

    def why_unfinished(self, t: int) -> str | None:
        """Why the input's last day seems unfinished, compared with the days before it."""
        rows = slice(max(0, t - RECENT_DAYS), t + 1)
        dates, panels = self._counts.days[rows], self.panels(rows, slice(None))
        with np.errstate(invalid="ignore", divide="ignore"):
            check = Check(dates, self._counts.assets, panels, self._plan.market, {})
            reasons = check.days_to_drop(check.unfinished(dates[-1]), dates[-1])
        return reasons.get(len(dates) - 1)

    def piece(
        self, days: Days, selection: Selection, whole: RowCounts, meta: dict[str, Any]
    ) -> Piece:
        """`days` are the selected ones, and `whole` has the counts of all input, chosen or not."""
        counts, is_checked = self._counts, self._plan.options.check_quality
        dates = counts.days[selection.days]
        assets = [counts.assets[i] for i in np.flatnonzero(selection.assets)]
        rolls = [
            (int(dates[t]), roll)
            for t, i, roll in places(self._plan.rolls, dates, assets)
            if days.active[t, i]
        ]
        findings = [
            Finding(format_day(day), own.asset, own.problem, LEFT_OUT) for day, own in rolls
        ]
        selected = set(dates.tolist())
        record = Record(
            dropped_days=meta.pop("dropped_days", {}),
            rest=meta,
            rows=self._row_record(selection),
            findings=findings if is_checked else None,
            halted=set(),
            latest_day=int(whole.days[whole.trading_days][-1]),
            unread_sessions=_sessions_beside(counts.days, whole),
            events=[
                Event(day, own.asset, 1 / own.ratio if own.old_rows else None, 0.0, "contract")
                for day, own in rolls
            ],
            leaps=[leap for leap in self._leaps if leap.day in selected],
        )
        days = days.with_panels(**self.panels(selection.days, selection.assets))
        return Piece(days, dates, assets, record, is_judged=False)

    def _row_record(self, selection: Selection) -> RowRecord:
        counts = self._counts
        outcomes = self.outcomes * selection.days[:, None, None]
        by_rule = dict(zip(VERDICTS, counts.counts.transpose(2, 0, 1), strict=True))
        by_rule |= zip(OUTCOMES[:-1], outcomes.transpose(2, 0, 1), strict=False)
        unused = by_rule.pop("accepted") - sum(outcomes.transpose(2, 0, 1))
        by_rule |= {"unused": unused, "kept": outcomes[:, :, -1]}
        return RowRecord(counts.days, list(counts.assets), by_rule, counts.malformed)


def _sessions_beside(chosen: IntArray, whole: RowCounts) -> set[int]:
    """The input's last session before the chosen days, and its first after them."""
    first, stop = whole.days.searchsorted([chosen[0], chosen[-1] + 1]).tolist()
    sessions = set()
    sides: Sequence[slice] = (
        slice(max(0, first - RECENT_DAYS), first),
        slice(stop, stop + RECENT_DAYS),
    )
    for side, end in zip(sides, (-1, 0), strict=True):
        near = slice(max(0, side.start - 1), side.stop + 1)
        n_rows, nearby = (whole.counts[own, :, ACCEPTED].sum(axis=1) for own in (side, near))
        # A day with a quarter of the usual rows is a stub, such as a Sunday evening.
        if n_rows.any() and (is_full := 4 * n_rows > np.median(nearby[nearby > 0])).any():
            sessions.add(int(whole.days[side][is_full][end]))
    return sessions
