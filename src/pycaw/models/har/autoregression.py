"""The heterogeneous autoregression of many series that share their slopes, from running sums."""

from __future__ import annotations

import dataclasses
import functools
import itertools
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
from pycaw.models.har.neighbors import Neighbors
from pycaw.models.windows import Windows

WEEK, MONTH = 5, 22
_SPANS = np.array([[1], [WEEK], [MONTH]])
_AVERAGES = (np.arange(MONTH, 0, -1) <= _SPANS) / _SPANS  # Of the last 22 days, oldest first.
_DAMPING = 0.99
_SPARE_ROWS = 8
_DAYS_AT_ONCE = 128

Reader: TypeAlias = Callable[[int, int], FloatArray]
"""Gives the series on the days from `first` to before `stop`, a row a day."""
Border: TypeAlias = Callable[[int, int, FloatArray], FloatArray]
"""Gives one more regressor's sums of products with the others, the target and itself, from a
window's first day, its `stop` and the series' means."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Autoregression(Stored, stored_as="har-autoregression"):
    """Series that share their slopes, with their means and their last 22 days less those.

    Three slopes are on a series' own day, week and month, the next three on its `neighbors`', and
    a last one on any `Border`. For a chunk of a backtest, each array has a leading axis of origins.
    """

    slopes: FloatArray
    damped: bool | BoolArray
    mean: FloatArray
    recent: FloatArray
    neighbors: Neighbors | None = None

    def last(self) -> Autoregression:
        """That of the last origin."""
        slopes, mean, recent = self.slopes[-1], self.mean[-1], self.recent[-1]
        damped = bool(np.asarray(self.damped)[-1])
        return dataclasses.replace(self, slopes=slopes, damped=damped, mean=mean, recent=recent)

    def advance(self, values: FloatArray) -> Autoregression:
        recent = np.vstack([self.recent[len(values) :], values[-MONTH:] - self.mean])
        return dataclasses.replace(self, recent=recent)

    def weights(self, horizon: int) -> FloatArray:
        """(..., eigenspaces, horizon, 22): each forecast's weights on the last 22 days."""
        lags = _lags(self.slopes, self.neighbors)[..., None, :]
        if horizon == 1:
            return lags
        weights = np.empty((*lags.shape[:-2], MONTH + horizon, MONTH))
        weights[..., :MONTH, :] = np.eye(MONTH)
        for step in range(horizon):
            weights[..., MONTH + step, None, :] = lags @ weights[..., step : MONTH + step, :]
        return weights[..., MONTH:, :]

    def predict(self, weights: FloatArray) -> FloatArray:
        """A forecast for each row of `weights`."""
        return self.mean[..., None, :] + self.weigh(weights, self.recent)

    def weigh(self, weights: FloatArray, days: FloatArray) -> FloatArray:
        """Weighted sums of the days, whose part in each eigenspace has its own weights."""
        rest = weights[..., 0, :, :]
        sums = rest @ days
        if self.neighbors:
            for space in range(1, weights.shape[-3]):
                sums += self.neighbors.project((weights[..., space, :, :] - rest) @ days, space)
        return sums


def _lags(slopes: FloatArray, neighbors: Neighbors | None) -> FloatArray:
    """(..., eigenspaces, 22): the next day's weights on the last 22 days, oldest first."""
    own = slopes[..., None, :3]
    if neighbors:
        own = own + neighbors.eigenvalues[:, None] * slopes[..., None, 3:6]
    return np.asarray(own @ _AVERAGES)


def regression_rows(values: FloatArray, neighbors: Neighbors | None) -> FloatArray:
    """(T - 22, 4 or 7, n): the regressors and the target, for each day that has 22 before it."""
    rows = np.empty((len(values) - MONTH, 7 if neighbors else 4, values.shape[1]))
    np.matmul(_AVERAGES, _months(values)[:-1], out=rows[:, :3])
    if neighbors:
        rows[:, 3:6] = neighbors.mean(rows[:, :3])
    rows[:, -1] = values[MONTH:]
    return rows


