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

    Notes
    -----
    An asset's usual day is a median over the 21 days up to the day, and over the 21 from it on. A
    day is odd only beside both. A silence is a tenth of the usual day (15% without hours), and at
    least five of the asset's usual longest gaps, or more than one bar if it usually misses none. It
    is longer when the whole market is slow. Short days and gaps that an asset has on one day in
    eight are not named, nor is a calendar's half day.

    partial day
        The first and last prices are closer together than usual, by a silence. The day is left out
        if most assets span under a quarter of their usual hours and none a half. It stays if it has
        twice the usual volatility, unless it only leads into the next session, as Sunday evenings
        in currencies do. Single assets' days are left out likewise, if assets may be absent.
    gap
        A silence within the day; or, for a lively asset, one price for twice as long.
    other hours
        The asset's usual hours overlap under 60% with those of the market's middle asset.
    spike
        Up to three prices leap by over 12% and 30 median moves, and come straight back. A leap of
        under 90% stays if the rest of the day, or the market, moves a fifth as far. With
        `outlier_window=0` every spike stays.
    jump
        One move of over 1%, 1.5 daily volatilities and 18 usual moves (32 in the first ten
        minutes), with calm prices after it, that 30% of the other assets do not share.
    swings
        Six or more moves across most of the day's range.
    dropped prices
        A tenth more of the prices than usual were invalid or outliers.
    split
        A night that changes the price by a factor of over 10, or that meets four conditions. Most
        other assets did not move half as far. It is over ten times the asset's median night. The
        ratio is near 2, 3, 4 or 5, or beyond 5, either way, or is a fall near 1.5 or 2.5; near is
        7% of its logarithm, and up to twice that for a volatile asset. And the next day has under
        twice the usual volatility, or more after a factor of over 2.7. The last two trade off: each
        is divided by its limit, and the squares must sum to under 1.6.
    large night
        The evidence for a split falls short, or the price moved by a factor of over 1.8. Falls of a
        fifth or a quarter are too common to be taken for splits. An entry in `adjustments` settles
        a night, unless it leaves the night as large as 20%.
    adjustment
        An entry of over 3% and six usual nights, where the prices moved by under a third of it: a
        split that they already allow for, or a dividend in other units.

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
