"""A series in an `.npz`: the `cov` that NumPy reads, and beside it all else that its days hold.

Parquet files carry the same arrays, without `cov`, in their metadata.
"""

import contextlib
import io
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.archive import header_text, open_archive, read_header
from pycaw._utils.checks import check_memory
from pycaw._utils.errors import InputError
from pycaw._utils.linalg import finite_and_symmetric
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.series.days import Day, Days, DenseDays, ListedDays
from pycaw.series.parts import Parts

Arrays = Mapping[str, NDArray[Any]]


def write_npy(file: IO[bytes], shape: tuple[int, ...], blocks: Iterable[FloatArray]) -> None:
    """An array that arrives in blocks of rows, and is never held whole."""
    header = {"descr": np.dtype(np.float64).str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    for block in blocks:
        file.write(np.ascontiguousarray(block).reshape(-1).view(np.uint8).data)


def write_matrices(file: IO[bytes], days: Days) -> None:
    write_npy(file, (len(days), days.n_assets, days.n_assets), (cov for _, cov in days.blocks()))


def write_npz(file: IO[bytes], parts: Parts) -> None:
    header = header_text("series", parts.meta)
    with zipfile.ZipFile(file, "w") as archive:
        with _member(archive, "cov") as member:
            write_matrices(member, parts.days)
        _write_rest(archive, parts, cov_checksum=archive.getinfo("cov.npy").CRC, meta=header)


def pack_rest(parts: Parts) -> bytes:
    """All but the matrices and `meta`, with the variances by which to know the matrices again."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        _write_rest(archive, parts, variances=_diagonals(parts.days))
    return packed.getvalue()


def _diagonals(days: Days) -> FloatArray:
    """To the last bit, which a sum of squared returns need not be."""
    return np.concatenate([cov.diagonal(0, 1, 2).copy() for _, cov in days.blocks()])


def _write_rest(archive: zipfile.ZipFile, parts: Parts, **others: Any) -> None:
    days = parts.days
    arrays = {"assets": parts.assets, "dates": parts.dates, "active": days.active, **others}
    if days.panels:
        arrays |= {"panels": list(days.panels), **days.panels}
    if days.has_intraday.any():
        rows = np.array([-1 if day.intraday is None else len(day.intraday) for day in days])
        arrays |= {"intraday_rows": rows, "factored": days.factored}
        blocks = (day.wide_intraday(days.n_assets) for day in days if day.intraday is not None)
        with _member(archive, "intraday") as member:
            write_npy(member, (int(rows.clip(0).sum()), days.n_assets), blocks)
    for name, array in arrays.items():
        if array is not None:
            with _member(archive, name) as member:
                np.save(member, np.asarray(array), allow_pickle=False)


def _member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    return archive.open(f"{name}.npy", "w", force_zip64=True)


def has_own_matrices(path: str, arrays: Arrays) -> bool:
    """Whether `cov` is still what was saved with `arrays`. The zip's index tells, at no cost."""
    with open_archive(path) as archive:
        checksums = [member.CRC for member in archive.infolist() if member.filename == "cov.npy"]
    return checksums == arrays["cov_checksum"].ravel().tolist()


def read_days(path: str, arrays: Arrays) -> Days:
    """Matrices are read only for the days that are not kept as returns."""

    def matrices(wanted: BoolArray) -> FloatArray:
        d = arrays["active"].shape[1]
        check_memory(f"the matrices of {path}", 8 * int(wanted.sum()) * d * d)
        cov = np.empty((int(wanted.sum()), d, d))
        if not len(cov):
            return cov
        with open_archive(path) as archive, archive.open("cov.npy") as member:
            shape, dtype = read_header(member)
            if shape != (len(wanted), d, d):
                raise ValueError(f"cov has the shape {shape}, and active {(len(wanted), d)}")
            n_read = 0
            for is_wanted in wanted:
                matrix = np.frombuffer(member.read(8 * d * d), dtype)
                if is_wanted:
                    cov[n_read] = matrix.reshape(d, d)
                    n_read += 1
        return cov

    return _assemble(path, arrays, matrices)


def unpack_rest(path: str, arrays: Arrays, parts: Parts) -> Days | None:
    """The days of a table with what `pack_rest` kept, or None if the table has been changed."""
    cov = parts.days.cov()
    with _damage(path):
        is_same = (
            arrays["assets"].tolist() == list(parts.assets or ())
            and np.array_equal(np.asarray(arrays.get("dates")), np.asarray(parts.dates))
            and np.array_equal(arrays["variances"], cov.diagonal(0, 1, 2), equal_nan=True)
        )
    if not is_same:
        return None
    return _assemble(path, arrays, lambda wanted: cov if wanted.all() else cov[wanted])


def _assemble(path: str, arrays: Arrays, matrices: Callable[[BoolArray], FloatArray]) -> Days:
    with _damage(path):
        n_days, n_assets = np.shape(arrays["active"])
        active = _array(arrays, "active", np.bool_, n_days, n_assets)
        names = arrays["panels"].tolist() if "panels" in arrays else []
        panels = {name: _array(arrays, name, np.float64, n_days, n_assets) for name in names}
        intraday: list[FloatArray | None] = [None] * n_days
        factored = np.zeros(n_days, dtype=np.bool_)
        if "intraday" in arrays:
            rows = _array(arrays, "intraday_rows", np.int64, n_days)
            factored = _array(arrays, "factored", np.bool_, n_days) & (rows >= 0)
            ends = rows.clip(0).cumsum()
            wide = _array(arrays, "intraday", np.float64, int(rows.clip(0).sum()), n_assets)
            for t in np.flatnonzero(rows >= 0):
                own = wide[ends[t] - rows[t] : ends[t]]
                intraday[t] = own = own if active[t].all() else own.compress(active[t], axis=1)
                if not np.isfinite(own).all():
                    raise ValueError(f"an intraday return of day {t} is not finite")
        dense = np.flatnonzero(~factored)
        cov = finite_and_symmetric(
            matrices(~factored), lambda t, i, j: f"({i}, {j}) of day {dense[t]}", allow_absent=True
        )
        if (np.isnan(cov.diagonal(0, 1, 2)) == active[dense]).any():
            raise ValueError("active does not match the NaN in cov")
    if not factored.any():
        return DenseDays(cov, panels, intraday if "intraday" in arrays else None)
    read = iter(DenseDays(cov))
    days = [
        Day(np.flatnonzero(active[t]), None if factored[t] else next(read).matrix, intraday[t])
        for t in range(n_days)
    ]
    return ListedDays(days, n_assets, panels)


def _array(arrays: Arrays, name: str, dtype: type, *shape: int) -> NDArray[Any]:
    if arrays[name].shape != shape:
        raise ValueError(f"{name} has the shape {arrays[name].shape}, not {shape}")
    return arrays[name].astype(dtype, casting="same_kind", copy=False)


@contextlib.contextmanager
def _damage(path: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks the array {error}") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
