"""pycaw's forecasts as a skfolio covariance estimator. It needs the `skfolio` extra."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np

from pycaw._utils.checks import MAX_HORIZON, real_number, whole_number
from pycaw._utils.errors import InputError, listing, warn
from pycaw._utils.extras import require
from pycaw._utils.types import BoolArray, DateArray, FloatArray
from pycaw.models.adapter import fit_a_copy, require_model
from pycaw.models.base import Model
from pycaw.models.blend import Blend
from pycaw.models.close_to_close import variance_ratio
from pycaw.models.forecast import forecast_matrices
from pycaw.series import CovarianceSeries, aligned, as_series, days_of, trusted_series

require("skfolio", "skfolio")

from skfolio.moments import BaseCovariance  # noqa: E402
from sklearn.base import clone  # noqa: E402
from sklearn.utils.validation import validate_data  # noqa: E402

__all__ = ["ForecastCovariance"]

_WIDEST_RATIO = 50  # Of variances. Nights and short hours stay below it, and other units do not.
_DAYS_TO_JUDGE_ORDER = 20


class ForecastCovariance(BaseCovariance):  # type: ignore[misc]
    """The mean daily covariance of the next `horizon` days, forecast from realized matrices.

    The matrices arrive as the metadata `realized_cov`, which is requested by default, as is
    skfolio's `active_mask`. From a `CovarianceSeries`, the days and assets of each frame of returns
    are picked by label. An asset that has no forecast gets NaN, which skfolio then does not hold.

    Parameters
    ----------
    model : model, default Blend()
        Any pycaw model; `CloseToClose()` includes the night, as daily returns do. Its settings are
        nested parameters, such as `model__n_factors`.
    horizon : int, default 1
        The days ahead to average over.
    scale : float, default 1
        Multiplies the forecast: 1e-4 for matrices in percent squared.
    realized_cov : CovarianceSeries, optional
        A dated series to use when no metadata arrives. It needs no metadata routing and, unlike
        metadata that skfolio splits, may have more days than the returns.
    nearest, higham, higham_max_iteration : optional
        As in `skfolio.moments.BaseCovariance`.

    Attributes
    ----------
    covariance_ : ndarray of shape (d, d)
        The forecast, in the order of the returns' columns.
    fit_ : Fit
        The fitted pycaw model.

    Examples
    --------
    >>> import pandas as pd, pycaw
    >>> from pycaw.skfolio import ForecastCovariance
    >>> series = pycaw.CovarianceSeries([[[4e-4, 0], [0, 1e-4]]], ["2026-02-02"], ["A", "B"])
    >>> returns = pd.DataFrame({"B": 0.01, "A": -0.02}, index=series.dates)
    >>> estimator = ForecastCovariance(pycaw.EWMA()).fit(returns, realized_cov=series)
    >>> estimator.covariance_.diagonal()
    array([0.0001, 0.0004])
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"realized_cov": True, "active_mask": True}
    __metadata_request__partial_fit: ClassVar[dict[str, bool]] = __metadata_request__fit

    def __init__(
        self,
        model: Any = None,
        *,
        horizon: int = 1,
        scale: float = 1.0,
        realized_cov: CovarianceSeries | None = None,
        nearest: bool = True,
        higham: bool = False,
        higham_max_iteration: int = 100,
    ) -> None:
        super().__init__(nearest=nearest, higham=higham, higham_max_iteration=higham_max_iteration)
        self.model, self.horizon, self.scale = model, horizon, scale
        self.realized_cov = realized_cov

    def fit(
        self,
        X: Any,
        y: None = None,
        realized_cov: Any = None,
        *,
        active_mask: Any = None,
        **fit_params: Any,
    ) -> Self:
        """Fits the model to the days and assets of `X`.

        Parameters
        ----------
        X : DataFrame or array_like of shape (T, d)
            Daily returns. They choose the days and assets, and stand in for the series' own
            `returns` if it has none.
        y : None
            Ignored.
        realized_cov : CovarianceSeries, DataFrame or array_like of shape (T, d, d)
            Whatever has no labels must be in the order of X's rows and columns.
        active_mask : DataFrame or array_like of shape (T, d), optional
            False where an asset is outside the universe. Those days of it are ignored, and it gets
            NaN if it is outside on the last day.
        **fit_params
            Ignored.

        Returns
        -------
        ForecastCovariance
            Itself.

        Examples
        --------
        >>> from pycaw.skfolio import ForecastCovariance
        >>> returns, cov = [[0.01], [-0.02]], [[[1e-4]], [[4e-4]]]
        >>> ForecastCovariance(pycaw.RandomWalk()).fit(returns, realized_cov=cov).covariance_
        array([[0.0004]])
        """
        series, mask = self._days(X, realized_cov, active_mask, reset=True)
        model = Blend() if self.model is None else self.model
        require_model("the model", model)
        return self._forecast(fit_a_copy(model, series), series, mask)

    def partial_fit(
        self, X: Any, y: None = None, realized_cov: Any = None, *, active_mask: Any = None
    ) -> Self:
        """Takes in later days. The first call fits, and the others keep the model's parameters.

        Parameters
        ----------
        X, y, realized_cov, active_mask : array_like
            As for `fit`, but of the new days.

        Returns
        -------
        ForecastCovariance
            Itself.

        Examples
        --------
        >>> from pycaw.skfolio import ForecastCovariance
        >>> returns, cov = [[0.01], [-0.02]], [[[1e-4]], [[4e-4]]]
        >>> estimator = ForecastCovariance(pycaw.EWMA()).fit(returns, realized_cov=cov)
        >>> estimator.partial_fit(returns, realized_cov=cov).fit_.n_days
        4
        """
        if not hasattr(self, "fit_"):
            return self.fit(X, y, realized_cov, active_mask=active_mask)
        series, mask = self._days(X, realized_cov, active_mask, reset=False)
        if not hasattr(self.fit_, "update"):
            raise InputError(f"{type(self.fit_).__name__} has no update method; use fit")
        fit = self.fit_.update(series)
        return self._forecast(self.fit_ if fit is None else fit, series, mask)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        # With `deep`, the model's settings join in, as `model__<name>`.
        params: dict[str, Any] = super().get_params(deep=deep)
        return params | dict(_settings(self.model, "model")) if deep else params

    def set_params(self, **params: Any) -> Self:
        # A pycaw model is immutable, so `model__<name>` replaces it.
        model = params.get("model", self.model)
        if model is None or isinstance(model, Model):
            nested = {k: params.pop(k) for k in list(params) if k.startswith("model__")}
            if nested:
                params["model"] = _with_settings(model or Blend(), nested)
        super().set_params(**params)
        return self

    def __sklearn_clone__(self) -> Self:
        # A series never changes, so clones share it instead of copying every matrix.
        light = copy.copy(self)
        light.realized_cov = None
        twin: Self = super(ForecastCovariance, light).__sklearn_clone__()
        twin.realized_cov = self.realized_cov
        return twin

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _days(
        self, X: Any, realized_cov: Any, active_mask: Any, *, reset: bool
    ) -> tuple[CovarianceSeries, BoolArray]:
        """The series of X's days and assets, and which assets are in the universe at its end."""
        scale = real_number("scale", self.scale, 0)
        if realized_cov is None and (realized_cov := self.realized_cov) is None:
            raise InputError(
                "realized_cov is missing: call sklearn.set_config(enable_metadata_routing=True), "
                "and pass realized_cov=series to fit, or in params= to cross_val_predict"
            )
        returns = validate_data(self, X, reset=reset, dtype=float, ensure_all_finite="allow-nan")
        given = as_series(realized_cov)
        series = _lined_up(given, X, returns.shape)
        days, mask = days_of(series), _mask_of(active_mask, X, returns.shape)
        _check_units(returns, days.variances, scale)
        if not (_has_names(given) and hasattr(X, "columns")):
            _check_order(returns, days.variances)
        if np.isnan(series.returns).all():
            logs = np.log1p(np.where(returns > -1, returns, np.nan))
            days = days.with_panels(returns=logs / np.sqrt(min(scale, 1) or 1))
        return trusted_series(days.hide(~mask), series.dates, series.assets, series.meta), mask[-1]

    def _forecast(self, fit: Any, series: CovarianceSeries, in_universe: BoolArray) -> Self:
        horizon = whole_number("horizon", self.horizon, 1, MAX_HORIZON)
        cov = forecast_matrices(fit.forecast(horizon), horizon, series.assets).mean(axis=0)
        self._set_covariance(np.where(np.outer(in_universe, in_universe), self.scale * cov, np.nan))
        self.fit_ = fit
        return self


