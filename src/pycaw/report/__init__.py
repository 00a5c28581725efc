"""The paper's study and a portfolio's risk as pages, and the study's figures as functions.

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
from pycaw.report.portfolio_plots import plot_portfolios
from pycaw.report.residual_plots import plot_residuals
from pycaw.report.risk_page import risk_page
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
    "plot_portfolios",
    "plot_residuals",
    "plot_series",
    "plot_signature",
    "plot_var_coefficients",
    "plot_var_fit",
    "risk_page",
    "study",
]
