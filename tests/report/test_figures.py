import io
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from forecasters import Last, Mean, wishart_series
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pycaw
from pycaw import report

matplotlib = pytest.importorskip("matplotlib")

AWKWARD = "<b>&[red]$x$"
SERIES = wishart_series(80, 3, assets=[AWKWARD, "_b", r"$\bad{$"])


def texts(figure):
    """What the figure draws as plain text. Drawing also shows that nothing fails or warns."""
    figure.savefig(io.BytesIO(), format="svg")
    return [
        text.get_text()
        for text in figure.findobj(matplotlib.text.Text)
        if not text.get_parse_math()
    ]


def test_describe_agrees_with_scipy():
    table = report.describe(SERIES)
    entries = SERIES.cov[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    found = stats.describe(entries)
    expected = [
        found.mean,
        *found.minmax[::-1],
        found.variance**0.5,
        found.skewness,
        found.kurtosis,
    ]
    assert_allclose(table.drop("asset", "other").to_numpy().T, expected)
    assert table.row(3)[:2] == (AWKWARD, "_b")
    still = report.describe(np.full((7, 1, 1), 0.1))
    assert still.select("sd", "skewness").row(0) == (0, None)


def test_series_panels_show_the_entries_asked_for():
    figure = report.plot_series(SERIES, entries=["_b", (AWKWARD, "_b")])
    assert_array_equal(figure.axes[0].lines[-1].get_ydata(), SERIES.cov[:, 1, 1])
    assert_array_equal(figure.axes[1].lines[-1].get_ydata(), SERIES.cov[:, 0, 1])
    assert f"{AWKWARD} with _b" in texts(figure)
    with pytest.raises(pycaw.InputError, match="'c' is not one"):
        report.plot_series(SERIES, entries=["c"])


@pytest.mark.slow
def test_the_heat_map_shows_the_day_with_names_as_typed():
    figure = report.plot_heatmap(SERIES, day=-1)
    assert_array_equal(figure.axes[0].images[0].get_array(), SERIES.cov[-1])
    assert_allclose(figure.axes[1].images[0].get_array().diagonal(), 1)
    assert all(texts(figure).count(name) >= 4 for name in SERIES.assets)


@pytest.mark.slow
def test_a_large_heat_map_groups_assets_and_keeps_their_names_in_step():
    sector = np.arange(100) % 2
    matrix = np.equal.outer(sector, sector) + np.diag(1.0 + np.arange(100))
    axes = report.plot_heatmap(matrix[None]).axes[0]
    order = np.asarray(axes.images[0].get_array().diagonal()).astype(int) - 2
    assert np.count_nonzero(np.diff(sector[order])) == 1
    names = [int(label.get_text()) for label in axes.get_yticklabels()]
    assert len(names) <= 32
    assert names == order[axes.get_yticks().astype(int)].tolist()


@pytest.mark.slow
def test_names_that_no_font_or_margin_can_hold_still_draw():
    series = wishart_series(5, 3, assets=["x" * 300 + "end", "a\x1b\nb", "\U000e0101中"])
    shown = texts(report.plot_heatmap(series))
    assert "a\\x1b\\nb" in shown
    assert "xxxxxxxxxxxx…xxxxxxxxend" in shown
    assert texts(report.plot_series(series))


def test_factor_figures_show_the_decomposition():
    parts = pycaw.decompose(SERIES, 2)
    bars = report.plot_eigenvalues(parts).axes[0].patches
    assert_allclose([bar.get_height() for bar in bars], parts.eigenvalues)
    panels = report.plot_factors(SERIES, 2).axes
    assert_array_equal(panels[2].lines[-1].get_ydata(), parts.factors[:, 0, 1])
    with pytest.raises(pycaw.InputError, match=r"pycaw\.decompose"):
        report.plot_eigenvalues(SERIES)


def test_var_figures_agree_with_statsmodels():
    tools = pytest.importorskip("statsmodels.tsa.stattools")
    fit = pycaw.FactorVAR(2).fit(SERIES)
    series, _, acf, pacf = report.plot_var_fit(fit, entries=["F[1,0]"], dates=SERIES.dates).axes
    assert_array_equal(series.lines[0].get_xdata(), SERIES.dates[1:])
    assert_allclose(series.lines[0].get_ydata(), fit.decomposition.factors[1:, 1, 0])
    residuals = fit.residuals[:, 1]
    for axes, expected in [
        (acf, tools.acf(residuals, nlags=19)),
        (pacf, tools.pacf(residuals, nlags=19, method="ywm")),
    ]:
        assert_allclose([stem[1, 1] for stem in axes.collections[0].get_segments()], expected[1:])
    image = report.plot_var_coefficients(fit).axes[0].images[0]
    assert_array_equal(image.get_array(), fit.coefficients[0])


def test_backtest_figures_show_the_losses():
    result = pycaw.backtest(SERIES, {"_mean": Mean(), AWKWARD: Last()}, start=60, horizon=3)
    summary = result.summary()
    figure = report.plot_errors(result, losses="min_variance")
    expected = summary.filter(model=AWKWARD)["min_variance_risk"]
    assert_allclose(figure.axes[0].lines[1].get_ydata(), expected)
    assert {"_mean", AWKWARD} <= set(texts(figure))
    line = report.plot_cumulative_loss(result, "_mean").axes[0].lines[-1]
    assert line.get_ydata()[-1] == pytest.approx(20 * (summary["qlike"][1] - summary["qlike"][0]))


def test_the_signature_plot_shows_noise_on_fine_grids():
    table = pl.DataFrame(
        {
            "grid": ["1s", "1min", "5min"] * 2,
            "seconds": [1.0, 60.0, 300.0] * 2,
            "asset": [AWKWARD] * 3 + ["seconds"] * 3,
            "variance": [6.0, 2.0, 2.0, 10.0, 5.0, 5.0],
        }
    )
    figure = report.plot_signature(table)
    curves = [line.get_ydata() for line in figure.axes[0].lines[1:]]
    assert_allclose(curves, [[3, 1, 1], [2, 1, 1], [2.5, 1, 1]])
    assert AWKWARD in texts(figure)
    with pytest.raises(pycaw.InputError, match="columns"):
        report.plot_signature(table.drop("grid"))


@pytest.mark.slow
def test_figures_leave_pyplot_and_the_settings_alone():
    code = """
import io, sys, matplotlib, numpy, pycaw
before = repr(dict.items(matplotlib.rcParams))
pycaw.report.plot_heatmap(numpy.eye(2)[None]).savefig(io.BytesIO())
assert "matplotlib.pyplot" not in sys.modules and repr(dict.items(matplotlib.rcParams)) == before
"""
    subprocess.run([sys.executable, "-c", code], check=True)
