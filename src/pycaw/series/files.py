"""Covariance series in and out of files, by their extension. Polars loads only for a table."""

import os
from collections.abc import Callable, Mapping
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.archive import read_archive
from pycaw._utils.checks import check_memory, float_array, one_of
from pycaw._utils.errors import InputError, listing, warn
from pycaw._utils.parallel import count_jobs, one_blas_thread
from pycaw._utils.types import FloatArray, StrPath
from pycaw._utils.writing import check_output, write_file
from pycaw.io.options import option
from pycaw.series.matlab import mat_variables
from pycaw.series.npz import has_own_matrices, read_days, write_matrices, write_npz
from pycaw.series.parts import LoadOptions, Parts, dates_from_numbers
from pycaw.series.vech import triangle_side, unvech
from pycaw.series.writer import MemoryWriter, SeriesWriter

_TABLES = (".csv", ".parquet")
_OUTPUTS = (".npz", ".zarr", ".npy", *_TABLES)


def holds_series(path: StrPath, **options: Any) -> bool:
    """Whether a file holds covariances, not prices. `options` are those of `LoadOptions`."""
    name, chosen = os.fspath(path), LoadOptions(**options)
    if not os.path.isfile(name):
        return holds_store(name)
    if _array_reader(name) or chosen.vech_order:
        return True
    from pycaw.series.tables import table_holds_series

    try:
        return table_holds_series(name, chosen)
    except InputError:  # Reading it as trades gives the reason.
        return False


def read_series(path: StrPath, options: LoadOptions) -> Parts:
    name = os.path.expanduser(_text(path))
    if holds_store(name):
        from pycaw.series.store import read_store

        return read_store(name)
    try:
        with open(name, "rb"):
            pass
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    if reader := _array_reader(name):
        return reader(name, options)
    from pycaw.series.tables import read_table_file

    return read_table_file(name, options)


def check_series_output(path: StrPath, layout: str | None = None) -> None:
    """Refuses a path that a series cannot be saved to, before long work rather than after it."""
    extension = _extension(_text(path))
    if extension not in _OUTPUTS:
        raise InputError(f"cannot write {path}: its name must end in {', '.join(_OUTPUTS)}")
    if layout is not None:
        one_of("layout", layout, ("long", "vech"))
        if extension not in _TABLES:
            raise InputError(f"layout is for {' and '.join(_TABLES)}, not for {extension}")
    if extension == ".zarr":
        from pycaw.series.store import check_store_output

        check_store_output(os.path.expanduser(_text(path)))
    else:
        check_output(path)


def write_series(path: StrPath, parts: Parts, layout: str | None, n_jobs: int | None) -> None:
    path = os.path.expanduser(_text(path))
    check_series_output(path, layout)
    count_jobs(n_jobs)
    extension = _extension(path)
    if extension == ".zarr":
        from pycaw.series.store import write_store

        write_store(path, parts)
    elif extension in (".npz", ".npy"):
        # Matrices kept as returns are multiplied out here, to the same bits on any number of cores.
        with one_blas_thread(), write_file(path) as file:
            if extension == ".npz":
                write_npz(file, parts)
            else:
                write_matrices(file, parts.days)
    else:
        from pycaw.series.tables import write_csv, write_parquet

        with write_file(path) as file:
            (write_csv if extension == ".csv" else write_parquet)(file, parts, layout or "long")


def open_writer(path: StrPath | None = None, *, overwrite: bool = False) -> SeriesWriter:
    """A writer in memory, or to the Zarr store at `path`. With `overwrite`, nothing is `stored`."""
    if path is None:
        return MemoryWriter()
    from pycaw.series.store import StoreWriter, check_store_output

    name = os.path.expanduser(path)
    check_store_output(name)
    return StoreWriter(name, overwrite=overwrite)


def _text(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a path must be text or a Path, not {type(path).__name__}")
    return os.fsdecode(path)


def _extension(name: str) -> str:
    return os.path.splitext(name.rstrip("/" + os.sep))[1].lower()


def names_store(path: StrPath) -> bool:
    """Whether a series saved to this path goes to a Zarr store."""
    return _extension(_text(path)) == ".zarr"


def holds_store(name: str) -> bool:
    """Whether the path is read as a store, as one that has been renamed is too."""
    name = os.path.expanduser(name)
    return names_store(name) or os.path.isfile(os.path.join(name, "intraday_rows", ".zarray"))


def _array_reader(name: str) -> Callable[[str, LoadOptions], Parts] | None:
    if reader := _ARRAY_READERS.get(_extension(name)):
        return reader
    try:  # A saved series that has been renamed.
        with open(name, "rb") as file:
            start = file.read(37)
    except OSError:
        return None
    return read_npz if start.startswith(b"PK") and start.endswith(b"cov.npy") else None


_DATES = ("dates", "date", "days")
_ASSETS = ("assets", "symbols", "tickers", "names")


def read_npz(path: str, options: LoadOptions) -> Parts:
    variable = options.variable or "cov"
    arrays, meta = read_archive(path, "series", skip="cov")
    if variable == "cov" and "cov_checksum" in arrays and arrays.keys() & {"intraday", "panels"}:
        if has_own_matrices(path, arrays):
            assets: Any = arrays.get("assets")
            return Parts(read_days(path, arrays), arrays.get("dates"), assets, meta)
        warn(f"cov in {path} was changed after it was saved, so the returns beside it are left out")
    arrays, meta = read_archive(path, "series")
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
    return bool(np.allclose(values, values.swapaxes(-1, -2), rtol=1e-5, atol=0, equal_nan=True))


_ARRAY_READERS = {".npz": read_npz, ".npy": read_npy, ".mat": read_mat}
