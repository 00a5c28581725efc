"""Takes models through one segment of a backtest. Every window of every model comes this way."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.evaluate.holding import Run
from pycaw.evaluate.losses import Formula
from pycaw.evaluate.schedule import Schedule
from pycaw.evaluate.track import Score, Track, score_now
from pycaw.models.adapter import Adapter, CannotUpdateError, Forecaster, RefitNeededError, as_model
from pycaw.models.base import Model, Refitter
from pycaw.models.fit import Fit
from pycaw.models.forecast import Sample
from pycaw.models.windows import Forecasts, Windows, cause_of
from pycaw.series import CovarianceSeries, days_of
from pycaw.universe.imputed import AWAITED_DAYS, ImputedWindow, living
from pycaw.universe.roster import NONE_LIVING, spread

# The forecasts of a chunk take about 2 MB. Its size changes none of them beyond rounding.
_CHUNK_ENTRIES = 1 << 18


@dataclass(frozen=True, kw_only=True)
class Backtest:
    """All that a worker needs."""

    series: CovarianceSeries
    models: Mapping[str, Forecaster]
    schedule: Schedule
    warm_start: bool = True
    keep_forecasts: bool = True
    scores: Mapping[Score, Formula] = field(default_factory=dict)
    """What is scored as the forecasts are made."""

    def run_segment(self, task: tuple[Sequence[str], range]) -> list[Track]:
        (names, segment), days = task, days_of(self.series)
        shape = self.schedule.horizons, len(segment), days.n_assets
        tracks = [Track.blank(*shape, keep=self.keep_forecasts) for _ in names]
        for origins, chunks in self._chunks(names, segment):
            targets = days[origins.start : origins.stop + self.schedule.horizon - 1]
            if self.scores:
                score_now(chunks, targets, self.scores)
            for track in tracks:
                # Taken off the list, or it would stay in memory while the next is made.
                track.insert(origins.start - segment.start, chunks.pop(0))
        return tracks

    def rerun(self, name: str, origins: range, traces: FloatArray) -> Iterator[Run]:
        """Makes a model's forecasts for the next day again. `traces` are those of the first run."""
        schedule = dataclasses.replace(self.schedule, horizon=1, listed=(), stop=origins.stop)
        work = dataclasses.replace(self, schedule=schedule)
        for segment in schedule.segments(days_of(self.series)):
            for own, (chunk,) in work._chunks([name], segment) if segment[-1] in origins else ():
                if own[-1] not in origins:
                    continue
                kept = slice(max(origins.start - own.start, 0), None)
                before = traces[own[kept].start - origins.start : own.stop - origins.start]
                made = ~np.isnan(before)
                cure = "Run with keep_forecasts=True and horizon 1"
                _require_same(name, chunk.traces[kept][made], before[made], cure)
                assert chunk.cov is not None
                yield chunk.cov[0, kept], made, chunk.definite[0, kept]

    def refit(self, name: str, origins: range, traces: FloatArray) -> Iterator[Fit | None]:
        """Makes a model's fit at each origin again; None where the first run has NaN `traces`."""
        schedule = dataclasses.replace(self.schedule, stop=origins.stop)
        for segment in schedule.segments(days_of(self.series)):
            runner = _Runner(as_model(self.models[name]), self, segment.stop, self._impute)
            for k in segment if segment[-1] in origins else ():
                chunk = runner.run_chunk(range(k, k + 1))
                if k not in origins:
                    continue
                if np.isnan(before := traces[k - origins.start]):
                    yield None
                else:
                    _require_same(name, chunk.traces, before, "Run the backtest again")
                    yield runner.latest_fit()

    def _chunks(self, names: Sequence[str], segment: range) -> Iterator[tuple[range, list[Track]]]:
        """The models go in step, so that they can share the filled days and the realized ones."""
        schedule, days = self.schedule, days_of(self.series)
        impute = functools.cache(self._impute)
        runners = [_Runner(as_model(self.models[n]), self, segment.stop, impute) for n in names]
        size = max(1, _CHUNK_ENTRIES // (schedule.horizon * days.n_assets**2))
        size = size - size % schedule.refit_every or size
        for position in range(0, len(segment), size):
            origins = segment[position : position + size]
            yield origins, [runner.run_chunk(origins) for runner in runners]
            impute.cache_clear()

    def _impute(self, k: int, stop: int) -> ImputedWindow:
        first = self.schedule.first_day(k)
        return ImputedWindow(self.series[first : stop - 1], k - first, AWAITED_DAYS)


def _require_same(name: str, traces: FloatArray, before: FloatArray, cure: str) -> None:
    if not np.allclose(traces, before, rtol=1e-6, atol=0):
        raise InputError(
            f"{name} no longer gives the backtest's forecasts: it is random, or it or the series "
            f"has changed. {cure}"
        )


class _Runner:
    """At each origin there is either a refit, or an update of the latest fit by one day."""

    def __init__(
        self,
        model: Model[Fit],
        backtest: Backtest,
        stop: int,
        impute: Callable[[int, int], ImputedWindow],
    ) -> None:
        self._model, self._schedule, self._stop = model, backtest.schedule, stop
        self._series, self._impute = backtest.series[: stop - 1], impute
        self._days = days_of(backtest.series)
        self._is_warm = backtest.warm_start and not isinstance(model, Adapter)
        self._refits: _WarmRefits | None = None
        self._fit: Fit | None = None

    def run_chunk(self, origins: range) -> Track:
        schedule, k = self._schedule, origins.start
        chunk = Track.blank(schedule.horizons, len(origins), len(self._series.assets), keep=True)
        while k < origins.stop:
            check_cancelled()
            try:
                found = self._forecast(range(k, origins.stop))
                chunk.add(k - origins.start, schedule.windows(range(k, k + len(found))), found)
                k += len(found)
                if found.error:
                    raise found.error
                del found
            except (CannotUpdateError, MemoryError):
                raise
            except Exception as error:
                # There is no state left to go on from, so the next day starts cold.
                chunk.failures[k], self._refits, self._fit = cause_of(error), None, None
                k += 1
        chunk.drop_targets_from(schedule.n_days - origins.start)
        chunk.examine(self._days[origins.start : origins.stop + schedule.horizon - 1])
        return chunk

    def latest_fit(self) -> Fit | None:
        return self._fit or (self._refits.latest_fit() if self._refits else None)

    def _forecast(self, origins: range) -> Forecasts:
        """Those of the first of the origins, and of as many more as come in one call."""
        schedule, k = self._schedule, origins.start
        is_due = schedule.next_refit(k) == k
        if not is_due and (fit := self.latest_fit()):
            with contextlib.suppress(RefitNeededError):
                self._fit = fit = fit._update(self._series[k - 1 : k])
                return Forecasts.of(fit, schedule.horizon, [])
        self._fit = fit = None
        if not self._is_warm:
            self._fit = self._model._fit_active_assets(self._series[schedule.first_day(k) : k])
            return Forecasts.of(self._fit, schedule.horizon, [self._fit._record()])
        if self._refits is None or k >= self._refits.stop:
            self._refits = None  # Frees the old sums before the new are made.
            days, forgets = days_of(self._series), self._model._forgets()
            stop = schedule.next_cold_start(days, k, self._stop, forgets=forgets)
            first, imputed = schedule.first_day(k), self._impute(k, stop)
            self._refits = _WarmRefits(self._model, imputed, days.active[first:], first, stop)
        # A refit that is not due follows a failure, and the next one does not keep step with it.
        stop = min(origins.stop, self._refits.stop) if is_due else k + 1
        return self._refits.refit_windows(schedule.windows(range(k, stop)))


class _WarmRefits:
    """The refits from a cold start until `stop`, on assets whose absent days are filled."""

    def __init__(
        self, model: Model[Fit], imputed: ImputedWindow, active: BoolArray, first: int, stop: int
    ) -> None:
        self.stop, self._offset, self._active = stop, first, active
        self._imputed = imputed
        self._refitter: Refitter[Fit] = model.refitter(self._imputed.series)

    def refit_windows(self, windows: Windows) -> Forecasts:
        windows = windows.counted_from(self._offset)
        windows = windows[: self._count_without_update(windows)]
        found = self._refitter._refit_windows(windows)
        found.fail_where_not_finite()
        firsts, origins = windows.firsts[windows.refit_of], np.array(windows.origins)
        self._last = int(firsts[len(found) - 1]), int(origins[len(found) - 1])
        if self._imputed.is_whole:
            return found
        return self._on_all_assets(found, living(self._active, firsts, origins)[: len(found)])

    def latest_fit(self) -> Fit:
        sample = Sample.of(self._imputed.series[slice(*self._last)])
        return self._refitter._latest_fit()._labelled(sample, self._imputed.roster(*self._last))

    def _count_without_update(self, windows: Windows) -> int:
        """Between refits, a day that lacks an asset or has a new one is for the fit's `update`,
        which fills it from the forecast. The refitter gets the origins before such a day.
        """
        if windows.refit_every == 1 or self._imputed.is_whole:
            return len(windows)
        is_held = np.isin(np.arange(self._active.shape[1]), self._imputed.held)
        differs = (self._active[windows.origins.start : windows.origins[-1]] != is_held).any(axis=1)
        differs[windows.refit_every - 1 :: windows.refit_every] = False
        return 1 + int(differs.argmax()) if differs.any() else len(windows)

    def _on_all_assets(self, found: Forecasts, is_living: BoolArray) -> Forecasts:
        found.fail(is_living.sum(axis=1) == 0, NONE_LIVING)
        cov = spread(found.cov, self._imputed.held, is_living.shape[1])
        origins, gone = np.nonzero(~is_living)
        cov[origins, :, gone] = cov[origins, :, :, gone] = np.nan
        return dataclasses.replace(found, cov=cov)
