"""Matrices as variances and correlations (D R D), safe on the days that noisy estimators give."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from pycaw._utils.errors import DataWarning, InputError, listing
from pycaw._utils.linalg import EIGENVALUE_FLOOR, day_chunks, is_positive_definite, symmetrize
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.base import Concern
from pycaw.models.storage import Stored
from pycaw.series import CovarianceSeries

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
        variances = diagonals(series.cov).copy()
        positive = (variances > 0).sum(axis=0)
        if not positive.all():
            still = np.array(series.assets)[positive == 0]
            raise InputError(
                f"the variance of {listing(still)} is zero or negative on every day; exclude them"
            )
        ranks = len(variances) - 1 - positive // 2
        median = np.sort(variances, axis=0)[ranks, np.arange(len(ranks))]
        gaps, filled = cls(typical=median, last=median).fill(variances)
        if not gaps.count:
            return gaps, filled
        assets, dates = series.assets, series.dates
        cases = tuple(
            f"{assets[i]} on {f'day {t}' if dates is None else dates[t]}"
            for t, i in np.argwhere(filled != variances)[:_NAMED]
        )
        return dataclasses.replace(gaps, first_cases=cases), filled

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


def condition(corr: FloatArray, least: float = EIGENVALUE_FLOOR) -> BoolArray:
    """Repairs, in place, the correlation matrices with an eigenvalue below `least`; says which.

    A portfolio leans on the smallest eigenvalues, so a token floor would not do. They are raised
    to a quarter of the median positive one, or to the size of the most negative one, which shows
    the level of the noise.
    """
    broken = np.empty(len(corr), dtype=np.bool_)
    for days in day_chunks(corr):
        broken[days] = ~is_positive_definite(corr[days] - least * np.eye(corr.shape[1]))
        for day in days.start + np.flatnonzero(broken[days]):
            values, vectors = np.linalg.eigh(corr[day])
            typical = min(np.median(values[values > EIGENVALUE_FLOOR]), 1)
            floor = max(typical / 4, min(-values[0], 1), 2 * least)
            raised = symmetrize((vectors * np.maximum(values, floor)) @ vectors.T)
            corr[day] = correlations(raised[None])[0]
    return broken
