import re
from pathlib import Path

import numpy as np
import pytest
from forecasters import Last
from nights import market

import pycaw
from pycaw import InputError

pytest.importorskip("skfolio")

import pandas as pd
import sklearn
from skfolio import model_selection as selection
from skfolio.optimization import BenchmarkTracker, InverseVolatility, MeanRisk
from skfolio.pre_selection import SelectKExtremes
from skfolio.prior import EmpiricalPrior
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from pycaw.skfolio import ForecastCovariance

PARTS = market(100, 4, assets=["BOND", "GOLD", "SPY", "TSLA"], n_bars=78)
SIZES = np.array([0.2, 0.5, 1, 4])
SERIES = PARTS.series(
    cov=PARTS.cov * np.outer(SIZES, SIZES),
    returns=PARTS.returns * SIZES,
    overnight=PARTS.overnight * SIZES,
)
# The user's own order, where the series' is sorted.
X = pd.DataFrame(np.expm1(SERIES.returns), SERIES.dates, SERIES.assets).iloc[:, ::-1]
WALK = selection.WalkForward(train_size=60, test_size=20)


@pytest.fixture(autouse=True)
def routing():
    with sklearn.config_context(enable_metadata_routing=True, transform_output="pandas"):
        yield


def optimiser(kind=InverseVolatility, **options):
    return kind(prior_estimator=EmpiricalPrior(covariance_estimator=ForecastCovariance(**options)))


def assert_inverse_volatility(portfolio, days):
    chosen = SERIES[days].select(assets=portfolio.assets)
    weights = pycaw.Blend().fit(chosen).forecast().cov[0].diagonal() ** -0.5
    np.testing.assert_allclose(portfolio.weights, weights / weights.sum())


def test_a_walk_forward_matches_assets_and_days_by_label():
    held = selection.cross_val_predict(optimiser(), X, cv=WALK, params={"realized_cov": SERIES})
    assert_inverse_volatility(held[0], slice(60))
    assert_inverse_volatility(held[1], slice(20, 80))
    least = optimiser(MeanRisk).fit(X, realized_cov=SERIES.to_pandas())
    assert least.weights_[-1] > 0.9


def test_a_series_in_the_constructor_may_be_longer_and_needs_no_routing():
    with sklearn.config_context(enable_metadata_routing=False):
        held = selection.cross_val_predict(optimiser(realized_cov=SERIES), X[7:], cv=WALK)
    assert_inverse_volatility(held[0], slice(7, 67))
    assert clone(ForecastCovariance(realized_cov=SERIES)).realized_cov is SERIES


def test_labels_survive_a_pre_selection_and_random_subsets():
    params = {"realized_cov": SERIES, "active_mask": X.notna()}
    pipeline = Pipeline([("pick", SelectKExtremes(k=3)), ("optimise", optimiser())])
    held = selection.cross_val_predict(pipeline, X, cv=WALK, params=params)
    assert len(held[1].assets) == 3
    assert_inverse_volatility(held[1], slice(20, 80))
    subsets = selection.MultipleRandomizedCV(WALK, 2, asset_subset_size=2, random_state=0)
    for path in selection.cross_val_predict(optimiser(realized_cov=SERIES), X, cv=subsets):
        assert_inverse_volatility(path[0], slice(60))


@pytest.mark.slow
def test_batch_and_online_evaluations_find_whole_days_calibrated():
    estimator, params = ForecastCovariance(pycaw.CloseToClose()), {"realized_cov": SERIES}
    batch = selection.covariance_forecast_evaluation(estimator, X, train_size=60, params=params)
    online = selection.online_covariance_forecast_evaluation(
        estimator, X, warmup_size=60, params=params
    )
    for result in (batch, online):
        assert 0.8 < result.mahalanobis_calibration_ratio.mean() < 1.2


