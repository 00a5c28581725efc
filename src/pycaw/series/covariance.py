"""`CovarianceSeries`: the one value between the estimating and the forecasting halves."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import MAX_ASSETS, check_memory, float_array, real_number, whole_number
from pycaw._utils.errors import InputError, listing
from pycaw._utils.linalg import (
    EIGENVALUE_FLOOR,
    finite_and_symmetric,
    floor_eigenvalues,
    is_positive_definite,
)
from pycaw._utils.notebook import html_tables
from pycaw._utils.types import BoolArray, DateArray, FloatArray, IntArray, StrPath
from pycaw.io.options import DateOrderName, DecimalMark
from pycaw.series.days import (
    ChainedDays,
    Day,
    DayNumbers,
    Days,
    DenseDays,
    ListedDays,
    as_slice,
    read_only,
)
from pycaw.series.files import read_series, write_series
from pycaw.series.intraday import days_from_returns, stacked_returns
from pycaw.series.labels import (
    DateLike,
    asset_names,
    checked_assets,
    checked_dates,
    checked_panel,
    one_date,
)
from pycaw.series.parts import LoadOptions, Parts, from_frame, to_dataset, to_frame
from pycaw.series.writer import in_memory

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_Series = TypeVar("_Series", bound="CovarianceSeries")


class CovarianceSeries:
    """Daily covariance matrices, with their dates and assets.

    Assets may come and go. A slice selects days, by number as in `series[:80]`, or by date with
    both ends included, as in `series["2026-02-02":"2026-03-02"]`. So does an array of day
    numbers or a mask, and a second index selects assets by position.

    Parameters
    ----------
    cov : array_like of shape (T, d, d)
        Symmetric matrices, which may be indefinite. An asset is absent on a day if its whole row
        and column are NaN; all other entries must be finite. A contiguous float64 array is viewed,
        not copied.
    dates : array_like of shape (T,), optional
        The days, increasing.
    assets : iterable of d names, optional
        By default "0", "1" and so on.
    meta : mapping, optional
        Anything that JSON holds.
    returns : array_like of shape (T, d) or DataFrame, optional
        Log returns from the previous day's close to this day's, NaN where unknown. A pandas or
        Polars frame is matched by its dates and its columns' names, and may hold more of both.
    overnight : array_like of shape (T, d) or DataFrame, optional
        The part of `returns` that came before the day's first price.

    Attributes
    ----------
    cov : ndarray of shape (T, d, d)
        The matrices.
    active : ndarray of shape (T, d)
        Whether each asset is present on each day.
    returns, overnight : ndarray of shape (T, d)
        As above.
    intraday : ndarray of shape (T, n, d) or None
        The returns within each day, if the series keeps them.

    Examples
    --------
    >>> import numpy as np, pycaw
    >>> cov = [[[4, np.nan], [np.nan, np.nan]], [[5, 1], [1, 9]]]
    >>> series = pycaw.CovarianceSeries(cov, ["2026-02-02", "2026-02-03"], ["OLD", "NEW"])
    >>> series.active.tolist()
    [[True, False], [True, True]]
    """

    _days: Days
    _dates: DateArray | None
    _assets: tuple[str, ...]
    _meta: dict[str, Any]

    def __init__(
        self,
        cov: ArrayLike,
        dates: ArrayLike | None = None,
        assets: Iterable[object] | None = None,
        *,
        meta: Mapping[str, Any] | None = None,
        returns: ArrayLike | None = None,
        overnight: ArrayLike | None = None,
    ) -> None:
        array = float_array("cov", cov)
        if array.ndim != 3 or array.shape[1] != array.shape[2] or array.size == 0:
            raise InputError(
                f"cov must have the shape (days, assets, assets), none zero; not {array.shape}"
            )
        whole_number("the number of assets", array.shape[1], 1, MAX_ASSETS)
        self._dates = checked_dates(dates, len(array))
        self._assets = checked_assets(assets, array.shape[1])
        self._meta = dict(meta or {})
        panels = {
            name: checked_panel(name, given, len(array), self._dates, self._assets)
            for name, given in (("returns", returns), ("overnight", overnight))
            if given is not None
        }
        array = finite_and_symmetric(np.ascontiguousarray(array), self._place, allow_absent=True)
        self._days = DenseDays(array, panels)
        if not self._days.active.any():
            raise InputError("every entry of cov is NaN")

    @property
    def cov(self) -> FloatArray:
        """The (T, d, d) matrices, read-only, with NaN for absent assets.

        If the days are kept as returns or in a store, the array is built on first use. That takes
        8 T d² bytes, so select from a large series first: `series[-1:].cov`.
        """
        return self._days.cov()

    @property
    def active(self) -> BoolArray:
        """Whether each asset is present on each day, (T, d)."""
        return self._days.active

    @property
    def returns(self) -> FloatArray:
        """The (T, d) log returns from close to close, NaN where unknown."""
        return self._days.panel("returns")

    @property
    def overnight(self) -> FloatArray:
        """The (T, d) part of `returns` before the day's first price, NaN where unknown."""
        return self._days.panel("overnight")

    @property
    def intraday(self) -> FloatArray | None:
        """The (T, n, d) log returns within each day; None if the series has only matrices.

        They are NaN for an absent asset, and after the end of a day that has fewer than n. The
        array is built on each use.
        """
        return stacked_returns(self._days)

    @property
    def dates(self) -> DateArray | None:
        """The days as datetime64[D], or None for an undated series."""
        return None if self._dates is None else read_only(self._dates)

    @property
    def assets(self) -> list[str]:
        """The assets' names, in the order of the matrices' rows."""
        return list(self._assets)

    @property
    def meta(self) -> dict[str, Any]:
        """Settings and counts from whatever made the series."""
        return self._meta

    def __len__(self) -> int:
        return len(self._days)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of `cov`, (T, d, d), without building it."""
        return len(self), len(self._assets), len(self._assets)

    @property
    def ndim(self) -> int:
        """Always 3. With `shape`, it lets scikit-learn's splitters index a series as an array."""
        return 3

    def __getitem__(self, days: slice | ArrayLike | tuple[Any, Any]) -> CovarianceSeries:
        if isinstance(days, tuple) and len(days) == 2:
            series, assets = self[days[0]], slice(None) if days[1] is ... else days[1]
            positions = _positions("assets", assets, len(self._assets))
            return series.select(assets=[self._assets[i] for i in positions])
        if not isinstance(days, slice):
            numbers = _positions("days", days, len(self))
            if (np.diff(numbers) <= 0).any():
                raise InputError("days must be selected in their order, and each once")
            return self._take(as_slice(numbers))
        ends = [end for end in (days.start, days.stop) if end is not None]
        if ends and not any(isinstance(end, int | float | np.number) for end in ends):
            return self.select(first_day=days.start, last_day=days.stop)[:: days.step]
        try:
            chosen = range(len(self))[days]
        except (TypeError, ValueError):
            raise InputError(f"{days} is not a slice of day numbers, nor of dates") from None
        if not chosen or chosen.step < 0:
            raise InputError(f"{days} must select some of the {len(self)} days, in their order")
        return self._take(days)

    def __repr__(self) -> str:
        return f"<{self._heading()}>"

    def _repr_html_(self) -> str:
        active, variances = self.active, self._days.variances
        counts, last = active.sum(axis=0), len(self) - 1 - active[::-1].argmax(axis=0)
        days = np.arange(len(self)) if self._dates is None else self._dates
        with np.errstate(invalid="ignore"):
            columns = {
                "asset": self._assets,
                "days": counts,
                "first day": np.where(counts, days[active.argmax(axis=0)].astype(str), ""),
                "last day": np.where(counts, days[last].astype(str), ""),
                "volatility": np.sqrt(np.nansum(variances, axis=0) / counts),
                "on the last day": np.sqrt(variances[last, np.arange(len(last))]),
            }
        note = "Volatility is the root of the mean variance, not annualised."
        return html_tables(self._heading(), columns, notes=[note])

    def select(
        self,
        *,
        assets: Iterable[object] | None = None,
        first_day: DateLike | None = None,
        last_day: DateLike | None = None,
    ) -> CovarianceSeries:
        """Some of the assets and days, without copying or reading a matrix.

        Parameters
        ----------
        assets : iterable of names, optional
            The assets to keep, in the order wanted. By default all.
        first_day, last_day : str, date or datetime64, optional
            The span to keep, both ends included. They need not be days of the series.

        Returns
        -------
        CovarianceSeries
            With the returns and all else that this one has for those assets and days.

        Examples
        --------
        >>> import numpy as np, pycaw
        >>> series = pycaw.CovarianceSeries([np.eye(3)] * 2, ["2026-02-02", "2026-02-03"])
        >>> series.select(assets=["2", "0"], first_day="2026-02-03")
        <CovarianceSeries: 1 days x 2 assets, 2026-02-03 to 2026-02-03>
        """
        series = self._take(self._span(first_day, last_day))
        if assets is None:
            return series
        names = asset_names(assets)
        if not names:
            raise InputError("assets must name at least one asset")
        self._refuse_unknown(names)
        return aligned(series, names)

    def rename(self, names: Mapping[str, str]) -> CovarianceSeries:
        """The series with assets renamed. Those that then share a name are joined into one.

        Parameters
        ----------
        names : mapping
            From old names to new ones. Assets to be joined must not be present on the same day.

        Returns
        -------
        CovarianceSeries
            A joined asset stands where the first of its parts stood. Its return across the change
            of name stays unknown; `rename=` in `realized_covariance` has the prices, and keeps it.
            `meta["renamed"]` leads from the names in the rest of `meta` to the new ones.

        Examples
        --------
        >>> import numpy as np, pycaw
        >>> cov = [[[4, np.nan], [np.nan, np.nan]], [[np.nan, np.nan], [np.nan, 5]]]
        >>> pycaw.CovarianceSeries(cov, assets=["FB", "META"]).rename({"FB": "META"}).cov.ravel()
        array([4., 5.])
        """
        if not isinstance(names, Mapping):
            raise InputError(f'rename takes a mapping such as {{"FB": "META"}}, not {names!r}')
        old = asset_names(names)
        self._refuse_unknown(old)
        new = {a: asset_names([b])[0] for a, b in zip(old, names.values(), strict=True)}
        positions: dict[str, int] = {}
        targets = np.array(
            [positions.setdefault(new.get(name, name), len(positions)) for name in self._assets]
        )
        for target in np.flatnonzero(np.bincount(targets) > 1):
            joined = np.flatnonzero(targets == target)
            if (clash := self.active[:, joined].sum(axis=1) > 1).any():
                t = int(clash.argmax())
                both = " and ".join(self._assets[i] for i in joined if self.active[t, i])
                raise InputError(
                    f"{both} are present together on {self._day_name(t)}, so they cannot be one "
                    "asset; leave one out with select"
                )
        days = self._days.move(targets, len(positions))
        series = trusted_series(days, self._dates, positions, self._meta)
        earlier, record = self._meta.get("renamed", {}), self._meta.get("cleaning")
        # What meta says of an asset that was left out must not pass to one that takes its name.
        gone = set(record.get("assets", ()) if isinstance(record, dict) else ()) - {
            *self._assets,
            *earlier,
        }
        new |= {name: f"{name} (left out)" for name in gone & set(new.values())}
        series._meta["renamed"] = new | {name: new.get(now, now) for name, now in earlier.items()}
        return series

    def is_positive_definite(self) -> BoolArray:
        """Whether each day's matrix is positive definite, on the assets that are present.

        Returns
        -------
        ndarray of shape (T,)
            False also for a day with no asset.

        Examples
        --------
        >>> pycaw.CovarianceSeries([[[1, 0], [0, 1]], [[1, 2], [2, 1]]]).is_positive_definite()
        array([ True, False])
        """
        if self._days.dense is not None and self._days.complete:
            return is_positive_definite(self._days.dense)
        return np.array([is_definite(day) for day in self._days], dtype=np.bool_)

    def clip_eigenvalues(self, *, floor: float = EIGENVALUE_FLOOR) -> CovarianceSeries:
        """A series whose indefinite and singular days have their eigenvalues raised to `floor`.

        Parameters
        ----------
        floor : float, default 1e-4
            The least eigenvalue of a repaired day, with each asset's mean variance scaled to one.

        Returns
        -------
        CovarianceSeries
            Held in memory as matrices. `meta["clipped_days"]` counts the repairs.

        Examples
        --------
        >>> pycaw.CovarianceSeries([[[1, 2], [2, 1]]]).clip_eigenvalues().is_positive_definite()
        array([ True])
        """
        floor = real_number("floor", floor, 0, 1)
        scale, old = positive_scale(self), self._days
        check_memory("the clipped matrices", 8 * int((old.active.sum(axis=1) ** 2).sum()))
        days: Days
        if old.dense is not None and old.complete:
            cov, broken = floor_eigenvalues(old.dense, scale, floor)
            intraday = [day.intraday for day in old] if old.has_intraday.any() else None
            days, n_clipped = DenseDays(cov, old.panels, intraday), int(broken.sum())
        else:
            repaired, n_clipped = [], 0
            for day in old:
                cov = day.cov()[None]
                if len(day.present):
                    cov, broken = floor_eigenvalues(cov, scale[day.present], floor)
                    n_clipped += int(broken[0])
                repaired.append(Day(day.present, cov[0], day.intraday))
            days = ListedDays(repaired, old.n_assets, old.panels)
        meta = {**self._meta, "clipped_days": n_clipped}
        return trusted_series(days, self._dates, self._assets, meta)

    def save(
        self,
        path: StrPath,
        *,
        layout: Literal["long", "vech"] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        """Writes the series atomically, in the format that the extension names.

        Parameters
        ----------
        path : str or Path
            `.npz`, `.zarr` and `.parquet` keep everything, `.csv` the matrices and their labels,
            and `.npy` only the matrices. `.zarr` is for series larger than memory.
        layout : {"long", "vech"}, optional
            For a table: a row an entry (the default), or a row a day.
        n_jobs : int, optional
            Has no effect: one thread writes the file.

        Examples
        --------
        >>> pycaw.CovarianceSeries([np.eye(2)] * 3).save("rc.npz")
        >>> len(pycaw.load("rc.npz"))
        3
        """
        write_series(path, self._parts(), layout, n_jobs)

    def to_pandas(self) -> pd.DataFrame:
        """A copy of the matrices as a pandas frame. It needs the `pandas` extra.

        Returns
        -------
        pandas.DataFrame
            With a (date, asset) index and a column an asset; `frame.loc[date]` is one matrix.

        Examples
        --------
        >>> pycaw.CovarianceSeries([np.eye(2)] * 3).to_pandas().shape
        (6, 2)
        """
        return to_frame(self._parts())

    def to_xarray(self) -> xr.Dataset:
        """A labelled copy of the series, with the names of a Zarr store. Needs the `xarray` extra.

        Returns
        -------
        xarray.Dataset
            `cov` on (date, asset_i, asset_j); `active`, `returns` and `overnight` on (date, asset).
            An undated series has day numbers for dates.

        Examples
        --------
        >>> series = pycaw.CovarianceSeries([[[4, 1], [1, 9]]], ["2026-02-02"], ["A", "B"])
        >>> series.to_xarray()["cov"].sel(date="2026-02-02", asset_i="A", asset_j="B").item()
        1.0
        """
        return to_dataset(self._parts())

    @staticmethod
    def from_pandas(
        frame: pd.DataFrame, *, returns: ArrayLike | None = None, overnight: ArrayLike | None = None
    ) -> CovarianceSeries:
        """The series in a pandas frame.

        Parameters
        ----------
        frame : DataFrame
            With a (date, asset) index and a column for each asset. An absent asset has NaN in its
            column, and in its row unless that is left out.
        returns, overnight : array_like of shape (T, d) or DataFrame, optional
            As for `CovarianceSeries`.

        Returns
        -------
        CovarianceSeries
            In the order of the dates and of the frame's columns.

        Examples
        --------
        >>> frame = pycaw.CovarianceSeries([np.eye(2)] * 3).to_pandas()
        >>> pycaw.CovarianceSeries.from_pandas(frame)
        <CovarianceSeries: 3 days x 2 assets>
        """
        parts = from_frame(frame)
        return CovarianceSeries(
            parts.days.cov(), parts.dates, parts.assets, returns=returns, overnight=overnight
        )

    @staticmethod
    def from_intraday(
        returns: ArrayLike,
        *,
        dates: ArrayLike | None = None,
        assets: Iterable[object] | None = None,
        overnight: ArrayLike | None = None,
    ) -> CovarianceSeries:
        """The realized covariances of intraday returns, which the series keeps for the models.

        Parameters
        ----------
        returns : array_like of shape (T, n, d)
            Each day's log returns on an even grid from the open. An absent asset has NaN all day,
            and a short day ends with rows of NaN.
        dates, assets : optional
            As for `CovarianceSeries`.
        overnight : array_like of shape (T, d) or DataFrame, optional
            Log returns from the previous close to the day's first price. With them, the series has
            `returns` from close to close too.

        Returns
        -------
        CovarianceSeries
            Each day's matrix is the sum of the outer products of its returns.

        Examples
        --------
        >>> series = pycaw.CovarianceSeries.from_intraday([[[1, 2], [3, 4]]], overnight=[[1, 0]])
        >>> series.cov.tolist(), series.returns.tolist()
        ([[[10.0, 14.0], [14.0, 20.0]]], [[5.0, 6.0]])
        """
        array = float_array("returns", returns)
        if array.ndim != 3 or array.size == 0:
            raise InputError(
                "returns must have the shape (days, intervals, assets), none zero; not "
                f"{array.shape}"
            )
        whole_number("the number of assets", array.shape[2], 1, MAX_ASSETS)
        labels, names = checked_dates(dates, len(array)), checked_assets(assets, array.shape[2])
        days = days_from_returns(
            array, lambda t, i: f"{names[i]} on {f'day {t}' if labels is None else labels[t]}"
        )
        if overnight is not None:
            nights = checked_panel("overnight", overnight, len(array), labels, names)
            in_hours = np.where(days.active, np.nansum(array, axis=1), np.nan)
            days = days.with_panels(returns=nights + in_hours, overnight=nights)
        return trusted_series(in_memory(days), labels, names, {})

    def _heading(self) -> str:
        span = "" if self._dates is None else f", {self._dates[0]} to {self._dates[-1]}"
        return f"{type(self).__name__}: {len(self)} days x {len(self._assets)} assets{span}"

    def _parts(self) -> Parts:
        return Parts(self._days, self._dates, self._assets, self._meta)

    def _take(self, numbers: DayNumbers) -> CovarianceSeries:
        dates = None if self._dates is None else self._dates[numbers]
        return trusted_series(self._days.take(numbers), dates, self._assets, self._meta)

    def _span(self, first_day: DateLike | None, last_day: DateLike | None) -> slice:
        if first_day is None and last_day is None:
            return slice(None)
        if self._dates is None:
            raise InputError("the series has no dates; select days by number, as in series[:80]")
        first = self._dates[0] if first_day is None else one_date("first_day", first_day)
        last = self._dates[-1] if last_day is None else one_date("last_day", last_day)
        start, stop = self._dates.searchsorted(first), self._dates.searchsorted(last, "right")
        if start >= stop:
            raise InputError(
                f"the series has no day from {first} to {last}; it runs from {self._dates[0]} to "
                f"{self._dates[-1]}"
            )
        return slice(int(start), int(stop))

    def _refuse_unknown(self, names: Iterable[str]) -> None:
        known = set(self._assets)
        if unknown := [name for name in names if name not in known]:
            raise InputError(
                f"the series has no asset named {listing(unknown)}; it has {listing(self._assets)}"
            )

    def _day_name(self, t: int) -> str:
        return f"day {t}" if self._dates is None else str(self._dates[t])

    def _place(self, t: int, i: int, j: int) -> str:
        return f"({self._assets[i]}, {self._assets[j]}) of {self._day_name(t)}"


def load(
    path: StrPath,
    *,
    assets: Iterable[object] | None = None,
    vech_order: Literal["columns", "rows"] | None = None,
    variable: str | None = None,
    date_order: DateOrderName | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | int | None = None,
) -> CovarianceSeries:
    """Opens a saved series, or matrices from another program.

    The options after `assets` are needed only where the file leaves something open, and then a
    message asks for them.

    Parameters
    ----------
    path : str or Path
        An `.npz`, `.npy` or `.mat` file; a table in CSV, Parquet, Feather or Excel; or a `.zarr`
        store, whose days are read only as they are needed.
    assets : iterable of names, optional
        In place of any names in the file.
    vech_order : {"columns", "rows"}, optional
        The order of the lower triangle's entries, where a row holds a day.
    variable : str, optional
        The array with the matrices, in a `.mat` or `.npz`.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How a table writes its dates.
    encoding, separator : str, optional
        Of a text file.
    decimal : {".", ","}, optional
        The decimal mark.
    sheet : str or int, optional
        Of a workbook.

    Returns
    -------
    CovarianceSeries
        With whatever the format keeps.

    Notes
    -----
    A table's rows may come in any order. Vech columns may be labelled "A:B", "A_B", "A.B" or
    "cov_A_B", also beside "var_A". If they are only numbered, the order is the one that gives valid
    covariance matrices. A CSV without a final line end loads with a warning, since its last number
    may have been cut short.

    An array may be (days, d, d), MATLAB's (d, d, days), or a vech row a day. Variables named
    `dates` and `assets` (or `tickers` or `symbols`) label it; dates may be text, 20240102 or
    MATLAB's day numbers. A `.mat` file is read in a child process, because a damaged one can crash
    SciPy's reader.

    Examples
    --------
    >>> import numpy as np, pycaw
    >>> pycaw.CovarianceSeries([np.eye(2)] * 3).save("identity.npz")
    >>> pycaw.load("identity.npz", assets=["A", "B"])
    <CovarianceSeries: 3 days x 2 assets>
    """
    options = LoadOptions(
        vech_order=vech_order,
        variable=variable,
        date_order=date_order,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        sheet=sheet,
    )
    parts = read_series(path, options)
    try:
        return series_from_parts(parts, assets)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def as_series(data: CovarianceSeries | ArrayLike) -> CovarianceSeries:
    if isinstance(data, CovarianceSeries):
        return data
    if hasattr(data, "iloc"):
        return CovarianceSeries.from_pandas(cast("pd.DataFrame", data))
    return CovarianceSeries(data)


def series_from_parts(parts: Parts, assets: Iterable[object] | None = None) -> CovarianceSeries:
    """Checks whatever has not been checked. `assets` replaces the parts' own names."""
    names = parts.assets if assets is None else assets
    if not isinstance(parts.cov, Days):
        return CovarianceSeries(parts.cov, parts.dates, names, meta=parts.meta)
    days = parts.cov
    dates = checked_dates(parts.dates, len(days))
    return trusted_series(days, dates, checked_assets(names, days.n_assets), parts.meta)


@overload
def trusted_series(
    cov: FloatArray | Days, dates: DateArray | None, assets: Iterable[str], meta: Mapping[str, Any]
) -> CovarianceSeries: ...
@overload
def trusted_series(
    cov: FloatArray | Days,
    dates: DateArray | None,
    assets: Iterable[str],
    meta: Mapping[str, Any],
    cls: type[_Series],
) -> _Series: ...
def trusted_series(
    cov: FloatArray | Days,
    dates: DateArray | None,
    assets: Iterable[str],
    meta: Mapping[str, Any],
    cls: type[CovarianceSeries] = CovarianceSeries,
) -> CovarianceSeries:
    """A series from parts known to be valid, without another pass over the matrices."""
    series = object.__new__(cls)
    series._days = cov if isinstance(cov, Days) else DenseDays(cov)
    series._dates, series._assets = dates, tuple(assets)
    series._meta = copy.copy(meta) if isinstance(meta, dict) else dict(meta)
    return series


def days_of(series: CovarianceSeries) -> Days:
    """How the package reads a series without building `series.cov`."""
    return series._days


def aligned(series: CovarianceSeries, assets: Sequence[str]) -> CovarianceSeries:
    """The series on the given assets, of which those that it does not know are absent."""
    known = {name: i for i, name in enumerate(series._assets)}
    days = series._days.select([known.get(name, -1) for name in assets])
    return trusted_series(days, series._dates, assets, series._meta)


def concatenate(runs: Sequence[CovarianceSeries]) -> CovarianceSeries:
    """One series after another, on all their assets, with the first one's `meta`."""
    assets = list(dict.fromkeys(name for run in runs for name in run._assets))
    days = ChainedDays([aligned(run, assets)._days for run in runs])
    dated = [run._dates for run in runs if run._dates is not None]
    dates = checked_dates(np.concatenate(dated), len(days)) if len(dated) == len(runs) else None
    return trusted_series(days, dates, assets, runs[0]._meta)


def positive_scale(series: CovarianceSeries) -> FloatArray:
    """Each asset's mean absolute variance while present, refusing assets that never move.

    It is NaN for an asset that is never present.
    """
    days = series._days
    sizes = np.abs(days.variances.T, order="C")
    counts = days.active.sum(axis=0)
    variances: FloatArray = np.nansum(sizes, axis=1) / np.where(counts, counts, np.nan)
    if not variances.all():
        settings = series._meta.get("settings")
        if isinstance(settings, dict) and settings.get("estimator") == "semicov-mixed":
            raise InputError("mixed semicovariances have no variances; use another estimator")
        still = [name for name, v in zip(series.assets, variances, strict=True) if v == 0]
        raise InputError(f"the variance of {listing(still)} is zero on every day; exclude them")
    return variances


def _positions(name: str, index: Any, length: int) -> IntArray:
    if isinstance(index, tuple) or not (isinstance(index, slice) or np.ndim(index) == 1):
        raise TypeError(
            "select days with a slice, as in series[:80], and assets with series.select; a matrix "
            "is series.cov[t]"
        )
    try:
        positions: IntArray = np.arange(length)[index]
    except (IndexError, TypeError) as error:
        raise InputError(f"cannot select from the {length} {name} by number: {error}") from None
    if not len(positions):
        raise InputError(f"select some of the {length} {name}")
    return positions


def is_definite(day: Day) -> bool:
    returns = day.intraday if day.factored and day.extra is None else None
    if returns is not None and len(returns) < len(day.present):
        return False
    return len(day.present) > 0 and bool(is_positive_definite(day.cov()[None])[0])
