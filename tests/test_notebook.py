"""What a notebook shows, what an editor completes, and the way to xarray."""

import inspect
import pickle
from xml.etree import ElementTree

import numpy as np
import pytest

import pycaw

HOSTILE = "<img src=x onerror='go()'>&$"


def rows(shown):
    page = ElementTree.fromstring(shown._repr_html_())
    tags = {"div", "p", "strong", "small", "br", "table", "thead", "tbody", "tr", "th", "td"}
    assert {element.tag for element in page.iter()} <= tags
    return [["".join(cell.itertext()) for cell in row] for row in page.iter("tr")]


@pytest.fixture
def uneven():
    cov = np.full((3, 3, 3), np.nan)
    cov[:, 0, 0], cov[1, :2, :2] = [1, 10, 16], [[10, 1], [1, 4]]
    dates = ["2026-02-02", "2026-02-03", "2026-02-04"]
    return pycaw.CovarianceSeries(cov, dates, [HOSTILE, "B", "C"], returns=np.eye(3))


def test_a_series_shows_each_assets_days_and_volatility(uneven):
    assert rows(uneven)[1:] == [
        [HOSTILE, "3", "2026-02-02", "2026-02-04", "3.000", "4.000"],
        ["B", "1", "2026-02-03", "2026-02-03", "2.000", "2.000"],
        ["C", "0", "", "", "", ""],
    ]


def test_results_show_their_figures_and_keep_users_text_as_text():
    cov = np.tile(np.diag([4.0, 9.0]), (8, 1, 1))
    series = pycaw.CovarianceSeries(cov, assets=[HOSTILE, "B"])
    fit = pycaw.EWMA().fit(series)
    assert rows(fit.forecast(2))[:2] == [["asset", "day 1", "day 2"], [HOSTILE, "2.000", "2.000"]]
    risk = rows(pycaw.portfolio_risk(fit, {HOSTILE: 1e6}))
    assert (risk[1], risk[-1][:2]) == (["Volatility", "2,000,000"], [HOSTILE, "1,000,000"])
    for kept in (True, False):
        result = pycaw.backtest(series, {HOSTILE: pycaw.EWMA()}, start=5, keep_forecasts=kept)
        shown = dict(zip(*rows(result), strict=True))
        assert (shown["model"], shown["qlike"]) == (HOSTILE, f"{np.log(36) + 2:.3f}")
    cov[3, 0, 0] = 0
    with pytest.warns(pycaw.DataWarning):
        halted = pycaw.Blend().fit(pycaw.CovarianceSeries(cov, assets=series.assets))
    assert rows(halted)[1][0] == "betas: day"
    assert "&lt;img" in halted._repr_html_()


def test_large_tables_show_only_their_ends():
    series = pycaw.CovarianceSeries([np.eye(300)], assets=["x" * 9999, *range(299)])
    shown = rows(pycaw.EWMA().fit(series).forecast(40))
    assert (len(shown), len(shown[0]), len(shown[1][0])) == (23, 12, 60)
    assert (shown[0][-1], shown[-2][0], shown[-1]) == ("day 40", "298", ["300 rows, 41 columns"])


@pytest.mark.slow
def test_a_figure_shows_without_pyplot_and_still_pickles(uneven):
    pytest.importorskip("matplotlib")
    figure = pickle.loads(pickle.dumps(pycaw.report.plot_heatmap(uneven, day=1)))
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_to_xarray_is_a_copy_with_the_names_of_a_store(uneven, tmp_path):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("zarr")
    data = uneven.to_xarray()
    uneven.save(tmp_path / "rc.zarr")
    stored = xarray.open_zarr(tmp_path / "rc.zarr")
    for name in ("cov", "active", "returns"):
        np.testing.assert_array_equal(data[name], getattr(uneven, name))
        assert data[name].dims == stored[name].dims
        assert not np.shares_memory(data[name].values, getattr(uneven, name))
    assert data["cov"].sel(date="2026-02-03", asset_i="B", asset_j="B") == 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["realized_covariance", "volatility_signature", "FactorCAW"])
def test_the_prompt_completes_every_keyword(name):
    jedi = pytest.importorskip("jedi")
    found = jedi.Interpreter(f"pycaw.{name}(x, ", [{"pycaw": pycaw}]).complete()
    keywords = list(inspect.signature(getattr(pycaw, name)).parameters)[1:]
    assert len(keywords) > 5
    assert {f"{keyword}=" for keyword in keywords} <= {each.name for each in found}
