"""One page on a portfolio's risk: its size, its sources, its record, and the data behind it."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import whole_number
from pycaw._utils.errors import InputError, counted, listing
from pycaw._utils.extras import pl
from pycaw._utils.parallel import check_cancelled, map_tasks
from pycaw._utils.progress import Report, reporting
from pycaw._utils.types import FloatArray, StrPath
from pycaw._utils.writing import check_output, write_file
from pycaw.evaluate.calibration import breach_tests
from pycaw.models.adapter import Adapter, Forecaster, as_model
from pycaw.models.base import Model
from pycaw.models.close_to_close import CloseToClose
from pycaw.models.fit import Fit
from pycaw.realized.tables import data_quality
from pycaw.report import canvas
from pycaw.report.html import MISSING, Block, Note, PageTable, Plot, Section, render, require_extras
from pycaw.risk.portfolio import (
    PortfolioRisk,
    Positions,
    amount,
    other_hours,
    portfolio_risk,
    position_vector,
)
from pycaw.risk.tails import TailRule, market_correlations
from pycaw.series import CovarianceSeries, as_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVELS = {0.95: canvas.ORANGE, 0.99: canvas.RED}
_FIRST_WINDOW, _REFIT_EVERY = 20, 20
_MOST_DAYS, _LEAST_DAYS, _MANY_ASSETS = 250, 20, 500
_MOST_BARS, _MOST_FAULTS, _LONGEST_NOTE = 20, 500, 60


def risk_page(
    series: CovarianceSeries,
    path: StrPath,
    *,
    positions: Positions | None = None,
    model: Forecaster | None = None,
    horizon: int = 1,
    history: int | None = None,
    title: str = "Portfolio risk",
    notes: Iterable[str] = (),
    n_jobs: int | None = None,
    progress: bool | Report = False,
    benchmark: Positions | None = None,
    skip_unpriced: bool = False,
) -> PortfolioRisk:
    """Writes a portfolio's risk, its sources and its past record as one self-contained page.

    It needs the `report` extra.

    Parameters
    ----------
    series : CovarianceSeries
        The model is fitted to all of it.
    path : str or Path
        Where to save the HTML page.
    positions : mapping, pandas.Series or array_like, optional
        As for `portfolio_risk`. By default equal weights.
    model : model, default CloseToClose()
        One of pycaw's.
    horizon : int, default 1
        The holding period, in trading days.
    history : int, optional
        The most past days on which to set forecasts against outcomes. By default 250, or fewer for
        over 500 assets.
    title : str, default "Portfolio risk"
        The page's heading.
    notes : iterable of str, optional
        More to say about the data, such as the warnings that reading it gave.
    n_jobs : int, optional
        The threads that make the past forecasts. By default every core.
    progress : bool or callable, default False
        Whether to show progress, or a function of (stage, done, total).
    benchmark : mapping, pandas.Series or array_like, optional
        As for `portfolio_risk`. The whole page is then of the positions less the benchmark.
    skip_unpriced : bool, default False
        As for `portfolio_risk`.

    Returns
    -------
    PortfolioRisk
        The figures at the top of the page.

    Examples
    --------
    >>> import pathlib, tempfile, pycaw
    >>> series = pycaw.simulate.factor_caw(n_assets=4, n_days=30).series
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = pathlib.Path(folder, "risk.html")
    ...     pycaw.report.risk_page(series, page, model=pycaw.Blend()).includes_night
    False
    """
    require_extras()
    check_output(path)
    series, model = as_series(series), CloseToClose() if model is None else model
    if not isinstance(model, Model) or isinstance(as_model(model), Adapter):
        raise InputError(f"model must be a pycaw.Model, or CloseToClose(yours); not {model!r}")
    if history is None:  # A day's cost grows as the cube of the number of assets.
        history = max(_LEAST_DAYS, int(_MOST_DAYS * min(_MANY_ASSETS / len(series.assets), 1) ** 3))
    history = whole_number("history", history, 0)
    fit = model.fit(series)
    risk = portfolio_risk(
        fit, positions, horizon=horizon, benchmark=benchmark, skip_unpriced=skip_unpriced
    )
    warnings = [*map(str, notes), *(message for _, message in fit._concerns())]
    warnings += fit._roster.summary(fit.n_days) if fit._roster else ()
    with reporting(progress) as report:
        record = Record.of(series, model, risk, history, n_jobs, report)
        sections = [
            Section("Risk", list(_measures(risk, fit))),
            Section("Contributions", list(_contributions(risk))),
            Section("Past forecasts against outcomes", list(_past(record, risk))),
            Section("The data", list(_data(series, risk, warnings))),
        ]
        if any(row.line or row.reason for book in risk._books.values() for row in book.rows):
            sections.insert(2, Section("Every row", list(_rows(risk))))
        page = render(
            title,
            _facts(series, fit, risk),
            sections,
            report,
            subtitle=f"{risk._title()}.",
            footer="Made by pycaw. In Python, pycaw.portfolio_risk gives these figures.",
        )
    with write_file(path) as file:
        file.write(page.encode("utf-8", "backslashreplace"))
    return risk


@dataclass(frozen=True, eq=False)
class Record:
    """Today's positions on past days: each day's forecast from earlier days, and its profit."""

    days: NDArray[Any]
    volatilities: FloatArray
    profits: FloatArray
    correlations: FloatArray
    """With equal weights, which sets the tails."""
    n_partial: int
    """The days on which some position had no forecast or no return, and was left out."""

    @classmethod
    def of(
        cls,
        series: CovarianceSeries,
        model: Model[Fit],
        risk: PortfolioRisk,
        history: int,
        n_jobs: int | None,
        report: Report,
    ) -> Record:
        start = max(_FIRST_WINDOW, len(series) - history)
        targets = range(start, 0 if np.isnan(series.returns[start:]).all() else len(series))
        blocks = [targets[i : i + _REFIT_EVERY] for i in range(0, len(targets), _REFIT_EVERY)]
        weights = position_vector(risk._active, series.assets)
        walks = map_tasks(functools.partial(_walk, series, model, weights), blocks, n_jobs=n_jobs)
        rows = []
        for done, walk in enumerate(walks, 1):
            rows += walk
            report("Past forecasts", done, len(blocks))
        days, volatilities, profits, correlations, n_held = np.array(rows).reshape(-1, 5).T
        n_partial = int((n_held < np.count_nonzero(weights)).sum())
        return cls(
            canvas.day_labels(series)[days.astype(int)],
            volatilities,
            profits,
            correlations,
            n_partial,
        )

    def value_at_risk(self, level: float) -> FloatArray:
        return self.volatilities * TailRule().measures(level, self.correlations)[0]

    def shortfall_ratio(self, level: float) -> float | None:
        """The losses of the breaches, over their expected shortfalls."""
        shortfalls = self.volatilities * TailRule().measures(level, self.correlations)[1]
        ratios = (-self.profits / shortfalls)[self.breaches(level)]
        return float(ratios.mean()) if ratios.size else None

    def breaches(self, level: float) -> NDArray[np.bool_]:
        return -self.profits > self.value_at_risk(level)


def _walk(
    series: CovarianceSeries, model: Model[Fit], weights: FloatArray, targets: range
) -> list[tuple[int, float, float, float, int]]:
    """For each day with a forecast: its number, `Record`'s fields, and the positions counted."""
    rows = []
    fit: Fit | None = None
    for k in targets:
        check_cancelled()
        last, fit = fit, None
        with contextlib.suppress(InputError):  # An early window may be too short for the model.
            fit = (
                model._fit_active_assets(series[:k])
                if last is None
                else last._update(series[k - 1 : k])
            )
            cov, returns = fit._matrices(1)[0][0], series.returns[k]
            held = np.flatnonzero((weights != 0) & ~np.isnan(cov.diagonal() + returns))
            if (variance := weights[held] @ cov[np.ix_(held, held)] @ weights[held]) > 0:
                with_market = np.nansum(cov, axis=1)
                facing = market_correlations(
                    weights[held] @ with_market[held], variance, with_market.sum()
                )
                profit = float(weights[held] @ returns[held])
                rows.append((k, variance**0.5, profit, float(facing), len(held)))
    return rows


