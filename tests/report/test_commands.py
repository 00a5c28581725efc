"""`pycaw backtest` and `pycaw study`."""

import html

import polars as pl
import pytest
from click.testing import CliRunner
from cluster import cluster  # noqa: F401
from forecasters import wishart_series
from numpy.testing import assert_array_equal

import pycaw
from pycaw.cli import main

SERIES = wishart_series(50, 3, assets=["<b>&[red]$x$", "=1+1", "c"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SERIES.save("rc.npz")
    return tmp_path


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def test_backtest_prints_and_saves_the_librarys_results():
    done = run(
        "backtest rc.npz --start 38 --stop 2024-03-08 --models ewma,factor-var --factors 1 "
        "--horizon 2 --window 30 --refit-every 2 -o mean.csv --daily daily.parquet --forecasts out"
    )
    models = {"ewma": pycaw.EWMA(), "factor-var": pycaw.FactorVAR(1)}
    expected = pycaw.backtest(
        SERIES, models, start=38, stop=48, horizon=2, window=30, refit_every=2
    )
    assert done.exit_code == 0
    assert f"{expected.summary()['stein'][1]:.5g}" in done.stdout
    assert f"{expected.diebold_mariano('ewma')['p_value'][0]:.5g}" in done.stdout
    assert pl.read_csv("mean.csv").equals(expected.summary())
    assert pl.read_parquet("daily.parquet").equals(expected.losses())
    saved = pycaw.load("out/factor-var-2.npz")
    assert_array_equal(saved.cov, expected.forecasts("factor-var", 2).cov)
    assert saved.meta["origins"][0] == str(SERIES.dates[37])


def test_backtest_needs_no_option_and_tells_of_undefined_days():
    wishart_series(50, 3, returns=2).save("singular.npz")
    done = run("backtest singular.npz")
    assert "2024-02-27 to 2024-03-11" in done.stdout
    assert "stein 0" in done.stdout


def test_a_symbol_reaches_the_terminal_as_typed():
    cov = SERIES.cov.copy()
    cov[10, 0, 0] *= -1
    pycaw.CovarianceSeries(cov, SERIES.dates, SERIES.assets).save("negative.npz")
    assert "<b>&[red]$x$" in run("backtest negative.npz --models har-drd").stderr


def test_backtest_runs_on_a_scheduler(cluster):  # noqa: F811
    line = "backtest rc.npz --models factor-caw,har-drd --start 30 --losses stein"

    def tasks_seen():
        return cluster.client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    before = tasks_seen()
    remote = run(f"{line} --scheduler {cluster.address}")
    assert tasks_seen() > before
    assert remote.stdout == run(line).stdout


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("backtest rc.npz --start 50 -o out.csv", "none is left"),
        ("backtest rc.npz --start -3 -o out.csv", "at least 1"),
        ("backtest rc.npz --factors 4 -o out.csv --forecasts out", "more factors than assets"),
        ("backtest rc.npz --models garch", "one of factor-caw"),
        ("backtest rc.npz --losses mse", "one of frobenius"),
        ("backtest rc.npz -o out.xlsx", ".csv or .parquet"),
        ("backtest rc.npz -o out.csv --daily out.csv", "given twice"),
        ("backtest rc.npz --forecasts rc.npz", "not a folder"),
        ("study rc.npz -o rc.npz", "is an INPUT"),
        ("study rc.npz -o page.html --factors 4 --tables out", "more factors"),
        ("study absent.csv -o page.html", "absent.csv"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(line, cause, folder):
    if line.startswith("study"):
        pytest.importorskip("matplotlib")
    done = run(line)
    assert done.exit_code == 2
    assert cause in done.stderr
    assert [path.name for path in folder.iterdir()] == ["rc.npz"]


@pytest.mark.slow
def test_study_goes_from_trades_to_a_page_and_tables(folder):
    pytest.importorskip("matplotlib")
    trades = pycaw.simulate.trades(SERIES[:26], trades_per_day=300, bad_prints=0.005)
    pl.concat(
        pl.DataFrame({"time": times, "symbol": symbol, "price": prices})
        for symbol, (times, prices) in trades.items()
    ).write_parquet("trades.parquet")
    done = run("study trades.parquet -o page.html --hours 10:00-15:30 --tables out")
    assert done.exit_code == 0
    page = html.unescape((folder / "page.html").read_text(encoding="utf-8"))
    assert "Volatility signature" in page
    cleaning = dict(pl.read_csv("out/cleaning.csv").select("rule", "rows").rows())
    assert sum(cleaning.values()) == sum(len(times) for times, _ in trades.values())
    assert f">{cleaning['Outside the hours']:,}<" in page
    assert set(pl.read_csv("out/loadings.csv")["asset"]) == {"<b>&[red]$x$", "'=1+1", "c"}


@pytest.mark.slow
@pytest.mark.parametrize("horizon", ["3", "1,3"])
def test_backtest_tests_totals_and_still_saves_single_days(horizon):
    line = f"--start 15 --models ewma,random-walk --horizon {horizon} --total --forecasts out"
    done = run(f"backtest rc.npz {line}")
    models = {"ewma": pycaw.EWMA(), "random-walk": pycaw.RandomWalk()}
    expected = pycaw.backtest(SERIES, models, start=15, horizon=3)
    for days in (1, 3):
        test = expected.diebold_mariano("ewma", horizon=days, total=True)
        assert f"{test['statistic'][0]:.5g}" in done.stdout
    assert_array_equal(pycaw.load("out/ewma-3.npz").cov, expected.forecasts("ewma", 3).cov)
