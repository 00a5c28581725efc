"""A service's daily step: load the fit, read one day's prices, update, print the risk, and save.

python daily_risk.py FIT.npz POSITIONS.csv PRICES

The first run, when there is no FIT.npz yet, takes the whole history as PRICES.
"""

import sys
from pathlib import Path

import pycaw

MARKET = {"hours": "09:30-16:00", "tz": "America/New_York", "estimator": "rv", "missing": "keep"}


def daily_step(fit_path, positions_path, prices):
    days = pycaw.realized_covariance(prices, **MARKET)
    if Path(fit_path).exists():
        # The fit remembers the last close, and so supplies the night before the new day.
        fit = pycaw.load_fit(fit_path).update(days)
    else:
        fit = pycaw.CloseToClose().fit(days)
    print(pycaw.portfolio_risk(fit, pycaw.risk.read_positions(positions_path), horizon=10))
    fit.save(fit_path)


if __name__ == "__main__":
    daily_step(*sys.argv[1:])
