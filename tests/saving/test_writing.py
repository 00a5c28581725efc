"""What every `save` promises: about locks, kills, protected files, streams and full disks."""

import contextlib
import errno
import io
import os
import stat
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import pycaw
from pycaw import InputError
from pycaw._utils import locks
from pycaw._utils.folders import FolderDraft
from pycaw._utils.writing import write_file
from pycaw.series.files import open_writer

resource = pytest.importorskip("resource", reason="these tests need POSIX")

SERIES = pycaw.simulate.factor_caw(3, 30).series
NAMES = ["s.npz", "s.npy", "s.csv", "s.parquet", "s.zarr", "fit.npz", "forecast.csv", "page.html"]


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=NAMES)
def name(request):
    if extra := {"s.zarr": "zarr", "page.html": "matplotlib"}.get(request.param):
        pytest.importorskip(extra)
    return request.param


def save(path, series=SERIES):
    kind = Path(path).stem
    if kind == "page":
        pycaw.report.risk_page(series, path, model=pycaw.EWMA(), history=0)
    elif kind == "fit":
        pycaw.EWMA().fit(series).save(path)
    elif kind == "forecast":
        pycaw.EWMA().fit(series).forecast(3).save(path)
    else:
        series.save(path)


def contents():
    return {str(path): path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@contextlib.contextmanager
def files_limited_to(n_bytes):
    """A longer write fails as it does on a full disk: with an error that names no file."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, limits[1]))
    try:
        with mock.patch.object(sys, "dont_write_bytecode", True):  # It would be cut short too.
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextlib.contextmanager
def paused_while_flushing(call):
    """Another process that has written its draft. It is killed as the block ends."""
    code = f"""if True:
        import os, stat, pycaw
        def pause(descriptor):
            if stat.S_ISREG(os.fstat(descriptor).st_mode):
                print("paused", flush=True), input()
        os.fsync = pause
        series = pycaw.simulate.factor_caw(3, 5).series
        {call}
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as other:
        try:
            assert other.stdout.readline() == b"paused\n"
            yield
        finally:
            other.kill()


@pytest.mark.slow
def test_a_protected_output_is_refused_even_for_root(name):
    save(name)
    os.chmod(name, os.stat(name).st_mode & ~0o222)
    before = contents()
    with pytest.raises(InputError, match=f"{name}: it is write-protected"):
        save(name, SERIES[:25])
    assert contents() == before


def test_a_store_with_a_protected_file_is_neither_replaced_nor_extended():
    pytest.importorskip("zarr")
    SERIES.save("s.zarr")
    os.chmod("s.zarr/cov/0.0.0", 0o444)
    with pytest.raises(InputError, match=r"0\.0\.0 is write-protected"):
        SERIES.save("s.zarr")
    with pytest.raises(InputError, match="write-protected"):
        pycaw.realized_covariance(pycaw.simulate.trades(SERIES[:2]), store="s.zarr")


def test_a_file_that_is_protected_during_the_write_is_kept():
    Path("a").write_text("old")
    with pytest.raises(InputError, match="write-protected"), write_file("a"):
        os.chmod("a", 0o444)
    assert contents() == {"a": b"old"}


def test_the_draft_is_as_private_as_the_file_and_a_link_stays_a_link():
    Path("a").write_text("old")
    os.chmod("a", 0o600)
    os.symlink("a", "link")
    with write_file("link") as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == 0o600
        file.write(b"new")
    assert (os.readlink("link"), Path("a").read_text()) == ("a", "new")


def test_a_tilde_is_the_home_folder(name, tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    save(f"~/{name}")
    assert (os.listdir(), os.listdir(home)) == (["home"], [name])


def test_every_file_and_folder_is_flushed_and_the_outer_one_after_the_rename(name, monkeypatch):
    flushed, fsync = set(), os.fsync

    def watched(descriptor):
        flushed.add((os.fstat(descriptor).st_ino, os.path.exists(name)))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watched)
    save(name)
    assert flushed >= {(os.stat(path).st_ino, False) for path in contents()}
    assert (os.stat(".").st_ino, True) in flushed


@pytest.mark.slow
@pytest.mark.parametrize("n_bytes", [10, 600])
def test_a_full_disk_is_named_and_leaves_the_old_version(name, n_bytes):
    save(name)
    before = contents()
    with pytest.raises(OSError, match=name) as caught, files_limited_to(n_bytes):
        save(name)
    assert caught.value.errno == errno.EFBIG
    assert Path(caught.value.filename).name == name
    assert contents() == before


def test_a_full_cache_is_named():
    trades = pycaw.simulate.trades(SERIES[:3], trades_per_day=20, bad_prints=0)
    with pytest.raises(OSError, match="kept/days"), files_limited_to(1000):
        pycaw.realized_covariance(trades, cache="kept")


def test_a_store_is_named_when_its_new_days_fill_the_disk():
    pytest.importorskip("zarr")
    with (
        pytest.raises(OSError, match=r"s\.zarr'"),
        files_limited_to(1000),
        open_writer("s.zarr") as writer,
    ):
        writer.append(SERIES.dates[0], [f"S{i}" for i in range(99)], matrix=np.eye(99))
    assert os.listdir() == []


@pytest.mark.parametrize("format", ["csv", "parquet", "feather"])
def test_simulated_trades_appear_all_or_none(format):
    with pytest.raises(OSError, match="too large: 'trades'"), files_limited_to(1000):
        pycaw.simulate.write_trades(SERIES[:3], "trades", format=format)
    assert os.listdir("trades") == []


@pytest.mark.slow
@pytest.mark.parametrize("path", ["s.npz", "s.zarr", "é" * 120 + ".csv"], ids=lambda p: p[-5:])
def test_a_live_draft_is_left_alone_and_a_killed_one_is_removed(path):
    if path == "s.zarr":
        pytest.importorskip("zarr")
    neighbour = path.replace(".", "2.")
    SERIES.save(path)
    with paused_while_flushing(f"series.save({path!r})"):
        before = contents()
        with pytest.raises(InputError, match="another run is writing"):
            SERIES.save(path)
        SERIES.save(neighbour)
        assert contents().items() >= before.items()
    assert len(pycaw.load(path)) == len(SERIES)
    SERIES.save(path)
    assert set(os.listdir()) == {path, neighbour}


@pytest.mark.slow
def test_trades_are_simulated_again_after_a_kill():
    with (
        paused_while_flushing("pycaw.simulate.write_trades(series, 'trades')"),
        pytest.raises(InputError, match="another run is writing"),
    ):
        pycaw.simulate.write_trades(SERIES[:2], "trades")
    pycaw.simulate.write_trades(SERIES[:2], "trades")
    assert sorted(os.listdir("trades")) == [f"{day}.csv" for day in SERIES.dates[:2]]


@pytest.mark.slow
@pytest.mark.parametrize("writer", [write_file, FolderDraft])
def test_of_racing_writers_one_goes_on_and_the_others_are_told(writer):
    inside, outcomes = threading.Lock(), []

    def race(_):
        for _ in range(150):
            try:
                with writer("a"):
                    outcomes.append("alone" if inside.acquire(blocking=False) else "together")
                    os.listdir()  # Lets another thread run.
                    inside.release()
            except InputError as error:
                outcomes.append(str(error)[:22])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(race, range(4)))
    assert "alone" in outcomes
    assert set(outcomes) <= {"alone", "another run is writing"}
    assert set(os.listdir()) <= {"a"}


