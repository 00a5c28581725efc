"""A command never replaces what it reads, and saves its files whatever becomes of its streams."""

import contextlib
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import markets as m
import polars as pl
import pytest
from click.testing import CliRunner

import pycaw
from pycaw._utils.writing import write_file
from pycaw.cli import main

pytestmark = pytest.mark.skipif(os.name == "nt", reason="these tests need links and /dev/stdout")

SERIES = pycaw.simulate.factor_caw(3, 30).series
TRADES = m.make_trades(4, n=100)
BACKTEST = "backtest rc.npz --models ewma -j 1"


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("px").mkdir()
    for (symbol,), rows in TRADES.group_by("symbol"):
        rows.write_csv(f"px/{symbol}.csv")
    SERIES.save("rc.npz")


def run(line):
    for word, extra in ((".zarr", "zarr"), ("study", "matplotlib"), (".html", "matplotlib")):
        if word in line:
            pytest.importorskip(extra)
    home = {"HOME": os.getcwd()} if "~" in line else {}
    return CliRunner(env=home).invoke(main, line.split(), catch_exceptions=False)


def start(line, **streams):
    return subprocess.run([sys.executable, "-m", "pycaw", *line.split()], check=False, **streams)


def contents():
    return {str(path): path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def assert_refused(line, cause):
    before, result = contents(), run(line)
    assert (result.exit_code, cause in result.stderr) == (2, True), result.stderr
    assert contents() == before


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("realize px -o px/A.csv", "px/A.csv is an INPUT"),
        ("realize . -o px/../px/A.csv", "is an INPUT"),
        ("realize ~/px -o ~/px/A.csv", "is an INPUT"),
        ("realize px -o soft.csv", "is an INPUT"),
        ("realize px -o hard.csv", "is an INPUT"),
        ("realize linked -o px/A.csv", "is an INPUT"),
        ("forecast px/*.csv -o px/B.csv", "is an INPUT"),
        ("forecast p*/ --save-fit px/B.csv", "is an INPUT"),
        ("forecast packed --save-fit packed/all.zip", "is an INPUT"),
        ("risk px --contributions px/A.csv", "is an INPUT"),
        ("risk px --positions ~/table.csv --contributions table.csv", "given as --positions"),
        ("realize px --adjustments table.csv -o table.csv", "given as --adjustments"),
        ("backtest px --adjustments table.csv --daily table.csv", "given as --adjustments"),
        ("forecast px --layout own.toml --save-fit own.toml", "given as --layout"),
        ("study px -o px/A.csv", "is an INPUT"),
        ("backtest ewma-2.npz --models ewma --horizon 2 --forecasts .", "is an INPUT"),
        ("backtest rc.npz --forecasts out -o out", "given twice"),
        ("forecast rc.npz -o f.npz --save-fit ~/f.npz", "given twice"),
        ("backtest rc.npz --models ewma -o out.csv --forecasts locked", "write-protected"),
    ],
)
def test_an_output_that_would_destroy_something_is_refused_at_once(line, cause):
    for folder in ("linked", "packed", "locked"):
        os.mkdir(folder)
    os.symlink("px/A.csv", "soft.csv")
    os.link("px/A.csv", "hard.csv")
    os.symlink("../px/A.csv", "linked/A.csv")
    with zipfile.ZipFile("packed/all.zip", "w") as archive:
        archive.write("px/A.csv")
    Path("table.csv").write_text("date,symbol,dividend\n2024-01-03,A,0.1\n")
    Path("own.toml").write_text('price_column = "price"\n')
    shutil.copy("rc.npz", "ewma-2.npz")
    os.chmod(shutil.copy("rc.npz", "locked/ewma-1.npz"), 0o444)
    assert_refused(line, cause)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("forecast rc.zarr -o rc.zarr/", "is an INPUT"),
        ("forecast rc.zarr --save-fit rc.zarr/cov/0.0.0", "inside the store"),
        ("backtest rc.zarr --forecasts rc.zarr", "inside the store"),
        ("forecast rc.npz -o rc.zarr --save-fit rc.zarr/fit.npz", "inside the store"),
        ("realize rc.zarr/px -o rc.zarr", "holds rc.zarr/px"),
        ("realize **/px/A.csv -o rc.zarr", "holds rc.zarr/px/A.csv"),
        ("realize px --cache rc.zarr/cache -o rc.zarr", "holds rc.zarr/cache"),
    ],
)
def test_a_store_and_what_lies_in_it_are_kept(line, cause):
    pytest.importorskip("zarr")
    SERIES.save("rc.zarr")
    shutil.copytree("px", "rc.zarr/px")
    assert_refused(line, cause)


def test_the_library_does_not_extend_a_store_that_holds_the_prices():
    pytest.importorskip("zarr")
    pycaw.realized_covariance("px", store="rc.zarr")
    shutil.move("px", "rc.zarr")
    before = contents()
    with pytest.raises(pycaw.InputError, match=r"rc\.zarr holds .*A\.csv"):
        pycaw.realized_covariance("rc.zarr/px", store="rc.zarr")
    assert contents() == before


@pytest.mark.slow
def test_the_tables_of_a_study_do_not_replace_its_input():
    SERIES.save("loadings.csv")
    before = Path("loadings.csv").read_bytes()
    result = run("study loadings.csv -o page.html --factors 1 --start 27 --horizon 1 --tables .")
    assert (result.exit_code, "loadings.csv is an INPUT" in result.stderr) == (2, True)
    assert Path("loadings.csv").read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("output", ["px/rc.npz", "px/rc.zarr"])
