"""Fills the rows of absent assets with what the present ones imply, so that a day is complete.

Returns are measured in *units*: an asset's own recent variance times the level of all variances
on the day. An absent asset gets its regression on the present ones, plus the variance that the
regression leaves unexplained. A positive definite day stays so.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pycaw._utils import lapack
from pycaw._utils.linalg import OuterSum, leading_eigenpairs, repair_mean, symmetrize
from pycaw._utils.native import core
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.series.days import Day, Days

RECENT_DAYS = 40
"""The correlations behind the regressions are those of this many days."""
PEER_DAYS = 1.5
"""An asset's loadings are drawn towards its peers' as if these had been seen on so many days."""
LEAST_UNEXPLAINED = 0.02

_VARIANCE_DAYS = 10
_DAILY_NOISE = 0.25  # The variance of one day's log variance about the asset's own level.
_SPIKE = 4  # A day's variance is capped at this many times the expected one.
_RETURNS_A_DAY = 100
_STARTING_DAYS = 5
_MOST_FACTORS, _FACTOR_STEPS, _LEVEL_STEPS = 8, 3, 30
# With fewer assets present, much of what the absent share with each other is left unexplained.
FEW_PRESENT = 100


class Regression:
    """Of any assets on the others, given their covariance in units over `n_days` days.

    It needs the absent assets' rows of the inverse. Of a large matrix it finds those `expected` at
    once, and others when they come.
    """

    def __init__(self, cov: FloatArray, n_days: int | None, expected: BoolArray) -> None:
        size = len(cov)
        # The ridge grows with the number of regressors for each return seen.
        self._ridge = 1e-6 if n_days is None else size / (_RETURNS_A_DAY * n_days)
        cov = cov.copy()
        cov.flat[:: size + 1] += self._ridge
        self._root = lapack.cholesky(cov) if size >= lapack.LARGE else None
        self._precision = _inverse(cov) if self._root is None else np.empty_like(cov)
        self._everyone = np.arange(size)
        self._known = np.full(size, self._root is None)
        self._last: tuple[bytes, FloatArray | None] = b"", None
        self._solve_for(expected)

    def _solve_for(self, assets: BoolArray) -> None:
        if self._root is not None and (new := np.flatnonzero(assets & ~self._known)).size:
            self._precision[new] = lapack.solve(self._root, np.arange(len(assets)) == new[:, None])
            self._known[new] = True

    def fill(self, day: Day, units: FloatArray, out: FloatArray | None = None) -> Day:
        """The day with all assets present. It stays as returns if it was, unless few were there.

        A matrix is written to `out`, if that is given.
        """
        size, present = len(units), day.present
        if len(present) == size:
            return day
        # Days in a row often lack the same assets, and can then share an inversion.
        key, unexplained = self._last
        if key != present.tobytes():
            key, unexplained = present.tobytes(), None
            if self._root is not None:
                self._solve_for(np.bincount(present, minlength=size) == 0)
        is_few, matrix = len(present) < FEW_PRESENT, None
        if is_few or not day.factored:
            matrix = np.empty((size, size)) if out is None else out
        regression = self._precision, unexplained, units, self._ridge, _SPIKE, is_few
        returns, extra, unexplained = core.fill_day(
            present, day.matrix, day.intraday, *regression, matrix
        )
        self._last = key, unexplained
        # The returns of a minority would misstate how the rest move together.
        if day.intraday is None or (matrix is not None and 2 * len(present) < size):
            return Day(self._everyone, matrix)
        return Day(self._everyone, matrix, returns, extra)


def filled_panels(days: Days) -> dict[str, FloatArray]:
    """A filled asset has no returns, and spans as much of the session as the others do.

    The panel `filled` is 1 on its filled days, so that no warning blames the data for them.
    """
    active = days.active
    panels = {name: np.where(active, panel, np.nan) for name, panel in days.panels.items()}
    if "coverage" in panels:
        typical = np.where(active, days.coverage, 0).max(axis=1, keepdims=True)
        panels["coverage"] = np.where(active, panels["coverage"], np.where(typical, typical, 1))
    return panels | {"filled": (~active).astype(np.float64)}


def learn_filling(days: Days, n_known: int) -> tuple[Regression, FloatArray]:
    """The regression, from the first `n_known` days only, and the (T, d) units of all the days.

    A later day's units come from it and those before it.
    """
    units = _units(days.variances, n_known)
    first = max(n_known - RECENT_DAYS, 0)
    recent, recent_units = days[first:n_known], units[first:n_known]
    complete: Iterable[Day] = recent
    if not recent.complete:
        # Short histories are first lengthened by a factor model, which has few numbers to learn.
        by_factors = Regression(
            _factor_covariance(recent, recent_units), None, _ever_absent(recent)
        )
        complete = map(by_factors.fill, recent, recent_units)
    expected = _ever_absent(days[:n_known])
    return Regression(_mean(complete, recent_units), len(recent), expected), units


def level(ratios: FloatArray, weights: FloatArray | float = 1.0) -> FloatArray:
    """The mean along the last axis of the positive ratios, with spikes cut; NaN without any."""
    usable = ratios > 0
    shares = usable * np.asarray(weights)
    total = shares.sum(axis=-1, keepdims=True)
    shares = shares / np.where(total > 0, total, np.nan)
    ratios = np.where(usable, ratios, 1)
    typical = np.exp((shares * np.log(ratios)).sum(axis=-1, keepdims=True))
    mean: FloatArray = (shares * np.minimum(ratios, 2 * _SPIKE * typical)).sum(axis=-1)
    return mean


def towards_peers(variances: FloatArray, n_days: FloatArray, peers: FloatArray) -> FloatArray:
    """Mean variances of `n_days` days each, drawn towards `peers` as far as these are alike."""
    logs, known = np.log(np.where(n_days > 0, variances, 1)), np.log(peers)
    spread = np.concatenate([known, logs[n_days > 0]]).var()
    trust = n_days / (n_days + _DAILY_NOISE / max(spread, _DAILY_NOISE))
    drawn: FloatArray = np.exp(known.mean() + trust * (logs - known.mean()))
    return drawn


def regress_towards(
    prior: FloatArray, cross: FloatArray, gram: FloatArray, own: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each asset's loadings on K factors of unit variance, and its sum of squared residuals.

    The sums over its days are `cross` (d, K) with the factors, `gram` (d, K, K) among them and
    `own` (d,) with itself. `prior` is the peers' loadings.
    """
    pulled = gram + PEER_DAYS * np.eye(gram.shape[-1])
    loadings = np.linalg.solve(pulled, (cross + PEER_DAYS * prior)[:, :, None])[:, :, 0]
    fitted = np.einsum("ik,ikl,il->i", loadings, gram, loadings)
    residual = own - 2 * (loadings * cross).sum(axis=1) + fitted
    return loadings.astype(np.float64), np.maximum(residual, LEAST_UNEXPLAINED * own)


