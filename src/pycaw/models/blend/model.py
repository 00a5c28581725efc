"""`Blend` and its fit: the parts put together, for one window or for a backtest's many."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from pycaw._utils import lapack
from pycaw._utils.errors import InputError
from pycaw._utils.linalg import day_chunks, day_runs
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.base import Model, Refitter, require_days
from pycaw.models.blend.averages import SPEEDS, Averages, Training
from pycaw.models.blend.correlations import Correlations, CorrelationTrainer
from pycaw.models.blend.days import (
    HEDGE,
    HIGHEST,
    LOWEST,
    DailyVectors,
    Hedged,
    Residuals,
    UsualDay,
)
from pycaw.models.blend.variances import SIGNALS, Betas, Variances, std_errors
from pycaw.models.drd import rescale
from pycaw.models.fit import Concern, Refit, RepairingFit
from pycaw.models.invalid_variances import InvalidVarianceFiller, ValidVariances
from pycaw.models.sums import History
from pycaw.models.windows import Forecasts, Windows
from pycaw.series import CovarianceSeries, days_of
from pycaw.series.days import Days

MIN_DAYS = 5
_DAYS_OF_TYPICAL_LEVEL = 4
# A single fit to bare matrices scores its correlations exactly up to this many assets. Any other
# fit does so only below `lapack.LARGE`.
_MOST_SCORED_EXACTLY = 1000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BlendFit(RepairingFit, stored_as="blend-fit", stored_fields={"_gaps": "_filler"}):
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

    _filler: InvalidVarianceFiller
    _level: Averages
    _n_limited: int
    _betas: Betas
    _variances: Variances
    _correlations: Correlations
    _usual_day: UsualDay | None = None
    _std_errors: FloatArray | None = None

    @property
    def params(self) -> FloatArray:
        """Four sets of weights, each of which sums to one, and then any slopes."""
        slopes = self._variances.slopes
        return np.concatenate([*self._weights().values(), [] if slopes is None else slopes])

    @property
    def param_names(self) -> list[str]:
        """The names of `params`, such as "betas: week"."""
        speeds, signals = (*SPEEDS, "identity"), () if self._variances.slopes is None else SIGNALS
        weights = self._weights().items()
        names = [f"{part}: {speed}" for part, own in weights for speed in speeds[: len(own)]]
        return names + [f"slope: {name}" for name in signals]

    @property
    def std_errors(self) -> FloatArray:
        """The standard errors of `params`."""
        return super().std_errors if self._std_errors is None else self._std_errors.copy()

    @property
    def n_params(self) -> int:
        """The free weights and slopes. As is usual for targeted models, means are not counted."""
        n_slopes = 0 if self._variances.slopes is None else len(SIGNALS)
        return sum(len(weights) - 1 for weights in self._weights().values()) + n_slopes

    def observe(self, days: CovarianceSeries) -> Self:
        filler, valid = self._filler.fill(days_of(days))
        vectors = DailyVectors(days_of(days), valid, self._level, filler.typical, self._usual_day)
        path = _Path.after(vectors, self._betas, self._variances, None)
        return dataclasses.replace(
            self,
            _filler=filler,
            _level=vectors.level,
            _n_limited=self._n_limited + int(vectors.is_limited.sum()),
            _betas=path.betas.last(),
            _variances=path.variances.last(),
            _correlations=self._correlations.after(path.residuals),
        )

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

    def _facts(self) -> list[str]:
        return [
            f"Variances held within {LOWEST:g} to {HIGHEST:g} times their recent level: "
            f"{self._n_limited:,} of {self._sample.n_days * len(self._sample.assets):,}.",
        ]

    def _concerns(self) -> list[Concern]:
        return self._filler.concerns()

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        corr, repaired = self._correlations.predict(horizon)
        return _assemble(corr, self._betas, self._variances, horizon), repaired

    def _predict_in_runs(self, horizon: int) -> Iterator[FloatArray]:
        for run in day_runs(horizon, len(self._sample.assets)):
            corr = self._correlations.predict(run.stop, run.start)[0]
            yield _assemble(corr, self._betas, self._variances, run.stop)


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

    Notes
    -----
    A day that covers under 85% of the asset's median session has its variance divided by that
    share, or by a tenth if the share is smaller.

    Intraday returns add three pooled slopes to the log variances, by ridge regression. They are on
    the last day's evenness (its squared mean absolute return over its mean square), late share (of
    its variance, in the second half) and surprise (over the year's average). Each is a log, less
    its mean over the assets, and fades by a quarter for each day ahead.

    Where the day's matrix is the product of its returns, as with "rv", the correlations average the
    residual returns. These are divided by the cube root of the usual variance at that time of day,
    and cut at 3 times their root mean square. A fit to bare matrices ignores returns in `update`.

    The correlations' weights are scored on the last 2,500 / d days: at least 10, but at most half
    the sample. A fit takes time in proportion to T d^2, plus d^3 for each day scored. From 150
    assets on, a day is scored along 32 fixed random directions, so the weights depend a little on
    the assets' order. A single fit to bare matrices stays exact up to 1,000 assets.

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

    def train(self, series: CovarianceSeries) -> BlendFit:
        days = days_of(series)
        exact = days.n_assets <= _MOST_SCORED_EXACTLY and not days.has_intraday.any()
        trainer = _Trainer(self, series, len(series), exact=exact)
        errors = trainer.std_errors() if self.fixed_params is None else None
        return dataclasses.replace(trainer.fit(), _std_errors=errors)

    def refitter(self, series: CovarianceSeries) -> Refitter[BlendFit]:
        return _BlendRefitter(self, series)

    def _forgets(self) -> bool:
        return True


class _BlendRefitter(Refitter[BlendFit]):
    """Starts anew once half a window of days has come, or too much would rest on the first."""

    _offset = _last_stop = 0

    def _refit_windows(self, windows: Windows) -> Forecasts:
        if (stop := windows.origins.start) > self._last_stop:
            vars(self).pop("_trainer", None)  # Frees the old sums before the new are made.
            first = self._offset = int(windows.firsts[0])
            self._trainer = _Trainer(self.model, self.series[first:], stop - first)
            self._last_stop = stop + (stop - first) // 2
        count = windows.refit_every * int((windows.stops <= self._last_stop).sum())
        return self._trainer.refit_windows(windows[:count].counted_from(self._offset))

    def _latest_fit(self) -> BlendFit:
        return self._trainer.fit()


def _assemble(corr: FloatArray, betas: Betas, variances: Variances, horizon: int) -> FloatArray:
    """Turns the correlations of the last moments and each horizon into covariances, in place."""
    size = corr.shape[1]
    levels = variances.predict(horizon).reshape(-1, size + 1)[-len(corr) :]
    hedged = betas.predict(horizon).reshape(-1, size)[-len(corr) :]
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
    def after(
        cls, vectors: DailyVectors, betas: Betas, variances: Variances, training: Training | None
    ) -> _Path:
        """Without `training`, the parameters stay as they are."""
        betas = betas.advance(vectors.exposures(), np.sqrt(vectors.usual), training)
        hedged = Hedged.of(vectors, betas.predict(1)[:-1, 0])
        unlimited = hedged.variances * vectors.unlimited / vectors.variances
        variances, forecasts = variances.advance(
            np.hstack([hedged.variances, vectors.of_market]),
            np.hstack([unlimited, vectors.of_market]),
            vectors.shapes,
            training,
        )
        weights = vectors.usual_day.interval_weights if vectors.usual_day else None
        residuals = Residuals(vectors.days, hedged, forecasts[:, :-1], vectors.market, weights)
        return cls(betas, variances, residuals)


class _Trainer:
    """Fits the first `n_days`, and then later windows from running sums.

    A later window differs a little from a fresh fit of it. Each past day keeps the residual that
    the weights of its time gave it, and the market and the usual day stay those of the first.
    """

    def __init__(
        self, model: Model[BlendFit], series: CovarianceSeries, n_days: int, *, exact: bool = False
    ) -> None:
        require_days(n_days, MIN_DAYS, "Blend")
        self._days, self._history = days_of(series), History(len(series))
        days, self._valid = self._days[:n_days], ValidVariances(series, n_days)
        self._level = Averages.starting(np.log(self._valid.typical), _DAYS_OF_TYPICAL_LEVEL)
        self._betas = Betas.untrained(days.n_assets)
        self._variances = Variances.untrained(days.n_assets, n_days)
        self._usual_day: UsualDay | None = UsualDay(coverage=_usual_coverage(days))
        fixed = _fixed_parts(model, uses_intraday=bool(days.has_intraday.any()))
        window = np.array([0]), np.array([n_days])
        residuals = self._learn(Training(self._history, range(n_days), *window, fixed)).residuals
        sketch = series.assets if days.n_assets >= lapack.LARGE and not exact else None
        self._correlations = CorrelationTrainer(residuals, self._training, sketch)

    def std_errors(self) -> FloatArray:
        """The standard errors of the first window's fit, in the order of its `params`."""
        parts = std_errors(self._training, self._betas, self._variances)
        parts.insert(3, self._correlations.std_errors(self._training))
        return np.concatenate(parts)

    def refit_windows(self, windows: Windows) -> Forecasts:
        last, horizon = self._training, windows.horizon
        betas, variances = self._betas, self._variances
        # The moments before the first origin are still those of the last refit.
        n_before = windows.origins.start - last.new.stop
        parts = [] if n_before else [self._correlations.latest.predict(horizon)]
        if new := range(last.new.stop, windows.origins[-1]):
            firsts, stops = (
                np.concatenate([np.full(n_before, old[-1]), own[windows.refit_of]])
                for old, own in [(last.firsts, windows.firsts), (last.stops, windows.stops)]
            )
            path = self._learn(Training(self._history, new, firsts, stops, last.fixed))
            betas, variances, moment = path.betas, path.variances, 0
            stop = int(stops[-1]) + windows.refit_every
            next_window = stop - (windows.length or stop), stop
            for state in self._correlations.advance(self._seen(path), self._training, next_window):
                if (moment := moment + len(state.weights)) >= n_before:
                    parts.append(state.predict(horizon))
        count = len(windows) * horizon
        corr, repaired = (_joined(own)[-count:] for own in zip(*parts, strict=True))
        cov = _assemble(corr, betas, variances, horizon).reshape(-1, horizon, *corr.shape[1:])
        n_params = self.fit().n_params
        refits = [Refit(n_params, own) for own in self._valid.concerns(windows)]
        return Forecasts(cov, repaired.reshape(-1, horizon), refits)

    def fit(self) -> BlendFit:
        first = int(self._training.firsts[-1])
        return BlendFit(
            _filler=self._valid.filler(first),
            _level=self._level,
            _n_limited=int(self._history["limited"][first:].sum()),
            _betas=self._betas,
            _variances=self._variances,
            _correlations=self._correlations.latest,
            _usual_day=self._usual_day,
        )

    def _learn(self, training: Training) -> _Path:
        first, stop = training.new.start, training.new.stop
        days, valid = self._days[first:stop], self._valid.up_to(stop)[first:]
        vectors = DailyVectors(
            days, valid, self._level, self._valid.typical, self._usual_day, learn=training.is_first
        )
        path = _Path.after(vectors, self._betas, self._variances, training)
        self._level, self._usual_day, self._training = vectors.level, vectors.usual_day, training
        self._betas, self._variances = path.betas.last(), path.variances.last()
        self._history.append("limited", vectors.is_limited.sum(axis=1))
        self._history.append("forecast", path.residuals.forecast)
        for name, values in path.residuals.hedged._asdict().items():
            self._history.append(name, values)
        return path

    def _seen(self, path: _Path) -> Residuals:
        """The residuals of all the days so far: a rolling window needs those that leave it."""
        hedged = Hedged._make(self._history[name] for name in Hedged._fields)
        forecast = self._history["forecast"]
        return dataclasses.replace(
            path.residuals, days=self._days, hedged=hedged, forecast=forecast
        )


def _joined(parts: tuple[Any, ...]) -> Any:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _fixed_parts(model: Model[BlendFit], *, uses_intraday: bool) -> dict[str, FloatArray]:
    """What `fix` was given, by the name of what each part would be learnt from."""
    if model.fixed_params is None:
        return {}
    ends = np.cumsum([len(SPEEDS)] * 3 + [len(SPEEDS) + 1])
    *weights, slopes = np.split(model._fixed_params(ends[-1] + len(SIGNALS) * uses_intraday), ends)
    if any(own.min() < 0 or abs(own.sum() - 1) > 1e-6 for own in weights):
        raise InputError("each set of Blend's weights must sum to one, with none negative")
    names = "beta errors", "common errors", "own errors", "correlation errors", "signals"
    return dict(zip(names, [*weights, slopes], strict=True))


def _usual_coverage(days: Days) -> FloatArray:
    coverage = days.coverage
    if (coverage == 1).all():
        return np.ones(days.n_assets)
    return np.asarray(np.median(coverage, axis=0), dtype=np.float64)
