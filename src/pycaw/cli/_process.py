"""Settings of the whole process, which a command may change and the library may not."""

import ctypes
import os
import sys

from pycaw._utils.parallel import count_jobs

# glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD.
_MALLOC_BYTES = {-1: 256 << 20, -2: 64 << 20, -3: 32 << 20}


def limit_polars(n_jobs: int | None) -> None:
    """Polars sizes its thread pool once, as it loads."""
    if n_jobs is not None and "polars" not in sys.modules:
        os.environ.setdefault("POLARS_MAX_THREADS", str(count_jobs(n_jobs)))


def reuse_freed_memory() -> None:
    """glibc would hand each batch's buffers back to the system, and fault the next one's in."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for parameter, n_bytes in _MALLOC_BYTES.items():
            mallopt(parameter, n_bytes)
