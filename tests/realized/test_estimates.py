import inspect
import json
import pickle
import re

import markets as m
import numpy as np
import polars as pl
import pytest
import twins
from markets import NEW_YORK

import pycaw
from pycaw import InputError, realized_covariance
from pycaw.cli.commands import realize
from pycaw.realized.cleaning import DayPrices
from pycaw.realized.estimators import ESTIMATORS
from pycaw.realized.grid import Grid

TRADES = m.make_trades()
DAYS = m.weekdays(3)


def test_rv_and_every_count_match_a_literal_reading():
    series = realized_covariance(TRADES, **NEW_YORK, estimator="rv")
    counts = pycaw.cleaning_counts(series)
    for day, cov in zip(DAYS, series.cov, strict=True):
        m.assert_close(cov, m.rv(TRADES, m.grid(day, "09:30", "16:00")))
    assert len(counts) == 9
    for row in counts.iter_rows(named=True):
        day = str(row["date"])
        own = TRADES.filter(m.on(day), symbol=row["asset"])
        expected = m.clean(own, m.at(day, "09:30"), m.at(day, "16:00"))[2]
        assert {rule: row[rule] for rule in expected} == expected
        assert row["rows"] == len(own)
        assert all(expected.values())


def test_msrvm_is_the_default_with_a_grid_as_fine_as_the_trading():
    series = realized_covariance(TRADES, **NEW_YORK)
    n = round(pycaw.cleaning_counts(series)["kept"][:3].mean())
    steps = np.arange(n) * 23_400 * 10**9 // (n - 1)
    expected = twins.msrvm(m.log_prices(TRADES, m.at(DAYS[0], "09:30") + steps))
    small = (np.abs(expected) < 0.05 * np.abs(expected).max()) & ~np.eye(3, dtype=bool)
    m.assert_close(series.cov[0], np.where(small, 0, expected))


def test_the_automatic_grid_is_never_finer_than_a_second():
    busy = m.make_trades(1, n=3000, start="10:00", end="10:05")
    options = {"hours": "10:00-10:05", "threshold": 0}
    m.assert_same(
        realized_covariance(busy, **options), realized_covariance(busy, **options, grid="1s")
    )


