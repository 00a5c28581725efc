"""What a backtest keeps of one model's forecasts, and how they are scored."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pycaw._utils.linalg import day_runs, is_positive_definite
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.evaluate.calibration import n_outcomes, risk_outcomes
from pycaw.evaluate.losses import Outcomes, by_assets, submatrices
from pycaw.models.fit import Refit
from pycaw.models.windows import Forecasts, Windows
from pycaw.series.days import Days, DenseDays

Score = tuple[str, bool]
"""A loss's name, and whether it is of the total over the days ahead."""


@dataclass(frozen=True, eq=False)
class Track:
    """What one model did over a run of windows. Arrays are indexed by horizon, then window."""

    cov: FloatArray | None
    """None if the forecasts are not kept."""
    made: BoolArray
    definite: BoolArray
    repaired: BoolArray
    n_assets: IntArray
    """How many assets were both forecast and traded."""
    scores: dict[Score, FloatArray] = field(default_factory=dict)
    risks: dict[int, FloatArray] = field(default_factory=dict)
    """In place of forecasts that are not kept: `risk_outcomes` of runs, by their first window."""
    refits: dict[int, Refit] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    """This and `refits` are by origin, in order."""

    @classmethod
    def blank(cls, horizon: int, n_windows: int, n_assets: int, *, keep: bool) -> Track:
        made, definite, repaired = np.zeros((3, horizon, n_windows), dtype=np.bool_)
        cov = np.zeros((horizon, n_windows, n_assets, n_assets)) if keep else None
        return cls(cov, made, definite, repaired, np.zeros(made.shape, dtype=np.int64))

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
        for score, values in part.scores.items():
            if score not in self.scores:
                self.scores[score] = np.full(self.made.shape, np.nan)
            self.scores[score][:, windows] = values
        self.risks.update({position + first: run for first, run in part.risks.items()})
        self.refits.update(part.refits)
        self.failures.update(part.failures)

    def add(self, position: int, windows: Windows, found: Forecasts) -> None:
        assert self.cov is not None
        own = slice(position, position + len(found))
        self.cov[:, own], self.repaired[:, own] = found.cov.swapaxes(0, 1), found.repaired.T
        self.made[:, own] = True
        self.refits.update(zip(windows.origins[:: windows.refit_every], found.refits, strict=False))
        for failed, cause in sorted(found.failures.items()):
            self.made[:, position + failed], self.failures[windows.origins[failed]] = False, cause

    def drop_targets_from(self, n_days: int) -> None:
        """Blanks what failed, or is for a day beyond `n_days` from the first window's."""
        assert self.cov is not None
        horizon, n_windows = self.made.shape
        self.made[np.arange(horizon)[:, None] + np.arange(n_windows) >= n_days] = False
        self.cov[~self.made], self.repaired[~self.made] = 0, False

    def examine(self, targets: Days, scores: Sequence[Score]) -> None:
        """Fills in all that follows from the forecasts. `targets` begin on the first one's day."""
        assert self.cov is not None
        for step, (cov, made) in enumerate(zip(self.cov, self.made, strict=True)):
            forecast = ~np.isnan(cov.diagonal(0, 1, 2)) & made[:, None]
            for rows, assets in by_assets(forecast):
                self.definite[step, rows] = is_positive_definite(submatrices(cov, rows, assets))
            traded = targets.active[step : step + len(made)]
            self.n_assets[step, : len(traded)] = (forecast[: len(traded)] & traded).sum(axis=1)
        found, tasks = scoring_tasks([self], targets, scores)
        for task in tasks:
            task()
        self.scores.update(found[0])
        if scores and not np.isnan(returns := targets.panel("returns")).all():
            self.risks[0] = risk_outcomes(self.cov, returns, np.empty((0, targets.n_assets)))

    def risks_at(self, step: int, returns: FloatArray, weights: FloatArray) -> FloatArray:
        """`risk_outcomes` of every window at one step. `returns` begin on the first one's day."""
        n_windows, n_assets = self.made.shape[1], returns.shape[1]
        found = np.full((n_windows, n_outcomes(len(weights), n_assets)), np.nan)
        if self.cov is None:
            for first, run in self.risks.items():
                found[first : first + run.shape[1]] = run[step]
        else:
            for span in day_runs(n_windows, n_assets):
                cov, ahead = self.cov[: step + 1, span], returns[span.start :]
                found[span] = risk_outcomes(cov, ahead, weights, first_step=step)[0]
        return found


def scoring_tasks(
    tracks: Sequence[Track], targets: Days, scores: Sequence[Score]
) -> tuple[list[dict[Score, FloatArray]], list[Callable[[], None]]]:
    """Each track's (horizon, window) losses, all NaN, and independent tasks that fill them in."""
    horizon, n_windows = tracks[0].made.shape
    found = [{score: np.full((horizon, n_windows), np.nan) for score in scores} for _ in tracks]
    tasks: list[Callable[[], None]] = []
    for total, n_days, work in [
        (False, min(n_windows + horizon - 1, len(targets)), _score_days),
        (True, n_windows, _score_totals),
    ]:
        if names := [name for name, is_total in scores if is_total == total]:
            values = [[own[name, total] for name in names] for own in found]
            run = functools.partial(work, list(zip(tracks, values, strict=True)), targets, names)
            tasks += [functools.partial(run, days) for days in day_runs(n_days, targets.n_assets)]
    return found, tasks


_Sheets = Sequence[tuple[Track, Sequence[FloatArray]]]


def _score_days(sheets: _Sheets, targets: Days, names: Sequence[str], days: slice) -> None:
    """Every forecast aimed at `days`, so that these are read and factorised only once."""
    outcomes = Outcomes(targets[days])
    for track, values in sheets:
        assert track.cov is not None
        for step, made in enumerate(track.made):
            check_cancelled()
            span = slice(max(days.start - step, 0), max(days.stop - step, 0))
            if (windows := span.start + np.flatnonzero(made[span])).size:
                cov = track.cov[step, span if made[span].all() else windows]
                aims, definite = windows + step - days.start, track.definite[step, windows]
                for own, row in zip(
                    values, outcomes.score(cov, aims, names, definite), strict=True
                ):
                    own[step, windows] = row


def _score_totals(sheets: _Sheets, targets: Days, names: Sequence[str], span: slice) -> None:
    """The sums of the forecasts of some windows, against the sums of their days.

    NaN carries through a sum, so an asset counts only if it is there on every one of the days.
    """
    sums = [_running_sums(track.cov[:, span]) for track, _ in sheets if track.cov is not None]
    blocks = (
        targets.block(span.start + step, min(span.stop + step, len(targets)))
        for step in range(min(len(sheets[0][0].made), len(targets) - span.start))
    )
    for step, realized in enumerate(_running_sums(blocks)):
        outcomes = Outcomes(DenseDays(realized))
        for (track, values), cov in zip(sheets, map(next, sums), strict=True):
            check_cancelled()
            if (aims := np.flatnonzero(track.made[step, span])).size:
                for own, row in zip(values, outcomes.score(cov[aims], aims, names), strict=True):
                    own[step, span.start + aims] = row


def _running_sums(blocks: Iterable[FloatArray]) -> Iterator[FloatArray]:
    """A later block can be shorter, near the end of the series."""
    total = None
    for block in blocks:
        total = block if total is None else total[: len(block)] + block
        yield total
