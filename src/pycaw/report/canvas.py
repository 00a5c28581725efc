"""What all figures share. Nothing here touches pyplot or changes rcParams."""

from __future__ import annotations

import functools
import importlib
import io
import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.extras import require
from pycaw.series import CovarianceSeries

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
COLOURS = (BLUE, RED, GREEN, ORANGE, "#cc79a7", "#56b4e9", "#000000")
GREY = "#7a828c"
TEXT_SIZE = 9

_WIDTH = 10.0
MOST_NAMES = 32
_LONGEST_NAME = 24
_BASE_FONT = "DejaVu Sans"


def panels(
    n_rows: int, n_columns: int, height: float, **options: Any
) -> tuple[Figure, NDArray[Any]]:
    """A figure `height` inches tall, and its (n_rows, n_columns) axes."""
    require("matplotlib", "report")
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    figure = Figure(figsize=(_WIDTH, height), layout=ConstrainedLayoutEngine(h_pad=0.07))
    # A notebook shows figures by itself only once pyplot has been used.
    vars(figure)["_repr_png_"] = functools.partial(_png, figure)
    grid = figure.subplots(n_rows, n_columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(labelsize=TEXT_SIZE - 1, color=GREY, length=3)
        axes.ticklabel_format(axis="y", scilimits=(-3, 4), useOffset=False)
        axes.yaxis.get_offset_text().set_fontsize(TEXT_SIZE - 1)
        axes.locator_params(axis="y", nbins=5)
    return figure, grid


def _png(figure: Figure) -> bytes:
    figure.savefig(file := io.BytesIO(), format="png")
    return file.getvalue()


def label(axes: Axes, title: str = "", *, x: str = "", y: str = "") -> None:
    size = TEXT_SIZE + 1 if len(title) <= 32 or len(axes.figure.axes) < 3 else TEXT_SIZE - 2
    axes.set_title(legible(title), fontsize=size, **as_typed(title))
    axes.set_xlabel(x, fontsize=TEXT_SIZE)
    axes.set_ylabel(y, fontsize=TEXT_SIZE)


def name_ticks(axes: Axes, which: str, names: Sequence[str]) -> None:
    """Names along the "x" or "y" axis; of many, an evenly spaced few."""
    places = range(0, len(names), -(-len(names) // MOST_NAMES))
    shown = [shortened(names[place]) for place in places]
    size = TEXT_SIZE - (2 if len(shown) > 20 else 1)
    is_crowded = which == "x" and len(shown) * max(map(len, shown)) > 30
    style = {"fontsize": size, "rotation": 90 * is_crowded, **as_typed("".join(shown))}
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_ticks(list(places), [legible(name) for name in shown], **style)


def legend(owner: Axes | Figure, lines: Sequence[Any], names: Sequence[str], **place: Any) -> None:
    # Named afterwards: Matplotlib would drop a label that starts with an underscore.
    box = owner.legend(lines, ["-"] * len(names), fontsize=TEXT_SIZE - 1, frameon=False, **place)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=legible(shortened(name)), **as_typed(name))


def line_styles(n_colours: int = len(COLOURS)) -> Iterator[dict[str, str]]:
    """Each colour solid, then each dashed, and so on."""
    pairs = itertools.product(("-", "--", ":"), COLOURS[:n_colours])
    return itertools.cycle({"linestyle": dash, "color": colour} for dash, colour in pairs)


def day_labels(series: CovarianceSeries) -> NDArray[Any]:
    return np.arange(len(series)) if series.dates is None else series.dates


def day_ticks(axes: Axes, days: NDArray[Any], most: int = 6) -> None:
    """Short labels on an x axis of dates or day numbers."""
    from matplotlib import ticker

    dates: Any = importlib.import_module("matplotlib.dates")  # It has no annotations.

    axes.margins(x=0.01)
    if days.dtype.kind != "M":
        axes.xaxis.set_major_locator(ticker.MaxNLocator(most, integer=True))
        return
    if days[0] == days[-1]:  # Matplotlib would widen a single day to years.
        axes.set_xlim(days[0] - np.timedelta64(1, "D"), days[0] + np.timedelta64(1, "D"))
    locator = dates.AutoDateLocator(minticks=2, maxticks=most + 1)
    # Days are the finest unit, and every gap between `minticks` and `maxticks` needs a step.
    locator.intervald[dates.HOURLY] = [24]
    locator.intervald[dates.DAILY] = [1, 2, 4, 7, 14, 31]
    locator.intervald[dates.MONTHLY] = [1, 2, 3, 4, 6, 12]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axes.xaxis.get_offset_text().set_fontsize(TEXT_SIZE - 1)


def as_typed(text: str) -> dict[str, Any]:
    """Text properties under which `$` is not mathematics, with fonts that have the characters."""
    fonts = dict.fromkeys([_BASE_FONT, *filter(None, map(_font_with, text))])
    return {"parse_math": False, "usetex": False, "fontfamily": list(fonts)}


def shortened(name: str) -> str:
    """A name that leaves the figure some room. Both ends stay, since either may tell it apart."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def legible(text: str) -> str:
    """`text`, with an escape such as \\u4e2d for a character that no installed font can draw."""
    return "".join(c if _font_with(c) else c.encode("unicode_escape").decode() for c in text)


@functools.cache
def _font_with(character: str) -> str | None:
    from matplotlib import font_manager, ft2font

    if not character.isprintable():
        return None
    if character.isascii():
        return _BASE_FONT
    upright = (
        f for f in font_manager.fontManager.ttflist if (f.style, f.weight) == ("normal", 400)
    )
    for font in sorted(upright, key=lambda font: (font.name != _BASE_FONT, font.name)):
        try:
            face = ft2font.FT2Font(font.fname)
        except (OSError, RuntimeError):  # Uninstalled since Matplotlib listed it.
            continue
        if "Last Resort" not in font.name and face.get_char_index(ord(character)):
            return font.name
    return None
