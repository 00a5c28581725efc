"""The sheets of a workbook."""

from collections.abc import Iterator, Sequence
from typing import Any

from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import pl, require
from pycaw.io.header import IsKnown, find_header
from pycaw.io.options import option
from pycaw.io.paths import Stream
from pycaw.io.table import HEAD_ROWS, Batch, Table

EVERY_SHEET = "*"
_DAY_ZERO = r"^1899-12-3[01] "  # Excel gives a bare time of day this date.


class SheetTable(Table):
    def __init__(self, name: str, book: Any, sheet: str, known: IsKnown) -> None:
        super().__init__(name)
        self.sheet, self._book = sheet, book
        cells = pl.all().str.strip_chars().str.replace(_DAY_ZERO, "")
        # A spreadsheet turns the ticker TRUE into a truth value.
        self._text = self._load("string").select(cells.replace("true", "TRUE"))
        rows = self._text.head(2 * HEAD_ROWS).fill_null("").rows()
        header = find_header(rows, known)
        self.has_header, self._skip = header.names is not None, header.first_row
        self.columns = header.names or [str(i + 1) for i in range(header.width)]
        self.head = [list(row[: len(self.columns)]) for row in rows[self._skip :] if any(row)]
        self.units = header.units
        if header.skipped:
            self.note(f"{header.skipped} rows of text above the data were passed over")

    def all_rows(self) -> list[list[str]]:
        """The whole sheet as text, titles and notes included."""
        return [list(row) for row in self._text.fill_null("").rows()]

    def _load(self, dtype: str) -> pl.DataFrame:
        sheet = self._book.load_sheet(self.sheet, header_row=None, skip_rows=0, dtypes=dtype)
        frame: pl.DataFrame = sheet.to_polars()
        frame.columns = [str(i) for i in range(frame.width)]
        return frame

    def batches(
        self, columns: Sequence[int], numbers: Sequence[int] = (), integers: Sequence[int] = ()
    ) -> Iterator[Batch]:
        frame = self._text[[str(i) for i in sorted({*columns, *numbers})]].slice(self._skip)
        # As text, a number keeps only nine decimals.
        exact = self._load("float").slice(self._skip) if numbers else frame
        frame = frame.with_columns(_exact(frame[str(i)], exact[str(i)]) for i in numbers)
        yield Batch(frame, lambda row: f"{self.name}, row {self._skip + row + 1}")


def _exact(text: pl.Series, values: pl.Series) -> pl.Series:
    is_number = text.cast(pl.Float64, strict=False).is_not_null() & values.is_not_null()
    if is_number.sum() == text.count():
        return values
    return values.cast(pl.String).zip_with(is_number, text)


def sheet_tables(stream: Stream, sheet: str | int | None, known: IsKnown) -> list[SheetTable]:
    require("fastexcel", "excel")
    import fastexcel

    try:
        book = fastexcel.read_excel(stream.read())
        names = _chosen(stream, book.sheet_names, sheet)
        several = len(book.sheet_names) > 1
        tables = [
            SheetTable(
                f"{stream.name}, sheet {name}" if several else stream.name, book, name, known
            )
            for name in names
        ]
    except (fastexcel.FastExcelError, pl.exceptions.PolarsError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{stream.name} is damaged, or is not a workbook: {reason}") from None
    if not tables:
        raise InputError(f"{stream.name} has no sheets")
    filled = [table for table in tables if len(table.head) > 1] or tables[:1]
    if len(filled) > 1 and sheet != EVERY_SHEET:
        raise InputError(
            f"{stream.name} has tables on several sheets ({listing(t.sheet for t in filled)}); "
            f"choose one with {option('sheet')}, or give '{EVERY_SHEET}' for all"
        )
    if others := [table.sheet for table in tables if table not in filled and table.columns]:
        filled[0].note(f"sheets with no table were passed over: {listing(others)}")
    return filled


def _chosen(stream: Stream, names: list[str], sheet: str | int | None) -> list[str]:
    if sheet in (None, EVERY_SHEET):
        return names
    if isinstance(sheet, str) and sheet in names:
        return [sheet]
    if str(sheet).isdecimal() and 1 <= int(str(sheet)) <= len(names):
        return [names[int(str(sheet)) - 1]]
    raise InputError(f"{stream.name} has no sheet {sheet!r}, only: {listing(names)}")
