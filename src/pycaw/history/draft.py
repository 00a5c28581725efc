"""A series under construction, to which others add days and assets."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import MAX_ASSETS, whole_number
from pycaw._utils.errors import InputError, listing
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.market.time import format_day
from pycaw.series.days import Day, Days, ListedDays, Summary

_LOST_SHARE = 0.1
"""A version of a day that lacks more than this share of another's hours does not replace it."""
_RETURNS = ("returns", "overnight")
_LEFT_OUT, _ZEROS, _ESTIMATED = 1, 2, 3


class _Layer(NamedTuple):
    """A day of another series, and the assets that it supplies."""

    days: Days
    t: int
    columns: IntArray
    """The position in the draft of each of that series' assets; -1 for one that is not taken."""
    grid: IntArray | None
    """The times of its intraday prices, where the settings alone do not fix them."""

    def day(self) -> Day:
        day = self.days.day(self.t)
        return day.moved(self.columns[day.present])

    def only(self, assets: BoolArray) -> _Layer:
        return self._replace(columns=np.where(assets[self.columns], self.columns, -1))


class Draft:
    """Only the panels are held. The matrices stay in their own series until they are read."""

    def __init__(self, dates: IntArray, assets: Sequence[str]) -> None:
        """`dates` count from 1970, and with `assets` they cover all that will be added."""
        whole_number("the number of assets", len(assets), 1, MAX_ASSETS)
        self.dates, self.assets = dates, list(assets)
        self.positions = {asset: i for i, asset in enumerate(assets)}
        shape = len(dates), len(assets)
        self.active, self.variances = np.zeros(shape, np.bool_), np.full(shape, np.nan)
        self.panels: dict[str, NDArray[Any]] = {}
        self.owners = np.full(shape, -1, np.int32)
        """The number of the series that supplied each asset-day."""
        self.edited = np.zeros(len(dates), np.bool_)
        """The days that are not just as some series had them."""
        self.shorter: list[tuple[int, int]] = []
        """The asset-days that were not taken, since the draft had more of them."""
        self._layers: list[list[_Layer]] = [[] for _ in dates]

    def panel(self, name: str) -> FloatArray:
        """One that can be written to, and is NaN where unknown."""
        if name not in self.panels:
            self.panels[name] = np.full(self.active.shape, np.nan)
        return self.panels[name]

    def places(self, dates: IntArray, assets: Sequence[str]) -> tuple[IntArray, IntArray]:
        columns = np.array([self.positions[asset] for asset in assets], np.int64)
        return self.dates.searchsorted(dates), columns

    def add(
        self,
        days: Days,
        dates: IntArray,
        assets: Sequence[str],
        grids: Mapping[int, IntArray],
        owner: int,
    ) -> None:
        """Takes what the draft lacks, and corrections. It refuses whatever would lose something."""
        rows, columns = self.places(dates, assets)
        taken = _rank(days.active, days.variances, days.panel("first_price")) > 0
        for k, t in enumerate(rows.tolist()):
            layer = _Layer(days, k, columns, grids.get(int(dates[k])))
            if self._layers[t]:
                taken[k] = self._overlay(t, layer)[columns]
            else:
                self._layers[t] = [layer]
        place: Any = np.ix_(rows, columns)
        if taken.shape == self.active.shape and (np.diff(columns) > 0).all():
            place = ...  # The usual case, and much quicker.
        for name, panel in days.panels.items():
            if name not in self.panels:
                self.panels[name] = np.full(self.active.shape, np.nan, panel.dtype)
        for name, panel in self.panels.items():
            old, new = panel[place], days.panel(name)
            # A return is kept from whichever series knows it.
            is_new = ~np.isnan(new) & (taken | np.isnan(old)) if name in _RETURNS else taken
            panel[place] = np.where(is_new, new, old)
        self.active[place] = np.where(taken, days.active, self.active[place])
        self.variances[place] = np.where(taken, days.variances, self.variances[place])
        self.owners[place] = np.where(taken, owner, self.owners[place])

    def _overlay(self, t: int, layer: _Layer) -> BoolArray:
        """Settles a day that the draft has already. Returns the assets that `layer` supplies."""

        def new(name: str) -> FloatArray:
            row = np.full(len(self.assets), np.nan)
            row[layer.columns] = layer.days.panel(name)[layer.t]
            return row

        def old(name: str) -> FloatArray:
            return self.panels[name][t] if name in self.panels else np.full(len(had), np.nan)

        had, has = self.active[t], new("active") == 1
        old_rank = _rank(had, self.variances[t], old("first_price"))
        rank = _rank(has, new("variances"), new("first_price"))
        both = (rank == _ESTIMATED) & (old_rank == _ESTIMATED)
        lacks, adds_hours = both & _lacks_hours(new, old), both & _lacks_hours(old, new)
        if (is_split := lacks & adds_hours).any():
            raise InputError(
                f"{listing(self.assets[i] for i in np.flatnonzero(is_split))} would lose hours of "
                f"{format_day(self.dates[t])} whichever of its two versions were kept; read all of "
                "that day's prices together, or leave the day out of one"
            )
        self.shorter += [(t, i) for i in np.flatnonzero(lacks).tolist()]
        taken: BoolArray = (rank >= np.maximum(old_rank, 1)) & ~lacks
        # Only prices can correct a day, and only one that came from prices.
        if (unproven := both & np.isnan(new("first_price") + old("first_price"))).any():
            ours, theirs = self.day(t), layer.only(unproven).day()
            if not _are_close(_only(ours, unproven).cov(), theirs.cov()):
                raise InputError(
                    f"there are two different matrices for {format_day(self.dates[t])}, so one "
                    "would be lost; leave that day out of one series"
                )
            if np.isnan(new("first_price")[unproven]).all() and (has <= had).all():
                return np.zeros(len(had), np.bool_)
            if ours.intraday is not None and theirs.intraday is None:
                raise InputError(
                    f"the intraday returns of {format_day(self.dates[t])} would be lost, since "
                    "the series that adds assets to that day has only matrices"
                )
        adds, stays = taken & has, had & ~taken
        if not stays.any():
            self._layers[t] = [layer]
        elif adds.any():
            layer = layer.only(adds)
            if (adds <= had).all() and _have_same_returns(_only(self.day(t), adds), layer.day()):
                taken &= ~has
                return taken
            kept = [own.only(stays) for own in self._layers[t]]
            self._layers[t], self.edited[t] = [*kept, layer], True
            self.day(t)  # Refuses now, not in the middle of writing.
        return taken

    def day(self, t: int) -> Day:
        return _joined(self._layers[t], self.dates[t], self.assets)

    def grid(self, t: int) -> IntArray | None:
        return _joined_grid(self._layers[t])

    def put(self, t: int, day: Day, grid: IntArray | None) -> None:
        """Replaces a day's matrix and intraday returns. The panels are left to the caller."""
        columns = np.arange(len(self.assets))
        self._layers[t] = [_Layer(ListedDays([day], len(columns)), 0, columns, grid)]
        self.active[t], self.variances[t], self.edited[t] = False, np.nan, True
        self.active[t, day.present], self.variances[t, day.present] = True, day.variances()

    def hide(self, mask: BoolArray) -> None:
        """Marks asset-days absent."""
        self.active &= ~mask
        self.variances[mask] = np.nan
        for t in np.flatnonzero(mask.any(axis=1)).tolist():
            self._layers[t] = [own.only(self.active[t]) for own in self._layers[t]]
            self.edited[t] = True

    def keep(self, days: BoolArray) -> None:
        """Drops the other days."""
        if not days.all():
            self._layers = [self._layers[t] for t in np.flatnonzero(days).tolist()]
            self.dates, self.edited = self.dates[days], self.edited[days]
            self.active, self.variances = self.active[days], self.variances[days]
            self.owners = self.owners[days]
            for name in self.panels:
                self.panels[name] = self.panels[name][days]

    def days(self) -> Days:
        factored, has_intraday = np.zeros((2, len(self.dates)), np.bool_)
        for t, layers in enumerate(self._layers):
            first = layers[0]
            has_intraday[t] = first.days.has_intraday[first.t]
            factored[t] = first.days.factored[first.t] if len(layers) == 1 else self.day(t).factored
        summary = {
            "active": self.active,
            "variances": self.variances,
            "factored": factored,
            "has_intraday": has_intraday,
        }
        return _LayeredDays(self._layers, self.dates, self.assets, summary | self.panels)