def clustered_std_errors(
    values: FloatArray, neighbors: Neighbors | None, border: FloatArray | None = None
) -> FloatArray:
    """The slopes' standard errors. Shocks hit many series at once, so each day is a cluster.

    `border` has one more regressor, for each day that has 22 before it.
    """
    mean, daily = values.mean(axis=0), []
    for first in range(0, len(values) - MONTH, _DAYS_AT_ONCE):
        rows = regression_rows(values[first : first + MONTH + _DAYS_AT_ONCE] - mean, neighbors)
        if border is not None:
            rows = np.insert(rows, -1, border[first : first + _DAYS_AT_ONCE], axis=1)
        daily.append(rows[:, :-1] @ rows.swapaxes(1, 2))
    products = np.concatenate(daily)
    total, n_rows = products.sum(axis=0), len(products)
    if not np.linalg.eigvalsh(total[:, :-1])[0] > 1e-12 * (total[0, 0] + 1e-6):
        return np.full(len(total), np.nan)
    slopes = np.linalg.solve(total[:, :-1], total[:, -1])
    influence = np.linalg.solve(total[:, :-1], (products @ np.r_[-slopes, 1]).T)
    errors: FloatArray = np.sqrt((influence**2).sum(axis=1) * n_rows / (n_rows - 1))
    return errors


class RunningRegression:
    """Least squares on moving windows: the sums up to their end, less those up to their start.

    A day's series come from a matrix of `n_assets`, which sets how many days are read at a time.
    """

    def __init__(
        self, read: Reader, n_assets: int, neighbors: Neighbors | None, fixed: FloatArray | None
    ) -> None:
        self._neighbors, self._fixed = neighbors, fixed
        self._new_stream = functools.partial(_Stream, read, n_assets, neighbors)
        self._end = self._new_stream()
        self._beginning: _Stream | None = None
        self._first_month = self._end.sums_from(MONTH, MONTH)[0]

    def refit_windows(self, windows: Windows, border: Border | None = None) -> Autoregression:
        """Each origin's latest fit, with its own last days."""
        sums, months = self._end.sums_from(windows.origins[0], windows.origins[-1])
        end, left_out = sums.at(slice(None, None, windows.refit_every)), self._first_month
        if (firsts := windows.firsts)[-1]:
            self._beginning = self._beginning or self._new_stream()
            left_out = self._beginning.sums_from(*(firsts[[0, -1]] + MONTH).tolist())[0]
            left_out = left_out.at(slice(None, None, windows.refit_every))
        products, mean = _centred(end, left_out, self._end.columns)
        mean = mean[:, : months.shape[2]]
        if self._fixed is None:
            products = _with_neighbors(products, self._neighbors)
            if border:
                edges = map(border, firsts.tolist(), windows.stops.tolist(), mean)
                products = _bordered(products, np.array(list(edges)))
            slopes, damped = _solve(products, end.products[:, 0, 0, 0], self._neighbors)
        else:
            slopes, damped = np.tile(self._fixed, (len(mean), 1)), np.zeros(len(mean), np.bool_)
        own = windows.refit_of
        return Autoregression(
            slopes=slopes[own],
            damped=damped[own],
            mean=mean[own],
            recent=months - mean[own, None],
            neighbors=self._neighbors,
        )


class _Sums(NamedTuple):
    """Over the regression's rows up to each of some days: products, sums and the number of rows.

    There are 4 x 4 products for each of a stream's `columns`. `month` sums the series over the
    last 22 days.
    """

    products: FloatArray
    sums: FloatArray
    n_rows: FloatArray
    month: FloatArray

    def at(self, days: slice) -> _Sums:
        return _Sums._make(part[days] for part in self)


