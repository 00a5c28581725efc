"""The accuracy of every model on real panels, and of every estimator against simulated truth.

    python bench/accuracy.py [models] [large] [returns] [elsewhere] [estimators]

Prints the tables of docs/validation/accuracy.md. The real data is looked for in PYCAW_DATA, then in
../shared/data beside the repository; the estimators need none.
"""

import argparse
import warnings

import numpy as np
from panels import DATA, LARGE_STARTS, large_panel

import pycaw
from pycaw import simulate

# Each panel's first training length, days between refits, and number of factors.
DESIGNS = {
    "dow30": (60, 5, 3),
    "us61": (120, 21, 4),
    "dj10": (1000, 250, 3),
    "banks6": (1500, 250, 2),
}
BENCHMARK = "`HARDRD`"
LOSSES = {"stein": "Stein", "frobenius": "Frobenius", "min_variance_risk": "Risk"}

NEW_YORK = {"hours": "09:30-16:00", "tz": "America/New_York"}
DUBAI = {"hours": "10:00-14:45", "tz": "Asia/Dubai"}

# Trades a day for each asset, and the standard deviation of the noise in a log price.
MARKETS = {"Low noise": (5000, 5e-5), "High noise": (5000, 1e-3), "Thin, noisy": (200, 1e-3)}
ESTIMATORS = {
    "`rv`, 5 minutes": {"estimator": "rv"},
    "`rv`, 30 seconds": {"estimator": "rv", "grid": "30s"},
    "`subsampled-rv`": {"estimator": "subsampled-rv"},
    "`msrvm`": {"estimator": "msrvm"},
    "`msrvm`, no threshold": {"estimator": "msrvm", "threshold": 0},
    "`two-scale`": {"estimator": "two-scale"},
    "`preaveraging`": {"estimator": "preaveraging"},
    "`kernel`": {"estimator": "kernel"},
    "`kernel`, refresh times": {"estimator": "kernel", "sampling": "refresh"},
    "`hayashi-yoshida`": {"estimator": "hayashi-yoshida"},
}


def all_models(n_factors):
    return {
        BENCHMARK: pycaw.HARDRD(),
        "`Blend`": pycaw.Blend(),
        "`EWMA`": pycaw.EWMA(),
        "`RandomWalk`": pycaw.RandomWalk(),
        "`CAW`, scalar, targeted": pycaw.CAW(form="scalar", intercept="target"),
        "`FactorCAW`, dynamic residual": pycaw.FactorCAW(n_factors, residual="dynamic"),
        "`FactorCAW`": pycaw.FactorCAW(n_factors),
        "`FactorVAR`": pycaw.FactorVAR(n_factors),
    }


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for cells in [header, ["---"] + ["---:"] * (len(header) - 1), *rows]:
        print("| " + " | ".join(cells) + " |", flush=True)


def beside_har_drd(result, name, horizon=1):
    """Each loss as (HAR-DRD's mean, the model's), over the days on which both are defined."""
    table = result.summary(models=list(dict.fromkeys([BENCHMARK, name])))
    rows = {row["model"]: row for row in table.iter_rows(named=True) if row["horizon"] == horizon}
    if rows[name]["failed"] or rows[name]["indefinite"]:
        print(f"{name}: {rows[name]['failed']} failed, {rows[name]['indefinite']} indefinite")
    return {
        loss: np.array([rows[BENCHMARK][loss], rows[name][loss]], dtype=float)
        for loss in [*LOSSES, "qlike"]
    }


def ratios(comparisons):
    """(comparisons, losses): the model's losses over HAR-DRD's."""
    return np.array([[own[loss][1] / own[loss][0] for loss in LOSSES] for own in comparisons])


def geometric_means(values):
    return np.exp(np.log(values).mean(axis=0))


def open_panel(name):
    return pycaw.load(DATA / "panels" / f"{name}.npz")


