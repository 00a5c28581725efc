import csv
import errno
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from reading import write

import pycaw
from pycaw import CovarianceSeries, InputError
from pycaw.series import as_series
from pycaw.series.files import check_series_output, holds_series

RETURNS = np.random.default_rng(0).normal(size=(15, 9, 4)) * [0.01, 0.02, 0.005, 0.01]
COV = RETURNS.swapaxes(1, 2) @ RETURNS
DATES = np.datetime64("2024-01-02") + np.arange(15)
ASSETS = ["NA", "=1+1", "0005", "-x,y"]
SERIES = CovarianceSeries(COV, DATES, ASSETS, meta={"grid": "5min"})
BY_COLUMNS = np.array([[c[i, j] for j in range(4) for i in range(j, 4)] for c in COV])
BY_ROWS = np.array([[c[i, j] for i in range(4) for j in range(i + 1)] for c in COV])
TABLES = [(name, layout) for name in ("s.csv", "s.parquet") for layout in ("long", "vech")]


def assert_same(found, expected=SERIES, assets=True):
    np.testing.assert_array_equal(found.cov, expected.cov)
    np.testing.assert_array_equal(found.dates, expected.dates)
    assert not assets or found.assets == expected.assets


def vech_file(tmp_path, values, header=None, dates=DATES):
    header = header or [str(i + 1) for i in range(values.shape[1])]
    rows = [["Date", *header], *([day, *row] for day, row in zip(dates, values, strict=True))]
    return write(tmp_path / "v.csv", "".join(",".join(map(str, row)) + "\n" for row in rows))


@pytest.mark.parametrize(("name", "layout"), [("s.npz", None), *TABLES])
@pytest.mark.parametrize("series", [SERIES, SERIES[:1], CovarianceSeries(COV[:, :1, :1])])
def test_round_trip(tmp_path, series, name, layout):
    series.save(tmp_path / name, layout=layout)
    found = pycaw.load(tmp_path / name)
    assert_same(found, series)
    assert holds_series(tmp_path / name)
    assert name == "s.csv" or found.meta == series.meta


@pytest.mark.slow
@given(
    names=st.lists(
        st.text("aB0=+-@',;\"|:é #.", min_size=1, max_size=4).filter(lambda n: n == n.strip()),
        min_size=3, max_size=3, unique=True,
    ),
    table=st.sampled_from(TABLES),
)  # fmt: skip
def test_any_names_round_trip(names, table):
    series = CovarianceSeries(COV[:2, :3, :3], DATES[:2], names)
    with tempfile.TemporaryDirectory() as folder:
        series.save(Path(folder, table[0]), layout=table[1])
        assert_same(pycaw.load(Path(folder, table[0])), series)


@pytest.mark.parametrize("layout", ["long", "vech"])
def test_symbols_are_no_formulas_in_a_spreadsheet(tmp_path, layout):
    CovarianceSeries(COV, DATES, ["=A1", "+x", "-x", "@x"]).save(tmp_path / "s.csv", layout=layout)
    with open(tmp_path / "s.csv", newline="") as file:
        names = [cell for row in csv.reader(file) for cell in row if "x" in cell or "A1" in cell]
    assert {name[0] for name in names} == {"'"}


def test_numpy_opens_a_saved_series(tmp_path):
    SERIES.save(tmp_path / "s.npz")
    with np.load(tmp_path / "s.npz") as arrays:
        assert (arrays["cov"] == COV).all()
        assert json.loads(str(arrays["meta"]))["format_version"] == 2
    assert_same(pycaw.load((tmp_path / "s.npz").rename(tmp_path / "renamed")))


@pytest.mark.parametrize("name", ["series_v1.npz", "series_v1.parquet"])
def test_stored_files_still_open(name):
    series = pycaw.load(Path(__file__).parents[1] / "stored" / name)
    assert series.cov.tolist() == [[[4, 1], [1, 9]], [[1, -0.5], [-0.5, 2]]]
    assert series.dates.astype(str).tolist() == ["2024-01-02", "2024-01-03"]
    assert (series.assets, series.meta) == (["A", "B"], {"note": "kept"})


