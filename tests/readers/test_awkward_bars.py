"""Bars from before the open, wild days, padding, daily prices and vendors' archives."""

import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from reading import read, write

from pycaw import DataWarning, InputError, cleaning_counts, realized_covariance

FAULTS = Path(__file__).parent / "faults"
PREMARKET = FAULTS / "premarket-open"
MOVE = np.log(100.1 / 100) ** 2
"""Each of that file's bars within the session moves by as much."""


@pytest.mark.slow
@pytest.mark.parametrize(
    "market",
    [
        {"calendar": "XNYS"},
        {"calendar": "XNYS", "hours": "09:00-16:00"},
        {"hours": "09:30-16:00", "tz": "America/New_York"},
        {"hours": "09:30-16:00"},
    ],
)
def test_a_bar_that_ends_at_the_open_is_not_in_the_session(market):
    if "calendar" in market:
        pytest.importorskip("exchange_calendars")
    series = realized_covariance(PREMARKET, bars="end", **market)
    np.testing.assert_allclose(series.cov.ravel(), 26 * MOVE)
    np.testing.assert_allclose(series.overnight[1:], 0, atol=1e-12)
    assert cleaning_counts(series)["outside_hours"].to_list() == [1] * 5


@pytest.mark.slow
@pytest.mark.parametrize(
    "market",
    [
        {"calendar": "XNYS", "hours": "10:00-15:30"},
        {"calendar": "XNYS", "trim": "30min"},
        {"hours": "09:30-16:00", "trim": "30min"},
        {"hours": "10:00-15:30"},
    ],
)
def test_within_the_session_it_gives_the_first_price(market):
    if "calendar" in market:
        pytest.importorskip("exchange_calendars")
    bars = pl.read_csv(PREMARKET / "AAA.csv").select("time", "close", open=100.05)
    series = realized_covariance({"A": bars}, bars="end", tz="America/New_York", **market)
    np.testing.assert_allclose(series.cov.ravel(), 22 * MOVE)


def test_a_wild_day_is_one_assets():
    series = realized_covariance(FAULTS / "wild-day-refused", check_quality=False)
    assert (list(series.assets), len(series)) == (["AAA"], 2)


def minutes(path, logs, step=1):
    times = np.datetime64("2024-01-02T09:30") + (np.arange(len(logs)) * step).astype("m8[m]")
    rows = (f"{time},{50 * np.exp(log):.3f}\n" for time, log in zip(times, logs, strict=True))
    return write(path / "X.csv", "time,price\n" + "".join(rows))


def test_a_long_wild_day_is_too(tmp_path):
    logs = np.random.default_rng(0).normal(0, 0.15, 78).cumsum()
    assert len(read(minutes(tmp_path, logs, 5))) == 78


@pytest.mark.parametrize(("n_assets", "n_rows", "step"), [(2, 60, 1), (30, 60, 1), (12, 12, 0)])
def test_assets_in_any_order_are_still_not_merged(tmp_path, n_assets, n_rows, step):
    rng = np.random.default_rng(1)
    logs = 0.2 * rng.integers(n_assets, size=n_rows) + rng.normal(0, 1e-3, n_rows)
    with pytest.raises(InputError, match="several assets"):
        read(minutes(tmp_path, logs, step))


def resampled(path, closed, seed=0):
    """Every hour of two weeks, with prices on weekdays from 10:00 to 18:00."""
    times = np.arange("2024-01-01T00", "2024-01-15T00", dtype="datetime64[h]")
    days, hours = times.astype("datetime64[D]"), np.arange(len(times)) % 24
    is_open = np.is_busday(days, holidays=closed) & (hours >= 10) & (hours <= 18)
    prices = 100 * np.exp(np.random.default_rng(seed).normal(0, 2e-3, len(times)).cumsum())
    close = pl.Series(np.where(is_open, prices, np.nan), nan_to_null=True)
    bars = pl.DataFrame({"time": times.astype("datetime64[ms]"), "open": close, "close": close})
    bars.write_csv(path)
    return bars


@pytest.mark.parametrize("hours", [None, "10:00-19:00"])
def test_days_of_empty_rows_are_no_days(tmp_path, hours):
    (tmp_path / "in").mkdir()
    bars = {
        name: resampled(tmp_path / f"in/{name}.csv", ["2024-01-01"], k)
        for k, name in enumerate("AB")
    }
    options = {"bars": "start", "hours": hours}
    wanted = realized_covariance({name: own.drop_nulls() for name, own in bars.items()}, **options)
    for _ in ("read", "from the cache"):
        series = realized_covariance(tmp_path / "in", cache=tmp_path / "cache", **options)
        np.testing.assert_array_equal(series.cov, wanted.cov)
        np.testing.assert_array_equal(series.returns, wanted.returns)
        assert not series.meta["dropped_days"]
        assert any("every row is empty" in note for note in series.meta["notes"])


