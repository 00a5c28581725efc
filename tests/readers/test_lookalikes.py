"""Files that resemble others, and must not be read as those."""

import io
import sys

import numpy as np
import polars as pl
import pytest
from reading import describe, read, utc, write

import pycaw

NEW_YORK = "America/New_York"


def trades(seed=0):
    prices = 100 * np.exp(np.random.default_rng(seed).normal(0, 1e-3, 50).cumsum())
    rows = (f"2024-03-07 10:{minute:02}:07,{price}\n" for minute, price in enumerate(prices))
    return "time,price\n" + "".join(rows)


@pytest.mark.parametrize(
    ("stamp", "wanted"),
    [
        ("2024-03-07 09:30:05 America/New_York", "14:30:05"),
        ("2024-03-07 01:30:05 PM America/Chicago", "19:30:05"),
        ("2024-03-07 09:30:05 ET", "14:30:05"),
        ("20240307 093005123", "09:30:05.123"),
        ("20240307 093005 1234567", "09:30:05.1234567"),
    ],
)
def test_stamps(tmp_path, stamp, wanted):
    path = write(tmp_path / "A.csv", f"time,price\n{stamp},10\n{stamp},11\n")
    assert read(path)[0].time == utc(f"2024-03-07T{wanted}")


@pytest.mark.parametrize("prefix", ["0D", "0 days "])
def test_times_of_day_written_as_durations(tmp_path, prefix):
    path = write(tmp_path / "A.csv", f"date,time,price\n2024-03-07,{prefix}09:30:05.25,10\n")
    assert read(path)[0].time == utc("2024-03-07T09:30:05.25")


def test_times_that_lost_their_hours_are_explained(tmp_path):
    path = write(tmp_path / "A.csv", "time,price\n30:05.1,10\n30:06.0,11\n")
    with pytest.raises(pycaw.InputError, match="hours a spreadsheet has cut off"):
        read(path)


def test_tick_history_is_in_gmt(tmp_path):
    path = write(tmp_path / "t.csv", "#RIC,Date[G],Time[G],Price\nA.N,07-MAR-2024,14:30:05,10\n")
    assert read(path, tz=NEW_YORK)[0].time == utc("2024-03-07T14:30:05")


def test_a_column_of_zones_is_not_overlooked(tmp_path):
    path = write(tmp_path / "A.csv", "time,price,timezone\n2024-03-07 14:30:05,10,UTC\n")
    with pytest.raises(pycaw.InputError, match="source_tz"):
        read(path, tz=NEW_YORK)
    assert read(path, tz=NEW_YORK, source_tz="UTC") == read(path, tz="UTC")


def test_metastock_names_alone_do_not_mean_warsaw_time(tmp_path):
    header = "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>"
    path = write(tmp_path / "t.csv", f"{header}\nSBER,5,20240307,100000,10,12,9,11,5\n")
    assert read(path, tz="Europe/Moscow")[0].time == utc("2024-03-07T07:00")


@pytest.mark.parametrize(
    "names", ["1. open,2. high,3. low,4. close", "price_open,price_high,price_low,price_close"]
)
def test_decorated_names_of_bars(tmp_path, names):
    path = write(tmp_path / "IBM.csv", f"date,{names}\n2024-03-07 10:00,10,12,9,11\n")
    assert read(path)[0][:4] == ("IBM", utc("2024-03-07T10:00"), 11, 10)


def session(path, hours):
    rows = (f"2024-03-08,{hour:02}:30:01,{symbol},10\n" for hour in hours for symbol in "AB")
    return write(path / "t.csv", "date,time,symbol,price\n" + "".join(rows))


@pytest.mark.parametrize("step", [1, -1])
def test_a_sessions_date_on_its_evening_is_refused(tmp_path, step):
    with pytest.raises(pycaw.InputError, match="2024-03-08 run on through midnight"):
        read(session(tmp_path, [*range(18, 24), *range(17)][::step]))


@pytest.mark.parametrize(
    "hours",
    [
        [*range(24), *range(24)],
        [*range(12, 16), *range(4, 12)],
        [*range(18, 24), *range(4)][::-1] * 2,
        np.random.default_rng(0).permutation(24),
    ],
)
def test_other_disorder_is_read(tmp_path, hours):
    assert len(read(session(tmp_path, hours))) == 2 * len(hours)


def labelled(path, labels, factors):
    prices = np.round(100 * np.exp(np.random.default_rng(0).normal(0, 2e-4, 50).cumsum()), 2)
    rows = (
        f"2024-03-07 10:{minute:02}:07,{label},{price * factor}\n"
        for minute, price in enumerate(prices)
        for label, factor in zip(labels, factors, strict=True)
    )
    return write(path / "t.csv", "time,what,price\n" + "".join(rows))


