"""Lasting changes in the level of an asset's variance, and log variances without them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pycaw._utils.errors import DataWarning, listing
from pycaw._utils.stored import Stored
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.fit import Concern
from pycaw.models.har.autoregression import MONTH, WEEK
from pycaw.models.invalid_variances import measured
from pycaw.models.sums import running_totals
from pycaw.series.days import Days

LEAP = 30
"""A variance this many times off is no ordinary move."""
_CRASH = 10
"""A crash passes, so a move that the other assets share is discounted, by up to this factor."""
_BEFORE = MONTH - WEEK
_DAYS_AT_ONCE = 1024


@dataclass(frozen=True, kw_only=True, eq=False)
class Levels(Stored, stored_as="variance-levels"):
    """Splices each asset's log variances onto its first level, as prices are after a split.

    The level has changed when each of a week's variances is `LEAP` times above, or each so far
    below, the geometric mean of the 17 days before. Most of them must have been measured, since a
    halt repeats the last one. From that week on, the mean since then is taken out of the asset's
    logs and its first level put in. Otherwise the regression would take the change for a run of
    huge errors, and would pull the asset back to a level that it has left.
    """

    recent: FloatArray
    """The last 22 days' spliced logs."""
    week: FloatArray
    """The last 5 days' logs as they came."""
    measured: BoolArray
    """Which of those were neither replaced nor filled in."""
    n_days: FloatArray
    """Each asset's days at its present level."""
    total: FloatArray
    """The sum of its logs over those."""
    first_level: FloatArray
    """The mean of its logs before its first change; NaN if it has had none."""

    @classmethod
    def of(cls, recent: FloatArray, mean: FloatArray, n_days: int) -> Levels:
        """After so many days without a change."""
        return cls(
            recent=recent,
            week=recent[-WEEK:],
            measured=np.ones((WEEK, len(mean)), dtype=np.bool_),
            n_days=np.full(len(mean), float(n_days)),
            total=n_days * mean,
            first_level=np.full(len(mean), np.nan),
        )

    @classmethod
    def before(cls, logs: FloatArray) -> Levels:
        """Before the first of these days. Their first week stands in for earlier ones."""
        start = np.sort(logs[:WEEK], axis=0)[WEEK // 2]
        return cls.of(np.tile(start, (MONTH, 1)), start, 0)

    @property
    def have_changed(self) -> bool:
        return not np.isnan(self.first_level).all()

    @property
    def shift(self) -> FloatArray:
        """What turns a forecast of the spliced logs into one of the logs."""
        return self._shifts(self.total, self.n_days)

    def after(self, days: Days, valid: FloatArray) -> tuple[Levels, FloatArray]:
        """The state after more days, and the spliced logs of the 22 days before them and of them.

        A change shows only on its fifth day, and then revises the four before.
        """
        levels, spliced, seen = self, np.empty((MONTH + len(valid), valid.shape[1])), 0
        logs, is_measured = np.log(valid), measured(days, valid)
        while seen < len(logs):
            run = slice(seen, seen + _DAYS_AT_ONCE)
            levels, own, changed = levels._until_change(logs[run], is_measured[run])
            spliced[seen : seen + len(own)] = own
            seen += len(own) - MONTH
            if changed.any():
                levels = levels._with_new(changed)
                spliced[seen : seen + MONTH] = levels.recent
        return levels, spliced

    def days_without_change(self, days: Days, valid: FloatArray) -> int:
        """How many of these days pass before a change shows."""
        _, spliced, changed = self._until_change(np.log(valid), measured(days, valid))
        return len(spliced) - MONTH - int(changed.any())

    def concerns(self, assets: Sequence[str], n_days: int, days_since: int = 0) -> list[Concern]:
        """Those of a window of `n_days`, which ended `days_since` days before this state."""
        changed = ~np.isnan(self.first_level) & (self.n_days - days_since < n_days)
        if not changed.any():
            return []
        message = (
            f"the variance of {listing(np.array(assets)[changed])} rose or fell over {LEAP} times "
            "for a week or more; forecasts revert to the level since then"
        )
        return [(DataWarning, message)]

    def _shifts(self, totals: FloatArray, counts: FloatArray) -> FloatArray:
        return np.where(np.isnan(self.first_level), 0, totals / counts - self.first_level)

    def _until_change(
        self, logs: FloatArray, is_measured: BoolArray
    ) -> tuple[Levels, FloatArray, BoolArray]:
        """`after`, up to the first day on which a change shows, with the assets that it is of."""
        totals, spliced = running_totals(self.total, logs), np.concatenate([self.recent, logs])
        is_back = np.zeros(logs.shape, dtype=np.bool_)
        if self.have_changed:
            counts = self.n_days + 1 + np.arange(len(logs))[:, None]
            spliced[MONTH:] -= self._shifts(totals, counts)
            is_back = self._is_back(logs, totals, counts)
        is_measured = np.concatenate([self.measured, is_measured])
        count, changed = _first_change(spliced, is_measured, is_back)
        levels = Levels(
            recent=spliced[count : count + MONTH].copy(),
            week=np.concatenate([self.week[count:], logs[:count][-WEEK:]]),
            measured=is_measured[count : count + WEEK].copy(),
            n_days=self.n_days + count,
            total=totals[count - 1].copy(),
            first_level=self.first_level,
        )
        return levels, spliced[: count + MONTH], changed

    def _is_back(self, logs: FloatArray, totals: FloatArray, counts: FloatArray) -> BoolArray:
        """Where a day ends a week that lies nearer the first level than a far later one.

        The mean of a short burst sinks with the calm days after it, so they would not leap.
        """
        weeks = sliding_window_view(np.concatenate([self.week[1:], logs]), WEEK, axis=0)
        gap = (totals - weeks.sum(axis=2)) / np.maximum(counts - WEEK, 1) - self.first_level
        gone = (weeks - self.first_level[:, None]) * np.sign(gap)[..., None]
        return np.asarray((np.abs(gap) > np.log(LEAP) / 2) & (gone.max(axis=2) < np.abs(gap) / 2))

    def _with_new(self, changed: BoolArray) -> Levels:
        """With the last week as the start of these assets' new levels."""
        total, recent = self.week.sum(axis=0), self.recent.copy()
        left = (self.total - total) / np.maximum(self.n_days - WEEK, 1)
        first = np.where(changed & np.isnan(self.first_level), left, self.first_level)
        recent[-WEEK:, changed] = (self.week - total / WEEK + first)[:, changed]
        return dataclasses.replace(
            self,
            recent=recent,
            n_days=np.where(changed, WEEK, self.n_days),
            total=np.where(changed, total, self.total),
            first_level=first,
        )


def _first_change(
    logs: FloatArray, is_measured: BoolArray, is_back: BoolArray
) -> tuple[int, BoolArray]:
    """The number of days after the first 22 up to one that shows a change, or all; its assets.

    `is_measured` has only 5 earlier days.
    """
    sums, count = logs.cumsum(axis=0), len(logs) - MONTH
    before = (sums[_BEFORE:-WEEK] - sums[:count]) / _BEFORE
    # The few days that leap are found first, and only their weeks are read.
    days, assets = np.nonzero((np.abs(logs[MONTH:] - before) > np.log(LEAP)) | is_back)
    changed = np.zeros(logs.shape[1], dtype=np.bool_)
    if days.size:
        week = days - np.arange(WEEK)[:, None]
        moves = logs[MONTH + week, assets] - before[days, assets]
        all_moves = logs.sum(axis=1)[MONTH + week] - before.sum(axis=1)[days]
        signs, peers = np.sign(moves[0]), (all_moves - moves) / max(len(changed) - 1, 1)
        own = signs * moves - np.clip(signs * peers, 0, np.log(_CRASH))
        lasting = (own > np.log(LEAP)).all(axis=0) | is_back[days, assets]
        lasting &= is_measured[WEEK + week, assets].sum(axis=0) > WEEK // 2
        if lasting.any():
            count = int(days[lasting][0]) + 1
            changed[assets[lasting & (days < count)]] = True
    return count, changed
