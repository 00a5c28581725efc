"""The tables of what became of a series' rows, and of what was wrong with its prices."""

from __future__ import annotations

import itertools

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.extras import pl
from pycaw._utils.types import BoolArray
from pycaw.history.findings import Finding
from pycaw.history.row_record import RowRecord
from pycaw.series import CovarianceSeries


def cleaning_counts(series: CovarianceSeries) -> pl.DataFrame:
    """What became of the rows that `realized_covariance` read, by day and asset.

    Parameters
    ----------
    series : CovarianceSeries
        One that `realized_covariance` made. If it is whole, the days and assets that it leaves out
        are listed too.

    Returns
    -------
    polars.DataFrame
        The columns `date`, `asset` and `rows`, then one for each rule. A row counts under the
        first rule that applies to it, so they add up to `rows`.

        - `not_a_trade`, `corrected`, `suspicious`: quotes, and rows that the file marks as invalid.
        - `exchange`, `condition`: left out by those filters.
        - `outside_hours`; `invalid_price` (zero, negative or missing).
        - `merged`: shared its timestamp with another row; `outliers`, spikes among them.
        - `unused`: a good row of a dropped day or asset.
        - `kept`: the prices that the estimator saw.

    Examples
    --------
    >>> import pycaw
    >>> trades = pycaw.simulate.trades(pycaw.simulate.factor_caw(4, 3).series)
    >>> pycaw.cleaning_counts(pycaw.realized_covariance(trades, estimator="rv")).height
    12
    """
    record = series.meta.get("cleaning") if isinstance(series, CovarianceSeries) else None
    if not isinstance(record, dict) or not {"dates", "assets", "counts"} <= record.keys():
        raise InputError("only a series made by realized_covariance has cleaning counts")

    rows, columns = _part_of_run(series)
    dates = np.array(record["dates"], "datetime64[D]")[rows]
    assets = [asset for asset, wanted in zip(record["assets"], columns, strict=True) if wanted]
    by_rule = RowRecord.from_meta(record).counts
    counts = {rule: own[rows][:, columns].astype(np.int64).ravel() for rule, own in by_rule.items()}
    labels = {"date": dates.repeat(len(assets)), "asset": assets * len(dates)}
    return pl.DataFrame({**labels, "rows": sum(counts.values()), **counts})


def data_quality(series: CovarianceSeries) -> pl.DataFrame:
    """What was wrong or doubtful in the prices behind a series, by day and asset.

    Parameters
    ----------
    series : CovarianceSeries
        One that `realized_covariance` made. If it is whole, the days that were left out of it are
        listed too.

    Returns
    -------
    polars.DataFrame
        A row for each finding, and none if the data is clean.

        - `date`, `asset`.
        - `problem`: its kind, a colon, and the figures. The kinds are "partial day", "unfinished
          day", "gap", "other hours", "spike", "jump", "swings", "change of contract",
          "dropped prices", "split", "large night" and "adjustment".
        - `action`: "left out" or "kept". For a spike only those prices are left out, and for a
          split only the night's return. For a change of contract it is the step between the two,
          and for an adjustment that entry of the table.

    Examples
    --------
    >>> import pycaw
    >>> trades = pycaw.simulate.trades(pycaw.simulate.factor_caw(4, 3).series)
    >>> pycaw.data_quality(pycaw.realized_covariance(trades, estimator="rv")).columns
    ['date', 'asset', 'problem', 'action']
    """
    if (
        not isinstance(series, CovarianceSeries)
        or not {"quality", "cleaning"} <= series.meta.keys()
    ):
        raise InputError(
            "only a series made by realized_covariance, with its quality check on, has findings"
        )

    record = series.meta["cleaning"]
    dates, assets = (
        set(itertools.compress(record[key], wanted))
        for key, wanted in zip(("dates", "assets"), _part_of_run(series), strict=True)
    )
    rows = [row for row in series.meta["quality"] if row[0] in dates and row[1] in assets]
    frame = pl.DataFrame(rows, schema=dict.fromkeys(Finding._fields, pl.String), orient="row")
    return frame.with_columns(pl.col("date").str.to_date("%Y-%m-%d")).sort("date", "asset")


def _part_of_run(series: CovarianceSeries) -> tuple[BoolArray, BoolArray]:
    """Which of the dates and assets in a series' record of cleaning concern it.

    All do, dropped ones too, until the series is cut down to some of its days or assets.
    """
    record, meta = series.meta["cleaning"], series.meta
    dates, assets = np.array(record["dates"], "datetime64[D]"), np.array(record["assets"], object)
    is_used = RowRecord.from_meta(record).counts["kept"] > 0
    has_date = np.isin(dates, dates if series.dates is None else series.dates)
    own, renamed = set(series.assets), meta.get("renamed", {})
    has_asset = np.array([renamed.get(asset, asset) in own for asset in assets])
    is_dropped = np.array([asset in meta.get("dropped_assets", ()) for asset in assets])
    return (
        has_date | has_date[is_used.any(axis=1)].all(),
        has_asset | ~has_asset.any() | has_asset[~is_dropped].all(),
    )
