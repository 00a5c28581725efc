"""What a backtest keeps of one model's forecasts, and how they are scored."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.linalg import day_runs, is_positive_definite
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.evaluate.calibration import n_outcomes, risk_outcomes
from pycaw.evaluate.losses import RESIDUALS, Formula, Outcomes, by_assets, submatrices
from pycaw.models.fit import Refit
from pycaw.models.windows import Forecasts, Windows
from pycaw.series.days import Days, DenseDays

Score = tuple[str, bool]
"""A loss's name, and whether it is of the total over the days ahead."""


@functools.lru_cache(maxsize=16)
def step_ends(horizons: tuple[int, ...]) -> tuple[int, ...]:
    """The last day ahead of each step: every horizon, and the day before it."""
    return tuple(sorted({*horizons, *(h - 1 for h in horizons if h > 1)}))


@dataclass(frozen=True, eq=False)
class Track:
    """What one model did over a run of windows. Arrays are indexed by step, then window.

    Each horizon is a step. The days between two horizons are one more, which holds the sum of
    their forecasts for the totals: horizons 1 and 5 have the steps 1, 2 to 4, and 5.
    """

    horizons: tuple[int, ...]
    cov: FloatArray | None
    """None if the forecasts are not kept."""
    made: BoolArray
    definite: BoolArray
    repaired: BoolArray
    n_assets: IntArray
    """How many assets were both forecast and traded."""
    traces: FloatArray
    """Of each window's first forecast, to recognise it if it is made again. NaN if it failed."""
    scores: dict[Score, FloatArray] = field(default_factory=dict)
    risks: dict[int, FloatArray] = field(default_factory=dict)
    """In place of forecasts that are not kept: their `risk_outcomes`, by horizon."""
    variances: dict[int, FloatArray] = field(default_factory=dict)
    """Likewise their diagonals, by the last day ahead of each step."""
    refits: dict[int, Refit] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    """This and `refits` are by origin, in order."""

    @classmethod
    def blank(
        cls, horizons: tuple[int, ...], n_windows: int, n_assets: int, *, keep: bool
    ) -> Track:
        shape = len(step_ends(horizons)), n_windows
        made, definite, repaired = np.zeros((3, *shape), dtype=np.bool_)
        cov = np.zeros((*shape, n_assets, n_assets)) if keep else None
        counts, traces = np.zeros(shape, dtype=np.int64), np.full(n_windows, np.nan)
        return cls(horizons, cov, made, definite, repaired, counts, traces)

    @property
    def ends(self) -> tuple[int, ...]:
        return step_ends(self.horizons)

    @property
    def steps(self) -> list[int]:
        """The step of each horizon."""
        return list(np.searchsorted(self.ends, self.horizons).tolist())

    @property
    def first_failure(self) -> str:
        return next(iter(self.failures.values()))

    def insert(self, position: int, part: Track) -> None:
        windows = slice(position, position + part.made.shape[1])
        if self.cov is not None:
            self.cov[:, windows] = part.cov
        self.made[:, windows] = part.made
        self.definite[:, windows] = part.definite
        self.repaired[:, windows] = part.repaired
        self.n_assets[:, windows] = part.n_assets
        self.traces[windows] = part.traces
        for score, values in part.scores.items():
            if score not in self.scores:
                self.scores[score] = np.full(self.made.shape, np.nan)
            self.scores[score][:, windows] = values
        for own, new in [(self.risks, part.risks), (self.variances, part.variances)]:
            for ahead, values in new.items():
                if ahead not in own:
                    own[ahead] = np.full((len(self.traces), values.shape[1]), np.nan)
                own[ahead][windows] = values
        self.refits.update(part.refits)
        self.failures.update(part.failures)

    def cut(self, start: int, origins: range, horizons: tuple[int, ...]) -> Track:
        """Some of the origins and horizons of a track that begins at `start`."""
        windows = slice(origins.start - start, origins.stop - start)
        lasts = np.searchsorted(self.ends, step_ends(horizons))
        return Track(
            horizons,
            None if self.cov is None else _merged(np.add, self.cov[:, windows], lasts),
            self.made[lasts, windows],
            _merged(np.logical_and, self.definite[:, windows], lasts),
            _merged(np.logical_or, self.repaired[:, windows], lasts),
            self.n_assets[lasts, windows],
            self.traces[windows],
            {score: values[lasts, windows] for score, values in self.scores.items()},
            {h: values[windows] for h, values in self.risks.items() if h in horizons},
            {end: values[windows] for end, values in self.variances.items()},
            {k: refit for k, refit in self.refits.items() if k < origins.stop},
            {k: cause for k, cause in self.failures.items() if k in origins},
        )

    def add(self, position: int, windows: Windows, found: Forecasts) -> None:
        assert self.cov is not None
        own = slice(position, position + len(found))
        lasts = np.array(self.ends) - 1
        self.cov[:, own] = _merged(np.add, found.cov.swapaxes(0, 1), lasts)
        self.repaired[:, own] = _merged(np.logical_or, found.repaired.T, lasts)
        self.made[:, own], self.traces[own] = True, np.nansum(found.cov[:, 0].diagonal(0, 1, 2), 1)
        self.refits.update(zip(windows.origins[:: windows.refit_every], found.refits, strict=False))
        for failed, cause in sorted(found.failures.items()):
            self.made[:, position + failed], self.failures[windows.origins[failed]] = False, cause
            self.traces[position + failed] = np.nan

    def drop_targets_from(self, n_days: int) -> None:
        """Blanks what failed, or is for a day beyond `n_days` from the first window's."""
        assert self.cov is not None
        self.made[np.add.outer(self.ends, np.arange(len(self.traces))) > n_days] = False
        self.cov[~self.made], self.repaired[~self.made] = 0, False

    def examine(self, targets: Days) -> None:
        """Fills in `definite` and `n_assets`. `targets` begin on the first forecast's day."""
        assert self.cov is not None
        for step, (cov, made, end) in enumerate(zip(self.cov, self.made, self.ends, strict=True)):
            forecast = ~np.isnan(cov.diagonal(0, 1, 2)) & made[:, None]
            for rows, assets in by_assets(forecast):
                self.definite[step, rows] = is_positive_definite(submatrices(cov, rows, assets))
            traded = targets.active[end - 1 : end - 1 + len(made)]
            self.n_assets[step, : len(traded)] = (forecast[: len(traded)] & traded).sum(axis=1)

    def variances_at(self, horizon: int, *, total: bool) -> FloatArray:
        """The (window, asset) forecast variances; NaN where there is none."""
        steps = self.variances if self.cov is None else self._diagonals()
        summed = [own for end, own in steps.items() if end == horizon or (total and end < horizon)]
        return np.where(self.made[self.ends.index(horizon), :, None], sum(summed), np.nan)

    def _diagonals(self) -> dict[int, FloatArray]:
        assert self.cov is not None
        return dict(zip(self.ends, self.cov.diagonal(0, 2, 3), strict=True))

    def risks_at(
        self, horizon: int, returns: FloatArray, weights: FloatArray, *, total: bool
    ) -> FloatArray:
        """`risk_outcomes` of every window. `returns` begin on the first one's day."""
        n_windows, n_assets = len(self.traces), returns.shape[1]
        found = np.full((n_windows, n_outcomes(len(weights), n_assets)), np.nan)
        if self.cov is None:
            return self.risks.get(horizon, found)
        stop = self.ends.index(horizon) + 1
        first, skipped = (0, 0) if total else (stop - 1, horizon - 1)
        ends = [end - skipped for end in self.ends[first:stop]]
        for span in day_runs(n_windows, n_assets):
            cov, ahead = self.cov[first:stop, span], returns[span.start + skipped :]
            found[span] = risk_outcomes(cov, ahead, weights, ends, ends[-1:])[ends[-1]]
        return found


