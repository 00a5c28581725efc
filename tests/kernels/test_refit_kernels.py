"""The loops behind warm refits, against NumPy, on sizes that do not fill the vector lanes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pycaw import InputError
from pycaw._utils.lapack import Spectrum
from pycaw._utils.native import core

SIZES = pytest.mark.parametrize("d", [1, 2, 3, 5, 9, 17])
WINDOWS = np.array([[0, 7], [0, 9], [2, 10], [10, 11]])
FILLING = np.eye(3), None, np.ones(3), 0.0, 4.0, True


def definite(rng, *shape):
    roots = rng.normal(size=(*shape[:-1], 2 * shape[-1] + 2, shape[-1]))
    return roots.swapaxes(-1, -2) @ roots / roots.shape[-2]


@SIZES
def test_error_products(d):
    rng = np.random.default_rng(d)
    days, means, forecasts = definite(rng, 7, d), definite(rng, 7, 4, d), definite(rng, 7, d)
    rivals = np.concatenate([means, np.broadcast_to(np.eye(d), (7, 1, d, d))], axis=1)
    errors = np.linalg.inv(forecasts)[:, None] @ (days[:, None] - rivals)
    wanted = np.einsum("tkij,tlji->tkl", errors, errors)
    assert_allclose(core.error_products(days, means, forecasts), wanted, rtol=1e-9, atol=1e-11)


@SIZES
def test_sums_over_windows(d):
    rng = np.random.default_rng(d)
    values = rng.normal(size=(11, d))
    for decay in (0, 0.9, 1):
        wanted = [decay ** np.arange(b - a)[::-1] @ values[a:b] for a, b in WINDOWS]
        assert_allclose(core.discounted_sums(values, WINDOWS, decay), wanted, atol=1e-13)
    assert_allclose(core.running_totals(values[0], values[1:]), values.cumsum(axis=0)[1:])


@SIZES
@pytest.mark.parametrize(("length", "tolerance"), [(7, 1e-13), (800, 1e-10)])
def test_mean_exponentials_whether_the_slopes_creep_or_jump(d, length, tolerance):
    rng = np.random.default_rng(d)
    terms, ends = rng.normal(size=(4, length + 60, d)), np.arange(60)
    windows = np.column_stack([ends // 3, length + ends])
    slopes = 0.3 + (rng.normal(size=(60, 3)) * np.where(ends % 25, 1e-3, 0.1)[:, None]).cumsum(0)
    wanted = [
        np.exp(terms[3, a:b] - np.tensordot(own, terms[:3, a:b], 1)).mean(axis=0)
        for own, (a, b) in zip(slopes, windows, strict=True)
    ]
    assert_allclose(core.mean_exponentials(terms, windows, slopes), wanted, rtol=tolerance)


@SIZES
def test_the_sums_of_a_heterogeneous_autoregression(d):
    values = np.random.default_rng(d).normal(size=(12, d))
    lags = [[values[t - span : t].mean(axis=0) for span in (1, 2, 5)] for t in range(5, 13)]
    rows = np.concatenate([lags[:-1], values[5:, None]], axis=1)
    products, sums, months = core.har_sums(values, 2, 5, np.eye(4), np.ones((4, d)), 3)
    assert_allclose(products, np.eye(4) + (rows @ rows.swapaxes(1, 2)).cumsum(axis=0)[2:])
    assert_allclose(sums, 1 + rows.cumsum(axis=0)[2:])
    assert_allclose(months, 5 * np.array(lags)[3:, 2])


@SIZES
def test_mapped_products(d):
    rng = np.random.default_rng(d)
    rows, maps = rng.normal(size=(11, 1 + 3 * d)), rng.normal(size=(4, d, 2))
    wanted = []
    for own, (a, b) in zip(maps, WINDOWS, strict=True):
        mapped = np.hstack([rows[a:b, :1], rows[a:b, 1:] @ np.kron(np.eye(3), own)])
        wanted.append(mapped.T @ mapped)
    found = core.mapped_products(rows, rows[:5].T @ rows[:5], 5, WINDOWS, maps)
    assert_allclose(found, wanted, atol=1e-10)


@SIZES
def test_repeated_projections_and_unit_variances(d):
    rng = np.random.default_rng(d)
    cov, loadings = definite(rng, 21, d), rng.normal(size=(d, 4))
    found = core.RepeatedProjection(cov)(3, 20, loadings)
    assert_allclose(found, loadings.T @ cov[3:20] @ loadings, atol=1e-12)
    cov[5] *= -1
    scaled, sd = core.unit_variances(cov)
    assert_allclose(sd**2, np.abs(cov.diagonal(0, 1, 2)).mean(axis=0), rtol=1e-13)
    assert_allclose(scaled * np.outer(sd, sd), cov, rtol=1e-13)


@SIZES
def test_definiteness_of_each_day_is_its_own(d):
    cov = definite(np.random.default_rng(d), 11, d)
    cov[1, -1, -1], cov[4, 0, -1], cov[4, -1, 0], cov[6, 0, 0], cov[10] = (
        -1,
        np.nan,
        np.nan,
        np.inf,
        0,
    )
    assert_array_equal(core.positive_definite(cov, 1e-12), ~np.isin(range(11), [1, 4, 6, 10]))


@pytest.mark.parametrize("kind", ["plain", "tiny", "repeated", "rank one"])
def test_the_spectrum_has_all_values_and_the_leading_vectors(kind):
    half = definite(np.random.default_rng(0), 20)
    matrix = {
        "plain": half,
        "tiny": 1e-200 * half,
        "repeated": np.kron(np.eye(2), half),
        "rank one": np.outer(half[0], half[0]),
    }[kind]
    spectrum = Spectrum(matrix)
    values, vectors, rounding = spectrum.values, spectrum.vectors(3), 1e-12 * matrix.max()
    assert_allclose(values, np.linalg.eigvalsh(matrix)[::-1], rtol=0, atol=rounding)
    assert_allclose(matrix @ vectors, vectors * values[:3], rtol=0, atol=rounding)
    assert_allclose(vectors.T @ vectors, np.eye(3), atol=1e-12)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: core.discounted_sums(x[0], WINDOWS, 0.5),
        lambda x: core.mean_exponentials(x, np.array([[2, 1]]), np.ones((1, 3))),
        lambda x: core.mapped_products(x[0], x[0], 0, np.array([[0, 1]]), np.ones((1, 3, 1))),
        lambda x: core.running_totals(np.ones(2), x[0]),
        lambda x: core.error_products(x, x, x),
        lambda x: core.best_weights(np.ones((1, 6, 6)), np.ones(6), np.ones(1)),
        lambda x: core.sum_intraday([x[0, :, :2]], x[0, :1], x[0, :1]),
        lambda x: core.har_sums(x[0], 1, 2, np.eye(4), np.ones((4, 3)), 2),
        lambda x: core.RepeatedProjection(x)(0, 4, x[0]),
        lambda x: core.RepeatedProjection(x)(0, 3, x[0, :2]),
        lambda x: core.fill_day(np.array([1, 0]), x[0, :2, :2], None, *FILLING, None),
        lambda x: core.fill_day(np.array([0, 3]), x[0, :2, :2], None, *FILLING, None),
        lambda x: core.fill_day(np.array([0, 1]), x[0], None, *FILLING, None),
        lambda x: core.fill_day(np.array([0, 1]), None, x[0, :, :2], *FILLING, x[0, :2]),
    ],
)
def test_arrays_that_do_not_fit_are_refused(call):
    with pytest.raises(InputError):
        call(np.ones((3, 3, 3)))
