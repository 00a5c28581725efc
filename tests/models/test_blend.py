"""Blend against a literal, day-by-day reading of its formulas."""

import numpy as np
import pytest
from factor_days import assert_same_matrices, factor_days, to_correlations
from scipy.optimize import minimize

import pycaw
from pycaw._utils.native import core
from pycaw.models.caw.model import DynamicResidual

DECAYS = [0, 0.75, 0.95, 0.995]


def averages(values, t):
    """The four means of the days before t."""
    if t == 0:
        return np.array([values[0]] * 4)
    ages = np.arange(t)[::-1]
    return np.array([np.average(values[:t], axis=0, weights=decay**ages) for decay in DECAYS])


def on_simplex(form, prior, strength):
    scale = np.trace(form) + strength
    return minimize(
        lambda w: (w @ form @ w + strength * ((w - prior) ** 2).sum()) / scale,
        prior,
        jac=lambda w: 2 * (form @ w + strength * (w - prior)) / scale,
        bounds=[(0, 1)] * len(prior),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        method="SLSQP",
        options={"ftol": 1e-16, "maxiter": 1000},
    ).x


def learn(errors, prior, strength):
    errors, prior = np.array(errors).swapaxes(0, 1).reshape(4, -1), np.array(prior)
    return on_simplex(errors @ errors.T, prior, strength * np.mean((prior @ errors) ** 2))


def ahead(weights, means, horizon):
    """The forecast after each earlier one has been taken for an observation."""
    for _ in range(horizon):
        forecast = np.tensordot(weights, means, 1)
        means = [decay * m + (1 - decay) * forecast for decay, m in zip(DECAYS, means, strict=True)]
    return forecast


def limit_jumps(cov, typical):
    """Each day after the limits, the factors on its variances, and the level that set them."""
    level = typical
    for day in cov:
        factors = np.clip(np.diag(day), level / 5, level * 20) / np.diag(day)
        limited = day * np.sqrt(np.outer(np.minimum(factors, 1), np.minimum(factors, 1)))
        np.fill_diagonal(limited, factors * np.diag(day))
        yield limited, factors, level
        level = level**0.75 * np.diag(day) ** 0.25


def literal_blend(cov, horizon):
    n, d, _ = cov.shape
    scored, identity = range(5, n), np.eye(d)
    typical = np.sort(np.diagonal(cov, axis1=1, axis2=2), axis=0)[(n - 1) // 2]
    cov, factors, usual = map(np.array, zip(*limit_jumps(cov, typical), strict=True))
    market = typical**-0.5
    f = cov @ market @ market
    root, own_betas = np.sqrt(f)[:, None], cov @ market / f[:, None]

    beta_means = [averages(root * own_betas, t) / averages(root, t) for t in range(n + 1)]
    errors = [(own_betas[t] - beta_means[t]) * np.sqrt(f[t] / usual[t]) for t in scored]
    beta_weights = learn(errors, [0.1, 0.35, 0.35, 0.2], 10)
    hedges = np.array([identity - np.outer(beta_weights @ m, market) / 2 for m in beta_means[:n]])
    residuals = hedges @ cov @ hedges.swapaxes(1, 2)
    variances = np.column_stack([np.diagonal(residuals, axis1=1, axis2=2), f])

    logs = np.log(variances)
    log_means = [averages(logs, t) for t in range(n + 1)]
    errors = [logs[t, :d] - log_means[t][:, :d] for t in scored]
    common = learn([e.mean(axis=1) for e in errors], [0.3, 0.4, 0.1, 0.2], 50)
    own = learn([e - e.mean(axis=1)[:, None] for e in errors], [0.15, 0.3, 0.25, 0.3], 100)

    def uncorrected(t, h):
        shared = np.repeat(log_means[t][:, :d].mean(axis=1)[:, None], d + 1, axis=1)
        shared[:, d] = (shared[:, d] + log_means[t][:, d]) / 2
        return np.exp(ahead(common, shared, h) + ahead(own, log_means[t] - shared, h))

    def correction(h):
        unlimited = variances / np.column_stack([factors, np.ones(n)])
        ratios = [unlimited[t + h - 1] / uncorrected(t, h) for t in range(5, n - h + 1)]
        ratios = np.minimum(ratios, 100)
        return (ratios.sum(axis=0) + 100 * ratios.mean()) / (len(ratios) + 100)

    far_horizon = min(22, n // 4 + 1)
    near, far = correction(1), np.maximum(correction(1), correction(far_horizon))
    units = [np.maximum(near * uncorrected(t, 1), variances[t] / 4)[:d] for t in range(n)]
    days = np.array([residuals[t] / np.sqrt(np.outer(units[t], units[t])) for t in range(n)])
    prior = np.array([0.02, 0.18, 0.35, 0.35, 0.1])
    weights = (prior + np.eye(5)[4]) / 2
    for _ in range(2):
        form = np.zeros((5, 5))
        for t in range(max(n // 2, n - max(10, 2500 // d)), n):
            rivals = np.array([*averages(days, t), identity])
            errors = np.linalg.solve(np.tensordot(weights, rivals, 1)[None], days[t] - rivals)
            form += [[np.trace(a @ b) for a in errors] for b in errors]
        weights = on_simplex(form, prior, 30)

    for h in range(1, horizon + 1):
        share = min(1, (h - 1) / (far_horizon - 1))
        level = ((1 - share) * near + share * far) * uncorrected(n, h)
        moving = ahead(weights[:4] / (1 - weights[4]), averages(days, n), h)
        corr = to_correlations((1 - weights[4]) * moving + weights[4] * identity)
        betas = ahead(beta_weights, beta_means[n], h)
        sd = np.sqrt(level[:d])
        yield corr * np.outer(sd, sd) + 0.75 * level[d] * np.outer(betas, betas)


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
