"""Sections as one HTML page that needs no other file and runs no script."""

from __future__ import annotations

import base64
import io
import threading
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

from pycaw._utils.extras import require
from pycaw._utils.progress import Report
from pycaw.report._blocks import Block, Plot, Section, Table
from pycaw.report._cells import format_column

_drawing = threading.Lock()  # Matplotlib's text layout is not safe from several threads.


def require_extras() -> None:
    require("matplotlib", "report")
    require("jinja2", "report")


def render(
    title: str, facts: Mapping[str, str], sections: Sequence[Section], report: Report
) -> str:
    require_extras()
    import jinja2

    plots = [block for part in sections for block in part.blocks if isinstance(block, Plot)]
    images = {}
    for done, plot in enumerate(plots, 1):
        images[plot.name] = _image(plot)
        report("Figures", done, len(plots))
    source = resources.files("pycaw.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(source).render(
        title=title, facts=facts, sections=sections, images=images, kind=_kind, grid=_grid
    )


def _image(plot: Plot) -> str:
    svg = io.BytesIO()
    with _drawing:
        plot.draw().savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def _kind(block: Block) -> str:
    return type(block).__name__


def _grid(table: Table) -> dict[str, Any]:
    """The table's headings, and its rows of (text, CSS class) cells."""
    frame = table.frame if table.shown is None else table.shown
    shared = [value for name in table.alike for value in frame[name]]
    heads, columns = [], []
    for name, heading in (table.headers or {name: name for name in frame.columns}).items():
        values = frame[name].to_list()
        peers = shared if name in table.alike else values
        cells, scale, is_numeric = format_column(name, values, table.digits, peers)
        style = "number" if is_numeric else "text"
        lowest = frame[name].min() if name in table.lowest else None
        styles = [
            f"{style} lowest" if lowest is not None and v == lowest else style for v in values
        ]
        if name == "verdict":
            styles = [f"verdict {cell.replace(' ', '-')}" for cell in cells]
        heads.append((heading, scale, style))
        columns.append(zip(cells, styles, strict=True))
    return {"heads": heads, "rows": list(zip(*columns, strict=True))}
