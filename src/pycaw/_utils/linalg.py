"""The one place that validates and repairs covariance matrices."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from pycaw._utils import lapack
from pycaw._utils.errors import InputError
from pycaw._utils.native import core
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import BoolArray, FloatArray

EIGENVALUE_FLOOR = 1e-4
"""What a repair raises eigenvalues to, with every asset's mean variance scaled to one."""

SINGULAR = 1e-12
_ROUNDING = 1e-6
_CHUNK_ENTRIES = 1 << 19
_ROWS_A_PRODUCT = 2000


def day_chunks(cov: FloatArray) -> Iterator[slice]:
    """Runs of days small enough that a temporary copy of one is cheap. Stops on Ctrl-C."""
    return day_runs(len(cov), cov.shape[1])


def day_runs(n_days: int, n_assets: int) -> Iterator[slice]:
    """`day_chunks` for matrices that are not at hand as one array."""
    step = max(1, _CHUNK_ENTRIES // max(1, n_assets**2))
    for first in range(0, n_days, step):
        check_cancelled()
        yield slice(first, min(first + step, n_days))


def symmetrize(cov: FloatArray) -> FloatArray:
    return 0.5 * cov + 0.5 * np.swapaxes(cov, -1, -2)


def finite_and_symmetric(
    cov: FloatArray, place: Callable[[int, int, int], str], *, allow_absent: bool = False
) -> FloatArray:
    """`cov` itself, or a copy if rounding left it asymmetric. `place` words an entry's position.

    An absent asset is one whose whole row and column are NaN.
    """
    exact = True
    for days in day_chunks(cov):
        chunk = cov[days]
        if not np.isfinite(chunk).all():
            missing = np.isnan(chunk)
            absent = np.asarray(missing.all(axis=1) & missing.all(axis=2)) & allow_absent
            chunk = np.where(absent[:, :, None] | absent[:, None, :], 0.0, chunk)
            if not np.isfinite(chunk).all():
                t, i, j = np.argwhere(~np.isfinite(chunk))[0]
                kind = "NaN" if missing[t, i, j] else "infinite"
                if missing[t, i, j] and allow_absent:
                    kind += "; to mark an asset absent, make its whole row and column NaN"
                raise InputError(f"the entry {place(days.start + t, i, j)} is {kind}")
        if (chunk == chunk.swapaxes(1, 2)).all():
            continue
        exact = False
        sd = np.sqrt(np.abs(np.diagonal(chunk, axis1=1, axis2=2)))
        sd = np.maximum(sd, _ROUNDING * sd.max(axis=1, keepdims=True))
        apart = np.abs(chunk - chunk.swapaxes(1, 2)) > _ROUNDING * sd[:, :, None] * sd[:, None, :]
        if apart.any():
            t, i, j = np.argwhere(apart)[0]
            raise InputError(
                f"the matrix is not symmetric: the entry {place(days.start + t, i, j)} is "
                f"{chunk[t, i, j]:.9g}, and its mirror is {chunk[t, j, i]:.9g}"
            )
    if exact:
        return cov
    result = np.empty_like(cov)
    for days in day_chunks(cov):
        result[days] = symmetrize(cov[days])
    return result


def is_positive_definite(cov: FloatArray) -> BoolArray:
    """For each of the (T, d, d) matrices. Singular to within rounding counts as not."""
    margin = SINGULAR * cov.shape[1]
    if cov.shape[1] < lapack.LARGE:
        return core.positive_definite(cov, margin)
    definite = np.empty(len(cov), dtype=np.bool_)
    for day, matrix in enumerate(cov):
        check_cancelled()
        definite[day] = lapack.cholesky(matrix, margin) is not None
    return definite


def floor_eigenvalues(
    cov: FloatArray, variances: FloatArray, floor: float = EIGENVALUE_FLOOR
) -> tuple[FloatArray, BoolArray]:
    """Repairs the days that are not positive definite, and says which they were.

    `variances` (positive) sets the units in which `floor` is meant. Other days are left alone,
    and with nothing to repair `cov` itself comes back.
    """
    broken = ~is_positive_definite(cov)
    if not broken.any():
        return cov, broken
    sd = np.sqrt(variances)
    units = np.outer(sd, sd)
    result = cov.copy()
    for days in day_chunks(cov):
        chosen = days.start + np.flatnonzero(broken[days])
        values, vectors = np.linalg.eigh(cov[chosen] / units)
        # On a day of extreme size, a fixed floor would drown in rounding.
        least = np.maximum(floor, 100 * SINGULAR * len(sd) * values[:, -1:])
        raised = (vectors * np.maximum(values, least)[:, None, :]) @ vectors.swapaxes(1, 2)
        result[chosen] = symmetrize(raised) * units
    return result, broken


def repair_mean(mean: FloatArray, variances: FloatArray) -> tuple[FloatArray, bool]:
    """A positive definite version of a long-run mean, and whether it needed repair.

    A forecast inherits the mean's small eigenvalues and a portfolio leans on their inverses, so
    the floor is the size of the most negative one: the level of the estimate's own noise.
    """
    if is_positive_definite(mean[None])[0]:
        return mean, False
    sd = np.sqrt(variances)
    lowest = np.linalg.eigvalsh(mean / np.outer(sd, sd))[0]
    return floor_eigenvalues(mean[None], variances, max(EIGENVALUE_FLOOR, -lowest))[0][0], True


def leading_eigenpairs(matrix: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """The `count` largest eigenvalues of a symmetric matrix, largest first, and their vectors."""
    if len(matrix) >= max(lapack.LARGE, 10 * count):
        from scipy.sparse.linalg import ArpackError, eigsh

        # ARPACK's test of convergence has an absolute floor, so the scale must be near one.
        scale = float(np.abs(matrix.diagonal()).max()) or 1.0
        start = np.random.default_rng(0).standard_normal(len(matrix))
        # Lanczos can fail on a zero matrix, or on a crowd of equally large eigenvalues.
        with contextlib.suppress(ArpackError):
            values, vectors = eigsh(matrix / scale, count, which="LA", v0=start, maxiter=50)
            order = np.argsort(-values)
            return scale * values[order], vectors[:, order]
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


class OuterSum:
    """The sum of R'R over arrays of rows R, gathered so that BLAS gets a few large products."""

    def __init__(self, size: int) -> None:
        self._total = np.zeros((size, size))
        self._waiting: list[FloatArray] = []
        self._n_waiting = 0

    def add(self, rows: FloatArray) -> None:
        self._waiting.append(rows)
        self._n_waiting += len(rows)
        if self._n_waiting >= max(_ROWS_A_PRODUCT, 2 * len(self._total)):
            self.total()

    def total(self) -> FloatArray:
        """The sum so far: not a copy, so other terms may be added to it."""
        if self._waiting:
            check_cancelled()
            rows = np.concatenate(self._waiting)
            self._waiting, self._n_waiting = [], 0
            self._total += rows.T @ rows
        return self._total
