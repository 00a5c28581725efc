"""Small seeded series of realized matrices with moving variances and a market factor."""

import numpy as np


def factor_days(n_days=60, n_assets=5, *, n_returns=40, noise=0.0, seed=0):
    """The (T, d, d) estimates and their truth. `noise` makes estimates indefinite."""
    rng = np.random.default_rng(seed)
    betas, sizes = rng.uniform(0.4, 1.2, n_assets), rng.lognormal(-4, 0.5, n_assets)
    state = np.zeros(n_assets + 1)
    cov, truth = np.empty((2, n_days, n_assets, n_assets))
    for t in range(n_days):
        state = 0.9 * state + 0.1 * rng.normal(size=n_assets + 1) + 0.1 * rng.normal()
        root = sizes[:, None] * np.column_stack([betas, np.eye(n_assets)]) * np.exp(state)
        returns = root @ rng.normal(size=(n_assets + 1, n_returns))
        truth[t] = root @ root.T
        sd = np.sqrt(np.diag(truth[t]))
        estimate = returns @ returns.T / n_returns
        estimate += noise * np.outer(sd, sd) * rng.normal(size=(n_assets, n_assets))
        cov[t] = (estimate + estimate.T) / 2
    return cov, truth


def to_correlations(cov):
    sd = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    return cov / sd[..., :, None] / sd[..., None, :]


def assert_same_matrices(actual, expected, tolerance=1e-9):
    """Entry by entry, in the units of the two assets' volatilities."""
    sd = np.sqrt(np.diagonal(expected, axis1=-2, axis2=-1))
    units = sd[..., :, None] * sd[..., None, :]
    np.testing.assert_allclose(actual / units, expected / units, rtol=0, atol=tolerance)
