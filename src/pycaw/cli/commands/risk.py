"""`pycaw risk`."""

import contextlib
import os
import re
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import click
import numpy as np

import pycaw
from pycaw._utils.checks import MAX_HORIZON, whole_number
from pycaw._utils.errors import counted, listing, warn
from pycaw._utils.progress import working
from pycaw._utils.writing import is_stream
from pycaw.cli.destinations import claim_outputs
from pycaw.cli.input import GroupedCommand, input_options, limit_polars, load_series
from pycaw.cli.models import MODELS, build_models, model_options
from pycaw.cli.options import GroupedOption
from pycaw.cli.output import check_table_paths, note, say, show_table, write_table
from pycaw.report.html import require_extras
from pycaw.risk.book import Book
from pycaw.risk.portfolio import amount, priced_book
from pycaw.risk.positions import read_book
from pycaw.series import days_of

_MOST_POSITIONS_SHOWN, _MOST_UNPRICED_SHOWN = 10, 20
_SHORT_HISTORY = 20
_LARGEST_DECIMAL_VARIANCE = 0.2  # A daily volatility of 45% in the median asset.
_FILE_FLAGS: dict[str, dict[str, Any]] = {
    "column": {"metavar": "NAME", "help": "The column of values."},
    "symbol-column": {"metavar": "NAME", "help": "The column of symbols."},
    "currency": {"metavar": "CODE", "help": "The currency that all values are in already."},
    "rates": {"metavar": "LIST", "help": "Each currency's worth, such as USD=1,JPY=0.0065."},
    "decimal": {"metavar": "MARK", "help": "The decimal mark: '.' or ','."},
    "separator": {"metavar": "MARK", "help": "Between cells, such as ';' or tab."},
    "encoding": {"metavar": "NAME", "help": "The text encoding, such as cp1252."},
    "sheet": {"metavar": "NAME", "help": "A workbook's sheet."},
}


def _file_options(command: Any) -> Any:
    for role in ("benchmark", "positions"):
        group = f"Reading the {role}, where the file leaves it open"
        for name, settings in reversed(_FILE_FLAGS.items()):
            click.option(f"--{role}-{name}", cls=GroupedOption, group=group, **settings)(command)
    return command


