"""The Conditional Autoregressive Wishart model of the assets' own matrices."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models._base import MatrixModel
from pycaw.models._caw_estimate import CawFitter, CawOptions
from pycaw.models._caw_fit import WishartFit
from pycaw.models._forecast import Sample
from pycaw.series import CovarianceSeries, positive_scale


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CAWFit(WishartFit, stored_as="caw-fit"):
    """A fitted `CAW`."""

    model: CAW

    def _title(self) -> str:
        return self._order()

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        return self._estimate.predict(horizon)

    def _advance(self, cov: FloatArray) -> Self:
        return dataclasses.replace(self, _estimate=self._estimate.advance(cov))

    def _series_names(self) -> list[str]:
        return self.assets

    def _far_forecast(self, mean: FloatArray) -> FloatArray:
        return mean

    def _asset_paths(self, draws: Iterator[FloatArray], horizon: int) -> Iterator[FloatArray]:
        return draws

    def _portfolio_paths(
        self, draws: Iterator[FloatArray], weights: FloatArray, horizon: int
    ) -> Iterator[FloatArray]:
        return (day @ weights @ weights for day in draws)


@dataclass(frozen=True)
class CAW(CawOptions, MatrixModel[CAWFit], stored_as="caw"):
    """X(t) is Wishart with mean S(t) = CC' + sum B_i S(t-i) B_i' + sum A_j X(t-j) A_j'.

    `p` counts lags of S and `q` lags of the data, as in the paper; the package arch has them the
    other way round. `form` is the shape of each A and B: "diagonal", "scalar" or "full".
    `intercept` is "diagonal" or "full" for that shape of C, or "target" to make the sample mean
    the long-run mean. `n_starts` random starts, by default up to 60, are drawn from `seed` and run
    on `n_jobs` threads, which changes no result.
    """

    p: int = 1
    q: int = 1

    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], CAWFit]:
        fitter = CawFitter(self)

        def fit(first: int, stop: int) -> CAWFit:
            window = series[first:stop]
            positive_scale(window)
            return CAWFit(model=self, _sample=Sample.of(window), _estimate=fitter(window.cov))

        return fit
