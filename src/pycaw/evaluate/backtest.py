"""`backtest`: out-of-sample forecasts from a moving origin."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from pycaw._utils.checks import check_memory, true_or_false
from pycaw._utils.errors import DataWarning, InputError, PycawWarning, warn
from pycaw._utils.parallel import count_jobs, map_tasks
from pycaw._utils.progress import Report, reporting
from pycaw.evaluate.results import BacktestResult
from pycaw.evaluate.windows import Day, Design, Track, run_block
from pycaw.models.base import Concern, require_usable_scale
from pycaw.series import CovarianceSeries, as_series


def backtest(
    series: CovarianceSeries | ArrayLike,
    models: Mapping[str, Any],
    *,
    start: Day,
    stop: Day | None = None,
    horizon: int = 1,
    window: int | None = None,
    refit_every: int = 1,
    warm_start: bool = True,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | Report = False,
) -> BacktestResult:
    """Trains on the first k days and forecasts the next `horizon`, for k in range(start, stop).

    `models` maps names to models: pycaw's, or any object whose `fit(series)` gives something with
    `forecast(horizon)`, and with `update(new_days)` if `refit_every` is above 1.

    `start` and `stop` are numbers of days, or dates: the first day forecast, and the day after the
    last. `window` keeps only that many days before each origin. Between refits the parameters
    stay, and the state advances daily. `warm_start` lets a refit begin at the last one's optimum.

    The work runs on `n_jobs` threads (every core by default) or on a Dask `client`, with the same
    results. A window that fails is recorded in the result's `failures`; only if all of them fail
    is that an error.
    """
    series = as_series(series)
    design = Design.of(series, start, stop, horizon, window, refit_every)
    with reporting(progress) as report:
        result = run_backtest(
            series, models, design, warm_start, n_jobs=n_jobs, client=client, report=report
        )
    for category, message in concerns(result):
        warn(message, category)
    return result


def run_backtest(
    series: CovarianceSeries,
    models: Mapping[str, Any],
    design: Design,
    warm_start: bool,
    *,
    n_jobs: int | None,
    client: Any,
    report: Report,
) -> BacktestResult:
    """`backtest` without its warnings."""
    import scipy.linalg  # noqa: F401  Its BLAS must be loaded before threads can be limited.

    check_models(models)
    require_usable_scale(series)
    count_jobs(n_jobs)
    warm_start = true_or_false("warm_start", warm_start)
    shape = (design.horizon, design.n_windows, series.cov.shape[1])
    check_memory(
        f"the forecasts of {len(models)} models x {shape[1]} windows x {shape[0]} days ahead",
        8 * len(models) * shape[0] * shape[1] * shape[2] ** 2,
    )
    tracks = {name: Track.blank(*shape) for name in models}
    jobs = [(name, block) for block in design.blocks() for name in models]
    parts = map_tasks(
        functools.partial(run_block, series, design, warm_start),
        [(models[name], block) for name, block in jobs],
        n_jobs=n_jobs,
        client=client,
    )
    done, total = 0, len(models) * design.n_windows
    report("Backtest", done, total)
    with contextlib.closing(parts):  # type: ignore[type-var]
        for (name, block), part in zip(jobs, parts, strict=True):
            tracks[name].insert(block.start - design.start, part)
            done += len(block)
            report("Backtest", done, total)
    if not any(track.made.any() for track in tracks.values()):
        causes = (f"{name}: {track.failures[-1].message}" for name, track in tracks.items())
        raise InputError(f"every window failed. {'; '.join(causes)}")
    return BacktestResult(series, design, tracks, n_jobs)


def concerns(result: BacktestResult) -> list[Concern]:
    """One message for each kind of trouble, however many windows and models had it."""
    found: dict[type[PycawWarning], list[str]] = {}
    for name, track in result._tracks.items():
        for category, message in _concerns_of(track):
            found.setdefault(category, []).append(f"{name}: {message}")
    return [(category, "\n".join(lines)) for category, lines in found.items()]


def _concerns_of(track: Track) -> list[Concern]:
    found: list[Concern] = []
    if track.failures:
        share = f"{len(track.failures)} of {track.made.shape[1]} windows"
        found.append((DataWarning, f"{share} failed; the first: {track.failures[0].message}"))
    made = track.made.sum()
    if indefinite := (track.made & ~track.definite).sum():
        found.append((DataWarning, f"{indefinite} of {made} forecasts are not positive definite"))
    if repaired := track.repaired.sum():
        found.append((DataWarning, f"{repaired} of {made} forecasts were made positive definite"))
    messages: dict[type[PycawWarning], list[str]] = {}
    for refit in track.refits:
        for category, message in dict(refit.concerns).items():
            messages.setdefault(category, []).append(message)
    for category, texts in messages.items():
        share = f"{len(texts)} of {len(track.refits)} fits"
        found.append((category, f"{share} warned; the last: {texts[-1]}"))
    return found


def check_models(models: object) -> None:
    if not isinstance(models, Mapping) or not models:
        raise InputError('models must map names to models, as in {"caw": pycaw.FactorCAW()}')
    for name, model in models.items():
        if not isinstance(name, str):
            raise InputError(f"a model's name must be text, not {name!r}")
        if isinstance(model, type):
            raise InputError(f"the model {name} is a class; pass {model.__name__}() instead")
        if not callable(getattr(model, "fit", None)):
            raise InputError(f"the model {name} has no fit method: it is {model!r}")
