"""Malformed rows: the first is refused with its place, or all are skipped and counted."""

from collections.abc import Sequence

from pycaw._files._options import option
from pycaw._files._table import Batch, Table, as_text
from pycaw._utils.errors import InputError
from pycaw._utils.types import BoolArray


class Faults:
    """Those of one batch."""

    def __init__(self, table: Table, batch: Batch, skip: bool) -> None:
        self._table, self._batch, self._skip = table, batch, skip
        self.count = len(batch.broken)
        self.dropped: BoolArray | None = None
        """The malformed rows, and those that are empty or repeat the header."""
        if batch.broken:
            self._refuse(batch.broken[0])

    def add(self, rows: BoolArray, columns: Sequence[int], fault: str) -> None:
        """The message gives the cells of `columns`, then `fault`."""
        if not rows.any():
            return
        if self.dropped is None:
            self.dropped = self._table.fillers(self._batch)
        rows = rows & ~self.dropped
        if rows.any():
            row = int(rows.argmax())
            cells = " ".join(as_text(self._batch[i].slice(row, 1))[0] or "" for i in columns)
            self._refuse(f"{self._batch.place(row)}: {cells[:80]!r} {fault}")
        self.count += int(rows.sum())
        self.dropped |= rows

    def _refuse(self, message: str) -> None:
        if not self._skip:
            raise InputError(f"{message}. {option('skip_malformed')} skips and counts such rows.")
