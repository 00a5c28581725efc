"""Brings a file's amounts into one currency, or refuses to add them."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from pycaw._utils.checks import real_number
from pycaw._utils.errors import InputError, listing, warn
from pycaw.io.cells import kind_of
from pycaw.io.options import option
from pycaw.risk.book import Row
from pycaw.risk.columns import LARGE_CURRENCIES, SMALL_CURRENCIES, is_in_base, roles_of
from pycaw.risk.exposures import is_future, is_option
from pycaw.risk.records import Record
from pycaw.risk.sections import UNIT_MARKS

_OWN_RISK = "the currencies' own risk is left out"
_SIGNS = {"€": "EUR", "£": "GBP", "₹": "INR", "US$": "USD", "HK$": "HKD", "GBp": "GBX"}
_SHARED_SIGNS = {"$": "USD", "¥": "JPY"}  # Several currencies use these, so a column overrules.
_TOLERANCE = 0.02
_Rate = Callable[[Record], float]


def checked_rates(rates: object) -> dict[str, float]:
    if not isinstance(rates, Mapping):
        raise InputError(f"rates must map currencies to their worth, not {rates!r}")
    checked = {_code(str(c)): real_number(f"the rate of {c}", x, 0) for c, x in rates.items()}
    if not all(checked.values()):
        raise InputError("rates must be above zero")
    return checked


def _code(text: str) -> str:
    return _SIGNS.get(text, text.upper())


def _currency_of(record: Record) -> str:
    found = UNIT_MARKS.search(record.text[record.source or "price"])
    sign = found[0].strip().replace("%", "") if found else ""
    column = "" if kind_of(record.text["currency"]) == "empty" else record.text["currency"]
    return _code(column or _SHARED_SIGNS[sign] if sign in _SHARED_SIGNS else sign or column)


def _is_local(record: Record, row: Row) -> bool:
    """Whether the amount may be in the position's own currency."""
    source = record.source or "price"
    if row.status == "priced" and row.reason and source != "notional":  # Made from a price.
        source = "delta_value" if record.has("delta_value") else "price"
    return source != "weight" and not is_in_base(record.section.name_of(source))


def in_one_currency(
    file: str, rows: Mapping[Record, Row], rates: Mapping[str, float], currency: str | None
) -> tuple[list[Row], list[str]]:
    """The rows, and what must be said wherever their risk is shown."""
    held = [own for own, row in rows.items() if row.status in ("priced", "cash", "left out")]
    codes = {record: _currency_of(record) for record in held}
    named = sorted(set(codes.values()) - {""})
    remarks = [f"The positions are in {listing(named)}; {_OWN_RISK}."] * (len(named) > 1)
    local = [own for own in held if _is_local(own, rows[own]) and not math.isnan(rows[own].amount)]
    if rates and not named:
        raise InputError(f"{file} names no currencies, so {option('rates')} cannot be applied")
    is_needed = len(named) > 1 or rates or any(_is_to_base(own) and own.has("rate") for own in held)
    if currency or not local or not is_needed:
        return list(rows.values()), remarks
    if len(named) > 1 and _is_converted(local, codes):
        if rates:
            warn(f"{file}: the values are in one currency already, so the rates were not used")
        return list(rows.values()), remarks

    own_rate = _file_rate(local, codes)
    known = {codes[own]: own_rate(own) for own in held if own_rate(own) > 0}
    priced = {codes[own] for own in held if rows[own].status == "priced"}
    if not (known or rates) and len(priced) == 1 and set(held) == set(local):
        known = dict.fromkeys(priced, 1.0)  # Cash in another currency need not stop the rest.
    result, used = dict(rows), {}
    for record in local:
        row, code = rows[record], codes[record]
        rate = rates.get(code, own_rate(record) if own_rate(record) > 0 else known.get(code))
        if rate is None and row.status == "priced":
            raise InputError(
                f"{file} has positions of several currencies ({listing(named)}), which cannot be "
                f"added up, and does not settle the rate of {code or record.place}. Give each "
                f"one's worth with {option('rates')}, such as USD=1,JPY=0.0065; or, if the values "
                f"are in one currency already, name it with {option('currency')}"
            )
        if rate is None:
            reason = "; ".join(
                filter(None, [row.reason, f"{row.amount:,.2f} {code}, with no rate"])
            )
            result[record] = replace(row, amount=math.nan, capital=0.0, reason=reason, asset=None)
        elif rate != 1:
            used[code] = rate
            reason = "; ".join(filter(None, [row.reason, f"{code} at {rate:.6g}"]))
            amount, capital = rate * row.amount, rate * row.capital
            result[record] = replace(row, amount=amount, capital=capital, reason=reason)
    if used:
        words = f"onverted {listing(f'{c} at {x:.6g}' for c, x in used.items())}; {_OWN_RISK}"
        warn(f"{file}: c{words}")
        remarks = [f"C{words}."]
    return list(result.values()), remarks