@click.command("risk", cls=GroupedCommand, short_help="A portfolio's risk, the night included.")
@click.option(
    "--positions",
    metavar="FILE",
    help="A symbol and a value (money or a weight) a row: CSV, Excel or Parquet. Default: equal "
    "weights.",
)
@click.option(
    "--benchmark", metavar="FILE", help="Weights or values, read alike. Gives the tracking error."
)
@click.option(
    "--skip-unpriced", is_flag=True, help="Leave out positions with no forecast, and name them."
)
@click.option("--horizon", default=1, metavar="N", help="The days held. Default: 1.")
@click.option("-o", "--output", metavar="FILE", help="Also write a page, as HTML.")
@click.option(
    "--contributions", metavar="FILE", help="Save every position's row: .csv or .parquet."
)
@click.option(
    "--rows", metavar="FILE", help="Save what became of each row of the files: .csv or .parquet."
)
@click.option(
    "--history", type=int, metavar="N", help="Past days to check on the page. Default: up to 250."
)
@click.option("--title", metavar="TEXT", help="The page's title. Default: from the files' names.")
@click.option(
    "--night/--no-night", default=True, help="From close to close (the default), or the hours only."
)
@click.option(
    "--model",
    type=click.Choice(list(MODELS)),
    default="blend",
    help="For the trading hours. Default: blend, the most accurate.",
)
@model_options
@_file_options
@input_options
def command(
    positions: str | None,
    benchmark: str | None,
    skip_unpriced: bool,
    horizon: int,
    output: str | None,
    contributions: str | None,
    rows: str | None,
    history: int | None,
    title: str | None,
    night: bool,
    model: str,
    **options: Any,
) -> None:
    """Forecast the risk of holding some positions over the days after INPUT.

    INPUT is files, folders or globs of trades or bars, or a saved series. Unless told otherwise,
    this uses the most accurate estimator: kernel for trades, rv for bars.
    """
    spec = build_models([model], options, options["n_jobs"])[model]
    spec = spec.model if isinstance(spec, pycaw.CloseToClose) else spec
    whole_number("--horizon", horizon, 1, MAX_HORIZON)
    if output is not None:
        require_extras()
    check_table_paths(contributions, rows)
    sources = [*options["inputs"], *filter(None, [positions])]
    paths = {"positions": positions, "benchmark": benchmark}
    claim_outputs({**options, **paths}, [output, contributions, rows])
    limit_polars(options["n_jobs"])
    with _also_collected() as messages:
        # The short files come first, so that a slip in one shows before the prices are read.
        books = {role: _read_book(role, path, options) for role, path in paths.items()}
        series = load_series(keep="all", for_trades="kernel", **options)
        anything = np.ones(len(series.assets), dtype=np.bool_)
        for role, book in books.items():
            if book is not None:  # This refuses an unknown symbol before the fit.
                books[role] = priced_book(
                    book, role, series.assets, anything, skip_unpriced=skip_unpriced
                )
        _check_series(series, night)
    held = books["positions"]
    settings: dict[str, Any] = {**books, "horizon": horizon, "skip_unpriced": skip_unpriced}
    spec = pycaw.CloseToClose(spec) if night else spec
    if output is None:
        with working("Fitting"):
            risk = pycaw.portfolio_risk(spec.fit(series), **settings)
    else:
        names = (os.path.basename(os.path.abspath(path)) for path in sources)
        subject = os.path.basename(positions or "") or f"equal weights in {listing(names, 3)}"
        subject += f" against {os.path.basename(benchmark)}" if benchmark else ""
        risk = pycaw.report.risk_page(
            series,
            output,
            model=spec,
            history=history,
            title=title or f"Risk of {subject}",
            notes=messages,
            n_jobs=options["n_jobs"],
            progress=sys.stderr.isatty(),
            **settings,
        )
    if contributions is not None:
        write_table(risk.table(), contributions)
    if rows is not None:
        write_table(risk.rows, rows)
    _remark_on_absences(series, risk, held is None)
    for role, book in risk._books.items():
        if any(row.status != "priced" for row in book.rows):
            note(f"{book.tally(role)} --rows FILE lists them all.")
    show_risk(risk)
    _show_unpriced(risk)
    if output is not None:
        (note if is_stream(output) else say)(f"\nSaved the page in {output}")


def show_risk(risk: pycaw.PortfolioRisk, most: int = _MOST_POSITIONS_SHOWN) -> None:
    """The four measures, then the `most` positions that matter most."""
    gross, whole = risk.gross, risk.volatility or 1
    say("\n".join([risk._title(), *risk._remarks(), ""]))
    rows = [
        (name, amount(x, gross), f"{x / (gross or 1):.2%}") for name, x in risk.measures().items()
    ]
    show_table(["measure", "amount", "of gross"], rows)
    by_size = sorted(risk.contributions, key=lambda name: -abs(risk.contributions[name]))
    if len(by_size) == most + 1:
        most += 1
    groups = [(name, [name]) for name in by_size[:most]]
    if rest := by_size[most:]:
        groups.append((f"{len(rest):,} others", rest))
    columns = {"position": risk.positions}
    if risk.benchmark is not None:
        columns |= {"benchmark": risk.benchmark, "active": risk._active}
    columns["contribution"] = risk.contributions
    lines = []
    for label, names in groups:
        sums = [sum(column.get(name, 0.0) for name in names) for column in columns.values()]
        lines.append((label, *(amount(x, gross) for x in sums), f"{sums[-1] / whole:z.1%}"))
    say()
    show_table(["asset", *columns, f"of {risk._deviation_name()}"], lines)


