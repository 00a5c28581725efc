"""`combine`: backtests of one series with different designs, as one result."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterable, Mapping
from typing import TypeVar

from pycaw._utils.errors import InputError, listing
from pycaw.evaluate.results import BacktestResult

_Value = TypeVar("_Value")


def combine(results: Mapping[str, BacktestResult] | Iterable[BacktestResult]) -> BacktestResult:
    """Backtests of one series as one result, on the days, horizons and losses that all have.

    They may differ in `start`, `stop`, `window`, `refit_every` and every other option.

    Parameters
    ----------
    results : dict or list of BacktestResult
        With a dict, the model "ewma" of the result "rolling" is named "ewma, rolling". In a list,
        the models keep their names, which must differ.

    Returns
    -------
    BacktestResult
        With all the models.

    Examples
    --------
    >>> series, models = pycaw.simulate.factor_caw(3, 50).series, {"ewma": pycaw.EWMA()}
    >>> expanding = pycaw.backtest(series, models, start=35)
    >>> rolling = pycaw.backtest(series, models, start=40, window=40)
    >>> both = pycaw.evaluate.combine({"expanding": expanding, "rolling": rolling})
    >>> both.summary("qlike").select("model", "days").rows()
    [('ewma, expanding', 10), ('ewma, rolling', 10)]
    """
    parts = _with_suffixes(results)
    first, schedules = parts[0][1], [part._schedule for _, part in parts]
    if any(part._fingerprint != first._fingerprint for _, part in parts):
        raise InputError("the backtests are of different series; run them on one, with start, stop")
    horizons = tuple(h for h in first.horizons if all(h in own.horizons for own in schedules))
    if not horizons:
        raise InputError(f"no horizon is in all of {listing(own.horizons for own in schedules)}")
    origins = range(max(own.start for own in schedules), min(own.stop for own in schedules))
    if not origins:
        raise InputError("the backtests have no day in common")

    whole = copy.copy(first)
    whole._schedule = dataclasses.replace(
        first._schedule,
        start=origins.start,
        stop=origins.stop,
        horizon=horizons[-1],
        listed=horizons,
    )
    whole._losses = {
        name: formula
        for name, formula in first._losses.items()
        if all(part._losses.get(name) == formula for _, part in parts)
    }
    if not whole._losses:
        raise InputError("the backtests have no loss in common; give them the same losses")
    whole._tracks, whole._reruns, whole._targets = {}, {}, None
    whole._with_intervals, whole._estimated_on = {}, {}
    for suffix, part in parts:
        offset = part._schedule.start
        days = slice(origins.start - offset, origins.stop - offset + horizons[-1] - 1)
        whole._returns, whole._variances = part._returns[days], part._variances[days]
        if part._targets is not None:
            whole._targets = part._targets[days]
        for name, track in part._tracks.items():
            if name + suffix in whole._tracks:
                raise InputError(
                    f"two models are named {name + suffix}; label the results, as in "
                    '{"expanding": first, "rolling": second}'
                )
            whole._tracks[name + suffix] = own = track.cut(offset, origins, horizons)
            for loss, total in list(own.scores):
                if part._formulas().get(loss) != whole._formulas().get(loss):
                    del own.scores[loss, total]
        whole._reruns |= _renamed(part._reruns, suffix)
        whole._with_intervals |= _renamed(part._with_intervals, suffix)
        whole._estimated_on |= _renamed(part._estimated_on, suffix)
    return whole


def _renamed(by_model: Mapping[str, _Value], suffix: str) -> dict[str, _Value]:
    return {name + suffix: value for name, value in by_model.items()}


def _with_suffixes(results: object) -> list[tuple[str, BacktestResult]]:
    if isinstance(results, Mapping):
        parts = [(f", {label}", result) for label, result in results.items()]
    else:
        parts = [("", result) for result in results] if isinstance(results, Iterable) else []
    if not parts or not all(isinstance(result, BacktestResult) for _, result in parts):
        raise InputError("results must be a dict or a list of what pycaw.backtest returns")
    return parts
