"""What is computed from one day's clean prices: a matrix, or variances at several grids."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.checks import check_memory
from pycaw._utils.errors import InputError
from pycaw._utils.linalg import is_positive_definite
from pycaw._utils.native import core
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import FloatArray, IntArray
from pycaw.kernels import truncated
from pycaw.market.sessions import Market
from pycaw.market.time import DAY
from pycaw.realized.cleaning import DayPrices
from pycaw.realized.grid import Grid

EstimatorName = Literal[
    "rv", "msrvm", "subsampled-rv", "two-scale", "preaveraging", "kernel", "hayashi-yoshida",
    "bipower", "truncated", "semicov-positive", "semicov-negative", "semicov-mixed",
]  # fmt: skip
Values = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Estimator:
    on_grid: Callable[[FloatArray, int | None, bool], FloatArray] | None
    """From log prices, bandwidth and debias. None is Hayashi-Yoshida, which takes every tick."""
    noise_robust: bool = True
    """Whether it wants as fine a grid as the trading allows. These take a bandwidth."""
    threshold: float = 0.0


def _semicovariance(signs: str) -> Estimator:
    return Estimator(lambda prices, _, __: core.semicovariance(prices, signs), noise_robust=False)


ESTIMATORS: dict[EstimatorName, Estimator] = {
    "rv": Estimator(lambda prices, _, __: core.rv(prices), noise_robust=False),
    "msrvm": Estimator(core.msrvm, threshold=0.05),
    "subsampled-rv": Estimator(core.subsampled_rv),
    "two-scale": Estimator(core.two_scale),
    "preaveraging": Estimator(core.preaveraging),
    "kernel": Estimator(lambda prices, bandwidth, _: core.realized_kernel(prices, bandwidth)),
    "hayashi-yoshida": Estimator(None, noise_robust=False),
    "bipower": Estimator(
        lambda prices, _, debias: core.bipower(prices, debias), noise_robust=False
    ),
    "truncated": Estimator(
        lambda prices, _, debias: truncated(prices, debias=debias), noise_robust=False
    ),
    "semicov-positive": _semicovariance("positive"),
    "semicov-negative": _semicovariance("negative"),
    "semicov-mixed": _semicovariance("mixed"),
}


class Measure(Protocol):
    """A measure pickles, and its repr names every setting that its values depend on."""

    def n_bytes(self, n_assets: int, market: Market) -> int:
        """About the size of one day's values."""

    def __call__(self, days: Sequence[DayPrices]) -> Iterator[Values | str]:
        """Each day's values, or the reason why its prices are too few."""


@dataclass(frozen=True)
class CovarianceMeasure:
    """Gives the `intraday` returns and, unless it is just their products, the `matrix`.

    With a threshold, `erased` has the correlations that it set to zero, in percent. `grid` has the
    intraday prices' times, unless the settings fix them. `without_leaps` has the rows that assets
    would have without a first or last price that leaps.
    """

    estimator: EstimatorName
    grid: Grid | None
    """None for an estimator that takes every tick."""
    coarse_grid: Grid
    threshold: float
    debias: bool
    bandwidth: int | None

    @property
    def _is_plain(self) -> bool:
        return self.estimator == "rv" and not self.threshold and self.grid == self.coarse_grid

    def n_bytes(self, n_assets: int, market: Market) -> int:
        length = sum(last - first for first, last in market.hours) if market.hours else DAY
        n_returns = length // self.coarse_grid.step + 1
        return 8 * n_assets * (min(n_returns, n_assets) if self._is_plain else n_assets)

    def __call__(self, days: Sequence[DayPrices]) -> Iterator[Values | str]:
        grids = [self.coarse_grid.points(day) for day in days]
        returns = core.sample_returns([(d.arrays, g) for d, g in zip(days, grids, strict=True)])
        return map(self._values, days, grids, returns)

    def _values(self, day: DayPrices, grid: IntArray, intraday: FloatArray) -> Values | str:
        values: Values = {"intraday": intraday}
        if self.coarse_grid.follows_prices(day):
            values["grid"] = grid
        if self._is_plain and 0 < len(intraday) < len(day.assets):
            return values
        if isinstance(estimate := self._estimate(day), str):
            return estimate
        if not self._is_plain and (leaping := day.leaping).size:
            mended = self._estimate(day.without_leaps())
            values |= (
                {} if isinstance(mended, str) else {"without_leaps": mended["matrix"][leaping]}
            )
        return values | estimate

    def _estimate(self, day: DayPrices) -> Values | str:
        values: Values = {}
        check_memory(f"a day of {len(day.assets):,} assets", 8 * len(day.assets) ** 2)
        on_grid = ESTIMATORS[self.estimator].on_grid
        points = self.grid.points(day) if self.grid else None
        try:
            if on_grid is None or points is None:
                times, prices = day.by_asset()
                matrix = core.hayashi_yoshida(times, [np.log(own / own[:1]) for own in prices])
            else:
                matrix = on_grid(day.log_prices(points), self.bandwidth, self.debias)
        except InputError as error:
            return str(error)
        if self.threshold:
            values["erased"] = _apply_threshold(matrix, self.threshold)
        return values | {"matrix": matrix, "is_definite": is_positive_definite(matrix[None])[0]}


def _apply_threshold(matrix: FloatArray, share: float) -> NDArray[np.int8]:
    size = np.abs(matrix)
    small = size < share * size.max()
    np.fill_diagonal(small, False)
    variances = matrix.diagonal()
    scale = np.divide(10, np.sqrt(np.abs(variances)), np.zeros(len(matrix)), where=variances > 0)
    erased: NDArray[np.int8] = np.clip(matrix * small * scale * scale[:, None], -100, 100).astype(
        np.int8
    )
    matrix[small] = 0.0
    return erased


@dataclass(frozen=True)
class SignatureMeasure:
    """Gives each asset's realized `variances` at several steps."""

    steps: tuple[int, ...]

    def n_bytes(self, n_assets: int, market: Market) -> int:
        return 8 * n_assets * len(self.steps)

    def __call__(self, days: Sequence[DayPrices]) -> Iterator[Values | str]:
        return map(self._values, days)

    def _values(self, day: DayPrices) -> Values:
        variances = np.empty((len(self.steps), len(day.assets)))
        for row, step in zip(variances, self.steps, strict=True):
            check_cancelled()
            returns = np.diff(day.log_prices(Grid("step", step).points(day)), axis=0)
            np.einsum("ij,ij->j", returns, returns, out=row)
        return {"variances": variances}
