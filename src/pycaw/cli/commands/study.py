"""`pycaw study`."""

from __future__ import annotations

import os
import sys
import warnings
from typing import Any

import click

import pycaw
from pycaw._utils.errors import listing
from pycaw._utils.extras import pl
from pycaw._utils.writing import is_stream, make_folder
from pycaw.cli.destinations import claim_outputs
from pycaw.cli.input import GroupedCommand, connect, input_options, load_series, load_signature
from pycaw.cli.options import design_options, take_design
from pycaw.cli.output import note, say, write_table
from pycaw.report.html import require_extras

# Few assets' forecasts are small, and quicker to score all at once.
_MANY_ASSETS = 150


@click.command("study", cls=GroupedCommand, short_help="The paper's tables and figures, as a page.")
@click.option("-o", "--output", required=True, metavar="FILE", help="Where to save the HTML page.")
@click.option("--factors", type=int, metavar="N", help="Default: from the eigenvalues.")
@design_options
@click.option("--horizon", type=int, metavar="N", help="Days ahead. Default: 5.")
@click.option("--tables", metavar="DIR", help="Also save each table here, as CSV.")
@click.option("--title", metavar="TEXT", help="The page's title. Default: from INPUT.")
@click.option(
    "--signature/--no-signature",
    default=True,
    help="Read trades or bars a second time, for the volatility signature plot (the default).",
)
@input_options
def command(
    output: str,
    factors: int | None,
    horizon: int | None,
    tables: str | None,
    title: str | None,
    signature: bool,
    **options: Any,
) -> None:
    """Repeat the paper's whole study on your data, in one self-contained page.

    INPUT is files, folders or globs of trades or bars, or a saved series.
    """
    design = take_design(options)
    outputs = claim_outputs(options, [output], folder=tables)
    require_extras()
    series = load_series(**options)
    names = listing((os.path.basename(os.path.abspath(path)) for path in options["inputs"]), 3)
    with connect(options["scheduler"]) as client:
        study = pycaw.report.study(
            series,
            output,
            n_factors=factors,
            **design,
            horizon=horizon,
            signature=_signature(options) if signature else None,
            title=title or f"Realized covariance study: {names}",
            keep_forecasts=len(series.assets) < _MANY_ASSETS,
            n_jobs=options["n_jobs"],
            client=client,
            progress=sys.stderr.isatty(),
        )
    if tables:
        paths = outputs.add_within(tables, [f"{name}.csv" for name in study.tables])
        make_folder(tables)
        for path, frame in zip(paths, study.tables.values(), strict=True):
            write_table(frame, path)
    for omission in study.omissions:
        note(omission)
    size = f"{len(series):,} days x {len(series.assets):,} assets"
    (note if is_stream(output) else say)(f"Saved the study of {size} in {output}")


def _signature(options: dict[str, Any]) -> pl.DataFrame | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pycaw.DataWarning)  # The first reading gave them.
        try:
            return load_signature(**options)
        except pycaw.InputError as error:
            note(f"Left out, the volatility signature: {error}.")
            return None
