"""A table of splits and dividends."""

import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import pl
from pycaw._utils.types import FloatArray, IntArray
from pycaw.io.cells import plain
from pycaw.io.dates import DateOrder, parse_dates
from pycaw.io.files import open_tables
from pycaw.io.frames import memory_table
from pycaw.io.numbers import NumberReader
from pycaw.io.options import FileOptions
from pycaw.io.table import Batch, Table, as_text, tidy_name
from pycaw.market.time import DAY, NAT
from pycaw.ticks.options import ReadOptions

_ROLES = {
    "date": "exdate exdividenddate executiondate effectivedate date datetime",
    "symbol": "symbol ticker asset",
    "split": "split splits stocksplits splitratio splitfactor splitcoefficient ratio",
    "dividend": "dividend dividends cashdividend cashamount dividendamount divcash amount",
    "new": "splitto tofactor numerator splitnumerator newrate newshares",
    "old": "splitfrom fromfactor forfactor denominator splitdenominator oldrate oldshares",
    "description": "description",
}
_NUMBER = r"(\d+(?:\.\d+)?)"
_RATIO = rf"(?i)^\s*{_NUMBER}\s*(?::|/|-?\s*for\s*-?)\s*{_NUMBER}\s*$"
_IN_WORDS = rf"(?i){_NUMBER}[-\s]*for[-\s]*{_NUMBER}"


@dataclass(frozen=True)
class Adjustments:
    """A row for each event. Its day is the first on which prices reflect it."""

    days: IntArray
    symbols: Sequence[str]
    splits: FloatArray
    """New shares for each old one."""
    dividends: FloatArray
    """Cash for each new share."""


def read_adjustments(source: object, options: ReadOptions) -> Adjustments:
    """From a file or frame with the columns date and symbol, and split or dividend or both."""
    try:
        return _read(source, FileOptions(), options)
    except InputError:  # The price files' options are used only if this file needs them.
        given = FileOptions(encoding=options.encoding, decimal=options.decimal, sheet=options.sheet)
        if given == FileOptions():
            raise
        return _read(source, given, options)


def _read(source: object, file_options: FileOptions, options: ReadOptions) -> Adjustments:
    table = _open(source, file_options)
    keys = [plain(name) for name in table.columns]
    date, symbol, split, dividend, new, old, description = found = [
        next((keys.index(name) for name in names.split() if name in keys), None)
        for names in _ROLES.values()
    ]
    has_pair = new is not None and old is not None
    if date is None or symbol is None or (split is None and dividend is None and not has_pair):
        raise InputError(
            f"{table.name} needs the columns date and symbol, and split (or split_from and "
            f"split_to) or dividend or both; it has {listing(table.columns, 20)}"
        )
    order = DateOrder(table, date, options.date_order)
    days, symbols, amounts = [np.empty(0, np.int64)], [], [np.empty((2, 0))]
    for batch in table.batches([column for column in found if column is not None]):
        if batch.broken:
            raise InputError(batch.broken[0])
        numbers = functools.partial(_numbers, table, batch, decimal=file_options.decimal)
        splits, cash = numbers(None if has_pair else split), numbers(dividend)
        # The pair is preferred to a column of ratios, which some vendors give as old over new.
        if has_pair:
            splits = _from_pair(numbers(new), numbers(old))
            if description is not None:  # Twelve Data's "4-for-1" goes from 4 to 1.
                stated = _ratios(batch[description], _IN_WORDS)
                splits = np.where(np.isclose(splits * stated, 1), stated, splits)
        elif split is not None and np.isnan(splits).any():  # Such as 2:1, or 3-for-2.
            splits = np.where(np.isnan(splits), _ratios(batch[split], _RATIO), splits)
        dates, names = parse_dates(batch[date], order), as_text(batch[symbol]).fill_null("")
        own, filled = np.array([np.where(splits == 0, 1, splits), cash]), ~table.fillers(batch)
        is_valid = (dates != NAT) & (names != "").to_numpy() & ((own >= 0) & (own < np.inf)).all(0)
        if (bad := filled & ~is_valid).any():
            raise InputError(
                f"{batch.place(int(bad.argmax()))}: an adjustment needs a date, a symbol, and a "
                "split (new shares for each old one, as 2 or 2:1) or a dividend, neither negative"
            )
        days.append(dates[filled] // DAY)
        symbols += [options.renamed(tidy_name(name, table)) for name in names.filter(filled)]
        amounts.append(own[:, filled])
    return Adjustments(np.concatenate(days), symbols, *np.concatenate(amounts, axis=1))


def _from_pair(new: FloatArray, old: FloatArray) -> FloatArray:
    """Zero where both cells are empty, and NaN where they make no split."""
    neither = np.where((new == 0) & (old == 0), 0, np.nan)
    are_counts = (new > 0) & (old > 0) & (old < np.inf)
    splits: FloatArray = np.divide(new, old, out=neither, where=are_counts)
    return splits


def _ratios(column: pl.Series, pattern: str) -> FloatArray:
    """The pattern's first number over its second; NaN where it is not found."""
    new, old = as_text(column).str.extract_groups(pattern).struct.unnest()
    return (new.cast(pl.Float64) / old.cast(pl.Float64)).to_numpy()


def _open(source: object, options: FileOptions) -> Table:
    if isinstance(source, str | os.PathLike):
        name, known = os.path.expanduser(os.fspath(source)), " ".join(_ROLES.values()).split()
        return next(open_tables(name, name, options, lambda cell: plain(cell) in known))[1]
    try:
        return memory_table("the table of adjustments", source)
    except (TypeError, ValueError) as error:
        raise InputError(f"adjustments must be a table or its path: {error}") from None


def _numbers(table: Table, batch: Batch, column: int | None, decimal: str | None) -> FloatArray:
    """Zero for an empty cell, and NaN for one that is no number."""
    if column is None:
        return np.zeros(batch.frame.height)
    values, bad = NumberReader(table, [column], decimal).read(batch)
    values = np.where(np.isnan(values), 0, values)
    numbers: FloatArray = (values if bad is None else np.where(bad, np.nan, values))[0]
    return numbers
