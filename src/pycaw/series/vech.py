"""Matrices stored as one row of numbers a day: a triangle, or all entries."""

import math
import re
from collections.abc import Sequence

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.io.options import option
from pycaw.series.parts import empty_matrices

PAIR_MARK = ":"
_PAIR_MARKS = (PAIR_MARK, "|", "_", ".", "-", "/", ",", ", ", " ", "__", "~", "*", " x ", "")
_WRAPPED = re.compile(r"(?:r?cov(?:ar|ariance)?|r[ckv]|sigma|[cvsx])[ _.(\[]?(.+?)[)\]]?", re.I)
_VARIANCE = re.compile(r"(?:var(?:iance)?|rv)[ _.(\[](.+?)[)\]]?", re.I)
_DAYS_JUDGED = 250


def triangle(n_assets: int, order: str) -> tuple[IntArray, IntArray]:
    """The rows and columns of the lower triangle's entries, taken by "columns" or by "rows"."""
    rows, columns = np.tril_indices(n_assets) if order == "rows" else np.triu_indices(n_assets)
    return (rows, columns) if order == "rows" else (columns, rows)


def triangle_side(n_entries: int) -> int | None:
    side = math.isqrt(2 * n_entries)
    return side if side and side * (side + 1) == 2 * n_entries else None


def fill(name: str, values: FloatArray, rows: IntArray, columns: IntArray) -> FloatArray:
    """An entry that is given stays as it is; its mirror takes its value only if not given."""
    cov = empty_matrices(name, len(values), int(max(rows.max(), columns.max())) + 1)
    cov[:, columns, rows] = values
    cov[:, rows, columns] = values
    return cov


def unvech(name: str, values: FloatArray, order: str | None) -> tuple[FloatArray, str]:
    """The matrices of (days, entries) values with no labels, and how they were laid out."""
    if order is None and _is_whole_matrices(values):
        side = math.isqrt(values.shape[1])
        return values.reshape(-1, side, side), "whole matrices"
    n_assets = triangle_side(values.shape[1])
    if n_assets is None:
        raise InputError(
            f"{name} has {values.shape[1]} numbers a day, which fill neither a matrix's triangle "
            "(1, 3, 6, 10, 15, ... numbers) nor a symmetric matrix"
        )
    order = order or settle_order(values)
    if order is None:
        raise InputError(
            f"{name}: the values do not show the order of the triangle's entries, since both "
            f"orders or neither give covariance matrices. Give {option('vech_order')} as columns "
            "(11, 21, 31, ..., 22) or rows (11, 21, 22, 31, ...)."
        )
    return fill(name, values, *triangle(n_assets, order)), f"the lower triangle by {order}"


def could_be_matrices(values: FloatArray) -> bool:
    side = triangle_side(values.shape[1])
    if side is None or side == 1:
        return side is None and _is_whole_matrices(values)
    return any(_plausible(cov).mean() > 0.5 for cov in _readings(values, side).values())


def settle_order(values: FloatArray) -> str | None:
    """The one order that gives valid matrices, if there is just one."""
    side = triangle_side(values.shape[1]) or 1
    readings = _readings(values, side)
    if side <= 2:  # The orders coincide.
        return "columns" if _plausible(readings["columns"]).mean() > 0.5 else None
    # Noise-robust estimates are often indefinite, so a looser test follows the strict one.
    for test in (_semidefinite, _plausible):
        shares = {order: test(cov).mean() for order, cov in readings.items()}
        worse, better = sorted(shares, key=shares.__getitem__)
        if shares[better] == 1 > shares[worse] or shares[better] > 0.8 > 0.3 > shares[worse]:
            return better
    return None


def _readings(values: FloatArray, side: int) -> dict[str, FloatArray]:
    n_days = max(3, min(_DAYS_JUDGED, 10**7 // side**2))
    sample = np.nan_to_num(values[:: len(values) // n_days + 1], posinf=0, neginf=0)
    return {
        order: fill("a sample", sample, *triangle(side, order)) for order in ("columns", "rows")
    }


def _correlations(cov: FloatArray) -> FloatArray:
    sd = np.sqrt(np.abs(np.diagonal(cov, axis1=1, axis2=2)))
    sd = np.maximum(sd, 1e-8 * sd.max(axis=1, keepdims=True) + 1e-100)
    with np.errstate(over="ignore"):
        ratios: FloatArray = cov / sd[:, :, None] / sd[:, None, :]
    return ratios.clip(-1e6, 1e6)


def _semidefinite(cov: FloatArray) -> BoolArray:
    return np.linalg.eigvalsh(_correlations(cov))[:, 0] > -1e-3  # Files round their numbers.


def _plausible(cov: FloatArray) -> BoolArray:
    correlations = _correlations(cov)
    positive = (np.diagonal(correlations, axis1=1, axis2=2) >= 0).mean(axis=1)
    bounded = (np.abs(correlations) < 1.2).mean(axis=(1, 2))
    valid: BoolArray = (positive > 0.95) & (bounded > 0.99)
    return valid


def _is_whole_matrices(values: FloatArray) -> bool:
    side = math.isqrt(values.shape[1])
    if side**2 != values.shape[1]:
        return False
    cov = values[:_DAYS_JUDGED].reshape(-1, side, side)
    return bool(np.allclose(cov, cov.swapaxes(1, 2), rtol=1e-5, atol=0, equal_nan=True))


def find_pairs(labels: Sequence[str]) -> tuple[list[str], dict[int, tuple[int, int]]] | None:
    """From labels such as A:B or cov_A_B, the assets, and the entry that each position holds."""
    unwrapped = [match[1] if (match := _WRAPPED.fullmatch(label)) else "" for label in labels]
    variances = [_VARIANCE.fullmatch(label) for label in labels]
    for form, own in ((labels, False), (unwrapped, False), (unwrapped, True)):
        for mark in _PAIR_MARKS:
            # Beside cov_A_B, a variance may name its asset only once, as var_A.
            spelt = zip(form, variances, strict=True)
            names = [v[1] + mark + v[1] if own and v else name for name, v in spelt]
            halves = ((name, name[: (len(name) - len(mark)) // 2]) for name in names)
            assets = list(dict.fromkeys(a for name, a in halves if a and name == a + mark + a))
            if mark == "" and not all(map(str.isdecimal, assets)):  # AA is a ticker.
                continue
            if not assets or len(assets) * (len(assets) + 1) > 2 * len(names):
                continue
            entry = {
                a + mark + b: (i, j) for i, a in enumerate(assets) for j, b in enumerate(assets)
            }
            found = {k: entry[name] for k, name in enumerate(names) if name in entry}
            is_unique = len(set(found.values())) == len(found) and len(entry) == len(assets) ** 2
            n_pairs = len({frozenset(pair) for pair in found.values()})
            # Without a mark, 11 and 21 could as well be the numbers of columns.
            strays = [name for name in names if name not in entry]
            is_telling = not strays or (
                len(assets) > 1 and not any(mark in name for name in strays)
            )
            if is_unique and is_telling and triangle_side(n_pairs) == len(assets):
                return assets, found
    return None
