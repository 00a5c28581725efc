import numpy as np
import pytest
import twins
from scipy import stats

import pycaw
from pycaw import CAW, FactorCAW, InputError
from pycaw.models.caw.process import wishart

pytestmark = pytest.mark.filterwarnings("ignore::pycaw.StationarityWarning")


def simulated(seed, n_days=800, n_assets=2):
    return pycaw.simulate.factor_caw(n_assets, n_days, n_factors=2, a=0.55, b=0.7, nu=12, seed=seed)


@pytest.fixture(scope="module")
def truths():
    return [simulated(seed, 600) for seed in range(150)]


@pytest.mark.slow
@pytest.mark.parametrize("intercept", ["diagonal", "target"])
def test_standard_errors_cover_95_percent(truths, intercept):
    covered = []
    for truth in truths:
        fit = CAW(intercept=intercept, n_starts=1).fit(truth.factors)
        params = truth.params if intercept == "diagonal" else np.delete(truth.params, [1, 2])
        covered.append(np.abs(fit.params - params) < 1.96 * fit.std_errors)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)
    assert np.mean(covered, axis=0).min() > 0.88


@pytest.mark.slow
@pytest.mark.parametrize("form", ["diagonal", "full"])
def test_the_covariance_is_the_sandwich_of_scipys_densities(form):
    x = simulated(0, 150).factors * 1e4
    fit = CAW(form=form).fit(x)
    moves = 1e-5 * np.eye(fit.n_params)

    def daily(theta):
        return twins.wishart_logpdfs(x, twins.caw_filter(x, theta, 1, 1, form), theta[0])

    likelihood = pycaw.kernels.CawLikelihood(x, form=form)
    scores = np.array([daily(fit.params + m) - daily(fit.params - m) for m in moves]) / 2e-5
    hessian = [likelihood(fit.params + m)[1] - likelihood(fit.params - m)[1] for m in moves]
    half = np.linalg.solve(np.array(hessian) / 2e-5 * len(x), scores)
    np.testing.assert_allclose(fit.std_errors, np.sqrt(np.diag(half @ half.T)), rtol=1e-3)


def test_a_lag_at_zero_has_no_standard_error(panel):
    fit = FactorCAW(3, 2, 2).fit(panel("dow30")[:98])
    missing = [n for n, e in zip(fit.param_names, fit.std_errors, strict=True) if np.isnan(e)]
    assert np.abs(fit.B[0]).max() < 1e-4
    assert missing == ["B1[0]", "B1[1]", "B1[2]"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
@pytest.mark.parametrize(("r", "n_samples"), [(1, 300), (3, 100)])
def test_an_absent_lag_is_seldom_significant_and_a_present_one_mostly(r, n_samples):
    model = CAW(1, 2, n_starts=2, n_jobs=1, optimizer="native")

    def rate(samples):
        tables = [model.fit(x).estimates()[-r:].drop_nulls() for x in samples]
        for table in tables:  # An interval holds zero just where the test does not reject.
            assert ((table["lower"] * table["upper"] <= 0) == (table["p_value"] > 0.05)).all()
        return sum((table["p_value"] < 0.05).sum() for table in tables) / (r * len(samples))

    assert 0.02 <= rate(twins.caw_samples(n_samples, 600, r)) <= 0.08
    assert rate(twins.caw_samples(10, 1500, r, a=[0.4, 0.45], b=0.7)) > 0.8


@pytest.mark.parametrize("multiple", [5, 0.2])
def test_a_first_day_that_sways_the_fit_is_named_and_the_mean_cures_it(multiple):
    x = twins.caw_samples(1, 500, 3, a=[0.4], b=0.9)[0]
    usual = FactorCAW(3, n_starts=2).fit(x).B.trace(0, 1, 2) / 3
    x[0] *= multiple
    with pytest.warns(pycaw.DataWarning, match='swayed by its first day.*initial="mean"'):
        swayed = FactorCAW(3, n_starts=2).fit(x)
    assert "swayed" in swayed.summary()
    with pytest.warns(pycaw.DataWarning, match="1 of 3 fits warned.*swayed"):
        pycaw.backtest(x, {"caw": swayed.model}, start=497)
    assert usual - swayed.B.trace(0, 1, 2) / 3 > 0.02
    cured = FactorCAW(3, n_starts=2, initial="mean").fit(x)
    assert cured.B.trace(0, 1, 2) / 3 == pytest.approx(usual, abs=0.015)


@pytest.mark.slow
def test_portfolio_intervals_cover_95_percent():
    truth, weights = simulated(3, 4000, 8), np.full(8, 1 / 8)
    realized = np.sqrt(truth.series.cov @ weights @ weights)
    fit, covered = FactorCAW(2).fit(truth.series[:1500]), []
    for k in range(1500, 3995, 5):
        band = fit.portfolio_volatility(weights, 5, n_paths=500, seed=k)
        actual = realized[k : k + 5]
        covered.append((band["lower"].to_numpy() < actual) & (actual < band["upper"].to_numpy()))
        fit = fit.update(truth.series[k : k + 5])
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.03)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [CAW(form="scalar"), FactorCAW(2), FactorCAW(2, residual="dynamic")], ids=repr
)
def test_paths_average_to_the_forecast_and_give_the_interval(model):
    fit = model.fit(simulated(1, 300, 4).series)
    paths, forecast = fit.simulate(3, n_paths=20_000, seed=7), fit.forecast(3).cov
    np.testing.assert_allclose(paths.mean(axis=0), forecast, atol=0.02 * forecast.max())
    weights = np.array([0.5, 0.3, 0, 0.2])
    named = {"A03": 0.2, "A00": 0.5, "A01": 0.3}
    band = fit.portfolio_volatility(named, 3, level=0.9, n_paths=20_000, seed=7)
    wanted = np.sqrt(np.quantile(paths @ weights @ weights, [0.05, 0.95], axis=0))
    np.testing.assert_allclose(band.select("lower", "upper").to_numpy().T, wanted)
    assert band["date"].to_list() == fit.forecast(3).dates.tolist()


