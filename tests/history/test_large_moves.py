"""A large move is a return until the evidence says otherwise."""

from pathlib import Path

import histories as h
import markets as m
import numpy as np
import polars as pl
import pytest
from histories import HOUR, closes, named, of, read, scaled, since, told

import pycaw

FAULTS = Path(__file__).parent / "faults"
DAYS = m.weekdays(30)
BARS, DAY, T = h.walk(DAYS), DAYS[24], 24


def table(**columns):
    return pl.DataFrame({"date": [DAY], "symbol": "A", **columns})


def test_a_crash_before_a_wild_day_is_kept_whole():
    series, said = told(pycaw.realized_covariance, FAULTS / "crash-as-split")
    assert series["2024-03-28":].returns[0, 0] == pytest.approx(-0.91304, abs=1e-5)
    assert named(series) == [("2024-03-28", "AAA", "large night", "kept")]
    assert "--adjustments" in said
    none = pl.DataFrame({"date": ["2024-03-28"], "symbol": "AAA", "split": "1:1"})
    vouched = pycaw.realized_covariance(FAULTS / "crash-as-split", adjustments=none)
    np.testing.assert_array_equal(vouched.returns, series.returns)


def test_a_rebound_in_a_falling_market_is_no_spike():
    series = pycaw.realized_covariance(FAULTS / "marketwide-spike")
    assert series["2024-03-28":].cov[0, 0, 0] == pytest.approx(0.33262, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factor", "assets", "swings", "verdict"),
    [
        (1 / 2, "A", 0, "split"),
        (2 / 3, "A", 0, "split"),
        (1 / 7, "A", 0.005, "split"),
        (1 / 100, "A", 0.05, "split"),
        (1 / 2, "AB", 0, "split"),
        (1 / 2, "A", 0.02, "large night"),
        (1 / 5, "A", 0.05, "large night"),
        (0.41 * 1.09, "A", 0, "large night"),
        (1 / 2, "ABCD", 0, "large night"),
        (0.8, "A", 0, "large night"),
        (0.8, "A", 0.02, None),
        (1.5, "A", 0, None),
    ],
)
def test_the_ratio_the_day_and_the_market_tell_a_split(factor, assets, swings, verdict):
    bars = h.restless(scaled(BARS, of(assets) & since(DAY), factor), of(assets) & m.on(DAY), swings)
    series, wanted = read(bars)[0], closes(bars)
    if verdict == "split":
        wanted[T, : len(assets)] = np.nan
    np.testing.assert_allclose(series.returns, wanted, atol=1e-13)
    assert [row[1:3] for row in named(series)] == [(own, verdict) for own in assets if verdict]


def test_an_entry_of_one_for_one_vouches_for_a_calm_halving():
    bars = scaled(BARS, of("A") & since(DAY), 0.5)
    series, said = read(bars, adjustments=table(split=1.0))
    np.testing.assert_allclose(series.returns, closes(bars), atol=1e-13)
    assert not said


@pytest.mark.parametrize("entry", [{"split": 1.1}, {"split": 0.1}, {"dividend": 15.0}])
def test_an_entry_that_the_prices_contradict_is_left_out(entry):
    series, said = read(BARS, adjustments=table(**entry))
    np.testing.assert_allclose(series.returns, closes(BARS), atol=1e-13)
    assert f"Left out: A on {DAY} (adjustment: it turns a night of" in said


def test_a_ratio_given_upside_down_makes_no_return():
    series, _ = read(scaled(BARS, of("A") & since(DAY), 0.5), adjustments=table(split=0.5))
    assert np.isnan(series.returns[T, 0])
    assert named(series) == [(DAY, "A", "split", "left out")]


@pytest.mark.slow
@pytest.mark.parametrize("factor", [2.0, 0.5, 1.3])
@pytest.mark.parametrize("end", ["open", "close"])
@pytest.mark.parametrize(("minutes", "estimator"), [(60, "rv"), (1, "rv"), (5, "semicov-negative")])
def test_a_bad_first_or_last_price_costs_only_that_price(factor, end, minutes, estimator):
    bars = h.walk(DAYS[22:27], minutes=minutes)
    time = (
        m.at(DAY, "10:00") if end == "open" else m.at(DAY, "18:00") - np.timedelta64(minutes, "m")
    )
    cell, other = of("A") & (pl.col("time") == time), "close" if end == "open" else "open"
    series, said = read(scaled(bars, cell, factor, pl.col(end)), estimator=estimator)
    without = bars.with_columns(pl.when(cell).then(other).otherwise(end).alias(end))
    h.assert_alike(series, read(without, estimator=estimator)[0])
    assert named(series) == [(DAY, "A", "spike", "left out")]
    assert f"a bad {'first' if end == 'open' else 'last'} price" in said


def test_a_fall_within_the_first_bar_stays_in_the_matrix():
    is_later = of("A") & since(DAY)
    bars = scaled(
        scaled(BARS, is_later, 0.5), is_later & m.on(DAY) & (HOUR == 10), 2.0, pl.col("open")
    )
    series = read(bars)[0]
    np.testing.assert_allclose(series.cov[T], m.bar_rv(bars.filter(m.on(DAY))))
    np.testing.assert_allclose(series.returns, closes(bars), atol=1e-13)


def test_a_low_open_that_the_market_shares_is_real():
    is_open = m.on(DAY) & (HOUR == 10)
    bars = scaled(
        scaled(BARS, is_open, 0.92, pl.col("open")), is_open & of("A"), 0.8, pl.col("open")
    )
    np.testing.assert_allclose(read(bars)[0].cov[T], m.bar_rv(bars.filter(m.on(DAY))))


def test_a_spike_in_every_asset_at_once_goes_if_no_crash_could_be_so_large():
    bars = scaled(BARS, m.on(DAY) & (HOUR == 13), 100.0, pl.col("close"))
    wanted = read(BARS.filter(~(m.on(DAY) & (HOUR == 13))))[0]
    np.testing.assert_array_equal(read(bars)[0].cov, wanted.cov)


def test_an_entry_of_the_wrong_size_or_given_twice_makes_no_false_return():
    bars = scaled(BARS, of("A") & since(DAY), 0.5)
    series, said = read(bars, adjustments=table(split=3.0))
    assert np.isnan(series.returns[T, 0])
    assert "even after its adjustment" in said
    series, said = read(bars, adjustments=pl.concat([table(split=2.0)] * 2))
    np.testing.assert_allclose(series.returns, closes(BARS), atol=1e-13)
    assert f"counts once, for A on {DAY}" in said
