"""The study's estimates. Each is made when the page first asks, and may raise `InputError`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from pycaw._utils.checks import whole_number
from pycaw._utils.errors import InputError, listing
from pycaw._utils.extras import pl
from pycaw._utils.progress import Report
from pycaw.evaluate.backtest import check_models, run_backtest
from pycaw.evaluate.losses import FORMULAS, LOSSES
from pycaw.evaluate.results import BacktestResult
from pycaw.evaluate.runner import Backtest
from pycaw.evaluate.schedule import DayOrDate, Schedule
from pycaw.models.blend import Blend
from pycaw.models.caw.model import CAW, CAWFit, FactorCAW, FactorCAWFit
from pycaw.models.ewma import EWMA
from pycaw.models.factors.decomposition import FactorDecomposition, decompose
from pycaw.models.har import HARDRD
from pycaw.models.var import FactorVAR, FactorVARFit
from pycaw.report.plots import factor_series
from pycaw.report.statistics import describe
from pycaw.series import CovarianceSeries, positive_scale

MAIN, FULL, VAR = "CAW(1,1)", "CAW(1,1) full", "VAR(1)"
ORDERS = {f"CAW({p},{q})": (p, q) for p, q in [(0, 1), (1, 1), (1, 2), (2, 1), (2, 2)]}
BENCHMARKS = {"EWMA": EWMA(), "HAR-DRD": HARDRD(), "Blend": Blend()}
MOST_FACTORS_FOR_FULL = 5

_Value = TypeVar("_Value")
_HORIZON = 5
_FEWEST_TRAINING_DAYS = 20
_FEWEST_WINDOWS, _MOST_WINDOWS = 20, 250
_ENTRIES_A_HORIZON = 1_500_000
"""Each model's forecasts are held to this, which bounds the memory and the time of the losses."""


def study_design(
    series: CovarianceSeries,
    start: DayOrDate | None,
    stop: DayOrDate | None,
    horizon: int | None,
    window: int | None,
    refit_every: int,
) -> Schedule | None:
    """The design asked for, by default over the last fifth; None if the series is too short."""
    if start is None:
        end = len(series) if stop is None else Schedule.of(series, 1, stop, 1, None, 1).stop
        affordable = max(_FEWEST_WINDOWS, _ENTRIES_A_HORIZON // len(series.assets) ** 2)
        start = end - min(end // 5, _MOST_WINDOWS, affordable)
        if window is not None:
            start = max(start, whole_number("window", window, 1, len(series) - 1))
        elif start < _FEWEST_TRAINING_DAYS:
            return None
    if horizon is None:
        horizon = min(_HORIZON, len(series) - Schedule.of(series, start, stop, 1, None, 1).start)
    return Schedule.of(series, start, stop, horizon, window, refit_every)


def _once(make: Callable[[Analysis], _Value]) -> Callable[[Analysis], _Value]:
    """Remembers the value, or the refusal: that too can take long to reach."""

    @functools.wraps(make)
    def get(analysis: Analysis) -> _Value:
        if make.__name__ not in analysis.outcomes:
            try:
                analysis.outcomes[make.__name__] = make(analysis)
            except InputError as error:
                analysis.outcomes[make.__name__] = error
        if isinstance(outcome := analysis.outcomes[make.__name__], InputError):
            raise outcome
        return cast(_Value, outcome)

    return get


@dataclass(kw_only=True, eq=False)
class Analysis:
    series: CovarianceSeries
    given_factors: int | None
    design: Schedule | None
    extra_models: Mapping[str, Any]
    signature: pl.DataFrame | None
    keep_forecasts: bool
    n_jobs: int | None
    client: Any
    report: Report
    outcomes: dict[str, object] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        """Refuses what is wrong with the call, which must not pass for a sample too short."""
        positive_scale(self.series)
        if self.given_factors is not None:
            n_assets = len(self.series.assets)
            if whole_number("n_factors", self.given_factors, 1) > n_assets:
                raise InputError(f"more factors ({self.given_factors}) than assets ({n_assets})")
        if self.extra_models:
            check_models(self.extra_models)
            if taken := self.extra_models.keys() & {*ORDERS, FULL, VAR, *BENCHMARKS}:
                raise InputError(f"the study has models of its own named {listing(sorted(taken))}")

    @property
    @_once
    def statistics(self) -> pl.DataFrame:
        return describe(self.series)

    @property
    @_once
    def n_factors(self) -> int:
        if self.given_factors is not None:
            return int(self.given_factors)
        return max(self.suggested_factors, 2 if len(self.series.assets) > 2 else 1)

    @property
    @_once
    def suggested_factors(self) -> int:
        """From the days before the backtest, or the choice would leak later ones into it."""
        if self.design is None:
            return decompose(self.series).n_factors
        try:
            return decompose(self.series[: self.design.start]).n_factors
        except InputError as error:
            raise InputError(
                f"the days before the backtest cannot settle the number of factors, so give it, or "
                f"a later start ({error})"
            ) from None

    @property
    @_once
    def decomposition(self) -> FactorDecomposition:
        return decompose(self.series, self.n_factors)

    @property
    @_once
    def factors(self) -> CovarianceSeries:
        return factor_series(self.series, self.decomposition)

    def fit_factors(self, p: int, q: int, **options: Any) -> CAWFit:
        return CAW(p, q, n_jobs=self.n_jobs, **options)._train(self.factors)

    @property
    @_once
    def caw(self) -> FactorCAWFit:
        return FactorCAW(self.n_factors, n_jobs=self.n_jobs)._fit_active_assets(self.series)

    @property
    @_once
    def var(self) -> FactorVARFit:
        return FactorVAR(self.n_factors)._fit_active_assets(self.series)

    @property
    @_once
    def backtest(self) -> BacktestResult:
        if self.design is None:
            raise InputError(
                f"too few days for a backtest, which by default trains on at least "
                f"{_FEWEST_TRAINING_DAYS} and forecasts the last fifth; set start to run one anyway"
            )
        r = self.n_factors
        models: dict[str, Any] = {name: FactorCAW(r, p, q) for name, (p, q) in ORDERS.items()}
        if 1 < r <= MOST_FACTORS_FOR_FULL:
            models[FULL] = FactorCAW(r, form="full", intercept="full")
        models |= {VAR: FactorVAR(r), **BENCHMARKS, **self.extra_models}
        # Kept forecasts are scored afterwards, when all models can share a day's factorisation.
        scores = {} if self.keep_forecasts else {(n, False): f for n, f in FORMULAS.items()}
        work = Backtest(
            series=self.series,
            models=models,
            schedule=self.design,
            keep_forecasts=self.keep_forecasts,
            scores=scores,
        )
        result = run_backtest(work, n_jobs=self.n_jobs, client=self.client, report=self.report)
        result._score(list(LOSSES), report=self.report)
        return result

    @property
    @_once
    def errors(self) -> pl.DataFrame:
        return self.backtest.summary()
