import itertools
import os
import pickle
import shutil
import tracemalloc

import numpy as np
import pytest
from uneven_days import assert_holds, uneven

import pycaw
from pycaw import CovarianceSeries, InputError
from pycaw._utils import folders
from pycaw.history.join import add_to_store
from pycaw.series import days_of, series_from_parts
from pycaw.series import store as series_store
from pycaw.series.files import holds_series, open_writer

pytest.importorskip("zarr")


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A store with a few days to a chunk, so that small series cross chunks."""
    monkeypatch.setattr(series_store, "_CHUNK_ENTRIES", 100)
    return tmp_path / "rc.zarr"


def add(path, series):
    return add_to_store(os.fspath(path), series)


def test_written_day_by_day(path):
    series, truth = uneven("mixed", path=path)
    assert_holds(series, truth)
    assert holds_series(path)
    assert_holds(pycaw.load(f"{path.rename(path.with_name('other'))}/"), truth)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["returns", "mixed"])
def test_later_runs_add_days_and_assets(path, kind):
    series, truth = uneven(kind)
    early = add(path, series[:2, :6])
    for days in (slice(7, None), slice(1, 7)):
        extended = add(path, series[days])
    assert_holds(extended, truth)
    assert_holds(early, truth, slice(2), slice(6))
    assert_holds(pickle.loads(pickle.dumps(early)), truth, slice(2), slice(6))


@pytest.mark.slow
def test_old_chunks_are_linked_not_written_again(path):
    series, truth = uneven("both", n_days=4, n_assets=34)
    add(path, series[:3, :33])
    before = {name: (path / name).stat().st_ino for name in ("cov/2.0.0", "intraday/0.0")}
    assert_holds(add(path, series[3:]), truth)
    assert before == {name: (path / name).stat().st_ino for name in before}


@pytest.mark.slow
def test_a_pickle_names_the_store_and_notices_a_change(path):
    series, truth = uneven("both", n_assets=60, path=path)
    part = series[2:5].select(assets=["S3", "S1"])
    assert len(pickle.dumps(part)) < len(pickle.dumps(series)) + 2000 < 5000
    assert_holds(pickle.loads(pickle.dumps(part)), truth, slice(2, 5), [3, 1])
    stale = pycaw.load(path)
    uneven("both", seed=1, n_assets=60)[0].save(path)
    for series in (stale, pickle.loads(pickle.dumps(part))):
        with pytest.raises(InputError, match="has changed since it was loaded"):
            _ = series.cov


def test_a_pickle_leaves_the_stored_meta_in_the_store(path):
    meta = {"counts": list(range(50_000)), "notes": ["a"], "size": [1, 2], "gone": 1}
    CovarianceSeries([np.eye(2)] * 2, meta=meta).save(path)
    series = pycaw.load(path)[1:]
    series.meta["notes"].append("b")
    series.meta["size"] = np.arange(3)
    del series.meta["gone"]
    assert len(pickle.dumps(series)) < 2000
    found = pickle.loads(pickle.dumps(series)).meta
    assert found.pop("size").tolist() == [0, 1, 2]
    assert found == {"counts": meta["counts"], "notes": ["a", "b"]}


@pytest.mark.slow
def test_xarray_opens_it(path):
    xarray = pytest.importorskip("xarray")
    _, truth = uneven("mixed", path=path)
    data = xarray.open_zarr(path, chunks=None)
    assert data["cov"].dims == ("date", "asset_i", "asset_j")
    np.testing.assert_allclose(data["cov"], truth.cov, atol=1e-13)
    np.testing.assert_array_equal(data["active"], truth.active)
    np.testing.assert_array_equal(data["date"], truth.dates)
    assert data["returns"].sel(date="2026-01-06", asset="S1") == truth.returns[1, 1]
    np.testing.assert_array_equal(
        data["intraday"][data["interval_date"] == truth.dates[2]], truth.intraday[2]
    )


def test_an_undated_series(path):
    CovarianceSeries([np.eye(2)]).save(path)
    assert (pycaw.load(path).dates, pycaw.load(path).cov.tolist()) == (None, [[[1, 0], [0, 1]]])
    with pytest.raises(InputError, match="no dates"):
        open_writer(path)


@pytest.mark.slow
@pytest.mark.parametrize("can_exchange", [True, False])
def test_a_kill_at_any_step_leaves_it_whole(path, monkeypatch, can_exchange):
    """A copy of the folder before each change to it is what a kill there would leave."""
    series, truth = uneven("matrices", n_days=4)
    add(path, series[:3])
    copies, numbers = [], itertools.count()

    def copying(change):
        def changed(*args, **options):
            if change.__name__ in ("rename", "_exchange") or next(numbers) % 120 == 30:
                copies.append(path.parent.with_name(f"{path.parent.name}-{len(copies)}"))
                shutil.copytree(path.parent, copies[-1])
            return change(*args, **options)

        return changed

    with monkeypatch.context() as patch:
        exchange = copying(folders._exchange) if can_exchange else lambda *_: False
        patch.setattr(folders, "_exchange", exchange)
        for name in ("rename", "fsync", "unlink"):
            patch.setattr(os, name, copying(getattr(os, name)))
        add(path, series[3:])
    lengths = set()
    for copy in copies:
        left = pycaw.load(copy / path.name)
        lengths.add(len(left))
        assert_holds(left, truth, slice(len(left)))
        assert_holds(add(copy / path.name, series[3:]), truth)
        assert [found.name for found in copy.iterdir()] == [path.name]
    assert lengths == {3, 4}


def test_a_run_that_fails_changes_nothing_and_two_cannot_write_at_once(path):
    series, truth = uneven("both", path=path)
    with open_writer(path) as writer:
        writer.append(truth.dates[0], ["X"], matrix=np.ones((1, 1)))
        with pytest.raises(InputError, match="another run is writing"):
            series.save(path)
    assert_holds(pycaw.load(path), truth)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.slow
def test_damage_is_refused(path):
    uneven("both", n_days=4)[0].save(path)
    for name in ("cov/1.0.0", "intraday/0.0", "returns/0.0", "asset/0", "date/0"):
        whole = (path / name).read_bytes()
        for content in (b"short", whole[::-1], None):
            (path / name).write_bytes(content) if content else (path / name).unlink()
            with pytest.raises(InputError, match="damaged"):
                _ = pycaw.load(path).cov
        (path / name).write_bytes(whole)


def test_other_folders_are_neither_read_nor_replaced(path):
    with pytest.raises(InputError, match="does not exist"):
        pycaw.load(path)
    path.mkdir()
    (path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="pycaw did not store it"):
        pycaw.load(path)
    with pytest.raises(InputError, match="Remove it"):
        uneven("both")[0].save(path)
    assert (path / "notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_dense_days_stream(tmp_path):
    matrix, names = np.eye(400), [f"S{i}" for i in range(400)]
    tracemalloc.start()
    with open_writer(tmp_path / "rc.zarr") as writer:
        for t in range(80):
            writer.append(
                np.datetime64("2026-01-01") + np.timedelta64(t, "D"), names, matrix=t * matrix
            )
        series = series_from_parts(writer.finish({}))
    total = sum(day.cov() for day in days_of(series))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (total == sum(range(80)) * matrix).all()
    assert peak < 80 * matrix.nbytes / 3
