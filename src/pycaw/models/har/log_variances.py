"""HAR-DRD's variances: the regression of their logs, and the way back from a forecast of those."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from pycaw._utils.native import core
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import FloatArray, IntArray
from pycaw.models.har.autoregression import (
    MONTH,
    Autoregression,
    RunningRegression,
    clustered_std_errors,
    regression_rows,
)
from pycaw.models.har.levels import LEAP
from pycaw.models.har.neighbors import Neighbors
from pycaw.models.sums import History
from pycaw.models.windows import Windows

_MOST_FROM_LEAPS = 2
"""Days that leap may multiply an asset's mean of exp(residual) by this much, and still count."""


class VarianceModel(NamedTuple):
    """That of one fit, or with a leading axis of origins."""

    logs: Autoregression
    near: FloatArray
    """The log of each asset's mean of exp(residual), which corrects a forecast for taking logs."""
    far: FloatArray
    """The correction with which a variance reverts to its mean, and not to that of its log."""
    common_share: FloatArray
    """With neighbours, the share of the residuals' squares that all the assets have in common."""
    mean_error: FloatArray | None
    """With quarticity, each asset's mean measurement error."""
    last_error: FloatArray | None

    def predict(self, horizon: int, shift: FloatArray) -> FloatArray:
        """(..., horizon, d): the variances, with `shift` added to their logs."""
        logs, weights = self.logs, self.logs.weights(horizon)
        forecasts = logs.predict(weights) + shift[..., None, :]
        # How much of a surprise tomorrow is left on each day ahead.
        response = np.ones((*weights.shape[:-1], 1))
        response[..., 1:, 0] = weights[..., :-1, -1]
        if self.mean_error is not None and self.last_error is not None:
            term = _excess(self.last_error, self.mean_error) * logs.recent[..., -1, :]
            forecasts += logs.weigh(response, (logs.slopes[..., -1:] * term)[..., None, :])
        # The correction grows with the variance of the forecast's error.
        growths = np.cumsum(response**2, axis=-2)
        rest, common = growths[..., 0, :, :], growths[..., -1, :, :]
        growth = rest + self.common_share[..., None, None] * (common - rest)
        near, far = self.near[..., None, :], self.far[..., None, :]
        correction = np.clip(growth * near, near, np.maximum(near, far))
        return np.asarray(np.exp(forecasts + correction))


