"""Settles what each line of a table is: a position, cash, a total or a note."""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Sequence

from pycaw._utils.errors import InputError, warn
from pycaw.io.cells import kind_of, plain
from pycaw.risk.book import Row
from pycaw.risk.columns import CURRENCIES, LARGE_CURRENCIES
from pycaw.risk.exposures import Exposures, is_future, is_option, side_of
from pycaw.risk.records import Record
from pycaw.risk.sections import Line

_words = functools.partial(re.compile, flags=re.IGNORECASE)
_SECURITIES = r"equit(?:y|ies)|stocks?|stk|etfs?|funds?|bonds?|fixed income|futures?|options?"
_ACCOUNT_TYPES = {"", "cash", "margin", "short", "financing"}
_HEADING = _words(rf"{_SECURITIES}|cash|long|short|notes?|disclaimers?|disclosures?|end|eof")
_REMARK = _words(r"^#|:$|\b(?:as of|as at|generated|downloaded|exported|copyright)\b|©|^page \d")
_TOTAL = _words(r"^(?:sub|grand)?[- ]?totals?\b|\b(?:sub)?totals?\W*$|^(?:sum|summe|gesamt)$")
_SURE_TOTAL = _words(
    r"^(?:sub[- ]?total|grand ?total|totals\b|total ?:|(?:total )?net asset(?:s| value)$)"
    r"|^(?:account|portfolio|positions?|overall) total"
    rf"|^total (?:{_SECURITIES}|cash|long|short|value|market value|portfolio|account|holdings)$"
)
_CASH_CLASS = _words(r"\bcash\b(?! equit)|money ?market|^(?:currency|forex|fx|mmf)$")
_CASH_NAME = _words(
    rf"^(?:(?:{CURRENCIES}|net|total|futures|core)[ _-]?)?cash(?:$|\s*[&(+,/]|[ _-]?(?:and|balance"
    rf"|equivalents?|sweep|collateral|account|{CURRENCIES})\b)|money market|^pending activity$"
    r"|^u\.?s\.? dollars?$|^(?:net )?other assets|^accrued (?:interest|dividend)"
)
_CASH_OR_TICKER = _words(rf"cash|{LARGE_CURRENCIES}|JPY|HKD")
_PAIR = _words(rf"(?:{CURRENCIES})\W?(?:{CURRENCIES})(?:=X)?")
_LOTS = ("lot", "taxlot")


def note_row(line: Line, reason: str = "") -> Row:
    return Row(line.number, ", ".join(filter(None, line.cells)), "note", reason=reason)


def settle_rows(records: Sequence[Record]) -> dict[Record, Row]:
    """Each record's row, with its amount in the record's own currency."""
    # Some brokers' column Type is the kind of account, where Cash is the opposite of Margin.
    types = {plain(own.text["type"]) for own in records if not math.isnan(own.amount)}
    for record in records if types - _ACCOUNT_TYPES else ():
        if plain(record.text["type"]) != "cash" or _is_at_par(record):
            record.text["class"] = record.text["class"] or record.text["type"]

    rows = {record: note_row(record.line) for record in records if _is_note(record)}
    for record in (valued := [record for record in records if record not in rows]):
        if any(record.line.cells[len(record.section.names) :]):
            raise InputError(
                f"{record.place}: {len(record.line.cells)} fields where the table has "
                f"{len(record.section.names)}; put quotes around a value that has a comma"
            )
    summed = {_holding(own) for own in valued if plain(own.text["level"]) not in _LOTS}
    for own in valued:
        is_summed = _holding(own) in summed or not own.text["symbol"]
        if plain(own.text["level"]) in _LOTS and is_summed:
            reason = "a lot, counted in its summary"
            rows[own] = Row(own.line.number, own.label, "note", own.amount, reason)

    held = [record for record in valued if record not in rows]
    for own in _totals(held):
        rows[own] = Row(own.line.number, own.label or "Total", "total", own.amount)
    exposures = Exposures(held := [record for record in held if record not in rows])
    rows |= {record: _cash_row(record) or exposures.row_of(record) for record in held}
    return {record: rows[record] for record in records}


def _is_at_par(record: Record) -> bool:
    return not record.has("price") or record.number["price"] == 1


def _holding(record: Record) -> tuple[str, str]:
    return record.text["account"], record.text["symbol"]


