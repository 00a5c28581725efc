"""Behaviour inside someone else's program."""

import os
import platform
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import pycaw

pytestmark = pytest.mark.slow

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )
    return done.returncode, done.stdout + done.stderr


def test_importing_and_fitting_load_nothing_heavy_and_print_nothing():
    script = """
import sys, pycaw
pycaw.FactorCAW(2).fit(pycaw.simulate.factor_caw(5, 200, b=0.6).series).forecast(3)
heavy = {"polars", "pandas", "matplotlib", "click", "rich", "jinja2", "dask", "pyarrow", "sklearn"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
"""
    assert python("-c", script) == (0, "")


def test_reading_loads_no_model_and_a_saved_fit_needs_no_other_name_first():
    script = """
import sys, pycaw
pycaw.realized_covariance
assert not [name for name in sys.modules if name.startswith(("pycaw.models", "pycaw.report"))]
for path in sys.argv[1:]:
    pycaw.load_fit(path)
from pycaw._utils.stored import _CLASSES
known = set(_CLASSES)
from pycaw import *
assert known == set(_CLASSES) and set(pycaw.__all__) <= set(dir(pycaw))
"""
    fits = sorted(Path(__file__).with_name("stored").glob("*-fit-*"))
    assert python("-c", script, *fits) == (0, "")


def test_threads_may_be_the_first_to_use_any_names():
    script = """
import sys, pycaw
from concurrent.futures import ThreadPoolExecutor
sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(len(pycaw.__all__)) as pool:
    list(pool.map(lambda name: getattr(pycaw, name), pycaw.__all__))
"""
    assert python("-c", script) == (0, "")


def test_the_kernels_pass_on_the_portable_path_too():
    code = "import pycaw; print(pycaw.kernels.vector_path())"
    assert python("-c", code, PYCAW_VECTOR_PATH="portable") == (0, "portable\n")
    assert "PYCAW_VECTOR_PATH is 'sse9'" in python("-c", code, PYCAW_VECTOR_PATH="sse9")[1]
    here = Path(__file__).parent
    suites = [here / "kernels", here / "models" / "test_caw.py"]
    status, output = python("-m", "pytest", "-qx", *suites, PYCAW_VECTOR_PATH="portable")
    assert status == 0, output


def test_avx2_and_the_widest_path_estimate_alike():
    script = """
import numpy as np
from pycaw import kernels as k
y = np.asfortranarray(np.random.default_rng(0).normal(size=(700, 45)).cumsum(axis=0))
for estimator in (k.rv, k.msrvm, k.preaveraging, k.realized_kernel, k.bipower, k.truncated):
    print(*estimator(y).ravel())
"""
    # Where AVX2 is the widest or missing, the portable path stands in.
    other = "avx2" if pycaw.kernels.vector_path() == "avx512" else "portable"
    found = [python("-c", script, PYCAW_VECTOR_PATH=path)[1].split() for path in ("", other)]
    np.testing.assert_allclose(*np.array(found, float), rtol=0, atol=1e-9)


@posix_only
def test_after_a_fork_models_work_and_readers_recommend_spawn(tmp_path):
    script = """
import os, sys, pycaw
series, model = pycaw.simulate.factor_caw(4, 200, b=0.6).series, pycaw.FactorCAW(2, n_jobs=2)
pycaw.simulate.write_trades(series[:2], sys.argv[1], trades_per_day=50)
pycaw.realized_covariance(sys.argv[1])
before = model.fit(series).forecast().cov
if os.fork() == 0:
    assert (model.fit(series).forecast().cov == before).all()
    assert len(pycaw.backtest(series, {"m": model}, start=130, n_jobs=2).forecasts("m")) == 70
    try:
        pycaw.realized_covariance(sys.argv[1])
    except RuntimeError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
"""
    status, output = python("-W", "ignore", "-c", script, tmp_path / "trades")
    assert status == 0
    assert "get_context('spawn')" in output


@posix_only
def test_after_a_fork_every_use_of_polars_is_refused(tmp_path):
    script = """
import os, signal, sys, polars as pl, pycaw
os.chdir(sys.argv[1])
series = pycaw.simulate.factor_caw(3, 40).series
series.save("series.csv"), series.save("series.parquet")
pycaw.simulate.write_trades(series[:2], "trades", trades_per_day=50, format="parquet")
frame = pl.read_parquet("trades/*")
calls = [
    lambda: pycaw.realized_covariance("trades"),
    lambda: pycaw.realized_covariance(frame),
    lambda: pycaw.load("series.csv"),
    lambda: pycaw.load("series.parquet"),
    lambda: series.save("other.parquet"),
    lambda: pycaw.simulate.write_trades(series[:2], "more", trades_per_day=50),
    lambda: pycaw.backtest(series, {"m": pycaw.EWMA()}, start=35).summary(),
]
if os.fork() == 0:
    signal.alarm(60)
    for call in calls:
        try:
            call()
        except RuntimeError as error:
            print(error, flush=True)
    os._exit(0)
os.wait()
"""
    status, output = python("-W", "ignore", "-c", script, tmp_path)
    assert (status, output.count("get_context('spawn')")) == (0, 7), output


@pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")
def test_threads_get_the_serial_results_and_global_state_is_restored():
    series = pycaw.simulate.factor_caw(5, 120).series

    def job(start):
        models = {"caw": pycaw.FactorCAW(2, n_starts=3), "blend": pycaw.Blend()}
        result = pycaw.backtest(series, models, start=start, stop=start + 4)
        return [result.forecasts(name).cov for name in models]

    def state():
        legacy_seed = np.random.get_state()[1].tolist()  # noqa: NPY002
        return threadpool_info(), np.geterr(), dict(os.environ), legacy_seed

    wanted = list(map(job, range(100, 108)))
    before = state()
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(job, range(100, 108))), wanted)
    assert state() == before


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="asks glibc's allocator")
@pytest.mark.parametrize(
    "call",
    [
        "pycaw.realized_covariance(folder)",
        "main(['realize', folder, '-o', folder + '.npz'], standalone_mode=False)",
    ],
    ids=["library", "command"],
)
def test_reading_leaves_the_allocator_as_it_was(tmp_path, call):
    script = f"""
import ctypes, sys, pycaw
from pycaw.cli.main import main

class Usage(ctypes.Structure):
    _fields_ = [(name, ctypes.c_int) for name in "a b c n_mapped e f g h i j".split()]

libc, folder = ctypes.CDLL(None), sys.argv[1]
libc.mallinfo.restype = Usage

def maps_a_large_block():
    before = libc.mallinfo().n_mapped
    libc.malloc(24 << 20)  # Freeing it would itself raise the size from which blocks are mapped.
    return libc.mallinfo().n_mapped > before

before = maps_a_large_block()
{call}
assert maps_a_large_block() == before
"""
    series = pycaw.simulate.factor_caw(3, 2).series
    pycaw.simulate.write_trades(series, tmp_path / "trades", trades_per_day=200)
    status, output = python("-c", script, tmp_path / "trades")
    assert status == 0, output


def test_a_kernel_lets_other_threads_run():
    y, steps, inside = np.zeros((60_000, 300)), [], threading.Event()

    def count():
        inside.wait()
        steps.append("other")

    other, interval = threading.Thread(target=count), sys.getswitchinterval()
    sys.setswitchinterval(1000)  # Now only a release of the GIL lets the other thread in.
    try:
        other.start()
        inside.set()
        pycaw.kernels.msrvm(y)
        steps.append("kernel")
    finally:
        sys.setswitchinterval(interval)
    other.join()
    assert steps == ["other", "kernel"]


KERNEL_CALLS = {
    "short": "pycaw.kernels.rv(y[:50])",
    "checks for Ctrl-C": "pycaw.kernels.bipower(np.tile(y, 200))",
    "likelihood": "pycaw.CAW(n_starts=4, n_jobs=1).fit(series)",
    "search on threads": "pycaw.CAW(2, 2, form='full', n_starts=200, n_jobs=2).fit(series)",
}


@pytest.mark.parametrize("call", KERNEL_CALLS.values(), ids=KERNEL_CALLS)
def test_a_program_ends_cleanly_while_a_daemon_thread_is_in_a_kernel(call):
    script = f"""
import threading, time, numpy as np, pycaw
series, y = pycaw.simulate.factor_caw(4, 300).series, np.arange(40_000.0).reshape(-1, 8)
pycaw.CAW(n_starts=1).fit(series)

def work():
    while True:
        {call}

class SlowExit:
    def __del__(self, sleep=time.sleep):
        sleep(0.3)  # The thread asks for the GIL meanwhile.

time.slow_exit = SlowExit()
threading.Thread(target=work, daemon=True).start()
time.sleep(0.3)
"""
    assert python("-W", "ignore", "-c", script) == (0, "")


@pytest.mark.parametrize("order", "CF")
def test_contiguous_input_is_not_copied(order):
    y = np.zeros((50_000, 20), order=order)
    tracemalloc.start()
    pycaw.kernels.msrvm(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < y.nbytes / 20


@posix_only
def test_ctrl_c_stops_a_search_that_would_take_an_hour():
    script = """
import pycaw
series = pycaw.simulate.factor_caw(12, 3000, n_factors=12).series
print(flush=True)
pycaw.CAW(3, 3, n_starts=10_000, n_jobs=2).fit(series)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as child:
        child.stdout.readline()
        time.sleep(3)
        child.send_signal(signal.SIGINT)
        try:
            assert "KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()
