"""What is computed from each day's clean prices: a matrix, or variances at several grids."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.native import core
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import FloatArray, IntArray
from pycaw.market.time import MINUTE, Spans, format_duration
from pycaw.realized._estimators import EstimatorOptions, estimate_day
from pycaw.realized._grid import grid_by_count, grid_by_step
from pycaw.ticks.bars import RowKind


class ThinDayError(InputError):
    """One day has too few prices for the estimator."""


class Measure(Protocol):
    """It pickles, and its repr names every setting that its values depend on."""

    def shape(self, n_assets: int) -> tuple[int, int]: ...

    def place(self, columns: IntArray) -> Any:
        """The index, into all assets' values, of the values of some."""

    def __call__(
        self, times: Sequence[IntArray], prices: Sequence[FloatArray], spans: Spans
    ) -> FloatArray: ...


@dataclass(frozen=True)
class Covariance:
    options: EstimatorOptions
    step: int | None
    """None follows the pace of each day's trading."""

    @classmethod
    def choose(cls, options: EstimatorOptions, step: int | None, rows: RowKind) -> "Covariance":
        if not options.uses_grid:
            return cls(options, None)
        return cls(options, step or rows.length or (None if options.noise_robust else 5 * MINUTE))

    @property
    def grid_name(self) -> str | None:
        if not self.options.uses_grid:
            return None
        return format_duration(self.step) if self.step else "auto"

    def shape(self, n_assets: int) -> tuple[int, int]:
        return n_assets, n_assets

    def place(self, columns: IntArray) -> Any:
        return np.ix_(columns, columns)

    def __call__(
        self, times: Sequence[IntArray], prices: Sequence[FloatArray], spans: Spans
    ) -> FloatArray:
        grid = None
        if self.step:
            grid = grid_by_step(spans, self.step, len(times))
        elif self.options.uses_grid:
            grid = grid_by_count(spans, round(sum(map(len, times)) / len(times)), len(times))
        try:
            return estimate_day(times, prices, grid, self.options)
        except InputError as error:
            raise ThinDayError(str(error)) from None


@dataclass(frozen=True)
class Variances:
    steps: tuple[int, ...]

    def shape(self, n_assets: int) -> tuple[int, int]:
        return len(self.steps), n_assets

    def place(self, columns: IntArray) -> Any:
        return slice(None), columns

    def __call__(
        self, times: Sequence[IntArray], prices: Sequence[FloatArray], spans: Spans
    ) -> FloatArray:
        variances = np.empty(self.shape(len(times)))
        for row, step in zip(variances, self.steps, strict=True):
            check_cancelled()
            grid = grid_by_step(spans, step, 2 * len(times))
            returns = np.diff(core.sample_log_prices(times, prices, grid), axis=0)
            np.einsum("ij,ij->j", returns, returns, out=row)
        return variances
