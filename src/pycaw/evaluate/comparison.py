"""Tables that compare named models by one daily loss. Backtests and portfolios share them."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pycaw._utils.checks import one_of
from pycaw._utils.errors import InputError
from pycaw._utils.extras import pl
from pycaw._utils.types import FloatArray
from pycaw.evaluate.significance import diebold_mariano, model_confidence_set

Names = str | Iterable[str] | None


def frame(data: Any, types: dict[str, Any] | None = None) -> pl.DataFrame:
    return pl.DataFrame(data, schema_overrides=types, nan_to_null=True, infer_schema_length=None)


def chosen(models: Names, known: Sequence[str]) -> list[str]:
    is_one = isinstance(models, str) or not np.iterable(models)
    given: Any = known if models is None else [models] if is_one else models
    if not (names := [one_of("a model", name, known) for name in given]):
        raise InputError(f"models must name some of {', '.join(known)}")
    return names


def ever_defined(daily: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
    return {name: row for name, row in daily.items() if not np.isnan(row).all()}


def against_benchmark(
    daily: Mapping[str, FloatArray], benchmark: str, *, horizon: int, lags: int | None
) -> pl.DataFrame:
    one_of("benchmark", benchmark, daily)
    if len(daily) < 2:
        raise InputError("the backtest has no second model to compare with")
    rows, refusals = [], []
    for name in (name for name in daily if name != benchmark):
        row = {"model": name, "benchmark": benchmark}
        try:
            test = diebold_mariano(daily[name], daily[benchmark], horizon=horizon, lags=lags)
            row |= dataclasses.asdict(test)
        except InputError as error:  # One model without enough days gets a row of nulls.
            refusals.append(error)
        rows.append(row)
    if len(refusals) == len(rows):
        raise refusals[0]
    return frame(rows)


def confidence_set(daily: Mapping[str, FloatArray], loss: str, **options: Any) -> pl.DataFrame:
    if len(defined := ever_defined(daily)) < 2:
        raise InputError(f"fewer than two models have a day on which {loss} is defined")
    return model_confidence_set(defined, **options)