def _is_to_base(record: Record) -> bool:
    return roles_of(record.section.name_of("rate")).get("rate") == 0


def _is_near(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=_TOLERANCE)


def _fits_weights(records: Sequence[Record], codes: Mapping[Record, str], rate: _Rate) -> bool:
    """Whether, at these rates, a unit of weight is worth the same in every currency."""
    weighed: dict[str, list[Record]] = {}
    for own in records:
        if own.has("weight") and own.number["weight"] and own.has("value"):
            weighed.setdefault(codes[own], []).append(own)
    # The largest weight of each currency has lost the least to rounding.
    largest = [max(some, key=lambda own: abs(own.number["weight"])) for some in weighed.values()]
    bounds = []
    for own in largest:
        decimals = re.search(r"[.,](\d+)", own.text["weight"])
        rounding = 0.5 * 10.0 ** -len(decimals[1] if decimals else "00")
        weight = abs(own.number["weight"])
        slack = min(rounding / (100 if "%" in own.text["weight"] else 1) / weight, 0.5)
        worth = abs(own.number["value"] * rate(own)) / weight
        bounds.append((worth / (1.002 + slack), worth / (0.998 - slack)))
    if len(bounds) < 2 or not math.isfinite(sum(low for low, _ in bounds)):
        return False
    return max(low for low, _ in bounds) <= min(high for _, high in bounds)


def _is_converted(records: Sequence[Record], codes: Mapping[Record, str]) -> bool:
    """Whether the weights, or the local prices, show the values to be in one currency already."""
    if not all(own.source for own in records):
        return False
    # Beside rates to a base currency, weights may be shares of each currency's own total.
    if not any(map(_is_to_base, records)) and _fits_weights(records, codes, lambda _: 1.0):
        return True
    implied: dict[str, list[bool]] = {}
    for own in records:
        ratio = abs(own.amount / own.product) if own.product else math.nan
        if ratio > 0 and not (is_option(own) or is_future(own)):
            # Pence, prices in percent and contracts' sizes also part a value from its product.
            is_rate = not any(_is_near(ratio, size) for size in (0.01, 0.1, round(ratio)))
            if (rate := own.number["rate"]) > 0:
                ways = (size * x for size in (1, 0.01) for x in (rate, 1 / rate))
                is_rate = not _is_near(rate, 1) and any(_is_near(ratio, x) for x in ways)
            implied.setdefault(codes[own], []).append(is_rate)
    n_converted = sum(statistics.mean(votes) > 0.5 for votes in implied.values())
    return n_converted >= max(len(implied) - 1, 1)


def _file_rate(records: Sequence[Record], codes: Mapping[Record, str]) -> _Rate:
    """A unit's worth by the column of rates. NaN unless the file shows which way it is quoted."""

    def direct(record: Record) -> float:
        return record.number["rate"]

    def inverse(record: Record) -> float:
        return 1 / (record.number["rate"] or math.nan)

    if any(map(_is_to_base, records)):
        return direct
    large, small = (
        [direct(own) for own in records if codes[own] in kind.split("|") and direct(own) > 0]
        for kind in (LARGE_CURRENCIES, SMALL_CURRENCIES)
    )
    for way in (direct, inverse):
        if _fits_weights(records, codes, way):
            return way
    if large and small and not _is_near(large[0], small[0]):
        return direct if large[0] > small[0] else inverse
    return lambda _: math.nan
