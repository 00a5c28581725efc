"""Reads a file of positions, as a person, a broker or a fund saved it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from pycaw._utils.errors import InputError, counted, listing, warn
from pycaw._utils.types import StrPath
from pycaw.io.options import FileOptions, option
from pycaw.risk.book import Book, Row


def read_positions(
    path: StrPath,
    *,
    assets: Iterable[str] | None = None,
    column: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | int | None = None,
    symbol_column: str | None = None,
    rates: Mapping[str, float] | None = None,
    currency: str | None = None,
) -> dict[str, float]:
    """Reads positions from CSV, Excel, Parquet or Feather, for `portfolio_risk`.

    Each row is a position, cash, a total or a note. A position's exposure is its notional, value
    or weight, negative if short; or else its quantity times its price and any multiplier. An option
    counts at its delta, and without one is left out with a warning. The manual's page Formats has
    all the rules.

    Parameters
    ----------
    path : str or Path
        The file. With only two columns it needs no header.
    assets : iterable of str, optional
        The names in the data. A symbol that differs from just one of them in its case, its
        punctuation or its leading zeros is taken for that one, with a warning.
    column : str, optional
        The column of values, if its name does not tell.
    encoding, separator : str, optional
        Needed only where the file leaves them open, and then a message asks.
    decimal : {".", ","}, optional
        Likewise.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 1.
    symbol_column : str, optional
        The column of symbols, if its name does not tell.
    rates : mapping of str to float, optional
        What a unit of each currency is worth, such as `{"USD": 1, "JPY": 0.0065}`. These come
        before the file's own rates.
    currency : str, optional
        The currency that all values are in already, whatever currencies the rows name.

    Returns
    -------
    dict of str to float
        The exposure to each symbol, in the file's order. It also remembers the file's other rows,
        which `portfolio_risk` reports.

    Examples
    --------
    >>> import pathlib, tempfile, pycaw
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     book = pathlib.Path(folder, "book.csv")
    ...     _ = book.write_text("Ticker;Market value\\n0005;1.250.000,50\\nNA;(300)\\n")
    ...     pycaw.risk.read_positions(book)
    {'0005': 1250000.5, 'NA': -300.0}
    """
    book = read_book(
        path,
        column=column,
        symbol_column=symbol_column,
        rates=rates,
        currency=currency,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        sheet=sheet,
    )
    if assets is not None:
        return book.matched(assets)
    if doubtful := [row.symbol for row in book.rows if row.status == "cash" and row.asset]:
        warn(f"{path}: took {listing(doubtful)} for cash; give assets= if it may be a symbol")
    return book


def read_book(
    path: StrPath,
    *,
    column: str | None = None,
    symbol_column: str | None = None,
    rates: Mapping[str, float] | None = None,
    currency: str | None = None,
    **file_options: Any,
) -> Book:
    """`read_positions`, before the symbols are matched to the data's."""
    # The readers load only for those who read a file.
    from pycaw.io.files import open_tables
    from pycaw.risk.columns import is_known
    from pycaw.risk.currencies import checked_rates, in_one_currency
    from pycaw.risk.records import read_records
    from pycaw.risk.rows import note_row, settle_rows
    from pycaw.risk.sections import is_number, read_sections

    name, options = os.path.expanduser(path), FileOptions(**file_options)
    if rates and currency:
        raise InputError(f"give {option('rates')} or {option('currency')}, not both")
    rates = {} if rates is None else checked_rates(rates)
    if not os.path.exists(name) or os.path.isdir(name):
        raise InputError(f"there is no file of positions named {name}")
    tables = [table for _, table in open_tables(name, name, options, is_known)]
    if len(tables) != 1:
        raise InputError(f"{name} holds {len(tables)} tables; positions must be in one")

    sections = read_sections(tables[0], options.separator, column, symbol_column)
    settled = settle_rows(read_records(tables[0], sections, options.decimal))
    dates = {own.text["date"] for own, row in settled.items() if row.status == "priced"} - {""}
    if len(dates) > 1:
        raise InputError(
            f"{name} has positions of several dates ({listing(sorted(dates))}), which cannot be "
            "added up; give those of one, or drop the column of dates"
        )
    rows, remarks = in_one_currency(name, settled, rates, currency)

    rows += map(note_row, sections[0].lines)
    others = [line for section in sections[1:] if not section.columns for line in section.lines]
    rows += (note_row(line, "in another table") for line in others)
    if valued := [line.number for line in others if any(map(is_number, line.cells))]:
        warn(
            f"{name}: passed over {counted(len(valued), 'row')} in tables that do not seem to hold "
            f"positions, the first at {valued[0]}"
        )
    book = Book(sorted(rows, key=lambda row: row.line or 0), remarks)
    _remark_on(name, book.rows, is_empty=not book)
    return book


def _remark_on(name: str, rows: Sequence[Row], *, is_empty: bool) -> None:
    left_out = listing(f"{row.symbol} ({row.reason})" for row in rows if row.status == "left out")
    if is_empty and not any(row.asset for row in rows):
        raise InputError(f"{name} holds no positions" + (left_out and f" but {left_out}"))
    if left_out:
        warn(f"{name}: left out {left_out}")
    amounts: dict[str, list[float]] = {}
    for row in rows:
        if row.status == "priced" and row.symbol == row.asset:
            amounts.setdefault(row.symbol, []).append(row.amount)
    if repeated := [symbol for symbol, own in amounts.items() if len(own) > 1]:
        message = f"{name}: added up the several rows of {listing(repeated)}"
        if any(
            len(own) > 2 and abs(sum(own) - 2 * max(own, key=abs)) < 1e-4 * abs(sum(own))
            for own in amounts.values()
        ):
            message += "; one is the sum of the others, so if those are its lots, mark them Lot"
        warn(message)
