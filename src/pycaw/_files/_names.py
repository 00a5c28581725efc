"""Names of assets in a table's cells."""

import re
import unicodedata

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pycaw._files._options import option
from pycaw._files._table import Table, as_text
from pycaw._utils.errors import InputError

_SAMPLE = 1000
# No Western language has three accented letters in a row, or signs such as ± inside a name.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[\x80-\x9f\xa1-\xbf\xd7\xf7][^\x00-\x7f]")


def encode(column: pl.Series) -> tuple[list[str], NDArray[np.uint32]]:
    """The distinct cells, and each row's index among them. An empty cell is ""."""
    text = as_text(column).fill_null("")
    # A sample usually holds them all, which saves hashing the column twice.
    cells = text.gather_every(len(text) // _SAMPLE + 1).unique(maintain_order=True)
    codes = text.cast(pl.Enum(cells), strict=False)
    if codes.has_nulls():
        cells = pl.concat([cells, text.filter(codes.is_null()).unique(maintain_order=True)])
        codes = text.cast(pl.Enum(cells))
    return cells.to_list(), codes.to_physical().to_numpy().astype(np.uint32)


def tidy_name(cell: str, table: Table) -> str:
    """A name as typed, without padding, and with its accents in one form."""
    name = cell.strip().strip("\0\ufeff\u200b").strip()
    if len(name) > 3 and name.startswith('="') and name.endswith('"'):
        name = name[2:-1]  # Exports write ="0005" so that a spreadsheet keeps the zeros.
    if name.isascii():
        return name
    if table.guessed_encoding and _GARBLED.search(name):
        raise InputError(
            f"{table.name} is not UTF-8, and as Windows-1252 it has the name {name!r}. Give its "
            f"code page with {option('encoding')}, such as cp1251, gbk or shift_jis."
        )
    return unicodedata.normalize("NFC", name)
