"""`CovarianceSeries`: the one value between the estimating and the forecasting halves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.checks import MAX_ASSETS, float_array, real_number, whole_number
from pycaw._utils.errors import InputError, listing
from pycaw._utils.linalg import (
    EIGENVALUE_FLOOR,
    finite_and_symmetric,
    floor_eigenvalues,
    is_positive_definite,
    typical_variances,
)
from pycaw._utils.types import BoolArray, DateArray, FloatArray, StrPath
from pycaw.io.series_files import read_series, write_series
from pycaw.io.series_parts import LoadOptions, Parts, from_frame, to_frame

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["CovarianceSeries", "load"]


class CovarianceSeries:
    """Daily covariance matrices, with their dates and assets.

    `cov` is (T, d, d), finite and symmetric; it may be indefinite. A contiguous float64 array is
    viewed, not copied. `dates` must increase, and may be left out. `assets` defaults to "0", "1"
    and so on. `meta` is anything that JSON holds. Slicing, as in `series[:80]`, selects days.
    """

    def __init__(
        self,
        cov: ArrayLike,
        dates: ArrayLike | None = None,
        assets: Iterable[object] | None = None,
        *,
        meta: Mapping[str, Any] | None = None,
    ) -> None:
        array = float_array("cov", cov)
        if array.ndim != 3 or array.shape[1] != array.shape[2] or array.size == 0:
            raise InputError(
                f"cov must have the shape (days, assets, assets), none zero; not {array.shape}"
            )
        whole_number("the number of assets", array.shape[1], 1, MAX_ASSETS)
        self._dates = _checked_dates(dates, len(array))
        self._assets = _checked_assets(assets, array.shape[1])
        self._meta = dict(meta or {})
        self._cov = finite_and_symmetric(np.ascontiguousarray(array), self._place)

    @property
    def cov(self) -> FloatArray:
        """The (T, d, d) matrices, read-only."""
        return _read_only(self._cov)

    @property
    def dates(self) -> DateArray | None:
        """The days as datetime64[D], or None for an undated series."""
        return None if self._dates is None else _read_only(self._dates)

    @property
    def assets(self) -> list[str]:
        """The assets' names, in the order of the matrices' rows."""
        return list(self._assets)

    @property
    def meta(self) -> dict[str, Any]:
        """Settings and counts from whatever made the series."""
        return self._meta

    def __len__(self) -> int:
        return len(self._cov)

    def __getitem__(self, days: slice) -> CovarianceSeries:
        if not isinstance(days, slice):
            raise TypeError(
                "select days with a slice, as in series[:80]; a matrix is series.cov[t]"
            )
        try:
            chosen = range(len(self))[days]
        except (TypeError, ValueError):
            raise InputError(f"{days} is not a slice of day numbers") from None
        if not chosen or chosen.step < 0:
            raise InputError(f"{days} must select some of the {len(self)} days, in their order")
        dates = None if self._dates is None else self._dates[days]
        return trusted_series(
            np.ascontiguousarray(self._cov[days]), dates, self._assets, self._meta
        )

    def __repr__(self) -> str:
        span = "" if self._dates is None else f", {self._dates[0]} to {self._dates[-1]}"
        return f"<{type(self).__name__}: {len(self)} days x {len(self._assets)} assets{span}>"

    def is_positive_definite(self) -> BoolArray:
        """Whether each day's matrix is positive definite."""
        return is_positive_definite(self._cov)

    def clip_eigenvalues(self, *, floor: float = EIGENVALUE_FLOOR) -> CovarianceSeries:
        """A series whose indefinite and singular days have their eigenvalues raised to `floor`.

        The floor is meant with each asset's mean variance scaled to one.
        """
        floor = real_number("floor", floor, 0, 1)
        cov, clipped = floor_eigenvalues(self._cov, positive_scale(self), floor)
        meta = {**self._meta, "clipped_days": int(clipped.sum())}
        return trusted_series(cov, self._dates, self._assets, meta)

    def save(self, path: StrPath, *, layout: str | None = None) -> None:
        """Writes the series atomically, in the format that the extension names.

        `.npz` and `.parquet` keep everything, `.csv` all but `meta`, and `.npy` only the matrices.
        A table's `layout` is "long" (the default: a row an entry) or "vech" (a row a day).
        """
        write_series(path, self._parts(), layout)

    def to_pandas(self) -> pd.DataFrame:
        """A copy of the matrices with a (date, asset) index; `frame.loc[date]` is one of them."""
        return to_frame(self._parts())

    @staticmethod
    def from_pandas(frame: pd.DataFrame) -> CovarianceSeries:
        """The series in a frame with a (date, asset) index and a column for each asset."""
        parts = from_frame(frame)
        return CovarianceSeries(parts.cov, parts.dates, parts.assets)

    def _parts(self) -> Parts:
        return Parts(self._cov, self._dates, self._assets, self._meta)

    def _place(self, t: int, i: int, j: int) -> str:
        day = f"day {t}" if self._dates is None else self._dates[t]
        return f"({self._assets[i]}, {self._assets[j]}) of {day}"


