"""Independent tasks on threads or on a Dask cluster: in order, and stoppable."""

import contextlib
import functools
import os
import pickle
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from typing import Any, Protocol, TypeVar

from pycaw._utils.checks import whole_number
from pycaw._utils.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

_MAX_JOBS = 1024
_POLL_SECONDS = 0.1
_TASKS_AHEAD_PER_THREAD = 8
_BYTES_A_PART = 1 << 22  # Dask warns of a task that is much larger.
_worker = threading.local()


class Cancelled(BaseException):
    """Unwinds a worker whose caller has stopped. Not an Exception, so that no handler keeps it."""


def check_cancelled() -> None:
    """Call between the steps of a long task, so that Ctrl-C need not wait for all of it."""
    if any(event.is_set() for event in getattr(_worker, "stops", ())):
        raise Cancelled


def count_jobs(n_jobs: int | None) -> int:
    """The threads to use. None or -1 is every core, but one inside another pycaw worker."""
    if n_jobs is not None and n_jobs != -1:
        return whole_number("n_jobs", n_jobs, 1, _MAX_JOBS)
    if getattr(_worker, "stops", ()):
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    n_jobs: int | None = None,
    client: Any = None,
) -> Iterator[Result]:
    """`function(task)` for each task, in order, with BLAS on one thread.

    Only a few tasks run ahead of the consumer, so memory stays bounded. With a Dask `client`,
    `function` and the tasks must pickle; `function` is sent once, so bind shared data to it.
    Wrap the iterator in `contextlib.closing` if the loop over it can raise.
    """
    if client is not None:
        return _map_on_cluster(function, tasks, checked_client("client", client))
    return _map_on_threads(function, tasks, count_jobs(n_jobs))


def checked_client(name: str, value: object) -> object:
    if not hasattr(value, "submit"):
        raise InputError(f"{name} must be a dask.distributed.Client, not {value!r}")
    return value


def _map_on_threads(
    function: Callable[[Task], Result], tasks: Iterable[Task], n_threads: int
) -> Iterator[Result]:
    stop = threading.Event()
    run = functools.partial(_run, function, (*getattr(_worker, "stops", ()), stop))
    with one_blas_thread():
        # Once the main thread has ended, Python's pools take no more work.
        if n_threads == 1 or not threading.main_thread().is_alive():
            yield from map(run, tasks)
            return
        from concurrent.futures import ThreadPoolExecutor

        pool = ThreadPoolExecutor(n_threads, thread_name_prefix="pycaw")
        pending: deque[Future[Result]] = deque()
        try:
            for task in tasks:
                try:
                    pending.append(pool.submit(_with_one_blas_thread, run, task))
                except RuntimeError:  # It has ended since.
                    pending.append(Future())
                    pending[-1].set_result(run(task))
                if len(pending) > 2 * n_threads:
                    yield result_of(pending.popleft())
            while pending:
                yield result_of(pending.popleft())
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def _with_one_blas_thread(function: Callable[[Task], Result], task: Task) -> Result:
    with one_blas_thread():
        return function(task)


def result_of(future: Future[Result]) -> Result:
    # An untimed wait ignores Ctrl-C on Windows.
    while not wait([future], _POLL_SECONDS).done:
        check_cancelled()
    return future.result()


class _Stop(Protocol):
    def is_set(self) -> bool: ...


def _run(function: Callable[[Task], Result], stops: tuple[_Stop, ...], task: Task) -> Result:
    outer = getattr(_worker, "stops", ())
    _worker.stops = stops
    try:
        check_cancelled()
        return function(task)
    finally:
        _worker.stops = outer


