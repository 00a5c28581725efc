import zipfile

import pytest
from reading import Row, describe, read, utc, write

from pycaw import DataWarning, InputError
from pycaw.ticks.rows import Excluded

NY = "America/New_York"
# The file's name and content; its layout, kind and bar label; its first row.
VENDORS = {
    "stooq": (
        "xyz.us.txt",
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>\r\n"
        "XYZ.US,5,20260310,143000,10.1,10.4,10,10.2,500,0\r\n",
        ("stooq", "bars", "start"),
        Row("XYZ.US", utc("2026-03-10T13:30"), 10.2, 10.1),
    ),
    "lean ticks": (
        "crypto/desk/equity/usa/tick/xyz/20190703_trade.csv",
        "34200123,102500,100,Q,2000,0\n34200500,102600,200,P,1,1\n",
        ("lean", "trades", None),
        Row("XYZ", utc("2019-07-03T13:30:00.123"), 10.25),
    ),
    "lean bars": (
        "minute/xyz/20190703_trade.csv",
        "34200000,101000,104000,100000,102000,1\n34260000,102000,104000,100000,103000,0\n",
        ("lean", "bars", "start"),
        Row("XYZ", utc("2019-07-03T13:30"), 10.2, 10.1),
    ),
    "lean crypto": (
        "crypto/coinbase/minute/btcusd/20190703_trade.csv",
        "60000,9000.5,9002,9000,9001.5,1.25\n",
        ("lean-crypto", "bars", "start"),
        Row("BTCUSD", utc("2019-07-03T00:01"), 9001.5, 9000.5),
    ),
    "a file a symbol": (
        "xyz.csv",
        "timestamp,type,price,volume\n2025-04-14 10:00:00,TRADE,3.5,10\n",
        ("per-symbol", "trades", None),
        Row("xyz", utc("2025-04-14T14:00"), 3.5),
    ),
    "highfrequency": (
        "t.csv",
        '"","DT","EX","SYMBOL","COND","SIZE","PRICE","CORR"\n'
        '"1",2018-01-02 14:30:00.125Z,"N","XYZ","F I",5,15.5,0\n',
        ("highfrequency", "trades", None),
        Row("XYZ", utc("2018-01-02T14:30:00.125"), 15.5),
    ),
    "xts": (
        "t.txt",
        '"AAA" "BBB"\n"2018-01-02 09:30:00" 15.5 7.25\n"2018-01-02 09:31:00" 15.6 7.5\n',
        ("wide", "prices", None),
        Row("AAA", utc("2018-01-02T14:30"), 15.5),
    ),
    "monthly TAQ": (
        "t.csv",
        "SYMBOL,DATE,TIME,PRICE,SIZE,G127,CORR,COND,EX\nXYZ,20130201,9:30:01,20.5,100,0,0,@,N\n",
        ("taq-monthly", "trades", None),
        Row("XYZ", utc("2013-02-01T14:30:01"), 20.5),
    ),
    "daily TAQ": (
        "t.csv",
        "DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,TR_SCOND,SIZE,PRICE,TR_CORR\n"
        "2025-03-03,9:36:02.246831104,N,BRK,A,@F I,1,770000,00\n",
        ("taq-daily", "trades", None),
        Row("BRK.A", utc("2025-03-03T14:36:02.246831104"), 770000),
    ),
    "binance futures": (
        "BTCUSDT-aggTrades-2024-01-02.csv",
        "agg_trade_id,price,quantity,first_trade_id,last_trade_id,transact_time,is_buyer_maker\n"
        "7,44000.1,0.5,9,9,1704153600123,true\n",
        ("binance", "trades", None),
        Row("BTCUSDT", utc("2024-01-02T00:00:00.123"), 44000.1),
    ),
    "binance spot": (
        "ETHBTC-aggTrades-2025-01.csv",
        "7,0.03500000,0.5,9,9,1735689600123456,False,True\n",
        ("binance", "trades", None),
        Row("ETHBTC", utc("2025-01-01T00:00:00.123456"), 0.035),
    ),
    "binance trades": (
        "BTCUSD_240329-trades-2024-01-02.csv",
        "7,44000.1,0.5,22000.05,1704153600123,True,True\n",
        ("binance", "trades", None),
        Row("BTCUSD_240329", utc("2024-01-02T00:00:00.123"), 44000.1),
    ),
    "binance klines": (
        "BTCUSDT-1m-2024-01-02.csv",
        "1704153600000,4.1,4.4,4.0,4.2,5.5,1704153659999,22.1,13,4.0,16.2,0\n",
        ("binance", "bars", "start"),
        Row("BTCUSDT", utc("2024-01-02"), 4.2, 4.1),
    ),
    "polygon": (
        "2024-01-02.csv",
        "ticker,conditions,correction,exchange,id,participant_timestamp,price,sequence_number,"
        'sip_timestamp,size\nXYZ,"12,37",0,11,5,1704205800000000001,9.5,3,1704205800123456789,1\n',
        ("polygon", "trades", None),
        Row("XYZ", utc("2024-01-02T14:30:00.123456789"), 9.5),
    ),
    "polygon bars": (
        "2024-01-02.csv",
        "ticker,volume,open,close,high,low,window_start,transactions\n"
        "XYZ,10,9.4,9.5,9.6,9.3,1704205800000000000,2\n",
        ("long", "bars", "start"),
        Row("XYZ", utc("2024-01-02T14:30"), 9.5, 9.4),
    ),
    "databento": (
        "x.csv",
        "ts_recv,ts_event,rtype,instrument_id,action,side,price,size,symbol\n"
        "1704205800000000009,1704205800000000001,0,15,T,B,4750250000000,1,ESH4\n",
        ("databento", "trades", None),
        Row("ESH4", utc("2024-01-02T14:30:00.000000001"), 4750.25),
    ),
    "databento pretty": (
        "x.csv",
        "ts_recv,ts_event,action,price,size,symbol\n"
        "2024-01-02T14:30:00.000000009Z,2024-01-02T14:30:00.000000001Z,T,4750.250000000,1,ESH4\n",
        ("databento", "trades", None),
        Row("ESH4", utc("2024-01-02T14:30:00.000000001"), 4750.25),
    ),
    "lobster": (
        "XYZ_2012-06-21_34200000_57600000_message_10.csv",
        "34200.004241176,4,16113575,18,5853300,1\n34200.1,1,16113584,18,5853200,-1\n",
        ("lobster", "trades", None),
        Row("XYZ", utc("2012-06-21T13:30:00.004241176"), 585.33),
    ),
    "metatrader 5": (
        "EURUSD_M1_202401020000_202401312358.csv",
        "<DATE>\t<TIME>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>\t<VOL>\t<SPREAD>\n"
        "2024.01.02\t00:00:00\t1.1041\t1.1044\t1.1040\t1.1042\t5\t0\t3\n",
        ("metatrader", "bars", "start"),
        Row("EURUSD", utc("2024-01-02T05:00"), 1.1042, 1.1041),
    ),
    "metatrader 4": (
        "EURUSD.csv",
        "2024.01.02,09:30,1.1041,1.1044,1.1040,1.1042,5\n",
        ("metatrader", "bars", "start"),
        Row("EURUSD", utc("2024-01-02T14:30"), 1.1042, 1.1041),
    ),
    "yahoo": (
        "XYZ.csv",
        "Datetime,Open,High,Low,Close,Adj Close,Volume\n2024-01-02 09:30:00-05:00,4,6,3,5,2.5,9\n",
        ("per-symbol", "bars", None),
        Row("XYZ", utc("2024-01-02T14:30"), 5, 4),
    ),
    "yfinance": (
        "download.csv",
        "Price,Close,Close,Open,Open,Volume,Volume\nTicker,LOW,XYZ,LOW,XYZ,LOW,XYZ\n"
        "Datetime,,,,,,\n2024-01-02 14:30:00+00:00,5,50,4,40,100,200\n",
        ("wide", "bars", None),
        Row("LOW", utc("2024-01-02T14:30"), 5, 4),
    ),
    "alpaca": (
        "x.csv",
        "symbol,timestamp,open,high,low,close,volume,trade_count,vwap\n"
        "XYZ,2024-01-02 14:30:00+00:00,4,6,3,5,100,7,4.5\n",
        ("alpaca", "bars", "start"),
        Row("XYZ", utc("2024-01-02T14:30"), 5, 4),
    ),
    "bars with no header": (
        "XYZ_1min.txt",
        "2024-01-02 09:30:00,4.1,4.4,4,4.2,9\n2024-01-02 09:31:00,4.2,4.3,4,4.1,9\n",
        ("per-symbol", "bars", None),
        Row("XYZ", utc("2024-01-02T14:30"), 4.2, 4.1),
    ),
    "trades with no header": (
        "t.csv",
        "2024-01-02 09:30:00,XYZ,4.2\n",
        ("long", "prices", None),
        Row("XYZ", utc("2024-01-02T14:30"), 4.2),
    ),
}


