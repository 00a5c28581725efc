"""The regular hours of the main stock exchanges, for runs that have hours but no calendar."""

from pycaw.market.time import HOUR, Spans, parse_hours

_CITIES = {
    "08:00-16:30": "London Dublin Lisbon",
    "08:30-15:00": "Chicago Central Mexico_City",
    "09:00-13:30": "Taipei",
    "09:00-15:30": "Tokyo Seoul",
    "09:00-17:00": "Copenhagen Johannesburg Singapore Warsaw",
    "09:00-17:30": "Amsterdam Berlin Brussels Madrid Paris Rome Stockholm Vienna Zurich",
    "09:15-15:30": "Kolkata Calcutta",
    "09:30-15:00": "Shanghai",
    "09:30-16:00": "New_York Eastern Toronto Hong_Kong",
    "10:00-15:00": "Dubai Riyadh",
    "10:00-16:00": "Sydney",
    "10:00-18:00": "Istanbul Sao_Paulo",
    "10:00-18:30": "Helsinki",
    "10:00-18:45": "Moscow",
}
_SESSIONS = {city: parse_hours(hours)[0] for hours, own in _CITIES.items() for city in own.split()}


def opens_with_exchange(hours: Spans, zone: str) -> bool:
    """Whether the hours start when that zone's stock exchange opens.

    Timestamps without a zone are called UTC, so there the hours must be some exchange's whole
    session. Round hours such as 10:00-16:00 do not count, since anyone might choose them.
    """
    opening, close = hours[0][0], hours[-1][1]
    if zone == "UTC":
        return (opening, close) in _SESSIONS.values() and bool(opening % HOUR or close % HOUR)
    session = _SESSIONS.get(zone.rpartition("/")[2])
    return session is not None and session[0] == opening
