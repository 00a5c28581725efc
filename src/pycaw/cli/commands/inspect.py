"""`pycaw inspect`."""

import functools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import click
import numpy as np

from pycaw._utils.errors import counted, listing
from pycaw.cli.input import GroupedCommand, input_options, load_saved, reading
from pycaw.cli.output import say, show_table
from pycaw.market.time import MINUTE, format_day, format_time
from pycaw.realized.counts import ACCEPTED, VERDICTS, RowCounts
from pycaw.realized.hours import hour_chart
from pycaw.realized.inspection import Inspection, inspect_input
from pycaw.realized.metadata import assumptions
from pycaw.realized.options import InputOptions
from pycaw.realized.tables import data_quality
from pycaw.series import CovarianceSeries

_MOST_ASSETS = 40


@click.command("inspect", cls=GroupedCommand, short_help="What the input holds, before a long run.")
@click.option(
    "--all-assets", is_flag=True, help=f"List every asset and fault, not only {_MOST_ASSETS}."
)
@functools.partial(input_options, estimates=False)
def command(all_assets: bool, **options: Any) -> None:
    """Show the layout, zone, assets, days, hours and faults of INPUT, and what would stop a run.

    It reads every row and forms no matrix. For a quick look at a large folder, name a few files.
    """
    if series := load_saved(options):
        _show_series(series, None if all_assets else _MOST_ASSETS)
        return
    with reading(options) as (inputs, given):
        found = inspect_input(inputs, InputOptions(**given))
    _show_overview(found)
    say()
    _show_assets(found.counts, None if all_assets else _MOST_ASSETS)
    if found.counts.clock.any():
        say(f"\nRows by hour, {found.plan.market.tz} time:\n{hour_chart(found.counts.clock)}")
    say()
    for sentence in assumptions(found.plan, found.counts):
        say(sentence)
    _show_findings(found.findings, None if all_assets else _MOST_ASSETS)
    for problem in found.problems:
        say(f"\nA run would stop: {problem}")


def _show_overview(found: Inspection) -> None:
    counts = found.counts
    layouts = Counter(own.layout for own in found.plan.descriptions.values() if own.has_prices)
    zones = {each.source_tz or "stated by the timestamps" for each in found.plan.layouts}
    totals = dict(zip(VERDICTS, counts.counts.sum(axis=(0, 1)).tolist(), strict=True))
    totals["malformed"] = counts.malformed
    verdicts = ", ".join(f"{n:,} {rule.replace('_', ' ')}" for rule, n in totals.items() if n)
    complete = int(counts.priced.all(axis=1).sum())
    minutes = np.flatnonzero(counts.clock.any(axis=0)).tolist() or [0]
    _show_fields(
        {
            "Layout": listing(f"{name} ({counted(n, 'file')})" for name, n in layouts.items()),
            "Zone of timestamps": listing(sorted(zones)),
            "Market's zone": found.plan.market.tz,
            "Assets": f"{len(counts.assets):,}",
            "Days": f"{len(counts.days):,}, {format_day(counts.days[0])} to "
            f"{format_day(counts.days[-1])}; {complete:,} with a price for every asset",
            "Hours seen": f"{format_time(minutes[0] * MINUTE)}-{format_time(minutes[-1] * MINUTE)}",
            "Rows": f"{sum(totals.values()):,}: {verdicts}",
        }
    )


def _show_assets(counts: RowCounts, most: int | None) -> None:
    priced = counts.priced
    n_days, n_prices = priced.sum(axis=0), counts.counts[:, :, ACCEPTED].sum(axis=0)
    shown = np.sort(np.argsort(n_days, kind="stable")[:most])
    rows = []
    for i in shown.tolist():
        days = [format_day(day) for day in counts.days[priced[:, i]]] or ["-"]
        pace = n_prices[i] // max(1, n_days[i])
        rows.append(
            [counts.assets[i], f"{n_prices[i]:,}", f"{pace:,}", n_days[i], days[0], days[-1]]
        )
    show_table(["asset", "prices", "a day", "days", "first", "last"], rows)
    if len(shown) < len(counts.assets):
        say(f"These {len(shown)} have the fewest days; --all-assets lists all.")


def _show_series(series: CovarianceSeries, most: int | None) -> None:
    dates = series.dates
    span = "undated" if dates is None else f"{dates[0]} to {dates[-1]}"
    fields = {
        "Layout": "covariance series",
        "Assets": f"{len(series.assets):,}: {listing(series.assets, _MOST_ASSETS)}",
        "Days": f"{len(series):,}, {span}",
        "Not positive definite": counted(int((~series.is_positive_definite()).sum()), "day"),
    }
    if isinstance(settings := series.meta.get("settings"), dict):
        chosen = (f"{name}={value}" for name, value in settings.items() if value is not None)
        fields["Settings"] = ", ".join(chosen)
    _show_fields(fields)
    if "quality" in series.meta and "cleaning" in series.meta:
        _show_findings(data_quality(series).rows(), most)


def _show_findings(findings: Sequence[Sequence[object]], most: int | None) -> None:
    if findings:
        say(f"\nFaults in the data, on {counted(len(findings), 'asset-day')}:")
        rows = sorted([str(cell) for cell in row] for row in findings)[::-1]
        show_table(["date", "asset", "problem", "action"], rows[:most], text_columns=4)
        if len(rows[:most]) < len(rows):
            say(f"These {most} are the latest; --all-assets lists all.")


def _show_fields(fields: dict[str, str]) -> None:
    width = max(map(len, fields))
    for name, value in fields.items():
        say(f"{name:<{width}}  {value}")
