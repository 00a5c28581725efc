"""The asymmetric CAW, components, and the start at the mean."""

import dataclasses

import numpy as np
import pytest
import twins

import pycaw
from pycaw import CAW, CovarianceSeries, FactorCAW, InputError
from pycaw.models.caw.process import wishart

pytestmark = pytest.mark.filterwarnings("ignore::pycaw.StationarityWarning")

FAMILY = [
    CAW(asymmetric=True),
    CAW(asymmetric=True, intercept="target", form="scalar"),
    CAW(1, 2, asymmetric=True, intercept="target", n_starts=3),
    CAW(asymmetric=True, form="full", intercept="full", initial="mean", n_starts=1),
    CAW(0, components=(1, 5, 22), n_starts=3),
    CAW(components=[2, 10], asymmetric=True, intercept="target", n_starts=3),
    CAW(2, initial="mean", n_starts=3),
    CAW(asymmetric=True, form="full", intercept="target", n_starts=1),
]


def leveraged(seed, n_days=400, r=2, a=0.4, g=0.65):
    """An asymmetric CAW(1,1) with b = 0.75."""
    rng, constant = np.random.default_rng(seed), 0.1 * (np.eye(r) + 0.5)
    returns = rng.normal(size=(n_days, r)) + rng.normal(size=(n_days, 1))
    cov, mean = np.empty((n_days, r, r)), constant / 0.15
    for day, fell in zip(cov, returns < 0, strict=True):
        day[:] = wishart(mean[None], 20, rng)[0]
        mean = constant + 0.75**2 * mean + np.where(np.outer(fell, fell), g**2, a**2) * day
    return CovarianceSeries(cov, returns=returns)


@pytest.fixture(scope="module")
def series():
    return leveraged(0, r=3)


@pytest.mark.parametrize(
    ("form", "a", "g", "b", "objective"),
    [
        ("scalar", 0.49181, 0.52926, 0.84073, -12510.9383),
        (
            "diagonal",
            [0.37448, 0.53948, 0.52884, 0.51808, 0.56252, 0.57215],
            [0.47242, 0.57015, 0.55695, 0.54115, 0.57478, 0.62297],
            [0.89194, 0.78992, 0.80893, 0.81000, 0.78190, 0.76253],
            -12481.2783,
        ),
    ],
)
def test_asymmetric_fits_reach_the_optima_of_bauwens_and_others(
    panel, data, form, a, g, b, objective
):
    x, down = panel("banks6").cov * 25_200, np.load(data / "panels/banks6_down.npz")["down"]
    model = CAW(form=form, intercept="target", asymmetric=True)
    fit = model.fit(CovarianceSeries(x, returns=np.where(down, -1.0, 1.0)))
    terms = np.linalg.slogdet(fit.fitted)[1] + np.linalg.solve(fit.fitted, x).trace(0, 1, 2)
    assert -0.5 * terms.sum() == pytest.approx(objective, abs=1e-3)
    for found, wanted in ((fit.A, a), (fit.G, g), (fit.B, b)):
        np.testing.assert_allclose(found[0].diagonal(), wanted, atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("model", FAMILY, ids=range(len(FAMILY)))
def test_fit_update_forecast_and_saved_file_follow_the_twin(series, model, tmp_path):
    fit = model.fit(series[:370])
    wanted = twins.caw_family(series.cov, series.returns, fit.params, model, 370, ahead=30)
    assert fit.converged
    np.testing.assert_allclose(fit.fitted, wanted[:370], rtol=1e-9)
    fit.update(series[370:380]).save(tmp_path / "fit.npz")
    later = pycaw.load_fit(tmp_path / "fit.npz").update(series[380:])
    np.testing.assert_allclose(later.forecast(30).cov, wanted[400:], rtol=1e-9)
    np.testing.assert_allclose(later.long_run_mean, later.forecast(3000).cov[-1], atol=1e-6)
    assert later.model == model
    assert len(fit.param_names) == len(set(fit.param_names)) == len(fit.std_errors)
    given = model.fix(fit.params).fit(series[:370])
    np.testing.assert_allclose(given.forecast(3).cov, fit.forecast(3).cov, rtol=1e-10)


@pytest.mark.parametrize("model", [FAMILY[0], FAMILY[3], FAMILY[5]], ids=range(3))
def test_scenarios_average_to_the_forecast(series, model):
    fit = model.fit(series)
    paths = fit.simulate(6, n_paths=10_000)
    errors = (paths.mean(axis=0) - fit.forecast(6).cov) / paths.std(axis=0) * 100
    assert np.abs(errors).max() < 4


def test_on_factors_the_signs_are_those_of_the_factors_returns(series):
    fit = FactorCAW(2, asymmetric=True).fit(series[:390]).update(series[390:])
    a = fit.decomposition.loadings
    factors = CovarianceSeries(a.T @ series.cov @ a, returns=series.returns @ a)
    own = CAW(asymmetric=True).fit(factors[:390]).update(factors[390:]).forecast(4).cov
    np.testing.assert_allclose(a.T @ fit.forecast(4).cov @ a, own, rtol=1e-5)
    wrapped = pycaw.OnFactors(CAW(asymmetric=True), 2).fit(series[:390]).update(series[390:])
    np.testing.assert_allclose(wrapped.forecast(4).cov, fit.forecast(4).cov, rtol=1e-10)


@pytest.mark.parametrize("refit_every", [1, 4])
@pytest.mark.parametrize(
    "model",
    [
        CAW(asymmetric=True, n_starts=2),
        FactorCAW(2, 0, components=(1, 5), asymmetric=True, n_starts=2),
    ],
    ids=["caw", "factors"],
)
def test_warm_refits_agree_with_cold_ones(series, model, refit_every):
    warm, cold = (
        pycaw.backtest(
            series, {"m": model}, start=388, horizon=2, refit_every=refit_every, warm_start=is_warm
        ).forecasts("m")
        for is_warm in (True, False)
    )
    np.testing.assert_allclose(warm.cov, cold.cov, rtol=1e-3)


def test_a_warm_refit_brings_back_a_matrix_that_was_zero():
    cov = np.concatenate([leveraged(seed, a=a).cov for seed, a in [(3, 0), (4, 0.5)]])
    returns = np.concatenate([leveraged(seed).returns for seed in (3, 4)])
    series = CovarianceSeries(cov, returns=returns)
    model = CAW(form="scalar", intercept="full", asymmetric=True)
    assert model.fit(series[:300]).A.max() < 1e-3 < 0.2 < model.fit(series[:700]).A.max()
    result = pycaw.backtest(series, {"m": model}, start=300, stop=701, refit_every=100)
    cold = model.fit(series[:700]).forecast().cov[0]
    np.testing.assert_allclose(result.forecasts("m").cov[-1], cold, rtol=1e-4)


def test_an_unknown_return_falls_with_the_days_known_ones(series):
    fit, day = CAW(asymmetric=True).fit(series), series.cov[-1:]

    def after(*returns):
        return fit.update(CovarianceSeries(day, returns=[returns])).forecast().cov[0]

    np.testing.assert_array_equal(after(-1, -2, np.nan), after(-1, -1, -1))
    np.testing.assert_allclose(after(-1, 1, np.nan), (after(-1, 1, 1) + after(-1, 1, -1)) / 2)
    halfway = (after(1, 1, 1) + after(-1, -1, -1)).diagonal() / 2
    with pytest.warns(pycaw.DataWarning, match="no return is known on 1 of the 1 new day"):
        np.testing.assert_allclose(after(np.nan, np.nan, np.nan).diagonal(), halfway)


@pytest.mark.parametrize("model", [CAW(asymmetric=True), FactorCAW(1, asymmetric=True)], ids=repr)
def test_absent_assets_leave_the_forecast_near_the_complete_one(series, model):
    cov, returns = series.cov.copy(), series.returns.copy()
    for days in (slice(60), slice(200, 210), slice(396, 397)):
        cov[days, 2] = cov[days, :, 2] = returns[days, 2] = np.nan
    gapped = CovarianceSeries(cov, returns=returns)
    fit = model.fit(gapped[:390]).update(gapped[390:])
    wanted = model.fit(series[:390]).update(series[390:]).forecast().cov
    np.testing.assert_allclose(fit.forecast().cov, wanted, atol=0.1 * wanted.max())
    assert ("70 of 1,170 returns unknown" in fit.summary()) == isinstance(model, CAW)


@pytest.mark.slow
@pytest.mark.parametrize("intercept", ["diagonal", "target"])
def test_standard_errors_and_the_test_of_symmetry_hold_their_size(intercept):
    model = CAW(form="scalar", intercept=intercept, asymmetric=True, initial="mean")
    model = dataclasses.replace(model, n_starts=1, optimizer="native")
    rng, covered, rejected = np.random.default_rng(0), [], []
    for cov in twins.caw_samples(300, 300, 2, a=[0.5], b=0.75):
        fit = model.fit(CovarianceSeries(cov, returns=rng.normal(size=(300, 2))))
        covered.append(np.abs(fit.params[-3:] - [0.75, 0.5, 0.5]) < 1.96 * fit.std_errors[-3:])
        rejected.append(fit.diagnostics().filter(test="Symmetry")["p_value"][0] < 0.05)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)
    assert 0.02 <= np.mean(rejected) <= 0.08
    assert model.fit(leveraged(0)).diagnostics().filter(test="Symmetry")["p_value"][0] < 1e-6


