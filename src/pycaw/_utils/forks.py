"""Tasks in forked copies of this process, for work that the GIL would keep to one core.

A copy starts in milliseconds and already has the data. `multiprocessing` is not used: its workers
cannot be stopped in mid-task, outlive a parent that is killed, and may not have workers themselves.
"""

import contextlib
import gc
import os
import pickle
import re
import selectors
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from types import FrameType
from typing import Any, NoReturn, Self

_POLL_SECONDS = 0.1
_TASKS_AHEAD_PER_COPY = 4
_PIPE_BYTES = 1 << 20
# A thread is waiting if its innermost frame is one of these.
_WAITS = {
    "threading": ("wait", "join", "_wait_for_tstate_lock"),
    "selectors": ("select",),
    "queue": ("get",),
    "concurrent.futures.thread": ("_worker",),
}
_NOTEBOOKS = ("ipykernel.", "zmq.")
# From 3.12 on Python warns of any other thread, also of libraries' idle ones that no copy uses.
_NO_FORK_WARNING = ("ignore", re.compile(".*multi-threaded"), DeprecationWarning, None, 0)


def can_fork() -> bool:
    """Not while another thread works: a lock that it holds would stay locked in the copy."""
    if sys.platform != "linux" or threading.current_thread() is not threading.main_thread():
        return False
    frames = sys._current_frames()
    del frames[threading.get_ident()]
    return all(map(_is_idle, frames.values()))


def _is_idle(frame: FrameType) -> bool:
    module = str(frame.f_globals.get("__name__"))
    return frame.f_code.co_name in _WAITS.get(module, ()) or module.startswith(_NOTEBOOKS)


class Orphaned:
    """An event that is set in a copy once the process that made the event has died."""

    def __init__(self) -> None:
        self._parent = os.getpid()

    def is_set(self) -> bool:
        return os.getppid() != self._parent


class Forks(contextlib.AbstractContextManager["Forks"]):
    """Copies that each run `function` on the tasks that they are told. Leaving kills them."""

    def __init__(self, function: Callable[[Any], Any], tasks: Sequence[Any], count: int) -> None:
        """Raises `OSError` if the system refuses more processes."""
        self._function, self._tasks = function, tasks
        self._copies: list[_Copy] = []
        try:
            for _ in range(count):
                self._fork()
        except BaseException:
            self.__exit__()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        while self._copies:
            self._copies.pop().kill()

    def results(self) -> Iterator[Any]:
        """In the order of the tasks. Only a few run ahead of the consumer."""
        idle, n_given = list(self._copies), 0
        done: dict[int, tuple[bool, Any]] = {}
        with selectors.DefaultSelector() as selector:
            for copy in idle:
                selector.register(copy.answers, selectors.EVENT_READ, copy)
            for wanted in range(len(self._tasks)):
                stop = min(len(self._tasks), wanted + _TASKS_AHEAD_PER_COPY * len(self._copies))
                while True:
                    while idle and n_given < stop:
                        idle.pop().give(n_given)
                        n_given += 1
                    if wanted in done:
                        break
                    for key, _ in selector.select(_POLL_SECONDS):
                        done[key.data.task] = key.data.answer()
                        idle.append(key.data)
                if not done[wanted][0]:
                    raise done[wanted][1]
                yield done.pop(wanted)[1]

    def _fork(self) -> None:
        copy = _Copy()
        self._copies.append(copy)
        # No handler may run in the copy, nor here before the copy is known and can be killed.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        # `catch_warnings` would make the program show its once-only warnings again.
        filters: Any = warnings.filters
        filters.insert(0, _NO_FORK_WARNING)
        try:
            copy.pid = os.fork()
            if copy.pid == 0:
                self._serve(copy)
        finally:
            filters.remove(_NO_FORK_WARNING)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        copy.own_orders.close()
        copy.own_answers.close()

    def _serve(self, own: "_Copy") -> NoReturn:
        """In the copy, where signals stay blocked. It ends with its parent, or when killed."""
        try:
            gc.freeze()  # The parent's garbage is not this process's to finalise.
            for copy in self._copies:
                copy.orders.close()
                copy.answers.close()
            while order := own.own_orders.read(8):
                answer = self._run(self._tasks[int.from_bytes(order)])
                pickle.dump(answer, own.own_answers, pickle.HIGHEST_PROTOCOL)
                own.own_answers.flush()
                del answer
        finally:
            os._exit(0)

    def _run(self, task: Any) -> tuple[bool, Any]:
        try:
            return True, self._function(task)
        except Exception as error:
            error.add_note("In a worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
            return False, error


class _Copy:
    """The two pipes to one copy. The ends called `own` are the copy's."""

    def __init__(self) -> None:
        import fcntl

        self.pid, self.task = 0, -1
        (own_orders, orders), (answers, own_answers) = os.pipe(), os.pipe()
        with contextlib.suppress(OSError):  # Large answers then take fewer turns.
            fcntl.fcntl(answers, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self.own_orders, self.orders = os.fdopen(own_orders, "rb"), os.fdopen(orders, "wb", 0)
        self.answers, self.own_answers = os.fdopen(answers, "rb"), os.fdopen(own_answers, "wb")

    def give(self, task: int) -> None:
        self.task = task
        with contextlib.suppress(BrokenPipeError):  # `answer` tells of that.
            self.orders.write(task.to_bytes(8))

    def answer(self) -> tuple[bool, Any]:
        try:
            answer: tuple[bool, Any] = pickle.load(self.answers)
        except (EOFError, pickle.UnpicklingError):
            raise OSError(
                "a worker was killed, perhaps for lack of memory; a smaller n_jobs= (--jobs) "
                "needs less"
            ) from None
        return answer

    def kill(self) -> None:
        if self.pid:
            # A program that ignores SIGCHLD has its dead children taken away.
            with contextlib.suppress(ProcessLookupError, ChildProcessError):
                os.kill(self.pid, signal.SIGKILL)
                os.waitpid(self.pid, 0)
        for end in (self.orders, self.answers, self.own_orders, self.own_answers):
            end.close()
