"""A backtest's residuals against a plain loop, and their tests' size and power."""

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from forecasters import Last, Mean, wishart_series
from numpy.testing import assert_allclose
from scalar_caw_days import given_model, scalar_caw_days
from uneven_markets import hidden, market

import pycaw
from pycaw.cli import main
from pycaw.evaluate.residual_tests import Inflation, estimation_inflation, residual_tests
from pycaw.evaluate.schedule import Schedule

START = 30
UNEVEN = hidden(market(60, 4, n_returns=3), A=slice(36), B=slice(50, None), C=slice(41, 42))
P_VALUES = ["mean_p_value", "autocorrelation_p_value"]


def by_hand(forecast, realized):
    held = np.flatnonzero(~np.isnan((forecast + realized).diagonal()))
    f, x = forecast[np.ix_(held, held)], realized[np.ix_(held, held)]
    ones, assets = np.ones(len(held)), realized.diagonal() / forecast.diagonal()
    portfolios = [w @ x @ w / (w @ f @ w) for w in (ones, np.linalg.solve(f, ones))]
    return [*portfolios, np.nanmean(assets), *assets]


def as_array(residuals):
    return residuals["residual"].to_numpy().reshape(-1, residuals["target"].n_unique()).T


@pytest.mark.slow
@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize(("horizon", "total"), [(1, False), (4, False), (4, True)])
def test_residuals_of_singular_days_and_absent_assets_are_a_plain_loops(horizon, total, keep):
    models, design = {"ewma": pycaw.EWMA()}, {"start": START, "horizon": [1, 4]}
    kept = pycaw.backtest(UNEVEN, models, **design)
    forecasts = kept.forecasts("ewma", horizon, total=total)
    ahead = slice(0 if total else horizon - 1, horizon)
    realized = [UNEVEN.cov[START + t :][ahead].sum(axis=0) for t in range(len(forecasts))]
    result = pycaw.backtest(UNEVEN, models, keep_forecasts=keep, losses="frobenius", **design)
    found = result.residuals(horizon=horizon, total=total)
    assert_allclose(as_array(found), list(map(by_hand, forecasts.cov, realized)))
    assert found.filter(name="D")["target"].to_list() == forecasts.dates.tolist()

    matrices = kept.standardized("ewma", horizon, total=total)
    for f, x, z in zip(forecasts.cov, realized, matrices.cov, strict=True):
        held = np.ix_(*[~np.isnan((f + x).diagonal())] * 2)
        root = np.linalg.cholesky(f[held])
        assert_allclose(root @ z[held] @ root.T, x[held], atol=1e-15)
        assert np.isfinite(z).sum() == z[held].size


def test_a_wide_market_of_returns_needs_no_kept_forecasts():
    series, models = market(24, 150, n_returns=10, as_returns=True), {"ewma": pycaw.EWMA()}
    forecasts = pycaw.backtest(series, models, start=22).forecasts("ewma").cov
    found = pycaw.backtest(series, models, start=22, keep_forecasts=False).residuals()
    assert_allclose(as_array(found), list(map(by_hand, forecasts, series.cov[22:])), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
def test_failed_and_indefinite_forecasts_have_no_residual_and_indefinite_days_have_one():
    cov = wishart_series().cov.copy()
    cov[59, 0, 1] = cov[59, 1, 0] = -1
    models = {"own": Last(fails_at=[33], negated_at=[35]), "never": Last(fails_at=range(99))}
    result = pycaw.backtest(cov, models, start=START)
    own = result.residuals(models="own")
    assert own.filter(pl.col("residual").is_null())["target"].to_list() == [33, 35] * 6
    assert own.filter(name="equal weights", target=59)["residual"].item() < 0
    assert np.flatnonzero(~result.standardized("own").active.any(axis=1)).tolist() == [4]
    tests = result.diagnostics()
    assert tests["days"].to_list() == [28] * 6 + [0] * 6
    assert tests.null_count().select("mean", *P_VALUES).row(0) == (6, 6, 6)


def test_the_table_has_the_residuals_mean_and_autocorrelation():
    tools = pytest.importorskip("statsmodels.tsa.stattools")
    result = pycaw.backtest(wishart_series(), {"mean": Mean()}, start=START, horizon=4)
    columns, table = as_array(result.residuals(horizon=2)), result.diagnostics(horizon=2)
    assert_allclose(table["mean"], columns.mean(axis=0))
    assert_allclose(table["autocorrelation"], [tools.acf(own)[2] for own in columns.T])
    assert result.diagnostics(horizon=4)["mean_p_value"].is_null().all()
    constant = pycaw.backtest([np.eye(2)] * 60, {"last": Last()}, start=START).diagnostics()
    assert constant.select("mean", *P_VALUES).unique().rows() == [(1, None, None)]


def test_combined_backtests_keep_their_own_residuals_and_designs():
    series, models = wishart_series(80), {"m": pycaw.Blend()}
    once = pycaw.backtest(series, models, start=45, horizon=[1, 2], refit_every=99)
    daily = pycaw.backtest(series, models, start=40, horizon=3, keep_forecasts=False)
    both = pycaw.evaluate.combine({"once": once, "daily": daily})
    options = {"horizon": 2, "total": True}
    alone = once.diagnostics(**options).select(P_VALUES)
    assert_allclose(both.diagnostics(models="m, once", **options).select(P_VALUES), alone)
    found = as_array(both.residuals(models="m, daily", **options))
    assert_allclose(found, as_array(daily.residuals(**options))[5:])


@pytest.mark.parametrize(
    ("window", "every", "factor"), [(None, 1, 1), (None, 500, 1.5), (1000, 1, 1 - 0.5**2 / 3)]
)
def test_the_allowance_for_estimation_is_west_and_mccrackens(window, every, factor):
    design = {"start": 1000, "stop": 1500, "horizon": 1, "window": window, "refit_every": every}
    found = estimation_inflation(Schedule(n_days=1500, **design), 3, np.arange(1000, 1500))
    assert found.of_mean == pytest.approx(factor, abs=0.002)


def test_only_what_was_estimated_gets_the_allowance():
    targeted = pycaw.CAW(form="scalar", intercept="target").fix([40, 0.8, 0.5])
    models = {"given": given_model(2), "targeted": targeted, "ewma": pycaw.EWMA(), "own": Mean()}
    result = pycaw.backtest(scalar_caw_days(1, 90, 2)[0], models, start=30, refit_every=60)
    found = result.diagnostics().filter(kind="average")["mean_p_value"]
    for model, p_value, factor in zip(models, found, [1, 3, 1, 3], strict=True):
        residuals = result.residuals(models=model).filter(kind="average")["residual"].to_numpy()
        assert p_value == pytest.approx(residual_tests(residuals, 1, 5, Inflation(factor))[1])


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [1, 5])
def test_the_tests_hold_their_size_on_wild_overlapping_residuals_with_gaps(horizon):
    rng = np.random.default_rng(horizon)
    sd = np.repeat(rng.uniform(0.2, 0.9, (600, 30)), 10, axis=1)
    sums = np.exp(sd * rng.standard_normal(sd.shape) - sd**2 / 2).cumsum(axis=1)
    samples = (sums[:, horizon:] - sums[:, :-horizon]) / horizon
    samples[:, 100:130] = np.nan
    p_values = np.array([residual_tests(own, horizon, 5, Inflation())[1::2] for own in samples])
    assert_allclose((p_values < 0.05).mean(axis=0), 0.05, atol=0.03)


