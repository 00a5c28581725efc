"""Figures of covariance matrices, of the factor model and of backtests."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import one_of, whole_number
from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import pl
from pycaw._utils.types import FloatArray, IntArray
from pycaw.evaluate.losses import Loss, Losses, loss_formulas, mean_name
from pycaw.evaluate.results import BacktestResult
from pycaw.models.factors.decomposition import FactorDecomposition, decompose
from pycaw.models.residuals import acf
from pycaw.models.var import FactorVARFit
from pycaw.report import canvas
from pycaw.report.statistics import default_lags, pacf
from pycaw.series import CovarianceSeries, as_series, days_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LOSS_TITLES = {
    "frobenius": "Frobenius",
    "spectral": "Spectral",
    "frobenius_inverse": "Frobenius of inverse",
    "spectral_inverse": "Spectral of inverse",
    "qlike": "QLIKE",
    "stein": "Stein",
    "min_variance": "Min-variance risk",
}
MOST_ENTRIES = 10

_MOST_PANELS = 60
_LEADING = 30


def plot_series(
    series: CovarianceSeries | ArrayLike, *, entries: Iterable[str | tuple[str, str]] | None = None
) -> Figure:
    """Realized variances and covariances through time, a panel each.

    Parameters
    ----------
    series : CovarianceSeries, (T, d, d) array or pandas frame
        The daily matrices. Absent days are gaps.
    entries : list of str or of pairs, optional
        An asset for its variance, or a pair for their covariance. By default all those of the
        first three assets among the ones with the most days.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each entry.

    Examples
    --------
    >>> series = pycaw.simulate.factor_caw(3, 50).series
    >>> len(pycaw.report.plot_series(series, entries=["A00", ("A00", "A01")]).axes)
    2
    """
    series = as_series(series)
    if entries is None:
        first = longest_histories(series, 3)
        entries = [*first, *itertools.combinations(first, 2)]
    pairs = _entry_positions(series.assets, entries)
    shown = np.unique(pairs)
    cov = days_of(series).select(shown).block(0, len(series))
    n_columns = 2 if len(pairs) == 4 else min(len(pairs), 3)
    n_rows = -(-len(pairs) // n_columns)
    figure, grid = canvas.panels(n_rows, n_columns, 0.3 + 1.9 * n_rows)
    days, names = canvas.day_labels(series), list(map(canvas.shortened, series.assets))
    for axes, (i, j) in zip(grid.flat, pairs, strict=False):
        values = cov[:, shown.searchsorted(i), shown.searchsorted(j)]
        if (values < 0).any():
            axes.axhline(0, color=canvas.GREY, linewidth=0.6)
        colour = canvas.BLUE if i == j else canvas.GREEN
        axes.plot(days, values, color=colour, linewidth=0.9)
        if (absent := np.pad(np.isnan(values), 1, constant_values=True))[1:-1].any():
            alone = absent[:-2] & absent[2:]  # A line cannot show a single day.
            axes.plot(days[alone], values[alone], ".", color=colour, markersize=2)
            if len(days) > 1:
                axes.set_xlim(days[0], days[-1])
        canvas.label(axes, f"Variance of {names[i]}" if i == j else f"{names[i]} with {names[j]}")
        canvas.day_ticks(axes, days, 5)
    for axes in grid.flat[len(pairs) :]:
        axes.remove()
    return figure


def plot_heatmap(series: CovarianceSeries | ArrayLike, *, day: int = 0) -> Figure:
    """One matrix of a forecast or series, as covariances and as correlations.

    Absent assets are left out. Of more than 32 only some are named, and correlated ones are placed
    together.

    Parameters
    ----------
    series : CovarianceSeries, (T, d, d) array or pandas frame
        The daily matrices.
    day : int, default 0
        The matrix's number; -1 is the last.

    Returns
    -------
    matplotlib.figure.Figure
        With two heat maps.

    Examples
    --------
    >>> figure = pycaw.report.plot_heatmap(pycaw.simulate.factor_caw(5, 10).series, day=-1)
    """
    series = as_series(series)
    chosen = days_of(series)[whole_number("day", day, -len(series), len(series) - 1)]
    if not chosen.present.size:
        raise InputError(f"no asset is present on day {day}; choose another")
    matrix = chosen.cov()
    variances = np.diag(matrix)
    sd = np.sqrt(np.where(variances > 0, variances, np.nan))
    correlations = matrix / np.outer(sd, sd)
    order = _clustered(correlations) if len(sd) > canvas.MOST_NAMES else np.arange(len(sd))
    names = np.array(series.assets, object)[chosen.present[order]].tolist()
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

    Parameters
    ----------
    signature : polars.DataFrame
        What `pycaw.volatility_signature` returned.

    Returns
    -------
    matplotlib.figure.Figure
        With a curve for each asset, and their median.

    Examples
    --------
    >>> trades = pycaw.simulate.trades(pycaw.simulate.factor_caw(3, 2).series)
    >>> figure = pycaw.report.plot_signature(pycaw.volatility_signature(trades))
    """
    needed = ("grid", "seconds", "asset", "variance")
    if not set(needed) <= set(getattr(signature, "columns", ())) or not len(signature):
        raise InputError(f"signature must be a table with the columns {listing(needed)}")
    grids = signature.unique(pl.col("seconds")).sort("seconds")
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


