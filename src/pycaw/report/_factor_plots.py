"""Figures of the factor model, and of the VAR on its factors."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import one_of, whole_number
from pycaw._utils.errors import InputError
from pycaw._utils.types import FloatArray
from pycaw.models._factor_var import FactorVARFit
from pycaw.models._factors import FactorDecomposition, decompose
from pycaw.report import _canvas as canvas
from pycaw.report._autocorrelation import acf, default_lags, pacf
from pycaw.report._data_plots import draw_matrix, plot_series
from pycaw.series import CovarianceSeries, as_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_ENTRIES = 10
_LEADING = 30


def plot_eigenvalues(decomposition: FactorDecomposition) -> Figure:
    """The eigenvalues that `pycaw.decompose` found: the largest, and all on a log scale."""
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
    """The factors' variances through time, then their covariances; at most twelve panels."""
    series = as_series(series)
    return draw_factors(factor_series(series, decompose(series, n_factors)))


def plot_var_coefficients(fit: FactorVARFit) -> Figure:
    """A fitted `FactorVAR`'s first coefficient matrix, and its roots in the unit circle."""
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

    `entries` are some of the fit's `series_names`, by default the first ten. `dates` are those of
    the training days.
    """
    _require(fit, FactorVARFit, "a fitted FactorVAR")
    names, fitted, residuals = fit.series_names, fit.fitted, fit.residuals
    chosen = names[:MOST_ENTRIES] if entries is None else list(entries)
    whole_number("the number of entries", len(chosen), 1, 5 * MOST_ENTRIES)
    days = canvas.days_of(CovarianceSeries(fit.decomposition.factors, dates))[fit.lags :]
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
        _stems(row[2], correlations, len(days))
        _stems(row[3], pacf(correlations), len(days))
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


def _stems(axes: Axes, correlations: FloatArray, n_days: int) -> None:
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
