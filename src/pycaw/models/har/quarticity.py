"""How large the measurement error of each day's log variance is, from its realized quarticity."""

from __future__ import annotations

import numpy as np

from pycaw._utils.errors import InputError
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.invalid_variances import measured
from pycaw.series.days import Days


def lacks_returns(days: Days) -> BoolArray:
    """The days that came without intraday returns. A day that was mostly filled in keeps none."""
    is_mostly_filled = 2 * (days.panel("filled") == 1).sum(axis=1) > days.n_assets
    return np.asarray(~days.has_intraday & ~is_mostly_filled)


def measurement_errors(days: Days, valid: FloatArray) -> FloatArray:
    """(T, d): sqrt(RQ) / RV, with RQ = n/3 times the sum of the n returns' fourth powers.

    It is NaN where the `valid` variance was not measured, but filled in or replaced.
    """
    if (lacking := lacks_returns(days)).any():
        raise InputError(
            f"quarticity=True needs each day's intraday returns, and {lacking.sum():,} day(s) have "
            "only a matrix, as arrays, tables and the factors of OnFactors do. Make the series "
            "with realized_covariance or CovarianceSeries.from_intraday, and save it as .npz or "
            ".zarr; or leave quarticity off"
        )
    errors = np.full(valid.shape, np.nan)
    with np.errstate(invalid="ignore"):
        for own, day in zip(errors, days, strict=True):
            if day.intraday is not None:
                shares = day.intraday**2
                shares /= shares.sum(axis=0)
                own[:] = np.sqrt(len(shares) / 3 * (shares**2).sum(axis=0))
    errors[~measured(days, valid)] = np.nan
    return errors
