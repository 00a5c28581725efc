import math
import pickle
import tracemalloc

import numpy as np
import pytest
from forecasters import Mean
from nights import market
from scipy import stats

import pycaw
from pycaw import InputError, portfolio_risk
from pycaw._utils import linalg

SERIES = market(70, 3, assets=["AAPL.US", "B", "C"]).series()
FIT = pycaw.CloseToClose().fit(SERIES)
BOOK, VECTOR = {"C": -1e6, "AAPL.US": 2e6}, np.array([2e6, 0, -1e6])


@pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")
@pytest.mark.parametrize(
    "model",
    [pycaw.CloseToClose(), pycaw.Blend(), pycaw.HARDRD(), pycaw.FactorCAW(1), pycaw.CAW()],
    ids=lambda model: type(model).__name__,
)
def test_volatility_is_that_of_the_days_summed(model):
    fit = model.fit(SERIES)
    risk = portfolio_risk(fit, BOOK, horizon=10)
    assert risk.volatility == pytest.approx(
        math.sqrt(VECTOR @ fit.forecast(10).cov.sum(0) @ VECTOR)
    )
    assert risk.includes_night == isinstance(model, pycaw.CloseToClose)
    assert ("night included" if risk.includes_night else "night not included") in str(risk)
    assert (risk.gross, risk.net, risk.origin) == (3e6, 1e6, SERIES.dates[-1])


def test_contributions_are_the_slopes_of_volatility_and_sum_to_it():
    risk = portfolio_risk(FIT, BOOK)
    for name, value in BOOK.items():
        larger = portfolio_risk(FIT, {**BOOK, name: value * (1 + 1e-7)}).volatility
        assert risk.contributions[name] == pytest.approx(
            (larger - risk.volatility) / 1e-7, rel=1e-4
        )
        assert risk.standalone[name] == pytest.approx(portfolio_risk(FIT, {name: value}).volatility)
    assert sum(risk.contributions.values()) == pytest.approx(risk.volatility)
    assert risk.table()["asset"].to_list() == ["AAPL.US", "C"]
    assert risk.table()["share"].sum() == pytest.approx(1)


@pytest.mark.parametrize("dof", [2.5, 5, 30, math.inf])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_tails_are_scipys(dof, level):
    risk = portfolio_risk(FIT, BOOK, dof=dof, skew=0)
    loss = stats.norm() if dof == math.inf else stats.t(dof, scale=1 / stats.t(dof).std())
    edge = loss.ppf(level)
    assert risk.value_at_risk(level) / risk.volatility == pytest.approx(edge, abs=1e-8)
    beyond = loss.expect(lb=edge, conditional=True)
    assert risk.expected_shortfall(level) / risk.volatility == pytest.approx(beyond, rel=1e-6)


@pytest.mark.parametrize("shape", [{}, {"dof": 4, "skew": 0.6}, {"skew": -0.5}], ids=str)
@pytest.mark.parametrize("level", [0.5, 0.95, 0.99])
def test_skewed_tails_are_those_of_arch(shape, level):
    law = pytest.importorskip("arch.univariate").SkewStudent()
    risk = portfolio_risk(FIT, BOOK, **shape)
    of_profit = [risk.dof, -risk.skew]
    edge = law.ppf(1 - level, of_profit)
    assert risk.value_at_risk(level) == pytest.approx(-edge * risk.volatility)
    beyond = law.partial_moment(1, edge, of_profit) / (1 - level)
    assert risk.expected_shortfall(level) == pytest.approx(-beyond * risk.volatility)


