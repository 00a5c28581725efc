"""Small made-up markets, and a literal reading of the way from their trades to matrices."""

import numpy as np
import polars as pl
import twins

NEW_YORK = {"hours": "09:30-16:00", "tz": "America/New_York"}


def weekdays(n, first="2024-01-02"):
    return [str(day) for day in np.busday_offset(first, np.arange(n))]


def at(day, time):
    return np.datetime64(day, "ns") + offset(time)


def offset(time):
    hours, minutes = map(int, time.split(":"))
    return np.timedelta64(60 * hours + minutes, "m")


def make_trades(days=3, symbols="ABC", n=300, start="09:00", end="16:30", seed=0, unit="ms"):
    """Naive stamps and prices in whole cents, in time order, with some bad and repeated prints."""
    rng = np.random.default_rng(seed)
    length = (offset(end) - offset(start)) // np.timedelta64(1, unit)
    parts = []
    for day in weekdays(days) if isinstance(days, int) else days:
        for symbol in symbols:
            ticks = np.sort(rng.integers(0, length, n))
            ticks[5::20] = ticks[4::20][: len(ticks[5::20])]
            cents = 5000 + rng.integers(-2, 3, n).cumsum()
            cents[37::101] += 900
            cents[50::149] = 0
            times = at(day, start) + ticks.astype(f"timedelta64[{unit}]")
            parts.append(pl.DataFrame({"time": times, "symbol": symbol, "price": cents / 100}))
    return pl.concat(parts).sort("time", maintain_order=True)


def make_bars(days=2, symbols="AB", start="09:30", end="16:00", minutes=5, label="start", seed=0):
    """Each bar opens where the one before closed."""
    rng = np.random.default_rng(seed)
    step = np.timedelta64(minutes, "m")
    parts = []
    for day in weekdays(days) if isinstance(days, int) else days:
        starts = np.arange(at(day, start), at(day, end), step)
        for symbol in symbols:
            path = 50 * np.exp(0.001 * rng.standard_normal(len(starts) + 1).cumsum())
            columns = {
                "time": starts + step * (label == "end"),
                "symbol": symbol,
                "open": path[:-1],
                "high": path[1:] + 1,
                "low": path[1:] - 1,
                "close": path[1:],
            }
            parts.append(pl.DataFrame(columns))
    return pl.concat(parts)


def bar_rv(bars):
    """The sum of outer products of every bar's return from its open to its close."""
    groups = bars.sort("symbol", "time").partition_by("symbol")
    returns = np.array([np.log(own["close"] / own["open"]) for own in groups])
    return returns @ returns.T


def clean(trades, first, last, window=60):
    """One asset's times and prices from `first` to `last`, and the rows each rule dropped."""
    times, prices = trades["time"].to_numpy(), trades["price"].to_numpy()
    inside = (times >= first) & (times <= last)
    valid = inside & (prices > 0)
    times, merged = twins.merge_stamps(times[valid].astype(np.int64), prices[valid])
    outlier = twins.outlier_margins(merged, window) > 1e-9 if window else merged < 0
    counts = {
        "outside_hours": (~inside).sum(),
        "invalid_price": (inside & ~valid).sum(),
        "merged": valid.sum() - len(merged),
        "outliers": outlier.sum(),
        "kept": (~outlier).sum(),
    }
    return times[~outlier], merged[~outlier], counts


def log_prices(trades, grid, window=60):
    """The cleaned prices from the grid's first point to its last, sampled on it."""
    columns = []
    for own in trades.sort("symbol", maintain_order=True).partition_by("symbol"):
        times, prices, _ = clean(own, grid[0], grid[-1], window)
        columns.append(twins.previous_tick(times, prices, grid.astype(np.int64)))
    return np.log(np.column_stack(columns))


def grid(day, start, end, seconds=300):
    return np.arange(
        at(day, start), at(day, end) + np.timedelta64(1, "s"), np.timedelta64(seconds, "s")
    )


def rv(trades, points):
    return twins.rv(log_prices(trades, points))


def write_by(trades, folder, key):
    """A CSV file for each "day" or "symbol", or "one" for all."""
    folder.mkdir(parents=True, exist_ok=True)
    name = {
        "day": pl.col("time").dt.date().cast(pl.String),
        "symbol": pl.col("symbol"),
        "one": pl.lit("trades"),
    }[key]
    for part in trades.with_columns(file=name).partition_by("file"):
        part.drop("file").write_csv(folder / f"{part['file'][0]}.csv")
    return folder


def on(day):
    return pl.col("time").dt.date().cast(pl.String) == day


def assert_same(found, expected):
    """The same matrices to the bit, for the same days and assets, with the same counts."""
    assert found.assets == expected.assets
    np.testing.assert_array_equal(found.dates, expected.dates)
    np.testing.assert_array_equal(found.cov, expected.cov)
    assert found.meta["cleaning"] == expected.meta["cleaning"]


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())
