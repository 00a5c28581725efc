"""One day's matrix: against careful NumPy, a matrix product, hfhd and Numba."""

from collections.abc import Callable, Iterator
from functools import partial

import numba
import numpy as np
import numpy_estimators
import pandas as pd
from baselines import two_pointer_hayashi_yoshida
from hfhd import hf
from timing import Row, best_times, duration, require

import pycaw
from pycaw import kernels

HOURS, KERNEL_LAGS = "09:30-16:00", 40


def measure() -> list[Row]:
    truth = pycaw.simulate.factor_caw(30, 1).series
    day = pycaw.simulate.trades(truth, trades_per_day=20_000, bad_prints=0)
    day = {name: (times.astype("datetime64[ns]"), prices) for name, (times, prices) in day.items()}
    rows = [*against_numpy(day), *against_a_product(), *against_hfhd(day)]
    return [*rows, against_two_pointers(day)]


def close(got: np.ndarray, wanted: np.ndarray, tolerance: float) -> bool:
    return bool(np.abs(got - wanted).max() <= tolerance * np.abs(wanted).max())


def against_numpy(day: dict) -> Iterator[Row]:
    times = [own.view(np.int64) for own, _ in day.values()]
    prices = [own for _, own in day.values()]
    opening = np.datetime64("2024-01-02T09:30", "ns").astype(np.int64)
    grid = opening + 10**9 * np.arange(23_401)
    calls = (
        lambda: kernels.msrvm(kernels.sample_log_prices(times, prices, grid), debias=False),
        lambda: numpy_estimators.msrvm(times, prices, grid),
        lambda: pycaw.realized_covariance(day, hours=HOURS, grid="1s", n_jobs=1),
    )
    require(close(calls[0](), calls[1](), 1e-9), "msrvm and NumPy's")
    own, theirs, whole = best_times(*calls, rounds=15, repeat=5)
    against = f"NumPy with `searchsorted` and an FFT ({duration(theirs)})"
    work = "A day of 30 assets x 20,000 trades to `msrvm` on a 1 s grid"
    yield f"{work} ({duration(own)})", against, "times faster", theirs / own
    work = f"The same through `realized_covariance`, with cleaning and checks ({duration(whole)})"
    yield work, "The same, which has neither", "times faster", theirs / whole

    y = kernels.sample_log_prices(times, prices, grid)
    z = y.copy(order="F")
    cases = {
        f"`{name}`": (partial(kernel, y, debias=False), partial(peer, y.T))
        for name, kernel, peer in [
            ("bipower", kernels.bipower, numpy_estimators.bipower),
            ("truncated", kernels.truncated, numpy_estimators.truncated),
        ]
    }
    for signs in ("positive", "mixed"):
        cases[f"`semicov-{signs}`"] = (
            partial(kernels.semicovariance, y, signs),
            partial(numpy_estimators.semicovariance, y.T, signs),
        )
    for name, (kernel, peer) in cases.items():
        require(close(kernel(), peer(), 1e-9), f"{name} and NumPy's")
        own, theirs, product = best_times(kernel, peer, lambda: y.T @ z, rounds=10, repeat=2)
        work = f"{name} from that day's log prices ({duration(own)})"
        if "semicov" in name:  # NumPy's is itself little more than a product.
            against = f"One `Y.T @ Z` ({duration(product)}); NumPy's takes {duration(theirs)}"
            yield work, against, "times as long", own / product
        else:
            yield work, f"NumPy ({duration(theirs)})", "times faster", theirs / own


def against_a_product() -> Iterator[Row]:
    for d in (30, 100, 500):
        y, z = np.random.default_rng(d).normal(size=(2, 19_801, d)).cumsum(axis=1)
        own, product = best_times(
            lambda y=y: kernels.msrvm(y), lambda y=y, z=z: y.T @ z, rounds=3000 // d
        )
        yield (
            f"`kernels.msrvm`, n = 19,801, d = {d} ({duration(own)})",
            f"One NumPy `Y.T @ Z` ({duration(product)})",
            "times as long",
            own / product,
        )


@numba.njit
def parzen_without_flat_top(x: float) -> float:
    return hf.parzen_kernel((x * KERNEL_LAGS + 1) / (KERNEL_LAGS + 1))


def against_hfhd(day: dict) -> Iterator[Row]:
    times = [own.view(np.int64) for own, _ in day.values()]
    prices = [own for _, own in day.values()]
    # hfhd reads one timestamp past the end of the assets that stop first, so all end together.
    last = max(own[-1] for own in times)
    for own in times:
        own[-1] = last
    series = [pd.Series(np.log(values), index=timestamps) for timestamps, values in day.values()]
    n = len(kernels.refresh_times(times))
    scales, slow, window = int(np.sqrt(n)), int(n ** (2 / 3)), int(np.ceil(0.8 * np.sqrt(n - 1)))
    peers = {
        "msrvm": (
            partial(kernels.msrvm, n_scales=scales, debias=False),
            partial(hf.msrc, series, scales, scales, pairwise=False),
            1e-5,
        ),
        "two-scale": (
            partial(kernels.two_scale, scale=slow, debias=False),
            partial(hf.tsrc, series, K=slow),
            1e-5,
        ),
        "preaveraging": (
            partial(kernels.preaveraging, window=window, debias=False),
            partial(hf.mrc, series, pairwise=False, k=window),
            2e-3,
        ),
        "kernel": (
            partial(kernels.realized_kernel, bandwidth=KERNEL_LAGS),
            partial(hf.krvm, series, KERNEL_LAGS, False, parzen_without_flat_top),
            1e-9,
        ),
    }
    for name, (estimator, peer, tolerance) in peers.items():

        def on_refresh_times(estimator: Callable = estimator) -> np.ndarray:
            return estimator(kernels.sample_log_prices(times, prices, kernels.refresh_times(times)))

        against = f"hfhd's `{peer.func.__name__}`"
        require(close(on_refresh_times(), peer(), tolerance), f"{name} and {against}")
        own, theirs = best_times(on_refresh_times, rounds=30)[0], best_times(peer, rounds=3)[0]
        work = f"The day of trades to `{name}` on refresh times ({duration(own)})"
        yield work, f"{against} ({duration(theirs)})", "times faster", theirs / own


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
        "times faster",
        theirs / own,
    )
