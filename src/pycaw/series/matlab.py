"""The variables of a MATLAB file, read in a child process: a damaged file can crash SciPy."""

import os
import pickle
import subprocess
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.errors import InputError

_CHILD = """
import pickle, sys
sys.path[:] = sys.argv[2:]
import scipy.io
pickle.dump(scipy.io.loadmat(sys.argv[1], appendmat=False), sys.stdout.buffer)
"""


def mat_variables(path: str) -> dict[str, NDArray[Any]]:
    with open(path, "rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise InputError(f"{path} is a MATLAB 7.3 file; save it again with '-v7'")
    # Inside a host program, the executable may be the host rather than Python.
    has_python = os.path.basename(sys.executable or "").lower().startswith("python")
    content = _read_in_child(path) if has_python else _read_here(path)
    return {
        name: value
        for name, value in content.items()
        if isinstance(value, np.ndarray) and not name.startswith("__")
    }


def _read_in_child(path: str) -> Any:
    command = [sys.executable, "-I", "-c", _CHILD, path, *map(str, sys.path)]
    child = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if child.returncode:
        lines = child.stderr.decode(errors="replace").strip().splitlines()
        raise _damaged(path, lines[-1] if lines else "SciPy's reader crashed on it")
    return pickle.loads(child.stdout)


def _read_here(path: str) -> Any:
    import scipy.io

    try:
        return scipy.io.loadmat(path, appendmat=False)
    except Exception as error:  # SciPy's reader lets a dozen kinds through.
        raise _damaged(path, error) from None


def _damaged(path: str, reason: object) -> InputError:
    return InputError(f"{path} is damaged, or is not a MATLAB file: {reason}")
