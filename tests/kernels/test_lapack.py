"""The Cholesky routines for large matrices, against NumPy and the core."""

import numpy as np
import pytest

from pycaw._utils import lapack
from pycaw._utils.linalg import is_positive_definite
from pycaw._utils.native import core


@pytest.mark.parametrize("size", [1, 7, 160])
def test_factor_solves_and_inverse_are_numpys(size):
    rows = np.random.default_rng(size).standard_normal((2 * size + 1, size))
    matrix, given = rows.T @ rows, rows.copy()
    factor, root, inverse = (
        lapack.cholesky(matrix),
        np.linalg.cholesky(matrix),
        np.linalg.inv(matrix),
    )
    np.testing.assert_allclose(np.tril(factor), root, atol=1e-11)
    np.testing.assert_allclose(lapack.whiten(factor, rows) @ root.T, rows, atol=1e-11)
    np.testing.assert_allclose(lapack.solve(factor, rows), rows @ inverse, atol=1e-11)
    np.testing.assert_allclose(lapack.invert(factor), inverse, atol=1e-11)
    np.testing.assert_equal((rows, matrix), (given, given.T @ given))


def test_large_matrices_are_judged_as_the_core_judges_small_ones():
    rows = np.random.default_rng(0).standard_normal((400, lapack.LARGE))
    cov = np.array([rows.T @ rows] * 6)
    cov[1] = rows[: lapack.LARGE - 1].T @ rows[: lapack.LARGE - 1]
    cov[2, 9, 9] *= -1
    cov[3, 5, 90] = cov[3, 90, 5] = np.nan
    cov[4, -1, -1] = np.inf
    cov[5] *= 1e-120
    wanted = [True, False, False, False, False, True]
    assert is_positive_definite(cov).tolist() == wanted
    assert core.positive_definite(cov, 1e-12 * lapack.LARGE).tolist() == wanted
