"""Which days a backtest trains on and forecasts, and at which refits it starts cold."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pycaw._utils.checks import MAX_HORIZON, whole_number
from pycaw._utils.errors import InputError
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.windows import Windows
from pycaw.series import CovarianceSeries
from pycaw.series.days import Days
from pycaw.universe.fill import RECENT_DAYS
from pycaw.universe.imputed import AWAITED_DAYS, held_assets, living

DayOrDate: TypeAlias = int | str | datetime.date | np.datetime64

_SHORTEST_SEGMENT, _LONGEST_FIRST_SEGMENT, _USUAL_SEGMENT = 8, 64, 128
# A new asset's past is filled anew once its history has grown by this factor. That is a cold start,
# which costs more and gains less the larger the window is. So a model that soon forgets the past
# also waits a day for every so many of the window's asset-days.
_GROWTH, _ASSET_DAYS_A_WAIT = 1.5, 4096
# Subtracting an outlier from a running sum loses precision. This ratio of the two is too much.
_MOST_CANCELLATION = 1e4


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """Window k, for k in range(start, stop), ends before day k and forecasts from day k on."""

    n_days: int
    start: int
    stop: int
    horizon: int
    """The most days ahead."""
    window: int | None
    refit_every: int
    listed: tuple[int, ...] = ()
    """The only horizons that are scored and kept, if not all."""

    @classmethod
    def of(
        cls,
        series: CovarianceSeries,
        start: DayOrDate,
        stop: DayOrDate | None,
        horizon: int | Iterable[int],
        window: int | None,
        refit_every: int,
    ) -> Schedule:
        n_days = len(series)
        is_list = np.iterable(horizon) and not isinstance(horizon, str)
        given: Any = horizon if is_list else [horizon]
        horizons = sorted({whole_number("horizon", h, 1, MAX_HORIZON) for h in given})
        if not horizons:
            raise InputError("horizon must be a number of days, or a list of at least one")
        schedule = cls(
            n_days=n_days,
            start=day_number("start", start, series),
            stop=n_days if stop is None else day_number("stop", stop, series),
            horizon=horizons[-1],
            listed=tuple(horizons) if is_list else (),
            window=None if window is None else whole_number("window", window, 1),
            refit_every=min(whole_number("refit_every", refit_every, 1), n_days),
        )
        schedule._check()
        return schedule

    def _check(self) -> None:
        has = f"the series has {self.n_days} days"
        if self.start >= self.n_days:
            raise InputError(f"start is {self.start}, but {has}: none is left to forecast")
        if self.stop > self.n_days:
            raise InputError(f"stop is {self.stop}, but {has}")
        if self.stop <= self.start:
            raise InputError(f"stop ({self.stop}) must come after start ({self.start})")
        if self.start + self.horizon > self.n_days:
            raise InputError(
                f"horizon is {self.horizon}, but only {self.n_days - self.start} days follow start"
            )
        if self.window is not None and self.window > self.start:
            raise InputError(
                f"window is {self.window} days, but only {self.start} come before start"
            )

    @property
    def horizons(self) -> tuple[int, ...]:
        return self.listed or tuple(range(1, self.horizon + 1))

    @property
    def n_windows(self) -> int:
        return self.stop - self.start

    def n_targets(self, horizon: int) -> int:
        """How many windows, from the first, have their day `horizon` ahead inside the series."""
        return min(self.stop, self.n_days - horizon + 1) - self.start

    def first_day(self, k: int) -> int:
        return 0 if self.window is None else k - self.window

    def windows(self, origins: range) -> Windows:
        return Windows(origins, self.window, self.refit_every, self.horizon)

    def next_refit(self, k: int) -> int:
        """The first origin from `k` on at which a refit is due."""
        return k + (self.start - k) % self.refit_every

    def segments(self, days: Days) -> list[range]:
        """Runs of origins that each start cold, so that workers can share them out.

        They depend on neither the workers nor later days, so more days move no earlier forecast.
        """
        planned = self.planned_segments(int(days.active[: self.start].any(axis=0).sum()))
        if self.refit_every > 1:
            return planned
        # Many cold starts among daily refits would hold up the other workers, so each gets a cut.
        segments = []
        for segment in planned:
            k = segment.start
            while k < segment.stop:
                segments.append(range(k, k := self.next_cold_start(days, k, segment.stop)))
        return segments

    def planned_segments(self, n_assets: int) -> list[range]:
        """Those that the sizes alone call for, with so many assets before `start`."""
        segments, k = [], self.start
        at_first = min(512 // max(n_assets, 1), _LONGEST_FIRST_SEGMENT)
        while k < self.stop:
            # Costly windows begin in short segments, so that a short backtest fills its workers.
            length = min(max(at_first, (k - self.start) // 4), _USUAL_SEGMENT)
            # A cold fit's time grows with its days, and should stay a small part of a segment's.
            length = max(length, (k - self.first_day(k)) // 16, _SHORTEST_SEGMENT)
            step = max(1, length // self.refit_every) * self.refit_every
            segments.append(range(k, min(k + step, self.stop)))
            k += step
        return segments

    def next_cold_start(self, days: Days, k: int, limit: int, *, forgets: bool = True) -> int:
        """The first refit that cannot go on from a cold start at `k`, or else `limit`."""
        refits, first = self.windows(range(self.next_refit(k + 1), limit)), self.first_day(k)
        if not len(refits) or (self.window is None and days.active[: limit - 1].all()):
            return limit
        active, firsts, stops = days.active, refits.firsts, refits.stops
        held = held_assets(days[first:k], AWAITED_DAYS)
        is_cold = living(active, firsts, stops)[:, ~held].any(axis=1) | ~held.any()
        has_grown = _has_outgrown_its_past(active[first : stops[-1], held], k - first, stops - k)
        is_cold |= has_grown & (
            stops - k >= forgets * (k - first) * held.sum() // _ASSET_DAYS_A_WAIT
        )
        if self.window is not None:
            variances = days.variances[first : stops[-1], held]
            is_cold |= _has_lost_precision(variances, firsts - first, stops - first)
        return int(stops[is_cold.argmax()]) if is_cold.any() else limit


def _has_outgrown_its_past(active: BoolArray, n_known: int, n_later: IntArray) -> BoolArray:
    """After each number of later days: whether an asset's few known days have grown by half."""
    counts = active[:n_known].sum(axis=0)
    is_new = counts < min(RECENT_DAYS, n_known / 2)
    later = active[n_known:, is_new].cumsum(axis=0)[n_later - 1]
    return np.asarray((counts[is_new] + later >= _GROWTH * counts[is_new]).any(axis=1))


def _has_lost_precision(variances: FloatArray, firsts: IntArray, stops: IntArray) -> BoolArray:
    """For each window: whether the days that have left dwarf some asset's remaining ones."""
    totals = np.square(np.fmax(variances, 0)).cumsum(axis=0)
    has_lost = totals[firsts - 1] >= (1 - 1 / _MOST_CANCELLATION) * totals[stops - 1]
    return np.asarray(has_lost.any(axis=1))


def day_number(name: str, day: DayOrDate, series: CovarianceSeries) -> int:
    """`day` itself, or for a date the number of days that come before it."""
    if not isinstance(day, str | datetime.date | np.datetime64):
        return whole_number(name, day, 1)
    text = str(day)[:10]
    try:
        date = np.datetime64(datetime.date.fromisoformat(text))
    except ValueError:
        raise InputError(
            f"{name} must be a number of days, or a date such as 2024-01-31; not {day!r}"
        ) from None
    if series.dates is None:
        raise InputError(f"{name} is a date, but the series has no dates; give a number of days")
    if date <= series.dates[0]:
        raise InputError(f"{name} is {date}, but the series only begins on {series.dates[0]}")
    return int(np.searchsorted(series.dates, date))
