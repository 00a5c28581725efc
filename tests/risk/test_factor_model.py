"""A forecast as factors and specific variances."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pycaw
from pycaw import InputError


def forecast_of(cov, horizon=1):
    return pycaw.RandomWalk().fit(np.asarray(cov)[None]).forecast(horizon)


def rebuilt(model):
    return model.exposures @ model.factor_cov @ model.exposures.T + np.diag(model.specific_variance)


def test_a_true_factor_model_is_recovered():
    rng = np.random.default_rng(0)
    loadings, specific = rng.normal(size=(30, 3)) / 100, rng.lognormal(-9, 1, 30)
    model = forecast_of(cov := loadings @ loadings.T + np.diag(specific), 5).factor_model(3)
    np.testing.assert_allclose(model.specific_variance, 5 * specific, rtol=0.01)
    np.testing.assert_allclose(rebuilt(model), 5 * cov, atol=1e-3 * cov.max())


@given(st.integers(0, 2**32), st.integers(1, 8), st.data())
def test_every_asset_keeps_its_variance_and_has_some_of_its_own(seed, size, data):
    root = np.random.default_rng(seed).normal(size=(size, data.draw(st.integers(1, 12))))
    forecast = forecast_of(root @ root.T)
    model = forecast.factor_model(data.draw(st.integers(1, size)))
    assert (model.specific_variance > 0).all()
    np.testing.assert_allclose(rebuilt(model).diagonal(), forecast.cov[0].diagonal(), rtol=1e-9)


def test_an_asset_that_is_gone_has_no_exposures():
    cov = np.tile(np.eye(3) + 1, (9, 1, 1))
    cov[4:, 1] = cov[4:, :, 1] = np.nan
    forecast = pycaw.EWMA().fit(cov).forecast()
    model = forecast.factor_model(1)
    assert (
        np.isnan(model.specific_variance).tolist()
        == np.isnan(model.exposures[:, 0]).tolist()
        == [False, True, False]
    )
    with pytest.raises(InputError, match="n_factors"):
        forecast.factor_model(3)


@pytest.mark.slow
def test_the_example_nearly_reaches_the_least_risk_of_the_whole_matrix():
    cp = pytest.importorskip("cvxpy")
    found = runpy.run_path(Path(__file__).parents[2] / "examples" / "long_only_cvxpy.py")
    weights, root = (
        cp.Variable(500, nonneg=True),
        100 * np.linalg.cholesky(found["forecast"].cov[0]),
    )
    limits = [cp.sum(weights) == 1, weights <= 0.05]
    least = cp.Problem(cp.Minimize(cp.sum_squares(root.T @ weights)), limits).solve(
        solver=cp.CLARABEL
    )
    assert 1 - 1e-6 < 100 * found["risk"].volatility / least**0.5 < 1.02
