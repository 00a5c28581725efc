"""Optional dependencies, and Polars, which all load on first use."""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

from pycaw._utils.errors import MissingExtraError

__all__ = ["pl", "refuse_polars_after_fork", "require"]

_forked_with_polars = False


def require(module: str, extra: str) -> None:
    """Call before importing an optional module, so that its absence names the remedy."""
    try:
        importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"this needs {error.name or module}, which is not installed. Install the '{extra}' "
            f'extra: pip install "pycaw-cov[{extra}]", or pip install ".[{extra}]" in a checkout'
        ) from error


def refuse_polars_after_fork() -> None:
    """Polars' thread pool does not survive a fork, and would hang."""
    if _forked_with_polars:
        raise RuntimeError(
            "Polars can hang in a process forked after it was loaded, so pycaw reads and builds "
            "no tables here. Start workers with multiprocessing.get_context('spawn'), or do this "
            "in the parent."
        )


class _Polars:
    """Stands for the module: it loads Polars on first use, and refuses every use after a fork."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Tools that inspect a module's globals ask for such names.
            raise AttributeError(name)
        refuse_polars_after_fork()
        return getattr(importlib.import_module("polars"), name)


if TYPE_CHECKING:
    import polars as pl
else:
    pl = _Polars()


def _note_fork() -> None:
    global _forked_with_polars
    _forked_with_polars = "polars" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
