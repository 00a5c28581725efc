"""`pycaw backtest`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import pycaw
from pycaw._utils.checks import MAX_HORIZON
from pycaw._utils.errors import counted
from pycaw._utils.extras import pl
from pycaw._utils.writing import make_folder
from pycaw.cli.destinations import claim_outputs
from pycaw.cli.input import GroupedCommand, connect, input_options, load_series
from pycaw.cli.models import MODELS, build_models, model_options
from pycaw.cli.options import design_options, take_design
from pycaw.cli.output import check_table_paths, note, say, show_table, write_table
from pycaw.evaluate.holding import RULES, Strategy, require_returns
from pycaw.evaluate.losses import LOSSES, loss_formulas, mean_name
from pycaw.evaluate.portfolios import Portfolios
from pycaw.evaluate.residual_tests import fewest_days
from pycaw.evaluate.schedule import day_number
from pycaw.series import days_of
from pycaw.series.parts import defuse

# Portfolios keep forecasts that take less than this, which saves making them twice.
_MOST_BYTES_KEPT = 1 << 28
_TRADING_FLAGS = ("rebalance_every", "cost", "target_volatility")


def _horizon(_: click.Context, __: click.Parameter, text: str) -> int | list[int]:
    try:
        return [int(h) for h in text.rstrip(",").split(",")] if "," in text else int(text)
    except ValueError:
        raise click.BadParameter(f"give days, as in 5 or 1,5,22; not {text!r}") from None


@click.command("backtest", cls=GroupedCommand, short_help="Compare models out of sample.")
@click.option(
    "--models",
    default="factor-caw",
    metavar="A,B",
    help=f"Some of {', '.join(MODELS)}. Default: factor-caw.",
)
@design_options
@click.option(
    "--horizon",
    default="1",
    metavar="N",
    callback=_horizon,
    help="Days ahead: 1 to N, or only those of a list such as 1,5,22. Default: 1.",
)
@click.option("--cold", is_flag=True, help="Start every refit afresh, not from the last optimum.")
@click.option("--losses", metavar="A,B", help=f"Some of {', '.join(LOSSES)}. Default: all.")
@click.option("--total", is_flag=True, help="Score the total over days 1 to h, not day h alone.")
@click.option("--checks", is_flag=True, help="Test the residuals, and a CAW's intervals.")
@click.option("-o", "--output", metavar="FILE", help="Save the mean losses, as .csv or .parquet.")
@click.option("--daily", metavar="FILE", help="Save every day's losses, likewise.")
@click.option("--forecasts", metavar="DIR", help="Save the forecasts here, as MODEL-HORIZON.npz.")
@click.option("--portfolios", type=click.Choice(list(RULES)), help="Trade on the forecasts.")
@click.option("--rebalance-every", type=int, metavar="N", help="Days between trades. Default: 1.")
@click.option("--cost", type=float, metavar="X", help="Of each amount traded, such as 0.0005.")
@click.option("--target-volatility", type=float, metavar="X", help="A day's, such as 0.005.")
@click.option("--save-portfolios", metavar="DIR", help="Save their summary, returns and weights.")
@model_options
@input_options
def command(
    models: str,
    horizon: int | list[int],
    cold: bool,
    losses: str | None,
    total: bool,
    checks: bool,
    output: str | None,
    daily: str | None,
    forecasts: str | None,
    portfolios: Any,
    save_portfolios: str | None,
    **options: Any,
) -> None:
    """Train on the first k days and forecast the next, for each k from --start on.

    INPUT is files, folders or globs of trades or bars, or a saved series. With several models,
    each is tested against the first, by QLIKE or else the first of --losses.
    """
    design, specs = take_design(options), build_models(_listed(models), options)
    names = list(loss_formulas(None if losses is None else _listed(losses)))
    trading = {name: value for name in _TRADING_FLAGS if (value := options.pop(name)) is not None}
    if portfolios:
        Strategy(rule=portfolios, **trading)  # A mistake should not wait for the backtest.
    elif trading or save_portfolios:
        flag = next(iter(trading), "save_portfolios").replace("_", "-")
        raise pycaw.InputError(f"--{flag} needs --portfolios")
    check_table_paths(output, daily)
    outputs = claim_outputs(options, [output, daily], folder=forecasts)
    if forecasts:
        steps = horizon if isinstance(horizon, list) else range(1, min(horizon, MAX_HORIZON) + 1)
        outputs.add_within(forecasts, [_file_name(name, h) for name in specs for h in steps])
    if save_portfolios:
        files = ["summary.csv", "returns.csv", *(f"weights-{name}.csv" for name in specs)]
        paths = outputs.add_within(save_portfolios, files)
    series = load_series(**options)
    if portfolios:
        require_returns(days_of(series).panel("returns"), "a portfolio")
    end = day_number("stop", design.get("stop", len(series)), series)
    design.setdefault("start", max(end - max(end // 5, 1), design.get("window", 1)))
    n_windows = end - day_number("start", design["start"], series)
    is_small = 8 * len(specs) * n_windows * len(series.assets) ** 2 < _MOST_BYTES_KEPT
    with connect(options["scheduler"]) as client:
        result = pycaw.backtest(
            series,
            specs,
            **design,
            horizon=horizon,
            warm_start=not cold,
            keep_forecasts=forecasts is not None
            or (bool(portfolios) and horizon == 1 and is_small),
            losses=names,
            n_jobs=options["n_jobs"],
            client=client,
            progress=sys.stderr.isatty(),
        )
    summary = result.summary(total=total)
    if output:
        write_table(summary, output)
    if daily:
        write_table(result.losses(total=total), daily)
    if forecasts:
        _save_forecasts(result, make_folder(forecasts))
    held = result.portfolios(portfolios, **trading) if portfolios else None
    if held and save_portfolios:
        make_folder(save_portfolios)
        weights = (held.weights(name).rename(defuse) for name in specs)
        for path, table in zip(paths, [held.summary(), held.returns(), *weights], strict=True):
            write_table(table, path)
    _show_means(result, names, total)
    if len(specs) > 1:
        _show_tests(result, "qlike" if "qlike" in names else names[0], total)
    if checks:
        _show_checks(result, total)
    if any(isinstance(spec, pycaw.CloseToClose) for spec in specs.values()):
        _show_calibration(result)
    if held:
        _show_portfolios(held, portfolios)


def _listed(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _save_forecasts(result: pycaw.BacktestResult, folder: Path) -> None:
    rows = result.summary().select("model", "horizon", "days", "failed").rows()
    for model, horizon, days, failed in rows:
        if failed < days:
            result.forecasts(model, horizon).save(folder / _file_name(model, horizon))


def _file_name(model: str, horizon: int) -> str:
    return f"{model}-{horizon}.npz"


def _show_means(result: pycaw.BacktestResult, losses: list[str], total: bool) -> None:
    summary, daily = result.summary(total=total), result.losses().filter(horizon=result.horizons[0])
    targets = daily["target"]
    first, last = targets[0], targets[-1]
    span = f"days {first} to {last}" if isinstance(first, int) else f"{first} to {last}"
    if "assets" in daily.columns and (counts := daily.filter(failed=False)["assets"].to_list()):
        sizes = " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))
        span += f", each on the {sizes} assets that were forecast and traded"
    say(f"Mean losses of {'totals of ' if total else ''}forecasts for {span}\n")
    troubles = [name for name in ("failed", "indefinite", "repaired") if summary[name].sum()]
    columns = ["model", "horizon", "n_params", "days", *map(mean_name, losses), *troubles]
    show_table(columns, summary.select(columns).rows())
    for horizon in result.horizons:
        rows = summary.filter(horizon=horizon)
        used = {loss: max(rows[f"{loss}_days"]) for loss in losses}
        if fewer := [f"{loss} {n}" for loss, n in used.items() if n < rows["days"][0]]:
            say(
                f"Horizon {horizon}: some losses are undefined on some of the {rows['days'][0]} "
                f"days. The days that all models have: {', '.join(fewer)}."
            )


def _show_calibration(result: pycaw.BacktestResult) -> None:
    try:
        table = result.calibration(horizon=result.horizons[0]).filter(kind="portfolio")
    except pycaw.InputError as error:
        note(f"The calibration is left out: {error}")
        return
    say("\nThe losses above cover the trading hours only. Against whole days' returns:\n")
    columns = [
        "model",
        "name",
        "score",
        "bias",
        "breach_rate_95",
        "breach_rate_99",
        "shortfall_ratio_95",
    ]
    show_table(columns, table.select(columns).rows(), text_columns=2)


def _tested_horizons(result: pycaw.BacktestResult, total: bool) -> Iterator[tuple[int, str]]:
    """Each listed horizon; or else one day ahead, and the longest total. Each comes with words."""
    for horizon in result._schedule.listed or sorted({1, result.horizon if total else 1}):
        days = counted(horizon, "day")
        yield horizon, f"total of {days}" if total and horizon > 1 else f"{days} ahead"


def _show_checks(result: pycaw.BacktestResult, total: bool) -> None:
    for horizon, span in _tested_horizons(result, total):
        tests = result.diagnostics(horizon=horizon, total=total)
        table = tests.filter(pl.col("kind") != "asset").drop("kind")
        say(f"\nRealized over forecast variance in trading hours ({span}; the mean should be 1)\n")
        show_table(table.columns, table.rows(), text_columns=2)
        if table["mean_p_value"].has_nulls():
            say(f"\nThe tests need {fewest_days(horizon):,} days on which a residual varies.")
        if result._with_intervals and not (total and horizon > 1):
            table = result.coverage(horizon=horizon)
            say(f"\nCoverage of the 95% intervals for realized volatility ({span})\n")
            show_table(table.columns, table.rows(), text_columns=2)


def _show_tests(result: pycaw.BacktestResult, loss: str, total: bool) -> None:
    benchmark = result.models[0]
    for horizon, span in _tested_horizons(result, total):
        options: dict[str, Any] = {"loss": loss, "horizon": horizon, "total": total}
        try:
            tests = result.diebold_mariano(benchmark, **options)
            say(f"\nDiebold-Mariano against {benchmark} ({loss}, {span}; below 0 is better)\n")
            columns = ["model", "mean_difference", "statistic", "p_value"]
            show_table(columns, tests.select(columns).rows())
            best = result.model_confidence_set(**options).filter("included")["model"]
            say(f"\n90% model confidence set: {', '.join(best)}")
        except pycaw.InputError as error:
            note(f"A test of significance is left out: {error}")


def _show_portfolios(held: Portfolios, rule: str) -> None:
    summary = held.summary()
    counts = ["failed", "indefinite", "delisted", "unknown_returns"]
    summary = summary.drop(name for name in counts if not summary[name].sum())
    say(f"\nPortfolios ({rule}). Volatilities, returns, turnover and costs are daily.\n")
    show_table(summary.columns, summary.rows())
    if len(held.models) > 1:
        try:
            best = held.model_confidence_set().filter("included")["model"]
            say(f"\n90% confidence set of the least risky: {', '.join(best)}")
        except pycaw.InputError as error:
            note(f"The portfolios' confidence set is left out: {error}")
