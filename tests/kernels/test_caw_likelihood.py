import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from pycaw import CAW, InputError
from pycaw._utils.caw_shape import FORMS, INTERCEPTS, CawShape
from pycaw._utils.native import core
from pycaw.kernels import CawLikelihood


def matrices(days, r, rng):
    returns = rng.normal(size=(days, r, r + 6)) + rng.normal(size=(days, 1, r + 6))
    returns *= rng.uniform(0.5, 2, (r, 1))
    return returns @ returns.swapaxes(1, 2) / (r + 6)


def some_theta(shape, rng):
    r, count = shape.r, shape.n_lags
    lags = np.sqrt(0.5 / count) * rng.uniform(0.9, 1.1, (count, 1 if shape.form == "scalar" else r))
    if shape.form == "full":
        lags = lags[:, :, None] * np.eye(r) + 0.02 / r * rng.normal(size=(count, r, r))
    root = np.eye(r) + 0.1 * rng.normal(size=(r, r))
    return np.r_[r - 1 + rng.uniform(0.5, 40), shape.join(root, lags)]


def differences(function, theta, step=1e-6):
    moves = step * np.eye(len(theta))
    return np.array([function(theta + move) - function(theta - move) for move in moves]) / step / 2


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("intercept", INTERCEPTS)
@pytest.mark.parametrize(
    ("r", "p", "q", "days"),
    [
        (1, 1, 1, 9),
        (2, 0, 1, 2),
        (3, 0, 3, 22),
        (4, 1, 1, 40),
        (5, 2, 2, 23),
        (6, 3, 1, 13),
        (7, 1, 2, 18),
        (11, 2, 1, 11),
    ],
)
def test_value_is_scipys_wishart_and_gradient_is_its_slope(r, p, q, days, form, intercept):
    rng = np.random.default_rng(r)
    x, theta = matrices(days, r, rng), some_theta(CawShape(r, p, q, form, intercept), rng)
    likelihood = CawLikelihood(x, p, q, form=form, intercept=intercept)
    value, gradient = likelihood(theta)
    assert likelihood.n_params == len(theta)
    assert value == pytest.approx(twins.caw_loglik(x, theta, p, q, form, intercept), rel=1e-11)
    slope = differences(lambda at: likelihood(at)[0], theta)
    np.testing.assert_allclose(gradient, slope, atol=1e-6 * np.abs(slope).max())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("intercept", INTERCEPTS)
@pytest.mark.parametrize(
    ("r", "p", "q", "family"),
    [
        (1, 1, 1, {"asymmetric": True}),
        (4, 1, 1, {"asymmetric": True, "initial": "mean"}),
        (3, 2, 3, {"asymmetric": True}),
        (2, 2, 1, {"initial": "mean"}),
        (5, 0, 1, {"components": (1, 5, 40)}),
        (7, 2, 1, {"components": (2, 7), "asymmetric": True}),
    ],
)
def test_the_family_has_its_twins_value_and_its_own_slope(r, p, q, family, form, intercept):
    rng, options = np.random.default_rng(r), {"form": form, "intercept": intercept, **family}
    model, x, returns = CAW(p, q, **options), matrices(23, r, rng), rng.normal(size=(23, r))
    theta, given = some_theta(model._shape(r), rng), returns if model.asymmetric else None
    likelihood = pickle.loads(pickle.dumps(CawLikelihood(x, p, q, **options, returns=given)))
    value, gradient = likelihood(theta)
    means = twins.caw_family(x, returns, theta, model)
    assert value == pytest.approx(twins.wishart_logpdfs(x, means, theta[0]).mean(), rel=1e-11)
    slope = differences(lambda at: likelihood(at)[0], theta)
    np.testing.assert_allclose(gradient, slope, atol=1e-6 * np.abs(slope).max())


