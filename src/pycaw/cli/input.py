"""INPUT, for every command that takes it: trades, bars or a saved series."""

from __future__ import annotations

import contextlib
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from pycaw._utils.errors import InputError, counted, listing, warn
from pycaw._utils.extras import pl, require
from pycaw._utils.parallel import count_jobs
from pycaw.cli.options import GroupedCommand, input_options
from pycaw.cli.output import note
from pycaw.realized.api import realize
from pycaw.realized.counts import days_within
from pycaw.realized.estimators import EstimatorName
from pycaw.realized.missing import Keep
from pycaw.realized.options import InputOptions, Options
from pycaw.realized.signature import volatility_signature
from pycaw.series import CovarianceSeries, days_of, load
from pycaw.series.files import holds_series

__all__ = ["GroupedCommand", "connect", "input_options", "load_series", "load_signature"]

_CONNECT_SECONDS = 10
_LACKS_SOME = re.compile("no price for (?!any asset$)")
_CHOICES = ("symbols", "exclude_symbols", "rename", "first_day", "last_day")
_FILE_OPTIONS = ("date_order", "encoding", "separator", "decimal", "sheet")
_SERIES_OPTIONS = ("assets", "vech_order", "variable")


def load_series(
    *, keep: Keep = "few", for_trades: EstimatorName = "msrvm", **options: Any
) -> CovarianceSeries:
    """The matrices of INPUT. What was assumed or left out is told on stderr.

    `for_trades` is the estimator for trades unless one is given. A forecast needs to `keep` at
    least the latest days.
    """
    if is_fresh := (series := load_saved(options)) is None:
        with reading(options) as (inputs, given):
            series, n_reused = realize(inputs, Options(**given), for_trades=for_trades, keep=keep)
        for sentence in _remarks(series, n_reused):
            note(sentence)
    assert series is not None
    if keep != "few" and options.get("last_day") is None:
        _warn_of_later_days(series, is_fresh)
    return series


def _warn_of_later_days(series: CovarianceSeries, is_fresh: bool) -> None:
    """A run that `is_fresh` has told of an unfinished day already."""
    dropped, dates = series.meta.get("dropped_days"), series.dates
    if not isinstance(dropped, dict) or dates is None:
        return
    later = {day: str(reason) for day, reason in dropped.items() if day > str(dates[-1])}
    if lacking := [day for day, reason in later.items() if _LACKS_SOME.match(reason)]:
        warn(
            f"the series ends on {dates[-1]}, since {listing(lacking, 3)} lacked some asset, so "
            "this forecasts a day already past; estimate it with --missing keep"
        )
    elif not is_fresh and (days := [day for day in later if later[day].startswith("unfinished")]):
        warn(f"the series ends on {dates[-1]}, since its last day, {days[-1]}, is unfinished")


def load_signature(**options: Any) -> pl.DataFrame | None:
    """The volatility signature of INPUT; None for a saved series, which has no prices."""
    if _saved_path(options) is not None:
        return None
    with reading(options) as (inputs, given):
        own = {name: value for name, value in given.items() if name in InputOptions._described()}
        return volatility_signature(inputs, **own)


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
    return _chosen(
        series, InputOptions(**{name: given[name] for name in _CHOICES if name in given})
    )


def _chosen(series: CovarianceSeries, options: InputOptions) -> CovarianceSeries:
    if options.first_day or options.last_day:
        if series.dates is None:
            raise InputError("the series has no dates to choose from")
        series = series[days_within(series.dates.astype("int64"), options.days)]
    series = series.rename(options.rename) if options.rename else series
    named = map(options.renamed, {*(options.symbols or ()), *(options.exclude_symbols or ())})
    if absent := set(named) - set(assets := series.assets):
        raise InputError(f"the series has no {listing(sorted(absent))}; it has {listing(assets)}")
    if not (kept := list(filter(options.wants, assets))):
        raise InputError("every asset is excluded")
    return series if len(kept) == len(assets) else series.select(assets=kept)


@contextlib.contextmanager
def reading(options: Mapping[str, Any]) -> Iterator[tuple[list[str], dict[str, Any]]]:
    """INPUT, and the flags as the library's options."""
    given = _given(options)
    inputs = list(given.pop("inputs"))
    if idle := _flags(name for name in given if name in _SERIES_OPTIONS):
        raise InputError(f"INPUT is not a saved series, which these flags are for: {idle}")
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
    if not holds_series(inputs[0], **_file_options(options)):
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
    share = meta.get("thresholded_share")
    zeroed = "" if share is None else f", which set {share:.0%} of the covariances to zero"
    threshold = f"threshold {settings['threshold']:g}{zeroed}"
    yield f"Estimator {settings['estimator']}, {sampling}, {threshold}."
    if meta["short_days"]:
        yield f"Short days: {listing(meta['short_days'])}."
    if n := meta["indefinite_days"]:
        what = "Not positive definite, kept as estimated"
        if n == days_of(series).factored.sum():
            what = "Singular, with more assets than returns in a day"
        yield f"{what}: {n:,} of {counted(len(series), 'day')}. The models allow for that."
    if n_reused:
        yield f"Reused {counted(n_reused, 'stored day')}."


def limit_polars(n_jobs: int | None) -> None:
    """Polars sizes its thread pool once, as it loads."""
    if n_jobs is not None and "polars" not in sys.modules:
        os.environ.setdefault("POLARS_MAX_THREADS", str(count_jobs(n_jobs)))
