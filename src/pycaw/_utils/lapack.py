"""LAPACK's routines for large matrices, in place and without the GIL.

`scipy.linalg.lapack` holds the GIL, which would serialise a backtest's threads, and NumPy offers
no triangular solve. So these call the function pointers that SciPy publishes for compiled code.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.types import FloatArray

LARGE = 150
"""From this many assets on, one call a matrix beats a batched call."""


def cholesky(matrix: FloatArray, margin: float = 0) -> FloatArray | None:
    """L with LL' = `matrix`, whose diagonal first loses the share `margin`; None if there is none.

    Only the lower triangle of the result is L. The rest is left over from `matrix`.
    """
    factor = np.array(matrix, dtype=np.float64, order="C")
    diagonal = np.einsum("ii->i", factor)
    diagonal *= 1 - margin
    # LAPACK reads by columns, so its upper triangle is NumPy's lower one.
    failed = _call("dpotrf", b"U", len(factor), factor, len(factor))
    return None if failed or not np.isfinite(diagonal).all() else factor


def whiten(factor: FloatArray, rows: FloatArray, *, transposed: bool = False) -> FloatArray:
    """L^-1 x for each row x, so that its sum of squares is x' (LL')^-1 x; or else L'^-1 x."""
    size = len(factor)
    result = np.array(rows, dtype=np.float64, order="C").reshape(-1, size)
    side = b"N" if transposed else b"T"
    _call("dtrtrs", b"U", side, b"N", size, len(result), factor, size, result, size)
    return result


def solve(factor: FloatArray, rows: FloatArray) -> FloatArray:
    """(LL')^-1 x for each row x."""
    size = len(factor)
    result = np.array(rows, dtype=np.float64, order="C").reshape(-1, size)
    _call("dpotrs", b"U", size, len(result), factor, size, result, size)
    return result


def invert(factor: FloatArray) -> FloatArray:
    """(LL')^-1, with both triangles."""
    lower = np.tril(factor)
    _call("dpotri", b"U", len(lower), lower, len(lower))
    inverse: FloatArray = lower + lower.T
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse


class Spectrum:
    """All eigenvalues of a symmetric matrix, largest first, and on request the leading vectors.

    Both come from one reduction to tridiagonal form, in a third of the time of all the vectors.
    NumPy's `eigvalsh` holds the GIL up to 500 rows, and SciPy's solvers do so always.
    """

    def __init__(self, matrix: FloatArray) -> None:
        size, self._scale = len(matrix), float(np.abs(matrix.diagonal()).max()) or 1.0
        self._reflectors = np.divide(matrix, self._scale, dtype=np.float64, order="C")
        self._diagonal, self._beside, self._factors = np.zeros((3, size))
        self._work = np.empty(64 * size)
        parts = self._diagonal, self._beside, self._factors
        _call("dsytrd", b"L", size, self._reflectors, size, *parts, self._work, len(self._work))
        self._increasing = self._diagonal.copy()
        if _call("dsterf", size, self._increasing, self._beside.copy()):
            raise np.linalg.LinAlgError("the eigenvalues did not converge")
        self.values: FloatArray = self._scale * self._increasing[::-1]

    def vectors(self, count: int) -> FloatArray | None:
        """(d, count), by inverse iteration; None if that fails to converge."""
        size, values = len(self.values), self._increasing[-count:]
        rows, blocks, ends = np.empty((count, size)), *np.full((2, size), [[1], [size]], np.intc)
        problem = size, self._diagonal, self._beside, count, values, blocks, ends
        if _call("dstein", *problem, rows, size, self._work, *np.empty((2, size), np.intc)):
            return None
        reduction = self._reflectors, size, self._factors
        work = np.empty(64 * (count + 65))
        _call("dormtr", b"L", b"L", b"N", size, count, *reduction, rows, size, work, len(work))
        return rows[::-1].T if np.isfinite(rows).all() else None


def _call(name: str, *arguments: bytes | int | NDArray[Any]) -> int:
    """Passes everything by reference, as Fortran expects, and returns the routine's status."""
    status = ctypes.c_int()
    pointers: list[object] = []
    for value in arguments:
        if isinstance(value, np.ndarray):
            if value.dtype not in (np.float64, np.intc) or not value.flags.c_contiguous:
                raise ValueError(f"{name} needs contiguous arrays of doubles or C integers")
            pointers.append(value.ctypes.data)
        else:
            pointers.append(ctypes.byref(ctypes.c_int(value)) if isinstance(value, int) else value)
    _routine(name, len(arguments) + 1)(*pointers, ctypes.byref(status))
    return status.value


@functools.cache
def _routine(name: str, n_arguments: int) -> Callable[..., None]:
    from scipy.linalg import cython_lapack

    capsule = vars(cython_lapack)["__pyx_capi__"][name]
    # Prototypes of our own, since those on `ctypes.pythonapi` are shared by the whole process.
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    if not signature.endswith(b" int *)"):
        raise RuntimeError(f"this SciPy's LAPACK does not use 32-bit integers: {signature!r}")
    address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_arguments)(address)
