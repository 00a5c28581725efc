"""`CloseToClose`: any model's forecast, extended from the trading hours to whole days."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.errors import DataWarning, InputError, counted, listing, warn
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.adapter import Forecaster, as_model, require_model
from pycaw.models.base import Model, Refitter
from pycaw.models.blend import Blend
from pycaw.models.close_to_close.extension import Extension
from pycaw.models.close_to_close.variances import Sizes
from pycaw.models.close_to_close.whole_days import MEMORY, NO_RETURN, WholeDays
from pycaw.models.fit import Concern, Refit
from pycaw.models.forecast import Sample
from pycaw.models.windows import Forecasts, Windows
from pycaw.models.wrapping import WrappingFit
from pycaw.series import CovarianceSeries, days_of

_DAYS_WITHOUT_RETURNS = 3
_NOT_POSITIVE = "the wrapped model forecast a variance that is not positive"
# States are stacked a megabyte at a time, with their days made up to a multiple of this many.
_STACKED_ENTRIES, _STACKED_DAYS = 1 << 17, 25
# Squared returns over the matrices' variances. Half an hour's matrices give about 25; percent
# beside decimals gives 10,000 or its inverse, and annualised matrices about 1/170.
_PLAUSIBLE_RATIOS = 1 / 50, 1000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CloseToCloseFit(
    WrappingFit, stored_as="close-to-close-fit", stored_fields={"_hours": "_inner"}
):
    """A fitted `CloseToClose`.

    Its forecasts run from one close to the next, and have `meta["includes_night"]` set. Its
    `estimates()` are those of the wrapped model.

    Examples
    --------
    >>> series = pycaw.CovarianceSeries([np.eye(2)] * 30, returns=[[1, -1], [1, 1]] * 15)
    >>> pycaw.CloseToClose().fit(series).forecast().meta["includes_night"]
    True
    """

    _whole_days: WholeDays
    _left_out: tuple[str, ...] = ()

    def update(self, new_days: CovarianceSeries | ArrayLike) -> Self:
        updated = super().update(new_days)
        state = updated._whole_days
        if all(
            np.isnan(own[-_DAYS_WITHOUT_RETURNS:]).all() for own in (state.returns, state.overnight)
        ):
            warn(
                f"the last {_DAYS_WITHOUT_RETURNS} days have no returns, so the night is no longer "
                "learnt; update with days made from prices, or pass returns= and overnight= to "
                "CovarianceSeries"
            )
        return updated

    def observe(self, days: CovarianceSeries) -> Self:
        nights = _Nights(self._whole_days, self._left_out)
        for later in nights.after_each(days, self._inner.n_days):
            nights = later
        inner = self._inner._update(days)
        return dataclasses.replace(self, _inner=inner, _whole_days=nights[0], _left_out=nights[1])

    def _title(self) -> str:
        return f"CloseToClose({self._inner._title()})"

    def _own_facts(self) -> list[str]:
        _, ratios, level, _ = Sizes.of(self._whole_days)
        low, median, high = np.quantile(ratios / (1 + ratios), [0, 0.5, 1])
        return [
            f"The night is {median:.0%} of the median asset's variance ({low:.0%} to {high:.0%}).",
            f"Whole days vary {level[0]:.2f} times as much as their two parts.",
        ]

    def _concerns(self) -> list[Concern]:
        return super()._concerns() + _left_out_concerns(self._left_out)

    def _forecast_meta(self) -> dict[str, Any]:
        return super()._forecast_meta() | {"includes_night": True}

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        cov, repaired = self._inner._predict(horizon)
        return self._extended(cov, 0), repaired

    def _predict_in_runs(self, horizon: int) -> Iterator[FloatArray]:
        first = 0
        for cov in self._inner._predict_in_runs(horizon):
            yield self._extended(cov, first)
            first += len(cov)

    def _next_matrix(self) -> FloatArray:
        """That of the trading hours, which is what new days compare with."""
        if self._whole_days.follows_returns:
            return self._inner._next_matrix()
        return super()._next_matrix()

    def _extended(self, cov: FloatArray, first: int) -> FloatArray:
        """In place. `cov` begins so many days after the next."""
        if not (cov.diagonal(0, 1, 2) > 0).all():
            raise InputError(_NOT_POSITIVE)
        extension = self._remembered("extension", lambda: Extension(self._whole_days, cov[0]))
        for step, day in enumerate(cov, first):
            extension.apply(day, step)
        return cov


@dataclass(frozen=True)
class CloseToClose(Model[CloseToCloseFit], stored_as="close-to-close"):
    """Forecasts the covariance of returns from close to close, the night included.

    The wrapped model forecasts the trading hours. Each variance then grows by its asset's usual
    night, and the eigenvalues of the correlations are corrected wherever past daily returns
    clearly differ from what the matrices imply. Where risk changes over time, up to a fifth of the
    forecast is the covariance of recent daily returns. There is nothing to tune.

    The series must carry `returns`, `overnight` or both, as one made from prices does.

    Parameters
    ----------
    model : model, default Blend()
        A `Model`, or any `Forecaster`.

    Attributes
    ----------
    model : model
        As above.

    Notes
    -----
    The manual's page Methods has the steps. A few limits keep them stable. The half of the night
    that follows an asset's long-run variance is at most five times what its forecast or its recent
    nights suggest, which frees a price that a bid has pinned. Returns from a time with over three
    times the present variance are scaled down to that, and in the correlations no day has a weight
    over 1 / 4d. On later days the correlations change as the wrapped model's do, damped just enough
    to stay positive definite.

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

    model: Forecaster = field(default_factory=Blend)

    def __post_init__(self) -> None:
        if self.model is None:
            object.__setattr__(self, "model", Blend())
        require_model("the model", self.model)
        if isinstance(self.model, CloseToClose):
            raise InputError("the model includes the night already; wrap it once only")

    def train(self, series: CovarianceSeries) -> CloseToCloseFit:
        state, left_out = _Nights.of(series)
        inner = as_model(self.model)._train(series)
        return CloseToCloseFit(_inner=inner, _whole_days=state, _left_out=left_out)

    def fix(self, params: ArrayLike) -> Self:
        return dataclasses.replace(self, model=as_model(self.model).fix(params))

    def refitter(self, series: CovarianceSeries) -> Refitter[CloseToCloseFit]:
        return _CloseToCloseRefitter(self, series)

    def _forgets(self) -> bool:
        return as_model(self.model)._forgets()

    def _input_concerns(self, series: CovarianceSeries) -> list[Concern]:
        return as_model(self.model)._input_concerns(series)


