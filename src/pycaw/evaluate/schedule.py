"""Which days a backtest trains on and forecasts, and one model's run through a block of them."""

from __future__ import annotations

import datetime
import itertools
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pycaw._utils.checks import MAX_HORIZON, whole_number
from pycaw._utils.errors import InputError
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.evaluate.batches import forecast_at_once
from pycaw.evaluate.track import Failure, Score, Track
from pycaw.models.adapter import copy_of, detached, forecast_matrices, is_own
from pycaw.models.base import Fit, Model, WindowFitter
from pycaw.models.forecast import Forecast
from pycaw.models.windows import ForecastsRuns, Refit, Run
from pycaw.series import CovarianceSeries, aligned, days_of
from pycaw.series.days import DenseDays
from pycaw.universe.roster import n_later_windows

DayOrDate: TypeAlias = int | str | datetime.date | np.datetime64

_SHORTEST_BLOCK, _LONGEST_FIRST_BLOCK, _USUAL_BLOCK = 8, 64, 128
_CHUNK_ENTRIES = 1 << 18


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
        start: DayOrDate,
        stop: DayOrDate | None,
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

    def blocks(self, n_assets: int) -> list[range]:
        """Runs of windows that each begin with a cold fit, for so many assets before `start`.

        They depend on neither the workers nor `stop`, so more days never move earlier forecasts.
        """
        blocks, k = [], self.start
        at_first = min(512 // max(n_assets, 1), _LONGEST_FIRST_BLOCK)
        while k < self.stop:
            # Costly windows begin in short blocks, so that even a short backtest fills its workers.
            length = min(max(at_first, (k - self.start) // 4), _USUAL_BLOCK)
            # A cold fit's time grows with its days, and should stay a small part of a block's.
            length = max(length, (k - self.first_day(k)) // 16, _SHORTEST_BLOCK)
            step = max(1, length // self.refit_every) * self.refit_every
            blocks.append(range(k, min(k + step, self.stop)))
            k += step
        return blocks


def blocks_of(series: CovarianceSeries, design: Design) -> list[range]:
    """The design's blocks, cut again wherever a daily refit is cold because of absent assets.

    Those cuts cost nothing, and keep a block with many listings from holding up the other workers.
    """
    active = series.active[: design.stop - 1]
    blocks = design.blocks(int(active[: design.start].any(axis=0).sum()))
    if design.refit_every > 1 or active.all():
        return blocks
    cut = []
    for block in blocks:
        k = block.start
        while k < block.stop:
            first = design.first_day(k)
            cut.append(range(k, k + 1 + n_later_windows(active[first : block.stop - 1], k - first)))
            k = cut[-1].stop
    return cut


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


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How a backtest runs, beyond which days it uses."""

    design: Design
    warm_start: bool = True
    keep_forecasts: bool = True
    scores: tuple[Score, ...] = ()
    """What is scored as the forecasts are made."""


class _CannotUpdateError(InputError):
    """A fault of the model's class, which no other window would escape."""


def run_block(series: CovarianceSeries, plan: Plan, task: tuple[Any, range]) -> Track:
    model, windows = task
    horizon, days = plan.design.horizon, days_of(series)
    track = Track.blank(horizon, len(windows), days.n_assets, keep=plan.keep_forecasts)
    for first, chunk in _forecast_chunks(series[: windows.stop - 1], plan, model, windows):
        chunk.examine(days[first : first + chunk.made.shape[1] + horizon - 1], plan.scores)
        track.insert(first - windows.start, chunk)
        del chunk  # Or it would stay in memory while the next is made.
    return track


def _forecast_chunks(
    known: CovarianceSeries, plan: Plan, model: Any, windows: range
) -> Iterator[tuple[int, Track]]:
    """The forecasts of a few megabytes of windows at a time, each with its first k."""
    design, n_assets, k = plan.design, days_of(known).n_assets, windows.start
    size = max(1, _CHUNK_ENTRIES // (design.horizon * n_assets**2))
    at_once = plan.warm_start and is_own(model) and isinstance(model, ForecastsRuns)
    while k < windows.stop:
        refit, done, stop = k, k, windows.stop
        if at_once:
            run = Run(range(k, stop), design.window, design.refit_every, design.horizon)
            batch = forecast_at_once(model, known, run)
            yield from batch.chunks(size, design.n_days)
            done, at_once = k + batch.n_origins, batch.may_resume
            refit = done - (done - k) % design.refit_every
            if at_once:
                stop = done if refit == done else min(refit + design.refit_every, stop)
            del batch
        if done < stop:
            yield from _walk(known, plan, model, range(refit, stop), done, size)
        k = stop


def _walk(
    known: CovarianceSeries, plan: Plan, model: Any, windows: range, wanted: int, size: int
) -> Iterator[tuple[int, Track]]:
    """Goes through the windows one by one, and gives the chunks of those from `wanted` on."""
    design, n_assets = plan.design, days_of(known).n_assets
    walk = _OwnWalk(model, known, plan.warm_start) if is_own(model) else _UserWalk(model, known)
    edges = [*range(windows.start, wanted, size), *range(wanted, windows.stop, size), windows.stop]
    for first, stop in itertools.pairwise(edges):
        chunk = Track.blank(design.horizon, stop - first, n_assets, keep=True)
        assert chunk.cov is not None
        for position, k in enumerate(range(first, stop)):
            check_cancelled()
            steps = min(design.horizon, design.n_days - k)
            is_due = (k - windows.start) % design.refit_every == 0
            try:
                # After a failed fit or update there is no state to advance, so the next day refits.
                if walk.fit is None or is_due or not walk.advance(k):
                    walk.refit(design.first_day(k), k)
                    chunk.refits.append(describe_fit(walk.fit, k))
                chunk.cov[:steps, position], chunk.repaired[:steps, position] = walk.forecast(steps)
                chunk.made[:steps, position] = True
            except (_CannotUpdateError, MemoryError):
                raise
            except Exception as error:
                kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
                chunk.failures.append(Failure(k, f"{kind}{error}"))
        if first >= wanted:
            yield first, chunk
        del chunk


class _OwnWalk:
    """Steps one of pycaw's models, which is trusted with the whole series."""

    def __init__(self, model: Model[Fit], series: CovarianceSeries, warm_start: bool) -> None:
        self.model, self.series = model, series
        self.fitter = WindowFitter(model, series) if warm_start else None
        self.fit: Any = None

    def refit(self, first: int, stop: int) -> None:
        self.fit = None
        if self.fitter is None:
            self.fit = self.model._fit_living(self.series[first:stop])
        else:
            self.fit = self.fitter(first, stop)

    def advance(self, stop: int) -> bool:
        fit, self.fit = self.fit, None
        self.fit = fit._update(self.series[stop - 1 : stop])
        return True

    def forecast(self, steps: int) -> tuple[FloatArray, BoolArray]:
        forecast: tuple[FloatArray, BoolArray] = self.fit._matrices(steps)
        return forecast


class _UserWalk:
    """Steps any other model. It gets copies, so neither a view nor its state holds later days.

    Nor does it get the assets that it has yet to see, whose very names would tell of a listing.
    """

    def __init__(self, model: Any, series: CovarianceSeries) -> None:
        self.model, self.series = model, series
        self.fit: Any = None
        self.seen = np.empty(0, dtype=np.int64)
        self.was_complete = True

    def refit(self, first: int, stop: int) -> None:
        self.fit, active = None, self.series.active[first:stop]
        self.seen, self.was_complete = np.flatnonzero(active.any(axis=0)), True
        model = copy_of(self.model)
        fit = model.fit(self._copy_of_days(first, stop))
        self.fit = model if fit is None else fit

    def advance(self, stop: int) -> bool:
        """False if the model cannot take a day with a new asset, and so needs a refit."""
        fit, self.fit = self.fit, None
        if not hasattr(fit, "update"):
            raise _CannotUpdateError(
                f"{type(fit).__name__} has no update method, so refit_every must be 1"
            )
        listed = np.setdiff1d(np.flatnonzero(self.series.active[stop - 1]), self.seen)
        self.seen = np.concatenate([self.seen, listed])
        try:
            updated = fit.update(self._copy_of_days(stop - 1, stop))
            self.fit = fit if updated is None else updated
            if listed.size:
                self.forecast(1)
        except Exception:
            if not listed.size:
                raise
            return False
        return True

    def forecast(self, steps: int) -> tuple[FloatArray, BoolArray | bool]:
        forecast, assets = self.fit.forecast(steps), self.series.assets
        cov = forecast_matrices(forecast, steps, [assets[i] for i in self.seen])
        unknown = np.isnan(cov.diagonal(0, 1, 2))
        if unknown.all() or (self.was_complete and unknown.any()):
            name = assets[self.seen[unknown.any(axis=0).argmax()]]
            raise InputError(f"the forecast of {name} is NaN")
        wide = DenseDays(cov).move(self.seen, len(assets)).block(0, steps)
        return wide, forecast.repaired if isinstance(forecast, Forecast) else False

    def _copy_of_days(self, first: int, stop: int) -> CovarianceSeries:
        assets = self.series.assets
        days = aligned(self.series[first:stop], [assets[i] for i in self.seen])
        self.was_complete &= days_of(days).complete
        return detached(days)


def describe_fit(fit: Any, k: int) -> Refit:
    n_params, converged, stationary, mean_loglik = (
        getattr(fit, name, None) for name in ("n_params", "converged", "stationary", "mean_loglik")
    )
    return Refit(
        k,
        int(n_params) if isinstance(n_params, numbers.Integral) else None,
        bool(converged) if isinstance(converged, bool | np.bool_) else None,
        bool(stationary) if isinstance(stationary, bool | np.bool_) else None,
        float(mean_loglik) if isinstance(mean_loglik, numbers.Real) else None,
        fit._concerns() if isinstance(fit, Fit) else [],
    )