def _is_note(record: Record) -> bool:
    """A line without an amount is a note, unless it looks like a position that has lost it."""
    symbol, filled = record.text["symbol"], list(filter(None, record.line.cells))
    if not math.isnan(record.amount) or record.has("quantity"):
        # An unquoted comma can put the year of "As of April 22, 2024" among the values.
        return bool(_REMARK.search(symbol)) and len(filled) < 3 and " " in symbol
    if _REMARK.search(symbol) or _HEADING.fullmatch(symbol) or _TOTAL.search(symbol):
        return True
    if len(filled) == 1 and not plain(symbol):
        return True
    if len(filled) == 1 and len(record.section.names) > 2:
        lines = record.section.lines
        # After a gap, a table's last word is the title of the next.
        is_apart = lines[-1] is record.line and lines[-2:][0].number < record.line.number - 1
        return is_apart or not re.fullmatch(r"\w{1,6}(?:[-./ ]\w{1,2})?", symbol)
    is_prose = len(symbol.split()) > 2 or symbol.endswith(".") or _CASH_NAME.search(symbol)
    is_date = any(kind_of(cell) == "timestamp" for cell in filled[:2]) and len(filled) < 3
    return bool(is_prose or is_date) or not symbol


def _totals(records: Sequence[Record]) -> list[Record]:
    """The lines that are called a total or have no symbol, where the rest bears that out."""

    def is_called_total(record: Record) -> bool:
        cells = [symbol] if (symbol := record.text["symbol"]) else record.line.cells
        return any(map(_TOTAL.search, cells)) or any(map(_SURE_TOTAL.search, cells))

    def may_be_total(record: Record) -> bool:
        return not record.has("price") and (not record.text["symbol"] or is_called_total(record))

    def adds_up(total: Record, parts: Sequence[Record]) -> bool:
        """A total may be net or gross of the sides, and is of rounded amounts."""
        role = total.source
        amounts = [own.number[role] if role else own.amount for own in parts]
        pairs = [
            (x, side_of(own)) for x, own in zip(amounts, parts, strict=True) if math.isfinite(x)
        ]
        plain_sum = math.fsum(x for x, _ in pairs)
        signed_sum = math.fsum(side * abs(x) if side else x for x, side in pairs)
        slack = (1e-2 if is_called_total(total) else 1e-3) * math.fsum(abs(x) for x, _ in pairs)
        return bool(pairs) and min(abs(x - total.amount) for x in (plain_sum, signed_sum)) <= slack

    totals: list[Record] = []
    for at, record in enumerate(records):
        if not may_be_total(record):
            # A spreadsheet's total may add up every column, even that of the prices.
            label = record.text["symbol"] or record.line.cells[0]
            if label.casefold() == "total" and _adds_quantities(record, records[:at]):
                totals.append(record)
            continue
        columns, symbol = record.section.columns, record.text["symbol"]
        lacks_detail = "price" in columns or any(
            role in columns and kind_of(record.text[role]) == "empty"
            for role in ("quantity", "currency", "class")
        )
        if is_called_total(record):
            if lacks_detail or not record.label or _SURE_TOTAL.search(record.label):
                totals.append(record)
                continue
        elif _cash_row(record) or (record.label and record.has("quantity")):
            continue
        before, after = records[:at], records[at + 1 :]
        groups = [
            list(itertools.takewhile(lambda own: not may_be_total(own), side))
            for side in (before[::-1], after)
        ]
        groups += [[own for own in before if own not in totals]]
        groups += [[own for own in after if not may_be_total(own)]] * (not before)
        # A named line that equals one neighbour may be a position of the same size.
        least = 2 if record.label and not symbol and not is_called_total(record) else 1
        if any(len(group) >= least and adds_up(record, group) for group in groups):
            totals.append(record)
        elif symbol == "Total":  # In capitals, it may be a ticker.
            warn(f"{record.place}: the total is not the sum of the rows, so some may be missing")
            totals.append(record)
    return totals


def _adds_quantities(total: Record, parts: Sequence[Record]) -> bool:
    quantities = [own.number["quantity"] for own in parts if own.has("quantity")]
    return not total.text["symbol"] or math.isclose(total.number["quantity"], sum(quantities))


def _cash_row(record: Record) -> Row | None:
    symbol, kind, amount = record.text["symbol"], record.text["class"], record.amount
    has_exposure = record.source == "notional" and record.number["value"] == 0
    if has_exposure or is_future(record) or is_option(record) or _PAIR.fullmatch(symbol):
        return None
    is_at_par = _is_at_par(record)
    is_ticker_too = bool(_CASH_OR_TICKER.fullmatch(symbol))
    names = [record.text["description"], "" if is_ticker_too else symbol]
    names += [] if record.label else record.line.cells
    is_cash = (
        _CASH_CLASS.search(kind)
        or (is_at_par and any(map(_CASH_NAME.search, names)))
        or (is_ticker_too and plain(record.text["type"]) == "cash" and is_at_par)
    )
    if not is_cash and not (is_ticker_too and is_at_par and not kind):
        return None
    if side_of(record) < 0:
        amount = -abs(amount)
    capital, asset = 0.0 if math.isnan(amount) else amount, None if is_cash else symbol
    return Row(record.line.number, record.label or "Cash", "cash", amount, "", asset, capital)
