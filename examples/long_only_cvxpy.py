"""The long-only portfolio of least risk among 500 assets, from a forecast's factor model."""

import cvxpy as cp
import numpy as np

import pycaw

# Half a year of simulated 5-minute returns, driven by five factors, with nights.
rng = np.random.default_rng(0)
loadings = rng.normal([1, 0, 0, 0, 0], 0.4, (500, 5))
returns = (
    rng.normal(size=(120, 118, 5)) @ loadings.T + 1.5 * rng.normal(size=(120, 118, 500))
) / 1000
series = pycaw.CovarianceSeries.from_intraday(
    returns[:, 40:], overnight=returns[:, :40].sum(axis=1)
)

forecast = pycaw.CloseToClose().fit(series).forecast()
model = forecast.factor_model(20)

# In percent, since solvers' tolerances are absolute. The factors' covariance is the identity.
weights = cp.Variable(500, nonneg=True)
common = 100 * model.exposures.T @ weights
specific = cp.multiply(100 * np.sqrt(model.specific_variance), weights)
variance = cp.sum_squares(common) + cp.sum_squares(specific)
cp.Problem(cp.Minimize(variance), [cp.sum(weights) == 1, weights <= 0.05]).solve(solver=cp.CLARABEL)

risk = pycaw.portfolio_risk(forecast, weights.value)
print(f"{(weights.value > 1e-4).sum()} assets, with a daily volatility of {risk.volatility:.2%}")
