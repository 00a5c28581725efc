"""Series in NumPy's and MATLAB's files."""

from collections.abc import Mapping
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycaw._files._options import option
from pycaw._formats._matlab import mat_variables
from pycaw._formats._parts import LoadOptions, Parts, dates_from_numbers
from pycaw._formats._vech import triangle_side, unvech
from pycaw._utils.archive import read_archive
from pycaw._utils.checks import check_memory, float_array
from pycaw._utils.errors import InputError, listing
from pycaw._utils.types import FloatArray

_DATES = ("dates", "date", "days")
_ASSETS = ("assets", "symbols", "tickers", "names")


def read_npz(path: str, options: LoadOptions) -> Parts:
    arrays, meta = read_archive(path, "series")
    variable = options.variable or "cov"
    if variable not in arrays:
        raise InputError(
            f"{path} has no array named {variable}, only: {listing(arrays)}. Choose one with "
            f"{option('variable')}."
        )
    return _labelled(path, arrays[variable], arrays, meta, options)


def read_npy(path: str, options: LoadOptions) -> Parts:
    try:
        # Mapping the file checks its length against its header before anything is allocated.
        mapped = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError, SyntaxError, TokenError, OverflowError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is not an array of numbers: {error}") from None
    check_memory(path, mapped.nbytes)
    return Parts(_matrices(path, np.array(mapped), options))


def read_mat(path: str, options: LoadOptions) -> Parts:
    variables = mat_variables(path)
    names = [name for name, array in variables.items() if _could_be_series(array)]
    names = [name for name in names if variables[name].ndim == 3] or names
    chosen = options.variable or ("cov" if "cov" in names else names[0] if len(names) == 1 else "")
    if chosen not in variables:
        shapes = (f"{name} {array.shape}" for name, array in variables.items())
        raise InputError(
            f"{path} holds {listing(shapes) or 'no arrays'}; name the one with the matrices "
            f"with {option('variable')}"
        )
    labels = {name.lower(): _mat_labels(array) for name, array in variables.items()}
    return _labelled(path, variables[chosen], labels, {}, options)


def _could_be_series(array: NDArray[Any]) -> bool:
    if array.dtype.kind != "f" or array.ndim not in (2, 3) or min(array.shape) < 2:
        return False
    rows, columns = array.shape[:2]
    return array.ndim == 3 or rows == columns or triangle_side(columns) is not None


def _mat_labels(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind == "O":  # A cell array.
        return np.array(["".join(map(str, np.ravel(cell))) for cell in array.flat], dtype=str)
    return np.char.strip(array.ravel()) if array.dtype.kind == "U" else array


def _labelled(
    path: str,
    array: NDArray[Any],
    others: Mapping[str, Any],
    meta: Mapping[str, Any],
    options: LoadOptions,
) -> Parts:
    dates = next((others[name].ravel() for name in _DATES if name in others), None)
    assets = next((others[name].ravel() for name in _ASSETS if name in others), None)
    if dates is not None and dates.dtype.kind in "iuf" and dates.size:
        converted = dates_from_numbers(dates)
        dates = dates if converted is None else converted
    return Parts(_matrices(path, array, options), dates, assets, meta)


def _matrices(path: str, array: NDArray[Any], options: LoadOptions) -> FloatArray:
    """From (days, d, d), MATLAB's (d, d, days), a row of entries a day, or one matrix."""
    values = float_array(path, array)
    if values.ndim == 3 and values.size and values.shape[0] == values.shape[1]:
        days_last = np.moveaxis(values, 2, 0)
        is_cube = values.shape[1] == values.shape[2]
        if not is_cube or (_is_symmetric(days_last) and not _is_symmetric(values)):
            return days_last
    if values.ndim == 2 and values.size:
        is_square = values.shape[0] == values.shape[1]
        if is_square and options.vech_order is None and _is_symmetric(values):
            return values[None]
        return unvech(path, values, options.vech_order)[0]
    return values


def _is_symmetric(values: FloatArray) -> bool:
    return bool(np.allclose(values, values.swapaxes(-1, -2), rtol=1e-5, atol=0))