def _merged(operation: np.ufunc, steps: NDArray[Any], lasts: NDArray[Any]) -> NDArray[Any]:
    """The runs of `steps` that end at `lasts`, each reduced to one step."""
    if len(lasts) == lasts[-1] + 1:
        return steps[: len(lasts)]
    runs = np.split(steps, lasts + 1)[:-1]
    return np.stack([operation.reduce(run, axis=0) for run in runs])


def score_now(tracks: Sequence[Track], targets: Days, scores: Mapping[Score, Formula]) -> None:
    """Takes all that is wanted from forecasts that will not be kept."""
    residuals = {(name, total): own for name, own in RESIDUALS.items() for _, total in scores}
    found, tasks = scoring_tasks(tracks, targets, {**scores, **residuals})
    for task in tasks:
        task()
    returns, no_weights = targets.panel("returns"), np.empty((0, targets.n_assets))
    for track, values in zip(tracks, found, strict=True):
        assert track.cov is not None
        track.scores.update(values)
        track.variances.update(track._diagonals())
        if not np.isnan(returns).all():
            risks = risk_outcomes(track.cov, returns, no_weights, track.ends, track.horizons)
            track.risks.update(risks)


def scoring_tasks(
    tracks: Sequence[Track], targets: Days, scores: Mapping[Score, Formula]
) -> tuple[list[dict[Score, FloatArray]], list[Callable[[], None]]]:
    """Each track's (step, window) losses, all NaN, and independent tasks that fill them in."""
    shape, horizon = tracks[0].made.shape, tracks[0].horizons[-1]
    found = [{score: np.full(shape, np.nan) for score in scores} for _ in tracks]
    tasks: list[Callable[[], None]] = []
    for total, n_days, work in [
        (False, min(shape[1] + horizon - 1, len(targets)), _score_days),
        (True, min(shape[1], len(targets)), _score_totals),
    ]:
        if wanted := [score for score in scores if score[1] == total]:
            values = [[own[score] for score in wanted] for own in found]
            sheets = list(zip(tracks, values, strict=True))
            run = functools.partial(work, sheets, targets, [scores[score] for score in wanted])
            tasks += [functools.partial(run, days) for days in day_runs(n_days, targets.n_assets)]
    return found, tasks


