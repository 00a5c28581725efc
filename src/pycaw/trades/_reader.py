"""One table's rows as `Ticks`."""

import os
import re
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pycaw._errors import InputError
from pycaw._files._instants import NAT, SECOND
from pycaw._files._names import encode, tidy_name
from pycaw._files._numbers import NumberReader
from pycaw._files._options import option
from pycaw._files._table import Batch, Table, as_text
from pycaw._types import BoolArray, FloatArray, IntArray
from pycaw.trades._local_time import to_utc
from pycaw.trades._marks import find_marks, mark_rows
from pycaw.trades._options import ReadOptions
from pycaw.trades._prices import BY_NAME, find_prices
from pycaw.trades._recognition import Columns, Setting
from pycaw.trades._stamps import StampReader
from pycaw.trades._ticks import Description, Ticks
from pycaw.trades._vocabulary import BAR_LABELS, is_known
from pycaw.trades._zones import region_of

Codes = NDArray[np.uint32]

_MOST_SUSPECTS = 4
_JUMP_BETWEEN_ASSETS = 0.03


class _Faults:
    """A batch's malformed rows: the first is refused, or all are counted."""

    def __init__(self, table: Table, batch: Batch, skip: bool) -> None:
        self._table, self._batch, self._skip = table, batch, skip
        self.count = len(batch.broken)
        self.dropped: BoolArray | None = None
        if batch.broken:
            self._refuse(batch.broken[0])

    def add(self, rows: BoolArray, columns: Sequence[int], fault: str) -> None:
        if not rows.any():
            return
        if self.dropped is None:
            self.dropped = self._table.fillers(self._batch)
        rows = rows & ~self.dropped
        if rows.any():
            row = int(rows.argmax())
            cells = " ".join(as_text(self._batch[i].slice(row, 1))[0] or "" for i in columns)
            self._refuse(f"{self._batch.place(row)}: {fault.replace('{}', repr(cells[:80]), 1)}")
        self.count += int(rows.sum())
        self.dropped |= rows

    def _refuse(self, message: str) -> None:
        if not self._skip:
            raise InputError(f"{message}. {option('skip_malformed')} skips and counts such rows.")


