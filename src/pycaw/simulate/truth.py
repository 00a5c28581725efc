"""Daily matrices from a factor CAW whose parameters are known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import (
    MAX_ASSETS,
    MAX_HORIZON,
    check_memory,
    float_array,
    real_number,
    whole_number,
)
from pycaw._utils.errors import InputError
from pycaw._utils.linalg import day_chunks, symmetrize
from pycaw._utils.types import DateArray, FloatArray
from pycaw.models.caw.process import CawDays, CawProcess, wishart
from pycaw.series import CovarianceSeries

_FIRST_DAY = np.datetime64("2024-01-02")
_MOST_DAYS = 50_000
_BURN_IN = 100


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Truth:
    """A simulated X(t) = A F(t) A' + Sigma_0, with a diagonal CAW(1,1) for F.

    Attributes
    ----------
    series : CovarianceSeries
        X(t): each day's integrated covariance.
    loadings : ndarray of shape (d, r)
        A.
    factors : ndarray of shape (T, r, r)
        F(t), which equals A' X(t) A.
    residual : ndarray of shape (d, d)
        Sigma_0.
    params : ndarray
        (nu, diag C, diag B, diag A), as in a fit's `params`.

    Examples
    --------
    >>> pycaw.simulate.factor_caw(5, 20, n_factors=2).factors.shape
    (20, 2, 2)
    """

    series: CovarianceSeries
    loadings: FloatArray
    factors: FloatArray
    residual: FloatArray
    params: FloatArray
    _process: CawProcess

    def expected(self, horizon: int = 1) -> FloatArray:
        """The best possible forecast of the next days.

        Parameters
        ----------
        horizon : int, default 1
            The number of days.

        Returns
        -------
        ndarray of shape (horizon, d, d)
            The days' means, given the true parameters and state.

        Examples
        --------
        >>> pycaw.simulate.factor_caw(5, 20).expected(2).shape
        (2, 5, 5)
        """
        horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
        check_memory("the forecast", 24 * horizon * self.residual.size)
        means = self._process.expect(horizon)
        return symmetrize(self.loadings @ means @ self.loadings.T) + self.residual


def factor_caw(
    n_assets: int = 30,
    n_days: int = 250,
    *,
    n_factors: int = 3,
    a: ArrayLike = 0.55,
    b: ArrayLike = 0.8,
    nu: float = 20.0,
    seed: int = 0,
) -> Truth:
    """Daily matrices of the size seen in equities, on weekdays from 2024-01-02.

    Parameters
    ----------
    n_assets : int, default 30
        They are named "A00", "A01" and so on.
    n_days : int, default 250
        The length of the series.
    n_factors : int, default 3
        The first is a market, and each further one has half the variance of the one before.
    a, b : float or array_like, default 0.55 and 0.8
        The diagonals of the CAW's A and B: one number, or one for each factor.
    nu : float, default 20
        The Wishart's degrees of freedom.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    Truth
        The `series`, and the parameters behind it.

    Examples
    --------
    >>> pycaw.simulate.factor_caw(5, 20).series
    <CovarianceSeries: 20 days x 5 assets, 2024-01-02 to 2024-01-29>
    """
    d = whole_number("n_assets", n_assets, 1, MAX_ASSETS)
    n_days = whole_number("n_days", n_days, 1, _MOST_DAYS)
    r = whole_number("n_factors", n_factors, 1, min(d, 30))
    nu = real_number("nu", nu, r)
    check_memory("the series", 8 * n_days * d * d)
    lags = np.array([_diagonal("b", b, r), _diagonal("a", a, r)])
    persistence = (lags**2).sum(axis=0)
    if not (persistence < 1).all():
        raise InputError("a^2 + b^2 must be below 1 for every factor")
    rng = np.random.default_rng(whole_number("seed", seed, 0))

    directions = np.column_stack([rng.uniform(0.7, 1.3, d), rng.normal(size=(d, r - 1))])
    loadings = np.linalg.qr(directions)[0]
    loadings *= np.sign(loadings[np.abs(loadings).argmax(axis=0), np.arange(r)])
    beside = np.eye(d) - loadings @ loadings.T
    residual = symmetrize(beside * rng.uniform(3e-5, 8e-5, d) @ beside)
    variances = d * 1e-4 * 0.5 ** np.arange(r)
    process = CawProcess(
        nu=nu,
        intercept=np.diag(variances * (1 - persistence)),
        lags=lags[:, :, None] * np.eye(r),
        is_diagonal=True,
        means=(np.diag(variances),),
        seen=(np.diag(variances),),
    )
    factors = np.empty((_BURN_IN + n_days, r, r))
    for day in factors:
        day[:] = wishart(process.expect(1), nu, rng)[0]
        process = process.advance(CawDays(day[None]))
    factors, cov = factors[_BURN_IN:], np.empty((n_days, d, d))
    for days in day_chunks(cov):
        cov[days] = symmetrize(loadings @ factors[days] @ loadings.T) + residual
    names = [f"A{i:0{max(2, len(str(d - 1)))}}" for i in range(d)]
    return Truth(
        series=CovarianceSeries(cov, weekdays(n_days), names),
        loadings=loadings,
        factors=factors,
        residual=residual,
        params=np.concatenate([[nu], np.sqrt(process.intercept.diagonal()), lags.ravel()]),
        _process=process,
    )


def weekdays(count: int) -> DateArray:
    days: DateArray = np.busday_offset(_FIRST_DAY, np.arange(count))
    return days


def _diagonal(name: str, value: ArrayLike, r: int) -> FloatArray:
    array = float_array(name, value)
    if array.shape not in ((), (r,)):
        raise InputError(f"{name} must be one number, or {r}: one for each factor")
    return np.broadcast_to(array, r)
