import numpy as np
import polars as pl
import pytest
from reading import describe, read, utc, write

import pycaw
from pycaw.ticks.rows import Excluded


def quotes(seed=0, n=600, symbol="EURUSD"):
    rng = np.random.default_rng(seed)
    times = np.datetime64("2024-01-09T10:00", "ms") + rng.integers(1, 20_000, n).cumsum()
    mids, halves = np.exp(rng.normal(0, 1e-4, n).cumsum()), rng.uniform(1e-5, 1e-4, n)
    return pl.DataFrame(
        {"time": times, "symbol": symbol, "bid": mids - halves, "ask": mids + halves}
    )


def at_the_mid(frame):
    return frame.select("time", "symbol", price=(pl.col("bid") + pl.col("ask")) / 2)


def realize(data, **options):
    return pycaw.realized_covariance(data, estimator="rv", grid="1min", **options)


@pytest.mark.parametrize("seed", range(3))
def test_bad_quotes_are_left_out_and_counted(seed):
    # The second asset's usual spread would be outlying for the first.
    wide = quotes(seed + 9, symbol="USDTRY").with_columns(ask=pl.col("ask") + 0.02)
    clean = pl.concat([quotes(seed), wide])
    crossed, far, lacking = np.random.default_rng(seed).permutation(598)[:15].reshape(3, 5) + 1
    bids = clean["bid"].to_numpy(writable=True)
    bids[crossed], bids[far], bids[lacking] = bids[crossed] + 1e-3, bids[far] * 0.99, 0
    series = realize(clean.with_columns(bid=bids).sample(fraction=1, shuffle=True, seed=seed))
    wanted = realize(at_the_mid(clean.filter(bids == clean["bid"].to_numpy())))
    np.testing.assert_allclose(series.cov, wanted.cov, rtol=1e-9)
    counts = pycaw.cleaning_counts(series)
    assert (counts["suspicious"].to_list(), counts["invalid_price"].to_list()) == ([10, 0], [5, 0])
    assert "Read as quotes." in series.meta["notes"]


@pytest.mark.parametrize(
    "names",
    ["Bid,Ask", "BID,OFR", "bid_price,ask_price", "askPrice,bidPrice", "best_bid,best_offer",
     "bid_px_00,ask_px_00", "EUR_bid,EUR_ask", "bid eur,ask eur", "asks[0].price,bids[0].price"],
)  # fmt: skip
def test_names_of_the_sides(tmp_path, names):
    cells = "5,4" if names.startswith("ask") else "4,5"
    path = write(tmp_path / "EUR.csv", f"time,{names}\n2024-01-09 10:00:01,{cells}\n")
    assert [(row.symbol.upper(), row.price, row.excluded) for row in read(path)] == [
        ("EUR", 4.5, 0)
    ]


def test_a_wide_table_of_quotes_is_like_a_long_one():
    long = pl.concat([quotes(0), quotes(1, symbol="GBPUSD")])
    wide = long.pivot("symbol", index="time", values=["bid", "ask"])
    np.testing.assert_allclose(realize(wide).cov, realize(long).cov)
    with pytest.raises(pycaw.InputError, match="lacks a bid or an ask for GBPUSD"):
        realize(wide.drop("ask_GBPUSD"))


def test_bid_and_ask_may_be_tickers_among_many(tmp_path):
    names = ["BID", "ASK", *(f"A{letter}" for letter in "ABCDEFGHI")]
    path = write(tmp_path / "w.csv", f"time,{','.join(names)}\n2024-01-09 10:00:01{',1.5' * 11}\n")
    assert [row.symbol for row in read(path)] == names


def test_quote_bars_keep_their_open_unless_it_is_crossed(tmp_path):
    path = write(
        tmp_path / "EUR.csv",
        "DateTime,BidOpen,BidHigh,BidLow,BidClose,AskOpen,AskHigh,AskLow,AskClose\n"
        "2024-01-09 10:00,4,9,1,6,5,9,1,7\n2024-01-09 10:01,8,9,1,6,5,9,1,7\n",
    )
    first, second = read(path)
    assert describe(path).kind == "bars"
    assert (first.open, first.price, second.price, second.excluded) == (4.5, 6.5, 6.5, 0)
    assert np.isnan(second.open)


def metatrader(path, cells):
    rows = (
        f"2024.03.05\t10:{i // 60:02}:{i % 60:02}.5\t{row}\t\t2\n" for i, row in enumerate(cells)
    )
    header = "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\t<FLAGS>\n"
    return write(path, header + "".join(rows))


def test_a_side_that_is_left_out_stays_as_it_was(tmp_path):
    path = metatrader(tmp_path / "A.csv", ["\t5\t", "4\t\t", "\t6\t", "7\t\t", "\t8\t"])
    rows = read(path)
    np.testing.assert_array_equal([row.price for row in rows], [np.nan, 4.5, 5, 6.5, 7.5])
    assert [row.excluded for row in rows] == [0, 0, 0, Excluded.SUSPICIOUS, 0]


