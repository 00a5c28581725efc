"""Noticing hours or a zone that miss the rows, and showing where the rows are."""

import numpy as np

from pycaw._utils.errors import InputError, warn
from pycaw._utils.types import IntArray
from pycaw.market.sessions import Market
from pycaw.market.time import DAY, HOUR, MINUTE, format_day, format_time
from pycaw.realized.counts import RowCounts
from pycaw.ticks.rows import NEEDS_INTRADAY

_FEW_INSIDE, _MANY_OUTSIDE = 0.25, 0.1
_STRAYS = 0.005
_ENOUGH_ROWS = 200
_LONG_SILENCE = 45 * MINUTE
_BAR_WIDTH = 30
_ADVICE = (
    "Check hours= (--hours), the market's zone tz= (--tz), and the zone that the timestamps were "
    "written in, source_tz= (--source-tz)."
)


def check_hours(counts: RowCounts, market: Market, bar_length: int) -> None:
    """A bar counts at its end, so the session's first `bar_length` is always silent."""
    if len(counts.days) > 1 and counts.counts.max() == 1 and counts.counts.sum(axis=2).max() == 1:
        raise InputError(f"no asset has more than one price a day; {NEEDS_INTRADAY}")
    if not market.has_hours:
        _check_midnight(counts, market)
        return
    inside, outside = counts.inside_by_day, counts.outside_by_day
    n_inside, n_rows = int(inside.sum()), int(inside.sum() + outside.sum())
    if n_rows - n_inside <= _MANY_OUTSIDE * n_rows:
        return
    is_open = np.array([bool(market.session(day).spans) for day in counts.days.tolist()])
    if not is_open.any():
        raise InputError(
            f"there is no session ({market}) on any day that has rows, from "
            f"{format_day(counts.days[0])} to {format_day(counts.days[-1])}"
        )
    length, silence = _silence(counts, market, int(counts.days[is_open][inside[is_open].argmax()]))
    mostly_empty = silence > length / 2 or (inside[is_open] == 0).mean() > 0.5
    found = (
        f"{n_inside:,} of {n_rows:,} rows lie within the hours ({market}). "
        f"The rows by hour:\n{hour_chart(counts.clock)}\n{_ADVICE}"
    )
    if n_inside < _FEW_INSIDE * n_rows and mostly_empty:
        raise InputError(f"only {found}")
    if n_rows >= _ENOUGH_ROWS and silence >= _LONG_SILENCE + bar_length:
        warn(f"the rows fill only part of each session: {found}")


def hour_chart(clock: IntArray) -> str:
    by_hour = clock.sum(axis=0).reshape(24, -1).sum(axis=1)
    width = len(f"{by_hour.max():,}")
    return "\n".join(
        f"  {format_time(hour * HOUR)}  {rows:>{width},}  "
        + "#" * round(_BAR_WIDTH * rows / by_hour.max())
        for hour, rows in enumerate(by_hour.tolist())
        if rows
    )


def _silence(counts: RowCounts, market: Market, day: int) -> tuple[int, int]:
    """A session's length, and how much of it passes before the rows begin and after they end."""
    spans = market.session(day).spans
    length = spans[-1][1] - spans[0][0]
    opening = (spans[0][0] - market.instant(day, 0)) % DAY
    running = np.roll(counts.clock[1], -(opening // MINUTE)).cumsum()
    if not running[-1]:
        return length, length
    first, last = running.searchsorted([_STRAYS * running[-1], (1 - _STRAYS) * running[-1]])
    return length, length - int(last - first + 1) * MINUTE


def _check_midnight(counts: RowCounts, market: Market) -> None:
    by_hour = counts.clock.sum(axis=0).reshape(24, -1).sum(axis=1)
    busy = by_hour > _STRAYS * by_hour.sum()
    if busy[0] and busy[-1] and (by_hour == 0).any():
        warn(
            f"trading runs across midnight, {market.tz} time, so each session is cut in two. Give "
            "the market's zone with tz= (--tz), or overnight hours such as 18:00-17:00 with "
            f"hours= (--hours). The rows by hour:\n{hour_chart(counts.clock)}"
        )
