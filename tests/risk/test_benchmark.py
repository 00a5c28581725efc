"""Risk against a benchmark, and of books that are priced only in part."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from nights import market

import pycaw
from pycaw import InputError, portfolio_risk
from pycaw.cli import main

SERIES = market(60, 3, assets=["A", "B", "C-B"]).series()
FIT = pycaw.CloseToClose().fit(SERIES)
AWKWARD = "=<b>&[red]"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SERIES.save("rc.npz")
    Path("book.csv").write_text(
        f"My book\nSymbol,Value\nA,6000\nB,2000\n{AWKWARD},2000\nCash,2000\nTotal,12000\n"
    )
    Path("index.csv").write_text("Ticker;Weight\nA;50\nC/B;50\n")
    return lambda *flags: CliRunner().invoke(
        main, ["risk", "rc.npz", "--positions", "book.csv", *flags], catch_exceptions=False
    )


def test_the_risk_is_that_of_the_differences():
    risk = portfolio_risk(FIT, {"A": 600, "B": 400}, benchmark={"A": 80, "C-B": 20}, horizon=5)
    wanted = portfolio_risk(FIT, {"A": -200, "B": 400, "C-B": -200}, horizon=5)
    assert risk.tracking_error == pytest.approx(wanted.volatility)
    assert risk.contributions == pytest.approx(wanted.contributions)
    assert risk.value_at_risk() == pytest.approx(wanted.value_at_risk())
    assert risk.skew == pytest.approx(wanted.skew)
    assert (risk.positions, risk.gross, wanted.tracking_error) == ({"A": 600, "B": 400}, 1000, None)
    assert risk.table().filter(asset="C-B").row(0)[:4] == ("C-B", 0, 200, -200)
    assert portfolio_risk(FIT, [0.1, 0.2, 0.4], benchmark=[1, 2, 4]).tracking_error == 0


def test_the_warnings_are_of_the_differences():
    meta = {"origin": "2024-01-02", "closing_times": {"A": 6, "B": 21, "C": 21}}
    forecast = pycaw.CovarianceSeries([np.eye(3)], assets=["A", "B", "C"], meta=meta)
    with pytest.warns(pycaw.DataWarning, match="A closes 15 hours.*overstates"):
        portfolio_risk(forecast, {"B": 1}, benchmark={"A": 1})
    risk = portfolio_risk(forecast, {"A": 99, "B": 1}, benchmark={"A": 99, "C": 1})
    with pytest.warns(pycaw.DataWarning, match="exceeds the positions' whole value"):
        risk.value_at_risk()


@pytest.mark.parametrize(
    ("positions", "benchmark", "message"),
    [
        ({"A": 1, "B": -1}, {"A": 1}, "that of the positions is 0"),
        ({"A": 1}, {"A": -1}, "that of the benchmark is -1"),
        ({"A": 1}, {"X": 1}, "in the benchmark, there is no forecast for X.*--skip-unpriced"),
        ({"A": 1}, [1, 2], "benchmark must map"),
    ],
)
def test_a_benchmark_that_cannot_be_used_is_refused(positions, benchmark, message):
    with pytest.raises(InputError, match=message):
        portfolio_risk(FIT, positions, benchmark=benchmark)


def test_positions_without_a_forecast_are_left_out_on_request():
    cov = SERIES.cov.copy()
    cov[40:, 1] = cov[40:, :, 1] = np.nan
    fit = pycaw.EWMA().fit(pycaw.CovarianceSeries(cov, assets=SERIES.assets))
    with pytest.warns(pycaw.DataWarning, match="left out B, X"):
        risk = portfolio_risk(fit, {"A": 60, "B": -30, "X": 10}, skip_unpriced=True)
    whole = portfolio_risk(fit, {"A": 60})
    assert (risk.volatility, risk.coverage, whole.coverage) == (whole.volatility, 0.6, 1)
    assert risk.left_out.select("symbol", "amount", "reason").rows() == [
        ("B", -30, "no recent prices"),
        ("X", 10, "not in the data"),
    ]
    assert whole.left_out.is_empty()
    assert "Priced: 60.0%" in str(risk)
    with pytest.raises(InputError, match="nothing in the positions has a forecast"):
        portfolio_risk(fit, {"X": 1}, skip_unpriced=True)


def test_the_command_accounts_for_every_row(run):
    assert "--skip-unpriced" in run().stderr
    result = run("--skip-unpriced", "--benchmark", "index.csv", "--rows", "rows.csv")
    wanted = portfolio_risk(FIT, {"A": 1000, "B": 2000, "C-B": -5000})  # The cash counts.
    assert f"{wanted.volatility:.2f}" in re.search("Tracking error.*", result.stdout)[0]
    assert "Priced: 80.0%" in result.stdout
    assert re.search(rf"{re.escape(AWKWARD)} +left out: not in the data +2,000", result.stdout)
    assert "6 rows of the positions: 2 priced, 1 cash, 1 left out, 1 total, 1 note" in result.stderr
    rows = pl.read_csv("rows.csv")
    assert rows["line"].to_list() == [1, 3, 4, 5, 6, 7, 2, 3]
    assert (rows["symbol"][3], rows["asset"][-1]) == (f"'{AWKWARD}", "C-B")


def test_each_file_has_its_own_flags_and_is_never_replaced(run):
    for flag in ("--rows", "--contributions"):
        assert "would be overwritten" in run("--benchmark", "index.csv", flag, "index.csv").stderr
    Path("index.csv").write_text("Ticker,Value,Currency\nA,50,USD\nB,5000,JPY\n")
    flags = ["--skip-unpriced", "--benchmark", "index.csv"]
    assert "--benchmark-rates" in run(*flags).stderr
    assert "takes a list like" in run(*flags, "--benchmark-rates", "JPY").stderr
    result = run(*flags, "--benchmark-rates", "USD=1,JPY=0.01")
    assert re.search(r"own risk is left out.*\n *B +2,000.00 +5,000.00", result.stdout, re.S)


@pytest.mark.slow
def test_the_page_says_at_its_top_what_is_priced(run):
    pytest.importorskip("matplotlib")
    run("--skip-unpriced", "--benchmark", "index.csv", "-o", "risk.html")
    page = Path("risk.html").read_text("utf-8")
    assert re.search("Tracking error.*80.0% of gross, 1 left out", page.partition("</header>")[0])
    assert re.search(r"=&lt;b&gt;&amp;\[red\]</td>.*left out.*not in the data", page)
    assert "<b>&" not in page
    backtest = pycaw.backtest(SERIES, {"m": pycaw.CloseToClose()}, start=20, refit_every=20)
    record = backtest.calibration(portfolios={"active": [1, 2, -5]}).row(2, named=True)
    assert f"moved {record['bias']:.2f} times" in page