def longest_histories(series: CovarianceSeries, count: int) -> list[str]:
    """The first `count` assets among those with the most days, in the series' order."""
    ranked, assets = np.argsort(-series.active.sum(axis=0), kind="stable"), series.assets
    return [assets[i] for i in np.sort(ranked[:count])]


def _entry_positions(
    assets: list[str], entries: Iterable[str | tuple[str, str]]
) -> list[tuple[int, int]]:
    pairs = []
    for entry in [entries] if isinstance(entries, str) else entries:
        names = entry if isinstance(entry, tuple | list) else (entry, entry)
        if len(names) != 2 or any(name not in assets for name in names):
            raise InputError(f"{entry!r} is not one or a pair of the assets {listing(assets)}")
        pairs.append((assets.index(names[0]), assets.index(names[1])))
    whole_number("the number of entries", len(pairs), 1, _MOST_PANELS)
    return pairs


def plot_eigenvalues(decomposition: FactorDecomposition) -> Figure:
    """The eigenvalues that `pycaw.decompose` found: the largest, and all on a log scale.

    Parameters
    ----------
    decomposition : FactorDecomposition
        From `pycaw.decompose`, or a factor model's fit.

    Returns
    -------
    matplotlib.figure.Figure
        With the factors' eigenvalues in red.

    Examples
    --------
    >>> series = pycaw.simulate.factor_caw(3, 50).series
    >>> figure = pycaw.report.plot_eigenvalues(pycaw.decompose(series))
    """
    _require(decomposition, FactorDecomposition, "what pycaw.decompose returns")
    values, r = decomposition.eigenvalues, decomposition.n_factors
    ranks = np.arange(1, len(values) + 1)
    colours = np.where(ranks <= r, canvas.RED, canvas.BLUE)
    figure, grid = canvas.panels(1, 2, 3.0)
    bars, points = grid[0]
    bars.bar(ranks[:_LEADING], values[:_LEADING], color=colours[:_LEADING].tolist())
    canvas.label(bars, "The largest eigenvalues", x="Rank")
    points.scatter(ranks, values, c=colours, s=np.where((ranks <= r) | (len(ranks) < 100), 16, 3))
    if values[0] > 0:
        points.set_yscale("log")
        points.tick_params(which="minor", labelsize=canvas.TEXT_SIZE - 1)
    canvas.label(points, "All, on a log scale", x="Rank")
    for axes in (bars, points):
        canvas.day_ticks(axes, ranks)
        axes.margins(x=0.03)
    return figure


def plot_factors(series: CovarianceSeries | ArrayLike, n_factors: int | None = None) -> Figure:
    """The factors' variances through time, then their covariances; at most twelve panels.

    Parameters
    ----------
    series : CovarianceSeries, (T, d, d) array or pandas frame
        The daily matrices.
    n_factors : int, optional
        By default `pycaw.decompose` chooses it.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each entry of the factors' matrix.

    Examples
    --------
    >>> len(pycaw.report.plot_factors(pycaw.simulate.factor_caw(5, 50).series, 2).axes)
    3
    """
    series = as_series(series)
    return draw_factors(factor_series(series, decompose(series, n_factors)))


