"""`CloseToClose`: any model's forecast, extended from the trading hours to whole days."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from pycaw._utils.errors import DataWarning, InputError, counted, listing
from pycaw._utils.types import BoolArray, FloatArray, StrPath
from pycaw.models.adapter import check_model, copy_of, detached, forecast_matrices, is_own
from pycaw.models.base import Concern, Fit, Model
from pycaw.models.blend import Blend
from pycaw.models.close_to_close.whole_days import LEAST_DAYS, MEMORY, NO_RETURN, WholeDays
from pycaw.models.estimates import Estimate
from pycaw.models.forecast import Forecast, Sample
from pycaw.models.windows import ForecastsRuns, Run, RunForecasts, UnusualWindowError
from pycaw.series import CovarianceSeries, days_of

# Squared returns over the matrices' variances. Half an hour's matrices give about 25; percent
# beside decimals gives 10,000 or its inverse, and annualised matrices about 1/170.
_PLAUSIBLE_RATIOS = 1 / 50, 1000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CloseToCloseFit(Fit, stored_as="close-to-close-fit"):
    """A fitted `CloseToClose`.

    Its forecasts run from one close to the next, and have `meta["includes_night"]` set. Its
    `estimates()` are those of the wrapped model.

    Examples
    --------
    >>> series = pycaw.CovarianceSeries([np.eye(2)] * 30, returns=[[1, -1], [1, 1]] * 15)
    >>> pycaw.CloseToClose().fit(series).forecast().meta["includes_night"]
    True
    """

    _hours: Fit
    _whole_days: WholeDays
    _left_out: tuple[str, ...] = ()

    @property
    def n_params(self) -> int:
        """The wrapped model's parameters. What the nights add is made of sample means."""
        return self._hours.n_params

    @property
    def converged(self) -> bool:
        """Whether the wrapped model's estimate is an optimum."""
        return self._hours.converged

    def forecast(self, horizon: int = 1) -> Forecast:
        forecast = super().forecast(horizon)
        forecast.meta["includes_night"] = True
        return forecast

    def save(self, path: StrPath) -> None:
        if isinstance(self._hours, _UserFit):
            raise InputError(
                f"pycaw cannot save a fit of your own model, {self._hours._title()}; use pickle"
            )
        super().save(path)

    def _title(self) -> str:
        return f"CloseToClose({self._hours._title()})"

    def _estimates(self, *, quickly: bool = False) -> list[Estimate]:
        return self._hours._estimates(quickly=quickly)

    def _facts(self) -> list[str]:
        return self._hours._facts() + self._nights()

    def _summary(self) -> list[str]:
        return self._hours._summary() + self._nights()

    def _nights(self) -> list[str]:
        _, ratios, level = self._whole_days.sizes()
        low, median, high = np.quantile(ratios / (1 + ratios), [0, 0.5, 1])
        return [
            f"The night is {median:.0%} of the median asset's variance ({low:.0%} to {high:.0%}).",
            f"Whole days vary {level[0]:.2f} times as much as their two parts.",
        ]

    def _concerns(self) -> list[Concern]:
        return self._hours._concerns() + _left_out_concerns(self._left_out)

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        cov, repaired = self._hours._predict(horizon)
        return self._whole_days.extend(cov), repaired

    def _advance(self, new: CovarianceSeries) -> Self:
        return dataclasses.replace(self, _hours=self._hours._update(new))._after_returns(new)

    def _after_returns(self, new: CovarianceSeries) -> Self:
        recent = new[-MEMORY:]
        whole_days, left_out = self._whole_days.after(days_of(recent))
        cases = _places(recent, left_out, self._hours.n_days - len(recent))
        return dataclasses.replace(self, _whole_days=whole_days, _left_out=self._left_out + cases)


