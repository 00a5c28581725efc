"""The likelihood, fits and backtests: against NumPy and Numba under SciPy's BFGS."""

import datetime
import time
import tracemalloc
from collections.abc import Iterator

import numpy as np
from baselines import NumbaCaw, NumpyCaw
from timing import Row, best_times, duration, panel, require

import pycaw
from pycaw.models.caw.optimize import _random_starts

ORDERS = [(0, 1), (1, 1), (1, 2), (2, 1), (2, 2)]


def measure() -> list[Row]:
    return [one_likelihood(), *table_7(), *daily_refits(), two_threads()]


def one_likelihood() -> Row:
    truth = pycaw.simulate.factor_caw(4, 220, n_factors=4)
    likelihood = pycaw.kernels.CawLikelihood(truth.factors)
    baseline, theta = NumpyCaw(truth.factors, 1, 1), truth.params
    require(abs(likelihood(theta)[0] - baseline.mean_loglik(theta)) < 1e-9, "the likelihood")
    own, theirs = best_times(
        lambda: likelihood(theta), lambda: baseline.mean_loglik(theta), rounds=50, repeat=50
    )
    return (
        f"Likelihood and gradient, r = 4, T = 220, from Python ({duration(own)})",
        f"The value alone in NumPy ({duration(theirs)})",
        "40 times faster",
        theirs / own,
    )


def time_one_start(
    kind: type[NumpyCaw], window: pycaw.CovarianceSeries, fit: dict, number: int
) -> float:
    """The baseline gets pycaw's rescaling and starts, and its factor matrices for nothing."""
    model = fit["spec"]
    x = pycaw.decompose(window, model.n_factors).factors
    sd = np.sqrt(x.diagonal(0, 1, 2).mean(axis=0))
    x, shape = x / np.outer(sd, sd), model._shape(len(sd))
    start = _random_starts(shape, shape.kernel(x), x, number + 1, model.seed)[number]
    baseline = kind(x, model.p, model.q)
    baseline.loss(start)  # Compiles Numba's.
    began = time.perf_counter()
    reached = baseline.fit(start) - (len(sd) + 1) * np.log(sd).sum()
    seconds = time.perf_counter() - began
    require(reached <= fit["mean_loglik"] + 1e-7, f"the baseline beat {model} on {window}")
    return seconds


def timed_backtest(series: pycaw.CovarianceSeries, models: dict, **design: object) -> tuple:
    """The best time of three, and the refits, each with its specification."""
    results = []
    seconds = best_times(
        lambda: results.append(pycaw.backtest(series, models, n_jobs=1, **design)), rounds=3
    )[0]
    refits = [{**row, "spec": models[row["model"]]} for row in results[0].refits.to_dicts()]
    require(results[0].failures.is_empty(), "a window failed")
    return seconds, refits


def up_to(series: pycaw.CovarianceSeries, origin: datetime.date) -> pycaw.CovarianceSeries:
    return series[: np.searchsorted(series.dates, np.datetime64(origin), side="right")]


def against_baselines(
    work: str, target: str, own: float, series: pycaw.CovarianceSeries, sample: list, total: int
) -> Iterator[Row]:
    for kind, name, goal in [(NumpyCaw, "NumPy", target), (NumbaCaw, "Numba", None)]:
        times = [
            time_one_start(kind, up_to(series, fit["origin"]), fit, number)
            for fit, number in sample
        ]
        theirs = total * np.mean(times)
        yield (
            f"{work} ({duration(own)})" if goal else "The same",
            f"A {name} likelihood under BFGS ({duration(theirs)}, from {len(sample)} of its "
            f"{total:,} runs)",
            goal or "times faster (no target)",
            theirs / own,
        )


def table_7() -> Iterator[Row]:
    whole = panel("us61")
    series = pycaw.CovarianceSeries(whole.cov[:, :30, :30], whole.dates)
    models = {str(order): pycaw.FactorCAW(4, *order, n_starts=60) for order in ORDERS}
    own, refits = timed_backtest(series, models, start=180, stop=201, warm_start=False)
    numbers = np.random.default_rng(0).integers(60, size=len(refits))
    sample = list(zip(refits, numbers.tolist(), strict=True))
    work = "The paper's Table 7 design: 21 windows, 5 orders, 60 starts each"
    yield from against_baselines(work, "300 times faster", own, series, sample, 60 * len(refits))


def daily_refits() -> Iterator[Row]:
    series, models = panel("dj10"), {"caw": pycaw.FactorCAW(3)}
    own, warm = timed_backtest(series, models, start=1000)
    work = f"{len(warm):,} daily refits of `FactorCAW(3)` on `dj10`"
    sample = [(fit, 0) for fit in warm[25::50]]
    yield from against_baselines(work, "200 times faster", own, series, sample, len(warm))
    thorough = {"caw": pycaw.FactorCAW(3, n_starts=60)}
    cold = pycaw.backtest(series, thorough, start=1000, warm_start=False).refits["mean_loglik"]
    reached = np.array([fit["mean_loglik"] for fit in warm]) >= cold.to_numpy() - 1e-4
    yield (
        "Those warm-started windows that reach the cold optimum, within 1e-4 a day",
        "60 fresh starts in every window",
        "at least 99 percent",
        100 * reached.mean(),
    )


def two_threads() -> Row:
    series, fits = panel("dj10"), {}

    def fit(n_jobs: int) -> None:
        fits[n_jobs] = pycaw.FactorCAW(4, 2, 2, n_starts=60, n_jobs=n_jobs).fit(series)

    one, two = best_times(lambda: fit(1), lambda: fit(2), rounds=7)
    require((fits[1].params == fits[2].params).all(), "one thread and two")
    work = f"60 starts of `FactorCAW(4, 2, 2)` on `dj10`, on two threads ({duration(two)})"
    return work, f"One thread ({duration(one)})", "1.7 times faster", one / two


def measure_large() -> list[Row]:
    series, model = pycaw.simulate.factor_caw(500, 1000, n_factors=5).series, pycaw.FactorCAW(5)
    one = best_times(lambda: pycaw.FactorCAW(5, n_jobs=1).fit(series), rounds=2)[0]

    def run() -> pycaw.BacktestResult:
        return pycaw.backtest(series, {"caw": model}, start=750, n_jobs=1)

    many = best_times(run, rounds=1)[0]
    tracemalloc.start()
    result = run()
    peak = series.cov.nbytes + tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    forecasts = result.forecasts("caw").cov
    alone = model.fit(series[:999]).forecast().cov[0]
    require(np.allclose(forecasts[-1], alone, rtol=0, atol=1e-5 * alone.max()), "the last window")
    allowed = 2 * series.cov.nbytes + forecasts.nbytes
    return [
        (
            f"500 assets x 1,000 days, 5 factors, 250 daily refits ({duration(many)})",
            f"One fit ({duration(one)})",
            "at most 40 times as long",
            many / one,
        ),
        (
            f"Its peak memory in arrays ({peak / 1e9:.2f} GB)",
            f"Twice the input plus the forecasts ({allowed / 1e9:.2f} GB)",
            "at most 1 times as much",
            peak / allowed,
        ),
    ]
