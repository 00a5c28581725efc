"""`Fit`: what every fitted model can do, given how it predicts and how it observes a day."""

from __future__ import annotations

import dataclasses
import inspect
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import MAX_HORIZON, check_memory, whole_number
from pycaw._utils.errors import DataWarning, InputError, PycawWarning, warn
from pycaw._utils.extras import pl
from pycaw._utils.notebook import html_tables
from pycaw._utils.stored import Stored, owned, refuse_mutable_fields, save_fit
from pycaw._utils.types import BoolArray, FloatArray, StrPath
from pycaw.history.last_days import LastDays
from pycaw.market.time import format_day
from pycaw.models.estimates import Estimate, estimate_columns, labelled
from pycaw.models.forecast import HOURS_APART, Forecast, Sample, forecast_matrices, named_like
from pycaw.series import CovarianceSeries, aligned, days_of, trusted_series
from pycaw.universe.roster import Roster

Concern = tuple[type[PycawWarning], str]
_Value = TypeVar("_Value")

# A ratio this large means that the units differ.
_OTHER_UNITS = 100
_NO_SAMPLE = Sample(assets=(), n_days=0, last_date=None, weekmask="", holidays=())


class Refit(NamedTuple):
    """What a backtest keeps of a fit."""

    n_params: int | None
    concerns: list[Concern]
    converged: bool | None = True
    stationary: bool | None = None
    mean_loglik: float | None = None

    @classmethod
    def of(cls, fit: object) -> Refit:
        """From whichever of the members any object has."""

        def member(name: str, kind: Any, convert: Any) -> Any:
            return convert(value) if isinstance(value := getattr(fit, name, None), kind) else None

        return cls(
            member("n_params", numbers.Integral, int),
            fit._concerns() if isinstance(fit, Fit) else [],
            member("converged", bool | np.bool_, bool),
            member("stationary", bool | np.bool_, bool),
            member("mean_loglik", numbers.Real, float),
        )


