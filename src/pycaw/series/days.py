"""The days behind a series, read one at a time or in blocks, wherever and however they are kept.

A *panel* is a (T, d) array with one number for each day and asset, such as returns.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import check_memory
from pycaw._utils.linalg import day_runs
from pycaw._utils.types import BoolArray, FloatArray, IntArray

DayNumbers: TypeAlias = slice | IntArray
Summary: TypeAlias = dict[str, NDArray[Any]]
DERIVED = ("active", "variances", "factored", "has_intraday")
"""The entries of a summary that follow from the days themselves. All others are panels."""


@dataclass(frozen=True, slots=True)
class Day:
    """One day of the k assets that are present, as a matrix, as intraday returns, or as both."""

    present: IntArray
    """Their positions among the series' assets, increasing."""
    matrix: FloatArray | None
    """(k, k). If None, the matrix is R'R with R the intraday returns."""
    intraday: FloatArray | None = None
    """(n, k) log returns on an even grid from the open."""
    extra: FloatArray | None = None
    """(k,) variances that the intraday returns lack, as on days that a model has filled in. They
    add to the diagonal of R'R; `matrix` includes them already."""

    @property
    def factored(self) -> bool:
        return self.matrix is None

    def cov(self) -> FloatArray:
        if self.matrix is not None:
            return self.matrix
        assert self.intraday is not None
        cov = self.intraday.T @ self.intraday
        if self.extra is not None:
            cov.flat[:: len(cov) + 1] += self.extra
        return cov

    def variances(self) -> FloatArray:
        if self.matrix is not None:
            return self.matrix.diagonal()
        assert self.intraday is not None
        squares: FloatArray = np.einsum("ij,ij->j", self.intraday, self.intraday)
        return squares if self.extra is None else squares + self.extra

    def moved(self, positions: IntArray) -> Day:
        """The day with its k assets at new positions, in any order; -1 leaves one out."""
        if (positions[:1] >= 0).all() and (positions[1:] > positions[:-1]).all():
            return Day(positions, self.matrix, self.intraday, self.extra)
        kept = np.flatnonzero(positions >= 0)
        order = kept[np.argsort(positions[kept], kind="stable")]
        return Day(
            positions[order],
            None if self.matrix is None else self.matrix.take(order, 0).take(order, 1),
            None if self.intraday is None else self.intraday.take(order, 1),
            None if self.extra is None else self.extra[order],
        )

    def wide_intraday(self, n_assets: int, fill: float = np.nan) -> FloatArray:
        """The intraday returns with a column for every asset, and `fill` for the absent."""
        assert self.intraday is not None
        if len(self.present) == n_assets:
            return self.intraday
        if not len(self.present):
            return np.full((len(self.intraday), n_assets), fill)
        absent, source = self._spread(n_assets)
        wide = self.intraday.take(source, 1, mode="clip")
        wide[:, absent] = fill
        return wide

    def write_cov(self, out: FloatArray) -> None:
        """Fills the (d, d) `out`, with NaN for absent assets."""
        if self.matrix is None:
            # Zero columns cost less than spreading a matrix.
            wide = self.wide_intraday(len(out), 0.0)
            np.matmul(wide.T, wide, out=out)
            if self.extra is not None:
                out[self.present, self.present] += self.extra
        elif len(self.present) == len(out):
            out[:] = self.matrix
        if len(self.present) == len(out):
            return
        absent, source = self._spread(len(out))
        if self.matrix is not None and len(self.present):
            self.matrix.take(source, 0).take(source, 1, out=out, mode="clip")
        out[absent] = np.nan
        out[:, absent] = np.nan

    def _spread(self, n_assets: int) -> tuple[IntArray, IntArray]:
        """The absent assets, and each asset's own column or any other: `take` beats assignment."""
        source = np.full(n_assets, -1)
        source[self.present] = np.arange(len(self.present))
        return np.flatnonzero(source < 0), np.maximum(source, 0)


