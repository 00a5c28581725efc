"""Closures, changing hours, and what a run says of them."""

from pathlib import Path

import histories as h
import markets as m
import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from histories import HOUR, closes, named, of, read, scaled, since
from hypothesis import given
from hypothesis import strategies as st

import pycaw
from pycaw._utils.native import core
from pycaw.cli import main

FAULTS = Path(__file__).parent / "faults"
DAYS = m.weekdays(70)
BARS = h.walk(DAYS)


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_one_working_saturday_costs_no_monday():
    series = pycaw.realized_covariance(FAULTS / "one-saturday")
    assert np.isfinite(series.returns[1:]).all()


def test_an_asset_that_misses_a_working_saturday_has_no_return_on_monday():
    bars = h.walk(sorted([*DAYS, "2024-01-13"])).filter(~(m.on("2024-01-13") & of("A")))
    for missing in ("keep", "drop-day"):
        returns = read(bars, missing=missing)[0]["2024-01-15":].returns
        assert np.isnan(returns[0]).tolist() == [True, *[missing != "keep"] * 3]
        assert np.isfinite(returns[1:]).all()


def test_a_stock_among_coins_has_its_mondays():
    week = [str(day) for day in np.datetime64("2024-01-01") + np.arange(42)]
    bars = h.walk(week).filter(~of("A") | (pl.col("time").dt.weekday() < 6))
    series = read(bars)[0]
    own = series.returns[series.active[:, 0], 0]
    np.testing.assert_allclose(own, closes(bars.filter(of("A")))[:, 0], atol=1e-13)


@pytest.mark.parametrize("missing", ["keep", "auto"])
def test_a_stray_bar_on_a_holiday_is_no_session(missing):
    bars = BARS.filter(~m.on(DAYS[9]) | (of("A") & (HOUR == 12)))
    series = read(bars, missing=missing)[0]
    np.testing.assert_allclose(series.returns, closes(BARS.filter(~m.on(DAYS[9]))), atol=1e-13)


def test_a_session_whose_prices_are_mostly_lost_still_parts_two_returns():
    series = read(BARS.filter(~m.on(DAYS[9]) | (HOUR == 12)))[0]
    assert len(series) == 69
    assert np.isnan(series.returns[9]).all()


def test_a_day_that_a_crash_cuts_short_is_kept():
    bars = scaled(BARS, since(DAYS[30]), 0.85).filter(~m.on(DAYS[30]) | (HOUR == 10))
    series = read(bars)[0]
    np.testing.assert_allclose(series.returns, closes(bars), atol=1e-13)
    assert {row[2:] for row in named(series)} == {("partial day", "kept")}


@pytest.mark.parametrize("is_short", [since(DAYS[35]), ~since(DAYS[35])], ids=["later", "earlier"])
@pytest.mark.parametrize("last_hour", [10, 13])
def test_a_lasting_change_of_hours_is_no_fault(is_short, last_hour):
    bars = BARS.filter(~is_short | (last_hour >= HOUR))
    series, said = read(bars, hours=None)
    assert not said
    np.testing.assert_allclose(series.returns, closes(bars), atol=1e-13)


@pytest.mark.slow
def test_days_of_much_shorter_hours_come_back_once_they_are_the_rule():
    bars = BARS.filter(~since(DAYS[35]) | (HOUR == 10))
    series = read(bars.filter(~since(DAYS[35])))[0]
    for day in DAYS[35:]:
        series = h.told(pycaw.concat, [series, read(bars.filter(m.on(day)), bar_length="1h")[0]])[0]
    h.assert_alike(series, read(bars)[0])
    assert len(series) == 70


def test_damage_is_found_by_the_liquidity_of_its_own_time():
    trades = pl.concat(
        m.make_trades(days, "AB", n=n, start="09:30", end="16:00")
        for days, n in ((DAYS[:45], 15), (DAYS[45:], 600))
    ).filter(pl.col("price").is_between(1, 55))
    hole = m.on(DAYS[67]) & of("A") & (HOUR == 12)
    series, _ = h.told(
        pycaw.realized_covariance, trades.filter(~hole), estimator="rv", **m.NEW_YORK
    )
    assert named(series) == [(DAYS[67], "A", "gap", "kept")]


