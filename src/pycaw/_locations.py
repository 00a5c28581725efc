"""Where other builds find the C++ library that the wheel carries."""

from pathlib import Path

from pycaw import _core


def get_include() -> str:
    """The folder to add to a C++ compiler's include path, for `#include <pycaw/pycaw.hpp>`."""
    return str(_installed() / "include")


def get_cmake_dir() -> str:
    """The value for CMake's `pycaw_DIR`, after which `find_package(pycaw)` works."""
    return str(_installed() / "share" / "cmake" / "pycaw")


def _installed() -> Path:
    # In an editable install, built files lie apart from the Python source.
    return Path(_core.__file__).parent