class _Nights(NamedTuple):
    """What the returns have taught, and the names of those that were left out."""

    state: WholeDays
    left_out: tuple[str, ...]

    @classmethod
    def of(cls, series: CovarianceSeries) -> _Nights:
        """Training days are judged together. Later ones are judged one by one, as they come."""
        _require_returns(series)
        first = max(len(series) - MEMORY, 0)
        state, left_out = WholeDays.empty(len(series.assets)).after(days_of(series)[first:])
        return cls(state, _named(left_out, series, first, first))

    def after_each(self, days: CovarianceSeries, number: int) -> Iterator[_Nights]:
        """After each of the days. Without dates, the first of these is called day `number`."""
        cases = self.left_out
        for t, (state, left_out) in enumerate(self.state.after_each(days_of(days))):
            cases += _named(left_out, days, t, number + t)
            yield _Nights(state, cases)


def _named(
    left_out: BoolArray, series: CovarianceSeries, first: int, number: int
) -> tuple[str, ...]:
    """The mask begins at `series[first]`, which is called day `number` if it has no date."""
    assets, dates = series.assets, series.dates
    return tuple(
        f"{assets[i]} on {f'day {number + t}' if dates is None else dates[first + t]}"
        for t, i in zip(*left_out.nonzero(), strict=True)
    )


class _CloseToCloseRefitter(Refitter[CloseToCloseFit]):
    """An expanding window's nights go on from day to day. A rolling one's are learnt anew."""

    _first = _stop = -1

    def __init__(self, model: CloseToClose, series: CovarianceSeries) -> None:
        super().__init__(model, series)
        self._inner = as_model(model.model).refitter(series)

    def _refit_windows(self, windows: Windows) -> Forecasts:
        in_turn = self._nights_at(windows)
        nights = [next(in_turn)]
        found = self._inner._refit_windows(windows)
        for position in range(1, len(found)):
            try:
                nights.append(next(in_turn))
            except InputError as error:
                found = found.cut(windows[:position], error)
                break
        found.fail_where_not_finite()
        found.fail(found.cov.diagonal(0, 2, 3).min(axis=(1, 2)) <= 0, _NOT_POSITIVE)
        _extend(found.cov, [own.state for own in nights])
        refits = [
            Refit(
                refit.n_params, refit.concerns + _left_out_concerns(own.left_out), refit.converged
            )
            for refit, own in zip(found.refits, nights[:: windows.refit_every], strict=True)
        ]
        return dataclasses.replace(found, refits=refits)

    def _latest_fit(self) -> CloseToCloseFit:
        inner = self._inner._latest_fit()._labelled(
            Sample.of(self.series[self._first : self._stop])
        )
        return CloseToCloseFit(_inner=inner, _whole_days=self._nights[0], _left_out=self._nights[1])

    def _nights_at(self, windows: Windows) -> Iterator[_Nights]:
        """At each origin in turn. The refitter moves on only as far as they are asked for."""
        origin = windows.origins.start
        for first, same in itertools.groupby(windows.firsts[windows.refit_of].tolist()):
            last = origin + len(list(same)) - 1
            if first != self._first:
                self._nights = _Nights.of(self.series[first:origin])
                self._first, self._stop = first, origin
            if self._stop == origin:
                yield self._nights
            if self._stop < last:
                days = self.series[self._stop : last]
                for nights in self._nights.after_each(days, self._stop - first):
                    self._nights, self._stop = nights, self._stop + 1
                    if self._stop >= origin:
                        yield nights
            origin = last + 1


def _extend(cov: FloatArray, states: list[WholeDays]) -> None:
    """Turns each origin's forecasts into those of whole days, in place."""
    size = max(1, _STACKED_ENTRIES // (MEMORY * cov.shape[2]))

    def stack_of(origin: int) -> tuple[int, int]:
        return origin // size, -(-len(states[origin].variances) // _STACKED_DAYS) * _STACKED_DAYS

    for (_, n_days), group in itertools.groupby(range(len(states)), stack_of):
        origins = list(group)
        span = slice(origins[0], origins[-1] + 1)
        extension = Extension(WholeDays.stack(states[span], n_days), cov[span, 0])
        for step in range(cov.shape[1]):
            extension.apply(cov[span, step], step)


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
