"""Several models' daily losses as one table, matched by date where they have dates."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pycaw._utils.checks import float_array
from pycaw._utils.errors import InputError, listing, warn
from pycaw._utils.types import FloatArray


def with_nan(name: str, values: Any) -> FloatArray:
    """Numbers or truth values as floats, with NaN for a null, pandas' NA or a masked entry."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, with_nan(name, values.data))
    if hasattr(values, "isna"):
        values = np.where(values.isna(), np.nan, np.asarray(values, dtype=object))
    with contextlib.suppress(ValueError):  # Ragged lists get the error of `float_array`.
        if np.asarray(values).dtype == np.bool_:
            return np.asarray(values, dtype=np.float64)
    return float_array(name, values)


def loss_table(losses: Mapping[str, ArrayLike]) -> FloatArray:
    """(days, models), with NaN where a model has no loss."""
    columns = [with_nan(f"the losses of {name}", values) for name, values in losses.items()]
    labels = [_labels(values) for values in losses.values()]
    given = [own for own in labels if own is not None]
    differ = any(not np.array_equal(own, given[0]) for own in given)
    if any(own.dtype.kind not in "iu" for own in given):
        if len(given) == len(labels) and all(column.ndim == 1 for column in columns):
            columns = _by_label(list(losses), columns, given)
        elif differ:
            raise InputError("the losses' dates differ, and some have none; give dates to all")
    elif differ and functools.reduce(np.intersect1d, given).size:
        # Whole numbers can be days, or only the rows of the table that the losses were cut from.
        warn("the losses' row numbers differ, and are ignored; index them by date to match them")
    if columns[0].ndim != 1 or len({column.shape for column in columns}) > 1:
        shapes = listing(column.shape for column in columns)
        raise InputError(f"each model needs one loss a day, for the same days; got shapes {shapes}")
    table = np.column_stack(columns)
    if np.isinf(table).any():
        raise InputError("a loss is infinite; mark an undefined day with NaN")
    return table


def _labels(values: Any) -> NDArray[Any] | None:
    """The index of a pandas series."""
    return values.index.to_numpy() if hasattr(getattr(values, "index", None), "to_numpy") else None


def _by_label(
    names: list[str], columns: list[FloatArray], labels: list[NDArray[Any]]
) -> list[FloatArray]:
    """Each column on the dates of all, in order."""
    if all(np.array_equal(own, labels[0]) for own in labels):
        return columns
    try:
        days, places = np.unique(np.concatenate(labels), return_inverse=True)
    except TypeError:
        raise InputError("the losses' dates are of different types or zones") from None
    table = np.full((len(columns), len(days)), np.nan)
    rows = np.split(places, np.cumsum([len(own) for own in labels[:-1]]))
    for name, row, own, column in zip(names, table, rows, columns, strict=True):
        if len(np.unique(own)) < len(own):
            raise InputError(f"the losses of {name} have a date more than once")
        row[own] = column
    return list(table)
