"""Log prices with a known continuous covariance, a U-shaped day, and jumps."""

import numpy as np

COV = 1e-4 * np.array([[1.0, 0.6, 0.8], [0.6, 1.5, 0.7], [0.8, 0.7, 2.0]])


def thin_days(n_days, trades_a_day, *, jumps_a_day=0, noise=0, tick=0, n_returns=78, seed=0):
    """`jumpy_days`' returns, seen through trades that are busiest at the open and the close.

    `noise` and `tick` are in standard deviations of a 5-minute return.
    """
    rng, n_steps = np.random.default_rng(seed + 1), 40 * 78
    logs = jumpy_days(n_days, n_steps, jumps_a_day=jumps_a_day, seed=seed)
    unit = np.sqrt(np.diag(COV) / 78)
    logs += noise * unit * rng.normal(size=logs.shape) + rng.random((n_days, 1, 3))
    logs = np.round(logs / (tick * unit)) * tick * unit if tick else logs
    pace = 1 + 4 * np.linspace(-0.5, 0.5, n_steps + 1)[:, None] ** 2
    trades = rng.poisson(trades_a_day * pace / pace.sum(), logs.shape) > 0
    steps = np.where(trades, np.arange(n_steps + 1)[:, None], trades.argmax(axis=1)[:, None])
    last = np.maximum.accumulate(steps, axis=1)[:, :: n_steps // n_returns]
    return np.diff(np.take_along_axis(logs, last, axis=1), axis=1)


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