def test_one_wild_day_hides_neither_a_low_mean_nor_autocorrelation():
    shocks = np.random.default_rng(0).standard_normal(251)
    residuals = 0.6 * np.exp(0.3 * (shocks[1:] + shocks[:-1]))
    residuals[100] = 10
    assert max(residual_tests(residuals, 1, 5, Inflation())[1::2]) < 0.01


@pytest.mark.slow
def test_a_true_caw_that_was_estimated_once_passes_and_wrong_ones_fail():
    def rejections(model, n_samples):
        design = {"start": 250, "refit_every": 250, "n_jobs": 1}
        samples = scalar_caw_days(n_samples, 500, 2)
        tables = (pycaw.backtest(days, {"m": model}, **design).diagnostics() for days in samples)
        return (pl.concat(tables).select(P_VALUES).to_numpy() < 0.05).mean(axis=0)

    true = pycaw.CAW(form="scalar", intercept="target", n_starts=1)
    assert_allclose(rejections(true, 150), 0.05, atol=0.03)
    assert rejections(given_model(2, level=0.7), 10)[0] > 0.8
    assert rejections(given_model(2, a2=0.1), 10)[1] > 0.8


def test_the_figure_shows_the_residuals_and_their_tests():
    pytest.importorskip("matplotlib")
    result = pycaw.backtest(UNEVEN, {"ewma": pycaw.EWMA()}, start=START, horizon=2)
    figure = pycaw.report.plot_residuals(result, "ewma", names="C", horizon=2, total=True)
    wanted = result.residuals(horizon=2, total=True).filter(name="C")["residual"].to_numpy()
    assert_allclose(figure.axes[0].lines[0].get_ydata(), wanted)
    p_value = result.diagnostics(horizon=2, total=True).filter(name="C")["mean_p_value"].item()
    assert figure.axes[0].get_title() == f"C: mean {np.nanmean(wanted):.2f}, p = {p_value:.3f}"
    with pytest.raises(pycaw.InputError, match="a name must be"):
        pycaw.report.plot_residuals(result, "ewma", names=["Z"])


@pytest.mark.slow
def test_the_command_prints_the_checks(tmp_path):
    (series := wishart_series()).save(tmp_path / "rc.npz")
    line = ["backtest", str(tmp_path / "rc.npz"), "--start", "35", "--models", "ewma,caw"]
    line += ["--refit-every", "25", "--checks"]
    printed = CliRunner().invoke(main, line, catch_exceptions=False).stdout
    tests = pycaw.backtest(series, {"ewma": pycaw.EWMA()}, start=35).diagnostics()
    assert f"{tests['autocorrelation_p_value'][1]:.5g}" in printed
    assert printed.split("Coverage of the 95% intervals")[1].count("equal weights") == 1
