import numpy as np
import pytest
from factor_days import assert_same_matrices

import pycaw
from pycaw import FactorCAW, FactorVAR, InputError
from pycaw.models.factors.decomposition import choose_factors

pytestmark = pytest.mark.filterwarnings("ignore::pycaw.StationarityWarning")


def observed(n_assets=8, n_days=200, n_returns=40, seed=0):
    """Realized matrices of a simulated market, from a few returns a day."""
    truth = pycaw.simulate.factor_caw(n_assets, n_days, seed=seed).series
    shocks = np.random.default_rng(seed).normal(size=(n_days, n_assets, n_returns))
    returns = np.linalg.cholesky(truth.cov / n_returns) @ shocks
    return pycaw.CovarianceSeries(returns @ returns.swapaxes(1, 2), truth.dates, truth.assets)


def test_the_decomposition_is_equations_6_to_8():
    x = observed().cov
    mean = x.mean(axis=0)
    values, vectors = np.linalg.eigh(np.mean([(day - mean) @ (day - mean) for day in x], axis=0))
    parts = pycaw.decompose(x, 3)
    a = parts.loadings
    np.testing.assert_allclose(parts.eigenvalues, values[::-1], rtol=1e-10)
    np.testing.assert_allclose(np.abs(a.T @ vectors[:, :-4:-1]), np.eye(3), atol=1e-10)
    np.testing.assert_array_equal(a.max(axis=0), np.abs(a).max(axis=0))
    np.testing.assert_allclose(parts.factors, a.T @ x @ a, atol=1e-16)
    np.testing.assert_allclose(parts.residual, mean - a @ a.T @ mean @ a @ a.T, atol=1e-16)


@pytest.mark.parametrize("r", [1, 2, 3, 5])
def test_the_true_number_of_factors_is_chosen(r):
    series = pycaw.simulate.factor_caw(20, 1000, n_factors=r).series
    assert pycaw.decompose(series).n_factors == r


@pytest.mark.parametrize(
    ("eigenvalues", "count"),
    [
        ([100, 9, 8, 7, 2, 1.9, 1.8, 1.7], 4),
        ([9, 8, 5, 4.5, 4, 3.9], 2),
        ([5, 4, 3, 0], 2),
        ([0, 0, 0, 0], 1),
        ([3], 1),
    ],
)
def test_the_choice_is_the_last_clear_drop(eigenvalues, count):
    assert choose_factors(np.array(eigenvalues, float)) == count


