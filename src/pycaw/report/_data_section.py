"""The page's account of the data: how it was made, what was dropped, and what it looks like."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from pycaw._utils.errors import counted, listing
from pycaw.realized._counts import cleaning_counts
from pycaw.report._analysis import Analysis
from pycaw.report._blocks import Block, Heading, Plot, Table
from pycaw.report._data_plots import plot_series, plot_signature

_SELECTED_ASSETS = 5
_RULES = {
    "not_a_trade": "Not a trade",
    "corrected": "Corrected or cancelled",
    "suspicious": "Flagged as suspicious",
    "exchange": "Other exchange",
    "condition": "Sale condition",
    "outside_hours": "Outside the hours",
    "invalid_price": "Invalid price",
    "merged": "Merged with the same stamp",
    "outliers": "Outlier",
    "unused": "Of a dropped day or asset",
    "kept": "Kept",
}
_STATISTICS = {
    "entry": "Entry",
    "mean": "Mean",
    "max": "Maximum",
    "min": "Minimum",
    "sd": "SD",
    "skewness": "Skewness",
    "excess_kurtosis": "Excess kurtosis",
}


def cleaning(analysis: Analysis) -> Iterator[Block]:
    series = analysis.series
    if "cleaning" not in series.meta:
        yield "The matrices came ready-made, with no record of how their prices were cleaned."
        return
    counts = cleaning_counts(series)
    yield " ".join(map(str, series.meta.get("notes", ())))
    rules = {rule: _RULES.get(rule, rule) for rule in counts.columns[3:] if counts[rule].sum()}
    totals = pl.DataFrame({"rule": rules.values(), "rows": [counts[rule].sum() for rule in rules]})
    totals = totals.with_columns(percent=100 * pl.col("rows") / pl.col("rows").sum())
    caption = f"What became of the {counts['rows'].sum():,} rows that were read."
    if malformed := series.meta["cleaning"].get("malformed"):
        caption += f" Skipped before that: {counted(malformed, 'malformed row')}."
    yield Table("cleaning", caption, totals, {"rule": "Rule", "rows": "Rows", "percent": "%"})
    by_asset = counts.drop("date").group_by("asset", maintain_order=True).sum()
    headers = {"asset": "Asset", "rows": "Rows", **rules}
    yield Table("cleaning_by_asset", "The same for each asset", by_asset, headers, folded=True)
    if dropped := series.meta.get("dropped_days"):
        days = pl.DataFrame({"date": list(dropped), "reason": list(dropped.values())})
        headers = {"date": "Date", "reason": "Reason"}
        yield Table("dropped_days", f"{counted(len(days), 'day')} dropped.", days, headers)
    for key, words in [("dropped_assets", "Assets left out"), ("short_days", "Short days, kept")]:
        if names := series.meta.get(key):
            yield f"{words}: {listing(names, 30)}."


def definiteness(analysis: Analysis) -> Iterator[Block]:
    series = analysis.series
    n_broken = int((~series.is_positive_definite()).sum())
    if clipped := series.meta.get("clipped_days"):
        yield f"Before this study, the eigenvalues of {counted(clipped, 'day')} were clipped."
    if not n_broken:
        yield f"All {len(series):,} daily matrices are positive definite."
        return
    variances = np.diagonal(series.cov, axis1=1, axis2=2)
    text = (
        f"Not positive definite: {n_broken:,} of the {len(series):,} daily matrices. They are "
        "kept as estimated; a model that repairs its own copy says so below."
    )
    for kind, found in [("negative", variances < 0), ("zero", variances == 0)]:
        if found.any():
            names = np.array(series.assets, object)[found.any(axis=0)]
            text += f" A variance is {kind} {counted(found.sum(), 'time')}, for {listing(names)}."
    yield text


def signature(analysis: Analysis) -> Iterator[Block]:
    if analysis.signature is not None:
        yield Plot(
            "signature",
            "Volatility signature. Microstructure noise shows as variance that climbs on the fine "
            "grids, at the left.",
            partial(plot_signature, analysis.signature),
        )


def statistics(analysis: Analysis) -> Iterator[Block]:
    yield Heading("Descriptive statistics")
    is_variance = pl.col("asset") == pl.col("other")
    pair = pl.concat_str("asset", "other", separator=" with ")
    named = analysis.statistics.with_columns(
        entry=pl.when(is_variance).then("asset").otherwise(pair)
    )
    first = analysis.series.assets[:_SELECTED_ASSETS]
    yield Table(
        "statistics",
        f"Realized variances and covariances of the first {counted(len(first), 'asset')} (the "
        "paper's Tables 1 and 4).",
        analysis.statistics,
        _STATISTICS,
        shown=named.filter(pl.col("asset").is_in(first), pl.col("other").is_in(first)),
    )
    if len(analysis.series.assets) > len(first):
        yield Table(None, "Every variance", named.filter(is_variance), _STATISTICS, folded=True)
    caption = "Selected realized variances and covariances."
    yield Plot("series", caption, partial(plot_series, analysis.series))
