import zipfile

import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st

from pycaw import InputError, kernels
from pycaw._utils.native import core

seeds = st.integers(0, 2**32 - 1)


def penny_prices(rng, n):
    prices = np.round(50 + 0.01 * rng.normal(size=n).cumsum(), 2)
    return prices + np.where(rng.random(n) < 0.02, np.round(rng.normal(size=n), 2), 0)


@given(n=st.integers(0, 600), span=st.sampled_from([1, 3, 40, 10**6]), seed=seeds)
def test_merging_matches_its_twin(n, span, seed):
    rng = np.random.default_rng(seed)
    times, prices = np.sort(rng.integers(0, span, n)), penny_prices(rng, n)
    got, wanted = kernels.merge_stamps(times, prices), twins.merge_stamps(times, prices)
    np.testing.assert_array_equal(got[0], wanted[0])
    np.testing.assert_array_equal(got[1], wanted[1])


@pytest.mark.parametrize("levels", [2, 5, 10**9])
def test_the_median_is_numpys_for_every_count(levels):
    rng = np.random.default_rng(levels)
    for n in range(1, 400):
        prices = rng.integers(0, levels, n).astype(float)
        assert kernels.merge_stamps(np.zeros(n, int), prices)[1] == np.median(prices)


@pytest.mark.parametrize("slack", [None, 0.0])
@given(n=st.integers(0, 400), window=st.sampled_from([9, 10, 11, 60, 61, 1000]), seed=seeds)
def test_outliers_match_their_twin(slack, n, window, seed):
    prices = penny_prices(np.random.default_rng(seed), n)
    marked = kernels.find_outliers(prices, window=window, slack=slack)
    np.testing.assert_array_equal(marked, twins.outlier_margins(prices, window, slack) > 1e-11)


@pytest.mark.parametrize("position", [0, 59, 60, 61, 121, 299])
def test_a_wild_print_does_not_blind_the_filter_elsewhere(position):
    prices = penny_prices(np.random.default_rng(3), 300)
    prices[position] = 1e12
    wanted = twins.outlier_margins(prices) > 1e-11
    assert wanted[position]
    assert wanted.sum() > 1
    np.testing.assert_array_equal(kernels.find_outliers(prices), wanted)


@pytest.mark.parametrize("unit", [1e-4, 0.01, 0.3, 1, 7, 1e4])
def test_a_price_exactly_on_the_limit_stays_in_any_unit(unit):
    ticks = np.array([1437, 1438] * 20 + [1437] * 200, dtype=float)
    ticks[[100, 200]] += [2, 3]
    assert np.flatnonzero(kernels.find_outliers(ticks * unit)).tolist() == [200]


@given(n=st.integers(0, 500), seed=seeds)
def test_fused_cleaning_is_the_steps_in_turn(n, seed):
    rng = np.random.default_rng(seed)
    times, prices = np.sort(rng.integers(0, 700, n)), penny_prices(rng, n)
    valid = rng.random(n) > 0.05
    prices[~valid] = rng.choice([0, -1, np.nan, np.inf], (~valid).sum())
    stamps, merged = twins.merge_stamps(times[valid], prices[valid])
    kept = twins.outlier_margins(merged) <= 1e-11
    got = core.clean_trades(times, prices, 60, 2.0)
    np.testing.assert_array_equal(got[0], stamps[kept])
    np.testing.assert_array_equal(got[1], merged[kept])
    assert got[2:] == ((~valid).sum(), valid.sum() - len(stamps), (~kept).sum())


@given(n=st.integers(1, 3000), points=st.integers(0, 300), seed=seeds)
def test_previous_tick_matches_its_twin(n, points, seed):
    rng = np.random.default_rng(seed)
    epoch = 1_700_000_000 * 10**9
    times = epoch + np.sort(rng.integers(0, 1000, n))
    grid, prices = epoch + np.sort(rng.integers(-50, 1050, points)), rng.normal(size=n)
    got = kernels.previous_tick(times, prices, grid)
    np.testing.assert_array_equal(got, twins.previous_tick(times, prices, grid))


def test_datetimes_in_different_units_compare():
    times = np.array(["2024-01-02T10:00:00.5", "2024-01-02T10:00:01.5"], "datetime64[ms]")
    grid = np.array(["2024-01-02T10:00:01", "2024-01-02T10:00:02"], "datetime64[s]")
    assert kernels.previous_tick(times, [1, 2], grid).tolist() == [1, 2]


