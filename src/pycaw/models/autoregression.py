"""The heterogeneous autoregression of many series that share three slopes, from running sums."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pycaw._utils.linalg import day_runs
from pycaw._utils.native import core
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.stored import Stored
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.windows import Windows

WEEK, MONTH = 5, 22
_SPANS = np.array([[1], [WEEK], [MONTH]])
_AVERAGES = (np.arange(MONTH, 0, -1) <= _SPANS) / _SPANS  # Of the last 22 days, oldest first.
_DAMPING = 0.99
_SPARE_ROWS = 8
_DAYS_AT_ONCE = 128

Reader: TypeAlias = Callable[[int, int], FloatArray]
"""Gives the series on the days from `first` to before `stop`, a row a day."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Autoregression(Stored, stored_as="har-autoregression"):
    """Series that share three slopes, with their means and their last 22 days less those.

    For a chunk of a backtest, each field has a leading axis of origins.
    """

    slopes: FloatArray
    damped: bool | BoolArray
    mean: FloatArray
    recent: FloatArray

    def last(self) -> Autoregression:
        """That of the last origin."""
        slopes, mean, recent = self.slopes[-1], self.mean[-1], self.recent[-1]
        damped = bool(np.asarray(self.damped)[-1])
        return Autoregression(slopes=slopes, damped=damped, mean=mean, recent=recent)

    def advance(self, values: FloatArray) -> Autoregression:
        recent = np.vstack([self.recent[len(values) :], values[-MONTH:] - self.mean])
        return dataclasses.replace(self, recent=recent)

    def predict(self, weights: FloatArray) -> FloatArray:
        """A forecast for each row of `forecast_weights`."""
        forecasts: FloatArray = self.mean[..., None, :] + weights @ self.recent
        return forecasts


def forecast_weights(slopes: FloatArray, horizon: int) -> FloatArray:
    """(..., horizon, 22): each forecast's weights on the last 22 days, oldest first."""
    lags: FloatArray = slopes[..., None, :] @ _AVERAGES
    if horizon == 1:
        return lags
    weights = np.empty((*slopes.shape[:-1], MONTH + horizon, MONTH))
    weights[..., :MONTH, :] = np.eye(MONTH)
    for step in range(horizon):
        weights[..., MONTH + step, None, :] = lags @ weights[..., step : MONTH + step, :]
    return weights[..., MONTH:, :]


def regression_rows(values: FloatArray) -> FloatArray:
    """(T - 22, 4, n): the three regressors and the target, for each day that has 22 before it."""
    rows = np.empty((len(values) - MONTH, 4, values.shape[1]))
    np.matmul(_AVERAGES, _months(values)[:-1], out=rows[:, :3])
    rows[:, 3] = values[MONTH:]
    return rows


def clustered_std_errors(values: FloatArray) -> FloatArray:
    """The slopes' standard errors. Shocks hit many series at once, so each day is a cluster."""
    mean, daily = values.mean(axis=0), []
    for first in range(MONTH, len(values), _DAYS_AT_ONCE):
        rows = regression_rows(values[first - MONTH : first + _DAYS_AT_ONCE] - mean)
        daily.append(rows[:, :3] @ rows.swapaxes(1, 2))
    products = np.concatenate(daily)
    total, n_rows = products.sum(axis=0), len(products)
    if not np.linalg.eigvalsh(total[:, :3])[0] > 1e-12 * (total[0, 0] + 1e-6):
        return np.full(3, np.nan)
    slopes = np.linalg.solve(total[:, :3], total[:, 3])
    influence = np.linalg.solve(total[:, :3], (products @ np.r_[-slopes, 1]).T)
    errors: FloatArray = np.sqrt((influence**2).sum(axis=1) * n_rows / (n_rows - 1))
    return errors


class RunningRegression:
    """Least squares on moving windows: the sums up to their end, less those up to their start.

    A day's series come from a matrix of `n_assets`, which sets how many days are read at a time.
    """

    def __init__(self, read: Reader, n_assets: int, fixed: FloatArray | None) -> None:
        self._read, self._n_assets, self._fixed = read, n_assets, fixed
        self._end = _Stream(read, n_assets)
        self._beginning: _Stream | None = None
        self._first_month = self._end.sums_from(MONTH, MONTH)[0]

    def refit_windows(self, windows: Windows) -> Autoregression:
        """Each origin's latest fit, with its own last days."""
        sums, months = self._end.sums_from(windows.origins[0], windows.origins[-1])
        refits, left_out = slice(None, None, windows.refit_every), self._first_month
        if (firsts := windows.firsts)[-1]:
            self._beginning = self._beginning or _Stream(self._read, self._n_assets)
            left_out = self._beginning.sums_from(*(firsts[[0, -1]] + MONTH).tolist())[0].at(refits)
        slopes, damped, mean = _solve(sums.at(refits), left_out, self._fixed)
        own = windows.refit_of
        recent = months - mean[own, None]
        return Autoregression(slopes=slopes[own], damped=damped[own], mean=mean[own], recent=recent)


