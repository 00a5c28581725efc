"""Stamps on a local clock to UTC, with the zone rules that the rest of the package uses."""

import datetime
import functools
import zoneinfo

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.types import BoolArray, IntArray

_SECOND = 10**9
_DAY = 86_400
_SPAN = 32 * _DAY


def to_utc(
    local: IntArray,
    zone: str,
    asset: NDArray[np.uint32] | None = None,
    span: tuple[int, int] | None = None,
) -> tuple[IntArray, BoolArray | None]:
    """The UTC stamps, and which rows name no single instant because the clocks changed then."""
    if zone == "UTC" or not len(local):
        return local, None
    least, most = span or (int(local.min()), int(local.max()))
    first, last = least // _SECOND - _DAY, most // _SECOND + _DAY
    months = range(first // _SPAN, last // _SPAN + 1)
    changes = [at for month in months for at in _changes(zone, month) if first <= at <= last]
    if not changes:
        return local - _offset(zone, first) * _SECOND, None
    offsets = np.array([_offset(zone, at) for at in (first, *changes)]) * _SECOND
    instants = np.array(changes) * _SECOND
    # Each row's period by the clock before each change, and by the clock after it.
    early = np.searchsorted(instants + offsets[:-1], local, side="right")
    late = np.searchsorted(instants + offsets[1:], local, side="right")
    unsure = early != late
    for period in np.unique(late[unsure & (late > early)]):
        rows = np.flatnonzero(unsure & (late == period) & (late > early))
        for earlier, later in _two_passes(local, asset, rows):
            unsure[earlier] = unsure[later] = False
            early[later] = period
    return local - offsets[early], unsure if unsure.any() else None


def _two_passes(
    local: IntArray, asset: NDArray[np.uint32] | None, rows: IntArray
) -> list[tuple[IntArray, IntArray]]:
    """The rows of a repeated hour, split where an asset's ordered stamps step back once."""
    owners = np.zeros(len(local), np.uint32) if asset is None else asset
    passes = []
    for owner in np.unique(owners[rows]):
        own, repeated = np.flatnonzero(owners == owner), rows[owners[rows] == owner]
        steps = np.flatnonzero(np.diff(local[repeated]) < 0)
        around = own[max(0, own.searchsorted(repeated[0]) - 1) : own.searchsorted(repeated[-1]) + 2]
        if len(steps) == 1 == np.count_nonzero(np.diff(local[around]) < 0) < len(around) - 1:
            passes.append((repeated[: steps[0] + 1], repeated[steps[0] + 1 :]))
    return passes


def _offset(zone: str, second: int) -> int:
    instant = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC) + datetime.timedelta(0, second)
    offset = instant.astimezone(zoneinfo.ZoneInfo(zone)).utcoffset()
    return int(offset.total_seconds()) if offset else 0


@functools.lru_cache(maxsize=8192)
def _changes(zone: str, month: int) -> tuple[int, ...]:
    """The seconds since 1970 at which the zone's offset changes, in one run of 32 days."""
    changes = []
    for low in range(month * _SPAN, (month + 1) * _SPAN, _DAY):
        high, before = low + _DAY, _offset(zone, low)
        if before != _offset(zone, high):
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if _offset(zone, middle) == before else (low, middle)
            changes.append(high)
    return tuple(changes)
