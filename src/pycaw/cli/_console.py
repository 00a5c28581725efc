"""Printing. Users' text is never read as markup or as terminal codes."""

import re
import sys
from collections.abc import Iterable, Sequence

import click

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