def plot_var_coefficients(fit: FactorVARFit) -> Figure:
    """A fitted `FactorVAR`'s first coefficient matrix, and its roots in the unit circle.

    Parameters
    ----------
    fit : FactorVARFit
        What `FactorVAR.fit` returned.

    Returns
    -------
    matplotlib.figure.Figure
        With any root outside the circle in red.

    Examples
    --------
    >>> fit = pycaw.FactorVAR(2).fit(pycaw.simulate.factor_caw(5, 100).series)
    >>> figure = pycaw.report.plot_var_coefficients(fit)
    """
    _require(fit, FactorVARFit, "a fitted FactorVAR")
    figure, grid = canvas.panels(1, 2, 4.0)
    matrix, circle = grid[0]
    first = fit.coefficients[0]
    draw_matrix(matrix, first, float(np.abs(first).max()))
    canvas.label(matrix, "Coefficients", x="On yesterday's", y="Of today's")
    for which in "xy":
        canvas.name_ticks(matrix, which, entry_names(fit))
    turn = np.linspace(0, 2 * np.pi, 200)
    circle.plot(np.cos(turn), np.sin(turn), color=canvas.GREY, linewidth=0.8)
    roots = fit.roots
    circle.scatter(roots.real, roots.imag, c=np.where(abs(roots) < 1, canvas.BLUE, canvas.RED))
    circle.set_aspect("equal")
    circle.locator_params(nbins=5)
    canvas.label(
        circle, f"Roots; the largest modulus is {fit.persistence:.3f}", x="Real", y="Imaginary"
    )
    return figure


def plot_var_fit(
    fit: FactorVARFit, *, entries: Iterable[str] | None = None, dates: ArrayLike | None = None
) -> Figure:
    """A row for each series of a fitted `FactorVAR`: fit, residuals, and their ACF and PACF.

    Parameters
    ----------
    fit : FactorVARFit
        What `FactorVAR.fit` returned.
    entries : list of str, optional
        Some of the fit's `series_names`; by default the first ten.
    dates : array_like of shape (T,), optional
        Those of the training days, for the axes.

    Returns
    -------
    matplotlib.figure.Figure
        With four panels a row.

    Examples
    --------
    >>> fit = pycaw.FactorVAR(2).fit(pycaw.simulate.factor_caw(5, 100).series)
    >>> len(pycaw.report.plot_var_fit(fit, entries=["F[0,0]"]).axes)
    4
    """
    _require(fit, FactorVARFit, "a fitted FactorVAR")
    names, fitted, residuals = fit.series_names, fit.fitted, fit.residuals
    chosen = names[:MOST_ENTRIES] if entries is None else list(entries)
    whole_number("the number of entries", len(chosen), 1, 5 * MOST_ENTRIES)
    days = canvas.day_labels(CovarianceSeries(fit.decomposition.factors, dates))[fit.lags :]
    figure, grid = canvas.panels(
        len(chosen), 4, 0.6 + 1.2 * len(chosen), width_ratios=[3, 2.2, 1.3, 1.3]
    )
    for row, name in zip(grid, chosen, strict=True):
        k = names.index(one_of("an entry", name, names))
        row[0].plot(days, fitted[:, k] + residuals[:, k], color=canvas.BLUE, linewidth=0.8)
        row[0].plot(days, fitted[:, k], color=canvas.RED, linewidth=0.9, linestyle="--")
        row[1].plot(days, residuals[:, k], color=canvas.GREY, linewidth=0.8)
        canvas.label(row[0], y=entry_names(fit)[k])
        correlations = acf(residuals[:, k], default_lags(len(days)))
        draw_correlations(row[2], correlations, len(days))
        draw_correlations(row[3], pacf(correlations), len(days))
        for axes in row[:2]:
            canvas.day_ticks(axes, days, 4)
    titles = ("Realized, and fitted (dashed)", "Residuals", "ACF", "PACF")
    for axes, title in zip(grid[0], titles, strict=True):
        axes.set_title(title, fontsize=canvas.TEXT_SIZE + 1, y=1.12)
    for axes in grid[:-1].flat:
        axes.tick_params(labelbottom=False)
    return figure


def factor_series(series: CovarianceSeries, parts: FactorDecomposition) -> CovarianceSeries:
    names = [f"factor {k + 1}" for k in range(parts.n_factors)]
    return CovarianceSeries(parts.factors, series.dates, names)


def draw_factors(factors: CovarianceSeries) -> Figure:
    names = factors.assets
    pairs = [(first, second) for k, first in enumerate(names) for second in names[k + 1 :]]
    return plot_series(factors, entries=([(name, name) for name in names] + pairs)[:12])


def entry_names(fit: FactorVARFit) -> list[str]:
    """The VAR's series, with the factors counted from one as elsewhere on a page."""
    return [f"F({i + 1},{j + 1})" for j, i in zip(*np.triu_indices(fit.n_factors), strict=True)]