def test_assets_of_like_prices_are_not_merged(tmp_path):
    with pytest.raises(pycaw.InputError, match="several assets"):
        read(labelled(tmp_path, ["X", "Y"], [1, 1.01]))


def test_a_spread_is_no_sign_of_two_assets(tmp_path):
    assert len(read(labelled(tmp_path, ["hit", "lift"], [1, 1.001]))) == 100


@pytest.mark.parametrize("name", ["AAPL - Copy.csv", "AAPL copy 2.csv"])
def test_a_copy_is_no_new_asset(tmp_path, name):
    for each in ("AAPL.csv", "IBM.csv", name):
        write(tmp_path / each, trades())
    assert {row.symbol for row in read(tmp_path)} == {"AAPL", "IBM"}


def test_groups_of_a_frame_keep_their_symbols():
    frame = pl.DataFrame({"time": ["2024-03-07 10:00:01"] * 2, "s": ["A", "B"], "price": [1, 2]})
    assert [row.symbol for row in read(frame.partition_by("s", as_dict=True))] == ["A", "B"]


def test_merged_names_in_a_workbook(tmp_path):
    pd = pytest.importorskip("pandas")
    pytest.importorskip("xlsxwriter")
    pytest.importorskip("fastexcel")
    names = pd.MultiIndex.from_product([["Close", "Open"], ["A", "B"]], names=["Price", "Ticker"])
    times = pd.date_range("2024-03-07 10:00", periods=3, freq="5min", name="Datetime")
    frame = pd.DataFrame(np.arange(12).reshape(3, 4) + 10.5, times, names)
    frame.to_excel(tmp_path / "t.xlsx")
    assert describe(tmp_path).kind == "bars"
    assert read(tmp_path) == read(frame)


STRAYS = {
    "notes.txt": "downloaded on monday\nfrom the vendor\n",
    "symbols.csv": "symbol,name\nAAPL,Apple\n",
    "forecast.csv": "date,asset_i,asset_j,covariance\n2024-01-02,A,A,1\n",
}


@pytest.mark.parametrize("name", STRAYS)
def test_a_stray_file_is_named_and_changes_nothing(tmp_path, name):
    for seed, symbol in enumerate(["AAPL", "IBM"]):
        write(tmp_path / symbol / "feed.csv", trades(seed))
    wanted = pycaw.realized_covariance(tmp_path, estimator="rv")
    stray = write(tmp_path / name, STRAYS[name])
    with pytest.warns(pycaw.DataWarning, match=f"left out.*{name}"):
        series = pycaw.realized_covariance(tmp_path, estimator="rv")
    assert list(series.assets) == ["AAPL", "IBM"]
    np.testing.assert_array_equal(series.cov, wanted.cov)
    with pytest.raises(pycaw.InputError, match="time_column"):
        pycaw.realized_covariance(stray)


@pytest.mark.parametrize("text", ["date,price\n2024-03-07,10\n", "date,A,B\n2024-03-07,10,11\n"])
def test_prices_without_times_are_no_stray(tmp_path, text):
    write(tmp_path / "AAPL.csv", trades())
    write(tmp_path / "IBM.csv", text)
    with pytest.raises(pycaw.InputError, match=r"IBM\.csv has dates but no times"):
        pycaw.realized_covariance(tmp_path)


def test_a_column_that_may_hold_symbols_is_pointed_out(tmp_path):
    series = pycaw.realized_covariance(labelled(tmp_path, ["USDC", "USDT"], [1, 1]), estimator="rv")
    assert any("if the column what holds them" in note for note in series.meta["notes"])


def test_coin_is_a_ticker_as_well_as_a_column_of_symbols(tmp_path):
    wide = write(tmp_path / "w.csv", "time,AAPL,COIN\n2024-03-07 10:00:01,10.5,11.5\n")
    long = write(tmp_path / "l.csv", "time,coin,price\n2024-03-07 10:00:01,BTC,11.5\n")
    assert [row.symbol for row in read(wide) + read(long)] == ["AAPL", "COIN", "BTC"]


def test_the_ticker_day_is_no_column_of_dates(tmp_path):
    path = write(tmp_path / "w.csv", "time,AAPL,DAY,IBM\n2024-03-07 10:00:01,10.5,11.5,12.5\n")
    assert [row.symbol for row in read(path)] == ["AAPL", "DAY", "IBM"]


def side_by_side(path, header, late_from):
    stamps = [f"2024-03-07 {10 + i // 60}:{i % 60:02}:00" for i in range(101)]
    rows = (f"{stamps[i]},10.5,{stamps[i + (i >= late_from)]},20.5\n" for i in range(100))
    return write(path / "t.csv", f"{header}\n" + "".join(rows))


