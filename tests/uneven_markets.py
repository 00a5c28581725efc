"""Simulated markets, from which tests hide some assets on some days."""

import string

import numpy as np

import pycaw
from pycaw.series import aligned, days_of, trusted_series
from pycaw.series.days import Day, ListedDays


def market(n_days, n_assets, *, seed=0, n_returns=78, as_returns=False):
    """Assets A, B, ... with one factor, their own scales, and a common, persistent volatility."""
    rng = np.random.default_rng(seed)
    level = np.zeros(n_days)
    for t in range(1, n_days):
        level[t] = 0.9 * level[t - 1] + 0.1 * rng.standard_normal()
    shocks = rng.standard_normal((n_days, n_returns, n_assets + 1)) * np.exp(level)[:, None, None]
    betas, scales = rng.uniform(0.5, 1.2, n_assets), rng.uniform(5e-4, 2e-3, n_assets)
    returns = scales * (shocks[:, :, 1:] + betas * shocks[:, :, :1])
    dates = np.busday_offset("2024-01-02", np.arange(n_days))
    names = [*string.ascii_uppercase, *(f"S{i}" for i in range(26, n_assets))][:n_assets]
    if not as_returns:
        return pycaw.CovarianceSeries(returns.swapaxes(1, 2) @ returns, dates, names)
    days = [Day(np.arange(n_assets), None, day) for day in returns]
    return trusted_series(ListedDays(days, n_assets), dates, names, {})


def hidden(series, **days_by_asset):
    """As in `hidden(series, A=slice(10))`. Dense days stay one array, with NaN."""
    absent = np.zeros(series.active.shape, bool)
    for name, days in days_by_asset.items():
        absent[days, series.assets.index(name)] = True
    if days_of(series).dense is None:
        return trusted_series(days_of(series).hide(absent), series.dates, series.assets, {})
    cov = np.where(absent[:, :, None] | absent[:, None, :], np.nan, series.cov)
    return pycaw.CovarianceSeries(cov, series.dates, series.assets)


def on(series, assets):
    """A dense series of just those assets, in that order."""
    return pycaw.CovarianceSeries(aligned(series, list(assets)).cov, series.dates, list(assets))
