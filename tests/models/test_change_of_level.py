"""An asset whose variance moves to another level for good, or leaps for a day."""

import functools

import numpy as np
import pytest
from factor_days import assert_same_matrices

import pycaw
from pycaw.evaluate import runner

pytestmark = pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
MODELS = {"plain": pycaw.HARDRD(), "both": pycaw.HARDRD(neighbors=True, quarticity=True)}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@functools.cache
def usual_returns(n_assets):
    rng, level = np.random.default_rng(0), np.zeros((300, n_assets))
    for t in range(1, 300):
        level[t] = 0.9 * level[t - 1] + 0.05 * rng.standard_normal(n_assets)
    return rng.standard_normal((300, 78, n_assets)) * 0.01 / 78**0.5 * np.exp(level)[:, None]


def shell_company(ratio=1.0, days=slice(200, None), n_assets=6):
    """300 days, on some of which the first asset's volatility is `ratio` times its usual one."""
    returns = usual_returns(n_assets).copy()
    returns[days, :, 0] *= ratio
    return pycaw.CovarianceSeries.from_intraday(returns, assets=list("ABCDEF"[:n_assets]))


def assert_as_if_unchanged(found, unchanged, ratio, tolerance=0.25):
    wanted = unchanged.diagonal(0, 1, 2).copy()
    wanted[:, 0] *= ratio**2
    np.testing.assert_allclose(np.log(found.diagonal(0, 1, 2) / wanted), 0, atol=tolerance)


def test_a_shell_company_that_became_a_stock_is_forecast_at_its_steady_variance():
    cov = shell_company(50).cov
    assert 0.75 < pycaw.HARDRD().fit(cov).forecast().cov[0, 0, 0] / cov[-20:, 0, 0].mean() < 1.3


@pytest.mark.slow
@every_model
@pytest.mark.parametrize("ratio", [50, 8, 1 / 8, 1 / 22, 1 / 50])
@pytest.mark.parametrize("first", [40, 200, 285])
def test_fits_and_updates_forecast_as_if_the_new_level_had_always_held(model, ratio, first):
    series, steady = shell_company(ratio, slice(first, None)), shell_company()
    with pytest.warns(pycaw.DataWarning, match="variance of A rose or fell over 30 times"):
        fit = model.fit(series)
    assert_as_if_unchanged(fit.forecast(100).cov, model.fit(steady).forecast(100).cov, ratio)
    updated, usual = (model.fit(own[:first]).update(own[first:]) for own in (series, steady))
    assert_as_if_unchanged(updated.forecast(5).cov, usual.forecast(5).cov, ratio, 0.35)
    assert "variance of A rose or fell" in updated.summary()


@pytest.mark.parametrize("ratio", [10, 1 / 10])
@pytest.mark.parametrize("n_days", [8, 30])
def test_a_week_after_a_burst_the_far_forecast_is_back_at_the_first_level(ratio, n_days):
    series, model = shell_company(ratio, slice(293 - n_days, 293)), pycaw.HARDRD()
    usual = model.fit(shell_company()).forecast(22).cov
    for fit in (model.fit(series), model.fit(series[:250]).update(series[250:])):
        assert_as_if_unchanged(fit.forecast(22).cov, usual, 1, 0.35)


@pytest.mark.parametrize(
    "days", [[150], [150, 151, 220], slice(150, 157), slice(100, 200)], ids=str
)
def test_a_leap_that_has_passed_leaves_the_forecast_near_its_level(days):
    found, usual = (pycaw.HARDRD().fit(shell_company(own, days)).forecast().cov for own in (50, 1))
    assert 1 / 1.4 < found[0, 0, 0] / usual[0, 0, 0] < 1.4


@pytest.mark.parametrize(("ratio", "is_new"), [(8, False), (50, True)])
def test_a_move_of_all_the_assets_must_be_larger_than_a_crash(ratio, is_new):
    cov = shell_company().cov * np.where(np.arange(300) < 280, 1, ratio**2)[:, None, None]
    assert ("rose or fell" in pycaw.HARDRD().fit(cov[:270]).update(cov[270:]).summary()) == is_new


def test_a_halt_after_one_leap_is_no_change_of_level():
    series = shell_company(np.array([50, 0, 0, 0, 0, 0])[:, None], slice(294, None))
    summary = pycaw.HARDRD().fit(series[:290]).update(series[290:]).summary()
    assert "5 negative, zero" in summary
    assert "rose or fell" not in summary


# Until its fifth day, a change looks like an explosion.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pycaw.StationarityWarning")
@pytest.mark.parametrize(("model", "ratio"), [(MODELS["both"], 50), (MODELS["plain"], 1 / 50)])
@pytest.mark.parametrize("design", [{}, {"refit_every": 50}, {"window": 60}], ids=str)
def test_a_backtest_follows_the_change_in_chunks_of_any_size(model, ratio, design, monkeypatch):
    def run(series):
        return pycaw.backtest(series, {"m": model}, start=190, stop=270, **design)

    series = shell_company(ratio)
    whole, steady = run(series), run(shell_company())
    found = whole.forecasts("m").cov
    assert_as_if_unchanged(found[20:], steady.forecasts("m").cov[20:], ratio, 0.4)
    monkeypatch.setattr(runner, "_CHUNK_ENTRIES", 6**2)
    parts = run(series)
    assert_same_matrices(parts.forecasts("m").cov, found)
    assert parts.refits.equals(whole.refits)


@pytest.mark.slow
@pytest.mark.parametrize("ratio", [50, 1 / 50])
def test_a_change_is_not_seen_early_and_is_saved(ratio):
    pycaw.testing.check_model(MODELS["both"], shell_company(ratio, n_assets=2)[100:210])


@pytest.mark.parametrize("model", [pycaw.EWMA(decay=0.5), pycaw.Blend()], ids=["ewma", "blend"])
def test_a_lasting_calm_is_no_halt_for_the_other_models_either(model):
    series = shell_company(1 / 50)
    with pytest.warns(pycaw.DataWarning, match="^4 negative, zero or negligible"):
        found = model.fit(series).forecast().cov[0, 0, 0]
    assert 1 / 3 < found / series.cov[-20:, 0, 0].mean() < 3
