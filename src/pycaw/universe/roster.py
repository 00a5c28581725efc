"""How every model takes assets that come and go, while itself seeing only complete days.

A model is fitted to the assets that are *living* at the end of its window, with their absent days
filled (`fill.py`). A `Roster` remembers the rest: it fills the days given to `update`, forecasts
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
from pycaw.series import CovarianceSeries, days_of, trusted_series
from pycaw.series.days import Day, Days, DenseDays, ListedDays
from pycaw.universe.fill import (
    FEW_PRESENT,
    RECENT_DAYS,
    Regression,
    factor_moments,
    fill_days,
    filled_panels,
    level,
    regress_towards,
    towards_peers,
)

LONGEST_GAP = 2
"""An asset that has missed more days than this in a row is gone, until it trades again."""

_NEVER_SEEN = 1 << 40
_SHORT_HISTORY = 20
_PORTFOLIOS = 8
_DECAY = 0.97
# A backtest learns the filling anew once some asset's history has grown by this factor.
_STALE_GROWTH = 1.5
_MOST_BYTES_COPIED = 1 << 29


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
    def of(cls, assets: tuple[str, ...], active: BoolArray) -> Roster:
        """After the (T, d) days of a window."""
        n_present = active.sum(axis=0)
        missed = np.where(n_present > 0, active[::-1].argmax(axis=0), _NEVER_SEEN)
        modelled = np.flatnonzero(missed <= LONGEST_GAP)
        _require_living(modelled)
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
        _require_living(np.flatnonzero(living))
        if len(self.modelled) == size and living.all():
            return cov
        source = np.zeros(size, dtype=np.int64)
        source[self.modelled] = np.arange(len(self.modelled))
        wide = cov.take(source, 1).take(source, 2)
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


class Completion:
    """The window `series[first:stop]` for a model: its living assets, on complete days.

    `series` also holds the days that follow, for as long as the same assets are living and what
    was learnt here still serves. A backtest's running sums can so carry on from window to window.
    """

    def __init__(self, whole: CovarianceSeries, first: int, stop: int) -> None:
        days = days_of(whole)[first:]
        self._assets, self._active, self.first = tuple(whole.assets), days.active, first
        n_known = stop - first
        modelled = Roster.of(self._assets, days.active[:n_known]).modelled
        is_filled = not days.active[:n_known, modelled].all()
        self.last_stop = stop + n_later_windows(days.active, n_known)
        own = days[: self.last_stop - first].select(modelled)
        # Days are selected and filled once if they take little room, else whenever they are read.
        is_listed = is_filled and _bytes_of_returns(own[:n_known]) <= _MOST_BYTES_COPIED / 2
        if is_filled:
            own = fill_days(_listed(own) if is_listed else own, n_known)
            own = _listed(own) if is_listed else own
        is_small = 8 * n_known * len(modelled) ** 2 <= _MOST_BYTES_COPIED
        if days.dense is not None and own.dense is None and is_small:
            own = _as_array(own)
        dates = None if whole.dates is None else whole.dates[first : self.last_stop]
        self.series = trusted_series(own, dates, (self._assets[i] for i in modelled), whole.meta)
        self._is_whole = not is_filled and len(modelled) == len(self._assets)

    def roster(self, first: int, stop: int) -> Roster | None:
        """Of a window up to `last_stop`; None if no asset is absent."""
        if self._is_whole:
            return None
        return Roster.of(self._assets, self._active[first - self.first : stop - self.first])

    def serves(self, first: int, stop: int) -> bool:
        # A rolling window of a day or two can lose an asset that a longer one still counts.
        is_long = stop - first > LONGEST_GAP or self._is_whole
        return self.first <= first and stop <= self.last_stop and is_long


def n_later_windows(active: BoolArray, n_known: int) -> int:
    """How many more of the (T, d) days the completion of the first `n_known` serves."""
    living = active.copy()
    for lag in range(1, LONGEST_GAP + 1):
        living[lag:] |= active[:-lag]
    fits = (living[n_known:] == living[n_known - 1]).all(axis=1)
    known, later = np.split(active[:, living[n_known - 1]], [n_known])
    if known.all():
        fits &= later.all(axis=1)
    else:
        counts = known.sum(axis=0)
        grown = counts + later.cumsum(axis=0) >= _STALE_GROWTH * counts
        fits &= ~(grown & (counts < RECENT_DAYS)).any(axis=1)
    return int(np.logical_and.accumulate(fits).sum())


def completed(series: CovarianceSeries) -> tuple[CovarianceSeries, Roster | None]:
    """What a model is fitted to, and the fit's roster. A complete series is left as it is."""
    if days_of(series).complete:
        return series, None
    completion = Completion(series, 0, len(series))
    return completion.series, completion.roster(0, len(series))


def _bytes_of_returns(days: Days) -> float:
    """Infinite unless all days are kept as returns, with enough assets to stay so when filled."""
    if not days.factored.all() or days.active.sum(axis=1).min() < FEW_PRESENT:
        return np.inf
    return 8.0 * len(days) * days.n_assets * len(np.asarray(days[-1].intraday))


def _listed(days: Days) -> Days:
    return ListedDays(list(days), days.n_assets, days.panels)


def _as_array(days: Days) -> Days:
    cov, listed, everyone = (
        np.empty((len(days), *[days.n_assets] * 2)),
        [],
        np.arange(days.n_assets),
    )
    for day, matrix in zip(days, cov, strict=True):
        day.write_cov(matrix)
        listed.append(Day(everyone, matrix, day.intraday, day.extra))
    if all(day.extra is None for day in listed):
        return DenseDays(cov, days.panels, [day.intraday for day in listed])
    held = ListedDays(listed, days.n_assets, days.panels)
    held._built = cov
    return held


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


def _require_living(positions: IntArray) -> None:
    if not positions.size:
        raise InputError(
            f"no asset is present on any of the last {LONGEST_GAP + 1} days, so there is nothing "
            "to forecast; end the series earlier"
        )
