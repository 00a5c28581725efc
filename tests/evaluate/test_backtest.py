import datetime
import pickle
import threading

import numpy as np
import polars as pl
import pytest
from forecasters import Last, Mean, wishart_series
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pycaw

SERIES = wishart_series(100)


@pytest.mark.slow
@given(
    start=st.integers(10, 60),
    length=st.integers(1, 90),
    horizon=st.integers(1, 7),
    window=st.none() | st.integers(1, 10),
    refit_every=st.sampled_from([1, 2, 5, 21, 70]),
)
def test_forecasts_are_those_of_a_plain_loop(start, length, horizon, window, refit_every):
    stop = min(start + length, 100)
    design = {"horizon": horizon, "window": window, "refit_every": refit_every}
    result = pycaw.backtest(SERIES, {"m": Mean()}, start=start, stop=stop, **design)
    for h in range(1, horizon + 1):
        ks = [k for k in range(start, stop) if k + h <= 100]
        expected = []
        for k in ks:
            fitted = k - (k - start) % refit_every
            training = SERIES.cov[fitted - window if window else 0 : fitted]
            expected.append(h * (training.mean(axis=0) + SERIES.cov[fitted:k].sum(axis=0)))
        forecasts = result.forecasts("m", horizon=h)
        assert_allclose(forecasts.cov, expected, rtol=1e-12)
        assert_array_equal(forecasts.dates, SERIES.dates[np.add(ks, h - 1)])
        assert forecasts.meta["origins"] == [str(SERIES.dates[k - 1]) for k in ks]
    assert len(result.refits) == len(range(start, stop, refit_every))


def test_daily_losses_carry_origin_and_target():
    result = pycaw.backtest(SERIES, {"a": Mean(), "b": Last()}, start=90, horizon=3)
    rows = result.losses("frobenius").filter(model="b", horizon=3)
    assert_array_equal(rows["origin"].to_numpy(), SERIES.dates[89:97])
    assert_array_equal(rows["target"].to_numpy(), SERIES.dates[92:])
    errors = np.linalg.norm(SERIES.cov[89:97] - SERIES.cov[92:], axis=(1, 2))
    assert_allclose(rows["frobenius"], errors)
    summary = result.summary().filter(model="b", horizon=3)
    assert summary["frobenius"].item() == pytest.approx(errors.mean())
    assert summary["days"].item() == 8
    assert result.summary()["n_params"].to_list() == [6, None] * 3


def test_an_undated_array_is_labelled_by_day_numbers():
    result = pycaw.backtest(SERIES.cov, {"m": Last()}, start=97, horizon=2)
    assert result.forecasts("m", 2).dates is None
    labels = result.losses().select("origin", "target").rows()
    assert labels == [(96, 97), (97, 98), (98, 99), (96, 98), (97, 99)]
    assert result.refits["origin"].to_list() == [96, 97, 98]


def test_dates_can_bound_the_backtest():
    saturday = datetime.date(2024, 3, 2)
    result = pycaw.backtest(SERIES, {"m": Last()}, start=saturday, stop="2024-03-07")
    assert result.forecasts("m").meta["targets"] == ["2024-03-04", "2024-03-05", "2024-03-06"]


def test_a_failed_window_loses_no_other():
    with pytest.warns(pycaw.DataWarning, match="b: 1 of 20 windows failed.*no luck") as caught:
        result = pycaw.backtest(
            SERIES, {"a": Last(), "b": Last(fails_at=[85])}, start=80, refit_every=5
        )
    assert len(caught) == 1
    assert result.failures.rows() == [("b", SERIES.dates[84].item(), "ZeroDivisionError: no luck")]
    assert_array_equal(result.forecasts("b").cov, np.delete(SERIES.cov[79:99], 5, axis=0))
    assert SERIES.dates[85] not in result.forecasts("b").dates
    summary = result.summary()
    assert summary["failed"].to_list() == [0, 1]
    assert summary["stein_days"].to_list() == [19, 19]
    assert summary["stein"][0] == summary["stein"][1]
    assert result.summary(models="a")["stein_days"].to_list() == [20]


def test_a_model_that_always_fails_does_not_empty_the_comparison():
    models = {"a": Last(), "b": Last(fails_at=range(100)), "c": Mean()}
    with pytest.warns(pycaw.DataWarning):
        result = pycaw.backtest(SERIES, models, start=80)
    assert result.summary()["qlike_days"].to_list() == [20, 0, 20]
    assert result.summary()["qlike"].is_null().to_list() == [False, True, False]
    assert result.diebold_mariano("a")["p_value"].is_null().to_list() == [True, False]
    with pytest.raises(pycaw.InputError, match="no luck"):
        result.forecasts("b")
    with pytest.raises(pycaw.InputError, match=r"every window failed.*no luck"):
        pycaw.backtest(SERIES, {"b": models["b"]}, start=80)


def test_indefinite_forecasts_are_counted_and_left_out_only_where_undefined():
    with pytest.warns(pycaw.DataWarning, match="2 of 20 forecasts are not positive definite"):
        result = pycaw.backtest(SERIES, {"a": Mean(), "b": Last(negated_at=[81, 90])}, start=80)
    row = result.summary().row(1, named=True)
    assert row["indefinite"] == 2
    assert [row[f"{loss}_days"] for loss in pycaw.evaluate.LOSSES] == [20] * 4 + [18] * 3
    kept = result.losses().filter(model="a").filter(~pl.int_range(20).is_in([1, 10]))
    risk = result.summary()["min_variance_risk"][0]
    assert risk == pytest.approx(kept["min_variance"].mean() ** 0.5)


