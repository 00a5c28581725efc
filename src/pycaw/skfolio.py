"""pycaw's forecasts as a skfolio covariance estimator. It needs the `skfolio` extra."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from pycaw._utils.checks import MAX_HORIZON, real_number, whole_number
from pycaw._utils.errors import InputError, listing, warn
from pycaw._utils.extras import require
from pycaw._utils.types import BoolArray, DateArray, FloatArray, IntArray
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
_CANNOT_UPDATE = "partial_fit can go on only with daily returns, less no benchmark; use fit"
_LEAST_ROWS = 5
_LEAST_RESIDUAL = 1e-6  # Of the mean variance. It keeps a tracked benchmark's covariance definite.


class _Sample(NamedTuple):
    """What a frame of returns picks from the series."""

    series: CovarianceSeries
    in_universe: BoolArray
    """On the last day."""
    period: int
    """The trading days that a row of returns spans."""
    benchmark: tuple[FloatArray, float] | None
    """If one was subtracted from the returns, its weights and the variance that they leave."""


class ForecastCovariance(BaseCovariance):  # type: ignore[misc]
    """The mean daily covariance of the next `horizon` days, forecast from realized matrices.

    The matrices arrive as the metadata `realized_cov`, which is requested by default, as is
    skfolio's `active_mask`. From a `CovarianceSeries`, the days and assets of each frame of returns
    are picked by label. An asset that has no forecast gets NaN, which skfolio then does not hold.

    For weekly or monthly returns, the covariance is that of a week or a month. For returns less a
    benchmark's, as `BenchmarkTracker` passes them, it is that of those differences.

    Parameters
    ----------
    model : model, default Blend()
        Any pycaw model; `CloseToClose()` includes the night, as daily returns do. Its settings are
        nested parameters, such as `model__n_factors`.
    horizon : int, default 1
        The days ahead to average over, or the periods if the returns are not daily.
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
            Returns. They choose the days and assets, and stand in for the series' own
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
        sample = self._sample(X, realized_cov, active_mask, reset=True)
        model = Blend() if self.model is None else self.model
        require_model("the model", model)
        return self._forecast(fit_a_copy(model, sample.series), sample)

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
        if not self._can_update:
            raise InputError(_CANNOT_UPDATE)
        sample = self._sample(X, realized_cov, active_mask, reset=False)
        if not hasattr(self.fit_, "update"):
            raise InputError(f"{type(self.fit_).__name__} has no update method; use fit")
        fit = self.fit_.update(sample.series)
        return self._forecast(self.fit_ if fit is None else fit, sample)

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

    def _sample(self, X: Any, realized_cov: Any, active_mask: Any, *, reset: bool) -> _Sample:
        scale = real_number("scale", self.scale, 0)
        if realized_cov is None and (realized_cov := self.realized_cov) is None:
            raise InputError(
                "realized_cov is missing: call sklearn.set_config(enable_metadata_routing=True), "
                "and pass realized_cov=series to fit, or in params= to cross_val_predict"
            )
        returns = validate_data(self, X, reset=reset, dtype=float, ensure_all_finite="allow-nan")
        given = as_series(realized_cov)
        series, rows = _lined_up(given, X, returns)
        days, mask = days_of(series), _mask_of(active_mask, X, returns.shape)
        period = round(len(series) / len(returns))
        own = _summed(series.returns, rows) if len(series) > len(returns) else series.returns
        variances = _summed(days.variances, rows) if len(series) > len(returns) else days.variances
        benchmark = _benchmark_in(returns, own)
        if not reset and (period > 1 or benchmark is not None):
            raise InputError(_CANNOT_UPDATE)
        if benchmark is None:
            _check_units(returns, variances, scale)
            if not (_has_names(given) and hasattr(X, "columns")):
                _check_order(returns, variances)
        if np.isnan(series.returns).all() and len(series) == len(returns):
            _check_market(returns, series)
            logs = np.log1p(np.where(returns > -1, returns, np.nan))
            days = days.with_panels(returns=logs / np.sqrt(min(scale, 1) or 1))

        # A price that has never moved gives no forecast, and would stop the model for all assets.
        hidden = ~mask[rows]
        frozen = ~((days.variances > 0) & ~hidden).any(axis=0) & (reset or self._frozen)
        if reset and (named := frozen & (series.active & ~hidden).any(axis=0)).any():
            if frozen.all():
                raise InputError("no price moves on the days of X, so there is nothing to forecast")
            names = listing(np.array(series.assets)[named])
            warn(f"the price of {names} never moves on the days of X, so its covariance is NaN")
        self._frozen: BoolArray = np.asarray(frozen)
        self._can_update: bool = period == 1 and benchmark is None
        series = trusted_series(
            days.hide(hidden | frozen), series.dates, series.assets, series.meta
        )
        tracked = None if benchmark is None else _tracking(benchmark, own, mask[-1] & ~frozen)
        return _Sample(series, mask[-1], period, tracked)

    def _forecast(self, fit: Any, sample: _Sample) -> Self:
        horizon = sample.period * whole_number("horizon", self.horizon, 1, MAX_HORIZON)
        cov = forecast_matrices(fit.forecast(horizon), horizon, sample.series.assets).mean(axis=0)
        cov = sample.period * cov
        if sample.benchmark is not None:
            weights, residual = sample.benchmark
            with_benchmark = np.nan_to_num(cov) @ weights
            residual = max(residual, _LEAST_RESIDUAL * float(np.nanmean(cov.diagonal())))
            cov += (
                weights @ with_benchmark + residual - np.add.outer(with_benchmark, with_benchmark)
            )
        is_held = np.outer(sample.in_universe, sample.in_universe)
        self._set_covariance(np.where(is_held, self.scale * cov, np.nan))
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
        days = getattr(frame.index, "end_time", frame.index)
        dates: DateArray = np.array([str(day)[:10] for day in days], dtype="datetime64[D]")
    except ValueError:
        return None
    return dates


