"""`pycaw inspect`."""

import functools
from collections import Counter
from typing import Any

import click
import numpy as np

from pycaw._utils.errors import counted, listing
from pycaw.cli.input import GroupedCommand, input_options, load_saved, reading
from pycaw.cli.options import ESTIMATING
from pycaw.cli.output import say, show_table
from pycaw.market.time import MINUTE, format_day, format_time
from pycaw.realized._census import Census
from pycaw.realized._inspection import Inspection, inspect_input
from pycaw.realized._whereabouts import hour_chart
from pycaw.realized.cleaning import ACCEPTED, VERDICTS
from pycaw.series import CovarianceSeries

_MOST_ASSETS = 40


@click.command("inspect", cls=GroupedCommand, short_help="What the input holds, before a long run.")
@click.option("--all-assets", is_flag=True, help=f"List every asset, not only {_MOST_ASSETS}.")
@functools.partial(input_options, without=[ESTIMATING])
def command(all_assets: bool, **options: Any) -> None:
    """Show the layout, zone, assets, days and hours of INPUT, and what would stop a run.

    It reads every row and estimates nothing. For a quick look at a large folder, name a few files.
    """
    if series := load_saved(options):
        _show_series(series)
        return
    with reading(options) as (inputs, given):
        found = inspect_input(inputs, given)
    _show_overview(found)
    say()
    _show_assets(found.census, None if all_assets else _MOST_ASSETS)
    if found.census.clock.any():
        say(f"\nRows by hour, {found.market.tz} time:\n{hour_chart(found.census.clock)}")
    say()
    for sentence in found.notes:
        say(sentence)
    for problem in found.problems:
        say(f"\nA run would stop: {problem}")


def _show_overview(found: Inspection) -> None:
    census = found.census
    layouts = Counter(each.layout for each in found.descriptions)
    zones = {each.source_tz or "stated by the stamps" for each in found.descriptions}
    totals = dict(zip(VERDICTS, census.counts.sum(axis=(0, 1)).tolist(), strict=True))
    totals["malformed"] = census.malformed
    verdicts = ", ".join(f"{n:,} {rule.replace('_', ' ')}" for rule, n in totals.items() if n)
    complete = int(census.priced.all(axis=1).sum())
    minutes = np.flatnonzero(census.clock.any(axis=0)).tolist() or [0]
    _show_fields(
        {
            "Layout": listing(f"{name} ({counted(n, 'file')})" for name, n in layouts.items()),
            "Zone of stamps": listing(sorted(zones)),
            "Market's zone": found.market.tz,
            "Assets": f"{len(census.assets):,}",
            "Days": f"{len(census.days):,}, {format_day(census.days[0])} to "
            f"{format_day(census.days[-1])}; {complete:,} with a price for every asset",
            "Hours seen": f"{format_time(minutes[0] * MINUTE)}-{format_time(minutes[-1] * MINUTE)}",
            "Rows": f"{sum(totals.values()):,}: {verdicts}",
        }
    )


def _show_assets(census: Census, most: int | None) -> None:
    priced = census.priced
    n_days, n_prices = priced.sum(axis=0), census.counts[:, :, ACCEPTED].sum(axis=0)
    shown = np.sort(np.argsort(n_days, kind="stable")[:most])
    rows = []
    for i in shown.tolist():
        days = [format_day(day) for day in census.days[priced[:, i]]] or ["-"]
        pace = n_prices[i] // max(1, n_days[i])
        rows.append(
            [census.assets[i], f"{n_prices[i]:,}", f"{pace:,}", n_days[i], days[0], days[-1]]
        )
    show_table(["asset", "prices", "a day", "days", "first", "last"], rows)
    if len(shown) < len(census.assets):
        say(f"These {len(shown)} have the fewest days; --all-assets lists all.")


def _show_series(series: CovarianceSeries) -> None:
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


def _show_fields(fields: dict[str, str]) -> None:
    width = max(map(len, fields))
    for name, value in fields.items():
        say(f"{name:<{width}}  {value}")
