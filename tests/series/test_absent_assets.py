import datetime
import pickle
import tracemalloc

import numpy as np
import polars as pl
import pytest
from uneven_days import KINDS, assert_holds, uneven

from pycaw import CovarianceSeries, InputError
from pycaw.series import aligned, concatenate, days_of, series_from_parts, trusted_series
from pycaw.series.days import Day, ListedDays
from pycaw.series.files import open_writer

NAN = np.nan
COV = np.array([[[4, NAN], [NAN, NAN]], [[5, 1], [1, 9]], [[NAN, NAN], [NAN, 3]]])
DATES = ["2024-01-02", "2024-01-03", "2024-01-05"]
RETURNS = np.array([[0.1, NAN], [0.2, NAN], [NAN, 0.3]])


def test_whole_rows_and_columns_of_nan_are_absent_assets():
    series = CovarianceSeries(COV)
    assert series.active.tolist() == [[True, False], [True, True], [False, True]]
    assert np.shares_memory(series.cov, COV)
    assert np.isnan(series.returns).all()
    assert series.overnight.shape == (3, 2)
    assert series.is_positive_definite().all()


@pytest.mark.parametrize("matrix", [[[1, NAN], [NAN, 1]], [[1, 0], [NAN, NAN]], [[1, 0], [0, NAN]]])
def test_other_nans_are_refused(matrix):
    with pytest.raises(InputError, match="is NaN; to mark an asset absent"):
        CovarianceSeries([matrix])


def test_nothing_but_nan_is_refused():
    with pytest.raises(InputError, match="every entry"):
        CovarianceSeries(COV * NAN)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_any_chain_of_selections_equals_plain_indexing(kind, seed):
    series, truth = uneven(kind, seed, n_days=20)
    rng = np.random.default_rng(seed)
    rows, columns = np.arange(20), np.arange(7)
    for _ in range(3):
        days = slice(rng.integers(2), -rng.integers(1, 3), rng.integers(1, 3) if seed % 2 else None)
        chosen = rng.permutation(len(columns))[1:]
        rows, columns = rows[days], columns[chosen]
        if not len(rows):
            break
        series = series[days].select(assets=[truth.assets[i] for i in columns])
        assert_holds(pickle.loads(pickle.dumps(series)), truth, rows, columns)
        assert_holds(series, truth, rows, columns)


def test_slices_by_date_include_both_ends():
    series, truth = uneven("mixed")
    assert_holds(series["2026-01-06":"2026-01-09"], truth, slice(1, 5))
    assert_holds(series[np.datetime64("2026-01-10") :], truth, slice(5, None))
    assert_holds(series[: datetime.date(2026, 1, 7) : 2], truth, [0, 2])
    assert_holds(series.select(assets=["S2"], last_day="2026-01-06 16:00"), truth, [0, 1], [2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assets": ["C"]}, "no asset named C"),
        ({"assets": "A"}, "list of names"),
        ({"assets": []}, "at least one"),
        ({"assets": ["A", "A"]}, "repeated"),
        ({"first_day": "2024-01"}, "must be a date"),
        ({"first_day": 3}, "must be a date"),
        ({"first_day": "2025-01-01"}, "runs from 2024-01-02 to 2024-01-05"),
    ],
)
def test_bad_selections(options, message):
    with pytest.raises(InputError, match=message):
        CovarianceSeries(COV, DATES, ["A", "B"]).select(**options)


def test_a_series_is_indexed_as_splitters_index_arrays():
    series, truth = uneven("mixed")
    assert (series.shape, series.ndim) == (truth.cov.shape, 3)
    assert_holds(series[np.array([1, 2, 5]), ...], truth, [1, 2, 5])
    assert_holds(series[truth.active[:, 6]], truth, truth.active[:, 6])
    assert_holds(series[2:, [4, 1]], truth, slice(2, None), [4, 1])
    for index in ([2, 1], [1, 1], [99], [], [0.5], (slice(None), [1, 1]), (slice(None), ["S1"])):
        with pytest.raises(InputError):
            series[index]
    for index in (3, "2026-01-05", (slice(None), 1), (slice(None),) * 3):
        with pytest.raises(TypeError, match="slice"):
            series[index]


def test_an_undated_series_has_no_slices_by_date():
    with pytest.raises(InputError, match="no dates"):
        CovarianceSeries(COV)["2024-01-02":]


def test_days_kept_as_returns_build_no_matrix_until_asked():
    series, _ = uneven("returns", n_days=8, n_assets=400)
    tracemalloc.start()
    part = series[1:7].select(assets=series.assets[::-1]).rename({"S1": "T"})
    assert not part.is_positive_definite().any()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 400**2 / 2
    assert np.shares_memory(series.cov, series.cov)
    assert len(pickle.dumps(series[:1])) < len(pickle.dumps(series)) / 4 < 8 * 400**2


