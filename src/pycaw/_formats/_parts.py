"""What the formats exchange with `CovarianceSeries`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycaw._files._instants import EXCEL_1970
from pycaw._files._options import FileOptions
from pycaw._utils.checks import MAX_ASSETS, check_memory, one_of, whole_number
from pycaw._utils.types import DateArray, FloatArray

_MATLAB_1970 = 719_529


@dataclass(frozen=True)
class Parts:
    """A series' contents, not yet checked."""

    cov: FloatArray
    dates: NDArray[Any] | None = None
    assets: Sequence[str] | None = None
    meta: Mapping[str, Any] = field(default_factory=dict)

    def in_date_order(self) -> Parts:
        if self.dates is None or (self.dates[1:] >= self.dates[:-1]).all():
            return self
        order = np.argsort(self.dates, kind="stable")
        return Parts(self.cov[order], self.dates[order], self.assets, self.meta)


@dataclass(frozen=True, kw_only=True)
class LoadOptions(FileOptions):
    vech_order: str | None = None
    variable: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._normalise("vech_order", lambda name, value: one_of(name, value, ("columns", "rows")))


def empty_matrices(name: str, n_days: int, n_assets: int) -> FloatArray:
    """Filled with NaN, once their size is known to be within the limits."""
    whole_number(f"the number of assets in {name}", n_assets, 1, MAX_ASSETS)
    check_memory(f"the matrices of {name}", 8 * n_days * n_assets**2)
    return np.full((n_days, n_assets, n_assets), np.nan)


def dates_from_numbers(numbers: NDArray[Any]) -> DateArray | None:
    """From YYYYMMDD, or the day numbers of MATLAB or a spreadsheet. None if they are none such."""
    least, most = numbers.min(), numbers.max()
    for origin in (EXCEL_1970, _MATLAB_1970):
        if origin + 4000 < least and most < origin + 50_000:
            return (numbers - origin).astype(np.int64).astype("datetime64[D]")
    if not (least > 19_000_000 and most < 22_000_000):
        return None
    try:
        digits = (str(int(number)) for number in numbers)
        return np.array([f"{d[:4]}-{d[4:6]}-{d[6:]}" for d in digits], dtype="datetime64[D]")
    except ValueError:
        return None


def defuse(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    return f"'{text}" if _is_risky(text) else text


def restore(text: str) -> str:
    return text[1:] if text.startswith("'") and _is_risky(text) else text


def _is_risky(text: str) -> bool:
    return text.lstrip("'").startswith(("=", "+", "-", "@", " ", "\t", "\r", "\n"))