class Days(ABC):
    """T days of d assets. A subclass gives `n_assets`, `__len__` and `day`.

    The summary is worked out once and handed on to slices, so that a slice costs next to nothing.
    """

    n_assets: int
    _built: FloatArray | None = None

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def day(self, t: int) -> Day: ...

    def _take(self, numbers: DayNumbers) -> Days:
        return _Taken(self, np.arange(len(self))[numbers])

    def _summarize(self) -> Summary:
        active = np.zeros((len(self), self.n_assets), dtype=np.bool_)
        variances = np.full(active.shape, np.nan)
        factored, has_intraday = np.zeros((2, len(self)), dtype=np.bool_)
        for t, day in enumerate(self):
            active[t, day.present], variances[t, day.present] = True, day.variances()
            factored[t], has_intraday[t] = day.factored, day.intraday is not None
        return dict(zip(DERIVED, (active, variances, factored, has_intraday), strict=True))

    @functools.cached_property
    def summary(self) -> Summary:
        """All that is known without reading a matrix: the panels, and the arrays in `DERIVED`."""
        return {name: read_only(array) for name, array in self._summarize().items()}

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("summary", "_built")}

    @overload
    def __getitem__(self, index: int) -> Day: ...
    @overload
    def __getitem__(self, index: slice) -> Days: ...
    def __getitem__(self, index: int | slice) -> Day | Days:
        return self.take(index) if isinstance(index, slice) else self.day(range(len(self))[index])

    def __iter__(self) -> Iterator[Day]:
        for run in day_runs(len(self), self.n_assets):
            yield from map(self.day, range(run.start, run.stop))

    @property
    def active(self) -> BoolArray:
        return self.summary["active"]

    @property
    def complete(self) -> bool:
        """Whether every asset is present on every day."""
        return bool(self.active.all())

    @property
    def variances(self) -> FloatArray:
        """The matrices' diagonals, NaN for absent assets."""
        return self.summary["variances"]

    @property
    def factored(self) -> BoolArray:
        """For each day, whether it is kept as returns alone."""
        return self.summary["factored"]

    @property
    def has_intraday(self) -> BoolArray:
        return self.summary["has_intraday"]

    @property
    def coverage(self) -> FloatArray:
        """The share of a full session that each asset's day spans; 1 if unknown."""
        if "coverage" not in self.summary:
            return np.broadcast_to(1.0, self.active.shape)
        return np.where(np.isnan(self.summary["coverage"]), 1.0, self.summary["coverage"])

    @property
    def panels(self) -> dict[str, FloatArray]:
        return {name: array for name, array in self.summary.items() if name not in DERIVED}

    def panel(self, name: str) -> FloatArray:
        """NaN where it is unknown, which may be everywhere."""
        known = self.summary.get(name)
        return np.broadcast_to(np.nan, self.active.shape) if known is None else known

    @property
    def dense(self) -> FloatArray | None:
        """The (T, d, d) array, if that is how the days are kept."""
        return None

    def cov(self) -> FloatArray:
        """All matrices as one array, which is kept once built."""
        if self._built is None:
            self._built = self.block(0, len(self))
        return read_only(self._built)

    def block(self, first: int, stop: int) -> FloatArray:
        """The matrices of a run of days, with NaN for absent assets."""
        whole = self._built if self.dense is None else self.dense
        if whole is not None:
            return read_only(whole[first:stop])
        days = self[first:stop]
        check_memory(
            f"the matrices of {len(days):,} days (select fewer days or assets)",
            8 * len(days) * self.n_assets**2,
        )
        return read_only(days._build())

    def _build(self) -> FloatArray:
        cov = np.empty((len(self), self.n_assets, self.n_assets))
        for day, out in zip(self, cov, strict=True):
            day.write_cov(out)
        return cov

    def blocks(self) -> Iterator[tuple[slice, FloatArray]]:
        """All matrices, a few megabytes or one day at a time."""
        for run in day_runs(len(self), self.n_assets):
            yield run, self.block(run.start, run.stop)

    def take(self, numbers: DayNumbers) -> Days:
        """Some of the days, in their order."""
        taken = self._take(numbers)
        taken.summary = {name: read_only(array[numbers]) for name, array in self.summary.items()}
        if self._built is not None and isinstance(numbers, slice) and numbers.step in (None, 1):
            taken._built = self._built[numbers]
        return taken

    def select(self, positions: Sequence[int] | IntArray) -> Days:
        """The assets at distinct `positions`; -1 stands for one that is never present."""
        chosen = np.asarray(positions, dtype=np.int64)
        targets = np.full(self.n_assets, -1)
        targets[chosen[chosen >= 0]] = np.flatnonzero(chosen >= 0)
        return self.move(targets, len(chosen))

    def move(self, targets: IntArray, n_assets: int) -> Days:
        """Each asset at its target, or left out for -1. Two that never meet may share one."""
        if n_assets == self.n_assets and np.array_equal(targets, np.arange(n_assets)):
            return self
        return _Moved(self, targets, n_assets)

    def hide(self, mask: BoolArray) -> Days:
        """With assets absent where the (T, d) `mask` is True. The panels stay as they are."""
        return _Edited(self, mask, {}) if (mask & self.active).any() else self

    def with_panels(self, **panels: FloatArray) -> Days:
        return _Edited(self, None, panels) if panels else self