def test_a_lock_file_that_went_just_after_it_was_opened_is_not_trusted(monkeypatch):
    lock = locks._lock
    with contextlib.ExitStack() as first, contextlib.ExitStack() as third:
        first.enter_context(FolderDraft("a"))

        def lock_late(descriptor):
            monkeypatch.setattr(locks, "_lock", lock)
            first.close()
            third.enter_context(FolderDraft("a"))
            lock(descriptor)

        monkeypatch.setattr(locks, "_lock", lock_late)
        with pytest.raises(InputError, match="another run is writing"), FolderDraft("a"):
            pass


def test_a_file_system_without_locks_still_has_one_writer(monkeypatch):
    def unsupported(_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(locks, "_lock", unsupported)
    with write_file("s.npz"), pytest.raises(InputError, match=r"killed, remove .*pycaw-lock"):
        SERIES.save("s.npz")
    SERIES.save("s.npz")
    assert os.listdir() == ["s.npz"]


@pytest.mark.parametrize("mode", ["ab", "wb"])
def test_an_open_file_is_added_to_and_never_replaced(mode):
    with open("log", mode, buffering=0) as log:
        log.write(b"before")
        os.symlink(f"/dev/fd/{log.fileno()}", "s.npz")
        SERIES.save("s.npz")
        log.write(b"after")
    written = Path("log").read_bytes()
    assert (written[:6], written[-5:]) == (b"before", b"after")
    Path("copy.npz").write_bytes(written[6:-5])
    np.testing.assert_array_equal(pycaw.load("copy.npz").cov, SERIES.cov)


def test_a_named_pipe_stays_one():
    os.mkfifo("s.npz")
    with open(os.open("s.npz", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        SERIES.save("s.npz")
        with np.load(io.BytesIO(pipe.read())) as arrays:
            np.testing.assert_array_equal(arrays["cov"], SERIES.cov)
    assert stat.S_ISFIFO(os.stat("s.npz").st_mode)


def test_a_descriptor_that_is_not_open_is_refused():
    with pytest.raises(InputError, match="/dev/fd/9999: it is not open"):
        pycaw.EWMA().fit(SERIES).save("/dev/fd/9999")