class _Stream:
    """Reads days in order, and keeps their sums and the last 22.

    The series' coordinates in the neighbours' eigenspaces 1 and 2 follow them, as more series.
    `columns` has first all of them, and then those of each eigenspace.
    """

    def __init__(self, read: Reader, n_assets: int, neighbors: Neighbors | None) -> None:
        self._read, self._n_assets, self._neighbors, self._stop = read, n_assets, neighbors, 1
        day = self._with_coordinates(read(0, 1))
        ends = list(itertools.accumulate(part.size for part in day))
        self._own = slice(ends[0])
        self.columns = [slice(None), *itertools.starmap(slice, itertools.pairwise(ends))]
        self._buffer, self._length = np.empty((MONTH + _SPARE_ROWS, ends[-1])), 1
        np.concatenate(day, axis=1, out=self._buffer[:1])
        self._products, self._sums = np.zeros((len(ends), 4, 4)), np.zeros((4, ends[-1]))

    def sums_from(self, first: int, last: int) -> tuple[_Sums, FloatArray]:
        """The sums and a view of the last 22 days, before each day from `first` to `last`."""
        for run in list(day_runs(first - self._stop, self._n_assets))[:-1]:
            check_cancelled()
            if len(values := self._take(run.stop - run.start)) > MONTH:
                self._add(values, 1)
        values, count = self._take(last - self._stop), last - first + 1
        products, sums, month = self._add(values, count)
        n_rows = np.arange(first, last + 1.0) - MONTH
        return _Sums(products, sums, n_rows, month), _months(values)[-count:, :, self._own]

    def _add(self, values: FloatArray, count: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The sums at the last `count` moments of these days."""
        skipped = len(values) - MONTH - count + 1
        found = [
            core.har_sums(values[:, own], WEEK, MONTH, products, self._sums[:, own], skipped)
            for own, products in zip(self.columns, self._products, strict=True)
        ]
        products, (_, sums, month) = np.stack([own[0] for own in found], axis=1), found[0]
        self._products, self._sums = products[-1], sums[-1]
        return products, sums, month

    def _with_coordinates(self, values: FloatArray) -> list[FloatArray]:
        if not (neighbors := self._neighbors):
            return [values]
        spaces = range(1, len(neighbors.eigenvalues))
        return [values, *(neighbors.coordinates(values, space) for space in spaces)]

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
        days = self._with_coordinates(self._read(self._stop, self._stop + count))
        np.concatenate(days, axis=1, out=self._buffer[self._length : self._length + count])
        self._length, self._stop = self._length + count, self._stop + count
        return self._buffer[self._length - count - kept : self._length]


def _months(values: FloatArray) -> FloatArray:
    """A (T - 21, 22, n) view of each 22 days in a row."""
    months: FloatArray = sliding_window_view(values, MONTH, axis=0).swapaxes(1, 2)
    return months


def _centred(end: _Sums, left_out: _Sums, columns: list[slice]) -> tuple[FloatArray, FloatArray]:
    """Each window's products about its series' means, and those means."""
    products, sums = end.products - left_out.products, end.sums - left_out.sums
    n_rows = (end.n_rows - left_out.n_rows)[:, None]
    mean = (sums[:, 3] + left_out.month) / (n_rows + MONTH)
    for part, own in enumerate(columns):
        shift = sums[:, :, own] @ mean[:, own, None]
        squares = (n_rows * (mean[:, own] ** 2).sum(axis=1, keepdims=True))[:, None]
        products[:, part] += squares - shift - shift.swapaxes(1, 2)
    return products, mean


def _with_neighbors(products: FloatArray, neighbors: Neighbors | None) -> FloatArray:
    """The products of all the regressors and the target, from those of a stream's `columns`."""
    if not neighbors:
        return products[:, 0]
    # All the columns hold eigenspaces 1 and 2 twice: within the series, and as coordinates.
    products[:, 0] -= 2 * products[:, 1:].sum(axis=1)
    maps = np.tile(np.eye(4)[[0, 1, 2, 0, 1, 2, 3]], (products.shape[1], 1, 1))
    maps[:, 3:6] *= neighbors.eigenvalues[:, None, None]
    return np.asarray((maps @ products @ maps.swapaxes(1, 2)).sum(axis=1))


def _bordered(products: FloatArray, edges: FloatArray) -> FloatArray:
    """With a `Border`'s row and column before the target's."""
    size = products.shape[1]
    whole = np.pad(products, [(0, 0), (0, 1), (0, 1)])
    whole[:, size] = whole[:, :, size] = edges
    order = [*range(size - 1), size, size - 1]
    return whole[:, order][:, :, order]


def _solve(
    products: FloatArray, uncentred: FloatArray, neighbors: Neighbors | None
) -> tuple[FloatArray, BoolArray]:
    """Each window's slopes, and whether they were damped. `uncentred` sets rounding's scale."""
    # Series that never move leave only rounding here; the ridge gives them zero slopes.
    ridge = 1e-12 * (uncentred[:, None, None] + 1e-6) * np.eye(products.shape[1] - 1)
    solved = np.linalg.solve(products[:, :-1, :-1] + ridge, products[:, :-1, -1:])
    slopes = np.asarray(solved[:, :, 0], dtype=np.float64)
    damped = np.zeros(len(slopes), dtype=np.bool_)
    for window in np.flatnonzero((np.abs(_lags(slopes, neighbors)).sum(axis=2) >= 1).any(axis=1)):
        while any(map(_is_explosive, _lags(slopes[window], neighbors))):
            slopes[window] *= _DAMPING
            damped[window] = True
    return slopes, damped


def _is_explosive(lags: FloatArray) -> bool:
    """Whether forecasts with these weights on the last days fail to revert to the mean."""
    if not np.abs(lags).sum() >= 1:
        return False
    return bool(lags.sum() >= 1 or np.abs(np.roots(np.r_[1, -lags[::-1]])).max() >= 1)