@pytest.mark.parametrize("values", [BY_COLUMNS, BY_ROWS, COV.reshape(15, 16)])
def test_the_order_of_entries_is_settled_from_their_values(tmp_path, values):
    path = vech_file(tmp_path, values)
    assert holds_series(path)
    assert_same(pycaw.load(path, assets=ASSETS))
    np.savetxt(path, values)
    assert holds_series(path)
    assert (pycaw.load(path).cov == COV).all()


def test_an_order_that_the_values_leave_open_is_asked_for(tmp_path):
    path = vech_file(tmp_path, np.tile([9, 1, 2, 3, 1, 9], (15, 1)))
    with pytest.raises(InputError, match=r"vech_order= \(--vech-order\)"):
        pycaw.load(path)
    assert pycaw.load(path, vech_order="columns").cov[0, 1, 1] == 3
    assert pycaw.load(path, vech_order="rows").cov[0, 1, 1] == 2


@pytest.mark.parametrize("label", ["{}_{}", "{}.{}", "cov_{}_{}", "cov({}|{})"])
def test_labels_give_the_order(tmp_path, label):
    names = ["A", "B_x", "C", "D"]
    header = [label.format(names[j], names[i]) for i in range(4) for j in range(i + 1)]
    found = pycaw.load(vech_file(tmp_path, BY_ROWS[::-1], header, DATES[::-1]))
    assert_same(found, CovarianceSeries(COV, DATES, names))


def test_dates_in_other_spellings(tmp_path):
    days = DATES.tolist()
    for dates in (
        [f"{d:%d/%m/%Y}" for d in days],
        [f"{d:%Y%m%d}" for d in days],
        range(45293, 45308),
    ):
        assert_same(pycaw.load(vech_file(tmp_path, BY_ROWS, dates=dates)), assets=False)
    path = vech_file(tmp_path, BY_ROWS[:2], dates=["01/02/2001", "02/02/2001"])
    with pytest.raises(InputError, match="--date-order"):
        pycaw.load(path)
    assert str(pycaw.load(path, date_order="mdy").dates[0]) == "2001-01-02"


def test_long_tables_from_elsewhere(tmp_path):
    SERIES.save(tmp_path / "s.parquet")
    long = pl.read_parquet(tmp_path / "s.parquet")
    half = long.filter(pl.col("asset_i") <= pl.col("asset_j")).sort(
        "date", descending=True, maintain_order=True
    )
    half.columns = ["Day", "first", "second", "RC"]
    half.write_csv(tmp_path / "s.csv", separator=";", decimal_comma=True)
    half.write_ipc(tmp_path / "s.feather")
    for name in ("s.csv", "s.feather"):
        found = pycaw.load(tmp_path / name)
        order = [found.assets.index(asset) for asset in ASSETS]
        assert (found.cov[:, order][:, :, order] == COV).all()
    for frame, message in [
        (long[1:], r"no value for \(NA, NA\) on 2024-01-02"),
        (pl.concat([long, long[:1].with_columns(covariance=1.0)]), "different values"),
        (long.with_columns(covariance=pl.col("covariance").shift()), "row 1.*finite"),
        (long.rename({"covariance": "correlation"}), "not a covariance series"),
    ]:
        frame.write_parquet(tmp_path / "bad.parquet")
        with pytest.raises(InputError, match=message):
            pycaw.load(tmp_path / "bad.parquet")


def test_a_workbook_keeps_its_digits(tmp_path):
    pytest.importorskip("fastexcel")
    pytest.importorskip("xlsxwriter")
    SERIES.save(tmp_path / "s.parquet", layout="vech")
    frame = pl.read_parquet(tmp_path / "s.parquet")
    frame.rename(lambda name: name.replace("=", "")).write_excel(tmp_path / "s.xlsx")
    np.testing.assert_allclose(pycaw.load(tmp_path / "s.xlsx").cov, COV, rtol=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        "Date,AAA,BBB,CCC\n2024-01-02,100.5,50.5,200.5\n2024-01-03,101.5,51.5,201.5\n",
        "time,5,700,1398\n2024-01-02 09:30,100.5,50.5,200.5\n2024-01-02 09:31,101.5,51.5,201.5\n",
        "time,symbol,ex,price\n2024-01-02 09:30,N,N,5.5\n",
        "34200.5,4,16113575,18,5853300,1\n",
    ],
)
def test_prices_are_not_taken_for_covariances(tmp_path, text):
    assert not holds_series(write(tmp_path / "t.csv", text))
    with pytest.raises(InputError):
        pycaw.load(tmp_path / "t.csv")


