import datetime
import zoneinfo
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from reading import describe, read, utc, write

from pycaw import InputError
from pycaw.market.zones import check_zone, to_utc
from pycaw.ticks.numeric_times import ClockReader
from pycaw.ticks.options import ReadOptions

NY = "America/New_York"


def times(tmp_path, cells, header="time", name="t.csv", **options):
    rows = "".join(f"{cell};A;5.5\n" for cell in cells)
    path = write(tmp_path / name, f"{header};symbol;price\n{rows}")
    return [row.time for row in read(path, **options)]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-15 14:30:00", "2024-01-15T14:30", "2024/1/15 14:30:00.0",
        "2024.01.15 14:30:00,000",
        "15/01/2024 14:30", "1/15/2024 2:30:00 PM", "1/15/24 2:30pm", "15.01.2024 14.30.00",
        "15 Jan 2024 14:30", "15-JAN-24 14:30", "January 15, 2024 2:30 PM", "15JAN2024:14:30:00",
        "Mon, 15 Jan 2024 14:30:00", "20240115 143000", "20240115T143000", "20240115143000",
        "202401151430", "20240115143000000", "20240115-14:30:00.000", "2024年1月15日 14:30",
        "2024.01.15D14:30:00.000000000", "2024-01-15 19:30:00Z", "2024-01-15 14:30:00-05:00",
        "2024-01-16 01:00:00 +0530", "2024-01-15 20:30:00+01", "2024-01-15 14:30:00 EST",
        "2024-01-15 19:30:00 UTC", "15.01.2024 20:30:00.000 GMT+0100",
        "20240115 13:30:00 US/Central",
        "1705347000", "1705347000000", "1705347000000000", "1705347000000000000", "1705347000.0",
    ],
)  # fmt: skip
def test_spellings_of_one_instant(tmp_path, cell):
    assert times(tmp_path, [cell], tz=NY) == [utc("2024-01-15T19:30")]


@pytest.mark.parametrize(
    "cell", ["1705347000123456789", "1705347000.123456789", "2024-01-15T19:30:00.123456789Z"]
)
def test_nanoseconds_never_pass_through_a_float(tmp_path, cell):
    assert times(tmp_path, [cell]) == [1705347000123456789]


def test_spellings_may_change_within_a_column(tmp_path):
    cells = ["9:30:01.25", "10:30:01.5", "10:30:01", "9:30:01.1234567", " 9:30:02"]
    seconds = [34201.25, 37801.5, 37801, 34201.1234567, 34202]
    expected = [utc("2024-01-15") + round(second * 1e9) for second in seconds]
    assert times(tmp_path, [f"2024-01-15 {cell}" for cell in cells]) == expected
    assert times(tmp_path, [f"20240115;{cell}" for cell in cells], "date;time") == expected
    assert len(set(times(tmp_path, ["1705347000000", "1705347000000000"]))) == 1


def test_offsets_may_change_within_a_column(tmp_path):
    cells = ["2024-03-08 09:30:00-05:00", "2024-03-11 09:30:00-04:00", "2024-03-11 13:30:00Z"]
    expected = [utc("2024-03-08T14:30"), utc("2024-03-11T13:30"), utc("2024-03-11T13:30")]
    assert times(tmp_path, cells, tz="Asia/Tokyo") == expected


@pytest.mark.parametrize(
    "spell",
    [
        lambda s: f"{s // 3600}{s // 60 % 60:02}00",
        lambda s: f"{s // 3600}{s // 60 % 60:02}",
        lambda s: f"{s // 3600}{s // 60 % 60:02}00000",
        lambda s: f"{s // 3600:02}{s // 60 % 60:02}00000000000",
        lambda s: f"1900-01-01 {s // 3600:02}:{s // 60 % 60:02}",
        lambda s: s,
        lambda s: s * 10**3,
        lambda s: s * 10**6,
        lambda s: s * 10**9,
        lambda s: s / 86400,
    ],
    ids=[
        "hhmmss",
        "hhmm",
        "hhmmssmmm",
        "to the ns",
        "day zero",
        "s",
        "ms",
        "us",
        "ns",
        "fraction of a day",
    ],
)
def test_times_of_day_as_numbers(tmp_path, spell):
    seconds = range(34200, 57600, 60)
    expected = [utc("2024-01-15") + second * 10**9 for second in seconds]
    assert times(tmp_path, [f"2024-01-15;{spell(s)}" for s in seconds], "date;time") == expected
    assert times(tmp_path, map(spell, seconds), name="2024-01-15.csv") == expected


def test_a_doubtful_time_of_day_is_asked_about(tmp_path):
    with pytest.raises(InputError, match="--time-unit"):
        times(tmp_path, ["20240115;34200"], "date;time")
    options = {"header": "date;time", "cells": ["20240115;34200"]}
    assert times(tmp_path, time_unit="s", **options) == [utc("2024-01-15T09:30")]
    assert times(tmp_path, time_format="%H%M%S", **options) == [utc("2024-01-15T03:42")]


