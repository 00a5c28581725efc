"""What must not change a result: the order of rows, their files, and units."""

import functools
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import markets as m
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import NEW_YORK

from pycaw import realized_covariance
from pycaw._utils.native import core
from pycaw.realized import spill
from pycaw.ticks.arrays import LikeArrays

# The bars hold repeats on purpose, since ties are where order could matter.
pytestmark = pytest.mark.filterwarnings("ignore:.*came more than once")

seeds = st.integers(0, 2**32)
ROWS = {
    "trades": m.make_trades(n=200, unit="s"),
    "bars": pl.concat([m.make_bars(3, minutes=15), m.make_bars(1, minutes=15, seed=1)[:3]]),
}
PRICED = ROWS["trades"].filter(pl.col("price") > 0)


@functools.cache
def expected(kind):
    return realized_covariance(ROWS[kind], **NEW_YORK)


@pytest.mark.slow
@given(st.sampled_from(list(ROWS)), seeds)
@settings(max_examples=10)
def test_row_order(kind, seed):
    shuffled = ROWS[kind].sample(fraction=1, shuffle=True, seed=seed)
    m.assert_same(realized_covariance(shuffled, **NEW_YORK), expected(kind))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ROWS)
@pytest.mark.parametrize("key", ["day", "symbol", "one"])
@pytest.mark.parametrize("held_bytes", [0, 1 << 20])
def test_usual_splits_newest_first(tmp_path, monkeypatch, kind, key, held_bytes):
    monkeypatch.setattr(spill, "HELD_BYTES", held_bytes)
    folder = m.write_by(ROWS[kind].reverse(), tmp_path, key)
    m.assert_same(realized_covariance(folder, **NEW_YORK), expected(kind))


@pytest.mark.slow
@given(st.sampled_from(list(ROWS)), seeds, st.booleans(), st.integers(1, 3))
@settings(max_examples=20)
def test_any_split_into_files(kind, seed, to_disk, n_jobs):
    rng = np.random.default_rng(seed)
    rows = ROWS[kind].sort("time")
    numbers = rng.integers(0, rng.integers(2, 8), len(rows))
    if rng.random() < 0.7:  # Runs of time: whole days, parts of days, and several days.
        numbers.sort()
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(spill, "HELD_BYTES", 0 if to_disk else 1 << 20),
    ):
        for number in np.unique(numbers):
            rows.filter(numbers == number).write_parquet(Path(folder, f"{number}.parquet"))
        found = realized_covariance(folder, **NEW_YORK, n_jobs=n_jobs)
    m.assert_same(found, expected(kind))


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("form", ["numbers", "datetimes", "file"])
def test_units_of_stamps(tmp_path, unit, form):
    local = ROWS["trades"].with_columns(pl.col("time").dt.replace_time_zone(NEW_YORK["tz"]))
    rows = local.with_columns(pl.col("time").dt.epoch(unit))
    dtype = f"datetime64[{unit}]" if form == "datetimes" else np.int64
    data = {
        own["symbol"][0]: (own["time"].to_numpy().astype(dtype), own["price"].to_numpy())
        for own in rows.partition_by("symbol")
    }
    if form == "file":
        rows.write_csv(data := tmp_path / "trades.csv")
    m.assert_same(realized_covariance(data, **NEW_YORK, source_tz="UTC"), expected("trades"))


@pytest.mark.slow
@given(
    seeds,
    st.sampled_from(["M8[s]", "M8[us]", "M8[ns]", ">M8[ms]"]),
    st.sampled_from([0, 65, 67]),  # The clocks change in the night before the 68th day.
    st.sampled_from([None, "swap", "price", "first price", "strided", "lone"]),
)
@settings(max_examples=60)
def test_arrays_give_what_a_table_of_them_gives(seed, dtype, n_days_later, oddity):
    rng, arrays = np.random.default_rng(seed), {}
    for own in PRICED.partition_by("symbol"):
        times = (own["time"].to_numpy() + np.timedelta64(n_days_later, "D")).astype(dtype)
        arrays[own["symbol"][0]] = times, own["price"].to_numpy().copy()
    times, prices = arrays["B"]
    rows = rng.choice(len(times), 2, replace=False)
    if oddity == "swap":
        times[rows] = times[rows[::-1]]
    elif oddity in ("price", "first price"):
        prices[rows if oddity == "price" else slice(30)] = rng.choice([np.nan, 0, np.inf])
    elif oddity:
        kept = slice(None, None, 2) if oddity == "strided" else slice(rows[0], rows[0] + 1)
        arrays["B"] = times[kept], prices[kept]
    table = pl.concat(
        pl.DataFrame({"time": times.astype("M8[ns]"), "symbol": symbol, "price": prices})
        for symbol, (times, prices) in arrays.items()
    )
    with warnings.catch_warnings(action="ignore"):
        found, wanted = (
            realized_covariance(data, **NEW_YORK, missing="keep") for data in (arrays, table)
        )
    m.assert_same(found, wanted)
    assert found.meta["quality"] == wanted.meta["quality"]


@pytest.mark.slow
def test_sparse_arrays_need_no_counts_for_every_day_and_asset_at_once(monkeypatch):
    days = m.at("2014-01-02", "10:00") + np.array([0, 3500])[:, None].astype("m8[D]")
    times = (days + np.arange(3000) * np.timedelta64(1001, "ms")).ravel()
    arrays = {f"S{k}": (times, 50.0 + np.arange(6000) % 3) for k in range(20)}
    monkeypatch.delattr(core, "group_arrays")
    assert realized_covariance(arrays, estimator="rv").cov.shape == (2, 20, 20)


