"""The paper's study as one page, and each of its figures as a function.

Figures need the `report` extra. They are made without pyplot: call a figure's `savefig`, or show
it in a notebook.
"""

from pycaw.report.plots import (
    plot_cumulative_loss,
    plot_eigenvalues,
    plot_errors,
    plot_factors,
    plot_heatmap,
    plot_series,
    plot_signature,
    plot_var_coefficients,
    plot_var_fit,
)
from pycaw.report.statistics import describe
from pycaw.report.study import Study, study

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
