"""Tasks whose work is Python, which threads would only slow down, in joblib's processes."""

from __future__ import annotations

import contextlib
import functools
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from typing import Any, Generic

from pycaw._utils.parallel import Result, Task, check_cancelled, map_tasks, result_of, run_as_worker

# A process takes about a second to start, so each needs this much work ahead to repay it.
_SECONDS_TO_REPAY = 1.5
_POLL_SECONDS = 0.05
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "MKL", "OMP")}
_installed: list[Callable[[Any], Any]] = []


def map_in_processes(
    function: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int
) -> Iterator[Result]:
    """As `map_tasks`, for a function without side effects. No process outlives the iterator."""
    seats = _Seats(function, len(tasks), n_jobs)
    with contextlib.closing(seats):
        yield from map_tasks(seats.run, tasks, n_jobs=n_jobs)


class _Seats(Generic[Task, Result]):
    """Where a task can run: at first only in this process, one task at a time.

    The threads that wait for that seat start processes, once the tasks prove long enough.
    """

    def __init__(self, function: Callable[[Task], Result], n_tasks: int, n_jobs: int) -> None:
        self._function, self._n_tasks, self._n_jobs = function, n_tasks, n_jobs
        self._free = queue.SimpleQueue[Callable[[Task], Result]]()
        self._free.put(function)
        self._began, self._lock = time.monotonic(), threading.Lock()
        self._executors: list[Any] = []
        self._n_begun = self._n_tried = 0

    def run(self, task: Task) -> Result:
        seat = None
        while seat is None:
            try:
                seat = self._free.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                check_cancelled()
                if self._claim_process():
                    self._start_process()
        self._n_begun += 1
        try:
            return seat(task)
        finally:
            self._free.put(seat)

    def close(self) -> None:
        for executor in self._executors:
            feeder = getattr(getattr(executor, "_call_queue", None), "_thread", None)
            executor.shutdown(kill_workers=True)
            # That thread frees the semaphores. If the program ended first, joblib would warn.
            if feeder is not None:
                feeder.join(timeout=2)

    def _claim_process(self) -> bool:
        with self._lock:
            pace = (time.monotonic() - self._began) / max(self._n_begun, 1)
            ahead = pace * (self._n_tasks - self._n_begun)
            pays = self._n_tried + 1 < min(ahead / _SECONDS_TO_REPAY, self._n_jobs)
            self._n_tried += pays
            return pays

    def _start_process(self) -> None:
        """If it cannot start, or the function does not pickle, the new seat is in this process."""

        def offer(installed: Future[None]) -> None:
            is_up = not installed.cancelled() and installed.exception() is None
            self._free.put(functools.partial(_run_in, executor) if is_up else self._function)

        try:
            # An executor of our own, since shutting down joblib's shared one would stop the host's.
            from joblib.externals.loky import ProcessPoolExecutor

            executor = ProcessPoolExecutor(
                1, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
            )
            self._executors.append(executor)
            executor.submit(_install, self._function).add_done_callback(offer)
        except Exception:
            self._free.put(self._function)


def _run_in(executor: Any, task: Any) -> Any:
    try:
        return result_of(executor.submit(_run_installed, task))
    except BrokenExecutor:
        raise OSError(
            "a worker was killed, perhaps for lack of memory; a smaller n_jobs= (--jobs) needs less"
        ) from None


def _follow_parent(parent: int) -> None:
    """In a worker. The parent answers Ctrl-C, but one that is killed cannot stop its workers."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _install(function: Callable[[Any], Any]) -> None:
    _installed.append(function)


def _run_installed(task: Any) -> Any:
    return run_as_worker(_installed[0], task, threading.Event())
