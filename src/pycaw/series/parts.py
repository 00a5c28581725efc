"""A covariance series as plain arrays, as a pandas frame, and as an xarray dataset."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import MAX_ASSETS, check_memory, float_array, one_of, whole_number
from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import require
from pycaw._utils.types import DateArray, FloatArray
from pycaw.io.options import FileOptions
from pycaw.market.time import EXCEL_1970
from pycaw.series.days import Days, DenseDays

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_MATLAB_1970 = 719_529


@dataclass(frozen=True)
class Parts:
    """A series' contents. Matrices in an array have not been checked yet; `Days` have."""

    cov: FloatArray | Days
    dates: NDArray[Any] | None = None
    assets: Sequence[str] | None = None
    meta: Mapping[str, Any] = field(default_factory=dict)

    @property
    def days(self) -> Days:
        return self.cov if isinstance(self.cov, Days) else DenseDays(self.cov)

    def in_date_order(self) -> Parts:
        if self.dates is None or (self.dates[1:] >= self.dates[:-1]).all():
            return self
        order = np.argsort(self.dates, kind="stable")
        return Parts(self.days.cov()[order], self.dates[order], self.assets, self.meta)


@dataclass(frozen=True, kw_only=True)
class LoadOptions(FileOptions):
    vech_order: str | None = None
    variable: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.vech_order is not None:
            one_of("vech_order", self.vech_order, ("columns", "rows"))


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


def to_frame(parts: Parts) -> pd.DataFrame:
    require("pandas", "pandas")
    import pandas as pd

    assets = pd.Index(parts.assets or ())
    days: pd.Index[Any] = pd.RangeIndex(len(parts.cov), name="day")
    if parts.dates is not None:
        days = pd.DatetimeIndex(parts.dates.astype("datetime64[ns]"), name="date")
    index = pd.MultiIndex.from_product([days, assets], names=[days.name, "asset"])
    cov = parts.days.block(0, len(days))
    return pd.DataFrame(cov.reshape(len(index), -1), index=index, columns=assets, copy=True)


def to_dataset(parts: Parts) -> xr.Dataset:
    require("xarray", "xarray")
    import xarray as xr

    days, names, by_asset = parts.days, list(parts.assets or ()), ("date", "asset")
    check_memory("the matrices", 8 * len(days) * days.n_assets**2)
    cov = np.empty((len(days), days.n_assets, days.n_assets))
    for run, block in days.blocks():
        cov[run] = block
    dates = np.arange(len(days)) if parts.dates is None else parts.dates.astype("datetime64[ns]")
    return xr.Dataset(
        {
            "cov": (("date", "asset_i", "asset_j"), cov),
            "active": (by_asset, days.active.copy()),
            **{name: (by_asset, days.panel(name).copy()) for name in ("returns", "overnight")},
        },
        {"date": dates, "asset": names, "asset_i": names, "asset_j": names},
    )


def from_frame(frame: Any) -> Parts:
    """Rows may come in any order, and the two levels either way round."""
    if not hasattr(frame, "iloc") or frame.ndim != 2 or frame.index.nlevels != 2 or frame.empty:
        raise InputError(
            "a series needs a pandas DataFrame with a (date, asset) index, and a column an asset"
        )
    assets = [str(name) for name in frame.columns]
    position = {name: i for i, name in enumerate(assets)}
    index = frame.index.remove_unused_levels()
    strangers = [
        [name for name in map(str, level) if name not in position] for level in index.levels
    ]
    if all(strangers) or min(codes.min() for codes in index.codes) < 0:
        raise InputError(
            f"the index has labels that are missing, or no column: {listing(strangers[1])}"
        )
    level = 0 if strangers[1] else 1
    days, day = index.levels[1 - level], index.codes[1 - level].astype(np.int64)
    row = np.array([position[str(name)] for name in index.levels[level]])[index.codes[level]]
    counts = np.bincount(day * len(assets) + row, minlength=len(days) * len(assets))
    cov = empty_matrices("the frame", len(days), len(assets))
    cov[day, row] = float_array("the frame", frame.to_numpy(na_value=np.nan))
    # Only an absent asset, whose column is NaN, may go without a row.
    wrong = (counts > 1) | ((counts == 0) & ~np.isnan(cov).all(axis=1).ravel())
    if wrong.any():
        t, i = divmod(int(wrong.argmax()), len(assets))
        raise InputError(
            f"the frame has {counts[t * len(assets) + i]} rows for {assets[i]} on {days[t]}"
        )
    order = days.argsort()
    return Parts(cov[order], index_dates(days[order]), assets)


def index_dates(days: Any) -> Any:
    """The labels of a pandas index as dates or text, or None if they only count days."""
    if days.dtype.kind in "iu":
        return dates_from_numbers(days.to_numpy())
    if getattr(days, "tz", None) is not None:
        days = days.tz_localize(None)
    return days.to_numpy() if days.dtype.kind == "M" else np.array(list(map(str, days)))
