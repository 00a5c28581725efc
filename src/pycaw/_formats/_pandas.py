"""Series as pandas frames with a (date, asset) index."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pycaw._formats._parts import Parts, dates_from_numbers
from pycaw._utils.checks import float_array
from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import require

if TYPE_CHECKING:
    import pandas as pd


def to_frame(parts: Parts) -> pd.DataFrame:
    require("pandas", "pandas")
    import pandas as pd

    assets = pd.Index(parts.assets or ())
    days: pd.Index[Any] = pd.RangeIndex(len(parts.cov), name="day")
    if parts.dates is not None:
        days = pd.DatetimeIndex(parts.dates.astype("datetime64[ns]"), name="date")
    index = pd.MultiIndex.from_product([days, assets], names=[days.name, "asset"])
    return pd.DataFrame(parts.cov.reshape(len(index), -1), index=index, columns=assets, copy=True)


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
    if (counts != 1).any():
        t, i = divmod(int((counts != 1).argmax()), len(assets))
        raise InputError(
            f"the frame has {counts[t * len(assets) + i]} rows for {assets[i]} on {days[t]}"
        )
    cov = np.empty((len(days), len(assets), len(assets)))
    cov[day, row] = float_array("the frame", frame.to_numpy(na_value=np.nan))
    order = days.argsort()
    return Parts(cov[order], _dates(days[order]), assets)


def _dates(days: Any) -> Any:
    if days.dtype.kind in "iu":
        return dates_from_numbers(days.to_numpy())
    if getattr(days, "tz", None) is not None:
        days = days.tz_localize(None)
    return days.to_numpy() if days.dtype.kind == "M" else np.array(list(map(str, days)))
