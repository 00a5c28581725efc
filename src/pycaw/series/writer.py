"""A series written day by day, in memory or to a Zarr store."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from pycaw._utils.checks import MAX_ASSETS, check_memory, whole_number
from pycaw._utils.types import BoolArray, DateArray, FloatArray, IntArray, StrPath
from pycaw.series.days import Day, Days, DenseDays, ListedDays
from pycaw.series.parts import Parts


class SeriesWriter(ABC):
    """Takes days in order, each with the assets that it has. Use it as a context manager."""

    def __init__(self) -> None:
        self.meta: dict[str, Any] = {}
        self._dates: list[np.datetime64] = []
        self._positions: dict[str, int] = {}
        self._rows: list[tuple[IntArray, Mapping[str, FloatArray]]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:  # noqa: B027
        """Without `finish`, a store stays as it was."""

    @property
    def dates(self) -> DateArray:
        return np.array(self._dates, dtype="datetime64[D]")

    @property
    def assets(self) -> list[str]:
        """In the order in which they first came."""
        return list(self._positions)

    def panel(self, name: str) -> FloatArray:
        return self._days().panel(name)

    def append(
        self,
        date: np.datetime64,
        assets: Sequence[str],
        *,
        matrix: FloatArray | None = None,
        intraday: FloatArray | None = None,
        **panels: FloatArray,
    ) -> None:
        """Adds a day, in place of any from its date on. Without `matrix`, that is R'R.

        Each of `panels` has a number for each of `assets`. The arrays are kept, not copied.
        """
        if matrix is None and intraday is not None and len(intraday) >= len(assets):
            matrix = intraday.T @ intraday
        day = date.astype("datetime64[D]")
        if self._dates and day <= self._dates[-1]:
            self._keep_first(n_kept := int(np.searchsorted(self.dates, day)))
            n_stored = len(self._dates) - len(self._rows)
            del self._dates[n_kept:], self._rows[max(0, n_kept - n_stored) :]
        known = self._positions
        if list(known) == assets:
            positions = np.arange(len(known), dtype=np.int64)
            self._add(Day(positions, matrix, intraday))
        else:
            positions = np.array([known.setdefault(name, len(known)) for name in assets], np.int64)
            whole_number("the number of assets", len(known), 0, MAX_ASSETS)
            self._add(Day(positions, matrix, intraday).moved(positions))
        self._rows.append((positions, panels))
        self._dates.append(day)

    def finish(
        self,
        meta: Mapping[str, Any],
        *,
        assets: Iterable[str] | None = None,
        dates: DateArray | None = None,
        hide: BoolArray | None = None,
        **panels: FloatArray,
    ) -> Parts:
        """The series, of only the given `assets` (in their order) and `dates`.

        `hide` marks asset-days absent. It and `panels` have the shape of the result.
        """
        days, kept = self._days(), self.dates
        names = self.assets if assets is None else list(assets)
        if dates is not None and not np.array_equal(kept, dates):
            is_kept = np.isin(kept, dates)
            days, kept = days.take(np.flatnonzero(is_kept)), kept[is_kept]
        days = days.select([self._positions.get(name, -1) for name in names])
        days = days if hide is None else days.hide(hide)
        return self._finish(Parts(days.with_panels(**panels), kept, names, meta))

    def _new_panels(self) -> dict[str, FloatArray]:
        """The panels of the days that this writer was given."""
        names = dict.fromkeys(name for _, rows in self._rows for name in rows)
        panels = {name: np.full((len(self._rows), len(self._positions)), np.nan) for name in names}
        for t, (positions, rows) in enumerate(self._rows):
            for name, row in rows.items():
                panels[name][t, positions] = row
        return panels

    @abstractmethod
    def _add(self, day: Day) -> None: ...

    @abstractmethod
    def _keep_first(self, n_days: int) -> None: ...

    @abstractmethod
    def _days(self) -> Days: ...

    @abstractmethod
    def _finish(self, parts: Parts) -> Parts: ...


class MemoryWriter(SeriesWriter):
    def __init__(self) -> None:
        super().__init__()
        self._list: list[Day] = []
        self._n_bytes = 0

    def _add(self, day: Day) -> None:
        self._n_bytes += sum(a.nbytes for a in (day.matrix, day.intraday) if a is not None)
        check_memory("the series (write it to a .zarr store instead)", self._n_bytes)
        self._list.append(day)

    def _keep_first(self, n_days: int) -> None:
        del self._list[n_days:]

    def _days(self) -> Days:
        return ListedDays(self._list, len(self._positions), self._new_panels())

    def _finish(self, parts: Parts) -> Parts:
        # Each day is let go of as soon as it is copied, so that the series is never held twice.
        view, written = parts.days, self._list
        numbers = np.searchsorted(self.dates, np.asarray(parts.dates))
        panels, d = view.panels, view.n_assets
        # One array serves the models best, unless absent assets would make it mostly NaN.
        n_entries = (view.active.sum(axis=1) ** 2).sum()
        is_dense = not view.factored.any() and 2 * n_entries >= len(view) * d * d
        cov = np.empty((len(view) if is_dense else 0, d, d))
        kept = []
        for t, day in enumerate(view):
            if is_dense:
                day.write_cov(cov[t])
            kept.append(Day(day.present, None, day.intraday) if is_dense else day)
            written[numbers[t]] = kept[-1]
        days: Days = ListedDays(kept, d, panels)
        if is_dense:
            days = DenseDays(cov, panels, [day.intraday for day in kept])
        else:
            days.summary = view.summary
        self._list, self._rows, self._dates = [], [], []
        return Parts(days, parts.dates, parts.assets, parts.meta)


def open_writer(path: StrPath | None = None) -> SeriesWriter:
    """A writer in memory, or to the Zarr store at `path`, which it extends if there is one."""
    if path is None:
        return MemoryWriter()
    from pycaw.series.store import StoreWriter, check_store_output

    name = os.path.expanduser(path)
    check_store_output(name)
    return StoreWriter(name)
