"""What absent assets and a long history add to the cost of a daily refit."""

import tarfile
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from panels import DATA
from timing import Row, best_times, duration, panel

import pycaw

MODELS = {"Blend": pycaw.Blend(), "HARDRD": pycaw.HARDRD(), "FactorCAW(3)": pycaw.FactorCAW(3)}
YEAR = 250


def measure() -> Iterator[Row]:
    yield from moscow()
    yield from tenth_year("`dj10`", panel("dj10"))
    yield from tenth_year("40 simulated assets", simulated(10 * YEAR, 40, 78))


def simulated(n_days: int, n_assets: int, n_returns: int) -> pycaw.CovarianceSeries:
    """Complete days, kept as returns where those are fewer than the assets."""
    truth = pycaw.simulate.factor_caw(n_assets, n_days).series
    shocks = np.random.default_rng(0).standard_normal((n_days, n_assets, n_returns))
    returns = np.linalg.cholesky(truth.cov / n_returns) @ shocks
    return pycaw.CovarianceSeries.from_intraday(returns.swapaxes(1, 2))


def refits(series: pycaw.CovarianceSeries, model: pycaw.Model, start: int, count: int) -> partial:
    return partial(pycaw.backtest, series, {"m": model}, start=start, stop=start + count, n_jobs=1)


def moscow() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(DATA / "years" / "moex91_h1.tar.xz") as archive:
            archive.extractall(folder, filter="data")
        days = {"first_day": "2015-01-01", "last_day": "2020-12-16"}
        series = pycaw.realized_covariance(Path(folder, "moex91_h1"), missing="keep", **days)
    complete = simulated(*series.shape[:2], 10)
    for name, model in MODELS.items():
        runs = (refits(own, model, len(series) - 100, 100) for own in (series, complete))
        uneven, even = best_times(*runs, rounds=3)
        yield (
            f"100 daily refits of `{name}` on the Moscow stocks ({duration(uneven)})",
            f"A complete series of the same shape ({duration(even)})",
            "times as long",
            uneven / even,
        )


def tenth_year(market: str, series: pycaw.CovarianceSeries) -> Iterator[Row]:
    last = len(series) - YEAR
    for name in ("Blend", "HARDRD"):
        runs = (refits(series, MODELS[name], start, YEAR) for start in (last, 50))
        late, early = best_times(*runs, rounds=5)
        yield (
            f"{YEAR} daily refits of `{name}` on {market}, from day {last:,} ({duration(late)})",
            f"From day 50 ({duration(early)})",
            "times as long",
            late / early,
        )
