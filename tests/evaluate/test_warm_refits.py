"""Warm refits against cold ones, and where a backtest starts cold."""

import numpy as np
import pytest
from factor_days import assert_same_matrices, factor_days
from forecasters import wishart_series
from month_mean import MonthMean
from numpy.testing import assert_allclose, assert_array_equal
from uneven_markets import hidden, market

import pycaw
from pycaw.evaluate.schedule import Schedule
from pycaw.models.blend.averages import Averages
from pycaw.series import days_of
from pycaw.universe.fill import Regression

pytestmark = pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")

SERIES = wishart_series(150, 5)


@pytest.mark.parametrize("refit_every", [1, 4])
def test_an_indefinite_day_is_repaired_in_a_warm_refit_as_in_a_cold_one(refit_every):
    cov, models = SERIES.cov.copy(), {"m": pycaw.CAW(form="scalar")}
    cov[136, 0, 0] *= -1
    design = {"start": 130, "refit_every": refit_every}
    result = pycaw.backtest(cov, models, **design)
    cold = pycaw.backtest(cov, models, warm_start=False, **design)
    assert_same_matrices(result.forecasts("m").cov, cold.forecasts("m").cov, 1e-4)
    assert result.refits.select("origin", "warnings").equals(
        cold.refits.select("origin", "warnings")
    )


def test_between_rolling_refits_blend_is_a_plain_fit_that_is_updated(panel):
    series, design = panel("dow30"), {"start": 60, "stop": 80, "window": 50, "refit_every": 20}
    found = pycaw.backtest(series, {"m": pycaw.Blend()}, **design).forecasts("m").cov
    fit = pycaw.Blend().fit(series[10:60])
    assert_same_matrices(found[1:], [fit.update(series[60:k]).predict(1)[0] for k in range(61, 80)])


@pytest.mark.parametrize("refit_every", [1, 3])
@pytest.mark.parametrize("wrap", [lambda own: own, pycaw.CloseToClose], ids=["alone", "wrapped"])
def test_a_fit_that_fails_within_a_chunk_loses_no_other_window(wrap, refit_every):
    class Unlucky(MonthMean):
        def train(self, series):
            if len(series) == 136:
                raise ZeroDivisionError("no luck")
            return super().train(series)

    series = pycaw.CovarianceSeries(SERIES.cov, returns=np.sqrt(SERIES.cov.diagonal(0, 1, 2)))
    models, design = {"m": wrap(pycaw.OnFactors(Unlucky(), 2))}, {"refit_every": refit_every}
    warm, cold = (
        pycaw.backtest(series, models, start=130, warm_start=warm, **design) for warm in (1, 0)
    )
    assert warm.failures.rows() == [("m", 135, "ZeroDivisionError: no luck")]
    assert warm.refits.equals(cold.refits)
    assert_same_matrices(warm.forecasts("m").cov, cold.forecasts("m").cov)


@pytest.mark.slow
def test_a_forecast_that_overflows_fails_alone():
    growing = SERIES.cov * np.r_[np.ones(140), 30.0 ** np.arange(1, 11)][:, None, None]
    series = np.concatenate([growing, np.broadcast_to(growing[-1], (400, 5, 5))])
    design = {"start": 135, "stop": 150, "horizon": 400}
    for model in (pycaw.FactorVAR(1), pycaw.FactorCAW(1, n_starts=2)):
        warm, cold = (pycaw.backtest(series, {"m": model}, warm_start=w, **design) for w in (1, 0))
        assert 0 < len(warm.failures) < 10
        assert warm.failures["error"].str.contains("overflows").all()
        assert warm.failures["origin"].equals(cold.failures["origin"])
        assert len(warm.refits) == 15


