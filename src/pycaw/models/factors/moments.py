"""The mean of a window's matrices and their mean square about it, from running sums."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.lapack import LARGE
from pycaw._utils.linalg import OuterSum
from pycaw._utils.types import FloatArray, IntArray
from pycaw.models.sums import running_totals
from pycaw.series.days import Days

_Sums = tuple[FloatArray, FloatArray, FloatArray]
"""Those of X - centre, of its square, and of the absolute variances."""


class RunningMoments:
    """For windows that move forward, from the first `n_days`. Each is spared the old days' d^3."""

    def __init__(self, days: Days, n_days: int) -> None:
        d, known = days.n_assets, days[:n_days]
        self._days, self._first, self._stop = days, 0, 0
        self._sums: _Sums = np.zeros((d, d)), np.zeros((d, d)), np.zeros(d)
        # Squares about a point near the mean lose nothing when the mean is taken out of them. Days
        # of few returns are far from their mean anyway, and only their plain squares are cheap.
        self._from_returns = d >= LARGE and bool(known.factored.any())
        self.centre: FloatArray | float = 0.0
        if not self._from_returns:
            self.centre = sum(block.sum(axis=0) for _, block in known.blocks()) / n_days

    def __call__(self, firsts: IntArray, stops: IntArray) -> _Sums:
        """Each window's mean, its mean square about that, and its mean absolute variances."""
        with np.errstate(over="ignore", invalid="ignore"):
            self._add(self._stop, int(stops[0]), np.add)
            self._add(self._first, int(firsts[0]), np.subtract)
            sums = [total[None] for total in self._sums]
            if len(stops) > 1:
                sums = [
                    total + added for total, added in zip(sums, self._since(stops), strict=True)
                ]
                if firsts[-1]:
                    sums = [a - b for a, b in zip(sums, self._since(firsts), strict=True)]
                self._sums = sums[0][-1], sums[1][-1], sums[2][-1]
            self._first, self._stop, n_days = int(firsts[-1]), int(stops[-1]), stops - firsts
            shift = sums[0] / n_days[:, None, None]
            # NumPy halves the work when it sees the transpose.
            square = (shift if shift.shape[1] < LARGE else shift.swapaxes(1, 2)) @ shift
            dispersion = np.subtract(sums[1] / n_days[:, None, None], square, out=square)
        if not np.isfinite(dispersion).all():
            raise InputError("the matrices are so large that their squares overflow; rescale them")
        return np.add(shift, self.centre, out=shift), dispersion, sums[2] / n_days[:, None]

    def _add(self, first: int, stop: int, combine: np.ufunc) -> None:
        for part in self._parts(self._days[first:stop]) if stop > first else ():
            for total, term in zip(self._sums, part, strict=True):
                combine(total, term, out=total)

    def _parts(self, days: Days) -> Iterator[_Sums]:
        if self._from_returns:
            yield *_sums_from_returns(days), np.abs(days.variances).sum(axis=0)
            return
        for run, cov in days.blocks():
            deviations = cov - self.centre
            rows = deviations.reshape(-1, days.n_assets)
            yield deviations.sum(axis=0), rows.T @ rows, np.abs(days.variances[run]).sum(axis=0)

    def _since(self, ends: IntArray) -> Iterator[FloatArray]:
        """The three sums over the days from the first of `ends` to each."""
        first, last = int(ends[0]), int(ends[-1])
        deviations = self._days.block(first, last) - self.centre
        for terms in (
            deviations,
            deviations @ deviations,
            np.abs(self._days.variances[first:last]),
        ):
            totals = running_totals(np.zeros(terms.shape[1:]), terms)
            yield np.concatenate([np.zeros_like(totals[:1]), totals[ends[1:] - first - 1]])


def _sums_from_returns(days: Days) -> tuple[FloatArray, FloatArray]:
    """The sums of X and of its square. With X = R'R the square is R'(RR')R, which is cheap."""
    size = days.n_assets
    total, squares = OuterSum(size), OuterSum(size)
    extras, extra_squares = np.zeros((2, size))
    cross = np.zeros((size, size))
    for day in days:
        if (returns := day.intraday) is None or not day.factored:
            total.total()[:] += day.cov()
            squares.add(day.cov())
            continue
        values, vectors = np.linalg.eigh(returns @ returns.T)
        total.add(returns)
        squares.add((vectors * np.sqrt(np.maximum(values, 0))).T @ returns)
        if day.extra is not None:
            # (R'R + E)^2 for a diagonal E. `cross` holds E R'R.
            filled = np.flatnonzero(day.extra)
            cross[filled] += (returns[:, filled] * day.extra[filled]).T @ returns
            extras += day.extra
            extra_squares += day.extra**2
    sums, sum_of_squares = total.total(), squares.total()
    if extras.any():
        sum_of_squares += cross + cross.T
        sums.flat[:: size + 1] += extras
        sum_of_squares.flat[:: size + 1] += extra_squares
    return sums, sum_of_squares
