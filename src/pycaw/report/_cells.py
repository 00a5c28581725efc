"""Columns of values as text that is easy to compare down the page."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

MISSING = "\N{EN DASH}"

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_FIXED_POINT = {"p_value": 3, "persistence": 3, "percent": 2, "skewness": 2, "excess_kurtosis": 1}
_WIDEST_RANGE = 5


class Column(NamedTuple):
    cells: list[str]
    scale: str
    """The power of ten that the cells share, if any."""
    is_numeric: bool


def format_column(name: str, values: Sequence[Any], digits: int, peers: Sequence[Any]) -> Column:
    """Numbers get one scale and count of decimals: `digits` digits for a typical one of `peers`."""
    present = [value for value in values if value is not None]
    if not all(type(value) in (int, float) for value in present):
        return Column([_word(value) for value in values], "", False)
    if all(type(value) is int for value in present):
        return Column([_number(value, ",") for value in values], "", True)
    if (decimals := next((n for end, n in _FIXED_POINT.items() if name.endswith(end)), 0)) > 0:
        cells = [_number(value, f".{decimals}f") for value in values]
        if name.endswith("p_value"):
            cells = ["<0.001" if cell == "0.000" else cell for cell in cells]
        return Column(cells, "", True)
    sizes = sorted(abs(value) for value in peers if value and math.isfinite(value)) or [1.0]
    typical = math.floor(math.log10(sizes[len(sizes) // 2]))
    if math.log10(sizes[-1]) - typical > _WIDEST_RANGE:
        return Column([_number(value, f".{digits}g") for value in values], "", True)
    power = 0 if -2 <= typical <= 4 else typical
    style = f",.{max(digits - 1 - typical + power, 0)}f"
    cells = [_number(None if value is None else value / 10.0**power, style) for value in values]
    scale = f"\N{MULTIPLICATION SIGN}10{str(power).translate(_SUPERSCRIPTS)}" if power else ""
    return Column(cells, scale, True)


def _number(value: float | None, style: str) -> str:
    if value is None or math.isnan(value):
        return MISSING
    return format(value, style).replace("-", "\N{MINUS SIGN}")


def _word(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return MISSING if value is None else str(value)
