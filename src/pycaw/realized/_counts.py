"""What cleaning did to every row, kept in a series' meta."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.extras import refuse_polars_after_fork
from pycaw.realized._loop import Days
from pycaw.realized.cleaning import ACCEPTED, OUTCOMES, VERDICTS
from pycaw.series import CovarianceSeries

if TYPE_CHECKING:
    import polars as pl

RULES = (*VERDICTS[ACCEPTED + 1 :], *OUTCOMES[:-1], "unused", OUTCOMES[-1])


def record_counts(days: Days) -> dict[str, Any]:
    census = days.census
    counts = dict(zip(VERDICTS, np.moveaxis(census.counts, 2, 0), strict=True))
    counts |= zip(OUTCOMES, np.moveaxis(days.outcomes, 2, 0), strict=True)
    counts["unused"] = counts["accepted"] - days.outcomes.sum(axis=2)
    totals = {rule: int(counts[rule].sum()) for rule in RULES}
    return {
        "totals": totals,
        "malformed": census.malformed,
        "dates": census.days.astype("datetime64[D]").astype(str).tolist(),
        "assets": list(census.assets),
        "counts": {rule: counts[rule].tolist() for rule in RULES if totals[rule]},
    }


def cleaning_counts(series: CovarianceSeries) -> pl.DataFrame:
    """What became of the rows that `realized_covariance` read, by day and asset.

    Each row that was read counts under the first rule that applies to it, so the columns after
    `rows` add up to it. Days and assets that the series leaves out are listed too.

    - `not_a_trade`, `corrected`, `suspicious`: quotes, and trades that the file itself disowns.
    - `exchange`, `condition`: left out by those filters.
    - `outside_hours`; `invalid_price` (zero, negative or missing).
    - `merged`: shared its stamp with another row; `outliers`.
    - `unused`: a good row of a dropped day or asset.
    - `kept`: the prices that the estimator saw.
    """
    record = series.meta.get("cleaning") if isinstance(series, CovarianceSeries) else None
    if not isinstance(record, dict) or not {"dates", "assets", "counts"} <= record.keys():
        raise InputError("only a series made by realized_covariance has cleaning counts")
    refuse_polars_after_fork()
    import polars as pl

    dates, assets = np.array(record["dates"], "datetime64[D]"), record["assets"]
    zeros = np.zeros(len(dates) * len(assets), np.int64)
    counts = {rule: np.ravel(record["counts"].get(rule, zeros)).astype(np.int64) for rule in RULES}
    labels = {"date": dates.repeat(len(assets)), "asset": assets * len(dates)}
    return pl.DataFrame({**labels, "rows": sum(counts.values()), **counts})