@pytest.mark.parametrize("model", [pycaw.Blend(), pycaw.HARDRD(), pycaw.EWMA()], ids=str)
def test_a_halt_is_reported_only_while_it_is_in_the_window(model):
    cov = SERIES.cov.copy()
    cov[[82, 127], 1] = cov[[82, 127], :, 1] = 0
    warm, cold = (
        pycaw.backtest(cov, {"m": model}, start=120, stop=132, window=40, warm_start=warm).refits
        for warm in (True, False)
    )
    reported = warm["warnings"].str.contains("negligible").fill_null(False)
    assert reported.to_list() == [True] * 3 + [False] * 5 + [True] * 4
    assert warm["warnings"].equals(cold["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("design", [{}, {"window": 40}], ids=str)
@pytest.mark.parametrize("kind", ["matrices", "returns"])
def test_blends_warm_refits_forecast_as_well_as_cold_ones(kind, design):
    series = factor_days(130, 8)[0] if kind == "matrices" else market(130, 8, as_returns=True)
    warm, cold = (
        pycaw.backtest(series, {"m": pycaw.Blend()}, start=40, warm_start=warm, **design)
        for warm in (True, False)
    )
    assert_array_equal(warm.forecasts("m").cov[0], cold.forecasts("m").cov[0])
    assert warm.summary()["qlike"][0] / 8 < cold.summary()["qlike"][0] / 8 + 0.002


def test_blend_of_many_assets_rolls_on_from_returns_alike_on_any_threads():
    series, design = market(36, 150, n_returns=12, as_returns=True), {"start": 24, "window": 20}
    one, two = (
        pycaw.backtest(series, {"m": pycaw.Blend()}, n_jobs=n, **design).forecasts("m").cov
        for n in (1, 2)
    )
    assert_array_equal(one, two)
    assert_same_matrices(one[7], pycaw.Blend().fit(series[11:31]).forecast().cov[0], 0.15)


def test_averages_forget_exactly_the_days_that_leave():
    values, empty = np.random.default_rng(0).normal(size=(50, 3)), Averages.starting(np.zeros(3))
    oldest = empty.after(values[:30]).means[None]
    rolled = empty.after(values).advance(values[:0]).without(oldest, *np.array([[50], [30]])).last()
    assert_allclose(rolled.means, empty.after(values[30:]).means, atol=1e-13)


@pytest.mark.parametrize("n_assets", [3, 30, 500])
@pytest.mark.parametrize("refit_every", [1, 7, 300])
def test_segments_cover_the_windows_begin_on_refits_and_ignore_the_end(n_assets, refit_every):
    def segments(stop):
        schedule = Schedule(
            n_days=3000, start=50, stop=stop, horizon=1, window=None, refit_every=refit_every
        )
        return schedule.planned_segments(n_assets)

    assert [k for own in segments(3000) for k in own] == list(range(50, 3000))
    assert not any((own.start - 50) % refit_every for own in segments(3000))
    assert segments(700)[:-1] == segments(3000)[: len(segments(700)) - 1]
    if (n_assets, refit_every) == (500, 1):
        assert max(map(len, segments(102))) <= 52 / 5


def cold_starts(series, start):
    schedule = Schedule.of(series, start, None, 1, None, 1)
    return [segment.start for segment in schedule.segments(days_of(series))]


def test_only_a_listing_starts_cold_and_the_longer_the_window_the_less_often():
    listing = hidden(market(70, 7), A=slice(52), C=slice(60, None))
    # A lists (53), and its history grows by half (54 to 60, and 64 or later).
    assert cold_starts(listing, 45) == [45, 53, 54, 55, 57, 60, 64]
    assert (
        Schedule.of(listing, 45, None, 1, None, 10).next_cold_start(days_of(listing), 45, 70) == 55
    )
    assert (
        len(
            cold_starts(hidden(market(1300, 64, n_returns=1, as_returns=True), A=slice(1282)), 1275)
        )
        == 2
    )


@pytest.mark.slow
def test_an_asset_that_misses_days_or_comes_back_restarts_nothing(monkeypatch):
    whole, filled = market(130, 6), []
    series = hidden(whole, A=slice(60, 110), B=slice(105, 115), C=[103, 120], D=slice(125, None))
    assert cold_starts(series, 100) == cold_starts(whole, 100) == [100]
    fill = Regression.fill

    def counting(self, day, units, out=None):
        filled.append(out is not None)
        return fill(self, day, units, out)

    monkeypatch.setattr(Regression, "fill", counting)
    found = pycaw.backtest(series, {"m": pycaw.HARDRD()}, start=100).forecasts("m")
    assert sum(filled) == (~series.active[:-1].all(axis=1)).sum()
    cold = pycaw.backtest(series, {"m": pycaw.HARDRD()}, start=100, warm_start=False).forecasts("m")
    assert_array_equal(found.active, cold.active)
    assert_same_matrices(found.cov, cold.cov, 0.1)
