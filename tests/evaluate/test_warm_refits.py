"""A backtest's quick routes against the slow ones: all windows at once, running sums, cold fits."""

import numpy as np
import pytest
from factor_days import assert_same_matrices, factor_days
from forecasters import wishart_series
from numpy.testing import assert_allclose, assert_array_equal
from uneven_markets import hidden, market

import pycaw
from pycaw.evaluate import batches
from pycaw.evaluate import schedule as windows
from pycaw.evaluate.schedule import Design
from pycaw.models.blend.averages import Averages, Leaving

pytestmark = pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")

SERIES = wishart_series(150, 5)
MODELS = {
    "caw": (pycaw.CAW(2, 2, form="scalar", intercept="target"), 2e-3),
    "factor caw": (pycaw.FactorCAW(2, n_starts=4), 1e-4),
    "factor caw, automatic": (pycaw.FactorCAW(p=0, n_starts=4), 1e-4),
    "factor caw, full": (pycaw.FactorCAW(2, form="full", intercept="full", n_starts=1), 1e-3),
    "factor caw, dynamic": (pycaw.FactorCAW(2, residual="dynamic", n_starts=4), 1e-4),
    "var": (pycaw.FactorVAR(2, 2), 1e-9),
    "var, automatic": (pycaw.FactorVAR(lags="aic"), 1e-9),
    "var, many lags": (pycaw.FactorVAR(1, 9), 1e-9),
    "har": (pycaw.HARDRD(), 1e-9),
    "blend": (pycaw.Blend(), 1e-9),
    "ewma": (pycaw.EWMA(), 1e-12),
}


@pytest.fixture
def at_once(monkeypatch):
    """How many origins each call of the quick route took."""
    counts = []

    def counting(*arguments):
        batch = batches.forecast_at_once(*arguments)
        counts.append(batch.n_origins)
        return batch

    monkeypatch.setattr(windows, "forecast_at_once", counting)
    return counts


@pytest.mark.parametrize(
    "design", [{}, {"refit_every": 5}, {"window": 90}, {"window": 90, "refit_every": 3}], ids=str
)
@pytest.mark.parametrize("name", MODELS)
def test_all_windows_at_once_are_the_windows_one_by_one(name, design, at_once, monkeypatch):
    model, tolerance = MODELS[name]
    if len(design) == 2 and name in ("blend", "factor caw, dynamic"):
        tolerance = 0.01  # Between refits, only the quick route lets old days leave.
    options = {"start": 130, "horizon": 3, **design}
    quick = pycaw.backtest(SERIES, {name: model}, **options)
    assert at_once == [20]
    monkeypatch.setattr(batches, "LARGE", 0)
    slow = pycaw.backtest(SERIES, {name: model}, **options)
    assert at_once == [20, 0]
    for horizon in (1, 3):
        ours, theirs = quick.forecasts(name, horizon), slow.forecasts(name, horizon)
        assert_same_matrices(ours.cov, theirs.cov, tolerance)
    assert_array_equal(quick._tracks[name].repaired, slow._tracks[name].repaired)
    assert quick.refits.drop("mean_loglik").equals(slow.refits.drop("mean_loglik"))
    assert_allclose(quick.refits["mean_loglik"], slow.refits["mean_loglik"], rtol=1e-5)


@pytest.mark.parametrize("refit_every", [1, 4])
def test_an_indefinite_day_ends_the_quick_route_where_it_enters(refit_every, at_once):
    cov, models = SERIES.cov.copy(), {"m": pycaw.CAW(form="scalar")}
    cov[136, 0, 0] *= -1
    design = {"start": 130, "refit_every": refit_every}
    result = pycaw.backtest(cov, models, **design)
    assert at_once == [7]
    cold = pycaw.backtest(cov, models, warm_start=False, **design)
    assert_same_matrices(result.forecasts("m").cov, cold.forecasts("m").cov, 1e-4)
    assert result.refits.select("origin", "warnings").equals(
        cold.refits.select("origin", "warnings")
    )


