import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st

from pycaw import InputError, kernels

ON_GRID = ["rv", "msrvm", "subsampled_rv", "two_scale", "preaveraging", "realized_kernel"]
ON_GRID += ["bipower", "truncated"]
WITH_LAGS = [
    ("msrvm", "n_scales", 2),
    ("subsampled_rv", "step", 1),
    ("two_scale", "scale", 2),
    ("preaveraging", "window", 3),
]
seeds = st.integers(0, 2**32 - 1)


def day(n, d, seed=0, noise=2e-4):
    rng = np.random.default_rng(seed)
    returns = (rng.normal(size=(n, d)) + rng.normal(size=(n, 1))) * 0.01 / np.sqrt(n)
    return 4.0 + returns.cumsum(axis=0) + noise * rng.normal(size=(n, d))


def assert_same(got, wanted, tolerance=1e-10):
    np.testing.assert_allclose(got, wanted, rtol=0, atol=tolerance * np.abs(wanted).max())
    assert (got == got.T).all()


@pytest.mark.parametrize(("n", "d"), [(16, 1), (17, 3), (391, 30), (300, 170), (19_801, 5)])
def test_defaults_match_their_twins(n, d):
    y = day(n, d)
    assert_same(kernels.rv(y), twins.rv(y))
    assert_same(kernels.msrvm(y), twins.msrvm(y))
    assert_same(kernels.subsampled_rv(y), twins.subsampled_rv(y, max(1, (n - 1) // 78)))
    assert_same(kernels.two_scale(y), twins.two_scale(y, int(n ** (2 / 3))))
    assert_same(kernels.preaveraging(y), twins.preaveraging(y, int(np.ceil(0.8 * (n - 1) ** 0.5))))
    assert_same(kernels.realized_kernel(y), twins.realized_kernel(y, twins.kernel_bandwidth(y)))


@pytest.mark.parametrize(("name", "option", "least"), WITH_LAGS)
@given(n=st.integers(100, 700), d=st.integers(1, 19), lags=st.integers(0, 12), seed=seeds)
def test_any_bandwidth_matches_the_twin(name, option, least, n, d, lags, seed):
    y, options = day(n, d, seed), {option: least + lags, "debias": seed % 2 == 0}
    assert_same(getattr(kernels, name)(y, **options), getattr(twins, name)(y, **options))


def test_many_assets_cross_the_bands_of_the_product():
    y = day(300, 493)
    assert_same(kernels.msrvm(np.asfortranarray(y), 3), twins.msrvm(y, 3))


@pytest.mark.parametrize("bandwidth", [*range(1, 12), 50, 51, 198])
def test_the_kernel_matches_its_twin_and_is_semidefinite(bandwidth):
    y = day(200, 40, noise=0.01)
    estimate = kernels.realized_kernel(y, bandwidth=bandwidth)
    assert_same(estimate, twins.realized_kernel(y, bandwidth))
    assert np.linalg.eigvalsh(estimate)[0] > -1e-12


@pytest.mark.parametrize("name", ON_GRID)
def test_memory_layout_changes_nothing(name):
    y, estimator = day(333, 7), getattr(kernels, name)
    padded = np.zeros((666, 21))
    padded[::2, ::3] = y
    misaligned = np.zeros(y.nbytes + 1, np.uint8)[1:].view(np.float64).reshape(y.shape)
    misaligned[:] = y
    backwards = y[::-1, ::-1].copy()[::-1, ::-1]
    for view in (np.asfortranarray(y), padded[::2, ::3], misaligned, backwards, y.astype(">f8")):
        np.testing.assert_array_equal(estimator(view), estimator(y))


@pytest.mark.parametrize("name", ["msrvm", "two_scale", "preaveraging"])
def test_noise_robust_estimators_are_unbiased_under_noise(name):
    estimator, rng = getattr(kernels, name), np.random.default_rng(1)
    n, paths = 391, 150
    y = rng.normal(size=(20, n, paths)).cumsum(axis=1) / np.sqrt(n - 1)
    y += 0.05 * rng.normal(size=y.shape)
    assert np.mean([np.diag(kernels.rv(own)) for own in y]) > 2.5
    assert np.mean([np.diag(estimator(own)) for own in y]) == pytest.approx(1, abs=0.025)


@given(d=st.integers(1, 9), span=st.sampled_from([5, 50, 10**12]), seed=seeds)
def test_hayashi_yoshida_matches_its_twin_with_and_without_ties(d, span, seed):
    rng = np.random.default_rng(seed)
    times = [np.unique(rng.integers(-span, span, rng.integers(1, 60))) for _ in range(d)]
    prices = [rng.normal(size=len(own)) for own in times]
    assert_same(kernels.hayashi_yoshida(times, prices), twins.hayashi_yoshida(times, prices))


def test_hayashi_yoshida_copes_with_long_days_bursts_and_extreme_times():
    rng = np.random.default_rng(0)
    waits = [rng.pareto(0.4, n).clip(1, 1e9).astype(np.int64) for n in (1500, 900, 1200, 30)]
    times = [*map(np.cumsum, waits), np.array([-(2**63), 5, 2**63 - 1])]
    prices = [rng.normal(size=len(own)) for own in times]
    assert_same(kernels.hayashi_yoshida(times, prices), twins.hayashi_yoshida(times, prices))


@pytest.mark.parametrize(("low", "high"), [(0.7501, 1.3299), (0.01, 50), (0.999, 1.001)])
def test_sampled_log_prices_are_exact_to_rounding(low, high):
    ratios, times = np.r_[1, np.linspace(low, high, 1001)], np.arange(1002)
    got = kernels.sample_log_prices([times], [64 * ratios], times)[:, 0]
    np.testing.assert_allclose(got, np.log(ratios), rtol=2e-15)


@pytest.mark.parametrize("name", ON_GRID)
@pytest.mark.parametrize("row", [0, 57, 99])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_price_that_is_not_finite_is_located(name, row, value):
    y = day(100, 3)
    y[row, 2] = value
    with pytest.raises(InputError, match=f"row {row} of column 2"):
        getattr(kernels, name)(y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kernels.msrvm(day(15, 2)), "at least 16.*rv"),
        (lambda: kernels.msrvm(day(50, 2), 25), "from 2 to 24"),
        (lambda: kernels.msrvm(day(50, 2), 1), "from 2 to 24"),
        (lambda: kernels.msrvm(day(50, 2), 2.5), "whole number"),
        (lambda: kernels.msrvm(np.zeros(50)), "shape"),
        (lambda: kernels.msrvm(day(50, 2) + 1j), "real numbers"),
        (lambda: kernels.rv(day(1, 2)), "at least 2"),
        (lambda: kernels.rv(day(9, 2) * 1e300), "overflows"),
        (lambda: kernels.rv(np.zeros((3, 20_000))), "limit"),
        (lambda: kernels.hayashi_yoshida([[1, 1]], [[0.0, 1.0]]), "merge timestamps"),
        (lambda: kernels.hayashi_yoshida([[2, 1]], [[0.0, 1.0]]), "sorted"),
        (lambda: kernels.hayashi_yoshida([[1, 2]], [[0.0]]), "2 times for 1 prices"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
