"""One day's matrix: against a NumPy matrix product, hfhd and Numba."""

from collections.abc import Iterator

import numba
import numpy as np
import pandas as pd
from baselines import two_pointer_hayashi_yoshida
from hfhd import hf
from timing import Row, best_times, duration, require

import pycaw
from pycaw import kernels
from pycaw.realized._estimators import EstimatorOptions, estimate_day

HOURS, KERNEL_LAGS = "09:30-16:00", 40


def measure() -> list[Row]:
    truth = pycaw.simulate.factor_caw(30, 1).series
    day = pycaw.simulate.trades(truth, trades_per_day=20_000, bad_prints=0)
    day = {name: (times.astype("datetime64[ns]"), prices) for name, (times, prices) in day.items()}
    return [*against_a_product(), *against_hfhd(day), against_two_pointers(day)]


def close(got: np.ndarray, wanted: np.ndarray, tolerance: float) -> bool:
    return bool(np.abs(got - wanted).max() <= tolerance * np.abs(wanted).max())


def against_a_product() -> Iterator[Row]:
    for d, target in [(30, 2.5), (100, 1.2), (500, 1.2)]:
        y, z = np.random.default_rng(d).normal(size=(2, 19_801, d)).cumsum(axis=1)
        own, product = best_times(
            lambda y=y: kernels.msrvm(y), lambda y=y, z=z: y.T @ z, rounds=3000 // d
        )
        yield (
            f"`kernels.msrvm`, n = 19,801, d = {d} ({duration(own)})",
            f"One NumPy `Y.T @ Z` ({duration(product)})",
            f"at most {target} times as long",
            own / product,
        )


@numba.njit
def parzen_without_flat_top(x: float) -> float:
    return hf.parzen_kernel((x * KERNEL_LAGS + 1) / (KERNEL_LAGS + 1))


def against_hfhd(day: dict) -> Iterator[Row]:
    times = [own.view(np.int64) for own, _ in day.values()]
    prices = [own for _, own in day.values()]
    # hfhd reads one stamp past the end of the assets that stop first, so all end together.
    last = max(own[-1] for own in times)
    for own in times:
        own[-1] = last
    series = [pd.Series(np.log(values), index=stamps) for stamps, values in day.values()]
    n = len(kernels.refresh_times(times))
    scales, slow, window = int(np.sqrt(n)), int(n ** (2 / 3)), int(np.ceil(0.8 * np.sqrt(n - 1)))
    peers = {
        "msrvm": ("msrc", scales, 1e-5, lambda: hf.msrc(series, scales, scales, pairwise=False)),
        "two-scale": ("tsrc", slow, 1e-5, lambda: hf.tsrc(series, K=slow)),
        "preaveraging": ("mrc", window, 2e-3, lambda: hf.mrc(series, pairwise=False, k=window)),
        "kernel": (
            "krvm",
            KERNEL_LAGS,
            1e-9,
            lambda: hf.krvm(series, KERNEL_LAGS, False, parzen_without_flat_top),
        ),
    }
    for estimator, (name, bandwidth, tolerance, peer) in peers.items():
        options = EstimatorOptions(estimator, "refresh", 0, False, bandwidth)

        def on_refresh_times(options: EstimatorOptions = options) -> np.ndarray:
            return estimate_day(times, prices, None, options)

        require(close(on_refresh_times(), peer(), tolerance), f"{estimator} and hfhd's {name}")
        theirs = best_times(peer, rounds=3)[0]
        against = f"hfhd's `{name}` ({duration(theirs)})"
        if estimator == "msrvm":
            yield from on_a_second_grid(day, times, prices, against, theirs)
            continue
        own = best_times(on_refresh_times, rounds=30)[0]
        work = f"The same day to `{estimator}` on refresh times ({duration(own)})"
        yield work, against, "30 times faster", theirs / own


def on_a_second_grid(
    day: dict, times: list, prices: list, against: str, theirs: float
) -> Iterator[Row]:
    opening = np.datetime64("2024-01-02T09:30", "ns").astype(np.int64)
    grid = opening + 10**9 * np.arange(23_401)
    calls = (
        lambda: kernels.msrvm(kernels.sample_log_prices(times, prices, grid)),
        lambda: pycaw.realized_covariance(day, hours=HOURS, grid="1s", n_jobs=1),
    )
    own, whole = (best_times(call, rounds=50)[0] for call in calls)
    work = "A day of 30 assets x 20,000 trades to `msrvm` on a 1 s grid"
    yield f"{work} ({duration(own)})", against, "200 times faster", theirs / own
    work = (
        f"The same through `realized_covariance`, which also cleans and counts ({duration(whole)})"
    )
    yield work, f"{against}, which does neither", "times faster (no target)", theirs / whole


def against_two_pointers(day: dict) -> Row:
    times = tuple(own.view(np.int64) for own, _ in day.values())
    times, prices = zip(
        *map(kernels.merge_stamps, times, (p for _, p in day.values())), strict=True
    )
    logs = tuple(np.log(own) for own in prices)
    calls = (
        lambda: kernels.hayashi_yoshida(times, logs),
        lambda: two_pointer_hayashi_yoshida(times, logs),
    )
    require(close(calls[0](), calls[1](), 1e-10), "Hayashi-Yoshida")
    own, theirs = best_times(*calls, rounds=10)
    return (
        f"The same day to `hayashi-yoshida` ({duration(own)})",
        f"A Numba two-pointer loop ({duration(theirs)})",
        "3 times faster",
        theirs / own,
    )
