"""Files that would become one asset: parts of one series, or things that must stay apart."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from pycaw._utils.types import FloatArray, IntArray
from pycaw.ticks.labels import fuller_names
from pycaw.ticks.rows import Description, Extent, WholeSource, joined_extents

if TYPE_CHECKING:
    from pycaw.ticks.tables import FileSource

_MOST_ROWS = 100_000
_FEWEST_PAIRS = 3
_ROUNDING = 1e-4
_USUAL_MOVES, _USUAL_GAPS = 3, 10
_QUOTE_WORD = re.compile(r"(?<![a-z])(quotes?|n?bbo|bookticker)(?![a-z])", re.IGNORECASE)


def spare_quotes(sources: Sequence[WholeSource], seen: Mapping[str, Description]) -> list[str]:
    """The sources of quotes that may be for assets whose trades or bars are there too."""
    known = [(own, seen[own.name]) for own in sources if own.name in seen]
    traded = [(own, found) for own, found in known if found.has_prices and not found.holds_quotes]
    if not traded:
        return []
    has_columns = any(found.symbol_from == "table" for _, found in traded)
    symbols = {_path_symbol(own) for own, found in traded if found.symbol_from == "path"}

    def is_spare(source: WholeSource, found: Description) -> bool:
        if found.symbol_from != "path":
            return found.symbol_from == "table"
        symbol = _path_symbol(source)
        return has_columns or symbol in symbols or bool(_QUOTE_WORD.search(symbol))

    return [own.name for own, found in known if found.holds_quotes and is_spare(own, found)]


def _path_symbol(source: WholeSource) -> str:
    return cast("FileSource", source).label.symbol


def kept_apart(
    sources: Sequence[WholeSource], extents: Iterable[Extent]
) -> list[WholeSource] | None:
    """The sources with new symbols for files that share one but are different instruments.

    Such files name different contracts, or have different prices at the same time. None if there
    are none.
    """
    files = {own.paths[0].replace(os.sep, "/"): own for own in sources if own.paths}
    by_file: dict[FileSource, dict[str, str]] = {}
    for path, symbol in _names_apart(files, extents).items():
        by_file.setdefault(_file_of(files, path), {})[path] = symbol
    renamed: dict[object, WholeSource] = {own: own.with_symbols(by_file[own]) for own in by_file}
    return [renamed.get(own, own) for own in sources] if renamed else None


def symbols_kept_apart(sources: Sequence[WholeSource]) -> list[str]:
    files = (cast("FileSource", own) for own in sources if own.paths)
    return sorted({symbol for file in files for symbol in file.own_symbols.values()})


def _file_of(files: Mapping[str, WholeSource], path: str) -> FileSource:
    while path not in files:  # The path goes on into an archive or a workbook.
        path = path.rpartition("/")[0]
    return cast("FileSource", files[path])


def _names_apart(files: Mapping[str, WholeSource], extents: Iterable[Extent]) -> dict[str, str]:
    differ = functools.cache(functools.partial(_differ, files))
    names: dict[str, str] = {}
    for symbol, own in joined_extents(extent for extent in extents if extent.path).items():
        if len({extent.contract for extent in own}) > 1:
            names |= {each.path: f"{symbol}_{each.contract}".rstrip("_") for each in own}
        elif _clash(own, differ):
            # The last choice is the whole path, under which no two files meet.
            for choice in zip(*(fuller_names(each.path, symbol) for each in own), strict=True):
                groups: dict[str, list[Extent]] = {}
                for name, extent in zip(choice, own, strict=True):
                    groups.setdefault(name, []).append(extent)
                if not any(_clash(group, differ) for group in groups.values()):
                    break
            names |= zip((each.path for each in own), choice, strict=True)
    return names


def _clash(extents: Sequence[Extent], differ: Callable[[Extent, Extent], bool]) -> bool:
    """Compares each file, in order of their starts, with the earlier one that ends last."""
    longest = extents[0]
    for extent in extents[1:]:
        if extent.first < longest.last and differ(longest, extent):
            return True
        longest = extent if extent.last > longest.last else longest
    return False


class _Prices(NamedTuple):
    time: IntArray
    logs: FloatArray
    are_bars: bool


def _differ(files: Mapping[str, WholeSource], earlier: Extent, later: Extent) -> bool:
    span = later.first, min(earlier.last, later.last)
    one, other = (_prices(files, each.path, *span) for each in (earlier, later))
    if one.are_bars and other.are_bars:
        _, own, others = np.intersect1d(one.time, other.time, return_indices=True)
        if len(own) >= _FEWEST_PAIRS:
            return bool(np.median(np.abs(one.logs[own] - other.logs[others])) > _ROUNDING)
    # If the files are one series, prices move no more between the files than within them.
    time, logs = np.concatenate([one.time, other.time]), np.concatenate([one.logs, other.logs])
    order = np.argsort(time, kind="stable")
    gaps = np.concatenate([np.diff(each.time) for each in (one, other)])
    if not (gaps > 0).any():
        return False
    is_switch = np.diff(order < len(one.time))
    is_switch &= np.diff(time[order]) <= _USUAL_GAPS * np.median(gaps[gaps > 0])
    if is_switch.sum() < _FEWEST_PAIRS:
        return False
    moves = np.abs(np.concatenate([np.diff(each.logs) for each in (one, other)]))
    usual = np.median(moves[moves > 0]) if moves.any() else 0
    step = np.median(np.abs(np.diff(logs[order]))[is_switch])
    return bool(step > max(_USUAL_MOVES * usual, _ROUNDING))


def _prices(files: Mapping[str, WholeSource], path: str, first: int, last: int) -> _Prices:
    """A table's valid prices between two times, in order; only the first, if there are many."""
    reader = next(each for each in _file_of(files, path).readers([]) if each.origin.path == path)
    times, prices = [np.empty(0, np.int64)], [np.empty(0)]
    for ticks in reader.read(is_first=False):
        rows = (first <= ticks.time) & (ticks.time <= last) & (ticks.price > 0)
        rows &= (ticks.price < np.inf) & (True if ticks.excluded is None else ticks.excluded == 0)
        times.append(ticks.time[rows])
        prices.append(ticks.price[rows])
        if sum(map(len, times)) > _MOST_ROWS:
            break
    order = np.argsort(time := np.concatenate(times), kind="stable")
    logs = np.log(np.concatenate(prices)[order])
    return _Prices(time[order], logs, reader.describe().kind == "bars")
