"""The figure of a backtest's portfolios."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pycaw._utils.checks import whole_number
from pycaw._utils.errors import InputError
from pycaw._utils.extras import pl
from pycaw.evaluate.portfolios import Portfolios
from pycaw.report import canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_portfolios(portfolios: Portfolios, *, window: int = 63) -> Figure:
    """The portfolios' risk and turnover through time, and the one against the other.

    Of more than seven models, the least risky are named and the others are grey.

    Parameters
    ----------
    portfolios : pycaw.evaluate.Portfolios
        What `BacktestResult.portfolios` returned.
    window : int, default 63
        The days of each point through time; at most a third of all days are used. For turnover it
        is rounded to whole periods between trades.

    Returns
    -------
    matplotlib.figure.Figure
        With three panels.

    Examples
    --------
    >>> returns = np.random.default_rng(0).normal(0, 0.01, (60, 13, 3))
    >>> series = pycaw.CovarianceSeries.from_intraday(returns[:, 1:], overnight=returns[:, 0])
    >>> models = {"ewma": pycaw.EWMA(), "walk": pycaw.RandomWalk()}
    >>> held = pycaw.backtest(series, models, start=30).portfolios("long-only")
    >>> len(pycaw.report.plot_portfolios(held).axes)
    3
    """
    if not isinstance(portfolios, Portfolios):
        raise InputError("this figure needs what a backtest's portfolios() returns")
    summary, daily = portfolios.summary(), portfolios.returns()
    n_days = len(daily) // len(summary)
    window = min(whole_number("window", window, 2), max(n_days // 3, 2))
    # Otherwise the windows would hold now more trades, now fewer.
    period = min(portfolios._rebalance_every, n_days)
    trading_window = period * max(round(window / period), 1)
    ranked = summary.sort("realized_volatility", nulls_last=True)["model"]
    named = [name for name in portfolios.models if name in ranked[: len(canvas.COLOURS)]]
    styles: dict[str, dict[str, Any]] = {
        name: {"color": colour, "zorder": 3}
        for name, colour in zip(named, canvas.COLOURS, strict=False)
    }
    figure, grid = canvas.panels(1, 3, 3.8)
    (risk, trading, both), marks = grid[0], {}
    for row in summary.iter_rows(named=True):
        style = styles.get(row["model"], {"color": canvas.GREY, "alpha": 0.3})
        days = daily.filter(model=row["model"]).select(
            "date",
            pl.col("gross").rolling_std(window),
            pl.col("turnover").rolling_mean(trading_window),
        )
        dates = days["date"].to_numpy()
        risk.plot(dates, 100 * days["gross"].to_numpy(), linewidth=1, **style)
        trading.plot(dates, 100 * days["turnover"].to_numpy(), linewidth=1, **style)
        point = 100 * np.array([row["turnover"], row["realized_volatility"]], np.float64)
        (marks[row["model"]],) = both.plot(*point, "o", markersize=5, **style)
    canvas.label(risk, f"Volatility over {window} days", y="% a day")
    canvas.label(trading, f"Turnover over {trading_window} days", y="% a day")
    canvas.label(both, "All days", x="Turnover, % a day", y="Volatility, % a day")
    for axes in (risk, trading):
        canvas.day_ticks(axes, dates, 4)
    trading.set_ylim(bottom=0)
    handles = [marks[name] for name in named]
    canvas.legend(figure, handles, named, loc="outside lower center", ncols=min(len(named), 5))
    return figure