class DenseDays(Days):
    """One (T, d, d) array, in which absent assets have rows and columns of NaN."""

    def __init__(
        self,
        cov: FloatArray,
        panels: Mapping[str, FloatArray] | None = None,
        intraday: Sequence[FloatArray | None] | None = None,
    ) -> None:
        self.n_assets = cov.shape[1]
        self._cov, self._panels, self._intraday = read_only(cov), dict(panels or {}), intraday

    def __len__(self) -> int:
        return len(self._cov)

    @property
    def dense(self) -> FloatArray:
        return self._cov

    def cov(self) -> FloatArray:
        return read_only(self._cov)

    def day(self, t: int) -> Day:
        present, matrix = np.flatnonzero(self.active[t]), self._cov[t]
        if len(present) < self.n_assets:
            matrix = matrix.take(present, 0).take(present, 1)
        return Day(present, matrix, None if self._intraday is None else self._intraday[t])

    def _take(self, numbers: DayNumbers) -> Days:
        intraday = None if self._intraday is None else _some(self._intraday, numbers)
        cov = np.ascontiguousarray(self._cov[numbers])
        return DenseDays(cov, _rows(self._panels, numbers), intraday)

    def _summarize(self) -> Summary:
        variances = self._cov.diagonal(0, 1, 2)
        factored = has_intraday = np.zeros(len(self), dtype=np.bool_)
        if self._intraday is not None:
            has_intraday = np.array([returns is not None for returns in self._intraday], np.bool_)
        derived = (~np.isnan(variances), variances, factored, has_intraday)
        return {**dict(zip(DERIVED, derived, strict=True)), **self._panels}

    def with_panels(self, **panels: FloatArray) -> Days:
        return DenseDays(self._cov, {**self._panels, **panels}, self._intraday)


class ListedDays(Days):
    """A `Day` in memory for each day."""

    def __init__(
        self, days: Sequence[Day], n_assets: int, panels: Mapping[str, FloatArray] | None = None
    ) -> None:
        self.n_assets, self._days, self._panels = n_assets, days, dict(panels or {})

    def __len__(self) -> int:
        return len(self._days)

    def day(self, t: int) -> Day:
        return self._days[t]

    def _take(self, numbers: DayNumbers) -> Days:
        return ListedDays(_some(self._days, numbers), self.n_assets, _rows(self._panels, numbers))

    def _summarize(self) -> Summary:
        return {**super()._summarize(), **self._panels}


class ChainedDays(Days):
    """Runs of days of the same assets, one after another."""

    def __init__(self, runs: Sequence[Days]) -> None:
        self.n_assets = runs[0].n_assets
        self._runs: list[Days] = [
            own for run in runs for own in (run._runs if isinstance(run, ChainedDays) else [run])
        ]
        self._starts = np.cumsum([0, *map(len, self._runs)])

    def __len__(self) -> int:
        return int(self._starts[-1])

    def day(self, t: int) -> Day:
        run = int(np.searchsorted(self._starts, t, side="right")) - 1
        return self._runs[run].day(t - int(self._starts[run]))

    def _take(self, numbers: DayNumbers) -> Days:
        chosen = np.split(
            days := np.arange(len(self))[numbers], np.searchsorted(days, self._starts[1:-1])
        )
        runs = [
            run.take(as_slice(own - start))
            for run, own, start in zip(self._runs, chosen, self._starts, strict=False)
            if len(own)
        ]
        return ChainedDays(runs) if len(runs) > 1 else runs[0] if runs else self._runs[0][:0]

    def _build(self) -> FloatArray:
        return np.concatenate([run.block(0, len(run)) for run in self._runs])

    def _summarize(self) -> Summary:
        names = dict.fromkeys(name for run in self._runs for name in run.summary)
        return {name: np.concatenate([run.panel(name) for run in self._runs]) for name in names}