def test_without_hours_a_day_runs_from_its_first_price_to_its_last():
    series = realized_covariance(TRADES, estimator="rv")
    times = TRADES.filter(m.on(DAYS[0]))["time"].to_numpy()
    span = int((times[-1] - times[0]).astype(np.int64))
    n = -(-span // (300 * 10**9))
    m.assert_close(series.cov[0], m.rv(TRADES, times[0] + np.arange(n + 1) * span // n))
    assert any("first price to its last" in note for note in series.meta["notes"])


def test_grids_are_even_and_hold_both_ends():
    def points(grid, spans, n_prices=1):
        prices = np.zeros(n_prices)
        return grid.points(DayPrices(0, ("A",), None, prices, prices, spans, None, None))

    assert points(Grid("step", 4), ((0, 10),)).tolist() == [0, 3, 6, 10]
    assert points(Grid("step", 2), ((0, 4), (9, 11))).tolist() == [0, 2, 4, 9, 11]
    hour = 3600 * 10**9
    by_pace = points(Grid("pace"), ((0, 2 * hour), (3 * hour, 4 * hour)), 8)
    assert (by_pace / hour).tolist() == [0, 0.5, 1, 1.5, 2, 3, 3.5, 4]


def walks(scales, n=400):
    rng = np.random.default_rng(0)
    seconds = [np.sort(rng.choice(10_000, n, replace=False)) for _ in scales]
    prices = [50 * np.exp(scale * rng.normal(size=n).cumsum()) for scale in scales]
    start, second = m.at(DAYS[0], "10:00"), np.timedelta64(1, "s")
    data = {str(i): (start + seconds[i] * second, prices[i]) for i in range(len(scales))}
    return data, seconds, prices


def sampled(seconds, prices, grid):
    return np.log([twins.previous_tick(*own, grid) for own in zip(seconds, prices, strict=True)]).T


def test_the_threshold_zeroes_small_covariances_and_never_a_variance():
    data, seconds, prices = walks([1e-2, 1e-2, 1e-5])
    options = {"hours": "10:00-12:47", "grid": "20s", "outlier_window": 0}
    raw = twins.msrvm(sampled(seconds, prices, np.arange(0, 10_021, 20)))
    is_kept = (np.abs(raw) >= 0.05 * np.abs(raw).max()) | np.eye(3, dtype=bool)
    series = realized_covariance(data, **options)
    assert series.cov[0, 2, 2] > 0 == series.cov[0, 0, 2]
    m.assert_close(series.cov[0], np.where(is_kept, raw, 0))
    assert series.meta["thresholded_share"] == (~is_kept).sum() / 6
    m.assert_close(realized_covariance(data, **options, threshold=0).cov[0], raw)


def test_refresh_sampling_takes_the_last_prices_at_the_refresh_times():
    data, seconds, prices = walks([1e-3] * 4)
    series = realized_covariance(data, estimator="rv", sampling="refresh", outlier_window=0)
    m.assert_close(series.cov[0], twins.rv(sampled(seconds, prices, twins.refresh_times(seconds))))


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_finds_the_level_of_a_clean_walk(estimator):
    trades = m.make_trades(4, n=2000, start="09:30", end="16:00")
    series = realized_covariance(trades, **NEW_YORK, estimator=estimator)
    share = {"semicov-positive": 0.5, "semicov-negative": 0.5, "semicov-mixed": 0}.get(estimator, 1)
    truth = share * 2000 * 2 / 5000**2
    assert series.cov.mean(axis=0).diagonal().mean() == pytest.approx(truth, rel=0.25)


def test_a_stale_price_printed_again_and_again_is_removed():
    good = m.make_trades(1, "A", n=2000, start="09:30", end="16:00")
    good = good.filter(pl.col("price").is_between(1, 56))
    later = pl.col("time") + pl.duration(nanoseconds=1)
    stale = good[20::40].with_columns(later, price=31.0)
    found, expected = (
        realized_covariance(trades, **NEW_YORK, estimator="rv", grid="1s")
        for trades in (pl.concat([good, stale]), good)
    )
    assert found.meta["cleaning"]["totals"]["outliers"] == len(stale)
    m.assert_close(found.cov, expected.cov)


def test_the_outlier_filter_can_be_turned_off():
    options = {**NEW_YORK, "estimator": "rv", "grid": "10s", "outlier_window": 0}
    with pytest.warns(pycaw.DataWarning, match="Doubtful but kept"):
        series = realized_covariance(TRADES, **options)
    expected = twins.rv(m.log_prices(TRADES, m.grid(DAYS[0], "09:30", "16:00", 10), window=0))
    m.assert_close(series.cov[0], expected)


def test_quotes_and_cancelled_trades_are_counted(tmp_path):
    marked = TRADES.with_columns(
        type=pl.Series(["TRADE", "BID", "TRADE"] * 900), corr=pl.Series([0, 0, 8] * 900)
    )
    series = realized_covariance(m.write_by(marked, tmp_path, "one"), **NEW_YORK)
    totals = series.meta["cleaning"]["totals"]
    assert (totals["not_a_trade"], totals["corrected"]) == (900, 900)
    np.testing.assert_array_equal(series.cov, realized_covariance(TRADES[::3], **NEW_YORK).cov)


def test_the_signature_is_the_mean_of_rv_at_each_grid():
    frame = pycaw.volatility_signature(TRADES, grids=["5min", "30s"], **NEW_YORK)
    assert frame["seconds"].to_list() == [30] * 3 + [300] * 3
    assert frame["asset"].to_list() == list("ABCABC")
    for grid in ("30s", "5min"):
        series = realized_covariance(TRADES, **NEW_YORK, estimator="rv", grid=grid)
        m.assert_close(frame.filter(grid=grid)["variance"], series.cov.mean(axis=0).diagonal())
    of_bars = pycaw.volatility_signature(m.make_bars(), **NEW_YORK)
    assert of_bars["grid"].unique(maintain_order=True).to_list()[:2] == ["5min", "10min"]
    with pytest.raises(TypeError, match="estimator"):
        pycaw.volatility_signature(TRADES, estimator="rv")


def test_meta_survives_saving_and_pickling(tmp_path):
    series = realized_covariance(TRADES, **NEW_YORK, symbols=["A", "B"])
    series.save(tmp_path / "rc.npz")
    assert pycaw.load(tmp_path / "rc.npz").meta == series.meta
    assert json.loads(json.dumps(series.meta)) == pickle.loads(pickle.dumps(series)).meta
    with pytest.raises(InputError, match="cleaning counts"):
        pycaw.cleaning_counts(pycaw.CovarianceSeries(series.cov))


def test_the_callers_arrays_are_left_alone():
    own = TRADES.filter(symbol="A").reverse()
    times, prices = own["time"].to_numpy().copy(), own["price"].to_numpy().copy()
    realized_covariance({"A": (times, prices)}, **NEW_YORK)
    np.testing.assert_array_equal(times, own["time"].to_numpy())
    np.testing.assert_array_equal(prices, own["price"].to_numpy())


def test_progress_reaches_its_total():
    calls = []
    realized_covariance(TRADES, **NEW_YORK, progress=lambda *call: calls.append(call))
    assert ("Reading", 1, 1) in calls
    assert calls[-1] == ("Estimating", 3, 3)


def test_every_option_is_a_keyword_and_a_flag_and_is_described():
    keywords = set(inspect.signature(realized_covariance).parameters)
    flags = {parameter.name for parameter in realize.command.params}
    assert keywords - flags == {"data", "client", "progress", "store"}
    own = {"inputs", "output", "output_layout", "scheduler", "assets", "vech_order", "variable"}
    assert flags - keywords == own
    described = re.findall(r"^ *(\w[\w, ]*) : ", realized_covariance.__doc__, re.M)
    assert {name for names in described for name in names.split(", ")} == keywords
    with pytest.raises(TypeError, match="unexpected keyword argument 'hour'"):
        realized_covariance(TRADES, hour="09:30-16:00")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tz": "EDT"}, "America/New_York"),
        ({"hours": "9.30 to 4"}, "as in 09:30-16:00"),
        ({"hours": "09:30-25:00"}, "as in 09:30-16:00"),
        ({"hours": ("09:30", "16:00")}, "must be text"),
        ({"hours": "13:00-16:00,09:30-14:00"}, "overlap"),
        ({"trim": "30min"}, "trim needs hours"),
        ({"hours": "10:00-11:00", "trim": "30min"}, "leaves nothing"),
        ({"grid": 300}, "such as 30s"),
        ({"grid": "0s"}, "longer than zero"),
        ({"grid": "1us", **NEW_YORK}, "the limit is 50,000,000"),
        ({"grid": "1ns"}, "the limit is 50,000,000"),
        ({"grid": "1h"}, "cannot estimate 2024-01-0.*rv"),
        ({"grid": "1s", "sampling": "refresh"}, "not a grid"),
        ({"estimator": "rv", "bandwidth": 3}, "no bandwidth"),
        ({"rename": {"A": ""}}, "one new one"),
        ({"rename": "A=B,A=C"}, "one new one"),
        ({"estimator": "best"}, "one of rv, msrvm"),
        ({"missing": "fill"}, "one of drop-day"),
        ({"outlier_window": 5}, "at least 10"),
        ({"first_day": "01/02/2024"}, "such as 2024-01-31"),
        ({"first_day": "2024-02-01", "last_day": "2024-01-01"}, "is after"),
        ({"first_day": "2025-01-01"}, "runs from 2024-01-02 to 2024-01-04"),
        ({"symbols": ["A", "Z"]}, "no symbol Z"),
        ({"bars": "end"}, "not evenly spaced"),
        ({"bars": "end", "kind": "trades"}, "does not go with"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"client": "tcp://somewhere"}, "distributed.Client"),
        ({"cache": True}, "path of a folder"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        realized_covariance(TRADES, **options)


@pytest.mark.parametrize("series", ["rc.npz", pycaw.CovarianceSeries(np.ones((1, 1, 1)))])
def test_a_finished_series_is_not_taken_for_trades(series):
    with pytest.raises(InputError, match="already holds covariance matrices"):
        realized_covariance(series)


def test_limits_on_assets_and_memory(monkeypatch):
    symbols = [f"S{i}" for i in range(10_001)]
    crowd = pl.DataFrame({"symbol": symbols}).with_columns(time=TRADES["time"][0], price=1.0)
    with pytest.raises(InputError, match="the limit is 10,000"):
        realized_covariance(crowd)
    monkeypatch.setenv("PYCAW_MAX_MEMORY_GIB", "0.05")
    with pytest.raises(InputError, match="of 5,000 assets would need"):
        realized_covariance(crowd[:5000])
    with pytest.raises(InputError, match="grid of 23,400,001 points would need"):
        realized_covariance(TRADES, **NEW_YORK, grid="1ms")
