"""The likelihood, fits and backtests: against NumPy and Numba under SciPy's BFGS."""

import datetime
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from baselines import NumbaCaw, NumpyCaw, factor_caw_backtest
from panels import LARGE_STARTS, large_panel
from timing import Row, best_times, duration, panel, require

import pycaw
from pycaw.models.caw import optimize

ORDERS = [(0, 1), (1, 1), (1, 2), (2, 1), (2, 2)]
BASELINES = {"Numba": NumbaCaw, "NumPy": NumpyCaw}


def measure() -> Iterator[Row]:
    for rows in (one_likelihood, family_likelihoods, table_7, daily_refits, blend_refits):
        yield from rows()


def one_likelihood() -> Iterator[Row]:
    truth = pycaw.simulate.factor_caw(4, 220, n_factors=4)
    likelihood, theta = pycaw.kernels.CawLikelihood(truth.factors), truth.params
    value, gradient = likelihood(theta)
    for number, (name, kind) in enumerate(BASELINES.items()):
        baseline = kind(truth.factors, 1, 1)
        loss, slopes = baseline.loss(theta[1:])
        require(abs(value - baseline.mean_loglik(loss, theta[0])) < 1e-9, "the likelihood")
        require(np.allclose(-theta[0] / 2 * slopes, gradient[1:]), "the gradient")
        own, theirs = best_times(
            lambda: likelihood(theta), lambda b=baseline: b.loss(theta[1:]), rounds=30, repeat=30
        )
        work = f"Likelihood and gradient, r = 4, T = 220, from Python ({duration(own)})"
        against = f"Both in {name} ({duration(theirs)})"
        yield "The same" if number else work, against, "times faster", theirs / own


def family_likelihoods() -> Iterator[Row]:
    x = pycaw.decompose(panel("dj10"), 4).factors
    returns = np.random.default_rng(0).normal(size=x.shape[:2])
    calls = []
    for family in ({}, {"asymmetric": True}, {"components": (1, 5, 22)}):
        model = pycaw.CAW(n_starts=1, initial="mean", **family)
        theta = model.fit(pycaw.CovarianceSeries(x, returns=returns)).params
        given = {"returns": returns} if model.asymmetric else {}
        likelihood = pycaw.kernels.CawLikelihood(x, initial="mean", **family, **given)
        calls.append(partial(likelihood, theta))
    plain, *others = best_times(*calls, rounds=30, repeat=30)
    for name, own in zip(("Asymmetric", "Three components'"), others, strict=True):
        work = f"{name} likelihood and gradient, r = 4, T = {len(x):,} ({duration(own)})"
        yield work, f"The plain CAW's ({duration(plain)})", "times as long", own / plain


def scaled_factors(window: pycaw.CovarianceSeries, n_factors: int) -> tuple[np.ndarray, np.ndarray]:
    x = pycaw.decompose(window, n_factors).factors
    sd = np.sqrt(x.diagonal(0, 1, 2).mean(axis=0))
    return x / np.outer(sd, sd), sd


def time_one_start(
    kind: type[NumpyCaw], window: pycaw.CovarianceSeries, fit: dict, number: int
) -> float:
    """The baseline gets pycaw's rescaling and starts, and its factor matrices for nothing.

    It stops where pycaw stops to rank a start, and is spared the polishing of the best.
    """
    model = fit["spec"]
    x, sd = scaled_factors(window, model.n_factors)
    shape = model._shape(len(sd))
    start = optimize._random_starts(shape, shape.kernel(x), x, number + 1, model.seed)[number]
    baseline = kind(x, model.p, model.q)
    baseline.loss(start)  # Compiles Numba's.
    began = time.perf_counter()
    loss = baseline.descend(start, optimize._RANKED).fun
    seconds = time.perf_counter() - began
    reached = baseline.mean_loglik(loss) - (len(sd) + 1) * np.log(sd).sum()
    require(reached <= fit["mean_loglik"] + 1e-7, f"the baseline beat {model} on {window}")
    return seconds


