"""Backtests and losses where assets come and go, and without kept forecasts."""

import tracemalloc

import numpy as np
import pytest
from forecasters import Last, Mean
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits
from uneven_markets import hidden, market, on

import pycaw
from pycaw import CovarianceSeries, InputError
from pycaw.evaluate import LOSSES
from pycaw.series import days_of

WHOLE = market(70, 7)
SERIES = hidden(WHOLE, A=slice(52), B=slice(57, 59), C=slice(60, None), D=slice(10))
MODELS = {
    "factor-caw": pycaw.FactorCAW(1, n_starts=2),
    "factor-var": pycaw.FactorVAR(1),
    "blend": pycaw.Blend(),
    "har-drd": pycaw.HARDRD(),
    "ewma": pycaw.EWMA(),
}
pytestmark = pytest.mark.filterwarnings("ignore::pycaw.StationarityWarning")


def by_hand(forecast, realized):
    both = ~np.isnan(forecast.diagonal() + realized.diagonal())
    f, x = forecast[both][:, both], realized[both][:, both]
    inverse = np.linalg.inv(f)
    qlike, weights = np.linalg.slogdet(f)[1] + np.trace(inverse @ x), inverse.sum(0) / inverse.sum()
    is_regular = np.linalg.matrix_rank(x) == len(x)
    apart = inverse - np.linalg.inv(x) if is_regular else None
    return [
        *(np.linalg.norm(f - x, kind) for kind in ("fro", 2)),
        *(np.linalg.norm(apart, kind) if is_regular else np.nan for kind in ("fro", 2)),
        qlike,
        qlike - np.linalg.slogdet(x)[1] - len(x) if is_regular else np.nan,
        weights @ x @ weights,
    ]


@pytest.mark.slow
@pytest.mark.parametrize("design", [{}, {"refit_every": 4}, {"window": 40}], ids=str)
@pytest.mark.parametrize(
    "past", [WHOLE, hidden(WHOLE, D=slice(10), E=slice(47, 49))], ids=["complete", "gaps"]
)
def test_later_delistings_and_listings_move_no_earlier_forecast(past, design):
    def forecasts(series):
        result = pycaw.backtest(series, MODELS, start=45, stop=60, horizon=2, **design)
        return np.array([result.forecasts(name, 2).cov for name in MODELS])

    wanted, known = forecasts(on(past, "BCDEFG")), 54 - 45 + 1
    delisted = forecasts(hidden(on(past, "BCDEFG"), C=slice(54, None)))
    listed = forecasts(hidden(past, A=slice(54)))
    assert_array_equal(delisted[:, :known], wanted[:, :known])
    assert_array_equal(listed[:, :known, 1:, 1:], wanted[:, :known])
    assert np.isnan(listed[:, :known, 0]).all()
    assert not np.isnan(listed[:, known:]).any()
    assert np.isnan(delisted[:, :, 1, 1]).sum(axis=1).tolist() == [60 - 57] * len(MODELS)


@pytest.mark.slow
def test_cold_refits_are_plain_fits_and_warm_ones_nearly():
    models = {name: MODELS[name] for name in ("har-drd", "ewma")}
    cold = pycaw.backtest(SERIES, models, start=45, warm_start=False)
    warm = pycaw.backtest(SERIES, models, start=45, n_jobs=2)
    for name, model in models.items():
        with threadpool_limits(1):  # As in a backtest, since BLAS's threads change its rounding.
            wanted = [model.fit(SERIES[:k]).forecast().cov[0] for k in range(45, 70)]
        assert_array_equal(cold.forecasts(name).cov, wanted)
        sd = np.sqrt(np.diagonal(wanted, 0, 1, 2))
        got, wanted = (
            cov / sd[:, :, None] / sd[:, None] for cov in (warm.forecasts(name).cov, wanted)
        )
        # A warm refit fills the newly listed A's past from fewer of its days.
        assert_allclose(got, wanted, atol=0.06)
        assert_allclose(got[:, 1:, 1:], wanted[:, 1:, 1:], atol=0.02)


