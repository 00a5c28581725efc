"""From trades or bars to daily matrices: plan the inputs, estimate each day, write the day."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from pycaw._utils.folders import check_holds_none
from pycaw._utils.settings import with_keywords
from pycaw._utils.types import IntArray
from pycaw.history.rescaling import Prices
from pycaw.realized.day_log import DayLog
from pycaw.realized.estimators import CovarianceMeasure, EstimatorName
from pycaw.realized.events import users_table, vendors_table
from pycaw.realized.grid import Grid
from pycaw.realized.missing import Keep
from pycaw.realized.options import Options
from pycaw.realized.output import SeriesOutput
from pycaw.realized.pipeline import Inputs, Pipeline
from pycaw.realized.plan import Plan
from pycaw.series import CovarianceSeries
from pycaw.series.files import open_writer

_DAYS_BESIDE = 4
"""Enough for an asset that was closed over a long weekend while others traded."""


def realize(
    data: object,
    options: Options,
    *,
    for_trades: EstimatorName = "msrvm",
    keep: Keep = "few",
) -> tuple[CovarianceSeries, int]:
    """The series, and how many of its days came from the cache.

    `for_trades` is the default estimator for trades; see `select` for `keep`.
    """

    def measure_for(plan: Plan) -> CovarianceMeasure:
        return options.measure(plan.kind, for_trades)

    table, store = users_table(options), options.store
    with (
        Pipeline(data, options, on_disk=store is not None) as run,
        open_writer(store, overwrite=options.overwrite) as writer,
    ):
        if store is not None:
            check_holds_none(store, [*run.paths, options.adjustments, options.cache])
        plan = run.plan()
        Grid("step", options.step or 0).check(plan.market)
        stored = np.array([] if writer.stored is None else writer.stored.dates).astype(np.int64)
        earlier = stored[stored < options.days.start][-_DAYS_BESIDE:]
        inputs = run.read(plan, measure_for, since=int(earlier[0]) if earlier.size else None)
        counts, selection = inputs.chosen_days(keep=keep)
        output = SeriesOutput(writer, inputs, measure_for(inputs.plan), counts, selection)
        with contextlib.closing(run.estimate(inputs, counts, output.wanted)) as days:
            for day in days:
                output.write(day)
        n_reused, tables = run.n_reused, filter(None, [vendors_table(inputs.plan), table])
        beside = _stored_days_beside(run, inputs, stored, counts.days[selection.days])
        return output.finish([*tables], [*beside]), n_reused


def _stored_days_beside(
    run: Pipeline, inputs: Inputs, stored: IntArray, written: IntArray
) -> Iterator[Prices]:
    """The input's prices on a few stored days that the run leaves alone. They show a rescaling."""
    options, whole = inputs.plan.options, inputs.counts
    shared = np.setdiff1d(np.intersect1d(stored, whole.days[whole.trading_days]), written)
    earlier = shared[shared < written[-1]]
    for day in (earlier[-_DAYS_BESIDE:] if earlier.size else shared[:_DAYS_BESIDE]).tolist():
        counts = whole.chosen(range(day, day + 1), options)
        log = DayLog(inputs.plan, counts)
        for result in list(run.estimate(inputs, counts, counts.priced)):
            log.add(result)
        yield log.prices()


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
        Whether to judge each asset-day against that asset's recent days; see `data_quality`.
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
        `dividend` (cash a share) or both. An entry that the prices contradict is left out, and
        named. Factor files among the input serve for the assets that the table does not name.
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
        The number of cores to use; by default, all.
    client : dask.distributed.Client, optional
        A cluster to work on.
    progress : bool or callable
        True for bars on stderr, or a function of the stage, the steps done and the steps in all.
    store : path, optional
        A Zarr store, ending in ".zarr", for a series larger than memory. The days and assets are
        added to one that exists, as by `concat`, and a run that would lose anything is refused.
    overwrite : bool
        Whether to replace all that the store holds, instead of adding to it.

    Returns
    -------
    CovarianceSeries
        With the assets in sorted order. Its `meta` holds the settings in force and whatever was
        assumed or dropped; `cleaning_counts` tells what became of every row.

    Notes
    -----
    **Columns.** Under unknown names, four columns are read as bars if the high and low enclose the
    open and close. Others are read as assets, with a warning if they are at most six and some
    behave like a volume, or like a high, a low and a close. Tables side by side whose times differ
    are refused, and so is a symbol that holds several expiries or strikes at once.

    **Text.** Byte-order marks, UTF-16, any separator, decimal commas, thousands marks, currency
    signs, titles and repeated headers need no option. Text that is not UTF-8 is read as
    Windows-1252. An empty price is dropped and counted, and a day of nothing else is no day. Only a
    workbook, or Parquet inside an archive, is held in memory whole.

    **Trades.** `conditions` keeps the trades whose conditions are all among those given, or that
    have none. In TAQ each letter is a condition, and in Lean each bit of a hexadecimal number.
    `keep_corrected` keeps TAQ's correction codes 1 and 2, whose records hold the corrected values.

    **Quotes** are read at the mid, unless `price_column` names one side. A quote is left out if it
    is crossed, lacks a side, or has over 50 times the asset's median spread on that UTC day, within
    the batch of rows being read. MetaTrader and Lean write only the side that changed, so there the
    other carries over. Beside files of trades or bars, quotes are left out with a warning, unless
    they are plainly another asset's.

    **Contracts.** A column of expiries or contract ids shows where a symbol rolls. Within a
    session, the old contract's prices are moved to the new one's level; after a roll overnight, the
    night's return is unknown. Lean's files for different expiries stay apart, as "CL_202403" and
    "CL_202406", unless `rename` joins them. Databento's files without symbols get a warning, since
    their `instrument_id` holds for one day only.

    **Dates.** For "01/02/2024" the whole column decides, then a date in the file's name, then the
    other files. "01.02.2024" has the day first unless the column shows otherwise. A local time that
    the clocks skip is malformed, and so is one that they repeat, unless the rows' order shows which
    pass it belongs to. With timestamps in UTC, `hours` needs `tz`.

    **Bars.** Which end a timestamp marks is settled by `bars`, by the layout, by timestamps such as
    09:30:59.999, or by bars that fill the session exactly, in that order. The length is the
    layout's, or the most common gap. Bars of several lengths are refused, and a bar that comes
    twice gets its median price. A bar that ends just as the hours begin gives the day's first price
    if the market was already trading or the bars have no opens; otherwise it holds pre-market
    prices, and is left out. Without a calendar, pycaw goes by the regular open of the main stock
    exchange in `tz`.

    **Sessions.** A grid's step that does not divide the session is shortened until it does. The run
    stops if over half of the days have too few prices for the estimator. A few stray rows make no
    session for `returns`, nor does a weekday on which an asset never trades while others always do.

    Examples
    --------
    >>> import pycaw
    >>> trades = pycaw.simulate.trades(pycaw.simulate.factor_caw(4, 3).series)
    >>> pycaw.realized_covariance(trades, hours="09:30-16:00", tz="America/New_York").cov.shape
    (3, 4, 4)
    """
    return realize(data, options)[0]