class _LayeredDays(Days):
    def __init__(
        self, layers: list[list[_Layer]], dates: IntArray, assets: list[str], summary: Summary
    ) -> None:
        self.n_assets, self._assets = len(assets), assets
        self._layers, self._dates, self._summary = layers, dates, summary

    def __len__(self) -> int:
        return len(self._layers)

    def day(self, t: int) -> Day:
        return _joined(self._layers[t], self._dates[t], self._assets)

    def _summarize(self) -> Summary:
        return self._summary


def _rank(active: BoolArray, variances: FloatArray, prices: FloatArray) -> NDArray[np.int8]:
    """How much each asset-day has to offer. A lower rank never replaces a higher."""
    rank = np.where(active, np.int8(_ESTIMATED), ~np.isnan(prices) * np.int8(_LEFT_OUT))
    rank[(variances == 0) & np.isnan(prices)] = _ZEROS
    return rank


def _lacks_hours(one: Callable[[str], FloatArray], other: Callable[[str], FloatArray]) -> BoolArray:
    """Whether one version of each asset's day starts later, ends earlier, or has a longer gap."""
    late, early = one("first_time") - other("first_time"), other("last_time") - one("last_time")
    hole = one("longest_gap") - other("longest_gap")
    # A gap that only reaches the other's first or last price lies outside its hours.
    hole += np.minimum(late, 0) + np.minimum(early, 0)
    lost = np.fmax(late, 0) + np.fmax(early, 0) + np.fmax(hole, 0)
    lacks: BoolArray = lost > _LOST_SHARE * (other("last_time") - other("first_time"))
    return lacks


