import re

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from uneven_markets import hidden, market

import pycaw
from pycaw.cli import main
from pycaw.cli.commands import forecast
from pycaw.cli.models import MODELS

AWKWARD = "<b>&[red]$x$"


def run(*arguments):
    return CliRunner().invoke(main, [str(each) for each in arguments], catch_exceptions=False)


@pytest.fixture
def saved(tmp_path):
    series = pycaw.simulate.factor_caw(4, 120).series
    returns = np.sqrt(series.cov.diagonal(0, 1, 2))
    named = pycaw.CovarianceSeries(series.cov, series.dates, [AWKWARD, *"BCD"], returns=returns)
    named.save(tmp_path / "rc.npz")
    return tmp_path / "rc.npz"


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_every_model_prints_a_forecast(saved, model):
    result = run("forecast", saved, "--model", model, "--horizon", 2)
    assert result.exit_code == 0
    assert re.search(r"2 +2024-06-19 +yes", result.stdout)
    assert result.stdout.count(AWKWARD) >= 2


@pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")
@pytest.mark.parametrize("name", ["out.npz", "out.csv"])
def test_flags_reach_the_model_and_outputs_are_the_librarys(saved, tmp_path, name):
    flags = ["--factors", 2, "--order", "0,2", "--intercept", "full", "--horizon", 3]
    run("forecast", saved, *flags, "-o", tmp_path / name, "--save-fit", tmp_path / "fit.npz")
    model = pycaw.FactorCAW(2, 0, 2, intercept="full")
    wanted = model.fit(pycaw.load(saved)).forecast(3)
    np.testing.assert_allclose(pycaw.load(tmp_path / name).cov, wanted.cov, rtol=1e-12)
    assert pycaw.load_fit(tmp_path / "fit.npz").model == model


def test_the_caws_family_has_flags(tmp_path):
    cov = pycaw.simulate.factor_caw(3, 120).series.cov
    returns = np.random.default_rng(0).normal(0, 0.01, (120, 3))
    pycaw.CovarianceSeries(cov, returns=returns).save(tmp_path / "rc.npz")
    flags = ["--asymmetric", "--components", "1,5", "--initial", "mean", "--factors", 1]
    run("forecast", tmp_path / "rc.npz", *flags, "--save-fit", tmp_path / "fit.npz")
    wanted = pycaw.FactorCAW(1, asymmetric=True, components=(1, 5), initial="mean")
    assert pycaw.load_fit(tmp_path / "fit.npz").model == wanted
    assert "as in 1,5,22" in run("forecast", tmp_path / "rc.npz", "--components", "week").stderr


