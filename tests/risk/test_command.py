import re

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from nights import market

import pycaw
from pycaw.cli import main

AWKWARD = "=<b>&[red]$x$"
PARTS = market(60, 4, assets=[AWKWARD, "0005", "NA", "Z"])
BOOK = {AWKWARD: 2e6, "0005": -1e6, "NA": 5e5}


def run(*arguments):
    return CliRunner().invoke(main, ["risk", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PARTS.series().save("rc.npz")
    pl.DataFrame({"symbol": list(BOOK), "value": list(BOOK.values())}).write_csv("book.csv")
    return tmp_path


def shown(result, label):
    return float(re.search(rf"{re.escape(label)} +([-\d,.]+)", result.stdout)[1].replace(",", ""))


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ([], pycaw.CloseToClose()),
        (["--model", "close-to-close"], pycaw.CloseToClose()),
        (["--model", "ewma", "--decay", 0.9], pycaw.CloseToClose(pycaw.EWMA(decay=0.9))),
        (["--no-night"], pycaw.Blend()),
    ],
)
def test_the_table_has_the_librarys_figures(flags, model):
    result = run("rc.npz", "--positions", "book.csv", "--horizon", 10, *flags)
    wanted = pycaw.portfolio_risk(model.fit(PARTS.series()), BOOK, horizon=10)
    for name, value in wanted.measures().items():
        assert shown(result, name) == round(value)
    assert shown(result, AWKWARD) == 2e6
    assert ("night not included" in result.stdout) == ("--no-night" in flags)


def test_a_book_saved_again_by_a_spreadsheet_gives_the_same(folder):
    text = f"Symbol;Wert (EUR)\r\n'{AWKWARD};2.000.000,00\r\n5;-1.000.000,00\r\nNA;500.000,00\r\n;"
    (folder / "again.csv").write_text(text, encoding="utf-16")
    again = run("rc.npz", "--positions", "again.csv", "--contributions", "parts.csv")
    assert again.stdout == run("rc.npz", "--positions", "book.csv").stdout
    assert "took 5 for 0005" in again.stderr
    assert f"\n'{AWKWARD}," in (folder / "parts.csv").read_text()


@pytest.mark.slow
def test_trades_get_the_kernel_and_tomorrows_run_reuses_the_cache(folder):
    pycaw.simulate.write_trades(market(12, 3).series(), "trades", trades_per_day=300)
    last = sorted((folder / "trades").iterdir())[-1]
    last.rename("later.csv")
    flags = ["trades", "--hours", "09:30-16:00", "--tz", "America/New_York"]
    assert re.search("Estimator kernel.*only 11 days", run(*flags, "--cache", "cache").stderr, re.S)
    (folder / "later.csv").rename(last)
    tomorrow = run(*flags, "--cache", "cache")
    assert "Reused 11 stored days" in tomorrow.stderr
    assert tomorrow.stdout == run(*flags).stdout


def test_a_backtest_of_whole_days_prints_their_calibration():
    flags = ["backtest", "rc.npz", "--models", "close-to-close", "--start", "40"]
    row = re.search(r"equal weights +(\S+) +(\S+)", CliRunner().invoke(main, flags).stdout)
    table = pycaw.backtest(PARTS.series(), {"m": pycaw.CloseToClose()}, start=40).calibration()
    assert list(map(float, row.groups())) == pytest.approx(
        [table["score"][0], table["bias"][0]], 1e-4
    )


def test_absent_assets_are_named():
    cov = PARTS.cov.copy()
    for days, asset in [(slice(50, None), 1), (slice(59, None), 2), (slice(55), 3)]:
        cov[days, asset] = cov[days, :, asset] = np.nan
    PARTS.series(cov=cov).save("uneven.npz")
    equal = run("uneven.npz")
    assert shown(equal, "NA") == pytest.approx(1 / 3, abs=1e-5)
    assert re.search("no recent prices: 0005.*last day: NA.*from peers: Z", equal.stderr, re.S)
    held = run("uneven.npz", "--positions", "book.csv")
    assert (held.exit_code, held.stdout) == (2, "")
    assert "no forecast for 0005" in held.stderr


def test_slips_are_refused_with_a_flag_that_works(folder):
    (folder / "two.csv").write_text("symbol,a,b\nZ,1,2\n")
    assert "--positions-column" in run("rc.npz", "--positions", "two.csv").stderr
    assert shown(run("rc.npz", "--positions", "two.csv", "--positions-column", "b"), "Z") == 2
    PARTS.series(returns=None, overnight=None, cov=1e4 * PARTS.cov).save("bare.npz")
    assert "--no-night" in run("bare.npz").stderr
    assert "percent squared" in run("bare.npz", "--no-night").stderr
    for flags, message in [
        (["--positions", "none.csv"], "no file of positions"),
        (["--positions-sheet", "1"], "needs --positions"),
        (["--positions", "book.csv", "--contributions", "book.csv"], "would be overwritten"),
    ]:
        result = run("rc.npz", *flags)
        assert (result.exit_code, message in result.stderr) == (2, True)


@pytest.mark.slow
def test_the_page_has_the_figures_the_record_and_the_faults_as_text(folder):
    pytest.importorskip("matplotlib")
    steps = np.concatenate([PARTS.overnight[:, None], PARTS.bars[:, :39]], axis=1)
    steps[30, 0, 2] -= np.log(2)
    minutes = (570 + 10 * np.arange(40)).astype("timedelta64[m]")
    prices = 100 * np.exp(steps.reshape(-1, 4).cumsum(axis=0))
    times = (PARTS.dates[:, None] + minutes).ravel()
    ticks = {name: (times, prices[:, i]) for i, name in enumerate(PARTS.assets)}
    with pytest.warns(pycaw.DataWarning, match="split"):
        series = pycaw.realized_covariance(ticks, estimator="rv", grid="10min", outlier_window=0)
    series.save("prices.npz")
    result = run("prices.npz", "--positions", "book.csv", "-o", "risk.html", "--title", "<i>Desk")
    page = (folder / "risk.html").read_text("utf-8")
    assert f"{shown(result, 'Value at risk, 99%'):,.0f}" in page
    assert "=&lt;b&gt;&amp;[red]$x$" in page
    assert not re.search("<b>&|<i>|<script|https?:", page)
    assert page.count("<img") == 2
    assert re.search(rf"{PARTS.dates[30]}</td>.*>NA<.*>yes<.*split", page)
    backtest = pycaw.backtest(series, {"m": pycaw.CloseToClose()}, start=20, refit_every=20)
    record = backtest.calibration(portfolios={"book": BOOK}).row(2, named=True)
    assert "each of 40 past days" in page
    assert f"moved {record['bias']:.2f} times" in page
    assert f">{record['kupiec_95']:.3f}<" in page
    assert "On 1 of the days" in page


def test_a_page_needs_neither_history_nor_dates_nor_returns(folder):
    pytest.importorskip("matplotlib")
    risk = pycaw.report.risk_page(PARTS.cov[:8], "risk.html", model=pycaw.Blend())
    page = (folder / "risk.html").read_text("utf-8")
    assert risk.volatility > 0
    assert "The night is not included" in page
    assert "No past forecast to show" in page
