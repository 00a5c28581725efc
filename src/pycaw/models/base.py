"""`Model` and `Refitter`: a model's settings, and what fits it to one window after another."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import float_array
from pycaw._utils.errors import DataWarning, InputError, counted, listing, warn
from pycaw._utils.stored import Stored
from pycaw._utils.types import FloatArray
from pycaw.history.last_days import LastDays
from pycaw.models.fit import Concern, Fit
from pycaw.models.forecast import Sample
from pycaw.models.windows import Forecasts, Windows
from pycaw.series import CovarianceSeries, as_series, days_of
from pycaw.universe.imputed import ImputedWindow

_WIDEST_SCALE = 1e130

FitType = TypeVar("FitType", bound=Fit, covariant=True)


@dataclass(frozen=True)
class Model(Stored, ABC, Generic[FitType]):
    """A model's settings, which never change. It is the base class of every model.

    A model of your own is a frozen dataclass that writes `train`. It is given `fit`, absent assets
    and backtests, and works inside `OnFactors` and `CloseToClose`.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class LastWeek(pycaw.Model):
    ...     def train(self, series):
    ...         return pycaw.EWMA(decay=1).train(series[-5:])
    >>> LastWeek().fit(pycaw.simulate.factor_caw(3, 50).series).forecast(2).shape
    (2, 3, 3)
    """

    _fixed: tuple[float, ...] | None = field(default=None, init=False, repr=False)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # An inherited refitter would pass over a `train` that the subclass has changed.
        if "train" in vars(cls):
            for name in {"refitter", "_factor_fitter"} - vars(cls).keys():
                setattr(cls, name, getattr(Model, name))

    def __sklearn_clone__(self) -> Self:
        return copy.copy(self)

    @abstractmethod
    def train(self, series: CovarianceSeries) -> FitType:
        """The model's own estimation. To use a model, call `fit` instead.

        Parameters
        ----------
        series : CovarianceSeries
            The training days. No asset is absent, but a matrix may be singular or indefinite.

        Returns
        -------
        Fit
            As yet without the assets' names and the dates, which `fit` adds.

        Examples
        --------
        >>> pycaw.EWMA().train(pycaw.CovarianceSeries([np.eye(2)] * 4)).predict(1).shape
        (1, 2, 2)
        """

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
        fit = self._fit_active_assets(series)
        for category, message in self._input_concerns(series) + fit._concerns():
            warn(message, category)
        return replace(fit, _last_days=LastDays.of(series))

    def fix(self, params: ArrayLike) -> Self:
        """The same model with given parameters, so that `fit` and backtests search for none.

        Means and loadings, which are not among a fit's `params`, still come from the days. Fix
        a model last: `dataclasses.replace` makes a new one, which estimates again.

        Parameters
        ----------
        params : array_like
            In the order of a fit's `params`.

        Returns
        -------
        Model
            A new model of the same class. Its fits have no standard errors.

        Examples
        --------
        >>> model = pycaw.CAW(form="scalar", intercept="target").fix([20, 0.7, 0.6])
        >>> model.fit(pycaw.simulate.factor_caw(3, 50).series).params
        array([20. ,  0.7,  0.6])
        """
        values = float_array("params", params)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise InputError("params must be a vector of finite numbers, as a fit's params are")
        fixed = copy.copy(self)
        object.__setattr__(fixed, "_fixed", tuple(values.tolist()))
        return fixed

    @property
    def fixed_params(self) -> FloatArray | None:
        """What `fix` was given, for `train` to use; None if the parameters are to be estimated."""
        return None if self._fixed is None else np.array(self._fixed, dtype=np.float64)

    def refitter(self, series: CovarianceSeries) -> Refitter[FitType]:
        """What fits a backtest's windows. Override it to carry work from one to the next.

        Parameters
        ----------
        series : CovarianceSeries
            The days of all the windows that it will be asked for, with no asset absent.

        Returns
        -------
        Refitter
            By default one that calls `train` on each window.

        Examples
        --------
        >>> series = pycaw.simulate.factor_caw(3, 50).series
        >>> pycaw.EWMA().refitter(series).refit(0, 30).predict(1).shape
        (1, 3, 3)
        """
        return Refitter(self, series)

    def _fit_active_assets(self, series: CovarianceSeries) -> FitType:
        """`fit` without its warnings."""
        window = ImputedWindow(series, len(series))
        fit: FitType = self._checked(self.train(window.series))
        return fit._labelled(Sample.of(window.series), window.roster(0, len(series)))

    def _train(self, series: CovarianceSeries) -> FitType:
        """`train`, with labels. It issues no warnings: the fit's `_concerns` carry them."""
        fit: FitType = self._checked(self.train(series))
        return fit._labelled(Sample.of(series))

    def _checked(self, fit: Any) -> Any:
        name = type(self).__name__
        if not isinstance(fit, Fit):
            raise InputError(f"{name} must train a pycaw.Fit, not a {type(fit).__name__}")
        if self._fixed is None:
            return fit
        if not np.allclose(fit.params, self._fixed_params(len(fit.params)), 1e-9, 0):
            raise InputError(f"{name}.train ignores self.fixed_params, so it cannot be fixed")
        return fit

    def _fixed_params(self, count: int) -> FloatArray:
        if len(params := np.array(self._fixed or ())) != count:
            raise InputError(
                f"fix was given {counted(len(params), 'parameter')}, but on these days this "
                f"{type(self).__name__} has {count}"
            )
        return params

    def _forgets(self) -> bool:
        """Whether forecasts rest on recent days, so a new asset's filled past matters little."""
        return False

    def _factor_fitter(self) -> Any:
        """A `FactorFitter`, if under `OnFactors` one is quicker than `train` on each window."""
        return None

    def _input_concerns(self, series: CovarianceSeries) -> list[Concern]:
        """What `fit` warns of that the fit itself does not remember."""
        return []