def test_an_output_that_is_never_read_as_prices_may_lie_among_them(output):
    for _ in range(2):
        result = run(f"realize px -o {output}")
        assert (result.exit_code, output in result.stderr) == (0, False)


def test_a_table_written_among_the_prices_is_pointed_out():
    result = run("realize px -o px/rc.csv")
    assert (result.exit_code, "INPUT now includes px/rc.csv" in result.stderr) == (0, True)
    assert_refused("realize px -o px/rc.csv", "is an INPUT")


@pytest.mark.parametrize(
    "line", ["realize px", "forecast rc.npz", BACKTEST, "risk rc.npz", "study rc.npz", "demo"]
)
def test_a_second_run_is_told_before_it_starts_work(line):
    if line in ("risk rc.npz", "demo"):
        pytest.importorskip("matplotlib")
    with write_file("out.csv"):
        assert_refused(f"{line} -o out.csv", "another run is writing")


@pytest.mark.slow
def test_realize_holds_its_output_while_it_reads(monkeypatch):
    from pycaw.cli.commands import realize

    def load_after_a_rival(**options):
        rivals.append(start("realize px -o out.npz", capture_output=True, text=True))
        return load(**options)

    load, rivals = realize.load_series, []
    monkeypatch.setattr(realize, "load_series", load_after_a_rival)
    assert run("realize px -o out.npz").exit_code == 0
    assert (rivals[0].returncode, "another run is writing" in rivals[0].stderr) == (2, True)
    assert sorted(os.listdir()) == ["out.npz", "px", "rc.npz"]


@pytest.mark.slow
@pytest.mark.parametrize("signal", ["SIGTERM", "SIGKILL"])
def test_the_next_run_removes_a_killed_runs_draft(signal):
    line = "forecast rc.npz --model ewma -o f.csv"
    code = f"""if True:
        import os, signal, pycaw.cli
        os.fsync = lambda _: signal.raise_signal(signal.{signal})
        pycaw.cli.main({line.split()})
    """
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode < 0
    assert any(Path().glob(".f.csv.*.part"))
    assert run(line).exit_code == 0
    assert sorted(os.listdir()) == ["f.csv", "px", "rc.npz"]


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["ab", "wb"])
def test_redirected_stdout_keeps_its_lines_and_gets_only_the_table(mode):
    with open("log.csv", mode, buffering=0) as log:
        log.write(b"earlier\n")
        done = start(f"{BACKTEST} -o /dev/stdout", stdout=log, stderr=subprocess.PIPE)
    assert (done.returncode, b"Mean losses" in done.stderr) == (0, True)
    run(f"{BACKTEST} -o plain.csv")
    assert Path("log.csv").read_text() == "earlier\n" + Path("plain.csv").read_text()


@pytest.mark.slow
def test_a_log_that_is_being_added_to_is_not_replaced_by_name():
    Path("log.csv").write_text("earlier\n")
    with open("log.csv", "a") as log:
        done = start(f"{BACKTEST} -o log.csv", stdout=log, stderr=subprocess.PIPE)
    assert (done.returncode, b"takes the standard output too" in done.stderr) == (2, True)
    assert Path("log.csv").read_text() == "earlier\n"


def test_a_device_may_take_several_outputs():
    assert run(f"{BACKTEST} -o /dev/null --daily /dev/null").exit_code == 0


@contextlib.contextmanager
def pipe_without_reader():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        yield pipe


@pytest.mark.slow
@pytest.mark.parametrize(("gone", "status"), [(["stderr"], 0), (["stdout", "stderr"], 1)])
def test_the_series_is_saved_though_nobody_reads_the_remarks(gone, status):
    with pipe_without_reader() as pipe:
        assert start("realize px -o out.npz", **dict.fromkeys(gone, pipe)).returncode == status
    assert len(pycaw.load("out.npz")) == 4


@pytest.mark.slow
def test_the_other_files_are_saved_though_nobody_reads_a_table():
    with pipe_without_reader() as pipe:
        assert start(f"{BACKTEST} -o /dev/stdout --daily d.csv", stdout=pipe).returncode == 1
    assert len(pl.read_csv("d.csv")) == 6


@pytest.mark.slow
def test_the_series_is_saved_with_stdout_and_stderr_closed():
    command = ["sh", "-c", '"$0" -m pycaw realize px -o out.npz >&- 2>&-', sys.executable]
    assert subprocess.run(command, check=False).returncode == 0
    assert len(pycaw.load("out.npz")) == 4


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has /dev/full")
def test_a_full_disk_is_named():
    result = run(f"{BACKTEST} -o /dev/full")
    assert (result.exit_code, "left on device: '/dev/full'" in result.stderr) == (1, True)
    with open("/dev/full", "w") as full:
        done = start(BACKTEST, stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr.endswith(b"'standard output'\n")) == (1, True)


def test_an_empty_name_asks_for_no_table():
    result = CliRunner().invoke(main, [*BACKTEST.split(), "-o", "", "--forecasts", ""])
    assert (result.exit_code, sorted(os.listdir())) == (0, ["px", "rc.npz"])
