"""Numbers written as text, with either decimal mark and any thousands separator."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.extras import pl
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.io.cells import MISSING
from pycaw.io.options import option
from pycaw.io.table import Batch, Table, as_text, pieces_of

_DECORATION = r"^[\s\x00$€£¥]+|[\s\x00$€£¥]+$"
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def _spelling(mark: str) -> str:
    group = "[ '\u2019" + ("," if mark == "." else ".") + "]"
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
    return rf"^[-+]?{whole}(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?$"


_SPELLINGS = {mark: _spelling(mark) for mark in ".,"}


class NumberReader:
    """Reads some columns of a table, which share one decimal mark."""

    def __init__(self, table: Table, columns: Sequence[int], decimal: str | None) -> None:
        self._table, self._columns = table, list(columns)
        self._decimal = decimal or _marked(
            row[column] for row in table.head for column in self._columns[:20]
        )
        if self._decimal == "," and decimal is None:
            table.note("numbers have a decimal comma")

    @property
    def plain_columns(self) -> list[int]:
        """The columns that the table may parse by itself, where it can."""
        plain = self._decimal == "." or (self._decimal is None and self._table.separator != ";")
        return self._columns if plain else []

    def suits(self, table: Table) -> bool:
        """Whether the first rows of a similar table show the same decimal mark."""
        cells = (cell for column in self._columns[:20] for cell in table.sample(column))
        return self._decimal is not None and _marked(cells) == self._decimal

    def read(self, batch: Batch) -> tuple[FloatArray, BoolArray | None]:
        """The (columns, rows) values, NaN where missing, and which cells are not numbers."""
        columns = [batch[column] for column in self._columns]
        if len(columns) == 1 and columns[0].dtype == pl.Float64 and columns[0].n_chunks() == 1:
            return columns[0].to_numpy()[None], None
        values = np.empty((len(columns), batch.frame.height))
        written = []
        for index, column in enumerate(columns):
            if column.dtype.is_numeric() or column.dtype == pl.Null:
                np.concatenate(pieces_of(column.cast(pl.Float64)), out=values[index])
            else:
                written.append(index)
        if not written:
            return values, None
        self._table.check_types(batch)
        parsed, failed = self._parse(pl.concat(as_text(columns[i]) for i in written))
        bad = np.zeros(values.shape, dtype=np.bool_)
        values[written] = parsed.reshape(len(written), -1)
        bad[written] = failed.reshape(len(written), -1)
        return values, bad if bad.any() else None

    def _parse(self, text: pl.Series) -> tuple[FloatArray, BoolArray]:
        mark = self._decimal or self._settle(text)
        if mark == ".":
            quick = text.cast(pl.Float64, strict=False)
        else:
            swapped = text.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
            quick = swapped.cast(pl.Float64, strict=False)
        values, bad = quick.to_numpy(writable=True), np.zeros(len(text), dtype=np.bool_)
        if quick.null_count() > text.null_count():
            rows = (quick.is_null() & text.is_not_null()).arg_true().to_numpy()
            values[rows], bad[rows] = _parse_slowly(text.gather(rows), mark)
        return values, bad

    def _settle(self, text: pl.Series) -> str:
        """Infers the decimal mark from the whole table, the first time that it matters."""
        if not text.str.contains("[.,]").any():
            return "."
        doubtful, has_hundreds = None, False
        for batch in self._table.batches(self._columns):
            cells = _bare(pl.concat(as_text(batch[column]) for column in self._columns))
            fits = {mark: cells.str.contains(spelling) for mark, spelling in _SPELLINGS.items()}
            if len(telling := cells.filter(fits["."] != fits[","])):
                self._decimal = _marked(telling.head(100))
                break
            either = cells.filter(cells.str.contains(_EITHER)).sort()
            commas = either.filter(either.str.contains(","))
            doubtful = next(iter(commas), doubtful or next(iter(either), None))
            has_hundreds |= bool(cells.str.contains(r"^\d{3}$").any())
        # 1.002 is taken as a thousand only where semicolons and a nearby 998 suggest it.
        suspect = has_hundreds and self._table.separator == ";"
        if self._decimal is None and doubtful and ("," in doubtful or suspect):
            raise InputError(
                f"{self._table.name}: cannot tell whether {doubtful!r} has decimals or thousands. "
                f"Give the decimal mark with {option('decimal')}."
            )
        self._decimal = self._decimal or "."
        if self._decimal == ",":
            self._table.note("numbers have a decimal comma")
        return self._decimal


def _marked(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some cells can be read with just one."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        fits = [mark for mark, spelling in _SPELLINGS.items() if re.match(spelling, cell)]
        if len(fits) == 1 and len(cell) > 1:
            votes[fits[0]] += 1
            if votes[fits[0]] == 5:
                break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _bare(text: pl.Series) -> pl.Series:
    text = text.str.normalize("NFKC").str.replace("\u2212", "-", literal=True)
    text = text.str.replace_all(_DECORATION, "")
    return text.str.replace(r"^\((\d.*)\)$|^(\d.*)-$", "-${1}${2}")  # Accountants write -5 as (5).


def _parse_slowly(text: pl.Series, mark: str) -> tuple[FloatArray, BoolArray]:
    text = _bare(text)
    digits = text.str.replace_all(rf"[^0-9eE+\-{mark}]", "").str.replace(",", ".", literal=True)
    spelt_right = text.str.contains(_SPELLINGS[mark]).to_numpy()
    values = np.where(spelt_right, digits.cast(pl.Float64, strict=False).to_numpy(), np.nan)
    missing = text.str.to_lowercase().is_in([*MISSING, "inf", "-inf", "infinity"]).to_numpy()
    return values, np.isnan(values) & ~missing
