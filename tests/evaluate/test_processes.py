"""Long backtests of few assets in joblib's processes, and what a backtest does to its host."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")]

START = """
import os, signal, sys, threading, time, warnings
from dataclasses import dataclass
import numpy as np, pycaw
from pycaw._utils import processes
warnings.simplefilter("ignore", pycaw.PycawWarning)
series, parent = pycaw.simulate.factor_caw(4, 700).series, os.getpid()

def workers():
    found = []
    for task in os.listdir(f"/proc/{parent}/task"):
        try:
            for child in open(f"/proc/{parent}/task/{task}/children").read().split():
                if "popen_loky" in open(f"/proc/{child}/cmdline").read():
                    found.append(int(child))
        except OSError:
            pass
    return found

@dataclass(frozen=True)
class Patient(pycaw.Model):
    \"""In the parent it waits until a process has joined in, which then does `act`.\"""
    act: object = None

    def train(self, days):
        if os.getpid() != parent:
            open("joined", "w").close()
            self.act and self.act()
        elif not os.path.exists("joined"):
            time.sleep(0.3)
        return pycaw.HARDRD().train(days)

def run(model, **options):
    return pycaw.backtest(series, {"m": model}, **{"start": 100, "n_jobs": 2, **options})
"""


def command(script):
    return [sys.executable, "-W", "error", "-W", "ignore::ResourceWarning", "-c", START + script]


@pytest.fixture
def passes(tmp_path):
    def check(script):
        done = subprocess.run(
            command(script), capture_output=True, text=True, timeout=300, cwd=tmp_path
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    return check


def test_processes_give_the_same_bits_and_end_with_the_call(passes):
    output = passes("""
import atexit
atexit.register(print, "the end")
print("buffered")
two = run(Patient())
assert os.path.exists("joined") and not workers()
assert np.array_equal(two.forecasts("m").cov, run(Patient(), n_jobs=1).forecasts("m").cov)
""")
    assert output == "buffered\nthe end\n"


def test_none_starts_for_a_short_backtest_or_an_adapted_model(passes):
    passes("""
class Last:
    def fit(self, days): self.last = days.cov[-1:]; time.sleep(0.002)
    def forecast(self, horizon): return self.last.repeat(horizon, 0)

run(pycaw.EWMA(), start=600)
processes._SECONDS_TO_REPAY = 1e-9
run(Last()), run(pycaw.OnFactors(Last(), 2))
assert "joblib" not in sys.modules
""")


def test_a_model_that_does_not_pickle_runs_on_threads(passes):
    passes("""
threads = set()
class Locked(pycaw.Model):
    lock = threading.Lock()
    def train(self, days):
        if not (alone := self.lock.acquire(blocking=False)):
            threads.add("two at once")
        time.sleep(0 if threads else 0.3)
        alone and self.lock.release()
        return pycaw.EWMA().train(days)

assert len(run(Locked()).forecasts("m")) == 600 and threads and not workers()
""")


def test_a_socket_that_the_host_closes_meanwhile_is_closed(passes):
    passes("""
import select, socket
own, peer = socket.socketpair()
os.set_inheritable(own.fileno(), True)
seen = []
def hang_up(*_):
    if workers() and not seen:
        own.close()
        seen.append(bool(select.select([peer], [], [], 5)[0]))
run(Patient(), progress=hang_up)
assert seen == [True], seen
""")


@pytest.mark.parametrize(
    ("act", "error"),
    [
        ("np.empty(1 << 55)", "Unable to allocate"),
        ("os.kill(os.getpid(), signal.SIGKILL)", "a worker was killed"),
        ("(os.killpg(0, signal.SIGINT), time.sleep(600))", "KeyboardInterrupt"),
    ],
)
def test_an_error_a_killed_process_and_ctrl_c_end_the_backtest(passes, act, error):
    output = passes(f"""
os.setsid()
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    run(Patient(lambda: {act}))
except (MemoryError, OSError, KeyboardInterrupt) as error:
    print(str(error) or repr(error))
assert not workers()
""")
    assert output.startswith(error)


def state(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0]
    except OSError:
        return "Z"


def comes_to(pid, wanted):
    deadline = time.monotonic() + 30
    while state(pid) != wanted and time.monotonic() < deadline:
        time.sleep(0.05)
    return state(pid) == wanted


def test_ctrl_z_stops_the_processes_and_they_do_not_outlive_a_killed_parent(tmp_path):
    script = """
signal.signal(signal.SIGTSTP, signal.SIG_DFL)
run(Patient(lambda: (print(os.getpid(), flush=True), time.sleep(600))))
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(command(script), cwd=tmp_path, process_group=0, **pipes) as parent:
        try:
            worker = int(parent.stdout.readline())
            os.killpg(parent.pid, signal.SIGTSTP)
            assert comes_to(worker, "T")
            os.killpg(parent.pid, signal.SIGCONT)
        finally:
            parent.kill()
    if not (has_ended := comes_to(worker, "Z")):
        os.kill(worker, signal.SIGKILL)
    assert has_ended


def test_a_backtest_finishes_on_a_thread_that_outlives_the_main_one(passes):
    output = passes("""
def report(result):
    # One write, since two threads' prints can interleave.
    os.write(1, b"%d " % len(result.forecasts("m")))

def later():
    threading.main_thread().join()
    report(run(pycaw.EWMA()))

def meanwhile():
    def wait_for_the_end(stage, done, total):
        if done:
            under_way.set()
            threading.main_thread().join()
    report(run(pycaw.EWMA(), start=20, progress=wait_for_the_end))

under_way = threading.Event()
threading.Thread(target=meanwhile).start()
under_way.wait()
threading.Thread(target=later).start()
""")
    assert sorted(output.split()) == ["600", "680"]