def test_one_late_trade_makes_a_table_one_of_trades(tmp_path):
    path = metatrader(tmp_path / "A.csv", ["4\t5\t"] * 200 + ["4\t5\t4.75"])
    assert [row.price for row in read(path) if row.price > 0] == [4.75]


def test_like_files_are_each_judged_for_trades(tmp_path):
    for k in range(9):
        last = pl.lit(None, pl.Float64) if k == 4 else pl.col("bid")
        frame = quotes(k).drop("symbol").with_columns(price=last)
        frame.write_csv(tmp_path / f"{'ABCDEFGHI'[k]}.csv")
    counts = pycaw.cleaning_counts(realize(tmp_path, outlier_window=0))
    assert counts["kept"].to_list() == [600] * 9


@pytest.mark.parametrize(
    ("trades", "others", "columns"),
    [
        ("A_trades.csv", "A_quotes.csv", 2),
        ("A/trades.csv", "A/quotes.csv", 2),
        ("x.csv", "y.csv", 3),
    ],
)
def test_quotes_beside_trades_are_left_out(tmp_path, trades, others, columns):
    hidden = ["symbol"] * (columns == 2)
    write(tmp_path / trades, at_the_mid(quotes(0)).drop(hidden).write_csv())
    wanted = realize(tmp_path)
    write(tmp_path / others, quotes(1).drop(hidden).write_csv())
    with pytest.warns(pycaw.DataWarning, match=f"left out, for having quotes.*{others[-5:]}"):
        series = realize(tmp_path)
    assert list(series.assets) == list(wanted.assets)
    np.testing.assert_array_equal(series.cov, wanted.cov)


def test_quotes_of_one_asset_go_with_trades_of_another(tmp_path):
    tables = {"EUR": quotes(0).drop("symbol"), "SPY": at_the_mid(quotes(1)).drop("symbol")}
    for symbol, table in tables.items():
        table.write_csv(tmp_path / f"{symbol}.csv")
    assert list(realize(tmp_path).assets) == ["EUR", "SPY"]
    np.testing.assert_allclose(realize(tmp_path).cov, realize(tables).cov)


@pytest.mark.parametrize(
    ("name", "content", "time", "price"),
    [
        ("forex/fxcm/tick/eurusd/20240702_quote.csv", "1000,4.5,5.5\n", "05:00:01", 5),
        ("crypto/gdax/tick/btcusd/20240702_quote.csv", "1000,4.5,9,5.5,9\n", "00:00:01", 5),
        (
            "equity/usa/tick/spy/20240702_quote.csv",
            "900,40000,9,0,0,Q,1,0\n1000,0,0,60000,9,Q,1,0\n", "04:00:01", 5,
        ),
        (
            "future/cme/tick/es/20240702_es_tick_quote_202409.csv",
            "900,4.5,9,,,CME,0\n1000,,,5.5,9,CME,0\n", "00:00:01", 5,
        ),
        ("DAT_ASCII_EURUSD_T_202407.csv", "20240702 000001000,4.5,5.5,0\n", "04:00:01", 5),
        ("EURUSD-2024-07.csv", "EUR/USD,20240702 00:00:01.000,4.5,5.5\n", "00:00:01", 5),
    ],
)  # fmt: skip
def test_vendors_quotes_without_a_header(tmp_path, name, content, time, price):
    last = read(write(tmp_path / name, content), tz="Asia/Tokyo")[-1]
    assert (last.time, last.price) == (utc(f"2024-07-02T{time}"), price)


@pytest.mark.parametrize("is_pretty", [False, True])
def test_a_long_wait_for_databentos_first_trade(tmp_path, is_pretty):
    def row(k):
        time = utc("2024-06-03T13:00") + k * 10**9
        time = f"{np.datetime64(time, 'ns')}Z" if is_pretty else time
        if is_pretty:
            return f"{time},{time if k > 99 else ''},{'5.0' if k > 99 else ''},4.0,7.0,A\n"
        event, price = (time, 5 * 10**9) if k > 99 else (2**64 - 1, 2**63 - 1)
        return f"{time},{event},{price},{4 * 10**9},{7 * 10**9},A\n"

    header = "ts_recv,ts_event,price,bid_px_00,ask_px_00,symbol\n"
    rows = read(write(tmp_path / "x.csv", header + "".join(map(row, range(102)))))
    assert [row.price for row in rows if not row.excluded] == [5, 5]
    rows = read(write(tmp_path / "x.csv", header + "".join(map(row, range(100)))))
    assert [row.price for row in rows if not row.excluded] == [5.5] * 100
