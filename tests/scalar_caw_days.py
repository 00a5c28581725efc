"""Days from a scalar CAW(1,1) in plain NumPy, for the checks of a backtest and their benchmark."""

import numpy as np

import pycaw

A2, B2, NU, BURN_IN = 0.3, 0.62, 40, 50


def long_run_mean(n_assets):
    return 0.4 + 0.6 * np.eye(n_assets)


def scalar_caw_days(n_samples, n_days, n_assets, *, wild=False, seed=0):
    """(samples, days, assets, assets). With `wild`, each Wishart day is scaled by a lognormal
    of mean one whose spread moves with the past, so that the forecast stays right.
    """
    rng, target = np.random.default_rng(seed), long_run_mean(n_assets)
    mean, spread, days = np.tile(target, (n_samples, 1, 1)), np.zeros(n_samples), []
    for _ in range(BURN_IN + n_days):
        half = np.linalg.cholesky(mean) @ rng.standard_normal((n_samples, n_assets, NU))
        day = half @ half.swapaxes(1, 2) / NU
        if wild:
            sd, shock = 0.4 * np.exp(spread), rng.standard_normal(n_samples)
            day *= np.exp(sd * shock - sd**2 / 2)[:, None, None]
            spread = 0.9 * spread + 0.1 * shock + 0.1 * rng.standard_normal(n_samples)
        days.append(day)
        mean = (1 - A2 - B2) * target + A2 * day + B2 * mean
    return np.stack(days[BURN_IN:], axis=1)


def given_model(n_assets, *, a2=A2, nu=NU, level=1):
    """By default the true one. Another `a2` keeps the persistence."""
    root = np.linalg.cholesky(level * (1 - A2 - B2) * long_run_mean(n_assets))
    params = [nu, *root[np.tril_indices(n_assets)], np.sqrt(A2 + B2 - a2), np.sqrt(a2)]
    return pycaw.CAW(form="scalar", intercept="full").fix(params)
