"""Figures of covariance matrices, and of the prices behind them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import whole_number
from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import refuse_polars_after_fork
from pycaw._utils.types import FloatArray, IntArray
from pycaw.report import _canvas as canvas
from pycaw.series import CovarianceSeries, as_series

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 60


def plot_series(
    series: CovarianceSeries | ArrayLike, *, entries: Iterable[str | tuple[str, str]] | None = None
) -> Figure:
    """Realized variances and covariances through time, a panel each.

    An entry is an asset, for its variance, or a pair of them. The default is the variances and
    covariances of the first three assets.
    """
    series = as_series(series)
    pairs = _entry_positions(series.assets, entries)
    n_columns = 2 if len(pairs) == 4 else min(len(pairs), 3)
    n_rows = -(-len(pairs) // n_columns)
    figure, grid = canvas.panels(n_rows, n_columns, 0.3 + 1.9 * n_rows)
    days, names = canvas.days_of(series), list(map(canvas.shortened, series.assets))
    for axes, (i, j) in zip(grid.flat, pairs, strict=False):
        if (values := series.cov[:, i, j]).min() < 0:
            axes.axhline(0, color=canvas.GREY, linewidth=0.6)
        axes.plot(days, values, color=canvas.BLUE if i == j else canvas.GREEN, linewidth=0.9)
        canvas.label(axes, f"Variance of {names[i]}" if i == j else f"{names[i]} with {names[j]}")
        canvas.day_ticks(axes, days, 5)
    for axes in grid.flat[len(pairs) :]:
        axes.remove()
    return figure


def plot_heatmap(series: CovarianceSeries | ArrayLike, *, day: int = 0) -> Figure:
    """One matrix of a forecast or series, as covariances and as correlations.

    With more than 32 assets only some are named, and correlated ones are placed together.
    """
    series = as_series(series)
    matrix = series.cov[whole_number("day", day, -len(series), len(series) - 1)]
    variances = np.diag(matrix)
    sd = np.sqrt(np.where(variances > 0, variances, np.nan))
    correlations = matrix / np.outer(sd, sd)
    order = _clustered(correlations) if len(sd) > canvas.MOST_NAMES else np.arange(len(sd))
    names = np.array(series.assets, object)[order].tolist()
    when = "" if series.dates is None else f", {series.dates[day]}"
    figure, grid = canvas.panels(1, 2, 4.7)
    for axes, name, values in [
        (grid[0, 0], "Covariance", matrix),
        (grid[0, 1], "Correlation", correlations),
    ]:
        # Variances dwarf covariances, and would wash out the colour scale.
        off_diagonal = np.abs(values[~np.eye(len(values), dtype=np.bool_)])
        limit = np.nanmax(off_diagonal, initial=0) or np.nanmax(np.abs(values), initial=0)
        draw_matrix(axes, values[np.ix_(order, order)], limit)
        canvas.label(axes, name + when)
        canvas.name_ticks(axes, "x", names)
        canvas.name_ticks(axes, "y", names)
    return figure


def plot_signature(signature: pl.DataFrame) -> Figure:
    """The volatility signature plot of a `pycaw.volatility_signature` table.

    Noise shows as variance that climbs on fine grids. A good grid for `rv` is the finest at which
    the curves are flat.
    """
    refuse_polars_after_fork()
    needed = ("grid", "seconds", "asset", "variance")
    if not set(needed) <= set(getattr(signature, "columns", ())) or not len(signature):
        raise InputError(f"signature must be a table with the columns {listing(needed)}")
    grids = signature.unique("seconds").sort("seconds")
    tables = signature.sort("seconds", maintain_order=True).partition_by("asset")
    if any(len(table) != len(grids) for table in tables):
        raise InputError("signature must have one variance for each asset and grid")
    names = [str(table["asset"][0]) for table in tables]
    curves = np.array([table["variance"].to_numpy() for table in tables], np.float64).T
    levels = np.mean(curves[len(curves) // 2 :], axis=0)
    curves /= np.where(levels > 0, levels, np.nan)
    figure, grid = canvas.panels(1, 1, 3.6)
    axes = grid[0, 0]
    axes.axhline(1, color=canvas.GREY, linewidth=0.6)
    lines = axes.plot(grids["seconds"], curves, linewidth=1)
    if len(names) > 2 * (len(canvas.COLOURS) - 1):
        for line in lines:
            line.set(color=canvas.BLUE, alpha=max(0.05, min(0.4, 10 / len(names))))
        lines, names = lines[:1], ["Each asset"]
    else:
        for line, style in zip(lines, canvas.line_styles(len(canvas.COLOURS) - 1), strict=False):
            line.set(**style)
    middle = np.nanmedian(curves, axis=1) if (levels > 0).any() else curves[:, 0]
    lines += axes.plot(grids["seconds"], middle, "o-", color="black", linewidth=2, markersize=4)
    axes.set_xscale("log")
    axes.set_xticks(grids["seconds"].to_list(), grids["grid"].to_list())
    axes.minorticks_off()
    canvas.label(axes, "Mean realized variance, relative to the coarser grids", x="Grid")
    canvas.legend(figure, lines, [*names, "Median"], loc="outside right upper")
    return figure


def draw_matrix(axes: Axes, values: FloatArray, limit: float) -> None:
    """A heat map with its colour bar, white at zero and saturated beyond `limit`."""
    from matplotlib import colormaps

    limit = limit or 1.0
    colours = colormaps["RdBu_r"].with_extremes(bad=canvas.GREY)
    is_square = values.shape[0] == values.shape[1]
    image = axes.imshow(
        values,
        cmap=colours,
        vmin=-limit,
        vmax=limit,
        interpolation="none",
        aspect="equal" if is_square else "auto",
    )
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    bar = axes.figure.colorbar(
        image, ax=axes, shrink=0.7, pad=0.02, extend="max" if (values > limit).any() else "neither"
    )
    bar.ax.spines[:].set_visible(False)
    bar.ax.tick_params(labelsize=canvas.TEXT_SIZE - 1, length=2)
    bar.ax.ticklabel_format(axis="y", scilimits=(-2, 4))
    bar.ax.yaxis.get_offset_text().set(fontsize=canvas.TEXT_SIZE - 1, horizontalalignment="left")


def _clustered(correlations: FloatArray) -> IntArray:
    from scipy.cluster import hierarchy

    pairs = np.nan_to_num(correlations[np.triu_indices(len(correlations), 1)])
    tree = hierarchy.linkage(1 - pairs.clip(-1, 1), "average")
    return hierarchy.leaves_list(tree).astype(np.int64)


def _entry_positions(
    assets: list[str], entries: Iterable[str | tuple[str, str]] | None
) -> list[tuple[int, int]]:
    if entries is None:
        entries = [*assets[:3], *itertools.combinations(assets[:3], 2)]
    pairs = []
    for entry in [entries] if isinstance(entries, str) else entries:
        names = entry if isinstance(entry, tuple | list) else (entry, entry)
        if len(names) != 2 or any(name not in assets for name in names):
            raise InputError(f"{entry!r} is not one or a pair of the assets {listing(assets)}")
        pairs.append((assets.index(names[0]), assets.index(names[1])))
    whole_number("the number of entries", len(pairs), 1, _MOST_PANELS)
    return pairs
