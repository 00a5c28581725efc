"""`backtest`: out-of-sample forecasts from a moving origin."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import check_memory, true_or_false
from pycaw._utils.errors import DataWarning, InputError, PycawWarning, counted, warn
from pycaw._utils.parallel import count_jobs, map_tasks
from pycaw._utils.progress import Report, reporting
from pycaw.evaluate.losses import LOSSES, LossName, loss_names
from pycaw.evaluate.results import BacktestResult
from pycaw.evaluate.schedule import DayOrDate, Design, Plan, blocks_of, run_block
from pycaw.evaluate.track import Track
from pycaw.models.adapter import check_model, is_own, parts_of
from pycaw.models.base import Concern, require_usable_scale
from pycaw.models.caw.estimate import CawOptions
from pycaw.series import CovarianceSeries, as_series


def backtest(
    series: CovarianceSeries | ArrayLike,
    models: Mapping[str, Any],
    *,
    start: DayOrDate,
    stop: DayOrDate | None = None,
    horizon: int = 1,
    window: int | None = None,
    refit_every: int = 1,
    warm_start: bool = True,
    keep_forecasts: bool = True,
    losses: LossName | Iterable[LossName] | None = None,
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
        Names and models: pycaw's, or any object whose `fit(series)` gives something with
        `forecast(horizon)`, and with `update(new_days)` if `refit_every` is above 1.
    start, stop : int or date
        Numbers of days, or dates: the first day forecast, and the day after the last.
    horizon : int, default 1
        The most days ahead.
    window : int, optional
        Trains on only this many days before each origin. By default the window expands.
    refit_every : int, default 1
        Between refits the parameters stay, and the state advances daily.
    warm_start : bool, default True
        Lets a refit begin at the last one's optimum and running sums.
    keep_forecasts : bool, default True
        If False, forecasts are scored as they are made and then dropped, so that memory does not
        grow with the windows.
    losses : str or list of str, optional
        The losses of the result's tables; by default all. Without kept forecasts, no others can
        be had later.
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
    series, names = as_series(series), loss_names(losses)
    design = Design.of(series, start, stop, horizon, window, refit_every)
    keep_forecasts = true_or_false("keep_forecasts", keep_forecasts)
    kinds = (False, True) if design.horizon > 1 else (False,)
    plan = Plan(
        design=design,
        warm_start=true_or_false("warm_start", warm_start),
        keep_forecasts=keep_forecasts,
        scores=() if keep_forecasts else tuple(itertools.product(names, kinds)),
    )
    with reporting(progress) as report:
        result = run_backtest(
            series, models, plan, losses=names, n_jobs=n_jobs, client=client, report=report
        )
    for category, message in concerns(result):
        warn(message, category)
    return result


def run_backtest(
    series: CovarianceSeries,
    models: Mapping[str, Any],
    plan: Plan,
    *,
    losses: Sequence[LossName] = LOSSES,
    n_jobs: int | None,
    client: Any,
    report: Report,
) -> BacktestResult:
    """`backtest` without its warnings."""
    check_models(models)
    parts = [part for model in models.values() for part in parts_of(model)]
    _load_scipy(parts)
    require_usable_scale(series)
    count_jobs(n_jobs)
    design, n_assets = plan.design, len(series.assets)
    shape = (design.horizon, design.n_windows, n_assets)
    if plan.keep_forecasts:
        check_memory(
            f"the forecasts of {len(models)} models x {shape[1]} windows x {shape[0]} days ahead, "
            "which keep_forecasts=False would drop once scored,",
            8 * len(models) * design.horizon * design.n_windows * n_assets**2,
        )
    check_memory(f"a forecast of {design.horizon} days", 8 * design.horizon * n_assets**2)
    tracks = {name: Track.blank(*shape, keep=plan.keep_forecasts) for name in models}
    blocks = blocks_of(series, design)
    jobs = [(name, block) for block in blocks for name in models]
    results = map_tasks(
        functools.partial(run_block, series, plan),
        [(models[name], block) for name, block in jobs],
        n_jobs=n_jobs,
        client=client,
        may_fork=all(map(is_own, parts)),
    )
    done, total = 0, len(models) * design.n_windows
    report("Backtest", done, total)
    with contextlib.closing(results):  # type: ignore[type-var]
        for (name, block), part in zip(jobs, results, strict=True):
            tracks[name].insert(block.start - design.start, part)
            done += len(block)
            report("Backtest", done, total)
    if not any(track.made.any() for track in tracks.values()):
        causes = (f"{name}: {track.failures[-1].message}" for name, track in tracks.items())
        raise InputError(f"every window failed. {'; '.join(causes)}")
    return BacktestResult(series, design, tracks, losses, n_jobs)


def _load_scipy(models: Iterable[object]) -> None:
    """Beforehand: its BLAS can be limited only once loaded, and each fork would load it anew."""
    import scipy.sparse.linalg

    if any(isinstance(model, CawOptions) for model in models):
        import scipy.optimize  # noqa: F401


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
        check_model(f"the model {name}", model)