def draw_correlations(axes: Axes, correlations: FloatArray, n_days: float) -> None:
    """By lag, with the band that holds 95% of those of so many independent days."""
    band = 1.96 / math.sqrt(n_days)
    lags = np.arange(1, len(correlations) + 1)
    axes.axhspan(-band, band, color=canvas.BLUE, alpha=0.12, linewidth=0)
    axes.vlines(lags, 0, correlations, color=canvas.BLUE, linewidth=1.5)
    limit = 1.1 * max(2 * band, np.nanmax(np.abs(correlations), initial=0))
    axes.set(ylim=(-limit, limit), xlim=(0, len(lags) + 1))
    axes.locator_params(nbins=4, integer=True)


def _require(value: object, kind: type, words: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"this figure needs {words}, not a {type(value).__name__}")


def plot_errors(
    result: BacktestResult,
    *,
    losses: Losses = ("frobenius", "spectral", "qlike"),
    total: bool = False,
) -> Figure:
    """Each model's mean loss against the days ahead, a panel a loss.

    Parameters
    ----------
    result : BacktestResult
        What `pycaw.backtest` returned.
    losses : str, function or list, default ("frobenius", "spectral", "qlike")
        Some of `pycaw.evaluate.LOSSES`, or of your own.
    total : bool, default False
        Scores the total over days 1 to h, not day h alone.

    Returns
    -------
    matplotlib.figure.Figure
        With a line for each model.

    Examples
    --------
    >>> series = pycaw.simulate.factor_caw(3, 50).series
    >>> result = pycaw.backtest(series, {"ewma": pycaw.EWMA()}, start=30, horizon=5)
    >>> figure = pycaw.report.plot_errors(result, losses="qlike")
    """
    losses = list(losses) if isinstance(losses, Iterator) else losses
    summary = result.summary(losses, total=total)
    names = result._losses if losses is None else loss_formulas(losses, result._formulas())
    figure, grid = canvas.panels(1, len(names), 3.4)
    for axes, loss in zip(grid.flat, names, strict=True):
        lines = []
        for model, style in zip(result.models, canvas.line_styles(), strict=False):
            rows = summary.filter(model=model)
            means = rows[mean_name(loss)].to_numpy()
            lines += axes.plot(rows["horizon"], means, marker=".", linewidth=1.1, **style)
        canvas.day_ticks(axes, np.arange(1, result.horizon + 1))
        axes.margins(x=0.05)
        canvas.label(axes, LOSS_TITLES.get(loss, loss), x="Days held" if total else "Days ahead")
    canvas.legend(figure, lines, result.models, loc="outside right upper")
    return figure


def plot_cumulative_loss(
    result: BacktestResult,
    benchmark: str,
    *,
    loss: Loss = "qlike",
    horizon: int = 1,
    total: bool = False,
) -> Figure:
    """Each model's loss less that of `benchmark`, summed through time. Falling is better.

    A line has a gap where either loss is undefined.

    Parameters
    ----------
    result : BacktestResult
        What `pycaw.backtest` returned.
    benchmark : str
        One of its models.
    loss : str or function, default "qlike"
        One of `pycaw.evaluate.LOSSES`, or of your own.
    horizon : int, default 1
        The days ahead.
    total : bool, default False
        Scores the total over days 1 to `horizon`, not that day alone.

    Returns
    -------
    matplotlib.figure.Figure
        With a line for each other model.

    Examples
    --------
    >>> series = pycaw.simulate.factor_caw(3, 50).series
    >>> models = {"ewma": pycaw.EWMA(), "walk": pycaw.RandomWalk()}
    >>> result = pycaw.backtest(series, models, start=30)
    >>> figure = pycaw.report.plot_cumulative_loss(result, "walk")
    """
    one_of("benchmark", benchmark, result.models)
    result._step(horizon)
    daily = result.losses(loss, total=total).filter(horizon=horizon)
    (name,) = loss_formulas(loss, result._formulas())
    others = [model for model in result.models if model != benchmark]
    if not others:
        raise InputError("the backtest has no second model to compare with")
    base = daily.filter(model=benchmark)
    days = base["target"].to_numpy()
    figure, grid = canvas.panels(1, 1, 3.4)
    axes, lines = grid[0, 0], []
    axes.axhline(0, color=canvas.GREY, linewidth=0.6)
    for model, style in zip(result.models, canvas.line_styles(), strict=False):
        if model != benchmark:
            excess = (daily.filter(model=model)[name] - base[name]).cum_sum()
            lines += axes.plot(days, excess.to_numpy(), linewidth=1.1, **style)
    canvas.day_ticks(axes, days, 8)
    title = f"{LOSS_TITLES.get(name, name)} loss" + f" of {horizon}-day totals" * total
    canvas.label(axes, f"{title} less that of {benchmark}, summed")
    canvas.legend(figure, lines, others, loc="outside right upper")
    return figure
