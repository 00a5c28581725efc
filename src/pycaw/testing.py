"""Tests for a model of your own."""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.errors import InputError, PycawWarning
from pycaw._utils.types import FloatArray
from pycaw.evaluate.backtest import backtest
from pycaw.models.adapter import Forecaster, as_model, holds_adapter, require_model
from pycaw.models.loading import load_fit
from pycaw.series import CovarianceSeries, as_series, days_of, trusted_series
from pycaw.series.days import ChainedDays, Day, DenseDays, ListedDays
from pycaw.simulate import factor_caw

__all__ = ["check_model"]

_TESTED_DAYS, _UNCHANGED_DAYS = 12, 6
_ROUNDING = 1e-8


def check_model(model: Forecaster, series: CovarianceSeries | ArrayLike | None = None) -> None:
    """Raises an `AssertionError` that names the first promise which a model breaks.

    No forecast may depend, by a bit, on a later day or on the number of workers, in expanding and
    rolling windows. A `Model` is also checked with absent assets and between refits. Its fit must
    stay as it is when updated, update day by day as it does at once, and be the same once saved.

    Parameters
    ----------
    model : model
        A `Model`, or any `Forecaster`.
    series : CovarianceSeries or (T, d, d) array, optional
        The model is trained on all but its last 12 days. By default 100 simulated days of 5
        assets, with intraday and daily returns.

    Examples
    --------
    >>> pycaw.testing.check_model(pycaw.EWMA())
    """
    require_model("the model", model)
    series = _simulated() if series is None else as_series(series)
    if (start := len(series) - _TESTED_DAYS) < 2:
        raise InputError(f"check_model needs at least {_TESTED_DAYS + 2} days, not {len(series)}")
    designs: list[dict[str, int]] = [{}, {"window": start - 1}]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PycawWarning)
        if not holds_adapter(model):
            _check_fit(model, series[:start], series[start:])
            _check_backtest(model, _with_gap(series), start, {})
            designs.append({"refit_every": 3})
        for design in designs:
            _check_backtest(model, series, start, design)


def _check_fit(model: Forecaster, training: CovarianceSeries, later: CovarianceSeries) -> None:
    fit = stepped = as_model(model).fit(training)
    before = fit.forecast(3).cov
    at_once = fit.update(later).forecast(3).cov
    _require(_same(fit.forecast(3).cov, before), "observe or predict changes the fit itself")
    for t in range(len(later)):
        stepped = stepped.update(later[t : t + 1])
    _require(
        _same(stepped.forecast(3).cov, at_once, _ROUNDING),
        "observing days one by one gives other forecasts than observing them at once",
    )
    lengths = {len(fit.params), len(fit.param_names), len(fit.std_errors)}
    _require(len(lengths) == 1, "params, param_names and std_errors differ in length")
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.npz"))
        loaded = load_fit(path).update(later).forecast(3).cov
    _require(_same(loaded, at_once, _ROUNDING), "a saved fit forecasts otherwise once loaded")


def _check_backtest(
    model: Forecaster, series: CovarianceSeries, start: int, design: dict[str, Any]
) -> None:
    def forecasts(days: CovarianceSeries, n_jobs: int = 1) -> FloatArray:
        """Those that have seen none of the days that are changed."""
        result = backtest(days, {"model": model}, start=start, horizon=2, n_jobs=n_jobs, **design)
        for k, cause in result._tracks["model"].failures.items():
            _require(k > start + _UNCHANGED_DAYS, f"the window before day {k} failed: {cause}")
        return result.forecasts("model", 2).cov[: _UNCHANGED_DAYS + 1]

    where = "".join(f", with {name}={value}" for name, value in design.items())
    wanted, changed = forecasts(series), _changed_from(series, start + _UNCHANGED_DAYS)
    _require(
        _same(forecasts(series, n_jobs=2), wanted),
        f"two runs give other forecasts{where}; seed any randomness, and share no state",
    )
    _require(_same(forecasts(changed), wanted), f"look-ahead: later days move a forecast{where}")


def _changed_from(series: CovarianceSeries, first: int) -> CovarianceSeries:
    """From day `first` on, every asset's moves are scaled by a factor of its own."""
    days, scale = days_of(series), np.linspace(1.5, 3, len(series.assets))
    changed = []
    for day in days[first:]:
        own = scale[day.present]
        matrix = None if day.matrix is None else day.matrix * np.outer(own, own)
        changed.append(
            Day(day.present, matrix, None if day.intraday is None else day.intraday * own)
        )
    panels = days[first:].panels
    panels |= {name: panels[name] * scale for name in panels.keys() & {"returns", "overnight"}}
    whole: Any = ChainedDays([days[:first], ListedDays(changed, days.n_assets, panels)])
    if days.dense is not None:  # Days that are kept otherwise would be rounded otherwise.
        whole = DenseDays(whole.cov(), whole.panels, [day.intraday for day in whole])
    return trusted_series(whole, series.dates, series.assets, series.meta)


def _with_gap(series: CovarianceSeries) -> CovarianceSeries:
    """The first asset misses a training day and one of those that are forecast."""
    absent = np.zeros(series.active.shape, dtype=np.bool_)
    absent[[-_TESTED_DAYS - 2, -_TESTED_DAYS + 1], 0] = len(series.assets) > 1
    return trusted_series(days_of(series).hide(absent), series.dates, series.assets, series.meta)


def _simulated() -> CovarianceSeries:
    truth = factor_caw(5, 100, b=0.6).series
    shocks = np.random.default_rng(0).standard_normal((len(truth), len(truth.assets), 60))
    returns = np.linalg.cholesky(truth.cov / 50) @ shocks
    night, hours = returns[:, :, :10].sum(axis=2), returns[:, :, 10:]
    return CovarianceSeries.from_intraday(
        hours.swapaxes(1, 2), dates=truth.dates, assets=truth.assets, overnight=night
    )


def _same(found: FloatArray, wanted: FloatArray, tolerance: float = 0) -> bool:
    most = tolerance * np.nanmax(np.abs(wanted))
    return found.shape == wanted.shape and np.allclose(found, wanted, 0, most, equal_nan=True)


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise AssertionError(fault)