@pytest.mark.slow
def test_between_refits_a_backtest_updates():
    result = pycaw.backtest(SERIES, {"m": pycaw.Blend()}, start=45, refit_every=99)
    fit = pycaw.Blend().fit(SERIES[:45])
    wanted = [fit.update(SERIES[45:k]).forecast().cov[0] for k in range(46, 70)]
    assert_allclose(result.forecasts("m").cov[1:], wanted, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("kind", ["small", "returns", "large"])
def test_days_and_totals_are_scored_on_the_assets_forecast_and_traded(kind, keep):
    series, start = SERIES, 50
    if kind != "small":
        sizes = {"n_returns": 30, "as_returns": True} if kind == "returns" else {"n_returns": 170}
        series, start = hidden(market(18, 155, **sizes), A=slice(15), B=slice(16, None)), 14
    models, cov = {"m": pycaw.EWMA()}, series[:].cov
    kept = pycaw.backtest(series, models, start=start, horizon=3)
    result = pycaw.backtest(series, models, start=start, horizon=3, keep_forecasts=keep)
    ahead = [kept.forecasts("m", h).cov for h in (1, 2, 3)]
    n = len(ahead[2])
    daily = result.losses().filter(horizon=3)
    wanted = [by_hand(ahead[2][i], cov[start + i + 2]) for i in range(n)]
    assert_allclose(daily.select(LOSSES).to_numpy(), wanted, rtol=1e-7)
    counts = ~np.isnan((ahead[2] + cov[start + 2 :]).diagonal(0, 1, 2))
    assert daily["assets"].to_list() == counts.sum(axis=1).tolist()
    alone = pycaw.evaluate.losses(kept.forecasts("m", 3), on(series, series.assets[::-1]))
    assert_allclose(alone.select(LOSSES).to_numpy(), wanted, rtol=1e-7)
    totals = [by_hand(sum(f[i] for f in ahead), cov[start + i :][:3].sum(0)) for i in range(n)]
    got = result.losses(total=True).filter(horizon=3).select(LOSSES).to_numpy()
    assert_allclose(got, totals, rtol=1e-7)
    assert days_of(series)._built is None


@pytest.mark.slow
def test_without_kept_forecasts_the_tables_are_the_same_and_memory_is_less():
    models = {name: MODELS[name] for name in ("blend", "ewma")}
    kept = pycaw.backtest(SERIES, models, start=45, horizon=2)
    chosen = ["qlike", "frobenius"]
    result = pycaw.backtest(
        SERIES, models, start=45, horizon=2, keep_forecasts=False, losses=chosen
    )
    assert result.summary().equals(kept.summary(chosen))
    options = {"horizon": 2, "total": True}
    assert result.diebold_mariano("ewma", **options).equals(kept.diebold_mariano("ewma", **options))
    with pytest.raises(InputError, match="keep_forecasts=True"):
        result.forecasts("ewma")
    with pytest.raises(InputError, match="stein was not scored"):
        result.summary("stein")

    series = market(110, 200, n_returns=20, as_returns=True)
    tracemalloc.start()
    options = {"keep_forecasts": False, "losses": "qlike", "n_jobs": 1}
    pycaw.backtest(series, {"m": pycaw.EWMA()}, start=20, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * 90 * 8 * 200**2


def test_a_users_model_sees_no_asset_before_it_lists():
    seen = []

    class Spy(Last):
        def update(self, days):
            seen.append("".join(days.assets))
            super().update(days)

    result = pycaw.backtest(SERIES, {"spy": Spy()}, start=51, stop=56, refit_every=4)
    assert seen == ["BCDEFG", "BCDEFG", "BCDEFGA", "BCDEFGA", "ABCDEFG"]
    assert_array_equal(result.forecasts("spy").cov, SERIES.cov[50:55])


def test_a_users_model_that_cannot_take_a_listing_is_refitted_and_fewer_assets_are_told():
    with pytest.warns(pycaw.DataWarning, match="in 5 windows the models forecast different"):
        result = pycaw.backtest(
            SERIES, {"mean": Mean(), "ewma": pycaw.EWMA()}, start=51, stop=56, refit_every=9
        )
    assert result.failures.is_empty()
    assert result.refits["model"].to_list() == ["mean", "mean", "ewma"]


def test_a_day_without_a_common_asset_has_no_loss():
    series = hidden(WHOLE, **dict.fromkeys(WHOLE.assets, 65))
    result = pycaw.backtest(series, {"m": pycaw.EWMA()}, start=63)
    assert result.losses()["qlike"].is_null().to_list() == [t == 65 for t in range(63, 70)]
    assert result.summary()["frobenius_days"].to_list() == [6]


def test_a_forecast_that_is_indefinite_only_with_an_untraded_asset_is_scored():
    forecast, realized = np.eye(3)[None].copy(), np.eye(3)[None].copy()
    forecast[0, 2, 2], realized[0, 2], realized[0, :, 2] = -1, np.nan, np.nan
    assert pycaw.evaluate.losses(forecast, CovarianceSeries(realized))["qlike"].to_list() == [2]
