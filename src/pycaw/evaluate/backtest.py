"""`backtest`: out-of-sample forecasts from a moving origin."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import check_memory, true_or_false
from pycaw._utils.errors import DataWarning, InputError, PycawWarning, counted, warn
from pycaw._utils.lapack import LARGE
from pycaw._utils.parallel import count_jobs, map_tasks
from pycaw._utils.processes import map_in_processes
from pycaw._utils.progress import Report, reporting
from pycaw.evaluate.losses import FORMULAS, Formula, Losses, loss_formulas
from pycaw.evaluate.results import BacktestResult
from pycaw.evaluate.runner import Backtest
from pycaw.evaluate.schedule import DayOrDate, Schedule
from pycaw.evaluate.track import Track, step_ends
from pycaw.models.adapter import Forecaster, holds_adapter, require_model
from pycaw.models.base import require_usable_scale
from pycaw.models.fit import Concern
from pycaw.series import CovarianceSeries, as_series, days_of

# Models that run together hold their states and forecasts at once, which limits their number.
_MOST_MODELS_TOGETHER, _MOST_ENTRIES_TOGETHER = 32, 1 << 20
# A cluster can grow as it runs, so its tasks are cut for a usual size.
_CLUSTER_WORKERS = 16


def backtest(
    series: CovarianceSeries | ArrayLike,
    models: Mapping[str, Forecaster],
    *,
    start: DayOrDate,
    stop: DayOrDate | None = None,
    horizon: int | Iterable[int] = 1,
    window: int | None = None,
    refit_every: int = 1,
    warm_start: bool = True,
    keep_forecasts: bool = True,
    losses: Losses = None,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | Report = False,
) -> BacktestResult:
    """Trains on the first k days and forecasts the next `horizon`, for k in range(start, stop).

    Parameters
    ----------
    series : CovarianceSeries, (T, d, d) array or pandas frame
        The daily matrices. Assets may come and go: a window knows nothing of later listings or
        delistings, and each day is scored on the assets that were both forecast and traded.
    models : dict
        Names and models: each a `Model`, or any `Forecaster`. The fits of the latter need
        `update(new_days)` if `refit_every` is above 1.
    start, stop : int or date
        Numbers of days, or dates: the first day forecast, and the day after the last.
    horizon : int or list of int, default 1
        The most days ahead. Of a list, only those horizons are scored and kept.
    window : int, optional
        Trains on only this many days before each origin. By default the window expands.
    refit_every : int, default 1
        Between refits the parameters stay, and the state advances daily.
    warm_start : bool, default True
        Lets a refit begin at the last one's optimum and running sums.
    keep_forecasts : bool, default True
        If False, forecasts are scored as they are made and then dropped, so that memory does not
        grow with the windows.
    losses : str, function, list or dict, optional
        The losses of the result's tables; by default all. Without kept forecasts, no others can
        be had later. A function `loss(forecast, realized)` gets two matrices of the assets that
        both have, and returns a number. Its column has its name, or its key in a dict.
    n_jobs : int, optional
        The cores to use; by default all. The results are the same for any number.
    client : distributed.Client, optional
        A Dask cluster to run on instead.
    progress : bool or callable, default False
        Shows a bar, or calls `progress(stage, done, total)`.

    Returns
    -------
    BacktestResult
        A window that fails is recorded in its `failures`; only if all fail is that an error.

    Examples
    --------
    >>> import pycaw
    >>> series = pycaw.simulate.factor_caw(3, 50).series
    >>> models = {"ewma": pycaw.EWMA(), "blend": pycaw.Blend()}
    >>> pycaw.backtest(series, models, start=40).summary("qlike")["days"].to_list()
    [10, 10]
    """
    series, formulas = as_series(series), loss_formulas(losses)
    schedule = Schedule.of(series, start, stop, horizon, window, refit_every)
    keep_forecasts = true_or_false("keep_forecasts", keep_forecasts)
    kinds = (False, True) if schedule.horizon > 1 else (False,)
    scores = {(name, total): formulas[name] for name in formulas for total in kinds}
    work = Backtest(
        series=series,
        models=models,
        schedule=schedule,
        warm_start=true_or_false("warm_start", warm_start),
        keep_forecasts=keep_forecasts,
        scores={} if keep_forecasts else scores,
    )
    with reporting(progress) as report:
        result = run_backtest(work, losses=formulas, n_jobs=n_jobs, client=client, report=report)
    for category, message in concerns(result):
        warn(message, category)
    return result


def run_backtest(
    work: Backtest,
    *,
    losses: Mapping[str, Formula] = FORMULAS,
    n_jobs: int | None,
    client: Any,
    report: Report,
) -> BacktestResult:
    """`backtest` without its warnings."""
    import scipy.sparse.linalg  # noqa: F401  Its BLAS can be limited only once it is loaded.

    series, models, schedule = work.series, work.models, work.schedule
    check_models(models)
    require_usable_scale(series)
    horizon, n_windows, n_assets = schedule.horizon, schedule.n_windows, len(series.assets)
    if work.keep_forecasts:
        n_steps = len(step_ends(schedule.horizons))
        check_memory(
            f"the forecasts of {len(models)} models x {n_windows} windows x {n_steps} days ahead, "
            "which keep_forecasts=False would drop once scored,",
            8 * len(models) * n_steps * n_windows * n_assets**2,
        )
    check_memory(f"a forecast of {horizon} days", 8 * horizon * n_assets**2)
    shape = schedule.horizons, n_windows, n_assets
    tracks = {name: Track.blank(*shape, keep=work.keep_forecasts) for name in models}
    tasks = _tasks(work, count_jobs(n_jobs), client)
    done, total = 0, len(models) * n_windows
    results = _run_segments(work, tasks, count_jobs(n_jobs), client)
    report("Backtest", done, total)
    with contextlib.closing(results):  # type: ignore[type-var]
        for (names, segment), parts in zip(tasks, results, strict=True):
            for name, part in zip(names, parts, strict=True):
                tracks[name].insert(segment.start - schedule.start, part)
                done += len(segment)
                report("Backtest", done, total)
    if not any(track.made.any() for track in tracks.values()):
        causes = (f"{name}: {[*track.failures.values()][-1]}" for name, track in tracks.items())
        raise InputError(f"every window failed. {'; '.join(causes)}")
    return BacktestResult(work, tracks, losses, n_jobs)


def _tasks(work: Backtest, n_jobs: int, client: Any) -> list[tuple[Sequence[str], range]]:
    """Groups of models, each in each segment. The groups change no result."""
    names, days = list(work.models), days_of(work.series)
    segments = work.schedule.segments(days)
    entries = work.schedule.horizon * days.n_assets**2
    together = min(max(_MOST_ENTRIES_TOGETHER // entries, 1), _MOST_MODELS_TOGETHER)
    workers = n_jobs if client is None else _CLUSTER_WORKERS
    # A few tasks for each worker keep all of them busy to the end.
    for_workers = -(-4 * workers // len(segments)) if workers != 1 else 1
    n_groups = min(max(-(-len(names) // together), for_workers), len(names))
    return [(names[i::n_groups], segment) for segment in segments for i in range(n_groups)]


def _run_segments(
    work: Backtest, tasks: list[tuple[Sequence[str], range]], n_jobs: int, client: Any
) -> Iterator[list[Track]]:
    # Large matrices spend their time in BLAS, where threads do not wait for each other. A model
    # that is only adapted may keep state outside itself, which another process would lose.
    on_threads = len(work.series.assets) >= LARGE or any(map(holds_adapter, work.models.values()))
    if client is not None or on_threads:
        return map_tasks(work.run_segment, tasks, n_jobs=n_jobs, client=client)
    return map_in_processes(work.run_segment, tasks, n_jobs)


def concerns(result: BacktestResult) -> list[Concern]:
    """One message for each kind of trouble, however many windows and models had it."""
    found: dict[type[PycawWarning], list[str]] = {}
    for name, track in result._tracks.items():
        for category, message in _concerns_of(track):
            found.setdefault(category, []).append(f"{name}: {message}")
    tracks = result._tracks.values()
    counts = np.array([np.where(track.made, track.n_assets, np.nan) for track in tracks])
    if uneven := (np.fmax.reduce(counts) > np.fmin.reduce(counts)).any(axis=0).sum():
        found.setdefault(DataWarning, []).append(
            f"in {counted(uneven, 'window')} the models forecast different assets, so their losses "
            "do not compare; the column `assets` of losses() counts them"
        )
    return [(category, "\n".join(lines)) for category, lines in found.items()]


def _concerns_of(track: Track) -> list[Concern]:
    found: list[Concern] = []
    if track.failures:
        share = f"{len(track.failures)} of {track.made.shape[1]} windows"
        found.append((DataWarning, f"{share} failed; the first: {track.first_failure}"))
    made = track.made[track.steps].sum()
    if indefinite := (track.made & ~track.definite)[track.steps].sum():
        found.append((DataWarning, f"{indefinite} of {made} forecasts are not positive definite"))
    if repaired := track.repaired[track.steps].sum():
        found.append((DataWarning, f"{repaired} of {made} forecasts were made positive definite"))
    messages: dict[type[PycawWarning], list[str]] = {}
    for refit in track.refits.values():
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
        require_model(f"the model {name}", model)
