"""The cache, temporary files and memory."""

import os
import shutil
import subprocess
import sys
import tempfile
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import markets as m
import numpy as np
import polars as pl
import pytest
from markets import NEW_YORK

from pycaw import InputError, realized_covariance
from pycaw._utils.archive import read_archive
from pycaw.io import csv
from pycaw.realized import cache, pipeline, spill
from pycaw.realized.days import DayEstimator, SourceReader
from pycaw.realized.options import PassingCache
from pycaw.realized.spill import Scratch
from pycaw.ticks import bundles

DAYS = m.weekdays(5)
TRADES = m.make_trades(5, n=150)
SPLITS = ["day", "symbol", "one"]


@pytest.fixture
def work(monkeypatch):
    """The files read and the days estimated."""
    done = SimpleNamespace(files=[], days=[])
    read, estimate = SourceReader.__call__, DayEstimator.result

    def spy_read(self, task):
        done.files.extend(Path(path).stem for path in task.source.paths)
        return read(self, task)

    def spy_estimate(self, prices, *rest):
        done.days.append(str(np.datetime64(prices.day, "D")))
        return estimate(self, prices, *rest)

    monkeypatch.setattr(SourceReader, "__call__", spy_read)
    monkeypatch.setattr(DayEstimator, "result", spy_estimate)
    return done


