"""Each row's symbol: from a column, from the header, or from the file's path."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import pl
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.io.options import option
from pycaw.io.table import UNREADABLE, Batch, encode, take_rows, tidy_name
from pycaw.market.time import NAT
from pycaw.ticks.columns import OWN_LAYOUT, Columns, Origin
from pycaw.ticks.filters import Faults
from pycaw.ticks.labels import fuller_names
from pycaw.ticks.names import is_known
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.prices import BY_NAME, PriceColumns
from pycaw.ticks.rows import Extent, Ticks

Codes = NDArray[np.uint32]

_MOST_SUSPECTS = 4
_MOST_CONTRACTS = 500
_CONTINUOUS = re.compile(r"\.[cnv]\.\d+$")  # Databento's CL.c.0.
_ROWS_JUDGED = 2000
_FEWEST_JUMPS = 3
_LEAST_SPREAD = 0.15  # Of a random walk's expected spread; one in a hundred has less.
_HOUR = 3600 * 10**9
_LIKE_A_TICKER = re.compile(r"[A-Z0-9][A-Z0-9./_ -]{1,15}")


class SymbolReader:
    def __init__(
        self, columns: Columns, prices: PriceColumns, origin: Origin, options: ReadOptions
    ) -> None:
        self._columns, self._table, self._options = columns, columns.table, options
        self.columns = [] if prices.symbol is None else [prices.symbol]
        """The columns of the symbol and of its share class."""
        self.columns += columns.candidates("suffix")[: len(self.columns)]
        self._origin, self._is_from_path = origin, not (self.columns or prices.symbols)
        given = [] if self.columns else prices.symbols or [self._from_path(origin)]
        self.positions = [i for i, symbol in enumerate(given) if options.wants(symbol)]
        self.fixed = [given[i] for i in self.positions]
        """The wanted symbols of a table that has no column of them."""
        is_sure = self.columns or prices.symbols or columns.layout_name or origin.is_named
        self._is_assumed = not is_sure
        others = (i for i, name in enumerate(self._table.columns) if not is_known(name))
        texts = (i for i in others if self._is_assumed and columns.kind(i) == "text")
        self.suspects = [i for i in texts if UNREADABLE not in self._table.sample(i)[:1]]
        """Columns of text, with names not known, that might be symbols after all."""
        del self.suspects[_MOST_SUSPECTS:]
        named = [*columns.candidates("contract_id"), *columns.candidates("contract")]
        self.contract = [i for i in named if i not in self.columns and not prices.symbols][:1]
        """The column that tells which contract stands behind a symbol, if there is one."""

    @property
    def source(self) -> Literal["table", "path", "caller"]:
        return "caller" if self._origin.is_named else "path" if self._is_from_path else "table"

    @property
    def doubt(self) -> str | None:
        """A warning, if the symbols are numbers that the vendor reassigns each day."""
        columns = self._columns
        for column in () if self._options.symbol_column else self.columns[:1]:
            if columns.keys[column] == columns.layout.daily_id and columns.kind(column) == "number":
                return (
                    f"the assets are named by {self._table.columns[column]}, which holds for one "
                    "day only, so on another day a number may be another instrument. Download the "
                    "files with their symbols (map_symbols), or accept the numbers with "
                    f"{option('symbol_column')}"
                )
        return None

    def file_extents(
        self,
        origins: Sequence[Origin],
        starts: Sequence[int],
        time: IntArray,
        keep: BoolArray | None = None,
    ) -> list[Extent]:
        """The extent of each file whose symbol comes from its path, and so may not be unique."""
        if self.source != "path" or not len(time):
            return []
        earliest = time if keep is None else np.where(keep, time, np.iinfo(np.int64).max)
        latest = time if keep is None else np.where(keep, time, NAT)
        firsts, lasts = np.minimum.reduceat(earliest, starts), np.maximum.reduceat(latest, starts)
        extents = []
        for origin, first, last in zip(origins, firsts.tolist(), lasts.tolist(), strict=True):
            symbol, contract = self._in_path(origin)
            if first <= last and self._options.wants(symbol):
                extents.append(Extent(symbol, origin.path, contract, first, last))
        return extents

    def contract_extents(self, batch: Batch, rows: BoolArray | slice, ticks: Ticks) -> list[Extent]:
        """The extent of each symbol's contracts. `ticks` are made of those rows of the batch."""
        if not self.contract:
            return []
        contracts, codes = encode(batch[self.contract[0]])
        if len(contracts) > _MOST_CONTRACTS * len(ticks.symbols):
            return []
        is_good = _is_price(ticks.price) & (True if ticks.excluded is None else ticks.excluded == 0)
        opens = ticks.price if ticks.open is None else ticks.open
        table = {
            "asset": np.zeros(len(is_good), np.uint32) if ticks.asset is None else ticks.asset,
            "contract": codes[rows],
            "time": ticks.time,
            "open": np.where(_is_price(opens), opens, ticks.price),
            "close": ticks.price,
        }
        time = pl.col("time")
        ends = pl.DataFrame(table).filter(is_good).group_by("asset", "contract").agg(
            first=time.min(),
            last=time.max(),
            open=pl.col("open").filter(time == time.min()).median(),
            close=pl.col("close").filter(time == time.max()).median(),
        )  # fmt: skip
        is_daily = self._columns.keys[self.contract[0]] == self._columns.layout.daily_id
        extents = []
        for asset, code, first, last, opening, close in ends.iter_rows():
            symbol, contract = ticks.symbols[asset], contracts[code].strip()
            may_be_renumbered = is_daily and not _CONTINUOUS.search(symbol)
            name = self._options.renamed(symbol)
            extents.append(
                Extent(name, "", contract, first, last, opening, close, may_be_renumbered)
            )
        return extents

    def read(
        self, batch: Batch, origins: Sequence[Origin], faults: Faults
    ) -> tuple[list[str], Codes | None]:
        if self._is_from_path and origins[0] is not self._origin:
            symbols = [self._from_path(origin) for origin in origins]
            if len(symbols) == 1 and self._options.wants(symbols[0]):
                return symbols, None
            return symbols, np.arange(len(origins), dtype=np.uint32).repeat(batch.sizes)
        if not self.columns:
            return self.fixed, None
        cells, codes = encode(batch[self.columns[0]])
        symbols = [tidy_name(cell, self._table) for cell in cells]
        if "" in symbols:
            hint = "" if self._table.separator else " (pandas reads the ticker NA as missing)"
            is_blank = np.array([not symbol for symbol in symbols])
            faults.add(is_blank[codes], self.columns[:1], f"is not a symbol{hint}")
        self._note_lookalikes(symbols)
        if len(self.columns) > 1:
            cells, classes = encode(batch[self.columns[1]])
            endings = [f".{cell.strip()}" if cell.strip() else "" for cell in cells]
            symbols = [symbol + ending for symbol in symbols for ending in endings]
            codes = codes * np.uint32(len(endings)) + classes
        return symbols, codes

    def choose(
        self, symbols: list[str], asset: Codes, keep: BoolArray | None
    ) -> tuple[list[str], Codes, BoolArray | None]:
        """The distinct symbols that are wanted and have rows, their new codes, and their rows."""
        wanted = np.array([self._options.wants(symbol) for symbol in symbols], dtype=np.bool_)
        if not wanted.all():
            keep = wanted[asset] if keep is None else keep & wanted[asset]
        if keep is None and len(self.columns) <= 1 and len(set(symbols)) == len(symbols):
            return symbols, asset, None
        present = np.flatnonzero(np.bincount(asset if keep is None else asset[keep]))
        index = {symbol: i for i, symbol in enumerate(dict.fromkeys(symbols[i] for i in present))}
        renumbered = np.array([index.get(symbol, 0) for symbol in symbols], dtype=np.uint32)
        return list(index), renumbered[asset], keep

    def check_one_asset(
        self, batch: Batch, time: IntArray, price: FloatArray, marked: NDArray[np.uint8] | None
    ) -> None:
        """Refuses to give one symbol, from the path, to the prices of several assets."""
        if not self._is_assumed:
            return
        rows = batch.spread_rows(_ROWS_JUDGED)
        rows = rows[_is_price(price[rows]) & (True if marked is None else marked[rows] == 0)]
        files = np.searchsorted(batch.starts, rows, "right") - 1
        every = range(len(batch.starts))
        for file in every if self.suspects else _may_hold_several(time[rows], price[rows], files):
            first, stop = files.searchsorted([file, file + 1])
            self._check_rows(batch, time, price, rows[first:stop])

    def _check_rows(self, batch: Batch, time: IntArray, price: FloatArray, rows: IntArray) -> None:
        for column in self.suspects:
            name = self._table.columns[column]
            cells, codes = encode(take_rows(batch[column], rows))
            if _jumps_with(codes, price[rows]):
                fault = f"seems to hold several assets, since prices jump with the column {name}"
                raise self._columns.refusal(fault, "symbol", BY_NAME)
            if len(cells) > 1 and all(map(_LIKE_A_TICKER.fullmatch, cells)):
                self._table.note(
                    f"symbols come from the paths; if the column {name} holds them, give "
                    f"{option('symbol_column')}"
                )
        if _keeps_jumping(time[rows], price[rows]):
            fault = "has no column of symbols, yet its prices jump as if it held several assets"
            raise self._columns.refusal(fault, "symbol", BY_NAME)

    def _from_path(self, origin: Origin) -> str:
        return self._in_path(origin)[0]

    def _in_path(self, origin: Origin) -> tuple[str, str]:
        """The symbol, and the contract if the vendor's names of files have one."""
        layout, mentioned = self._columns.layout, self._options.mentioned
        if origin.symbol is None:
            advice = ", or pass {symbol: table}"
            raise self._columns.refusal("has no column of symbols", "symbol", advice)
        if origin.is_named:
            return origin.symbol, ""
        name, pattern = origin.path.rpartition("/")[2], layout.symbol_in_name
        match = re.search(pattern, name) if pattern else None
        if pattern and self._columns.layout_name == OWN_LAYOUT and not (match and match[1]):
            raise InputError(f"the layout's symbol_pattern, {pattern!r}, finds no symbol in {name}")
        symbol, contract, *_ = (*match.groups(""), "") if match else (origin.symbol, "")
        symbol = symbol.upper() if layout.upper_case else symbol
        if mentioned:  # The name that the file would get if it were kept apart from others.
            names = [f"{symbol}_{contract}"] if contract else fuller_names(origin.path, symbol)
            symbol = next((own for own in names if own != symbol and own in mentioned), symbol)
        return symbol, contract

    def _note_lookalikes(self, symbols: list[str]) -> None:
        spellings: dict[str, set[str]] = {}
        for symbol in symbols:
            key = unicodedata.normalize("NFKC", symbol).casefold().rstrip(".")
            spellings.setdefault(key, set()).add(symbol)
        if alike := sorted(
            name for names in spellings.values() if len(names) > 1 for name in names
        ):
            self._table.note(f"these symbols look alike but were kept apart: {listing(alike)}")


