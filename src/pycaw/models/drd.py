"""Matrices as variances and correlations (D R D), safe on the days that noisy estimators give."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from pycaw._utils.errors import DataWarning, InputError, listing
from pycaw._utils.linalg import EIGENVALUE_FLOOR, day_chunks, is_positive_definite, symmetrize
from pycaw._utils.stored import Stored
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.base import Concern
from pycaw.series import CovarianceSeries, days_of

_NEGLIGIBLE = 1 / 500
_NAMED = 4


def diagonals(cov: FloatArray) -> FloatArray:
    """A (T, d) view of the diagonals, writable if `cov` is."""
    view: FloatArray = np.einsum("tii->ti", cov)
    return view


@dataclass(frozen=True, kw_only=True, eq=False)
class Gaps(Stored, stored_as="variance-gaps"):
    """Fills variances that are negative, zero or negligible with the asset's last usable one.

    Such a value says that the asset was halted or that noise swamped it, not that it is riskless.
    Flooring it instead would put a huge outlier among the log variances.
    """

    typical: FloatArray
    last: FloatArray
    count: int = 0
    first_cases: tuple[str, ...] = ()

    @classmethod
    def of(cls, series: CovarianceSeries) -> tuple[Gaps, FloatArray]:
        """The state after a training sample, and its (T, d) filled variances."""
        variances = np.array(days_of(series).variances)
        positive = (variances > 0).sum(axis=0)
        if not positive.all():
            still = np.array(series.assets)[positive == 0]
            raise InputError(
                f"the variance of {listing(still)} is zero or negative on every day; exclude them"
            )
        ranks = len(variances) - 1 - positive // 2
        median = np.sort(variances, axis=0)[ranks, np.arange(len(ranks))]
        gaps, filled = cls(typical=median, last=median).fill(variances)
        if gaps.count:
            gaps = gaps.naming(series, np.argwhere(filled != variances))
        return gaps, filled

    def naming(self, series: CovarianceSeries, places: IntArray) -> Gaps:
        """With `places`, rows of a day and an asset of `series`, as all that were replaced."""
        assets, dates = series.assets, series.dates
        cases = tuple(
            f"{assets[i]} on {f'day {t}' if dates is None else dates[t]}"
            for t, i in places[:_NAMED]
        )
        return dataclasses.replace(self, count=len(places), first_cases=cases)

    def fill(self, variances: FloatArray) -> tuple[Gaps, FloatArray]:
        """The state after more days, and their filled variances."""
        usable = variances > _NEGLIGIBLE * self.typical
        count = usable.size - int(np.count_nonzero(usable))
        if count:
            rows = np.maximum.accumulate(usable * np.arange(1, len(usable) + 1)[:, None], axis=0)
            variances = np.take_along_axis(np.vstack([self.last, variances]), rows, axis=0)
        after = dataclasses.replace(self, last=variances[-1].copy(), count=self.count + count)
        return after, variances

    def concerns(self) -> list[Concern]:
        if not self.count:
            return []
        cases = ", ".join(self.first_cases) + (", ..." if self.count > _NAMED else "")
        message = (
            f"{self.count:,} negative, zero or negligible variance(s) were replaced by the asset's "
            f"last usable one{f' ({cases})' if self.first_cases else ''}"
        )
        return [(DataWarning, message)]


class RunningGaps:
    """The `Gaps` of windows that move forward. What is negligible is judged on the first window."""

    def __init__(self, series: CovarianceSeries, first: int, stop: int) -> None:
        self._series, self._stop = series, stop
        self._gaps, self.first_filled = Gaps.of(series[first:stop])
        self._places = self._replaced(first, self.first_filled)

    def fill_to(self, stop: int) -> FloatArray:
        """The filled variances of the days since the last call."""
        first, self._stop = self._stop, stop
        count = self._gaps.count
        self._gaps, filled = self._gaps.fill(days_of(self._series).variances[first:stop])
        if self._gaps.count > count:
            self._places = np.vstack([self._places, self._replaced(first, filled)])
        return filled

    def of_window(self, first: int, stop: int) -> Gaps:
        """The latest state, with the count and the cases of these days."""
        if not len(self._places):
            return self._gaps
        window = self._series[first:stop]
        places = self._places[slice(*np.searchsorted(self._places[:, 0], [first, stop]))]
        if len(places) >= len(window):
            Gaps.of(window)  # Refuses a window in which an asset never moves.
        return self._gaps.naming(window, places - np.array([first, 0]))

    def concerns(self, firsts: IntArray, stops: IntArray) -> list[list[Concern]]:
        windows = zip(firsts.tolist(), stops.tolist(), strict=True)
        return [self.of_window(first, stop).concerns() for first, stop in windows]

    def _replaced(self, first: int, filled: FloatArray) -> IntArray:
        variances = days_of(self._series).variances[first : first + len(filled)]
        places: IntArray = np.argwhere(filled != variances) + np.array([first, 0])
        return places


def correlations(cov: FloatArray) -> FloatArray:
    """Each day's correlations, cut to [-1, 1]; zero for an asset without a positive variance."""
    variances = diagonals(cov)
    inverse_sd = 1 / np.sqrt(np.where(variances > 0, variances, np.inf))
    result: FloatArray = np.einsum("ti,tj->tij", inverse_sd, inverse_sd)
    result *= cov
    np.clip(result, -1, 1, out=result)
    diagonals(result)[:] = 1
    return result


def rescale(corr: FloatArray, variances: FloatArray) -> FloatArray:
    """Turns correlation matrices into covariance matrices, in place."""
    sd = np.sqrt(variances)
    for days in day_chunks(corr):
        corr[days] *= sd[days, :, None] * sd[days, None, :]
    return corr


def condition(corr: FloatArray, least: float | FloatArray = EIGENVALUE_FLOOR) -> BoolArray:
    """Repairs, in place, the correlation matrices with an eigenvalue below `least`; says which.

    A portfolio leans on the smallest eigenvalues, so a token floor would not do. They are raised
    to a quarter of the median positive one, or to the size of the most negative one, which shows
    the level of the noise.
    """
    broken = np.empty(len(corr), dtype=np.bool_)
    least = np.broadcast_to(least, len(corr))
    for days in day_chunks(corr):
        lowered = corr[days].copy()
        diagonals(lowered)[:] -= least[days, None]
        broken[days] = ~is_positive_definite(lowered)
        for day in days.start + np.flatnonzero(broken[days]):
            values, vectors = np.linalg.eigh(corr[day])
            typical = min(np.median(values[values > EIGENVALUE_FLOOR]), 1)
            floor = max(typical / 4, min(-values[0], 1), 2 * least[day])
            raised = symmetrize((vectors * np.maximum(values, floor)) @ vectors.T)
            corr[day] = correlations(raised[None])[0]
    return broken
