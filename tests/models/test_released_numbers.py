"""Forecasts and saved fits of the releases, which later ones must reproduce."""

from pathlib import Path

import numpy as np
import pytest
from factor_days import assert_same_matrices
from uneven_markets import hidden, market

import pycaw

STORED = Path(__file__).parents[1] / "stored"
# Each model, with the tolerance of rounding or of its optimiser.
MODELS = {
    "ewma": (pycaw.EWMA(), 1e-11),
    "random-walk": (pycaw.RandomWalk(), 1e-11),
    "har-drd": (pycaw.HARDRD(), 1e-9),
    "blend": (pycaw.Blend(), 1e-8),
    "factor-var": (pycaw.FactorVAR(2, 2), 1e-8),
    "factor-var-aic": (pycaw.FactorVAR(lags="aic"), 1e-8),
    "caw": (pycaw.CAW(form="scalar", intercept="target"), 1e-4),
    "factor-caw": (pycaw.FactorCAW(2, n_starts=4), 1e-4),
    "factor-caw-scipy": (pycaw.FactorCAW(1, n_starts=2, optimizer="scipy"), 1e-4),
    "dynamic": (pycaw.FactorCAW(2, n_starts=4, residual="dynamic"), 1e-4),
}
DESIGNS = {
    "daily": {},
    "weekly": {"refit_every": 5},
    "rolling": {"window": 60},
    "cold": {"warm_start": False, "refit_every": 7},
}
SAVED = ["ewma", "har-drd", "blend", "factor-var", "caw", "factor-caw", "dynamic", "close-to-close"]
SPANS = (
    "Trained on the first 40 days: any estimates, likelihood and criteria are of those.\n"
    "The forecast and the other figures are of all 44 days.\n"
)
pytestmark = pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")


def with_returns(series):
    sd = np.sqrt(series.cov.diagonal(0, 1, 2))
    night, day = sd * np.random.default_rng(1).standard_normal((2, *sd.shape))
    labels = series.dates, series.assets
    return pycaw.CovarianceSeries(series.cov, *labels, returns=night + day, overnight=night)


WHOLE = with_returns(market(100, 4, seed=3))
# After day 40, A lists, B misses two days and C goes.
UNEVEN = with_returns(
    hidden(market(48, 5, seed=4), A=slice(43), B=slice(44, 46), C=slice(42, None), D=slice(6))
)
INTRADAY = market(46, 3, seed=5, as_returns=True).intraday
LEVERAGED = pycaw.CovarianceSeries.from_intraday(INTRADAY, overnight=INTRADAY[:, 0])


def backtested(name, design):
    """Every fourth forecast, three days ahead."""
    result = pycaw.backtest(WHOLE, {name: MODELS[name][0]}, start=70, horizon=3, **DESIGNS[design])
    return result.forecasts(name, 3).cov[::4]


def day_by_day(fit, days):
    for t in range(len(days)):
        fit = fit.update(days[t : t + 1])
    return fit


@pytest.fixture(scope="module")
def released():
    with np.load(STORED / "forecasts-v2.npz") as arrays:
        return dict(arrays)


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_forecasts_as_the_release_did(released, name):
    model, tolerance = MODELS[name]
    assert_same_matrices(model.fit(WHOLE).forecast(3).cov, released[f"{name} fit"], tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", MODELS)
def test_a_backtest_forecasts_as_the_release_did(released, name, design):
    tolerance = MODELS[name][1]
    assert_same_matrices(backtested(name, design), released[f"{name} {design}"], tolerance)


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_fit_with_absent_assets_forecasts_and_updates_as_it_did(released, name):
    fit = pycaw.load_fit(STORED / f"{name}-absent-fit-v2.npz")
    summary = fit.summary()
    if name in ("caw", "factor-caw", "dynamic"):  # Only their files tell the training days.
        before, after = summary.split(SPANS)
        summary = before + after
    assert summary == released[f"{name} summary"].item()
    for stage, own in {"saved": fit, "updated": day_by_day(fit, UNEVEN[44:])}.items():
        np.testing.assert_allclose(own.forecast(2).cov, released[f"{name} {stage}"], rtol=1e-9)


@pytest.mark.parametrize("name", ["caw-family", "har-variants"])
def test_the_third_releases_new_fits_forecast_and_update_as_they_did(name):
    fit = pycaw.load_fit(STORED / f"{name}-fit-v2.npz")
    found = [own.forecast(3).cov for own in (fit, fit.update(LEVERAGED[40:]))]
    np.testing.assert_allclose(found, np.load(STORED / f"{name}-forecast-v2.npy"), rtol=1e-9)