@pytest.mark.parametrize("vendor", VENDORS)
def test_layout_is_recognised_without_options(tmp_path, vendor):
    name, content, expected, first = VENDORS[vendor]
    path = write(tmp_path / name, content)
    found = describe(path, tz=NY)
    assert (found.layout, found.kind, found.bar_label) == expected
    assert read(path, tz=NY)[0] == first


def test_layouts_zone_outranks_the_markets_but_not_source_tz(tmp_path):
    path = write(tmp_path / "x.txt", VENDORS["stooq"][1])
    found = describe(path, tz="Asia/Tokyo")
    assert (found.source_tz, found.market_tz, found.bar_length) == ("Europe/Warsaw", NY, 300e9)
    assert read(path, source_tz="UTC")[0].time == utc("2026-03-10T14:30")


def test_lean_archives_beside_quote_files(tmp_path):
    for kind in ("trade", "quote"):
        with zipfile.ZipFile(write(tmp_path / f"xyz/20190703_{kind}.zip", ""), "w") as archive:
            archive.writestr(f"20190703_xyz_{kind.title()}_Tick.csv", VENDORS["lean ticks"][1])
    with pytest.warns(DataWarning, match="20190703_quote.zip"):
        rows = read(tmp_path)
    assert [(row.symbol, row.excluded) for row in rows] == [
        ("XYZ", 0),
        ("XYZ", Excluded.SUSPICIOUS),
    ]


