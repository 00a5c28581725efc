"""Thousands of assets that list and go, from files of bars to forecasts and backtests.

    python bench/large_market.py [wide] [long] [dense]

Each command is a whole process on one thread. `long` needs 3 GB in the system's temporary folder,
and five minutes. Peak memory needs Linux or macOS.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from ingest import run
from timing import Row, duration, print_table

from pycaw.series.files import open_writer

BARS, SECTORS = 78, 11
MARKET = ["--hours", "09:30-16:00", "--tz", "America/New_York", "--bars", "end"]
MODELS = ("factor-caw", "blend")

# Prints the command's processor time after its reading, and that of one product of d x d matrices.
BEYOND_READING = """
import contextlib, sys, time
import numpy as np
from pycaw.cli import main
from pycaw.cli.commands import forecast
read, marks = forecast.load_series, []
def timed(*arguments, **options):
    series = read(*arguments, **options)
    marks.extend([len(series.assets), time.process_time()])
    return series
forecast.load_series = timed
with contextlib.redirect_stdout(sys.stderr), contextlib.suppress(SystemExit):
    main(["forecast", *sys.argv[1:]])
seconds, products = time.process_time() - marks[1], []
a, b = np.random.default_rng(0).standard_normal((2, marks[0], marks[0]))
for _ in range(5):
    start = time.process_time()
    a @ b
    products.append(time.process_time() - start)
print(seconds, min(products))
"""


def simulate(n_assets: int, n_days: int) -> Iterator[tuple[np.datetime64, list[str], np.ndarray]]:
    """Each day's date, assets and returns: a market, sectors, and persistent volatilities.

    In a year 5% of the assets list and 5% go, and one asset-day in 2,000 is missed.
    """
    rng = np.random.default_rng(0)
    names = np.array([f"S{i:04}" for i in range(n_assets)])
    listed, gone = rng.uniform(0, 250 / 0.05, (2, n_assets))
    listed = np.where(listed < n_days, listed, 0)
    betas, sectors = rng.uniform(0.3, 1, n_assets), rng.integers(SECTORS, size=n_assets)
    scales, logs = 1.5e-3 * rng.lognormal(0, 0.4, n_assets), np.zeros(n_assets + 1)
    for t in range(n_days):
        logs = 0.93 * logs + 0.08 * rng.standard_normal(n_assets + 1)
        common = rng.standard_normal((BARS, 1 + SECTORS))
        returns = rng.standard_normal((BARS, n_assets)) * np.exp(logs[1:])
        returns += betas * common[:, :1] + 0.4 * common[:, 1 + sectors]
        present = (listed <= t) & (t < listed + 20 + gone) & (rng.random(n_assets) > 1 / 2000)
        returns *= scales * np.exp(logs[0])
        yield np.busday_offset("2024-01-02", t), names[present].tolist(), returns[:, present]


def write_bars(folder: Path, n_assets: int, n_days: int) -> None:
    """A Parquet file a day."""
    folder.mkdir()
    last: dict[str, float] = {}
    for date, names, returns in simulate(n_assets, n_days):
        steps = np.vstack([[last.get(name, np.log(100)) for name in names], returns])
        logs = steps.cumsum(axis=0)
        last |= zip(names, logs[-1], strict=True)
        prices = np.exp(logs).astype(np.float32)
        ends = date + np.timedelta64(5, "m") * (114 + np.arange(1, BARS + 1))
        columns = {
            "time": np.tile(ends.astype("datetime64[us]"), len(names)),
            "symbol": pl.Series(names).gather(np.repeat(np.arange(len(names)), BARS)),
            "open": prices[:-1].T.ravel(),
            "close": prices[1:].T.ravel(),
        }
        pl.DataFrame(columns).write_parquet(folder / f"{date}.parquet")


def command(work: Path, *arguments: object) -> tuple[float, float]:
    """Seconds, and peak memory in GB."""
    seconds, peak = run(work, "-m", "pycaw", *arguments, "--jobs", 1)
    return seconds, peak / 1e9


def measure_wide(n_assets: int = 2000, n_days: int = 100) -> Iterator[Row]:
    size = f"{n_assets:,} assets x {n_days} days"
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        write_bars(work / "bars", n_assets, n_days)
        for model in MODELS:
            flags = [work / "bars", *MARKET, "--model", model, "-o", work / "forecast.npz"]
            timed = ["-c", BEYOND_READING, *flags, "--jobs", 1]
            seconds, product = min(run(work, *timed, times_itself=True) for _ in range(2))
            yield (
                f"`forecast --model {model}`, {size}, beyond reading ({duration(seconds)})",
                f"One product of two d x d matrices ({duration(product)})",
                "times as long",
                seconds / product,
            )
            seconds, peak = command(work, "forecast", *flags)
            yield f"The whole command ({duration(seconds)})", "", "GB at its peak", peak


def measure_long(n_assets: int = 3000, n_days: int = 500) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        work, store = Path(name), Path(name, "rc.zarr")
        write_bars(work / "bars", n_assets, n_days)
        start = ["--start", n_days - 5, "--refit-every", 5]
        steps = {
            f"`realize` to a store, {n_assets:,} assets x {n_days} days": [
                "realize", work / "bars", *MARKET, "--missing", "keep", "-o", store,
            ],
        }  # fmt: skip
        for model in MODELS:
            steps[f"`forecast --model {model}` from it"] = ["forecast", store, "--model", model]
            steps[f"A 5-day `backtest` of `{model}`, with one fit"] = [
                "backtest", store, "--models", model, *start,
            ]  # fmt: skip
        dense = 8 * n_days * n_assets**2 / 1e9
        for words, arguments in steps.items():
            seconds, peak = command(work, *arguments)
            yield (
                f"{words} ({duration(seconds)}): peak memory ({peak:.2f} GB)",
                f"The matrices ({dense:.0f} GB)",
                "times as much",
                peak / dense,
            )


def measure_dense(n_assets: int = 500, n_days: int = 100) -> Iterator[Row]:
    peaks: dict[str, list[float]] = {}
    for length in (n_days, 5 * n_days):
        with tempfile.TemporaryDirectory() as name:
            work, store = Path(name), Path(name, "rc.zarr")
            with open_writer(store) as writer:
                for date, names, returns in simulate(n_assets, length):
                    writer.append(date, names, matrix=returns.T @ returns)
                writer.finish({})
            models, design = ",".join(MODELS), ["--start", length - 20, "--refit-every", 10]
            steps = {
                f"`forecast --model {model}`": ["forecast", store, "--model", model]
                for model in (*MODELS, "har-drd")
            } | {f"`backtest --models {models}`": ["backtest", store, "--models", models, *design]}
            for words, arguments in steps.items():
                peaks.setdefault(words, []).append(command(work, *arguments)[1])
    for words, (short, long) in peaks.items():
        yield (
            f"{words} on {5 * n_days} dense days of {n_assets} assets: peak ({1e3 * long:.0f} MB)",
            f"{n_days} days ({1e3 * short:.0f} MB)",
            "times as much",
            long / short,
        )


if __name__ == "__main__":
    parts = {"wide": measure_wide, "long": measure_long, "dense": measure_dense}
    print_table(row for name in sys.argv[1:] or parts for row in parts[name]())
