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
from pycaw.risk.portfolio import amount, position_vector
from pycaw.risk.positions import read_positions, respelled
from pycaw.series import days_of

_MOST_POSITIONS_SHOWN = 10
_SHORT_HISTORY = 20
_LARGEST_DECIMAL_VARIANCE = 0.2  # A daily volatility of 45% in the median asset.
_FILE_FLAGS: dict[str, dict[str, Any]] = {
    "column": {"metavar": "NAME", "help": "The column of values."},
    "decimal": {"metavar": "MARK", "help": "The decimal mark: '.' or ','."},
    "separator": {"metavar": "MARK", "help": "Between cells, such as ';' or tab."},
    "encoding": {"metavar": "NAME", "help": "The text encoding, such as cp1252."},
    "sheet": {"metavar": "NAME", "help": "A workbook's sheet."},
}


def _file_options(command: Any) -> Any:
    group = "Reading the positions, where their file leaves it open"
    for name, settings in reversed(_FILE_FLAGS.items()):
        click.option(f"--positions-{name}", cls=GroupedOption, group=group, **settings)(command)
    return command


@click.command("risk", cls=GroupedCommand, short_help="A portfolio's risk, the night included.")
@click.option(
    "--positions",
    metavar="FILE",
    help="A symbol and a value (money or a weight) a row: CSV, Excel or Parquet. Default: equal "
    "weights.",
)
@click.option("--horizon", default=1, metavar="N", help="The days held. Default: 1.")
@click.option("-o", "--output", metavar="FILE", help="Also write a page, as HTML.")
@click.option(
    "--contributions", metavar="FILE", help="Save every position's row: .csv or .parquet."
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
    horizon: int,
    output: str | None,
    contributions: str | None,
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
    check_table_paths(contributions)
    sources = [*options["inputs"], *filter(None, [positions])]
    claim_outputs({**options, "positions": positions}, [output, contributions])
    limit_polars(options["n_jobs"])
    with _also_collected() as messages:
        # The short file comes first, so that a slip in it shows before the prices are read.
        held = _read_positions(positions, options)
        series = load_series(keep="all", for_trades="kernel", **options)
        held = held and respelled(held, series.assets)
        position_vector(held or {}, series.assets)  # Refuses an unknown symbol before the fit.
        _check_series(series, night)
    spec = pycaw.CloseToClose(spec) if night else spec
    if output is None:
        with working("Fitting"):
            risk = pycaw.portfolio_risk(spec.fit(series), held, horizon=horizon)
    else:
        names = (os.path.basename(os.path.abspath(path)) for path in sources)
        subject = os.path.basename(positions or "") or f"equal weights in {listing(names, 3)}"
        risk = pycaw.report.risk_page(
            series,
            output,
            positions=held,
            model=spec,
            horizon=horizon,
            history=history,
            title=title or f"Risk of {subject}",
            notes=messages,
            n_jobs=options["n_jobs"],
            progress=sys.stderr.isatty(),
        )
    if contributions is not None:
        write_table(risk.table(), contributions)
    _remark_on_absences(series, risk, held is None)
    show_risk(risk)
    if output is not None:
        (note if is_stream(output) else say)(f"\nSaved the page in {output}")


def show_risk(risk: pycaw.PortfolioRisk, most: int = _MOST_POSITIONS_SHOWN) -> None:
    """The four measures, then the `most` positions that matter most."""
    gross, whole = risk.gross, risk.volatility or 1
    say(f"{risk._title()}\n")
    rows = [
        (name, amount(x, gross), f"{x / (gross or 1):.2%}") for name, x in risk.measures().items()
    ]
    show_table(["measure", "amount", "of gross"], rows)
    by_size = sorted(risk.positions, key=lambda name: -abs(risk.contributions[name]))
    if len(by_size) == most + 1:
        most += 1
    groups = [(name, [name]) for name in by_size[:most]]
    if rest := by_size[most:]:
        groups.append((f"{len(rest):,} others", rest))
    lines = []
    for label, names in groups:
        value, part = (sum(of[n] for n in names) for of in (risk.positions, risk.contributions))
        lines.append((label, amount(value, gross), amount(part, gross), f"{part / whole:z.1%}"))
    say()
    show_table(["asset", "position", "contribution", "of volatility"], lines)


def _read_positions(path: str | None, options: dict[str, Any]) -> dict[str, float] | None:
    """Takes the file's own flags out of `options`."""
    given = {name: x for name in _FILE_FLAGS if (x := options.pop(f"positions_{name}")) is not None}
    if path is None:
        if given:
            raise pycaw.InputError(f"--positions-{next(iter(given))} needs --positions")
        return None
    try:
        with warnings.catch_warnings(record=True) as caught:
            held = read_positions(path, **given)
    except pycaw.InputError as error:
        raise pycaw.InputError(_with_own_flags(str(error))) from None
    for warning in caught:
        warn(_with_own_flags(str(warning.message)))
    return held


def _with_own_flags(message: str) -> str:
    """The plain flags are for INPUT, which may be written another way than the positions."""
    return re.sub(rf"(?:\w+= \()?--({'|'.join(_FILE_FLAGS)})\b\)?", r"--positions-\1", message)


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
    held = np.isin(names, [name for name, value in risk.positions.items() if value])
    is_new = series.active.sum(axis=0) < min(_SHORT_HISTORY, len(series) / 2)
    for words, chosen in {
        "Left out of the equal weights, having no recent prices": ~held & has_equal_weights,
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
