"""Forecasts, and the labels that they take from the sample."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import float_array, whole_number
from pycaw._utils.errors import InputError, counted, listing
from pycaw._utils.notebook import html_tables
from pycaw._utils.stored import Stored
from pycaw._utils.types import BoolArray, DateArray, FloatArray, IntArray
from pycaw.models.factor_model import FactorModel, factor_loadings
from pycaw.series import CovarianceSeries, days_of, trusted_series

HOURS_APART = 2.4
"""Assets whose closes lie this far apart do not share a tenth of each day's news."""
_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_EPOCH_WEEKDAY = 3  # 1970-01-01 was a Thursday.
_RECENT = 60
# Without a calendar, this many days in a row can be holidays.
_MOST_HOLIDAYS = 4


def as_days(name: str, days: Any) -> CovarianceSeries:
    """Whatever `fit` takes, or a single matrix. A pandas frame keeps its labels."""
    if isinstance(days, CovarianceSeries):
        return days
    assets = None
    if hasattr(days, "iloc") and days.ndim == 2:
        if days.index.nlevels > 1:
            return CovarianceSeries.from_pandas(days)
        assets, rows = list(map(str, days.columns)), list(map(str, days.index))
        if rows != assets and sorted(rows) == sorted(assets):
            raise InputError(f"{name} has its rows in another order than its columns")
    array = float_array(name, days)
    return CovarianceSeries(array[None] if array.ndim == 2 else array, assets=assets)


def forecast_matrices(
    forecast: Any, steps: int, assets: Sequence[str], method: str = "forecast"
) -> FloatArray:
    """The checked matrices of whatever a user's `method` returned."""
    if not isinstance(forecast, CovarianceSeries):
        held = getattr(forecast, "cov", forecast)
        forecast = as_days("the forecast", forecast if callable(held) else held)
    cov: FloatArray = forecast.cov
    names = forecast.assets
    is_shuffled = names != list(assets) and sorted(names) == sorted(assets)
    if is_shuffled and names != list(map(str, range(len(names)))):  # Those of a bare array.
        raise InputError("the forecast has the assets in another order than the series")
    if cov.shape != (expected := (steps, len(assets), len(assets))):
        raise InputError(f"{method}({steps}) must have the shape {expected}, not {cov.shape}")
    return cov


def named_like(assets: tuple[str, ...], new_days: CovarianceSeries | ArrayLike) -> CovarianceSeries:
    """The days given to `update`. Where either side has no names, assets match by position."""
    series = as_days("new_days", new_days)
    given = tuple(series.assets)
    if given == assets:
        return series
    numbers = tuple(map(str, range(len(given))))
    is_bare = given == numbers and not isinstance(new_days, CovarianceSeries)
    if not is_bare and not set(given).isdisjoint(assets):
        return series
    if given != numbers and assets != tuple(map(str, range(len(assets)))):
        raise InputError(
            f"the new days have none of the fit's assets: {listing(given)}, for {listing(assets)}; "
            "rename them, or fit anew"
        )
    if len(given) != len(assets):
        raise InputError(
            f"the new days have {len(given)} assets, the fit {len(assets)}; to add or leave out "
            "assets, name them on both sides"
        )
    return trusted_series(days_of(series), series.dates, assets, series.meta)


