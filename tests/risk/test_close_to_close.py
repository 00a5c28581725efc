import pickle
from pathlib import Path

import numpy as np
import pytest
from forecasters import Last, Mean
from nights import market

import pycaw
from pycaw import CloseToClose, InputError
from pycaw.series import trusted_series
from pycaw.series.days import Day, ListedDays

SAMPLE_MEAN = pycaw.EWMA(decay=1)
MODELS = [
    pycaw.Blend(),
    pycaw.HARDRD(),
    pycaw.FactorCAW(1, residual="dynamic"),
    pycaw.FactorVAR(1),
    pycaw.EWMA(),
    pycaw.RandomWalk(),
]


def forecast(series, model=SAMPLE_MEAN):
    return CloseToClose(model).fit(series).forecast().cov[0]


def ratios(cov, truth):
    """The least and greatest ratio of forecast to true variance, over all portfolios."""
    values = np.linalg.eigvals(np.linalg.solve(truth, cov)).real
    return values.min(), values.max()


@pytest.mark.parametrize("night", [0.2, 1, 10])
@pytest.mark.parametrize("unknown", [{}, {"returns": None}, {"overnight": None}], ids=str)
def test_every_portfolio_gets_about_its_true_variance(night, unknown):
    parts = market(300, 8, night=night)
    low, high = ratios(forecast(parts.series(**unknown)), parts.truth)
    assert 0.75 < low <= high < 1.3


def test_a_bounce_that_inflates_the_matrices_is_taken_out():
    parts = market(300, 10, night=0.3, noise=0.0015)
    assert ratios(1.3 * parts.cov.mean(axis=0), parts.truth)[1] > 3
    low, high = ratios(forecast(parts.series()), parts.truth)
    assert 0.6 < low <= high < 1.7


@pytest.mark.parametrize("first_known", [0, 200])
def test_close_hedges_get_the_covariances_of_their_daily_returns(first_known):
    # Funds on one index. Two track it far better than the others, which equal bounces would hide.
    rng = np.random.default_rng(0)
    errors = np.array([1, 1, 6, 6, 6, 6]) * 2e-4
    bars = (
        0.01 * rng.standard_normal((300, 40, 1)) + errors * rng.standard_normal((300, 40, 6))
    ) / 40**0.5
    returns, truth = bars.sum(axis=1), 1e-4 + np.diag(errors**2)
    returns[:first_known, 5] = np.nan
    cov = bars.swapaxes(1, 2) @ bars + np.diag(4e-6 - errors**2)
    found = forecast(pycaw.CovarianceSeries(cov, returns=returns, overnight=0 * returns))
    pair, others = np.array([[1, -1, 0, 0, 0, 0], [0, 0, 1, -1, 0, 0]])
    assert pair @ found @ pair < 0.6 * others @ found @ others
    assert ratios(found, truth)[0] > 0.6


def test_nights_that_move_together_raise_the_correlations():
    parts = market(300, 10, night=0)
    common = np.random.default_rng(1).standard_normal((300, 1)) * np.sqrt(parts.truth.diagonal())
    cov = forecast(parts.series(returns=parts.returns + common, overnight=common))
    truth = parts.truth + np.sqrt(np.outer(*[parts.truth.diagonal()] * 2))
    low, high = ratios(cov, truth)
    assert 0.75 < low <= high < 1.3


@pytest.mark.parametrize(("correlation", "least_unchanged"), [(0.4, 12), (0.95, 6)])
def test_a_market_that_never_closes_is_left_alone(correlation, least_unchanged):
    unchanged, losses = 0, []
    for seed in range(20):
        parts = market(120, 6, night=0, seed=seed, correlation=correlation)
        plain, cov = SAMPLE_MEAN.fit(parts.cov).forecast().cov[0], forecast(parts.series())
        unchanged += np.allclose(cov, plain, rtol=1e-12, atol=0)
        loss = [
            np.linalg.slogdet(f)[1] + np.linalg.solve(f, parts.truth).trace() for f in (cov, plain)
        ]
        losses.append((loss[0] - loss[1]) / 6)
    assert unchanged >= least_unchanged
    assert np.mean(losses) < 0.003


@pytest.mark.parametrize("day", [0, 50, 99])
@pytest.mark.parametrize("where", [("returns", "overnight"), ("returns",), ("overnight",)], ids=str)
def test_a_split_is_named_and_left_out(day, where):
    parts = market(100)
    split = {name: getattr(parts, name).copy() for name in where}
    for panel in split.values():
        panel[day, 2] -= np.log(2)
    with pytest.warns(pycaw.DataWarning, match=f"1 return beyond .* S2 on {parts.dates[day]}"):
        cov = forecast(parts.series(**split))
    np.testing.assert_allclose(cov, forecast(parts.series()), rtol=0.03)


