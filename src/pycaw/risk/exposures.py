"""How much a position moves with its asset: shares, futures and options."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from pycaw._utils.errors import InputError, listing, warn
from pycaw.io.cells import kind_of, plain
from pycaw.io.options import option
from pycaw.risk.book import Row
from pycaw.risk.records import Record

_SIGNS = {"long": 1, "l": 1, "buy": 1, "b": 1, "short": -1, "s": -1, "sell": -1}
_RIGHTS = {"call": 1, "calls": 1, "c": 1, "put": -1, "puts": -1, "p": -1}
_NO_FUND = r"(?!.*\b(?:etf|fund)s?$)"  # Shares of a fund that trades derivatives are just shares.
_OPTION_CLASS = re.compile(rf"(?i)(?:option|warrant|\b(?:opt|fop|war|puts?|calls?)\b){_NO_FUND}")
_FUTURE_CLASS = re.compile(rf"(?i)(?<!managed )(?:future|\bfut\b){_NO_FUND}")
_BOND_CLASS = re.compile(r"(?i)(?:bonds?|bills?|fixed income)$")
# The underlying, an expiry, and a strike with its right: ZZZ 250117C00150000, ZZZ 17JAN25 150 P.
_CONTRACT = re.compile(
    r"[-+.]?(?P<root>\w[\w./]*?)(?: *\d{6}(?P<packed>[CP])\d[\d.]*"
    r"| .*\d.* \$?[\d.,]+ ?(?P<last>[CP]|call|put)| .*\d.* (?P<first>[CP])[\d.]+(?: \w+)?)",
    re.IGNORECASE,
)
_SHARES_A_CONTRACT = 100


def side_of(record: Record) -> int:
    """1 if long, -1 if short, and 0 if no column says."""
    return _SIGNS.get(plain(record.text["side"]), 0)


def is_future(record: Record) -> bool:
    return bool(_FUTURE_CLASS.search(record.text["class"])) and not is_option(record)


def is_option(record: Record) -> bool:
    return bool(_right(record) or _OPTION_CLASS.search(record.text["class"]))


def _right(record: Record) -> int:
    """1 for a call, -1 for a put, and 0 if the line does not say."""
    words = [record.text["right"]]
    words += [record.text[role] for role in ("class", "type") if len(record.text[role]) > 2]
    for role in ("symbol", "description"):
        if contract := _CONTRACT.fullmatch(record.text[role]):
            words.append(contract["packed"] or contract["last"] or contract["first"])
    return next((_RIGHTS[word] for word in map(plain, words) if word in _RIGHTS), 0)


def _signed(record: Record, value: float) -> float:
    if "side" not in record.section.columns:
        return value
    side = side_of(record)
    if not side or side > 0 > value:
        raise InputError(
            f"{record.place}: the side {record.text['side']!r} is not long or short, or belies "
            f"{value:g}"
        )
    return side * abs(value)


def _facing(record: Record, value: float) -> float:
    """A notional is often stated without its sign, which the quantity then gives."""
    return _signed(record, -abs(value) if record.number["quantity"] < 0 else value)


class Exposures:
    """Of a file's positions. An option may need the price on its underlying's own line."""

    def __init__(self, records: Sequence[Record]) -> None:
        self._prices = {
            own.text["symbol"]: own.number["price"]
            for own in records
            if own.has("price") and not is_option(own)
        }
        products = (own for own in records if not (own.source or own.has("multiplier")))
        if bonds := [own.label for own in products if _BOND_CLASS.search(own.text["class"])]:
            warn(
                f"took quantity times price for {listing(bonds)}; if a bond's price is in percent, "
                "give its value, or a column multiplier with 0.01"
            )

    def row_of(self, record: Record) -> Row:
        self._check(record)
        if is_option(record):
            return self._option_row(record)
        symbol, amount, reason = record.text["symbol"], record.amount, ""
        if math.isnan(amount):
            return _left_out(record, "the file gives no value")
        if not symbol:
            return _left_out(record, "the file gives no symbol")

        # The market value of a future is often just its profit so far, or zero.
        has_size = record.has("multiplier") and not math.isnan(record.product)
        is_margined = is_future(record) or not amount
        if record.source == "notional" and amount:
            amount = _facing(record, amount)
        elif is_margined and has_size and abs(amount) < abs(record.product) / 2:
            if record.source == "weight":
                return _left_out(record, "a weight does not give its notional")
            amount, reason = _signed(record, record.product), "quantity x price x multiplier"
        elif is_future(record) and not has_size and not _states_notional(record):
            return _left_out(record, "a future without a notional or a multiplier")
        elif not amount and record.has("price") and record.has("quantity") and record.product:
            return _left_out(record, "a value of zero, without a notional or a multiplier")
        else:
            is_settled = record.section.is_chosen or "side" in record.section.columns
            if amount > 0 > record.number["quantity"] and not is_settled:
                raise InputError(
                    f"{record.place}: the quantity of {symbol!r} is negative and its value "
                    "positive; give a short position a negative value, or name the values with "
                    f"{option('column')}"
                )
            amount = _signed(record, amount)
        capital = amount
        if record.source == "notional" and record.has("value"):
            capital = math.copysign(record.number["value"], amount)
        if is_future(record) or reason:
            capital = 0.0
        return Row(record.line.number, symbol, "priced", amount, reason, symbol, capital)

    def _check(self, record: Record) -> None:
        """Refuses a damaged amount. One that is just absent beside a quantity is left out."""
        roles = record.amount_roles or ["quantity", "price", "multiplier"]
        is_damaged = any(
            not record.has(role) and kind_of(record.text[role]) != "empty" for role in roles
        )
        if is_damaged or (math.isnan(record.amount) and not record.has("quantity")):
            typed = " x ".join(repr(record.text[r]) for r in roles if r in record.section.columns)
            raise InputError(
                f"{record.place}: the value of {record.label!r} is not a number"
                if record.line is record.section.lines[0]
                else f"{record.place}: the value of {record.label!r} is {typed}, not a number"
            )
        if not record.label:
            raise InputError(f"{record.place} has a value but no symbol")

    def _option_row(self, record: Record) -> Row:
        number, symbol = record.number, record.text["symbol"]
        contract = _CONTRACT.fullmatch(symbol)
        asset = record.text["underlying"] or (contract["root"] if contract else symbol)
        if record.has("delta_value"):
            amount, reason = number["delta_value"], "an option, at its stated delta exposure"
        elif not record.has("delta"):
            return _left_out(record, "an option without a delta")
        elif abs(number["delta"]) > 1:
            return _left_out(record, "an option whose delta is not from -1 to 1")
        else:
            # Files differ on whether a delta has the sign of the position, so the right gives it.
            delta = _right(record) * abs(number["delta"]) or number["delta"]
            reason, notional = f"an option, at a delta of {delta:g}", number["notional"]
            if not (record.has("notional") and notional):
                spot = number["spot"] if record.has("spot") else self._prices.get(asset, math.nan)
                if math.isnan(size := _contract_size(record)) and contract:
                    size = _SHARES_A_CONTRACT
                    reason += f" and {size} shares a contract"
                notional = number["quantity"] * size * spot
            if math.isnan(notional):
                missing = "a notional, or a quantity, multiplier and underlying price"
                return _left_out(record, f"an option without {missing}")
            amount = delta * _facing(record, notional)
        if not asset:
            return _left_out(record, "an option without an underlying")
        premium = number["value"] if record.has("value") else 0.0
        return Row(record.line.number, record.label, "priced", amount, reason, asset, premium)


def _contract_size(record: Record) -> float:
    if record.has("multiplier"):
        return record.number["multiplier"]
    size = abs(record.number["value"] / record.product) if record.product else math.nan
    # Prices are rounded, so the ratio is only near the power of ten that it stands for.
    return 10.0 ** round(math.log10(size)) if 0 < size < math.inf else math.nan


def _states_notional(record: Record) -> bool:
    """Whether a future's stated value could be its notional, which is at least quantity x price."""
    return bool(record.source and record.amount) and not abs(record.amount) < abs(record.product)


def _left_out(record: Record, reason: str) -> Row:
    amount = -abs(record.amount) if side_of(record) < 0 else record.amount
    return Row(record.line.number, record.label, "left out", amount, reason)