@dataclass(frozen=True)
class CloseToClose(Model[CloseToCloseFit], stored_as="close-to-close"):
    """Forecasts the covariance of returns from close to close, the night included.

    The wrapped model forecasts the trading hours. Each variance then grows by its asset's usual
    night, and the eigenvalues of the correlations are corrected wherever past daily returns
    clearly differ from what the matrices imply. There is nothing to tune. In a market that never
    closes, the forecast stays that of the wrapped model, or very nearly.

    The series must carry `returns`, `overnight` or both, as one made from prices does.

    Parameters
    ----------
    model : model, default Blend()
        Any of pycaw's models, or an object whose `fit(series)` gives something with
        `forecast(horizon)`, and with `update(new_days)` if the fit is to be updated.

    Attributes
    ----------
    model : model
        As above.

    References
    ----------
    Hansen and Lunde (2005), "A realized variance for the whole day based on intermittent
    high-frequency data", Journal of Financial Econometrics 3.

    Examples
    --------
    >>> import numpy as np, pycaw
    >>> bars = np.random.default_rng(0).normal(size=(250, 100, 3)) / 1000
    >>> night, day = bars[:, :50].sum(axis=1), bars[:, 50:]
    >>> series = pycaw.CovarianceSeries(
    ...     day.transpose(0, 2, 1) @ day, returns=night + day.sum(axis=1), overnight=night
    ... )
    >>> whole_day = pycaw.CloseToClose().fit(series).forecast().cov[0]
    >>> round(whole_day.trace() / pycaw.Blend().fit(series).forecast().cov[0].trace())
    2
    """

    model: Any = field(default_factory=Blend)

    def __post_init__(self) -> None:
        if self.model is None:
            object.__setattr__(self, "model", Blend())
        check_model("the model", self.model)
        if isinstance(self.model, CloseToClose):
            raise InputError("the model includes the night already; wrap it once only")

    def _fit(self, series: CovarianceSeries) -> CloseToCloseFit:
        _require_returns(series)
        hours = (
            self.model._fit(series) if is_own(self.model) else _fit_user_model(self.model, series)
        )
        return _with_nights(hours, series)

    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], CloseToCloseFit]:
        if not is_own(self.model):
            return super()._window_fitter(series)
        fit_hours = self.model._window_fitter(series)
        last: tuple[int, int, CloseToCloseFit] | None = None

        def fit(first: int, stop: int) -> CloseToCloseFit:
            nonlocal last
            hours = fit_hours(first, stop)
            if last is not None and last[0] == first and last[1] < stop:
                grown = dataclasses.replace(last[2], _sample=hours._sample, _hours=hours)
                result = grown._after_returns(series[last[1] : stop])
            else:
                _require_returns(window := series[first:stop])
                result = _with_nights(hours, window)
            last = first, stop, result
            return result

        return fit

    def _forecast_run(self, series: CovarianceSeries, run: Run) -> RunForecasts:
        start, stop = run.origins[0], run.origins[-1]
        is_able = is_own(self.model) and isinstance(self.model, ForecastsRuns)
        if not is_able or run.window is not None or start < LEAST_DAYS:
            raise UnusualWindowError
        recent = series[max(start - MEMORY, 0) : start]
        _require_returns(recent)
        cov, repaired, refits = self.model._forecast_run(series, run)
        state, before = WholeDays.empty(len(series.assets)).after(days_of(recent))
        stacks, later = state.through(days_of(series)[start:stop])
        cov = cov.copy()
        for origins, states in stacks:
            states.extend(cov[origins].swapaxes(0, 1))
        first, left_out = start - len(recent), np.vstack([before, later])
        cases, days = _places(series[first:stop], left_out, first), first + left_out.nonzero()[0]
        for i, refit in enumerate(refits):
            own = _left_out_concerns(cases[: days.searchsorted(refit.k)])
            refits[i] = refit._replace(
                stationary=None, mean_loglik=None, concerns=refit.concerns + own
            )
        return RunForecasts(cov, repaired, refits)

    def _input_concerns(self, series: CovarianceSeries) -> list[Concern]:
        return list(self.model._input_concerns(series)) if is_own(self.model) else []


def _with_nights(hours: Fit, series: CovarianceSeries) -> CloseToCloseFit:
    empty = WholeDays.empty(len(series.assets))
    fit = CloseToCloseFit(_sample=Sample.of(series), _hours=hours, _whole_days=empty)
    return fit._after_returns(series)


def _places(days: CovarianceSeries, chosen: BoolArray, first: int) -> tuple[str, ...]:
    """`first` is the number of the first of the days, which names it if they have no dates."""
    assets, dates = days.assets, days.dates
    return tuple(
        f"{assets[i]} on {f'day {first + t}' if dates is None else dates[t]}"
        for t, i in np.argwhere(chosen)
    )


def _left_out_concerns(cases: tuple[str, ...]) -> list[Concern]:
    message = (
        f"the forecast ignores {counted(len(cases), 'return')} beyond {NO_RETURN} standard "
        f"deviations, such as a split or a takeover gives: {listing(cases)}"
    )
    return [(DataWarning, message)] if cases else []


def _require_returns(series: CovarianceSeries) -> None:
    recent = series[-MEMORY:]
    if np.isnan(recent.returns).all() and np.isnan(recent.overnight).all():
        raise InputError(
            f"CloseToClose needs daily returns, and the last {counted(len(recent), 'day')} have "
            "none; make the series from prices, or pass returns= and overnight= to "
            "CovarianceSeries"
        )
    least, most = _PLAUSIBLE_RATIOS
    for name, lowest in (("returns", least), ("overnight", 0)):
        ratio = variance_ratio(getattr(recent, name), days_of(recent).variances)
        if ratio is not None and not lowest <= ratio <= most:
            raise InputError(
                f"the squares of `{name}` are {ratio:.2g} times the matrices' variances, so the "
                "two are not in the same units; give log returns, in percent only if the matrices "
                "are in percent squared"
            )


def variance_ratio(returns: FloatArray, variances: FloatArray) -> float | None:
    """The median asset's squared returns over its variances; None with under five days to go on."""
    known = ~np.isnan(returns) & (variances > 0)
    judged = known.sum(axis=0) >= 5
    if not judged.any():
        return None
    squares, expected = (np.where(known, x, 0).sum(axis=0)[judged] for x in (returns**2, variances))
    return float(np.median(squares / expected))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _UserFit(Fit):
    """What a user's model returned, behind the interface of pycaw's fits."""

    _fitted: Any
    _name: str

    @property
    def n_params(self) -> int:
        return int(getattr(self._fitted, "n_params", None) or 0)

    @property
    def converged(self) -> bool:
        return bool(getattr(self._fitted, "converged", True))

    def _title(self) -> str:
        return self._name

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        cov = forecast_matrices(self._fitted.forecast(horizon), horizon, self._sample.assets)
        return cov.copy(), np.zeros(horizon, dtype=np.bool_)

    def _advance(self, new: CovarianceSeries) -> Self:
        if not hasattr(self._fitted, "update"):
            raise InputError(
                f"{type(self._fitted).__name__} has no update method; fit again, or in a backtest "
                "use refit_every=1"
            )
        fitted = copy_of(self._fitted)
        updated = fitted.update(detached(new))
        return dataclasses.replace(self, _fitted=fitted if updated is None else updated)


def _fit_user_model(model: Any, series: CovarianceSeries) -> Fit:
    model = copy_of(model)
    fitted = model.fit(detached(series))
    if isinstance(fitted, Fit):
        return fitted
    fitted = model if fitted is None else fitted
    return _UserFit(_sample=Sample.of(series), _fitted=fitted, _name=type(model).__name__)