def factor_moments(day: Day, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """X W and W'X W for portfolios W of the present assets; the latter is kept semidefinite."""
    if day.intraday is not None and day.factored:
        cross = day.intraday.T @ np.dot(day.intraday, weights)
    else:
        cross = day.cov() @ weights
    values, vectors = np.linalg.eigh(weights.T @ cross)
    return cross, (vectors * np.maximum(values, 0)) @ vectors.T


def _units(variances: FloatArray, n_known: int) -> FloatArray:
    """(T, d): each asset's variance relative to the others' on the days before, times the level."""
    usable = variances > 0
    counts = usable[:n_known].sum(axis=0).astype(np.float64)
    if not counts.any():
        return np.ones(variances.shape)
    typical = _typical(variances[:n_known], usable[:n_known], counts)
    # The assets with the longest histories set the level, since theirs compares across days.
    levels = level(variances / typical, counts)
    known = np.flatnonzero(~np.isnan(levels))
    latest = np.searchsorted(known, np.arange(len(levels)), side="right") - 1
    levels = levels[known[np.maximum(latest, 0)]][:, None]
    relative = np.where(usable, np.minimum(variances / levels, 2 * _SPIKE * typical), 0)
    means = relative[:n_known].sum(axis=0) / np.maximum(counts, 1)
    means = towards_peers(means, counts, means[counts > 0])
    units: FloatArray = (_recent_sums(relative) + means) / (_recent_sums(usable) + 1) * levels
    return units


def _typical(variances: FloatArray, usable: BoolArray, counts: FloatArray) -> FloatArray:
    """Each asset's geometric mean variance, free of the level of its particular days."""
    logs, seen = np.log(np.where(usable, variances, 1)), usable.astype(np.float64)
    totals, weighted = logs.sum(axis=0), logs @ counts
    weights, levels = np.maximum(seen @ counts, 1), np.zeros(len(logs))
    for _ in range(_LEVEL_STEPS):
        own = (totals - levels @ seen) / np.maximum(counts, 1)
        levels = (weighted - seen @ (counts * own)) / weights
    typical: FloatArray = np.exp(own)
    return typical


def _recent_sums(values: FloatArray | BoolArray) -> FloatArray:
    sums = np.zeros(values.shape)
    for lag in range(1, _VARIANCE_DAYS + 1):
        sums[lag:] += values[:-lag]
    return sums


def _factor_covariance(days: Days, units: FloatArray) -> FloatArray:
    """Factor analysis by EM, in which each asset's loadings come from its own days only."""
    size = days.n_assets
    n_factors = min(_MOST_FACTORS, max(size // 4, 1))
    latest = slice(-_STARTING_DAYS, None)
    values, vectors = leading_eigenpairs(_mean(days[latest], units[latest]), n_factors)
    loadings = vectors * np.sqrt(0.8 * np.maximum(values, 0))
    unexplained = np.maximum(1 - (loadings**2).sum(axis=1), 0.2)
    usable = days.variances > 0
    counts, variances = usable.sum(axis=0), days.variances
    scales = 1 / np.sqrt(np.maximum(units, variances / _SPIKE))
    for _ in range(_FACTOR_STEPS):
        cross, own = np.zeros_like(loadings), np.zeros(size)
        moments = np.empty((len(days), n_factors, n_factors))
        for t, day in enumerate(days):
            present, inverse_sd = day.present, scales[t, day.present]
            weighted = loadings[present] / unexplained[present, None]
            doubt = np.linalg.inv(np.eye(n_factors) + loadings[present].T @ weighted)
            with_factors, among = factor_moments(day, inverse_sd[:, None] * (weighted @ doubt))
            moments[t], counted = among + doubt, usable[t, present] * inverse_sd
            cross[present] += counted[:, None] * with_factors
            own[present] += counted**2 * variances[t, present]
        # Rescaling the factors to unit variance at each step makes a few steps enough.
        root = np.linalg.cholesky(moments.mean(axis=0))
        whiten = np.linalg.inv(root)
        gram = np.tensordot(usable.T, whiten @ moments @ whiten.T, 1)
        peers = counts @ loadings @ root / max(counts.sum(), 1)
        loadings, residual = regress_towards(peers, cross @ whiten.T, gram, own)
        of_peers = residual.sum() / counts.sum() if counts.any() else 1.0
        unexplained = (residual + PEER_DAYS * of_peers) / (counts + PEER_DAYS)
    cov: FloatArray = loadings @ loadings.T
    cov.flat[:: size + 1] += unexplained
    return cov


def _mean(days: Iterable[Day], units: FloatArray) -> FloatArray:
    """The mean matrix in units, with zeros for absent assets."""
    size = units.shape[1]
    from_returns, rest = OuterSum(size), np.zeros((size, size))
    for day, own_units in zip(days, units, strict=True):
        present, inverse_sd = day.present, _inverse_sd(day, own_units)
        if day.intraday is not None and day.factored:
            rows = day.intraday * inverse_sd
            if len(present) < size:
                rows = np.nan_to_num(Day(present, None, rows).wide_intraday(size))
            from_returns.add(rows)
            if day.extra is not None:
                rest[present, present] += day.extra * inverse_sd**2
        elif len(present) == size:
            rest += day.cov() * np.outer(inverse_sd, inverse_sd)
        else:
            rest[np.ix_(present, present)] += day.cov() * np.outer(inverse_sd, inverse_sd)
    rest += from_returns.total()
    rest /= len(units)
    return rest


def _ever_absent(days: Days) -> BoolArray:
    return np.asarray(~days.active.all(axis=0))


def _inverse_sd(day: Day, units: FloatArray) -> FloatArray:
    inverse_sd: FloatArray = 1 / np.sqrt(np.maximum(units[day.present], day.variances() / _SPIKE))
    return inverse_sd


def _inverse(cov: FloatArray) -> FloatArray:
    """Of a matrix on the scale of correlations, which is first repaired if need be."""
    if len(cov) >= lapack.LARGE and (factor := lapack.cholesky(cov)) is not None:
        return lapack.invert(factor)
    return symmetrize(np.linalg.inv(repair_mean(cov, np.ones(len(cov)))[0]).astype(np.float64))
