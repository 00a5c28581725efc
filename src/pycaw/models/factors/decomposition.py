"""The factor decomposition of a series, or of each of a backtest's windows."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import check_memory, whole_number
from pycaw._utils.errors import InputError, counted
from pycaw._utils.lapack import LARGE, Spectrum
from pycaw._utils.native import core
from pycaw._utils.stored import Stored
from pycaw._utils.types import FloatArray
from pycaw.models.factors.bases import Bases, factor_returns, project, sandwich
from pycaw.models.factors.moments import RunningMoments
from pycaw.models.windows import Windows
from pycaw.series import CovarianceSeries, as_series, days_of, positive_scale
from pycaw.series.days import DenseDays
from pycaw.universe.imputed import ImputedWindow

_MOST_AUTOMATIC = 8
_CLEAR_DROP = 2.0
_ROUNDING = 1e-12
# Every refit projects all of its days, which is quickest from one array, if that is small.
_MOST_BUILT_ENTRIES = 1 << 25
# Up to this many assets, it is quicker still from a copy with the days across the vector lanes.
_MOST_IN_LANES = 24


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FactorDecomposition(Stored, stored_as="factors"):
    """The loadings and factor matrices of a series. Its arrays are read-only.

    Attributes
    ----------
    loadings : ndarray of shape (d, r)
        A, with orthonormal columns. The largest entry of each is positive.
    eigenvalues : ndarray of shape (d,)
        Those of the mean of (X(t) - mean)^2, largest first.
    factors : ndarray of shape (T, r, r)
        A' X(t) A.
    mean : ndarray of shape (d, d)
        The mean of X(t).

    Examples
    --------
    >>> round(pycaw.decompose(pycaw.simulate.factor_caw(6, 50).series, 3).explained, 6)
    1.0
    """

    loadings: FloatArray
    eigenvalues: FloatArray
    factors: FloatArray
    mean: FloatArray
    _variances: FloatArray
    _assets: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # A fit forecasts from these arrays, and hands them out without a copy.
        for array in (self.loadings, self.eigenvalues, self.factors, self.mean):
            array.flags.writeable = False

    @property
    def n_factors(self) -> int:
        """The number of factors, r."""
        return int(self.loadings.shape[1])

    @property
    def assets(self) -> list[str]:
        """The names of the rows of `loadings` and `mean`: the assets that are not gone."""
        return list(self._assets or map(str, range(len(self.mean))))

    @property
    def explained(self) -> float:
        """The factors' share of the sum of the eigenvalues."""
        total = self.eigenvalues.sum()
        return float(self.eigenvalues[: self.n_factors].sum() / total) if total > 0 else 1.0

    @property
    def residual(self) -> FloatArray:
        """The estimate of Sigma_0, which is indefinite: the mean less its block along A."""
        bases, mean = self._bases, self.mean[None, None]
        residual: FloatArray = (mean - sandwich(bases.loadings, bases.project(mean)))[0, 0]
        return residual

    def __repr__(self) -> str:
        return f"<FactorDecomposition: {self.n_factors} factors of {len(self.mean)} assets>"

    def _describe(self, chosen: bool) -> str:
        count = counted(self.n_factors, "factor")
        how = ", chosen from the eigenvalues," if chosen else ""
        return f"{count}{how} with {self.explained:.1%} of the matrices' variation"

    @functools.cached_property
    def _bases(self) -> Bases:
        return Bases(self.loadings[None], self.mean[None], self._variances[None])

    def _share_of_factors(self, weights: FloatArray) -> float:
        """How much of a portfolio's mean variance moves with the factors."""
        (mean,), (lift,) = self._bases.definite()
        total, exposure = weights @ mean @ weights, self.loadings @ (weights @ lift)
        return float(exposure @ mean @ exposure / total) if total > 0 else 1.0


def decompose(
    data: CovarianceSeries | ArrayLike, n_factors: int | None = None
) -> FactorDecomposition:
    """The factor model of a series.

    Parameters
    ----------
    data : CovarianceSeries, (T, d, d) array or pandas frame
        The daily matrices. As for a model, assets that are gone are left out, and the others'
        absent days are filled.
    n_factors : int, optional
        By default the last k, of at most 8 and at most half the assets, whose eigenvalue is at
        least twice the next; if there is none, the k before the largest drop.

    Returns
    -------
    FactorDecomposition
        The loadings, eigenvalues, factor matrices and mean.

    References
    ----------
    Shen, Yao and Li, "Forecasting high-dimensional realized volatility matrices using a factor
    model", equations 6 to 8.

    Examples
    --------
    >>> pycaw.decompose(pycaw.simulate.factor_caw(6, 50).series, 2).loadings.shape
    (6, 2)
    """
    n_factors = check_factors(n_factors)
    series = as_series(data)
    return factors_of(ImputedWindow(series, len(series)).series, n_factors).decomposition()


def check_factors(n_factors: int | None) -> int | None:
    return None if n_factors is None else whole_number("n_factors", n_factors, 1)


