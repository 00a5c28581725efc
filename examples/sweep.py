"""Fifty settings, two windows and three horizons: `python sweep.py [SERIES.npz]`.

Prints the models that cannot be told from the best, and draws sweep.png. It needs the report extra.
"""

import sys

import numpy as np
import polars as pl
from matplotlib.figure import Figure

import pycaw

HORIZONS = [1, 5, 22]
DECAYS = np.round(1 - np.geomspace(0.7, 0.005, 40), 4).tolist()
MODELS = {
    **{f"ewma {decay}": pycaw.EWMA(decay=decay) for decay in DECAYS},
    **{f"var({lags}) on {n}": pycaw.FactorVAR(n, lags=lags) for n in (1, 2) for lags in (1, 2, 5)},
    **{f"caw on {n}": pycaw.FactorCAW(n) for n in (1, 2)},
    "har": pycaw.HARDRD(),
    "blend": pycaw.Blend(),
}
DESIGN = {"horizon": HORIZONS, "refit_every": 20, "losses": "stein", "keep_forecasts": False}


def sweep(series, start):
    windows = {"expanding": None, "rolling": start}
    return pycaw.evaluate.combine(
        {
            label: pycaw.backtest(series, MODELS, start=start, window=window, **DESIGN)
            for label, window in windows.items()
        }
    )


def report(result, path):
    """The confidence set of each holding period, as a table and a figure."""
    figure, tables = Figure(figsize=(11, 4), layout="constrained"), []
    for axes, horizon in zip(figure.subplots(1, 3), HORIZONS, strict=True):
        table = result.model_confidence_set(loss="stein", horizon=horizon, total=True)
        tables.append(table.with_columns(horizon=horizon))
        for window, colour, shift in [("expanding", "#0072b2", 0), ("rolling", "#d55e00", 0.3)]:
            rows = table.filter(pl.col("model").str.ends_with(window))
            faces = np.where(rows["included"], colour, "white")
            places = np.arange(len(MODELS)) + shift
            axes.scatter(places, rows["mean_loss"], s=16, c=faces, edgecolors=colour)
            axes.plot([], "o", color=colour, markersize=4, label=window)
        ticks = {i: f"ewma {DECAYS[i]:.3}" for i in (0, 8, 16, 24, 32, 39)}
        ticks |= {42.5: "var", 46.5: "caw", 49: "har, blend"}
        axes.set_xticks(list(ticks), list(ticks.values()), rotation=90)
        axes.set(title=f"{horizon}-day totals", ylabel="Mean Stein loss")
    figure.axes[0].legend(frameon=False)
    figure.suptitle("Filled points are in the 90% confidence set")
    figure.savefig(path)
    return pl.concat(tables)


if __name__ == "__main__":
    series = pycaw.load(sys.argv[1]) if sys.argv[1:] else pycaw.simulate.factor_caw(5, 750).series
    table = report(sweep(series, start=250), "sweep.png")
    for (horizon,), rows in table.filter("included").group_by("horizon", maintain_order=True):
        best = "; ".join(rows.sort("mean_loss")["model"][:3])
        print(f"{horizon}-day totals: {len(rows)} models are in the set, led by {best}")
