"""What `Blend` reads from each day, be it a matrix or intraday returns."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycaw._utils import lapack
from pycaw._utils.linalg import day_runs
from pycaw._utils.native import core
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.stored import Stored
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.blend.averages import DECAYS, WEEK, Averages
from pycaw.series.days import Days

HEDGE = 0.5
"""The share of each beta that is hedged. Hedging all would leave a singular residual."""

LOWEST, HIGHEST = 1 / 5, 20
"""The limits of a variance, over its geometric mean of the last week or so."""

N_SHAPES = 2
"""How evenly a day's variance came, and how much of it came late."""

_LEAST_SHARE = 0.1  # Of an unhedged variance. Noise can make a hedged one negative.
_LARGEST_STANDARDIZED = 4
# A day that covers less than this of the asset's usual one is short. Thin trading stays above it.
_SHORT_DAY, _SHORTEST_DAY = 0.85, 0.1
_ACTIVITY_POWER, _LEAST_ACTIVITY = 1 / 3, 0.1
_RETURN_LIMIT = 3
_SHAPE_POOLING_DAYS = 5
_STACKED_ENTRIES = 1 << 22
_NEGLIGIBLE_WEIGHT = 1e-12


@dataclass(frozen=True, kw_only=True, eq=False)
class UsualDay(Stored, stored_as="blend-usual-day"):
    """The training days' sessions. Updates ignore features that the training days lacked."""

    coverage: FloatArray
    shapes: FloatArray | None = None
    interval_weights: FloatArray | None = None
    """Lower where the time of day is busier, so that the open does not drown the other hours."""

    def stretch(self, coverage: FloatArray) -> FloatArray:
        """What turns the variances of short days into those of whole ones."""
        share = coverage / np.maximum(self.coverage, 1e-9)
        return 1 / np.where(share < _SHORT_DAY, np.maximum(share, _SHORTEST_DAY), 1)

    def with_intraday(self, shapes: FloatArray, activity: list[FloatArray]) -> UsualDay:
        """`shapes` are NaN where unknown. `activity` has (days, intervals) arrays of any width."""
        known = np.isfinite(shapes)
        if not known.any():
            return self
        counts, totals = known.sum(axis=0), np.where(known, shapes, 0).sum(axis=0)
        pooled = (totals.sum(axis=1) / counts.sum(axis=1))[:, None]
        usual = (totals + _SHAPE_POOLING_DAYS * pooled) / (counts + _SHAPE_POOLING_DAYS)
        total, count = np.zeros((2, max(part.shape[1] for part in activity)))
        for part in activity:
            total[: part.shape[1]] += part.sum(axis=0)
            count[: part.shape[1]] += (part > 0).sum(axis=0)
        if not count.any():
            return dataclasses.replace(self, shapes=usual)
        profile = total / np.maximum(count, 1)
        profile = np.maximum(profile / profile[count > 0].mean(), _LEAST_ACTIVITY)
        return dataclasses.replace(self, shapes=usual, interval_weights=profile**-_ACTIVITY_POWER)


