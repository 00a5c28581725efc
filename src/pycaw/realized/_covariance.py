"""From trades or bars to a series of daily covariance matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.progress import Report
from pycaw._utils.types import StrPath
from pycaw.market.time import Date, Duration, parse_duration
from pycaw.realized._account import build_meta, warn_of_halts, warn_of_losses, warn_of_repeated_bars
from pycaw.realized._estimators import EstimatorOptions
from pycaw.realized._grid import check_step
from pycaw.realized._intake import open_intake
from pycaw.realized._loop import Loop
from pycaw.realized._measures import Covariance
from pycaw.series import CovarianceSeries

ESTIMATING_OPTIONS = ("grid", *(each.name for each in fields(EstimatorOptions)))


def realized_covariance(
    data: object,
    *,
    hours: str | None = None,
    tz: str | None = None,
    source_tz: str | None = None,
    calendar: str | None = None,
    trim: Duration | None = None,
    estimator: str | None = None,
    grid: Duration = "auto",
    sampling: str = "grid",
    threshold: float | None = None,
    debias: bool = True,
    bandwidth: int | None = None,
    kind: str | None = None,
    bars: str | None = None,
    bar_length: Duration | None = None,
    outlier_window: int | None = None,
    outlier_slack: float = 2.0,
    symbols: Sequence[str] | None = None,
    exclude_symbols: Sequence[str] | None = None,
    first_day: Date | None = None,
    last_day: Date | None = None,
    missing: str = "drop-day",
    max_missing: float = 0.1,
    exchanges: Sequence[str] | None = None,
    conditions: Sequence[str] | None = None,
    exclude_conditions: Sequence[str] | None = None,
    keep_corrected: bool = False,
    layout: str | None = None,
    time_column: str | int | None = None,
    date_column: str | int | None = None,
    symbol_column: str | int | None = None,
    price_column: str | int | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    skip_malformed: bool = False,
    cache: StrPath | None = None,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | Report = False,
) -> CovarianceSeries:
    """Estimates each day's covariance matrix of log returns from trades or bars.

    Assets come in sorted order. The series' `meta` holds the settings in force and whatever was
    assumed or dropped; `cleaning_counts` tells what became of every row. A dropped day or asset
    also gives a `DataWarning`. Memory does not grow with the number of days in the files.

    Parameters
    ----------
    data
        A file, folder or glob, or a list of them; a pandas, Polars or Arrow table; or a mapping
        of each symbol to a series or to `(times, prices)`.
    hours
        "09:30-16:00"; "09:30-12:00,13:00-16:00" with a break; "18:00-17:00" overnight, dated by
        its close. Without hours or a calendar, a day runs from its first price to its last.
    tz, source_tz
        The market's zone, in which days and hours are counted, and the zone of stamps that carry
        none. `source_tz` defaults to the layout's known zone, else to `tz`.
    calendar
        An exchange_calendars code such as "XNYS", for holidays, half days and breaks.
    trim
        Time to cut from each end of the session; the paper's rule is "30min".
    estimator
        "msrvm" (the default for trades), "rv" (for bars), "subsampled-rv", "two-scale",
        "preaveraging", "kernel" or "hayashi-yoshida".
    grid
        The sampling step, such as "5min". "auto" is the bar length for bars, 5 minutes for "rv"
        on trades, and otherwise follows each day's pace of trading, down to one second.
    sampling
        "grid", or "refresh" to sample whenever every asset has traded again.
    threshold
        Covariances below this share of the day's largest entry become zero. The default is 0.05
        for "msrvm" and 0 for the others.
    debias, bandwidth
        Whether to undo a noise-robust estimator's small-sample bias, and its number of scales or
        lags.
    kind, bars, bar_length
        "trades", "bars" or "snapshots"; whether a bar's stamp is its "start" or its "end"; and
        its length. Each is settled from the input where it can be.
    outlier_window, outlier_slack
        The outlier filter's neighbours (60 for trades; 0, no filter, otherwise), and its slack in
        median price changes (0 is the paper's rule).
    symbols, exclude_symbols, first_day, last_day
        The assets and days to use. Both days are included.
    missing, max_missing
        For a day on which an asset has no price: "drop-day", "drop-asset", "zero" or "error".
        Dropping more than the share `max_missing` of the days is an error.
    exchanges, conditions, exclude_conditions, keep_corrected
        Filters on the trades' exchange, sale conditions and corrections.
    layout, time_column, date_column, symbol_column, price_column
        For a table whose layout or columns are not recognised.
    time_unit, time_format, date_order, encoding, separator, decimal, sheet
        For a file that leaves these open; the error then names the one to give.
    skip_malformed
        Skip and count rows that cannot be read, instead of stopping.
    cache
        A folder in which each finished day is kept, so that a later run computes only new days.
    n_jobs, client
        The number of threads (by default, all cores), or a Dask `Client`.
    progress
        True for bars on stderr, or a function of the stage, the steps done and the steps in all.
    """
    options = dict(locals())
    return realize(options.pop("data"), options)[0]


def realize(data: object, options: Mapping[str, Any]) -> tuple[CovarianceSeries, int]:
    """The series, and how many of its days came from the cache."""
    rest = {name: value for name, value in options.items() if value is not None}
    grid = rest.pop("grid", "auto")
    step = None if isinstance(grid, str) and grid == "auto" else parse_duration("grid", grid)
    chosen = {name: rest.pop(name) for name in ESTIMATING_OPTIONS if name in rest}
    estimating = EstimatorOptions(**{"estimator": "msrvm", **chosen})
    if step and not estimating.uses_grid:
        raise InputError("Hayashi-Yoshida and refresh sampling use the ticks' times, not a grid")
    with open_intake(data, rest) as intake:
        check_step(intake.market, step)
        rows = intake.settle_kind()
        if rows.kind != "trades" and "estimator" not in chosen:
            estimating = replace(estimating, estimator="rv")
        measure = Covariance.choose(estimating, step, rows)
        days = Loop(intake, rows, measure).run()
    meta = build_meta(intake, rows, measure, days)
    dates = days.census.days[days.selection.days].astype(np.dtype("datetime64[D]"))
    series = CovarianceSeries(days.values, dates, days.assets, meta=meta)
    warn_of_losses(intake, days)
    if rows.kind == "bars":
        warn_of_repeated_bars(days)
    warn_of_halts(meta["halted"])
    return series, days.n_reused
