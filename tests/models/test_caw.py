import numpy as np
import pytest
import twins
from scipy import optimize

import pycaw
from pycaw import CAW, FactorCAW, InputError
from pycaw.models.caw import optimize as search

SHAPES = [
    (form, intercept)
    for form in ("scalar", "diagonal", "full")
    for intercept in ("diagonal", "full", "target")
]


@pytest.fixture(scope="module")
def truth():
    return pycaw.simulate.factor_caw(6, 400, n_factors=2, a=[0.6, 0.5], b=[0.7, 0.75], seed=1)


@pytest.mark.slow
@pytest.mark.parametrize(("form", "intercept"), SHAPES)
def test_likelihood_forecast_and_update_follow_from_the_parameters(truth, form, intercept):
    x, spec = truth.factors, (2, 1, form, intercept)
    fit = CAW(2, 1, form=form, intercept=intercept).fit(x)
    assert fit.converged
    assert fit.mean_loglik == pytest.approx(twins.caw_loglik(x, fit.params, *spec), rel=1e-10)
    assert fit.loglik == pytest.approx(400 * fit.mean_loglik)
    path = twins.caw_filter(x, fit.params, *spec, ahead=7)
    np.testing.assert_allclose(fit.fitted, path[:400], rtol=1e-7)
    np.testing.assert_allclose(fit.forecast(7).cov, path[400:], rtol=1e-7)
    np.testing.assert_allclose(fit.forecast(2000).cov[-1], fit.long_run_mean, rtol=1e-6, atol=1e-15)
    _, omega, bs, as_ = twins.caw_matrices(x, fit.params, *spec)
    np.testing.assert_allclose(fit.intercept, omega, rtol=1e-9, atol=1e-18)
    np.testing.assert_array_equal(np.r_[fit.B, fit.A], np.r_[bs, as_])
    assert all(matrix[0, 0] >= 0 for matrix in bs + as_)
    new = x[5]
    wanted = omega + as_[0] @ new @ as_[0].T
    wanted += bs[0] @ path[400] @ bs[0].T + bs[1] @ path[399] @ bs[1].T
    np.testing.assert_allclose(fit.update(new).forecast().cov[0], wanted, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("form", "intercept"), SHAPES)
def test_another_optimiser_cannot_improve_on_the_fit(truth, form, intercept):
    x = truth.factors / truth.factors.mean()
    fit = CAW(form=form, intercept=intercept).fit(x)
    likelihood = pycaw.kernels.CawLikelihood(x, form=form, intercept=intercept)
    best = optimize.minimize(
        lambda at: -likelihood(at)[0], fit.params * 1.001, method="Nelder-Mead"
    )
    assert -best.fun < fit.mean_loglik + 1e-9


@pytest.mark.slow
def test_the_fit_recovers_simulated_parameters():
    truth = pycaw.simulate.factor_caw(20, 6000, a=[0.6, 0.5, 0.4], b=[0.7, 0.8, 0.85], seed=2)
    fit = FactorCAW().fit(truth.series)
    assert fit.n_factors == 3
    np.testing.assert_allclose(fit.decomposition.loadings, truth.loadings, atol=0.02)
    np.testing.assert_allclose(fit.params[4:], truth.params[4:], atol=0.03)
    assert fit.nu == pytest.approx(20, abs=0.5)
    expected = truth.expected(3)
    np.testing.assert_allclose(fit.forecast(3).cov, expected, atol=0.03 * expected.max())


@pytest.mark.parametrize("scale", [1e-8, 1e4])
@pytest.mark.parametrize("model", [CAW(), FactorCAW(2), FactorCAW(2, form="full")], ids=repr)
def test_rescaling_the_data_changes_only_the_scale(truth, model, scale):
    cov = truth.series.cov if isinstance(model, FactorCAW) else truth.factors
    one, other = model.fit(cov), model.fit(cov * scale)
    np.testing.assert_allclose(np.r_[other.A, other.B], np.r_[one.A, one.B], atol=1e-6)
    assert other.nu == pytest.approx(one.nu, rel=1e-6)
    wanted = one.forecast(5).cov * scale
    np.testing.assert_allclose(other.forecast(5).cov, wanted, atol=1e-6 * wanted.max())


