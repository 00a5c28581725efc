import datetime as dt

import markets as m
import numpy as np
import polars as pl
import pytest
from markets import NEW_YORK

import pycaw
from pycaw import DataWarning, InputError, realized_covariance
from pycaw.market.time import parse_duration


@pytest.fixture
def calendars():
    pytest.importorskip("exchange_calendars")


def in_utc(trades, zone="America/New_York"):
    return trades.with_columns(
        pl.col("time").dt.replace_time_zone(zone).dt.convert_time_zone("UTC")
    )


def kept_by_day(series):
    return pycaw.cleaning_counts(series).filter(asset="A")["kept"].to_list()


def test_utc_stamps_keep_the_same_local_hours_over_daylight_saving():
    days = ["2024-03-08", "2024-03-11", "2024-11-01", "2024-11-04"]
    trades = m.make_trades(days)
    naive_utc = in_utc(trades).with_columns(pl.col("time").dt.replace_time_zone(None))
    series = realized_covariance(in_utc(trades), **NEW_YORK, estimator="rv")
    m.assert_same(
        realized_covariance(naive_utc, **NEW_YORK, source_tz="UTC", estimator="rv"), series
    )
    for day, cov in zip(days, series.cov, strict=True):
        m.assert_close(cov, m.rv(trades, m.grid(day, "09:30", "16:00")))


def test_hours_need_a_zone_unless_the_stamps_carry_the_markets():
    trades = m.make_trades()
    with pytest.raises(InputError, match="--tz"):
        realized_covariance(in_utc(trades), hours="09:30-16:00")
    aware = trades.with_columns(pl.col("time").dt.replace_time_zone("America/New_York"))
    m.assert_same(
        realized_covariance(aware, hours="09:30-16:00"), realized_covariance(trades, **NEW_YORK)
    )


def test_both_ends_of_the_hours_are_included_to_the_nanosecond():
    first, last = m.at("2024-01-02", "09:30"), m.at("2024-01-02", "16:00")
    tick = np.timedelta64(1, "ns")
    times = np.array([first - tick, first, last, last + tick])
    series = realized_covariance({"A": (times, [1.0, 2, 6, 7])}, **NEW_YORK, estimator="rv")
    assert series.cov.item() == pytest.approx(np.log(3) ** 2)


def test_a_half_day_ends_at_its_early_close(calendars):
    trades = m.make_trades(["2019-07-03", "2019-07-04", "2019-07-05"], start="09:30", end="17:00")
    series = realized_covariance(trades, calendar="XNYS", estimator="rv")
    assert series.dates.astype(str).tolist() == ["2019-07-03", "2019-07-05"]
    assert series.meta["short_days"] == ["2019-07-03"]
    m.assert_close(series.cov[0], m.rv(trades, m.grid("2019-07-03", "09:30", "13:00")))
    m.assert_close(series.cov[1], m.rv(trades, m.grid("2019-07-05", "09:30", "16:00")))
    holiday = pycaw.cleaning_counts(series).filter(date=dt.date(2019, 7, 4))
    assert holiday["outside_hours"].to_list() == [300] * 3
    assert series.meta["holidays"][:3] == ["2019-07-04", "2019-09-02", "2019-11-28"]
    assert series.meta["holidays"][-1] == "2020-07-03"


@pytest.mark.parametrize(
    ("options", "close", "short"),
    [
        ({"trim": "30min"}, "12:30", True),
        ({"hours": "10:00-15:30"}, "13:00", True),
        ({"hours": "10:00-12:00"}, "12:00", False),
    ],
)
def test_hours_and_trim_cut_the_calendars_session(calendars, options, close, short):
    trades = m.make_trades(["2019-07-03"])
    series = realized_covariance(trades, calendar="nyse", estimator="rv", **options)
    m.assert_close(series.cov[0], m.rv(trades, m.grid("2019-07-03", "10:00", close)))
    assert bool(series.meta["short_days"]) == short


def test_a_session_with_no_rows_is_named(calendars):
    with pytest.warns(DataWarning, match=r"2024-01-03 \(no price for any asset\)"):
        realized_covariance(m.make_trades(["2024-01-02", "2024-01-04"]), calendar="XNYS")


def test_calendars_that_cannot_serve(calendars):
    with pytest.raises(InputError, match="did you mean XNYS"):
        realized_covariance(m.make_trades(1), calendar="XNYSE")
    with pytest.raises(InputError, match="known from 1997-01-01"):
        realized_covariance(m.make_trades(["1990-03-01"]), calendar="XTKS")
    with pytest.raises(InputError, match="no session"):
        realized_covariance(m.make_trades(["2024-12-25"]), calendar="XNYS")