def _facts(series: CovarianceSeries, fit: Fit, risk: PortfolioRisk) -> dict[str, str]:
    facts = {} if risk.benchmark is None else {"Tracking error": _amount(risk.volatility, risk)}
    if n_left_out := len(risk.left_out.filter(book="positions")):
        share = risk._books["positions"].coverage_text()
        facts["Priced"] = f"{share} of gross, {n_left_out:,} left out"
    return facts | {
        "Value at risk, 99%": _amount(risk.value_at_risk(0.99), risk),
        "Holding period": counted(risk.horizon, "day"),
        "Gross": _amount(risk.gross, risk),
        "Net": _amount(risk.net, risk),
        "Model": fit._title(),
        "Data": f"{counted(len(series.assets), 'asset')}, {counted(len(series), 'day')}",
    }


def _measures(risk: PortfolioRisk, fit: Fit) -> Iterator[Block]:
    yield from map(Note, risk._remarks())
    if not risk.includes_night:
        yield Note(
            "The night is not included. These figures cover the trading hours only, and understate "
            "the risk of positions held overnight."
        )
    if hours_apart := other_hours(risk._active, fit._forecast_meta()):
        yield Note(f"{hours_apart}.")
    yield from (Note(f"Warning: {note}.") for note in risk._notes())
    next_day = dataclasses.replace(
        portfolio_risk(fit, risk._active), positions=risk.positions, benchmark=risk.benchmark
    )
    columns: dict[str, list[str]] = {"Measure": list(risk.measures())}
    for period in {one.horizon: one for one in (risk, next_day)}.values():
        name, values = counted(period.horizon, "day"), period.measures().values()
        columns[f"Over {name}"] = [_amount(value, risk) for value in values]
        columns[f"Share of gross,\n{name}"] = [_percent(value, risk.gross) for value in values]
    caption = (
        "In the positions' own unit. Value at risk is the loss that is exceeded with probability "
        "5% or 1%, and expected shortfall the mean of the worst 2.5% of outcomes. Both allow for "
        f"fat tails (a skewed t with {risk.dof:g} degrees of freedom, whose longer tail is that "
        f"of the {'losses' if risk.skew >= 0 else 'gains'}), and expect no profit."
    )
    yield PageTable(None, caption, pl.DataFrame(columns), formatted=list(columns)[1:])


