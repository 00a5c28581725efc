"""Time zones, which must be named by region so that daylight saving is followed."""

import functools
import zoneinfo

from pycaw._utils.errors import InputError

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
    name = getattr(name, "key", name)  # A ZoneInfo.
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
