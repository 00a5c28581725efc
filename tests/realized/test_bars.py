import datetime as dt

import markets as m
import numpy as np
import polars as pl
import pytest
from markets import NEW_YORK

from pycaw import DataWarning, InputError, realized_covariance

DAYS = m.weekdays(2)


def assert_every_bar_counts(series, bars):
    for day, cov in zip(DAYS, series.cov, strict=True):
        m.assert_close(cov, m.bar_rv(bars.filter(m.on(day))))


@pytest.mark.parametrize("label", ["start", "end"])
@pytest.mark.parametrize("market", [NEW_YORK, {"calendar": "XNYS"}])
def test_the_hours_settle_the_label_and_the_first_open_is_used(label, market):
    if "calendar" in market:
        pytest.importorskip("exchange_calendars")
    bars = m.make_bars(label=label)
    series = realized_covariance(bars, **market)
    assert_every_bar_counts(series, bars)
    settings = series.meta["settings"]
    assert (settings["bars"], settings["bars_settled_by"]) == (label, "hours")
    assert (settings["estimator"], settings["grid"]) == ("rv", "5min")


@pytest.mark.parametrize("label", ["start", "end"])
def test_hours_inside_the_bars_need_the_option(label):
    bars = m.make_bars(label=label)
    with pytest.raises(InputError, match="--bars start"):
        realized_covariance(bars, hours="10:00-15:30")
    inside = pl.col("time").dt.time().is_between(dt.time(10), dt.time(15, 25))
    series = realized_covariance(bars, hours="10:00-15:30", bars=label)
    assert_every_bar_counts(series, m.make_bars().filter(inside))
    trimmed = realized_covariance(bars, **NEW_YORK, trim="30min")
    np.testing.assert_array_equal(trimmed.cov, series.cov)


def test_a_closing_auction_bar_leaves_the_label_open():
    with pytest.raises(InputError, match="run from 09:30 to 16:00"):
        realized_covariance(m.make_bars(end="16:05"), **NEW_YORK)


@pytest.mark.parametrize("label", ["start", "end"])
def test_without_hours_the_label_does_not_matter(label):
    bars = m.make_bars(label=label)
    assert_every_bar_counts(realized_covariance(bars), bars)


@pytest.mark.parametrize("hours", [None, "00:00-24:00"])
@pytest.mark.parametrize("label", ["start", "end"])
def test_a_bar_ending_at_midnight_closes_the_old_day(label, hours):
    bars = m.make_bars(start="00:00", end="24:00", minutes=30, label=label)
    with pytest.raises(InputError, match="--bars start"):
        realized_covariance(bars, hours=hours)
    series = realized_covariance(bars, hours=hours, bars=label)
    assert_every_bar_counts(series, m.make_bars(start="00:00", end="24:00", minutes=30))


def test_stamps_a_moment_before_the_end():
    bars = m.make_bars(label="end").with_columns(pl.col("time") - dt.timedelta(milliseconds=1))
    assert_every_bar_counts(realized_covariance(bars, **NEW_YORK), bars)


def test_bars_given_twice_count_once():
    bars = m.make_bars()
    with pytest.warns(DataWarning, match="200 bars of .* came more than once"):
        series = realized_covariance([bars, bars.reverse()[:200]], **NEW_YORK)
    assert_every_bar_counts(series, bars)
    assert series.meta["cleaning"]["totals"]["merged"] == 200


def test_first_bars_that_disagree_give_one_result_in_any_order():
    bars = m.make_bars()
    both = pl.concat([bars, bars[:1].with_columns(pl.col("open", "close") * 1.01)])
    with pytest.warns(DataWarning, match="1 bar of"):
        m.assert_same(*(realized_covariance(rows, **NEW_YORK) for rows in (both, both.reverse())))


def test_bars_skip_the_outlier_filter():
    bars = m.make_bars().with_row_index()
    spike = pl.when(pl.col("index") == 40).then(pl.col("close") * 1.5).otherwise("close")
    spiked = bars.with_columns(close=spike).drop("index")
    series = realized_covariance(spiked, **NEW_YORK, check_quality=False)
    assert series.cov[0, 0, 0] > 0.3


