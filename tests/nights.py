"""Markets with nights and a known covariance, for the tests of risk."""

from types import SimpleNamespace

import numpy as np

import pycaw


def market(
    n_days=200, n_assets=5, *, night=0.5, seed=0, noise=0.0, assets=None, n_bars=40, correlation=0.4
):
    """One factor, and nights with `night` times the variance of the hours.

    `noise` is the standard deviation of a bounce in every price but the day's first and last.
    """
    rng = np.random.default_rng(seed)
    sd = 0.01 * (1 + np.arange(n_assets) / n_assets)
    hours = np.outer(sd, sd) * (correlation + (1 - correlation) * np.eye(n_assets))
    root = np.linalg.cholesky(hours).T
    bars = rng.standard_normal((n_days, n_bars, n_assets)) @ root / np.sqrt(n_bars)
    overnight = np.sqrt(night) * rng.standard_normal((n_days, n_assets)) @ root
    bounce = noise * rng.standard_normal((n_days, n_bars - 1, n_assets))
    bars += np.diff(bounce, axis=1, prepend=0, append=0)
    parts = SimpleNamespace(
        cov=bars.swapaxes(1, 2) @ bars,
        dates=np.busday_offset("2024-01-02", np.arange(n_days)),
        assets=assets or [f"S{i}" for i in range(n_assets)],
        returns=overnight + bars.sum(axis=1),
        overnight=overnight,
        bars=bars,
        truth=(1 + night) * hours,
    )
    parts.series = lambda **changes: series_of(parts, **changes)
    return parts


def series_of(parts, **changes):
    names = ("cov", "dates", "assets", "returns", "overnight")
    return pycaw.CovarianceSeries(**{name: getattr(parts, name) for name in names} | changes)