def _show_unpriced(risk: pycaw.PortfolioRisk) -> None:
    """The cash and what is left out, the largest first."""
    for role, book in risk._books.items():
        rows = [row for row in book.rows if row.status in ("cash", "left out")]
        rows.sort(key=lambda row: -np.nan_to_num(abs(row.amount)))
        gross = book.total("priced", gross=True)
        lines = [
            (
                row.symbol,
                ": ".join(filter(None, [row.status, row.reason])),
                None if np.isnan(row.amount) else amount(row.amount, gross),
            )
            for row in rows[:_MOST_UNPRICED_SHOWN]
        ]
        if rest := rows[_MOST_UNPRICED_SHOWN:]:
            total = amount(float(np.nansum([row.amount for row in rest])), gross)
            lines.append((counted(len(rest), "other"), "see --rows", total))
        if lines:
            say()
            show_table([f"not priced in the {role}", "why", "amount"], lines, text_columns=2)


def _read_book(role: str, path: str | None, options: dict[str, Any]) -> Book | None:
    """Takes the file's own flags out of `options`."""
    keys = (name.replace("-", "_") for name in _FILE_FLAGS)
    given = {key: x for key in keys if (x := options.pop(f"{role}_{key}")) is not None}
    if path is None:
        if given:
            flag = next(iter(given)).replace("_", "-")
            raise pycaw.InputError(f"--{role}-{flag} needs --{role}")
        return None
    if "rates" in given:
        given["rates"] = _parse_rates(given["rates"], f"--{role}-rates")
    try:
        with warnings.catch_warnings(record=True) as caught:
            book = read_book(path, **given)
    except pycaw.InputError as error:
        raise pycaw.InputError(_with_own_flags(str(error), role)) from None
    for warning in caught:
        warn(_with_own_flags(str(warning.message), role))
    return book


def _parse_rates(text: str, flag: str) -> dict[str, float]:
    try:
        pairs = [part.split("=") for part in text.split(",")]
        return {code.strip(): float(rate) for code, rate in pairs}
    except ValueError:
        raise pycaw.InputError(f"{flag} takes a list like USD=1,JPY=0.0065; not {text!r}") from None


def _with_own_flags(message: str, role: str) -> str:
    """The plain flags are for INPUT, which may be written another way than the positions."""
    return re.sub(rf"(?:\w+= \()?--({'|'.join(_FILE_FLAGS)})\b\)?", rf"--{role}-\1", message)


def _check_series(series: pycaw.CovarianceSeries, night: bool) -> None:
    if night and np.isnan(series.returns).all() and np.isnan(series.overnight).all():
        raise pycaw.InputError(
            "INPUT has no daily returns, from which the night is learnt; give prices of several "
            "days or a series made from them, or add --no-night for the trading hours alone"
        )
    if len(series) < _SHORT_HISTORY:
        warn(f"INPUT has only {counted(len(series), 'day')}, so the risk is a rough estimate")
    if np.nanmedian(days_of(series).variances) > _LARGEST_DECIMAL_VARIANCE:
        warn(
            "the matrices seem to be in percent squared, which makes every amount 100 times too big"
        )


def _remark_on_absences(
    series: pycaw.CovarianceSeries, risk: pycaw.PortfolioRisk, has_equal_weights: bool
) -> None:
    names = np.array(series.assets)
    own = np.isin(names, [name for name, value in risk.positions.items() if value])
    held = np.isin(names, [name for name, value in risk._active.items() if value])
    is_new = series.active.sum(axis=0) < min(_SHORT_HISTORY, len(series) / 2)
    for words, chosen in {
        "Left out of the equal weights, having no recent prices": ~own & has_equal_weights,
        "Held, but with no price on the last day": held & ~series.active[-1],
        "Held, but with few days of prices, so forecast partly from peers": held & is_new,
    }.items():
        if chosen.any():
            note(f"{words}: {listing(names[chosen])}.")


@contextlib.contextmanager
def _also_collected() -> Iterator[list[str]]:
    """The texts of pycaw's warnings, which are shown as usual too."""
    messages: list[str] = []
    show = warnings.showwarning

    def collect(message: Warning | str, *arguments: Any, **keywords: Any) -> None:
        if isinstance(message, pycaw.PycawWarning):
            messages.append(str(message))
        show(message, *arguments, **keywords)

    with warnings.catch_warnings():
        warnings.showwarning = collect
        yield messages