@dataclass(frozen=True, kw_only=True)
class Sample(Stored, stored_as="sample"):
    """The labels of the days that a fit has seen, and of the assets that its model holds."""

    assets: tuple[str, ...]
    n_days: int
    last_date: str | None
    weekmask: str
    holidays: tuple[str, ...]
    spacing: tuple[str, int, int] = ("day", 1, 0)
    """A unit, the units between matrices, and their place in the unit: see `_spacing`."""
    n_trained: int | None = None
    """The first so many days gave the estimates. Files from before pycaw 0.3 do not say."""
    trained_to: str | None = None
    is_updated: bool = False

    @classmethod
    def of(cls, series: CovarianceSeries) -> Sample:
        last_date, weekmask, spacing = None, "1111100", cls.spacing
        if (dates := series.dates) is not None:
            last_date, numbers = str(dates[-1]), dates[-_RECENT:].astype(np.int64)
            seen = np.bincount((numbers + _EPOCH_WEEKDAY) % 7, minlength=7)
            # One special weekend session does not make a weekend market.
            trades = seen > 0.25 * seen.max()
            if len(dates) < 10:
                trades[:5] = True
            weekmask = "".join("1" if day else "0" for day in trades)
            if len(numbers) > 2 and numbers[-1] - numbers[0] > 5 * (len(numbers) - 1):
                spacing = _spacing(dates[-_RECENT:])
                weekmask = weekmask if spacing[0] == "day" else "1111100"
        return cls(
            assets=tuple(series.assets),
            n_days=len(series),
            last_date=last_date,
            weekmask=weekmask,
            holidays=tuple(series.meta.get("holidays", ())),
            spacing=spacing,
            n_trained=len(series),
            trained_to=last_date,
        )

    def describe(self, n_assets: int) -> str:
        end = f", to {self.last_date}" if self.last_date else ""
        return f"{n_assets} assets, {self.n_days} days{end}"

    def describe_training(self, n_trained: int | None) -> list[str]:
        """Which days a summary's figures cover, if they do not all cover the same."""
        if n_trained == self.n_days or (n_trained is None and not self.is_updated):
            return []
        days = f"the first {n_trained} days" if n_trained else "days that its file did not record"
        end = f", to {self.trained_to}" if self.trained_to else ""
        return [
            f"Trained on {days}{end}: any estimates, likelihood and criteria are of those.",
            f"The forecast and the other figures are of all {self.n_days} days.",
        ]

    def next_dates(self, count: int) -> DateArray | None:
        """None if the sample has no dates, or its matrices are at no regular interval."""
        unit, step, place = self.spacing
        if self.last_date is None or unit == "irregular":
            return None
        last, ahead = np.datetime64(self.last_date), step * np.arange(1, count + 1)
        dates: DateArray
        if unit == "day":
            dates = self._trading_day(last, ahead, "backward")
        elif unit == "week":
            weeks = (last.astype(np.int64) + _EPOCH_WEEKDAY) // 7 + ahead
            dates = (7 * weeks - _EPOCH_WEEKDAY + place).astype("datetime64[D]")
        else:
            months = last.astype("datetime64[M]") + ahead * _MONTH
            dates = np.minimum(months + place * _DAY, months + _MONTH - _DAY)
            if unit == "business month":
                dates = self._trading_day(dates, 0, "backward" if place else "forward")
        return dates

    def extend(self, new: CovarianceSeries) -> Sample:
        """The sample after `new`, whose holidays it also learns."""
        holidays = tuple(new.meta.get("holidays", ()))
        if holidays != self.holidays:
            holidays = tuple(dict.fromkeys(self.holidays + holidays))
        longer = dataclasses.replace(
            self, n_days=self.n_days + len(new), holidays=holidays, is_updated=True
        )
        if (dates := new.dates) is None:
            dates = longer.next_dates(len(new))
        elif self.last_date and dates[0] <= np.datetime64(self.last_date):
            raise InputError(
                f"the new days start on {dates[0]}, but the fit has seen up to {self.last_date}"
            )
        return dataclasses.replace(longer, last_date=None if dates is None else str(dates[-1]))

    def gap_before(self, new: CovarianceSeries) -> str | None:
        """Words for the days between the sample and `new`, if holidays cannot explain them."""
        if new.dates is None or self.last_date is None:
            return None
        span = int((new.dates[0] - np.datetime64(self.last_date)).astype(np.int64))
        known = dataclasses.replace(self, holidays=self.extend(new).holidays)
        if (expected := known.next_dates(span)) is None:
            return None
        is_daily = self.spacing[0] == "day"
        # A weekly or monthly matrix can be dated a few days off by a holiday.
        skipped = int((expected < new.dates[0] - (0 if is_daily else _MOST_HOLIDAYS) * _DAY).sum())
        if skipped <= (_MOST_HOLIDAYS if is_daily and not known.holidays else 0):
            return None
        return (
            f"the new days start on {new.dates[0]}, but the fit has seen only up to "
            f"{self.last_date}: it skips {counted(skipped, 'day' if is_daily else 'period')}, "
            "and takes older ones for the latest. Give it those too, or fit anew"
        )

    def _trading_day(
        self, dates: Any, offsets: Any, roll: Literal["forward", "backward"]
    ) -> DateArray:
        try:
            holidays = np.array(self.holidays, dtype="datetime64[D]")
        except (TypeError, ValueError) as error:
            raise InputError(f'meta["holidays"] must be a list of dates: {error}') from None
        found: DateArray = np.busday_offset(
            dates, offsets, roll=roll, weekmask=self.weekmask, holidays=holidays
        )
        return found


