"""From whatever the caller has to a list of sources. Nothing is read yet."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pycaw._utils.errors import InputError, listing, warn
from pycaw._utils.extras import pl
from pycaw._utils.types import StrPath
from pycaw.io.paths import find_files
from pycaw.ticks.arrays import ArraySource
from pycaw.ticks.labels import Label, label_files
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.rows import WholeSource
from pycaw.ticks.vendors import COMPANION_FILES, QUOTE_FILES, without_prices


def open_sources(data: object, options: ReadOptions) -> list[WholeSource]:
    """`data` is a path, folder or glob, a table, a list of those, or a mapping from symbols."""
    if isinstance(data, Mapping):
        return _from_mapping(data, options)
    if _is_path(data) or _is_table(data):
        items = [data]
    elif np.iterable(data) and not isinstance(data, bytes) and not hasattr(data, "read"):
        items = sorted(data, key=str) if isinstance(data, set) else list(data)
    else:
        items = [data]
    if not items:
        raise InputError("nothing to read: the list is empty")
    for item in items:
        if not (_is_path(item) or _is_table(item)):
            raise InputError(
                "trades must be paths, pandas, Polars or Arrow tables, or a mapping of symbol to "
                f"a series or to (times, prices); not {type(item).__name__}"
            )
    paths: list[Any] = [item for item in items if _is_path(item)]
    tables = [item for item in items if not _is_path(item)]
    names = ["the table"] if len(tables) == 1 else [f"table {i}" for i in range(len(tables))]
    sources = [_from_table(name, t, None, options) for name, t in zip(names, tables, strict=True)]
    return (_from_files(paths, options) if paths else []) + sources


def without_strays(sources: Sequence[WholeSource], options: ReadOptions) -> list[WholeSource]:
    """The remaining sources, labelled again, since labels depend on all the files' names."""
    names = [source.name for source in sources if source.paths]
    companions = frozenset[str]().union(*{getattr(own, "companions", ()) for own in sources})
    return _file_sources(names, options, None, companions) + [s for s in sources if not s.paths]


def _is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


def _is_table(data: object) -> bool:
    return any(hasattr(type(data), name) for name in ("iloc", "collect_schema", "schema"))


def _from_files(
    patterns: Sequence[StrPath], options: ReadOptions, symbol: str | None = None
) -> list[WholeSource]:
    paths = {name: os.path.abspath(name) for name in find_files(patterns)}
    companions = frozenset(filter(COMPANION_FILES.search, paths.values()))
    if not (found := [name for name, path in paths.items() if path not in companions]):
        raise InputError(
            f"these files hold Lean's factors or tickers, not prices: {listing(paths)}. Give the "
            "folder of prices with them"
        )
    unpriced = without_prices([paths[name] for name in found])
    priced = [name for name in found if paths[name] not in unpriced]
    names = [name for name in priced if not QUOTE_FILES.search(os.path.basename(name))] or priced
    if not names:
        raise InputError(f"these files hold order books or the like, not prices: {listing(found)}")
    if len(names) < len(found):
        others = listing(sorted(set(found) - set(names)))
        warn(f"left out, for holding quotes or order books or the like: {others}")
    return _file_sources(names, options, symbol, companions)


def _file_sources(
    names: Sequence[str], options: ReadOptions, symbol: str | None, companions: frozenset[str]
) -> list[WholeSource]:
    from pycaw.ticks.tables import FileSource, Neighbours

    paths = [os.path.abspath(name) for name in names]
    labels = label_files(paths)
    if symbol is not None:
        labels = [Label(symbol, label.date, is_given=True) for label in labels]
    neighbours = Neighbours(paths, labels, options)
    files = zip(names, paths, labels, strict=True)
    return [FileSource(*file, neighbours, options, companions) for file in files]


def _from_table(name: str, table: object, symbol: str | None, options: ReadOptions) -> WholeSource:
    from pycaw.ticks.tables import MemorySource

    if not hasattr(table, "iloc") and hasattr(table, "read_all"):  # An Arrow stream reads once.
        table = table.read_all()
    return MemorySource(name, table, symbol, options)


def _from_mapping(data: Mapping[Any, Any], options: ReadOptions) -> list[WholeSource]:
    if not data:
        raise InputError("nothing to read: the mapping is empty")
    # Grouping a frame by its symbols gives keys such as ("AAPL",).
    symbols = [str(key[0] if isinstance(key, tuple) and len(key) == 1 else key) for key in data]
    if repeated := [symbol for symbol, count in Counter(symbols).items() if count > 1]:
        raise InputError(f"symbols must differ as text; repeated: {listing(repeated)}")
    if not any(map(options.wants, symbols)):
        raise InputError(f"none of the symbols is chosen; there are: {listing(symbols)}")
    sources: list[WholeSource] = []
    for symbol, value in zip(symbols, data.values(), strict=True):
        if options.wants(symbol) and _is_path(value):
            sources += _from_files([value], options, symbol)
        elif options.wants(symbol):
            sources.append(_from_entry(symbol, value, options))
    return sources


def _from_entry(symbol: str, value: Any, options: ReadOptions) -> WholeSource:
    if hasattr(value, "iloc") and value.ndim == 1:
        if value.index.dtype.kind not in "Miuf" or type(value.index).__name__ == "RangeIndex":
            return _from_table(symbol, value.rename("price"), symbol, options)
        value = value.index, value
    elif not isinstance(value, tuple) and _is_table(value):
        return _from_table(symbol, value, symbol, options)
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InputError(
            f"{symbol} must map to a pandas Series, a table, a path, or a pair (times, prices); "
            f"not {type(value).__name__}"
        )
    times, prices = value
    dtype = getattr(times, "dtype", None)
    zone = getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None)
    if zone is not None and hasattr(dtype, "tz"):
        times = times.array.tz_convert(None)
    if hasattr(prices, "iloc") and prices.dtype.kind in "iuf":
        prices = prices.to_numpy(np.float64, na_value=np.nan)
    timestamps = np.asarray(times)
    if (
        timestamps.dtype.kind in "OU"
        and timestamps.ndim == 1
        and timestamps.shape == np.shape(prices)
    ):
        columns = {"time": list(map(str, timestamps)), "price": np.asarray(prices)}
        return _from_table(symbol, pl.DataFrame(columns), symbol, options)
    return ArraySource(symbol, timestamps, prices, zone, options)
