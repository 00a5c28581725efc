"""The paper's study as one page, and each of its figures as a function.

Figures need the `report` extra. They are made without pyplot: call a figure's `savefig`, or show
it in a notebook.
"""

from pycaw.report._backtest_plots import plot_cumulative_loss, plot_errors
from pycaw.report._data_plots import plot_heatmap, plot_series, plot_signature
from pycaw.report._describe import describe
from pycaw.report._factor_plots import (
    plot_eigenvalues,
    plot_factors,
    plot_var_coefficients,
    plot_var_fit,
)
from pycaw.report._study import Study, study

__all__ = [
    "Study",
    "describe",
    "plot_cumulative_loss",
    "plot_eigenvalues",
    "plot_errors",
    "plot_factors",
    "plot_heatmap",
    "plot_series",
    "plot_signature",
    "plot_var_coefficients",
    "plot_var_fit",
    "study",
]
