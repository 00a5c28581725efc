"""What all models share: spec, then fit, then forecast."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import MAX_HORIZON, check_memory, whole_number
from pycaw._utils.errors import DataWarning, InputError, PycawWarning, listing, warn
from pycaw._utils.types import BoolArray, FloatArray, StrPath
from pycaw.models.forecast import Forecast, Sample
from pycaw.models.storage import Stored, read_fit, save_fit
from pycaw.series import CovarianceSeries, as_series

Concern = tuple[type[PycawWarning], str]

_WIDEST_SCALE = 1e130


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Stored, ABC):
    """A fitted model, with the state that the next forecast needs. It never changes."""

    _sample: Sample

    @property
    def assets(self) -> list[str]:
        """The assets' names."""
        return list(self._sample.assets)

    @property
    def n_days(self) -> int:
        """The days seen so far, those given to `update` included."""
        return self._sample.n_days

    @property
    @abstractmethod
    def n_params(self) -> int:
        """The number of fitted parameters."""

    @property
    def converged(self) -> bool:
        """Whether the estimate is an optimum. Always true of closed-form estimates."""
        return True

    def forecast(self, horizon: int = 1) -> Forecast:
        """The matrices of the next `horizon` days; row 0 is the day after the sample."""
        horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
        check_memory(f"a forecast of {horizon} days", 8 * horizon * len(self._sample.assets) ** 2)
        cov, repaired = self._predict(horizon)
        return Forecast._following(self._sample, cov, repaired)

    def update(self, new_days: CovarianceSeries | ArrayLike) -> Self:
        """A fit with the same parameters that has also seen `new_days`, or one new matrix."""
        sample, new = self._sample.extend(new_days)
        return dataclasses.replace(self._advance(new), _sample=sample)

    def summary(self) -> str:
        """The estimates as text, with anything that deserves attention."""
        concerns = [f"Warning: {message}" for _, message in self._concerns()]
        return "\n".join([f"{self._title()}: {self._sample}", *self._summary(), *concerns])

    def save(self, path: StrPath) -> None:
        """Writes the fit to an `.npz` without pickle; `pycaw.load_fit` opens it."""
        save_fit(self, path)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._title()}: {self._sample}>"

    @abstractmethod
    def _title(self) -> str:
        """The model's name with its main settings."""

    @abstractmethod
    def _summary(self) -> list[str]:
        """The lines below the title."""

    @abstractmethod
    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        """New symmetric (horizon, d, d) matrices, and which of them needed a repair."""

    @abstractmethod
    def _advance(self, new: CovarianceSeries) -> Self:
        """The fit after more days, which are finite and symmetric but perhaps indefinite."""

    def _concerns(self) -> list[Concern]:
        """What `fit` warns of, `summary` prints and a backtest records."""
        return []


FitType = TypeVar("FitType", bound=Fit, covariant=True)


@dataclass(frozen=True)
class Model(Stored, ABC, Generic[FitType]):
    """An immutable specification."""

    def fit(self, data: CovarianceSeries | ArrayLike) -> FitType:
        """Estimates the model from a series or a (T, d, d) array."""
        series = as_series(data)
        require_usable_scale(series)
        fit = self._fit(series)
        for category, message in self._input_concerns(series) + fit._concerns():
            warn(message, category)
        return fit

    @abstractmethod
    def _fit(self, series: CovarianceSeries) -> FitType:
        """Issues no warnings: the fit's `_concerns` carry them."""

    def _input_concerns(self, series: CovarianceSeries) -> list[Concern]:
        """What `fit` warns of that the fit itself does not remember."""
        return []

    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], FitType]:
        """Fits `series[first:stop]` for one block of a backtest's windows, given in order.

        A model may carry work over from one window to the next, but never looks past `stop`.
        """
        return lambda first, stop: self._fit(series[first:stop])


@dataclass(frozen=True)
class MatrixModel(Model[FitType]):
    """A model of whole matrices, which carries work from one window to the next."""

    def _fit(self, series: CovarianceSeries) -> FitType:
        return self._window_fitter(series)(0, len(series))

    @abstractmethod
    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], FitType]: ...

    def _input_concerns(self, series: CovarianceSeries) -> list[Concern]:
        days, assets = np.nonzero(series.cov.diagonal(0, 1, 2) == 0)
        if not days.size:
            return []
        names = series.assets
        when = [f"day {t}" for t in days] if series.dates is None else series.dates[days]
        places = (f"{names[j]} on {day}" for j, day in zip(assets, when, strict=True))
        return [(DataWarning, f"a variance is zero, as in a halt: {listing(places)}")]


def load_fit(path: StrPath) -> Fit:
    """Opens a fit that `fit.save` wrote. It forecasts exactly as it did."""
    fit = read_fit(path)
    if not isinstance(fit, Fit):
        raise InputError(f"{path} is damaged: it holds no fitted model")
    try:
        fit._predict(1)
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: its parts do not fit together ({error})") from None
    return fit


def require_usable_scale(series: CovarianceSeries) -> None:
    largest = np.abs(series.cov.diagonal(0, 1, 2)).max()
    if largest > 0 and not 1 / _WIDEST_SCALE < largest < _WIDEST_SCALE:
        raise InputError(
            f"variances of the size {largest:.0e} overflow or vanish when squared; rescale them"
        )


def require_days(series: CovarianceSeries, least: int, model: str) -> None:
    if len(series) < least:
        raise InputError(f"too few days: {model} needs at least {least}, and has {len(series)}")