def test_day_numbers_are_told_from_seconds_since_midnight(tmp_path):
    serials = [f"{45306 + minute / 1440:.10f}" for minute in range(571, 576)]
    assert times(tmp_path, serials)[0] == utc("2024-01-15T09:31")
    seconds = ["45376.396527001", "45376.4"]
    with pytest.raises(InputError, match=r"no dates.*--time-unit"):
        times(tmp_path, seconds)
    assert times(tmp_path, seconds, name="20120621.csv")[1] == utc("2012-06-21T12:36:16.4")
    assert times(tmp_path, ["45306.5"], time_unit="excel") == [utc("2024-01-15T12:00")]


def test_stamps_that_a_spreadsheet_rounded_are_refused(tmp_path):
    with pytest.raises(InputError, match="rounded"):
        times(tmp_path, ["1.70535E+12"] * 3)


def test_a_zone_in_the_columns_name(tmp_path):
    for header, hour in [
        ("Gmt time", 14),
        ("time_utc", 14),
        ("Time (UTC+2)", 12),
        ("Time (ET)", 19),
    ]:
        found = times(tmp_path, ["2024-01-15 14:30"], header, tz="Asia/Tokyo")
        assert found == [utc(f"2024-01-15T{hour}:30")]


def test_a_time_format(tmp_path):
    pattern = "%H:%M:%S.%f on %d %m %Y"
    found = times(tmp_path, ["09:30:00.25 on 02 01 2024"], "date", time_format=pattern)
    assert found == [utc("2024-01-02T09:30:00.25")]


def test_date_order_comes_from_the_whole_column(tmp_path):
    doubtful = ["01/02/2001 10:00"] * 200
    assert times(tmp_path, [*doubtful, "13/02/2001 10:00"])[0] == utc("2001-02-01T10:00")
    assert times(tmp_path, [*doubtful, "01/13/2001 10:00"])[0] == utc("2001-01-02T10:00")
    for cells in (doubtful, ["24/01/15 10:00", "24/01/16 10:00"]):
        with pytest.raises(InputError, match=r"date_order= \(--date-order\)"):
            times(tmp_path, cells)
    assert times(tmp_path, doubtful, date_order="mdy")[0] == utc("2001-01-02T10:00")
    assert times(tmp_path, ["24/01/15 10:00"], date_order="ymd") == [utc("2024-01-15T10:00")]
    assert times(tmp_path, doubtful, name="20010102.csv")[0] == utc("2001-01-02T10:00")


def test_date_order_is_shared_by_a_folder_of_days(tmp_path):
    for name, date in [("a", "02/01/2024"), ("b", "15/01/2024")]:
        write(tmp_path / f"{name}.csv", f"date,time,symbol,price\n{date},10:00,A,5\n")
    assert [row.time for row in read(tmp_path)] == [utc("2024-01-02T10"), utc("2024-01-15T10")]
    assert describe(tmp_path).notes == ("dates have the day first",)


@pytest.mark.parametrize("cell", ["2024-03-10 02:30:00", "2024-11-03 01:30:00"])
def test_a_time_that_the_clocks_skip_or_repeat_is_refused(tmp_path, cell):
    with pytest.raises(InputError, match=r"line 3.*clocks change.*--source-tz"):
        times(tmp_path, ["2024-01-02 10:00:00", cell], tz=NY)


def test_a_repeated_hour_is_settled_by_the_order_of_rows(tmp_path):
    clock = ["00:40", "01:10", "01:40", "01:10", "01:40", "02:10"]
    found = times(tmp_path, [f"2024-11-03 {time}" for time in clock], tz=NY)
    assert found == [utc("2024-11-03T04:40") + i * 1800 * 10**9 for i in range(6)]


@pytest.mark.slow
@pytest.mark.parametrize("zone", [NY, "Europe/Warsaw", "Australia/Lord_Howe", "Asia/Dubai"])
def test_local_time_agrees_with_zoneinfo(zone):
    local = np.datetime64("2022-01-01", "s") + np.arange(0, 2 * 365 * 86400, 3000)
    time, unsure = to_utc(local.astype("M8[ns]").view(np.int64)[::-1], zone, np.arange(len(local)))
    aware = [
        t.replace(tzinfo=zoneinfo.ZoneInfo(zone)) for t in local[::-1].astype(datetime.datetime)
    ]
    doubtful = np.array([t.utcoffset() != t.replace(fold=1).utcoffset() for t in aware])
    assert (doubtful == (False if unsure is None else unsure)).all()
    assert (time // 10**9 == [t.timestamp() for t in aware])[~doubtful].all()


def test_zones_are_named_by_region():
    assert check_zone("america/new york") == check_zone(zoneinfo.ZoneInfo(NY)) == NY
    for name in ("EDT", "est", "America/NewYork", "New_York"):
        with pytest.raises(InputError, match=NY):
            ReadOptions(tz=name)
    for name in ("", "../x", "America", 5):
        with pytest.raises(InputError):
            check_zone(name)


@pytest.mark.parametrize("unit", ["hhmm", "hhmmss"])
def test_packed_times_are_the_same_looked_up_as_computed(unit):
    clock, numbers = (
        ClockReader(SimpleNamespace(name="t"), [], unit),
        pl.Series(np.arange(-3, 260_000)),
    )
    few_at_a_time = [clock(numbers[k : k + 10_000]) for k in range(0, len(numbers), 10_000)]
    np.testing.assert_array_equal(clock(numbers), np.concatenate(few_at_a_time))
