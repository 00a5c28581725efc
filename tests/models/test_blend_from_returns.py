"""What Blend makes of intraday returns and of short days."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from factor_days import assert_same_matrices
from literal_blend import literal_blend
from uneven_markets import market

import pycaw
from pycaw.models.blend import model
from pycaw.series import days_of, trusted_series
from pycaw.series.days import Day, DenseDays, ListedDays


def intraday_returns(n_days, n_assets, seed=0, n=39):
    """With a busy open, variances that last, and jumps that do not."""
    rng = np.random.default_rng(seed)
    level = np.zeros((n_days, n_assets + 1))
    for t in range(1, n_days):
        level[t] = 0.9 * level[t - 1] + 0.1 * rng.standard_normal(n_assets + 1)
    shocks = np.exp(level)[:, None] * rng.standard_normal((n_days, n, n_assets + 1))
    shocks *= 1 + 3 * np.exp(-np.arange(n) / 2)[:, None]
    groups = rng.standard_normal((n_days, n, 3))[:, :, np.arange(n_assets) % 3]
    jumps = 12 * rng.standard_normal(groups.shape) * (rng.random(groups.shape) < 0.004)
    return 1e-3 * (shocks[:, :, 1:] + shocks[:, :, :1] + groups + jumps)


def series_of(returns, cov=None, **panels):
    """Days kept as returns, or as the matrices `cov` beside them."""
    n_assets = returns[0].shape[1]
    days = ListedDays([Day(np.arange(n_assets), None, day) for day in returns], n_assets, panels)
    if cov is not None:
        days = DenseDays(cov, panels, list(returns))
    return trusted_series(days, None, map(str, range(n_assets)), {})


def products(returns):
    return np.array([day.T @ day for day in returns])


def forecast(series, horizon=3):
    return pycaw.Blend().fit(series).forecast(horizon).cov


@pytest.mark.slow
@pytest.mark.parametrize(("n_days", "n_assets"), [(12, 3), (60, 8), (24, 70)])
def test_blend_on_returns_equals_its_literal_twin(n_days, n_assets):
    returns = intraday_returns(n_days, n_assets, seed=n_days)
    returns[7, :, 1] *= 30
    wanted = np.array(list(literal_blend(products(returns), 25, returns)))
    assert_same_matrices(forecast(series_of(returns), 25), wanted, 1e-5)
    assert_same_matrices(forecast(series_of(returns, products(returns)), 25), wanted, 1e-5)


def test_returns_improve_on_bare_matrices_and_still_forecast_the_jumps():
    returns = intraday_returns(160, 30)
    losses, levels = [], []
    for series in (series_of(returns), pycaw.CovarianceSeries(products(returns))):
        result = pycaw.backtest(series, {"m": pycaw.Blend()}, start=80, refit_every=20)
        losses.append(result.summary("qlike")["qlike"][0] / 30)
        levels.append(result.forecasts("m").cov.trace(0, 1, 2).mean())
    assert losses[0] < losses[1] - 0.005
    assert levels == pytest.approx([(returns[80:] ** 2).sum() / 80] * 2, rel=0.1)


def test_many_assets_are_stacked_to_the_same_averages_and_build_no_matrices(monkeypatch):
    series = market(30, 100, n_returns=20, as_returns=True)
    monkeypatch.setattr(model, "lapack", SimpleNamespace(LARGE=1000))  # Scores exactly both times.
    monkeypatch.setattr("pycaw._utils.lapack.LARGE", 100)
    monkeypatch.setattr("pycaw.models.blend.days._STACKED_ENTRIES", 4 * 20 * 100)
    fit = pycaw.Blend().fit(series[:24])
    stacked = fit.update(series[24:]).forecast(2).cov
    monkeypatch.setattr("pycaw._utils.lapack.LARGE", 1000)
    plain = pycaw.Blend().fit(series[:24]).update(series[24:]).forecast(2).cov
    assert_same_matrices(stacked, plain, 1e-9)
    assert days_of(series)._built is None


def test_scoring_along_random_directions_finds_nearly_the_exact_weights(monkeypatch):
    series = products(intraday_returns(24, 150))
    exact = pycaw.Blend().fit(series)
    monkeypatch.setattr(model, "_MOST_SCORED_EXACTLY", 0)
    sketched = pycaw.Blend().fit(series)
    apart = np.abs(sketched._correlations.weights - exact._correlations.weights).max()
    assert 0 < apart < 0.05
    assert_same_matrices(sketched.forecast().cov, exact.forecast().cov, 0.03)


def test_a_matrix_from_another_estimator_keeps_its_own_correlations():
    returns = intraday_returns(60, 6)
    other = 0.5 * products(returns) + 0.7 * products(returns) * np.eye(6)
    assert_same_matrices(forecast(series_of(returns, other)), forecast(other), 0.15)
    assert (
        forecast(series_of(returns, other))[0, 0, 1] < 0.6 * forecast(series_of(returns))[0, 0, 1]
    )


def test_updates_may_mix_days_with_and_without_returns(tmp_path):
    returns = intraday_returns(70, 6)
    series, cov = series_of(returns), products(returns)
    fit = pycaw.Blend().fit(series[:60])
    assert (fit.n_params, "Uses intraday returns" in fit.summary()) == (16, True)
    fit.save(tmp_path / "fit.npz")
    stepped = pycaw.load_fit(tmp_path / "fit.npz")
    for t in range(60, 70):
        stepped = stepped.update(series[t : t + 1] if t % 3 else cov[t])
    some = [day if t % 3 else None for t, day in enumerate(returns)]
    mixed = trusted_series(DenseDays(cov, {}, some), None, series.assets, {})
    assert_same_matrices(fit.update(mixed[60:]).forecast(3).cov, stepped.forecast(3).cov, 1e-10)

    bare = pycaw.Blend().fit(cov[:60])
    wanted = bare.update(cov[60:]).forecast().cov
    assert_same_matrices(bare.update(series[60:]).forecast().cov, wanted, 1e-10)


@pytest.mark.parametrize("with_returns", [True, False])
@pytest.mark.parametrize("in_update", [True, False])
def test_a_half_day_is_not_taken_for_a_calm_one(with_returns, in_update):
    whole = market(80, 20, as_returns=True)
    returns = [day.intraday for day in days_of(whole)]
    short, coverage = [*returns[:-1], returns[-1][:42]], np.ones((80, 20))
    coverage[-1] = 42 / 78

    def level(returns, **panels):
        series = series_of(returns, **panels)
        if not with_returns:
            days = DenseDays(products(returns), panels)
            series = trusted_series(days, None, series.assets, {})
        fit = pycaw.Blend().fit(series[:79] if in_update else series)
        return (fit.update(series[79:]) if in_update else fit).forecast().cov[0].trace()

    assert level(short, coverage=coverage) == pytest.approx(level(returns), rel=0.04)
    assert level(short) < 0.85 * level(returns)


def test_an_asset_that_always_covers_little_is_not_stretched():
    returns, coverage = intraday_returns(40, 4), np.ones((40, 4))
    coverage[:, 0] = 0.3
    np.testing.assert_array_equal(
        forecast(series_of(returns, coverage=coverage)), forecast(series_of(returns))
    )


@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
@pytest.mark.parametrize("seed", range(8))
def test_halts_single_trades_and_uneven_grids_leave_forecasts_definite(seed):
    rng = np.random.default_rng(seed)
    n_assets = int(rng.integers(1, 9))
    returns = intraday_returns(30, n_assets, seed) * 10.0 ** rng.integers(-40, 40)
    returns *= rng.random(returns.shape) < rng.choice([0.05, 0.5, 1], n_assets)
    returns *= rng.random((30, 1, n_assets)) < 0.9
    returns[rng.integers(30)] = 0
    series = series_of([day[: rng.integers(1, 40)] for day in returns])
    fit = pycaw.Blend().fit(series[:20]).update(series[20:])
    assert fit.forecast(30).is_positive_definite().all()
    result = pycaw.backtest(series, {"m": pycaw.Blend()}, start=20)
    assert result.forecasts("m").is_positive_definite().sum() == 10


def test_a_stored_fit_that_uses_returns_forecasts_and_updates_as_it_did():
    stored = Path(__file__).parents[1] / "stored"
    fit = pycaw.load_fit(stored / "blend-returns-fit-v2.npz")
    with np.load(stored / "blend-returns-forecast-v2.npz") as wanted:
        later = fit.update(series_of(wanted["returns"]))
        np.testing.assert_allclose(later.forecast(2).cov, wanted["cov"], rtol=1e-10)
