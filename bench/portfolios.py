"""A backtest's portfolios, against a plain loop over its forecasts."""

import functools
import time
import timeit
from collections.abc import Iterator

import numpy as np
from scipy.optimize import nnls
from timing import Row, duration, require

import pycaw

N_ASSETS, START, N_DAYS = 50, 100, 600


def loop(forecasts: np.ndarray, returns: np.ndarray, every: int) -> np.ndarray:
    """Each day's return and turnover, long only."""
    weights, rows = None, []
    for t, (cov, day) in enumerate(zip(forecasts, np.expm1(returns), strict=True)):
        turnover = 0.0
        if t % every == 0:
            root = np.linalg.cholesky(cov / cov.diagonal().mean())
            wanted = nnls(root.T, np.linalg.solve(root, np.ones(len(cov))))[0]
            wanted /= wanted.sum()
            turnover, weights = 0 if weights is None else np.abs(wanted - weights).sum(), wanted
        rows.append((gross := weights @ day, turnover))
        weights = weights * (1 + day) / (1 + gross)
    return np.array(rows)


def measure() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    market = rng.normal(size=(N_DAYS, 14, 1)) * rng.uniform(0.3, 1.5, N_ASSETS)
    moves = (market + rng.normal(size=market.shape)) / 400
    series = pycaw.CovarianceSeries.from_intraday(moves[:, 1:], overnight=moves[:, 0])
    result = pycaw.backtest(series, {"ewma": pycaw.EWMA(decay=0.97)}, start=START)
    for every in (1, 21):
        ours = functools.partial(result.portfolios, "long-only", rebalance_every=every)
        plain = functools.partial(loop, result.forecasts("ewma").cov, series.returns[START:], every)
        require(np.allclose(ours().returns().select("gross", "turnover"), plain()), "portfolios")
        timers = [timeit.Timer(call, timer=time.process_time) for call in (ours, plain)]
        own, other = np.min([[timer.timeit(1) for timer in timers] for _ in range(15)], axis=0)
        work = f"Long-only portfolios, 50 assets, 500 days, `rebalance_every={every}`"
        against = f"A NumPy loop without gaps or forecast risk ({duration(other)})"
        yield f"{work} ({duration(own)})", against, "times faster", other / own
