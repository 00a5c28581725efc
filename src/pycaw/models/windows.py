"""What lets a backtest's refit cost a day's work: running totals, and many windows in one call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from pycaw._utils.native import core
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.base import Concern
from pycaw.series import CovarianceSeries, days_of

_MOST_BUILT_ENTRIES = 1 << 22


class UnusualWindowError(Exception):
    """A window needs a repair or a refusal that only a fit of it alone gives."""


@dataclass(frozen=True)
class Run:
    """Consecutive origins of a backtest. Origin k trains on days before k and forecasts from k on.

    The first origin has a refit, and so has every `refit_every`-th after it.
    """

    origins: range
    window: int | None
    refit_every: int
    horizon: int

    @property
    def stops(self) -> IntArray:
        """For each refit, the day after its training days."""
        return np.arange(self.origins.start, self.origins.stop, self.refit_every, dtype=np.int64)

    @property
    def firsts(self) -> IntArray:
        """For each refit, its first training day."""
        return np.zeros_like(self.stops) if self.window is None else self.stops - self.window

    def matrices(self, series: CovarianceSeries) -> FloatArray:
        """The matrices of all the days that the run sees, if they are at hand or few."""
        days, first, stop = days_of(series), int(self.firsts[0]), self.origins[-1]
        if days.dense is None and (stop - first) * days.n_assets**2 > _MOST_BUILT_ENTRIES:
            raise UnusualWindowError
        return days.block(first, stop)

    @property
    def refit_of(self) -> IntArray:
        """For each origin, the number of its latest refit."""
        return np.arange(len(self.origins), dtype=np.int64) // self.refit_every


class Refit(NamedTuple):
    """What a backtest keeps of the fit at origin `k`."""

    k: int
    n_params: int | None
    converged: bool | None
    stationary: bool | None
    mean_loglik: float | None
    concerns: list[Concern]


class RunForecasts(NamedTuple):
    """The (origins, horizon, d, d) forecasts of a run, which needed a repair, and its refits."""

    cov: FloatArray
    repaired: BoolArray
    refits: list[Refit]


@runtime_checkable
class ForecastsRuns(Protocol):
    """A model that can do all the windows of a run at once. With few assets, windows done one by
    one would spend their time in Python, and so on one core.
    """

    def _forecast_run(self, series: CovarianceSeries, run: Run) -> RunForecasts:
        """What `_window_fitter` and `update` would forecast on a complete series, or very nearly.

        No origin's forecast may depend on a later day, or on how many origins follow, by a bit.
        """


def closed_form_refits(run: Run, n_params: int, concerns: Sequence[list[Concern]]) -> list[Refit]:
    """The refits of a model that has neither an optimiser nor a likelihood."""
    stops = run.stops.tolist()
    return [
        Refit(k, n_params, True, None, None, own) for k, own in zip(stops, concerns, strict=True)
    ]


def running_totals(start: FloatArray, terms: FloatArray) -> FloatArray:
    """`start` plus the first term, plus the first two, and so on, along the first axis."""
    rows = terms.reshape(len(terms), start.size)
    return core.running_totals(start.ravel(), rows).reshape(terms.shape)


class History:
    """Named arrays with a row a day, for at most `n_days`, that grow as days arrive."""

    def __init__(self, n_days: int) -> None:
        self._capacity = n_days + 1
        self._rows: dict[str, FloatArray] = {}
        self._lengths: dict[str, int] = {}

    def __getitem__(self, name: str) -> FloatArray:
        return self._rows[name][: self._lengths[name]]

    def append(self, name: str, rows: FloatArray) -> None:
        if name not in self._rows:
            self._rows[name] = np.empty((self._capacity, *rows.shape[1:]), rows.dtype)
            self._lengths[name] = 0
        first = self._lengths[name]
        self._rows[name][first : first + len(rows)] = rows
        self._lengths[name] += len(rows)

    def accumulate(self, name: str, terms: FloatArray) -> None:
        """Keeps the running totals of the terms, for `total`."""
        if name not in self._rows:
            self.append(name, np.zeros((1, *terms.shape[1:])))
        self.append(name, running_totals(self[name][-1], terms))

    def total(self, name: str, firsts: IntArray, stops: IntArray) -> FloatArray:
        """The sum of the terms over each range of days."""
        totals = self[name]
        return totals[stops] - totals[firsts]
