"""Who runs BFGS, and what the fit keeps of it."""

import numpy as np
import pytest
from scipy import optimize

import pycaw
from pycaw import CAW, FactorCAW

SERIES = pycaw.simulate.factor_caw(6, 200, n_factors=2, b=0.7, seed=1).series
pytestmark = pytest.mark.filterwarnings("ignore::pycaw.StationarityWarning")


@pytest.fixture
def scipy_runs(monkeypatch):
    runs, minimize = [], optimize.minimize

    def recording(*arguments, **options):
        assert options["method"] == "BFGS"
        runs.append(minimize(*arguments, **options))
        return runs[-1]

    monkeypatch.setattr(optimize, "minimize", recording)
    return runs


def test_in_a_default_fit_scipy_takes_the_steps_to_the_optimum(scipy_runs):
    fit = FactorCAW(2).fit(SERIES)
    (run,), kept = scipy_runs, fit.optimization_result
    assert run.success
    assert run.nit >= 2
    assert (kept.optimizer, kept.nit, kept.nfev) == ("scipy", run.nit, run.nfev)
    np.testing.assert_array_equal(np.abs(kept.x), np.abs(run.x))
    assert np.abs(kept.jac).max() <= 1e-8


def test_scipy_runs_every_start_or_none(scipy_runs):
    native = FactorCAW(2, n_starts=5, optimizer="native").fit(SERIES)
    assert not scipy_runs
    assert native.optimization_result.optimizer == "native"
    assert native.optimization_result.nit > 0
    by_scipy = FactorCAW(2, n_starts=5, optimizer="scipy").fit(SERIES)
    assert len(scipy_runs) == 5 + 1
    assert min(run.nit for run in scipy_runs[:5]) > 5
    np.testing.assert_allclose(by_scipy.params, native.params, rtol=1e-5)


@pytest.mark.parametrize(("optimizer", "n_runs"), [("auto", 1), ("scipy", 2 + 9), ("native", 0)])
def test_only_the_scipy_optimizer_takes_warm_refits_out_of_the_core(optimizer, n_runs, scipy_runs):
    model = FactorCAW(2, n_starts=1, optimizer=optimizer)
    result = pycaw.backtest(SERIES, {"m": model}, start=190)
    assert len(scipy_runs) == n_runs
    assert result.refits["converged"].all()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["scalar", "diagonal", "full"])
@pytest.mark.parametrize("intercept", ["diagonal", "full", "target"])
def test_scipy_alone_reaches_the_cores_optimum_in_every_shape(form, intercept):
    options = {"form": form, "intercept": intercept, "n_starts": 2}
    fits = [FactorCAW(2, **options, optimizer=each).fit(SERIES) for each in ("scipy", "native")]
    assert fits[0].converged
    assert fits[0].mean_loglik == pytest.approx(fits[1].mean_loglik, abs=1e-7)


@pytest.mark.parametrize("optimizer", ["scipy", "native"])
@pytest.mark.parametrize(("form", "wanted"), [("scalar", -12518.9056), ("diagonal", -12493.0360)])
def test_each_reaches_the_reference_optima_of_the_targeted_model(optimizer, form, wanted, panel):
    cov = 25_200 * panel("banks6").cov
    means = CAW(form=form, intercept="target", optimizer=optimizer).fit(cov).fitted
    losses = np.linalg.slogdet(means)[1] + np.linalg.solve(means, cov).trace(0, 1, 2)
    assert -losses.sum() / 2 == pytest.approx(wanted, abs=1e-3)


def test_the_result_is_saved_with_the_fit_and_an_unknown_optimizer_is_refused(tmp_path):
    fit = FactorCAW(2, optimizer="native").fit(SERIES)
    fit.save(tmp_path / "fit.npz")
    loaded = pycaw.load_fit(tmp_path / "fit.npz")
    assert loaded.model.optimizer == "native"
    np.testing.assert_equal(dict(loaded.optimization_result), dict(fit.optimization_result))
    with pytest.raises(pycaw.InputError, match=r"optimizer must be.*scipy"):
        CAW(optimizer="newton")


def test_many_factors_with_a_dynamic_residual_have_a_summary():
    series = pycaw.simulate.factor_caw(15, 80, n_factors=13, nu=60).series
    fit = FactorCAW(13, residual="dynamic").fit(series)
    assert all(name in fit.summary() for name in fit.param_names)


def test_the_criteria_do_not_charge_for_a_residual_that_is_outside_the_likelihood():
    constant, dynamic = (
        FactorCAW(2, residual=each).fit(SERIES) for each in ("constant", "dynamic")
    )
    assert dynamic.n_params == constant.n_params + 13
    assert dynamic.information_criteria() == constant.information_criteria()
    assert (dynamic.aic, dynamic.bic) == (constant.aic, constant.bic)
