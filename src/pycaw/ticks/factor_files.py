"""Splits and dividends from the factor files of a Lean data folder.

A row holds a date, a price factor, a split factor and, in newer files, that day's close. Its
factors apply up to and including its date, so each change between two rows is an event.
"""

import bisect
import csv
import datetime
import itertools
import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from pycaw._utils.errors import InputError
from pycaw.io.paths import Stream, stem
from pycaw.ticks.adjustments import Adjustments
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.rows import WholeSource
from pycaw.ticks.tables import FileSource

_Row = TypeVar("_Row")
_PRICE_FILE = re.compile(r"(.*/equity/[^/]+)/(?:hour/([^/]+)|(?:tick|second|minute)/([^/]+)/[^/]+)")
_EPOCH = datetime.date(1970, 1, 1)


class _Factors(NamedTuple):
    day: int
    price: float
    split: float
    close: float
    """Zero if the file does not give it."""


class _Security(NamedTuple):
    factor_file: str
    symbols: Sequence[tuple[float, str | None]]
    """The last day of each of its tickers, and the asset of that ticker, if there is one."""


def vendor_adjustments(sources: Sequence[WholeSource], options: ReadOptions) -> Adjustments | None:
    """The events in the factor files that were given with the sources; None if there are none.

    An event is dated the day after its row, which need not be a session. A dividend whose row has
    no close cannot be put in cash, so it comes as a split: the shares that it would buy.
    """
    events, is_found = {}, False
    for security in _securities(sources, options):
        is_found = True
        last_days = [last_day for last_day, _ in security.symbols]
        for day, split, dividend in _events(security.factor_file):
            ticker = bisect.bisect_left(last_days, day)
            if ticker < len(last_days) and (symbol := security.symbols[ticker][1]):
                # A renamed security may have a file under each of its tickers.
                events[symbol, day] = split, dividend
    if not is_found:
        return None
    days = np.array([day for _, day in events], np.int64)
    splits, dividends = np.array(list(events.values())).reshape(-1, 2).T
    return Adjustments(days, [symbol for symbol, _ in events], splits, dividends)


def _securities(sources: Sequence[WholeSource], options: ReadOptions) -> Iterator[_Security]:
    """The securities that have a factor file, and prices under one of their tickers."""
    files = [own for own in sources if isinstance(own, FileSource) and own.companions]
    given = frozenset[str]().union(*{file.companions for file in files})
    by_ticker = defaultdict(list)
    for file in files:
        if match := _PRICE_FILE.fullmatch(file.paths[0].replace(os.sep, "/")):
            by_ticker[match[1], (match[3] or stem(match[2])).lower()].append(file)

    def asset(market: str, ticker: str) -> str | None:
        own = by_ticker.get((market, ticker.lower()), ())
        symbols = (symbol for file in own for symbol in file.glance().symbols)
        return next(map(options.renamed, symbols), None)

    for path in sorted(given):
        folder, name = os.path.split(path)
        market, kind = os.path.split(folder)
        if kind != "factor_files":
            continue
        # A factor file has the name of the security's last ticker. Its map file lists them all.
        map_file = os.path.join(market, "map_files", name)
        tickers = (
            sorted(_rows(map_file, "a date and a ticker", _ticker)) if map_file in given else []
        )
        symbols = [
            (last_day, asset(market.replace(os.sep, "/"), ticker))
            for last_day, ticker in tickers or [(math.inf, stem(name))]
        ]
        if any(symbol for _, symbol in symbols):
            yield _Security(path, symbols)


def _events(path: str) -> Iterator[tuple[int, float, float]]:
    """Each event's day, its new shares for each old one, and its cash for each new share."""
    rows = sorted(_rows(path, "a date, a price factor and a split factor", _factors))
    # A factor of zero or infinity is an underflow or overflow. Lean ignores those too.
    rows = [row for row in rows if 0 < row.price * row.split < math.inf]
    for before, after in itertools.pairwise(rows):
        split, kept = after.split / before.split, before.price / after.price
        is_placeholder = before is rows[0] and before.close == 1
        if kept < 1 and 0 < before.close < math.inf and not is_placeholder:
            yield before.day + 1, split, before.close * (1 - kept) / split
        elif split != 1 or kept != 1:
            yield before.day + 1, split / kept, 0


def _rows(path: str, fields: str, parse: Callable[[list[str]], _Row]) -> Iterator[_Row]:
    # A folder has tens of thousands of these tiny files, too many for a call of Polars each.
    lines = Stream(path, path).read().decode("utf-8-sig", "replace").splitlines()
    for number, cells in enumerate(csv.reader(lines), 1):
        try:
            if any(cells := [cell.strip() for cell in cells]):
                yield parse(cells)
        except (ValueError, IndexError):
            raise InputError(
                f"{path}, line {number}: a row needs {fields}, separated by commas. Mend it, or "
                "give only the folder of prices"
            ) from None


def _factors(cells: list[str]) -> _Factors:
    close = cells[3] if len(cells) > 3 else ""
    return _Factors(_day(cells[0]), float(cells[1]), float(cells[2]), float(close or 0))


def _ticker(cells: list[str]) -> tuple[float, str]:
    return _day(cells[0]), cells[1]


def _day(text: str) -> int:
    return (datetime.date.fromisoformat(text) - _EPOCH).days
