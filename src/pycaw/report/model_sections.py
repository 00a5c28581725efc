"""The study's fitted models: the factors, the CAW, the VAR and the forecast."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from pycaw._utils.errors import InputError, StationarityWarning, counted
from pycaw._utils.extras import pl
from pycaw.models.caw.model import CAWFit
from pycaw.models.fit import Fit
from pycaw.models.var import CRITERIA
from pycaw.report import canvas, plots
from pycaw.report.analysis import MAIN, MOST_FACTORS_FOR_FULL, ORDERS, VAR, Analysis
from pycaw.report.html import Block, Heading, Note, PageTable, Plot
from pycaw.report.plots import (
    plot_heatmap,
)

_SPARSITY_POWERS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3)
_ONE_ASSET = 0.9
_FORECAST_DAYS = 5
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
