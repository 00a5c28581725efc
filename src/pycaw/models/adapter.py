"""The one adapter for models that have only `fit`, `forecast` and perhaps `update`."""

from __future__ import annotations

import copy
import dataclasses
import itertools
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.base import Model
from pycaw.models.fit import Fit, Refit, RepairingFit
from pycaw.models.forecast import Forecast, Sample, forecast_matrices
from pycaw.series import CovarianceSeries, aligned, days_of, trusted_series
from pycaw.universe.imputed import copied


class _Fitted(Protocol):
    def forecast(self, horizon: int, /) -> Any: ...


class Forecaster(Protocol):
    """The type of anything that serves as a model: a `Model`, or any object with this method.

    Examples
    --------
    >>> class Yesterday:
    ...     def fit(self, series):
    ...         self.last = series.cov[-1:]
    ...     def forecast(self, horizon):
    ...         return self.last.repeat(horizon, axis=0)
    >>> model: pycaw.Forecaster = Yesterday()
    >>> pycaw.backtest([np.eye(2)] * 9, {"yesterday": model}, start=5).models
    ['yesterday']
    """

    def fit(self, series: CovarianceSeries, /) -> _Fitted | None:
        """Estimates the model.

        Parameters
        ----------
        series : CovarianceSeries
            The training days, with NaN where an asset is absent.

        Returns
        -------
        object or None
            Something with `forecast(horizon)`, and with `update(new_days)` if it is to be updated.
            None stands for the model itself.

        Examples
        --------
        >>> model: pycaw.Forecaster = pycaw.EWMA()
        >>> model.fit(pycaw.CovarianceSeries([np.eye(2)])).forecast(3).shape
        (3, 2, 2)
        """


class CannotUpdateError(InputError):
    """A fault of the model's class, which no other window of a backtest would escape."""


class RefitNeededError(InputError):
    """The fit cannot take a day with a new asset."""


def as_model(model: Forecaster) -> Model[Fit]:
    """A `Model` that overrides `fit` is adapted too, since its `train` no longer says it all."""
    return model if isinstance(model, Model) and type(model).fit is Model.fit else Adapter(model)


def holds_adapter(model: Forecaster) -> bool:
    if isinstance(as_model(model), Adapter):
        return True
    return any(holds_adapter(inner) for inner in vars(model).values() if hasattr(inner, "fit"))


def require_model(name: str, model: object) -> None:
    """`name` is how a message calls it, as in "the model caw"."""
    if isinstance(model, type):
        raise InputError(f"{name} is a class; pass {model.__name__}() instead")
    if not callable(getattr(model, "fit", None)):
        raise InputError(f"{name} has no fit method: it is {model!r}")


def fit_a_copy(model: Forecaster, series: CovarianceSeries) -> Any:
    """What has the `forecast` method. The user's own object stays as it is."""
    model = _copy_of(model)
    fitted = model.fit(series)
    return model if fitted is None else fitted


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AdaptedFit(RepairingFit):
    """Its own `assets` are all of the series'. The user's fit knows only those that it has seen,
    since the very name of another would tell of a listing to come.
    """

    _fitted: Any
    _name: str
    _seen: tuple[str, ...]
    _was_complete: bool
    _is_shared: bool
    """Whether anyone but a backtest holds it, so that an update must work on a copy."""

    @property
    def n_params(self) -> int:
        return self._record().n_params or 0

    @property
    def converged(self) -> bool:
        return self._record().converged is not False

    def observe(self, days: CovarianceSeries) -> Self:
        if not hasattr(self._fitted, "update"):
            raise CannotUpdateError(
                f"{type(self._fitted).__name__} has no update method; fit again, or in a backtest "
                "use refit_every=1"
            )
        seen = tuple(dict.fromkeys(self._seen + _present(days)))
        days = _detached(aligned(days, seen))
        fitted = _copy_of(self._fitted) if self._is_shared else self._fitted
        try:
            updated = fitted.update(days)
            fit = dataclasses.replace(
                self,
                _fitted=fitted if updated is None else updated,
                _seen=seen,
                _was_complete=self._was_complete and days_of(days).complete,
            )
            if seen != self._seen:
                fit._predict(1)
        except Exception as error:
            if seen == self._seen:
                raise
            raise RefitNeededError(f"{self._name} cannot take a new asset: {error}") from error
        return fit

    def _update(self, new: CovarianceSeries) -> Self:
        return self.observe(new)._labelled(self._sample.extend(new))

    def _title(self) -> str:
        return self._name

    def _record(self) -> Refit:
        return Refit.of(self._fitted)

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        forecast = self._fitted.forecast(horizon)
        cov = forecast_matrices(forecast, horizon, self._seen)
        unknown = np.isnan(cov.diagonal(0, 1, 2))
        if unknown.all() or (self._was_complete and unknown.any()):
            raise InputError(f"the forecast of {self._seen[unknown.any(axis=0).argmax()]} is NaN")
        wide = aligned(trusted_series(cov, None, self._seen, {}), self._sample.assets)
        repaired = forecast.repaired if isinstance(forecast, Forecast) else np.zeros(horizon, bool)
        return wide.cov.copy(), repaired

    def _matrices(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        return self._predict(horizon)


@dataclass(frozen=True)
class Adapter(Model[Fit]):
    """Inside a wrapper it is trained on complete days. By itself it gets the days as they are."""

    model: Forecaster

    def train(self, series: CovarianceSeries) -> Fit:
        fit = self._fit_active_assets(series)
        is_ours = isinstance(fit._fitted, Fit)
        return fit._fitted if is_ours else dataclasses.replace(fit, _is_shared=True)

    def fix(self, params: Any) -> Self:
        raise InputError(f"{type(self.model).__name__} is no pycaw.Model, so it cannot be fixed")

    def _fit_active_assets(self, series: CovarianceSeries) -> AdaptedFit:
        days = _detached(aligned(series, _present(series)))
        return AdaptedFit(
            _sample=Sample.of(series),
            _fitted=fit_a_copy(self.model, days),
            _name=type(self.model).__name__,
            _seen=tuple(days.assets),
            _was_complete=days_of(days).complete,
            _is_shared=False,
        )


def _present(series: CovarianceSeries) -> tuple[str, ...]:
    return tuple(itertools.compress(series.assets, series.active.sum(axis=0)))


def _copy_of(model: Any) -> Any:
    try:
        return copy.deepcopy(model)
    except (TypeError, copy.Error):  # It holds a lock, a connection or the like.
        return copy.copy(model)


def _detached(series: CovarianceSeries) -> CovarianceSeries:
    """A copy through which no later day can be reached, neither by a view nor by `meta`."""
    return trusted_series(copied(days_of(series)), copy.copy(series.dates), series.assets, {})
