"""The study's account of jumps: how often they come, and how much of the variance they make up."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from pycaw._utils.extras import pl
from pycaw.realized.jumps import jump_table
from pycaw.report import canvas
from pycaw.report.analysis import Analysis
from pycaw.report.html import Block, Heading, PageTable, Plot
from pycaw.series import days_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVEL = 0.05
_MOST_SHOWN = 10
_PERCENTS = {
    "percent_with_jump": 100 * pl.col("jump").mean(),
    "percent_of_variance": 100 * (pl.col("jump_share") * pl.col("jump")).mean(),
}
_HEADERS = {"percent_with_jump": "With a jump, %", "percent_of_variance": "Variance from jumps, %"}


def jumps(analysis: Analysis) -> Iterator[Block]:
    if not days_of(analysis.series).has_intraday.any():
        return
    table = jump_table(analysis.series, _LEVEL)
    tested = table.drop_nulls()
    yield Heading("Jumps")
    if tested.is_empty():
        yield "No price moves often enough in a day, so none can be tested for jumps."
        return
    found, share = tested.select(**_PERCENTS).row(0)
    text = (
        f"The bipower test at {_LEVEL:.0%} finds a jump on {found:.1f}% of the {len(tested):,} "
        f"asset-days; without any it would on about {_LEVEL:.0%}. Counting only those, jumps make "
        f"up {share:.1f}% of a day's variance on average."
    )
    if untested := len(table) - len(tested):
        text += f" Not tested, with too few price moves: {untested:,}."
    yield text
    by_day = tested.group_by("date", maintain_order=True).agg(assets=pl.len(), **_PERCENTS)
    caption = "Jumps by day, over the assets tested. A spike is a jump of the whole market."
    yield Plot("jumps", caption, partial(_plot_days, by_day))
    yield PageTable(
        "jumps",
        "The clearest jumps.",
        table,
        {
            "date": "Date",
            "asset": "Asset",
            "z": "z",
            "jump_share": "Share of variance",
        },
        shown=tested.sort("z", descending=True, maintain_order=True).head(_MOST_SHOWN),
    )
    by_asset = tested.group_by("asset", maintain_order=True).agg(days=pl.len(), **_PERCENTS)
    headers = {"asset": "Asset", "days": "Days", **_HEADERS}
    yield PageTable("jumps_by_asset", "Jumps of each asset", by_asset, headers, folded=True)
    headers = {"date": "Date", "assets": "Assets", **_HEADERS}
    yield PageTable("jumps_by_day", "Jumps of each day", by_day, headers, folded=True)


def _plot_days(by_day: pl.DataFrame) -> Figure:
    figure, grid = canvas.panels(1, 2, 2.6)
    days = by_day["date"].to_numpy()
    for axes, (column, title) in zip(grid.flat, _HEADERS.items(), strict=True):
        axes.vlines(days, 0, by_day[column].to_numpy(), color=canvas.BLUE, linewidth=1.2)
        axes.set_ylim(bottom=0)
        canvas.label(axes, title)
        canvas.day_ticks(axes, days, 5)
    grid[0, 0].axhline(100 * _LEVEL, color=canvas.GREY, linewidth=0.6)
    return figure
