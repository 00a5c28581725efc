"""Printing and writing results. Users' text is never read as markup or as terminal codes."""

from __future__ import annotations

import io
import os
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pycaw._utils.archive import atomic_write, check_output
from pycaw._utils.errors import InputError
from pycaw._utils.types import StrPath
from pycaw.series.parts import defuse

if TYPE_CHECKING:
    import polars as pl

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_UNLIMITED_WIDTH = 100_000


def say(text: str = "") -> None:
    """A result, on stdout."""
    click.echo(_printable(text))


def note(text: str) -> None:
    """A warning, error or remark, on stderr."""
    click.echo(_printable(text), err=True)


def shares_terminal() -> bool:
    """Whether results and remarks appear together, on a screen."""
    return sys.stdout.isatty() and sys.stderr.isatty()


def show_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1
) -> None:
    """A table on stdout. The first `text_columns` align left; no cell is ever cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, header in enumerate(headers):
        table.add_column(
            Text(_cell(header)), justify="left" if position < text_columns else "right"
        )
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    Console(width=_UNLIMITED_WIDTH, highlight=False).print(table)


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.5g}" if isinstance(value, float) else _printable(str(value))


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def check_outputs(
    inputs: Iterable[str], *, files: Iterable[str | None], folder: str | None = None
) -> None:
    """Refuses, before long work, outputs that cannot be written or would overwrite something."""
    taken = {os.path.realpath(path): "is an INPUT" for path in inputs}
    for path in filter(None, files):
        check_output(path)
        if (real := os.path.realpath(path)) in taken:
            raise InputError(f"{path} {taken[real]}, and would be overwritten")
        taken[real] = "is given twice"
    if folder is not None:
        place = Path(folder)
        if place.exists() and not place.is_dir():
            raise InputError(f"cannot write into {folder}: it is not a folder")
        check_output(place / "table" if place.exists() else place)


def check_table_paths(*paths: str | None) -> None:
    for path in filter(None, paths):
        if Path(path).suffix.lower() not in ("", ".csv", ".parquet"):
            raise InputError(f"cannot write {path}: a table is saved as .csv or .parquet")


def write_table(frame: pl.DataFrame, path: StrPath) -> None:
    """As Parquet by that extension, else as CSV whose text a spreadsheet will not run."""
    import polars as pl

    packed = io.BytesIO()
    if Path(path).suffix.lower() == ".parquet":
        frame.write_parquet(packed)
    else:
        texts = [name for name, dtype in frame.schema.items() if dtype == pl.String]
        for name in texts:
            risky = {t: defuse(t) for t in frame[name].drop_nulls().unique() if defuse(t) != t}
            frame = frame.with_columns(frame[name].replace(risky))
        frame.write_csv(packed)
    with atomic_write(path) as file:
        file.write(packed.getbuffer())
