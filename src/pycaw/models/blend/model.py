"""`Blend` and its fit: the parts put together, for one window or for a backtest's many."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pycaw._utils import lapack
from pycaw._utils.linalg import day_chunks
from pycaw._utils.types import BoolArray, FloatArray, IntArray
from pycaw.models.base import Concern, Fit, Model, require_days
from pycaw.models.blend.averages import SPEEDS, Averages, Training
from pycaw.models.blend.correlations import Correlations, CorrelationTrainer
from pycaw.models.blend.days import HEDGE, HIGHEST, LOWEST, Hedged, Inputs, Residuals, UsualDay
from pycaw.models.blend.variances import SIGNALS, Betas, Variances, std_errors
from pycaw.models.drd import Gaps, RunningGaps, rescale
from pycaw.models.estimates import Estimate, labelled
from pycaw.models.forecast import Sample
from pycaw.models.windows import History, Run, RunForecasts, closed_form_refits
from pycaw.series import CovarianceSeries, days_of
from pycaw.series.days import Days

MIN_DAYS = 5
_DAYS_OF_TYPICAL_LEVEL = 4
# A single fit to bare matrices scores its correlations exactly up to this many assets. Any other
# fit does so only below `lapack.LARGE`.
_MOST_SCORED_EXACTLY = 1000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BlendFit(Fit, stored_as="blend-fit"):
    """A fitted `Blend`.

    `estimates()` has the weights of its averages, and with intraday returns three slopes. Their
    standard errors are clustered by day, allow for the pull towards the prior, and take the other
    parts as known. In simulations those of the correlations' weights are up to half too small. A
    weight of zero or one has none.

    Examples
    --------
    >>> fit = pycaw.Blend().fit(pycaw.simulate.factor_caw(5, 100).series)
    >>> round(fit.estimates()["estimate"][:4].sum(), 6)  # The betas' weights.
    1.0
    """

    _gaps: Gaps
    _level: Averages
    _n_limited: int
    _betas: Betas
    _variances: Variances
    _correlations: Correlations
    _usual_day: UsualDay | None = None
    _std_errors: FloatArray | None = None

    @property
    def n_params(self) -> int:
        """The free weights and slopes. As is usual for targeted models, means are not counted."""
        n_slopes = 0 if self._variances.slopes is None else len(SIGNALS)
        return sum(len(weights) - 1 for weights in self._weights().values()) + n_slopes

    def _weights(self) -> dict[str, FloatArray]:
        return {
            "betas": self._betas.weights,
            "common variance": self._variances.common_weights,
            "own variances": self._variances.own_weights,
            "correlations": self._correlations.weights,
        }

    def _title(self) -> str:
        return "Blend"

    def _summary(self) -> list[str]:
        lines = [f"{'Weights':<16}" + "".join(f"{name:>9}" for name in (*SPEEDS, "identity"))]
        lines += [
            f"{name:<16}" + "".join(f"{weight:9.3f}" for weight in weights)
            for name, weights in self._weights().items()
        ]
        if (slopes := self._variances.slopes) is not None:
            each = (f"{name} {slope:.3f}" for name, slope in zip(SIGNALS, slopes, strict=True))
            lines.append(f"Uses intraday returns. Slopes on the last day: {', '.join(each)}.")
        return lines + self._facts()

    def _estimates(self, *, quickly: bool = False) -> list[Estimate]:
        values = {
            f"{part}: {speed}": weight
            for part, weights in self._weights().items()
            for speed, weight in zip((*SPEEDS, "identity"), weights, strict=False)
        }
        if (slopes := self._variances.slopes) is not None:
            values |= zip((f"slope: {name}" for name in SIGNALS), slopes, strict=True)
        errors = np.full(len(values), np.nan) if self._std_errors is None else self._std_errors
        return labelled(values, values.values(), errors)

    def _facts(self) -> list[str]:
        return [
            f"Variances held within {LOWEST:g} to {HIGHEST:g} times their recent level: "
            f"{self._n_limited:,} of {self._sample.n_days * len(self._sample.assets):,}.",
        ]

    def _concerns(self) -> list[Concern]:
        return self._gaps.concerns()

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        corr, repaired = self._correlations.predict(horizon)
        return _assemble(corr, self._betas, self._variances, horizon), repaired

    def _advance(self, new: CovarianceSeries) -> Self:
        days = days_of(new)
        gaps, filled = self._gaps.fill(days.variances)
        inputs = Inputs(days, filled, self._level, gaps.typical, self._usual_day)
        path = _Path.through(inputs, self._betas, self._variances, None)
        return dataclasses.replace(
            self,
            _gaps=gaps,
            _level=inputs.level,
            _n_limited=self._n_limited + int(inputs.is_limited.sum()),
            _betas=path.betas.last(),
            _variances=path.variances.last(),
            _correlations=self._correlations.after(path.residuals),
        )


@dataclass(frozen=True)
class Blend(Model[BlendFit], stored_as="blend"):
    """The recommended forecaster. It has no settings, and needs 5 days.

    It splits each matrix into the market's variance, the assets' betas, and the variances and
    correlations of what is left. Each is forecast by a blend of exponential averages over about a
    day, a week, a month and a year, with the weights that forecast the training days best.

    A series from prices also carries intraday returns and each day's coverage. With the returns,
    jumps and the open weigh less in the correlations, and a variance that came evenly or late in
    the day counts as more lasting. With the coverage, a half day is not taken for a calm one. The
    forecast is always of a whole day's total variance, jumps included.

    References
    ----------
    Corsi (2009), "A simple approximate long-memory model of realized volatility", Journal of
    Financial Econometrics 7(2), for averages over several horizons.

    Examples
    --------
    >>> import pycaw
    >>> series = pycaw.simulate.factor_caw(5, 100).series
    >>> pycaw.Blend().fit(series).forecast(3).cov.shape
    (3, 5, 5)
    """

    def _fit(self, series: CovarianceSeries) -> BlendFit:
        days = days_of(series)
        exact = days.n_assets <= _MOST_SCORED_EXACTLY and not days.has_intraday.any()
        trainer = _Trainer(series, 0, len(series), exact=exact)
        return dataclasses.replace(trainer.fit(), _std_errors=trainer.std_errors())

    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], BlendFit]:
        trainer: _Trainer | None = None

        def fit(first: int, stop: int) -> BlendFit:
            nonlocal trainer
            if trainer is not None and trainer.can_reach(first, stop):
                trainer.move_to(first, stop)
            else:
                trainer = _Trainer(series, first, stop)
            return trainer.fit()

        return fit

    def _forecast_run(self, series: CovarianceSeries, run: Run) -> RunForecasts:
        parts = []
        while run.origins:
            trainer = _Trainer(series, int(run.firsts[0]), run.origins[0])
            count = run.refit_every * int(np.searchsorted(run.stops, trainer.last_stop, "right"))
            parts.append(trainer.forecast(dataclasses.replace(run, origins=run.origins[:count])))
            run = dataclasses.replace(run, origins=run.origins[count:])
        cov, repaired, refits = zip(*parts, strict=True)
        return RunForecasts(
            np.concatenate(cov), np.concatenate(repaired), list(itertools.chain(*refits))
        )


def _assemble(corr: FloatArray, betas: Betas, variances: Variances, horizon: int) -> FloatArray:
    """Turns the correlations of each moment and horizon into covariances, in place."""
    levels = variances.predict(horizon).reshape(len(corr), -1)
    hedged = betas.predict(horizon).reshape(len(corr), -1)
    hedged *= np.sqrt(HEDGE * (2 - HEDGE) * levels[:, -1:])
    cov = rescale(corr, levels[:, :-1])
    for days in day_chunks(cov):
        cov[days] += np.einsum("ti,tj->tij", hedged[days], hedged[days])
    return cov


class _Path(NamedTuple):
    """The betas and variances at every moment of some days, and the residuals that they leave."""

    betas: Betas
    variances: Variances
    residuals: Residuals

    @classmethod
    def through(
        cls, inputs: Inputs, betas: Betas, variances: Variances, training: Training | None
    ) -> _Path:
        """Without `training`, the parameters stay as they are."""
        betas = betas.advance(inputs.exposures(), np.sqrt(inputs.usual), training)
        hedged = Hedged.of(inputs, betas.predict(1)[:-1, 0])
        unlimited = hedged.variances * inputs.unlimited / inputs.variances
        variances, forecasts = variances.advance(
            np.hstack([hedged.variances, inputs.of_market]),
            np.hstack([unlimited, inputs.of_market]),
            inputs.shapes,
            training,
        )
        weights = inputs.usual_day.interval_weights if inputs.usual_day else None
        residuals = Residuals(inputs.days, hedged, forecasts[:, :-1], inputs.market, weights)
        return cls(betas, variances, residuals)


class _Trainer:
    """Fits one window, and then later ones from running sums.

    A later window differs a little from a fresh fit of it. Each past day keeps the residual that
    the weights of its time gave it, and the market and the usual day stay those of the first.
    """

    def __init__(
        self, series: CovarianceSeries, first: int, stop: int, *, exact: bool = False
    ) -> None:
        window = series[first:stop]
        require_days(window, MIN_DAYS, "Blend")
        days, n_days = days_of(window), len(window)
        # Beyond this, too much would rest on the first window.
        self.last_stop = stop + n_days // 2
        self._gaps = RunningGaps(series, first, stop)
        self._series, self._origin, self._first, self._stop = series, first, first, stop
        self._history = History(len(series) - first)
        self._typical = self._gaps.of_window(first, stop).typical
        self._level = Averages.starting(np.log(self._typical), _DAYS_OF_TYPICAL_LEVEL)
        self._betas = Betas.untrained(days.n_assets)
        self._variances = Variances.untrained(days.n_assets, n_days)
        self._usual_day: UsualDay | None = UsualDay(coverage=_usual_coverage(days))
        training = Training(self._history, range(n_days), np.array([0]), np.array([n_days]))
        path = self._learn(days, self._gaps.first_filled, training)
        sketch = days.n_assets >= lapack.LARGE and not exact
        self._correlations = CorrelationTrainer(path.residuals, training, sketch=sketch)
        self._training = training

    def std_errors(self) -> FloatArray:
        """The standard errors of the first window's fit, in the order of its estimates."""
        parts = std_errors(self._training, self._betas, self._variances)
        parts.insert(3, self._correlations.std_errors(self._training))
        return np.concatenate(parts)

    def can_reach(self, first: int, stop: int) -> bool:
        """Whether the window expands or rolls on, and no further than `last_stop`."""
        return self._stop < stop <= self.last_stop and first - self._first in (0, stop - self._stop)

    def forecast(self, run: Run) -> RunForecasts:
        """For a run that begins with the first window."""
        firsts, stops, horizon, fit = run.firsts, run.stops, run.horizon, self.fit()
        betas, variances, correlations = fit._betas, fit._variances, iter([fit._correlations])
        if len(run.origins) > 1:
            path, later = self._advance(firsts[run.refit_of], stops[run.refit_of], run.window)
            betas, variances = path.betas, path.variances
            correlations = itertools.chain(correlations, later)
        parts = [state.predict(horizon) for state in correlations]
        corr, repaired = map(np.concatenate, zip(*parts, strict=True))
        cov = _assemble(corr, betas, variances, horizon)
        return RunForecasts(
            cov.reshape(-1, horizon, *cov.shape[1:]),
            repaired.reshape(-1, horizon),
            closed_form_refits(run, fit.n_params, self._gaps.concerns(firsts, stops)),
        )

    def move_to(self, first: int, stop: int) -> None:
        step, length = stop - self._stop, stop - first if first > self._first else None
        firsts, stops = np.repeat([[self._first, first], [self._stop, stop]], [step, 1], axis=1)
        for _ in self._advance(firsts, stops, length)[1]:
            pass

    def _advance(
        self, firsts: IntArray, stops: IntArray, length: int | None
    ) -> tuple[_Path, Iterator[Correlations]]:
        """Takes in new days, given each moment's window. The iterator must be run to its end."""
        begin, end, origin = self._stop, self._stop + len(stops) - 1, self._origin
        new = range(begin - origin, end - origin)
        training = Training(self._history, new, firsts - origin, stops - origin, length)
        days = days_of(self._series)
        path = self._learn(days[begin:end], self._gaps.fill_to(end), training)
        self._first, self._stop = int(firsts[-1]), end
        leaving = None
        if length:
            old = slice(new.start - length, new.stop - length)
            leaving = dataclasses.replace(
                path.residuals,
                days=days[begin - length : end - length],
                hedged=Hedged._make(self._history[name][old] for name in Hedged._fields),
                forecast=self._history["forecast"][old],
            )
        return path, self._correlations.advance(path.residuals, leaving, training)

    def fit(self) -> BlendFit:
        first, stop = self._first, self._stop
        limited = self._history["limited"][first - self._origin : stop - self._origin]
        return BlendFit(
            _sample=Sample.of(self._series[first:stop]),
            _gaps=self._gaps.of_window(first, stop),
            _level=self._level,
            _n_limited=int(limited.sum()),
            _betas=self._betas,
            _variances=self._variances,
            _correlations=self._correlations.latest,
            _usual_day=self._usual_day,
        )

    def _learn(self, days: Days, filled: FloatArray, training: Training) -> _Path:
        inputs = Inputs(
            days, filled, self._level, self._typical, self._usual_day, learn=training.is_first
        )
        path = _Path.through(inputs, self._betas, self._variances, training)
        self._level, self._usual_day = inputs.level, inputs.usual_day
        self._betas, self._variances = path.betas.last(), path.variances.last()
        self._history.append("limited", inputs.is_limited.sum(axis=1))
        # A rolling window needs these again when the days leave it.
        self._history.append("forecast", path.residuals.forecast)
        for name, values in path.residuals.hedged._asdict().items():
            self._history.append(name, values)
        return path


def _usual_coverage(days: Days) -> FloatArray:
    coverage = days.coverage
    if (coverage == 1).all():
        return np.ones(days.n_assets)
    return np.asarray(np.median(coverage, axis=0), dtype=np.float64)
