"""What a fit remembers of assets that come and go.

A model is fitted to the assets that are *living* at the end of its window, with their absent days
filled (`imputed.py`). A `Roster` remembers the rest: it fills the days given to `update`, forecasts
the assets that arrive after the fit, and puts NaN in the place of those that are gone.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pycaw._utils.errors import InputError, listing
from pycaw._utils.linalg import leading_eigenpairs, symmetrize
from pycaw._utils.stored import Stored
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.series.days import Day, Days, ListedDays
from pycaw.universe.fill import (
    RECENT_DAYS,
    Regression,
    factor_moments,
    filled_panels,
    level,
    regress_towards,
    towards_peers,
)

LONGEST_GAP = 2
"""An asset that has missed more days than this in a row is gone, until it trades again."""
NONE_LIVING = (
    f"no asset is present on any of the last {LONGEST_GAP + 1} days, so there is nothing to "
    "forecast; end the series earlier"
)

_NEVER_SEEN = 1 << 40
_SHORT_HISTORY = 20
_PORTFOLIOS = 8
_DECAY = 0.97


@dataclass(frozen=True, kw_only=True, eq=False)
class Newcomers(Stored, stored_as="newcomers"):
    """Assets that arrived after the fit, each regressed on principal portfolios of the model's.

    The sums are over each one's own days, relative to the day's level, with older days fading.
    """

    reference: FloatArray
    """The modelled assets' forecast variances when the first newcomer arrived."""
    directions: FloatArray
    """The leading eigenvectors of that forecast's correlations, (m, K)."""
    strengths: FloatArray
    """The roots of their eigenvalues."""
    positions: IntArray
    n_days: FloatArray
    own: FloatArray
    cross: FloatArray
    gram: FloatArray

    @classmethod
    def beside(cls, forecast: FloatArray) -> Newcomers:
        reference, corr = _split(forecast)
        values, vectors = leading_eigenpairs(corr, min(_PORTFOLIOS, len(corr)))
        return cls(
            reference=reference,
            directions=np.ascontiguousarray(vectors),
            strengths=np.sqrt(np.maximum(values, 0.01)),
            positions=np.empty(0, dtype=np.int64),
            n_days=np.empty(0),
            own=np.empty(0),
            cross=np.empty((0, len(values))),
            gram=np.empty((0, len(values), len(values))),
        )

    def after(self, day: Day, modelled: IntArray) -> Newcomers:
        """Having seen one more day, of all the roster's assets."""
        is_modelled, variances = np.isin(day.present, modelled), day.variances()
        arrivals = np.setdiff1d(day.present[~is_modelled], self.positions)
        positions = np.concatenate([self.positions, arrivals])
        n_days, own, cross, gram = (
            np.concatenate([sums, np.zeros((len(arrivals), *sums.shape[1:]))])
            for sums in (self.n_days, self.own, self.cross, self.gram)
        )
        peers = np.isin(modelled, day.present)
        weights = np.zeros((len(day.present), len(self.strengths)))
        weights[is_modelled] = self._portfolios(peers)[peers]
        with_factors, among = factor_moments(day, weights)
        scale = _level_of(variances[is_modelled], self.reference[peers])
        rows = np.flatnonzero(np.isin(positions, day.present[variances > 0]))
        columns = np.searchsorted(day.present, positions[rows])
        n_days[rows] = _DECAY * n_days[rows] + 1
        own[rows] = _DECAY * own[rows] + variances[columns] / scale
        cross[rows] = _DECAY * cross[rows] + with_factors[columns] / scale
        gram[rows] = _DECAY * gram[rows] + among / scale
        return dataclasses.replace(
            self, positions=positions, n_days=n_days, own=own, cross=cross, gram=gram
        )

    def replicate(self, living: BoolArray) -> tuple[FloatArray, FloatArray]:
        """The (m, a) portfolios that track the newcomers, and the variance left, at level one."""
        counts = np.maximum(self.n_days, 1)
        seen = self.own / counts
        variances = towards_peers(seen, self.n_days, self.reference)
        sd = np.sqrt(np.where(seen > 0, seen, 1))
        peers = (self.directions * self.strengths).mean(axis=0)
        loadings, residual = regress_towards(
            peers, self.cross / sd[:, None], self.gram, self.n_days
        )
        unexplained = np.where(seen > 0, residual / counts, max(1 - peers @ peers, 0.1))
        tracking = self._portfolios(living) @ (loadings.T * np.sqrt(variances))
        return tracking, unexplained * variances

    def _portfolios(self, held: BoolArray) -> FloatArray:
        """(m, K) weights on the `held` assets, for returns that had unit variance at the start."""
        directions = self.directions * held[:, None]
        overlap = directions.T @ directions + 0.01 * np.eye(len(self.strengths))
        weights: FloatArray = 1.01 * np.linalg.solve(overlap, directions.T).T / self.strengths
        return weights / np.sqrt(self.reference)[:, None]


