import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from jumpy_days import COV, jumpy_days

from pycaw import InputError, kernels

SIGNS = ("positive", "negative", "mixed")
shapes = {"n": st.integers(3, 400), "d": st.integers(1, 19), "seed": st.integers(0, 2**32 - 1)}


def rough_day(n, d, seed):
    """Fat tails, and any share of unmoved prices."""
    rng = np.random.default_rng(seed)
    return (rng.standard_t(2, (n, d)) * (rng.random((n, d)) < rng.random(d) + 0.1)).cumsum(axis=0)


def assert_same(got, wanted, y):
    np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-12 * kernels.rv(y).max())
    assert (got == got.T).all()


@given(**shapes, debias=st.booleans())
def test_bipower_matches_its_twin(n, d, seed, debias):
    y = rough_day(n, d, seed)
    assert_same(kernels.bipower(y, debias=debias), twins.bipower(y, debias), y)


@given(**shapes, window=st.sampled_from([None, 2, 3, 8]), multiple=st.sampled_from([1.5, 4.0]))
def test_truncated_matches_its_twin(n, d, seed, window, multiple):
    y = rough_day(n, d, seed)
    options = {"window": window, "multiple": multiple, "debias": seed % 2 == 0}
    assert_same(kernels.truncated(y, **options), twins.truncated(y, **options), y)


@given(**shapes)
def test_semicovariances_match_their_twins_and_sum_to_rv(n, d, seed):
    y = rough_day(n, d, seed)
    parts = [kernels.semicovariance(y, signs) for signs in SIGNS]
    for part, signs in zip(parts, SIGNS, strict=True):
        assert_same(part, twins.semicovariance(y, signs), y)
    assert_same(sum(parts), twins.rv(y), y)
    assert not parts[2].diagonal().any()


@pytest.mark.parametrize(
    ("name", "n_returns", "n_days"),
    [("bipower", 23_400, 60), ("truncated", 23_400, 60), ("truncated", 390, 600)],
)
def test_jumps_move_rv_but_not_the_robust_estimators(name, n_returns, n_days):
    days = jumpy_days(n_days, n_returns, jumps_a_day=1)
    assert (np.mean([kernels.rv(y) for y in days], axis=0) / COV).min() > 1.15
    robust = np.mean([getattr(kernels, name)(y) for y in days], axis=0)
    np.testing.assert_allclose(robust, COV, rtol=0.05)


@pytest.mark.parametrize("name", ["bipower", "truncated"])
def test_without_jumps_little_is_lost_on_five_minute_returns(name):
    estimates = [getattr(kernels, name)(y) for y in jumpy_days(3000, 78, jumps_a_day=0)]
    np.testing.assert_allclose(np.mean(estimates, axis=0), COV, rtol=0.03)


def test_the_threshold_follows_the_time_of_day():
    returns = np.where(np.arange(390) < 100, 10.0, 1.0) * (-1) ** np.arange(390)
    returns[[50, 300]] = 15
    y = np.r_[0, returns.cumsum()][:, None]
    assert kernels.truncated(y, debias=False)[0, 0] == (returns**2).sum() - 15**2


@pytest.mark.parametrize("signs", SIGNS)
@pytest.mark.parametrize("row", [0, 9])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_semicovariance_refuses_prices_that_are_not_finite(signs, row, value):
    y = rough_day(10, 2, 0)
    y[row, 1] = value
    with pytest.raises(InputError, match=f"row {row} of column 1"):
        kernels.semicovariance(y, signs)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: kernels.bipower(y[:2]), "at least 3"),
        (lambda y: kernels.truncated(y, window=1), "from 2 to 49"),
        (lambda y: kernels.truncated(y, multiple=0), "multiple must be from 1"),
        (lambda y: kernels.semicovariance(y, "up"), "one of positive, negative, mixed"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call(rough_day(50, 2, 0))
