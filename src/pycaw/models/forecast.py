"""Forecasts, and the labels that they take from the sample."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import float_array
from pycaw._utils.errors import InputError, listing
from pycaw._utils.types import BoolArray, DateArray, FloatArray
from pycaw.models.storage import Stored
from pycaw.series import CovarianceSeries, trusted_series

_EPOCH_WEEKDAY = 3  # 1970-01-01 was a Thursday.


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


@dataclass(frozen=True, kw_only=True)
class Sample(Stored, stored_as="sample"):
    """The labels of the days that a fit has seen."""

    assets: tuple[str, ...]
    n_days: int
    last_date: str | None
    weekmask: str
    holidays: tuple[str, ...]

    @classmethod
    def of(cls, series: CovarianceSeries) -> Sample:
        last_date, weekmask = None, "1111100"
        if (dates := series.dates) is not None:
            last_date = str(dates[-1])
            weekdays = (dates[-60:].astype(np.int64) + _EPOCH_WEEKDAY) % 7
            seen = np.bincount(weekdays, minlength=7)
            # One special weekend session does not make a weekend market.
            trades = seen > 0.25 * seen.max()
            if len(dates) < 10:
                trades[:5] = True
            weekmask = "".join("1" if day else "0" for day in trades)
        return cls(
            assets=tuple(series.assets),
            n_days=len(series),
            last_date=last_date,
            weekmask=weekmask,
            holidays=tuple(series.meta.get("holidays", ())),
        )

    def __str__(self) -> str:
        end = f", to {self.last_date}" if self.last_date else ""
        return f"{len(self.assets)} assets, {self.n_days} days{end}"

    def next_dates(self, count: int) -> DateArray | None:
        if self.last_date is None:
            return None
        try:
            holidays = np.array(self.holidays, dtype="datetime64[D]")
        except (TypeError, ValueError) as error:
            raise InputError(f'meta["holidays"] must be a list of dates: {error}') from None
        dates: DateArray = np.busday_offset(
            np.datetime64(self.last_date),
            np.arange(1, count + 1),
            roll="backward",
            weekmask=self.weekmask,
            holidays=holidays,
        )
        return dates

    def extend(self, new_days: CovarianceSeries | ArrayLike) -> tuple[Sample, CovarianceSeries]:
        """The sample after `new_days`, and their matrices once checked against it."""
        new_days = as_days("new_days", new_days)
        self._check_assets(tuple(new_days.assets))
        dates = new_days.dates
        if dates is None:
            dates = self.next_dates(len(new_days))
        elif self.last_date and dates[0] <= np.datetime64(self.last_date):
            raise InputError(
                f"the new days start on {dates[0]}, but the fit has seen up to {self.last_date}"
            )
        last_date = None if dates is None else str(dates[-1])
        longer = dataclasses.replace(self, n_days=self.n_days + len(new_days), last_date=last_date)
        return longer, new_days

    def _check_assets(self, given: tuple[str, ...]) -> None:
        if given == self.assets:
            return
        if len(given) != len(self.assets):
            raise InputError(f"the new days have {len(given)} assets, the fit {len(self.assets)}")
        if tuple(map(str, range(len(given)))) not in (given, self.assets):
            pairs = zip(given, self.assets, strict=True)
            odd = [f"{new} for {old}" for new, old in pairs if new != old]
            raise InputError(f"the new days' assets differ from the fit's: {listing(odd)}")


class Forecast(CovarianceSeries):
    """The matrices of the days after a sample.

    Its dates are the next days of the week on which the sample traded. They skip holidays only if
    the series was built with a calendar.
    """

    @classmethod
    def _following(cls, sample: Sample, cov: FloatArray, repaired: BoolArray) -> Forecast:
        finite = np.isfinite(cov).all(axis=(1, 2))
        if not finite.all():
            raise InputError(
                f"the forecast overflows {finite.argmin() + 1} days ahead, because the fit is not "
                "stationary; ask for a shorter horizon"
            )
        meta = {"origin": sample.last_date, "repaired": repaired.tolist()}
        return trusted_series(cov, sample.next_dates(len(cov)), sample.assets, meta, cls=cls)

    @property
    def origin(self) -> np.datetime64 | None:
        """The last day that the model saw, or None for an undated sample."""
        origin = self._meta["origin"]
        return None if origin is None else np.datetime64(str(origin))

    @property
    def repaired(self) -> BoolArray:
        """For each day, whether the model's own formula had to be made positive definite."""
        return np.array(self._meta["repaired"], dtype=np.bool_)
