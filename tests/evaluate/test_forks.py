"""Backtests of pycaw's own models in forks. Each script is a process with no other thread."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

START = """
import os, signal, sys, threading, time, warnings
import numpy as np, pycaw
warnings.simplefilter("ignore", pycaw.PycawWarning)
forks = []
os.register_at_fork(after_in_parent=lambda: forks.append(1))
cov = pycaw.simulate.factor_caw(5, 260).series.cov.copy()
cov[100, 1] = cov[100, :, 1] = cov[:150, 0] = cov[:150, :, 0] = np.nan

def run(n_jobs, model=pycaw.Blend(), **options):
    return pycaw.backtest(cov, {"m": model}, start=3, n_jobs=n_jobs, **options)

def children():
    with open(f"/proc/self/task/{os.getpid()}/children") as file:
        return list(map(int, file.read().split()))
"""
ENDLESS = """
series = pycaw.simulate.factor_caw(8, 2000, n_factors=8).series
def endless(progress=False):
    model = pycaw.CAW(3, 3, n_starts=10_000)
    pycaw.backtest(series, {"m": model}, start=1000, n_jobs=2, progress=progress)
"""


def command(script):
    return [sys.executable, "-W", "error", "-c", START + script]


def passes(script):
    done = subprocess.run(command(script), capture_output=True, text=True, timeout=300, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_forks_give_the_same_bits_and_leave_nothing_behind():
    output = passes("""
import atexit, polars
atexit.register(print, "the end")
print("buffered")
before = os.listdir("/proc/self/fd"), signal.pthread_sigmask(signal.SIG_BLOCK, [])
for model in pycaw.Blend(), pycaw.FactorCAW(2, n_starts=2, optimizer="scipy"):
    one, three = run(1, model, horizon=2), run(3, model, horizon=2)
    assert np.array_equal(one.forecasts("m", 2).cov, three.forecasts("m", 2).cov, equal_nan=True)
    assert one.refits.equals(three.refits) and one.failures.equals(three.failures)
    assert len(one.failures)
assert len(forks) == 6 and not children()
assert len(os.listdir("/proc/self/fd")) <= len(before[0]) + 3  # Polars keeps a few.
assert signal.pthread_sigmask(signal.SIG_BLOCK, []) == before[1]
""")
    assert output == "buffered\nthe end\n"


def test_nothing_forks_beside_a_working_thread_or_for_a_users_model():
    passes("""
class Last:
    def fit(self, series): self.last = series.cov[-1]
    def forecast(self, horizon): return np.repeat(self.last[None], horizon, 0)

run(2, Last())
from pycaw.models.adapter import parts_of
assert type(parts_of(pycaw.CloseToClose(Last()))[1]) is Last
done, is_working = threading.Event(), True
def work():
    while is_working:
        time.sleep(0.01)
working, waiting = threading.Thread(target=work), threading.Thread(target=done.wait)
working.start()
time.sleep(0.5)
run(2)
is_working = False
working.join()
(lock := threading.Lock()).acquire()
threading.Thread(target=lock.acquire).start()  # It could as well be in BLAS.
run(2)
lock.release()
assert not forks
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor() as pool:
    waiting.start(), pool.submit(int).result(), time.sleep(0.5)
    run(2)
done.set()
assert len(forks) == 2
""")


def test_a_warning_that_was_shown_once_stays_so():
    assert (
        passes("""
run(1)
warnings.simplefilter("default")
warnings.simplefilter("ignore", pycaw.PycawWarning)
warnings.showwarning = lambda message, *_: print(message)
filters = list(warnings.filters)
for _ in range(3):
    warnings.warn("mine")
    run(2)
assert forks and warnings.filters == filters
""")
        == "mine\n"
    )


def test_threads_take_over_if_the_system_refuses_a_fork():
    passes("""
fork = os.fork
def only_one():
    if forks:
        raise BlockingIOError
    return fork()
os.fork = only_one
assert np.array_equal(*(run(n).forecasts("m").cov for n in (1, 2)), equal_nan=True)
assert len(forks) == 1 and not children()
""")


def test_an_error_in_a_fork_is_raised_with_its_place():
    output = passes("""
from pycaw.evaluate.track import Track
def too_large(*_):
    raise MemoryError("no room")
Track.examine = too_large
try:
    run(2)
except MemoryError as error:
    print(error, *error.__notes__)
assert forks and not children()
""")
    assert output.startswith("no room")
    assert "in too_large" in output


@pytest.mark.parametrize(
    ("act", "error"),
    [
        ("os.kill(children()[0], signal.SIGKILL)", "OSError('a worker was killed"),
        ("os.killpg(0, signal.SIGINT)", "KeyboardInterrupt()"),
    ],
)
def test_a_killed_fork_and_ctrl_c_end_the_backtest_at_once(act, error):
    output = passes(f"""{ENDLESS}
os.setsid()
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGALRM, lambda *_: {act})
try:
    endless(lambda *_: signal.alarm(1))
except (OSError, KeyboardInterrupt) as error:
    print(repr(error))
assert forks and not children()
""")
    assert output.startswith(error)


def test_forks_do_not_outlive_a_killed_parent():
    script = f"""{ENDLESS}
signal.signal(signal.SIGALRM, lambda *_: print(*children(), flush=True))
endless(lambda *_: signal.alarm(1))
"""
    with subprocess.Popen(command(script), stdout=subprocess.PIPE, text=True) as parent:
        forks = list(map(int, parent.stdout.readline().split()))
        parent.kill()

    def is_running(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
        except OSError:
            return False

    deadline = time.monotonic() + 30
    while (left := list(filter(is_running, forks))) and time.monotonic() < deadline:
        time.sleep(0.05)
    for pid in left:
        os.kill(pid, signal.SIGKILL)
    assert (len(forks), left) == (2, [])
