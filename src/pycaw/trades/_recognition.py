"""Which layout a table has, and what each of its columns is for."""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Callable
from dataclasses import dataclass

from pycaw._files._date_order import Fields
from pycaw._files._options import option
from pycaw._files._spellings import Kind, commonest_kind, spelling_of
from pycaw._files._table import Table
from pycaw._utils.errors import InputError, listing
from pycaw.trades._epochs import epoch_unit
from pycaw.trades._layouts import LAYOUTS, Bare
from pycaw.trades._options import ReadOptions
from pycaw.trades._ticks import StrayTableError
from pycaw.trades._vocabulary import ROLES, key_of

_CELLS_JUDGED = 9


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What is known of a table from outside it."""

    path: str = ""
    symbol: str | None = None
    is_named: bool = False
    """Whether the caller gave the symbol, so that it overrides the table's."""
    date: datetime.date | None = None
    nearby: Callable[[Table, int], set[Fields]] | None = None
    has_peers: bool = False
    """Whether the files given with this one seem to be named after other symbols."""


class Columns:
    """A table's columns, found by role."""

    def __init__(self, table: Table, setting: Setting, options: ReadOptions) -> None:
        self.table, self._options = table, options
        self.keys = [key_of(name) if table.has_header else "" for name in table.columns]
        self._kinds: dict[int, Kind] = {}
        if table.has_header:
            marked = (
                n for n, layout in LAYOUTS.items() if layout.header and self._has(layout.header)
            )
            self.layout_name = options.layout or next(marked, None)
        else:
            self.layout_name = self._name_bare_columns(setting.path.replace("\\", "/"))
        self.layout = LAYOUTS[self.layout_name or "long"]

    def kind(self, column: int) -> Kind:
        if column not in self._kinds:
            self._kinds[column] = commonest_kind(self.table.sample(column)[:_CELLS_JUDGED])
        return self._kinds[column]

    def candidates(self, role: str) -> list[int]:
        names = self.layout.roles.get(role, ROLES[role]).split()
        return [i for name in names if name in self.keys for i in self._positions(name)]

    def find(self, role: str) -> int | None:
        return self.only(self.candidates(role), role)

    def only(self, candidates: list[int], role: str) -> int | None:
        """The preferred candidate, unless it has a namesake."""
        if not candidates:
            return None
        names = [self.table.columns[i] for i in candidates]
        twins = [i for i in candidates if self.keys[i] == self.keys[candidates[0]]]
        is_index_copy = len({tuple(self.table.sample(i)) for i in twins}) == 1
        if not is_index_copy and role in ("time", "symbol", "price", "close"):
            name = "price" if role == "close" else role
            raise self.refusal(f"has several columns for the {name}, {listing(names)}", name)
        return candidates[0]

    def given(self, role: str) -> int | None:
        """The column that the caller chose for a role."""
        wanted: str | None = getattr(self._options, f"{role}_column")
        names = self.table.columns
        if wanted is None:
            return None
        alike = [i for i, name in enumerate(names) if name == wanted.strip()]
        alike = alike or [i for i, key in enumerate(self.keys) if key and key == key_of(wanted)]
        if len(alike) == 1:
            return alike[0]
        if not alike and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return int(wanted) - 1
        raise self.refusal(f"has {'several columns' if alike else 'no column'} {wanted!r}", role)

    def refusal(self, fault: str, role: str, advice: str = "") -> InputError:
        table = self.table
        if table.has_header:
            seen, how = f"Its columns are {listing(table.columns, 20)}", "Name one"
        else:
            first = listing(table.head[0] if table.head else [], 20)
            seen, how = f"It has no header, and starts {first}", "Give a position from 1"
        remedy = f"{how} with {option(f'{role}_column')}{advice}"
        return InputError(f"{table.name} {fault}. {seen}. {remedy}.")

    @functools.cached_property
    def time_and_date(self) -> tuple[int, int | None]:
        """The column of stamps or times of day, and that of dates if there is one."""
        date, time = self.given("date"), self.given("time")
        named = self.candidates("time") + self.candidates("date")
        if time is None:
            timed = [i for i in named if i != date and self._holds_times(i)]
            timed = timed or [i for i in self._first_columns() if self._shows_times(i)][:1]
            time = self.only(timed or self._last_resort(), "time")
        # Without its name, a date such as an expiry must not pass for the day of the trade.
        beside = [i for i in self._first_columns() if time is None or i in (0, time - 1)]
        others = [i for i in (*self.candidates("date"), *beside) if i != time]
        if date is None:
            date = next((i for i in others if self._holds_dates(i)), None)
        if time is not None:
            return time, date
        fault = "has no column of times"
        if date is not None or any(map(self._holds_dates, named)):
            fault = (
                "has dates but no times of day; realized covariance needs prices within each day"
            )
        refusal = self.refusal(fault, "time")
        raise refusal if self._may_hold_prices() else StrayTableError(*refusal.args)

    def _may_hold_prices(self) -> bool:
        if not self.table.has_header:
            return any(self.kind(i) == "number" for i in self._first_columns())
        is_wide = all(self.kind(i) == "number" for i in self._first_columns()[1:])
        is_named = any(map(self.candidates, ("price", "close", "fallback")))
        return is_named or (is_wide and len(self.keys) > 2)

    def _last_resort(self) -> list[int]:
        """A column of dates whose spelling is unknown, or whose first rows are all one midnight."""
        for column in self.candidates("date") or self._first_columns()[:1]:
            cells = set(self.table.sample(column))
            spelling = spelling_of(min(cells)) if len(cells) == 1 else None
            is_foreign = self.kind(column) == "text" and any(":" in cell for cell in cells)
            if self._options.time_format or is_foreign or (spelling and spelling.has_time):
                return [column]
        return []

    def _first_columns(self) -> range:
        return range(min(len(self.keys), 30))

    def _has(self, names: str) -> bool:
        return all(name in self.keys for name in names.split())

    def _positions(self, key: str) -> list[int]:
        return [i for i, own in enumerate(self.keys) if own == key]

    def _holds_dates(self, column: int) -> bool:
        cells = self.table.sample(column)
        is_named = column in self.candidates("date")
        if self.kind(column) == "stamp":
            return is_named or not self._shows_times(column)
        if _mostly(r"\d{1,4}[.,]\d+", cells):  # Prices, of a ticker such as DAY.
            return False
        if is_named and self.kind(column) != "clock":
            return not self._shows_times(column)
        return not self.keys[column] and _mostly(r"(19|20)\d\d[01]\d[0-3]\d", cells)

    def _holds_times(self, column: int) -> bool:
        """For a column with the name of a time or date."""
        if column not in self.candidates("time"):
            return self._shows_times(column) or self._is_serial(column)
        if self.kind(column) == "stamp":
            spellings = filter(None, map(spelling_of, self.table.sample(column)))
            return any(spelling.has_time for spelling in spellings)
        # T, DT and TS are also tickers, so another column's stamps outrank them.
        is_weak = len(self.keys[column]) <= 2 and not self._shows_times(column)
        return not (is_weak and any(map(self._shows_times, self._first_columns())))

    def _is_serial(self, column: int) -> bool:
        cells = self.table.sample(column)
        return any(re.fullmatch(r"\d{5}[.,]\d*[1-9]\d*", cell) for cell in cells)

    def _shows_times(self, column: int) -> bool:
        """Whether the cells themselves are plainly stamps or times of day."""
        cells, kind = self.table.sample(column), self.kind(column)
        if kind == "stamp":
            spellings = filter(None, map(spelling_of, cells))
            return any(not spelling.is_midnight for spelling in spellings)
        if kind == "number" and (column == 0 or column in self.candidates("date")):
            whole = re.match(r"\d{9,19}", cells[0])
            return bool(whole and (epoch_unit(int(whole[0])) or spelling_of(cells[0])))
        return kind == "clock"

    def _name_bare_columns(self, path: str) -> str | None:
        rows = [",".join(row) for row in self.table.head[:_CELLS_JUDGED]]
        chosen = self._options.layout

        def fits(bare: Bare) -> bool:
            in_place = chosen is not None or re.search(bare.path, path)
            return bool(in_place) and _mostly(bare.row, rows)

        for name in [chosen] if chosen else LAYOUTS:
            if bare := next(filter(fits, LAYOUTS[name].bare), None):
                self.keys = (bare.columns.split() + self.keys)[: len(self.keys)]
                return name
        return chosen


def _mostly(pattern: str, cells: list[str]) -> bool:
    return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > len(cells)
