import html
import pickle
import re
import sys

import numpy as np
import polars as pl
import pytest
from forecasters import Last, wishart_series
from numpy.testing import assert_allclose
from scipy.stats import skew
from uneven_markets import hidden, market

import pycaw
from pycaw.report import study
from pycaw.report.html import format_column

AWKWARD = "<b>&[red]$x$"
SERIES = wishart_series(60, 4, assets=[AWKWARD, "{{ 7 * 7 }}", "=1+1", "d"])


@pytest.fixture(scope="module")
def result():
    return study(SERIES, models={"<i>mine": Last()}, title="<u>Title")


def verdicts(result):
    return dict(result.tables["findings"].select("finding", "verdict").rows())


@pytest.mark.slow
def test_the_page_is_self_contained_and_keeps_text_as_typed(result, tmp_path):
    pytest.importorskip("matplotlib")
    result.save(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/svg+xml') == page.count("src=") == len(result.figure_names)
    assert not re.search(r'<script|<link|href="[^#]|url\(|<u>|<i>mine|<b>&\[', page)
    cells = {html.unescape(cell) for cell in re.findall(r"<td[^>]*>([^<]*)</td>", page)}
    assert {*SERIES.assets, "<i>mine"} <= cells


def test_the_tables_are_those_of_the_library(result):
    tables = result.tables
    assert not result.omissions
    with pytest.warns(pycaw.StationarityWarning):
        fit = pycaw.FactorCAW(2, p=2, q=1).fit(SERIES)
    row = tables["caw_orders"].row(3, named=True)
    assert (row["model"], row["n_params"]) == ("CAW(2,1)", 9)
    assert row["mean_loglik"] == pytest.approx(fit.mean_loglik)
    assert tables["caw_forms"]["n_params"].to_list() == [5, 7, 12]
    var = pycaw.FactorVAR(2)
    assert tables["var_order"].equals(var.fit(SERIES).order_criteria())
    coefficients = tables["var_coefficients"].drop("equation", "intercept").to_numpy()
    assert_allclose(coefficients, var.fit(SERIES).coefficients[0])
    alone = pycaw.backtest(SERIES, {"VAR(1)": var}, start=48, horizon=5).summary()
    assert_allclose(tables["errors"].filter(model="VAR(1)")["frobenius"], alone["frobenius"])


def test_the_study_has_the_checks_on_unseen_days(result):
    assert result.tables["residual_tests"].equals(result.backtest.diagnostics())
    assert result.tables["coverage"].equals(result.backtest.coverage(models="CAW(1,1)"))
    pytest.importorskip("matplotlib")
    assert len(result.figure("residuals").axes) == 6


def test_a_study_pickles(result):
    copy = pickle.loads(pickle.dumps(result))
    assert copy.tables["errors"].equals(result.backtest.summary())
    with pytest.raises(pycaw.InputError, match="eigenvalues"):
        copy.figure("pie")


@pytest.mark.slow
def test_the_papers_findings_hold_where_its_model_is_true():
    """All that follow from the model do. Each of the others is listed with its reason."""
    truth = pycaw.simulate.factor_caw(8, 500, n_factors=2, a=0.4, b=0.9)
    found = verdicts(study(truth.series, n_factors=2, horizon=2, refit_every=50))
    contradicted = {
        # A CAW(1,1) is an ARMA(1,1), which no VAR(1) captures.
        "All criteria choose a VAR of order 1",
        "The VAR(1)'s residuals are uncorrelated in time",
        # That needs noise to swamp the small eigenvalues, and these days have none.
        "Errors of the inverse hardly differ between models",
    }
    left_to_chance = {
        "Variances and covariances are skewed to the right",  # Negative ones lean left.
        "CAW(1,1) is the best order",  # The higher orders contain it.
    }
    assert len(found) == 15
    assert left_to_chance <= {name for name in found if found[name] != "not tested"}
    assert {name: found[name] for name in found.keys() - left_to_chance} == {
        name: "does not hold" if name in contradicted else "holds"
        for name in (found.keys() | contradicted) - left_to_chance
    }


@pytest.mark.slow
def test_a_study_of_assets_that_come_and_go(tmp_path):
    series = hidden(market(50, 6), A=slice(44), B=slice(43, None), C=slice(20, 22), D=slice(None))
    result = study(series, n_factors=1, start=44, horizon=2, refit_every=3, keep_forecasts=False)
    tables, dates = result.tables, series.dates.tolist()
    assert [text for text in result.omissions if "diagonal against full" not in text] == []
    assert tables["absences"].rows() == [
        ("A", 6, dates[44], dates[49], 0),
        ("B", 43, dates[0], dates[42], 0),
        ("C", 48, dates[0], dates[49], 2),
        ("D", 0, None, None, None),
    ]
    assert tables["loadings"]["asset"].to_list() == list("ACEF")
    assert tables["errors"]["qlike_days"].unique().sort().to_list() == [5, 6]
    rows = {(row["asset"], row["other"]): row for row in tables["statistics"].rows(named=True)}
    both = series.cov[44:, 0, 2]
    got = [rows["A", "C"][name] for name in ("days", "mean", "max", "min", "sd", "skewness")]
    assert_allclose(got, [6, both.mean(), both.max(), both.min(), both.std(ddof=1), skew(both)])
    assert set(rows["A", "B"].values()) == {"A", "B", 0, None}
    pytest.importorskip("matplotlib")
    names = result.figure("forecast").axes[0].get_xticklabels()
    assert [name.get_text() for name in names] == list("ACEF")
    assert result.figure("series").axes[0].get_title() == "Variance of C"
    line = pycaw.report.plot_series(series, entries=["A", "D"]).axes[0].lines[0]
    assert_allclose(line.get_ydata(), series.cov[:, 0, 0])


def test_the_faults_in_the_prices_are_listed():
    trades = pycaw.simulate.trades(pycaw.simulate.factor_caw(3, 12).series)
    times, prices = trades["A01"]
    trades["A01"] = times[: -len(times) // 16], prices[: -len(times) // 16]
    with pytest.warns(pycaw.DataWarning):
        series = pycaw.realized_covariance(trades, estimator="rv", missing="keep")
    found = study(series).tables["data_quality"]
    assert found.equals(pycaw.data_quality(series))
    assert (series.dates[-1].item(), "A01") in found.select("date", "asset").rows()


def test_the_number_of_factors_is_chosen_without_the_backtests_days():
    cov = pycaw.simulate.factor_caw(12, 40, n_factors=2).series.cov.copy()
    cov[37:, range(4), range(4)] += np.random.default_rng(0).uniform(1, 2, (3, 4))
    assert pycaw.decompose(cov).n_factors > 2
    assert len(study(cov, start=36, horizon=1).tables["factors"]) == 2


@pytest.mark.slow
@pytest.mark.parametrize(("n_days", "n_assets"), [(1, 3), (6, 3), (15, 1)])
def test_a_short_sample_gets_what_it_can_carry_and_the_reasons(n_days, n_assets, tmp_path):
    pytest.importorskip("matplotlib")
    result = study(wishart_series(n_days, n_assets, dated=False), tmp_path / "page.html")
    assert result.backtest is None
    assert "statistics" in result.tables
    assert verdicts(result)["CAW(1,1) is the best order"] == "not tested"
    page = html.unescape((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert "too few days for a backtest" in page
    assert all(omission in page for omission in result.omissions)


@pytest.mark.slow
def test_indefinite_days_leave_only_stein_undefined():
    cov = SERIES.cov.copy()
    cov[:, 3, 3] *= np.where(np.arange(60) % 5, 0.05, 4)
    result = study(cov, start=51, stop=55, horizon=1)
    assert result.tables["errors"]["stein"].is_null().all()
    assert result.tables["errors"].filter(model="CAW(1,1)")["qlike"].is_finite().all()


def test_the_tests_of_significance_need_no_arch(monkeypatch):
    monkeypatch.setitem(sys.modules, "arch", None)
    columns = study(SERIES, start=54, horizon=1).tables["significance"].columns
    assert "qlike_dm_p_value" in columns
    assert "qlike_mcs_p_value" in columns


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_factors": 5}, "more factors"),
        ({"start": 60}, "none is left"),
        ({"window": 60}, "window"),
        ({"models": {"Blend": Last()}}, "of its own named Blend"),
        ({"path": "no/such/folder/page.html"}, "does not exist"),
    ],
)
def test_a_bad_option_is_refused_and_not_left_out(options, cause):
    with pytest.raises(pycaw.InputError, match=cause):
        study(SERIES, **options)


def test_a_column_shares_one_scale():
    values = [1.5e-5, -2e-6, None, 1.25e-4]
    cells, scale, _ = format_column("mean", values, 3, values)
    assert cells == ["1.50", "\N{MINUS SIGN}0.20", "\N{EN DASH}", "12.50"]
    assert scale == "\N{MULTIPLICATION SIGN}10⁻⁵"


def test_the_dow_study_has_the_papers_table_3(panel):
    result = study(panel("dow30"), n_factors=3, start=80, stop=99)
    errors = result.tables["errors"].filter(pl.col("horizon") == 1)
    assert errors["n_params"].to_list()[:7] == [7, 10, 13, 13, 16, 25, 42]
    assert_allclose(errors["frobenius"][[0, 1, 6]], [1.4468e-3, 1.4321e-3, 1.4366e-3], rtol=2e-4)
    assert verdicts(result)["CAW(0,1) is clearly worse"] == "does not hold"
