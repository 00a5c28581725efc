"""Intraday returns in and out of a series."""

import histories as h
import markets as m
import numpy as np
import pytest

import pycaw
from pycaw import CovarianceSeries, InputError
from pycaw.series import days_of

RETURNS = np.random.default_rng(0).normal(size=(4, 5, 3))


def test_a_series_from_bars_is_rebuilt_from_its_returns():
    series = h.read(h.walk(m.weekdays(30)).filter(~h.of("D") | h.since("2024-01-05")))[0]
    labels = {"dates": series.dates, "assets": series.assets, "overnight": series.overnight}
    again = CovarianceSeries.from_intraday(series.intraday, **labels)
    h.assert_alike(again, series)
    forecasts = (pycaw.Blend().fit(own).forecast().cov for own in (again, series))
    np.testing.assert_allclose(*forecasts, rtol=1e-6)


def test_absent_assets_short_days_and_the_callers_array():
    given = RETURNS.copy()
    given[0, :, 1] = given[1, 2:] = given[2] = np.nan
    series, wanted = CovarianceSeries.from_intraday(given), given.copy()
    given[:] = 0
    np.testing.assert_array_equal(series.intraday, wanted)
    np.testing.assert_allclose(series.cov[1], RETURNS[1, :2].T @ RETURNS[1, :2])
    assert series.active.sum(axis=1).tolist() == [2, 3, 0, 3]
    assert days_of(series).factored.tolist() == [False, True, False, False]
    assert np.isnan(series.returns).all()
    assert CovarianceSeries(series.cov).intraday is None


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_a_hole_is_refused_with_its_place(bad):
    given = RETURNS.copy()
    given[2, 1, 1] = bad
    with pytest.raises(InputError, match="of B on day 2"):
        CovarianceSeries.from_intraday(given, assets=list("ABC"))
    with pytest.raises(InputError, match="shape"):
        CovarianceSeries.from_intraday(given[0])
