"""The figure of a backtest's residuals."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import one_of, whole_number
from pycaw._utils.errors import InputError
from pycaw._utils.extras import pl
from pycaw._utils.types import FloatArray
from pycaw.evaluate.residuals import OF_ALL_ASSETS
from pycaw.evaluate.results import BacktestResult
from pycaw.models.residuals import acf
from pycaw.report import canvas
from pycaw.report.plots import MOST_ENTRIES, draw_correlations
from pycaw.report.statistics import default_lags

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MONTH, _WIDEST_LINEAR = 21, 5


def plot_residuals(
    result: BacktestResult,
    model: str,
    *,
    names: str | Iterable[str] = OF_ALL_ASSETS,
    horizon: int = 1,
    total: bool = False,
) -> Figure:
    """A model's realized over forecast variances through time, and their autocorrelations.

    Right forecasts keep the moving mean near 1, and leave most autocorrelations from lag `horizon`
    on inside the band. The titles have the p-values of `BacktestResult.diagnostics`.

    Parameters
    ----------
    result : BacktestResult
        What `pycaw.backtest` returned.
    model : str
        One of its models.
    names : str or list of str, default ("equal weights", "least variance", "average asset")
        Some of those, or of the assets.
    horizon : int, default 1
        The days ahead.
    total : bool, default False
        Takes the total over days 1 to `horizon`, not that day alone.

    Returns
    -------
    matplotlib.figure.Figure
        With two panels for each name.

    Examples
    --------
    >>> series = pycaw.simulate.factor_caw(3, 80).series
    >>> result = pycaw.backtest(series, {"ewma": pycaw.EWMA()}, start=30)
    >>> len(pycaw.report.plot_residuals(result, "ewma", names=["equal weights", "A00"]).axes)
    4
    """
    if not isinstance(result, BacktestResult):
        raise InputError("this figure needs what pycaw.backtest returns")
    one_of("model", model, result.models)
    options: dict[str, Any] = {"models": model, "horizon": horizon, "total": total}
    residuals, tests = result.residuals(**options), result.diagnostics(**options)
    known = tests["name"].to_list()
    given: Any = names if np.iterable(names) and not isinstance(names, str) else [names]
    shown = [one_of("a name", name, known) for name in given]
    whole_number("the number of names", len(shown), 1, 2 * MOST_ENTRIES)
    figure, grid = canvas.panels(len(shown), 2, 0.4 + 1.7 * len(shown), width_ratios=[2.4, 1])
    for (through_time, by_lag), name in zip(grid, shown, strict=True):
        row = tests.row(known.index(name), named=True)
        if not row["days"]:
            raise InputError(f"{model} has no residual of {name}: no day has a positive forecast")
        own = residuals.filter(kind=row["kind"], name=name)
        values = own["residual"].to_numpy()
        _draw_days(through_time, own["target"].to_numpy(), values)
        title = f"{canvas.shortened(name)}: mean {row['mean']:.2f}{_p(row['mean_p_value'])}"
        canvas.label(through_time, title, y="Realized / forecast")
        through_time.title.set_fontsize(canvas.TEXT_SIZE + 1)  # Its panel has room for a long one.
        correlations = acf(values, horizon - 1 + default_lags(len(values)))
        # By Bartlett's formula, overlapping periods widen the band.
        overlap = 1 + 2 * float(np.sum(correlations[: horizon - 1] ** 2))
        draw_correlations(by_lag, correlations, row["days"] / overlap)
        canvas.label(by_lag, f"Autocorrelation{_p(row['autocorrelation_p_value'])}")
    grid[-1, 1].set_xlabel("Lag in days", fontsize=canvas.TEXT_SIZE)
    lines = grid[0, 0].lines[:2]
    canvas.legend(figure, lines, ["Each day", "Moving mean"], loc="outside lower center", ncols=2)
    return figure


def _draw_days(axes: Axes, days: NDArray[Any], values: FloatArray) -> None:
    window = min(_MONTH, max(len(values) // 3, 1))
    means = pl.Series(values, nan_to_null=True).rolling_mean(window, min_samples=window // 2 + 1)
    axes.plot(days, values, ".", color=canvas.BLUE, markersize=2.5, alpha=0.6)
    axes.plot(days, means.to_numpy(), color=canvas.RED, linewidth=1.2)
    axes.axhline(1, color=canvas.GREY, linewidth=0.6)
    # One wild day would flatten the others.
    if np.nanmax(values) > _WIDEST_LINEAR * np.nanmin(values) > 0:
        axes.set_yscale("log", base=2)
        axes.yaxis.set_major_formatter("{x:g}")
    canvas.day_ticks(axes, days)


def _p(value: float | None) -> str:
    return "" if value is None else ", p < 0.001" if value < 0.001 else f", p = {value:.3f}"
