"""Which layout a table has, and what each of its columns is for."""

from __future__ import annotations

import copy
import datetime
import functools
import re
from collections.abc import Callable
from dataclasses import dataclass

from pycaw._utils.errors import InputError, listing
from pycaw.io.cells import Kind, commonest_kind, spelling_of
from pycaw.io.dates import Fields
from pycaw.io.options import option
from pycaw.io.table import Table
from pycaw.market.time import epoch_unit
from pycaw.ticks.layouts import Layout, as_vendor
from pycaw.ticks.names import ROLES, SURE_PRICES, key_of
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.rows import NEEDS_INTRADAY, StrayTableError
from pycaw.ticks.vendors import VENDORS, RowForm

_CELLS_JUDGED = 9
_LAYOUT_ROLES = ("open", "bid", "ask", "type", "exchange", "condition")
OWN_LAYOUT = "custom"


@dataclass(frozen=True, kw_only=True)
class Origin:
    """What is known of a table from outside it."""

    name: str
    """The name of the file or table, as the caller knows it."""
    path: str = ""
    """With forward slashes, and with the member of an archive or the sheet of a workbook."""
    symbol: str | None = None
    is_named: bool = False
    """Whether the caller gave the symbol, so that it overrides the table's."""
    date: datetime.date | None = None
    nearby: Callable[[Table, int], set[Fields]] | None = None
    has_peers: bool = False
    """Whether the files given with this one seem to be named after other symbols."""