def _contributions(risk: PortfolioRisk) -> Iterator[Block]:

    table, alone = risk.table(), sum(risk.standalone.values())
    whole = risk._deviation_name()
    position = "position" if risk.benchmark is None else "active position"
    yield (
        f"The contributions add up to the {whole}, {_amount(risk.volatility, risk)}. A negative "
        f"one is a hedge: more of that {position} would lower the risk. Taken one by one, the "
        f"{position}s' volatilities add up to {_amount(alone, risk)}."
    )
    sizes = np.abs(table["contribution"].to_numpy())
    largest = table[np.sort(np.argsort(-sizes, kind="stable")[:_MOST_BARS])]
    some = f": the {len(largest)} largest of {len(table):,}" if len(table) > _MOST_BARS else ""
    yield Plot(
        "contributions",
        f"Each {position}'s share of the {whole}{some}.",
        lambda: _plot_shares(largest["asset"].to_list(), largest["share"].to_numpy()),
    )
    names = {
        "position": "Position",
        **({} if risk.benchmark is None else {"benchmark": "Benchmark", "active": "Active"}),
        "standalone": "Volatility alone",
        "contribution": "Contribution",
    }
    columns = {"Asset": table["asset"].to_list()}
    columns |= {head: [_amount(x, risk) for x in table[name]] for name, head in names.items()}
    columns["Share"] = [_percent(share, 1) for share in table["share"]]
    caption = f"Every position, over {counted(risk.horizon, 'day')}."
    yield PageTable(None, caption, pl.DataFrame(columns), formatted=list(columns)[1:])


def _rows(risk: PortfolioRisk) -> Iterator[Block]:
    order = ["left out", "cash", "priced", "total", "note"]
    for role, book in risk._books.items():
        gross = book.total("priced", gross=True)
        rows = [
            (
                row.symbol
                if len(row.symbol) <= _LONGEST_NOTE
                else f"{row.symbol[:_LONGEST_NOTE]}…",
                row.line,
                row.status,
                MISSING
                if np.isnan(row.amount)
                else amount(row.amount, gross).replace("-", "\N{MINUS SIGN}"),
                row.reason,
            )
            for row in sorted(book.rows, key=lambda row: order.index(row.status))
        ]
        names = ["Symbol or text", "Line", "Status", "Amount", "Remark"]
        frame = pl.DataFrame(rows, names, orient="row", infer_schema_length=None)
        yield PageTable(None, book.tally(role), frame, formatted=["Amount"])


def _past(record: Record, risk: PortfolioRisk) -> Iterator[Block]:

    if not (n_days := len(record.days)):
        yield Note(
            f"No past forecast to show: that takes over {_FIRST_WINDOW} days with returns, and a "
            "position that was traded on them."
        )
        return
    bias = np.linalg.norm(record.profits) / np.linalg.norm(record.volatilities)
    partial = (
        f" On {record.n_partial:,} of the days, positions without a forecast or a return are left "
        "out of both."
    )
    held = "Today's positions" + ("" if risk.benchmark is None else " less the benchmark")
    yield (
        f"{held}, as if held on each of {counted(n_days, 'past day')}, with that day's "
        f"risk forecast from earlier days only. They moved {bias:.2f} times as much as forecast; 1 "
        f"is right, and chance alone moves it by about {n_days**-0.5:.2f}."
        + (partial if record.n_partial else "")
    )
    caption = (
        "Each day's profit, and the value at risk that was forecast for it. Dots are breaches."
    )
    yield Plot("record", caption, lambda: _plot_record(record))
    rows = []
    for level in _LEVELS:
        tests = breach_tests(record.breaches(level), level=level)
        rows.append(
            (
                f"{level:.0%}",
                f"{(1 - level) * n_days:.1f}",
                tests.breaches,
                tests.kupiec,
                tests.christoffersen,
                "-" if (ratio := record.shortfall_ratio(level)) is None else f"{ratio:.2f}",
            )
        )
    headers = {
        "level": "Value at risk",
        "expected": "Breaches expected",
        "breaches": "Breaches",
        "kupiec_p_value": "Kupiec's p",
        "christoffersen_p_value": "Christoffersen's p",
        "shortfall_ratio": "Loss over\nexpected shortfall",
    }
    caption = (
        "Breaches of the one-day value at risk. Kupiec's test asks whether they were too many or "
        "too few, and Christoffersen's also whether they clustered. A p below 0.05 is a warning. "
        "The last column sets the breaches' losses against their expected shortfall; 1 is right."
    )
    frame = pl.DataFrame(rows, schema=list(headers), orient="row")
    yield PageTable(None, caption, frame, headers, formatted=["expected", "shortfall_ratio"])