def _lined_up(
    series: CovarianceSeries, X: Any, returns: FloatArray
) -> tuple[CovarianceSeries, IntArray]:
    """The days and assets of X, wherever both sides have labels; and each day's row of X."""
    shape = returns.shape
    if _has_names(series) and hasattr(X, "columns"):
        names = list(map(str, X.columns))
        if unknown := sorted(set(names) - set(series.assets)):
            raise InputError(f"realized_cov has no asset {listing(unknown)}")
        series = aligned(series, names)
    if series.dates is not None and (wanted := _dates_of(X)) is not None:
        if (np.diff(wanted).astype(int) <= 0).any():
            raise InputError(
                "X must have at most one row a day, in the order of time; sort its index, or "
                "compound its returns to days"
            )
        if (ends := _period_ends(series, wanted, returns)) is not None:
            first = max(0, ends[0] - round(float(np.diff(ends).mean())))
            days = np.arange(first, ends[-1])
            return series._take(days), np.searchsorted(ends, days, side="right")
        if (lacking := wanted[~np.isin(wanted, series.dates)]).size:
            raise InputError(
                f"realized_cov has no day {listing(lacking)}; leave those out of X, as in "
                "X.loc[series.dates]"
            )
        series = series._take(np.searchsorted(series.dates, wanted))
    if (len(series), len(series.assets)) != shape:
        raise InputError(
            f"realized_cov has the shape {(len(series), *[len(series.assets)] * 2)}, but X has "
            f"{shape[0]} days and {shape[1]} assets. To match them by label, pass a "
            'CovarianceSeries and a DataFrame; in a pipeline, set transform_output="pandas"'
        )
    return series, np.arange(len(series))


