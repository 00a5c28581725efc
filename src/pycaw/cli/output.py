"""Printing and writing results. Users' text is never read as markup or as terminal codes."""

from __future__ import annotations

import contextlib
import io
import os
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

import click

from pycaw._utils.errors import InputError
from pycaw._utils.extras import pl
from pycaw._utils.types import StrPath
from pycaw._utils.writing import naming_errors, write_file
from pycaw.series.parts import defuse

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_UNLIMITED_WIDTH = 100_000
_FAILURE = "pycaw.stdout_failure"


def say(text: str = "") -> None:
    """A result, on stdout."""
    _print(_printable(text) + "\n")


def say_summary(summary: str) -> None:
    """A terminal has just shown the fit's warnings; a file or pipe needs its own copy."""
    lines = summary.split("\n")
    if shares_terminal():
        lines = [line for line in lines if not line.startswith("Warning: ")]
    say("\n".join(lines))


def note(text: str) -> None:
    """A warning, error or remark, on stderr. The run goes on if nobody is reading."""
    try:
        click.echo(_printable(text), err=True)
    except OSError:
        _discard(sys.stderr)


def _print(text: str) -> None:
    try:
        with naming_errors("standard output"):
            click.echo(text, nl=False)
    except OSError as error:
        _discard(sys.stdout)
        _fail_later(error)


def _fail_later(error: OSError) -> None:
    """The run still saves its files when its results cannot be shown."""
    click.get_current_context().meta.setdefault(_FAILURE, error)


def check_printed(ctx: click.Context) -> None:
    """Raises the error that kept the results from their reader, if there was one."""
    if _FAILURE in ctx.meta:
        raise ctx.meta[_FAILURE]


def _discard(stream: TextIO) -> None:
    """Otherwise Python would fail again as it flushes the stream on exit."""
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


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
    console = Console(width=_UNLIMITED_WIDTH, highlight=False)
    with console.capture() as captured:
        console.print(table)
    _print(captured.get())


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.5g}" if isinstance(value, float) else _printable(str(value))


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def check_table_paths(*paths: str | None) -> None:
    for path in filter(None, paths):
        if Path(path).suffix.lower() not in ("", ".csv", ".parquet"):
            raise InputError(f"cannot write {path}: a table is saved as .csv or .parquet")


def write_table(frame: pl.DataFrame, path: StrPath) -> None:
    """As Parquet by that extension, else as CSV whose text a spreadsheet will not run."""

    packed = io.BytesIO()
    if Path(path).suffix.lower() == ".parquet":
        frame.write_parquet(packed)
    else:
        texts = [name for name, dtype in frame.schema.items() if dtype == pl.String]
        for name in texts:
            risky = {t: defuse(t) for t in frame[name].drop_nulls().unique() if defuse(t) != t}
            frame = frame.with_columns(frame[name].replace(risky))
        frame.write_csv(packed)
    try:
        with write_file(path) as file:
            file.write(packed.getbuffer())
    except BrokenPipeError as error:
        _fail_later(error)