def _spacing(dates: DateArray) -> tuple[str, int, int]:
    """For dates that lie far apart on average. A few may be missing, or moved by a holiday.

    The place is the weekday from Monday, or the day of the month from 0, where 30 is its last.
    """
    numbers = dates.astype(np.int64)
    if np.median(np.diff(numbers)) < 5:  # Daily, but with a long break.
        return Sample.spacing
    months = dates.astype("datetime64[M]")
    if step := _usual(np.diff(months).astype(np.int64)):
        since = (dates - months).astype(np.int64)
        until = (months + _MONTH).astype("datetime64[D]").astype(np.int64) - 1 - numbers
        for place, off in [(30, until), (0, since), (since[-1], abs(since - since[-1]))]:
            if not off.any():
                return "month", step, int(place)
            if place in (0, 30) and off.max() <= _MOST_HOLIDAYS:
                return "business month", step, int(place)
    weeks, weekdays = np.divmod(numbers + _EPOCH_WEEKDAY, 7)
    if (step := _usual(np.diff(weeks))) and (weekday := _usual(weekdays)) is not None:
        return "week", step, weekday
    return "irregular", 1, 0


def _usual(values: IntArray) -> int | None:
    """The value that at least three in four have."""
    counts = np.bincount(values)
    return int(counts.argmax()) if counts.max() >= 0.75 * len(values) else None


class Forecast(CovarianceSeries):
    """The matrices of the days after a sample.

    It is a `CovarianceSeries`, with NaN in the rows and columns of assets that are gone. Its dates
    are the next days of the week on which the sample traded, and skip holidays only if the series
    was built with a calendar. After weekly or monthly matrices they are a period apart, and after
    irregular ones there are none. Its `returns` and `overnight` are yet to come, and so are NaN,
    and its `intraday` is None. The inherited `from_intraday` and `from_pandas` make plain series.

    Examples
    --------
    >>> fit = pycaw.EWMA().fit(pycaw.CovarianceSeries([np.eye(2)], ["2026-02-06"]))
    >>> fit.forecast(2)
    <Forecast: 2 days x 2 assets, 2026-02-09 to 2026-02-10>
    """

    @classmethod
    def _following(
        cls,
        sample: Sample,
        assets: Iterable[str],
        cov: FloatArray,
        repaired: BoolArray,
        more: Mapping[str, Any],
    ) -> Forecast:
        meta = {"origin": sample.last_date, "repaired": repaired.tolist(), **more}
        return trusted_series(cov, sample.next_dates(len(cov)), assets, meta, cls)

    def factor_model(self, n_factors: int) -> FactorModel:
        """The forecast as a few factors and specific variances, for an optimiser.

        It is of the sum of the days' matrices, which is the risk of holding over all of them.

        Parameters
        ----------
        n_factors : int
            At most the number of assets that have a forecast.

        Returns
        -------
        FactorModel
            With `exposures`, `factor_cov` and positive `specific_variance`. Each asset keeps its
            variance, and the correlations are the closest in Kullback and Leibler's sense that
            factor analysis finds.

        Examples
        --------
        >>> forecast = pycaw.EWMA().fit(pycaw.simulate.factor_caw(8, 50).series).forecast()
        >>> model = forecast.factor_model(2)
        >>> variances = (model.exposures**2).sum(axis=1) + model.specific_variance
        >>> np.allclose(variances, forecast.cov[0].diagonal(), atol=0)
        True
        """
        living = np.flatnonzero(self.active.all(axis=0))
        n_factors = whole_number("n_factors", n_factors, 1, len(living))
        total = self.cov.sum(axis=0)
        if flat := [self._assets[i] for i in living if not total[i, i] > 0]:
            raise InputError(f"the forecast variance of {listing(flat)} is not positive")
        sd, loadings = np.sqrt(total.diagonal()), np.full((len(total), n_factors), np.nan)
        corr = (total / np.outer(sd, sd))[np.ix_(living, living)]
        loadings[living] = factor_loadings(corr, n_factors)
        return FactorModel(
            exposures=loadings * sd[:, None],
            factor_cov=np.eye(n_factors),
            specific_variance=(1 - (loadings**2).sum(axis=1)) * sd**2,
            assets=self.assets,
        )

    def _repr_html_(self) -> str:
        days = [f"day {t + 1}" for t in range(len(self))] if self.dates is None else self.dates
        with np.errstate(invalid="ignore"):
            volatilities = dict(zip(map(str, days), np.sqrt(self._days.variances), strict=True))
        span = "from close to close" if self._meta.get("includes_night") else "in trading hours"
        note = f"Each day's volatility {span}, not annualised."
        return html_tables(self._heading(), {"asset": self._assets, **volatilities}, notes=[note])

    @property
    def origin(self) -> np.datetime64 | None:
        """The last day that the model saw, or None for an undated sample."""
        origin = self._meta["origin"]
        return None if origin is None else np.datetime64(str(origin))

    @property
    def repaired(self) -> BoolArray:
        """For each day, whether the model's own formula had to be made positive definite."""
        return np.array(self._meta["repaired"], dtype=np.bool_)