def _data(series: CovarianceSeries, risk: PortfolioRisk, warnings: list[str]) -> Iterator[Block]:
    span = [] if series.dates is None else [f"From {series.dates[0]} to {series.dates[-1]}."]
    if facts := [*span, *map(str, series.meta.get("notes", ()))]:
        yield " ".join(facts)
    for text in dict.fromkeys(warnings):
        if not text.startswith("the data has faults"):  # The table has those in full.
            yield Note(text[:1].upper() + text[1:])
    try:
        faults = data_quality(series)
    except InputError:
        yield "The series carries no record of a check of its prices."
    else:
        yield _faults(faults, risk) if len(faults) else "A check of all prices found no fault."


def _faults(faults: pl.DataFrame, risk: PortfolioRisk) -> PageTable:
    """A fault that many assets share on a day gets one row."""

    held = [name for name, value in risk._active.items() if value]
    rows = (
        faults.group_by("date", "problem", "action", held=pl.col("asset").is_in(held))
        .agg("asset")
        .with_columns(pl.col("asset").map_elements(lambda names: listing(names, 4), pl.String))
        .sort("held", "date", "asset", "problem", descending=[True, True, False, False])
    )
    caption = "Faults in the prices: first in assets that are held, and the latest first."
    if len(rows) > _MOST_FAULTS:
        caption += f" These are {_MOST_FAULTS} of {len(rows):,}; pycaw.data_quality has them all."
    headers = {name: name.capitalize() for name in ("date", "asset", "held", "problem", "action")}
    return PageTable(None, caption, rows.head(_MOST_FAULTS), headers)


def _plot_shares(names: list[str], shares: FloatArray) -> Figure:
    from matplotlib.ticker import PercentFormatter

    figure, grid = canvas.panels(1, 1, 0.6 + 0.22 * len(names))
    axes = grid[0, 0]
    colours = np.where(shares < 0, canvas.GREEN, canvas.BLUE)
    bars = axes.barh(range(len(names)), shares, color=colours, height=0.7)
    labels = [_percent(share, 1) for share in shares]
    axes.bar_label(bars, labels, padding=3, fontsize=canvas.TEXT_SIZE - 1)
    axes.axvline(0, color=canvas.GREY, linewidth=0.8)
    canvas.name_ticks(axes, "y", names)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.margins(x=0.08)
    axes.set_ylim(len(names) - 0.4, -0.6)
    return figure


def _plot_record(record: Record) -> Figure:
    from matplotlib.ticker import StrMethodFormatter

    figure, grid = canvas.panels(1, 1, 3.4)
    axes, days = grid[0, 0], record.days
    width = min(4, 350 / len(days))
    lines = [axes.vlines(days, 0, record.profits, color=canvas.BLUE, linewidth=width)]
    for level, colour in _LEVELS.items():
        hits = record.breaches(level)
        lines += axes.plot(days, -record.value_at_risk(level), color=colour, linewidth=1.2)
        axes.plot(days[hits], record.profits[hits], "o", color=colour, markersize=6)
    axes.axhline(0, color=canvas.GREY, linewidth=0.6)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    canvas.day_ticks(axes, days, 8)
    names = ["Profit", *(f"Value at risk, {level:.0%}" for level in _LEVELS)]
    canvas.legend(figure, lines, names, loc="outside upper right", ncols=len(names))
    return figure


def _amount(value: float, risk: PortfolioRisk) -> str:
    return amount(value, risk.gross).replace("-", "\N{MINUS SIGN}")


def _percent(value: float, whole: float) -> str:
    return f"{value / (whole or 1):z.2%}".replace("-", "\N{MINUS SIGN}")
