"""Figures of a backtest."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from pycaw._utils.checks import one_of
from pycaw._utils.errors import InputError
from pycaw.evaluate._losses import loss_names, mean_name
from pycaw.evaluate._result import BacktestResult
from pycaw.report import _canvas as canvas

if TYPE_CHECKING:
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


def plot_errors(
    result: BacktestResult, *, losses: str | Iterable[str] = ("frobenius", "spectral", "qlike")
) -> Figure:
    """Each model's mean loss against the days ahead, a panel a loss."""
    names = loss_names(losses)
    summary = result.summary(names)
    figure, grid = canvas.panels(1, len(names), 3.4)
    for axes, loss in zip(grid.flat, names, strict=True):
        lines = []
        for model, style in zip(result.models, canvas.line_styles(), strict=False):
            rows = summary.filter(model=model)
            means = rows[mean_name(loss)].to_numpy()
            lines += axes.plot(rows["horizon"], means, marker=".", linewidth=1.1, **style)
        canvas.day_ticks(axes, np.arange(1, result.horizon + 1))
        axes.margins(x=0.05)
        canvas.label(axes, LOSS_TITLES[loss], x="Days ahead")
    canvas.legend(figure, lines, result.models, loc="outside right upper")
    return figure


def plot_cumulative_loss(
    result: BacktestResult, benchmark: str, *, loss: str = "qlike", horizon: int = 1
) -> Figure:
    """Each model's loss less that of `benchmark`, summed through time. Falling is better.

    A line has a gap where either loss is undefined.
    """
    one_of("benchmark", benchmark, result.models)
    daily = result.losses(loss).filter(horizon=result._step(horizon) + 1)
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
            excess = (daily.filter(model=model)[loss] - base[loss]).cum_sum()
            lines += axes.plot(days, excess.to_numpy(), linewidth=1.1, **style)
    canvas.day_ticks(axes, days, 8)
    canvas.label(axes, f"{LOSS_TITLES[loss]} loss less that of {benchmark}, summed")
    canvas.legend(figure, lines, others, loc="outside right upper")
    return figure