def _joined(layers: Sequence[_Layer], date: int, assets: Sequence[str]) -> Day:
    """Covariances between two series' assets are the products of their intraday returns."""
    days = [layer.day() for layer in layers]
    if len(days) == 1:
        return days[0]
    grid, returns = _joined_grid(layers), []
    for layer, day in zip(layers, days, strict=True):
        if day.intraday is None or not (day.factored or _are_close(day.cov(), _products(day))):
            reason = "those can only be formed afterwards for `rv` on a grid of 5 minutes or more"
            raise _cannot_join(days, date, assets, reason)
        returns.append(day.intraday)
        if grid is not None and layer.grid is not None:
            returns[-1] = np.zeros((len(grid) - 1, len(day.present)))
            returns[-1][grid.searchsorted(layer.grid[1:]) - 1] = day.intraday
    is_aligned = grid is not None or all(layer.grid is None for layer in layers)
    if not is_aligned or len({len(own) for own in returns}) > 1:
        reason = "their prices were sampled at different times, which hours= (--hours) prevents"
        raise _cannot_join(days, date, assets, reason)
    present = np.concatenate([day.present for day in days])
    day = Day(present, None, np.concatenate(returns, axis=1)).moved(present)
    is_factored = len(returns[0]) < len(present)
    return day if is_factored else Day(day.present, _products(day), day.intraday)


def _joined_grid(layers: Sequence[_Layer]) -> IntArray | None:
    """All the layers' points, as one run has for bars. None if the grids are out of step."""
    grids = [layer.grid for layer in layers if layer.grid is not None]
    if len(grids) < max(2, len(layers)):
        return layers[0].grid if len(layers) == 1 else None
    points = np.unique(np.concatenate(grids))
    # Bars start and end on whole seconds, but a grid between two trades does not.
    is_shared = all(len(own) == len(points) for own in grids) or not (points % 10**9).any()
    return points if is_shared else None


def _cannot_join(days: Sequence[Day], date: int, assets: Sequence[str], reason: str) -> InputError:
    ours, theirs = (listing((assets[i] for i in day.present), 3) for day in (days[0], days[-1]))
    return InputError(
        f"cannot add {theirs} to {ours} on {format_day(date)}: the covariances between them are "
        f"needed, and {reason}. Estimate that day from the prices of all its assets together"
    )


def _only(day: Day, assets: BoolArray) -> Day:
    return day.moved(np.where(assets[day.present], day.present, -1))


def _products(day: Day) -> FloatArray:
    return Day(day.present, None, day.intraday).cov()


def _are_close(one: FloatArray, other: FloatArray) -> bool:
    if one.shape != other.shape:
        return False
    return bool(np.abs(one - other).max(initial=0) <= 1e-9 * np.abs(one).max(initial=0))


def _have_same_returns(one: Day, other: Day) -> bool:
    if one.intraday is None or other.intraday is None:
        return False
    return _are_close(one.intraday, other.intraday)