@given(d=st.integers(1, 6), seed=seeds)
def test_refresh_times_match_their_twin(d, seed):
    rng = np.random.default_rng(seed)
    times = [np.sort(rng.integers(0, 300, rng.integers(1, 200))) for _ in range(d)]
    np.testing.assert_array_equal(kernels.refresh_times(times), twins.refresh_times(times))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kernels.previous_tick([1, 3, 2], [1, 1, 1], [5]), "times must be sorted.*entry 2"),
        (lambda: kernels.previous_tick([1], [1], [5, 4]), "grid must be sorted"),
        (lambda: kernels.previous_tick([], [], [5]), "no prices"),
        (lambda: kernels.previous_tick([1.5], [1], [5]), "floats lose nanoseconds"),
        (lambda: kernels.previous_tick([1, 2], [1], [5]), "2 times for 1 prices"),
        (lambda: kernels.previous_tick([1], [np.nan], [5]), "NaN"),
        (lambda: kernels.previous_tick([[1]], [1], [5]), "1 dimension"),
        (lambda: kernels.previous_tick(np.array([1], "M8[s]"), [1], [5]), "all datetime64"),
        (lambda: kernels.merge_stamps([2, 1], [1, 1]), "sorted"),
        (lambda: kernels.find_outliers([1, np.inf]), "entry 1"),
        (lambda: kernels.find_outliers([1], slack=-1), "slack"),
        (lambda: kernels.refresh_times([[1], []]), "asset 1 has no prices"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_reference_counts_on_real_trades(data):
    found = {}
    for symbol in ("aig", "bac", "ibm", "spy"):
        with zipfile.ZipFile(data / "us_trades" / symbol / "20131007_trade.zip") as archive:
            lines = archive.read(archive.namelist()[0]).decode().splitlines()
        times, prices = np.loadtxt(lines, np.int64, delimiter=",", usecols=(0, 1), unpack=True)
        inside = (times >= 36_000_000) & (times <= 55_800_000)
        _, merged = kernels.merge_stamps(times[inside], prices[inside] / 1e4)
        found[symbol] = (len(merged), kernels.find_outliers(merged).sum())
        if symbol == "bac":
            strict = twins.outlier_margins(merged, slack=0) > 0
            np.testing.assert_array_equal(kernels.find_outliers(merged, slack=0), strict)
    assert found == {"aig": (10739, 4), "bac": (36250, 2), "ibm": (13126, 12), "spy": (73353, 34)}


@given(
    step=st.sampled_from([1, 3, 10**9, 2**40 + 1, 2**44 - 1, 2**55]),
    n=st.integers(1, 200),
    n_ticks=st.integers(1, 400),
    wobble=st.sampled_from([0, 0.3, 0.6, 3]),
    seed=st.integers(0, 2**32 - 1),
)
def test_even_and_nearly_even_grids_sample_as_a_search_does(step, n, n_ticks, wobble, seed):
    rng = np.random.default_rng(seed)
    grid = np.sort((np.arange(n) - n // 2) * step + (wobble * step * rng.random(n)).astype(int))
    # On the points, just beside them, between them, and outside the grid.
    offsets = rng.choice([0, 1, -1, step // 2, -3 * step, 3 * step], n_ticks)
    times, prices = np.sort(rng.choice(grid, n_ticks) + offsets), 50 + rng.random(n_ticks)
    wanted = twins.previous_tick(times, prices, grid)
    np.testing.assert_array_equal(kernels.previous_tick(times, prices, grid), wanted)
    got = kernels.sample_log_prices([times], [prices], grid)[:, 0]
    np.testing.assert_allclose(got, np.log(wanted / wanted[0]), rtol=0, atol=1e-15)


@pytest.mark.parametrize("row", range(1, 40))
def test_disorder_and_bad_prices_are_refused_wherever_they_lie(row):
    times, prices = np.arange(40) * 10, np.ones(40)
    for late in (times[row - 1] - 1, -(2**63)):
        with pytest.raises(InputError, match=f"entry {row} is earlier"):
            kernels.previous_tick(np.where(times == 10 * row, late, times), prices, times[10:30])
    for bad in (0, -1, np.nan, np.inf):
        with pytest.raises(InputError, match="positive and finite"):
            kernels.sample_log_prices([times], [np.where(times == 10 * row, bad, 1.0)], times)


def test_a_result_that_is_still_in_use_is_never_written_over():
    times = np.arange(50)
    view = kernels.sample_log_prices([times], [1.0 + times], times)[10:]
    for _ in range(3):
        assert not kernels.sample_log_prices([times], [np.ones(50)], times).any()
    np.testing.assert_allclose(view[:, 0], np.log(1.0 + times[10:]))
