"""The losses of all of a backtest's forecasts, in one pass over the realized days."""

import functools
from collections.abc import Sequence

import numpy as np

from pycaw._utils.linalg import day_chunks
from pycaw._utils.parallel import check_cancelled, map_tasks
from pycaw._utils.progress import Report
from pycaw._utils.types import FloatArray
from pycaw.evaluate._design import Design
from pycaw.evaluate._losses import FORMULAS, Matrices, Pairs
from pycaw.evaluate._windows import Track


def score(
    cov: FloatArray,
    design: Design,
    tracks: Sequence[Track],
    names: Sequence[str],
    n_jobs: int | None,
    report: Report,
) -> FloatArray:
    """Losses by name, model, horizon and window; NaN where undefined or without a forecast."""
    values = np.full((len(names), len(tracks), design.horizon, design.n_windows), np.nan)
    targets = cov[design.start : design.stop + design.horizon - 1]
    chunks = list(day_chunks(targets))
    fill = functools.partial(_score_days, targets, tracks, names, values)
    for done, _ in enumerate(map_tasks(fill, chunks, n_jobs=n_jobs), 1):
        report("Losses", done, len(chunks))
    return values


def _score_days(
    targets: FloatArray,
    tracks: Sequence[Track],
    names: Sequence[str],
    values: FloatArray,
    days: slice,
) -> None:
    """Fills in every forecast aimed at `days`, so that these are factorised only once."""
    realized = Matrices(targets[days])
    for model, track in enumerate(tracks):
        for step, made in enumerate(track.made):
            check_cancelled()
            windows = np.arange(max(days.start - step, 0), min(days.stop - step, len(made)))
            windows = windows[made[windows]]
            if windows.size:
                forecasts = Matrices(track.cov[step, windows], track.definite[step, windows])
                pairs = Pairs(forecasts, realized, windows + step - days.start)
                for loss, name in enumerate(names):
                    values[loss, model, step, windows] = FORMULAS[name](pairs)
