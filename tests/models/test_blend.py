"""Blend on bare matrices."""

import numpy as np
import pytest
from factor_days import assert_same_matrices, factor_days
from literal_blend import literal_blend, on_simplex

import pycaw
from pycaw._utils.native import core
from pycaw.models.caw.model import DynamicResidual


@pytest.mark.slow
@pytest.mark.parametrize(("n_days", "n_assets"), [(12, 3), (70, 2), (110, 6), (80, 90)])
def test_blend_equals_its_literal_twin(n_days, n_assets):
    cov, _ = factor_days(n_days, n_assets, seed=n_days)
    for day, factor in [(7, 60.0), (-4, 0.2)]:
        cov[day, 1] *= factor
        cov[day, :, 1] *= factor
    forecast = pycaw.Blend().fit(cov).forecast(25)
    assert not forecast.repaired.any()
    assert_same_matrices(forecast.cov, np.array(list(literal_blend(cov, 25))), 1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_best_weights_are_the_constrained_optimum(seed):
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(5, 8)) + rng.normal(size=8) * rng.uniform(0, 4, (5, 1))
    prior = rng.dirichlet(np.ones(5))
    expected = on_simplex(errors @ errors.T, prior, 0.5)
    found = core.best_weights((errors @ errors.T)[None], prior, np.array([0.5]))[0]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_noisier_days_get_slower_weights_and_more_shrinkage():
    clean, noisy = (
        pycaw.Blend().fit(factor_days(150, 12, n_returns=n)[0])._correlations.weights
        for n in (2000, 3)
    )
    assert noisy[:2].sum() < clean[:2].sum() - 0.2
    assert noisy[-1] > clean[-1]


def test_one_absurd_day_is_soon_forgotten():
    cov, _ = factor_days(200)
    spoilt = cov.copy()
    spoilt[170, 2] *= 1e3
    spoilt[170, :, 2] *= 1e3
    clean, fit = pycaw.Blend().fit(cov), pycaw.Blend().fit(spoilt)
    assert_same_matrices(fit.forecast().cov, clean.forecast().cov, 0.6)
    assert "level: 0 of" not in fit.summary()


@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
def test_noise_that_makes_variances_negative_does_not_inflate_forecasts():
    cov = np.eye(20) * (1 + 0.8 * np.random.default_rng(0).normal(size=(500, 20, 1)))
    assert np.diag(pycaw.Blend().fit(cov).forecast().cov[0]).mean() == pytest.approx(1, abs=0.1)


def test_two_classes_of_one_share_stay_close():
    cov, _ = factor_days(120, 15, n_returns=78)
    twin = np.eye(15)
    twin[1, :2] = 1, 0.03
    cov = twin @ cov @ twin.T
    spread = np.eye(15)[0] - np.eye(15)[1]
    forecast = spread @ pycaw.Blend().fit(cov).forecast().cov[0] @ spread
    assert 0.4 < forecast / (spread @ cov[-10:].mean(axis=0) @ spread) < 2.5


@pytest.mark.parametrize("n_factors", [1, 3, 5])
def test_the_dynamic_residual_is_the_projection_of_a_forecast(n_factors):
    cov, _ = factor_days()
    mean = cov[:50].mean(axis=0)
    loadings = np.linalg.eigh(mean)[1][:, -n_factors:] + 0.1
    lift = mean @ loadings @ np.linalg.inv(loadings.T @ mean @ loadings)
    residual = DynamicResidual(loadings=loadings, lift=lift, whole=pycaw.Blend().fit(cov[:50]))
    forecast, _ = residual.advance(pycaw.CovarianceSeries(cov[50:])).predict(3)
    hedge = np.eye(5) - lift @ loadings.T
    whole = pycaw.Blend().fit(cov[:50]).update(cov[50:]).forecast(3).cov
    np.testing.assert_allclose(forecast, hedge @ whole @ hedge.T, atol=1e-12 * mean.max())
    assert pycaw.CovarianceSeries(forecast + 1e-7 * lift @ lift.T).is_positive_definite().all()
