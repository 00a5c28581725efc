"""Which clock timestamps are taken to be on, and that the run says so."""

import re

import numpy as np
import pytest
from reading import describe, read, utc, write

import pycaw

TOKYO = "Asia/Tokyo"
BAR = "36000000,4,6,3,5,1\n"


@pytest.mark.parametrize(
    ("name", "content", "time"),
    [
        ("equity/usa/minute/spy/20240702_trade.csv", BAR, "14:00"),
        ("equity/usa/hour/spy.csv", "20240702 10:00,4,6,3,5,1\n", "14:00"),
        ("future/nymex/second/cl/20240702_trade.csv", BAR, "10:00"),
        ("index/usa/minute/spx/20240702_trade.csv", BAR, "15:00"),
        ("DAT_ASCII_EURUSD_M1_202407.csv", "20240702 100000;4;6;3;5;0\n", "14:00"),
        ("DAT_MT_EURUSD_M1_202407.csv", "2024.07.02,10:00,4,6,3,5,0\n", "14:00"),
        ("ES 09-24.Last.txt", "20240702 100000;4;6;3;5;9\n", "10:00"),
    ],
)
def test_a_layout_that_knows_its_clock_uses_it(tmp_path, name, content, time):
    path = write(tmp_path / name, content)
    assert read(path, tz=TOKYO)[0].time == utc(f"2024-07-02T{time}")
    assert describe(path, tz=TOKYO).doubt is None
    assert read(path, tz=TOKYO, source_tz=TOKYO)[0].time == utc("2024-07-02T01:00")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("future/ice/minute/sb/20240702_trade.csv", BAR),
        ("A.csv", "Time (CT),price\n2024-07-02 10:00,5\n"),
        ("A.csv", "server_time,price\n2024-07-02 10:00,5\n"),
        ("A.csv", "time,open,close,tick_volume,spread,real_volume\n1719914400,4,5,1,1,0\n"),
    ],
)
def test_a_clock_that_cannot_be_known_is_asked_for(tmp_path, name, content):
    path = write(tmp_path / name, content)
    assert "--source-tz" in describe(path, tz=TOKYO).doubt
    assert describe(path, tz=TOKYO, source_tz="Europe/Athens").doubt is None
    assert read(path, tz=TOKYO, source_tz="Europe/Athens")[0].time == utc("2024-07-02T07:00")


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("Date et heure", "01:00"), ("DATE_ET_HEURE", "01:00"), ("Heure est locale", "01:00"),
        ("Time (ET)", "14:00"), ("time_et", "14:00"), ("ET time", "14:00"),
        ("Time (EST) of sale", "14:00"), ("timestamp_utc_ms", "10:00"),
    ],
)  # fmt: skip
def test_zones_in_names(tmp_path, header, time):
    path = write(tmp_path / "A.csv", f"{header},price\n2024-07-02 10:00,5\n")
    assert read(path, tz=TOKYO)[0].time == utc(f"2024-07-02T{time}")


def test_the_column_of_dates_may_name_the_zone(tmp_path):
    path = write(tmp_path / "A.csv", "Date (UTC),Time,price\n2024-07-02,10:00,5\n")
    assert read(path, tz=TOKYO)[0].time == utc("2024-07-02T10:00")


def test_like_files_on_different_clocks_are_each_read_on_their_own(tmp_path):
    rows = "".join(f"{36_000_000 + 60_000 * k},4,6,3,{5 + k % 2 / 100},1\n" for k in range(30))
    for k, symbol in enumerate("abcdefghi"):
        market = "equity/usa" if k == 4 else "future/cme"
        write(tmp_path / symbol / market / "minute" / symbol / "20240702_trade.csv", rows)
    options = {"tz": "UTC", "hours": "10:00-11:00", "missing": "keep"}
    with pytest.warns(pycaw.DataWarning):
        counts = pycaw.cleaning_counts(pycaw.realized_covariance(tmp_path, **options))
    assert counts["outside_hours"].to_list() == [0, 0, 0, 0, 30, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("column", "ending", "options", "note"),
    [
        ("time", "Z", {}, "state their own zone"),
        ("time", "", {}, "taken as written, and called UTC"),
        ("time", "", {"tz": TOKYO}, "Asia/Tokyo time, the market's.*--source-tz"),
        ("time", "", {"tz": TOKYO, "source_tz": "UTC"}, "UTC time, as given"),
        ("time_utc", "", {"tz": TOKYO}, "UTC time, as the name of their column says"),
    ],
)
def test_every_run_says_its_clock(tmp_path, column, ending, options, note):
    prices = 100 + np.random.default_rng(0).normal(0, 0.02, 50).cumsum()
    rows = "".join(f"2024-07-02 03:{k:02}:07{ending},{price}\n" for k, price in enumerate(prices))
    path = write(tmp_path / "A.csv", f"{column},price\n{rows}")
    notes = pycaw.realized_covariance(path, estimator="rv", **options).meta["notes"]
    assert sum(bool(re.search(note, each)) for each in notes) == 1
