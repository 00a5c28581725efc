"""`pycaw realize`."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import click

from pycaw._utils.errors import InputError, counted
from pycaw._utils.locks import beside
from pycaw._utils.writing import is_stream, resolved
from pycaw.cli.destinations import claim_outputs
from pycaw.cli.input import GroupedCommand, input_options, load_saved, load_series
from pycaw.cli.output import note, say
from pycaw.history.join import add_to_store
from pycaw.realized.options import PassingCache
from pycaw.series import CovarianceSeries
from pycaw.series.files import check_series_output, names_store


@click.command("realize", cls=GroupedCommand, short_help="Trades or bars to daily matrices.")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="Where to save the series: .npz; .zarr for one larger than memory, to which later runs "
    "add days or assets; or .csv, .parquet or .npy for other programs.",
)
@click.option(
    "--output-layout",
    type=click.Choice(["long", "vech"]),
    help="For .csv and .parquet: a row for each entry, or a row for each day.",
)
@click.option(
    "--overwrite",
    is_flag=True,
    help="Replace all that a .zarr store holds, instead of adding to it.",
)
@input_options
def command(
    output: str, output_layout: Literal["long", "vech"] | None, overwrite: bool, **options: Any
) -> None:
    """Estimate each day's covariance matrix from trades or bars.

    INPUT is files, folders or globs. If a run is stopped or killed, the same command picks up
    where it left off. With --cache, later runs also compute only the days that are new.
    """
    check_series_output(output, output_layout)
    claim_outputs(options, [output], extends_store=True)
    store = output if names_store(output) else None
    if series := load_saved(options):
        if store is None or overwrite:
            series.save(output, layout=output_layout, n_jobs=options["n_jobs"])
        else:
            series = _add_saved(series, options["inputs"][0], store)
    else:
        with _resumable(Path(os.path.expanduser(output)), options["cache"]) as cache:
            series = load_series(**options | {"cache": cache}, store=store, overwrite=overwrite)
            if store is None:
                series.save(output, layout=output_layout, n_jobs=options["n_jobs"])
    dates = "" if series.dates is None else f", {series.dates[0]} to {series.dates[-1]}"
    size = f"{counted(len(series), 'day')} x {counted(len(series.assets), 'asset')}"
    say(f"Saved {size}{dates}, in {output}")


def _add_saved(series: CovarianceSeries, source: str, store: str) -> CovarianceSeries:
    if resolved(source) == resolved(store):
        raise InputError(
            f"{store} is the INPUT too, and a run only adds to a store; to keep only the chosen "
            "days and assets, give --overwrite"
        )
    return add_to_store(store, series)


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
