"""A covariance matrix as a few factors and specific variances, the form that optimisers want."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycaw._utils.linalg import is_positive_definite, leading_eigenpairs
from pycaw._utils.types import FloatArray

_LEAST_SPECIFIC = 1e-6
"""As a share of the asset's variance."""
_MOST_STEPS, _TOLERANCE = 100, 1e-3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FactorModel:
    """What `Forecast.factor_model` returns: B F B' + diag(s) stands for the forecast.

    Attributes
    ----------
    exposures : ndarray of shape (d, k)
        B. The factors come in order of importance. An asset with no forecast has a row of NaN.
    factor_cov : ndarray of shape (k, k)
        F. It is the identity, since the factors are uncorrelated and have unit variance.
    specific_variance : ndarray of shape (d,)
        s, which is positive. With it, each asset has exactly its forecast variance.
    assets : list of str
        The names of the rows.

    Examples
    --------
    >>> import pycaw
    >>> pycaw.EWMA().fit(pycaw.simulate.factor_caw(8, 50).series).forecast().factor_model(2)
    <FactorModel: 8 assets, 2 factors>
    """

    exposures: FloatArray
    factor_cov: FloatArray
    specific_variance: FloatArray
    assets: list[str]

    def __repr__(self) -> str:
        return "<FactorModel: {} assets, {} factors>".format(*self.exposures.shape)


def factor_loadings(corr: FloatArray, n_factors: int) -> FloatArray:
    """Maximum-likelihood factor analysis, by EM from the principal components.

    Those alone would overstate the risk of hedged portfolios, on which optimisers lean.
    """
    size = len(corr)
    values, vectors = leading_eigenpairs(corr, n_factors)
    rest = (size - values.sum()) / (size - n_factors) if n_factors < size else values[-1] / 2
    loadings = _within_variance(vectors * np.sqrt(np.maximum(values - max(rest, 0), 0)))
    specific = 1 - (loadings**2).sum(axis=1)
    # The likelihood of an indefinite matrix has no maximum.
    for _ in range(_MOST_STEPS if is_positive_definite(corr[None])[0] else 0):
        weighted = loadings / specific[:, None]
        doubt = np.linalg.inv(np.eye(n_factors) + loadings.T @ weighted)
        with_factors = corr @ (scores := weighted @ doubt)
        # Rescaling the factors to unit variance at each step speeds EM up many times.
        root = np.linalg.cholesky(doubt + scores.T @ with_factors)
        loadings = _within_variance(np.linalg.solve(root, with_factors.T).T)
        last, specific = specific, 1 - (loadings**2).sum(axis=1)
        if np.abs(specific / last - 1).max() < _TOLERANCE:
            break
    left, sizes, _ = np.linalg.svd(loadings, full_matrices=False)
    ordered: FloatArray = left * sizes * np.where(left.sum(axis=0) < 0, -1, 1)
    return ordered


def _within_variance(loadings: FloatArray) -> FloatArray:
    explained = (loadings**2).sum(axis=1, keepdims=True)
    within: FloatArray = loadings / np.sqrt(np.maximum(explained / (1 - _LEAST_SPECIFIC), 1))
    return within
