"""Which shape a table of covariances has."""

import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from pycaw._files._names import tidy_name
from pycaw._files._spellings import Kind, commonest_kind, plain
from pycaw._files._table import Table
from pycaw._formats._parts import restore
from pycaw._formats._vech import could_be_matrices, find_pairs

_DAY = re.compile(r"(trade|trading|target)?(dates?|days?)|datetime|time(stamp)?|dt|datum")
_COUNTER = re.compile(r"|index|level0|unnamed0|indexlevel0|t|row")
_ASSET = re.compile(r"(asset|symbol|sym|ticker|stock|name|permno|id)[12abijxy]|[ij]|row|col(umn)?")
_VALUE = re.compile(r"(realized|realised|r)?cov(ar|ariance)?|rc|value")
_NOT_COVARIANCE = re.compile(r"corr.*|rho|beta|.*price|close|last|px|prc|size|volume")


@dataclass(frozen=True, kw_only=True)
class Shape:
    name: Literal["long", "stacked", "vech"]
    day: int | None
    """The column of dates, or of the days' numbers."""
    values: list[int]
    asset_columns: list[int] = field(default_factory=list)
    assets: list[str] | None = None
    """Those that the header names."""
    entries: list[tuple[int, int]] | None = None
    """For a labelled vech table, the entry in each of `values`."""


def is_known(name: str) -> bool:
    return any(pattern.fullmatch(plain(name)) for pattern in (_DAY, _ASSET, _VALUE))


def asset_name(cell: str, table: Table) -> str:
    name = tidy_name(cell, table)
    return name if table.separator is None else restore(name)


def find_shape(table: Table) -> Shape:
    """A table that is neither long nor stacked is taken as vech."""
    keys = [plain(name) if table.has_header else "?" for name in table.columns]
    kinds = [commonest_kind(table.sample(i)[:5]) for i in range(len(keys))]
    day = _day_column(table, keys, kinds)
    rest = [i for i, key in enumerate(keys) if i != day and not _is_counter(table, i, key)]
    names = [asset_name(name, table) for name in table.columns]
    shape = _long(table, keys, kinds, day, rest) or _stacked(table, names, kinds, day, rest)
    if shape is not None:
        return shape
    if table.has_header and (pairs := find_pairs([names[i] for i in rest])):
        assets, entries = pairs
        values = [rest[k] for k in entries]
        return Shape(
            name="vech", day=day, values=values, assets=assets, entries=[*entries.values()]
        )
    # A numbered column stays even if it holds text, lest the rest fill a smaller matrix.
    values = [i for i in rest if kinds[i] in ("number", "empty") or re.search(r"\d", names[i])]
    return Shape(name="vech", day=day, values=values)


def is_series(table: Table) -> bool:
    """Whether a table holds covariances rather than prices."""
    if not table.head:
        return False
    shape = find_shape(table)
    days = [] if shape.day is None else table.sample(shape.day)
    if len({re.split(r"[ T]\d\d?:", day)[0] for day in days}) < len(set(days)):
        return False  # Several times within a day.
    if shape.name != "vech" or shape.assets is not None:
        return True
    if not shape.values or not is_numbered(table, shape):
        return False
    if commonest_kind(days) == "stamp":
        return len(set(days)) == len(days) and len(shape.values) > 1
    try:
        rows = [[float(row[i].replace(",", ".")) for i in shape.values] for row in table.head]
    except ValueError:
        return False
    values = np.array(rows)
    has_fractions = bool((values[:, 0] != np.floor(values[:, 0])).any())
    return has_fractions and could_be_matrices(values)


def is_numbered(table: Table, shape: Shape) -> bool:
    """Whether the values' columns are only numbered, as 1, 2, 3 or V1, V2, V3 are."""
    forms = {re.sub(r"\d+", "0", table.columns[i]) for i in shape.values}
    return len(forms) == 1 and "0" in forms.pop()


def _day_column(table: Table, keys: list[str], kinds: list[Kind]) -> int | None:
    named = [i for i, key in enumerate(keys) if _DAY.fullmatch(key)]
    stamped = [i for i, kind in enumerate(kinds) if kind == "stamp"]
    first = table.sample(0) if keys else []
    packed = [0] if first and all(re.fullmatch(r"(19|20)\d{6}", cell) for cell in first) else []
    return next(iter([i for i in named if i in stamped] + stamped + named + packed), None)


def _is_counter(table: Table, column: int, key: str) -> bool:
    is_unnamed = column == 0 and _COUNTER.fullmatch(key) and not _ASSET.fullmatch(key)
    return bool(is_unnamed or key == "indexlevel0") and all(
        map(str.isdecimal, table.sample(column))
    )


def _long(
    table: Table, keys: list[str], kinds: list[Kind], day: int | None, rest: list[int]
) -> Shape | None:
    named = [i for i in rest if _ASSET.fullmatch(keys[i])]
    pair = named if len(named) == 2 else [i for i in rest if kinds[i] == "text"][:2]
    others = [i for i in rest if i not in pair and kinds[i] != "text"]
    values = [i for i in others if _VALUE.fullmatch(keys[i])] or others
    if len(pair) != 2 or len(values) != 1 or _NOT_COVARIANCE.fullmatch(keys[values[0]]):
        return None
    if pair != named and not set(table.sample(pair[0])) & set(table.sample(pair[1])):
        return None
    return Shape(
        name="long", day=day, values=values, asset_columns=sorted(pair, key=keys.__getitem__)
    )


def _stacked(
    table: Table, names: list[str], kinds: list[Kind], day: int | None, rest: list[int]
) -> Shape | None:
    """A row for each day and asset, and a column for each asset."""
    if not table.has_header or len(rest) < 2:
        return None
    for column in dict.fromkeys((rest[0], rest[-1])):
        cells = {asset_name(cell, table) for cell in table.sample(column)}
        others = (i for i in rest if i != column)
        values = [i for i in others if kinds[i] != "text" or names[i] in cells]
        if cells and cells <= {names[i] for i in values}:
            assets = [names[i] for i in values]
            return Shape(
                name="stacked", day=day, values=values, asset_columns=[column], assets=assets
            )
    return None