def choose_factors(eigenvalues: FloatArray) -> int:
    most = min(_MOST_AUTOMATIC, len(eigenvalues) // 2)
    if most <= 1 or eigenvalues[0] <= 0:
        return 1
    leading = np.maximum(eigenvalues[: most + 1], _ROUNDING * eigenvalues[0])
    drops = leading[:-1] / leading[1:]
    clear = np.flatnonzero(drops >= _CLEAR_DROP)
    return 1 + int(clear[-1] if clear.size else drops.argmax())


def factors_of(series: CovarianceSeries, n_factors: int | None) -> WindowFactors:
    """Those of a complete series, as one window."""
    return next(Decomposer(series, len(series), n_factors)(Windows.single(len(series))))


class Decomposer:
    """Decomposes windows that move forward, from the first `n_days`."""

    def __init__(self, series: CovarianceSeries, n_days: int, n_factors: int | None) -> None:
        self.series, self.days, self._n_factors = series, days_of(series), n_factors
        if (n_factors or 1) > (d := self.days.n_assets):
            raise InputError(f"more factors than assets: n_factors is {n_factors}, with {d} assets")
        if n_days < 2:
            raise InputError("too few days: factors come from the changes between at least 2")
        positive_scale(series[:n_days])
        if self.days.dense is None and d < LARGE and n_days * d * d <= _MOST_BUILT_ENTRIES:
            self.days = DenseDays(self.days.block(0, len(series)))
        self.moments = RunningMoments(self.days, n_days)
        self._lanes: core.RepeatedProjection | None = None
        self._last_loadings = np.empty((0, 0))

    def __call__(self, windows: Windows) -> Iterator[WindowFactors]:
        """The windows, in runs that have one number of factors."""
        mean, dispersion, variances = self.moments(windows.firsts, windows.stops)
        eigenvalues, vectors, counts = _principal(dispersion, self._n_factors)
        del dispersion
        edges = [0, *(1 + np.flatnonzero(np.diff(counts))).tolist(), len(counts)]
        for first, stop in itertools.pairwise(edges):
            loadings = np.asarray(vectors[first:stop])[:, :, : counts[first]]
            largest = np.take_along_axis(loadings, np.abs(loadings).argmax(axis=1)[:, None], axis=1)
            loadings = np.ascontiguousarray(loadings * np.sign(largest))
            check_memory("the factor matrices", 8 * windows.origins[-1] * counts[first] ** 2)
            is_alike = self._last_loadings.shape == loadings.shape[1:]
            before = self._last_loadings if is_alike else 0 * loadings[0]
            cosines = (loadings * np.concatenate([before[None], loadings[:-1]])).sum(axis=1)
            self._last_loadings = loadings[-1]
            bases = Bases(loadings, mean[first:stop], variances[first:stop])
            own = windows[first * windows.refit_every : stop * windows.refit_every]
            yield WindowFactors(self, own, bases, eigenvalues[stop - 1], cosines)

    def project(self, loadings: FloatArray, first: int, stop: int) -> FloatArray:
        if self.days.dense is None or self.days.n_assets > _MOST_IN_LANES:
            return project(self.days[first:stop], loadings)
        self._lanes = self._lanes or core.RepeatedProjection(self.days.dense)
        return self._lanes(first, stop, loadings)


@dataclass
class WindowFactors:
    """The factors of some refits. Each has its own loadings, and so its own series of matrices."""

    decomposer: Decomposer
    windows: Windows
    bases: Bases
    last_eigenvalues: FloatArray
    cosines: FloatArray
    """(refits, r): between each loading and that of the refit before; zero if there is none."""
    _kept: tuple[tuple[int, int, int], FloatArray] | None = None

    def matrices(self, refit: int, first: int, stop: int) -> FloatArray:
        """A run of days on one refit's loadings."""
        if self._kept is None or self._kept[0] != (refit, first, stop):
            factors = self.decomposer.project(self.bases.loadings[refit], first, stop)
            self._kept = (refit, first, stop), factors
        return self._kept[1]

    def returns(self, refit: int, first: int, stop: int) -> FloatArray:
        """The factors' returns on those days."""
        returns = self.decomposer.series.returns[first:stop]
        return factor_returns(returns, self.bases.loadings[refit])

    def decomposition(self) -> FactorDecomposition:
        """That of the last refit."""
        first, stop = int(self.windows.firsts[-1]), int(self.windows.stops[-1])
        return FactorDecomposition(
            loadings=self.bases.loadings[-1],
            eigenvalues=self.last_eigenvalues,
            factors=self.matrices(len(self.cosines) - 1, first, stop),
            mean=self.bases.mean[-1],
            _variances=self.bases.variances[-1],
            _assets=tuple(self.decomposer.series.assets),
        )


def _principal(
    dispersion: FloatArray, n_factors: int | None
) -> tuple[FloatArray, FloatArray | list[FloatArray], list[int]]:
    """Each matrix's eigenvalues, largest first; its leading vectors; how many are factors."""
    if dispersion.shape[1] < LARGE:
        values, vectors = np.linalg.eigh(dispersion)
        values = np.maximum(values[:, ::-1], 0)
        return values, vectors[:, :, ::-1], [n_factors or choose_factors(own) for own in values]
    spectra, leading = [], []
    for matrix in dispersion:
        spectra.append(np.maximum((spectrum := Spectrum(matrix)).values, 0))
        found = spectrum.vectors(count := n_factors or choose_factors(spectra[-1]))
        leading.append(np.linalg.eigh(matrix)[1][:, ::-1][:, :count] if found is None else found)
    return np.array(spectra), leading, [own.shape[1] for own in leading]
