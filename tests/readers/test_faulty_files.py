"""Invented files, in the shapes of vendors' own, that were once misread or refused."""

import shutil
import warnings
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

import pycaw
from pycaw.cli import main

FILES = Path(__file__).parent / "faults"
NY = {"tz": "America/New_York"}
UTC, SHANGHAI, RV = {"tz": "UTC"}, {"tz": "Asia/Shanghai"}, {"estimator": "rv"}
DAY, OPENING = NY | {"hours": "09:30-16:00"}, NY | {"hours": "09:30-09:50"}


def realize(name, **options):
    return pycaw.realized_covariance(FILES / name, **options)


def totals(series):
    return {rule: n for rule, n in series.meta["cleaning"]["totals"].items() if n}


# The options, the assets, and the first one's variance on each day.
RIGHT = {
    "lean-expiries": (OPENING, "ZQ_202403 ZQ_202406", [4.042e-6]),
    "chinese-ohlc-as-assets": (SHANGHAI | {"encoding": "gbk"}, "zzq", [4.738e-5]),
    "databento-statistics": (DAY | RV, "ESM4", [9.152e-5]),
    "lobster-with-header": (OPENING | RV, "ZZQ", [3.071e-6]),
    "lean-future-utc": (NY | {"hours": "09:30-09:45"}, "ZQ", [1.744e-5]),
    "french-header": ({"tz": "Europe/Paris", "hours": "09:00-17:30"} | RV, "ZQ", [6.530e-5]),
    "stooq-hourly": (DAY, "XYZ.US", [7.369e-4]),
    "yahoo-hourly": ({"calendar": "XNYS"}, "XYZ", [3.981e-4]),
    "closes-round-the-clock": (
        UTC | {"hours": "00:00-24:00", "bars": "end"}, "ZQ", [23e-4, 24e-4, 24e-4],
    ),
    "compact-stamp-bars/ZZQ.csv": (OPENING, "ZZQ", [1.798e-5]),
    "lean-future-ticks": (OPENING | RV, "ZQ", [6.264e-6]),
    "lean-second-bars": (UTC, "ZZQUSD", [5.845e-6]),
    "nyse-end-trailer/EQY*": (OPENING | RV, "ZZQ", [2.192e-5]),
    "chinese-weekday": (SHANGHAI | {"date_column": 1}, "ZZQ", [8.779e-6, 6.773e-6]),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", RIGHT)
def test_the_command_gives_the_right_variances(tmp_path, name):
    options, assets, variances = RIGHT[name]
    if "calendar" in options:
        pytest.importorskip("exchange_calendars")
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    output = str(tmp_path / "rc.npz")
    result = CliRunner().invoke(main, ["realize", str(FILES / name), *flags, "-o", output])
    assert result.exit_code == 0, result.output
    assert "warning" not in result.output
    series = pycaw.load(output)
    assert list(series.assets) == assets.split()
    np.testing.assert_allclose(series.cov[:, 0, 0], variances, rtol=2e-4)


def test_a_listing_in_toronto_is_an_asset_of_its_own():
    series = realize("two-names-one-symbol", **UTC, **RV)
    assert list(series.assets) == ["ZQ", "ZQ_TO", "ZT"]
    assert series.cov[0].diagonal().max() < 1e-3


def test_ids_that_hold_for_one_day_get_a_warning():
    with pytest.warns(pycaw.DataWarning, match="instrument_id, which holds for one day only"):
        realize("databento-ids", **DAY, check_quality=False)
    series = realize("databento-ids", **DAY, check_quality=False, symbol_column="instrument_id")
    assert list(series.assets) == ["11", "12"]


def test_released_names_stay_and_can_be_changed():
    names = ["DAT_ASCII_ZZTUSD_M5", "ZZR_5min_sample", "ZZSUSD_5", "ZZX_ZZQUSD, 5"]
    names.append("ZZZQQQ_Candlestick_5_M_BID")
    assert list(realize("symbol-from-name", **UTC).assets) == names
    assert realize("symbol-from-name", **UTC, rename={names[0]: "A"}).assets[0] == "A"


@pytest.mark.parametrize(
    ("name", "options", "counts"),
    [
        ("lobster-with-header", OPENING, {"kept": 12, "not_a_trade": 18}),
        ("databento-statistics", DAY, {"kept": 400, "not_a_trade": 100}),
        ("databento-bbo", DAY, {"kept": 390, "not_a_trade": 1, "outside_hours": 1}),
        ("lean-conditions", {"exclude_conditions": "80000000"}, {"kept": 100, "condition": 200}),
        ("lean-conditions", {"exclude_conditions": "20"}, {"kept": 200, "condition": 100}),
        ("lean-conditions", {"conditions": "1,80000000"}, {"kept": 200, "condition": 100}),
        ("nyse-end-trailer/EQY*", OPENING, {"kept": 20}),
    ],
)
def test_rows_are_counted(name, options, counts):
    assert totals(realize(name, **options, **RV, outlier_window=0)) == counts


def test_a_brokers_clock_is_asked_for():
    options = NY | {"hours": "10:00-16:00", "first_day": "2024-03-05", "last_day": "2024-03-05"}
    with pytest.warns(pycaw.DataWarning, match="cannot be known.*--source-tz"):
        realize("mt4-broker-clock", **options)
    series = realize("mt4-broker-clock", **options, source_tz="Europe/Athens")
    bars = pl.read_csv(FILES / "mt4-broker-clock" / "ZZZQQQ60.csv", has_header=False)[17:23]
    prices = [bars[0, 2], *bars[:, 5]]  # Athens is seven hours ahead.
    assert series.cov[0, 0, 0] == pytest.approx((np.diff(np.log(prices)) ** 2).sum())


@pytest.mark.parametrize("name", ["zzq.csv", "control_two_columns.csv"])
def test_a_sessions_date_on_its_night_is_refused(name):
    with pytest.raises(pycaw.InputError, match="2024-03-05 run on through midnight"):
        realize(f"session-date-night/{name}", **SHANGHAI, hours="21:00-15:00", bars="end")


def test_metatraders_ticks_are_read_at_the_mid():
    quotes = pl.read_csv(FILES / "mt5-ticks-no-last" / "ZZQ.csv", separator="\t")
    times = (quotes["<DATE>"] + quotes["<TIME>"]).str.to_datetime("%Y.%m.%d%H:%M:%S%.3f")
    mids = {"ZZQ": (times.to_numpy(), ((quotes["<BID>"] + quotes["<ASK>"]) / 2).to_numpy())}
    series = realize("mt5-ticks-no-last", **UTC, **RV, source_tz="UTC")
    np.testing.assert_allclose(series.cov, pycaw.realized_covariance(mids, **UTC, **RV).cov)


def test_leans_quote_bars_are_read_at_the_mid():
    with zipfile.ZipFile(next((FILES / "lean-forex-quotes").rglob("*.zip"))) as archive:
        bars = np.loadtxt(archive.read(archive.namelist()[0]).splitlines(), delimiter=",")
    mids = np.log([bars[0, 1] + bars[0, 6], *(bars[:, 4] + bars[:, 9])])
    series = realize("lean-forex-quotes", **UTC, **RV)
    assert series.cov[0, 0, 0] == pytest.approx((np.diff(mids) ** 2).sum())


def test_binary_prices_are_explained():
    with pytest.raises(pycaw.InputError, match=r"column open of .*bars\.parquet is binary"):
        realize("binary-prices", **UTC)


def test_sides_in_the_column_of_types_have_a_way_on():
    with pytest.raises(pycaw.InputError, match=r"going by the column type.*--trade-types"):
        realize("type-is-side", **UTC, **RV, time_column="id")
    series = realize("type-is-side", **UTC, **RV, time_column="id", trade_types="bid,ask")
    assert totals(series) == {"kept": 20}


def test_a_missing_date_belongs_in_the_path(tmp_path):
    with pytest.raises(pycaw.InputError, match="Put the date in its path") as refusal:
        realize("lobster-no-date", **NY)
    assert "--" not in str(refusal.value).rpartition(".csv has")[2]
    shutil.copytree(FILES / "lobster-no-date", tmp_path / "2024-03-05")
    with warnings.catch_warnings(action="ignore", category=pycaw.DataWarning):
        assert str(pycaw.realized_covariance(tmp_path, **NY, **RV).dates[0]) == "2024-03-05"
