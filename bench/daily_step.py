"""What a morning costs for a wide market: one new day, its forecast, and a book's 10-day risk.

    python bench/daily_step.py [ASSETS]

The unit is one product of two d x d matrices, and all runs on one thread.
"""

import sys
import time
import warnings

import numpy as np
import scipy.linalg  # noqa: F401  Its own BLAS must be loaded before the threads are limited.
from large_market import simulate
from threadpoolctl import threadpool_limits

import pycaw

N_DAYS, N_MORNINGS, HORIZON = 100, 5, 10


def market(n_assets):
    """With listings and delistings, and nights of half the hours' variance."""
    days, rng = list(simulate(n_assets, N_DAYS + N_MORNINGS)), np.random.default_rng(0)
    assets = sorted({name for _, names, _ in days for name in names})
    bars = np.full((len(days), len(days[0][2]), len(assets)), np.nan)
    for out, (_, names, returns) in zip(bars, days, strict=True):
        out[:, np.searchsorted(assets, names)] = returns
    nights = np.einsum("tn,tnd->td", rng.normal(0, 0.5**0.5, bars.shape[:2]), bars)
    dates = [date for date, _, _ in days]
    return pycaw.CovarianceSeries.from_intraday(bars, dates=dates, assets=assets, overnight=nights)


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def morning(fit, day, square):
    fit, updating = timed(lambda: fit.update(day))
    forecast, forecasting = timed(fit.forecast)
    book = np.random.default_rng(0).normal(size=len(fit.assets)) * forecast.active[0]
    risk = timed(lambda: pycaw.portfolio_risk(fit, book, horizon=HORIZON))[1]
    product = min(timed(lambda: square @ square)[1] for _ in range(2))
    return fit, np.array([updating, forecasting, risk, updating + forecasting + risk]) / product


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    series = market(n_assets := int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
    square, costs = np.random.default_rng(0).normal(size=(n_assets, n_assets)), []
    with threadpool_limits(1):
        fit = pycaw.CloseToClose().fit(series[:N_DAYS])
        for t in range(N_DAYS, len(series)):
            fit, cost = morning(fit, series[t : t + 1], square)
            costs.append(cost)
    print("| `update` | `forecast()` | A book's 10-day risk | In all |\n|---:|---:|---:|---:|")
    print("|", " | ".join(f"{cost:.1f}" for cost in np.median(costs, axis=0)), "|")
