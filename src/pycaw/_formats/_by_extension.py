"""Chooses a series' format. Polars loads only for a table."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from pycaw._formats._arrays import read_mat, read_npy, read_npz
from pycaw._formats._parts import LoadOptions, Parts
from pycaw._utils.archive import atomic_write, check_output, write_archive
from pycaw._utils.checks import one_of
from pycaw._utils.errors import InputError
from pycaw._utils.extras import refuse_polars_after_fork
from pycaw._utils.types import StrPath

_ARRAY_READERS = {".npz": read_npz, ".npy": read_npy, ".mat": read_mat}
_TABLES = (".csv", ".parquet")
_OUTPUTS = (".npz", ".npy", *_TABLES)


def holds_series(path: StrPath, **options: Any) -> bool:
    """Whether a file holds covariances, not prices. `options` are those of `LoadOptions`."""
    name, chosen = os.fspath(path), LoadOptions(**options)
    if not os.path.isfile(name):
        return False
    if _array_reader(name) or chosen.vech_order:
        return True
    from pycaw._formats._read_table import table_holds_series

    try:
        return table_holds_series(name, chosen)
    except InputError:  # Reading it as trades gives the reason.
        return False


def read_series(path: StrPath, options: LoadOptions) -> Parts:
    name = os.path.expanduser(_text(path))
    try:
        with open(name, "rb"):
            pass
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    if reader := _array_reader(name):
        return reader(name, options)
    refuse_polars_after_fork()
    from pycaw._formats._read_table import read_table_file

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
    check_output(path)


def write_series(path: StrPath, parts: Parts, layout: str | None) -> None:
    path = os.path.expanduser(_text(path))
    check_series_output(path, layout)
    extension = _extension(path)
    if extension == ".npz":
        labels = {"cov": parts.cov, "assets": np.array(parts.assets), "dates": parts.dates}
        arrays = {name: array for name, array in labels.items() if array is not None}
        write_archive(path, "series", arrays, parts.meta)
    elif extension == ".npy":
        with atomic_write(path) as file:
            np.save(file, parts.cov)
    else:
        refuse_polars_after_fork()
        from pycaw._formats._write_table import write_csv, write_parquet

        with atomic_write(path) as file:
            (write_csv if extension == ".csv" else write_parquet)(file, parts, layout or "long")


def _text(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a path must be text or a Path, not {type(path).__name__}")
    return os.fsdecode(path)


def _extension(name: str) -> str:
    return os.path.splitext(name)[1].lower()


def _array_reader(name: str) -> Callable[[str, LoadOptions], Parts] | None:
    if reader := _ARRAY_READERS.get(_extension(name)):
        return reader
    try:  # A saved series that has been renamed.
        with open(name, "rb") as file:
            start = file.read(37)
    except OSError:
        return None
    return read_npz if start.startswith(b"PK") and start.endswith(b"cov.npy") else None
