"""Each asset's realized variance at several sampling steps."""

from __future__ import annotations

import contextlib

import numpy as np

from pycaw._utils.extras import pl
from pycaw._utils.settings import with_keywords
from pycaw._utils.types import FloatArray
from pycaw.history import nights
from pycaw.history.findings import Finding, warn_of_findings
from pycaw.history.join import join
from pycaw.market.time import SECOND, format_duration
from pycaw.realized import messages, metadata
from pycaw.realized.counts import RowCounts
from pycaw.realized.day_log import DayLog
from pycaw.realized.estimators import SignatureMeasure
from pycaw.realized.events import events_in, vendors_table
from pycaw.realized.grid import Grid, signature_steps
from pycaw.realized.missing import Selection
from pycaw.realized.options import SignatureOptions
from pycaw.realized.pipeline import Inputs, Pipeline
from pycaw.series.days import Day, ListedDays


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

    given = options.steps
    with Pipeline(data, options) as run:
        plan = run.plan()
        Grid("step", given[0] if given else 0).check(plan.market)
        inputs = run.read(plan, lambda own: SignatureMeasure(given or signature_steps(own.kind)))
        counts, selection = inputs.chosen_days()
        steps = given or signature_steps(inputs.plan.kind)
        variances, findings = checked_variances(run, inputs, counts, selection, len(steps))
    messages.warn_of_losses(inputs.plan, counts, selection)
    warn_of_findings([finding for finding in findings if finding.kind not in nights.KINDS])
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


def checked_variances(
    run: Pipeline, inputs: Inputs, counts: RowCounts, selection: Selection, n_steps: int
) -> tuple[FloatArray, list[Finding]]:
    """By day, step and asset, with NaN for what is absent or left out; and what was wrong."""
    log, used = DayLog(inputs.plan, counts), selection.used(counts)
    variances, stand_ins = np.full((len(counts.days), n_steps, len(counts.assets)), np.nan), []
    with contextlib.closing(run.estimate(inputs, counts, used)) as days:
        for day in days:
            t = int(counts.days.searchsorted(day.day))
            if day.failure:
                selection.drop_thin_day(t, counts, day.failure)
                continue
            variances[t][:, used[t]] = day.values["variances"]
            log.add(day)
            # The check needs only variances, which one return an asset can stand for.
            size = np.sqrt(np.median(day.values["variances"], axis=0, keepdims=True))
            stand_ins.append(Day(np.flatnonzero(used[t, selection.assets]), None, size))
    settings = metadata.market_settings(inputs.plan.market) | {"missing": selection.policy}
    listed = ListedDays(stand_ins, int(selection.assets.sum()))
    piece = log.piece(listed, selection, inputs.counts, {"settings": settings})
    assert piece.record is not None
    piece.record.events += events_in(filter(None, [vendors_table(inputs.plan)]), piece)
    parts, findings, _ = join([piece])
    # A day with a bad first or last price is left out too, as its variances have that price.
    is_sound = parts.days.active.copy()
    rows = counts.days.searchsorted(np.array(parts.dates).astype(np.int64))
    for name in ("first_price", "last_price"):
        as_read = piece.days.panel(name)[piece.dates.searchsorted(counts.days[rows])]
        is_sound &= parts.days.panel(name) == as_read
    is_kept = np.zeros(used.shape, np.bool_)
    is_kept[np.ix_(rows, selection.assets)] = is_sound
    return np.where(is_kept[:, None], variances, np.nan), findings
