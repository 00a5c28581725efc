"""From files to matrices: beside a script and beside Polars, on two threads, and over more days.

A side is a whole process unless its row says otherwise. The sides take turns, and the best of a few
runs counts. The files go in the system's temporary folder. Peak memory needs Linux or macOS.
"""

import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sample_files as files
from panels import DATA
from timing import Row, duration, require

import pycaw
from pycaw.series import days_of

ROUNDS = 5
TRADING_DAYS, N_WITH_BARS, BAR_DAYS = 34, 200, 250
SIMULATED = [f"--{name}={value}" for name, value in files.MARKET.items()]
US500 = ["--calendar=XNYS", "--missing=zero"]

WITHOUT_START_UP = """
import sys, time, warnings
import polars, pycaw
warnings.simplefilter("ignore")
options = dict(flag[2:].split("=") for flag in sys.argv[3:])
day = {"A": (["2026-01-26 10:00", "2026-01-26 10:05"], [1, 2])}
pycaw.realized_covariance(day, **options, bars="end")  # Loads all else, and builds the calendar.
start = time.perf_counter()
pycaw.realized_covariance(sys.argv[1], n_jobs=int(sys.argv[2]), **options)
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


def run(work: Path, *arguments: object, threads: int = 1, times_itself: bool = False) -> Run:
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


def best(*sides: Callable[[], Run], rounds: int = ROUNDS) -> list[Run]:
    return list(map(min, zip(*([side() for side in sides] for _ in range(rounds)), strict=True)))


def realize(folder: Path, flags: list[str] = SIMULATED) -> Run:
    output = folder.parent / "rc.npz"
    return run(folder.parent, "-m", "pycaw", "realize", folder, "-o", output, "--jobs=1", *flags)


def beside_polars(folder: Path, what: str) -> Row:
    read = partial(run, folder.parent, Path(__file__).with_name("only_read.py"), folder)
    own, *theirs = best(partial(realize, folder), partial(read, "each"), partial(read, "all"))
    return (
        f"`pycaw realize`, {what} ({duration(own.seconds)})",
        f"Polars only reading them ({duration(min(theirs).seconds)})",
        "times as long",
        own.seconds / min(theirs).seconds,
    )


def on_two_threads(folder: Path, what: str, flags: list[str] = SIMULATED) -> Row:
    timed = partial(run, folder.parent, "-c", WITHOUT_START_UP, folder, times_itself=True)
    one, two = best(*(partial(timed, n, *flags, threads=n) for n in (1, 2)))
    return (
        f"{what} on two threads, without start-up ({duration(two.seconds)})",
        f"One thread ({duration(one.seconds)})",
        "times faster",
        one.seconds / two.seconds,
    )


def measure_real() -> Iterator[Row]:
    """The 500 Stooq files, beside the script that is kept with the data."""
    with tempfile.TemporaryDirectory() as name:
        with tarfile.open(DATA / "us500_5min.tar.xz") as archive:
            archive.extractall(work := Path(name), filter="data")
        folder, script = work / "us500_5min", DATA.parent / "by_hand.py"
        os.sync()
        by_hand = partial(run, work, script, folder, work / "by_hand.npz")
        own, theirs = best(partial(realize, folder, US500), by_hand, rounds=2 * ROUNDS)
        series, expected = pycaw.load(work / "rc.npz"), np.load(work / "by_hand.npz")["cov"]
        order = [series.assets.index(file.stem.upper()) for file in sorted(folder.iterdir())]
        errors = np.abs(series.cov[:, order][:, :, order] - expected)
        require(np.nanmax(errors) < 1e-9 * np.nanmax(expected), "the matrices of us500")
        yield (
            f"`pycaw realize`, the 500 files of `us500` ({duration(own.seconds)})",
            f"A script for that one layout, with no checks ({duration(theirs.seconds)})",
            "times as long",
            own.seconds / theirs.seconds,
        )
        yield on_two_threads(folder, "The same files", US500)


def measure() -> Iterator[Row]:
    trades = list(files.trades_by_symbol(TRADING_DAYS))
    bars = list(files.bars_by_symbol(N_WITH_BARS, BAR_DAYS))
    cases = [(trades, "day", "csv"), (trades, "one", "csv")]
    cases += [(rows, "symbol", form) for rows in (trades, bars) for form in files.FORMATS]
    with tempfile.TemporaryDirectory() as name:
        answers: dict[str, np.ndarray] = {}
        for rows, split, form in cases:
            folder = files.write(Path(name, "files"), iter(rows), split, form)
            kind = "trades" if rows is trades else "bars"
            size = f"{sum(len(table) for _, table in rows) / 1e6:.0f} million {kind}"
            if split == "one":
                yield on_two_threads(folder, f"One CSV of {size}")
            else:
                yield beside_polars(folder, f"{size} in a {files.FORMATS[form]} file a {split}")
                cov = pycaw.load(folder.parent / "rc.npz").cov
                require(np.array_equal(cov, answers.setdefault(kind, cov)), f"{form} by {split}")
            shutil.rmtree(folder)


def measure_growth() -> Iterator[Row]:
    markets = {
        "bars": lambda times: files.bars_by_symbol(N_WITH_BARS, 100 * times),
        "trades": lambda times: files.trades_by_symbol(10 * times),
    }
    for kind, simulate in markets.items():
        runs = []
        for times in (1, 10):
            with tempfile.TemporaryDirectory() as name:
                folder = files.write(Path(name, "files"), simulate(times), "symbol", "csv")
                (own,) = best(partial(realize, folder), rounds=2)
                days = days_of(series := pycaw.load(folder.parent / "rc.npz"))
                arrays = [a for day in days for a in (day.matrix, day.intraday) if a is not None]
                held = sum(array.nbytes for array in (*arrays, *days.panels.values()))
                runs.append(Run(own.seconds, own.peak_bytes - held))
        short, long = runs
        yield (
            f"{len(series):,} days of {kind}, a CSV a symbol: time ({duration(long.seconds)})",
            f"A tenth of the days ({duration(short.seconds)})",
            "times as long",
            long.seconds / short.seconds,
        )
        yield (
            f"The same: peak memory beyond the result ({long.peak_bytes / 1e6:.0f} MB)",
            f"A tenth of the days ({short.peak_bytes / 1e6:.0f} MB)",
            "times as much",
            long.peak_bytes / short.peak_bytes,
        )
