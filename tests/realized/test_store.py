"""Writing to a Zarr store, and extending it."""

import markets as m
import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from markets import NEW_YORK

import pycaw
from pycaw import DataWarning, InputError, realized_covariance
from pycaw.cli import main

pytest.importorskip("zarr")

DAYS = m.weekdays(8)
LATER = pl.col("time") >= m.at(DAYS[5], "00:00")
LISTED_LATER = (pl.col("symbol") != "B") | LATER
ROWS = {
    "returns": m.make_bars(DAYS, "ABCDEFGH", end="10:00").filter(LISTED_LATER),
    "matrices": m.make_trades(DAYS, n=150).filter(LISTED_LATER),
}
OPTIONS = {"tz": NEW_YORK["tz"], "missing": "keep"}


def assert_same(found, expected):
    m.assert_same(found, expected)
    np.testing.assert_array_equal(found.returns, expected.returns)
    for key in ("quality", "halted", "dropped_days", "indefinite_days"):
        assert found.meta[key] == expected.meta[key]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ROWS)
@pytest.mark.parametrize("later_input", [LATER, pl.lit(True)], ids=["new days", "all days"])
def test_a_later_run_extends_the_store(tmp_path, kind, later_input):
    store = tmp_path / "rc.zarr"
    realized_covariance(ROWS[kind].filter(~LATER), **OPTIONS, store=store)
    realized_covariance(ROWS[kind].filter(later_input), **OPTIONS, store=store)
    assert_same(pycaw.load(store), realized_covariance(ROWS[kind], **OPTIONS))


@pytest.mark.slow
def test_a_corrected_day_replaces_the_stored_one(tmp_path):
    store, rows = tmp_path / "rc.zarr", ROWS["matrices"]
    wrong = pl.when(m.on(DAYS[2])).then(pl.col("price") ** 1.01).otherwise("price")
    realized_covariance(rows.with_columns(price=wrong), **OPTIONS, store=store)
    assert_same(
        realized_covariance(rows, **OPTIONS, store=store), realized_covariance(rows, **OPTIONS)
    )


@pytest.mark.slow
def test_an_unfinished_day_is_known_by_the_stores_usual_day(tmp_path):
    store, bars = tmp_path / "rc.zarr", m.make_bars(DAYS)
    options = {**NEW_YORK, "bars": "start", "store": store}
    realized_covariance(bars.filter(~m.on(DAYS[-1])), **options)
    morning = bars.filter(m.on(DAYS[-1]), pl.col("time").dt.hour() < 11)
    with pytest.warns(DataWarning, match="unfinished day"):
        assert len(realized_covariance(morning, **options)) == 7
    series = realized_covariance(bars.filter(m.on(DAYS[-1])), **options)
    assert_same(series, realized_covariance(bars, **NEW_YORK))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (LATER, {"estimator": "rv"}, "estimator='msrvm'"),
        (pl.lit(True), {"hours": "10:00-15:00"}, "hours=None"),
        (pl.col("symbol") == "A", {"rename": {"A": "Z"}}, "cannot add Z to C on 2024-01-02"),
    ],
)
def test_a_run_that_would_spoil_the_store_needs_overwrite(tmp_path, rows, options, message):
    store, new = tmp_path / "rc.zarr", ROWS["matrices"].filter(rows)
    before = realized_covariance(ROWS["matrices"], **OPTIONS, store=store).cov
    with pytest.raises(InputError, match=f"{message}.*--overwrite"):
        realized_covariance(new, **OPTIONS, **options, store=store)
    np.testing.assert_array_equal(pycaw.load(store).cov, before)
    realized_covariance(new, **OPTIONS, **options, store=store, overwrite=True)
    assert_same(pycaw.load(store), realized_covariance(new, **OPTIONS, **options))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ROWS)
@pytest.mark.parametrize("rows", [~LATER, pl.col("symbol") != "A"], ids=["days", "assets"])
def test_a_run_on_part_of_the_store_loses_nothing(tmp_path, kind, rows):
    store, options = (
        tmp_path / "rc.zarr",
        OPTIONS | {"hours": "09:30-16:00" if kind == "matrices" else "09:30-10:00"},
    )
    realized_covariance(ROWS[kind], **options, store=store)
    realized_covariance(ROWS[kind].filter(rows), **options, store=store)
    assert_same(pycaw.load(store), realized_covariance(ROWS[kind], **options))


@pytest.mark.slow
@pytest.mark.parametrize("key", ["day", "symbol"])
def test_the_commands_write_a_store_and_read_it(tmp_path, monkeypatch, key):
    monkeypatch.chdir(tmp_path)
    m.write_by(ROWS["matrices"], tmp_path / "in", key)
    for line in (
        "realize in -o rc.zarr --tz America/New_York --missing keep",
        "realize rc.zarr -o rc.npz",
    ):
        assert CliRunner().invoke(main, line, catch_exceptions=False).exit_code == 0
    assert_same(pycaw.load("rc.npz"), realized_covariance(ROWS["matrices"], **OPTIONS))
    assert sorted(path.name for path in tmp_path.iterdir() if path.name[0] != ".") == [
        "in",
        "rc.npz",
        "rc.zarr",
    ]


def test_a_store_must_be_named_as_one(tmp_path):
    with pytest.raises(InputError, match=r"\.zarr"):
        realized_covariance(ROWS["matrices"], store=tmp_path / "rc.npz")
