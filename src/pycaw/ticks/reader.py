"""One table's rows as `Ticks`."""

import dataclasses
import functools
import math
import re
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.errors import InputError
from pycaw._utils.extras import pl
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.io.cells import TRAILER, TRAILER_NOTE
from pycaw.io.numbers import NumberReader
from pycaw.io.options import option
from pycaw.io.paths import Stream
from pycaw.io.table import Batch, FileHead, Table, UnlikeFileError, as_text
from pycaw.market.time import NAT, SECOND, Span, span_of
from pycaw.market.zones import region_of, to_utc
from pycaw.ticks.columns import Columns, Origin
from pycaw.ticks.filters import Faults, find_marks, mark_rows
from pycaw.ticks.names import BAR_LABELS
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.plausibility import Plausibility, doubt_of_assets
from pycaw.ticks.prices import find_prices, shows_trades, trade_columns
from pycaw.ticks.quotes import NOTE, mid_prices
from pycaw.ticks.rows import NEEDS_INTRADAY, Description, Excluded, Ticks
from pycaw.ticks.symbols import Codes, SymbolReader
from pycaw.ticks.timestamps import UNDEFINED, TimestampReader, any_timestamps

_ROLES_IN_TRAITS = ("period", "zone", "correction")
"""The roles of the columns whose first rows go into `_traits`, even if they are not read."""


