"""Users' own models, which need no base class and are trusted with nothing."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

from pycaw._utils.errors import InputError
from pycaw._utils.types import FloatArray
from pycaw.models.base import Model
from pycaw.models.forecast import as_days
from pycaw.series import CovarianceSeries, days_of, trusted_series


def is_own(model: object) -> bool:
    """Whether the model is pycaw's, and so may be shown days beyond its window."""
    return isinstance(model, Model) and type(model).__module__.startswith("pycaw.")


def parts_of(model: object) -> list[object]:
    """The model and, if it is pycaw's, those inside it."""
    inner = [own for own in vars(model).values() if hasattr(own, "fit")] if is_own(model) else []
    return [model, *(part for own in inner for part in parts_of(own))]


def check_model(name: str, model: object) -> None:
    """`name` is how a message calls it, as in "the model caw"."""
    if isinstance(model, type):
        raise InputError(f"{name} is a class; pass {model.__name__}() instead")
    if not callable(getattr(model, "fit", None)):
        raise InputError(f"{name} has no fit method: it is {model!r}")


def copy_of(model: Any) -> Any:
    """A model or fit that may change in place without touching the user's."""
    try:
        return copy.deepcopy(model)
    except (TypeError, copy.Error):  # It holds a lock, a connection or the like.
        return copy.copy(model)


def detached(series: CovarianceSeries) -> CovarianceSeries:
    """A copy through which no later day can be reached, neither by a view nor by `meta`."""
    return copy.deepcopy(trusted_series(days_of(series), series.dates, series.assets, {}))


def forecast_matrices(forecast: Any, steps: int, assets: Sequence[str]) -> FloatArray:
    """The checked matrices of whatever a `forecast` method returned."""
    if not isinstance(forecast, CovarianceSeries):
        held = getattr(forecast, "cov", forecast)
        forecast = as_days("the forecast", forecast if callable(held) else held)
    cov: FloatArray = forecast.cov
    names = forecast.assets
    is_shuffled = names != list(assets) and sorted(names) == sorted(assets)
    if is_shuffled and names != list(map(str, range(len(names)))):  # Those of a bare array.
        raise InputError("the forecast has the assets in another order than the series")
    if cov.shape != (expected := (steps, len(assets), len(assets))):
        raise InputError(f"forecast({steps}) must have the shape {expected}, not {cov.shape}")
    return cov
