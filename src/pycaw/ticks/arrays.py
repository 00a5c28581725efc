"""Timestamps and prices in arrays, which are read without Polars."""

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import float_array
from pycaw._utils.errors import InputError
from pycaw._utils.types import FloatArray, IntArray
from pycaw.io.options import option
from pycaw.market.time import (
    NANOSECONDS,
    NAT,
    Span,
    from_epoch,
    joined_times,
    span_of,
    split_floats,
)
from pycaw.market.zones import only_offset, region_of, to_utc
from pycaw.ticks.options import ReadOptions
from pycaw.ticks.rows import NEEDS_INTRADAY, Clock, Description, Source, Ticks

_GLANCE_ROWS = 256
_BATCH_ROWS = 1 << 22
_UNITS = {**NANOSECONDS, "m": 60 * 10**9, "h": 3600 * 10**9}
_GROUP_ROWS, _SHORT_ROWS = 1 << 20, 1 << 15


class ArraySource:
    paths, context, n_bytes = (), None, 0

    def __init__(
        self, symbol: str, times: NDArray[Any], prices: object, zone: object, options: ReadOptions
    ) -> None:
        self.name, self._options = symbol, options
        self.times, self.prices = times, float_array(f"the prices of {symbol}", prices)
        if times.ndim != 1 or times.shape != self.prices.shape:
            raise InputError(
                f"the times and prices of {symbol} must be two flat arrays of one length; their "
                f"shapes are {times.shape} and {self.prices.shape}"
            )
        is_local = times.dtype.kind == "M" and zone is None
        self.own_zone = None if zone is None else region_of(zone)
        self.zone = (options.source_tz or options.tz or "UTC") if is_local else None

    def describe(self) -> Description:
        clock: Clock = "option" if self._options.source_tz else "assumed"
        return _description(self.zone, clock if self.zone else "stated", self.own_zone)

    def glance(self) -> Ticks:
        with contextlib.suppress(InputError):  # The full read reports the error.
            return self._batch(0, _GLANCE_ROWS)
        return Ticks.none(self.name, self.describe())

    def read(self) -> Iterator[Ticks]:
        for start in range(0, len(self.times) or 1, _BATCH_ROWS):
            yield self._batch(start, _BATCH_ROWS)

    def _batch(self, start: int, n_rows: int) -> Ticks:
        times, price = self.times[start : start + n_rows], self.prices[start : start + n_rows]
        if not len(times):
            return Ticks.none(self.name, self.describe(), (self.name,))
        time, span = self.nanoseconds([times])
        if span is None and (bad := time == NAT).any():
            self._refuse(start + bad.argmax(), f"is no timestamp, or needs {option('time_unit')}")
            time, price = time[~bad], price[~bad]
        utc, unsure = to_utc(time, self.zone or "UTC", span=span)
        if unsure is not None:
            self._refuse(
                start + unsure.argmax(),
                f"is skipped or repeated by the clocks of {self.zone}; check {option('source_tz')}",
            )
            utc, price = utc[~unsure], price[~unsure]
        return Ticks(
            sources=(self.name,),
            description=self.describe(),
            symbols=(self.name,),
            asset=None,
            time=utc,
            price=price,
            malformed=len(times) - len(utc),
            local_span=span,
        )

    def nanoseconds(self, parts: Sequence[NDArray[Any]]) -> tuple[IntArray, Span | None]:
        """Joins times of this array's type as nanoseconds since 1970. With their span, if valid."""
        unit, dtype = self._options.time_unit, self.times.dtype
        if dtype.kind == "M":
            name, count = np.datetime_data(dtype)
            if name in _UNITS and (size := _UNITS[name] * count) < 2**63:
                integer = np.dtype(np.int64).newbyteorder(dtype.byteorder)
                views = [part.view(integer) for part in parts]
                if len(views) == size == 1 and dtype.isnative and (span := span_of(views[0])):
                    return views[0], span
                return joined_times(views, size)[:2]
        elif (dtype.kind in "iu" or dtype.type is np.float64) and unit != "excel":
            counts = np.concatenate(parts) if len(parts) > 1 else parts[0]
            whole, billionths = split_floats(counts) if dtype.kind == "f" else (counts, None)
            times = from_epoch(whole.astype(np.int64, copy=False), billionths, unit)
            return times, span_of(times)
        raise InputError(
            f"the times of {self.name} must be datetime64 from hours to nanoseconds, or int64 or "
            f"float64 counts since 1970; not {dtype}"
            + (f", since {NEEDS_INTRADAY}" if dtype == "datetime64[D]" else "")
        )

    def _refuse(self, row: int | np.integer[Any], fault: str) -> None:
        if not self._options.skip_malformed:
            raise InputError(
                f"{self.name}, row {row}: the time {self.times[row]} {fault}. "
                f"{option('skip_malformed')} skips and counts such rows."
            )


