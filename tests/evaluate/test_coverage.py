"""The coverage of a CAW's intervals, against exact quantiles and fits updated by hand."""

import pickle
import warnings

import numpy as np
import pytest
from forecasters import wishart_series
from scalar_caw_days import NU, given_model, scalar_caw_days
from scipy import stats
from uneven_markets import hidden, market

import pycaw
from pycaw.evaluate.coverage import coverage_rows

pytestmark = pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")


@pytest.mark.slow
def test_one_day_ahead_it_is_that_of_the_exact_quantiles_and_a_wrong_model_fails():
    models = {"true": given_model(2), "narrow": given_model(2, nu=5 * NU), "ewma": pycaw.EWMA()}
    result = pycaw.backtest(scalar_caw_days(1, 130, 2)[0], models, start=50, refit_every=20)
    table = result.coverage(portfolios={"first": [1, 0]}, level=0.8)
    assert table["model"].to_list() == ["true"] * 2 + ["narrow"] * 2
    lower, upper = stats.chi2.ppf([0.1, 0.9], NU) / NU
    for row, name in zip(table.head(2).to_dicts(), ["equal weights", "0"], strict=True):
        ratios = result.residuals(models="true").filter(name=name)["residual"]
        exact = (ratios < lower).mean(), (ratios > upper).mean()
        assert (row["below"], row["above"]) == pytest.approx(exact, abs=0.015)
        assert row["coverage"] == pytest.approx(1 - row["below"] - row["above"])
    assert table["p_value"][:2].min() > 0.05 > 1e-4 > table["p_value"][2:].max()
    with pytest.raises(pycaw.InputError, match="have intervals, not ewma"):
        result.coverage(models=["true", "ewma"])


@pytest.mark.slow
def test_further_ahead_and_with_absent_assets_it_is_that_of_the_fits_own_intervals():
    series, model = hidden(market(70, 4), B=slice(58, None), C=slice(55, 56)), pycaw.FactorCAW(2)
    design = {"start": 50, "horizon": 2, "refit_every": 99, "keep_forecasts": False}
    result = pickle.loads(pickle.dumps(pycaw.backtest(series, {"m": model}, **design)))
    fit, sides = model.fit(series[:50]), []
    for seed, k in enumerate(range(50, 69)):
        weights = 1.0 * (series.active[k + 1] & fit.forecast().active[0])
        day = fit.portfolio_volatility(weights, 2, level=0.5, n_paths=2000, seed=seed)[1]
        realized = np.sqrt(weights @ np.nan_to_num(series.cov[k + 1]) @ weights)
        sides.append([realized < day["lower"][0], realized > day["upper"][0]])
        fit = fit.update(series[k : k + 1])
    found = result.coverage(horizon=2, level=0.5).select("days", "below", "above").row(0)
    assert found == pytest.approx((19, *np.mean(sides, axis=0)))


def test_it_takes_a_combined_backtests_days_and_refuses_a_changed_series():
    cov = wishart_series().cov.copy()
    early = pycaw.backtest(cov, {"caw": pycaw.FactorCAW(1)}, start=40, refit_every=4)
    late = pycaw.backtest(cov, {"ewma": pycaw.EWMA()}, start=53)
    assert pycaw.evaluate.combine([early, late]).coverage()["days"].to_list() == [7]
    cov *= 2
    with pytest.raises(pycaw.InputError, match="no longer gives the backtest's forecasts"):
        early.coverage()


def test_an_interval_that_is_too_narrow_shows_in_the_table_and_not_in_daily_warnings():
    result = pycaw.backtest(market(60, 4), {"m": pycaw.FactorCAW(1)}, start=50, refit_every=10)
    spread = np.linalg.eigh(result.forecasts("m").cov[0])[1][:, 0]
    with warnings.catch_warnings(action="error"):
        assert result.coverage(portfolios={"spread": spread})["coverage"][1] < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("horizon", "n_days"), [(1, 40), (1, 250), (5, 250)])
def test_the_test_holds_its_size_on_few_and_on_overlapping_periods(horizon, n_days):
    sums = np.random.default_rng(0).standard_normal((n_days + horizon, 1000)).cumsum(axis=0)
    moves = (sums[horizon:] - sums[:-horizon]) / np.sqrt(horizon)
    misses = np.sign(moves) * (np.abs(moves) > stats.norm.ppf(0.975))
    p_values = np.array([row["p_value"] for row in coverage_rows(misses, horizon, 0.95)])
    assert 0.02 < (p_values < 0.05).mean() < 0.08