class Reader:
    """Recognises a table. It can then read that table, its parts, and other files like it."""

    def __init__(self, table: Table, origin: Origin, options: ReadOptions) -> None:
        self.table, self.origin, self._options = table, origin, options
        self._columns = columns = Columns(table, origin, options)
        self._timestamps = timestamps = TimestampReader(columns, origin, options)
        self._prices = prices = find_prices(columns, origin, options)
        self._symbols = symbols = SymbolReader(columns, prices, origin, options)
        self._plausibility = Plausibility(columns, prices)
        self._marks = find_marks(columns, prices, options)
        chosen = symbols.positions if prices.symbols else [0]
        self._values = [role[i] for role in prices.roles for i in chosen]
        self._numbers = NumberReader(table, self._values, options.decimal)
        self._scale = self._price_scale(columns)
        self._wanted = [*timestamps.columns, *symbols.columns, *symbols.suspects, *self._values]
        self._wanted += [mark.column for mark in self._marks] + self._plausibility.columns
        self._spare_time = columns.candidates("spare_time")[:1]
        self._wanted += symbols.contract + self._spare_time
        if prices.ask:
            table.note(NOTE)
        self._description = self._first_description()

    def describe(self) -> Description:
        return dataclasses.replace(self._description, notes=tuple(self.table.notes))

    @property
    def first_date(self) -> str:
        """The first row's date or timestamp, as it is written."""
        return self.table.first(self._timestamps.columns[0])

    def settled(self) -> Self:
        """Ready to read rows other than its table's first ones, on any thread."""
        self._timestamps.settle()
        return self

    def read(self, part: Table | None = None, *, is_first: bool = True) -> Iterator[Ticks]:
        """The rows of the table, or of a part of it. The table's first batch gets extra checks."""
        symbols, is_empty = self._symbols, True
        if not (symbols.columns or symbols.fixed):
            return
        parsed = self._numbers.plain_columns, self._timestamps.integers
        for batch in (part or self.table).batches(self._wanted, *parsed):
            faults = Faults(self.table, batch, self._options.skip_malformed)
            ticks = self._ticks(batch, [self.origin], faults, is_first=is_first and is_empty)
            if len(ticks.time) or ticks.malformed:
                is_empty = False
                yield ticks
        if is_empty and symbols.fixed:  # An empty file's asset is reported as missing.
            yield Ticks.none(self.origin.name, self.describe(), tuple(symbols.fixed))

    def read_alike(self, streams: Sequence[Stream], origins: Sequence[Origin]) -> Ticks:
        """The rows of several small files, without recognising each.

        Any difference or fault raises `InputError`; each file must then be read for itself.
        """
        columns, numbers = self._columns, self._numbers
        trades = trade_columns(columns) if columns.has_quotes else []
        # If the first rows are all quotes, only the whole file can tell whether trades follow.
        if not self._values or (trades and not shows_trades(columns)):
            raise UnlikeFileError
        compared = trades + [i for role in _ROLES_IN_TRAITS for i in columns.candidates(role)]
        if not columns.are_plainly_named:
            compared = list(range(len(self.table.columns)))
        wanted = [*self._wanted, *compared]
        batch = self.table.read_alike(
            streams, wanted, numbers.plain_columns, self._timestamps.integers
        )
        self._timestamps.settle()
        is_text = any(batch[column].dtype == pl.String for column in self._values)
        for head, origin in zip(FileHead.of_each(self.table, batch), origins, strict=True):
            if self._traits(head, origin) != self._own_traits or (
                is_text and not numbers.suits(head)
            ):
                raise UnlikeFileError
        return self._ticks(batch, origins, Faults(self.table, batch, skip=False), is_first=True)

    def _first_description(self) -> Description:
        columns, prices, timestamps = self._columns, self._prices, self._timestamps
        shape = "wide" if prices.symbols else "per-symbol" if prices.symbol is None else "long"
        length = self._bar_length(columns)
        label = BAR_LABELS.get(columns.keys[timestamps.time], columns.layout.bar_label)
        if length and length >= (columns.layout.end_labelled_from or math.inf):
            label = "end"
        types = columns.find("type")
        return Description(
            layout=columns.layout_name or shape,
            kind=prices.kind,
            source_tz=timestamps.zone,
            clock=timestamps.clock,
            own_tz=region_of(self.table.zones.get(timestamps.time)),
            market_tz=self._market_zone(columns),
            bar_label=label if prices.kind == "bars" else None,
            bar_length=length,
            holds_quotes=bool(prices.ask),
            symbol_from=self._symbols.source,
            type_column=None if types is None else self.table.columns[types],
            doubt=timestamps.doubt or self._symbols.doubt or doubt_of_assets(columns, prices),
        )

    @functools.cached_property
    def _own_traits(self) -> list[object]:
        return self._traits(self.table, self.origin)

    def _traits(self, table: Table, origin: Origin) -> list[object]:
        """What was inferred from a table's first rows and path. Files read as one must share it."""
        columns, options = self._columns.with_rows_of(table, origin), self._options
        traits: list[object] = [
            origin.is_named,
            columns.layout,
            self._timestamps.traits(columns, origin),
            self._market_zone(columns),
            self._bar_length(columns),
            self._price_scale(columns),
            find_marks(columns, self._prices, options),
            columns.has_quotes and shows_trades(columns),
        ]
        if not columns.are_plainly_named:
            anew = Columns(table, origin, options)
            traits += [anew.layout_name, anew.keys]
            if not anew.has_vendors_form:
                traits += [anew.time_and_date, find_prices(anew, origin, options)]
        return traits

    def _ticks(
        self, batch: Batch, origins: Sequence[Origin], faults: Faults, *, is_first: bool
    ) -> Ticks:
        self.table.check_types(batch)
        local, are_in_order = self._timestamps.read(batch, origins)
        untimed, ends = None, _ends_if_sorted(local, batch, are_in_order)
        span = span_of(local if ends is None else local[ends])
        if span is None and len(local) and local.min() == NAT:
            (local, untimed), ends = self._without_timestamps(batch, local, faults), None
        symbols, asset = self._symbols.read(batch, origins, faults)
        values = self._read_values(batch, faults)
        if is_first:
            if ends is None:
                self._timestamps.check_dates(local, asset)
            self._plausibility.check_prices(values, batch.starts)
            self._plausibility.check_contracts(batch, local, asset)
        time = self._in_utc(local, asset, faults, span)
        keep = None if faults.dropped is None else ~faults.dropped
        excluded = _marked(mark_rows(batch, self._marks), untimed, Excluded.NOT_A_TRADE)
        if ends is None or keep is not None:
            extents = self._symbols.file_extents(origins, batch.starts, time, keep)
        else:
            extents = self._symbols.file_extents(origins, range(0, len(ends), 2), time[ends])
        if self._prices.symbols is not None:
            self._plausibility.check_times(batch, keep)
            asset, time, values = _unstacked(len(symbols), time, values, keep)
            keep = None
        if self._prices.ask:
            usable = np.ones(len(time), np.bool_) if excluded is None else excluded == 0
            usable &= True if keep is None else keep
            carries_over = self._columns.layout.sides_carry_over
            values, is_bad = mid_prices(values, time, asset, usable, carries_over=carries_over)
            excluded = _marked(excluded, is_bad, Excluded.SUSPICIOUS)
        if self._prices.symbols is None:
            self._symbols.check_one_asset(batch, time, values[0], excluded)
            if asset is not None:
                symbols, asset, keep = self._symbols.choose(symbols, asset, keep)
        rows = slice(None) if keep is None else keep
        ticks = Ticks(
            sources=tuple(origin.name for origin in origins),
            description=self.describe(),
            symbols=tuple(symbols),
            asset=None if asset is None or len(symbols) == 1 else asset[rows],
            time=time[rows],
            price=values[0][rows],
            open=values[1][rows] if self._prices.open else None,
            excluded=None if excluded is None else excluded[rows],
            malformed=faults.count,
            local_span=span,
        )
        extents += self._symbols.contract_extents(batch, rows, ticks)
        return dataclasses.replace(ticks, extents=tuple(extents))

    def _without_timestamps(
        self, batch: Batch, local: IntArray, faults: Faults
    ) -> tuple[IntArray, BoolArray | None]:
        """The timestamps once the missing ones are dealt with, and the rows that have no trade."""
        untimed, columns = None, self._timestamps.columns
        for column in self._spare_time:  # Until a day's first trade, its time is undefined.
            is_undefined = as_text(batch[columns[-1]]).fill_null("").is_in(["", UNDEFINED])
            spare = any_timestamps(batch[column])
            untimed = is_undefined.to_numpy() & (spare != NAT)
            local = np.where(untimed, spare, local)
        cells = as_text(batch[columns[0]]).fill_null("").str.strip_chars()
        if (is_trailer := cells.str.contains(f"^(?:{TRAILER.pattern})$").to_numpy()).any():
            self.table.note(TRAILER_NOTE)
            faults.pass_over(is_trailer)
        faults.add(local == NAT, columns, self._timestamps.fault(batch))
        return local, None if self._prices.ask else untimed

    def _read_values(self, batch: Batch, faults: Faults) -> FloatArray:
        values, bad = self._numbers.read(batch)
        if bad is not None:
            for column, rows in zip(self._values, bad, strict=True):
                faults.add(rows, [column], f"in column {self.table.columns[column]} is no number")
        if (no_price := self._columns.layout.no_price) is not None:
            values = np.where(values == no_price, np.nan, values)
        return values if self._scale == 1 else values / self._scale

    def _in_utc(
        self, local: IntArray, asset: Codes | None, faults: Faults, span: Span | None
    ) -> IntArray:
        zone = self._timestamps.zone
        if zone is None:
            return local
        if faults.dropped is not None:  # Dropped rows borrow a timestamp that can be converted.
            local = np.where(faults.dropped, max(0, local[faults.dropped.argmin()]), local)
            span = None
        time, unsure = to_utc(local, zone, asset, span, out=local if local.flags.owndata else None)
        if unsure is not None:
            fault = f"is skipped or repeated when the clocks change in {zone}; check "
            faults.add(unsure, self._timestamps.columns, fault + option("source_tz"))
        return time

    def _market_zone(self, columns: Columns) -> str | None:
        zones, column = columns.layout.market_tz, self._prices.symbol
        symbol = "" if column is None or not zones else columns.table.first(column)
        return next((zone for end, zone in zones.items() if symbol.upper().endswith(end)), None)

    def _price_scale(self, columns: Columns) -> float:
        layout = columns.layout
        if not layout.scaled_from:
            return layout.price_scale
        cells = columns.table.sample(self._prices.close[0])
        scaled = [c for c in cells if re.fullmatch(r"\d+", c) and int(c) >= layout.scaled_from]
        return layout.price_scale if 2 * len(scaled) > len(cells) else 1

    def _bar_length(self, columns: Columns) -> int | None:
        if (column := columns.find("period")) is None:
            return columns.layout.bar_length if self._prices.kind == "bars" else None
        cells = set(columns.table.sample(column))
        minutes = {cell.removesuffix(".0") for cell in cells}
        if len(minutes) > 1 or not all(map(str.isdecimal, minutes)):
            need = "read one length at a time" if len(minutes) > 1 else NEEDS_INTRADAY
            raise InputError(
                f"{self.table.name} has bars of period {', '.join(sorted(minutes))}; {need}"
            )
        return (int(minutes.pop()) * 60 * SECOND or None) if minutes else None