def assert_warm_is_cold(cov, **design):
    """This model's forecast rests on nothing but the window's loadings and mean."""
    model = pycaw.OnFactors(pycaw.RandomWalk(), n_factors=2)
    warm, cold = (
        pycaw.backtest(cov, {"m": model}, warm_start=warm, **design).forecasts("m").cov
        for warm in (True, False)
    )
    assert_same_matrices(warm, cold, 1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
@pytest.mark.parametrize("design", [{}, {"window": 10}, {"window": 9, "refit_every": 14}], ids=str)
def test_running_sums_equal_fresh_ones_even_after_a_spike_leaves(design):
    cov = observed().cov.copy()
    cov[12] *= 1e9 if design else 1e3
    assert_warm_is_cold(cov, start=10, **design)


def test_the_forecast_is_the_papers_unless_that_is_indefinite():
    series = observed()
    fit = FactorCAW(2).fit(series)
    parts = fit.decomposition
    a, mean = parts.loadings, parts.mean
    s = pycaw.CAW().fit(parts.factors).forecast(3).cov
    np.testing.assert_allclose(fit.forecast(3).cov, a @ s @ a.T + parts.residual, rtol=1e-6)
    assert not fit.forecast(3).repaired.any()

    calm = np.array([s[0], 1e-6 * s[0]])
    assert np.linalg.eigvalsh(a @ calm[1] @ a.T + parts.residual)[0] < 0
    (cov,), (repaired,) = parts._bases.rebuild(calm[None])
    lift = mean @ a @ np.linalg.inv(a.T @ mean @ a)
    assert repaired.tolist() == [False, True]
    np.testing.assert_allclose(cov[1], mean + lift @ (calm[1] - a.T @ mean @ a) @ lift.T)
    assert np.linalg.eigvalsh(cov[1])[0] > 0


@pytest.mark.parametrize(("n_days", "n_returns"), [(100, 10), (8, 3)])
def test_singular_days_give_definite_forecasts(n_days, n_returns):
    series = observed(40, n_days, n_returns)
    assert not series.is_positive_definite().any()
    forecast = FactorCAW(2).fit(series).forecast(5)
    assert np.linalg.eigvalsh(forecast.cov).min() > 0


@pytest.mark.parametrize("model", [pycaw.CAW(form="scalar"), FactorCAW(2), FactorVAR(2)], ids=repr)
def test_a_halted_asset_is_named(model):
    series = observed()
    cov = series.cov.copy()
    cov[3, 5] = cov[3, :, 5] = 0
    with pytest.warns(pycaw.DataWarning) as caught:
        fit = model.fit(pycaw.CovarianceSeries(cov, series.dates, series.assets))
    assert "A05 on 2024-01-05" in str(caught[0].message)
    assert fit.forecast(5).is_positive_definite().all()


@pytest.mark.parametrize("lags", [1, 3])
def test_the_var_agrees_with_statsmodels(lags):
    api = pytest.importorskip("statsmodels.tsa.api")
    fit = FactorVAR(3, lags).fit(observed().cov * 1e4)
    rows, columns = [0, 1, 2, 1, 2, 2], [0, 0, 0, 1, 1, 2]
    vectors = fit.decomposition.factors[:, rows, columns]
    theirs = api.VAR(vectors).fit(lags)
    np.testing.assert_allclose(fit.intercept, theirs.intercept, rtol=1e-8)
    np.testing.assert_allclose(fit.coefficients, theirs.coefs, rtol=1e-8)
    np.testing.assert_allclose(fit.residuals, theirs.resid, atol=1e-9)
    np.testing.assert_allclose(np.abs(fit.roots), np.sort(1 / np.abs(theirs.roots))[::-1])
    a = fit.decomposition.loadings
    ahead = (a.T @ fit.forecast(4).cov @ a)[:, rows, columns]
    np.testing.assert_allclose(ahead, theirs.forecast(vectors[-lags:], 4), rtol=1e-8)
    assert fit.sparsity(0.3) == pytest.approx(np.mean(np.abs(theirs.coefs) ** 0.3))
    assert fit.sparsity(0) == 1
    selection = api.VAR(vectors).select_order(5)
    for ours, name in {"aic": "aic", "hq": "hqic", "sc": "bic", "fpe": "fpe"}.items():
        np.testing.assert_allclose(fit.order_criteria()[ours], selection.ics[name][1:])
        assert FactorVAR(3, ours).fit(observed()).lags == selection.selected_orders[name]


def test_more_lags_than_the_sample_carries_are_refused_with_the_most():
    series = observed(n_days=30)
    with pytest.raises(InputError, match="at most 4 lags"):
        FactorVAR(3, 5).fit(series)
    with pytest.raises(InputError, match="at most 3 lags"):
        FactorVAR(3, "aic", max_lags=4).fit(series)
    with pytest.raises(InputError, match="fewer factors"):
        FactorVAR(8).fit(series)


def test_an_indefinite_var_forecast_is_left_as_it_is_and_reported():
    series = observed()
    fit = FactorVAR(2).fit(series).update(-50 * series.cov[-1])
    assert not fit.forecast().is_positive_definite()[0]
    assert "not positive definite" in fit.summary()


@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
@pytest.mark.parametrize("size", [1e6, 1e10])
def test_running_sums_forget_a_spike_that_was_in_the_first_window(size):
    cov = observed().cov.copy()
    cov[2] *= size
    assert_warm_is_cold(cov, start=30, stop=36, window=30)


@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
@pytest.mark.parametrize("residual", ["constant", "dynamic"])
@pytest.mark.parametrize("seed", range(3))
def test_twin_assets_give_definite_forecasts_with_a_factor_for_each(residual, seed):
    twins = [0, 1, 2, 0]
    cov = observed(3, 60, seed=seed).cov[:, twins][:, :, twins]
    # Keeps the last factor's variance from being exactly zero, which is refused.
    cov[:, 3, 3] *= 1 + 1e-14
    forecast = FactorCAW(4, residual=residual, n_starts=2).fit(cov).forecast(3)
    assert forecast.is_positive_definite().all()
    assert forecast.repaired.all()


@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
def test_a_repair_of_the_dynamic_residual_is_reported():
    twins = [0, 1, 2, 3, 0]
    cov = observed(4).cov[:, twins][:, :, twins]
    assert pycaw.Blend().fit(cov).forecast(2).repaired.all()
    assert FactorCAW(1, residual="dynamic").fit(cov).forecast(2).repaired.all()


def test_a_fit_cannot_be_changed_through_its_decomposition():
    parts = FactorVAR(2).fit(observed()).decomposition
    for array in (parts.loadings, parts.factors, parts.mean):
        with pytest.raises(ValueError, match="read-only"):
            array *= 252