@pytest.mark.parametrize(
    "header", ["AA_time,AA_price,BB_time,BB_price", "Date,AA,Date,BB", "Date,Price,Date.1,Price.1"]
)
def test_tables_side_by_side_do_not_share_the_first_ones_times(tmp_path, header):
    with pytest.raises(pycaw.InputError, match="side by side"):
        read(side_by_side(tmp_path, header, late_from=90))


def test_tables_side_by_side_are_read_if_their_times_agree(tmp_path):
    rows = read(side_by_side(tmp_path, "Date,AA,Date,BB", late_from=100))
    assert [row.symbol for row in rows] == ["AA"] * 100 + ["BB"] * 100


def minutes(**columns):
    times = np.datetime64("2024-03-07T10:00", "ns") + np.arange(100) * np.timedelta64(1, "m")
    return pl.DataFrame({"time": times, **columns})


def test_returns_are_refused_but_a_fall_below_zero_is_not():
    returns = np.random.default_rng(0).normal(0, 1e-3, (2, 100))
    with pytest.raises(pycaw.InputError, match="seems to hold returns"):
        read(minutes(AA=returns[0], BB=returns[1]))
    assert len(read({"CL": minutes(price=np.linspace(20, -20, 100))})) == 100


def test_a_symbol_may_roll_but_not_hold_two_contracts_at_once():
    def futures(expiries):
        return minutes(symbol=["ES"] * 100, price=np.arange(100) + 5000.0, expiry=expiries)

    assert len(read(futures(["2024-03"] * 50 + ["2024-06"] * 50))) == 100
    with pytest.raises(pycaw.InputError, match="several contracts at once"):
        read(futures(["2024-03", "2024-06"] * 50))


def test_a_source_zone_that_changes_nothing_is_pointed_out(tmp_path):
    path = write(tmp_path / "A.csv", "time,price\n1709821864,10\n")
    assert "does not apply" in describe(path, source_tz=NEW_YORK).notes[0]


def test_a_symbol_guarded_from_a_spreadsheet(tmp_path):
    path = write(tmp_path / "t.csv", 'time,symbol,price\n2024-03-07 10:00:01,="0005",10\n')
    assert read(path)[0].symbol == "0005"


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_parquet_in_a_folder_named_in_another_code_page(tmp_path):
    frame, content = minutes(symbol=["A"] * 100, price=np.arange(100) + 1.0), io.BytesIO()
    frame.write_parquet(content)
    assert read(write(tmp_path / "caf\udce9" / "t.parquet", content.getvalue())) == read(frame)


def test_a_frame_with_broken_text_is_refused():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame([["2024-03-07 10:00:01", "caf\udce9", 10]], dtype=object)
    with pytest.raises(pycaw.InputError, match="not valid Unicode"):
        read(frame.set_axis(["time", "symbol", "price"], axis=1))


def walks(*shape):
    return (50 * np.exp(np.random.default_rng(1).normal(0, 5e-4, shape).cumsum(axis=-1))).round(2)


@pytest.mark.parametrize("order", ["Hi Lo Cl", "Cl Hi Lo", "Lo Hi Cl Vo"])
def test_high_low_and_close_under_unknown_names_do_not_pass_for_assets_unsaid(tmp_path, order):
    trades = walks(1000).reshape(100, 10)
    columns = {"Hi": trades.max(1), "Lo": trades.min(1), "Cl": trades[:, -1], "Vo": range(100)}
    minutes(**{name: columns[name] for name in order.split()}).write_csv(path := tmp_path / "A.csv")
    assert "Hi, Lo, Cl move as a high, a low and a close do" in describe(path).doubt
    assert describe(path, layout="wide").doubt is describe(path, price_column="Cl").doubt is None


def test_nor_does_a_volume(tmp_path):
    volume = np.random.default_rng(0).integers(0, 90_000, 100)
    minutes(Kurz=walks(100), Objem=volume).write_csv(path := tmp_path / "CEZ.csv")
    with pytest.warns(pycaw.DataWarning) as told:
        pycaw.realized_covariance(path)
    assert any("Objem jumps as a volume does" in str(each.message) for each in told)


def test_assets_that_keep_their_order_or_jump_raise_no_doubt(tmp_path):
    rng = np.random.default_rng(0)
    high, low, middle = walks(3, 100) + np.array([[2], [-2], [0]])
    jumpy = {"PENNY": rng.choice([1, 2, 3], 100), "CALL": np.exp(rng.normal(0, 0.4, 100))}
    minutes(AA=high, BB=low, CC=middle, **jumpy).write_csv(path := tmp_path / "all.csv")
    assert describe(path).doubt is None
    assert len({row.symbol for row in read(path)}) == 5