@pytest.mark.parametrize("scale", [1e-60, 1e-8, 1e4, 1e60])
@pytest.mark.parametrize("r", [4, 9])
def test_extreme_units_neither_overflow_nor_underflow(scale, r):
    rng = np.random.default_rng(0)
    x, theta = matrices(300, r, rng), some_theta(CawShape(r, 1, 1, "diagonal", "diagonal"), rng)
    value = CawLikelihood(x)(theta)[0] - r * (r + 1) / 2 * np.log(scale)
    theta[1 : 1 + r] *= np.sqrt(scale)
    assert CawLikelihood(x * scale)(theta)[0] == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("r", [1, 3, 30])
@pytest.mark.parametrize("loss", [1e-4, 0.3, 5, 300, 1e5])
def test_the_best_nu_is_where_a_general_search_finds_it(r, loss):
    x = matrices(3, r, np.random.default_rng(0))
    kernel = CawShape(r, 0, 1, "scalar", "target").kernel(x)
    found = optimize.minimize_scalar(
        lambda u: -kernel.mean_loglik(r - 1 + np.exp(u), loss), bounds=(-14, 19)
    )
    assert kernel.best_nu(loss) - (r - 1) == pytest.approx(np.exp(found.x), rel=1e-4)


@pytest.mark.parametrize(
    "theta", [[1, 0.5, 0.5], [np.nan, 0.5, 0.5], [9, 1.5, 1.5], [9, np.inf, 0.5], [9, np.nan, 0]]
)
def test_an_infeasible_point_has_no_likelihood(theta):
    x = matrices(50, 2, np.random.default_rng(0))
    value, gradient = CawLikelihood(x, form="scalar", intercept="target")(theta)
    assert value == -np.inf
    assert np.isnan(gradient).all()


def test_threads_and_pickles_agree_and_an_infeasible_call_leaves_no_trace():
    rng = np.random.default_rng(0)
    likelihood = CawLikelihood(matrices(3001, 3, rng), 2, 1)
    thetas = [some_theta(CawShape(3, 2, 1, "diagonal", "diagonal"), rng) for _ in range(200)]
    wanted = [np.r_[likelihood(theta)] for theta in thetas]
    likelihood(np.r_[9, np.full(12, 1e200)])
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal([np.r_[got] for got in pool.map(likelihood, thetas)], wanted)
    np.testing.assert_array_equal(
        np.r_[pickle.loads(pickle.dumps(likelihood))(thetas[0])], wanted[0]
    )


@given(d=st.integers(1, 40), r=st.integers(1, 14), days=st.integers(1, 140))
def test_projection_matches_numpy(d, r, days):
    rng = np.random.default_rng(d)
    x, loadings = matrices(days, d, rng), rng.normal(size=(r, d)).T
    wanted = loadings.T @ x @ loadings
    np.testing.assert_allclose(core.project(x, loadings), wanted, atol=1e-12 * np.abs(wanted).max())


GOOD = np.array([np.eye(2)] * 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CawLikelihood(GOOD[0]), "shape"),
        (lambda: CawLikelihood(GOOD * np.nan), r"\(0, 0\) of day 0 is NaN"),
        (lambda: CawLikelihood(GOOD + np.triu(np.ones((2, 2)))), "not symmetric"),
        (lambda: CawLikelihood(GOOD * np.array([1, 1, 1, -1, 1])[:, None, None]), "day 3"),
        (lambda: CawLikelihood(GOOD, p=5), "too few days"),
        (lambda: CawLikelihood(GOOD, q=0), "q must be at least 1"),
        (lambda: CawLikelihood(GOOD, form="bekk"), "form must be"),
        (lambda: CawLikelihood(GOOD, asymmetric=True), "needs returns"),
        (lambda: CawLikelihood(GOOD, returns=GOOD[:, 0]), "no other model"),
        (lambda: CawLikelihood(GOOD, asymmetric=True, returns=GOOD[0]), r"shape \(5, 2\)"),
        (lambda: CawLikelihood(GOOD)(np.ones(6)), "7 entries, not 6"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
