"""The study's backtest: the errors, their tests, and what failed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

from pycaw._utils.errors import InputError, counted
from pycaw._utils.extras import pl
from pycaw.evaluate.backtest import concerns
from pycaw.evaluate.losses import mean_name
from pycaw.evaluate.results import BacktestResult
from pycaw.report.analysis import BENCHMARKS, MAIN, Analysis
from pycaw.report.html import Block, Heading, Note, PageTable, Plot
from pycaw.report.plots import (
    LOSS_TITLES,
    plot_cumulative_loss,
    plot_errors,
)

_MEANS = {mean_name(loss): title for loss, title in LOSS_TITLES.items()}
_TESTS: dict[str, tuple[Callable[..., pl.DataFrame], list[str]]] = {
    "dm": (partial(BacktestResult.diebold_mariano, benchmark=MAIN), ["statistic", "p_value"]),
    "mcs": (BacktestResult.model_confidence_set, ["p_value"]),
}


def errors(analysis: Analysis) -> Iterator[Block]:
    result, summary = analysis.backtest, analysis.errors
    design = result._schedule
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
            except InputError as error:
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
            "more: the data cannot tell them from the best. On a few dozen days, DM rejects too "
            "readily, and the set keeps all but the worst.",
            table,
            headers,
        )
    for reason, names in refusals.items():
        yield Note(f"Left out, {', '.join(names)}: {reason}.")


def through_time(analysis: Analysis) -> Iterator[Block]:
    if analysis.backtest._schedule.n_windows > 1:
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