class Columns:
    """A table's columns, found by role."""

    def __init__(self, table: Table, origin: Origin, options: ReadOptions) -> None:
        self.table, self._options = table, options
        self.keys = [key_of(name) if table.has_header else "" for name in table.columns]
        self._kinds: dict[int, Kind] = {}
        self._candidates: dict[str, list[int]] = {}
        self._is_told_by_rows = not table.has_header
        self.has_vendors_form = False
        """Whether the rows fit a vendor's form, which then says what every column is."""
        self.layout_name: str | None = OWN_LAYOUT
        if isinstance(own := options.layout, Layout):
            self._vendor = as_vendor(own)
            self._apply(own)
        else:
            chosen = None if own is None else str(own)
            marked = chosen or (self._vendor_by_header() if table.has_header else None)
            by_rows = None if marked != chosen else self._vendor_by_rows(chosen, origin.path)
            self.layout_name = marked or by_rows
            self._vendor = VENDORS[self.layout_name or "long"]
        self.layout = self._vendor.at(origin.path)

    def kind(self, column: int) -> Kind:
        if column not in self._kinds:
            self._kinds[column] = commonest_kind(self.table.sample(column)[:_CELLS_JUDGED])
        return self._kinds[column]

    def candidates(self, role: str) -> list[int]:
        if role not in self._candidates:
            own = self.layout.roles.get(role)
            names = ROLES[role] if own is None else own.split()
            found = [i for name in names if name in self.keys for i in self._positions(name)]
            self._candidates[role] = found
        return self._candidates[role]

    def with_rows_of(self, table: Table, origin: Origin) -> Columns:
        """The same columns, in a table that has this one's header."""
        columns = copy.copy(self)
        columns.table, columns._kinds, columns.layout = table, {}, self._vendor.at(origin.path)
        return columns

    @property
    def are_plainly_named(self) -> bool:
        """Whether the names alone say which column has the prices, whatever the rows hold."""
        named = [role for role in ("price", "close", "open") if self.candidates(role)]
        is_plain = named in (["price"], ["close"], ["close", "open"])
        return is_plain and not self._is_told_by_rows and not SURE_PRICES.isdisjoint(self.keys)

    @property
    def has_quotes(self) -> bool:
        return bool(self.candidates("bid") and self.candidates("ask"))

    def find(self, role: str) -> int | None:
        return self.only(self.candidates(role), role)

    def only(self, candidates: list[int], role: str) -> int | None:
        """The preferred candidate, unless another column has the same name."""
        if not candidates:
            return None
        if len(candidates) == 1:
            return candidates[0]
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
        return None if wanted is None else self._position(wanted, role)

    def _position(self, wanted: str, role: str) -> int:
        names = self.table.columns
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
        name = f"{role}_column"
        remedy = f"{how} with {f'{name} in the layout' if role in _LAYOUT_ROLES else option(name)}"
        remedy += advice
        return InputError(f"{table.name} {fault}. {seen}. {remedy}.")

    @functools.cached_property
    def time_and_date(self) -> tuple[int, int | None]:
        """The column of timestamps or times of day, and that of dates if there is one."""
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
        date = next(filter(self._holds_dates, named), None) if date is None else date
        fault = "has no column of times" if date is None else "has dates but no times of day"
        message, may_hold_prices = str(self.refusal(fault, "time")), self._may_hold_prices()
        is_one_series = len(self.keys) == 2 and self.kind(1) == "number"
        if date is not None and (may_hold_prices or is_one_series) and self._has_a_row_a_day(date):
            message = f"{self.table.name} {fault}, as daily prices do; {NEEDS_INTRADAY}"
        raise InputError(message) if may_hold_prices else StrayTableError(message)

    def _has_a_row_a_day(self, date: int) -> bool:
        """Whether each asset has one row a day, in which case there is no column of times."""
        texts = (i for i in self._first_columns() if self.kind(i) == "text")
        key = [date, *(self.candidates("symbol") or texts)][:2]
        days = [tuple(row[i] for i in key) for row in self.table.head]
        return 2 * len(set(days)) > len(days)

    def _may_hold_prices(self) -> bool:
        if not self.table.has_header:
            return any(self.kind(i) == "number" for i in self._first_columns())
        is_wide = all(self.kind(i) == "number" for i in self._first_columns()[1:])
        is_named = any(map(self.candidates, ("price", "close", "fallback", "bid")))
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
        if self.kind(column) == "timestamp":
            return is_named or not self._shows_times(column)
        if _mostly(r"\d{1,4}[.,]\d+", cells):  # These are the prices of a ticker such as DAY.
            return False
        if is_named and self.kind(column) != "clock":
            return not self._shows_times(column)
        return not self.keys[column] and _mostly(r"(19|20)\d\d[01]\d[0-3]\d", cells)

    def _holds_times(self, column: int) -> bool:
        """Whether a column that is named like a time or a date has times of day."""
        if column not in self.candidates("time"):
            return self._shows_times(column) or self._is_serial(column)
        if self.kind(column) == "timestamp":
            spellings = filter(None, map(spelling_of, self.table.sample(column)))
            return any(spelling.has_time for spelling in spellings)
        # T, DT and TS are also tickers, so another column's timestamps outrank them.
        is_weak = len(self.keys[column]) <= 2 and not self._shows_times(column)
        return not (is_weak and any(map(self._shows_times, self._first_columns())))

    def _is_serial(self, column: int) -> bool:
        cells = self.table.sample(column)
        return any(re.fullmatch(r"\d{5}[.,]\d*[1-9]\d*", cell) for cell in cells)

    def _shows_times(self, column: int) -> bool:
        """Whether the cells themselves are plainly timestamps or times of day."""
        cells, kind = self.table.sample(column), self.kind(column)
        if kind == "timestamp":
            spellings = filter(None, map(spelling_of, cells))
            return any(not spelling.is_midnight for spelling in spellings)
        if kind == "number" and (column == 0 or column in self.candidates("date")):
            whole = re.match(r"\d{9,19}", cells[0])
            return bool(whole and (epoch_unit(int(whole[0])) or spelling_of(cells[0])))
        return kind == "clock"

    def _vendor_by_header(self) -> str | None:
        for name, vendor in VENDORS.items():
            if not any(map(self._has, vendor.headers)):
                continue
            if vendor.type_codes is None:
                return name
            self._is_told_by_rows = True
            types = (self.table.sample(i) for key in ROLES["type"] for i in self._positions(key))
            if _mostly(rf"{vendor.type_codes}(\.0)?", next(types, [])):
                return name
        return None

    def _vendor_by_rows(self, chosen: str | None, path: str) -> str | None:
        """The vendor whose form the first rows have. The columns then get that form's names."""
        rows = functools.cache(lambda: self.table.lines(_CELLS_JUDGED))
        header = ",".join(self.keys)

        def fits(form: RowForm, *, anywhere: bool) -> bool:
            if self.table.has_header and not (form.header and re.fullmatch(form.header, header)):
                return False
            return bool(anywhere or re.search(form.path, path)) and _mostly(form.row, rows())

        # A layout that was asked for need not match the path, but a form that does is preferred.
        tries = [(chosen, False), (chosen, True)] if chosen else [(name, False) for name in VENDORS]
        for name, anywhere in tries:
            if form := next((f for f in VENDORS[name].forms if fits(f, anywhere=anywhere)), None):
                self.keys = (form.columns.split() + [""] * len(self.keys))[: len(self.keys)]
                self._is_told_by_rows = self.has_vendors_form = True
                return name
        return None

    def _apply(self, layout: Layout) -> None:
        """Each column that the layout names becomes the only one for its role."""
        wanted = {role: getattr(layout, f"{role}_column") for role in _LAYOUT_ROLES}
        chosen = {role: self._position(own, role) for role, own in wanted.items() if own}
        for role, column in chosen.items():
            self._candidates[role], self.keys[column] = [column], role


def _mostly(pattern: str, cells: list[str]) -> bool:
    return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > len(cells)