def timed_backtest(
    series: pycaw.CovarianceSeries, models: dict, rounds: int = 3, **design: object
) -> tuple[float, pycaw.BacktestResult]:
    results = {}
    seconds = best_times(
        lambda: results.update(last=pycaw.backtest(series, models, n_jobs=1, **design)),
        rounds=rounds,
    )[0]
    require(results["last"].failures.is_empty(), "a window failed")
    return seconds, results["last"]


def up_to(series: pycaw.CovarianceSeries, origin: datetime.date) -> pycaw.CovarianceSeries:
    return series[: np.searchsorted(series.dates, np.datetime64(origin), side="right")]


def table_7() -> Iterator[Row]:
    whole = panel("us61")
    series = pycaw.CovarianceSeries(whole.cov[:, :30, :30], whole.dates)
    design, times = {"start": 180, "stop": 201, "warm_start": False}, {}
    for optimizer in ("native", "auto"):
        models = {
            str(order): pycaw.FactorCAW(4, *order, n_starts=60, optimizer=optimizer)
            for order in ORDERS
        }
        times[optimizer], result = timed_backtest(series, models, 2, **design)
    refits = [{**row, "spec": models[row["model"]]} for row in result.refits.to_dicts()]
    starts, own = np.random.default_rng(0).integers(60, size=len(refits)).tolist(), times["auto"]
    work = f"The paper's Table 7 design: 21 windows, 5 orders, 60 starts each ({duration(own)})"
    for number, (name, kind) in enumerate(BASELINES.items()):
        theirs = 60 * sum(
            time_one_start(kind, up_to(series, fit["origin"]), fit, start)
            for fit, start in zip(refits, starts, strict=True)
        )
        against = f"{name} under SciPy's BFGS ({duration(theirs)}, from one start of each 60)"
        yield "The same" if number else work, against, "times faster", theirs / own
    against = f'`optimizer="native"` ({duration(times["native"])})'
    yield "The same", against, "times as long", own / times["native"]


def daily_refits() -> Iterator[Row]:
    series, model = panel("dj10"), pycaw.FactorCAW(3)
    own, result = timed_backtest(series, {"caw": model}, start=1000)
    forecasts, origins = result.forecasts("caw").cov, range(1000, len(series))
    start = model.fit(series[:1000]).optimization_result.x
    work = f"{len(origins):,} daily refits of `FactorCAW(3)` on `dj10` ({duration(own)})"
    for number, (name, kind) in enumerate(BASELINES.items()):
        factor_caw_backtest(kind, series.cov, origins[:1], start, optimize._WARM)  # Compiles.
        began = time.perf_counter()
        found = factor_caw_backtest(kind, series.cov, origins, start, optimize._WARM)
        theirs = time.perf_counter() - began
        apart = np.abs(found - forecasts).max(axis=(1, 2)) / forecasts.max(axis=(1, 2))
        # pycaw also repairs the few forecasts that are indefinite.
        definite = pycaw.CovarianceSeries(found).is_positive_definite()
        require(apart[definite].max() < 1e-3, "the daily forecasts")
        against = f"{name} under SciPy's BFGS, warm too, with running sums ({duration(theirs)})"
        yield "The same" if number else work, against, "times faster", theirs / own
    thorough = {"caw": pycaw.FactorCAW(3, n_starts=60, optimizer="native")}
    cold = pycaw.backtest(series, thorough, start=1000, refit_every=10, warm_start=False).refits
    warm = result.refits["mean_loglik"].to_numpy()[::10]
    yield (
        "Every tenth of those windows: how many reach the cold optimum, within 1e-4 a day",
        "60 fresh starts",
        "percent",
        100 * np.mean(warm >= cold["mean_loglik"].to_numpy() - 1e-4),
    )


