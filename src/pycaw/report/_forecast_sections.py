"""The page's account of the backtest, and of the forecast beyond the sample."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import polars as pl

from pycaw._utils.errors import InputError, MissingExtraError, counted
from pycaw.evaluate._backtest import concerns
from pycaw.evaluate._losses import mean_name
from pycaw.evaluate._result import BacktestResult
from pycaw.report._analysis import BENCHMARKS, MAIN, Analysis
from pycaw.report._backtest_plots import LOSS_TITLES, plot_cumulative_loss, plot_errors
from pycaw.report._blocks import Block, Heading, Note, Plot, Table
from pycaw.report._canvas import MOST_NAMES
from pycaw.report._data_plots import plot_heatmap
from pycaw.report._model_sections import warnings_of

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
        yield Table(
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
        yield Table(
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
    yield Table("repairs", "Fits, and forecasts at all horizons.", table, headers)
    lines = [line for _, message in found for line in message.splitlines()]
    yield Table("warnings", "The models' warnings", pl.DataFrame({"warning": lines}), folded=True)


def forecast(analysis: Analysis) -> Iterator[Block]:
    ahead = analysis.caw.forecast(1)
    caption = f"The {MAIN}'s forecast for the day after the sample."
    if len(ahead.assets) > 1:
        caption += " The colours span the entries off the diagonal; larger variances saturate."
    if len(ahead.assets) > MOST_NAMES:
        caption += " Correlated assets are placed together, and only some are named."
    if ahead.repaired[0]:
        caption += " The paper's formula was not positive definite here, and was repaired."
    yield Plot("forecast", caption, partial(plot_heatmap, ahead))
    yield from warnings_of({MAIN: analysis.caw})


def portfolio(analysis: Analysis) -> Iterator[Block]:
    fit = analysis.caw
    weights = np.full(len(fit.assets), 1 / len(fit.assets))
    if (share := fit.decomposition._share_of_factors(weights)) < 0.5:
        raise InputError(
            f"the factors carry only {share:.0%} of its variance, so an interval drawn from them "
            "would be too narrow"
        )
    table = fit.portfolio_volatility(weights, _FORECAST_DAYS)
    headers = {"horizon": "Days ahead", "date": "Date", "volatility": "Forecast"}
    if analysis.series.dates is None:
        del headers["date"]
    yield Table(
        "portfolio",
        "The equally weighted portfolio's daily volatility, in the units of the returns, with a "
        "95% interval for the realized value from simulated paths. Only the factors, with "
        f"{share:.0%} of its variance, are random in the paths.",
        table,
        headers | {"lower": "Lower", "upper": "Upper"},
        alike=["volatility", "lower", "upper"],
    )


def _by_horizon(summary: pl.DataFrame) -> Table:
    wide = summary.pivot("horizon", index="model", values="frobenius")
    headers = {name: counted(int(name), "day") for name in wide.columns[1:]}
    caption = "Mean Frobenius error by the days ahead."
    days = list(headers)
    return Table(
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
