"""The accuracy of every model on real panels, and of every estimator against simulated truth.

    python bench/accuracy.py [models] [large] [returns] [elsewhere] [estimators] [quality]

Prints the tables of docs/validation/accuracy.md. The real data is looked for in PYCAW_DATA, then in
../shared/data beside the repository; the estimators need none.
"""

import argparse
import functools
import warnings
from collections import Counter

import numpy as np
from panels import DATA, LARGE_STARTS, large_panel, unpacked

import pycaw
from pycaw import simulate
from pycaw.evaluate import diebold_mariano

# Each panel's first training length, days between refits, and number of factors.
DESIGNS = {
    "dow30": (60, 5, 3),
    "us61": (120, 21, 4),
    "dj10": (1000, 250, 3),
    "banks6": (1500, 250, 2),
}
BENCHMARK, BLEND = "`HARDRD`", "`Blend`"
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
    scalar = functools.partial(pycaw.CAW, form="scalar", intercept="target")
    factor = functools.partial(pycaw.FactorCAW, n_factors)
    return {
        BENCHMARK: pycaw.HARDRD(),
        "`HARDRD`, neighbors": pycaw.HARDRD(neighbors=True),
        "`HARDRD`, quarticity": pycaw.HARDRD(quarticity=True),
        "`HARDRD`, both": pycaw.HARDRD(neighbors=True, quarticity=True),
        BLEND: pycaw.Blend(),
        "`EWMA`": pycaw.EWMA(),
        "`RandomWalk`": pycaw.RandomWalk(),
        "`CAW`": scalar(),
        "`CAW`, asymmetric": scalar(asymmetric=True),
        "`CAW`, components 1, 5, 22": scalar(components=(1, 5, 22)),
        "`CAW`, components 1, 5, 22, 66, `p=0`": scalar(p=0, components=(1, 5, 22, 66)),
        "`FactorCAW`": factor(),
        "`FactorCAW`, asymmetric": factor(asymmetric=True),
        "`FactorCAW`, components 1, 5, 22": factor(components=(1, 5, 22)),
        '`FactorCAW`, `initial="mean"`': factor(initial="mean"),
        "`FactorCAW`, as WAR": factor(p=0, intercept="full"),
        "`FactorCAW`, dynamic residual": factor(residual="dynamic"),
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


def with_returns(name):
    """A panel's matrices with whichever returns are known; for `banks6`, only their signs."""
    if name == "dow30":
        return pycaw.realized_covariance(DATA / "dow30_5min", **NEW_YORK | {"hours": "10:00-15:30"})
    series = open_panel(name)
    if name != "banks6":
        return series
    with np.load(DATA / "panels" / "banks6_down.npz") as arrays:
        returns = np.where(arrays["down"], -1, 1) * np.sqrt(series.cov.diagonal(0, 1, 2))
    return pycaw.CovarianceSeries(series.cov, series.dates, series.assets, returns=returns)


def input_for(model, bare, whole):
    """The bare matrices, unless the model needs returns; None if the panel lacks those."""
    if getattr(model, "quarticity", False):
        return None if whole.intraday is None else whole
    if getattr(model, "asymmetric", False):
        return None if np.isnan(whole.returns).all() else whole
    return bare


def print_blend_against_the_best(daily):
    """`daily` has each day's QLIKE per asset, by panel and model."""
    rows = []
    for panel, losses in daily.items():
        others = [name for name in losses if name != BLEND and not np.isnan(losses[name]).any()]
        best = min(others, key=lambda name: losses[name].mean())
        gap = (losses[BLEND] - losses[best]).mean()
        test = diebold_mariano(losses[BLEND], losses[best])
        rows.append([panel, best, str(len(losses[best])), f"{gap:+.4f}", f"{test.p_value:.2g}"])
    print_table(
        "Blend against the best other model: QLIKE as a difference per asset, and its test",
        ["Panel", "Best other model", "Days", "QLIKE", "p-value"],
        rows,
    )


def daily_qlike(result, name, n_assets):
    return result.losses().filter(model=name)["qlike"].to_numpy() / n_assets


def models():
    found, daily = {name: {} for name in all_models(1)}, {panel: {} for panel in DESIGNS}
    for panel, (start, every, n_factors) in DESIGNS.items():
        bare, whole = open_panel(panel), with_returns(panel)
        for name, model in all_models(n_factors).items():
            if (series := input_for(model, bare, whole)) is not None:
                pair = {BENCHMARK: pycaw.HARDRD(), name: model}
                result = pycaw.backtest(series, pair, start=start, refit_every=every)
                found[name][panel] = beside_har_drd(result, name)
                daily[panel][name] = daily_qlike(result, name, len(series.assets))
    rows = []
    for name, by_panel in found.items():
        own = ratios(by_panel.values())
        cells = dict(zip(by_panel, own[:, 0], strict=True))
        if len(own) == len(DESIGNS):
            cells |= zip(LOSSES, geometric_means(own), strict=True)
        rows.append([name, *(f"{cells[c]:.3f}" if c in cells else "" for c in [*DESIGNS, *LOSSES])])
    print_table(
        "One day ahead, over HAR-DRD: Stein loss by panel, then each loss's geometric mean",
        ["Model", *DESIGNS, *LOSSES.values()],
        rows,
    )
    levels = found[BENCHMARK].values()
    print_table(
        "HAR-DRD's own losses",
        ["Loss", *DESIGNS],
        [[name, *(f"{own[loss][0]:.5g}" for own in levels)] for loss, name in LOSSES.items()],
    )
    print_blend_against_the_best(daily)


def scored(series, model, start):
    """QLIKE per asset, the Frobenius error and the minimum-variance risk; and each day's QLIKE."""
    chosen = ["qlike", "frobenius", "min_variance"]
    result = pycaw.backtest(
        series, {"m": model}, start=start, refit_every=20, keep_forecasts=False, losses=chosen
    )
    row, qlike = result.summary().row(0, named=True), daily_qlike(result, "m", len(series.assets))
    if row["failed"] or row["indefinite"]:
        print(f"{model}: {row['failed']} failed, {row['indefinite']} indefinite")
    return np.array([np.nanmean(qlike), row["frobenius"], row["min_variance_risk"]]), qlike


def against(losses, benchmark):
    qlike, *others = losses[0] - benchmark[0], *(losses[1:] / benchmark[1:])
    return [f"{qlike:+.3f}", *(f"{ratio:.3f}" for ratio in others)]


def large():
    # A CAW of so many assets takes minutes for each fit.
    chosen = {name: own for name, own in all_models(3).items() if not name.startswith("`CAW`")}
    rows, daily = {name: [name] for name in chosen}, {panel: {} for panel in LARGE_STARTS}
    for panel, start in LARGE_STARTS.items():
        series, found = large_panel(panel), {}
        for name, model in chosen.items():
            found[name], daily[panel][name] = scored(series, model, start)
            rows[name] += against(found[name], found[BENCHMARK])
    print_table(
        "The large panels, against HAR-DRD: QLIKE as a difference per asset, the others as ratios",
        [
            "Model",
            *(f"{p}: {loss}" for p in LARGE_STARTS for loss in ("QLIKE", "Frobenius", "Risk")),
        ],
        rows.values(),
    )
    print_blend_against_the_best(daily)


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
            scored(data, pycaw.Blend(), start)[0]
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


def checked_series():
    """Each set of files as it is, with no adjustments."""
    read = functools.partial(pycaw.realized_covariance, missing="keep")
    for name, options in {"dow30_5min": {}, "uae_trades": DUBAI, "us_trades": {}}.items():
        yield name, read(DATA / name, **options)
    for name, pattern, options in [
        ("us500_5min", "*", {}),
        ("years/lean_us_hour", "*/*/hour/*", {"calendar": "XNYS"}),
        ("years/moex91_h1", "*", {}),
        ("years/cfd10_h1", "*", {"bars": "start"}),
    ]:
        with unpacked(name) as folder:
            yield folder.name, read(sorted(folder.glob(pattern)), **options)


def quality():
    rows = []
    for name, series in checked_series():
        named = pycaw.data_quality(series).drop_nulls("asset")
        counts = Counter(problem.partition(":")[0] for problem in named["problem"])
        sizes = series.active.sum(), named.select("date", "asset").n_unique() if len(named) else 0
        problems = ", ".join(f"{problem} {count}" for problem, count in counts.most_common())
        rows.append([f"`{name}`", *(f"{size:,}" for size in sizes), problems])
    print_table("What the quality check names", ["Files", "Asset-days", "Named", "Problems"], rows)


def main():
    every = models, large, returns, elsewhere, estimators, quality
    tables = {table.__name__: table for table in every}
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
