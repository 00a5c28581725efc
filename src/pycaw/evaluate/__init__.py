"""Losses of covariance forecasts, and tests that compare them.

A `pycaw.BacktestResult` has all of these as methods. The functions serve forecasts made elsewhere.
"""

from pycaw.evaluate.calibration import BreachTests, breach_tests
from pycaw.evaluate.losses import LOSSES, losses
from pycaw.evaluate.significance import DieboldMariano, diebold_mariano, model_confidence_set

__all__ = [
    "LOSSES",
    "BreachTests",
    "DieboldMariano",
    "breach_tests",
    "diebold_mariano",
    "losses",
    "model_confidence_set",
]
