"""Absent assets, returns and days kept as returns, in each format."""

import itertools
import tracemalloc
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import scipy.io
from uneven_days import KINDS, assert_holds, uneven

import pycaw
from pycaw import DataWarning, InputError
from pycaw.series import days_of
from pycaw.series import tables as series_tables
from pycaw.series.files import holds_series


def at(folder, name):
    if name.endswith(".zarr"):
        pytest.importorskip("zarr")
    return folder / name


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "name"), [*itertools.product(KINDS, ["s.npz", "s.parquet"]), ("matrices", "s.zarr")]
)
def test_a_loaded_series_is_as_good_as_the_saved_one(tmp_path, kind, name):
    series, truth = uneven(kind)
    series.save(at(tmp_path, name))
    loaded = pycaw.load(tmp_path / name)
    assert_holds(loaded, truth)
    assert loaded.meta == series.meta
    np.testing.assert_array_equal(loaded.cov, series.cov)
    np.testing.assert_array_equal(days_of(loaded).factored, days_of(series).factored)
    # Over itself, and with days on which nobody is present.
    loaded[1:].select(assets=["S6"]).save(tmp_path / name)
    assert_holds(pycaw.load(tmp_path / name), truth, slice(1, None), [6])
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", ["series_v2.npz", "series_v2.parquet", "series_v2.zarr"])
def test_stored_files_of_version_2_open(name):
    series = pycaw.load(at(Path(__file__).parents[1] / "stored", name))
    nan = np.nan
    np.testing.assert_array_equal(series.cov, [[[4, nan], [nan, nan]], [[1, -2], [-2, 4]]])
    np.testing.assert_array_equal(series.returns, [[nan, nan], [0.5, nan]])
    assert series.dates.astype(str).tolist() == ["2024-01-02", "2024-01-03"]
    assert (series.assets, series.meta) == (["A", "B"], {"note": "kept"})
    assert days_of(series).factored.tolist() == [False, True]


@pytest.mark.slow
def test_returns_go_to_and_from_an_npz_without_all_the_matrices(tmp_path):
    series, truth = uneven("returns", n_days=30, n_assets=400)
    assert peak_bytes(lambda: series.save(tmp_path / "s.npz")) < truth.cov.nbytes / 3
    assert peak_bytes(lambda: pycaw.load(tmp_path / "s.npz")) < truth.cov.nbytes / 10
    with np.load(tmp_path / "s.npz") as arrays:
        np.testing.assert_allclose(arrays["cov"], truth.cov, atol=1e-13)
        np.testing.assert_array_equal(arrays["returns"], truth.returns)


def test_matrices_changed_by_hand_win_over_the_returns_beside_them(tmp_path):
    series, truth = uneven("returns")
    series.save(tmp_path / "s.npz")
    with np.load(tmp_path / "s.npz") as file:
        arrays = dict(file)
    np.savez_compressed(tmp_path / "s.npz", **arrays)
    assert_holds(pycaw.load(tmp_path / "s.npz"), truth)
    np.savez(tmp_path / "s.npz", **{**arrays, "cov": 2 * arrays["cov"]})
    series.save(path := tmp_path / "s.parquet")
    doubled = pl.read_parquet(path.read_bytes()).with_columns(pl.col("covariance") * 2)
    metadata = {k: v for k, v in pl.read_parquet_metadata(path).items() if "pycaw" in k}
    doubled.write_parquet(path, metadata=metadata)
    for path in tmp_path.iterdir():
        with pytest.warns(DataWarning, match="changed after it was saved"):
            np.testing.assert_array_equal(pycaw.load(path).cov, 2 * series.cov)


@pytest.mark.parametrize("name", ["active", "returns", "intraday", "intraday_rows", "factored"])
def test_arrays_that_do_not_fit_together_are_refused(tmp_path, name):
    uneven("mixed")[0].save(tmp_path / "s.npz")
    with np.load(tmp_path / "s.npz") as file:
        arrays = dict(file)
    for changed in (arrays[name][1:], arrays[name].astype(str), np.array(1)):
        np.savez(tmp_path / "s.npz", **{**arrays, name: changed})
        with pytest.raises(InputError, match="damaged"):
            pycaw.load(tmp_path / "s.npz")


def test_returns_too_large_for_parquet_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(series_tables, "_MOST_ARRAY_BYTES", 100)
    series, _ = uneven("both")
    with pytest.warns(DataWarning, match="left out"):
        series.save(tmp_path / "s.parquet")
    np.testing.assert_array_equal(pycaw.load(tmp_path / "s.parquet").cov, series.cov)


@pytest.mark.parametrize(
    ("name", "layout"),
    [("s.csv", "long"), ("s.csv", "vech"), ("s.parquet", "vech"), ("s.npy", None)],
)
@pytest.mark.parametrize("order", [1, -1])
def test_absent_assets_in_files_for_exchange(tmp_path, name, layout, order):
    series, _ = uneven("mixed")
    series = series.select(assets=series.assets[::order])
    series.save(tmp_path / name, layout=layout)
    assert holds_series(tmp_path / name)
    np.testing.assert_array_equal(pycaw.load(tmp_path / name).cov, series.cov)


@pytest.mark.slow
def test_absent_assets_in_files_from_elsewhere(tmp_path):
    series, truth = uneven("matrices", n_days=7)
    rows, columns = np.tril_indices(7)
    np.save(tmp_path / "days_last.npy", np.moveaxis(truth.cov, 0, 2))
    scipy.io.savemat(tmp_path / "s.mat", {"RC": truth.cov[:, rows, columns]})
    pl.DataFrame(truth.cov[:, columns, rows]).write_csv(tmp_path / "nan.csv")
    pl.DataFrame(truth.cov[:, columns, rows], nan_to_null=True).write_csv(tmp_path / "blank.csv")
    for path in tmp_path.iterdir():
        assert holds_series(path)
        np.testing.assert_array_equal(pycaw.load(path).cov, truth.cov)
    series.save(tmp_path / "s.csv")
    pl.read_csv(tmp_path / "s.csv").drop_nulls().write_csv(tmp_path / "short.csv")
    short = pycaw.load(tmp_path / "short.csv")
    np.testing.assert_array_equal(short.select(assets=truth.assets).cov, truth.cov)
    assert short.meta["notes"] == [
        f"{(~truth.active).sum()} asset-days with no row taken as absent"
    ]


def test_absent_assets_in_pandas_files(tmp_path):
    pytest.importorskip("pandas")
    series, _ = uneven("mixed")
    for frame in (series.to_pandas(), series.to_pandas().dropna(how="all")):
        frame.to_csv(tmp_path / "s.csv")
        np.testing.assert_array_equal(pycaw.load(tmp_path / "s.csv").cov, series.cov)


@pytest.mark.parametrize(
    ("row", "message"),
    [("1,,2", "is NaN"), ("1,x,2", "finite number"), ("1,inf,2", "finite number")],
)
def test_one_missing_entry_is_still_refused(tmp_path, row, message):
    (tmp_path / "s.csv").write_text(f"date,A:A,B:A,B:B\n2024-01-02,1,0,2\n2024-01-03,{row}\n")
    with pytest.raises(InputError, match=message):
        pycaw.load(tmp_path / "s.csv")
