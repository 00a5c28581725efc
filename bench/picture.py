"""Draws the pictures of the README and the tutorial, from simulated prices."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib import dates, ticker
from matplotlib.figure import Figure

import pycaw

DOCS = Path(__file__).resolve().parents[1] / "docs"
N_ASSETS, N_DAYS, TRAINING = 30, 330, 200


def draw_readme():
    truth = pycaw.simulate.factor_caw(N_ASSETS, N_DAYS).series
    series = pycaw.realized_covariance(pycaw.simulate.trades(truth), estimator="kernel")
    weights, fit, rows = (
        np.full(N_ASSETS, 1 / N_ASSETS),
        pycaw.FactorCAW(3).fit(series[:TRAINING]),
        [],
    )
    for day in range(TRAINING, N_DAYS):
        rows.append(fit.portfolio_volatility(weights))
        fit = fit.update(series[day : day + 1])
    band, days = pl.concat(rows), series.dates[TRAINING:]

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(
        days, band["lower"], band["upper"], color="#d3e3f3", lw=0, label="95% interval"
    )
    axes.plot(days, band["volatility"], color="#1f5fa8", label="Forecast, one day ahead")
    realized = np.sqrt(series.cov[TRAINING:] @ weights @ weights)
    axes.plot(days, realized, ".", color="#222222", ms=4, label="Realized")
    axes.set_title(
        "Daily volatility of an equal-weight portfolio of 30 simulated assets", loc="left"
    )
    axes.xaxis.set_major_formatter(dates.DateFormatter("%b %Y"))
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=1))
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, ncols=3, loc="lower left")
    figure.savefig(DOCS / "forecast.png", dpi=110)


def draw_tutorial():
    """Runs the page's own code, which saves its figures."""
    page = (DOCS / "tutorial.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("".join(re.findall(r"^```python\n(.*?)^```", page, re.S | re.M)), {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS)


if __name__ == "__main__":
    draw_readme()
    draw_tutorial()