class _Opaque:
    """Hides a value from Dask, which would search it for keys and hash its arrays."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _DaskCancellation:
    """Dask cannot stop a running task, but marks it as cancelled on its worker."""

    def __init__(self) -> None:
        from distributed import get_worker

        worker = get_worker()
        self._task = worker.state.tasks[worker.get_current_task()]

    def is_set(self) -> bool:
        return bool(self._task.state == "cancelled")


def _unwrap(part: _Opaque) -> Any:
    return part.value


def _unpickle(*parts: bytes) -> _Opaque:
    return _Opaque(pickle.loads(b"".join(parts)))


def run_as_worker(function: Callable[[Task], Result], task: Task, stop: _Stop) -> Result:
    with one_blas_thread():
        return _run(function, (stop,), task)


def _run_remotely(function: _Opaque, task: _Opaque) -> Any:
    return run_as_worker(function.value, task.value, _DaskCancellation())


def _map_on_cluster(
    function: Callable[[Task], Result], tasks: Iterable[Task], client: Any
) -> Iterator[Result]:
    import cloudpickle

    # Tasks, not scattered data: the scheduler can then rebuild it when its worker dies.
    whole = cloudpickle.dumps(function, pickle.HIGHEST_PROTOCOL)
    parts = [
        client.submit(_unwrap, _Opaque(whole[first : first + _BYTES_A_PART]), pure=False)
        for first in range(0, len(whole), _BYTES_A_PART)
    ]
    shared = client.submit(_unpickle, *parts, pure=False)
    del whole, parts
    pending: deque[Any] = deque()
    most_pending = 0
    try:
        for task in tasks:
            pending.append(client.submit(_run_remotely, shared, _Opaque(task), pure=False))
            if len(pending) > most_pending:  # Asked anew, since workers come and go.
                most_pending = _TASKS_AHEAD_PER_THREAD * max(1, sum(client.nthreads().values()))
            while len(pending) > most_pending:
                yield pending[0].result()
                pending.popleft()
        while pending:
            yield pending[0].result()
            pending.popleft()
    finally:
        client.cancel([*pending, shared])


class _SharedBlasLimit:
    """Holds a process-wide BLAS to one thread for as long as any of overlapping callers needs it.

    threadpoolctl lets only the thread that set a limit lift it, and the first caller may leave
    before the others. So the limit belongs to a thread of its own.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._keeper: threading.Thread | None = None

    def __enter__(self) -> Any:
        """Gives threadpoolctl's controller of the libraries."""
        with self._lock:
            if self._users == 0:
                self._libraries = _blas_libraries("scipy.linalg" in sys.modules)
                self._keeper = None
                if not _have_one_thread(self._libraries):
                    self._start_keeper()
            self._users += 1
            return self._libraries

    def _start_keeper(self) -> None:
        self._release, is_set = threading.Event(), threading.Event()
        self._keeper = threading.Thread(
            target=self._keep, args=(is_set, self._release), name="pycaw-blas", daemon=True
        )
        try:
            self._keeper.start()
            is_set.wait()
        except RuntimeError:  # Python is shutting down, so the caller's own limit must do.
            self._keeper = None
        except BaseException:
            self._release.set()
            raise

    def __exit__(self, *_: object) -> None:
        with self._lock:
            if self._users == 0:  # The block began before a fork, in the parent.
                return
            self._users -= 1
            if self._users == 0 and self._keeper is not None:
                self._release.set()
                # While Python shuts down, daemon threads no longer run.
                if not sys.is_finalizing():
                    self._keeper.join()

    def _keep(self, is_set: threading.Event, release: threading.Event) -> None:
        try:
            with self._libraries.limit(limits=1):
                # If the user's own limit is in force, this one has no effect and nothing to undo.
                if _have_one_thread(self._libraries):
                    is_set.set()
                    release.wait()
        finally:
            is_set.set()


def _have_one_thread(libraries: Any) -> bool:
    return all(library.num_threads == 1 for library in libraries.lib_controllers)


@functools.cache
def _blas_libraries(scipy_is_loaded: bool) -> Any:
    """Finding them is slow, and need only be repeated once SciPy has brought its own BLAS."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_shared_limit = _SharedBlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared_limit.reset)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Avoids oversubscription, and makes results the same to the bit for any `n_jobs`.

    Every thread that computes needs its own, since MKL and OpenMP keep a limit for each thread.
    """
    with _shared_limit as libraries:
        is_limited = _have_one_thread(libraries)
        with contextlib.nullcontext() if is_limited else libraries.limit(limits=1):
            yield
