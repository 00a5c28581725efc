"""Minimum-variance portfolios, refitted every 20 days, on forecast and on sample covariances."""

import numpy as np
import pandas as pd
import sklearn
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior

import pycaw
from pycaw.skfolio import ForecastCovariance

series = pycaw.simulate.factor_caw(n_assets=10, n_days=300).series
shocks = np.random.default_rng(0).standard_normal((len(series), 10, 1))
returns = pd.DataFrame(
    (np.linalg.cholesky(series.cov) @ shocks)[:, :, 0], index=series.dates, columns=series.assets
)

forecast = ForecastCovariance(pycaw.FactorCAW(n_factors=3), horizon=20)
optimiser = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=forecast))
windows = WalkForward(train_size=200, test_size=20)
with sklearn.config_context(enable_metadata_routing=True):
    held = cross_val_predict(optimiser, returns, cv=windows, params={"realized_cov": series})
plain = cross_val_predict(MeanRisk(), returns, cv=windows)

print(f"Daily volatility with pycaw's forecasts: {held.standard_deviation:.3%}")
print(f"Daily volatility with sample covariances: {plain.standard_deviation:.3%}")
