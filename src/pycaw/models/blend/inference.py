"""Sandwich standard errors of `Blend`'s weights and slopes, with each day as a cluster.

They measure how much an estimate varies between samples, the pull towards its prior included, and
take the parts that were estimated before it as known.
"""

import numpy as np

from pycaw._utils.types import FloatArray

_FEWEST_DAYS = 10
_ROUNDING = 1e-9


def weight_errors(products: FloatArray, weights: FloatArray, penalty: float) -> FloatArray:
    """For the w >= 0 with sum 1 that minimises the sum of w' products[t] w, plus a ridge penalty.

    A weight of zero or one lies on the boundary, and gets NaN.
    """
    errors, free = np.full(len(weights), np.nan), np.flatnonzero(weights > 0)
    if len(free) > 1:
        # The columns span the moves that keep the sum at one.
        moves = np.linalg.svd(np.ones((1, len(free))))[2][1:].T
        hessian = moves.T @ products.sum(axis=0)[np.ix_(free, free)] @ moves
        errors[free] = _sandwich((products @ weights)[:, free] @ moves, hessian, penalty, moves)
    return errors


def slope_errors(products: FloatArray, slopes: FloatArray, penalty: float) -> FloatArray:
    """For a ridge regression, from each day's products of X with (X, y)."""
    hessian = products.sum(axis=0)[:, :-1]
    return _sandwich(products @ np.r_[slopes, -1], hessian, penalty, np.eye(len(slopes)))


def _sandwich(
    scores: FloatArray, hessian: FloatArray, penalty: float, moves: FloatArray
) -> FloatArray:
    if len(scores) < _FEWEST_DAYS:
        return np.full(len(moves), np.nan)
    inverse = np.linalg.pinv(hessian + penalty * np.eye(len(hessian)), hermitian=True)
    errors = np.sqrt(len(scores)) * (scores @ inverse @ moves.T).std(axis=0, ddof=1)
    return np.where(errors > _ROUNDING, errors, np.nan)
