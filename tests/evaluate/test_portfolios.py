"""Portfolios, against books kept in money by a plain loop."""

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from forecasters import Last, Mean, wishart_series
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import pycaw
from pycaw.cli import main

MODELS = {"ewma": pycaw.EWMA(decay=0.9), "walk": pycaw.RandomWalk()}


def market(*, listings=False, seed=0, assets="ABCDE"):
    base = wishart_series(70, 5, seed=seed)
    scale = np.array([1, 1.2, 3, 0.8, 2])
    cov = base.cov * np.outer(scale, scale)
    returns = np.random.default_rng(seed).normal(0, 0.02, (70, 5))
    for days, asset in [(slice(45), 0), (slice(52, None), 3), (slice(40, 41), 1)] * listings:
        cov[days, asset] = cov[days, :, asset] = returns[days, asset] = np.nan
    return pycaw.CovarianceSeries(cov, base.dates, list(assets), returns=returns)


def least(cov, lowest=None):
    cov, n = cov / cov.max(), len(cov)
    return minimize(
        lambda w: (w @ cov @ w, 2 * cov @ w),
        np.full(n, 1 / n),
        jac=True,
        bounds=[(lowest, None)] * n,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-16,
    ).x


RULES = {
    "min-variance": least,
    "long-only": lambda cov: least(cov, 0),
    "equal": lambda cov: np.full(len(cov), 1 / len(cov)),
}


def books(forecasts, returns, rule, every):
    """Each day's weights, return and turnover."""
    money, wealth, rows = None, 1.0, []
    for t, (cov, day) in enumerate(zip(forecasts, returns, strict=True)):
        traded = 0
        if t % every == 0:
            on, wanted = ~np.isnan(cov.diagonal()), np.zeros(len(day))
            wanted[on] = wealth * rule(cov[on][:, on])
            traded, money = 0 if money is None else np.abs(wanted - money).sum(), wanted
        after = money * np.exp(np.nan_to_num(day))
        profit = after.sum() - money.sum()
        rows.append([*money / wealth, profit / wealth, traded / wealth])
        money, wealth = after, wealth + profit
    rows = np.array(rows)
    return rows[:, :-2], rows[:, -2], rows[:, -1]


@pytest.mark.slow
@pytest.mark.parametrize("every", [1, 7])
@pytest.mark.parametrize("rule", RULES)
def test_portfolios_agree_with_the_books_across_listings(rule, every):
    series = market(listings=True)
    result = pycaw.backtest(series, MODELS, start=30)
    held = result.portfolios(rule, rebalance_every=every, cost=0.01)
    cov, returns = result.forecasts("walk").cov, series.returns[30:]
    weights, gross, turnover = books(cov, returns, RULES[rule], every)
    days, net = held.returns().filter(model="walk"), gross - 0.01 * turnover
    assert_array_equal(days["date"], series.dates[30:])
    assert_allclose(days[:, 2:].to_numpy().T, [gross, net, turnover], atol=1e-6)
    assert_allclose(held.weights("walk").drop("date").to_numpy(), weights, atol=1e-6)
    value = np.cumprod([1, *(1 + net)])
    variances = np.einsum("ti,tij,tj->t", weights, np.nan_to_num(cov), weights)
    wanted = {
        "days": 40,
        "realized_volatility": gross.std(ddof=1),
        "forecast_volatility": np.sqrt(variances.mean()),
        "net_return": net.mean(),
        "turnover": turnover.mean(),
        "cost": 0.01 * turnover.mean(),
        "gross_exposure": np.abs(weights).sum() / 40,
        "max_weight": np.abs(weights).max(),
        "max_drawdown": max(1 - value[t:].min() / value[t] for t in range(41)),
        "trades": len(range(0, 40, every)),
        "failed": 0,
        "indefinite": 0,
        "delisted": 1,
        "unknown_returns": (np.isnan(returns) & (np.abs(weights) > 1e-9)).sum(),
    }
    assert held.summary().drop("model").row(1, named=True) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("rule", [*RULES, lambda cov, now: now / 2 + least(cov) / 2])
