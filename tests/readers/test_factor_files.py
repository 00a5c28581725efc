"""A Lean data folder, given whole."""

import zipfile

import numpy as np
import pytest
from reading import write

import pycaw
from pycaw import DataWarning, InputError
from pycaw.realized.options import Options
from pycaw.realized.plan import plan_inputs
from pycaw.ticks.factor_files import vendor_adjustments
from pycaw.ticks.sources import open_sources

# A dividend of 2 on a close of 100, and then two shares for one.
FACTORS = "19980102,0.98,0.5,1\n20240102,0.98,0.5,100\n20240103,1,0.5,98\n20501231,1,1,0\n"
CLOSES = {"20240102": 100, "20240103": 98, "20240104": 49}


def pack(path, member, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(member, text)


def hourly(market, ticker):
    rows = [
        f"{day} {hour}:00" + f",{close * 10_000 + hour % 2 * 100}" * 4 + ",100\n"
        for day, close in CLOSES.items()
        for hour in range(10, 15)
    ]
    pack(market / "hour" / f"{ticker}.zip", f"{ticker}.csv", "".join(rows))


@pytest.fixture
def usa(tmp_path):
    market = tmp_path / "equity" / "usa"
    hourly(market, "aaa")
    write(market / "factor_files" / "aaa.csv", FACTORS)
    return market


def planned(data, **keywords):
    options = Options(**keywords)
    return plan_inputs(open_sources(data, options), options).sources, options


def events(data, **keywords):
    if (found := vendor_adjustments(*planned(data, **keywords))) is None:
        return None
    days = found.days.astype("datetime64[D]").astype(str).tolist()
    amounts = found.splits.round(6).tolist(), found.dividends.round(6).tolist()
    return list(zip(days, found.symbols, *amounts, strict=True))


def both(symbol):
    return [("2024-01-03", symbol, 1, 2), ("2024-01-04", symbol, 2, 0)]


def test_the_folder_reads_as_its_prices(usa, tmp_path):
    write(usa / "map_files" / "aaa.csv", "19980102,aaa,Q\n20501231,aaa,Q\n")
    whole, alone = (
        pycaw.realized_covariance(own, check_quality=False) for own in (tmp_path, usa / "hour")
    )
    assert list(whole.assets) == ["aaa"]
    np.testing.assert_array_equal(whole.cov, alone.cov)


def test_its_other_folders_are_named_and_left_out(usa, tmp_path):
    pack(usa / "daily" / "aaa.zip", "aaa.csv", "20240102 00:00,1,1,1,1,1\n")
    write(usa / "fundamental" / "coarse" / "20240102.csv", "AAA R735QTJ8XC9X,AAA,100,5,500\n")
    write(tmp_path / "symbol-properties" / "database.csv", "market,symbol,price\nusa,x,1\n")
    with pytest.warns(DataWarning, match=r"left out.*aaa\.zip.*20240102\.csv.*database\.csv"):
        assert events(tmp_path) == both("aaa")


def test_anyone_elses_daily_folder_is_read(tmp_path):
    path = write(tmp_path / "equity/us/daily/X.csv", "time,price\n2024-01-02 10:00:01,5\n")
    assert [source.paths for source in planned(tmp_path)[0]] == [(str(path),)]


def test_only_factor_files_among_the_inputs_are_used(usa):
    write(usa / "factor_files" / "unpriced.csv", FACTORS)
    for data in (usa, f"{usa}/*/aaa.*", [usa / "hour", usa / "factor_files"]):
        assert events(data) == both("aaa")
    assert events(usa / "hour") is None
    assert events(usa / "hour" / "aaa.zip") is None
    with pytest.raises(InputError, match="Give the folder of prices with them"):
        events(usa / "factor_files")


def test_symbols_are_those_of_the_series(usa, tmp_path):
    write(usa / "notes.csv", "name,sector\naaa,steel\n")
    assert events(usa, rename={"aaa": "A"}) == both("A")
    assert events({"B": usa / "[fh]*"}) == both("B")
    india = tmp_path / "equity" / "india"
    rows = "".join(f"{36_000_000 + 60_000 * k},1000,1000,1000,1000,5\n" for k in range(5))
    pack(india / "minute/aaa/20240102_trade.zip", "20240102_aaa_minute_trade.csv", rows)
    write(india / "factor_files" / "aaa.csv", FACTORS)
    assert events(india) == both("AAA")


def test_an_excluded_asset_has_no_events(usa):
    hourly(usa, "bbb")
    assert events(usa, symbols=["bbb"]) is None


def test_a_map_file_gives_each_event_the_ticker_of_its_day(usa):
    hourly(usa, "old")
    write(usa / "map_files" / "aaa.csv", "19980102,old\n20240103,old\n20501231,aaa\n")
    assert events(usa) == [both("old")[0], both("aaa")[1]]


def test_without_closes_a_dividend_comes_as_shares(usa):
    rows = "19970102,0.9,inf\r\n20240102,0.98,0.5\r\n20240103,1,0.5\r\n20501231,1,1\r\n\r\n"
    write(usa / "factor_files" / "aaa.csv", rows)
    assert events(usa) == [("2024-01-03", "aaa", round(100 / 98, 6), 0), both("aaa")[1]]


def test_a_dividend_on_the_day_of_a_split_is_for_each_new_share(usa):
    write(usa / "factor_files" / "aaa.csv", "20240102,0.98,0.5,100\n20501231,1,1,0\n")
    assert events(usa) == [("2024-01-03", "aaa", 2, 1)]


def test_a_damaged_row_is_placed(usa):
    write(usa / "factor_files" / "aaa.csv", "19980102,1,1,1\n20240102,0.98\n")
    with pytest.raises(InputError, match=r"aaa\.csv, line 2: a row needs a date, a price factor"):
        events(usa)