@pytest.mark.parametrize("given", [SERIES, SERIES.cov[:, ::-1, ::-1]], ids=["series", "array"])
@pytest.mark.parametrize("model", [pycaw.EWMA(), pycaw.CloseToClose(pycaw.EWMA()), Last()])
def test_partial_fits_add_up_to_one_fit(given, model):
    estimator = ForecastCovariance(model)
    for days in (slice(50), slice(50, 51), slice(51, None)):
        estimator.partial_fit(X[days], realized_cov=given[days])
    whole = clone(estimator).fit(X, realized_cov=given)
    np.testing.assert_allclose(estimator.covariance_, whole.covariance_, rtol=1e-9)


def test_an_asset_outside_the_universe_is_ignored_and_not_held():
    mask = X.notna()
    mask.iloc[:30, 0] = mask.iloc[-1, 1] = False
    spoilt = SERIES.cov.copy()
    spoilt[:30, 3, 3] *= 2
    clean, other = (
        ForecastCovariance().fit(X, realized_cov=series, active_mask=given).covariance_
        for series, given in [
            (SERIES, mask[SERIES.assets]),
            (PARTS.series(cov=spoilt, returns=SERIES.returns), mask.to_numpy()),
        ]
    )
    np.testing.assert_allclose(clean, other)
    assert np.isnan(clean.diagonal()).tolist() == [False, True, False, False]
    assert optimiser(MeanRisk).fit(X, realized_cov=SERIES, active_mask=mask).weights_[1] == 0


def test_a_grid_search_reaches_the_models_settings():
    estimator = ForecastCovariance(pycaw.CloseToClose(pycaw.EWMA()))
    grid = {"model__model__decay": [0.0, 0.97]}
    search = GridSearchCV(estimator, grid, cv=WALK).fit(X, realized_cov=SERIES)
    assert search.best_estimator_.model == pycaw.CloseToClose(pycaw.EWMA(decay=0.97))
    assert estimator.get_params()["model__model__decay"] == 0.94
    prefix = "prior_estimator__covariance_estimator__model"
    changed = optimiser().set_params(**{prefix: pycaw.FactorCAW(), f"{prefix}__n_factors": 2})
    assert changed.get_params()[prefix] == pycaw.FactorCAW(2)
    with pytest.raises(ValueError, match="EWMA has no setting decai; it has decay"):
        estimator.set_params(model__model__decai=1)


def test_other_units_and_another_order_are_noticed():
    cov = SERIES.cov[:, ::-1, ::-1]
    with pytest.warns(pycaw.DataWarning, match="different units.* scale=1e-4"):
        ForecastCovariance().fit(X, realized_cov=1e4 * cov)
    with pytest.warns(pycaw.DataWarning, match="another order of the assets"):
        ForecastCovariance().fit(X, realized_cov=SERIES.cov)
    plain, percent, yearly = (
        ForecastCovariance(pycaw.CloseToClose(), scale=scale).fit(X, realized_cov=units * cov)
        for scale, units in [(1, 1), (1e-4, 1e4), (252, 1)]
    )
    np.testing.assert_allclose(percent.covariance_, plain.covariance_, rtol=1e-6)
    np.testing.assert_allclose(yearly.covariance_, 252 * plain.covariance_)


@pytest.mark.parametrize(
    "index", [X.index.tz_localize("Asia/Tokyo"), X.index.to_period("D"), X.index.strftime("%F")]
)
def test_any_index_of_days_is_a_label(index):
    estimator = ForecastCovariance(pycaw.RandomWalk())
    estimator.fit(X.set_axis(index)[:40], realized_cov=SERIES)
    np.testing.assert_allclose(estimator.covariance_, SERIES.cov[39, ::-1, ::-1])


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (X.rename(columns={"SPY": "QQQ"}), {}, "no asset QQQ"),
        (X[::-1], {}, "order of time"),
        (X.to_numpy()[:, :3], {}, "transform_output"),
        (X, {"active_mask": SERIES.active[:, :3]}, "active_mask must hold"),
        (X, {"active_mask": X.notna()[1:]}, "active_mask lacks"),
    ],
)
def test_what_does_not_line_up_is_refused(frame, options, message):
    with pytest.raises(InputError, match=message):
        ForecastCovariance().fit(frame, realized_cov=SERIES, **options)