def marks(path, **options):
    return [row.excluded.name for row in read(path, **options)]


def table(tmp_path, column, cells):
    rows = "".join(f'2024-01-02 09:30:00,A,5,"{cell}"\n' for cell in cells)
    return write(tmp_path / "t.csv", f"time,symbol,price,{column}\n{rows}")


@pytest.mark.parametrize("column", ["CORR", "TR_CORR", "CR", "correction"])
def test_corrected_and_cancelled_trades_are_marked(tmp_path, column):
    path = table(tmp_path, column, ["0", "00", "", "01", "8", "12"])
    assert marks(path) == ["KEPT"] * 3 + ["CORRECTED"] * 3
    assert marks(path, keep_corrected=True) == ["KEPT"] * 4 + ["CORRECTED"] * 2


def test_only_trades_count_among_other_events(tmp_path):
    assert marks(table(tmp_path, "type", ["BID", "Trade", "ASK", "SETTLE"])) == [
        "NOT_A_TRADE", "KEPT", "NOT_A_TRADE", "NOT_A_TRADE",
    ]  # fmt: skip
    assert marks(table(tmp_path, "type", ["buy", "sell", "stock"])) == ["KEPT"] * 3
    name, content, *_ = VENDORS["lobster"]
    assert marks(write(tmp_path / name, content)) == ["KEPT", "NOT_A_TRADE"]


def test_filters(tmp_path):
    assert marks(table(tmp_path, "EX", "NQ"), exchanges="N,P") == ["KEPT", "EXCHANGE"]
    letters = table(tmp_path, "COND", ["", "@F", "F I", "Z"])
    assert marks(letters, conditions=["@", "F"]) == ["KEPT"] * 2 + ["CONDITION"] * 2
    assert marks(letters, exclude_conditions="I") == ["KEPT", "KEPT", "CONDITION", "KEPT"]
    numbers = table(tmp_path, "conditions", ["12,37", "2", "1"])
    assert marks(numbers, exclude_conditions=[2, 37]) == ["CONDITION", "CONDITION", "KEPT"]
    with pytest.raises(InputError, match="no column of exchanges"):
        read(numbers, exchanges="N")


def test_tickers_stay_as_typed(tmp_path):
    names = ["NA", "TRUE", "0005", "1E5", "null", "brk.b"]
    rows = "".join(f"2024-01-02 09:30:00,{name},5\n" for name in names)
    long = write(tmp_path / "long.csv", "time,symbol,price\n" + rows)
    wide = write(tmp_path / "wide.csv", f"time,{','.join(names)}\n2024-01-02 09:30:00{',5' * 6}\n")
    assert [row.symbol for row in read(long)] == [row.symbol for row in read(wide)] == names
    for path in (long, wide):
        chosen = read(path, symbols=["0005", "NA", "TRUE"], exclude_symbols="TRUE")
        assert [row.symbol for row in chosen] == ["NA", "0005"]