def test_no_weight_depends_on_a_later_day(rule, keep):
    def weights(series):
        result = pycaw.backtest(series, MODELS, start=30, keep_forecasts=keep)
        held = result.portfolios(rule, rebalance_every=2, target_volatility=0.01)
        return held.weights("ewma").drop("date").to_numpy()

    ours, other = market(), market(listings=True, seed=1)
    cov = np.concatenate([ours.cov[:52], other.cov[52:]])
    returns = np.concatenate([ours.returns[:52], other.returns[52:]])
    first, second = weights(ours), weights(pycaw.CovarianceSeries(cov, returns=returns))
    assert_array_equal(first[:23], second[:23])  # The last is the weight held on day 52.
    assert (first[23:] != second[23:]).any(axis=1).all()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"keep_forecasts": False}, {"horizon": [3, 5]}])
def test_forecasts_that_were_not_kept_are_made_again(options):
    series, design = market(listings=True), {"start": 30, "refit_every": 4, "window": 28}
    kept, again = (
        pycaw.backtest(series, MODELS, **design, **own).portfolios("long-only", rebalance_every=3)
        for own in ({}, options)
    )
    assert_allclose(again.returns()[:, 2:].to_numpy(), kept.returns()[:, 2:].to_numpy(), atol=1e-12)


def test_a_model_that_changed_is_not_run_again_in_silence():
    model = Last()
    result = pycaw.backtest(market(), {"m": model}, start=30, keep_forecasts=False)
    model.negated_at = [40]
    with pytest.raises(pycaw.InputError, match="no longer gives the backtest's forecasts"):
        result.portfolios()


@pytest.mark.parametrize("keep", [True, False])
def test_a_trade_waits_for_a_usable_forecast(keep):
    models = {
        "odd": Last(fails_at=[30, 35], negated_at=[36, 47]),
        "last": Last(),
        "never": Last(fails_at=range(70)),
    }
    with pytest.warns(pycaw.DataWarning):
        result = pycaw.backtest(market(), models, start=30, stop=50, keep_forecasts=keep)
    held = result.portfolios(rebalance_every=5)
    days = held.returns().filter(model="odd")
    assert days["gross"].is_null().arg_true().to_list() == [0]
    assert (days["turnover"] > 0).arg_true().to_list() == [7, 10, 15]
    counts = held.summary().select("days", "trades", "failed", "indefinite").rows()
    assert counts == [(19, 4, 2, 2), (19, 4, 0, 0), (0, 0, 20, 0)]
    assert result.portfolios("equal", models="odd").summary()["trades"][0] == 18
    with pytest.raises(pycaw.InputError, match="no portfolio was bought"):
        result.portfolios(models="never")


def test_a_target_volatility_scales_the_weights_and_leaves_cash():
    series = market()
    result = pycaw.backtest(series, MODELS, start=30)
    held = result.portfolios(target_volatility=0.004, rebalance_every=3)

    def scaled(cov):
        return 0.004 * (w := least(cov)) / np.sqrt(w @ cov @ w)

    _, *wanted = books(result.forecasts("ewma").cov, series.returns[30:], scaled, 3)
    assert_allclose(held.returns()[:40].select("gross", "turnover").to_numpy().T, wanted, atol=1e-6)


def test_a_function_gets_the_forecast_the_drifted_weights_and_the_names():
    result, seen = pycaw.backtest(market(listings=True), MODELS, start=30), []

    def buy_and_hold(cov, weights, assets):
        seen.append("".join(assets))
        cov[:] = 0
        return weights if weights.any() else np.full(4, 0.25)

    held = result.portfolios(buy_and_hold, models="ewma")
    assert list(dict.fromkeys(seen)) == ["BCDE", "ABCDE", "ABCE"]
    assert (held.returns()["turnover"] > 0).sum() == held.summary()["delisted"][0] == 1
    assert np.nanmin(result.forecasts("ewma").cov.diagonal(0, 1, 2)) > 0


