import os

import markets as m
import pytest
from click.testing import CliRunner
from cluster import cluster  # noqa: F401
from markets import NEW_YORK

import pycaw
from pycaw.cli import main
from pycaw.realized import spill
from pycaw.realized.days import DayEstimator, SourceReader
from pycaw.realized.spill import Scratch

TRADES = m.make_trades(40, n=100)


@pytest.fixture(scope="module")
def local():
    return pycaw.realized_covariance(TRADES, **NEW_YORK)


@pytest.fixture
def workers(cluster, local, monkeypatch):  # noqa: F811
    """The cluster, with this process unable to read a file or estimate a day itself."""
    cluster.restore()
    read = SourceReader.__call__
    only_tables = lambda self, task: None if task.source.paths else read(self, task)  # noqa: E731
    monkeypatch.setattr(SourceReader, "__call__", only_tables)
    monkeypatch.setattr(DayEstimator, "__call__", None)
    monkeypatch.setattr(spill, "HELD_BYTES", 0)
    return cluster


@pytest.mark.parametrize("key", ["day", "symbol", "one", "table"])
def test_workers_give_the_local_result(tmp_path, workers, local, key):
    data = TRADES if key == "table" else m.write_by(TRADES, tmp_path, key)
    m.assert_same(pycaw.realized_covariance(data, **NEW_YORK, client=workers.client), local)


@pytest.mark.parametrize(("key", "stage"), [("day", "Reading"), ("symbol", "Estimating")])
def test_also_when_one_is_killed_in_mid_run(tmp_path, workers, local, key, stage):
    def progress(*call):
        if call == (stage, 3, 40):
            workers.kill_worker()

    folder = m.write_by(TRADES, tmp_path / "in", key)
    options = {"client": workers.client, "progress": progress, "cache": tmp_path / "cache"}
    m.assert_same(pycaw.realized_covariance(folder, **NEW_YORK, **options), local)
    assert len(workers.workers) == 1
    assert sorted(os.listdir(tmp_path / "cache")) == ["days", "files"]


def test_the_command_takes_a_scheduler(tmp_path, workers, local, monkeypatch):
    monkeypatch.chdir(tmp_path)
    m.write_by(TRADES, tmp_path / "in", "symbol")
    flags = f"--hours 09:30-16:00 --tz America/New_York --scheduler {workers.address}"
    result = CliRunner().invoke(main, f"realize in -o rc.npz {flags}", catch_exceptions=False)
    assert result.exit_code == 0
    m.assert_same(pycaw.load("rc.npz"), local)


def test_a_workers_refusal_reaches_the_caller(tmp_path, workers):
    m.write_by(TRADES, tmp_path, "day")
    with open(tmp_path / "2024-01-09.csv", "a") as file:
        file.write("2024-01-09T12:00:00.000000000,A,oops\n")
    with pytest.raises(pycaw.InputError, match=r"2024-01-09\.csv.*302"):
        pycaw.realized_covariance(tmp_path, client=workers.client)


def test_only_files_of_several_days_need_a_shared_folder(tmp_path, workers, local, monkeypatch):
    monkeypatch.setattr(Scratch, "__call__", lambda self: tmp_path / "only-on-the-client")
    options = {**NEW_YORK, "client": workers.client}
    by_day = m.write_by(TRADES, tmp_path / "day", "day")
    m.assert_same(pycaw.realized_covariance(by_day, **options), local)
    with pytest.raises(pycaw.InputError, match="a folder that all workers share"):
        pycaw.realized_covariance(m.write_by(TRADES, tmp_path / "symbol", "symbol"), **options)
