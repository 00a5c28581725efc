"""Whole-day risk over years of real bars, beside the best forecast from daily returns that we know.

    python bench/years.py [PANEL...]

The rival is the combined iterated EWMA of Johansson, Ogut, Pelger, Schmelzer and Boyd (2023). It
prints the tables of the years in docs/validation/calibration.md, and needs the `calendar` extra.
"""

import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from accuracy import DATA, print_table
from scipy.optimize import minimize

import pycaw

START, REFIT_EVERY, DOF = 250, 20, 6
ALL_DAY = {"tz": "UTC", "hours": "00:00-24:00", "bars": "start"}
MOSCOW = {"tz": "Europe/Moscow", "hours": "10:00-19:00", "bars": "start"}
STOCKS = "AFKS AFLT AKRN ALRS BANE BANEP CHMF DSKY FEES GAZP GMKN HYDR IRAO ROSN SBER VTBR"
PANELS = {
    "us5": ("lean_us_hour", {"calendar": "XNYS"}),
    "us49": ("us50_h1", {"calendar": "XNYS", "first_day": "2022-04-11"}),
    "moscow16": (
        "moex91_h1",
        MOSCOW | {"first_day": "2017-03-01", "symbols": [f"TQBR.{own}" for own in STOCKS.split()]},
    ),
    "fx10": ("fx10_h1", ALL_DAY | {"first_day": "2012-11-19", "last_day": "2022-03-03"}),
    "coins19": (
        "binance20_h1",
        ALL_DAY | {"first_day": "2020-11-01", "exclude_symbols": ["LUNA-USDT"]},
    ),
    "cfd7": (
        "cfd10_h1",
        ALL_DAY | {"first_day": "2014-01-01", "exclude_symbols": "AAPLUSUSD,NFLXUSUSD,TSLAUSUSD"},
    ),
}
HALF_LIVES = np.array([(10, 21), (21, 63), (63, 125), (125, 250), (250, 500)])
"""Of each expert's variances and correlations."""
JUDGED_DAYS, LARGEST_SCORE = 10, 4.2


def load(name):
    archive, options = PANELS[name]
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(DATA / "years" / f"{archive}.tar.xz") as packed:
            packed.extractall(folder, filter="data")
        return pycaw.realized_covariance(Path(folder, archive), missing="keep", **options)


def experts(returns):
    """Yields the five iterated EWMAs' forecasts for each day, before it is seen."""
    size, decays = returns.shape[1], 0.5 ** (1 / HALF_LIVES)
    variances = np.tile(np.mean(returns[:20] ** 2, axis=0), (len(decays), 1))
    products, counts = np.tile(np.eye(size), (len(decays), 1, 1)), np.array([10, size / 4])
    for today in returns:
        units = np.sqrt(variances / products.diagonal(0, 1, 2))
        forecasts = products * units[:, :, None] * units[:, None, :]
        forecasts[0].flat[:: size + 1] *= 1.05
        yield forecasts
        scores = np.clip(today / np.sqrt(variances), -LARGEST_SCORE, LARGEST_SCORE)
        counts = decays * counts + 1
        variances += (today**2 - variances) / counts[:, :1]
        products += (scores[:, :, None] * scores[:, None, :] - products) / counts[:, 1:, None]


def rival(returns):
    """From day `START` on: the mix of the experts' inverse roots that suits the last days best."""
    mix, diagonals, whitened, found = np.full(len(HALF_LIVES), 1 / len(HALF_LIVES)), [], [], []
    simplex = {
        "bounds": [(0, 1)] * len(mix),
        "constraints": {"type": "eq", "fun": lambda x: sum(x) - 1},
    }

    def surprise(weights):
        pivots, errors = (np.hstack(own[-JUDGED_DAYS:]) for own in (diagonals, whitened))
        pivot, error = weights @ pivots, weights @ errors
        return np.mean(error**2 / 2 - np.log(pivot)), np.mean(
            errors * error - pivots / pivot, axis=1
        )

    for t, forecasts in enumerate(experts(returns)):
        roots = np.linalg.cholesky(np.linalg.inv(forecasts))
        if t >= START:
            mix = minimize(surprise, np.maximum(mix, 1e-3), jac=True, method="SLSQP", **simplex).x
            root = np.einsum("k,kij->ij", mix, roots)
            found.append(np.linalg.inv(root @ root.T))
        diagonals.append(roots.diagonal(0, 1, 2))
        whitened.append(returns[t] @ roots)
    return np.array(found)


def score_and_risk(forecasts, returns):
    """Student's negative log-likelihood an asset; and the least-variance portfolio's volatility."""
    size, inverses = returns.shape[1], np.linalg.inv(forecasts)
    distances = np.einsum("ti,tij,tj->t", returns, inverses, returns)
    scores = np.linalg.slogdet(forecasts)[1] + (DOF + size) * np.log1p(distances / (DOF - 2))
    weights = inverses.sum(axis=2) / inverses.sum(axis=(1, 2))[:, None]
    return scores.mean() / size, np.sqrt(np.mean((weights * returns).sum(axis=1) ** 2))


def tails(result, size):
    """For long, short and long-short books: breaches at 99%, and losses over the shortfall."""
    mixed = np.random.default_rng(0).normal(size=(4, size))
    books = {"long": np.ones(size), "short": -np.ones(size)}
    books |= {f"mixed {k}": own - own.mean() for k, own in enumerate(mixed)}
    table = result.calibration(portfolios=books, levels=(0.975, 0.99))
    rows = (
        table.filter(pl.col("name").str.starts_with(kind)) for kind in ("long", "short", "mixed")
    )
    return [
        f"{own['breach_rate_99'].mean():.1%}, {own['shortfall_ratio_97.5'].mean():.2f}"
        for own in rows
    ]


def row(name):
    series = load(name)
    result = pycaw.backtest(
        series, {"m": pycaw.CloseToClose()}, start=START + 1, refit_every=REFIT_EVERY
    )
    ours, theirs = result.forecasts("m").cov, rival(np.nan_to_num(series.returns[1:]))
    returns = series.returns[START + 1 :]
    known = np.isfinite(returns).all(axis=1) & np.isfinite(ours).all(axis=(1, 2))
    (score, risk), (other_score, other_risk) = (
        score_and_risk(own[known], returns[known]) for own in (ours, theirs)
    )
    figures = [f"{known.sum():,}", f"{score - other_score:.3f}", f"{risk / other_risk:.2f}"]
    return [f"`{name}`", *figures, *tails(result, len(series.assets))]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = ["Panel", "Days", "Score", "Risk", "Long", "Short", "Long and short"]
    print_table("CloseToClose over years", header, [row(name) for name in sys.argv[1:] or PANELS])
