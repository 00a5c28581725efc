"""What all models share: spec, then fit, then forecast."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import MAX_HORIZON, check_memory, whole_number
from pycaw._utils.errors import DataWarning, InputError, PycawWarning, listing, warn
from pycaw._utils.extras import refuse_polars_after_fork
from pycaw._utils.notebook import html_tables
from pycaw._utils.stored import Stored, save_fit
from pycaw._utils.types import BoolArray, FloatArray, StrPath
from pycaw.models.estimates import Estimate, estimate_columns
from pycaw.models.forecast import Forecast, Sample, named_like
from pycaw.series import CovarianceSeries, aligned, as_series, days_of, trusted_series
from pycaw.universe.roster import Completion, Roster, completed

if TYPE_CHECKING:
    import polars as pl

Concern = tuple[type[PycawWarning], str]

_WIDEST_SCALE = 1e130
# Beyond any crash, but short of annualised variances.
_OTHER_UNITS = 100


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Stored, ABC):
    """A fitted model, with the state that the next forecast needs. It never changes.

    Every model's fit has these members, and shows as a table in a notebook.

    Examples
    --------
    >>> series = pycaw.simulate.factor_caw(3, 50).series
    >>> pycaw.Blend().fit(series)
    <BlendFit of Blend: 3 assets, 50 days, to 2024-03-11>
    """

    _sample: Sample
    _roster: Roster | None = None

    @property
    def assets(self) -> list[str]:
        """The assets' names, in the order of a forecast's rows. Those that are gone keep theirs."""
        return list((self._roster or self._sample).assets)

    @property
    def n_days(self) -> int:
        """The days seen so far, those given to `update` included."""
        return self._sample.n_days

    @property
    @abstractmethod
    def n_params(self) -> int:
        """The number of fitted parameters."""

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
        assets = (self._roster or self._sample).assets
        check_memory(f"a forecast of {horizon} days", 8 * horizon * len(assets) ** 2)
        return Forecast._following(self._sample, assets, *self._matrices(horizon))

    def update(self, new_days: CovarianceSeries | ArrayLike) -> Self:
        """A fit with the same parameters that has also seen more days.

        Parameters
        ----------
        new_days : CovarianceSeries, array or pandas frame
            The days that follow the sample, or one matrix. Named assets are matched in any order:
            one that is left out counts as absent, and a new one joins at the end of `assets`. An
            array must have the fit's assets in their order.

        Returns
        -------
        Fit
            A new fit of the same class. This one stays as it is.

        Warns
        -----
        DataWarning
            If days were skipped, or the variances seem to be in other units.

        Examples
        --------
        >>> import pycaw
        >>> series = pycaw.simulate.factor_caw(3, 50).series
        >>> pycaw.EWMA().fit(series[:45]).update(series[45:]).n_days
        50
        """
        new = named_like((self._roster or self._sample).assets, new_days)
        updated = self._update(new)
        for message in (self._sample.gap_before(new), self._change_of_units(new)):
            if message:
                warn(message, DataWarning)
        return updated

    def estimates(self, *, level: float = 0.95) -> pl.DataFrame:
        """The parameters as a table, with standard errors, tests and confidence intervals.

        Each class of fit says how its standard errors are made. Tests and intervals use the normal
        distribution. All are of the training days, and `update` keeps them.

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
        refuse_polars_after_fork()
        import polars as pl

        columns = estimate_columns(self._estimates(), level)
        return pl.DataFrame(columns, schema_overrides={"parameter": pl.String}, nan_to_null=True)

    def summary(self) -> str:
        """The estimates as text, with anything that deserves attention.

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
        save_fit(self, path)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._heading()}>"

    def _repr_html_(self) -> str:
        columns = estimate_columns(self._estimates(quickly=True), 0.95)
        if np.isnan(columns["std_error"]).all():
            columns = {name: columns[name] for name in ("parameter", "estimate")}
        return html_tables(self._heading(), columns, notes=[*self._facts(), *self._remarks()])

    def _remarks(self) -> list[str]:
        absences = self._roster.summary(self.n_days) if self._roster else ()
        return [*absences, *(f"Warning: {message}" for _, message in self._concerns())]

    def _heading(self) -> str:
        return f"{self._title()}: {self._sample.describe(len(self.assets))}"

    def _matrices(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        """`_predict`, checked and on all the assets."""
        cov, repaired = self._predict(horizon)
        if not (finite := np.isfinite(cov).all(axis=(1, 2))).all():
            raise InputError(
                f"the forecast overflows {finite.argmin() + 1} days ahead, because the fit is not "
                "stationary; ask for a shorter horizon"
            )
        return self._widen(cov), repaired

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
                return dataclasses.replace(self._advance(new), _sample=sample)
        roster = (roster or Roster.complete(sample.assets, self.n_days)).including(names)
        fit, days = self, days_of(aligned(new, roster.assets))
        for t in range(len(new)):
            roster, day = roster.after(days[t : t + 1], fit._next_matrix, self.n_days + t)
            date = None if new.dates is None else new.dates[t : t + 1]
            fit = fit._advance(trusted_series(day, date, sample.assets, new.meta))
        return dataclasses.replace(fit, _sample=sample, _roster=roster)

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

    @abstractmethod
    def _title(self) -> str:
        """The model's name with its main settings."""

    def _facts(self) -> list[str]:
        """What a summary says of the fit besides its estimates."""
        return []

    def _summary(self) -> list[str]:
        """The lines below the title: the facts, and the estimates as a table of text."""
        return self._facts()

    def _estimates(self, *, quickly: bool = False) -> list[Estimate]:
        """With `quickly`, standard errors that would take long are left out."""
        return []

    @abstractmethod
    def _predict(self, horizon: int) -> tuple[FloatArray, BoolArray]:
        """New symmetric (horizon, d, d) matrices, and which of them needed a repair."""

    @abstractmethod
    def _advance(self, new: CovarianceSeries) -> Self:
        """The fit after more days of the model's assets: complete, but perhaps indefinite."""

    def _concerns(self) -> list[Concern]:
        """What `fit` warns of, `summary` prints and a backtest records."""
        return []


