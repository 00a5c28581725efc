"""What the random walk, EWMA, HAR-DRD and Blend all promise, on good days and bad."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from factor_days import assert_same_matrices, factor_days, to_correlations
from hypothesis import given
from hypothesis import strategies as st

import pycaw
from pycaw._utils import linalg as _matrices
from pycaw._utils.stored import read_fit

MODELS = [pycaw.RandomWalk(), pycaw.EWMA(), pycaw.HARDRD(), pycaw.Blend()]
LEAST_DAYS = {pycaw.HARDRD(): 26, pycaw.Blend(): 5}
STORED = Path(__file__).parents[1] / "stored"

every_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
quietly = pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")


def halted(cov, days, asset=1):
    cov = cov.copy()
    cov[days, asset, :] = cov[days, :, asset] = 0
    return cov


def of_twins(cov, sign):
    mixing = np.eye(cov.shape[1])
    mixing[1] = sign * mixing[0]
    return mixing @ cov @ mixing.T


AWKWARD = {
    "indefinite": lambda: factor_days(60, 20, noise=0.6)[0],
    "one return a day": lambda: factor_days(60, 8, n_returns=1)[0],
    "fewer days than assets": lambda: factor_days(26, 60, n_returns=1)[0],
    "halted last": lambda: halted(factor_days()[0], -1),
    "listed late": lambda: halted(factor_days()[0], slice(45)),
    "market closed": lambda: halted(factor_days()[0], [0, 30, -1], slice(None)),
    "twins": lambda: of_twins(factor_days()[0], 1),
    "perfect hedge": lambda: of_twins(factor_days(60, 2)[0], -1),
    "one asset": lambda: factor_days(60, 1)[0],
    "constant": lambda: np.tile(factor_days(1)[0], (40, 1, 1)),
    "diagonal": lambda: factor_days()[0] * np.eye(5),
}


@pytest.mark.slow
@quietly
@every_model
@pytest.mark.parametrize("case", AWKWARD)
def test_forecasts_are_well_conditioned_and_of_the_right_size(model, case):
    cov = AWKWARD[case]()
    forecast = model.fit(cov).forecast(60).cov
    np.testing.assert_array_equal(forecast, forecast.swapaxes(1, 2))
    # Where the truth is singular too, only the floor holds.
    least = 1e-4 if case in ("twins", "perfect hedge") else 0.005
    assert np.linalg.eigvalsh(to_correlations(forecast)).min() > least
    variances = np.diagonal(cov, axis1=1, axis2=2)
    assert (np.diag(forecast[0]) < 2 * variances.max(axis=0)).all()
    assert (np.diag(forecast[0]) > np.where(variances > 0, variances, np.inf).min(axis=0) / 2).all()


@pytest.mark.slow
@quietly
@every_model
@given(n_days=st.integers(0, 12), n_assets=st.integers(1, 9), seed=st.integers(0, 10**6))
def test_any_symmetric_days_give_a_definite_forecast(model, n_days, n_assets, seed):
    rng = np.random.default_rng(seed)
    shape = (LEAST_DAYS.get(model, 1) + n_days + 3, n_assets, n_assets)
    cov = rng.standard_cauchy(shape) * (rng.random(shape) < 0.7)
    cov += cov.swapaxes(1, 2)
    cov[0] = np.eye(n_assets)
    assert model.fit(cov[:-3]).update(cov[-3:]).forecast(30).is_positive_definite().all()


@pytest.mark.slow
@quietly
def test_at_500_assets_and_26_days_blend_is_nearest_the_truth():
    cov, truth = factor_days(27, 500, n_returns=10)
    qlike = []
    for model in MODELS:
        forecast = model.fit(cov[:-1]).forecast().cov[0]
        assert np.linalg.eigvalsh(to_correlations(forecast))[0] > 0.01
        fit = np.trace(np.linalg.solve(forecast, truth[-1]))
        qlike.append(np.linalg.slogdet(forecast)[1] + fit)
    assert MODELS[np.argmin(qlike)] == pycaw.Blend()


@pytest.mark.parametrize("model", MODELS[1:], ids=str)
@pytest.mark.parametrize("variance", [0, -1e-4, 1e-9, 1e-30])
def test_an_unusable_variance_is_named_and_does_little_harm(model, variance):
    cov, _ = factor_days(100)
    spoilt = halted(cov, 97)
    spoilt[97, 1, 1] = variance
    dates = np.datetime64("2024-01-01") + np.arange(100)
    with pytest.warns(pycaw.DataWarning, match=r"^1 negative.*\(B on 2024-04-07\)"):
        fit = model.fit(pycaw.CovarianceSeries(spoilt, dates, list("ABCDE")))
    assert_same_matrices(fit.forecast().cov, model.fit(cov).forecast().cov, 0.2)
    assert "Warning: 2 negative" in fit.update(spoilt[97]).summary()


@every_model
def test_an_asset_that_never_moves_is_refused(model):
    series = pycaw.CovarianceSeries(halted(factor_days()[0], slice(None)), assets=list("ABCDE"))
    with pytest.raises(pycaw.InputError, match="variance of B is zero"):
        model.fit(series)


@pytest.mark.parametrize(("model", "least"), LEAST_DAYS.items())
def test_too_few_days_are_refused(model, least):
    with pytest.raises(pycaw.InputError, match=f"at least {least}, and has {least - 1}"):
        model.fit(factor_days(least - 1)[0])


@quietly
@every_model
@pytest.mark.parametrize("noise", [0, 0.6])
def test_units_and_order_of_assets_change_nothing(model, noise):
    cov, _ = factor_days(noise=noise)
    expected = model.fit(cov).forecast(5).cov
    for scale in (1e-8, 1e4):
        assert_same_matrices(model.fit(scale * cov).forecast(5).cov, scale * expected)
    change = np.diag([1e-4, 1, 100, -1 if model != pycaw.Blend() else 1, 3])[[3, 0, 4, 2, 1]]
    changed = model.fit(change @ cov @ change.T).forecast(5).cov
    assert_same_matrices(changed, change @ expected @ change.T)


@quietly
@every_model
def test_many_days_at_once_equal_one_at_a_time(model):
    cov = halted(factor_days(110, noise=0.5)[0], [39, 40, 41, -1])
    fit = stepped = model.fit(cov[:40])
    before = fit.forecast(3).cov
    for day in cov[40:]:
        stepped = stepped.update(day)
    assert_same_matrices(fit.update(cov[40:]).forecast(3).cov, stepped.forecast(3).cov)
    assert fit.update(cov[40:]).summary() == stepped.summary()
    np.testing.assert_array_equal(fit.forecast(3).cov, before)


@every_model
def test_the_size_of_chunks_changes_nothing(model, monkeypatch):
    cov, _ = factor_days(80)
    expected = model.fit(cov[:60]).update(cov[60:]).forecast(7).cov
    monkeypatch.setattr(_matrices, "_CHUNK_ENTRIES", 75)
    assert_same_matrices(model.fit(cov[:60]).update(cov[60:]).forecast(7).cov, expected)


@every_model
def test_a_fit_neither_changes_nor_keeps_the_callers_array(model):
    cov, _ = factor_days(400)
    given = cov.copy()
    fit = model.fit(given[:-1])
    fits = [fit, fit.update(given[-1])]
    expected = [fit.forecast(2).cov for fit in fits]
    np.testing.assert_array_equal(given, cov)
    given[:] = np.nan
    np.testing.assert_array_equal([fit.forecast(2).cov for fit in fits], expected)
    assert len(pickle.dumps(fit)) < cov.nbytes / 10


@quietly
@every_model
def test_saved_and_pickled_fits_carry_on_identically(model, tmp_path):
    cov = halted(factor_days()[0], 20)
    fit = pickle.loads(pickle.dumps(model)).fit(cov[:50])
    fit.save(tmp_path / "fit.npz")
    for copy in (read_fit(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(fit))):
        assert copy.summary() == fit.summary()
        np.testing.assert_array_equal(
            copy.update(cov[50:]).forecast(4).cov, fit.update(cov[50:]).forecast(4).cov
        )


@pytest.mark.parametrize("name", ["ewma", "har-drd", "blend"])
def test_fits_stored_by_the_first_version_still_forecast_the_same(name):
    expected = pycaw.load(STORED / f"{name}-forecast-v1.npz").cov
    fit = read_fit(STORED / f"{name}-fit-v1.npz").update(1e-4 * np.eye(3))
    assert_same_matrices(fit.forecast(2).cov, expected)