@pytest.mark.parametrize("model", [CAW(asymmetric=True), FactorCAW(2, asymmetric=True)], ids=repr)
def test_days_without_returns_are_refused_with_the_cure(series, model):
    unknown = CovarianceSeries(series.cov, returns=np.nan * series.returns)
    for call in (
        lambda: model.fit(series.cov),
        lambda: model.fit(unknown),
        lambda: model.fit(series).update(series.cov[0]),
    ):
        with pytest.raises(InputError, match="pass returns="):
            call()


def test_returns_that_never_fall_are_refused(series):
    gross = CovarianceSeries(series.cov, returns=np.exp(series.returns / 100))
    with pytest.raises(InputError, match=r"series 1 of the CAW never falls.*log returns"):
        CAW(asymmetric=True).fit(gross)


def test_symmetry_is_tested_on_the_terms_that_are_not_zero(series):
    fit = CAW(1, 3, form="scalar", intercept="target", asymmetric=True).fit(series)
    assert np.isnan(fit.std_errors).any()
    assert fit.diagnostics().filter(test="Symmetry")["p_value"][0] < 1e-6


def test_a_draw_from_an_indefinite_mean_keeps_its_variances():
    mean = np.array([[1, 1.5], [1.5, 1.2]])
    draws = wishart(np.broadcast_to(mean, (20_000, 2, 2)), 10, np.random.default_rng(0))
    np.testing.assert_allclose(draws.mean(axis=0).diagonal(), mean.diagonal(), rtol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": (5, 1)}, "increasing"),
        ({"components": (1, 1)}, "increasing"),
        ({"components": ()}, "increasing"),
        ({"components": 5}, "as in"),
        ({"components": (0, 5)}, "at least 1"),
        ({"components": (1, 2.5)}, "whole number"),
        ({"components": (1, 5), "q": 2}, "q must be 1"),
        ({"initial": "last"}, "initial must be one of"),
        ({"asymmetric": "yes"}, "True or False"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        dataclasses.replace(FactorCAW(), **options)
