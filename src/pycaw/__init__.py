"""Realized covariance matrices from trades, and their forecasts."""

from pycaw import evaluate, kernels
from pycaw._errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    MissingExtraError,
    PycawWarning,
    StationarityWarning,
)
from pycaw.evaluate._backtest import backtest
from pycaw.evaluate._result import BacktestResult
from pycaw.models._blend import Blend
from pycaw.models._forecast import Forecast
from pycaw.models._har import HARDRD
from pycaw.models._simple import EWMA, RandomWalk
from pycaw.series import CovarianceSeries, load

__version__ = "0.1.0"

__all__ = [
    "EWMA",
    "HARDRD",
    "BacktestResult",
    "Blend",
    "ConvergenceWarning",
    "CovarianceSeries",
    "DataWarning",
    "Forecast",
    "InputError",
    "MissingExtraError",
    "PycawWarning",
    "RandomWalk",
    "StationarityWarning",
    "backtest",
    "evaluate",
    "kernels",
    "load",
]
