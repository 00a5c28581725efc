"""A series' intraday returns as one (T, n, d) array, in which NaN marks what is not there."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pycaw._utils.checks import check_memory
from pycaw._utils.errors import InputError
from pycaw._utils.types import FloatArray
from pycaw.series.days import Day, Days, ListedDays, read_only


def stacked_returns(days: Days) -> FloatArray | None:
    if not days.has_intraday.any():
        return None
    n_rows = max(len(day.intraday) for day in days if day.intraday is not None)
    shape = len(days), n_rows, days.n_assets
    check_memory("the intraday returns (select fewer days or assets)", 8 * int(np.prod(shape)))
    stacked = np.full(shape, np.nan)
    for out, day in zip(stacked, days, strict=True):
        if day.intraday is not None:
            out[: len(day.intraday), day.present] = day.intraday
    return read_only(stacked)


def days_from_returns(returns: FloatArray, place: Callable[[int, int], str]) -> Days:
    """With copies of the returns. `place` names a day and an asset."""
    days = []
    for t, wide in enumerate(returns):
        is_known = ~np.isnan(wide)
        present, rows = np.flatnonzero(is_known.any(axis=0)), np.flatnonzero(is_known.any(axis=1))
        own = wide[: rows[-1] + 1 if rows.size else 0].take(present, 1)
        with np.errstate(over="ignore"):
            is_bad = ~np.isfinite(np.einsum("ij,ij->j", own, own))
        if is_bad.any():
            raise InputError(
                f"some returns of {place(t, int(present[is_bad.argmax()]))} are NaN or infinite. "
                "NaN may only fill an absent asset's whole day, or the end of a short day for all "
                "assets; use 0 where a price did not move"
            )
        days.append(
            Day(
                present,
                own.T @ own if len(own) >= len(present) else None,
                own if rows.size else None,
            )
        )
    if not any(day.present.size for day in days):
        raise InputError("every return is NaN")
    return ListedDays(days, returns.shape[2])