def test_sorted_arrays_are_not_copied_into_batches(monkeypatch):
    monkeypatch.delattr(LikeArrays, "read")
    tables = PRICED.partition_by("symbol")
    arrays = {own["symbol"][0]: (own["time"].to_numpy(), own["price"].to_numpy()) for own in tables}
    m.assert_same(realized_covariance(arrays, **NEW_YORK), realized_covariance(PRICED, **NEW_YORK))


@given(seeds, st.sampled_from([1e-8, 0.01, 1 / 3, 7.0, 100.0, 1e4, 1e9]), st.sampled_from([0, 2]))
@settings(max_examples=25)
def test_units_of_prices_even_where_a_price_lies_on_the_outlier_limit(seed, scale, slack):
    rng = np.random.default_rng(seed)
    # Long flat runs have no spread, so a print two ticks away is exactly on the limit.
    cents = 1234 + np.repeat(rng.integers(-1, 2, 12).cumsum(), 150)
    cents[75::150] += rng.integers(1, 4, 12)
    times = m.at("2024-01-02", "09:30") + np.arange(len(cents)) * np.timedelta64(13, "s")
    one, other = (
        realized_covariance({"A": (times, cents / 100 * factor)}, outlier_slack=slack)
        for factor in (1, scale)
    )
    assert one.meta["cleaning"] == other.meta["cleaning"]
    m.assert_close(other.cov, one.cov)


@given(seeds, st.integers(0, 60), st.booleans())
def test_grouping_matches_numpy(seed, n, in_order):
    rng = np.random.default_rng(seed)
    minute = 60 * 10**9
    starts = np.sort(rng.integers(-9 * minute, 9 * minute, 8))
    days, trading = np.sort(rng.integers(0, 3, 8)), rng.random(8) < 0.7
    midnights = rng.integers(-1440, 1440, 8) * minute
    times = rng.choice([*starts[:-1], *starts[1:] - 1, *rng.integers(starts[0], starts[-1], 9)], n)
    prices = rng.choice([1.0, 2.0, 3.0, 0.0, np.nan, np.inf], n, p=[0.3] * 3 + [0.1 / 3] * 3)
    assets = rng.integers(0, 1 if in_order else 4, n).astype(np.uint32)
    marks = (rng.integers(0, 6, n) * (rng.random(n) < rng.choice([0, 0.1]))).astype(np.uint8)
    if in_order:
        times.sort()
    given = [column if column.any() else None for column in (assets, marks)]
    opens = rng.random(n)
    counts, clock, firsts, *columns = core.group_rows(
        times, prices, opens, *given, 4, (starts, days, midnights, trading, 3)
    )

    cells = zip(firsts.ravel(), counts[:, :, 0].ravel(), strict=True)
    accepted = [row for first, size in cells for row in range(first, first + size)]
    k = np.searchsorted(starts, times, "right") - 1
    valid = np.isfinite(prices) & (prices > 0)
    verdicts = np.select([marks > 0, ~trading[k], ~valid], [marks.astype(int), 6, 7], 0)
    np.subtract.at(counts, (days[k], assets, verdicts), 1)
    minutes = (times - midnights[k]) // minute % 1440
    np.subtract.at(clock, (trading[k].astype(int), minutes), (marks == 0).astype(int))
    assert not counts.any()
    assert not clock.any()
    order = np.argsort(days[k] * 4 + assets, kind="stable")
    for found, column in zip(columns, (times, prices, opens), strict=True):
        np.testing.assert_array_equal(found[accepted], column[order[verdicts[order] == 0]])


@given(seeds, st.sampled_from([10**8, 3 * 10**9, 10**11]), st.sampled_from([0, 1, 40]))
def test_lively_rows_are_counted_by_the_minute(seed, longest_step, n_swaps):
    rng, minute = np.random.default_rng(seed), 60 * 10**9
    times = rng.choice([0, -20 * minute]) + rng.integers(0, longest_step, 1500).cumsum()
    times[rng.integers(1500, size=50)] //= minute  # Some lie on a minute's very start.
    times = np.sort(np.where(np.abs(times) < 10**4, times * minute, times))
    rows = rng.choice(1500, n_swaps, replace=False)
    times[rows] = times[np.roll(rows, 1)]
    starts = np.array([times.min(), *np.sort(rng.choice(times, 2)), times.max() + 1])
    midnights, trading = rng.integers(-1440, 1440, 4) * minute, np.arange(4) % 2 == 0
    table = starts, np.arange(4), midnights, trading, 4
    counts, clock, *_ = core.group_rows(times, np.ones(1500), None, None, None, 1, table)
    k = np.searchsorted(starts, times, "right") - 1
    assert counts.sum(axis=(1, 2)).tolist() == np.bincount(k, minlength=4).tolist()
    minutes = 1440 * trading[k] + (times - midnights[k]) // minute % 1440
    assert clock.ravel().tolist() == np.bincount(minutes, minlength=2880).tolist()


@pytest.mark.parametrize(
    ("position", "value"),
    [
        (0, np.array([10])),
        (0, np.array([-(2**63)])),
        (1, np.ones(2)),
        (2, np.ones(2)),
        (3, np.array([1], np.uint32)),
        (4, np.array([6], np.uint8)),
        (6, np.array([10, 0])),
        (7, np.array([1, 0])),
    ],
)
def test_grouping_refuses_what_would_reach_out_of_bounds(position, value):
    zeros = np.zeros(2, np.int64)
    table = [np.array([0, 10]), zeros, zeros, np.ones(2, bool), 1]
    arguments = [np.array([5]), np.ones(1), None, None, None, 1, *table]
    assert core.group_rows(*arguments[:6], arguments[6:])[0].sum() == 1
    arguments[position] = value
    with pytest.raises(ValueError, match=r"timetable|entries|unknown|no day"):
        core.group_rows(*arguments[:6], arguments[6:])
