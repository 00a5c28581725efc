"""Every model on assets that list, miss days and go."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from uneven_days import KINDS, uneven
from uneven_markets import hidden, market, on

import pycaw
from pycaw import CovarianceSeries, InputError
from pycaw.series import days_of
from pycaw.universe.fill import Regression
from pycaw.universe.imputed import ImputedWindow

STORED = Path(__file__).parents[1] / "stored"
MODELS = {
    "factor-caw": pycaw.FactorCAW(2, n_starts=2),
    "dynamic": pycaw.FactorCAW(1, residual="dynamic", n_starts=2),
    "caw": pycaw.CAW(form="scalar", intercept="target", n_starts=2),
    "factor-var": pycaw.FactorVAR(1),
    "blend": pycaw.Blend(),
    "har-drd": pycaw.HARDRD(),
    "ewma": pycaw.EWMA(),
    "random-walk": pycaw.RandomWalk(),
}
WHOLE = market(80, 8)
pytestmark = pytest.mark.filterwarnings("ignore::pycaw.StationarityWarning")
every_model = pytest.mark.parametrize("name", MODELS)


def correlations(cov):
    sd = np.sqrt(cov.diagonal())
    return cov / np.outer(sd, sd)


def assert_close_to(forecast, full, asset, *, variance=1.5, correlation=0.15):
    assert 1 / variance < forecast[asset, asset] / full[asset, asset] < variance
    assert abs(np.nanmean(correlations(forecast)[asset] - correlations(full)[asset])) < correlation


@every_model
def test_the_new_and_the_briefly_absent_are_forecast_and_the_gone_are_not(name):
    series = hidden(WHOLE, A=slice(70), B=slice(78, None), C=slice(77, None), D=slice(None))
    fit = MODELS[name].fit(series)
    forecast, full = fit.forecast(3), MODELS[name].fit(WHOLE).forecast().cov[0]
    assert fit.assets == forecast.assets == WHOLE.assets
    assert (forecast.active == [name not in "CD" for name in WHOLE.assets]).all()
    assert forecast.is_positive_definite().all()
    assert_array_equal(forecast.cov, forecast.cov.swapaxes(1, 2))
    for asset in (0, 1):
        assert_close_to(forecast.cov[0], full, asset)
    assert "over 2 days: C, D." in fit.summary()
    assert "8 assets, 80 days" in repr(fit)


@every_model
def test_an_asset_that_is_gone_leaves_no_trace(name):
    living = WHOLE.assets[1:]
    got = MODELS[name].fit(hidden(WHOLE, A=slice(60, None))).forecast(2).cov
    assert_array_equal(got[:, 1:, 1:], MODELS[name].fit(on(WHOLE, living)).forecast(2).cov)


@pytest.mark.slow
@every_model
def test_update_takes_new_assets_by_name_in_any_order(name, tmp_path):
    fit = MODELS[name].fit(on(WHOLE, "BCDEFGH")[:70])
    later = hidden(WHOLE, C=slice(72, None), D=slice(74, 76))[70:]
    at_once, stepped = fit.update(later), fit
    for t in range(10):
        names = np.array(later.assets)[later.active[t]]
        stepped = stepped.update(on(later[t : t + 1], np.random.default_rng(t).permutation(names)))
        stepped.save(tmp_path / "fit.npz")
        stepped = pycaw.load_fit(tmp_path / "fit.npz")
    assert (type(stepped), stepped.assets, stepped.n_days) == (type(fit), list("BCDEFGHA"), 80)
    forecast = stepped.forecast(2)
    assert_allclose(forecast.cov, at_once.forecast(2).cov, rtol=1e-10)
    assert forecast.is_positive_definite().all()
    assert forecast.active[0].tolist() == [name != "C" for name in stepped.assets]
    full = MODELS[name].fit(on(WHOLE, stepped.assets)[:70]).update(WHOLE[70:]).forecast().cov[0]
    assert_close_to(forecast.cov[0], full, 7)
    assert fit.assets == list("BCDEFGH")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["factor-caw", "blend", "har-drd", "ewma"])
def test_a_long_absence_in_updates_neither_drifts_nor_harms_the_others(name):
    whole = market(330, 8, seed=1)
    fit, series = MODELS[name].fit(whole[:80]), hidden(whole, A=slice(80, 329))
    away = fit.update(series[80:329])
    assert not away.forecast().active[0, 0]
    got, full = (
        away.update(series[329:]).forecast().cov[0],
        fit.update(whole[80:]).forecast().cov[0],
    )
    assert_close_to(got, full, 0, variance=2.5, correlation=0.2)
    assert_allclose(got[1:, 1:], full[1:, 1:], rtol=0.15)


def test_a_gap_is_filled_from_the_nearest_peer():
    twins = np.eye(8)
    twins[0] = 0.1 * twins[0] + twins[1]
    whole = CovarianceSeries(twins @ WHOLE.cov @ twins.T, WHOLE.dates, WHOLE.assets)
    series, model = hidden(whole, A=slice(78, None)), pycaw.EWMA(decay=0.7)
    assert correlations(model.fit(whole).forecast().cov[0])[0, 1] > 0.99
    for fit in (model.fit(series), model.fit(series[:78]).update(series[78:])):
        assert correlations(fit.forecast().cov[0])[0, 1] > 0.99


@pytest.mark.parametrize("n_assets", [6, 160])
def test_the_filled_rows_are_the_conditional_expectation(n_assets):
    series = hidden(market(3, n_assets, n_returns=300), A=slice(None), D=slice(None))
    cov = market(3, n_assets, n_returns=300, seed=1).cov.mean(axis=0)
    units, p, a = cov.diagonal() * 30, series.active[0], ~series.active[0]
    got = (
        Regression(correlations(cov), None, a & (np.arange(n_assets) > 0))
        .fill(days_of(series)[0], units)
        .cov()
    )
    x, slopes = series.cov[0][p][:, p], np.linalg.solve(cov[p][:, p], cov[p][:, a])
    left = 30 * (cov[a][:, a] - cov[a][:, p] @ slopes)
    left = left if n_assets < 100 else np.diag(left.diagonal())
    assert_array_equal(got[p][:, p], x)
    assert_allclose(got[p][:, a], x @ slopes, atol=1e-4 * x.mean())
    assert_allclose(got[a][:, a], slopes.T @ x @ slopes + left, atol=1e-3 * x.mean())


@pytest.mark.parametrize("seed", range(12))
def test_any_pattern_of_absence_gives_definite_days_whatever_the_order_and_units(seed):
    rng = np.random.default_rng(seed)
    n_days, n_assets = rng.integers(2, 90), rng.integers(1, 12)
    whole = market(n_days, n_assets, seed=seed)
    absent = rng.random((n_days, n_assets)) < rng.choice([0.05, 0.5, 0.9])
    absent |= np.arange(n_days)[:, None] < rng.integers(-n_days, n_days, n_assets)
    absent[-1, 0] = False
    cov = np.where(absent[:, :, None] | absent[:, None, :], np.nan, whole.cov)
    series = CovarianceSeries(cov, assets=whole.assets)
    filled = ImputedWindow(series, n_days).series
    assert filled.is_positive_definite().all()
    seen = on(series, filled.assets).cov
    assert_array_equal(filled.cov[~np.isnan(seen)], seen[~np.isnan(seen)])
    reverse = CovarianceSeries(1e6 * cov[:, ::-1, ::-1], assets=whole.assets[::-1])
    other = ImputedWindow(reverse, n_days).series
    assert_allclose(other.cov[:, ::-1, ::-1], 1e6 * filled.cov, rtol=1e-6)


def test_a_majority_that_lists_late_keeps_its_correlations():
    whole = market(120, 24, seed=2)
    series = hidden(whole, **dict.fromkeys(whole.assets[2:], slice(100)))
    got, full = (pycaw.EWMA(decay=1).fit(each).forecast().cov[0] for each in (series, whole))
    assert correlations(got)[2:].mean() == pytest.approx(correlations(full)[2:].mean(), rel=0.15)
    assert np.median(got.diagonal() / full.diagonal()) == pytest.approx(1, rel=0.25)


@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
@pytest.mark.parametrize("name", ["factor-caw", "blend", "har-drd", "ewma"])
def test_indefinite_days_halts_and_spikes_beside_absent_assets(name):
    cov = WHOLE.cov * np.where(np.eye(8), 0.6, 1)
    cov[40, 3, 3] *= -1
    cov[79, 4], cov[79, :, 4], cov[79, 0], cov[79, :, 0] = 0, 0, 0, 0
    cov[30, 5] *= 1e3
    cov[30, :, 5] *= 1e3
    whole = CovarianceSeries(cov, WHOLE.dates, WHOLE.assets)
    series = hidden(whole, A=slice(79), B=slice(70))
    for fit in (MODELS[name].fit(series), MODELS[name].fit(series[:65]).update(series[65:])):
        forecast = fit.forecast()
        assert forecast.active.all()
        assert forecast.is_positive_definite().all()
        assert 0.2 < forecast.cov[0, 1, 1] / cov[70:, 1, 1].mean() < 5


@pytest.mark.parametrize("name", ["blend", "har-drd", "ewma"])
def test_a_warning_names_no_day_that_was_filled(name):
    cov = WHOLE.cov[:, :3, :3].copy()
    cov[20] = 0
    series = hidden(CovarianceSeries(cov, WHOLE.dates, list("ABC")), C=slice(44))
    with pytest.warns(pycaw.DataWarning, match=r"^2 neg.*\(A on 2024-01-30, B on 2024-01-30\)$"):
        MODELS[name].fit(series)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["factor-caw", "factor-var", "har-drd", "ewma"])
def test_days_kept_as_returns_give_what_their_matrices_give(name):
    whole = market(40, 170, n_returns=20, as_returns=True)
    series = hidden(whole, A=slice(25), B=slice(12, 14), C=slice(20, None), D=slice(37))
    dense = CovarianceSeries(series[:].cov, series.dates, series.assets)
    got, wanted = (MODELS[name].fit(s[:36]).update(s[36:]).forecast() for s in (series, dense))
    assert_allclose(got.cov, wanted.cov, atol=1e-6 * np.nanmean(wanted.cov))
    assert days_of(series).factored.all()
    assert days_of(series)._built is None


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_store_gives_what_memory_gives(kind, tmp_path):
    pytest.importorskip("zarr")
    lazy, _ = uneven(kind, n_days=30, path=tmp_path / "rc.zarr")
    held, _ = uneven(kind, n_days=30)
    for model in (pycaw.FactorVAR(1), pycaw.EWMA()):
        got, wanted = (model.fit(each).forecast().cov for each in (lazy, held))
        assert_allclose(got, wanted, atol=1e-9)


def test_paths_and_portfolios_are_on_all_the_assets():
    series = hidden(WHOLE, A=slice(70), C=slice(50, None))
    fit = MODELS["factor-caw"].fit(series[:68]).update(series[68:])
    forecast = fit.forecast().cov[0]
    assert fit.decomposition.assets == list("BDEFGH")
    assert_allclose(fit.simulate(n_paths=2000)[:, 0].mean(axis=0), forecast, rtol=0.05)
    assert_array_equal(np.isnan(fit.long_run_mean), np.isnan(forecast))
    row = fit.portfolio_volatility({"A": 1, "B": 1}).row(0, named=True)
    assert row["volatility"] == pytest.approx(np.sqrt(forecast[:2, :2].sum()))
    assert row["lower"] < row["volatility"] < row["upper"]
    with pytest.raises(InputError, match="no forecast for C"):
        fit.portfolio_volatility(np.ones(8))


def test_a_market_that_has_ended_is_refused():
    series = hidden(WHOLE, **dict.fromkeys(WHOLE.assets, slice(77, None)))
    with pytest.raises(InputError, match="no asset is present"):
        pycaw.EWMA().fit(series)
    with pytest.raises(InputError, match="no asset is present"):
        pycaw.EWMA().fit(series[:70]).update(series[70:]).forecast()
    assert pycaw.EWMA().fit(series[:79]).forecast().is_positive_definite().all()


def test_a_stored_fit_with_absent_assets_forecasts_as_it_did():
    fit, wanted = pycaw.load_fit(STORED / "absent-fit-v2.npz"), STORED / "absent-forecast-v2.npy"
    assert fit.assets == ["B", "C", "D", "E", "A"]
    assert_allclose(fit.forecast(2).cov, np.load(wanted), rtol=1e-12)
    assert np.isnan(np.load(wanted)[0].diagonal()).tolist() == [False, True, False, False, False]


@pytest.mark.parametrize(
    "model", [pycaw.FactorCAW(n_starts=2), pycaw.Blend(), pycaw.HARDRD()], ids=repr
)
def test_ten_days_of_a_listing_forecast_nearly_as_well_as_its_whole_history(panel, model):
    cov, results = panel("us61").cov, []
    for k in (125, 150, 175):
        new, late = np.random.default_rng(k).choice(61, 10, replace=False), cov[:k].copy()
        late[:-10, new] = late[:-10, :, new] = np.nan
        got, full = (model.fit(each).forecast().cov[0] for each in (late, cov[:k]))
        days = cov[k : k + 3].mean(axis=0)
        qlike = [np.linalg.slogdet(f)[1] + np.linalg.solve(f, days).trace() for f in (got, full)]
        ours, theirs = ((correlations(f)[new].sum() - 10) for f in (got, full))
        ratio = np.median(got[new, new] / full[new, new])
        results.append([(qlike[0] - qlike[1]) / 61, ratio, ours / theirs])
    lost, variances, related = np.mean(results, axis=0)
    assert lost < 0.04
    assert 0.75 < variances < 1.3
    assert 0.85 < related < 1.15