class Refitter(Generic[FitType]):
    """Fits a backtest's windows in order. Subclass it to keep running sums between them.

    A backtest makes a new one whenever it starts cold, and uses each on one thread only. It holds
    days beyond a window's end, and must not read them; `pycaw.testing.check_model` tests that.

    Parameters
    ----------
    model : Model
        What is fitted. It is kept as `self.model`.
    series : CovarianceSeries
        The days, from the first window's first, kept as `self.series`. No asset is absent.

    Examples
    --------
    >>> series = pycaw.simulate.factor_caw(3, 50).series
    >>> pycaw.Refitter(pycaw.HARDRD(), series).refit(0, 40).variance_slopes.shape
    (3,)
    """

    def __init__(self, model: Model[FitType], series: CovarianceSeries) -> None:
        self.model, self.series = model, series

    def refit(self, first: int, stop: int) -> FitType:
        """What `train` gives for `series[first:stop]`.

        Parameters
        ----------
        first, stop : int
            Neither is less than in the call before.

        Returns
        -------
        Fit
            As from `train`.

        Examples
        --------
        >>> series = pycaw.simulate.factor_caw(3, 50).series
        >>> pycaw.Refitter(pycaw.EWMA(), series).refit(10, 40).predict(2).shape
        (2, 3, 3)
        """
        return self.model.train(self.series[first:stop])

    def _refit_windows(self, windows: Windows) -> Forecasts:
        """The forecasts of the first origin, and of as many more as one stacked call can make.

        Later calls begin at later refits. No forecast may depend, by a bit, on a later day or on
        how many origins follow. If the first window cannot be fitted, this raises.
        """
        first, stop = int(windows.firsts[0]), windows.origins.start
        fit: FitType = self.model._checked(self.refit(first, stop))
        self._latest = fit._labelled(Sample.of(self.series[first:stop]))
        return Forecasts.of(self._latest, windows.horizon, [self._latest._record()])

    def _latest_fit(self) -> FitType:
        """The fit at the last origin that was forecast. It may lack labels."""
        return self._latest


class StackedRefitter(Refitter[FitType], ABC):
    """Moves running sums through a chunk of windows. Run once, it is the model's `train`."""

    _is_started = False

    def train(self) -> FitType:
        self._start(len(self.series))
        self._advance(Windows.single(len(self.series)))
        return self._latest_fit()

    def _refit_windows(self, windows: Windows) -> Forecasts:
        if not self._is_started:
            self._start(windows.origins.start)
            self._is_started = True
        self._advance(windows)
        return self._forecast(windows)

    @abstractmethod
    def _start(self, n_days: int) -> None:
        """Sets up the sums, for a first window of so many days."""

    @abstractmethod
    def _advance(self, windows: Windows) -> None:
        """Finds the state at each of the origins."""

    @abstractmethod
    def _forecast(self, windows: Windows) -> Forecasts:
        """From those states."""

    @abstractmethod
    def _latest_fit(self) -> FitType: ...


class MatrixModel(Model[FitType]):
    """A model of whole matrices. It takes a day with a zero variance as it is, and warns."""

    def _input_concerns(self, series: CovarianceSeries) -> list[Concern]:
        days, assets = np.nonzero(days_of(series).variances == 0)
        if not days.size:
            return []
        names = series.assets
        when = [f"day {t}" for t in days] if series.dates is None else series.dates[days]
        places = (f"{names[j]} on {day}" for j, day in zip(assets, when, strict=True))
        return [(DataWarning, f"a variance is zero, as in a halt: {listing(places)}")]


def require_usable_scale(series: CovarianceSeries) -> None:
    largest = np.nanmax(np.abs(days_of(series).variances), initial=0)
    if largest > 0 and not 1 / _WIDEST_SCALE < largest < _WIDEST_SCALE:
        raise InputError(
            f"variances of the size {largest:.0e} overflow or vanish when squared; rescale them"
        )


def require_days(n_days: int, least: int, model: str) -> None:
    if n_days < least:
        raise InputError(f"too few days: {model} needs at least {least}, and has {n_days}")
