"""Markets whose truth is known: factor CAW volatility, and noisy asynchronous trades."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pycaw._utils.checks import (
    MAX_ASSETS,
    MAX_HORIZON,
    check_memory,
    float_array,
    one_of,
    real_number,
    whole_number,
)
from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import refuse_polars_after_fork
from pycaw._utils.linalg import day_chunks, symmetrize
from pycaw._utils.native import core
from pycaw._utils.parallel import map_tasks
from pycaw._utils.progress import reporting
from pycaw._utils.types import DateArray, FloatArray, IntArray, StrPath
from pycaw.models.caw.process import CawProcess, wishart
from pycaw.models.storage import use_plain_integers
from pycaw.series import CovarianceSeries, as_series

if TYPE_CHECKING:
    from pycaw._utils.progress import Report

__all__ = ["Truth", "factor_caw", "trades", "write_trades"]

_FIRST_DAY = np.datetime64("2024-01-02")
_MOST_DAYS = 50_000
_BURN_IN = 100
_OPEN, _SESSION_MICROSECONDS = np.timedelta64(570, "m"), 390 * 60 * 10**6
_FIRST_PRICE = 100.0
_FILE_NAME = re.compile(r"\w[\w.^=-]{0,99}")

_Result = TypeVar("_Result")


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
        process = process.advance(day[None])
    factors, cov = factors[_BURN_IN:], np.empty((n_days, d, d))
    for days in day_chunks(cov):
        cov[days] = symmetrize(loadings @ factors[days] @ loadings.T) + residual
    names = [f"A{i:0{max(2, len(str(d - 1)))}}" for i in range(d)]
    return Truth(
        series=CovarianceSeries(cov, _weekdays(n_days), names),
        loadings=loadings,
        factors=factors,
        residual=residual,
        params=np.concatenate([[nu], np.sqrt(process.intercept.diagonal()), lags.ravel()]),
        _process=process,
    )


def trades(
    series: CovarianceSeries | ArrayLike,
    *,
    trades_per_day: int = 2000,
    noise: float = 2e-4,
    bad_prints: float = 1e-3,
    seed: int = 0,
    night: float = 0.0,
) -> dict[str, tuple[DateArray, FloatArray]]:
    """Noisy trades, at each asset's own random times from 09:30 to 16:00.

    Parameters
    ----------
    series : CovarianceSeries, (T, d, d) array or pandas frame
        The days' integrated covariances, which must be positive definite.
    trades_per_day : int, default 2000
        The mean number of each asset's trades.
    noise : float, default 2e-4
        The standard deviation of the error in each log price.
    bad_prints : float, default 1e-3
        The share of prices that are off by 2% to 10%.
    seed : int, default 0
        The seed of the random numbers.
    night : float, default 0
        The covariance of the night before a day, as a multiple of that day's.

    Returns
    -------
    dict
        Each asset's times and prices. `pycaw.realized_covariance` takes it as it is.

    Examples
    --------
    >>> list(pycaw.simulate.trades(pycaw.simulate.factor_caw(3, 2).series))
    ['A00', 'A01', 'A02']
    """
    market = _Market(as_series(series), trades_per_day, noise, bad_prints, seed, night)
    return market.by_asset(lambda stage, done, total: None)


def write_trades(
    series: CovarianceSeries | ArrayLike,
    folder: StrPath,
    *,
    trades_per_day: int = 2000,
    noise: float = 2e-4,
    bad_prints: float = 1e-3,
    seed: int = 0,
    progress: bool | Report = False,
    format: Literal["csv", "parquet", "feather"] = "csv",
    night: float = 0.0,
    by: Literal["day", "symbol"] = "day",
) -> None:
    """Writes the same `trades` to a folder, as a file a day or a file a symbol.

    Parameters
    ----------
    series : CovarianceSeries, (T, d, d) array or pandas frame
        The days' integrated covariances, which must be positive definite.
    folder : str or Path
        It must be new or empty.
    trades_per_day : int, default 2000
        The mean number of each asset's trades.
    noise : float, default 2e-4
        The standard deviation of the error in each log price.
    bad_prints : float, default 1e-3
        The share of prices that are off by 2% to 10%.
    seed : int, default 0
        The seed of the random numbers.
    night : float, default 0
        The covariance of the night before a day, as a multiple of that day's.
    progress : bool or callable, default False
        Shows a bar, or calls `progress(stage, done, total)`.
    format : {"csv", "parquet", "feather"}, default "csv"
        The files' format.
    by : {"day", "symbol"}, default "day"
        A day's file has the columns time, symbol and price. A symbol's has time and price, and is
        named for it; all trades are then held in memory first.

    Examples
    --------
    >>> pycaw.simulate.write_trades(pycaw.simulate.factor_caw(3, 2).series, "trades")
    >>> pycaw.realized_covariance("trades", tz="America/New_York").shape
    (2, 3, 3)
    """
    refuse_polars_after_fork()
    import polars as pl

    writers: dict[str, Callable[[pl.DataFrame, BinaryIO], object]] = {
        "csv": pl.DataFrame.write_csv,
        "parquet": pl.DataFrame.write_parquet,
        "feather": pl.DataFrame.write_ipc,
    }
    one_of("format", format, writers)
    market = _Market(as_series(series), trades_per_day, noise, bad_prints, seed, night)
    if one_of("by", by, ("day", "symbol")) == "symbol":
        _check_file_names(market.series.assets)
    target = Path(folder)
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target} must be a new or empty folder")
    target.mkdir(parents=True, exist_ok=True)
    symbols = pl.Series("symbol", market.series.assets, dtype=pl.Enum(market.series.assets))

    def write(name: object, times: DateArray, *others: pl.Series) -> None:
        time = pl.Series("time", times.view(np.int64)).cast(pl.Datetime("us"))
        # Readers pass over a hidden draft. What can be simulated again need not wait for the disk.
        with open(draft := target / f".{name}.part", "wb") as file:
            writers[format](pl.DataFrame([time, *others]), file)
        draft.replace(target / f"{name}.{format}")

    def write_day(day: _Day) -> None:
        times, prices, sizes = day.trades()
        order = _order_in_time(times.view(np.int64))
        owners = symbols[_owners(sizes).take(order)]
        write(day.date, times.take(order), owners, pl.Series("price", prices.take(order)))

    with reporting(progress) as report:
        if by == "day":
            market.each_day(write_day, report)
        else:
            for asset, (times, prices) in market.by_asset(report).items():
                write(asset, times, pl.Series("price", prices))


def _check_file_names(assets: Sequence[str]) -> None:
    counts = Counter(asset.casefold() for asset in assets)
    if unfit := [a for a in assets if counts[a.casefold()] > 1 or not _FILE_NAME.fullmatch(a)]:
        raise InputError(f'these assets cannot name a file each: {listing(unfit)}; give by="day"')


def _order_in_time(times: IntArray) -> IntArray:
    """With its row in the low bits, a plain sort of a day's times is stable, and far faster."""
    if (n_bits := len(times).bit_length()) > 25:
        return times.argsort(kind="stable")
    keys = (times - times.min()) << n_bits | np.arange(len(times))
    order: IntArray = np.sort(keys) & (2**n_bits - 1)
    return order


