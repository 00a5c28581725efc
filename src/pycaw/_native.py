"""Chooses the compiled module that this processor can run."""

import importlib
import os
from typing import TYPE_CHECKING

import pycaw._core as _core


def _choose_path() -> str:
    best = "avx2" if _core.cpu_has_avx2() else "portable"
    asked = os.environ.get("PYCAW_VECTOR_PATH", "").lower() or best
    if asked not in (best, "portable"):
        choices = " or ".join(dict.fromkeys([best, "portable"]))
        raise ImportError(f"PYCAW_VECTOR_PATH is {asked!r}; on this processor it can be {choices}")
    return asked


VECTOR_PATH = _choose_path()
if TYPE_CHECKING or VECTOR_PATH == "portable":
    core = _core
else:
    core = importlib.import_module("pycaw._core_avx2")