def load(
    path: StrPath,
    *,
    assets: Iterable[object] | None = None,
    vech_order: str | None = None,
    variable: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> CovarianceSeries:
    """Opens a series: `.npz`, `.npy`, `.mat`, or a table in CSV, Parquet, Feather or Excel.

    `assets` names the assets, in place of any names in the file. The other options are needed only
    where the file leaves something open, and then a message asks for them: `vech_order` is
    "columns" or "rows" of the lower triangle, `variable` the array in a `.mat` or `.npz`,
    `date_order` "dmy", "mdy" or "ymd", and `decimal` "." or ",".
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
    names = parts.assets if assets is None else assets
    try:
        return CovarianceSeries(parts.cov, parts.dates, names, meta=parts.meta)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def as_series(data: CovarianceSeries | ArrayLike) -> CovarianceSeries:
    if isinstance(data, CovarianceSeries):
        return data
    if hasattr(data, "iloc"):
        return CovarianceSeries.from_pandas(cast("pd.DataFrame", data))
    return CovarianceSeries(data)


def trusted_series(
    cov: FloatArray, dates: DateArray | None, assets: Iterable[str], meta: Mapping[str, Any]
) -> CovarianceSeries:
    """A series from parts known to be valid, without another pass over the matrices."""
    series = object.__new__(CovarianceSeries)
    series._cov, series._dates, series._assets, series._meta = cov, dates, tuple(assets), dict(meta)
    return series


def positive_scale(series: CovarianceSeries) -> FloatArray:
    """Each asset's typical variance, refusing assets that never move."""
    variances = typical_variances(series.cov)
    if not variances.all():
        still = [name for name, v in zip(series.assets, variances, strict=True) if v == 0]
        raise InputError(f"the variance of {listing(still)} is zero on every day; exclude them")
    return variances


def _read_only(array: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    view = array.view()
    view.flags.writeable = False
    return view


def _checked_dates(dates: ArrayLike | None, n_days: int) -> DateArray | None:
    if dates is None:
        return None
    given = np.asarray(dates)
    if given.shape != (n_days,):
        raise InputError(f"dates must name the {n_days} days; its shape is {given.shape}")
    try:
        if given.dtype.kind == "M":
            days = given.astype("datetime64[D]")
        else:
            # The first ten characters are the local date even of a stamp that has a zone.
            text = given.astype("U10")
            days = text.astype("datetime64[D]")
            if (odd := days.astype("U10") != text).any() or given.dtype.kind in "fiub":
                raise ValueError(f"{given[odd.argmax()]} is not one")
    except (TypeError, ValueError) as error:
        raise InputError(f"dates must be dates, or text such as 2024-01-31: {error}") from None
    if np.isnat(days).any():
        raise InputError(f"date {np.isnat(days).argmax()} is missing")
    if (stalls := np.flatnonzero(days[1:] <= days[:-1])).size:
        raise InputError(f"dates must increase; {days[stalls[0] + 1]} follows {days[stalls[0]]}")
    return days


def _asset_name(name: object) -> str:
    try:
        # A lone surrogate, as from a file's name in another code page, fits in no table or page.
        return (name if isinstance(name, bytes) else str(name).encode()).decode()
    except UnicodeError:
        raise InputError(f"the asset name {name!r} is not valid Unicode text; rename it") from None


def _checked_assets(assets: Iterable[object] | None, n_assets: int) -> tuple[str, ...]:
    if assets is None:
        return tuple(map(str, range(n_assets)))
    if isinstance(assets, str) or not np.iterable(assets):
        raise InputError(f"assets must be a list of {n_assets} names, not {assets!r}")
    names = tuple(map(_asset_name, assets))
    if len(names) != n_assets:
        raise InputError(f"there are {len(names)} asset names for {n_assets} assets")
    if len(set(names)) < n_assets:
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise InputError(f"asset names must differ; repeated: {listing(repeated)}")
    return names
