"""The complete days that a model is fitted to: which assets it holds, with their gaps filled."""

from __future__ import annotations

import copy

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.lapack import LARGE
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.series import CovarianceSeries, days_of, trusted_series
from pycaw.series.days import Day, Days, DenseDays, ListedDays, Summary
from pycaw.universe.fill import FEW_PRESENT, filled_panels, learn_filling
from pycaw.universe.roster import LONGEST_GAP, NONE_LIVING, Roster

AWAITED_DAYS = 60
"""A backtest keeps the column of an asset that is gone for this long, in case it comes back."""

_MOST_BYTES_KEPT = 1 << 29


def living(active: BoolArray, firsts: IntArray, stops: IntArray) -> BoolArray:
    """(windows, d): the assets that are present on one of each window's last three days."""
    last = np.maximum(stops[:, None] - np.arange(1, LONGEST_GAP + 2), firsts[:, None])
    return np.asarray(active[last].any(axis=1))


def held_assets(window: Days, awaited_days: int = 0) -> BoolArray:
    """The living assets, and those that moved on any of the window's last `awaited_days`."""
    moved = window.variances[max(len(window) - awaited_days, 0) :] > 0
    return np.asarray(window.active[-LONGEST_GAP - 1 :].any(axis=0) | moved.any(axis=0))


def copied(days: Days) -> Days:
    """The days in memory of their own, which leads to no other day and which nobody else holds."""
    panels = copy.deepcopy(days.panels)
    if days.factored.any() or days.has_intraday.any():
        return ListedDays([copy.deepcopy(day) for day in days], days.n_assets, panels)
    return DenseDays(np.array(days.block(0, len(days))), panels)


class ImputedWindow:
    """The `held_assets` of the first `n_known` days, on all the days, none of which lacks one.

    The days after those are filled with what the known ones taught, so that a backtest's running
    sums can go on through them. A complete series is left as it is.
    """

    def __init__(self, series: CovarianceSeries, n_known: int, awaited_days: int = 0) -> None:
        days, assets = days_of(series), tuple(series.assets)
        self._assets, self._active = assets, days.active
        self.series, self.held = series, np.arange(len(assets))
        self.is_whole = days.complete
        if self.is_whole:
            return
        if not held_assets(known := days[:n_known]).any():
            raise InputError(NONE_LIVING)
        self.held = np.flatnonzero(held_assets(known, awaited_days))
        filled = _FilledDays(days.select(self.held), n_known, is_array=days.dense is not None)
        names = (assets[i] for i in self.held)
        self.series = trusted_series(filled, series.dates, names, series.meta)

    def roster(self, first: int, stop: int) -> Roster | None:
        """That of a fit to these days; None if no asset is absent on them."""
        active = self._active[first:stop]
        return None if active.all() else Roster.of(self._assets, active, self.held)


class _FilledDays(Days):
    """Each day is filled once and kept. Days too large for that are filled as they are read."""

    def __init__(self, base: Days, n_known: int, *, is_array: bool) -> None:
        self.n_assets, self._base, self._kept = base.n_assets, base, dict[int, Day]()
        self._has_gap: BoolArray = np.asarray(~base.active.all(axis=1))
        if self._has_gap.any():
            self._regression, self._units = learn_filling(base, n_known)
        if (is_array or base.n_assets < LARGE) and self._bytes(base.n_assets) <= _MOST_BYTES_KEPT:
            self._built = self._complete_days(is_array)
        self._summary = self._fill(self._built is not None or self._are_few_returns())

    def __len__(self) -> int:
        return len(self._base)

    def day(self, t: int) -> Day:
        if not self._has_gap[t]:
            return self._base.day(t)
        return self._kept.get(t) or self._regression.fill(self._base.day(t), self._units[t])

    def _summarize(self) -> Summary:
        return self._summary

    def _bytes(self, n_rows: int) -> int:
        return 8 * len(self) * n_rows * self.n_assets

    def _are_few_returns(self) -> bool:
        """Whether the filled days stay as returns, and all of those fit in memory."""
        base = self._base
        if not base.factored.all() or base.active.sum(axis=1).min() < FEW_PRESENT:
            return False
        return 2 * self._bytes(len(np.asarray(base[-1].intraday))) <= _MOST_BYTES_KEPT

    def _complete_days(self, is_array: bool) -> FloatArray:
        """An array for all the matrices, in which those without a gap are in place."""
        cov = np.empty((len(self), self.n_assets, self.n_assets))
        if is_array:
            for run, block in self._base.blocks():
                cov[run] = block
        else:
            for t in np.flatnonzero(~self._has_gap).tolist():
                self._base.day(t).write_cov(cov[t])
        return cov

    def _fill(self, keep: bool) -> Summary:
        base, active, cov = self._base, self._base.active, self._built
        variances, factored = base.variances.copy(), base.factored.copy()
        has_intraday = base.has_intraday.copy()
        for t in np.flatnonzero(self._has_gap).tolist():
            check_cancelled()
            day = self._regression.fill(
                base.day(t), self._units[t], None if cov is None else cov[t]
            )
            if cov is not None and day.factored:
                day.write_cov(cov[t])
            if keep:
                self._kept[t] = day
            variances[t] = day.variances()
            factored[t], has_intraday[t] = day.factored, day.intraday is not None
        if keep:
            vars(self).pop("_regression", None)  # Its two d x d matrices are of no more use.
        return filled_panels(base) | {
            "active": np.ones_like(active),
            "variances": np.where(active, base.variances, variances),
            "factored": factored,
            "has_intraday": has_intraday,
        }
