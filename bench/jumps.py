"""The jump-robust estimators and the test for jumps, against simulated truth.

    python bench/jumps.py

Prints the tables on jumps in docs/validation/accuracy.md and calibration.md.
"""

import sys
from pathlib import Path

import numpy as np

import pycaw
from pycaw import kernels

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from jumpy_days import COV, jumpy_days, thin_days

# The returns in a day, and how many days are simulated.
GRIDS = {"5 minutes": (78, 8000), "1 minute": (390, 4000), "5 seconds": (4680, 1000)}
JUMPS_A_DAY = (0, 0.2, 1)
TRADES_A_DAY = (40, 80, 160, 600)
PRICES = {
    "No jumps": {},
    "No jumps, noise": {"noise": 0.5},
    "No jumps, ticks": {"tick": 0.2},
    "A jump a day": {"jumps_a_day": 1},
}


def main() -> None:
    print("| Grid | Jumps a day | `rv` | `bipower` | `truncated` |\n| --- |" + " ---: |" * 4)
    for grid, (n_returns, n_days) in GRIDS.items():
        for rate in JUMPS_A_DAY:
            days = jumpy_days(n_days, n_returns, jumps_a_day=rate)
            estimators = (kernels.rv, kernels.bipower, kernels.truncated)
            levels = [np.mean([estimator(y) / COV for y in days]) for estimator in estimators]
            print(f"| {grid} | {rate} | {' | '.join(f'{level:.3f}' for level in levels)} |")
    for rate in JUMPS_A_DAY:
        found = pycaw.jump_test(series_of(jumpy_days(2000, 78, jumps_a_day=rate)))["jump"].mean()
        print(f"With {rate} jumps a day, the 5% test finds one on {found:.1%} of asset-days.")
    print(f"| Trades a day | {' | '.join(PRICES)} |\n|" + " ---: |" * (1 + len(PRICES)))
    for n_trades in TRADES_A_DAY:
        returns = (thin_days(1500, n_trades, seed=7, **own) for own in PRICES.values())
        days = (np.pad(own.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)]) for own in returns)
        shares = (pycaw.jump_test(series_of(own))["jump"].mean() for own in days)
        print(f"| {n_trades} | {' | '.join(f'{share:.1%}' for share in shares)} |")


def series_of(days: np.ndarray) -> pycaw.CovarianceSeries:
    opens = np.busday_offset("2020-01-01", np.arange(len(days))) + np.timedelta64(570, "m")
    times = (opens[:, None] + np.timedelta64(5, "m") * np.arange(79)).ravel()
    trades = {name: (times, 50 * np.exp(days[..., i].ravel())) for i, name in enumerate("ABC")}
    return pycaw.realized_covariance(
        trades, hours="09:30-16:00", estimator="rv", outlier_window=0, check_quality=False
    )


if __name__ == "__main__":
    main()