def test_the_seed_fixes_the_result_for_any_number_of_threads(truth):
    fits = [CAW(2, 2, n_jobs=n).fit(truth.factors).params for n in (1, 2, 5)]
    np.testing.assert_array_equal(fits[1:], [fits[0], fits[0]])


@pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")
def test_parameter_counts_are_the_papers():
    series = pycaw.simulate.factor_caw(10, 60, n_factors=4).series
    orders = [(0, 1), (1, 1), (1, 2), (2, 1), (2, 2)]
    for r, counts in {3: [7, 10, 13, 13, 16, 42], 4: [9, 13, 17, 17, 21, 110]}.items():
        models = [*(FactorCAW(r, *order, n_starts=1) for order in orders), pycaw.FactorVAR(r)]
        assert [model.fit(series).n_params for model in models] == counts
    largest = pycaw.kernels.CawLikelihood(series.cov, 2, 2, form="full", intercept="full")
    assert largest.n_params == 456


def test_a_fit_that_stops_short_says_so(truth, monkeypatch):
    monkeypatch.setattr(search, "_MOST_STEPS", 1)
    monkeypatch.setattr(search, "_MOST_SCIPY_STEPS", 1)
    with pytest.warns(pycaw.ConvergenceWarning, match="did not converge"):
        fit = CAW().fit(truth.factors)
    assert not fit.converged
    assert fit.optimization_result.status == 1
    assert "did not converge" in fit.summary()


@pytest.mark.parametrize("model", [CAW(form="full"), CAW(intercept="full")], ids=["form", "C"])
def test_a_search_that_cannot_finish_is_refused_with_the_cure(model):
    with pytest.raises(InputError, match=r"200 series with [\d,]+ parameters.*use FactorCAW"):
        model.fit(np.tile(np.eye(200), (30, 1, 1)))


def test_a_search_that_lacks_the_memory_is_refused_with_the_cure(truth, monkeypatch):
    monkeypatch.setenv("PYCAW_MAX_MEMORY_GIB", "0.01")
    with pytest.raises(InputError, match=r"7 parameters would need.*use FactorCAW"):
        CAW(n_starts=100_000).fit(truth.factors)


def test_scipy_finishes_what_the_core_leaves(truth, monkeypatch):
    wanted = CAW().fit(truth.factors)
    monkeypatch.setattr(search, "_MOST_STEPS", 3)
    fit = CAW(n_starts=1).fit(truth.factors)
    assert fit.converged
    assert fit.optimization_result.status == 0
    assert fit.mean_loglik == pytest.approx(wanted.mean_loglik, abs=1e-8)


def test_an_explosive_fit_says_so(truth):
    growing = truth.factors[:100] * 1.2 ** np.arange(100)[:, None, None]
    with pytest.warns(pycaw.PycawWarning) as caught:
        fit = CAW().fit(growing)
    assert pycaw.StationarityWarning in [warning.category for warning in caught]
    assert not fit.stationary
    assert fit.long_run_mean is None
    assert "not stationary" in fit.summary()
    with pytest.raises(InputError, match="overflows"):
        fit.forecast(10_000)


def test_indefinite_days_are_floored_and_counted(truth):
    x = truth.factors.copy()
    x[0, 1, 1] *= -1
    x[50] = np.outer([0.02, 0.01], [0.02, 0.01])
    with (
        pytest.warns(pycaw.DataWarning, match="swayed by its first day"),
        pytest.warns(pycaw.DataWarning, match="2 of 400 days were not positive definite"),
    ):
        fit = CAW().fit(x)
    assert fit.converged
    later = fit.update(-x[1])
    assert (fit.repaired_days, later.repaired_days) == (2, 3)
    assert later.forecast(5).is_positive_definite().all()


