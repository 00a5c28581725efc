"""A page's parts, and the one HTML file made of them, which runs no script."""

from __future__ import annotations

import base64
import io
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from pycaw._utils.extras import pl, require
from pycaw._utils.progress import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class PageTable:
    name: str | None
    """Its key in `Study.tables`; None for a view of a table that is there already."""
    caption: str
    frame: pl.DataFrame
    headers: Mapping[str, str] = field(default_factory=dict)
    """The columns that the page shows, with their headings. Empty shows all, as named."""
    shown: pl.DataFrame | None = None
    """What the page shows, if not the whole frame."""
    lowest: Sequence[str] = ()
    """Columns whose lowest value is marked."""
    alike: Sequence[str] = ()
    """Columns that are read against each other, and so share a scale."""
    formatted: Sequence[str] = ()
    """Columns of numbers that are text already, and only need aligning."""
    digits: int = 3
    folded: bool = False


@dataclass(frozen=True, eq=False)
class Plot:
    name: str
    caption: str
    draw: Callable[[], Figure]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Note:
    """Something that the reader should not miss, such as why a part is absent."""

    text: str


Block: TypeAlias = str | PageTable | Plot | Heading | Note


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    blocks: Sequence[Block]


MISSING = "\N{EN DASH}"

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_FIXED_POINT = {
    "p_value": 3,
    "persistence": 3,
    "autocorrelation": 2,
    "percent": 2,
    "skewness": 2,
    "excess_kurtosis": 1,
}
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


_drawing = threading.Lock()  # Matplotlib's text layout is not safe from several threads.


def require_extras() -> None:
    require("matplotlib", "report")
    require("jinja2", "report")


def render(
    title: str,
    facts: Mapping[str, str],
    sections: Sequence[Section],
    report: Report,
    *,
    subtitle: str | None = None,
    footer: str | None = None,
) -> str:
    """The page. Without `subtitle` and `footer`, it has those of the study."""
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
        title=title,
        subtitle=subtitle,
        footer=footer,
        facts=facts,
        sections=sections,
        images=images,
        kind=_kind,
        grid=_grid,
    )


def _image(plot: Plot) -> str:
    svg = io.BytesIO()
    with _drawing:
        plot.draw().savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def _kind(block: Block) -> str:
    return type(block).__name__


def _grid(table: PageTable) -> dict[str, Any]:
    """The table's headings, and its rows of (text, CSS class) cells."""
    frame = table.frame if table.shown is None else table.shown
    shared = [value for name in table.alike for value in frame[name]]
    heads, columns = [], []
    for name, heading in (table.headers or {name: name for name in frame.columns}).items():
        values = frame[name].to_list()
        peers = shared if name in table.alike else values
        cells, scale, is_numeric = format_column(name, values, table.digits, peers)
        style = "number" if is_numeric or name in table.formatted else "text"
        lowest = frame[name].min() if name in table.lowest else None
        styles = [
            f"{style} lowest" if lowest is not None and v == lowest else style for v in values
        ]
        if name == "verdict":
            styles = [f"verdict {cell.replace(' ', '-')}" for cell in cells]
        heads.append((heading, scale, style))
        columns.append(zip(cells, styles, strict=True))
    return {"heads": heads, "rows": list(zip(*columns, strict=True))}