@pytest.mark.parametrize("newcomer", [False, True])
def test_scenarios_are_definite_and_unbiased_where_the_papers_form_is_often_not(newcomer):
    rng = np.random.default_rng(1)
    x = wishart(np.broadcast_to(0.8 + 0.2 * np.eye(5), (251, 5, 5)), 20, rng)
    x *= rng.lognormal(0, 0.4, (251, 1, 1))
    x[[30, 110, 200], 0, 0] += 25
    series = pycaw.CovarianceSeries(x)
    fit = FactorCAW(1).fit(series[:250, :4]).update(series[250:, : 4 + newcomer])
    paths, weights = fit.simulate(2, n_paths=20_000), rng.uniform(1, 2, 4 + newcomer)
    assert np.linalg.eigvalsh(paths).min() > 0
    np.testing.assert_allclose(paths.mean(axis=0), fit.forecast(2).cov, rtol=0.02)
    band = fit.portfolio_volatility(weights, 2, n_paths=20_000)
    wanted = np.sqrt(np.quantile(paths @ weights @ weights, [0.025, 0.975], axis=0))
    np.testing.assert_allclose(band.select("lower", "upper").to_numpy().T, wanted)


def test_an_interval_that_the_factors_do_not_drive_comes_with_a_warning():
    fit = FactorCAW(2).fit(simulated(1, 300, 6).series)
    hedged = np.linalg.svd(fit.decomposition.loadings)[0][:, -1]
    with pytest.warns(pycaw.DataWarning, match="too narrow"):
        fit.portfolio_volatility(hedged)
    for weights, message in [([1, 2], "6 finite numbers"), ({"ZZ": 1}, "'ZZ'")]:
        with pytest.raises(InputError, match=message):
            fit.portfolio_volatility(weights)


def test_wishart_draws_have_scipys_law():
    mean, rng = np.array([[2.0, 0.6], [0.6, 1.0]]), np.random.default_rng(0)
    draws = wishart(np.broadcast_to(mean, (5000, 2, 2)), 2.7, rng)
    others = stats.wishart.rvs(2.7, mean / 2.7, size=5000, random_state=rng)
    for feature in (np.linalg.det, lambda x: x[:, 0, 1], lambda x: x[:, 1, 1]):
        assert stats.ks_2samp(feature(draws), feature(others)).pvalue > 0.01


@pytest.mark.slow
def test_criteria_compare_orders_over_the_same_days():
    x = simulated(4).factors
    fits = {order: CAW(*order).fit(x) for order in [(0, 1), (1, 1), (2, 2), (3, 3)]}
    for order, fit in fits.items():
        loglik = twins.wishart_logpdfs(x, twins.caw_filter(x, fit.params, *order), fit.nu)[5:].sum()
        assert fit.aic == pytest.approx(2 * fit.n_params - 2 * loglik)
        assert fit.bic == pytest.approx(np.log(795) * fit.n_params - 2 * loglik)
    assert min(fits, key=lambda order: fits[order].bic) == (1, 1)
    with pytest.raises(InputError, match="skip must be at least 3"):
        fits[3, 3].information_criteria(skip=2)


def test_diagnostics_pass_the_true_model_and_fail_wrong_ones():
    def least(fit, test):
        return fit.diagnostics().filter(test=test)["p_value"].min()

    x = pycaw.simulate.factor_caw(2, 2000, n_factors=2, seed=5).factors
    right = CAW().fit(x)
    assert min(least(right, "Ljung-Box"), least(right, "Wishart KS")) > 0.01
    assert least(CAW(0, 1).fit(x), "Ljung-Box") < 1e-6
    fat_tailed = x * np.random.default_rng(0).lognormal(0, 0.5, (2000, 1, 1))
    assert least(CAW().fit(fat_tailed), "Wishart KS") < 1e-6


def test_ljung_box_is_that_of_statsmodels():
    diagnostic = pytest.importorskip("statsmodels.stats.diagnostic")
    x = simulated(6).factors
    fit = CAW().fit(x)
    wanted = diagnostic.acorr_ljungbox((x / fit.fitted)[1:, 0, 0], lags=[7]).to_numpy()[0]
    np.testing.assert_allclose(fit.diagnostics(lags=7).row(0)[2:], wanted)
