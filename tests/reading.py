"""Reads any input to plain rows, for tests to compare."""

from typing import NamedTuple

import numpy as np

from pycaw import InputError
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.rows import STRAY, Excluded
from pycaw.ticks.sources import open_sources


class Row(NamedTuple):
    symbol: str
    time: int
    price: float
    open: float | None = None
    excluded: Excluded = Excluded.KEPT


def utc(text):
    return int(np.datetime64(text, "ns").astype(np.int64))


def batches(data, **options):
    """Those that have rows or symbols. A table that is not of prices is refused."""
    found = [ticks for own in open_sources(data, ReadOptions(**options)) for ticks in own.read()]
    for ticks in found:
        if ticks.description.layout == STRAY:
            raise InputError(*ticks.description.notes)
    return [ticks for ticks in found if ticks.symbols or ticks.malformed]


def read(data, **options):
    """The rows in the order in which they were read."""
    return [
        Row(
            ticks.symbols[0 if ticks.asset is None else ticks.asset[i]],
            int(ticks.time[i]),
            float(ticks.price[i]),
            None if ticks.open is None else float(ticks.open[i]),
            Excluded(0 if ticks.excluded is None else ticks.excluded[i]),
        )
        for ticks in batches(data, **options)
        for i in range(len(ticks.time))
    ]


def describe(data, **options):
    return open_sources(data, ReadOptions(**options))[0].describe()


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
