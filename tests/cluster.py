"""A real Dask scheduler and two worker processes, on loopback. Import the fixture `cluster`."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

SECONDS_TO_START = 120


class Cluster:
    def __init__(self, folder):
        self.folder = folder
        self.workers = []
        self._processes = []
        found = folder / "scheduler.json"
        self._start("scheduler", "--port", "0", "--scheduler-file", found, "--no-dashboard",
                    "--dashboard-address", "127.0.0.1:0")  # fmt: skip
        self.address = self._await_address(found)
        self.client = None

    def connect(self):
        from distributed import Client

        self.client = Client(self.address, set_as_default=False, timeout=SECONDS_TO_START)
        self.restore()

    def restore(self):
        """Starts workers until there are two."""
        while len(self.workers) < 2:
            options = "--nthreads 1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0"
            self.workers.append(self._start("worker", self.address, *options.split()))
        self.client.wait_for_workers(2, timeout=SECONDS_TO_START)

    def kill_worker(self):
        """Kills one worker without warning. `restore` replaces it."""
        worker = self.workers.pop(0)
        worker.kill()
        worker.wait()

    def stop(self):
        if self.client is not None:
            self.client.close()
        for process in self._processes:
            process.kill()
            process.wait()

    def _start(self, role, *arguments):
        paths = [str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
        environment = {
            **os.environ,
            "PYTHONPATH": os.pathsep.join(paths),
            "DASK_TEMPORARY_DIRECTORY": str(self.folder),
        }
        command = [sys.executable, "-m", "dask", role, *map(str, arguments), "--host", "127.0.0.1"]
        with open(self.folder / f"{role}-{len(self._processes)}.log", "wb") as log:
            process = subprocess.Popen(
                command, stdout=log, stderr=log, env=environment, cwd=self.folder
            )
        self._processes.append(process)
        return process

    def _await_address(self, path):
        deadline = time.monotonic() + SECONDS_TO_START
        while time.monotonic() < deadline and self._processes[0].poll() is None:
            with contextlib.suppress(OSError, ValueError):
                return json.loads(path.read_text())["address"]
            time.sleep(0.05)
        self._processes[0].kill()
        raise RuntimeError(f"the scheduler did not start; see its log in {self.folder}")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    pytest.importorskip("distributed")
    running = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        running.connect()
        yield running
    finally:
        running.stop()