def test_share_classes_stay_apart(tmp_path):
    rows = "".join(f"20240102,9:30:00,{name},5\n" for name in ("BRK,A", "BRK,B", "IBM,"))
    path = write(tmp_path / "t.csv", "DATE,TIME_M,SYM_ROOT,SYM_SUFFIX,PRICE\n" + rows)
    assert [row.symbol for row in read(path)] == ["BRK.A", "BRK.B", "IBM"]


@pytest.mark.parametrize(
    "names", ["LOW,HD", "0005,0700", "T,DT,AAPL", "AAPL,PX", "C,V,JPM", "aapl,msft", "AAPL"]
)
def test_wide_tables_whose_tickers_look_like_fields(tmp_path, names):
    cells = ",5.5" * len(names.split(","))
    path = write(tmp_path / "w.csv", f"time,{names}\n2024-01-02 09:30:00{cells}\n")
    assert [row.symbol for row in read(path)] == names.split(",")


def test_an_empty_cell_of_a_wide_table_is_no_trade(tmp_path):
    path = write(tmp_path / "w.csv", ",X,Y\n2024-01-02 09:30:00,,2\n2024-01-02 09:31:00,1,NA\n")
    assert read(path) == [
        Row("X", utc("2024-01-02T09:31"), 1),
        Row("Y", utc("2024-01-02T09:30"), 2),
    ]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("time,bid,bid_size", "holds quotes"),
        ("time,foo,volume", "no column of prices"),
        ("time,price,close", "both a price and a close"),
        ("time,price,price", "several columns"),
        ("time,aapl,c", "one asset or several"),
        ("time,C,V", "one asset or several"),
    ],
)
def test_doubtful_prices_are_asked_about(tmp_path, header, message):
    path = write(tmp_path / "X.csv", f"{header}\n2024-01-02 09:30:00,5.5,6.5\n")
    with pytest.raises(InputError, match=f"{message}.*--price-column"):
        read(path)
    assert read(path, price_column=3) == [Row("X", utc("2024-01-02T09:30"), 6.5)]


def test_an_adjusted_close_takes_no_raw_open(tmp_path):
    path = write(tmp_path / "X.csv", VENDORS["yahoo"][1])
    assert read(path, price_column="adj close") == [Row("X", utc("2024-01-02T14:30"), 2.5)]


def test_snapshots_that_repeat_the_days_open_are_not_bars(tmp_path):
    rows = "".join(f"2024-01-02 09:30:0{i},5.{i},5,6,4\n" for i in range(5))
    assert describe(write(tmp_path / "X.csv", "time,last,open,high,low\n" + rows)).kind == "prices"


def test_daily_prices_are_refused(tmp_path):
    path = write(tmp_path / "X.csv", "Date,Open,Close\n2024-01-02,4,5\n2024-01-03,5,6\n")
    with pytest.raises(InputError, match="no times of day"):
        read(path)


@pytest.mark.parametrize(("column", "cells"), [(",Papier", (",AA", ",BB")), ("", ("", ""))])
def test_several_assets_never_become_one(tmp_path, column, cells):
    rows = "".join(
        f"2024-01-02 09:30:{i:02},{50 + 30 * (i % 2) + i / 100}{cells[i % 2]}\n" for i in range(40)
    )
    path = write(tmp_path / "t.csv", f"time,price{column}\n{rows}")
    with pytest.raises(InputError, match=r"several assets.*--symbol-column"):
        read(path)
    assert {row.symbol for row in read(path, layout="per-symbol")} == {"t"}


def test_columns_by_option(tmp_path):
    path = write(tmp_path / "t.csv", "a,b,c,d,e\n7,X,02.01.2024,9h30,5.5\n")
    columns = {"symbol_column": "b", "date_column": "c", "time_column": "d", "price_column": "E"}
    assert read(path, time_format="%Hh%M", **columns) == [Row("X", utc("2024-01-02T09:30"), 5.5)]
    with pytest.raises(InputError, match=r"no column 'z'.*a, b, c, d, e"):
        read(path, time_column="z")