def fitted(frame, model=None, series=SERIES, **options):
    return ForecastCovariance(model or pycaw.CloseToClose(), realized_cov=series, **options).fit(
        frame
    )


@pytest.mark.parametrize("label", ["W-FRI", "W-SUN"])
def test_weekly_returns_get_a_weeks_covariance_from_every_day(label):
    weekly = (1 + X).resample(label).prod().iloc[1:-1] - 1
    wanted = fitted(X[4:99], horizon=5, scale=5).covariance_
    np.testing.assert_allclose(fitted(weekly).covariance_, wanted)
    np.testing.assert_allclose(fitted(weekly.to_period("W")).covariance_, wanted)
    with pytest.raises(InputError, match="only with daily returns"):
        fitted(weekly[:-1]).partial_fit(weekly[-1:])
    with pytest.raises(InputError, match=r"5 trading days apart.* horizon and scale"):
        fitted(weekly, pycaw.Blend(), PARTS.series(returns=None, overnight=None))


def test_daily_returns_that_are_far_apart_stay_daily():
    found = fitted(X[3::5], pycaw.RandomWalk()).covariance_
    np.testing.assert_allclose(found, SERIES.cov[98, ::-1, ::-1])


def test_a_tracker_holds_its_benchmark():
    weights = np.array([0, 0.7, 0.3, 0])
    tracker = optimiser(BenchmarkTracker, model=pycaw.CloseToClose(), realized_cov=SERIES)
    np.testing.assert_allclose(tracker.fit(X, X @ weights).weights_, weights, atol=0.01)
    less, plain = np.eye(4) - weights, fitted(X).covariance_
    found = fitted(X.sub(X @ weights, axis=0)).covariance_
    np.testing.assert_allclose(found, less @ plain @ less.T, atol=1e-8)
    np.testing.assert_allclose(fitted(X - 2e-4).covariance_, plain)


def test_a_benchmark_beyond_the_assets_keeps_its_own_variance():
    excess = X[["BOND", "GOLD"]].sub(X["SPY"], axis=0)
    np.testing.assert_allclose(fitted(excess).covariance_, excess.cov(), rtol=0.3)
    with pytest.raises(InputError, match=r"6 complete rows are too few.* target_weights"):
        fitted(excess[:6])
    bare = PARTS.series(returns=None, overnight=None)
    returns = pd.DataFrame(PARTS.returns, PARTS.dates, PARTS.assets)
    with pytest.warns(pycaw.DataWarning, match="as if a benchmark's had been subtracted"):
        fitted(returns.sub(returns.mean(axis=1), axis=0), pycaw.Blend(), bare)


def test_a_frozen_price_costs_the_others_nothing():
    cov, returns = SERIES.cov.copy(), SERIES.returns.copy()
    cov[:90, 0] = cov[:90, :, 0] = returns[:90, 0] = 0
    series = PARTS.series(cov=cov, returns=returns, overnight=None)
    frame = pd.DataFrame(np.expm1(returns), series.dates, series.assets)
    with pytest.warns(pycaw.DataWarning, match="BOND never moves"):
        estimator = fitted(frame[:80], series=series)
    others = fitted(frame.iloc[:80, 1:], series=series).covariance_
    np.testing.assert_allclose(estimator.covariance_[1:, 1:], others)
    assert np.isnan(estimator.partial_fit(frame[80:90]).covariance_[0]).all()
    assert (estimator.partial_fit(frame[90:]).covariance_.diagonal() > 0).all()


def test_the_oldest_skfolio_allowed_takes_an_absent_asset():
    """Before 1.0, its optimisers fail on the NaN of such an asset."""
    metadata = (Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8")
    assert tuple(map(int, re.search(r"skfolio>=(\d+)\.(\d+)", metadata).groups())) >= (1, 0)
