"""The page's account of the backtest, and of the forecast beyond the sample."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from pycaw._errors import InputError, MissingExtraError
from pycaw.evaluate._backtest import concerns
from pycaw.evaluate._losses import mean_name
from pycaw.report._analysis import BENCHMARKS, MAIN, Analysis
from pycaw.report._backtest_plots import LOSS_TITLES, plot_cumulative_loss, plot_errors
from pycaw.report._blocks import Block, Heading, Note, Plot, Table, counted
from pycaw.report._data_plots import plot_heatmap

_MEANS = {mean_name(loss): title for loss, title in LOSS_TITLES.items()}
_FORECAST_DAYS = 5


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
        f"{refit}. {', '.join(BENCHMARKS)} are not in the paper: they model all the assets "
        "directly, and show what the factor structure costs."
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
    if result.horizon > 1:
        caption = "Mean errors by the days ahead. Each horizon's mean is over its own days."
        yield Plot("errors", caption, partial(plot_errors, result))


def significance(analysis: Analysis) -> Iterator[Block]:
    if analysis.design is None:
        return
    result = analysis.backtest
    yield Heading("Are the differences more than chance?")
    table, headers = pl.DataFrame({"model": result.models}), {"model": "Model"}
    for loss in ("frobenius", "qlike"):
        tests = result.diebold_mariano(MAIN, loss=loss).select("model", "statistic", "p_value")
        titles = {"statistic": "DM statistic", "p_value": "DM p-value"}
        try:
            best = result.model_confidence_set(loss=loss).select("model", set_p_value="p_value")
            tests = best.join(tests, on="model", how="full", coalesce=True)
            titles["set_p_value"] = "MCS p-value"
        except (InputError, MissingExtraError) as error:
            yield Note(f"No model confidence set for the {LOSS_TITLES[loss]} loss: {error}.")
        tests = tests.select("model", **{f"{loss}_{name}": name for name in titles})
        table = table.join(tests, on="model", how="left", maintain_order="left")
        headers |= {
            f"{loss}_{name}": f"{LOSS_TITLES[loss]}\n{text}" for name, text in titles.items()
        }
    yield Table(
        "significance",
        f"One day ahead. A negative Diebold-Mariano (DM) statistic favours the model over {MAIN}. "
        "The 90% model confidence set (MCS) holds the models with a p-value of 0.1 or more: the "
        "data cannot tell them from the best.",
        table,
        headers,
    )
    yield Plot(
        "cumulative_loss",
        f"When the differences arose. A falling line is a model that is beating {MAIN}.",
        partial(plot_cumulative_loss, result, MAIN),
    )


def troubles(analysis: Analysis) -> Iterator[Block]:
    if analysis.design is None:
        return
    result = analysis.backtest
    yield Heading("Failures and repairs")
    if not (found := concerns(result)):
        yield "Every fit converged, and every forecast was positive definite without repair."
        return
    fits = result.refits.group_by("model").agg(
        fits=pl.len(), unconverged=pl.col("converged").not_().sum()
    )
    table = (
        analysis.errors.group_by("model", maintain_order=True)
        .agg(pl.col("days", "failed", "indefinite", "repaired").sum())
        .rename({"days": "forecasts"})
        .join(fits, on="model", how="left", maintain_order="left")
    )
    headers = {"model": "Model", "fits": "Fits", "unconverged": "Not converged"}
    headers |= {"forecasts": "Forecasts", "failed": "Failed"}
    headers |= {"indefinite": "Not positive definite", "repaired": "Made positive definite"}
    yield Table("repairs", "Fits, and forecasts at all horizons.", table, headers)
    lines = [line for _, message in found for line in message.splitlines()]
    yield Table("warnings", "The models' warnings", pl.DataFrame({"warning": lines}), folded=True)


def forecast(analysis: Analysis) -> Iterator[Block]:
    ahead = analysis.caw.forecast(1)
    caption = f"The {MAIN}'s forecast for the day after the sample."
    if len(ahead.assets) > 1:
        caption += " The colours span the entries off the diagonal; larger variances saturate."
    if ahead.repaired[0]:
        caption += " The paper's formula was not positive definite here, and was repaired."
    yield Plot("forecast", caption, partial(plot_heatmap, ahead))


def portfolio(analysis: Analysis) -> Iterator[Block]:
    fit = analysis.caw
    weights = np.full(len(fit.assets), 1 / len(fit.assets))
    parts = fit.decomposition
    mean, exposure = parts._definite_mean, weights @ parts._lift
    if (share := exposure @ parts._block(mean) @ exposure / (weights @ mean @ weights)) < 0.5:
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
        "95% interval for the realized value from simulated paths.",
        table,
        headers | {"lower": "Lower", "upper": "Upper"},
    )


def _fewer_days(rows: pl.DataFrame) -> str:
    """Which means leave days out, because the loss is undefined there for some model."""
    fewer: dict[int, list[str]] = {}
    for loss, title in LOSS_TITLES.items():
        if (count := int(rows[f"{loss}_days"].to_numpy().max())) < rows["days"][0]:
            fewer.setdefault(count, []).append(title)
    if not fewer:
        return ""
    cases = "; ".join(f"{', '.join(titles)}: {counted(n, 'day')}" for n, titles in fewer.items())
    return (
        " A failed fit, or a singular or indefinite matrix, leaves some losses undefined; their "
        f"means are over the days that all models have ({cases})."
    )