@pytest.mark.parametrize("model", [pycaw.Blend(), pycaw.HARDRD(), pycaw.EWMA()], ids=str)
def test_a_halt_is_reported_only_while_it_is_in_the_window(model):
    cov = SERIES.cov.copy()
    cov[[82, 127], 1] = cov[[82, 127], :, 1] = 0
    warm, cold = (
        pycaw.backtest(cov, {"m": model}, start=120, stop=132, window=40, warm_start=warm).refits
        for warm in (True, False)
    )
    reported = warm["warnings"].str.contains("negligible").fill_null(False)
    assert reported.to_list() == [True] * 3 + [False] * 5 + [True] * 4
    assert warm["warnings"].equals(cold["warnings"])


@pytest.mark.parametrize("design", [{}, {"window": 40}], ids=str)
@pytest.mark.parametrize("kind", ["matrices", "returns"])
def test_blends_warm_refits_forecast_as_well_as_cold_ones(kind, design):
    series = factor_days(130, 8)[0] if kind == "matrices" else market(130, 8, as_returns=True)
    warm, cold = (
        pycaw.backtest(series, {"m": pycaw.Blend()}, start=40, warm_start=warm, **design)
        for warm in (True, False)
    )
    assert_array_equal(warm.forecasts("m").cov[0], cold.forecasts("m").cov[0])
    assert warm.summary()["qlike"][0] / 8 < cold.summary()["qlike"][0] / 8 + 0.002


def test_blend_of_many_assets_rolls_on_from_returns_alike_on_any_threads():
    series, design = market(36, 150, n_returns=12, as_returns=True), {"start": 24, "window": 20}
    one, two = (
        pycaw.backtest(series, {"m": pycaw.Blend()}, n_jobs=n, **design).forecasts("m").cov
        for n in (1, 2)
    )
    assert_array_equal(one, two)
    assert_same_matrices(one[7], pycaw.Blend().fit(series[11:31]).forecast().cov[0], 0.15)


def test_averages_forget_exactly_the_days_that_leave():
    values, empty = np.random.default_rng(0).normal(size=(50, 3)), Averages.starting(np.zeros(3))
    rolled = empty.after(values[:20]).after(values[20:], Leaving(values[:30], 20))
    assert_allclose(rolled.means, empty.after(values[30:]).means, atol=1e-13)


@pytest.mark.parametrize("n_assets", [3, 30, 500])
@pytest.mark.parametrize("refit_every", [1, 7, 300])
def test_blocks_cover_the_windows_begin_on_refits_and_ignore_the_end(n_assets, refit_every):
    def blocks(stop):
        design = Design(
            n_days=3000, start=50, stop=stop, horizon=1, window=None, refit_every=refit_every
        )
        return design.blocks(n_assets)

    assert [k for block in blocks(3000) for k in block] == list(range(50, 3000))
    assert not any((block.start - 50) % refit_every for block in blocks(3000))
    assert blocks(700)[:-1] == blocks(3000)[: len(blocks(700)) - 1]
    if (n_assets, refit_every) == (500, 1):
        assert max(map(len, blocks(102))) <= 52 / 5


def test_cutting_blocks_where_assets_list_or_go_changes_no_forecast(monkeypatch):
    series = hidden(market(70, 7), A=slice(52), C=slice(60, None))
    design, models = Design.of(series, 45, None, 1, None, 1), {"m": pycaw.Blend()}
    # A lists (53), its history grows by half (54 to 60, and 69), and C is gone (63).
    starts = [block.start for block in windows.blocks_of(series, design)]
    assert starts == [45, 53, 54, 55, 57, 60, 63, 69]
    cut = pycaw.backtest(series, models, start=45).forecasts("m").cov
    monkeypatch.setattr(windows, "n_later_windows", lambda active, n: len(active) - n)
    assert_array_equal(pycaw.backtest(series, models, start=45).forecasts("m").cov, cut)
