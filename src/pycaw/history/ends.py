"""A day's first or last price that leaps away. The neighbouring day tells whether it is bad."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pycaw._utils.types import FloatArray
from pycaw.history.draft import Draft
from pycaw.history.findings import LEFT_OUT, Finding
from pycaw.history.sessions import last_priced, next_priced
from pycaw.market.time import format_day
from pycaw.series.days import Day

_COMES_BACK, _ECHO, _BEYOND_ANY_CRASH = 1 / 3, 0.2, np.log(1.9)


class Leap(NamedTuple):
    day: int
    asset: str
    is_first: bool
    inner_price: float
    """The second price, or the last but one."""
    covariances: dict[str, float] | None
    """The asset's row without that end; None if it follows from the intraday returns."""


def mend_ends(draft: Draft, leaps: Sequence[Leap]) -> tuple[list[Leap], list[Finding]]:
    """Leaves out each end whose two neighbours agree. Returns the other leaps, and the findings."""
    if not leaps:
        return [], []
    first, last = draft.panel("first_price"), draft.panel("last_price")
    before, after = last_priced(~np.isnan(first)), next_priced(~np.isnan(first))
    others, findings = [], []
    # Two bad prices across a night would each vouch for the other, so the inner ones stand in.
    inner = {(leap.day, leap.asset, leap.is_first): leap.inner_price for leap in leaps}
    for leap in leaps:
        t, i = int(draft.dates.searchsorted(leap.day)), draft.positions[leap.asset]
        own, across, rows = (first, last, before) if leap.is_first else (last, first, after)
        size, u = float(np.log(own[t, i] / leap.inner_price)), int(rows[t, i])
        outer = inner.get((int(draft.dates[u]), leap.asset, not leap.is_first), across[u, i])
        comes_back = u >= 0 and abs(np.log(outer / leap.inner_price)) < _COMES_BACK * abs(size)
        echoes = np.log(own[t] / across[rows[t], np.arange(len(draft.assets))])[rows[t] >= 0] / size
        is_shared = abs(size) < _BEYOND_ANY_CRASH and _is_markets(echoes[~np.isnan(echoes)])
        if not (comes_back and draft.active[t, i]) or is_shared:
            others.append(leap)
            continue
        draft.put(t, _without_end(draft, t, i, leap, size), draft.grid(t))
        own[t, i] = leap.inner_price
        end = "first" if leap.is_first else "last"
        problem = f"spike: a bad {end} price, {np.exp(size):.3g} times those around it"
        findings.append(Finding(format_day(leap.day), leap.asset, problem, LEFT_OUT))
    return others, findings


def _is_markets(echoes: FloatArray) -> bool:
    """From each asset's move across that night, as a share of the leap. Its own is among them."""
    return bool(2 * ((echoes > _ECHO).sum() - 1) > len(echoes) - 1)


def _without_end(draft: Draft, t: int, i: int, leap: Leap, size: float) -> Day:
    day = draft.day(t)
    assert day.intraday is not None
    k, intraday = int(day.present.searchsorted(i)), day.intraday.copy()
    if (moved := np.flatnonzero(intraday[:, k])).size:
        intraday[moved[0 if leap.is_first else -1], k] += size if leap.is_first else -size
        intraday[np.abs(intraday[:, k]) < 1e-13, k] = 0  # What rounding leaves is no move.
    if day.matrix is None:
        return Day(day.present, None, intraday)
    matrix, row = day.matrix.copy(), intraday[:, k] @ intraday
    if leap.covariances is not None:
        names = (draft.assets[j] for j in day.present)
        row = np.array([leap.covariances.get(name, x) for name, x in zip(names, row, strict=True)])
    matrix[k] = matrix[:, k] = row
    return Day(day.present, matrix, intraday)