def blend_refits() -> Iterator[Row]:
    series, start = large_panel("us500"), LARGE_STARTS["us500"]
    seconds, result = timed_backtest(series, {"blend": pycaw.Blend()}, 2, start=start)
    matrix, each = result.forecasts("blend").cov[-1], seconds / (len(series) - start)
    cholesky = best_times(lambda: np.linalg.cholesky(matrix), rounds=20)[0]
    yield (
        f"A daily refit of `Blend` on the {len(matrix)} assets of `us500` ({duration(each)})",
        f"One NumPy Cholesky factorisation ({duration(cholesky)})",
        "times as long",
        each / cholesky,
    )


def with_gaps(series: pycaw.CovarianceSeries) -> pycaw.CovarianceSeries:
    """One asset lists half-way, and every thirtieth day lacks another."""
    cov, days = series.cov.copy(), np.arange(0, len(series), 30)
    absent = np.zeros(cov.shape[:2], bool)
    absent[: len(cov) // 2, 0] = absent[days, 1 + days // 30 % (cov.shape[1] - 1)] = True
    cov[absent] = cov.swapaxes(1, 2)[absent] = np.nan
    return pycaw.CovarianceSeries(cov, series.dates, series.assets)


def measure_cores() -> Iterator[Row]:
    dj10, us500 = panel("dj10"), large_panel("us500", complete=False)
    backtests = {
        "Daily refits of `Blend` on `dj10` with gaps": (with_gaps(dj10), pycaw.Blend(), 300, True),
        "Cold daily refits of `FactorCAW(3)` on `dj10`": (dj10, pycaw.FactorCAW(3), 1000, False),
        "Daily refits of `CloseToClose` on all of `us500`": (us500, pycaw.CloseToClose(), 50, True),
    }
    for work, (series, model, start, warm) in backtests.items():
        run = partial(pycaw.backtest, series, {"m": model}, start=start, warm_start=warm)
        (one, two), results = on_two_cores(run, 2)
        covs = (result.forecasts("m").cov for result in results)
        require(np.array_equal(*covs, equal_nan=True), work)
        against = f"One core ({duration(one)})"
        yield f"{work}, on two cores ({duration(two)})", against, "times faster", one / two
    work = "60 starts of `FactorCAW(4, 2, 2)` on `dj10`"
    (one, two), fits = on_two_cores(
        lambda n_jobs: pycaw.FactorCAW(4, 2, 2, n_starts=60, n_jobs=n_jobs).fit(dj10), 5
    )
    require(np.array_equal(*(fit.params for fit in fits)), work)
    against = f"One core ({duration(one)})"
    yield f"{work}, on two cores ({duration(two)})", against, "times faster", one / two


def on_two_cores(run: Callable, rounds: int = 1) -> tuple:
    """The times on one core and on two, and the results."""
    results = {}
    times = best_times(
        lambda: results.update(one=run(n_jobs=1)),
        lambda: results.update(two=run(n_jobs=2)),
        rounds=rounds,
    )
    return times, (results["one"], results["two"])


def measure_large() -> list[Row]:
    series, model = pycaw.simulate.factor_caw(500, 1000, n_factors=5).series, pycaw.FactorCAW(5)
    one = best_times(lambda: pycaw.FactorCAW(5, n_jobs=1).fit(series), rounds=2)[0]
    tracemalloc.start()
    many, result = timed_backtest(series, {"caw": model}, 1, start=750)
    peak = series.cov.nbytes + tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    forecasts = result.forecasts("caw").cov
    alone = model.fit(series[:999]).forecast().cov[0]
    require(np.allclose(forecasts[-1], alone, rtol=0, atol=1e-5 * alone.max()), "the last window")
    held = series.cov.nbytes + forecasts.nbytes
    return [
        (
            f"500 assets x 1,000 days, 5 factors, 250 daily refits ({duration(many)})",
            f"One fit ({duration(one)})",
            "times as long",
            many / one,
        ),
        (
            f"Its peak memory in arrays ({peak / 1e9:.2f} GB)",
            f"The input plus the forecasts ({held / 1e9:.2f} GB)",
            "times as much",
            peak / held,
        ),
    ]