class _Sums(NamedTuple):
    """Over the regression's rows up to each of some days: products, sums and the number of rows.

    `month` sums the series over the last 22 days.
    """

    products: FloatArray
    sums: FloatArray
    n_rows: FloatArray
    month: FloatArray

    def at(self, days: slice) -> _Sums:
        return _Sums._make(part[days] for part in self)


class _Stream:
    """Reads days in order, and keeps their sums and the last 22."""

    def __init__(self, read: Reader, n_assets: int) -> None:
        self._read, self._n_assets, self._stop = read, n_assets, 1
        day = read(0, 1)
        self._buffer, self._length = np.empty((MONTH + _SPARE_ROWS, day.size)), 1
        self._buffer[0] = day
        self._products, self._sums = np.zeros((4, 4)), np.zeros((4, day.size))

    def sums_from(self, first: int, last: int) -> tuple[_Sums, FloatArray]:
        """The sums and a view of the last 22 days, before each day from `first` to `last`."""
        for run in list(day_runs(first - self._stop, self._n_assets))[:-1]:
            check_cancelled()
            if len(values := self._take(run.stop - run.start)) > MONTH:
                self._add(values, 1)
        values, count = self._take(last - self._stop), last - first + 1
        products, sums, month = self._add(values, count)
        n_rows = np.arange(first, last + 1.0) - MONTH
        return _Sums(products, sums, n_rows, month), _months(values)[-count:]

    def _add(self, values: FloatArray, count: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The sums at the last `count` moments of these days."""
        skipped = len(values) - MONTH - count + 1
        found = core.har_sums(values, WEEK, MONTH, self._products, self._sums, skipped)
        self._products, self._sums = found[0][-1], found[1][-1]
        return found

    def _take(self, count: int) -> FloatArray:
        """The next days, after as many as 22 of those before them."""
        kept = min(self._length, MONTH)
        if self._length + count > len(self._buffer):
            old = self._buffer[self._length - kept : self._length]
            if kept + count > len(self._buffer):
                self._buffer = np.empty((MONTH + count, old.shape[1]))
            # Row by row, since NumPy would copy all of them first where the two overlap.
            for row, values in enumerate(old):
                self._buffer[row] = values
            self._length = kept
        self._buffer[self._length : self._length + count] = self._read(
            self._stop, self._stop + count
        )
        self._length, self._stop = self._length + count, self._stop + count
        return self._buffer[self._length - count - kept : self._length]


def _months(values: FloatArray) -> FloatArray:
    """A (T - 21, 22, n) view of each 22 days in a row."""
    months: FloatArray = sliding_window_view(values, MONTH, axis=0).swapaxes(1, 2)
    return months


def _solve(
    end: _Sums, left_out: _Sums, fixed: FloatArray | None
) -> tuple[FloatArray, BoolArray, FloatArray]:
    """Each window's slopes, whether they were damped, and its series' means."""
    raw, sums = end.products - left_out.products, end.sums - left_out.sums
    n_rows = (end.n_rows - left_out.n_rows)[:, None]
    mean = (sums[:, 3] + left_out.month) / (n_rows + MONTH)
    damped = np.zeros(len(mean), dtype=np.bool_)
    if fixed is not None:
        return np.tile(fixed, (len(mean), 1)), damped, mean
    shift = sums @ mean[:, :, None]
    squares = (n_rows * (mean * mean).sum(axis=1, keepdims=True))[:, None]
    products = raw - shift - shift.swapaxes(1, 2) + squares
    # Series that never move leave only rounding here; the ridge gives them zero slopes.
    ridge = 1e-12 * (end.products[:, :1, :1] + 1e-6) * np.eye(3)
    slopes = np.linalg.solve(products[:, :3, :3] + ridge, products[:, :3, 3:])[:, :, 0]
    for window in np.flatnonzero(np.abs(slopes[:, None] @ _AVERAGES).sum(axis=(1, 2)) >= 1):
        while _is_explosive(slopes[window] @ _AVERAGES):
            slopes[window] *= _DAMPING
            damped[window] = True
    return np.asarray(slopes, dtype=np.float64), damped, mean


def _is_explosive(lags: FloatArray) -> bool:
    """Whether forecasts with these weights on the last days fail to revert to the mean."""
    if not np.abs(lags).sum() >= 1:
        return False
    return bool(lags.sum() >= 1 or np.abs(np.roots(np.r_[1, -lags[::-1]])).max() >= 1)