def test_a_thin_asset_does_not_lengthen_the_bars():
    bars = m.make_bars(minutes=1)
    thin = bars.filter((pl.col("symbol") == "A") | (pl.int_range(pl.len()) % 7 == 0))
    assert realized_covariance(thin, **NEW_YORK).meta["settings"]["bar_length"] == "1min"


def test_mixtures_and_daily_bars_are_refused():
    lengths = [m.make_bars(symbols="A", minutes=1), m.make_bars(symbols="B", minutes=5)]
    with pytest.raises(InputError, match="1min long, but those of B"):
        realized_covariance(lengths, **NEW_YORK)
    quoted = m.make_trades().with_columns(type=pl.lit("TRADE"))
    with pytest.raises(InputError, match="mixes"):
        realized_covariance([m.make_bars(), quoted], **NEW_YORK)
    with pytest.raises(InputError, match="a day or more apart"):
        realized_covariance(m.make_bars(9, end="09:35"))


def test_prices_on_whole_minutes_are_snapshots_unless_told():
    prices = m.make_bars(end="16:05").select("time", "symbol", price="open")
    series = realized_covariance(prices, **NEW_YORK)
    assert_every_bar_counts(series, m.make_bars(end="16:05").filter(pl.col("time").dt.hour() < 16))
    assert "--kind trades" in series.meta["notes"][0]
    as_trades = realized_covariance(prices, **NEW_YORK, kind="trades")
    assert as_trades.meta["settings"]["estimator"] == "msrvm"
    one_trade = prices[:1].with_columns(pl.col("time") + dt.timedelta(seconds=1))
    assert realized_covariance([prices, one_trade]).meta["settings"]["kind"] == "trades"


def hourly(first_minutes, label):
    """Bars of 09:30 to 16:00 whose first one is so long, from bars of half an hour."""
    halves = m.make_bars(minutes=30).with_columns(end=pl.col("time") + dt.timedelta(minutes=30))
    hour = (pl.col("time") + dt.timedelta(minutes=30 * (first_minutes == 60))).dt.truncate("1h")
    stamp = pl.col("time").first() if label == "start" else pl.col("end").last()
    columns = stamp.alias("stamp"), pl.col("open").first(), pl.col("close").last()
    bars = halves.group_by("symbol", hour.alias("hour"), maintain_order=True).agg(*columns)
    return bars.select("symbol", "open", "close", time="stamp")


@pytest.mark.parametrize("market", [NEW_YORK, {"calendar": "XNYS"}])
@pytest.mark.parametrize(
    ("first_minutes", "label"), [(60, "start"), (60, "end"), (30, "end"), (30, "start")]
)
def test_a_short_first_or_last_bar_belongs_to_the_session(first_minutes, label, market):
    if "calendar" in market:
        pytest.importorskip("exchange_calendars")
    bars = hourly(first_minutes, label)
    assert_every_bar_counts(realized_covariance(bars, **market), bars)


def test_but_not_one_that_has_prices_from_outside_the_hours():
    bars = hourly(60, "start")
    series = realized_covariance(bars, hours="10:30-15:00", bars="start")
    inside = pl.col("time").dt.time().is_between(dt.time(10, 30), dt.time(13, 30))
    assert_every_bar_counts(series, bars.filter(inside))


@pytest.mark.slow
@pytest.mark.parametrize("key", ["day", "symbol"])
@pytest.mark.parametrize("hours", [None, "00:00-24:00"])
@pytest.mark.parametrize("column", ["close", "price"])
def test_no_return_is_lost_at_midnight(tmp_path, column, hours, key):
    times = m.at(DAYS[0], "00:00") + np.arange(73) * np.timedelta64(1, "h")
    rows = pl.DataFrame({"time": times, "symbol": "A", column: np.exp(0.01 * np.arange(73))})
    rows = rows[1:] if column == "close" else rows[:-1]
    options = {"bars": "end"} if column == "close" else {}
    series = realized_covariance(m.write_by(rows, tmp_path, key), hours=hours, **options)
    wanted = [23, 24, 24] if column == "close" else [24, 24, 23]
    np.testing.assert_allclose(series.cov.ravel(), 1e-4 * np.array(wanted), rtol=1e-9)
    assert series.meta["cleaning"]["totals"]["kept"] == len(rows) == 72