@pytest.mark.slow
@pytest.mark.parametrize("array", [COV, np.moveaxis(COV, 0, 2), BY_COLUMNS, BY_ROWS])
def test_arrays(tmp_path, array):
    np.save(tmp_path / "s.npy", array)
    assert (pycaw.load(tmp_path / "s.npy").cov == COV).all()
    labels = {"Dates": DATES.astype(float) + 719529, "tickers": np.array(ASSETS, dtype=object)}
    scipy.io.savemat(tmp_path / "s.mat", {"RC": array, **labels})
    assert_same(pycaw.load(tmp_path / "s.mat"))


def test_a_cube_has_its_days_where_the_matrices_are_symmetric(tmp_path):
    SERIES[:4].save(tmp_path / "first.npy")
    np.save(tmp_path / "last.npy", np.moveaxis(COV[:4], 0, 2))
    assert all((pycaw.load(path).cov == COV[:4]).all() for path in tmp_path.iterdir())


@pytest.mark.slow
def test_several_arrays_need_a_choice(tmp_path):
    scipy.io.savemat(tmp_path / "s.mat", {"a": COV, "b": 2 * COV})
    np.savez(tmp_path / "s.npz", a=COV, b=2 * COV)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="--variable"):
            pycaw.load(path)
        assert (pycaw.load(path, variable="b").cov == 2 * COV).all()


def test_pandas(tmp_path):
    pytest.importorskip("pandas")
    frame = SERIES.to_pandas()
    assert frame.index.names == ["date", "asset"]
    assert (frame.loc["2024-01-03"].to_numpy() == COV[1]).all()
    assert not np.shares_memory(frame.to_numpy(), COV)
    for form in (frame, frame.sample(frac=1, random_state=0), frame.swaplevel()):
        assert_same(as_series(form))
    undated = CovarianceSeries(COV)
    assert_same(CovarianceSeries.from_pandas(undated.to_pandas()), undated)
    for series in (SERIES, undated):
        series.to_pandas().to_csv(tmp_path / "s.csv")
        series.to_pandas().to_parquet(tmp_path / "s.parquet")
        assert_same(pycaw.load(tmp_path / "s.csv"), series)
        assert_same(pycaw.load(tmp_path / "s.parquet"), series)
    for bad, message in [(frame[1:], "0 rows for NA"), (frame.reset_index(), "date, asset")]:
        with pytest.raises(InputError, match=message):
            CovarianceSeries.from_pandas(bad)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["s.npz", "s.npy", "s.parquet", "s.csv", "s.mat"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    path = tmp_path / name
    scipy.io.savemat(path, {"cov": COV}) if name == "s.mat" else SERIES.save(path)
    whole = path.read_bytes()
    for length in (0, 3, 30, len(whole) // 2):
        with pytest.raises(InputError, match=name):
            pycaw.load(write(path, whole[:length]))


@pytest.mark.slow
def test_a_matlab_file_that_crashes_scipy_is_refused(tmp_path):
    scipy.io.savemat(tmp_path / "s.mat", {"cov": COV})
    content = bytearray((tmp_path / "s.mat").read_bytes())
    content[content.index(b"cov\0") + 4] = 0xEE  # The type of the numbers.
    with pytest.raises(InputError, match="damaged"):
        pycaw.load(write(tmp_path / "s.mat", content))


def test_a_newer_file_is_refused(tmp_path):
    header = json.dumps({"format": "pycaw-series", "format_version": 3})
    np.savez(tmp_path / "s.npz", cov=COV, meta=header)
    SERIES.save(tmp_path / "s.parquet")
    frame = pl.read_parquet((tmp_path / "s.parquet").read_bytes())
    frame.write_parquet(tmp_path / "s.parquet", metadata={"pycaw": header})
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="newer pycaw"):
            pycaw.load(path)


@pytest.mark.parametrize("name", ["s.npz", "s.npy", "s.csv", "s.parquet"])
def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch, name):
    def refuse(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = write(tmp_path / name, "old")
    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(OSError, match="No space"):
        SERIES.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["s.npz", "s.npy"])
