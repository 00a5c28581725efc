"""How well each forecast of close-to-close risk is calibrated on real markets.

    python bench/risk.py [us500] [us101] [dow30] [uae]

Prints the tables of docs/validation/calibration.md. It needs the `skfolio` and `calendar` extras.
"""

import argparse
import warnings

import numpy as np
import polars as pl
from accuracy import DATA, DUBAI, print_table
from panels import LARGE_STARTS, large_panel
from skfolio.moments import EWCovariance, LedoitWolf, RegimeAdjustedEWCovariance

import pycaw

STARTS = {**LARGE_STARTS, "dow30": 50, "uae": 50}
REFIT_EVERY = 20
N_PORTFOLIOS, PORTFOLIO_SIZE, LONGER_PERIOD = 500, 20, 5


class FromDailyReturns:
    """A skfolio estimator as a model. Its forecast is the same at every horizon."""

    def __init__(self, estimator, *, standardize=False):
        self.estimator, self.standardize = estimator, standardize

    def fit(self, series):
        returns = np.nan_to_num(series.returns[1:])
        sd = returns.std(axis=0) if self.standardize else np.ones(returns.shape[1])
        self.cov = self.estimator.fit(returns / sd).covariance_ * np.outer(sd, sd)

    def forecast(self, horizon):
        return np.repeat(self.cov[None], horizon, axis=0)


def load(name):
    if name == "dow30":
        return pycaw.realized_covariance(DATA / "dow30_5min", calendar="XNYS")
    if name != "uae":
        return large_panel(name)
    return pycaw.realized_covariance(DATA / "uae_trades", estimator="kernel", **DUBAI)


def with_nights_added(series):
    """The usual remedy: each day's matrix X becomes X + oo', with o the night's returns."""
    nights = np.nan_to_num(series.overnight)
    cov = series.cov + nights[:, :, None] * nights[:, None, :]
    return pycaw.CovarianceSeries(cov, series.dates, series.assets, returns=series.returns)


def contenders(series):
    """Each one's name, model, data, and days between refits."""
    yield "`CloseToClose()`", pycaw.CloseToClose(), series, REFIT_EVERY
    yield "`Blend`", pycaw.Blend(), series, REFIT_EVERY
    summed = with_nights_added(series)
    yield "`Blend` on X + oo'", pycaw.Blend(), summed, REFIT_EVERY
    yield "`HARDRD` on X + oo'", pycaw.HARDRD(), summed, REFIT_EVERY
    for name, model in {
        "Ledoit-Wolf": FromDailyReturns(LedoitWolf()),
        "Ledoit-Wolf on correlations": FromDailyReturns(LedoitWolf(), standardize=True),
        "`EWCovariance`": FromDailyReturns(EWCovariance()),
        "`RegimeAdjustedEWCovariance`": FromDailyReturns(RegimeAdjustedEWCovariance()),
    }.items():
        yield name, model, series, 1


def random_portfolios(assets):
    """Half hold their assets in equal amounts, and half are long and short at random."""
    rng, size = np.random.default_rng(0), min(PORTFOLIO_SIZE, len(assets) // 2)
    portfolios = {}
    for i in range(N_PORTFOLIOS):
        values = rng.standard_normal(size) if i % 2 else np.ones(size)
        names = rng.choice(assets, size, replace=False)
        portfolios[f"random {i}"] = dict(zip(names, values, strict=True))
    return portfolios


def figures(result, portfolios, is_singular):
    daily, longer = (
        result.calibration(horizon=h, portfolios=portfolios) for h in (1, LONGER_PERIOD)
    )
    equal, least = daily.head(2).iter_rows(named=True)
    median = daily.filter(kind="asset")["bias"].median()
    rates = [
        table.filter(pl.col("name").is_in(list(portfolios)))[f"breach_rate_{level}"].mean()
        for table in (daily, longer)
        for level in (95, 99)
    ]
    return [
        "singular" if is_singular else f"{equal['score']:.3f}",
        f"{equal['bias']:.2f}",
        f"{median:.2f}",
        *(["", ""] if is_singular else [f"{least['bias']:.2f}", f"{1e4 * least['realized']:.2f}"]),
        f"{rates[0]:.1%}, {rates[1]:.1%}",
        f"{rates[2]:.1%}, {rates[3]:.1%}",
    ]


def compare(name):
    series, start = load(name), STARTS[name]
    portfolios, rows = random_portfolios(series.assets), []
    for label, model, data, refit_every in contenders(series):
        design = {"start": start, "refit_every": refit_every, "horizon": LONGER_PERIOD}
        # With no more days than assets, an average of daily returns' products has no inverse.
        is_singular = "EWCovariance" in label and start <= len(series.assets)
        result = pycaw.backtest(data, {label: model}, **design)
        rows.append([label, *figures(result, portfolios, is_singular)])
    header = ["Forecast", "Score", "Bias: equal weights", "Median asset", "Least variance"]
    header += ["Risk", "Breaches, 1 day", f"{LONGER_PERIOD} days"]
    print_table(f"{name}: {len(series.assets)} assets, {len(series) - start} days", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", nargs="*", default=list(STARTS))
    warnings.simplefilter("ignore")
    for panel in parser.parse_args().panels:
        compare(panel)
