"""The estimators as a careful user would write them in NumPy, with no small-sample factors.

Log prices `y` have a contiguous row for each asset, which is the faster layout for all of them.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import oaconvolve


def msrvm(times: list, prices: list, grid: np.ndarray) -> np.ndarray:
    """From trades. The sum over scales is the form y W y', and W y' is a convolution."""
    n = len(grid)
    y = np.empty((len(times), n))
    for row, own_times, own_prices in zip(y, times, prices, strict=True):
        latest = (own_times.searchsorted(grid, "right") - 1).clip(0)
        np.log(own_prices[latest], out=row)
        row -= row[0]
    count = int(np.sqrt(n))
    lags = np.arange(count + 1, 2 * count + 1)
    weights = np.zeros(2 * count + 1)
    weights[lags] = 12 * (lags - lags.mean()) / (count**3 - count)
    weights[lags[[0, -1]]] += np.array([lags[-1], -lags[0]]) / (n * (count - 1))
    reach = weights.cumsum().take(np.arange(n), mode="clip")
    band = np.concatenate([weights[:0:-1], weights])
    weighted = y * (reach + reach[::-1])
    weighted -= oaconvolve(y, band[None], "same", axes=1)
    return y @ weighted.T


def bipower(y: np.ndarray) -> np.ndarray:
    """One triangle, a pair at a time, so that the work stays in the cache."""
    returns = np.diff(y)
    estimate, sizes = np.empty((len(y), len(y))), np.empty(returns.shape[1])
    for i, j in zip(*np.tril_indices(len(y)), strict=True):
        np.abs(np.add(returns[i], returns[j], out=sizes), out=sizes)
        together = sizes[1:] @ sizes[:-1]
        np.abs(np.subtract(returns[i], returns[j], out=sizes), out=sizes)
        estimate[i, j] = estimate[j, i] = together - sizes[1:] @ sizes[:-1]
    return np.pi / 8 * estimate


def truncated(y: np.ndarray) -> np.ndarray:
    returns = np.diff(y)
    n = returns.shape[1]
    window = int(np.ceil(np.sqrt(n)))

    def around(values: np.ndarray) -> np.ndarray:
        return uniform_filter1d(values, 2 * window + 1, mode="constant") * (2 * window + 1) - values

    limit = 4 * np.sqrt(np.pi / 2) * 2 * window / around(np.ones(n))
    for row in returns:
        sizes = np.abs(row)
        moves = around(np.sign(sizes))
        row[(sizes * moves > limit * around(sizes)) & (moves > 3.5)] = 0
    return returns @ returns.T


def semicovariance(y: np.ndarray, signs: str) -> np.ndarray:
    returns = np.diff(y)
    if signs == "mixed":
        half = np.maximum(returns, 0) @ np.minimum(returns, 0, out=returns).T
        return half + half.T
    (np.maximum if signs == "positive" else np.minimum)(returns, 0, out=returns)
    return returns @ returns.T
