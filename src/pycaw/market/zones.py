"""Time zones: their names, and timestamps on a local clock to UTC."""

import datetime
import functools
import zoneinfo

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.errors import InputError
from pycaw._utils.native import core
from pycaw._utils.types import BoolArray, IntArray
from pycaw.market.time import DAY, NAT, SECOND, Span

_DAY = 86_400  # In seconds, which the zone database counts in.
_SPAN = 32 * _DAY
_REGIONS = {
    "America/New_York": "ET EST EDT EASTERN",
    "America/Chicago": "CT CST CDT CENTRAL",
    "America/Denver": "MT MST MDT",
    "America/Los_Angeles": "PT PST PDT PACIFIC",
    "America/Sao_Paulo": "BRT",
    "Europe/London": "BST",
    "Europe/Lisbon": "WET WEST",
    "Europe/Berlin": "CET CEST MET MEZ MESZ",
    "Europe/Athens": "EET EEST",
    "Europe/Moscow": "MSK",
    "Africa/Johannesburg": "SAST",
    "Asia/Dubai": "GST",
    "Asia/Kolkata": "IST",
    "Asia/Singapore": "SGT",
    "Asia/Hong_Kong": "HKT",
    "Asia/Seoul": "KST",
    "Asia/Tokyo": "JST",
    "Australia/Sydney": "AET AEST AEDT",
    "Pacific/Auckland": "NZST NZDT",
    "Pacific/Honolulu": "HST",
}
_REGION_OF = {short: region for region, names in _REGIONS.items() for short in names.split()}


def check_zone(name: object) -> str:
    """The zone's name as the time zone database spells it."""
    name = getattr(name, "key", name)  # A ZoneInfo has its name in `key`.
    if not isinstance(name, str):
        raise InputError(f"a time zone must be a name such as America/New_York, not {name!r}")
    typed = name.strip()
    if typed.upper() in ("UTC", "Z"):
        return "UTC"
    if region := _REGION_OF.get(typed.upper()):
        raise InputError(
            f"{typed} is an abbreviation, which may stand for several zones or only for half the "
            f"year; name the region instead, such as {region}"
        )
    return _lookup(typed)


def region_of(zone: object) -> str | None:
    """The name of a column's own zone, unless that is UTC or a fixed offset."""
    name = str(getattr(zone, "key", zone)).removeprefix("dateutil/").rpartition("zoneinfo/")[2]
    try:
        return check_zone(name) if "/" in name and not name.startswith("Etc/") else None
    except InputError:
        return None


@functools.lru_cache(maxsize=64)
def _lookup(typed: str) -> str:
    # Listing the database takes tens of milliseconds, so a well-spelt name skips it.
    if "/" in typed and all(part[:1].isupper() for part in typed.split("/")):
        try:
            return zoneinfo.ZoneInfo(typed).key
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            pass
    known = {name.lower(): name for name in sorted(zoneinfo.available_timezones() - {"localtime"})}
    wanted = typed.lower().replace(" ", "_")
    if wanted in known:
        return known[wanted]
    import difflib

    close = [key for key in known if key.endswith("/" + wanted)]
    close = close or difflib.get_close_matches(wanted, known, n=1, cutoff=0.75)
    advice = f"did you mean {known[close[0]]}?" if close else "name a region, as in Europe/London"
    raise InputError(f"unknown time zone {typed!r}; {advice}")


def to_utc(
    local: IntArray,
    zone: str,
    asset: NDArray[np.uint32] | None = None,
    span: Span | None = None,
    out: IntArray | None = None,
) -> tuple[IntArray, BoolArray | None]:
    """The UTC timestamps, and which rows name no single instant, as the clocks changed then.

    `span` is the least and the greatest, if they are known. `out` may be used for the result.
    """
    if zone == "UTC" or not len(local):
        return local, None
    least, most = span or (int(local.min()), int(local.max()))
    if (offset := only_offset(zone, (least, most))) is not None:
        return np.subtract(local, offset, out=out), None
    changes = _changes_near(zone, (least, most))
    offsets = np.array([_offset(zone, at) for at in (changes[0] - 1, *changes)]) * SECOND
    instants = np.array(changes) * SECOND
    # Markets are mostly closed on the days when clocks change, and other days have one offset.
    midnights = np.arange(least // DAY, most // DAY + 2) * DAY
    periods = np.searchsorted(instants + np.maximum(offsets[:-1], offsets[1:]), midnights, "right")
    ahead = np.searchsorted(instants + np.minimum(offsets[:-1], offsets[1:]), midnights[1:])
    by_day = np.where(periods[:-1] == ahead, offsets[periods[:-1]], NAT)
    if (utc := core.subtract_by_day(local, int(midnights[0]), by_day)) is not None:
        return utc, None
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


def only_offset(zone: str, span: Span) -> int | None:
    """The zone's offset from UTC; None if it changes within a day of those times."""
    return None if _changes_near(zone, span) else _offset(zone, span[0] // SECOND) * SECOND


def _changes_near(zone: str, span: Span) -> list[int]:
    first, last = span[0] // SECOND - _DAY, span[1] // SECOND + _DAY
    months = range(first // _SPAN, last // _SPAN + 1)
    return [at for month in months for at in _changes(zone, month) if first <= at <= last]


def _two_passes(
    local: IntArray, asset: NDArray[np.uint32] | None, rows: IntArray
) -> list[tuple[IntArray, IntArray]]:
    """The rows of a repeated hour, split where an asset's ordered timestamps step back once."""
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