def test_one_earnings_night_or_wild_day_counts_for_little():
    parts = market(100)

    def growth():
        hours = pycaw.Blend().fit(parts.cov).forecast().cov[0]
        return forecast(parts.series(), pycaw.Blend()).diagonal() / hours.diagonal()

    before = growth()
    parts.overnight[60, 0] += 0.15
    parts.returns[60, 0] += 0.15
    parts.cov[30, 1, 1] *= 1e4
    np.testing.assert_allclose(growth(), before, rtol=0.15)


@pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")
@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_any_model_is_wrapped_updated_and_saved(model, tmp_path):
    series = market(80, 3, night=1).series()
    fit = CloseToClose(model).fit(series[:70])
    before = fit.forecast(3).cov
    later = fit.update(series[70:]).forecast(3)
    hours = model.fit(series[:70]).update(series[70:]).forecast(3)
    assert later.is_positive_definite().all()
    np.testing.assert_array_equal(later.cov, later.cov.swapaxes(1, 2))
    np.testing.assert_array_equal(later.dates, hours.dates)
    np.testing.assert_allclose(later.cov.trace(0, 1, 2), 2 * hours.cov.trace(0, 1, 2), rtol=0.25)
    np.testing.assert_array_equal(fit.forecast(3).cov, before)
    fit.save(tmp_path / "fit.npz")
    for other in (pycaw.load_fit(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(fit))):
        assert other.summary() == fit.summary()
        np.testing.assert_array_equal(other.update(series[70:]).forecast(3).cov, later.cov)


def test_updates_add_up_to_a_new_fit():
    series = market(330, noise=0.001).series()
    fit = CloseToClose(SAMPLE_MEAN).fit(series[:100])
    for day in range(100, 110):
        fit = fit.update(series[day : day + 1])
    np.testing.assert_allclose(fit.forecast().cov[0], forecast(series[:110]), rtol=1e-9)
    np.testing.assert_allclose(
        fit.update(series[110:]).forecast().cov[0], forecast(series), rtol=0.02
    )
    assert fit.update(series.cov[110]).forecast().is_positive_definite().all()


def test_neither_units_nor_order_nor_storage_matter():
    parts = market(90, 6, noise=0.001, n_bars=4)
    parts.returns[:40, 1] = np.nan
    wanted = forecast(parts.series())
    percent = {"returns": 100 * parts.returns, "overnight": 100 * parts.overnight}
    np.testing.assert_allclose(forecast(parts.series(cov=1e4 * parts.cov, **percent)), 1e4 * wanted)
    backwards = parts.series().select(assets=parts.assets[::-1])
    np.testing.assert_allclose(forecast(backwards), wanted[::-1, ::-1])
    panels = {"returns": parts.returns, "overnight": parts.overnight}
    days = ListedDays([Day(np.arange(6), None, bars) for bars in parts.bars], 6, panels)
    np.testing.assert_allclose(forecast(trusted_series(days, None, parts.assets, {})), wanted)


@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
@pytest.mark.parametrize("seed", range(15))
def test_short_holed_and_halted_samples_give_a_definite_forecast(seed):
    rng = np.random.default_rng(seed)
    parts = market(int(rng.choice([5, 12, 40])), int(rng.choice([1, 2, 9])), seed=seed)
    parts.returns[rng.random(parts.returns.shape) < rng.random() / 2] = np.nan
    parts.overnight[rng.random(parts.returns.shape) < rng.random()] = np.nan
    parts.cov[2, 0] = parts.cov[2, :, 0] = 0
    result = CloseToClose().fit(parts.series()).forecast(2)
    assert result.is_positive_definite().all()
    assert 0.1 < result.cov[0].trace() / parts.truth.trace() < 10


def test_a_users_own_model_is_wrapped_and_left_unchanged(tmp_path):
    series = market(60).series()
    np.testing.assert_allclose(forecast(series, Mean()), forecast(series))
    model = Last()
    fit = CloseToClose(model).fit(series[:50])
    before = fit.forecast().cov
    ours = CloseToClose(pycaw.RandomWalk()).fit(series).forecast(2).cov
    np.testing.assert_allclose(fit.update(series[50:]).forecast(2).cov, ours)
    np.testing.assert_array_equal(fit.forecast().cov, before)
    assert not hasattr(model, "last")
    with pytest.raises(InputError, match="cannot save a fit of your own model, Last; use pickle"):
        fit.save(tmp_path / "fit.npz")


@pytest.mark.parametrize("model", [pycaw.Blend(), Mean()], ids=["ours", "users"])
def test_a_backtest_knows_nothing_of_later_returns(model):
    parts = market(50)
    models = {"m": CloseToClose(model)}
    short = pycaw.backtest(parts.series()[:46], models, start=40, refit_every=3).forecasts("m")
    parts.returns[45:] *= 3
    parts.overnight[45:] *= 3
    long = pycaw.backtest(parts.series(), models, start=40, refit_every=3).forecasts("m")
    np.testing.assert_array_equal(long.cov[:6], short.cov)
    np.testing.assert_allclose(short.cov[0], forecast(parts.series()[:40], model))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