class _Trades(NamedTuple):
    """One day's trades, asset after asset."""

    times: DateArray
    prices: FloatArray
    sizes: IntArray


class _Day(NamedTuple):
    """A day's random numbers. They must be drawn in turn, but any thread can make its trades."""

    date: np.datetime64
    opening: FloatArray
    root: FloatArray
    shocks: FloatArray
    waits: Sequence[FloatArray]
    errors: Sequence[FloatArray]

    def trades(self) -> _Trades:
        sizes, steps = np.array([len(own) for own in self.errors]), self.shocks.shape[1]
        elapsed = np.zeros((len(sizes), sizes.max() + 1))
        elapsed[np.arange(elapsed.shape[1]) <= sizes[:, None]] = np.concatenate(self.waits)
        elapsed.cumsum(axis=1, out=elapsed)
        shares = (elapsed / elapsed[:, -1:])[np.arange(elapsed.shape[1]) < sizes[:, None]]
        # NumPy's running sums of a few long rows would hold the GIL.
        paths = core.running_totals(self.opening, self.shocks.T @ self.root.T)
        rows, owners = np.minimum((shares * steps).astype(np.intp), steps - 1), _owners(sizes)
        seen = paths.take(rows * len(sizes) + owners)
        prices = np.round(_FIRST_PRICE * np.exp(seen + np.concatenate(self.errors)), 6)
        times = (shares * _SESSION_MICROSECONDS).astype(np.int64)
        times += (self.date + _OPEN).astype("datetime64[us]").astype(np.int64)
        return _Trades(times.view("datetime64[us]"), prices, sizes)