class _Taken(Days):
    def __init__(self, base: Days, numbers: IntArray) -> None:
        self.n_assets, self._base, self._numbers = base.n_assets, base, numbers

    def __len__(self) -> int:
        return len(self._numbers)

    def day(self, t: int) -> Day:
        return self._base.day(int(self._numbers[t]))

    def _take(self, numbers: DayNumbers) -> Days:
        return _Taken(self._base, self._numbers[numbers])

    def _summarize(self) -> Summary:
        return _rows(self._base.summary, self._numbers)


class _Moved(Days):
    def __init__(self, base: Days, targets: IntArray, n_assets: int) -> None:
        self.n_assets, self._base, self._targets = n_assets, base, targets

    def __len__(self) -> int:
        return len(self._base)

    def day(self, t: int) -> Day:
        day = self._base.day(t)
        return day.moved(self._targets[day.present])

    def _take(self, numbers: DayNumbers) -> Days:
        return _Moved(self._base.take(numbers), self._targets, self.n_assets)

    def _sources(self) -> tuple[IntArray, IntArray]:
        """For each new position an old one, or -1; and the old ones that share a new one."""
        kept = np.flatnonzero(self._targets >= 0)
        sources = np.full(self.n_assets, -1)
        sources[self._targets[kept]] = kept
        return sources, kept[sources[self._targets[kept]] != kept]

    def _build(self) -> FloatArray:
        sources, sharing = self._sources()
        if self._base.dense is None or len(sharing):
            return super()._build()
        cov = np.ascontiguousarray(self._base.dense[:, sources[:, None], sources])
        cov[:, sources < 0], cov[:, :, sources < 0] = np.nan, np.nan
        return cov

    def _summarize(self) -> Summary:
        sources, sharing = self._sources()
        summary = dict(self._base.summary)
        for name, old in summary.items():
            if old.ndim == 1:
                continue
            summary[name] = new = old.take(sources, 1)
            new[:, sources < 0] = False if name == "active" else np.nan
            for i in sharing:
                own = self._base.active[:, i] | np.isnan(new[:, self._targets[i]])
                new[own, self._targets[i]] = old[own, i]
        return summary


class _Edited(Days):
    def __init__(
        self, base: Days, hidden: BoolArray | None, panels: Mapping[str, FloatArray]
    ) -> None:
        self.n_assets, self._base, self._hidden, self._panels = base.n_assets, base, hidden, panels

    def __len__(self) -> int:
        return len(self._base)

    def day(self, t: int) -> Day:
        day = self._base.day(t)
        if self._hidden is None:
            return day
        return day.moved(np.where(self._hidden[t, day.present], -1, day.present))

    def _take(self, numbers: DayNumbers) -> Days:
        hidden = None if self._hidden is None else self._hidden[numbers]
        return _Edited(self._base.take(numbers), hidden, _rows(self._panels, numbers))

    def _summarize(self) -> Summary:
        summary = {**self._base.summary, **self._panels}
        if self._hidden is not None:
            summary["active"] = self._base.active & ~self._hidden
            summary["variances"] = np.where(self._hidden, np.nan, self._base.variances)
        return summary


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view


def _rows(arrays: Mapping[str, NDArray[Any]], numbers: DayNumbers) -> Summary:
    return {name: array[numbers] for name, array in arrays.items()}


def _some(items: Sequence[Any], numbers: DayNumbers) -> Sequence[Any]:
    return items[numbers] if isinstance(numbers, slice) else [items[t] for t in numbers]


def as_slice(numbers: IntArray) -> DayNumbers:
    """A slice of an array is a view, where a list of rows is a copy."""
    is_run = numbers[-1] - numbers[0] + 1 == len(numbers)
    return slice(int(numbers[0]), int(numbers[-1]) + 1) if is_run else numbers
