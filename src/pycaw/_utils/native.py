"""The compiled core: the build for this processor, and where its C++ headers lie."""

import importlib
import os
from pathlib import Path

import pycaw._core as _core


def _choose_path() -> str:
    supported = {"avx512": _core.cpu_has_avx512(), "avx2": _core.cpu_has_avx2(), "portable": True}
    choices = [path for path, is_supported in supported.items() if is_supported]
    asked = os.environ.get("PYCAW_VECTOR_PATH", "").lower() or choices[0]
    if asked not in choices:
        raise ImportError(
            f"PYCAW_VECTOR_PATH is {asked!r}; on this processor it can be {' or '.join(choices)}"
        )
    return asked


VECTOR_PATH = _choose_path()
core = _core
# The AVX-512 build has only sampling and the estimators; the rest comes from AVX2's.
for _build in {"portable": [], "avx2": ["avx2"], "avx512": ["avx2", "avx512"]}[VECTOR_PATH]:
    core.use_kernels(importlib.import_module(f"pycaw._core_{_build}"))


def get_include() -> str:
    """The folder to add to a C++ compiler's include path, for `#include <pycaw/pycaw.hpp>`.

    Returns
    -------
    str
        A folder of the installed package.

    Examples
    --------
    >>> from pathlib import Path
    >>> Path(pycaw.get_include(), "pycaw", "pycaw.hpp").is_file()
    True
    """
    return str(_installed() / "include")


def get_cmake_dir() -> str:
    """The value for CMake's `pycaw_DIR`, after which `find_package(pycaw)` works.

    Returns
    -------
    str
        A folder of the installed package.

    Examples
    --------
    >>> from pathlib import Path
    >>> Path(pycaw.get_cmake_dir(), "pycawConfig.cmake").is_file()
    True
    """
    return str(_installed() / "share" / "cmake" / "pycaw")


def _installed() -> Path:
    # In an editable install, built files lie apart from the Python source.
    return Path(_core.__file__).parent
