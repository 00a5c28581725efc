"""Whether 01/02/2001 has its day or its month first."""

import datetime
from collections.abc import Callable, Iterable, Iterator

import polars as pl

from pycaw._files._options import option
from pycaw._files._table import Table, as_text
from pycaw._utils.errors import InputError

Fields = tuple[int, int, int]
"""The three numbers of a date, as written."""

_FIELDS = r"^\W*(?:[A-Za-z]+,? )?([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4}|[0-9]{2})"


class DateOrder:
    """Settles a column's order on first call: from the column, else from the file's surroundings.

    `named` is a date in the file's name, and `nearby` gives the dates of files like this one.
    """

    def __init__(
        self,
        table: Table,
        column: int,
        given: str | None,
        named: datetime.date | None = None,
        nearby: Callable[[], set[Fields]] = set,
    ) -> None:
        self._table, self._column, self._order = table, column, given
        self._named, self._nearby = named, nearby

    def __call__(self) -> str:
        if self._order is None:
            self._order = self._settle()
            self._table.note(f"dates have the {'day' if self._order == 'dmy' else 'month'} first")
        return self._order

    def _settle(self) -> str:
        dates: set[Fields] = set()
        for more in self._evidence():
            dates |= more
            if len(_shown(dates)) == 1 and min(year for _, _, year in dates) > 31:
                break
        shown = _shown(dates) or self._by_name(dates)
        if not shown or any(year <= 31 for _, _, year in dates):
            dates |= self._nearby()
            shown = shown or _shown(dates)
        example = next(iter(self._table.sample(self._column)), "01/02/2001")
        if not shown and (example[:6].count(".") == 2 or all(a == b for a, b, _ in dates)):
            shown = {"dmy"}  # No country writes the month first with points.
        if len(shown) == 1 and not _may_start_with_year(dates):
            return shown.pop()
        why = "some dates fit only each" if len(shown) > 1 else "the dates fit more than one"
        raise InputError(
            f"{self._table.name}: cannot tell the order of day, month and year in dates such as "
            f"{example!r}, since {why}. Give {option('date_order')} as dmy, mdy or ymd."
        )

    def _evidence(self) -> Iterator[set[Fields]]:
        yield date_fields(self._table.sample(self._column))
        for batch in self._table.batches([self._column]):
            yield date_fields(as_text(batch[self._column]))

    def _by_name(self, dates: set[Fields]) -> set[str]:
        if (named := self._named) is None or named.day == named.month:
            return set()
        written = {(first, second) for first, second, _ in dates}
        readings = {"dmy": (named.day, named.month), "mdy": (named.month, named.day)}
        return {order for order, pair in readings.items() if pair in written}


def date_fields(cells: Iterable[str]) -> set[Fields]:
    starts = pl.Series(cells, dtype=pl.String).str.slice(0, 24).str.extract(_FIELDS, 0).unique()
    fields = starts.drop_nulls().str.extract_groups(_FIELDS).struct.unnest()
    return set(fields.cast(pl.Int64).iter_rows())


def _shown(dates: set[Fields]) -> set[str]:
    orders = {"dmy" for first, second, _ in dates if second <= 12 < first <= 31}
    return orders | {"mdy" for first, second, _ in dates if first <= 12 < second <= 31}


def _may_start_with_year(dates: set[Fields]) -> bool:
    """As in 24/01/15, 24/01/16: of two-digit fields, the year is the one that changes least."""
    if any(second > 12 or not 1 <= last <= 31 for _, second, last in dates):
        return False
    return len({first for first, _, _ in dates}) < len({last for _, _, last in dates})
