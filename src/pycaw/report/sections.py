"""The study's sections: the data, the fitted models, the backtest and the forecast."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from pycaw._utils.errors import InputError, MissingExtraError, StationarityWarning, counted, listing
from pycaw.evaluate.backtest import concerns
from pycaw.evaluate.losses import mean_name
from pycaw.evaluate.results import BacktestResult
from pycaw.models.absent import LONGEST_GAP
from pycaw.models.base import Fit
from pycaw.models.caw.model import CAWFit
from pycaw.models.var import CRITERIA
from pycaw.realized._counts import cleaning_counts
from pycaw.report import canvas, plots
from pycaw.report.analysis import BENCHMARKS, MAIN, MOST_FACTORS_FOR_FULL, ORDERS, VAR, Analysis
from pycaw.report.html import Block, Heading, Note, PageTable, Plot
from pycaw.report.plots import (
    LOSS_TITLES,
    plot_cumulative_loss,
    plot_errors,
    plot_heatmap,
    plot_series,
    plot_signature,
)
from pycaw.series import days_of

_SELECTED_ASSETS = 5
_MOST_UNFOLDED = 15
_RULES = {
    "not_a_trade": "Not a trade",
    "corrected": "Corrected or cancelled",
    "suspicious": "Flagged as suspicious",
    "exchange": "Other exchange",
    "condition": "Sale condition",
    "outside_hours": "Outside the hours",
    "invalid_price": "Invalid price",
    "merged": "Merged with the same stamp",
    "outliers": "Outlier",
    "unused": "Of a dropped day or asset",
    "kept": "Kept",
}
_STATISTICS = {
    "entry": "Entry",
    "mean": "Mean",
    "max": "Maximum",
    "min": "Minimum",
    "sd": "SD",
    "skewness": "Skewness",
    "excess_kurtosis": "Excess kurtosis",
}


def cleaning(analysis: Analysis) -> Iterator[Block]:
    series = analysis.series
    if "cleaning" not in series.meta:
        yield "The matrices came ready-made, with no record of how their prices were cleaned."
        return
    counts = cleaning_counts(series)
    yield " ".join(map(str, series.meta.get("notes", ())))
    rules = {rule: _RULES.get(rule, rule) for rule in counts.columns[3:] if counts[rule].sum()}
    totals = pl.DataFrame({"rule": rules.values(), "rows": [counts[rule].sum() for rule in rules]})
    totals = totals.with_columns(percent=100 * pl.col("rows") / pl.col("rows").sum())
    caption = f"What became of the {counts['rows'].sum():,} rows that were read."
    if malformed := series.meta["cleaning"].get("malformed"):
        caption += f" Skipped before that: {counted(malformed, 'malformed row')}."
    yield PageTable("cleaning", caption, totals, {"rule": "Rule", "rows": "Rows", "percent": "%"})
    by_asset = counts.drop("date").group_by("asset", maintain_order=True).sum()
    headers = {"asset": "Asset", "rows": "Rows", **rules}
    yield PageTable("cleaning_by_asset", "The same for each asset", by_asset, headers, folded=True)
    if dropped := series.meta.get("dropped_days"):
        days = pl.DataFrame({"date": list(dropped), "reason": list(dropped.values())})
        headers = {"date": "Date", "reason": "Reason"}
        yield PageTable("dropped_days", f"{counted(len(days), 'day')} dropped.", days, headers)
    for key, words in [("dropped_assets", "Assets left out"), ("short_days", "Short days, kept")]:
        if names := series.meta.get(key):
            yield f"{words}: {listing(names, 30)}."


def absences(analysis: Analysis) -> Iterator[Block]:
    series = analysis.series
    active, days = series.active, canvas.day_labels(series)
    if not (partial_assets := np.flatnonzero(~active.all(axis=0))).size:
        return
    yield Heading("Assets that come and go")
    yield (
        f"Absent on some days: {len(partial_assets):,} of the {active.shape[1]:,} assets. Each "
        "model is fitted to the assets that are living at the end of its window, with their absent "
        f"days filled from their peers'. One that has missed over {LONGEST_GAP} days gets no "
        "forecast. Each day is scored on the assets that were both forecast and traded."
    )
    own, assets = active[:, partial_assets], series.assets
    first, last = own.argmax(axis=0), len(own) - 1 - own[::-1].argmax(axis=0)
    table = pl.DataFrame(
        {
            "asset": [assets[i] for i in partial_assets],
            "days": own.sum(axis=0),
            "first": days[first],
            "last": days[last],
            "missed": last + 1 - first - own.sum(axis=0),
        }
    ).with_columns(pl.when(pl.col("days") > 0).then(pl.col("first", "last", "missed")))
    headers = {"asset": "Asset", "days": "Days", "first": "First", "last": "Last"}
    headers["missed"] = "Missed in between"
    caption = "The assets that are absent on some days."
    yield PageTable("absences", caption, table, headers, folded=len(table) > _MOST_UNFOLDED)


def definiteness(analysis: Analysis) -> Iterator[Block]:
    series = analysis.series
    n_broken = int((~series.is_positive_definite() & series.active.any(axis=1)).sum())
    if clipped := series.meta.get("clipped_days"):
        yield f"Before this study, the eigenvalues of {counted(clipped, 'day')} were clipped."
    if not n_broken:
        yield f"All {len(series):,} daily matrices are positive definite."
        return
    variances = days_of(series).variances
    text = (
        f"Not positive definite: {n_broken:,} of the {len(series):,} daily matrices. They are "
        "kept as estimated; a model that repairs its own copy says so below."
    )
    for kind, found in [("negative", variances < 0), ("zero", variances == 0)]:
        if found.any():
            names = np.array(series.assets, object)[found.any(axis=0)]
            text += f" A variance is {kind} {counted(found.sum(), 'time')}, for {listing(names)}."
    yield text


def signature(analysis: Analysis) -> Iterator[Block]:
    if analysis.signature is not None:
        yield Plot(
            "signature",
            "Volatility signature. Microstructure noise shows as variance that climbs on the fine "
            "grids, at the left.",
            partial(plot_signature, analysis.signature),
        )


def statistics(analysis: Analysis) -> Iterator[Block]:
    yield Heading("Descriptive statistics")
    is_variance = pl.col("asset") == pl.col("other")
    pair = pl.concat_str("asset", "other", separator=" with ")
    named = analysis.statistics.with_columns(
        entry=pl.when(is_variance).then("asset").otherwise(pair)
    )
    first = plots.longest_histories(analysis.series, _SELECTED_ASSETS)
    yield PageTable(
        "statistics",
        f"Realized variances and covariances of {counted(len(first), 'asset')} (the "
        "paper's Tables 1 and 4).",
        analysis.statistics,
        _STATISTICS,
        shown=named.filter(pl.col("asset").is_in(first), pl.col("other").is_in(first)),
    )
    if len(analysis.series.assets) > len(first):
        yield PageTable(None, "Every variance", named.filter(is_variance), _STATISTICS, folded=True)
    caption = "Selected realized variances and covariances."
    yield Plot("series", caption, partial(plot_series, analysis.series))


_SPARSITY_POWERS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3)
_ONE_ASSET = 0.9
_FITS = {
    "model": "Model",
    "n_params": "Parameters",
    "mean_loglik": "Mean log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "nu": "Degrees of freedom",
    "persistence": "Persistence",
    "converged": "Converged",
}


def factors(analysis: Analysis) -> Iterator[Block]:
    parts, design = analysis.decomposition, analysis.design
    how = "as asked"
    if analysis.given_factors is None:
        how = "chosen from the eigenvalues"
        if design is not None:
            how += f" of the first {design.start:,} days, so that the backtest sees no later one"
        if analysis.suggested_factors < parts.n_factors:
            how += " (they point to one, but that would leave no factor covariance to study)"
    yield (
        f"The models use {counted(parts.n_factors, 'factor')}, {how}. That covers "
        f"{parts.explained:.1%} of the matrices' variation. Here and in the next two sections, "
        f"estimates are from all {len(analysis.series):,} days."
    )
    yield Plot(
        "eigenvalues",
        "Eigenvalues of the mean squared deviation of the daily matrices. The factors' are orange.",
        partial(plots.plot_eigenvalues, parts),
    )
    names = analysis.factors.assets
    loadings = pl.DataFrame(parts.loadings, schema=names, orient="row")
    loadings.insert_column(0, pl.Series("asset", parts.assets))
    yield _leaders(analysis)
    yield from _single_assets(analysis)
    headers = {name: name.capitalize() for name in loadings.columns}
    yield PageTable(
        "loadings", "All loadings", loadings, headers, alike=names, digits=2, folded=True
    )
    caption = "The factors' realized variances and covariances."
    yield Plot("factors", caption, partial(plots.draw_factors, analysis.factors))


def caw_orders(analysis: Analysis) -> Iterator[Block]:
    yield (
        "The factor matrices follow a conditional autoregressive Wishart process, CAW(p, q), with "
        "p lags of the conditional mean and q of the data. A persistence below one is stationary."
    )
    fits = {name: analysis.fit_factors(p, q) for name, (p, q) in ORDERS.items()}
    caption = "The five diagonal orders. AIC and BIC compare them over the same days."
    yield _comparison("caw_orders", caption, fits)
    yield from warnings_of(fits)


def caw_forms(analysis: Analysis) -> Iterator[Block]:
    if not 1 < analysis.n_factors <= MOST_FACTORS_FOR_FULL:
        raise InputError(f"the forms are compared for 2 to {MOST_FACTORS_FOR_FULL} factors")
    fits = {
        "Scalar": analysis.fit_factors(1, 1, form="scalar"),
        "Diagonal": analysis.fit_factors(1, 1),
        "Full": analysis.fit_factors(1, 1, form="full", intercept="full"),
    }
    caption = f"Diagonal against full: {MAIN} with each shape of coefficient matrices."
    yield _comparison("caw_forms", caption, fits)
    yield from warnings_of({name: fit for name, fit in fits.items() if not fit.converged})


def caw_estimates(analysis: Analysis) -> Iterator[Block]:
    fit, names = analysis.caw, analysis.factors.assets
    yield Heading(f"The diagonal {MAIN}")
    table = pl.DataFrame(
        {"parameter": fit.param_names, "estimate": fit.params, "std_error": fit.std_errors},
        nan_to_null=True,
    )
    shown: dict[str, Any] = {"factor": names}
    cells = [
        f"{value:#.3g}" + ("" if error is None else f" ({error:#.2g})")
        for _, value, error in table.rows()
    ]
    headers = {"factor": "", "C": "C (intercept)", "B": "B (lagged mean)", "A": "A (lagged data)"}
    for k, letter in enumerate("CBA"):
        shown[letter] = cells[1 + k * len(names) :][: len(names)]
    caption = f"The diagonals of the coefficient matrices. The degrees of freedom are {cells[0]}. "
    if table["std_error"].count():
        caption += "Robust standard errors are in brackets."
    else:
        caption += "The optimum is not strict, so there are no standard errors."
    yield PageTable("caw_parameters", caption, table, headers, shown=pl.DataFrame(shown))
    tests = fit.diagnostics()
    rejected = tests.group_by("test", maintain_order=True).agg(
        (pl.col("p_value") < 0.05).sum(), pl.len()
    )
    counts = " and ".join(f"{n} of {total} {test} tests" for test, n, total in rejected.rows())
    yield (
        f"At the 5% level, {counts} reject. The first look for serial correlation left in the "
        "residuals, the second for departures from the Wishart distribution."
    )
    headers = {"test": "Test", "series": "Series", "statistic": "Statistic", "p_value": "p-value"}
    yield PageTable("caw_diagnostics", "All residual tests", tests, headers, folded=True)


def var_order(analysis: Analysis) -> Iterator[Block]:
    fit = analysis.var
    yield (
        f"The paper's benchmark is a vector autoregression on the factor matrix's distinct "
        f"entries, {len(fit.series_names)} here, with {counted(fit.n_params, 'parameter')} at "
        "order 1. F(i,j) is the covariance of factors i and j."
    )
    yield from warnings_of({VAR: fit})
    table = fit.order_criteria()
    headers = {"lags": "Order", "aic": "AIC", "hq": "HQ", "sc": "SC", "log_fpe": "ln FPE"}
    criteria = list(headers)[1:]
    choices = ", ".join(f"{name.upper()} {lags}" for name, lags in chosen_lags(table).items())
    caption = f"The choice of order (the paper's Tables 2 and 5): {choices}."
    yield PageTable("var_order", caption, table, headers, lowest=criteria, alike=criteria, digits=5)


def var_estimates(analysis: Analysis) -> Iterator[Block]:
    fit = analysis.var
    names = plots.entry_names(fit)
    caption = f"The {VAR}'s coefficients and roots. It is stationary if all are inside the circle."
    yield Plot("var_coefficients", caption, partial(plots.plot_var_coefficients, fit))
    columns = dict(zip(names, fit.coefficients[0].T, strict=True))
    table = pl.DataFrame({"equation": names, "intercept": fit.intercept, **columns})
    yield PageTable(
        "var_coefficients", "The coefficients as numbers", table, alike=names, folded=True
    )
    roots = fit.roots
    table = pl.DataFrame({"modulus": abs(roots), "real": roots.real, "imaginary": roots.imag})
    yield PageTable("var_roots", "The roots as numbers", table, alike=table.columns, folded=True)
    means = {power: fit.sparsity(power) for power in _SPARSITY_POWERS}
    yield PageTable(
        "var_sparsity",
        "Sparsity of the coefficients a (the paper's Table 6).",
        pl.DataFrame({"m": means.keys(), "mean": means.values()}),
        shown=pl.DataFrame(
            {"m": ["Mean of |a|ᵐ"]} | {f"{m:g}": [f"{mean:.4f}"] for m, mean in means.items()}
        ),
    )
    some = f" (the first {plots.MOST_ENTRIES} entries)" if len(names) > plots.MOST_ENTRIES else ""
    yield Plot(
        "var_fit",
        f"The {VAR}'s fit and residuals{some}. White noise stays inside the bands 95% of the time.",
        partial(plots.plot_var_fit, fit, dates=analysis.series.dates),
    )


def chosen_lags(criteria: pl.DataFrame) -> dict[str, int]:
    columns = {name: "log_fpe" if name == "fpe" else name for name in CRITERIA}
    return {name: criteria.sort(column, "lags")["lags"][0] for name, column in columns.items()}


def _leaders(analysis: Analysis) -> PageTable:
    parts, assets = analysis.decomposition, analysis.decomposition.assets
    rows = []
    for name, value, loadings in zip(
        analysis.factors.assets, parts.eigenvalues, parts.loadings.T, strict=False
    ):
        largest = (f"{assets[i]} {loadings[i]:+.2f}" for i in np.argsort(-abs(loadings))[:5])
        rows.append(
            (name, value, 100 * value / (parts.eigenvalues.sum() or 1), ",  ".join(largest))
        )
    headers = {"factor": "", "eigenvalue": "Eigenvalue", "percent": "%", "top": "Largest loadings"}
    table = pl.DataFrame(rows, schema=list(headers), orient="row")
    return PageTable("factors", "What each factor is made of.", table, headers)


def _single_assets(analysis: Analysis) -> Iterator[Block]:
    sizes, assets = abs(analysis.decomposition.loadings), analysis.decomposition.assets
    cases = [
        f"{name} is mostly {assets[column.argmax()]}"
        for name, column in zip(analysis.factors.assets, sizes.T, strict=True)
        if column.max() > _ONE_ASSET
    ]
    if cases and len(assets) > 2:
        yield Note(
            f"Here {', and '.join(cases)}. Such a factor tracks one asset's own spikes rather "
            "than a common movement."
        )


def _comparison(name: str, caption: str, fits: Mapping[str, CAWFit]) -> PageTable:
    columns = list(_FITS)[1:]
    table = pl.DataFrame(
        [{"model": model} | {c: getattr(fit, c) for c in columns} for model, fit in fits.items()]
    )
    return PageTable(name, caption, table, _FITS, lowest=["aic", "bic"], digits=5)


def warnings_of(fits: Mapping[str, Fit]) -> Iterator[Block]:
    """One line for each warning, with the fits that gave it."""
    found: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for category, message in fit._concerns():
            # Its own text has a figure in it, which would give every fit a line.
            explosive = category is StationarityWarning
            text = "not stationary, so far forecasts keep growing" if explosive else message
            found.setdefault(text, []).append(name)
    if found:
        yield Note("\n".join(f"{', '.join(names)}: {text}." for text, names in found.items()))


_MEANS = {mean_name(loss): title for loss, title in LOSS_TITLES.items()}
_FORECAST_DAYS = 5
_TESTS: dict[str, tuple[Callable[..., pl.DataFrame], list[str]]] = {
    "dm": (partial(BacktestResult.diebold_mariano, benchmark=MAIN), ["statistic", "p_value"]),
    "mcs": (BacktestResult.model_confidence_set, ["p_value"]),
}


def errors(analysis: Analysis) -> Iterator[Block]:
    result, summary = analysis.backtest, analysis.errors
    design = result._design
    days = (
        f"the last {design.window:,} of the first k days" if design.window else "the first k days"
    )
    refit = "daily" if design.refit_every == 1 else f"every {design.refit_every} days"
    yield (
        f"Each model learns from {days} and forecasts the next {design.horizon}, for k = "
        f"{design.start:,} to {design.stop - 1:,}. Loadings and parameters are estimated anew "
        f"{refit}. The benchmarks {', '.join(BENCHMARKS)} are not in the paper; they model all "
        "the assets directly."
    )
    headers = {"model": "Model", "n_params": "Parameters", **_MEANS}
    for horizon in range(1, result.horizon + 1):
        rows = summary.filter(horizon=horizon)
        caption = f"Mean errors {counted(horizon, 'day')} ahead, over {rows['days'][0]:,} days"
        if horizon == 1:
            caption += " (the paper's Tables 3 and 7). The lowest is in bold"
        yield PageTable(
            "errors" if horizon == 1 else None,
            f"{caption}.{_fewer_days(rows)}",
            summary,
            headers,
            shown=rows,
            lowest=list(_MEANS),
            digits=5,
            folded=horizon > 1,
        )
    if any(_fewer_days(rows) for rows in summary.partition_by("horizon")):
        yield (
            "A failed fit, or a matrix that is singular or indefinite, leaves some losses "
            "undefined. Each mean is over the days that all models have."
        )
    if result.horizon > 1:
        yield _by_horizon(summary)
        caption = "Mean errors by the days ahead. Each horizon's mean is over its own days."
        yield Plot("errors", caption, partial(plot_errors, result))


def significance(analysis: Analysis) -> Iterator[Block]:
    result = analysis.backtest
    yield Heading("Are the differences more than chance?")
    table, headers = pl.DataFrame({"model": result.models}), {"model": "Model"}
    refusals: dict[str, list[str]] = {}
    for loss in ("frobenius", "qlike"):
        for name, (run, columns) in _TESTS.items():
            try:
                tests = run(result, loss=loss).select(
                    "model", **{f"{loss}_{name}_{c}": c for c in columns}
                )
            except (InputError, MissingExtraError) as error:
                refusals.setdefault(str(error), []).append(f"{name.upper()} ({LOSS_TITLES[loss]})")
                continue
            table = table.join(tests, on="model", how="left", maintain_order="left")
            titles = (f"{LOSS_TITLES[loss]}\n{name.upper()} {c.replace('_', '-')}" for c in columns)
            headers |= zip(tests.columns[1:], titles, strict=True)
    if table.width > 1:
        yield PageTable(
            "significance",
            f"One day ahead. A negative Diebold-Mariano (DM) statistic favours the model over "
            f"{MAIN}. The 90% model confidence set (MCS) holds the models with a p-value of 0.1 or "
            "more: the data cannot tell them from the best. On a few dozen days, both tests reject "
            "too readily.",
            table,
            headers,
        )
    for reason, names in refusals.items():
        yield Note(f"Left out, {', '.join(names)}: {reason}.")


def through_time(analysis: Analysis) -> Iterator[Block]:
    if analysis.backtest._design.n_windows > 1:
        yield Plot(
            "cumulative_loss",
            f"When the differences arose. A falling line is a model that is beating {MAIN}.",
            partial(plot_cumulative_loss, analysis.backtest, MAIN),
        )


def troubles(analysis: Analysis) -> Iterator[Block]:
    result = analysis.backtest
    yield Heading("Failures and repairs")
    if not (found := concerns(result)):
        yield "Every fit converged, and every forecast was positive definite without repair."
        return
    fits = result.refits.group_by("model").agg(
        fits=pl.len(),
        unconverged=pl.col("converged").not_().sum(),
        explosive=pl.col("stationary").not_().sum(),
    )
    table = (
        analysis.errors.group_by("model", maintain_order=True)
        .agg(pl.col("days", "failed", "indefinite", "repaired").sum())
        .rename({"days": "forecasts"})
        .join(fits, on="model", how="left", maintain_order="left")
    )
    headers = {"model": "Model", "fits": "Fits", "unconverged": "Not converged"}
    headers |= {"explosive": "Not stationary", "forecasts": "Forecasts", "failed": "Failed"}
    headers |= {"indefinite": "Not positive definite", "repaired": "Made positive definite"}
    yield PageTable("repairs", "Fits, and forecasts at all horizons.", table, headers)
    lines = [line for _, message in found for line in message.splitlines()]
    yield PageTable(
        "warnings", "The models' warnings", pl.DataFrame({"warning": lines}), folded=True
    )


def forecast(analysis: Analysis) -> Iterator[Block]:
    ahead = analysis.caw.forecast(1)
    caption = f"The {MAIN}'s forecast for the day after the sample."
    if len(ahead.assets) > 1:
        caption += " The colours span the entries off the diagonal; larger variances saturate."
    if len(ahead.assets) > canvas.MOST_NAMES:
        caption += " Correlated assets are placed together, and only some are named."
    if ahead.repaired[0]:
        caption += " The paper's formula was not positive definite here, and was repaired."
    yield Plot("forecast", caption, partial(plot_heatmap, ahead))
    yield from warnings_of({MAIN: analysis.caw})


def portfolio(analysis: Analysis) -> Iterator[Block]:
    fit = analysis.caw
    living = fit.decomposition.assets
    weights = np.full(len(living), 1 / len(living))
    if (share := fit.decomposition._share_of_factors(weights)) < 0.5:
        raise InputError(
            f"the factors carry only {share:.0%} of its variance, so an interval drawn from them "
            "would be too narrow"
        )
    table = fit.portfolio_volatility(np.isin(fit.assets, living) / len(living), _FORECAST_DAYS)
    headers = {"horizon": "Days ahead", "date": "Date", "volatility": "Forecast"}
    if analysis.series.dates is None:
        del headers["date"]
    yield PageTable(
        "portfolio",
        "The equally weighted portfolio's daily volatility, in the units of the returns, with a "
        "95% interval for the realized value from simulated paths. Only the factors, with "
        f"{share:.0%} of its variance, are random in the paths.",
        table,
        headers | {"lower": "Lower", "upper": "Upper"},
        alike=["volatility", "lower", "upper"],
    )


def _by_horizon(summary: pl.DataFrame) -> PageTable:
    wide = summary.pivot("horizon", index="model", values="frobenius")
    headers = {name: counted(int(name), "day") for name in wide.columns[1:]}
    caption = "Mean Frobenius error by the days ahead."
    days = list(headers)
    return PageTable(
        None, caption, wide, {"model": "Model", **headers}, lowest=days, alike=days, digits=5
    )


def _fewer_days(rows: pl.DataFrame) -> str:
    """Which means leave days out, because the loss is undefined there for some model."""
    fewer: dict[int, list[str]] = {}
    for loss, title in LOSS_TITLES.items():
        if (count := int(rows[f"{loss}_days"].to_numpy().max())) < rows["days"][0]:
            fewer.setdefault(count, []).append(title)
    leads = {n: f"Over {counted(n, 'day')}" if n else "Undefined" for n in fewer}
    return "".join(f" {leads[n]}: {', '.join(titles)}." for n, titles in fewer.items())