class VarianceRegression:
    """Of the (T, d) `logs` and any measurement `errors`, which the caller fills in before `read`.

    The first `n_days` are there already.
    """

    def __init__(
        self,
        logs: FloatArray,
        errors: FloatArray | None,
        n_days: int,
        neighbors: Neighbors | None,
        fixed: FloatArray | None,
    ) -> None:
        self._logs, self._errors, self._neighbors = logs, errors, neighbors
        # Sums about a point near the mean lose nothing when the mean is taken out of them.
        self._centre = logs[:n_days].mean(axis=0)
        # For each day, the logs' regressors and then the logs.
        rows = self._rows = np.empty((7 if neighbors else 4, *logs.shape))
        self._history, self._n_days = History(len(logs)), 0
        self.read(n_days)
        self._regression = RunningRegression(lambda a, b: rows[-1, a:b], 1, neighbors, fixed)

    def read(self, stop: int) -> None:
        if (first := self._n_days) == stop:
            return
        logs = self._rows[-1]
        logs[first:stop] = self._logs[first:stop] - self._centre
        self._history.accumulate("variances", np.exp(logs[first:stop]))
        if self._errors is not None:
            self._history.accumulate("errors", np.nan_to_num(self._errors[first:stop]))
            self._history.accumulate("measured", 1.0 - np.isnan(self._errors[first:stop]))
        first, self._n_days = max(first, MONTH), stop
        rows = regression_rows(logs[first - MONTH : stop], self._neighbors)
        self._rows[:, first:stop] = rows.swapaxes(0, 1)

    def refit_windows(self, windows: Windows) -> VarianceModel:
        firsts, stops, own = windows.firsts, windows.stops, windows.refit_of
        border = None if self._errors is None else self._border
        logs = self._regression.refit_windows(windows, border)
        slopes, mean = logs.slopes[:: windows.refit_every], logs.mean[:: windows.refit_every]
        near, common_share = self._corrections(windows, slopes, mean)
        totals = self._history.total("variances", firsts, stops)
        far = np.log(totals / (stops - firsts)[:, None]) - mean
        mean_error = last_error = None
        if self._errors is not None:
            mean_error = self._mean_error(firsts, stops)[own]
            last_error = self._errors[windows.origins.start - 1 : windows.origins[-1]]
        logs = dataclasses.replace(logs, mean=logs.mean + self._centre)
        return VarianceModel(logs, near[own], far[own], common_share[own], mean_error, last_error)

    def std_errors(self) -> FloatArray:
        """Those of a fit to all the days that were read."""
        logs, term = self._rows[-1, : self._n_days], None
        if self._errors is not None:
            term = self._quarticity_term(0, self._n_days, logs.mean(axis=0))
        return clustered_std_errors(logs, self._neighbors, term)

    def _corrections(
        self, windows: Windows, slopes: FloatArray, mean: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Each refit's `near` and `common_share`."""
        firsts, stops = windows.firsts, windows.stops
        factors, shares = np.empty(mean.shape), np.zeros(len(mean))
        if slopes.shape[1] == 3:
            ends = np.column_stack([firsts + MONTH, stops])
            factors = core.mean_exponentials(self._rows, ends, slopes)
            factors *= np.exp((slopes.sum(axis=1, keepdims=True) - 1) * mean)
            weights = np.column_stack([-slopes, np.ones(len(slopes))])
            # Only a large mean can be mostly leaps, so only its days are read again.
            for k in np.flatnonzero((large := factors > _MOST_FROM_LEAPS).any(axis=1)).tolist():
                rows = self._rows[:, firsts[k] + MONTH : stops[k], large[k]] - mean[k, large[k]]
                factors[k, large[k]] = _mean_exponentials(rows.T @ weights[k])
            return np.log(factors), shares
        # The core's running moments are for three slopes. More take a pass over each window.
        for k in range(len(mean)):
            check_cancelled()
            residuals = self._residuals(firsts[k], stops[k], slopes[k], mean[k])
            factors[k] = _mean_exponentials(residuals.T)
            if self._neighbors and (total := np.vdot(residuals, residuals)):
                shares[k] = (self._neighbors.coordinates(residuals, 1) ** 2).sum() / total
        return np.log(factors), shares

    def _residuals(self, first: int, stop: int, slopes: FloatArray, mean: FloatArray) -> FloatArray:
        rows, weights = self._window(first, stop), np.append(-slopes[: len(self._rows) - 1], 1)
        residuals = (weights @ rows).reshape(-1, len(mean)) - weights @ self._row_means(mean)
        if self._errors is not None:
            residuals -= slopes[-1] * self._quarticity_term(first, stop, mean)
        return np.asarray(residuals)

    def _border(self, first: int, stop: int, mean: FloatArray) -> FloatArray:
        check_cancelled()
        term = self._quarticity_term(first, stop, mean)
        products = self._window(first, stop) @ term.ravel()
        return np.append(products - self._row_means(mean) @ term.sum(axis=0), np.vdot(term, term))

    def _quarticity_term(self, first: int, stop: int, mean: FloatArray) -> FloatArray:
        """The last day's log variance times its measurement error, each less its mean."""
        assert self._errors is not None
        days, usual = slice(first + MONTH - 1, stop - 1), self._mean_error(first, stop)
        return np.asarray(_excess(self._errors[days], usual) * (self._rows[-1, days] - mean))

    def _mean_error(self, firsts: IntArray | int, stops: IntArray | int) -> FloatArray:
        total, count = (self._history.total(name, firsts, stops) for name in ("errors", "measured"))
        return total / np.where(count > 0, count, np.nan)

    def _window(self, first: int, stop: int) -> FloatArray:
        return self._rows[:, first + MONTH : stop].reshape(len(self._rows), -1)

    def _row_means(self, mean: FloatArray) -> FloatArray:
        beside = [self._neighbors.mean(mean)] * 3 if self._neighbors else []
        return np.array([mean, mean, mean, *beside, mean])


def _excess(errors: FloatArray, mean: FloatArray) -> FloatArray:
    """A day whose error is unknown has the mean one."""
    excess = errors - mean
    excess[np.isnan(excess)] = 0
    return excess


def _mean_exponentials(residuals: FloatArray) -> FloatArray:
    """Each row's mean of exp(residual). Where leaps would rule it, they are cut to `LEAP`.

    Otherwise one bad day would multiply every forecast for as long as it is in the window.
    """
    ratios = np.exp(residuals, order="C")
    means: FloatArray = ratios.mean(axis=1)
    if not (means > _MOST_FROM_LEAPS).any():
        return means
    usual = np.minimum(ratios, LEAP).mean(axis=1)
    return np.where(means > _MOST_FROM_LEAPS * np.maximum(usual, 1), usual, means)