def _period_ends(
    series: CovarianceSeries, wanted: DateArray, returns: FloatArray
) -> IntArray | None:
    """The series' days up to each row of X, if its rows are returns over several of those."""
    assert series.dates is not None
    ends: IntArray = np.searchsorted(series.dates, wanted, side="right")
    if len(ends) < 2 or np.median(np.diff(ends)) < 2 or len(series.assets) != returns.shape[1]:
        return None
    if (empty := wanted[np.diff(ends, prepend=0) == 0]).size:
        raise InputError(
            f"realized_cov has no day in the period up to {listing(empty)}; leave it out of X"
        )
    # Rows that are far apart may still be daily returns, of which most were dropped.
    misfit = np.abs(np.expm1(series.returns[ends - 1]) - returns)
    if not (known := ~np.isnan(misfit)).any():
        raise InputError(
            f"the rows of X are {np.diff(ends).mean():.0f} trading days apart, and realized_cov "
            "has no returns to show what they span. Pass daily returns, with horizon and scale "
            "both set to the days of a period"
        )
    return None if misfit[known].sum() < 0.25 * np.abs(returns[known]).sum() else ends


def _summed(daily: FloatArray, rows: IntArray) -> FloatArray:
    sums: FloatArray = np.add.reduceat(daily, np.flatnonzero(np.diff(rows, prepend=-1)), axis=0)
    return sums


def _benchmark_in(returns: FloatArray, own: FloatArray) -> FloatArray | None:
    """What was subtracted from each row's returns, going by the series' `own` log returns."""
    for actual in (np.expm1(own), own):
        gaps = actual - returns
        if (usable := (~np.isnan(gaps)).sum(axis=1) > 1).sum() < _LEAST_ROWS:
            return None
        common = np.full(len(gaps), np.nan)
        common[usable] = np.nanmedian(gaps[usable], axis=1)
        rest = np.nanmean(np.abs(gaps - common[:, None])[usable])
        # A risk-free rate is common too, but hardly varies. Other units are far larger.
        size = np.abs(common[usable] - common[usable].mean()).mean()
        if rest < 0.1 * size and 0.1 < size / (np.nanmean(np.abs(actual)) or np.inf) < 10:
            return common
    return None


def _tracking(benchmark: FloatArray, own: FloatArray, held: BoolArray) -> tuple[FloatArray, float]:
    """The benchmark as weights in the assets, by regression, and the variance that they leave."""
    rows = ~np.isnan(benchmark) & ~np.isnan(own[:, held]).any(axis=1)
    design = np.column_stack([np.expm1(own[np.ix_(rows, held)]), np.ones(rows.sum())])
    if (spare := len(design) - design.shape[1]) >= _LEAST_ROWS:
        solution = np.linalg.lstsq(design, benchmark[rows], rcond=None)[0]
        residual = float(np.square(benchmark[rows] - design @ solution).sum() / spare)
        # With few rows to spare, only a benchmark that the assets replicate is found reliably.
        if spare >= design.shape[1] or residual < 0.01 * benchmark[rows].var():
            weights = np.zeros(len(held))
            weights[held] = solution[:-1]
            return weights, residual
    raise InputError(
        f"X holds returns less a benchmark's, and {len(design)} complete rows are too few to "
        f"relate that to {held.sum()} assets. Give twice as many rows as assets, or pass the plain "
        "returns to MeanRisk with the benchmark as target_weights"
    )


def _check_market(returns: FloatArray, series: CovarianceSeries) -> None:
    """Without the series' own returns, a benchmark shows only in the lack of a common move."""
    whole = np.flatnonzero(~np.isnan(returns + days_of(series).variances).any(axis=0))
    if len(returns) < _DAYS_TO_JUDGE_ORDER or len(whole) < 2:
        return
    total = sum(block.sum(axis=0) for _, block in days_of(series).blocks())
    realized, seen = np.asarray(total)[np.ix_(whole, whole)], np.cov(returns[:, whole].T)
    if seen.sum() * realized.trace() < 0.25 * realized.sum() * seen.trace():
        warn(
            "the returns move together far less than in realized_cov, as if a benchmark's had been "
            "subtracted, but the covariance is that of the plain returns; give the series its own "
            "returns, from which the benchmark can be found"
        )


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