FitType = TypeVar("FitType", bound=Fit, covariant=True)
_AnyFit = TypeVar("_AnyFit", bound=Fit)


@dataclass(frozen=True)
class Model(Stored, ABC, Generic[FitType]):
    """An immutable specification."""

    def fit(self, data: CovarianceSeries | ArrayLike) -> FitType:
        """Estimates the model.

        Parameters
        ----------
        data : CovarianceSeries, (T, d, d) array or pandas frame
            The daily matrices. Assets may be absent on any days: the model holds those that were
            present on one of the last three, with their absent days filled from their peers'.

        Returns
        -------
        Fit
            The estimates, and the state that `forecast` and `update` go on from.

        Examples
        --------
        >>> import pycaw
        >>> pycaw.HARDRD().fit(pycaw.simulate.factor_caw(3, 50).series).n_params
        6
        """
        series = as_series(data)
        require_usable_scale(series)
        fit = self._fit_living(series)
        for category, message in self._input_concerns(series) + fit._concerns():
            warn(message, category)
        return fit

    def _fit_living(self, series: CovarianceSeries) -> FitType:
        """`fit` without its warnings."""
        complete, roster = completed(series)
        return _with_roster(self._fit(complete), roster)

    @abstractmethod
    def _fit(self, series: CovarianceSeries) -> FitType:
        """Fits a complete series. It issues no warnings: the fit's `_concerns` carry them."""

    def _input_concerns(self, series: CovarianceSeries) -> list[Concern]:
        """What `fit` warns of that the fit itself does not remember."""
        return []

    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], FitType]:
        """Fits `series[first:stop]` for one block of a backtest's windows, given in order.

        A model may carry work over from one window to the next, but never looks past `stop`.
        """
        return lambda first, stop: self._fit(series[first:stop])


@dataclass(frozen=True)
class MatrixModel(Model[FitType]):
    """A model of whole matrices, which carries work from one window to the next."""

    def _fit(self, series: CovarianceSeries) -> FitType:
        return self._window_fitter(series)(0, len(series))

    @abstractmethod
    def _window_fitter(self, series: CovarianceSeries) -> Callable[[int, int], FitType]: ...

    def _input_concerns(self, series: CovarianceSeries) -> list[Concern]:
        days, assets = np.nonzero(days_of(series).variances == 0)
        if not days.size:
            return []
        names = series.assets
        when = [f"day {t}" for t in days] if series.dates is None else series.dates[days]
        places = (f"{names[j]} on {day}" for j, day in zip(assets, when, strict=True))
        return [(DataWarning, f"a variance is zero, as in a halt: {listing(places)}")]


class WindowFitter(Generic[FitType]):
    """Fits windows that move forward through any series, carrying work over where it can.

    The model's own fitter starts afresh when assets list or go, since its sums change shape.
    """

    def __init__(self, model: Model[FitType], series: CovarianceSeries) -> None:
        self._model, self._series = model, series
        self._completion: Completion | None = None
        self._fit: Callable[[int, int], FitType]

    def __call__(self, first: int, stop: int) -> FitType:
        # A fitter that raised may be left half advanced, so it is kept only after a success.
        completion, self._completion = self._completion, None
        if completion is None or not completion.serves(first, stop):
            vars(self).pop("_fit", None)  # Frees the old sums before the new are made.
            completion = Completion(self._series, first, stop)
            self._fit = self._model._window_fitter(completion.series)
        fit = self._fit(first - completion.first, stop - completion.first)
        self._completion = completion
        return _with_roster(fit, completion.roster(first, stop))


def _with_roster(fit: _AnyFit, roster: Roster | None) -> _AnyFit:
    return fit if roster is None else dataclasses.replace(fit, _roster=roster)


def require_usable_scale(series: CovarianceSeries) -> None:
    largest = np.nanmax(np.abs(days_of(series).variances), initial=0)
    if largest > 0 and not 1 / _WIDEST_SCALE < largest < _WIDEST_SCALE:
        raise InputError(
            f"variances of the size {largest:.0e} overflow or vanish when squared; rescale them"
        )


def require_days(series: CovarianceSeries, least: int, model: str) -> None:
    if len(series) < least:
        raise InputError(f"too few days: {model} needs at least {least}, and has {len(series)}")