def models():
    results = [
        pycaw.backtest(open_panel(name), all_models(n_factors), start=start, refit_every=every)
        for name, (start, every, n_factors) in DESIGNS.items()
    ]
    rows = []
    for name in all_models(1):
        own = ratios(beside_har_drd(result, name) for result in results)
        rows.append([name, *(f"{ratio:.3f}" for ratio in [*own[:, 0], *geometric_means(own)])])
    print_table(
        "One day ahead, over HAR-DRD: Stein loss by panel, then each loss's geometric mean",
        ["Model", *DESIGNS, *LOSSES.values()],
        rows,
    )
    levels = [beside_har_drd(result, BENCHMARK) for result in results]
    print_table(
        "HAR-DRD's own losses",
        ["Loss", *DESIGNS],
        [[name, *(f"{own[loss][0]:.5g}" for own in levels)] for loss, name in LOSSES.items()],
    )


def daily_losses(series, model, **design):
    """QLIKE per asset, the Frobenius error and the minimum-variance risk."""
    chosen = ["qlike", "frobenius", "min_variance"]
    result = pycaw.backtest(series, {"m": model}, keep_forecasts=False, losses=chosen, **design)
    row = result.summary().row(0, named=True)
    if row["failed"] or row["indefinite"]:
        print(f"{model}: {row['failed']} failed, {row['indefinite']} indefinite")
    return np.array([row["qlike"] / len(series.assets), row["frobenius"], row["min_variance_risk"]])


def against(losses, benchmark):
    qlike, *others = losses[0] - benchmark[0], *(losses[1:] / benchmark[1:])
    return [f"{qlike:+.3f}", *(f"{ratio:.3f}" for ratio in others)]


def large():
    rows = {name: [name] for name in all_models(3)}
    for panel, start in LARGE_STARTS.items():
        series, found = large_panel(panel), {}
        for name, model in all_models(3).items():
            found[name] = daily_losses(series, model, start=start, refit_every=20)
            rows[name] += against(found[name], found[BENCHMARK])
    print_table(
        "The large panels, against HAR-DRD: QLIKE as a difference per asset, the others as ratios",
        [
            "Model",
            *(f"{p}: {loss}" for p in LARGE_STARTS for loss in ("QLIKE", "Frobenius", "Risk")),
        ],
        rows.values(),
    )


