"""Tables that could be read as prices, but would give matrices that mean nothing."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from pycaw._utils.errors import InputError, listing
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.io.options import option
from pycaw.io.table import Batch, as_text, encode
from pycaw.ticks.columns import Columns
from pycaw.ticks.prices import PriceColumns
from pycaw.ticks.symbols import Codes

_ROWS_JUDGED = 2000
_FEWEST = 10
_MOST_FIELDS = 6
_BLOCKS = (
    "has several tables side by side, each with its own times. Save each as a file or a sheet, or "
    "pass {symbol: (times, prices)}."
)


class Plausibility:
    def __init__(self, columns: Columns, prices: PriceColumns) -> None:
        self._table = columns.table
        is_wide = prices.symbols is not None
        self._copies = _times_among(columns, prices.close) if is_wide else {}
        if not is_wide and columns.given("price") is None:
            names = [re.sub(r"(duplicated)?\d+$", "", key) for key in columns.keys]
            alike = [i for i, name in enumerate(names) if name and name == names[prices.close[0]]]
            if _times_among(columns, alike):
                raise InputError(f"{self._table.name} {_BLOCKS}")
        self._terms = [] if is_wide else columns.candidates("contract")
        self.columns = [*self._copies, *self._terms]

    def check_times(self, batch: Batch, keep: BoolArray | None) -> None:
        """A wide table may repeat its times beside each asset, so long as they agree."""
        for copy, original in self._copies.items():
            own, first = (as_text(batch[i]).fill_null("") for i in (copy, original))
            differs = ((own != "") & (own != first)).to_numpy()
            if (differs if keep is None else differs & keep).any():
                raise InputError(f"{self._table.name} {_BLOCKS}")

    def check_prices(self, values: FloatArray, starts: Sequence[int]) -> None:
        """Refuses returns, which lie evenly about zero; the positive ones would pass for prices."""
        if len(starts) > 1 and not (values < 0).any():  # One check for all the files.
            return
        for start, stop in itertools.pairwise([*starts, values.shape[1]]):
            step = len(values) * (stop - start) // _ROWS_JUDGED + 1
            if ((sample := values[:, start:stop:step]) < 0).any():
                self._check_signs(sample)

    def _check_signs(self, sample: FloatArray) -> None:
        ups, downs = np.unique(sample[sample > 0]), -np.unique(sample[sample < 0])
        if min(len(ups), len(downs)) < max(_FEWEST, len(ups) / 2, len(downs) / 2):
            return
        flips = np.mean(np.diff(np.sign(sample)) != 0) if sample.shape[1] > 1 else 1
        if flips > 0.25 and 0.5 < np.median(ups) / np.median(downs) < 2:
            raise InputError(
                f"{self._table.name} seems to hold returns, since about half of its prices are "
                "negative. Give prices; exp(cumsum(log returns)) will do."
            )

    def check_contracts(self, batch: Batch, time: IntArray, asset: Codes | None) -> None:
        """A symbol may roll from one contract to the next, but not hold several at once."""
        if not self._terms:
            return
        asset = np.zeros(len(time), np.uint32) if asset is None else asset
        order = np.lexsort((time, asset))
        for column in self._terms:
            cells, codes = encode(batch[column])
            switches = (np.diff(codes[order]) != 0) & (np.diff(asset[order]) == 0)
            if np.bincount(asset[order][1:][switches], minlength=1).max() > len(cells) + _FEWEST:
                raise InputError(
                    f"{self._table.name} has several contracts at once under one symbol, going by "
                    f"the column {self._table.columns[column]}. Keep one, or give each a symbol."
                )


def doubt_of_assets(columns: Columns, prices: PriceColumns) -> str | None:
    """A warning, if the few columns of a table guessed to be wide may be one asset's fields."""
    names = prices.symbols or []
    is_guessed = columns.layout_name is None and set(names) <= set(columns.table.columns)
    if not is_guessed or not 1 < len(names) <= _MOST_FIELDS:
        return None
    cells = ([_number(row[i]) for row in columns.table.head] for i in prices.close)
    values = dict(zip(names, map(np.array, cells), strict=True))
    volumes = (f"{name} jumps as a volume does" for name in names if _is_volume(values[name]))
    bars = (
        f"{listing(three)} move as a high, a low and a close do"
        for three in itertools.permutations(names, 3)
        if _are_high_low_close(*(values[name] for name in three))
    )
    sign = next(itertools.chain(bars, volumes), None)
    return sign and (
        f"each column was read as an asset, but {sign}. If they are one asset's fields, name its "
        f"prices with {option('price_column')}; if not, give {option('layout')} as wide"
    )


def _number(cell: str) -> float:
    try:
        return value if 0 < (value := float(cell.replace(",", "."))) < np.inf else np.nan
    except ValueError:
        return np.nan


def _is_volume(values: FloatArray) -> bool:
    """Whole numbers of many sizes, which mostly change by over a fifth."""
    known = values[~np.isnan(values)]
    if len(set(known.tolist())) < _FEWEST or (known % 1).any():
        return False
    return bool(np.median(np.abs(np.diff(np.log(known)))) > 0.2)


def _are_high_low_close(high: FloatArray, low: FloatArray, close: FloatArray) -> bool:
    """Whether the third column jumps about between the other two, as only a bar's close does."""
    has_range = (high > low) & (close > 0)
    if ((close < low) | (close > high)).any() or has_range.sum() < _FEWEST:
        return False
    places = (close - low)[has_range] / (high - low)[has_range]
    return bool(np.mean(np.abs(np.diff(places))) > 0.15)


def _times_among(columns: Columns, prices: list[int]) -> dict[int, int]:
    """Each column of times or dates that lies between prices, and the table's own of that kind."""
    if len(prices) < 2:
        return {}
    time, date = columns.time_and_date
    date = None if columns.kind(time) == "timestamp" else date
    between = set(range(min(prices), max(prices))) - {time, date, *prices}
    return {
        i: date if date is not None and columns.kind(i) == columns.kind(date) else time
        for i in sorted(between)
        if columns.kind(i) in ("timestamp", "clock")
    }
