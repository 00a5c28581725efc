"""Which days a backtest trains on and forecasts, and how it splits into tasks."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pycaw._utils.checks import MAX_HORIZON, whole_number
from pycaw._utils.errors import InputError
from pycaw.series import CovarianceSeries

Day: TypeAlias = int | str | datetime.date | np.datetime64

_BLOCK_DAYS = 64


@dataclass(frozen=True, kw_only=True)
class Design:
    """Window k, for k in range(start, stop), ends before day k and forecasts from day k on."""

    n_days: int
    start: int
    stop: int
    horizon: int
    window: int | None
    refit_every: int

    @classmethod
    def of(
        cls,
        series: CovarianceSeries,
        start: Day,
        stop: Day | None,
        horizon: int,
        window: int | None,
        refit_every: int,
    ) -> Design:
        n_days = len(series)
        design = cls(
            n_days=n_days,
            start=day_number("start", start, series),
            stop=n_days if stop is None else day_number("stop", stop, series),
            horizon=whole_number("horizon", horizon, 1, MAX_HORIZON),
            window=None if window is None else whole_number("window", window, 1),
            refit_every=whole_number("refit_every", refit_every, 1),
        )
        design._check()
        return design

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
    def n_windows(self) -> int:
        return self.stop - self.start

    def n_targets(self, horizon: int) -> int:
        """How many windows, from the first, have their day `horizon` ahead inside the series."""
        return min(self.stop, self.n_days - horizon + 1) - self.start

    def first_day(self, k: int) -> int:
        return 0 if self.window is None else k - self.window

    def blocks(self) -> list[range]:
        """Runs of windows that each begin with a cold fit.

        They depend on neither the workers nor `stop`, so more days never move earlier forecasts.
        """
        refits = max(1, _BLOCK_DAYS // self.refit_every)
        step = refits * self.refit_every
        return [range(k, min(k + step, self.stop)) for k in range(self.start, self.stop, step)]


def day_number(name: str, day: Day, series: CovarianceSeries) -> int:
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