def _ends_if_sorted(times: IntArray, batch: Batch, is_known: bool) -> IntArray | None:
    """Each file's first and last row, if its times are sorted. Checks then need only those."""
    if not len(times):
        return None
    starts = np.array(batch.starts)
    if not is_known:
        falls = times[1:] < times[:-1]
        falls[starts[1:] - 1] = False
        if falls.any():
            return None
    return np.column_stack([starts, starts + batch.sizes - 1]).ravel()


def _marked(
    excluded: NDArray[np.uint8] | None, rows: BoolArray | None, reason: Excluded
) -> NDArray[np.uint8] | None:
    """`excluded`, with `reason` set for those of `rows` that are not excluded yet."""
    if rows is None or not rows.any():
        return excluded
    own = rows * np.uint8(reason)
    return own if excluded is None else np.where(excluded > 0, excluded, own)


def _unstacked(
    n_assets: int, time: IntArray, values: FloatArray, keep: BoolArray | None
) -> tuple[Codes, IntArray, FloatArray]:
    """A wide table as a long one. An empty cell is no trade, rather than a trade with no price."""
    values = values.reshape(len(values) // n_assets, n_assets, len(time))
    filled = ~np.isnan(values[0]) if keep is None else ~np.isnan(values[0]) & keep
    asset = np.arange(n_assets, dtype=np.uint32).repeat(filled.sum(axis=1))
    return asset, np.broadcast_to(time, filled.shape)[filled], np.array([v[filled] for v in values])
