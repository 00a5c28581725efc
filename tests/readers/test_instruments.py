"""What becomes one asset, and what stays apart."""

import zipfile

import numpy as np
import polars as pl
import pytest
from reading import write

import pycaw


def trades(seed, level=100, day=5, n=300):
    rng = np.random.default_rng(seed)
    times = np.datetime64(f"2024-03-{day:02}T10:00", "ms") + rng.integers(1, 60_000, n).cumsum()
    return pl.DataFrame({"time": times, "price": level * np.exp(rng.normal(0, 2e-4, n).cumsum())})


def bars(seed, level=100):
    times = np.datetime64("2024-03-05T10:00", "ms") + 60_000 * np.arange(300)
    return pl.DataFrame({"time": times, "close": trades(seed, level)["price"]})


def realize(data, **options):
    return pycaw.realized_covariance(data, estimator="rv", **options)


def folder(path, tables):
    for name, table in tables.items():
        write(path / name, table.write_csv())
    return path


@pytest.mark.parametrize("make", [trades, bars])
@pytest.mark.parametrize(
    ("names", "symbols"),
    [
        ("CL_202403.csv CL_202406.csv CL_202409.csv", "CL_202403 CL_202406 CL_202409"),
        ("ES_20240315.csv ES_20240621.csv", "ES_20240315 ES_20240621"),
        ("BTC.csv BTC_data.csv", "BTC BTC_data"),
        ("nyse/RY.csv tsx/RY.csv nyse/GE.csv", "nyse/RY tsx/RY GE"),
        ("a/RY/2024-03-05.csv b/RY/2024-03-05.csv", "a/RY b/RY"),
    ],
)
def test_files_with_different_prices_at_once_stay_apart(tmp_path, make, names, symbols):
    tables = [make(k, 100 + k) for k in range(len(names.split()))]
    series = realize(folder(tmp_path, dict(zip(names.split(), tables, strict=True))))
    wanted = realize(dict(zip(symbols.split(), tables, strict=True)))
    assert list(series.assets) == list(wanted.assets)
    np.testing.assert_allclose(series.cov, wanted.cov)
    assert any("kept apart" in note for note in series.meta["notes"])
    second = symbols.split()[1]
    assert list(realize(tmp_path, symbols=[second]).assets) == [second]


@pytest.mark.parametrize("seed", range(5))
def test_parts_of_one_series_are_joined_however_it_was_cut(tmp_path, seed):
    whole = pl.concat(trades(seed + day, day=day) for day in (5, 6, 7))
    rows, rng = np.arange(len(whole)), np.random.default_rng(seed)
    cuts = [rows % 3, rng.integers(0, 3, len(rows)), rows // 300 % 2, rng.random(len(rows)) < 0.03]
    for k, cut in enumerate(cuts):
        parts = {f"A_part{part + 1}.csv": whole.filter(cut == part) for part in set(cut.tolist())}
        series = realize(folder(tmp_path / str(k), parts))
        assert list(series.assets) == ["A"]
        np.testing.assert_allclose(series.cov, realize({"A": whole}).cov)


def test_downloads_that_overlap_and_agree_are_joined(tmp_path):
    whole = bars(0)
    later = whole[100:].with_columns(pl.col("close").round(3))
    with pytest.warns(pycaw.DataWarning, match="more than once"):
        series = realize(folder(tmp_path, {"A_2024.csv": whole[:200], "A (1).csv": later}))
    assert list(series.assets) == ["A"]


def test_each_instrument_keeps_its_own_parts(tmp_path):
    tables = {
        f"{venue}/RY_2024-03-{day:02}.csv": trades(day + level, level, day)
        for venue, level in (("nyse", 100), ("tsx", 136))
        for day in (5, 6, 7, 8)
    }
    tables["nyse/GE_2024-03-05.csv"] = pl.concat(trades(day, 50, day) for day in (5, 6, 7, 8))
    folder(tmp_path / "in", tables)
    for _ in range(2):  # The second run finds the first one's cache.
        series = realize(tmp_path / "in", cache=tmp_path / "cache")
        assert (list(series.assets), len(series)) == (["GE", "nyse/RY", "tsx/RY"], 4)


def test_members_of_an_archive_stay_apart_too(tmp_path):
    with zipfile.ZipFile(tmp_path / "oil.zip", "w") as archive:
        for k, name in enumerate(["CL_202403", "CL_202406", "GC"]):
            archive.writestr(f"{name}.csv", trades(k, 80 + k).write_csv())
    assert list(realize(tmp_path).assets) == ["CL_202403", "CL_202406", "GC"]


def test_the_caller_may_join_them(tmp_path):
    folder(tmp_path, {"CL_202403.csv": trades(0), "CL_202406.csv": trades(1, 101)})
    renamed = realize(tmp_path, rename="CL_202403=CL,CL_202406=CL", check_quality=False)
    named = realize({"CL": tmp_path}, check_quality=False)
    assert list(renamed.assets) == ["CL"]
    np.testing.assert_array_equal(renamed.cov, named.cov)


def test_toronto_stays_apart_even_on_other_days(tmp_path):
    folder(tmp_path, {"RY_2023.csv": trades(0), "RY_TO_2024.csv": trades(1, 136, day=6)})
    assert list(realize(tmp_path, missing="keep").assets) == ["RY", "RY_TO"]


def rolled(ids):
    prices = trades(0).with_columns(symbol=pl.lit("CL.c.0"), instrument_id=ids)
    prices = prices.with_columns(price=pl.col("price") * (1 + 0.002 * (ids - ids[0])))
    return prices.rename({"time": "ts_event"})


@pytest.mark.parametrize("n_files", [1, 2])
def test_a_change_of_contract_within_a_session_is_named(tmp_path, n_files):
    table = rolled(np.repeat([7, 8], 150))
    parts = {f"{k}.csv": part for k, part in enumerate(table.iter_slices(300 // n_files))}
    with pytest.warns(
        pycaw.DataWarning, match=r"CL\.c\.0 on 2024-03-05 \(change of contract: \+0\.2%"
    ):
        series = realize(folder(tmp_path, parts))
    assert pycaw.data_quality(series)["problem"][0].endswith("from 7 to 8")


def test_an_id_that_changes_overnight_is_no_fault():
    days = [
        rolled(np.full(300, day)).with_columns(pl.col("ts_event").dt.offset_by(f"{day}d"))
        for day in (1, 2)
    ]
    assert pycaw.data_quality(realize(pl.concat(days))).is_empty()