def test_switches_reach_har_drd(tmp_path):
    series = market(80, 4, as_returns=True)
    series.save(tmp_path / "rc.npz")
    flags = ["--model", "har-drd", "--neighbors", "--quarticity", "-o", tmp_path / "out.npz"]
    assert "neighbors=True, quarticity=True" in run("forecast", tmp_path / "rc.npz", *flags).stdout
    wanted = pycaw.HARDRD(neighbors=True, quarticity=True).fit(series).forecast()
    np.testing.assert_allclose(pycaw.load(tmp_path / "out.npz").cov, wanted.cov, rtol=1e-12)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--factors", 5], "more factors than assets"),
        (["--order", "1"], "two whole numbers"),
        (["--order", "1,0"], "q must be at least 1"),
        (["--horizon", 0], "--horizon"),
        (["--model", "blend", "--factors", 2], "--factors applies to"),
        (["--model", "blend", "--neighbors"], "--neighbors applies to har-drd only"),
        (["--model", "har-drd", "--quarticity"], "needs each day's intraday returns"),
        (["--to", "2024-01-04"], "too few days"),
        (["--save-fit", "no/such/folder.npz"], "does not exist"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(saved, tmp_path, flags, message):
    result = run("forecast", saved, "-o", tmp_path / "out.npz", *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert list(tmp_path.iterdir()) == [saved]


def test_the_input_is_never_overwritten(saved):
    assert "would be overwritten" in run("forecast", saved, "-o", saved).stderr


@pytest.mark.parametrize(
    ("folder", "hours", "zone"),
    [
        ("uae_trades", "10:00-14:45", "Asia/Dubai"),
        ("dow30_5min", "10:00-15:30", "America/New_York"),
    ],
)
def test_real_files_give_definite_forecasts(data, tmp_path, folder, hours, zone):
    flags = ["--hours", hours, "--tz", zone, "--factors", 3, "--horizon", 5]
    result = run("forecast", data / folder, *flags, "-o", tmp_path / "out.npz")
    assert len(re.findall(r"-\d\d +yes", result.stdout)) == 5
    assert np.linalg.eigvalsh(pycaw.load(tmp_path / "out.npz").cov).min() > 0


@pytest.mark.slow
def test_the_demo_beats_the_naive_forecasts_and_ends_with_the_true_risk():
    text = run("demo").stdout
    true, found = re.search(r"volatility is ([\d,]+).*Volatility +([\d,]+)", text, re.S).groups()
    assert int(found.replace(",", "")) == pytest.approx(int(true.replace(",", "")), rel=0.15)
    rows = re.findall(r"\d +yes +([\d.]+)% +([\d.]+)% +([\d.]+)%", text)
    errors = np.array(rows, float)
    assert errors.shape == (5, 3)
    assert (errors[:, 0] < errors[:, 1:].min(axis=1)).all()


def test_version_shows_the_vector_path():
    assert (
        f"{pycaw.__version__} (vector path: {pycaw.kernels.vector_path()})"
        in run("--version").stdout
    )


@pytest.mark.parametrize("on_terminal", [True, False])
def test_a_terminal_shows_a_fits_warning_once(saved, monkeypatch, on_terminal):
    cov = pycaw.load(saved).cov.copy()
    cov[50, 0, :] = cov[50, :, 0] = 0
    pycaw.CovarianceSeries(cov).save(saved)
    monkeypatch.setattr("pycaw.cli.output.shares_terminal", lambda: on_terminal)
    result = run("forecast", saved, "--model", "har-drd")
    assert result.stderr.count("negligible variance") == 1
    assert result.stdout.count("negligible variance") == (not on_terminal)


@pytest.mark.slow
def test_absent_assets_in_the_commands_and_their_files(tmp_path):
    series = hidden(market(60, 5), A=slice(50, None), B=slice(52))
    series.save(tmp_path / "rc.npz")
    wanted = pycaw.EWMA().fit(series).forecast(2).cov
    for name in ("f.npz", "f.csv", "f.parquet", "f.npy"):
        run(
            "forecast",
            tmp_path / "rc.npz",
            "--model",
            "ewma",
            "--horizon",
            2,
            "-o",
            tmp_path / name,
        )
        np.testing.assert_allclose(pycaw.load(tmp_path / name).cov, wanted, rtol=1e-12)
    shown = run("forecast", tmp_path / "rc.npz", "--model", "ewma").stdout
    assert "nan" not in shown
    assert "absent for over 2 days: A." in shown
    assert f"{np.linalg.eigvalsh(wanted[0, 1:, 1:])[0]:.5g}" in shown

    flags = ["--models", "ewma", "--horizon", 2, "--losses", "qlike", "-o", tmp_path / "m.parquet"]
    result = pycaw.backtest(series, {"ewma": pycaw.EWMA()}, start=48, horizon=2)
    shown = run("backtest", tmp_path / "rc.npz", *flags, "--total").stdout
    assert "each on the 3 to 4 assets" in shown
    assert pl.read_parquet(tmp_path / "m.parquet").equals(result.summary("qlike", total=True))
    run("backtest", tmp_path / "rc.npz", *flags, "--forecasts", tmp_path / "all")
    saved = pycaw.load(tmp_path / "all" / "ewma-2.npz")
    np.testing.assert_array_equal(saved.cov, result.forecasts("ewma", 2).cov)


def test_the_least_eigenvalue_of_a_large_forecast(monkeypatch):
    monkeypatch.setattr(forecast, "_MANY_ASSETS", 100)
    cov = market(4, 120).cov.mean(axis=0)
    assert forecast._least_eigenvalue(cov) == pytest.approx(np.linalg.eigvalsh(cov)[0], 1e-6, 0)
