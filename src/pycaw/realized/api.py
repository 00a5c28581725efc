"""From trades or bars to daily matrices: plan the inputs, estimate each day, write the day."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.extras import refuse_polars_after_fork
from pycaw._utils.settings import with_keywords
from pycaw._utils.types import FloatArray
from pycaw.io.series_writer import open_writer
from pycaw.market.sessions import Market
from pycaw.market.time import SECOND, format_duration
from pycaw.realized import metadata
from pycaw.realized.counts import RowCounts
from pycaw.realized.estimators import CovarianceMeasure, EstimatorName, SignatureMeasure
from pycaw.realized.grid import Grid, signature_steps
from pycaw.realized.hours import check_hours
from pycaw.realized.missing import Selection, select
from pycaw.realized.nights import follows_directly, night_returns
from pycaw.realized.options import InputOptions, Options, SignatureOptions
from pycaw.realized.output import SeriesOutput
from pycaw.realized.pipeline import Inputs, Pipeline
from pycaw.realized.plan import Plan
from pycaw.realized.quality import DayLog, Finding, assess, warn_of_findings
from pycaw.series import CovarianceSeries
from pycaw.ticks.bars import RowKind, UnsettledKindError

if TYPE_CHECKING:
    import polars as pl

    from pycaw.ticks.adjustments import Adjustments


def realize(
    data: object,
    options: Options,
    *,
    for_trades: EstimatorName = "msrvm",
    keeps_latest: bool = False,
) -> tuple[CovarianceSeries, int]:
    """The series, and how many of its days came from the cache.

    `for_trades` is the default estimator for trades; see `select` for `keeps_latest`.
    """

    def measure_for(plan: Plan) -> CovarianceMeasure:
        return CovarianceMeasure.choose(options, plan.kind, for_trades)

    adjustments, is_store = _adjustments(options), options.store is not None
    with Pipeline(data, options, on_disk=is_store) as run, open_writer(options.store) as writer:
        plan = run.plan()
        Grid("step", options.step or 0).check(plan.market)
        inputs = run.read(plan, measure_for)
        counts, selection = _select_days(inputs, keeps_latest=keeps_latest)
        measure = measure_for(inputs.plan)
        output = SeriesOutput(writer, inputs.plan, measure, counts, selection, is_store=is_store)
        with contextlib.closing(run.estimate(inputs, counts, selection.used(counts))) as days:
            for day in days:
                output.write(day)
        return output.finish(adjustments, last_day=inputs.last_day), run.n_reused


def _select_days(inputs: Inputs, *, keeps_latest: bool = False) -> tuple[RowCounts, Selection]:
    plan, market = inputs.plan, inputs.plan.market
    plan.warn_of_assumptions()
    counts = inputs.counts.chosen(plan.options.days, plan.options)
    if market.calendar:
        market.calendar.check_covers(int(counts.days[0]), int(counts.days[-1]))
    check_hours(counts, market)
    return counts, select(counts, plan.options, keeps_latest=keeps_latest)


def _adjustments(options: Options) -> Adjustments | None:
    if options.adjustments is None:
        return None
    refuse_polars_after_fork()
    from pycaw.ticks.adjustments import read_adjustments

    return read_adjustments(options.adjustments, options)


@with_keywords(Options)
def realized_covariance(data: object, options: Options) -> CovarianceSeries:
    """Estimates each day's covariance matrix of log returns from trades or bars.

    Memory does not grow with the number of days in the files. Whatever is left out, or is
    doubtful, gives a `DataWarning`.

    Parameters
    ----------
    data : path, table, list or mapping
        A file, folder or glob, or a list of them; a pandas, Polars or Arrow table; or a mapping
        of each symbol to a series or to `(times, prices)`.
    tz, source_tz : str, optional
        The market's zone, in which days and hours are counted, and the zone of timestamps that
        carry none. `source_tz` defaults to the layout's known zone, else to `tz`.
    hours : str, optional
        "09:30-16:00"; "09:30-12:00,13:00-16:00" with a break; "18:00-17:00" overnight, dated by
        its close. Without hours or a calendar, a day runs from its first price to its last.
    calendar : str, optional
        An exchange_calendars code such as "XNYS", for holidays, half days and breaks.
    trim : str or timedelta, optional
        Time to cut from each end of the session; the paper's rule is "30min".
    bars : {"start", "end"}, optional
        Which end of a bar its timestamp marks. Like the next two, it is inferred from the input
        where it can be.
    bar_length : str or timedelta, optional
        The length of a bar, or the time between snapshots.
    kind : {"trades", "bars", "snapshots"}, optional
        What the rows are.
    symbols, exclude_symbols : list of str, optional
        The assets to use, or to leave out.
    rename : mapping, optional
        New names for symbols, as in `{"FB": "META"}`. Those that then share a name are joined.
    exchanges, conditions, exclude_conditions : list of str, optional
        Filters on the trades' exchange and sale conditions.
    trade_types : list of str, optional
        The values that mark a trade in a column of types, where the usual words do not.
    keep_corrected : bool
        Whether to keep corrected trades. Cancelled ones always go.
    first_day, last_day : str or date, optional
        The days to use, both included.
    missing : {"auto", "keep", "drop-day", "drop-asset", "zero", "error"}
        For a day on which an asset has no price. "keep" marks the asset absent. "auto" drops such
        days if they are at most a tenth of all, and otherwise keeps them.
    max_missing : float, optional
        Stop if more than this share of the days would be dropped. For "drop-day" it is 0.1.
    outlier_window : int, optional
        The outlier filter's neighbours: 60 for trades, and otherwise 0, for no filter.
    outlier_slack : float
        Its slack in median price changes; 0 is the paper's rule.
    check_quality : bool
        Whether to judge each asset-day against that asset's usual day; see `data_quality`.
    estimator : str, optional
        "msrvm" (the default for trades), "rv" (for bars), "subsampled-rv", "two-scale",
        "preaveraging", "kernel" or "hayashi-yoshida". "bipower" and "truncated" leave out jumps.
        "semicov-positive", "semicov-negative" and "semicov-mixed" split "rv" by the returns' signs.
    grid : str or timedelta
        The sampling step, such as "5min". "auto" is the bar length for bars, and for an
        estimator that withstands noise follows each day's pace of trading, down to one second. For
        the others on trades it is 5 minutes.
    sampling : {"grid", "refresh"}
        "refresh" samples whenever every asset has traded again.
    threshold : float, optional
        Covariances below this share of the day's largest entry become zero. The default is 0.05
        for "msrvm" and 0 for the others.
    debias : bool
        Whether to undo the estimator's small-sample bias.
    bandwidth : int, optional
        A noise-robust estimator's number of scales or lags.
    adjustments : path or table, optional
        Splits and dividends, for the series' `returns` and `overnight`: the columns `date` (the
        first day after the event) and `symbol`, and `split` (new shares for each old one) or
        `dividend` (cash a share) or both.
    date_order, encoding, separator, decimal, sheet : str, optional
        For a file that leaves these open; the error then names the one to give.
    layout : str, Layout or path, optional
        For a table that is not recognised: a vendor's name, a `Layout` of your own, or a TOML or
        JSON file that describes one.
    time_column, date_column, symbol_column, price_column : str or int, optional
        A column's name, or its position from 1.
    time_unit, time_format : str, optional
        The unit of numeric timestamps, or a strftime pattern for written ones.
    skip_malformed : bool
        Skip and count rows that cannot be read, instead of stopping.
    cache : path, optional
        A folder in which each finished day is kept, so that a later run computes only new days.
    n_jobs : int, optional
        The number of threads; by default, all cores.
    client : dask.distributed.Client, optional
        A cluster to work on.
    progress : bool or callable
        True for bars on stderr, or a function of the stage, the steps done and the steps in all.
    store : path, optional
        A Zarr store, ending in ".zarr", for a series larger than memory. One that exists is
        extended.

    Returns
    -------
    CovarianceSeries
        With the assets in sorted order. Its `meta` holds the settings in force and whatever was
        assumed or dropped; `cleaning_counts` tells what became of every row.

    Examples
    --------
    >>> import pycaw
    >>> trades = pycaw.simulate.trades(pycaw.simulate.factor_caw(4, 3).series)
    >>> pycaw.realized_covariance(trades, hours="09:30-16:00", tz="America/New_York").cov.shape
    (3, 4, 4)
    """
    return realize(data, options)[0]


@with_keywords(SignatureOptions)
def volatility_signature(data: object, options: SignatureOptions) -> pl.DataFrame:
    """Each asset's mean daily realized variance at several sampling steps, in one pass.

    Noise inflates the variance as the step shrinks; for plain `rv`, choose the finest grid at
    which the curve is still flat.

    Parameters
    ----------
    data : path, table, list or mapping
        As for `realized_covariance`.
    grids : list of str or timedelta, optional
        The steps. By default from 1s to 30min for trades, and from 1 to 12 bars.

    Returns
    -------
    polars.DataFrame
        The columns `grid`, `seconds`, `asset` and `variance`. Each mean is over the days on which
        the asset has prices.

    Other Parameters
    ----------------
    tz, source_tz, hours, calendar, trim, bars, bar_length, kind : optional
        Market time, as for `realized_covariance`.
    symbols, exclude_symbols, rename, first_day, last_day, missing, max_missing : optional
        The assets and days.
    exchanges, conditions, exclude_conditions, trade_types, keep_corrected : optional
        The trades.
    outlier_window, outlier_slack, check_quality, skip_malformed : optional
        The cleaning.
    layout, date_order, encoding, separator, decimal, sheet : optional
        How to read the files.
    time_column, date_column, symbol_column, price_column, time_unit, time_format : optional
        Their columns.
    cache, n_jobs, client, progress : optional
        How to run.

    Examples
    --------
    >>> import pycaw
    >>> trades = pycaw.simulate.trades(pycaw.simulate.factor_caw(4, 3).series)
    >>> pycaw.volatility_signature(trades, grids=["1min", "5min"]).shape
    (8, 4)
    """
    refuse_polars_after_fork()
    import polars as pl

    given = options.steps
    with Pipeline(data, options) as run:
        plan = run.plan()
        Grid("step", given[0] if given else 0).check(plan.market)
        inputs = run.read(plan, lambda own: SignatureMeasure(given or signature_steps(own.kind)))
        counts, selection = _select_days(inputs)
        steps = given or signature_steps(inputs.plan.kind)
        variances, _, findings = _checked_variances(run, inputs, counts, selection, len(steps))
    metadata.warn_of_losses(inputs.plan, counts, selection)
    warn_of_findings(findings)
    assets = [counts.assets[i] for i in np.flatnonzero(selection.assets)]
    means = np.ma.masked_invalid(variances[:, :, selection.assets]).mean(axis=0).filled(np.nan)
    return pl.DataFrame(
        {
            "grid": [format_duration(step) for step in steps for _ in assets],
            "seconds": np.repeat(steps, len(assets)) / SECOND,
            "asset": assets * len(steps),
            "variance": means.ravel(),
        }
    )


def _checked_variances(
    run: Pipeline, inputs: Inputs, counts: RowCounts, selection: Selection, n_steps: int
) -> tuple[FloatArray, DayLog, list[Finding]]:
    """By day, step and asset, with NaN for what is absent or left out; and what was wrong."""
    log, used = DayLog(counts), selection.used(counts)
    variances = np.full((len(counts.days), n_steps, len(counts.assets)), np.nan)
    with contextlib.closing(run.estimate(inputs, counts, used)) as days:
        for day in days:
            t = int(counts.days.searchsorted(day.day))
            if day.failure:
                selection.drop_thin_day(t, counts, day.failure)
            else:
                variances[t][:, used[t]] = day.values["variances"]
                log.add(day, np.median(day.values["variances"], axis=0))
    if not inputs.plan.options.check_quality:
        return variances, log, []
    may_hide = selection.policy == "keep"
    found = assess(
        log,
        inputs.plan.market,
        last_day=inputs.last_day,
        may_hide=may_hide,
        rolls=inputs.plan.rolls,
    )
    variances[list(found.dropped_days)] = np.nan
    return np.where(found.hidden[:, None], np.nan, variances), log, found.findings


@dataclass(frozen=True)
class Inspection:
    plan: Plan
    counts: RowCounts
    findings: list[Finding]
    problems: list[str]
    """What would stop a run with these options."""


def inspect_input(data: object, options: InputOptions) -> Inspection:
    """A look at every row that forms no matrix, and reports problems instead of raising them."""
    problems: list[str] = []
    findings: list[Finding] = []
    with Pipeline(data, options) as run:
        plan = run.plan()
        try:
            inputs = run.read(plan, lambda own: SignatureMeasure((_coarse_step(own.kind),)))
        except UnsettledKindError as error:
            problems.append(str(error))
            inputs = run.count(replace(plan, kind=RowKind("plain timestamps, for this look only")))
            inputs.plan = replace(inputs.plan, descriptions=inputs.counts.descriptions)
        counts = inputs.counts.chosen(options.days, options)
        try:
            selection = _select_days(inputs)[1]
            if inputs.estimator is not None:
                # Days that the policy for missing prices would drop are judged too.
                trading, seen = counts.trading_days, counts.priced_assets
                selection = replace(selection, days=trading, assets=seen, thin_allowed=len(trading))
                _, log, findings = _checked_variances(run, inputs, counts, selection, 1)
                if options.check_quality:
                    findings += _splits(log, inputs.plan.market)
        except InputError as error:
            problems.append(str(error))
    return Inspection(inputs.plan, counts, findings, problems)


def _splits(log: DayLog, market: Market) -> list[Finding]:
    counts, rows = log.counts, log.counts.trading_days
    days, prices = counts.days[rows], (log.first_price[rows], log.last_price[rows])
    follows = follows_directly(days, counts, market)
    return night_returns(days, counts.assets, prices, follows, log.restless[rows]).splits


def _coarse_step(kind: RowKind) -> int:
    return Grid("pace").coarse(kind).step
