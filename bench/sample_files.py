"""Simulated files for the benchmarks of reading."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

MARKET = {"hours": "09:30-16:00", "tz": "America/New_York"}
N_TRADED, TRADES_A_DAY = 30, 20_000
_SECONDS, _BARS_A_DAY = 23_400, 78
FORMATS = {"csv": "CSV", "parquet": "Parquet", "feather": "Feather"}
_WRITERS = {
    "csv": pl.DataFrame.write_csv,
    "parquet": pl.DataFrame.write_parquet,
    "feather": pl.DataFrame.write_ipc,
}


def _openings(n_days: int) -> np.ndarray:
    return np.busday_offset("2015-01-05", np.arange(n_days)) + np.timedelta64(570, "m")


def trades_by_symbol(n_days: int) -> Iterator[tuple[str, pl.DataFrame]]:
    """Prices in cents, at random microseconds: a market factor, an own walk and a bounce."""
    rng, shape = np.random.default_rng(0), (n_days, TRADES_A_DAY)
    market = rng.normal(0, 5e-5, (n_days, _SECONDS)).cumsum(axis=1)
    for number in range(N_TRADED):
        ticks = np.sort(rng.integers(0, _SECONDS * 10**6, shape))
        logs = np.take_along_axis(market, ticks // 10**6, axis=1)
        logs += rng.normal(0, 7e-5, shape).cumsum(axis=1) + rng.normal(0, 1e-4, shape)
        columns = {
            "time": (_openings(n_days)[:, None] + ticks.astype("timedelta64[us]")).ravel(),
            "price": (100 * np.exp(logs.ravel())).round(2),
            "size": 100 * rng.integers(1, 10, logs.size),
        }
        yield f"S{number:02}", pl.DataFrame(columns)


def bars_by_symbol(n_assets: int, n_days: int) -> Iterator[tuple[str, pl.DataFrame]]:
    """Five-minute bars, timestamped at their start, with nothing to say so."""
    rng, shape = np.random.default_rng(0), (n_days, _BARS_A_DAY + 1)
    market = rng.normal(0, 1e-3, shape)
    starts = np.arange(_BARS_A_DAY) * np.timedelta64(300 * 10**6, "us")
    for number in range(n_assets):
        path = (100 * np.exp((market + rng.normal(0, 1.5e-3, shape)).cumsum(axis=1))).round(2)
        first, last = path[:, :-1].ravel(), path[:, 1:].ravel()
        columns = {
            "time": (_openings(n_days)[:, None] + starts).ravel(),
            "open": first,
            "high": (np.maximum(first, last) + 0.02).round(2),
            "low": (np.minimum(first, last) - 0.02).round(2),
            "close": last,
            "volume": rng.integers(1000, 500_000, len(first)),
        }
        yield f"S{number:04}", pl.DataFrame(columns)


def write(folder: Path, tables: Iterator[tuple[str, pl.DataFrame]], split: str, form: str) -> Path:
    """A file for each "symbol" or "day", or "one" for all."""
    folder.mkdir()
    if split != "symbol":
        parts = [own.select("time", symbol=pl.lit(name), price="price") for name, own in tables]
        whole = pl.concat(parts).sort("time")
        days = whole.group_by(pl.col("time").dt.date()) if split == "day" else [(["all"], whole)]
        tables = ((str(key[0]), own) for key, own in days)
    for name, table in tables:
        _WRITERS[form](table, folder / f"{name}.{form}")
    os.sync()  # Otherwise the system writes them out while the clock runs.
    return folder
