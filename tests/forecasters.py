"""Small series and users' own models, for the tests of backtests and the study."""

import time

import numpy as np

import pycaw


def wishart_series(n_days=60, n_assets=3, *, seed=0, dated=True, assets=None, returns=40):
    """Realized covariances of returns with one common factor and persistent volatility."""
    rng = np.random.default_rng(seed)
    level = np.zeros((n_days, n_assets + 1))
    for t in range(1, n_days):
        level[t] = 0.9 * level[t - 1] + 0.15 * rng.standard_normal(n_assets + 1)
    shocks = np.exp(level)[:, None] * rng.standard_normal((n_days, returns, n_assets + 1))
    moves = 0.01 * (shocks[:, :, 1:] + shocks[:, :, :1])
    dates = np.busday_offset("2024-01-02", np.arange(n_days)) if dated else None
    return pycaw.CovarianceSeries(moves.swapaxes(1, 2) @ moves / returns, dates, assets)


class Mean:
    """Forecasts h times the mean of its training days, plus every day that came after them."""

    def fit(self, series):
        return _Fixed(series.cov.mean(axis=0))


class _Fixed:
    n_params = 6

    def __init__(self, level):
        self.level = level

    def forecast(self, horizon):
        return self.level * np.arange(1, horizon + 1)[:, None, None]

    def update(self, new_days):
        return _Fixed(self.level + new_days.cov.sum(axis=0))


class Last:
    """Repeats the last day. It keeps its state on itself, as scikit-learn's estimators do."""

    def __init__(self, *, fails_at=(), negated_at=(), pause=0.0):
        self.fails_at, self.negated_at, self.pause = fails_at, negated_at, pause

    def fit(self, series):
        if len(series) in self.fails_at:
            raise ZeroDivisionError("no luck")
        self.update(series)
        if len(series) in self.negated_at:
            self.last = -self.last
        time.sleep(self.pause)
        return self

    def update(self, new_days):
        self.last = new_days.cov[-1]

    def forecast(self, horizon):
        return pycaw.CovarianceSeries(np.repeat(self.last[None], horizon, axis=0))
