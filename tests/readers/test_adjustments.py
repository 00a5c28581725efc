"""Vendors' tables of splits and dividends."""

import datetime

import polars as pl
import pytest
from reading import write

from pycaw import InputError
from pycaw.ticks.adjustments import read_adjustments
from pycaw.ticks.options import ReadOptions


def events(source):
    found = read_adjustments(source, ReadOptions())
    days = found.days.astype("datetime64[D]").astype(str)
    return list(zip(days, found.symbols, found.splits, found.dividends, strict=True))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("split_from,split_to", "1,4"),
        ("numerator,denominator", "4,1"),
        ("old_rate,new_rate", "1,4"),
        ("ratio,toFactor,fromFactor,description", "0.25,4,1,4-for-1 split"),
        ("ratio,from_factor,to_factor,description", "0.25,4,1,4-for-1 split"),
    ],
)
def test_a_split_in_two_columns(tmp_path, header, cells):
    path = write(tmp_path / "s.csv", f"execution_date,ticker,{header}\n2020-08-31,A,{cells}\n")
    assert events(path) == events(pl.read_csv(path)) == [("2020-08-31", "A", 4, 0)]


def test_both_columns_may_be_empty_but_not_one(tmp_path):
    header = "date,symbol,split_from,split_to,dividend\n"
    path = write(tmp_path / "s.csv", header + "2020-08-31,A,,,0.5\n")
    assert events(path) == [("2020-08-31", "A", 1, 0.5)]
    for cells in ("1,", ",4", "-1,-4", "x,4", "inf,4"):
        with pytest.raises(InputError, match="line 2"):
            events(write(path, f"{header}2020-08-31,A,{cells},\n"))


INDIA = datetime.timezone(datetime.timedelta(hours=5, minutes=30))


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "UTC", INDIA])
@pytest.mark.parametrize("time", ["00:00", "23:30"])
def test_a_date_with_a_zone_is_its_own_local_date(tmp_path, zone, time):
    pd = pytest.importorskip("pandas")
    dates = pd.DatetimeIndex([f"2024-02-13 {time}", f"2024-07-02 {time}"], tz=zone, name="Date")
    table = pd.DataFrame({"symbol": "A", "Stock Splits": 2.0}, dates)
    table.to_csv(tmp_path / "s.csv")
    sources = [table, table.reset_index(), table.reset_index().astype(object), tmp_path / "s.csv"]
    if isinstance(zone, str):
        local = pl.Series(dates.tz_localize(None).to_numpy("datetime64[us]"))
        sources.append(
            pl.DataFrame({"date": local.dt.replace_time_zone(zone), "symbol": "A", "split": 2})
        )
    for source in sources:
        assert events(source) == [("2024-02-13", "A", 2, 0), ("2024-07-02", "A", 2, 0)]
