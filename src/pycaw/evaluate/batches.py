"""A backtest's quick route: as many of a block's windows as a model can forecast in one call."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.lapack import LARGE
from pycaw.evaluate.track import Track
from pycaw.models.windows import ForecastsRuns, Run, RunForecasts, UnusualWindowError
from pycaw.series import CovarianceSeries
from pycaw.universe.roster import LONGEST_GAP, Completion, Roster

# A model holds up to this many matrices for each origin, or its forecasts if those are more.
_WORKING_MATRICES = 12
_MOST_ENTRIES = 1 << 23


@dataclass(frozen=True)
class Batch:
    """The forecasts of a run's first origins, on the assets that were living."""

    first: int
    forecasts: RunForecasts | None = None
    roster: Roster | None = None
    may_resume: bool = False
    """Whether it stopped for a reason that a fresh start removes, such as a listing."""

    @property
    def n_origins(self) -> int:
        return len(self.forecasts.cov) if self.forecasts else 0

    def chunks(self, size: int, n_days: int) -> Iterator[tuple[int, Track]]:
        """Tracks of `size` origins, each with its first, without the days beyond the series."""
        if self.forecasts is None:
            return
        for begin in range(0, self.n_origins, size):
            cov, first = self.forecasts.cov[begin : begin + size], self.first + begin
            n_origins, horizon = cov.shape[:2]
            if self.roster:
                cov = self.roster.widen(cov.reshape(-1, *cov.shape[2:]))
                cov = cov.reshape(n_origins, horizon, *cov.shape[1:])
            chunk = Track.blank(horizon, n_origins, cov.shape[2], keep=True)
            assert chunk.cov is not None
            chunk.made[:] = first + np.arange(n_origins) + np.arange(horizon)[:, None] < n_days
            chunk.cov[:] = cov.swapaxes(0, 1)
            chunk.cov[~chunk.made] = 0
            chunk.repaired[:] = self.forecasts.repaired[begin : begin + size].T & chunk.made
            chunk.refits.extend(r for r in self.forecasts.refits if 0 <= r.k - first < n_origins)
            yield first, chunk


def forecast_at_once(model: ForecastsRuns, series: CovarianceSeries, run: Run) -> Batch:
    """The longest start of the run that has one set of assets, and no window that is unusual.

    It is always the longest, so that a later day never decides by which route a forecast is made.
    """
    first, stop, active = int(run.firsts[0]), run.origins[0], series.active
    n_living = int(active[max(first, stop - LONGEST_GAP - 1) : stop].any(axis=0).sum())
    if not 0 < n_living < LARGE or stop - first <= LONGEST_GAP:
        return Batch(stop)
    try:
        completion = Completion(series, first, stop)
    except InputError:
        return Batch(stop)
    most = _MOST_ENTRIES // (max(run.horizon, _WORKING_MATRICES) * n_living**2)
    count = min(len(run.origins), completion.last_stop + 1 - stop, most)
    if run.refit_every > 1:
        # Between refits, `update` fills an absent asset's day in a way of its own.
        count = min(count, 1 + int((active[stop:].sum(axis=1) == n_living).cumprod().sum()))

    def attempt(count: int) -> RunForecasts | None:
        own = dataclasses.replace(run, origins=range(stop - first, stop - first + count))
        try:
            with np.errstate(all="ignore"):
                found = model._forecast_run(completion.series, own)
        except (UnusualWindowError, InputError, np.linalg.LinAlgError):
            return None
        refits = [refit._replace(k=refit.k + first) for refit in found.refits]
        return found._replace(refits=refits) if np.isfinite(found.cov).all() else None

    if count < 1:
        return Batch(stop)
    if found := attempt(count):
        return Batch(stop, found, completion.roster(first, stop), may_resume=True)
    good, trial = 0, 1
    while good < trial < count:
        if longer := attempt(trial):
            good, found = trial, longer
        else:
            count = trial
        trial = (good + count) // 2
    return Batch(stop, found, completion.roster(first, stop))