@pytest.mark.parametrize("design", [{}, {"refit_every": 7}, {"window": 30}], ids=str)
def test_a_backtests_quick_routes_give_the_plain_fits_forecasts(design):
    parts = market(140, noise=0.002)
    parts.overnight[[20, 50], 1] = 0.7
    parts.returns[60:63, 2] = np.nan
    models = {"m": CloseToClose(pycaw.EWMA())}
    quick, plain = (
        pycaw.backtest(parts.series(), models, start=30, horizon=2, warm_start=warm, **design)
        for warm in (True, False)
    )
    np.testing.assert_allclose(quick.forecasts("m", 2).cov, plain.forecasts("m", 2).cov, rtol=1e-9)
    assert quick.refits.equals(plain.refits)


def test_what_cannot_work_is_refused_with_the_cure():
    parts = market(30)
    with pytest.raises(InputError, match=r"needs daily returns.* pass returns="):
        CloseToClose().fit(parts.cov)
    for factor in (1e4, 1e-4, 252):
        with pytest.raises(InputError, match="not in the same units"):
            CloseToClose().fit(parts.series(cov=factor * parts.cov))
    for model, message in [(pycaw.Blend, "is a class"), (3, "no fit"), (CloseToClose(), "once")]:
        with pytest.raises(InputError, match=message):
            CloseToClose(model)


@pytest.mark.parametrize("model", [pycaw.Blend(), Mean()], ids=["ours", "users"])
@pytest.mark.parametrize("n_fitted", [80, 140], ids=["updated", "fitted"])
def test_assets_come_and_go(model, n_fitted):
    parts = market(140, 8, night=1)
    for days, asset in [(slice(120), 0), (slice(100, None), 1), (slice(139, None), 2)]:
        parts.cov[days, asset] = parts.cov[days, :, asset] = np.nan
        parts.returns[days, asset] = parts.overnight[days, asset] = np.nan
    if isinstance(model, Mean) and n_fitted < 140:
        model = Last()
    fit = CloseToClose(model).fit(parts.series()[:n_fitted])
    fit = fit.update(parts.series()[n_fitted:]) if n_fitted < 140 else fit
    result = fit.forecast(2)
    assert result.is_positive_definite().all()
    assert result.active[0].tolist() == [True, False, *[True] * 6]
    bias = np.delete(result.cov[0].diagonal() / parts.truth.diagonal(), 1)
    assert 0.55 < bias.min() <= bias.max() < 1.6
    assert len(pycaw.portfolio_risk(fit).positions) == 7
    with pytest.raises(InputError, match="no forecast for S1: prices for it have stopped"):
        pycaw.portfolio_risk(fit, {"S0": 1, "S1": 1})


@pytest.mark.parametrize(("n_assets", "correlation"), [(1, 0), (7, 0.4), (7, 0.88)])
def test_later_days_move_no_forecast_by_a_bit(n_assets, correlation):
    series = market(75, n_assets, noise=0.0003, correlation=correlation).series()
    models = {"m": CloseToClose()}
    whole = pycaw.backtest(series, models, start=30).forecasts("m").cov
    for stop in (31, 32, 47):
        part = pycaw.backtest(series[:stop], models, start=30).forecasts("m").cov
        np.testing.assert_array_equal(part, whole[: stop - 30])


def test_a_stored_fit_forecasts_as_it_did():
    stored = Path(__file__).parents[1] / "stored"
    found = pycaw.load_fit(stored / "close-to-close-fit-v2.npz").forecast(3).cov
    np.testing.assert_allclose(found, np.load(stored / "close-to-close-forecast-v2.npy"), rtol=1e-9)


@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
def test_a_halt_longer_than_the_memory_spoils_no_other_asset():
    parts = market(330, 4)
    parts.cov[20:, 0] = parts.cov[20:, :, 0] = parts.returns[20:, 0] = parts.overnight[20:, 0] = 0
    low, high = ratios(forecast(parts.series())[1:, 1:], parts.truth[1:, 1:])
    assert 0.8 < low <= high < 1.25


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
def test_daily_updates_equal_one_update_after_a_halt_and_a_spike():
    rng = np.random.default_rng(0)
    bars = rng.normal(size=(420, 40, 3)) * rng.lognormal(-7, 0.3, (420, 1, 1))
    bars[[70, 400], :, 0], bars[[80, 405], :, 1] = 0, 30 * bars[[80, 405], :, 1]
    night, hours = bars[:, :10].sum(axis=1), bars[:, 10:]
    cov, returns = hours.swapaxes(1, 2) @ hours, bars.sum(axis=1)
    series = pycaw.CovarianceSeries(cov, returns=returns, overnight=night)
    fit = daily = CloseToClose().fit(series[:60])
    for t in range(60, 420):
        daily = daily.update(series[t : t + 1])
        if t in (90, 419):
            at_once = fit.update(series[60 : t + 1])
            np.testing.assert_allclose(daily.forecast(2).cov, at_once.forecast(2).cov, rtol=1e-10)