def _is_price(values: FloatArray) -> BoolArray:
    return (values > 0) & (values < np.inf)


def _may_hold_several(time: IntArray, price: FloatArray, files: IntArray) -> list[int]:
    """The files whose time steps back or whose prices jump a few times. Each row names its file."""
    raised, steps = 1.09 * price, np.diff(time)
    jumps = ((price[1:] > raised[:-1]) | (price[:-1] > raised[1:])) & (steps < _HOUR)
    signs = np.flatnonzero((jumps | (steps < 0)) & (files[1:] == files[:-1]))
    weights = np.bincount(files[signs], np.where(steps[signs] < 0, _FEWEST_JUMPS, 1))
    found: list[int] = np.flatnonzero(weights >= _FEWEST_JUMPS).tolist()
    return found


def _jumps_with(codes: Codes, price: FloatArray) -> bool:
    """Whether prices move far more between a column's two commonest values than within them."""
    counts = np.bincount(codes, minlength=2)
    second, first = commonest = np.argsort(counts)[-2:]
    rows = np.isin(codes, commonest)
    if counts[second] <= max(1, counts[first] // 50):
        return False
    jump = np.median(np.abs(np.diff(np.log(price[rows])))[np.diff(codes[rows]) != 0])
    moves = np.abs(np.concatenate([np.diff(np.log(price[codes == code])) for code in commonest]))
    # Bids and asks differ too, but only by a few of the steps that each of them takes.
    usual = np.median(moves[moves > 0]) if moves.any() else np.inf
    return bool(jump > min(0.03, max(0.003, 10 * usual)))


def _keeps_jumping(time: IntArray, price: FloatArray) -> bool:
    """Whether a third of the moves within an hour are over 10%, as no one asset's could be."""
    order = np.argsort(time, kind="stable")
    logs, steps = np.log(price[order]), np.diff(time[order])
    moves = np.abs(np.diff(logs))[steps < _HOUR]
    if len(moves) < 10 or np.mean(moves > 0.1) < 1 / 3:
        return False
    if np.diff(np.unique(logs)).min() >= 0.01:  # Prices this coarse can move 10% in a tick.
        return False
    are_at_once = steps[steps < _HOUR][moves > 0.1] == 0
    return bool(are_at_once.mean() > 1 / 3) or _stays_in_place(logs, steps >= _HOUR)


def _stays_in_place(logs: FloatArray, is_pause: BoolArray) -> bool:
    """Whether prices spread out too little between pauses for the size of their moves.

    One asset wanders off, however wild its day. Several keep coming back to the same levels.
    """
    runs = np.append(0, is_pause.cumsum())
    sizes = np.bincount(runs)
    spread = np.sum((logs - (np.bincount(runs, logs) / sizes)[runs]) ** 2)
    of_a_random_walk = np.mean(np.diff(logs)[~is_pause] ** 2) * np.sum(sizes**2 - 1) / 6
    return bool(spread < _LEAST_SPREAD * of_a_random_walk)
