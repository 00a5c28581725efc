"""Log prices with a known continuous covariance, a U-shaped day, and jumps."""

import numpy as np

COV = 1e-4 * np.array([[1.0, 0.6, 0.8], [0.6, 1.5, 0.7], [0.8, 0.7, 2.0]])


def jumpy_days(n_days, n_returns, *, jumps_a_day, seed=0, opening=1.5):
    """(days, returns + 1, 3). A jump hits all assets, with 0.6 of a day's standard deviation."""
    rng = np.random.default_rng(seed)
    time = (np.arange(n_returns) + 0.5) / n_returns
    shape = 1 + opening * np.exp(-10 * time) + 0.5 * np.exp(-10 * (1 - time))
    root = np.linalg.cholesky(COV).T
    returns = (
        rng.normal(size=(n_days, n_returns, 3)) @ root * (shape / np.linalg.norm(shape))[:, None]
    )
    jumps = rng.random((n_days, n_returns)) < jumps_a_day / n_returns
    returns[jumps] += 0.6 * rng.normal(size=(jumps.sum(), 3)) @ root
    return np.pad(returns.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
