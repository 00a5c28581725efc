import datetime
import gzip
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from reading import Row, batches, describe, read, utc, write

from pycaw import DataWarning, InputError, realized_covariance
from pycaw.io import frames
from pycaw.ticks.labels import label_files
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.sources import open_sources

NY = "America/New_York"
TIMES = np.array(["2024-01-02T09:30:00.125", "2024-07-02T09:31"], dtype="datetime64[ms]")
FRAME = pl.DataFrame({"time": TIMES, "symbol": ["NA", "0005"], "price": [1.5, 2.5]})
ROWS = [Row("NA", utc("2024-01-02T14:30:00.125"), 1.5), Row("0005", utc("2024-07-02T13:31"), 2.5)]
ONE_SYMBOL = [row._replace(symbol="X") for row in ROWS]
TEXT = "time,price\n2024-01-02 09:30:00,5\n"
STAMP = pl.col("time")
TYPED = {
    "naive": FRAME,
    "zoned": FRAME.with_columns(STAMP.dt.replace_time_zone(NY).dt.convert_time_zone("Asia/Tokyo")),
    "epoch": FRAME.with_columns(STAMP.dt.replace_time_zone(NY).dt.epoch("ns")),
    "float epoch": FRAME.with_columns(STAMP.dt.replace_time_zone(NY).dt.epoch("ms") / 1000),
    "date and time": FRAME.with_columns(date=STAMP.dt.date(), time=STAMP.dt.time()),
    "duration": FRAME.with_columns(date=STAMP.dt.date(), time=STAMP - STAMP.dt.truncate("1d")),
    "text": FRAME.cast(pl.String),
    "narrow": FRAME.cast({"symbol": pl.Categorical, "price": pl.Float32}),
    "decimal": FRAME.cast({"price": pl.Decimal(9, 2)}).with_columns(extra=pl.struct("price")),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TYPED)
def test_typed_tables(tmp_path, name):
    frame = TYPED[name]
    frame.write_parquet(tmp_path / "t[1].parquet")
    frame.write_ipc(tmp_path / "t.feather", compression="zstd")
    for data in (frame, frame.lazy(), tmp_path / "t[1].parquet", tmp_path / "t.feather"):
        assert read(data, tz=NY) == ROWS


@pytest.mark.parametrize("name", TYPED)
def test_pandas_and_arrow(name):
    pytest.importorskip("pandas")
    pytest.importorskip("pyarrow")
    frame = TYPED[name].to_pandas()
    backed = TYPED[name].to_pandas(use_pyarrow_extension_array=True)
    indexed = frame.set_index(["time", "symbol"])
    for data in (frame, backed, indexed, frame.set_axis([7, 3]), TYPED[name].to_arrow()):
        assert read(data, tz=NY) == ROWS


def test_wide_pandas_frames():
    pd = pytest.importorskip("pandas")
    index = pd.DatetimeIndex(TIMES).tz_localize(NY)
    wide = pd.DataFrame({"NA": [1.5, None], "0005": [None, 2.5]}, index=index)
    assert read(wide) == ROWS
    assert describe(wide).own_tz == NY
    by_field = pd.concat({"Close": wide, "Volume": wide * 100}, axis=1)
    assert read(by_field) == read(by_field.swaplevel(axis=1)) == ROWS


