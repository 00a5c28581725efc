"""Checks of arguments, and the size limits, each with a message that names the cause."""

import functools
import math
import numbers
import os
from collections.abc import Collection
from typing import TypeVar, cast

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.types import FloatArray

MAX_ASSETS = 10_000
MAX_GRID_POINTS = 50_000_000
MAX_ORDER = 50
MAX_HORIZON = 10_000
MAX_STARTS = 100_000

_Choice = TypeVar("_Choice", bound=str)


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    number = int(value)
    if number < least:
        raise InputError(f"{name} must be at least {least}, not {number}")
    if most is not None and number > most:
        raise InputError(f"{name} is {number:,}; the limit is {most:,}")
    return number


def real_number(name: str, value: object, least: float, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    number = float(value)
    if not least <= number <= most:
        bounds = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{name} must be {bounds}, not {number:g}")
    return number


def true_or_false(name: str, value: object) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_of(name: str, value: object, choices: Collection[_Choice]) -> _Choice:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; not {value!r}")
    return cast("_Choice", value)


def float_array(name: str, value: object) -> FloatArray:
    """`value` as float64, without a copy if it already is."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill or drop them")
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "fiuO":
            raise TypeError(f"its type is {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None


def check_memory(what: str, n_bytes: int) -> None:
    """Refuse, before allocating, a result that this machine cannot hold."""
    limit = _memory_limit()
    if n_bytes > limit:
        raise InputError(
            f"{what} would need {n_bytes / 2**30:,.1f} GiB; the limit is {limit / 2**30:,.1f} GiB "
            "(this machine's memory, or PYCAW_MAX_MEMORY_GIB)"
        )


def _memory_limit() -> float:
    if chosen := os.environ.get("PYCAW_MAX_MEMORY_GIB"):
        try:
            return float(chosen) * 2**30
        except ValueError:
            raise InputError(f"PYCAW_MAX_MEMORY_GIB must be a number, not {chosen!r}") from None
    return _physical_memory()


@functools.cache
def _physical_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf.
        return 256 * 2**30