class Reader:
    def __init__(self, table: Table, setting: Setting, options: ReadOptions) -> None:
        self._table, self._options = table, options
        self._columns = columns = Columns(table, setting, options)
        self._stamps = StampReader(columns, setting, options)
        self._prices = prices = find_prices(columns, setting, options)
        self._marks = find_marks(columns, options) if prices.symbols is None else []
        self._names = [] if prices.symbol is None else [prices.symbol]
        self._names += columns.candidates("suffix")[: len(self._names)]
        self._symbols = [] if self._names else prices.symbols or [self._own_symbol(setting)]
        self._suspects = [] if self._names or prices.symbols else self._find_suspects(setting)
        chosen = [i for i, symbol in enumerate(self._symbols) if options.wants(symbol)]
        self._symbols = [self._symbols[i] for i in chosen]
        chosen = chosen if prices.symbols else [0]
        self._values = [role[i] for role in (prices.close, prices.open) if role for i in chosen]
        self._numbers = NumberReader(table, self._values, options.decimal)
        self._scale = self._price_scale()

    def describe(self) -> Description:
        columns, prices = self._columns, self._prices
        shape = "wide" if prices.symbols else "long" if self._names else "per-symbol"
        symbol = next(iter(self._table.sample(self._names[0]) if self._names else ()), "")
        zones = (z for end, z in columns.layout.market_tz.items() if symbol.upper().endswith(end))
        return Description(
            layout=columns.layout_name or shape,
            kind=prices.kind,
            source_tz=self._stamps.zone,
            own_tz=region_of(self._table.zones.get(self._stamps.time)),
            market_tz=next(zones, None),
            bar_label=self._bar_label() if prices.kind == "bars" else None,
            bar_length=self._bar_length(),
            notes=tuple(self._table.notes),
        )

    def read(self) -> Iterator[Ticks]:
        if not (self._names or self._symbols):
            return
        marked = [mark.column for mark in self._marks]
        wanted = [*self._stamps.columns, *self._names, *self._values, *marked, *self._suspects]
        is_empty = True
        for batch in self._table.batches(wanted, self._numbers.plain_columns):
            ticks = self._ticks(batch)
            if len(ticks.time) or ticks.malformed:
                is_empty = False
                yield ticks
        if is_empty and self._symbols:  # So that the assets are missed rather than forgotten.
            asset = np.empty(0, np.uint32) if len(self._symbols) > 1 else None
            time, price = np.empty(0, np.int64), np.empty(0)
            opens = price if self._prices.open else None
            yield Ticks(
                symbols=tuple(self._symbols), asset=asset, time=time, price=price, open=opens
            )

    def _ticks(self, batch: Batch) -> Ticks:
        faults = _Faults(self._table, batch, self._options.skip_malformed)
        local = self._stamps.read(batch)
        if len(local) and local.min() == NAT:
            advice = f"(see {option('time_format')} and {option('time_unit')})"
            fault = f"{{}} is not a time like those above it {advice}"
            faults.add(local == NAT, self._stamps.columns[::-1], fault)
        symbols, asset = self._assets(batch, faults)
        values = self._read_values(batch, faults)
        time = self._in_utc(local, asset, faults)
        keep = None if faults.dropped is None else ~faults.dropped
        if self._prices.symbols is not None:
            return self._unstacked(time, values, keep, faults.count)
        self._check_suspects(batch, values[0])
        if asset is not None:
            symbols, asset, keep = self._chosen(symbols, asset, keep)
        rows = slice(None) if keep is None else keep
        excluded = mark_rows(batch, self._marks)
        return Ticks(
            symbols=tuple(symbols),
            asset=None if asset is None or len(symbols) == 1 else asset[rows],
            time=time[rows],
            price=values[0][rows],
            open=values[1][rows] if self._prices.open else None,
            excluded=None if excluded is None else excluded[rows],
            malformed=faults.count,
        )

    def _assets(self, batch: Batch, faults: _Faults) -> tuple[list[str], Codes | None]:
        if not self._names:
            return self._symbols, None
        cells, codes = encode(batch[self._names[0]])
        symbols = [tidy_name(cell, self._table) for cell in cells]
        if "" in symbols:
            hint = "" if self._table.separator else " (pandas reads the ticker NA as missing)"
            is_blank = np.array([not symbol for symbol in symbols])
            faults.add(is_blank[codes], [], f"the symbol is empty{hint}")
        if len(self._names) > 1:
            cells, classes = encode(batch[self._names[1]])
            endings = [f".{cell.strip()}" if cell.strip() else "" for cell in cells]
            symbols = [symbol + ending for symbol in symbols for ending in endings]
            codes = codes * np.uint32(len(endings)) + classes
        return symbols, codes

    def _chosen(
        self, symbols: list[str], asset: Codes, keep: BoolArray | None
    ) -> tuple[list[str], Codes, BoolArray | None]:
        """Each symbol that is wanted and has rows, once."""
        usable = np.array([self._options.wants(symbol) for symbol in symbols], dtype=np.bool_)
        if keep is None and usable.all() and len(self._names) == 1:
            if len(set(symbols)) == len(symbols):
                return symbols, asset, None
        elif not usable.all():
            keep = usable[asset] if keep is None else keep & usable[asset]
        present = np.flatnonzero(np.bincount(asset if keep is None else asset[keep]))
        index = {symbol: i for i, symbol in enumerate(dict.fromkeys(symbols[i] for i in present))}
        renumbered = np.array([index.get(symbol, 0) for symbol in symbols], dtype=np.uint32)
        return list(index), renumbered[asset], keep

    def _read_values(self, batch: Batch, faults: _Faults) -> FloatArray:
        values, bad = self._numbers.read(batch)
        for index in () if bad is None else np.flatnonzero(bad.any(axis=1)):
            column = self._values[index]
            fault = f"{{}} in column {self._table.columns[column]} is not a number"
            faults.add(bad[index], [column], fault)  # type: ignore[index]
        if (no_price := self._columns.layout.no_price) is not None:
            values = np.where(values == no_price, np.nan, values)
        return values if self._scale == 1 else values / self._scale

    def _in_utc(self, local: IntArray, asset: Codes | None, faults: _Faults) -> IntArray:
        zone = self._stamps.zone
        if zone is None:
            return local
        if faults.dropped is not None:
            local = np.where(faults.dropped, local[faults.dropped.argmin()].clip(0), local)
        time, unsure = to_utc(local, zone, asset)
        if unsure is not None:
            fault = f"{{}} is skipped or repeated when the clocks change in {zone}; check "
            faults.add(unsure, self._stamps.columns[::-1], fault + option("source_tz"))
        return time

    def _unstacked(
        self, time: IntArray, values: FloatArray, keep: BoolArray | None, malformed: int
    ) -> Ticks:
        """In a wide table an empty cell is no trade, rather than a trade with no price."""
        closes, opens = values[: len(self._symbols)], values[len(self._symbols) :]
        filled = ~np.isnan(closes) if keep is None else ~np.isnan(closes) & keep
        codes = np.arange(len(closes), dtype=np.uint32)
        return Ticks(
            symbols=tuple(self._symbols),
            asset=np.repeat(codes, filled.sum(axis=1)) if len(codes) > 1 else None,
            time=np.broadcast_to(time, closes.shape)[filled],
            price=closes[filled],
            open=opens[filled] if len(opens) else None,
            malformed=malformed,
        )

    def _own_symbol(self, setting: Setting) -> str:
        layout = self._columns.layout
        if setting.symbol is None:
            raise self._columns.refusal(
                "has no column of symbols", "symbol", ", or pass {symbol: table}"
            )
        named = re.search(layout.symbol_in_name or "$^", os.path.basename(setting.path) or "/")
        symbol = named[1] if named else setting.symbol
        return symbol.upper() if layout.upper_case and not setting.is_named else symbol

    def _find_suspects(self, setting: Setting) -> list[int]:
        """Columns of text, with names not known, that might be symbols after all."""
        if self._columns.layout_name is not None or setting.is_named:
            return []
        others = (i for i, name in enumerate(self._table.columns) if not is_known(name))
        return [i for i in others if self._columns.kind(i) == "text"][:_MOST_SUSPECTS]

    def _check_suspects(self, batch: Batch, price: FloatArray) -> None:
        for column in self._suspects:
            _, codes = encode(batch[column])
            counts = np.bincount(codes, minlength=2)
            commonest = np.argsort(counts)[-2:]
            rows = np.isin(codes, commonest) & (price > 0) & (price < np.inf)
            jumps = np.abs(np.diff(np.log(price[rows])))[np.diff(codes[rows]) != 0]
            is_common = counts[commonest[0]] > max(1, counts[commonest[1]] // 50)
            if is_common and len(jumps) and np.median(jumps) > _JUMP_BETWEEN_ASSETS:
                name = self._table.columns[column]
                fault = f"seems to hold several assets, since prices jump with the column {name}"
                raise self._columns.refusal(fault, "symbol", BY_NAME)

    def _price_scale(self) -> int:
        layout = self._columns.layout
        if layout.price_scale == 1 or not layout.scaled_from:
            return layout.price_scale
        cells = self._table.sample(self._prices.close[0])
        is_scaled = (re.fullmatch(r"\d+", c) and int(c) >= layout.scaled_from for c in cells)
        return layout.price_scale if 2 * sum(map(bool, is_scaled)) > len(cells) else 1

    def _bar_label(self) -> Literal["start", "end"] | None:
        return BAR_LABELS.get(self._columns.keys[self._stamps.time], self._columns.layout.bar_label)

    def _bar_length(self) -> int | None:
        column = self._columns.find("period")
        minutes = set() if column is None else set(self._table.sample(column))
        if len(minutes) > 1 or not all(map(str.isdecimal, minutes)):
            raise InputError(
                f"{self._table.name} has bars of period {', '.join(sorted(minutes))}; realized "
                "covariance needs bars of one length within the day"
            )
        return (int(minutes.pop()) * 60 * SECOND or None) if minutes else None