def test_a_gap_is_no_fault_on_a_day_when_the_whole_market_is_slow():
    trades = pl.concat(
        m.make_trades([day], "ABCD", n=40 if k == 10 else 600, start="09:30", end="16:00", seed=k)
        for k, day in enumerate(DAYS[:20])
    ).filter(
        pl.col("price").is_between(1, 55),
        ~(of("A") & (HOUR == 12) & (m.on(DAYS[10]) | m.on(DAYS[5]))),
    )
    series, _ = h.told(pycaw.realized_covariance, trades, estimator="rv", **m.NEW_YORK)
    assert [row[:3] for row in named(series) if row[2] == "gap"] == [(DAYS[5], "A", "gap")]


@pytest.mark.slow
@given(st.integers(0, 2**32), st.integers(1, 9), st.sampled_from([0, 0.12, 0.5, 0.88, 1]))
def test_moving_quantiles_match_numpy(seed, window, share):
    rng = np.random.default_rng(seed)
    values = rng.choice([np.nan, np.inf, *range(6)], (15, 3)).astype(np.float32)
    found = core.moving_quantiles(values, window, share)
    for t, i in np.ndindex(values.shape):
        own = values[max(0, t - window + 1) : t + 1, i]
        own, method = own[~np.isnan(own)], "higher" if share <= 0.5 else "lower"
        wanted = np.quantile(own, share, method=method) if own.size else np.nan
        np.testing.assert_array_equal(found[t, i], wanted)


def test_dropped_days_are_told_by_cause():
    bars = h.walk(m.weekdays(130)).filter(~of("D") | since(DAYS[6]), ~(of("B") & m.on(DAYS[20])))
    _, said = read(bars, missing="auto")
    assert said == f"dropped 7 days: 6 days before D listed, {DAYS[20]} (no price for B)"


def test_an_unfinished_day_that_lacks_an_asset_is_called_unfinished(tmp_path):
    said = run("realize", FAULTS / "unfinished-advice", "-o", tmp_path / "rc.npz").stderr
    assert "2024-03-29 (unfinished day" in said
    said = run("risk", tmp_path / "rc.npz").stderr
    assert "2024-03-29, is unfinished" in said
    assert "--missing" not in said


def test_risk_keeps_the_days_before_a_listing(tmp_path):
    BARS.filter(~of("D") | since(DAYS[5])).write_csv(tmp_path / "bars.csv")
    (tmp_path / "book.csv").write_text("symbol,value\nA,100\n")
    said = run("risk", tmp_path / "bars.csv", "--positions", tmp_path / "book.csv").stderr
    assert "dropped" not in said
    assert "unused" not in said


def test_hourly_bars_beyond_the_hours_raise_no_alarm():
    """The last bar of the day before a holiday ends at midnight."""
    bars = h.walk([*DAYS[:8], *DAYS[9:20]], end="24:00")
    assert read(bars)[1] == ""


@pytest.mark.parametrize(("n_bars", "crash"), [(1, 1.0), (2, 1.0), (3, 1.0), (2, 0.9)])
def test_sunday_evenings_count_as_part_of_the_night(n_bars, crash):
    week = [str(day) for day in np.datetime64("2024-01-01") + np.arange(40)]
    weekday = pl.col("time").dt.weekday()
    bars = scaled(h.walk(week, start="00:00", end="24:00"), since("2024-01-21"), crash)
    bars = bars.filter((weekday < 6) | (weekday == 7) & (23 - n_bars < HOUR))
    series, said = read(bars, hours=None)
    np.testing.assert_allclose(series.returns, closes(bars.filter(weekday < 6)), atol=1e-13)
    assert "dropped 5 days with only the eve" in said
    assert {row[0] for row in named(series)} == {"2024-01-07"}
