"""The checks on days that a model has not seen: their size, their power, and real coverage.

    python bench/checks.py [residuals] [intervals] [real]

Prints the tables of those checks in docs/validation/calibration.md.
"""

import sys
import warnings
from pathlib import Path

import polars as pl
from accuracy import DESIGNS, open_panel, print_table

import pycaw

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from scalar_caw_days import given_model, scalar_caw_days

N_SAMPLES, N_TRAINING, N_UNSEEN = 400, 500, 250
ESTIMATED = pycaw.CAW(form="scalar", intercept="target", n_starts=1)
DIAGONAL = pycaw.CAW(intercept="target", n_starts=1)
TRUE_MODELS = {
    "Given parameters": {"model": given_model(3)},
    "Estimated every 25 days": {},
    "Estimated once, on 250 days": {"start": 250, "refit_every": N_UNSEEN},
    "Estimated on the last 250 days": {"start": 250, "window": 250},
    "Estimated on the last 100 days": {"start": 100, "window": 100},
    "Diagonal, estimated once": {"model": DIAGONAL, "start": 250, "refit_every": N_UNSEEN},
    "One asset, estimated once": {"n_assets": 1, "start": 250, "refit_every": N_UNSEEN},
    "Fat tails, changing spread": {"wild": True},
    "5 days ahead": {"horizon": 5},
    "Totals of 5 days, fat tails": {"horizon": 5, "total": True, "wild": True},
    "Totals of 22 days, 1,000 unseen": {"horizon": 22, "total": True, "n_unseen": 1000},
    "20 assets": {"n_assets": 20},
}
WRONG_MODELS = {
    "Wrong: long-run mean 30% low": {"model": given_model(3, level=0.7)},
    "Wrong: a third of the weight on the last day": {"model": given_model(3, a2=0.1)},
}
INTERVALS = {
    "Estimated once, on 250 days": {"start": 250, "refit_every": N_UNSEEN},
    "Estimated every 25 days, 3 days ahead": {"horizon": 3},
    "Wrong: fat tails": {"wild": True, "n_samples": 50},
}


def backtests(n_samples, *, model=ESTIMATED, n_assets=3, wild=False, n_unseen=N_UNSEEN, **design):
    design = {"start": N_TRAINING, "refit_every": 25} | design
    n_days = design["start"] + n_unseen + design.get("horizon", 1) - 1
    for seed in range(0, n_samples, 50):
        for days in scalar_caw_days(50, n_days, n_assets, wild=wild, seed=seed):
            yield pycaw.backtest(days, {"caw": model}, n_jobs=1, **design)


def residuals():
    def row(name, horizon=1, total=False, **design):
        results = backtests(N_SAMPLES, horizon=horizon, **design)
        table = pl.concat(own.diagnostics(horizon=horizon, total=total) for own in results)
        groups = [{"name": "equal weights"}, {"name": "least variance"}]
        groups += [{"kind": "average"}, {"kind": "asset"}]
        return [name] + [
            ", ".join(f"{100 * (table.filter(**own)[test] < 0.05).mean():.1f}" for own in groups)
            for test in ("mean_p_value", "autocorrelation_p_value")
        ]

    title = "Percent rejected at 5%: equal weights, least variance, average asset, single assets"
    rows = (row(name, **design) for name, design in (TRUE_MODELS | WRONG_MODELS).items())
    print_table(title, ["Model", "Mean", "Autocorrelation"], rows)


def intervals():
    def row(name, horizon=1, n_samples=200, **design):
        results = backtests(n_samples, horizon=horizon, n_assets=2, **design)
        table = pl.concat(own.coverage(horizon=horizon) for own in results)
        return [name, f"{table['coverage'].mean():.1%}", f"{(table['p_value'] < 0.05).mean():.1%}"]

    rows = (row(name, **design) for name, design in INTERVALS.items())
    print_table("95% intervals in simulations", ["Model", "Coverage", "Rejected at 5%"], rows)


def real():
    rows = []
    for panel in ("dj10", "banks6"):
        start, every, n_factors = DESIGNS[panel]
        models = {"`CAW`, scalar, targeted": ESTIMATED, "`FactorCAW`": pycaw.FactorCAW(n_factors)}
        result = pycaw.backtest(
            open_panel(panel), models, start=start, refit_every=every, horizon=5
        )
        daily, later = (result.coverage(horizon=horizon) for horizon in (1, 5))
        for day, week in zip(daily.to_dicts(), later["coverage"], strict=True):
            shares = [day["coverage"], day["below"], day["above"], week]
            labels = [f"`{panel}`", day["model"], f"{day['days']:,}"]
            rows.append([*labels, *(f"{share:.1%}" for share in shares), f"{day['p_value']:.1g}"])
    header = ["Panel", "Model", "Days", "Coverage", "Below", "Above", "5 days ahead", "p-value"]
    print_table("95% intervals of equal weights on real days", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pycaw.PycawWarning)
    parts = {"residuals": residuals, "intervals": intervals, "real": real}
    for part in sys.argv[1:] or parts:
        parts[part]()
