import os
import signal
import subprocess
import sys
import time

import markets as m
import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from markets import NEW_YORK

import pycaw
from pycaw.cli import main

FLAGS = ["--hours", "09:30-16:00", "--tz", "America/New_York"]
TRADES = m.make_trades(4)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return m.write_by(TRADES, tmp_path / "trades", "day")


def cli(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_realize_saves_the_series_and_tells_what_it_did():
    result = cli("realize", "trades", "-o", "rc.npz", *FLAGS, "--no-debias", "--to", "2024-01-04")
    expected = pycaw.realized_covariance(TRADES, **NEW_YORK, debias=False, last_day="2024-01-04")
    m.assert_same(pycaw.load("rc.npz"), expected)
    assert "3 days x 3 assets" in result.stdout
    assert "of 2,700 rows; left out:" in result.stderr
    assert sorted(os.listdir()) == ["rc.npz", "trades"]


def test_realize_says_what_it_assumed_and_reused():
    cli("realize", "trades", "-o", "rc.npz", "--cache", "store")
    result = cli("realize", "trades/*.csv", "-o", "rc.npz", "--cache", "store")
    assert "first price to its last" in result.stderr
    assert "Reused 4 stored days" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nowhere -o rc.npz", "no such file"),
        ("trades -o rc.npz --tz EDT", "America/New_York"),
        ("trades -o rc.npz --hours 01:00-02:00", "rows by hour"),
        ("trades -o rc.npz --grid 2h", "cannot estimate"),
        ("trades -o missing/rc.npz", "does not exist"),
        ("trades/2024-01-02.csv -o trades/2024-01-02.csv", "overwritten"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(arguments, message):
    result = cli("realize", *arguments.split())
    assert result.exit_code == 2
    assert message in result.stderr
    assert os.listdir() == ["trades"]


def test_a_saved_series_takes_choices_but_no_flags_for_trades():
    series = pycaw.realized_covariance(TRADES, **NEW_YORK)
    series.save("rc.npz")
    cli("realize", "rc.npz", "-o", "part.npz", "--exclude-symbols", "B", "--from", "2024-01-04")
    np.testing.assert_array_equal(pycaw.load("part.npz").cov, series.cov[2:, ::2, ::2])
    for arguments, message in [
        (["--grid", "1s"], "for trades or bars: --grid"),
        (["--symbols", "A,Z"], "has no Z"),
        (["--from", "2030-01-01"], "no days from 2030-01-01"),
        (["trades"], "only INPUT"),
    ]:
        result = cli("realize", "rc.npz", *arguments, "-o", "other.npz")
        assert (result.exit_code, message in result.stderr) == (2, True)


def test_tables_of_matrices_go_out_and_come_back():
    cli("realize", "trades", "-o", "rc.csv", "--output-layout", "vech", "--estimator", "rv")
    assert len(pl.read_csv("rc.csv")) == 4
    cli("realize", "rc.csv", "-o", "rc.npz", "--assets", "X,Y,Z", "--symbols", "X,Z")
    series = pycaw.load("rc.npz")
    assert series.assets == ["X", "Z"]
    m.assert_close(series.cov, pycaw.realized_covariance(TRADES, estimator="rv").cov[:, ::2, ::2])
    assert "not a saved series" in cli("realize", "trades", "-o", "x.npz", "--assets", "X").stderr


def test_inspect_shows_layout_zone_assets_days_and_hours(folder):
    odd = "<b>&[red]$x$"
    m.write_by(TRADES.with_columns(pl.col("symbol").replace("B", odd)), folder, "day")
    shown = cli("inspect", "trades", *FLAGS).stdout
    for expected in ["4 files", "America/New_York", odd, "2024-01-02 to 2024-01-05", "09:00-16:29"]:
        assert expected in shown
    assert "would stop" not in shown
    assert os.listdir() == ["trades"]


def test_inspect_reports_what_would_stop_a_run():
    m.make_bars().write_csv("bars.csv")
    result = cli("inspect", "bars.csv", "--hours", "10:00-15:30")
    assert result.exit_code == 0
    assert "A run would stop: cannot tell whether the timestamps" in result.stdout


def test_inspect_takes_a_saved_series():
    pycaw.realized_covariance(TRADES).save("rc.npz")
    assert "estimator=msrvm" in cli("inspect", "rc.npz").stdout


def test_help_is_grouped():
    assert "Market time:\n  --hours" in cli("realize", "--help").stdout
    assert "--estimator" not in cli("inspect", "--help").stdout


def start(*arguments):
    command = [sys.executable, "-m", "pycaw", "realize", *arguments]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def await_file(process, folder, pattern):
    while not any(folder.glob(pattern)):
        assert process.poll() is None, "the run ended too soon"
        time.sleep(0.002)


@pytest.mark.slow
@pytest.mark.parametrize("key", ["day", "symbol"])
def test_after_a_kill_the_same_command_picks_up(tmp_path, key):
    trades = m.make_trades(30, n=100)
    m.write_by(trades, tmp_path / "many", key)
    arguments = ["many", "-o", "rc.npz", *FLAGS, "--grid", "100ms"]
    for written in ("files/*.npz", "days/2024-01-04*.npz"):
        with start(*arguments) as process:
            await_file(process, tmp_path / ".rc.npz.resume", written)
            process.kill()
        assert not os.path.exists("rc.npz")
    (tmp_path / ".rc.npz.0123456789ab.part").write_text("half")
    assert cli("realize", "many", "-o", "rc.npz", "--tz", "typo").exit_code == 2
    assert "Reused" in cli("realize", *arguments).stderr
    m.assert_same(pycaw.load("rc.npz"), pycaw.realized_covariance(trades, **NEW_YORK, grid="100ms"))
    assert sorted(os.listdir()) == ["many", "rc.npz", "trades"]


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Ctrl-C cannot be sent to one process")
def test_ctrl_c_stops_the_run_and_writes_no_output(tmp_path):
    m.write_by(m.make_trades(300, n=20), tmp_path / "many", "one")
    with start("many", "-o", "rc.npz", "--grid", "50ms", "--jobs", "2") as process:
        await_file(process, tmp_path / ".rc.npz.resume", "days/*.npz")
        process.send_signal(signal.SIGINT)
    assert process.returncode == 130
    assert not os.path.exists("rc.npz")
    assert len(os.listdir(".rc.npz.resume/days")) < 300