def test_positions_and_forecasts_come_in_any_usual_form(tmp_path):
    wanted = portfolio_risk(FIT, BOOK, horizon=2)
    FIT.forecast(5).save(tmp_path / "forecast.npz")
    for fit in (FIT, FIT.forecast(5), pycaw.load(tmp_path / "forecast.npz")):
        for positions in (VECTOR, list(VECTOR), {**BOOK, "CLOSED": 0}):
            risk = portfolio_risk(fit, positions, horizon=2)
            assert (risk.volatility, risk.includes_night) == (wanted.volatility, True)
    assert portfolio_risk(FIT).volatility == portfolio_risk(FIT, [1 / 3] * 3).volatility
    assert portfolio_risk(FIT, [0, 0, 0]).contributions == dict.fromkeys(SERIES.assets, 0)
    huge = portfolio_risk(FIT, 1e200 * VECTOR, horizon=2)
    assert huge.volatility == pytest.approx(1e200 * wanted.volatility)
    own = portfolio_risk(Mean().fit(SERIES), VECTOR, horizon=2)
    assert own.volatility**2 == pytest.approx(3 * VECTOR @ SERIES.cov.mean(axis=0) @ VECTOR)
    pd = pytest.importorskip("pandas")
    assert portfolio_risk(FIT, pd.Series(BOOK), horizon=2).contributions == wanted.contributions


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: portfolio_risk(FIT, {"AAPL": 1}), "no forecast for AAPL, .* mean AAPL.US"),
        (lambda: portfolio_risk(FIT, {"B": math.nan}), "position in B must be a finite"),
        (lambda: portfolio_risk(FIT, {"B": "1"}), "position in B must be a finite"),
        (lambda: portfolio_risk(FIT, [1, 2]), "each of the 3 assets"),
        (lambda: portfolio_risk(FIT, {}), "empty"),
        (lambda: portfolio_risk(FIT, horizon=0), "horizon must be at least 1"),
        (lambda: portfolio_risk(FIT.forecast(2), horizon=3), "the forecast has 2 days"),
        (lambda: portfolio_risk(FIT, skew=-1.1), "skew must be from -1 to 1"),
        (lambda: portfolio_risk(FIT, dof=2), "above 2"),
        (lambda: portfolio_risk(FIT).value_at_risk(99), "such as 0.99"),
        (lambda: portfolio_risk(FIT).expected_shortfall(0.025), "such as 0.99"),
        (lambda: portfolio_risk(pycaw.Blend()), "takes a fitted model"),
        (lambda: portfolio_risk(SERIES), "takes a fitted model"),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_tails_follow_which_way_the_book_faces():
    fit = pycaw.RandomWalk().fit([(np.eye(4) + 1) / 1e4])
    long, short, neutral = (portfolio_risk(fit, own) for own in ([1] * 4, [-1] * 4, [1, 1, -1, -1]))
    assert [own.skew for own in (long, short, neutral)] == pytest.approx([0.15, -0.15, 0])
    assert short.value_at_risk() < 0.85 * long.value_at_risk()
    for given in ({"dof": 8}, {"skew": 0.15}):
        assert portfolio_risk(fit, [-1] * 4, **given).value_at_risk() == pytest.approx(
            long.value_at_risk()
        )


def test_a_loss_beyond_the_holding_gets_a_warning():
    risk = portfolio_risk(pycaw.RandomWalk().fit([[[0.086**2]]]), [1e6], horizon=21)
    assert risk.value_at_risk(0.95) < 1e6
    with pytest.warns(pycaw.DataWarning, match="a long position can lose no more than its value"):
        risk.value_at_risk(0.99)
    assert "Warning: a measure of loss exceeds" in str(risk)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")
@pytest.mark.parametrize(
    "model",
    [
        pycaw.EWMA(),
        pycaw.HARDRD(),
        pycaw.CloseToClose(),
        pycaw.FactorVAR(1),
        pycaw.FactorCAW(1, n_starts=1, residual="dynamic"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_long_horizon_is_summed_in_little_memory(model, monkeypatch):
    monkeypatch.setattr(linalg, "_CHUNK_ENTRIES", 3 * 60**2)
    series = market(40, 61).series()
    fit = model.fit(series[:38, :60]).update(series[38:])
    tracemalloc.start()
    risk = portfolio_risk(fit, np.ones(61), horizon=400)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    cov = pickle.loads(pickle.dumps(fit)).forecast(400).cov
    assert risk.volatility == pytest.approx(cov.sum() ** 0.5, rel=1e-10)
    assert peak < cov.nbytes / 4


@pytest.mark.parametrize(
    ("name", "hint"),
    [("SBER", "mean TQBR.SBER"), ("TQBR.SBEP", "mean TQBR.SBER"), ("TQBR.LKOH", "it has TQBR")],
)
def test_the_hint_for_an_unknown_symbol_looks_past_the_markets_code(name, hint):
    series = pycaw.CovarianceSeries([np.eye(2) * 1e-4], assets=["TQBR.KROT", "TQBR.SBER"])
    with pytest.raises(InputError, match=hint):
        portfolio_risk(pycaw.EWMA().fit(series), {name: 1})
