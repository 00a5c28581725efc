"""The package's exceptions and warnings."""

import contextlib
import os
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep
_is_quiet = ContextVar("is_quiet", default=False)


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause."""


class MissingExtraError(ImportError):
    """An optional dependency is absent. The message gives the install command."""


class PycawWarning(UserWarning):
    """Base of every warning that pycaw issues."""


class DataWarning(PycawWarning):
    """Data was dropped, repaired or read under an assumption worth checking."""


class ConvergenceWarning(PycawWarning):
    """The optimiser stopped before it reached an optimum."""


class StationarityWarning(PycawWarning):
    """The fitted process has no long-run mean, so far forecasts grow without bound."""


def warn(message: str, category: type[PycawWarning] = DataWarning) -> None:
    """Issue a warning that points at the caller's own line, however deep the call."""
    import inspect

    if _is_quiet.get():
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """Silences `warn` on this thread alone; Python's filters would reach every thread."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Names for a message, cut short so that 500 assets do not fill the screen."""
    names = [str(item) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def counted(n: int, noun: str) -> str:
    """As in "1 day" and "2,500 days"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