@pytest.mark.slow
@pytest.mark.parametrize(
    "market", [{"calendar": "XHKG"}, {"hours": "09:30-12:00,13:00-16:00", "tz": "Asia/Hong_Kong"}]
)
def test_the_grid_skips_a_lunch_break(market):
    if "calendar" in market:
        pytest.importorskip("exchange_calendars")
    day = "2024-01-02"
    trades = m.make_trades([day], start="09:30", end="16:00")
    at_lunch = pl.col("time").dt.hour() == 12
    points = np.concatenate([m.grid(day, "09:30", "12:00", 60), m.grid(day, "13:00", "16:00", 60)])
    series = realized_covariance(trades, **market, grid="1min", threshold=0)
    m.assert_close(series.cov[0], m.twins.msrvm(m.log_prices(trades.filter(~at_lunch), points)))
    assert series.meta["cleaning"]["totals"]["outside_hours"] == len(trades.filter(at_lunch))


def every(minutes, first, last):
    times = np.arange(np.datetime64(first), np.datetime64(last), np.timedelta64(minutes, "m"))
    return {"A": (times, 100.0 + np.arange(len(times)) % 7)}


@pytest.mark.parametrize("market", [{}, {"hours": "00:00-24:00"}, {"hours": "00:00-00:00"}])
def test_a_trade_at_midnight_opens_the_new_day(market):
    trades = every(30, "2024-01-01T00:00", "2024-01-03T00:00")
    series = realized_covariance(trades, **market, kind="trades", estimator="rv", grid="30min")
    assert kept_by_day(series) == [48, 48]
    assert series.cov[1].item() == pytest.approx((np.diff(np.log(trades["A"][1][48:])) ** 2).sum())


def test_days_of_23_and_25_hours():
    for first, last, middle in [("03-09", "03-12", 46), ("11-02", "11-05", 50)]:
        start, end = f"2024-{first}T05:00", f"2024-{last}T04:00"
        if middle == 50:
            start, end = f"2024-{first}T04:00", f"2024-{last}T05:00"
        series = realized_covariance(
            every(30, start, end), hours="00:00-24:00", tz="America/New_York", source_tz="UTC"
        )
        assert kept_by_day(series) == [48, middle, 48]


def test_futures_hours_are_dated_by_their_close():
    trades = every(30, "2024-01-07T18:00", "2024-01-09T18:00")
    series = realized_covariance(trades, hours="18:00-17:00", tz="America/New_York")
    assert series.dates.astype(str).tolist() == ["2024-01-08", "2024-01-09"]
    assert kept_by_day(series) == [47, 47]
    assert pycaw.cleaning_counts(series)["outside_hours"].to_list() == [1, 1]


def test_a_session_that_closes_as_the_next_opens_shares_no_trade():
    trades = every(30, "2024-01-07T17:00", "2024-01-09T17:00")
    series = realized_covariance(trades, hours="17:00-17:00")
    assert series.dates.astype(str).tolist() == ["2024-01-08", "2024-01-09"]
    assert kept_by_day(series) == [48, 48]


def test_calendars_of_futures_and_of_markets_that_never_close(calendars):
    futures = realized_covariance(
        every(30, "2024-01-07T17:00", "2024-01-09T16:00"), calendar="CMES"
    )
    assert futures.dates.astype(str).tolist() == ["2024-01-08", "2024-01-09"]
    always = realized_covariance(every(30, "2024-01-06T00:00", "2024-01-08T00:00"), calendar="24/7")
    assert kept_by_day(always) == [48, 48]


def test_a_zone_far_east_keeps_its_dates():
    trades = m.make_trades()
    series = realized_covariance(
        in_utc(trades, "Pacific/Auckland"), hours="09:30-16:00", tz="Pacific/Auckland"
    )
    m.assert_same(series, realized_covariance(trades, **NEW_YORK))


def test_hours_that_miss_the_rows_show_where_they_are():
    trades = m.make_trades(start="14:30", end="21:00")
    with pytest.raises(InputError, match=r"(?s)only 0 of 2,700 .* 14:00 .* 20:00 .*--source-tz"):
        realized_covariance(trades, hours="03:00-09:00")
    with pytest.raises(InputError, match="rows by hour"):
        realized_covariance(trades, hours="09:30-15:30")


def test_a_zone_that_is_an_hour_off_gets_a_warning():
    with pytest.warns(DataWarning, match="fill only part of each session"):
        realized_covariance(m.make_trades(start="10:30", end="17:00"), **NEW_YORK)


def test_a_short_window_chosen_on_purpose_gets_none():
    series = realized_covariance(m.make_trades(n=2000), hours="10:00-10:15", estimator="rv")
    assert len(series) == 3


def test_sessions_cut_by_midnight_get_a_warning():
    trades = in_utc(m.make_trades(start="10:00", end="16:00"), "Australia/Sydney")
    with pytest.warns(DataWarning, match="across midnight, UTC"):
        realized_covariance(trades)


def test_stamps_out_of_all_reason_are_refused():
    times = np.array(["2024-01-02T10:00:01", "2250-01-01"], "datetime64[s]")
    with pytest.raises(InputError, match=r"2250-01-01|no timestamp"):
        realized_covariance({"A": (times, [1.0, 2.0])})


@pytest.mark.parametrize(
    "spelling",
    ["90s", "1.5min", "90 seconds", "90000ms", dt.timedelta(seconds=90), np.timedelta64(90, "s")],
)
def test_spellings_of_a_length_of_time(spelling):
    assert parse_duration("grid", spelling) == 90 * 10**9
