"""Months of bars whose nights are known, and ways to change them."""

import warnings

import markets as m
import numpy as np
import polars as pl

import pycaw

HOURLY = {"hours": "10:00-18:00", "tz": "Europe/Moscow", "bars": "start", "missing": "keep"}
PRICES = pl.col("open", "close")
HOUR = pl.col("time").dt.hour()


def walk(days, symbols="ABCD", seed=0, minutes=60, start="10:00", end="18:00"):
    """Bars of 1% a day, with nights of 0.5%."""
    rng, step = np.random.default_rng(seed), np.timedelta64(minutes, "m")
    starts = np.array([np.arange(m.at(day, start), m.at(day, end), step) for day in days])
    sizes = np.r_[0.005, np.full(starts.shape[1], 0.01 / starts.shape[1] ** 0.5)]
    parts = []
    for symbol in symbols:
        steps = rng.normal(size=(len(days), len(sizes))) * sizes
        path = 100 * np.exp(steps.cumsum()).reshape(steps.shape)
        columns = {"open": path[:, :-1].ravel(), "close": path[:, 1:].ravel()}
        parts.append(pl.DataFrame({"time": starts.ravel(), "symbol": symbol, **columns}))
    return pl.concat(parts)


def of(symbols):
    return pl.col("symbol").is_in(list(symbols))


def since(day):
    return pl.col("time") >= m.at(day, "00:00")


def scaled(bars, where, factor, columns=PRICES):
    return bars.with_columns(columns * pl.when(where).then(factor).otherwise(1.0))


def restless(bars, where, size):
    """With bars that swing by that much, and a day's first and last price as they were."""
    up = np.exp(size)
    bars = scaled(bars, where & HOUR.is_in([10, 12, 14, 16]), up, pl.col("close"))
    return scaled(bars, where & HOUR.is_in([11, 13, 15, 17]), up, pl.col("open"))


def closes(bars):
    """Log returns from each asset's last close to the next, by day."""
    days = bars.sort("time").group_by("symbol", day=pl.col("time").dt.date())
    table = days.agg(pl.col("close").last()).pivot("symbol", index="day", sort_columns=True)
    return np.diff(np.log(table.sort("day").drop("day").to_numpy()), axis=0, prepend=np.nan)


def told(function, *arguments, **options):
    """The result, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pycaw.PycawWarning)
        result = function(*arguments, **options)
    return result, "\n".join(str(warning.message) for warning in caught)


def read(bars, **options):
    return told(pycaw.realized_covariance, bars, **HOURLY | options)


def named(series):
    found = pycaw.data_quality(series).rows()
    return [
        (str(date), asset, what.partition(":")[0], action) for date, asset, what, action in found
    ]


def assert_alike(found, wanted):
    assert found.assets == wanted.assets
    np.testing.assert_array_equal(found.dates, wanted.dates)
    for name in ("cov", "returns", "overnight"):
        np.testing.assert_allclose(
            getattr(found, name), getattr(wanted, name), rtol=1e-9, atol=1e-14
        )