def returns():
    """Blend's use of returns was chosen on the even assets' earlier days."""
    panels = {f"`{name}`": (large_panel(name), start) for name, start in LARGE_STARTS.items()}
    panels["Dow 30"] = pycaw.realized_covariance(DATA / "dow30_5min", calendar="XNYS"), 60
    cases = []
    for name, (series, start) in panels.items():
        odd = series[:, np.arange(1, len(series.assets), 2)]
        cases += [(name, series, start), (f"{name}, the half held out", odd, 5 * len(odd) // 8)]
    for estimator in ("rv", "kernel", "msrvm"):
        series = pycaw.realized_covariance(DATA / "uae_trades", **DUBAI, estimator=estimator)
        cases.append((f"UAE, `{estimator}`", series, 50))
    rows = []
    for name, series, start in cases:
        whole, bare = (
            daily_losses(data, pycaw.Blend(), start=start, refit_every=20)
            for data in (series, pycaw.CovarianceSeries(series.cov))
        )
        rows.append([name, *against(whole, bare)])
    print_table(
        "Blend on a series from prices, against Blend on its bare matrices",
        ["Data", "QLIKE", "Frobenius", "Risk"],
        rows,
    )


def other_settings():
    """Names, each with its backtests: matrices, start, days between refits and horizon."""
    panels = {name: open_panel(name).cov for name in DESIGNS}
    long = [panels["dj10"], panels["banks6"]]
    for horizon in (5, 22):
        yield (
            f"The panels, {horizon} days ahead",
            [(panels[name], *design[:2], horizon) for name, design in DESIGNS.items()],
        )
    yield "The long panels, days 250 to 1,000", [(cov[:1000], 250, 50, 1) for cov in long]
    yield (
        "The long panels in pieces of 130 days, from day 40",
        [(cov[t : t + 130], 40, 10, 1) for cov in long for t in range(0, 2100, 260)],
    )
    weeks = [cov[: len(cov) // 5 * 5].reshape(-1, 5, *cov.shape[1:]).sum(axis=1) for cov in long]
    yield "The long panels by the week", [(cov, 150, 25, 1) for cov in weeks]
    yield (
        "`us61` in groups of 5 assets",
        [(panels["us61"][:, i : i + 5, i : i + 5], 120, 21, 1) for i in range(0, 60, 5)],
    )
    for name, folder, options in [
        ("Dow 30, whole days, 30-minute `rv`", "dow30_5min", {**NEW_YORK, "grid": "30min"}),
        ("Dow 30, whole days, `msrvm`", "dow30_5min", {**NEW_YORK, "estimator": "msrvm"}),
        ("UAE, `msrvm`", "uae_trades", DUBAI),
        ("UAE, 5-minute `rv`", "uae_trades", {**DUBAI, "estimator": "rv"}),
        ("UAE, `kernel`", "uae_trades", {**DUBAI, "estimator": "kernel"}),
    ]:
        yield name, [(pycaw.realized_covariance(DATA / folder, **options).cov, 50, 5, 1)]
    for n_assets in (10, 200):
        trades = simulate.trades(
            simulate.factor_caw(n_assets, 120).series, trades_per_day=500, bad_prints=0
        )
        series = pycaw.realized_covariance(trades, estimator="rv", **NEW_YORK)
        yield f"Simulated factor CAW, {n_assets} assets, 5-minute `rv`", [(series.cov, 80, 20, 1)]


def elsewhere():
    pair = {BENCHMARK: pycaw.HARDRD(), "Blend": pycaw.Blend()}
    rows = []
    for name, backtests in other_settings():
        comparisons, gaps, definite = [], [], True
        for cov, start, every, horizon in backtests:
            result = pycaw.backtest(cov, pair, start=start, refit_every=every, horizon=horizon)
            comparisons.append(beside_har_drd(result, "Blend", horizon))
            gaps.append(np.diff(comparisons[-1]["qlike"]) / cov.shape[1])
            definite &= pycaw.CovarianceSeries(cov).is_positive_definite().all()
        stein, *others = (f"{ratio:.3f}" for ratio in geometric_means(ratios(comparisons)))
        rows.append([name, f"{np.mean(gaps):+.3f}", stein if definite else "", *others])
    print_table(
        "Blend against HAR-DRD: QLIKE as a difference per asset, the others as ratios",
        ["Data", "QLIKE", *LOSSES.values()],
        rows,
    )


def estimators():
    truth = simulate.factor_caw(n_assets=10, n_days=100).series
    own = np.eye(10, dtype=bool)
    rows = [[name] for name in ESTIMATORS]
    for count, noise in MARKETS.values():
        trades = simulate.trades(truth, trades_per_day=count, noise=noise, bad_prints=0)
        for row, options in zip(rows, ESTIMATORS.values(), strict=True):
            series = pycaw.realized_covariance(trades, **NEW_YORK, **options)
            errors, sizes = np.linalg.norm([series.cov - truth.cov, truth.cov], axis=(2, 3))
            levels = [series.cov[:, at].sum() / truth.cov[:, at].sum() for at in (own, ~own)]
            row.append(f"{np.mean(errors / sizes):.3f} ({levels[0]:.2f}, {levels[1]:.2f})")
    print_table(
        "Relative Frobenius error (mean variance and covariance over the true ones)",
        ["Estimator", *MARKETS],
        rows,
    )


def main():
    tables = {table.__name__: table for table in (models, large, returns, elsewhere, estimators)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; all by default")
    chosen = parser.parse_args().tables or list(tables)
    if unknown := set(chosen) - set(tables):
        parser.error(f"no table named {', '.join(sorted(unknown))}")
    if chosen != ["estimators"] and not (DATA / "panels").is_dir():
        parser.error(f"no real data at {DATA}; set PYCAW_DATA, or ask only for estimators")
    warnings.simplefilter("ignore", pycaw.PycawWarning)
    for name in chosen:
        tables[name]()


if __name__ == "__main__":
    main()
