"""Noisy asynchronous trades from daily matrices, in memory or as files."""

from __future__ import annotations

import contextlib
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, BinaryIO, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pycaw._utils.checks import (
    check_memory,
    one_of,
    real_number,
    whole_number,
)
from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import pl
from pycaw._utils.folders import fill_folder
from pycaw._utils.native import core
from pycaw._utils.parallel import count_jobs, map_tasks
from pycaw._utils.progress import reporting
from pycaw._utils.stored import use_plain_integers
from pycaw._utils.types import DateArray, FloatArray, IntArray, StrPath
from pycaw.series import CovarianceSeries, as_series
from pycaw.simulate.truth import weekdays

if TYPE_CHECKING:
    from pycaw._utils.progress import Report

_OPEN, _SESSION_MICROSECONDS = np.timedelta64(570, "m"), 390 * 60 * 10**6
_FIRST_PRICE = 100.0
_FILE_NAME = re.compile(r"\w[\w.^=-]{0,99}")

_Result = TypeVar("_Result")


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
    """Writes the same `trades` to a folder, in files of time, symbol and price.

    Parameters
    ----------
    series : CovarianceSeries, (T, d, d) array or pandas frame
        The days' integrated covariances, which must be positive definite.
    folder : str or Path
        It must be new or empty. The files appear once all are written.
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
        What each file holds and is named for. With "symbol", all trades are first held in memory.

    Examples
    --------
    >>> pycaw.simulate.write_trades(pycaw.simulate.factor_caw(3, 2).series, "trades")
    >>> pycaw.realized_covariance("trades", tz="America/New_York").shape
    (2, 3, 3)
    """

    writers: dict[str, Callable[[pl.DataFrame, BinaryIO], object]] = {
        "csv": pl.DataFrame.write_csv,
        "parquet": pl.DataFrame.write_parquet,
        "feather": pl.DataFrame.write_ipc,
    }
    one_of("format", format, writers)
    market = _Market(as_series(series), trades_per_day, noise, bad_prints, seed, night)
    if one_of("by", by, ("day", "symbol")) == "symbol":
        _check_file_names(market.series.assets)
    symbols = pl.Series("symbol", market.series.assets, dtype=pl.Enum(market.series.assets))

    def write(name: object, times: DateArray, owners: pl.Series, prices: FloatArray) -> None:
        time = pl.Series("time", times.view(np.int64)).cast(pl.Datetime("us"))
        # Through memory, since Polars reports a full disk as an error of its own.
        packed = io.BytesIO()
        writers[format](pl.DataFrame([time, owners, pl.Series("price", prices)]), packed)
        (draft / f"{name}.{format}").write_bytes(packed.getbuffer())

    def write_day(day: _Day) -> None:
        times, prices, sizes = day.trades()
        order = _order_in_time(times.view(np.int64))
        owners = symbols[_owners(sizes).take(order)]
        write(day.date, times.take(order), owners, prices.take(order))

    with fill_folder(folder) as draft, reporting(progress) as report:
        if by == "day":
            market.each_day(write_day, report)
        else:
            for k, (asset, (times, prices)) in enumerate(market.by_asset(report).items()):
                write(asset, times, symbols.new_from_index(k, len(times)), prices)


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


@dataclass(frozen=True)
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
        return weekdays(len(self.series)) if self.series.dates is None else self.series.dates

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
        # More threads would only wait for the draws, and each holds days in memory.
        found, results = map_tasks(use, self._days(), n_jobs=min(count_jobs(None), 2)), []
        with contextlib.closing(found):  # type: ignore[type-var]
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