class DailyVectors:
    """Some days, reduced to vectors. The market holds the same typical risk in each asset.

    Attributes with a leading axis of days: `variances`, within their limits, and `unlimited`;
    `usual`, their recent level; `scale`, which takes the covariances to those limits;
    `with_market` and `of_market`; `shapes`, less their usual values; and `from_returns`, whether
    the day's correlations come from its intraday returns.
    """

    def __init__(
        self,
        days: Days,
        filled: FloatArray,
        level: Averages,
        typical: FloatArray,
        usual_day: UsualDay | None,
        *,
        learn: bool = False,
    ) -> None:
        """`filled` are the days' usable variances, and `level` the averages of their logs so far.

        With `learn`, the intraday part of `usual_day` is taken from these days.
        """
        self.days, self.market, self.usual_day = days, 1 / np.sqrt(typical), usual_day
        reported = days.variances
        stretch = usual_day.stretch(days.coverage) if usual_day else 1.0
        whole = np.where(filled == reported, stretch * filled, filled)
        levels = level.advance(np.log(whole))
        self.level, self.usual = levels.last(), np.exp(levels.means[:-1, WEEK])
        self.variances = np.clip(whole, LOWEST * self.usual, HIGHEST * self.usual)
        self.is_limited = self.variances != whole
        # A halt says nothing, but leaving out the negative draws of noise would bias the mean.
        self.unlimited = np.where(reported < 0, 0, whole)
        self.scale = np.sqrt(np.minimum(self.variances, whole) / filled)

        self._holdings = self.scale * self.market
        self._products = np.empty_like(whole)
        self.from_returns = np.zeros(len(days), dtype=np.bool_)
        self.shapes: FloatArray | None = None
        if usual_day and (days.has_intraday.any() if learn else usual_day.shapes is not None):
            self._read_returns(usual_day, learn)
        else:
            for run, cov in days.blocks():
                self._products[run] = (cov @ self._holdings[run, :, None])[:, :, 0]
        self.with_market = self.scale * self._products
        self.with_market += (self.variances - self.scale**2 * reported) * self.market
        least = _LEAST_SHARE * (self.variances * self.market**2).sum(axis=1)
        self.of_market = np.maximum((self.with_market * self.market).sum(axis=1), least)[:, None]

    def exposures(self) -> FloatArray:
        """(T, d + 1): each day's betas and then a one, all times the market's volatility."""
        exposures: FloatArray = np.hstack([self.with_market, self.of_market])
        exposures /= np.sqrt(self.of_market)
        return exposures

    def _read_returns(self, usual_day: UsualDay, learn: bool) -> None:
        n_days, n_assets = self.variances.shape
        shapes, activity = np.full((n_days, N_SHAPES, n_assets + 1), np.nan), []
        for run in day_runs(n_days, n_assets):
            activity.append(self._read_run(run, shapes))
        if learn:
            usual_day = self.usual_day = usual_day.with_intraday(shapes, activity)
        if usual_day.shapes is not None:
            self.shapes = np.where(np.isnan(shapes), 0, shapes - usual_day.shapes)
        self.from_returns &= usual_day.interval_weights is not None

    def _read_run(self, run: slice, shapes: FloatArray) -> FloatArray:
        """Fills in the run's products and shapes. Gives the activity of the days that are R'R."""
        days = [self.days.day(t) for t in range(run.start, run.stop)]
        returns = [day.intraday for day in days if day.intraday is not None]
        rows = run.start + np.flatnonzero([day.intraday is not None for day in days])
        extra = np.zeros((len(rows), shapes.shape[2]))
        for row, t in enumerate(rows.tolist()):
            if (unseen := days[t - run.start].extra) is not None:
                extra[row, :-1] = unseen
        holdings = self._holdings[rows]
        per_variance = self.scale[rows] ** 2 / self.variances[rows]
        sums, activity = core.sum_intraday(returns, holdings, per_variance)
        with_market, squares, late, absolute = sums.swapaxes(0, 1)
        # Returns that leave out part of a variance say nothing of how it came.
        known = np.where((squares > 0) & (extra == 0), squares, np.nan)
        counts = np.array([len(day) for day in returns])[:, None]
        shapes[rows, 0] = np.log(absolute / known * absolute / counts)
        shapes[rows, 1] = np.log(0.05 + late / known)

        # A matrix from a finer grid or another estimator knows more than these returns do.
        reported = self.days.variances[rows]
        same = (np.abs((squares + extra)[:, :-1] - reported) <= 1e-6 * reported).all(axis=1)
        self.from_returns[rows] = same
        self._products[rows] = with_market[:, :-1] + extra[:, :-1] * holdings
        for t in run.start + np.flatnonzero(~self.from_returns[run]):
            self._products[t] = days[t - run.start].cov() @ self._holdings[t]
        return np.compress(same, activity, axis=0)


class Hedged(NamedTuple):
    """The days' residuals N X N', where N = I - HEDGE * betas * market', as (T, d) vectors."""

    from_returns: BoolArray
    scale: FloatArray
    betas: FloatArray
    hedges: FloatArray
    """N X N' = X - hedges betas' - betas hedges', which takes no matrix product."""
    variances: FloatArray

    @classmethod
    def of(cls, vectors: DailyVectors, betas: FloatArray) -> Hedged:
        hedges = HEDGE * (vectors.with_market - HEDGE / 2 * vectors.of_market * betas)
        variances = vectors.variances - 2 * hedges * betas
        variances = np.maximum(variances, _LEAST_SHARE * vectors.variances)
        return cls(vectors.from_returns, vectors.scale, betas, hedges, variances)

    def at(self, days: slice | IntArray) -> Hedged:
        return Hedged._make(part[days] for part in self)