_Sheets = Sequence[tuple[Track, Sequence[FloatArray]]]


def _score_days(sheets: _Sheets, targets: Days, formulas: Sequence[Formula], days: slice) -> None:
    """Every forecast aimed at `days`, so that these are read and factorised only once."""
    outcomes = Outcomes(targets[days])
    for track, values in sheets:
        assert track.cov is not None
        for step, horizon in zip(track.steps, track.horizons, strict=True):
            check_cancelled()
            made, lag = track.made[step], horizon - 1
            span = slice(max(days.start - lag, 0), max(days.stop - lag, 0))
            if (windows := span.start + np.flatnonzero(made[span])).size:
                cov = track.cov[step, span if made[span].all() else windows]
                aims, definite = windows + lag - days.start, track.definite[step, windows]
                rows = outcomes.score(cov, aims, formulas, definite)
                for own, row in zip(values, rows, strict=True):
                    own[step, windows] = row


def _score_totals(sheets: _Sheets, targets: Days, formulas: Sequence[Formula], span: slice) -> None:
    """The sums of the forecasts of some windows, against the sums of their days.

    NaN carries through a sum, so an asset counts only if it is there on every one of the days.
    """
    sums = [_running_sums(track.cov[:, span]) for track, _ in sheets if track.cov is not None]
    ends, horizons = sheets[0][0].ends, sheets[0][0].horizons
    blocks = (
        targets.block(span.start + lag, min(span.stop + lag, len(targets)))
        for lag in range(min(ends[-1], len(targets) - span.start))
    )
    at_ends = (total for ahead, total in enumerate(_running_sums(blocks), 1) if ahead in ends)
    for step, realized in enumerate(at_ends):
        outcomes = Outcomes(DenseDays(realized))
        for (track, values), cov in zip(sheets, map(next, sums), strict=True):
            check_cancelled()
            if ends[step] in horizons and (aims := np.flatnonzero(track.made[step, span])).size:
                for own, row in zip(values, outcomes.score(cov[aims], aims, formulas), strict=True):
                    own[step, span.start + aims] = row


def _running_sums(blocks: Iterable[FloatArray]) -> Iterator[FloatArray]:
    """A later block can be shorter, near the end of the series."""
    total = None
    for block in blocks:
        total = block if total is None else total[: len(block)] + block
        yield total
