"""Losses of covariance forecasts, and tests that compare them.

A `pycaw.BacktestResult` has the losses and tests as methods. The functions serve forecasts made
elsewhere.
"""

from pycaw.evaluate.calibration import BreachTests, breach_tests
from pycaw.evaluate.combining import combine
from pycaw.evaluate.losses import LOSSES, losses
from pycaw.evaluate.portfolios import Portfolios
from pycaw.evaluate.significance import DieboldMariano, diebold_mariano, model_confidence_set

__all__ = [
    "LOSSES",
    "BreachTests",
    "DieboldMariano",
    "Portfolios",
    "breach_tests",
    "combine",
    "diebold_mariano",
    "losses",
    "model_confidence_set",
]
