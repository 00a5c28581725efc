"""Matrices as variances and correlations (D R D), safe on the days that noisy estimators give."""

from __future__ import annotations

import functools

import numpy as np

from pycaw._utils.linalg import EIGENVALUE_FLOOR, day_chunks, is_positive_definite, symmetrize
from pycaw._utils.types import BoolArray, FloatArray, IntArray


def diagonals(cov: FloatArray) -> FloatArray:
    """A (T, d) view of the diagonals, writable if `cov` is."""
    view: FloatArray = np.einsum("tii->ti", cov)
    return view


def correlations(cov: FloatArray) -> FloatArray:
    """Each day's correlations, cut to [-1, 1]; zero for an asset without a positive variance."""
    variances = diagonals(cov)
    inverse_sd = 1 / np.sqrt(np.where(variances > 0, variances, np.inf))
    result: FloatArray = np.einsum("ti,tj->tij", inverse_sd, inverse_sd)
    result *= cov
    np.clip(result, -1, 1, out=result)
    diagonals(result)[:] = 1
    return result


def rescale(corr: FloatArray, variances: FloatArray) -> FloatArray:
    """Turns correlation matrices into covariance matrices, in place."""
    sd = np.sqrt(variances)
    for days in day_chunks(corr):
        corr[days] *= sd[days, :, None] * sd[days, None, :]
    return corr


def condition(corr: FloatArray, least: float | FloatArray = EIGENVALUE_FLOOR) -> BoolArray:
    """Repairs, in place, the correlation matrices with an eigenvalue below `least`; says which.

    A portfolio leans on the smallest eigenvalues, so a token floor would not do. They are raised
    to a quarter of the median positive one, or to the size of the most negative one, which shows
    the level of the noise.
    """
    broken = np.empty(len(corr), dtype=np.bool_)
    least = np.broadcast_to(least, len(corr))
    for days in day_chunks(corr):
        lowered = corr[days].copy()
        diagonals(lowered)[:] -= least[days, None]
        broken[days] = ~is_positive_definite(lowered)
        for day in days.start + np.flatnonzero(broken[days]):
            values, vectors = np.linalg.eigh(corr[day])
            typical = min(np.median(values[values > EIGENVALUE_FLOOR]), 1)
            floor = max(typical / 4, min(-values[0], 1), 2 * least[day])
            raised = symmetrize((vectors * np.maximum(values, floor)) @ vectors.T)
            corr[day] = correlations(raised[None])[0]
    return broken


@functools.lru_cache(maxsize=4)
def pair_index(n_assets: int) -> IntArray:
    """The places below the diagonal of a flattened matrix."""
    return np.flatnonzero(np.tri(n_assets, k=-1, dtype=np.bool_))


def from_pairs(pairs: FloatArray, n_assets: int) -> FloatArray:
    """Symmetric matrices with a unit diagonal, and the pairs along the last axis below it."""
    lower = np.zeros((*pairs.shape[:-1], n_assets**2))
    lower[..., pair_index(n_assets)] = pairs
    lower[..., :: n_assets + 1] = 0.5
    lower = lower.reshape(*pairs.shape[:-1], n_assets, n_assets)
    return lower + lower.swapaxes(-1, -2)
