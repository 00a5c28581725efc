"""Realized covariance matrices from trades, and their forecasts."""

from pycaw import evaluate, kernels, report, risk, simulate
from pycaw._utils.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    MissingExtraError,
    PycawWarning,
    StationarityWarning,
)
from pycaw._utils.native import get_cmake_dir, get_include
from pycaw._version import __version__ as __version__
from pycaw.evaluate.backtest import backtest
from pycaw.evaluate.results import BacktestResult
from pycaw.models.base import Fit, load_fit
from pycaw.models.blend import Blend, BlendFit
from pycaw.models.caw.model import CAW, CAWFit, FactorCAW, FactorCAWFit
from pycaw.models.close_to_close import CloseToClose, CloseToCloseFit
from pycaw.models.ewma import EWMA, AverageFit, RandomWalk
from pycaw.models.factors import FactorDecomposition, decompose
from pycaw.models.forecast import Forecast
from pycaw.models.har import HARDRD, HARDRDFit
from pycaw.models.var import FactorVAR, FactorVARFit
from pycaw.realized.api import realized_covariance, volatility_signature
from pycaw.realized.jumps import jump_test
from pycaw.realized.metadata import cleaning_counts
from pycaw.realized.quality import data_quality
from pycaw.risk.portfolio import PortfolioRisk, portfolio_risk
from pycaw.series import CovarianceSeries, load
from pycaw.ticks.layouts import Layout

__all__ = [
    "CAW",
    "EWMA",
    "HARDRD",
    "AverageFit",
    "BacktestResult",
    "Blend",
    "BlendFit",
    "CAWFit",
    "CloseToClose",
    "CloseToCloseFit",
    "ConvergenceWarning",
    "CovarianceSeries",
    "DataWarning",
    "FactorCAW",
    "FactorCAWFit",
    "FactorDecomposition",
    "FactorVAR",
    "FactorVARFit",
    "Fit",
    "Forecast",
    "HARDRDFit",
    "InputError",
    "Layout",
    "MissingExtraError",
    "PortfolioRisk",
    "PycawWarning",
    "RandomWalk",
    "StationarityWarning",
    "backtest",
    "cleaning_counts",
    "data_quality",
    "decompose",
    "evaluate",
    "get_cmake_dir",
    "get_include",
    "jump_test",
    "kernels",
    "load",
    "load_fit",
    "portfolio_risk",
    "realized_covariance",
    "report",
    "risk",
    "simulate",
    "volatility_signature",
]
