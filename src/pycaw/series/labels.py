"""Checks of a series' dates and assets, and returns matched to them by label."""

import datetime
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pycaw._utils.checks import float_array
from pycaw._utils.errors import InputError, listing
from pycaw._utils.types import DateArray, FloatArray
from pycaw.series.parts import index_dates

DateLike: TypeAlias = str | datetime.date | np.datetime64


def checked_dates(dates: ArrayLike | None, n_days: int) -> DateArray | None:
    if dates is None:
        return None
    given = np.asarray(dates)
    if given.shape != (n_days,):
        raise InputError(f"dates must name the {n_days} days; its shape is {given.shape}")
    days = _as_dates("dates must be dates", given)
    if np.isnat(days).any():
        raise InputError(f"date {np.isnat(days).argmax()} is missing")
    if (stalls := np.flatnonzero(days[1:] <= days[:-1])).size:
        raise InputError(f"dates must increase; {days[stalls[0] + 1]} follows {days[stalls[0]]}")
    return days


def one_date(name: str, date: DateLike) -> np.datetime64:
    days = _as_dates(f"{name} must be a date", np.asarray([date]))
    if days.shape != (1,) or np.isnat(days[0]):
        raise InputError(f"{name} must be one date, not {date!r}")
    return np.datetime64(days[0])


def _as_dates(demand: str, given: NDArray[Any]) -> DateArray:
    if given.dtype.kind == "M":
        return given.astype("datetime64[D]")
    try:
        # The first ten characters are the local date even of a timestamp that has a zone.
        text = given.astype("U10")
        days = text.astype("datetime64[D]")
        if (odd := days.astype("U10") != text).any() or given.dtype.kind in "fiub":
            raise ValueError(f"{given.flat[odd.argmax()]} is not one")
    except (TypeError, ValueError) as error:
        raise InputError(f"{demand}, or text such as 2024-01-31: {error}") from None
    return days


def _asset_name(name: object) -> str:
    try:
        # A lone surrogate, as from a file's name in another code page, fits in no table or page.
        return (name if isinstance(name, bytes) else str(name).encode()).decode()
    except UnicodeError:
        raise InputError(f"the asset name {name!r} is not valid Unicode text; rename it") from None


def asset_names(assets: Iterable[object], expected: str = "names") -> tuple[str, ...]:
    if isinstance(assets, str) or not np.iterable(assets):
        raise InputError(f"assets must be a list of {expected}, not {assets!r}")
    names = tuple(map(_asset_name, assets))
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise InputError(f"asset names must differ; repeated: {listing(repeated)}")
    return names


def checked_assets(assets: Iterable[object] | None, n_assets: int) -> tuple[str, ...]:
    if assets is None:
        return tuple(map(str, range(n_assets)))
    names = asset_names(assets, f"{n_assets} names")
    if len(names) != n_assets:
        raise InputError(f"there are {len(names)} asset names for {n_assets} assets")
    return names


def checked_panel(
    name: str, given: Any, n_days: int, dates: DateArray | None, assets: Sequence[str]
) -> FloatArray:
    """A (T, d) array from an array of that shape, or from a frame by its labels."""
    if hasattr(given, "columns"):
        panel = _matched(name, given, dates, assets)
    else:
        panel = float_array(name, given).copy()
    if panel.shape != (n_days, len(assets)):
        raise InputError(
            f"{name} must have the shape (days, assets), {(n_days, len(assets))}; not {panel.shape}"
        )
    if np.isinf(panel).any():
        t, i = np.argwhere(np.isinf(panel))[0]
        day = f"day {t}" if dates is None else dates[t]
        raise InputError(f"{name} is infinite for {assets[i]} on {day}; use NaN if it is unknown")
    return panel


def _matched(name: str, frame: Any, dates: DateArray | None, assets: Sequence[str]) -> FloatArray:
    """Days that the frame lacks are unknown. An asset that it lacks is more likely a mistake."""
    columns = dict(zip(asset_names(frame.columns), frame.columns, strict=True))
    if lacking := [asset for asset in assets if asset not in columns]:
        raise InputError(
            f"{name} has no column for {listing(lacking)}, only {listing(columns)}. Name its "
            "columns as the assets (NaN where unknown), or pass an array in the assets' order."
        )
    chosen = frame[[columns[asset] for asset in assets]]
    if hasattr(frame, "iloc"):
        values = (
            chosen.to_numpy(na_value=np.nan) if chosen.isna().any().any() else chosen.to_numpy()
        )
        labels = index_dates(frame.index)
    else:
        values = chosen.to_numpy()
        dated = [c for c in frame.columns if frame[c].dtype.is_temporal() or c.lower() == "date"]
        labels = frame[dated[0]].cast(str).to_numpy() if dated else None
    panel = float_array(name, values)
    if dates is None or labels is None:
        return panel.copy()
    own = _as_dates(f"the rows of {name} must be labelled with dates", np.asarray(labels))
    distinct, rows, counts = np.unique(own, return_index=True, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"{name} has {counts.max()} rows for {distinct[counts.argmax()]}")
    found = np.isin(dates, distinct)
    if not found.any():
        raise InputError(f"{name} has none of the series' days, {dates[0]} to {dates[-1]}")
    matched = np.full((len(dates), len(assets)), np.nan)
    matched[found] = panel[rows[np.searchsorted(distinct, dates[found])]]
    return matched
