"""Variances that are negative, zero or negligible, and what stands in for them."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from pycaw._utils.errors import DataWarning, InputError, listing
from pycaw._utils.stored import Stored
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.fit import Concern
from pycaw.models.sums import History
from pycaw.models.windows import Windows
from pycaw.series import CovarianceSeries, days_of
from pycaw.series.days import Days

_NEGLIGIBLE = 1 / 500
# From the fifth day in a row below `_LOW`, the asset has calmed down, unless only rounding is left.
_LOW, _ROUNDING, _LASTING = 1 / 50, 1e-6, 5
_NAMED = 4


@dataclass(frozen=True, kw_only=True, eq=False)
class InvalidVarianceFiller(Stored, stored_as="variance-gaps"):
    """Replaces an invalid variance by the asset's last usable one.

    Such a value says that the asset was halted or that noise swamped it, not that it is riskless.
    Flooring it instead would put a huge outlier among the log variances.
    """

    typical: FloatArray
    last: FloatArray
    count: int = 0
    first_cases: tuple[str, ...] = ()
    n_low: IntArray | int = 0
    """Each asset's low days since its last ordinary one."""

    def fill(self, days: Days) -> tuple[InvalidVarianceFiller, FloatArray]:
        """The state after more days, and their valid variances."""
        variances = days.variances
        if (ordinary := variances > _LOW * self.typical).all():
            return dataclasses.replace(self, last=variances[-1].copy(), n_low=0), variances
        low = ~ordinary & (variances > _ROUNDING * self.typical)
        n_low = self.n_low + low.cumsum(axis=0)
        n_low -= np.maximum.accumulate(n_low * ordinary, axis=0)
        usable = (variances > _NEGLIGIBLE * self.typical) | (low & (n_low >= _LASTING))
        rows = np.maximum.accumulate(usable * np.arange(1, len(usable) + 1)[:, None], axis=0)
        variances = np.take_along_axis(np.vstack([self.last, variances]), rows, axis=0)
        count = self.count + int(_replaced(days, variances).sum())
        last, n_low = variances[-1].copy(), n_low[-1].copy()
        return dataclasses.replace(self, last=last, count=count, n_low=n_low), variances

    def concerns(self) -> list[Concern]:
        return _concerns(self.count, self.first_cases)


class ValidVariances:
    """Those of a series, day after day. What is negligible is judged on the first `n_days`."""

    def __init__(self, series: CovarianceSeries, n_days: int) -> None:
        self._series, self._days, self._n_days = series, days_of(series), 0
        variances = self._days.variances[:n_days]
        if not (positive := (variances > 0).sum(axis=0)).all():
            still = np.array(series.assets)[positive == 0]
            raise InputError(
                f"the variance of {listing(still)} is zero or negative on every day; exclude them"
            )
        ranks = n_days - 1 - positive // 2
        self.typical: FloatArray = np.sort(variances, axis=0)[ranks, np.arange(len(ranks))]
        self._filler = InvalidVarianceFiller(typical=self.typical, last=self.typical)
        self._history = History(len(series))
        self._places = np.empty((0, 2), dtype=np.int64)

    def up_to(self, stop: int) -> FloatArray:
        """The valid variances of all the days before `stop`."""
        if (first := self._n_days) < stop:
            days, count = self._days[first:stop], self._filler.count
            self._filler, valid = self._filler.fill(days)
            self._history.append("variances", valid)
            if self._filler.count > count:
                places = np.argwhere(_replaced(days, valid)) + np.array([first, 0])
                self._places = np.vstack([self._places, places])
            self._n_days = stop
        return self._history["variances"][:stop]

    def peek(self, days: Days) -> FloatArray:
        """Those of the days that `up_to` would read next. The state stays."""
        return self._filler.fill(days)[1]

    def filler(self, first: int) -> InvalidVarianceFiller:
        """The latest state, with the count and the cases of the days from `first` on."""
        count, cases = self._cases(first, self._n_days)
        return dataclasses.replace(self._filler, count=count, first_cases=cases)

    def concerns(self, windows: Windows) -> list[list[Concern]]:
        """Those of each refit."""
        ends = zip(windows.firsts.tolist(), windows.stops.tolist(), strict=True)
        return [_concerns(*self._cases(*own)) if len(self._places) else [] for own in ends]

    def _cases(self, first: int, stop: int) -> tuple[int, tuple[str, ...]]:
        places = self._places[slice(*np.searchsorted(self._places[:, 0], [first, stop]))]
        assets, dates = self._series.assets, self._series.dates
        return len(places), tuple(
            f"{assets[i]} on {f'day {t - first}' if dates is None else dates[t]}"
            for t, i in places[:_NAMED]
        )


def measured(days: Days, valid: FloatArray) -> BoolArray:
    """Where the `valid` variances are the assets' own, neither replaced nor filled in."""
    return np.asarray((valid == days.variances) & (days.panel("filled") != 1))


def _replaced(days: Days, valid: FloatArray) -> BoolArray:
    """A day that was filled in for an absent asset is no fault of the data."""
    return np.asarray((valid != days.variances) & (days.panel("filled") != 1))


def _concerns(count: int, first_cases: tuple[str, ...]) -> list[Concern]:
    cases = ", ".join(first_cases) + (", ..." if count > _NAMED else "")
    message = (
        f"{count:,} negative, zero or negligible variance(s) were replaced by the asset's last "
        f"usable one{f' ({cases})' if first_cases else ''}"
    )
    return [(DataWarning, message)] if count else []