def test_a_users_model_cannot_reach_later_days():
    def owner(array):
        return array if array.base is None else owner(array.base)

    seen = []

    class Spy(Last):
        def update(self, days):
            seen.append((len(days), len(owner(days.cov)), len(owner(days.dates)), days.meta))
            super().update(days)

    series = pycaw.CovarianceSeries(SERIES.cov, SERIES.dates, meta={"dropped": [0] * 100})
    pycaw.backtest(series, {"spy": Spy()}, start=98, refit_every=2)
    assert seen == [(98, 98, 98, {}), (1, 1, 1, {})]


def test_a_model_that_keeps_state_is_safe_on_threads():
    model = Last(pause=0.001)
    result = pycaw.backtest(SERIES, {"m": model}, start=10, n_jobs=3)
    assert_array_equal(result.forecasts("m").cov, SERIES.cov[9:-1])
    assert not hasattr(model, "last")
    model.lock = threading.Lock()
    assert len(pycaw.backtest(SERIES, {"m": model}, start=95).forecasts("m")) == 5


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (np.eye(2), "must have the shape"),
        (np.full((3, 3), np.nan), "NaN"),
        (np.triu(np.ones((3, 3))), "not symmetric"),
        ("soon", "real numbers"),
        (pycaw.CovarianceSeries(np.eye(3)[None], assets=["2", "1", "0"]), "another order"),
    ],
)
def test_an_unusable_forecast_names_its_fault(answer, cause):
    class Odd(Last):
        def forecast(self, horizon):
            return answer

    with pytest.raises(pycaw.InputError, match=cause):
        pycaw.backtest(SERIES, {"odd": Odd()}, start=98)


def test_update_is_needed_only_between_refits():
    class Plain:
        def fit(self, series):
            self.last = series.cov[-1]

        def forecast(self, horizon):
            return self.last

    assert len(pycaw.backtest(SERIES, {"m": Plain()}, start=90).forecasts("m")) == 10
    with pytest.raises(pycaw.InputError, match="Plain has no update method"):
        pycaw.backtest(SERIES, {"m": Plain()}, start=90, refit_every=2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": 100}, "none is left"),
        ({"start": 0}, "at least 1"),
        ({"start": 0.8}, "whole number"),
        ({"start": "March"}, "a date such as"),
        ({"start": "2020-01-01"}, "only begins on 2024-01-02"),
        ({"stop": 101}, "has 100 days"),
        ({"stop": 80}, "must come after"),
        ({"horizon": 21}, "only 20 days follow"),
        ({"window": 81}, "only 80 come before"),
        ({"refit_every": 0}, "refit_every"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"models": {}}, "must map names"),
        ({"models": {"m": Last}}, r"pass Last\(\)"),
        ({"models": {"m": "caw"}}, "no fit method"),
    ],
)
def test_bad_designs_are_refused(options, cause):
    with pytest.raises(pycaw.InputError, match=cause):
        pycaw.backtest(SERIES, **{"models": {"m": Last()}, "start": 80, **options})


def test_forecasts_too_large_for_memory_are_refused(monkeypatch):
    monkeypatch.setenv("PYCAW_MAX_MEMORY_GIB", "1e-6")
    with pytest.raises(pycaw.InputError, match="would need"):
        pycaw.backtest(SERIES, {"m": Last()}, start=10)


def test_the_result_pickles_and_reports_progress():
    steps = []
    result = pycaw.backtest(SERIES, {"m": Mean()}, start=30, progress=lambda *s: steps.append(s))
    assert steps == [("Backtest", 0, 70), ("Backtest", 64, 70), ("Backtest", 70, 70)]
    assert pickle.loads(pickle.dumps(result)).summary().equals(result.summary())
    assert result.failures.schema == {"model": pl.String, "origin": pl.Date, "error": pl.String}
    with pytest.raises(pycaw.InputError, match="ran with 1"):
        result.forecasts("m", 2)


@pytest.mark.parametrize("keep", [True, False])
def test_the_result_does_not_follow_the_callers_arrays(keep):
    def run(cov, returns):
        series = pycaw.CovarianceSeries(cov, returns=returns)
        return pycaw.backtest(series, {"m": pycaw.EWMA()}, start=70, keep_forecasts=keep)

    cov, returns = SERIES.cov.copy(), np.random.default_rng(0).normal(0, 0.01, (100, 3))
    wanted, result = run(cov.copy(), returns.copy()), run(cov, returns)
    cov *= 252
    returns *= 100
    assert result.summary().equals(wanted.summary())
    assert result.calibration().equals(wanted.calibration())


def test_any_interval_beyond_the_series_means_one_fit():
    huge, never = (
        pycaw.backtest(SERIES, {"m": pycaw.Blend()}, start=80, refit_every=days)
        for days in (10**20, 20)
    )
    assert len(huge.refits) == 1
    assert_array_equal(huge.forecasts("m").cov, never.forecasts("m").cov)
