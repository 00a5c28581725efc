"""One table's rows as `Ticks`."""

import re
from collections.abc import Iterator

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.io.numbers import NumberReader
from pycaw.io.options import option
from pycaw.io.table import Batch, Table
from pycaw.market.time import NAT, SECOND
from pycaw.market.zones import region_of, to_utc
from pycaw.ticks.columns import Columns, Setting, find_prices
from pycaw.ticks.filters import Faults, find_marks, mark_rows
from pycaw.ticks.layouts import BAR_LABELS
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.plausibility import Plausibility
from pycaw.ticks.rows import Description, Ticks
from pycaw.ticks.symbols import Codes, SymbolReader
from pycaw.ticks.timestamps import StampReader


class Reader:
    def __init__(self, table: Table, setting: Setting, options: ReadOptions) -> None:
        self._table, self._options = table, options
        self._columns = columns = Columns(table, setting, options)
        self._stamps = StampReader(columns, setting, options)
        self._prices = prices = find_prices(columns, setting, options)
        self._symbols = SymbolReader(columns, prices, setting, options)
        self._plausibility = Plausibility(columns, prices)
        self._marks = find_marks(columns, options, is_wide=prices.symbols is not None)
        chosen = self._symbols.positions if prices.symbols else [0]
        self._values = [role[i] for role in (prices.close, prices.open) if role for i in chosen]
        self._numbers = NumberReader(table, self._values, options.decimal)
        self._scale = self._price_scale()

    def describe(self) -> Description:
        columns, prices = self._columns, self._prices
        shape = "wide" if prices.symbols else "per-symbol" if prices.symbol is None else "long"
        symbol = "" if prices.symbol is None else next(iter(self._table.sample(prices.symbol)), "")
        zones = (z for end, z in columns.layout.market_tz.items() if symbol.upper().endswith(end))
        label = BAR_LABELS.get(columns.keys[self._stamps.time], columns.layout.bar_label)
        return Description(
            layout=columns.layout_name or shape,
            kind=prices.kind,
            source_tz=self._stamps.zone,
            own_tz=region_of(self._table.zones.get(self._stamps.time)),
            market_tz=next(zones, None),
            bar_label=label if prices.kind == "bars" else None,
            bar_length=self._bar_length(),
            notes=tuple(self._table.notes),
        )

    def read(self) -> Iterator[Ticks]:
        symbols = self._symbols
        if not (symbols.columns or symbols.fixed):
            return
        wanted = [*self._stamps.columns, *symbols.columns, *symbols.suspects, *self._values]
        wanted += [mark.column for mark in self._marks] + self._plausibility.columns
        is_empty = True
        for batch in self._table.batches(wanted, self._numbers.plain_columns):
            ticks = self._ticks(batch, is_first=is_empty)
            if len(ticks.time) or ticks.malformed:
                is_empty = False
                yield ticks
        if is_empty and symbols.fixed:  # So that the assets are missed rather than forgotten.
            no_values = np.empty((len(self._values), 0))
            yield self._unstacked(np.empty(0, np.int64), no_values, None, 0)

    def _ticks(self, batch: Batch, *, is_first: bool) -> Ticks:
        faults = Faults(self._table, batch, self._options.skip_malformed)
        local = self._stamps.read(batch)
        if len(local) and local.min() == NAT:
            faults.add(local == NAT, self._stamps.columns, self._stamps.fault)
        symbols, asset = self._symbols.read(batch, faults)
        values = self._read_values(batch, faults)
        if is_first:
            self._stamps.check_dates(local, asset)
            self._plausibility.check_prices(values)
            self._plausibility.check_contracts(batch, local, asset)
        time = self._in_utc(local, asset, faults)
        keep = None if faults.dropped is None else ~faults.dropped
        if self._prices.symbols is not None:
            self._plausibility.check_times(batch, keep)
            return self._unstacked(time, values, keep, faults.count)
        excluded = mark_rows(batch, self._marks)
        self._symbols.check_one_asset(batch, time, values[0], excluded)
        if asset is not None:
            symbols, asset, keep = self._symbols.choose(symbols, asset, keep)
        rows = slice(None) if keep is None else keep
        return Ticks(
            symbols=tuple(symbols),
            asset=None if asset is None or len(symbols) == 1 else asset[rows],
            time=time[rows],
            price=values[0][rows],
            open=values[1][rows] if self._prices.open else None,
            excluded=None if excluded is None else excluded[rows],
            malformed=faults.count,
        )

    def _read_values(self, batch: Batch, faults: Faults) -> FloatArray:
        values, bad = self._numbers.read(batch)
        if bad is not None:
            for column, rows in zip(self._values, bad, strict=True):
                faults.add(rows, [column], f"in column {self._table.columns[column]} is no number")
        if (no_price := self._columns.layout.no_price) is not None:
            values = np.where(values == no_price, np.nan, values)
        return values if self._scale == 1 else values / self._scale

    def _in_utc(self, local: IntArray, asset: Codes | None, faults: Faults) -> IntArray:
        zone = self._stamps.zone
        if zone is None:
            return local
        if faults.dropped is not None:  # They borrow a stamp that can be converted.
            local = np.where(faults.dropped, max(0, local[faults.dropped.argmin()]), local)
        time, unsure = to_utc(local, zone, asset)
        if unsure is not None:
            fault = f"is skipped or repeated when the clocks change in {zone}; check "
            faults.add(unsure, self._stamps.columns, fault + option("source_tz"))
        return time

    def _unstacked(
        self, time: IntArray, values: FloatArray, keep: BoolArray | None, malformed: int
    ) -> Ticks:
        """In a wide table an empty cell is no trade, rather than a trade with no price."""
        symbols = self._symbols.fixed
        closes, opens = values[: len(symbols)], values[len(symbols) :]
        filled = ~np.isnan(closes) if keep is None else ~np.isnan(closes) & keep
        codes = np.arange(len(symbols), dtype=np.uint32)
        return Ticks(
            symbols=tuple(symbols),
            asset=np.repeat(codes, filled.sum(axis=1)) if len(codes) > 1 else None,
            time=np.broadcast_to(time, closes.shape)[filled],
            price=closes[filled],
            open=opens[filled] if len(opens) else None,
            malformed=malformed,
        )

    def _price_scale(self) -> int:
        layout = self._columns.layout
        if not layout.scaled_from:
            return layout.price_scale
        cells = self._table.sample(self._prices.close[0])
        scaled = [c for c in cells if re.fullmatch(r"\d+", c) and int(c) >= layout.scaled_from]
        return layout.price_scale if 2 * len(scaled) > len(cells) else 1

    def _bar_length(self) -> int | None:
        column = self._columns.find("period")
        cells = [] if column is None else self._table.sample(column)
        minutes = {cell.removesuffix(".0") for cell in cells}
        if len(minutes) > 1 or not all(map(str.isdecimal, minutes)):
            raise InputError(
                f"{self._table.name} has bars of period {', '.join(sorted(minutes))}; realized "
                "covariance needs bars of one length within the day"
            )
        return (int(minutes.pop()) * 60 * SECOND or None) if minutes else None