@functools.lru_cache(maxsize=16)
def _description(zone: str | None, clock: Clock, own_zone: str | None) -> Description:
    return Description(layout="arrays", kind="prices", source_tz=zone, clock=clock, own_tz=own_zone)


class AssetArrays(NamedTuple):
    """Each asset's times and prices, as the caller has them."""

    times: list[IntArray]
    prices: list[FloatArray]
    unit: int
    """The times' unit, in nanoseconds."""
    offset: int
    """The nanoseconds by which their clock is ahead of UTC."""


@dataclass(frozen=True)
class LikeArrays:
    """Short arrays of one type and zone, read several to a batch to save the cost of each."""

    arrays: Sequence[ArraySource]
    paths, context = (), None

    def read(self) -> Iterator[Ticks]:
        size = _GROUP_ROWS // max(len(array.times) for array in self.arrays)
        for start in range(0, len(self.arrays), size):
            yield from LikeArrays(self.arrays[start : start + size])._joined()

    def as_given(self) -> tuple[AssetArrays, Span] | None:
        """The arrays and the span of their ends in UTC. None unless they share unit and offset."""
        first, dtype = self.arrays[0], self.arrays[0].times.dtype
        if dtype.kind not in "Mi" or dtype.itemsize != 8 or not dtype.isnative:
            return None
        times = [np.ascontiguousarray(array.times).view(np.int64) for array in self.arrays]
        ends = np.array([own[end] for own in times for end in (0, -1)])
        nanoseconds, span = first.nanoseconds([ends.view(dtype)])
        if span is None or not ends[0]:
            return None
        unit, offset = int(nanoseconds[0] // ends[0]), only_offset(first.zone or "UTC", span)
        if offset is None or (nanoseconds != ends * unit).any():
            return None
        prices = [np.ascontiguousarray(array.prices) for array in self.arrays]
        return AssetArrays(times, prices, unit, offset), (span[0] - offset, span[1] - offset)

    def _joined(self) -> Iterator[Ticks]:
        first, names = self.arrays[0], tuple(array.name for array in self.arrays)
        time, span = first.nanoseconds([array.times for array in self.arrays])
        if span is not None:
            sizes = [len(array.times) for array in self.arrays]
            asset = np.arange(len(names), dtype=np.uint32).repeat(sizes)
            spare = time if len(names) > 1 else None  # One array's times may be the caller's.
            time, unsure = to_utc(time, first.zone or "UTC", asset, span, out=spare)
            if unsure is None:
                yield Ticks(
                    sources=names, description=first.describe(), symbols=names, asset=asset,
                    time=time, price=np.concatenate([array.prices for array in self.arrays]),
                    local_span=span,
                )  # fmt: skip
                return
        for array in self.arrays:  # One at a time, so that an error names its array.
            yield from array.read()


def bundle_arrays(sources: Sequence[Source]) -> list[Source]:
    """The sources in memory, with short arrays in groups."""

    def likeness(source: Source) -> object:
        if isinstance(source, ArraySource) and 0 < len(source.times) <= _SHORT_ROWS:
            return source.times.dtype, source.zone, source.own_zone
        return source

    tasks: list[Source] = []
    for key, alike in itertools.groupby(sources, likeness):
        own = list(alike)
        tasks += [LikeArrays(cast("list[ArraySource]", own))] if isinstance(key, tuple) else own
    return tasks
