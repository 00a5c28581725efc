"""The share of a forecast that is the recent daily returns' own covariance."""

from __future__ import annotations

import numpy as np

from pycaw._utils.types import FloatArray
from pycaw.models.close_to_close.discounting import TINY, day_weights
from pycaw.models.close_to_close.whole_days import WholeDays

_SHARE = 0.2
_DECAYS = 0.87, 0.99
"""Half of the share fades within a week or two, and half within some months."""
_LASTING = 0.15
"""The autocorrelation of log variances, beyond two standard errors, at which it counts in full."""
_LOCAL_DAYS, _MOST_LEFT_BEHIND = 11, 3
MOST_OF_A_DAY = 0.25
"""One day's weight in the correlations, times the number of assets. Its noise grows with both."""


def weights_of_days(state: WholeDays) -> FloatArray:
    """(..., T, 1). They are zero where risk never changes, since recent days are then no news."""
    known = state.variances > 0
    n_days = known[..., :1].sum(axis=-2, keepdims=True)
    logs = np.log(np.where(known, state.variances, 1))
    logs = (logs - logs.sum(axis=-2, keepdims=True) / n_days) * known
    products, squares = (
        np.einsum("...ti,...ti->...", one, other)[..., None, None]
        for one, other in ((logs[..., 1:, :], logs[..., :-1, :]), (logs, logs))
    )
    lasting = products / (squares + 1e-9) - 2 / np.sqrt(n_days)
    by_age = np.mean([(1 - own) * day_weights(known.shape[-2], own) for own in _DECAYS], axis=0)
    weights: FloatArray = np.clip(lasting / _LASTING, 0, 1) * _SHARE * by_age[:, None]
    return weights


def returns_as_of_now(state: WholeDays, hours: FloatArray) -> FloatArray:
    """The past returns, with those of a far wilder time scaled down; zero where unknown.

    `hours` is the forecast of the variances. Other returns keep their size, so that assets that
    replicate each other still do.
    """
    known = state.variances > 0
    sums, counts = (
        np.where(known, state.variances, 0).cumsum(axis=-2),
        known[..., :1].cumsum(axis=-2),
    )
    for totals in (sums, counts):
        totals[..., _LOCAL_DAYS:, :] = totals[..., _LOCAL_DAYS:, :] - totals[..., :-_LOCAL_DAYS, :]
    scales = np.minimum(
        _MOST_LEFT_BEHIND * hours[..., None, :] * counts / np.maximum(sums, TINY), 1
    )
    return np.where(np.isnan(state.returns), 0, state.returns * np.sqrt(scales))
