"""`pycaw realize`."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import click

from pycaw._utils.errors import counted
from pycaw._utils.locks import beside
from pycaw._utils.writing import is_stream
from pycaw.cli.destinations import claim_outputs
from pycaw.cli.input import GroupedCommand, input_options, load_saved, load_series
from pycaw.cli.output import note, say
from pycaw.realized.options import PassingCache
from pycaw.series.files import check_series_output, names_store


@click.command("realize", cls=GroupedCommand, short_help="Trades or bars to daily matrices.")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="Where to save the series: .npz; .zarr for one larger than memory, which a later run "
    "extends; or .csv, .parquet or .npy for other programs.",
)
@click.option(
    "--output-layout",
    type=click.Choice(["long", "vech"]),
    help="For .csv and .parquet: a row for each entry, or a row for each day.",
)
@input_options
def command(output: str, output_layout: Literal["long", "vech"] | None, **options: Any) -> None:
    """Estimate each day's covariance matrix from trades or bars.

    INPUT is files, folders or globs. If a run is stopped or killed, the same command picks up
    where it left off. With --cache, later runs also compute only the days that are new.
    """
    check_series_output(output, output_layout)
    claim_outputs(options, [output], extends_store=True)
    if series := load_saved(options):
        series.save(output, layout=output_layout, n_jobs=options["n_jobs"])
    else:
        with _resumable(Path(os.path.expanduser(output)), options["cache"]) as cache:
            store = output if names_store(output) else None
            series = load_series(**{**options, "cache": cache, "store": store})
            if store is None:
                series.save(output, layout=output_layout, n_jobs=options["n_jobs"])
    dates = "" if series.dates is None else f", {series.dates[0]} to {series.dates[-1]}"
    size = f"{counted(len(series), 'day')} x {counted(len(series.assets), 'asset')}"
    say(f"Saved {size}{dates}, in {output}")


@contextlib.contextmanager
def _resumable(output: Path, cache: str | None) -> Iterator[str | PassingCache | None]:
    """The user's cache, or one beside the output that lasts only until the output is written."""
    if cache is not None or is_stream(output):
        yield cache
        return
    folder = beside(output, ".resume")
    resumed = folder.exists()
    try:
        yield PassingCache(folder)
    except KeyboardInterrupt:
        note("The same command will pick up from here.")
        raise
    except Exception as error:
        # A mistyped option must not cost an earlier run's work, nor a full disk this run's.
        if not resumed and not isinstance(error, OSError | MemoryError):
            shutil.rmtree(folder, ignore_errors=True)
        raise
    shutil.rmtree(folder, ignore_errors=True)