@pytest.fixture
def run(tmp_path, work):
    def cached(**options):
        work.files.clear()
        work.days.clear()
        options = {**NEW_YORK, "cache": tmp_path / "cache", **options}
        return realized_covariance(tmp_path / "in", **options)

    return cached


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """The system's folder for temporary files, with every row sent through it."""
    (folder := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(spill, "HELD_BYTES", 0)
    return folder


def fresh(trades=TRADES, **options):
    return realized_covariance(trades, **{**NEW_YORK, **options})


@pytest.mark.slow
@pytest.mark.parametrize("key", SPLITS)
@pytest.mark.parametrize("rows", [TRADES, m.make_bars(3)], ids=["trades", "bars"])
def test_a_second_run_reads_and_computes_nothing(tmp_path, run, work, key, rows):
    m.write_by(rows, tmp_path / "in", key)
    first = run()
    second = run()
    assert work.files == work.days == []
    assert first.meta == second.meta
    m.assert_same(second, fresh(rows))
    assert sorted(os.listdir(tmp_path / "cache")) == ["days", "files"]


@pytest.mark.slow
@pytest.mark.parametrize("key", SPLITS)
def test_adding_a_day_computes_only_that_day(tmp_path, run, work, key):
    m.write_by(TRADES.filter(~m.on(DAYS[-1])), tmp_path / "in", key)
    run()
    m.write_by(TRADES.filter(m.on(DAYS[-1])) if key == "day" else TRADES, tmp_path / "in", key)
    series = run()
    assert work.days == DAYS[-1:]
    assert key != "day" or work.files == DAYS[-1:]
    m.assert_same(series, fresh())


def test_a_late_file_joins_a_stored_day_and_can_leave_again(tmp_path, run):
    m.write_by(TRADES[:-50], tmp_path / "in", "day")
    run()
    TRADES[-50:].write_csv(tmp_path / "in" / "late.csv")
    m.assert_same(run(), fresh())
    (tmp_path / "in" / "late.csv").unlink()
    m.assert_same(run(), fresh(TRADES[:-50]))


def test_a_new_asset_changes_every_day(tmp_path, run):
    m.write_by(TRADES.filter(pl.col("symbol") != "C"), tmp_path / "in", "symbol")
    run()
    m.write_by(TRADES.filter(symbol="C"), tmp_path / "in", "symbol")
    m.assert_same(run(), fresh())


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows keeps no time of last change")
@pytest.mark.parametrize("key", SPLITS)
def test_an_edit_that_keeps_the_size_and_date_is_noticed(tmp_path, run, work, key):
    folder = m.write_by(TRADES, tmp_path / "in", key)
    before = run()
    file = min(folder.iterdir())
    status = file.stat()
    file.write_bytes(file.read_bytes().replace(b",50.0", b",50.1", 30))
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    series = run()
    assert work.days == DAYS[:1]
    assert not np.array_equal(series.cov, before.cov)
    m.assert_same(series, fresh(folder))


CHANGES = [
    {"hours": "10:00-15:00"},
    {"trim": "10min"},
    {"tz": "America/Chicago", "source_tz": "America/New_York", "hours": "08:00-15:00"},
    {"grid": "2min"},
    {"estimator": "rv"},
    {"sampling": "refresh"},
    {"threshold": 0.5},
    {"debias": False},
    {"bandwidth": 3},
    {"outlier_window": 0},
    {"outlier_slack": 5000},
    {"symbols": ["A", "B"]},
    {"first_day": DAYS[2]},
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the data has faults")
@pytest.mark.parametrize("key", ["day", "symbol"])
def test_a_changed_setting_is_never_served_from_the_cache(tmp_path, run, key):
    m.write_by(TRADES, tmp_path / "in", key)
    run(last_day=DAYS[1])
    plain = run()
    m.assert_same(plain, fresh())
    for change in CHANGES:
        series = run(**change)
        assert not np.array_equal(series.cov, plain.cov), change
        m.assert_same(series, fresh(**change))


def test_nor_is_the_work_of_another_version(tmp_path, run, work, monkeypatch):
    m.write_by(TRADES, tmp_path / "in", "day")
    run()
    monkeypatch.setattr(cache, "__version__", "99")
    run()
    assert sorted(work.days) == DAYS


def test_tables_in_memory_are_known_by_their_content(tmp_path, work):
    changed = pl.when(m.on(DAYS[1])).then(pl.col("price") ** 1.01).otherwise("price")
    fresh(cache=tmp_path)
    work.days.clear()
    series = fresh(TRADES.with_columns(price=changed), cache=tmp_path)
    assert work.days == [DAYS[1]]
    m.assert_same(series, fresh(TRADES.with_columns(price=changed)))


def test_damaged_entries_are_computed_again(tmp_path, run):
    m.write_by(TRADES, tmp_path / "in", "symbol")
    run()
    for i, file in enumerate(sorted((tmp_path / "cache").glob("*/*.npz"))):
        content = bytearray(file.read_bytes())
        content[len(content) // 3 : len(content) // 3 + 64] = bytes(range(64))
        file.write_bytes(content[: None if i % 2 else 100])
    m.assert_same(run(), fresh())


STORED = Path(__file__).parents[1] / "stored"


def test_a_stored_day_opens(tmp_path):
    (tmp_path / "days").mkdir()
    shutil.copy(STORED / "day-v2.npz", tmp_path / "days" / "2024-01-02-name.npz")
    stored, key = cache.Cache(tmp_path, Scratch(tmp_path), []), cache.Key("name", "state")
    assert stored.day_state(19724, key) == (True, None)
    result = stored.load_day(19724, key)
    assert result.assets == ("A", "B")
    assert result.values["matrix"].tolist() == [[2.0, 1.0], [1.0, 3.0]]


def test_a_day_of_the_first_format_opens_and_is_computed_again(tmp_path, run, work):
    assert read_archive(STORED / "day-v1.npz", "day")[0]["values"].tolist() == [[2, 1], [1, 3]]
    m.write_by(TRADES, tmp_path / "in", "day")
    run()
    shutil.copy(STORED / "day-v1.npz", min((tmp_path / "cache" / "days").iterdir()))
    m.assert_same(run(), fresh())
    assert work.days[0] == DAYS[0]


def stop_after(n_days):
    def progress(stage, done, total):
        if stage == "Estimating" and done == n_days:
            raise KeyboardInterrupt

    return progress


def test_an_interrupted_run_keeps_its_sorted_rows_and_its_days(tmp_path, run, work, temporary):
    m.write_by(TRADES, tmp_path / "in", "symbol")
    with pytest.raises(KeyboardInterrupt):
        run(progress=stop_after(2), n_jobs=1)
    series = run(n_jobs=1)
    assert (work.files, work.days) == ([], DAYS[2:])
    m.assert_same(series, fresh())
    assert sorted(os.listdir(tmp_path / "cache")) == ["days", "files"]


@pytest.mark.parametrize(("grid", "n_saved"), [("5min", 0), ("1s", 2)])
def test_resuming_saves_only_days_that_are_slow_to_redo(tmp_path, run, work, grid, n_saved):
    m.write_by(TRADES, tmp_path / "in", "symbol")
    options = {"cache": PassingCache(tmp_path / "cache"), "grid": grid, "n_jobs": 1}
    with pytest.raises(KeyboardInterrupt):
        run(progress=stop_after(2), **options)
    series = run(**options)
    assert work.days == DAYS[n_saved:]
    m.assert_same(series, fresh(grid=grid))


def test_damaged_rows_are_never_used(tmp_path, run, temporary):
    m.write_by(TRADES, tmp_path / "in", "one")
    with pytest.raises(KeyboardInterrupt):
        run(progress=stop_after(1), n_jobs=1)
    (rows,) = (tmp_path / "cache").glob("*/*.rows")
    rows.write_bytes(rows.read_bytes()[:-80] + bytes(80))
    with pytest.raises(OSError, match="damaged; run again"):
        run()
    m.assert_same(run(), fresh())


@pytest.mark.slow
def test_runs_can_share_a_cache_at_once(tmp_path, run, temporary):
    m.write_by(TRADES, tmp_path / "in", "symbol")
    with ThreadPoolExecutor(4) as pool:
        for series in pool.map(lambda _: run(), range(4)):
            m.assert_same(series, fresh())


def test_temporary_files_go_however_a_run_ends(tmp_path, run, temporary):
    m.write_by(TRADES, tmp_path / "in", "symbol")
    seen = []
    run(cache=None, progress=lambda *_: seen.extend(temporary.glob("*/*.rows")))
    assert seen
    with pytest.raises(KeyboardInterrupt):
        run(cache=None, progress=stop_after(1))
    with pytest.raises(InputError):
        run(cache=None, grid="2h")
    assert not os.listdir(temporary)


def test_a_file_a_day_and_tables_need_no_disk(tmp_path, run, temporary):
    m.write_by(TRADES, tmp_path / "in", "day")
    seen = []
    run(cache=None, progress=lambda *_: seen.extend(os.listdir(temporary)))
    fresh(progress=lambda *_: seen.extend(os.listdir(temporary)))
    assert not seen


def test_the_next_run_clears_a_killed_runs_files_but_not_a_live_ones(tmp_path, run, temporary):
    m.write_by(TRADES, tmp_path / "in", "one")
    code = (
        "from pycaw.realized.spill import Scratch; scratch = Scratch(None); "
        "print(scratch(), flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = {**os.environ, "TMPDIR": str(temporary)}
    with subprocess.Popen([sys.executable, "-c", code], env=environment, **pipes) as other:
        folder = Path(other.stdout.readline().strip())
        run(cache=None)
        assert list(temporary.glob("*/")) == [folder]
        other.kill()
    run(cache=None)
    assert not os.listdir(temporary)


@pytest.mark.slow
@pytest.mark.parametrize("key", SPLITS)
def test_memory_does_not_grow_with_the_days(tmp_path, monkeypatch, temporary, key):
    monkeypatch.setattr(csv, "BLOCK_BYTES", 1 << 19)
    monkeypatch.setattr(bundles, "GROUP_BYTES", 1 << 19)
    monkeypatch.setattr(pipeline, "_MOST_BLOCK_ROWS", 1)
    peaks = []
    for n_days in (3, 15):
        folder = m.write_by(m.make_trades(n_days, "AB", n=15_000), tmp_path / str(n_days), key)
        tracemalloc.start()
        try:
            fresh(folder, n_jobs=1, estimator="rv")
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@pytest.mark.slow
def test_a_result_too_large_is_refused_after_two_of_its_days(tmp_path, run, work, monkeypatch):
    m.write_by(m.make_trades(20, [f"S{i}" for i in range(100)], n=3), tmp_path / "in", "day")
    monkeypatch.setenv("PYCAW_MAX_MEMORY_GIB", "0.001")
    with pytest.raises(InputError, match="20 days of 100 assets would need"):
        run(estimator="rv", n_jobs=1)
    assert work.days == DAYS[:2]
