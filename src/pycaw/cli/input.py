"""INPUT, for every command that takes it: trades, bars or a saved series."""

from __future__ import annotations

import contextlib
import ctypes
import os
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

from pycaw._utils.errors import InputError, counted, listing
from pycaw._utils.extras import require
from pycaw._utils.parallel import count_jobs
from pycaw.cli.options import GROUPS, GroupedCommand, GroupedOption
from pycaw.cli.output import note
from pycaw.io.series_files import holds_series
from pycaw.realized._choice import choose
from pycaw.realized._covariance import ESTIMATING_OPTIONS, realize
from pycaw.realized._signature import volatility_signature
from pycaw.series import CovarianceSeries, load

if TYPE_CHECKING:
    import polars as pl

__all__ = ["GroupedCommand", "connect", "input_options", "load_series", "load_signature"]

_Command = TypeVar("_Command", bound=Callable[..., Any])
_CONNECT_SECONDS = 10
_CHOICES = ("symbols", "exclude_symbols", "first_day", "last_day")
_FILE_OPTIONS = ("date_order", "encoding", "separator", "decimal", "sheet")
_SERIES_OPTIONS = ("assets", "vech_order", "variable")


def input_options(command: _Command, *, without: Collection[str] = ()) -> _Command:
    """Adds INPUT and the flags, less some groups. They reach the command as keyword options."""
    for group, flags in reversed(GROUPS.items()):
        for names, attributes in reversed(flags if group not in without else []):
            click.option(*names, cls=GroupedOption, group=group, **attributes)(command)
    return click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)(command)


def load_series(**options: Any) -> CovarianceSeries:
    """The matrices of INPUT. What was assumed or left out is told on stderr."""
    if saved := load_saved(options):
        return saved
    with reading(options) as (inputs, given):
        series, n_reused = realize(inputs, given)
    for sentence in _remarks(series, n_reused):
        note(sentence)
    return series


def load_signature(**options: Any) -> pl.DataFrame | None:
    """The volatility signature of INPUT; None for a saved series, which has no prices."""
    if _saved_path(options) is not None:
        return None
    rest = {name: value for name, value in options.items() if name not in ESTIMATING_OPTIONS}
    with reading(rest) as (inputs, given):
        return volatility_signature(inputs, **given)


def load_saved(options: Mapping[str, Any]) -> CovarianceSeries | None:
    """The chosen days and assets of a saved series; None if INPUT is trades or bars."""
    if (path := _saved_path(options)) is None:
        return None
    given = _given(options)
    allowed = {"inputs", "n_jobs", "scheduler", *_CHOICES, *_FILE_OPTIONS, *_SERIES_OPTIONS}
    if idle := _flags(name for name in given if name not in allowed):
        raise InputError(
            f"{path} already holds covariance matrices, and these flags are for trades or bars: "
            f"{idle}"
        )
    assets = [name.strip() for name in given["assets"].split(",")] if "assets" in given else None
    series = load(path, assets=assets, **_file_options(options))
    return choose(series, **{name: given.get(name) for name in _CHOICES})


@contextlib.contextmanager
def reading(options: Mapping[str, Any]) -> Iterator[tuple[list[str], dict[str, Any]]]:
    """INPUT, and the flags as the library's options."""
    given = _given(options)
    inputs = list(given.pop("inputs"))
    if idle := _flags(name for name in given if name in _SERIES_OPTIONS):
        raise InputError(f"INPUT is not a saved series, which these flags are for: {idle}")
    reuse_freed_memory()
    with connect(given.pop("scheduler", None)) as client:
        yield inputs, {**given, "client": client, "progress": sys.stderr.isatty()}


@contextlib.contextmanager
def connect(scheduler: str | None) -> Iterator[Any]:
    """A Dask client for the address, or None for no address."""
    if scheduler is None:
        yield None
        return
    require("distributed", "dask")
    from distributed import Client

    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():  # type: ignore[no-untyped-call]
            note(f"The scheduler at {scheduler} has no workers yet; waiting for one.")
        yield client


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _saved_path(options: Mapping[str, Any]) -> str | None:
    limit_polars(options.get("n_jobs"))
    inputs: Sequence[str] = options["inputs"]
    # Of many files, the first tells; opening them all twice would take long.
    if not os.path.isfile(inputs[0]) or not holds_series(inputs[0], **_file_options(options)):
        return None
    if len(inputs) > 1:
        raise InputError(f"{inputs[0]} holds covariance matrices, and must be the only INPUT")
    return inputs[0]


def _file_options(options: Mapping[str, Any]) -> dict[str, Any]:
    names = (*_FILE_OPTIONS, "vech_order", "variable")
    return {name: value for name, value in _given(options).items() if name in names}


def _flags(names: Iterable[str]) -> str:
    return listing(f"--{name.replace('_', '-')}" for name in names)


def _remarks(series: CovarianceSeries, n_reused: int) -> Iterator[str]:
    meta = series.meta
    yield from meta["notes"]
    totals = dict(meta["cleaning"]["totals"])
    n_rows, kept = sum(totals.values()), totals.pop("kept")
    left_out = ", ".join(f"{n:,} {rule.replace('_', ' ')}" for rule, n in totals.items() if n)
    yield f"Kept {kept:,} of {n_rows:,} rows" + (f"; left out: {left_out}." if left_out else ".")
    settings = meta["settings"]
    sampling = f"grid {settings['grid']}" if settings["grid"] else "no grid"
    yield f"Estimator {settings['estimator']}, {sampling}, threshold {settings['threshold']:g}."
    if meta["short_days"]:
        yield f"Short days: {listing(meta['short_days'])}."
    if n := meta["indefinite_days"]:
        yield f"Not positive definite, kept as estimated: {n:,} of {counted(len(series), 'day')}."
    if n_reused:
        yield f"Reused {counted(n_reused, 'stored day')}."


# glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD.
_MALLOC_BYTES = {-1: 256 << 20, -2: 64 << 20, -3: 32 << 20}


def limit_polars(n_jobs: int | None) -> None:
    """Polars sizes its thread pool once, as it loads."""
    if n_jobs is not None and "polars" not in sys.modules:
        os.environ.setdefault("POLARS_MAX_THREADS", str(count_jobs(n_jobs)))


def reuse_freed_memory() -> None:
    """glibc would hand each batch's buffers back to the system, and fault the next one's in."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for parameter, n_bytes in _MALLOC_BYTES.items():
            mallopt(parameter, n_bytes)