def test_an_indefinite_targeted_forecast_is_repaired_and_marked(truth):
    fit = CAW(0, 1, intercept="target").fit(truth.factors)
    process = fit._estimate.process
    process.intercept[0, 1] = process.intercept[1, 0] = 5.0
    forecast = fit.forecast(2)
    assert forecast.repaired.all()
    assert forecast.is_positive_definite().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: CAW(-1), "p must be at least 0"),
        (lambda x: CAW(1, 0), "q must be at least 1"),
        (lambda x: CAW(1000), "limit"),
        (lambda x: CAW(n_starts=0), "n_starts"),
        (lambda x: CAW(intercept="zero"), "intercept must be one of"),
        (lambda x: FactorCAW(0), "n_factors"),
        (lambda x: FactorCAW(residual="har"), "residual must be one of"),
        (lambda x: FactorCAW(7).fit(x), "more factors than assets"),
        (lambda x: FactorCAW(2).fit(x[:5]), "too few days.*at least 6, and has 5"),
        (lambda x: FactorCAW(2).fit(x[:1]), "too few days"),
        (lambda x: FactorCAW(2).fit(x[0]), "shape"),
        (lambda x: FactorCAW(2).fit(x * 1e200), "overflow"),
        (lambda x: CAW().fit(x * np.nan), "NaN"),
        (lambda x: CAW().fit(np.triu(x)), "not symmetric"),
        (lambda x: CAW().fit(0 * x), "zero on every day"),
        (lambda x: FactorCAW(2).fit(x).forecast(0), "horizon"),
        (lambda x: FactorCAW(2).fit(x).update(x[:, :3, :3]), "3 assets"),
    ],
)
def test_bad_input_names_its_cause(truth, call, message):
    with pytest.raises(InputError, match=message):
        call(truth.series.cov)


@pytest.mark.parametrize(
    ("order", "least"),
    [((0, 1), 44.2285), ((1, 1), 44.4237), ((1, 2), 44.4735), ((2, 1), 44.4518), ((2, 2), 44.4755)],
)
@pytest.mark.parametrize("optimizer", ["auto", "scipy", "native"])
def test_reference_likelihoods_on_the_dow(panel, order, least, optimizer):
    fit = FactorCAW(3, *order, optimizer=optimizer).fit(panel("dow30")[:98])
    assert fit.converged
    assert least <= fit.mean_loglik < least + 1e-3


@pytest.mark.parametrize(
    ("form", "a", "b", "objective"),
    [
        ("scalar", 0.52032, 0.83599, -12518.9056),
        (
            "diagonal",
            [0.42895, 0.56781, 0.55785, 0.53972, 0.58059, 0.61068],
            [0.89467, 0.78020, 0.79944, 0.80245, 0.77305, 0.75139],
            -12493.0360,
        ),
    ],
)
def test_reference_targeted_fits_on_the_banks(panel, form, a, b, objective):
    x = panel("banks6").cov * 25_200
    fit = CAW(form=form, intercept="target").fit(x)
    np.testing.assert_allclose(fit.A[0].diagonal(), a, atol=1e-4)
    np.testing.assert_allclose(fit.B[0].diagonal(), b, atol=1e-4)
    s = fit.fitted
    reached = -(np.linalg.slogdet(s)[1].sum() + np.vdot(np.linalg.inv(s), x)) / 2
    assert reached == pytest.approx(objective, abs=0.01)


@pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")
def test_warm_starts_reach_the_cold_optimum_through_2008(panel):
    def likelihoods(warm):
        design = {"start": 1900, "stop": 2000, "warm_start": warm}
        result = pycaw.backtest(panel("dj10"), {"caw": FactorCAW(3)}, **design)
        return result.refits["mean_loglik"].to_numpy()

    assert (likelihoods(True) > likelihoods(False) - 1e-4).mean() >= 0.99