@pytest.mark.parametrize("kind", KINDS)
def test_renamed_tickers_are_joined(kind):
    series, truth = uneven(kind)
    early, late = series[:4].rename({"S1": "OLD"}), series[4:]
    apart = concatenate([early, late])
    assert apart.assets == ["S0", "OLD", "S2", "S3", "S4", "S5", "S6", "S1"]
    assert_holds(apart.rename({"OLD": "S1"}), truth)
    assert_holds(apart.rename({"OLD": "S1"})[3:8:2], truth, [3, 5, 7])
    assert early.rename({"OLD": "NEW"}).meta["renamed"] == {"S1": "NEW", "OLD": "NEW"}
    with pytest.raises(InputError, match="S1 and S2 are present together on 2026-01-0"):
        series.rename({"S2": "S1"})


def test_an_unknown_asset_is_absent_after_aligning():
    series = aligned(CovarianceSeries(COV, None, ["A", "B"], returns=RETURNS), ["B", "C"])
    assert series.active.tolist() == [[False, False], [True, False], [True, False]]
    np.testing.assert_array_equal(series.cov[1], [[9, NAN], [NAN, NAN]])
    np.testing.assert_array_equal(series.returns[2], [0.3, NAN])


@pytest.mark.parametrize("kind", KINDS)
def test_clipping_repairs_the_present_assets_and_keeps_the_rest(kind):
    series, truth = uneven(kind)
    clipped = series.clip_eigenvalues()
    assert clipped.is_positive_definite().all()
    assert clipped.meta["clipped_days"] == (~series.is_positive_definite()).sum()
    np.testing.assert_allclose(clipped.cov, truth.cov, atol=2e-3)
    np.testing.assert_array_equal(clipped.returns, truth.returns)


def test_extra_variance_adds_to_the_diagonal():
    day = Day(np.array([0, 2]), None, np.array([[1.0, 2]]), np.array([10.0, 20]))
    series = trusted_series(ListedDays([day], 3), None, "ABC", {}).select(assets=["C", "A"])
    assert series.cov.tolist() == [[[24, 2], [2, 11]]]
    assert days_of(series).variances.tolist() == [[24, 11]]
    assert series.is_positive_definite().all()


def test_the_writer_places_each_days_assets():
    first, second, third = np.array(DATES, "datetime64[D]")
    writer = open_writer()
    writer.append(first, ["A"], matrix=np.array([[1.0]]))
    writer.append(second, ["B", "A"], matrix=np.array([[3.0, 1], [1, 4]]))
    writer.append(third, ["B", "A"], intraday=np.array([[1.0, 2], [3, 4]]))
    series = series_from_parts(writer.finish({}, returns=np.eye(3, 2)))
    wanted = [[[1, NAN], [NAN, NAN]], [[4, 1], [1, 3]], [[20, 14], [14, 10]]]
    np.testing.assert_array_equal(series.cov, wanted)
    assert series.returns.tolist() == [[1, 0], [0, 1], [0, 0]]


def test_returns_are_matched_by_label():
    days = np.array(["2024-01-05", "2024-01-04", "2024-01-03"], "datetime64[D]")
    columns = {"C": [9.0, 9, 9], "B": [0.3, 9, None], "A": [None, 9.0, 0.2]}
    expected = [[NAN, NAN], [0.2, NAN], [NAN, 0.3]]
    series = CovarianceSeries(COV, DATES, ["A", "B"], returns=pl.DataFrame({"on": days, **columns}))
    np.testing.assert_array_equal(series.returns, expected)
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(columns, index=pd.DatetimeIndex(days).tz_localize("Asia/Tokyo"))
    again = CovarianceSeries.from_pandas(series.to_pandas().dropna(how="all"), overnight=frame)
    np.testing.assert_array_equal(again.overnight, expected)
    np.testing.assert_array_equal(again.cov, COV)


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (RETURNS[1:], "shape"),
        (RETURNS * np.inf, "infinite for A on 2024-01-02"),
        (pl.DataFrame({"A": [1.0] * 3}), "no column for B"),
        (pl.DataFrame({"date": ["2020-01-01"], "A": 1.0, "B": 1.0}), "none of the series' days"),
        (pl.DataFrame({"date": DATES[:1] * 2, "A": 1.0, "B": 1.0}), "2 rows for 2024-01-02"),
    ],
)
def test_bad_returns(returns, message):
    with pytest.raises(InputError, match=message):
        CovarianceSeries(COV, DATES, ["A", "B"], returns=returns)
