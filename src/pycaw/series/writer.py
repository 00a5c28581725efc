"""A series written day by day, in memory or to a Zarr store."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from pycaw._utils.checks import MAX_ASSETS, check_memory, whole_number
from pycaw._utils.types import BoolArray, DateArray, FloatArray
from pycaw.series.days import Day, Days, DenseDays, ListedDays
from pycaw.series.parts import Parts


class SeriesWriter(ABC):
    """Takes days in order, each with the assets that it has. Use it as a context manager."""

    stored: Parts | None = None
    """The series that `publish` will replace."""

    def __init__(self) -> None:
        self._dates: list[np.datetime64] = []
        self._positions: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:  # noqa: B027
        """Without `publish`, a store stays as it was."""

    @property
    def dates(self) -> DateArray:
        return np.array(self._dates, dtype="datetime64[D]")

    def append(
        self,
        date: np.datetime64,
        assets: Sequence[str],
        *,
        matrix: FloatArray | None = None,
        intraday: FloatArray | None = None,
    ) -> None:
        """Adds a later day. Without `matrix`, that is R'R. The arrays are kept, not copied."""
        if matrix is None and intraday is not None and len(intraday) >= len(assets):
            matrix = intraday.T @ intraday
        known = self._positions
        if list(known) == assets:
            self._add(Day(np.arange(len(known), dtype=np.int64), matrix, intraday))
        else:
            positions = np.array([known.setdefault(name, len(known)) for name in assets], np.int64)
            whole_number("the number of assets", len(known), 0, MAX_ASSETS)
            self._add(Day(positions, matrix, intraday).moved(positions))
        self._dates.append(date.astype("datetime64[D]"))

    def days(self, assets: Sequence[str]) -> Days:
        """The days so far, of those assets."""
        return self._days().select([self._positions.get(name, -1) for name in assets])

    def finish(
        self, meta: Mapping[str, Any], *, assets: Sequence[str] | None = None, **panels: FloatArray
    ) -> Parts:
        """Publishes the days as they are. By default the assets are in the order they came."""
        names = list(self._positions if assets is None else assets)
        return self.publish(Parts(self.days(names).with_panels(**panels), self.dates, names, meta))

    @abstractmethod
    def publish(self, parts: Parts, as_stored: BoolArray | None = None) -> Parts:
        """The series that `parts` is a view of. `as_stored` marks days that need no writing."""

    @abstractmethod
    def _add(self, day: Day) -> None: ...

    @abstractmethod
    def _days(self) -> Days: ...


class MemoryWriter(SeriesWriter):
    def __init__(self) -> None:
        super().__init__()
        self._list: list[Day] = []
        self._n_bytes = 0

    def publish(self, parts: Parts, as_stored: BoolArray | None = None) -> Parts:
        # Each day is let go of as soon as it is copied, so that the series is never held twice.
        numbers = np.searchsorted(self.dates, np.asarray(parts.dates))
        days = in_memory(parts.days, lambda t, day: self._list.__setitem__(numbers[t], day))
        self._list, self._dates = [], []
        return Parts(days, parts.dates, parts.assets, parts.meta)

    def _add(self, day: Day) -> None:
        self._n_bytes += sum(a.nbytes for a in (day.matrix, day.intraday) if a is not None)
        check_memory("the series (write it to a .zarr store instead)", self._n_bytes)
        self._list.append(day)

    def _days(self) -> Days:
        return ListedDays(self._list, len(self._positions))


def in_memory(view: Days, on_copied: Callable[[int, Day], None] | None = None) -> Days:
    """The days of a view, in the form that serves the models best."""
    panels, d = view.panels, view.n_assets
    # That is one array, unless absent assets would make it mostly NaN.
    n_entries = (view.active.sum(axis=1) ** 2).sum()
    is_dense = not view.factored.any() and 2 * n_entries >= len(view) * d * d
    cov = np.empty((len(view) if is_dense else 0, d, d))
    kept = []
    for t, day in enumerate(view):
        if is_dense:
            day.write_cov(cov[t])
        kept.append(Day(day.present, None, day.intraday) if is_dense else day)
        if on_copied:
            on_copied(t, kept[-1])
    if is_dense:
        return DenseDays(cov, panels, [day.intraday for day in kept])
    days = ListedDays(kept, d, panels)
    days.summary = view.summary
    return days