def test_labelled_weights_are_matched_by_name():
    pd = pytest.importorskip("pandas")
    result = pycaw.backtest(market(), MODELS, start=60)
    held = result.portfolios(lambda cov, now: pd.Series([1.0, 0, 0, 0, 0], list("EDCBA")))
    assert held.weights("ewma").row(0)[1:] == (0, 0, 0, 0, 1)
    with pytest.raises(pycaw.InputError, match="labels"):
        result.portfolios(lambda cov, now: pd.Series([1.0, 0, 0, 0, 0], list("EDCBZ")))


def test_the_tests_are_of_squared_returns():
    held = pycaw.backtest(market(), MODELS, start=30).portfolios(cost=0.01)
    squares = {name: held.returns().filter(model=name)["gross"] ** 2 for name in MODELS}
    wanted = pycaw.evaluate.diebold_mariano(*squares.values())
    assert held.diebold_mariano("walk")["statistic"][0] == wanted.statistic
    assert held.model_confidence_set().equals(pycaw.evaluate.model_confidence_set(squares))


def test_ruin_is_reported():
    result = pycaw.backtest(market(), MODELS, start=30)
    with pytest.warns(pycaw.DataWarning, match="lost everything"):
        held = result.portfolios(target_volatility=1)
    assert held.summary()["max_drawdown"].to_list() == [1, 1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rule": "best"}, "one of min-variance"),
        ({"rule": lambda cov: cov[0]}, "and the present weights"),
        ({"rule": lambda cov, now: None}, "day 2024-03-26 must be 5 finite"),
        ({"rule": lambda cov, now: now[1:]}, "must be 5 finite"),
        ({"rebalance_every": 0}, "rebalance_every"),
        ({"cost": -1}, "cost"),
        ({"target_volatility": 0}, "above 0"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(pycaw.InputError, match=cause):
        pycaw.backtest(market(), MODELS, start=60).portfolios(**options)


def test_a_series_without_returns_is_told_how_to_get_them():
    with pytest.raises(pycaw.InputError, match="pass returns="):
        pycaw.backtest(wishart_series(), {"m": Mean()}, start=50).portfolios()


@pytest.mark.slow
def test_the_figure_shows_the_summary():
    pytest.importorskip("matplotlib")
    models = {f"${i}_": pycaw.EWMA(decay=0.1 * i) for i in range(1, 10)}
    held = pycaw.backtest(market(), models, start=30).portfolios()
    figure = pycaw.report.plot_portfolios(held)
    points = np.vstack([line.get_xydata() for line in figure.axes[2].lines])
    assert_allclose(points / 100, held.summary().select("turnover", "realized_volatility"))
    names = {text.get_text() for text in figure.legends[0].get_texts()}
    assert names == set(held.summary().sort("realized_volatility")["model"][:7])
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_each_point_of_the_figures_turnover_has_as_many_trades():
    pytest.importorskip("matplotlib")
    held = pycaw.backtest(market(), MODELS, start=30).portfolios(rebalance_every=5)
    axes = pycaw.report.plot_portfolios(held, window=12).axes[1]
    turnover = held.returns().filter(model="ewma")["turnover"].to_numpy()
    assert axes.get_title() == "Turnover over 10 days"
    assert_allclose(
        axes.lines[0].get_ydata()[10:], 10 * (turnover[5::5] + turnover[:-5:5])[1:].repeat(5)
    )


@pytest.mark.slow
@pytest.mark.parametrize("horizon", ["1", "1,2"])
def test_the_command_prints_and_saves_portfolios(horizon, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (series := market(listings=True, assets=["date", "=1+1", "c", "d", "e"])).save("rc.npz")
    line = f"backtest rc.npz --start 30 --models ewma,random-walk --horizon {horizon} --cost 0.001"
    assert "--cost needs --portfolios" in CliRunner().invoke(main, line.split()).output
    line += " --portfolios long-only --rebalance-every 5 --save-portfolios out"
    done = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    result = pycaw.backtest(series, {"ewma": pycaw.EWMA()}, start=30)
    held = result.portfolios("long-only", rebalance_every=5, cost=0.001)
    assert f"{held.summary()['cost'][0]:.5g}" in done.stdout
    assert_allclose(pl.read_csv("out/returns.csv")["net"][:40], held.returns()["net"])
    assert pl.read_csv("out/weights-ewma.csv").columns[:3] == ["date_", "date", "'=1+1"]