def test_mappings(tmp_path):
    pd = pytest.importorskip("pandas")
    prices, epoch = np.array([1.5, 2.5]), np.array([row.time for row in ROWS])
    series = pd.Series(prices, index=TIMES)
    FRAME.write_csv(tmp_path / "other.csv")
    for value in [
        (TIMES, prices), (epoch, prices), (epoch // 10**6, [1.5, 2.5]), (epoch / 1e9, prices),
        (TIMES.astype(str), prices), (TIMES.tolist(), prices), series, series.tz_localize(NY),
        series.astype("Float64"), pd.Series(prices, index=epoch), FRAME, tmp_path / "other.csv",
        (TYPED["zoned"]["time"], FRAME["price"]),
    ]:  # fmt: skip
        assert read({"X": value}, tz=NY) == ONE_SYMBOL


def test_arrays_are_not_copied_and_need_no_polars():
    code = """
import sys, numpy as np
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.sources import open_sources
times, prices = np.arange(3) + 17 * 10**17, np.ones(3)
(ticks,) = open_sources({"A": (times, prices)}, ReadOptions())[0].read()
assert np.shares_memory(ticks.time, times) and np.shares_memory(ticks.price, prices)
assert "polars" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (5, "not int"),
        ([], "empty"),
        ({}, "empty"),
        ("no/such.csv", "no such file"),
        ("no/*.csv", "no file matches"),
        (np.ones((2, 2)), "not ndarray"),
        ({"A": 5}, "must map to"),
        ({"A": (TIMES, [1.0])}, "one length"),
        ({"A": (np.arange(2), [1, 2])}, "row 0.*--time-unit"),
        ({"A": (np.array(["NaT"], "M8[s]"), [1])}, "row 0"),
        ({"A": (TIMES.astype("M8[D]"), [1, 2])}, "datetime64"),
        (FRAME.drop("symbol"), "no column of symbols"),
        (FRAME.drop("time"), "no column of times"),
        (FRAME.with_columns(symbol=pl.Series(["A", None])), "row 1"),
        (TYPED["float epoch"].cast({"time": pl.Float32}), "float32"),
        (pl.DataFrame(), "no column"),
    ],
)
def test_bad_input(data, message):
    with pytest.raises(InputError, match=message):
        read(data)


@pytest.mark.parametrize(
    "options",
    [{"layout": "x"}, {"time_unit": "h"}, {"encoding": "base64"}, {"separator": ",,"},
     {"decimal": ";"}, {"date_order": "ydm"}, {"symbols": []}, {"symbols": 5}, {"sheet": 0}],
)  # fmt: skip
def test_bad_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        ReadOptions(**options)


def test_typed_files_come_in_bounded_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "BATCH_CELLS", 400)
    frame = pl.concat([FRAME] * 125)
    frame.write_parquet(tmp_path / "t.parquet")
    assert [len(ticks.time) for ticks in batches(tmp_path)] == [100, 100, 50]
    assert read(frame.lazy(), tz=NY) == ROWS * 125


def test_workbooks(tmp_path):
    pytest.importorskip("fastexcel")
    xlsxwriter = pytest.importorskip("xlsxwriter")
    with xlsxwriter.Workbook(tmp_path / "t.xlsx", {"default_date_format": "hh:mm:ss"}) as book:
        book.add_worksheet("Notes").write(0, 0, "From the desk")
        for name in ("X", "Y"):
            sheet = book.add_worksheet(name)
            sheet.write(1, 1, "Trades")
            sheet.write_row(3, 1, ["Date", "Time", "Price"])
            for row, price in enumerate([1.25e-10, 2.5, "x" if name == "Y" else 3], 4):
                sheet.write_row(row, 1, ["2024-01-02", datetime.time(9, 30, row), price])
    with pytest.raises(InputError, match=r"X, Y.*--sheet"):
        read(tmp_path)
    assert read(tmp_path, sheet=2)[0] == Row("t", utc("2024-01-02T09:30:04"), 1.25e-10)
    with pytest.raises(InputError, match="sheet Y, row 7"):
        read(tmp_path, sheet="Y")
    rows = read(tmp_path, sheet="*", skip_malformed=True)
    assert [row.symbol for row in rows] == list("XXXYY")
    assert rows[3].price == 1.25e-10


def test_a_folder_is_read_whole_and_once(tmp_path):
    for name in ("A.csv", "deep/er/B.CSV", "README.txt", ".hidden/C.csv", "out.npz", "~$A.xlsx"):
        write(tmp_path / name, TEXT)
    rows = read([tmp_path, tmp_path / "A.csv", str(tmp_path / "**" / "*.CSV")])
    assert [row.symbol for row in rows] == ["A", "B"]


@pytest.mark.parametrize(
    ("name", "content"),
    [("B.xyz", TEXT), ("B.csv", ""), ("A.csv.gz", gzip.compress(TEXT.encode()))],
    ids=["unknown", "empty", "packed copy"],
)  # fmt: skip
def test_a_file_that_is_left_out_is_named(tmp_path, name, content):
    write(tmp_path / "A.csv", TEXT)
    write(tmp_path / name, content)
    with pytest.warns(DataWarning, match=name):
        assert len(read(tmp_path)) == 1


@pytest.mark.parametrize(
    ("paths", "symbols"),
    [
        ("BRK.B.csv.gz BRK-A.csv 0005.csv 2020.csv BAR.csv", "BRK.B BRK-A 0005 2020 BAR"),
        ("A_2024-01-02.csv 20240103_A.csv trades_B_20240102.csv", "A A B"),
        ("A_5min.csv A_2023.csv A_part2.csv M1.csv", "A A A M1"),
        ("A_1min.csv A_5min.csv", "A_1min A_5min"),
        ("2024-01-02/A.csv 2024-01-03/A.csv", "A A"),
        ("jan/A.csv feb/A.csv jan/B.csv", "A A B"),
        ("A/2024/01/02.csv B/2024/01/02.csv B/2024/01/03.csv", "A B B"),
        ("A/trades/2024-01-02.csv B/trades/2024-01-02.csv", "A B"),
        ("A/dump.csv B/dump.csv", "A B"),
        ("A/2023.csv A/2024.csv", "A A"),
        ("symbol=A%2FB/date=2024-01-02/part-0.parquet", "A/B"),
        ("000001.csv 000002.csv", "000001 000002"),
        ("5.csv 700.csv", "5 700"),
    ],
)
def test_symbols_from_paths(paths, symbols):
    labels = label_files([f"/home/desk/{path}" for path in paths.split()])
    assert [label.symbol for label in labels] == symbols.split()


@pytest.mark.parametrize(
    "path",
    ["A_20240102.csv", "2024-01-02/A.csv", "A/2024/01/02.csv", "year=2024/month=01/day=02/A"],
)
def test_dates_from_paths(path):
    assert label_files([f"/backup-2020-05-05/{path}"])[0].date == datetime.date(2024, 1, 2)


def test_sources_pickle_and_read_on_threads(tmp_path):
    for i in range(8):
        FRAME.with_columns(price=i).write_csv(tmp_path / f"{i}.csv")
    sources = pickle.loads(pickle.dumps(open_sources([tmp_path, FRAME], ReadOptions(tz=NY))))
    with ThreadPoolExecutor(4) as pool:
        firsts = pool.map(lambda source: next(source.read()).price[0], sources)
    assert list(firsts) == [*range(8), 1.5]


@pytest.mark.parametrize("dtype", [">f8", ">i8", ">M8[s]", "<M8[s]"])
def test_times_may_have_either_byte_order(dtype):
    seconds = 1_704_205_800 + np.arange(3)
    data = dict.fromkeys("AB", (seconds.astype(dtype), np.arange(1.0, 4)))
    found = realized_covariance(data, estimator="rv", grid="1s", check_quality=False)
    assert str(found.dates[0]) == "2024-01-02"
    np.testing.assert_allclose(found.cov, np.log(2) ** 2 + np.log(1.5) ** 2)