@dataclass(frozen=True)
class Residuals:
    """The days' residual matrices, over the volatilities that were `forecast` for them."""

    days: Days
    hedged: Hedged
    forecast: FloatArray
    market: FloatArray
    interval_weights: FloatArray | None

    def runs(self, first: int, stop: int) -> Iterator[slice]:
        """The days in runs whose matrices fit in a few megabytes."""
        # A day has four averages, which are as many entries as a matrix of twice its assets.
        for run in day_runs(stop - first, 2 * len(self.market)):
            yield slice(first + run.start, first + run.stop)

    def matrices(self, run: slice) -> FloatArray:
        """A row of d x d entries a day: the robust residual if it has one, else the plain one."""
        from_returns, n_assets = self.hedged.from_returns[run], len(self.market)
        if not from_returns.any():
            return self.plain(run).reshape(len(from_returns), -1)
        rows, diagonals = self._robust_rows(run.start + np.flatnonzero(from_returns))
        result: FloatArray = (rows.swapaxes(1, 2) @ rows).reshape(len(rows), -1)
        result[:, :: n_assets + 1] = diagonals
        if not from_returns.all():
            robust, result = result, self.plain(run).reshape(len(from_returns), -1)
            result[from_returns] = robust
        return result

    def plain(self, run: slice) -> FloatArray:
        """The (T, d, d) residuals of the matrices themselves."""
        _, scale, betas, hedges, variances = self.hedged.at(run)
        units = self._units(run)
        per_sd = 1 / np.sqrt(units)
        cov = self.days.block(run.start, run.stop)
        return core.hedge_matrices(
            cov, scale * per_sd, hedges * per_sd, betas * per_sd, variances / units
        )

    def add_to(self, averages: Averages, first: int, stop: int) -> Averages:
        """The averages after some of the days."""
        if len(self.market) >= lapack.LARGE and self.hedged.from_returns[first:stop].all():
            return self._add_stacked(averages, first, stop) if stop > first else averages
        for run in self.runs(first, stop):
            averages = averages.after(self.matrices(run))
        return averages

    def _add_stacked(self, averages: Averages, first: int, stop: int) -> Averages:
        """One product of many days' weighted returns is far quicker than a matrix a day."""
        assert self.interval_weights is not None
        n_assets = len(self.market)
        with np.errstate(under="ignore"):
            fades = DECAYS[:, None] ** np.arange(stop - first, -1.0, -1)
        kept = averages.mass * fades[:, 0]
        mass = kept + fades[:, 1:].sum(axis=1)
        weights = fades[:, 1:] / mass[:, None]
        means = averages.means * (kept / mass)[:, None]
        product = np.empty((n_assets, n_assets))
        step = max(1, _STACKED_ENTRIES // (n_assets * len(self.interval_weights)))
        for begin in range(0, stop - first, step):
            rows, diagonals = self._robust_rows(first + np.arange(stop - first)[begin:][:step])
            for mean, own in zip(means, weights[:, begin : begin + step], strict=True):
                check_cancelled()
                if (felt := own > _NEGLIGIBLE_WEIGHT).any():
                    skip = int(felt.argmax())
                    stacked = (rows[skip:] * np.sqrt(own[skip:, None, None])).reshape(-1, n_assets)
                    np.matmul(stacked.T, stacked, out=product)
                    np.fill_diagonal(product, own @ diagonals)
                    mean += product.ravel()
        return Averages(means=means, mass=mass)

    def _units(self, days: slice | IntArray) -> FloatArray:
        return np.maximum(self.forecast[days], self.hedged.variances[days] / _LARGEST_STANDARDIZED)

    def _robust_rows(self, days: IntArray) -> tuple[FloatArray, FloatArray]:
        """(T, n, d) returns whose products are the matrices, but for their (T, d) diagonals."""
        assert self.interval_weights is not None
        _, scale, betas, _, variances = self.hedged.at(days)
        # A wild day says more of an asset's correlations than a calm one, but not in proportion.
        diagonals = np.sqrt(variances / self._units(days))
        each = (self.days.day(t).intraday for t in days.tolist())
        rows = core.robust_residuals(
            [returns for returns in each if returns is not None],
            scale,
            self.market,
            HEDGE * betas,
            variances,
            diagonals,
            self.interval_weights,
            _RETURN_LIMIT,
        )
        return rows, diagonals
