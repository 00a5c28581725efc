"""One day's clean prices to one matrix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pycaw._utils.checks import MAX_GRID_POINTS, one_of, real_number, true_or_false, whole_number
from pycaw._utils.errors import InputError
from pycaw._utils.native import core
from pycaw._utils.types import FloatArray, IntArray


@dataclass(frozen=True)
class Estimator:
    on_grid: Callable[[FloatArray, int | None, bool], FloatArray] | None
    """From log prices, bandwidth and debias. None is Hayashi-Yoshida, which takes every tick."""
    noise_robust: bool = True
    """Whether it wants as fine a grid as the trading allows. These take a bandwidth."""
    threshold: float = 0.0


ESTIMATORS = {
    "rv": Estimator(lambda prices, _, __: core.rv(prices), noise_robust=False),
    "msrvm": Estimator(core.msrvm, threshold=0.05),
    "subsampled-rv": Estimator(core.subsampled_rv),
    "two-scale": Estimator(core.two_scale),
    "preaveraging": Estimator(core.preaveraging),
    "kernel": Estimator(lambda prices, bandwidth, _: core.realized_kernel(prices, bandwidth)),
    "hayashi-yoshida": Estimator(None, noise_robust=False),
}
SAMPLINGS = ("grid", "refresh")


@dataclass(frozen=True)
class EstimatorOptions:
    estimator: str
    sampling: str = "grid"
    threshold: float | None = None
    debias: bool = True
    bandwidth: int | None = None

    def __post_init__(self) -> None:
        entry = ESTIMATORS[one_of("estimator", self.estimator, ESTIMATORS)]
        one_of("sampling", self.sampling, SAMPLINGS)
        true_or_false("debias", self.debias)
        if self.threshold is not None:
            real_number("threshold", self.threshold, 0, 1)
        if self.bandwidth is not None:
            whole_number("bandwidth", self.bandwidth, 1, MAX_GRID_POINTS)
            if not entry.noise_robust:
                raise InputError(f"the estimator {self.estimator} takes no bandwidth")
        if self.sampling == "refresh" and entry.on_grid is None:
            raise InputError(f"{self.estimator} uses every tick, and takes no refresh sampling")

    @property
    def uses_grid(self) -> bool:
        return self.sampling == "grid" and ESTIMATORS[self.estimator].on_grid is not None

    @property
    def noise_robust(self) -> bool:
        return ESTIMATORS[self.estimator].noise_robust

    @property
    def threshold_in_force(self) -> float:
        return ESTIMATORS[self.estimator].threshold if self.threshold is None else self.threshold


def estimate_day(
    times: Sequence[IntArray],
    prices: Sequence[FloatArray],
    grid: IntArray | None,
    options: EstimatorOptions,
) -> FloatArray:
    """`times` and `prices` hold an array for each asset. `grid` is None unless it is used."""
    on_grid = ESTIMATORS[options.estimator].on_grid
    if on_grid is None:
        estimate = core.hayashi_yoshida(times, [np.log(own / own[:1]) for own in prices])
    else:
        if grid is None or options.sampling == "refresh":
            grid = core.refresh_times(times)
        log_prices = core.sample_log_prices(times, prices, grid)
        estimate = on_grid(log_prices, options.bandwidth, bool(options.debias))
    if options.threshold_in_force:
        size = np.abs(estimate)
        small = size < options.threshold_in_force * size.max()
        np.fill_diagonal(small, False)
        estimate[small] = 0.0
    return estimate
