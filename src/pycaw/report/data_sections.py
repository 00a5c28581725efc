"""The study's account of the data: its cleaning, its gaps and its statistics."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from pycaw._utils.errors import counted, listing
from pycaw._utils.extras import pl
from pycaw.realized.tables import cleaning_counts, data_quality
from pycaw.report import canvas, plots
from pycaw.report.analysis import Analysis
from pycaw.report.html import Block, Heading, PageTable, Plot
from pycaw.report.plots import plot_series, plot_signature
from pycaw.series import days_of
from pycaw.universe.roster import LONGEST_GAP

_SELECTED_ASSETS = 5
_MOST_UNFOLDED, _MOST_FINDINGS = 15, 500
_RULES = {
    "not_a_trade": "Not a trade",
    "corrected": "Corrected or cancelled",
    "suspicious": "Flagged as suspicious",
    "exchange": "Other exchange",
    "condition": "Sale condition",
    "outside_hours": "Outside the hours",
    "invalid_price": "Invalid price",
    "merged": "Merged with the same timestamp",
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
    yield PageTable("cleaning", caption, totals, {"rule": "Rule", "rows": "Rows", "percent": "%"})
    by_asset = counts.drop("date").group_by("asset", maintain_order=True).sum()
    headers = {"asset": "Asset", "rows": "Rows", **rules}
    yield PageTable("cleaning_by_asset", "The same for each asset", by_asset, headers, folded=True)
    if dropped := series.meta.get("dropped_days"):
        days = pl.DataFrame({"date": list(dropped), "reason": list(dropped.values())})
        headers = {"date": "Date", "reason": "Reason"}
        yield PageTable("dropped_days", f"{counted(len(days), 'day')} dropped.", days, headers)
    for key, words in [("dropped_assets", "Assets left out"), ("short_days", "Short days, kept")]:
        if names := series.meta.get(key):
            yield f"{words}: {listing(names, 30)}."


def quality(analysis: Analysis) -> Iterator[Block]:
    if not {"quality", "cleaning"} <= analysis.series.meta.keys():
        return
    found = data_quality(analysis.series)
    yield Heading("Faults in the prices")
    if found.is_empty():
        yield "No asset had a partial day, a gap, or a jump that looks like no return."
        return
    kinds = (
        found.group_by("action", kind=pl.col("problem").str.split(":").list.first())
        .agg(findings=pl.len(), assets=pl.col("asset").n_unique(), days=pl.col("date").n_unique())
        .sort("action", "findings", "kind", descending=True)
    )
    headers = {name: name.capitalize() for name in ("kind", "action", "findings", "assets", "days")}
    caption = (
        "Each asset's day is judged against its usual one. What is certainly wrong is left out, "
        "and what is doubtful is kept."
    )
    yield PageTable(None, caption, kinds, headers)
    shown = found.sort("action", descending=True, maintain_order=True).head(_MOST_FINDINGS)
    yield PageTable(
        "data_quality",
        "Every finding" if len(shown) == len(found) else f"The first {len(shown)} findings",
        found,
        {name: name.capitalize() for name in found.columns},
        shown=shown,
        folded=len(found) > _MOST_UNFOLDED,
    )


def absences(analysis: Analysis) -> Iterator[Block]:
    series = analysis.series
    active, days = series.active, canvas.day_labels(series)
    if not (partial_assets := np.flatnonzero(~active.all(axis=0))).size:
        return
    yield Heading("Assets that come and go")
    yield (
        f"Absent on some days: {len(partial_assets):,} of the {active.shape[1]:,} assets. Each "
        "model is fitted to the assets that are living at the end of its window, with their absent "
        f"days filled from their peers'. One that has missed over {LONGEST_GAP} days gets no "
        "forecast. Each day is scored on the assets that were both forecast and traded."
    )
    own, assets = active[:, partial_assets], series.assets
    first, last = own.argmax(axis=0), len(own) - 1 - own[::-1].argmax(axis=0)
    table = pl.DataFrame(
        {
            "asset": [assets[i] for i in partial_assets],
            "days": own.sum(axis=0),
            "first": days[first],
            "last": days[last],
            "missed": last + 1 - first - own.sum(axis=0),
        }
    ).with_columns(pl.when(pl.col("days") > 0).then(pl.col("first", "last", "missed")))
    headers = {"asset": "Asset", "days": "Days", "first": "First", "last": "Last"}
    headers["missed"] = "Missed in between"
    caption = "The assets that are absent on some days."
    yield PageTable("absences", caption, table, headers, folded=len(table) > _MOST_UNFOLDED)


def definiteness(analysis: Analysis) -> Iterator[Block]:
    series = analysis.series
    n_broken = int((~series.is_positive_definite() & series.active.any(axis=1)).sum())
    yield Heading("Definiteness")
    if clipped := series.meta.get("clipped_days"):
        yield f"Before this study, the eigenvalues of {counted(clipped, 'day')} were clipped."
    if not n_broken:
        yield f"All {len(series):,} daily matrices are positive definite."
        return
    variances = days_of(series).variances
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
        yield Heading("Microstructure noise")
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
    first = plots.longest_histories(analysis.series, _SELECTED_ASSETS)
    yield PageTable(
        "statistics",
        f"Realized variances and covariances of {counted(len(first), 'asset')} (the "
        "paper's Tables 1 and 4).",
        analysis.statistics,
        _STATISTICS,
        shown=named.filter(pl.col("asset").is_in(first), pl.col("other").is_in(first)),
    )
    if len(analysis.series.assets) > len(first):
        yield PageTable(None, "Every variance", named.filter(is_variance), _STATISTICS, folded=True)
    caption = "Selected realized variances and covariances."
    yield Plot("series", caption, partial(plot_series, analysis.series))