def test_a_day_that_only_one_asset_pads_is_a_day_that_it_misses(tmp_path):
    resampled(tmp_path / "A.csv", ["2024-01-03"])
    resampled(tmp_path / "B.csv", [])
    with pytest.warns(DataWarning, match="dropped 1 day"):
        series = realized_covariance(tmp_path, bars="start")
    assert list(series.meta["dropped_days"]) == ["2024-01-03"]


def test_a_header_alone_is_said_to_have_no_rows(tmp_path):
    with pytest.raises(InputError, match="has no rows"):
        realized_covariance(write(tmp_path / "A.csv", "time,open,close\n"), bars="start")


DAYS = np.busday_offset("2024-01-02", np.arange(20))
STOOQ = "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Open,High,Low,Close,Adj Close,Volume", "{day},4,6,3,{price},5,100"),
        ("Date,Open,Close", "{day} 00:00:00-05:00,4,{price}"),
        ("Date,AAA", "{day},{price}"),
        ("Date,AAA,BBB", "{day},{price},7"),
        ("date,ticker,close", "{day},A,{price}\n{day},B,7\n{day},C,8"),
        ("time,AAA,BBB", "{day} 23:59:59,{price},7"),
        ("time,symbol,price", "{day} 11:30,A,{price}\n{day} 16:00,B,7"),
        (STOOQ, "A.US,D,{day:%Y%m%d},000000,4,6,3,{price},100,0"),
    ],
)
def test_daily_prices_are_refused_as_such(tmp_path, header, row):
    rows = (row.format(day=day, price=5 + k / 100) for k, day in enumerate(DAYS.tolist()))
    path = write(tmp_path / "X.csv", "\n".join([header, *rows]))
    for data in (path, pl.read_csv(path)):
        with pytest.raises(InputError, match="needs intraday prices") as refusal:
            realized_covariance(data)
        assert "--" not in str(refusal.value)


@pytest.mark.parametrize("unit", ["D", "ns"])
def test_so_are_daily_arrays(unit):
    with pytest.raises(InputError, match="needs intraday prices"):
        realized_covariance({"A": (DAYS.astype(f"datetime64[{unit}]"), np.linspace(5, 6, 20))})


def test_many_rows_a_day_may_have_times_under_an_unknown_name(tmp_path):
    rows = "".join(f"2024-01-02,{34_200 + 71 * k},5.{k}\n" for k in range(9))
    path = write(tmp_path / "X.csv", "date,sec,price\n" + rows)
    with pytest.raises(InputError, match="--time-column"):
        read(path)
    assert len(read(path, time_column="sec")) == 9


def pack(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


def test_histdatas_downloads_read_as_their_bars_do(tmp_path):
    for month in ("202401", "202402"):
        name = f"DAT_ASCII_EURUSD_M1_{month}"
        bars = "".join(f"{month}02 100{k}00;4;6;3;5.{k};0\n" for k in range(9))
        gaps = f"Gap of 70s found between {month}02012026 and {month}02012143.\r\n" * 50
        report = f"HistData.com (c) 2012\r\nFile: {name}.csv Status Report\r\n\r\n{gaps}"
        members = {f"{name}.csv": bars, f"{name}.txt": report}
        pack(tmp_path / f"HISTDATA_COM_ASCII_EURUSD_M1{month}.zip", members)
        write(tmp_path / f"HISTDATA_COM_ASCII_EURUSD_M1{month}" / f"{name}.csv", bars)
    rows = read(tmp_path / "*.zip")
    assert rows == read(tmp_path / "*/*.csv")
    assert (len(rows), {row.symbol for row in rows}) == (18, {"DAT_ASCII_EURUSD"})


def test_a_member_without_prices_is_named_and_left_out(tmp_path):
    trades = "time,price\n" + "".join(f"2024-01-02 10:{k}0:07,5.0{k}\n" for k in range(6))
    path = pack(tmp_path / "all.zip", {"0list.csv": "name,sector\nA,oil\n", "A.csv": trades})
    series = realized_covariance(path, estimator="rv")
    assert list(series.assets) == ["A"]
    assert any("left out" in note and "0list.csv" in note for note in series.meta["notes"])