def test_save_takes_n_jobs(tmp_path, name):
    SERIES.save(path := tmp_path / name, n_jobs=2)
    np.testing.assert_array_equal(pycaw.load(path).cov, SERIES.cov)
    with pytest.raises(InputError, match="n_jobs"):
        SERIES.save(path, n_jobs=0)


@pytest.mark.parametrize("layout", ["long", "vech"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_csv_cut_inside_its_last_number_is_named(tmp_path, layout, encoding):
    SERIES.save(path := tmp_path / "s.csv", layout=layout)
    text = path.read_text("utf-8")
    assert_same(pycaw.load(write(path, text.encode(encoding))), SERIES)
    with pytest.warns(pycaw.DataWarning, match=r"s\.csv has no line end .* cut short"):
        pycaw.load(write(path, text[:-5].encode(encoding)))


@pytest.mark.parametrize("name", ["s.csv", "s.parquet"])
@pytest.mark.parametrize("layout", ["long", "vech"])
@pytest.mark.parametrize(
    "assets", [["US$", "^GSPC", "*", "A"], ["X$", "^A(", "^.*$", "["], ["a,b", 'c"d', "é", "=1"]]
)
def test_symbols_are_never_taken_for_patterns(tmp_path, name, layout, assets):
    series = CovarianceSeries(COV, SERIES.dates, assets)
    series.save(tmp_path / name, layout=layout)
    assert_same(pycaw.load(tmp_path / name), series)


@pytest.mark.slow
def test_a_wide_vech_csv_is_what_polars_would_write(tmp_path):
    returns = np.random.default_rng(1).normal(0, 0.01, (400, 3, 40))
    cov = returns.swapaxes(1, 2) @ returns
    cov[:5, 0] = cov[:5, :, 0] = cov[-5:, -1] = cov[-5:, :, -1] = np.nan
    for name in ("s.csv", "s.parquet"):
        CovarianceSeries(cov).save(tmp_path / name, layout="vech")
    table = pl.read_parquet((tmp_path / "s.parquet").read_bytes())
    assert (tmp_path / "s.csv").read_bytes() == table.write_csv().encode()
    np.testing.assert_array_equal(pycaw.load(tmp_path / "s.csv").cov, cov)


@pytest.mark.slow
def test_a_series_is_saved_while_python_shuts_down(tmp_path):
    program = """if True:
        import atexit, sys, numpy, pycaw
        series = pycaw.CovarianceSeries([numpy.eye(200)] * 9)
        atexit.register(series.save, sys.argv[1], n_jobs=2)
    """
    subprocess.run([sys.executable, "-c", program, path := tmp_path / "s.npz"], check=True)
    assert len(pycaw.load(path)) == 9


def test_outputs_are_checked(tmp_path):
    for name, layout in [("s.txt", None), ("s.npz", "vech"), ("s.csv", "x"), ("no/s.csv", None)]:
        with pytest.raises(InputError):
            check_series_output(tmp_path / name, layout)


def test_a_series_too_large_is_refused_before_it_is_built(tmp_path, monkeypatch):
    SERIES.save(tmp_path / "s.csv")
    monkeypatch.setenv("PYCAW_MAX_MEMORY_GIB", "1e-6")
    with pytest.raises(InputError, match="would need"):
        pycaw.load(tmp_path / "s.csv")


def test_the_real_vech_file(data, panel):
    path = data / "panels" / "dj10_vech.csv"
    assert holds_series(path)
    assert_same(pycaw.load(path), panel("dj10"), assets=False)
