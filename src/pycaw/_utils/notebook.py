"""The tables that a notebook shows for a series, a fit, a backtest or a risk."""

import html
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

Columns = Mapping[str, Sequence[Any] | NDArray[Any]]

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_CELL = 20, 11, 60
# Without these classes, Jupyter would typeset whatever lies between two dollar signs.
_PLAIN_TEXT = "tex2jax_ignore mathjax_ignore"


def html_tables(title: str, *tables: Columns, notes: Iterable[str] = ()) -> str:
    """A title, tables and notes. All text is escaped, and a large table shows only its ends."""
    parts = [f"<p><strong>{html.escape(title)}</strong></p>", *map(_table, tables)]
    parts.append(f"<p><small>{'<br/>'.join(map(html.escape, notes))}</small></p>")
    return f'<div class="{_PLAIN_TEXT}">{"".join(parts)}</div>'


def _table(columns: Columns) -> str:
    names = list(columns)
    n_rows = len(columns[names[0]])
    if not n_rows:
        return ""
    shown = [None if j is None else names[j] for j in _ends(len(names), _MOST_COLUMNS)]
    head = "".join(f"<th>{_text('…' if name is None else name)}</th>" for name in shown)
    body = ""
    for i in _ends(n_rows, _MOST_ROWS):
        cells = ("…" if i is None or name is None else columns[name][i] for name in shown)
        body += f"<tr>{''.join(f'<td>{_text(cell)}</td>' for cell in cells)}</tr>"
    if n_rows > _MOST_ROWS or len(names) > _MOST_COLUMNS:
        size = f"{n_rows:,} rows, {len(names):,} columns"
        body += f'<tr><td colspan="{len(shown)}"><small>{size}</small></td></tr>'
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _ends(count: int, most: int) -> list[int | None]:
    """The positions to show, with None for the gap."""
    if count <= most:
        return list(range(count))
    return [*range(most - most // 2), None, *range(count - most // 2, count)]


def _text(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:z#.4g}"
    text = str(value)
    return html.escape(text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 1] + "…")
