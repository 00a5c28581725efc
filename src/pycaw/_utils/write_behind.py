"""A large file written on a second thread, while the first makes its next pieces."""

import contextlib
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import IO, cast

_LEAST_BYTES, _MOST_WAITING_BYTES = 1 << 16, 4 << 20


@contextlib.contextmanager
def write_behind(file: IO[bytes], n_threads: int) -> Iterator[IO[bytes]]:
    """What it is given to write must not change afterwards."""
    if n_threads == 1:
        yield file
        return
    with ThreadPoolExecutor(1, thread_name_prefix="pycaw") as writer:
        behind = _Behind(file, writer)
        yield cast("IO[bytes]", behind)
        behind.flush()


class _Behind:
    """As much of a file as `zipfile` uses."""

    def __init__(self, file: IO[bytes], writer: Executor) -> None:
        self._file, self._writer = file, writer
        self._waiting: deque[Future[int]] = deque()
        self._n_bytes = 0

    def write(self, data: bytes | memoryview) -> int:
        size = memoryview(data).nbytes
        if size < _LEAST_BYTES and not self._waiting:
            return self._file.write(data)
        self._catch_up(_MOST_WAITING_BYTES)
        try:
            self._waiting.append(self._writer.submit(self._file.write, data))
        except RuntimeError:  # No thread takes work once Python has begun to shut down.
            self._catch_up()
            self._writer.shutdown(cancel_futures=True)
            return self._file.write(data)
        self._n_bytes += size
        return size

    def tell(self) -> int:
        self._catch_up()
        return self._file.tell()

    def seek(self, offset: int) -> int:
        self._catch_up()
        return self._file.seek(offset)

    def flush(self) -> None:
        self._catch_up()
        self._file.flush()

    def _catch_up(self, n_bytes: int = -1) -> None:
        """Waits until no more than that is left to write. A failed write raises here."""
        while self._waiting and self._n_bytes > n_bytes:
            self._n_bytes -= self._waiting.popleft().result()
