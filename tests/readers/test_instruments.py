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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_leans_options_are_an_asset_each(tmp_path):
    rows = "".join(f"{36_000_000 + 60_000 * k},500,510,490,{500 + k % 2},1\n" for k in range(30))
    for right in ("call", "put"):
        write(tmp_path / f"20240305_xy_minute_trade_american_{right}_90000_20240315.csv", rows)
    series = realize(tmp_path)
    assert list(series.assets) == [f"XY_american_{own}_90000_20240315" for own in ("call", "put")]
    assert str(series.dates[0]) == "2024-03-05"


def test_the_caller_may_join_them(tmp_path):
    folder(tmp_path, {"CL_202403.csv": trades(0), "CL_202406.csv": trades(1, 101)})
    renamed = realize(tmp_path, rename="CL_202403=CL,CL_202406=CL", check_quality=False)
    named = realize({"CL": tmp_path}, check_quality=False)
    assert list(renamed.assets) == ["CL"]
    np.testing.assert_array_equal(renamed.cov, named.cov)


def test_toronto_stays_apart_even_on_other_days(tmp_path):
    folder(tmp_path, {"RY_2023.csv": trades(0), "RY_TO_2024.csv": trades(1, 136, day=6)})
    assert list(realize(tmp_path, missing="keep").assets) == ["RY", "RY_TO"]


def continuous(table, new_from, symbol="CL.c.0", gap=0.03):
    """As Databento writes a future whose next contract is dearer."""
    is_new = pl.int_range(pl.len()) >= new_from
    prices = pl.exclude("time") * (1 + gap * is_new)
    return table.with_columns(prices, symbol=pl.lit(symbol), instrument_id=7 + is_new).rename(
        {"time": "ts_event"}
    )


def three_days(are_bars):
    whole = pl.concat(trades(day, day=day) for day in (5, 6, 7))
    if not are_bars:
        # Nothing shows the return between the two contracts' prices, so here there is none.
        return whole.with_columns(price=whole["price"].scatter(450, whole["price"][449]))
    times = pl.concat(bars(0)["time"].dt.offset_by(f"{k}d") for k in range(3))
    return pl.DataFrame(
        {"time": times, "open": whole["price"].shift(fill_value=100), "close": whole["price"]}
    )


@pytest.mark.slow
@pytest.mark.parametrize("hours", [None, "10:00-15:00"])
@pytest.mark.parametrize("are_bars", [False, True])
@pytest.mark.parametrize("n_rows", [900, 450, 300])
def test_a_roll_within_a_session_is_no_return(tmp_path, n_rows, are_bars, hours):
    whole, options = three_days(are_bars), {"tz": "UTC", "hours": hours}
    parts = continuous(whole, 450).iter_slices(n_rows)
    folder(tmp_path / "in", {f"{k}.csv": part for k, part in enumerate(parts)})
    wanted = realize(continuous(whole, 900), **options)
    named = r"CL\.c\.0 on 2024-03-06 \(change of contract: \+3\.0% within the session, from 7 to 8"
    for _ in range(2):
        with pytest.warns(pycaw.DataWarning, match=named):
            series = realize(tmp_path / "in", cache=tmp_path / "cache", **options)
        for name in ("cov", "returns", "overnight"):
            np.testing.assert_allclose(getattr(series, name), getattr(wanted, name), atol=1e-13)
    plain = realize(tmp_path / "in", check_quality=False, **options)
    assert plain.cov[1, 0, 0] > 10 * wanted.cov[1, 0, 0]


def test_the_night_of_a_roll_is_unknown_but_a_new_number_is_no_roll():
    whole = three_days(are_bars=False)
    with pytest.warns(pycaw.DataWarning, match="2024-03-06 .change of contract.*overnight"):
        series = realize(continuous(whole, 300))
    assert np.isnan(series.overnight[:, 0]).tolist() == [True, True, False]
    assert np.isfinite(realize(continuous(whole, 300, "XYZ", gap=0)).overnight[1:]).all()


def test_a_time_to_expiry_names_no_contracts():
    whole = three_days(are_bars=False)
    series = realize({"A": whole.with_columns(maturity=900 - np.arange(900) // 100)})
    np.testing.assert_array_equal(series.cov, realize({"A": whole}).cov)
