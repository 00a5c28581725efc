"""The compiled core: the build for this processor, and where its C++ headers lie."""

import importlib
import os
from pathlib import Path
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


def get_include() -> str:
    """The folder to add to a C++ compiler's include path, for `#include <pycaw/pycaw.hpp>`."""
    return str(_installed() / "include")


def get_cmake_dir() -> str:
    """The value for CMake's `pycaw_DIR`, after which `find_package(pycaw)` works."""
    return str(_installed() / "share" / "cmake" / "pycaw")


def _installed() -> Path:
    # In an editable install, built files lie apart from the Python source.
    return Path(_core.__file__).parent