@dataclass(frozen=True, kw_only=True, eq=False)
class Roster(Stored, stored_as="roster"):
    """All of a fit's assets, where they are more than the model's own or some have been absent."""

    assets: tuple[str, ...]
    modelled: IntArray
    """The increasing positions of the model's own assets."""
    missed: IntArray
    """The days in a row that each asset has now been absent."""
    n_present: IntArray
    reference: FloatArray | None = None
    """During an absence, the modelled assets' relative variances. Those of the absent are frozen,
    since a model that is fed its own forecasts would drift."""
    newcomers: Newcomers | None = None

    @classmethod
    def of(
        cls, assets: tuple[str, ...], active: BoolArray, modelled: IntArray | None = None
    ) -> Roster:
        """After the (T, d) days of a window. By default the model holds the living assets."""
        n_present = active.sum(axis=0)
        missed = np.where(n_present > 0, active[::-1].argmax(axis=0), _NEVER_SEEN)
        if modelled is None:
            modelled = np.flatnonzero(missed <= LONGEST_GAP)
        return cls(assets=assets, modelled=modelled, missed=missed, n_present=n_present)

    @classmethod
    def complete(cls, assets: tuple[str, ...], n_days: int) -> Roster:
        return cls.of(assets, np.broadcast_to(True, (n_days, len(assets))))

    @property
    def living(self) -> BoolArray:
        return self.missed <= LONGEST_GAP

    def including(self, assets: tuple[str, ...]) -> Roster:
        """With those of `assets` that are new at the end."""
        known = set(self.assets)
        if not (new := tuple(name for name in assets if name not in known)):
            return self
        return dataclasses.replace(
            self,
            assets=self.assets + new,
            missed=np.pad(self.missed, (0, len(new)), constant_values=_NEVER_SEEN),
            n_present=np.pad(self.n_present, (0, len(new))),
        )

    def after(
        self, today: Days, predict: Callable[[], FloatArray], n_days: int
    ) -> tuple[Roster, Days]:
        """The roster after one day of its assets, and that day for the model.

        `predict` gives the model's forecast of the day, made from `n_days`. The absent are filled
        by the regression that it implies, so that the day leaves their forecast as it was.
        """
        day, active = today[0], today.active[0]
        own, peers = today.select(self.modelled), active[self.modelled]
        newcomers, reference, forecast = self.newcomers, None, None
        if not peers.all():
            forecast = predict()
            variances, corr = _split(forecast)
            reference = variances
            if self.reference is not None:
                fresh = self.missed[self.modelled] == 0
                scale = _level_of(variances[fresh], self.reference[fresh])
                reference = np.where(fresh, variances / scale, self.reference)
            units = reference * _level_of(own.variances[0, peers], reference[peers])
            filled = Regression(corr, min(n_days, RECENT_DAYS), ~peers).fill(own[0], units)
            own = ListedDays([filled], len(peers), filled_panels(own))
        if active.sum() > peers.sum():
            newcomers = newcomers or Newcomers.beside(predict() if forecast is None else forecast)
            newcomers = newcomers.after(day, self.modelled)
        after = dataclasses.replace(
            self,
            missed=np.where(active, 0, self.missed + 1),
            n_present=self.n_present + active,
            reference=reference,
            newcomers=newcomers,
        )
        return after, own

    def widen(self, cov: FloatArray) -> FloatArray:
        """The (n, d, d) matrices of all assets from the (n, m, m) ones of the model."""
        size, living = len(self.assets), self.living
        if not living.any():
            raise InputError(NONE_LIVING)
        if len(self.modelled) == size and living.all():
            return cov
        wide = cov.copy() if len(self.modelled) == size else spread(cov, self.modelled, size)
        if (newcomers := self.newcomers) is not None:
            new, peers = newcomers.positions, living[self.modelled]
            tracking, unexplained = newcomers.replicate(peers)
            cross = cov @ tracking
            wide[:, self.modelled[:, None], new] = cross
            wide[:, new[:, None], self.modelled] = cross.swapaxes(1, 2)
            wide[:, new[:, None], new] = symmetrize(tracking.T @ cross)
            levels = level(cov.diagonal(0, 1, 2)[:, peers] / newcomers.reference[peers])
            wide[:, new, new] += np.nan_to_num(levels, nan=1)[:, None] * unexplained
        wide[:, ~living] = np.nan
        wide[:, :, ~living] = np.nan
        return wide

    def widen_slopes(self, slopes: FloatArray) -> FloatArray:
        """The (d, k) slopes of all assets on k series, from the (m, k) ones of the model's."""
        wide = np.zeros((len(self.assets), slopes.shape[1]))
        wide[self.modelled] = slopes
        if (newcomers := self.newcomers) is not None:
            tracking = newcomers.replicate(self.living[self.modelled])[0]
            wide[newcomers.positions] = tracking.T @ slopes
        return wide

    def narrow(self, weights: FloatArray) -> FloatArray:
        """The portfolio of the model's assets that tracks one of all assets."""
        if (gone := np.flatnonzero(~self.living & (weights != 0))).size:
            raise InputError(
                f"there is no forecast for {self._names(gone)}, absent for over {LONGEST_GAP} "
                "days; give them no weight"
            )
        own = weights[self.modelled]
        if (newcomers := self.newcomers) is not None:
            own += newcomers.replicate(self.living[self.modelled])[0] @ weights[newcomers.positions]
        return own

    def summary(self, n_days: int) -> Iterator[str]:
        living, modelled = self.living, np.isin(np.arange(len(self.assets)), self.modelled)
        short = self.n_present < min(_SHORT_HISTORY, n_days / 2)
        for words, chosen in {
            f"No forecast, being absent for over {LONGEST_GAP} days": ~living,
            "Absent on the last day, but still forecast": living & (self.missed > 0),
            "Drawn towards their peers, having few days": living & modelled & short,
            "Forecast through their peers until the next fit": living & ~modelled,
        }.items():
            if chosen.any():
                yield f"{words}: {self._names(np.flatnonzero(chosen))}."

    def _names(self, positions: IntArray) -> str:
        return listing([self.assets[i] for i in positions])


def spread(cov: FloatArray, positions: IntArray, size: int) -> FloatArray:
    """(..., size, size) matrices with `cov` at `positions`. The caller sets all other entries."""
    if len(positions) == size:
        return cov
    source = np.zeros(size, dtype=np.int64)
    source[positions] = np.arange(len(positions))
    return cov.take(source, -2).take(source, -1)


def _split(forecast: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Positive variances and correlations, even of a forecast that is indefinite or explosive."""
    if not np.isfinite(forecast).all():
        raise InputError("the fit's forecast overflows, so it cannot stand in for absent assets")
    variances = np.abs(forecast.diagonal())
    variances = np.where(variances > 0, variances, variances.mean() or 1.0)
    sd = np.sqrt(variances)
    corr = np.clip(forecast / np.outer(sd, sd), -1, 1)
    np.fill_diagonal(corr, 1)
    return variances, corr


def _level_of(variances: FloatArray, reference: FloatArray) -> float:
    return float(np.nan_to_num(level(variances / reference), nan=1)) or 1.0