class _FieldInstead:
    """Hides an inherited property, such as `params`, from a dataclass that has such a field."""

    def __get__(self, fit: object, cls: type) -> None:
        raise AttributeError


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Stored, ABC):
    """A fitted model, with the state that the next forecast needs. It never changes.

    Every model's fit has these members, and shows as a table in a notebook. A fit of your own is a
    frozen dataclass that writes `predict` and `observe`, and is given the rest. Its fields hold
    arrays, numbers, text, None, other fits, or tuples of these. If it estimates anything, it has
    `params` as a field or a property, and may have `param_names` and `std_errors` too.

    Examples
    --------
    >>> series = pycaw.simulate.factor_caw(3, 50).series
    >>> pycaw.Blend().fit(series)
    <BlendFit of Blend: 3 assets, 50 days, to 2024-03-11>
    """

    _sample: Sample = field(default=_NO_SAMPLE, repr=False, compare=False)
    _roster: Roster | None = field(default=None, repr=False, compare=False)
    _last_days: LastDays | None = field(default=None, repr=False, compare=False)

    def __init_subclass__(cls, **options: Any) -> None:
        refuse_mutable_fields(cls)
        if "__init__" in vars(cls) and "__dataclass_fields__" not in vars(cls):
            raise InputError(f"{cls.__name__} must be a frozen dataclass, without its own __init__")
        for name in (inspect.get_annotations(cls).keys() & vars(Fit).keys()) - vars(cls).keys():
            if isinstance(vars(Fit)[name], property):
                setattr(cls, name, _FieldInstead())
        super().__init_subclass__(**options)

    @abstractmethod
    def predict(self, horizon: int) -> FloatArray:
        """The model's own formula for the next days. To use a fit, call `forecast` instead.

        Parameters
        ----------
        horizon : int
            The number of days.

        Returns
        -------
        ndarray of shape (horizon, d, d)
            Symmetric matrices of the d assets that the model was trained on.

        Examples
        --------
        >>> pycaw.EWMA().fit([np.eye(2)] * 4).predict(3).shape
        (3, 2, 2)
        """

    @abstractmethod
    def observe(self, days: CovarianceSeries) -> Self:
        """The model's own step through more days. To use a fit, call `update` instead.

        Parameters
        ----------
        days : CovarianceSeries
            One or more days of the assets that the model was trained on, in their order. None is
            absent, but a matrix may be singular or indefinite.

        Returns
        -------
        Fit
            A new fit with the same parameters.

        Examples
        --------
        >>> fit = pycaw.RandomWalk().fit([np.eye(2)])
        >>> fit.observe(pycaw.CovarianceSeries([4 * np.eye(2)])).predict(1)[0].diagonal()
        array([4., 4.])
        """

    @property
    def assets(self) -> list[str]:
        """The assets' names, in the order of a forecast's rows. Those that are gone keep theirs."""
        return list(self._assets())

    @property
    def n_days(self) -> int:
        """The days seen so far, those given to `update` included."""
        return self._sample.n_days

    @property
    def params(self) -> FloatArray:
        """The parameters as one vector, which `Model.fix` takes. Empty if nothing is estimated."""
        return np.empty(0)

    @property
    def param_names(self) -> list[str]:
        """A name for each of `params`."""
        return [f"params[{i}]" for i in range(len(self.params))]

    @property
    def std_errors(self) -> FloatArray:
        """A standard error for each of `params`; NaN where there is none, as for given ones."""
        return np.full(len(self.params), np.nan)

    @property
    def n_params(self) -> int:
        """The number of fitted parameters."""
        return len(self.params)

    @property
    def converged(self) -> bool:
        """Whether the estimate is an optimum. Always true of closed-form estimates."""
        return True

    def forecast(self, horizon: int = 1) -> Forecast:
        """The matrices of the days after the sample.

        Parameters
        ----------
        horizon : int, default 1
            The number of days.

        Returns
        -------
        Forecast
            Its `cov` is (horizon, d, d), and row 0 is the day after the sample. An asset that has
            been absent for over two days has NaN in its row and column.

        Examples
        --------
        >>> import pycaw
        >>> series = pycaw.simulate.factor_caw(3, 50).series
        >>> pycaw.EWMA().fit(series).forecast(5).cov.shape
        (5, 3, 3)
        """
        horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
        assets = self._assets()
        check_memory(f"a forecast of {horizon} days", 8 * horizon * len(assets) ** 2)
        return Forecast._following(
            self._sample, assets, *self._matrices(horizon), self._forecast_meta()
        )

    def update(self, new_days: CovarianceSeries | ArrayLike) -> Self:
        """A fit with the same parameters that has also seen more days.

        Parameters
        ----------
        new_days : CovarianceSeries, array or pandas frame
            The days that follow the sample, or one matrix. Named assets are matched in any order:
            one that is left out counts as absent, and a new one joins at the end of `assets`. An
            array must have the fit's assets in their order. A day that `realized_covariance` read
            by itself gets its night from the last prices, which the fit remembers.

        Returns
        -------
        Fit
            A new fit of the same class. This one stays as it is.

        Warns
        -----
        DataWarning
            If days were skipped, were estimated with other hours or another estimator, or seem to
            be in other units.

        Examples
        --------
        >>> import pycaw
        >>> series = pycaw.simulate.factor_caw(3, 50).series
        >>> pycaw.EWMA().fit(series[:45]).update(series[45:]).n_days
        50
        """
        new = named_like(self._assets(), new_days)
        last, gap = self._last_days, self._sample.gap_before(new)
        if last is not None:
            self._sample.extend(new)  # Refuses days that are not new, before they are judged.
            last.warn_of_other_settings(new)
            if gap is None and format_day(last.dates[-1]) == self._sample.last_date:
                new = last.continued_by(new)
        updated = self._update(new)
        for message in (gap, self._change_of_units(new), self._lack_in(new)):
            if message:
                warn(message, DataWarning)
        return dataclasses.replace(
            updated, _last_days=last.after(new) if last else LastDays.of(new)
        )

    def estimates(self, *, level: float = 0.95) -> pl.DataFrame:
        """The parameters as a table, with standard errors, tests and confidence intervals.

        Each class of fit says how its standard errors are made. Tests and intervals use the normal
        distribution. A CAW's lag enters as a square, so unless it is clearly there, they are those
        of its entries' squares, with Bonferroni's correction. All are of the training days, and
        `update` keeps them.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        polars.DataFrame
            A row for each `parameter`: its `estimate` and `std_error`, the `t_value` and two-sided
            `p_value` against zero, and the interval from `lower` to `upper`. They are null where
            there is no valid standard error. A model that estimates nothing has no rows.

        Examples
        --------
        >>> fit = pycaw.HARDRD().fit(pycaw.simulate.factor_caw(3, 100).series)
        >>> fit.estimates()["parameter"][:2].to_list()
        ['log variances: day', 'log variances: week']
        """

        columns = estimate_columns(self._estimates(), level)
        return pl.DataFrame(columns, schema_overrides={"parameter": pl.String}, nan_to_null=True)

    def summary(self) -> str:
        """The estimates as text, with anything that deserves attention.

        After `update`, it says which figures are of the training days.

        Returns
        -------
        str
            Lines to print.

        Examples
        --------
        >>> print(pycaw.EWMA(decay=1).fit([np.eye(2)] * 4).summary())
        EWMA(decay=1): 2 assets, 4 days
        The latest day has 25.0% of the weight.
        """
        return "\n".join([self._heading(), *self._summary(), *self._remarks()])

    def save(self, path: StrPath) -> None:
        """Writes the fit to an `.npz` without pickle; `pycaw.load_fit` opens it.

        Parameters
        ----------
        path : str or Path
            The file to write.

        Examples
        --------
        >>> pycaw.EWMA().fit([np.eye(2)] * 4).save("fit.npz")
        """
        self._assets()
        save_fit(self, path)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_memo"}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._heading() if self.n_days else 'no sample'}>"

    def _repr_html_(self) -> str:
        columns = estimate_columns(self._estimates(quickly=True), 0.95)
        if np.isnan(columns["std_error"]).all():
            columns = {name: columns[name] for name in ("parameter", "estimate")}
        return html_tables(self._heading(), columns, notes=[*self._facts(), *self._remarks()])

    def _assets(self) -> tuple[str, ...]:
        if not self.n_days:
            raise InputError("this fit came from train, and has no labels; call the model's fit")
        return (self._roster or self._sample).assets

    def _labelled(self, sample: Sample, roster: Roster | None = None) -> Self:
        """With labels, and with arrays of its own that nobody can change."""
        state = {
            own.name: owned(getattr(self, own.name)) for own in dataclasses.fields(self) if own.init
        }
        return type(self)(**state | {"_sample": sample, "_roster": roster})

    def _remarks(self) -> list[str]:
        absences = self._roster.summary(self.n_days) if self._roster else ()
        has_figures = self.n_params or self._facts()
        spans = self._sample.describe_training(self._n_trained()) if has_figures else ()
        return [*spans, *absences, *(f"Warning: {message}" for _, message in self._concerns())]

    def _n_trained(self) -> int | None:
        return self._sample.n_trained

    def _heading(self) -> str:
        return f"{self._title()}: {self._sample.describe(len(self.assets))}"

    def _matrices(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        """`_predict`, checked and on all the assets."""
        cov, repaired = self._predict(horizon)
        if not (finite := np.isfinite(cov).all(axis=(1, 2))).all():
            raise InputError(overflow_message(np.asarray(finite)))
        return self._widen(cov), repaired

    def _sum_of_forecasts(self, horizon: int) -> FloatArray:
        """The sum of the days' forecasts, in memory that does not grow with the horizon."""

        def add_up() -> FloatArray:
            # Only assets that arrived after the fit make the widening depend on the day.
            by_day = self._roster is not None and self._roster.newcomers is not None
            total, n_days = np.zeros(()), 0
            for cov in self._predict_in_runs(horizon):
                if not (finite := np.isfinite(cov).all(axis=(1, 2))).all():
                    raise InputError(overflow_message(np.append(np.ones(n_days, np.bool_), finite)))
                total, n_days = (
                    total + (self._widen(cov) if by_day else cov).sum(axis=0),
                    n_days + len(cov),
                )
            return total if by_day else np.asarray(self._widen(total[None])[0])

        return self._remembered("total", add_up, horizon)

    def _remembered(self, name: str, compute: Callable[[], _Value], key: object = None) -> _Value:
        """The last value of each name is kept, since a fit never changes."""
        memo = vars(self).setdefault("_memo", {})
        if (entry := memo.get(name)) is None or entry[0] != key:
            entry = memo[name] = key, compute()
        return cast("_Value", entry[1])

    def _forecast_meta(self) -> dict[str, Any]:
        times = self._last_days.closing_times() if self._last_days else {}
        is_apart = bool(times) and max(times.values()) - min(times.values()) > HOURS_APART
        return {"closing_times": times} if is_apart else {}

    def _widen(self, cov: FloatArray) -> FloatArray:
        """The (n, d, d) matrices of `assets`, from those of the assets that the model holds."""
        return self._roster.widen(cov) if self._roster else cov

    def _narrow(self, weights: FloatArray) -> FloatArray:
        """A portfolio of `assets` as one of the assets that the model holds."""
        return self._roster.narrow(weights) if self._roster else weights

    def _update(self, new: CovarianceSeries) -> Self:
        """`update` for named days, without warnings."""
        sample, names, roster = self._sample.extend(new), tuple(new.assets), self._roster
        if roster is None and days_of(new).complete:
            if names != sample.assets and set(names) == set(sample.assets):
                new, names = aligned(new, sample.assets), sample.assets
            if names == sample.assets:
                return self._observe(new)._labelled(sample)
        roster = (roster or Roster.complete(sample.assets, self.n_days)).including(names)
        fit, days = self, days_of(aligned(new, roster.assets))
        for t in range(len(new)):
            roster, day = roster.after(days[t : t + 1], fit._next_matrix, self.n_days + t)
            date = None if new.dates is None else new.dates[t : t + 1]
            fit = fit._observe(trusted_series(day, date, sample.assets, new.meta))
        return fit._labelled(sample, roster)

    def _observe(self, days: CovarianceSeries) -> Self:
        """`observe`, checked. A fit that it builds anew gets this one's labels."""
        if not isinstance(fit := self.observe(days), Fit):
            raise InputError(f"{type(self).__name__}.observe must return a new fit, not {fit!r}")
        return fit if fit.n_days else fit._labelled(self._sample)

    def _next_matrix(self) -> FloatArray:
        matrix: FloatArray = self._predict(1)[0][0]
        return matrix

    def _change_of_units(self, new: CovarianceSeries) -> str | None:
        seen = days_of(aligned(new, self._sample.assets)).variances
        with np.errstate(all="ignore"):
            ratios = seen / self._next_matrix().diagonal()
        if not (ratios := ratios[(ratios > 0) & np.isfinite(ratios)]).size:
            return None
        if 1 / _OTHER_UNITS < (ratio := float(np.median(ratios))) < _OTHER_UNITS:
            return None
        return (
            f"the new days' variances are {ratio:,.3g} times the fit's forecast; check that both "
            "are in the same units, and for a period of the same length"
        )

    def _lack_in(self, new: CovarianceSeries) -> str | None:
        """Words for what the days of an `update` lack, if the model has to do without it."""
        return None

    def _title(self) -> str:
        """The model's name with its main settings."""
        return type(self).__name__.removesuffix("Fit")

    def _facts(self) -> list[str]:
        """What a summary says of the fit besides its estimates."""
        return []

    def _summary(self) -> list[str]:
        """The lines below the title: the facts, and the estimates as a table of text."""
        rows = (f"{name:20}{value:13.5g}" for name, value, *_ in self._estimates(quickly=True))
        return [*self._facts(), *rows]

    def _estimates(self, *, quickly: bool = False) -> list[Estimate]:
        """With `quickly`, standard errors that would take long are left out."""
        return labelled(self.param_names, self.params, self.std_errors)

    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        """`predict` as a new, checked array, and which of its days needed a repair."""
        cov = forecast_matrices(self.predict(horizon), horizon, self._sample.assets, "predict")
        if np.isnan(cov).any():
            raise InputError(f"{type(self).__name__}.predict gave NaN")
        return cov.copy(), np.zeros(horizon, dtype=np.bool_)

    def _predict_in_runs(self, horizon: int) -> Iterator[FloatArray]:
        """`_predict`'s matrices. A model of many assets gives them a few days at a time."""
        yield self._predict(horizon)[0]

    def _concerns(self) -> list[Concern]:
        """What `fit` warns of, `summary` prints and a backtest records."""
        return []

    def _record(self) -> Refit:
        return Refit.of(self)


class RepairingFit(Fit):
    """A fit that makes its own forecasts positive definite, and tells where it had to."""

    def predict(self, horizon: int) -> FloatArray:
        return self._predict(whole_number("horizon", horizon, 1, MAX_HORIZON))[0]

    @abstractmethod
    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]: ...


def overflow_message(finite: BoolArray) -> str:
    """`finite` has an entry for each day ahead."""
    return (
        f"the forecast overflows {finite.argmin() + 1} days ahead, because the fit is not "
        "stationary; ask for a shorter horizon"
    )
