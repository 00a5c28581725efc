import numpy as np
import polars as pl
import pytest
from forecasters import Last
from nights import market
from scipy import stats

import pycaw
from pycaw import InputError
from pycaw.evaluate import breach_tests

MODELS = {"whole": pycaw.CloseToClose(pycaw.EWMA()), "hours": pycaw.EWMA()}


def row(table, model, name):
    return table.row(by_predicate=(pl.col("model") == model) & (pl.col("name") == name), named=True)


def literal_tests(hits, level):
    def loglik(draws, p=None):
        return (
            stats.bernoulli.logpmf(draws, draws.mean() if p is None else p).sum()
            if len(draws)
            else 0
        )

    before, after = hits[:-1], hits[1:]
    frequency = 2 * (loglik(hits) - loglik(hits, 1 - level))
    clustering = 2 * (loglik(after[before == 0]) + loglik(after[before == 1]) - loglik(after))
    return stats.chi2.sf([frequency, clustering, frequency + clustering], [1, 1, 2])


@pytest.mark.parametrize("rate", [0, 0.01, 0.05, 0.3, 1])
def test_breach_tests_are_the_likelihood_ratios(rate):
    hits = (np.random.default_rng(0).random(250) < rate).astype(int)
    for given in (hits, hits.astype(bool), [np.nan, *hits]):
        tests = breach_tests(given, level=0.95)
        found = [tests.kupiec, tests.independence, tests.christoffersen]
        np.testing.assert_allclose(found, literal_tests(hits, 0.95), rtol=1e-6)
        assert (tests.days, tests.breaches) == (250, hits.sum())


@pytest.mark.parametrize("given", [[], [2], [[0, 1]], ["a"], [np.nan]])
def test_breaches_must_be_a_list_of_flags(given):
    with pytest.raises(InputError, match="breaches must be"):
        breach_tests(given)


@pytest.mark.slow
@pytest.mark.parametrize(("n_assets", "horizon"), [(4, 1), (4, 3), (150, 2)])
def test_the_table_is_a_literal_reading_of_forecasts_and_returns(n_assets, horizon):
    parts = market(45, n_assets)
    parts.returns[33, 1] = parts.cov[38:, 2] = parts.cov[38:, :, 2] = parts.returns[38:, 2] = np.nan
    series, model, book = parts.series(), pycaw.EWMA(), {"S0": 2.0, "S1": -1.0}
    result = pycaw.backtest(series, {"m": model}, start=25, horizon=3)
    table = result.calibration(
        horizon=horizon, portfolios={"book": book}, levels=0.8, dof=5, skew=0
    )
    pairs, scores = {"equal weights": [], "least variance": [], "book": [], "S0": []}, []
    for k in range(25, 46 - horizon):
        cov, moves = model.fit(series[:k]).forecast(horizon).cov.sum(0), parts.returns[k:][:horizon]
        known = ~np.isnan(moves.sum(0) + cov.diagonal())
        cov, moves, units = cov[known][:, known], moves.sum(0)[known], np.eye(n_assets)[:, known]
        least = np.linalg.inv(cov).sum(axis=0)
        held = [units.sum(0) / known.sum(), least / least.sum(), 2 * units[0] - units[1], units[0]]
        for name, weights in zip(pairs, held, strict=True):
            pairs[name].append((np.sqrt(weights @ cov @ weights), weights @ moves))
        scores.append((np.linalg.slogdet(cov)[1] + moves @ np.linalg.solve(cov, moves)) / len(cov))
    for name, values in pairs.items():
        volatilities, profits = np.transpose(values)
        hits = (profits < volatilities * stats.t.ppf(0.2, 5) / stats.t.std(5)).astype(int)
        found = row(table, "m", name)
        assert found["days"] == len(hits)
        assert found["bias"] == pytest.approx(
            np.linalg.norm(profits) / np.linalg.norm(volatilities)
        )
        assert found["breach_rate_80"] == pytest.approx(hits.mean())
        assert found["score"] == pytest.approx(np.mean(scores))
        tests = [found[f"{test}_80"] for test in ("kupiec", "independence", "christoffersen")]
        np.testing.assert_allclose(tests, literal_tests(hits[::horizon], 0.8), rtol=1e-6)
    assert row(table, "m", "S2")["days"] == 14 - horizon


def test_whole_days_are_calibrated_where_the_hours_alone_are_not():
    result = pycaw.backtest(market(700, night=1).series(), MODELS, start=100, refit_every=300)
    table = result.calibration(dof=np.inf, skew=0)
    whole, hours = (row(table, model, "equal weights") for model in MODELS)
    assert whole["bias"] == pytest.approx(1, abs=0.08)
    assert hours["bias"] == pytest.approx(2**0.5, abs=0.1)
    assert hours["kupiec_95"] < 0.001 < 0.05 < whole["kupiec_95"]
    assert whole["score"] < hours["score"] - 0.2
    assert table["kind"].to_list() == ["portfolio"] * 4 + ["asset"] * 10


@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
def test_forecasts_need_not_be_kept_nor_all_sound():
    series, models = (
        market(110, 3).series(),
        {**MODELS, "odd": Last(fails_at=[40], negated_at=[50])},
    )
    kept, dropped = (
        pycaw.backtest(series, models, start=30, horizon=2, keep_forecasts=keep)
        for keep in (True, False)
    )
    for horizon in (1, 2):
        table = dropped.calibration(horizon=horizon)
        assert table.equals(kept.calibration(horizon=horizon))
        assert row(table, "odd", "S0")["days"] == row(table, "hours", "S0")["days"] - 2
    with pytest.raises(InputError, match="keep_forecasts=True"):
        dropped.calibration(portfolios={"book": {"S0": 1}})


def test_refusals_name_the_cure():
    parts = market(20)
    with pytest.raises(InputError, match="pass returns="):
        pycaw.backtest(parts.cov, {"m": pycaw.EWMA()}, start=10).calibration()
    result = pycaw.backtest(parts.series(), {"m": pycaw.EWMA()}, start=10)
    for options, message in [
        ({"portfolios": {"S0": 1}}, "must map names to positions"),
        ({"portfolios": {"book": {"X": 1}}}, "no forecast for X"),
        ({"portfolios": {"equal weights": {"S0": 1}}}, "another name"),
        ({"levels": [0.05]}, "such as 0.99"),
        ({"horizon": 2}, "ran with 1"),
    ]:
        with pytest.raises(InputError, match=message):
            result.calibration(**options)


def test_each_book_has_the_tails_that_portfolio_risk_gives_it():
    rng, cov = np.random.default_rng(0), (np.eye(3) + 1) / 1e4
    returns = rng.standard_t(4, (600, 1)) / 100 + rng.normal(size=(600, 3)) / 100
    series = pycaw.CovarianceSeries([cov] * 600, returns=returns)
    books = {"short": [-1, -1, -1], "mixed": [2, -1, 0], "0": [1, 0, 0]}
    result = pycaw.backtest(series, {"m": pycaw.RandomWalk()}, start=1)
    table = result.calibration(portfolios={name: books[name] for name in ("short", "mixed")})
    for name, book in books.items():
        risk, losses = (
            pycaw.portfolio_risk(pycaw.RandomWalk().fit([cov]), book),
            -returns[1:] @ book,
        )
        row, hits = table.filter(name=name).row(0, named=True), losses > risk.value_at_risk(0.95)
        assert row["breach_rate_95"] == pytest.approx(hits.mean())
        ratio = losses[hits].mean() / risk.expected_shortfall(0.95)
        assert row["shortfall_ratio_95"] == pytest.approx(ratio, rel=1e-6)
