"""A symbol's stamps and prices in arrays: read without Polars, and copied only to convert them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycaw._files._instants import NAT, scaled, span_of
from pycaw._files._options import option
from pycaw._utils.checks import float_array
from pycaw._utils.errors import InputError
from pycaw._utils.types import IntArray
from pycaw.trades._epochs import from_epoch, split_floats
from pycaw.trades._local_time import to_utc
from pycaw.trades._options import NANOSECONDS, ReadOptions
from pycaw.trades._ticks import Description, Ticks
from pycaw.trades._zones import region_of

_BATCH_ROWS = 1 << 22
_UNITS = {**NANOSECONDS, "m": 60 * 10**9, "h": 3600 * 10**9}


class ArraySource:
    path = context = None

    def __init__(
        self, symbol: str, times: NDArray[Any], prices: object, zone: object, options: ReadOptions
    ) -> None:
        self.name, self._options = symbol, options
        self._times, self._prices = times, float_array(f"the prices of {symbol}", prices)
        if times.ndim != 1 or times.shape != self._prices.shape:
            raise InputError(
                f"the times and prices of {symbol} must be two flat arrays of one length; their "
                f"shapes are {times.shape} and {self._prices.shape}"
            )
        is_local = times.dtype.kind == "M" and zone is None
        self._own_zone = None if zone is None else region_of(zone)
        self._zone = (options.source_tz or options.tz or "UTC") if is_local else None

    def describe(self) -> Description:
        return Description(
            layout="arrays", kind="prices", source_tz=self._zone, own_tz=self._own_zone
        )

    def read(self) -> Iterator[Ticks]:
        if not len(self._times):
            yield Ticks(
                symbols=(self.name,), asset=None, time=np.empty(0, np.int64), price=self._prices
            )
        for start in range(0, len(self._times), _BATCH_ROWS):
            rows = slice(start, start + _BATCH_ROWS)
            (time, span), price = self._stamps(self._times[rows]), self._prices[rows]
            n_rows = len(time)
            if span is None and time.min() == NAT:
                bad = time == NAT
                self._refuse(start + bad.argmax(), f"is no stamp, or needs {option('time_unit')}")
                time, price = time[~bad], price[~bad]
            utc, unsure = to_utc(time, self._zone or "UTC", span=span)
            if unsure is not None:
                self._refuse(
                    start + unsure.argmax(),
                    f"is skipped or repeated by the clocks of {self._zone}; check "
                    f"{option('source_tz')}",
                )
                utc, price = utc[~unsure], price[~unsure]
            yield Ticks(
                symbols=(self.name,), asset=None, time=utc, price=price, malformed=n_rows - len(utc)
            )

    def _stamps(self, times: NDArray[Any]) -> tuple[IntArray, tuple[int, int] | None]:
        """With the first and the last, where finding them has shown that all are valid."""
        unit = self._options.time_unit
        if times.dtype.kind == "M":
            name, count = np.datetime_data(times.dtype)
            if name in _UNITS:
                native = times.astype(times.dtype.newbyteorder("="), copy=False)
                counts, size = native.view(np.int64), _UNITS[name] * count
                if (span := span_of(counts, size)) is None:
                    return scaled(counts, size), None
                return counts if size == 1 else counts * size, span
        elif times.dtype.kind in "iu" and unit != "excel":
            return from_epoch(times.astype(np.int64, copy=False), None, unit), None
        elif times.dtype == np.float64 and unit != "excel":
            return from_epoch(*split_floats(times), unit), None
        raise InputError(
            f"the times of {self.name} must be datetime64 from hours to nanoseconds, or int64 or "
            f"float64 counts since 1970; not {times.dtype}"
        )

    def _refuse(self, row: int | np.integer[Any], fault: str) -> None:
        if not self._options.skip_malformed:
            raise InputError(
                f"{self.name}, row {row}: the time {self._times[row]} {fault}. "
                f"{option('skip_malformed')} skips and counts such rows."
            )
