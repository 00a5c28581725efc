"""From CSV files to matrices: `pycaw realize` beside Polars, over more days, and on two threads.

    python bench/ingest.py [--trades 20000000] [--split day|symbol|one]

A side is a whole process unless its row says otherwise, and the best of a few runs counts. The
files go in the system's temporary folder: about 45 bytes a trade, and ten times that for the long
run. Peak memory needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from timing import Row, duration

import pycaw

N_ASSETS, TRADES_A_DAY = 30, 20_000
MARKET = {"hours": "09:30-16:00", "tz": "America/New_York"}
FIRST_DAY = "2015-01-05"
REPEATS, LONG_REPEATS = 5, 2

# The quickest way found: with `%.f`, or a schema that holds a Datetime, Polars is far slower.
POLARS_ALONE = """
import pathlib, sys
import polars as pl
schema = {"time": pl.String, "symbol": pl.String, "price": pl.Float64}
stamps = pl.col("time").str.to_datetime("%Y-%m-%dT%H:%M:%S.%6f", cache=False)
files = pathlib.Path(sys.argv[1]).iterdir()
n_rows = sum(len(pl.read_csv(file, schema=schema).with_columns(stamps)) for file in files)
assert n_rows == int(sys.argv[2])
"""

DAYS_ALONE = """
import sys, time
import polars, pycaw
start = time.perf_counter()
pycaw.realized_covariance(sys.argv[1], hours=sys.argv[2], tz=sys.argv[3], n_jobs=int(sys.argv[4]))
print(time.perf_counter() - start, 0)
"""

# A child's peak memory starts from its parent's, so a small process stands in between.
TIMER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
print(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


class Run(NamedTuple):
    seconds: float
    peak_bytes: float


def simulate_day(number: int) -> pl.DataFrame:
    """Prices in cents, at random microseconds: a market factor, an own walk and a bounce."""
    rng = np.random.default_rng(number)
    shape = (N_ASSETS, TRADES_A_DAY)
    ticks = np.sort(rng.integers(0, 23_400 * 10**6, shape))
    market = rng.normal(0, 5e-5, 23_400).cumsum()[ticks // 10**6]
    logs = market + rng.normal(0, 7e-5, shape).cumsum(axis=1) + rng.normal(0, 1e-4, shape)
    opening = np.busday_offset(FIRST_DAY, number) + np.timedelta64(570, "m")
    symbols = pl.Series([f"S{i:02}" for i in range(N_ASSETS)])
    columns = {
        "time": opening + ticks.ravel().astype("timedelta64[us]"),
        "symbol": symbols.gather(np.repeat(np.arange(N_ASSETS), TRADES_A_DAY)),
        "price": (100 * np.exp(logs.ravel())).round(2),
    }
    return pl.DataFrame(columns).sort("time")


def write_days(folder: Path, numbers: range, split: str) -> None:
    for number in numbers:
        trades = simulate_day(number)
        parts = {"trades": trades} if split == "one" else {str(trades["time"][0].date()): trades}
        if split == "symbol":
            parts = {own["symbol"][0]: own for own in trades.partition_by("symbol")}
        for name, part in parts.items():
            with open(folder / f"{name}.csv", "ab") as file:
                part.write_csv(file, include_header=file.tell() == 0)
    os.sync()  # Otherwise the system writes them out while the clock runs.


def run(arguments: list[object], threads: int, work: Path, *, times_itself: bool = False) -> Run:
    limits = ("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")
    environment = {**os.environ, **dict.fromkeys(limits, str(threads))}
    # As in an installed package, no run but the first has to compile the Python source.
    environment |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(work / "bytecode")}
    timer = [] if times_itself else [sys.executable, "-c", TIMER]
    command = [*timer, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Run(*map(float, done.stdout.split()))


def realize(folder: Path, output: Path, threads: int) -> Run:
    flags = [f"--{name}={value}" for name, value in MARKET.items()]
    arguments = ["-m", "pycaw", "realize", folder, "-o", output, "--jobs", threads, *flags]
    return run(arguments, threads, output.parent)


def days_alone(folder: Path, threads: int) -> Run:
    arguments = ["-c", DAYS_ALONE, folder, *MARKET.values(), threads]
    return run(arguments, threads, folder.parent, times_itself=True)


def check_answers(work: Path, n_days: int) -> None:
    one, two, long = (pycaw.load(work / f"{name}.npz") for name in ("one", "two", "long"))
    in_memory = pycaw.realized_covariance(simulate_day(n_days - 1), **MARKET)
    assert (len(one), len(long)) == (n_days, 10 * n_days)
    assert sum(one.meta["cleaning"]["totals"].values()) == n_days * N_ASSETS * TRADES_A_DAY
    np.testing.assert_allclose(one.cov[-1], in_memory.cov[0], rtol=1e-9)
    np.testing.assert_array_equal(one.cov, two.cov)
    np.testing.assert_array_equal(one.cov, long.cov[:n_days])


def measure(n_trades: int = 20_000_000, split: str = "day") -> list[Row]:
    """Rows of work, against, target, and the measured ratio."""
    n_days = -(-n_trades // (N_ASSETS * TRADES_A_DAY))
    n_rows = n_days * N_ASSETS * TRADES_A_DAY
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        (folder := work / "trades").mkdir()
        write_days(folder, range(n_days), split)
        rounds = [
            (
                run(["-c", POLARS_ALONE, folder, n_rows], 1, work),
                realize(folder, work / "one.npz", 1),
                realize(folder, work / "two.npz", 2),
                days_alone(folder, 1),
                days_alone(folder, 2),
            )
            for _ in range(REPEATS)
        ]
        polars, one, two, days_one, days_two = map(min, zip(*rounds, strict=True))
        write_days(folder, range(n_days, 10 * n_days), split)
        long = min(realize(folder, work / "long.npz", 1) for _ in range(LONG_REPEATS))
        check_answers(work, n_days)
    return [
        (
            f"`pycaw realize`, {n_rows / 1e6:.0f} million trades in CSV ({duration(one.seconds)})",
            f"Polars only reading them and parsing their stamps ({duration(polars.seconds)})",
            "at most 2 times as long",
            one.seconds / polars.seconds,
        ),
        (
            f"Ten times the days: time ({duration(long.seconds)})",
            "The run above",
            "at most 11 times as long",
            long.seconds / one.seconds,
        ),
        (
            f"Ten times the days: peak memory ({long.peak_bytes / 1e6:.0f} MB)",
            f"The run above ({one.peak_bytes / 1e6:.0f} MB)",
            "at most 1.3 times as much",
            long.peak_bytes / one.peak_bytes,
        ),
        (
            f"Those {n_days} days, files to series, on two threads ({duration(days_two.seconds)})",
            f"One thread ({duration(days_one.seconds)})",
            "1.7 times faster",
            days_one.seconds / days_two.seconds,
        ),
        (
            f"The same as a whole command, with Python's start ({duration(two.seconds)})",
            f"One thread ({duration(one.seconds)})",
            "times faster (no target)",
            one.seconds / two.seconds,
        ),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trades", type=int, default=20_000_000)
    parser.add_argument("--split", choices=["day", "symbol", "one"], default="day")
    options = parser.parse_args()
    for work, against, target, ratio in measure(options.trades, options.split):
        print(f"{work} | {against} | {target} | {ratio:.2f}")
