"""Realized covariance matrices from trades, and their forecasts."""

import importlib
import threading
from typing import TYPE_CHECKING

from pycaw._utils import extras as _extras  # noqa: F401  It must hear of any fork from now on.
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

if TYPE_CHECKING:
    from pycaw import evaluate, kernels, report, risk, simulate, testing
    from pycaw.evaluate.backtest import backtest
    from pycaw.evaluate.results import BacktestResult
    from pycaw.history.join import concat
    from pycaw.models.adapter import Forecaster
    from pycaw.models.base import Model, Refitter
    from pycaw.models.blend import Blend, BlendFit
    from pycaw.models.caw.model import CAW, CAWFit, FactorCAW, FactorCAWFit
    from pycaw.models.close_to_close import CloseToClose, CloseToCloseFit
    from pycaw.models.ewma import EWMA, AverageFit, RandomWalk
    from pycaw.models.factor_model import FactorModel
    from pycaw.models.factors.decomposition import FactorDecomposition, decompose
    from pycaw.models.factors.model import OnFactors, OnFactorsFit
    from pycaw.models.fit import Fit
    from pycaw.models.forecast import Forecast
    from pycaw.models.har import HARDRD, HARDRDFit
    from pycaw.models.loading import load_fit
    from pycaw.models.var import FactorVAR, FactorVARFit
    from pycaw.realized.api import realized_covariance
    from pycaw.realized.jumps import jump_test
    from pycaw.realized.signature import volatility_signature
    from pycaw.realized.tables import cleaning_counts, data_quality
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
    "FactorModel",
    "FactorVAR",
    "FactorVARFit",
    "Fit",
    "Forecast",
    "Forecaster",
    "HARDRDFit",
    "InputError",
    "Layout",
    "MissingExtraError",
    "Model",
    "OnFactors",
    "OnFactorsFit",
    "PortfolioRisk",
    "PycawWarning",
    "RandomWalk",
    "Refitter",
    "StationarityWarning",
    "backtest",
    "cleaning_counts",
    "concat",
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
    "testing",
    "volatility_signature",
]

# Names load on first use, so that reading files does not wait for the models, nor the reverse.
_NAMES_BY_MODULE = {
    "evaluate.backtest": "backtest",
    "evaluate.results": "BacktestResult",
    "history.join": "concat",
    "models.adapter": "Forecaster",
    "models.base": "Model Refitter",
    "models.blend": "Blend BlendFit",
    "models.caw.model": "CAW CAWFit FactorCAW FactorCAWFit",
    "models.close_to_close": "CloseToClose CloseToCloseFit",
    "models.ewma": "EWMA AverageFit RandomWalk",
    "models.factors.decomposition": "FactorDecomposition decompose",
    "models.factors.model": "OnFactors OnFactorsFit",
    "models.fit": "Fit",
    "models.factor_model": "FactorModel",
    "models.forecast": "Forecast",
    "models.har": "HARDRD HARDRDFit",
    "models.loading": "load_fit",
    "models.var": "FactorVAR FactorVARFit",
    "realized.api": "realized_covariance",
    "realized.jumps": "jump_test",
    "realized.signature": "volatility_signature",
    "realized.tables": "cleaning_counts data_quality",
    "risk.portfolio": "PortfolioRisk portfolio_risk",
    "series": "CovarianceSeries load",
    "ticks.layouts": "Layout",
}
_MODULE_OF = {name: module for module, own in _NAMES_BY_MODULE.items() for name in own.split()}
_loading = threading.RLock()  # Threads that import a package from two ends can deadlock.

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in (*__all__, "models", "realized", "series", "trades"):
            raise AttributeError(f"module 'pycaw' has no attribute {name!r}")
        with _loading:
            module = importlib.import_module(f"pycaw.{_MODULE_OF.get(name, name)}")
        return globals().setdefault(name, getattr(module, name) if name in _MODULE_OF else module)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