def _setting_names(model: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(model) if not field.name.startswith("_")]


def _settings(model: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    if isinstance(model, Model):
        for setting in _setting_names(model):
            name, value = f"{prefix}__{setting}", getattr(model, setting)
            yield name, value
            yield from _settings(value, name)


def _with_settings(model: Any, settings: dict[str, Any]) -> Any:
    """A new model. Each key is the model's own name, then `__`, then the setting's path."""
    paths = {key.partition("__")[2]: value for key, value in settings.items()}
    if not isinstance(model, Model):
        return clone(model).set_params(**paths)
    known = _setting_names(model)
    changes = {}
    for name in {path.partition("__")[0] for path in paths}:
        if name not in known:
            raise InputError(
                f"{type(model).__name__} has no setting {name}; it has {listing(known) or 'none'}"
            )
        changes[name] = paths.get(name, getattr(model, name))
        if inner := {path: v for path, v in paths.items() if path.startswith(f"{name}__")}:
            changes[name] = _with_settings(changes[name], inner)
    changed = dataclasses.replace(model, **changes)
    return changed if model.fixed_params is None else changed.fix(model.fixed_params)


def _has_names(series: CovarianceSeries) -> bool:
    return series.assets != list(map(str, range(len(series.assets))))


def _dates_of(frame: Any) -> DateArray | None:
    """The days of a pandas index of timestamps, periods, dates or ISO text, on its own clock."""
    if not hasattr(frame, "iloc") or frame.index.dtype.kind in "iuf":
        return None
    try:
        dates: DateArray = np.array([str(day)[:10] for day in frame.index], dtype="datetime64[D]")
    except ValueError:
        return None
    return dates


def _lined_up(series: CovarianceSeries, X: Any, shape: tuple[int, int]) -> CovarianceSeries:
    """The days and assets of X, wherever both sides have labels to find them by."""
    if _has_names(series) and hasattr(X, "columns"):
        names = list(map(str, X.columns))
        if unknown := sorted(set(names) - set(series.assets)):
            raise InputError(f"realized_cov has no asset {listing(unknown)}")
        series = aligned(series, names)
    if series.dates is not None and (wanted := _dates_of(X)) is not None:
        if (lacking := wanted[~np.isin(wanted, series.dates)]).size:
            raise InputError(
                f"realized_cov has no day {listing(lacking)}; leave those out of X, as in "
                "X.loc[series.dates]"
            )
        if (np.diff(wanted).astype(int) <= 0).any():
            raise InputError("X must have one row a day, in the order of time; sort its index")
        series = series._take(np.searchsorted(series.dates, wanted))
    if (len(series), len(series.assets)) != shape:
        raise InputError(
            f"realized_cov has the shape {(len(series), *[len(series.assets)] * 2)}, but X has "
            f"{shape[0]} days and {shape[1]} assets. To match them by label, pass a "
            'CovarianceSeries and a DataFrame; in a pipeline, set transform_output="pandas"'
        )
    return series


def _mask_of(given: Any, X: Any, shape: tuple[int, int]) -> BoolArray:
    if given is None:
        return np.ones(shape, dtype=np.bool_)
    if hasattr(given, "iloc") and hasattr(X, "iloc"):
        try:
            given = given.loc[X.index, X.columns]
        except KeyError as error:
            raise InputError(f"active_mask lacks some of X's days or assets: {error}") from None
    mask = np.asarray(given)
    if mask.shape != shape or not np.isin(mask, (0, 1)).all():
        raise InputError(
            f"active_mask must hold True or False in X's shape {shape}, and has the shape "
            f"{mask.shape}; after a pre-selection, give it as a DataFrame"
        )
    return mask.astype(np.bool_)


def _check_units(returns: FloatArray, variances: FloatArray, scale: float) -> None:
    """A scale that takes matching units apart, such as 252, is the user's own choice."""
    ratio = variance_ratio(returns, variances)
    if ratio and not any(s / _WIDEST_RATIO < ratio < s * _WIDEST_RATIO for s in (1, scale)):
        warn(
            f"the returns' variances are {ratio:.2g} times those in realized_cov, so the two seem "
            "to be in different units; for matrices in percent squared, pass scale=1e-4"
        )


def _check_order(returns: FloatArray, variances: FloatArray) -> None:
    """Without names, only the variances can show that the assets are in another order."""
    known = ~np.isnan(returns) & (variances > 0)
    sums = np.array([np.where(known, x, 0).sum(axis=0) for x in (returns**2, variances)])
    judged = (known.sum(axis=0) >= _DAYS_TO_JUDGE_ORDER) & sums.all(axis=0)
    if judged.sum() < 2:
        return
    logs = np.log(sums[:, judged] / known.sum(axis=0)[judged])
    as_given, at_best = (np.std(np.subtract(*pair)) for pair in (logs, np.sort(logs, axis=1)))
    if as_given > max(1, 3 * at_best):
        warn(
            "the variances in realized_cov fit the returns only in another order of the assets; "
            "pass the CovarianceSeries itself and a DataFrame, which are matched by name"
        )
