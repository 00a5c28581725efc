"""Losses of covariance forecasts, and tests that compare them.

A `pycaw.BacktestResult` has all of these as methods. The functions serve forecasts made elsewhere.
"""

from pycaw.evaluate.losses import LOSSES, losses
from pycaw.evaluate.significance import DieboldMariano, diebold_mariano, model_confidence_set

__all__ = ["LOSSES", "DieboldMariano", "diebold_mariano", "losses", "model_confidence_set"]
