"""What `CloseToClose` learns from whole days' returns."""

import markets as m
import numpy as np
import pytest
from nights import market

import pycaw
from pycaw import CloseToClose, CovarianceSeries, DataWarning, portfolio_risk

pytestmark = pytest.mark.filterwarnings("ignore:.*were replaced by the asset's last usable one")


def steps(n_days, n_assets, night, hours, seed=0):
    """Each day's night, and then its 78 returns."""
    sizes = np.r_[night, np.full(78, hours / 78**0.5)][:, None]
    return np.random.default_rng(seed).normal(size=(n_days, 79, n_assets)) * sizes


def series_of(steps):
    return CovarianceSeries.from_intraday(steps[:, 1:], overnight=steps[:, 0])


def volatilities(steps):
    return CloseToClose().fit(series_of(steps)).forecast().cov[0].diagonal() ** 0.5


@pytest.mark.parametrize("seed", range(3))
def test_a_price_that_a_bid_pins_leaves_its_past(seed):
    moves = steps(160, 20, 0.012, 0.02, seed)
    moves[100:, :, 0] /= 20
    assert 1 / 1.5 < volatilities(moves)[0] / (np.hypot(0.012, 0.02) / 20) < 1.5


@pytest.mark.parametrize("locked", [slice(None), slice(1)], ids=["all", "one"])
def test_days_locked_at_the_limit_raise_the_forecast(locked):
    moves = steps(203, 10, 0.004, 0.011)
    moves[200:, :, locked] = 0
    moves[200:, 0, locked] = np.array([[-0.07], [-0.07], [0.07]])
    growth = volatilities(moves) / volatilities(moves[:200])
    assert (growth[locked] > 2).all()
    assert np.delete(growth, locked).max(initial=1) < 1.2


def test_a_coin_among_stocks_has_nights_of_its_own():
    moves = np.concatenate([steps(150, 5, 0.006, 0.01), steps(150, 1, 0.032, 0.0156, 1)], axis=2)
    truth = np.r_[np.full(5, np.hypot(0.006, 0.01)), np.hypot(0.032, 0.0156)]
    np.testing.assert_allclose(volatilities(moves), truth, rtol=0.12)


def test_a_fifth_of_the_forecast_is_the_recent_returns_covariance():
    """With no night, and matrices that are right, nothing else changes the wrapped forecast."""
    rng = np.random.default_rng(3)
    sd = np.exp(0.1 * np.sin(np.arange(200) / 10))[:, None] * [1, 2, 3] / 100
    returns, cov = sd * rng.normal(size=sd.shape), np.array([np.diag(own**2) for own in sd])
    series = CovarianceSeries(cov, returns=returns, overnight=0 * returns)
    ages = np.arange(200)[::-1]
    weights = 0.1 * (0.13 * 0.87**ages + 0.01 * 0.99**ages)
    wanted = (1 - weights.sum()) * cov[-1] + (returns.T * weights) @ returns
    np.testing.assert_allclose(
        CloseToClose(pycaw.RandomWalk()).fit(series).forecast().cov[0], wanted
    )


@pytest.mark.parametrize("n_assets", [2, 9, 40])
def test_far_days_stay_definite_after_large_corrections(n_assets):
    parts = market(120, n_assets, noise=0.003, correlation=0.93)
    scale = np.exp(np.sin(np.arange(120) / 7))[:, None]
    series = parts.series(
        cov=parts.cov * scale[:, :, None] ** 2,
        returns=parts.returns * scale,
        overnight=parts.overnight * scale,
    )
    assert CloseToClose().fit(series).forecast(60).is_positive_definite().all()


def test_a_book_of_markets_that_close_hours_apart_gets_a_warning():
    hours = {"JP1": ("00:05", "06:00"), "JP2": ("00:05", "06:00"), "US1": ("14:30", "21:00")}
    bars = {name: m.make_bars(30, [name], *own)["time", "close"] for name, own in hours.items()}
    data = {name: (own["time"].to_numpy(), own["close"].to_numpy()) for name, own in bars.items()}
    with pytest.warns(DataWarning, match="other hours"):
        fit = CloseToClose().fit(pycaw.realized_covariance(data, tz="UTC"))
    for source in (fit, fit.forecast(10)):
        with pytest.warns(DataWarning, match="JP1 closes 15 hours before US1.*understates"):
            portfolio_risk(source, {"JP1": 1, "US1": 1}, horizon=10)
    assert portfolio_risk(fit, {"JP1": 1, "JP2": 1}, horizon=10).volatility > 0