@dataclasses.dataclass(frozen=True)
class _Market:
    series: CovarianceSeries
    trades_per_day: int
    noise: float
    bad_prints: float
    seed: int
    night: float

    def __post_init__(self) -> None:
        use_plain_integers(self)
        count = whole_number("trades_per_day", self.trades_per_day, 2)
        check_memory("a day's prices", 100 * count * len(self.series.assets))
        real_number("noise", self.noise, 0, 1)
        real_number("bad_prints", self.bad_prints, 0, 1)
        real_number("night", self.night, 0, 100)
        whole_number("seed", self.seed, 0)
        if not (definite := self.series.is_positive_definite()).all():
            raise InputError(f"the matrix of day {definite.argmin()} is not positive definite")

    @property
    def dates(self) -> DateArray:
        return _weekdays(len(self.series)) if self.series.dates is None else self.series.dates

    def by_asset(self, report: Report) -> dict[str, tuple[DateArray, FloatArray]]:
        check_memory("the trades", 32 * self.series.cov[:, 0].size * self.trades_per_day)
        days = self.each_day(_Day.trades, report)
        ends = np.pad(np.cumsum([day.sizes for day in days], axis=1), ((0, 0), (1, 0))).tolist()

        def joined(k: int) -> tuple[DateArray, FloatArray]:
            own = [(day, slice(*rows[k : k + 2])) for day, rows in zip(days, ends, strict=True)]
            times = np.concatenate([day.times[rows] for day, rows in own])
            return times, np.concatenate([day.prices[rows] for day, rows in own])

        return {asset: joined(k) for k, asset in enumerate(self.series.assets)}

    def each_day(self, use: Callable[[_Day], _Result], report: Report) -> list[_Result]:
        results = []
        with contextlib.closing(map_tasks(use, self._days())) as found:  # type: ignore[type-var]
            for result in found:
                results.append(result)
                report("Simulating trades", len(results), len(self.series))
        return results

    def _days(self) -> Iterator[_Day]:
        # Nights draw from a stream of their own, and so change no return within a day.
        rng, nights = np.random.default_rng(self.seed), np.random.default_rng([self.seed, 1])
        # The efficient price moves in steps several times finer than any asset's trading.
        steps = max(1000, 4 * self.trades_per_day)
        close = np.zeros(len(self.series.assets))
        for date, cov in zip(self.dates, self.series.cov, strict=True):
            root = np.linalg.cholesky(cov / steps)
            opening = close + root @ nights.normal(0, np.sqrt(self.night * steps), len(cov))
            shocks = rng.standard_normal((len(cov), steps))
            close = opening + root @ shocks.sum(axis=1)
            waits, errors = zip(*(self._draw_trades(rng) for _ in cov), strict=True)
            yield _Day(date, opening, root, shocks, waits, errors)

    def _draw_trades(self, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """One asset's waits, before each trade and after the last, and its log prices' errors."""
        count = max(2, rng.poisson(self.trades_per_day))
        waits, errors = rng.standard_exponential(count + 1), rng.normal(0, self.noise, count)
        if n_bad := rng.binomial(count, self.bad_prints):
            bad = rng.integers(count, size=n_bad)
            errors[bad] += rng.uniform(0.02, 0.1, n_bad) * (2 * rng.integers(2, size=n_bad) - 1)
        return waits, errors


def _owners(sizes: IntArray) -> NDArray[np.uint32]:
    return np.arange(len(sizes), dtype=np.uint32).repeat(sizes)


def _weekdays(count: int) -> DateArray:
    days: DateArray = np.busday_offset(_FIRST_DAY, np.arange(count))
    return days


def _diagonal(name: str, value: ArrayLike, r: int) -> FloatArray:
    array = float_array(name, value)
    if array.shape not in ((), (r,)):
        raise InputError(f"{name} must be one number, or {r}: one for each factor")
    return np.broadcast_to(array, r)
