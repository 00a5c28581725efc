"""How the same trades are written down changes no matrix."""

import itertools
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading import read, write

import pycaw

UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def trades(seed):
    random = np.random.default_rng(seed)
    seconds = 1_709_908_200 + random.choice([0, 3 * 86_400], 400) + random.integers(0, 7200, 400)
    prices = np.round(100 * np.exp(random.normal(0, 1e-3, 400)), 2)
    symbols = random.choice(["NA", "0005", "TRUE"], 400)
    return pl.DataFrame({"time": seconds * 10**9, "symbol": symbols, "price": prices}).sort("time")


def matrices(data):
    return pycaw.realized_covariance(data, tz="America/New_York", estimator="rv", grid="5min").cov


@pytest.mark.slow
@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    order=st.sampled_from(["as is", "shuffled", "newest first"]),
    cuts=st.lists(st.integers(1, 399), max_size=3, unique=True),
    unit=st.sampled_from([*UNITS, "text", "typed"]),
    scale=st.sampled_from([1, 1e-4, 1e4]),
    is_parquet=st.booleans(),
)
def test_order_files_and_units_change_nothing(seed, order, cuts, unit, scale, is_parquet):
    original = trades(seed)
    frame = original.reverse() if order == "newest first" else original
    frame = frame.sample(fraction=1, shuffle=True, seed=seed) if order == "shuffled" else frame
    if unit in UNITS:
        time = pl.col("time") // UNITS[unit]
    else:
        time = (
            pl.col("time").cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone("America/New_York")
        )
        time = time.dt.strftime("%d %b %Y %H:%M:%S") if unit == "text" else time
    frame = frame.with_columns(time, pl.col("price") * scale)
    edges = [0, *sorted(cuts), len(frame)]
    with tempfile.TemporaryDirectory() as folder:
        for start, stop in itertools.pairwise(edges):
            part, path = frame[start:stop], Path(folder, f"part{start}")
            part.write_parquet(f"{path}.parquet") if is_parquet else part.write_csv(f"{path}.csv")
        np.testing.assert_allclose(matrices(folder), matrices(original), rtol=0, atol=1e-14)


@pytest.mark.slow
@settings(max_examples=150)
@given(edits=st.lists(st.tuples(st.integers(0, 150), st.sampled_from([*b'",;\n\r\0\xff .:-e9Z']))))
def test_damaged_text_is_read_or_refused(edits):
    text = bytearray(b"time,symbol,price\n" + b"2024-01-02 09:30:00.25,AB,12.5\n" * 5)
    for position, byte in edits:
        text[position] = byte
    with tempfile.TemporaryDirectory() as folder:
        try:
            rows = read(write(Path(folder, "t.csv"), bytes(text)), skip_malformed=True)
        except pycaw.InputError as error:
            assert "t.csv" in str(error)  # noqa: PT017
        else:
            assert len(rows) <= 10
