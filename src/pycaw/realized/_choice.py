"""Choosing days and assets from a finished series, by the options that choose them from trades."""

from collections.abc import Sequence

import numpy as np

from pycaw._utils.errors import InputError, listing
from pycaw.realized._settings import DayRange
from pycaw.series import CovarianceSeries
from pycaw.ticks.options import ReadOptions


def choose(
    series: CovarianceSeries,
    *,
    symbols: Sequence[str] | None,
    exclude_symbols: Sequence[str] | None,
    first_day: object,
    last_day: object,
) -> CovarianceSeries:
    series = _choose_days(series, DayRange.parse(first_day, last_day))
    names = ReadOptions(symbols=symbols, exclude_symbols=exclude_symbols)
    assets = series.assets
    if absent := {*(names.symbols or ()), *(names.exclude_symbols or ())} - set(assets):
        raise InputError(f"the series has no {listing(sorted(absent))}; it has {listing(assets)}")
    kept = np.flatnonzero([names.wants(asset) for asset in assets])
    if len(kept) == len(assets):
        return series
    if not kept.size:
        raise InputError("every asset is excluded")
    cov = series.cov[:, kept[:, None], kept]
    return CovarianceSeries(cov, series.dates, [assets[i] for i in kept], meta=series.meta)


def _choose_days(series: CovarianceSeries, wanted: DayRange) -> CovarianceSeries:
    if wanted == DayRange():
        return series
    if series.dates is None:
        raise InputError("the series has no dates to choose from")
    days = series.dates.astype(np.int64)
    if not (chosen := np.flatnonzero(wanted.holds(days))).size:
        raise wanted.refuse(days[0], days[-1])
    return series[chosen[0] : chosen[-1] + 1]
