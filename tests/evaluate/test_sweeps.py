"""Lists of horizons, combined results, users' losses, and what models share."""

import runpy
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from forecasters import wishart_series
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import pycaw
from pycaw.evaluate import combine, runner

MODELS = {"ewma": pycaw.EWMA(decay=0.9), "har": pycaw.HARDRD()}


def gappy(seed=0):
    base = wishart_series(90, 4, seed=seed)
    cov, returns = base.cov.copy(), np.random.default_rng(0).normal(0, 0.02, (90, 4))
    for days, asset in [(slice(20, 22), 0), (slice(75, None), 3), (slice(66, 67), 1)]:
        cov[days, asset] = cov[days, :, asset] = returns[days, asset] = np.nan
    return pycaw.CovarianceSeries(cov, base.dates, returns=returns)


def same(first, second):
    assert first.schema == second.schema
    numbers = pl.selectors.float()
    assert_frame_equal(first.drop(numbers), second.drop(numbers))
    assert_allclose(first.select(numbers).to_numpy(), second.select(numbers).to_numpy(), rtol=1e-8)


def absolute(forecast, realized):
    return np.abs(forecast - realized).sum()


@pytest.mark.slow
@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("horizons", [[1, 5, 9], [6], [3, 2]])
def test_listed_horizons_are_those_of_a_whole_backtest(horizons, keep):
    whole = pycaw.backtest(gappy(), MODELS, start=60, horizon=9)
    some = pycaw.backtest(gappy(), MODELS, start=60, horizon=horizons, keep_forecasts=keep)
    assert some.horizons == sorted(horizons)
    listed = pl.col("horizon").is_in(horizons)
    for total in (False, True):
        same(some.losses(total=total), whole.losses(total=total).filter(listed))
        same(some.summary(total=total), whole.summary(total=total).filter(listed))
    same(some.calibration(horizon=horizons[-1]), whole.calibration(horizon=horizons[-1]))
    with pytest.raises(pycaw.InputError, match="horizon is 4, but the backtest ran with"):
        some.diebold_mariano("har", horizon=4)


def test_totals_and_single_days_wherever_there_is_a_horizon():
    series = gappy()[:65]
    whole = pycaw.backtest(series, MODELS, start=40, horizon=9)
    some = pycaw.backtest(series, MODELS, start=40, horizon=[9])
    assert len(some._tracks["har"].cov) == 2
    days = [whole.forecasts("har", h).cov[:17] for h in range(1, 10)]
    assert_allclose(some.forecasts("har", 9, total=True).cov, sum(days))
    assert_allclose(some.forecasts("har", 9).cov, days[-1])
    row = some.calibration(horizon=9, total=False, models="har").row(2, named=True)
    assert row["forecast"] ** 2 == pytest.approx(days[-1][:, 0, 0].mean())
    assert row["realized"] ** 2 == pytest.approx(np.mean(series.returns[48:, 0] ** 2))


def test_figures_take_totals_and_functions():
    pytest.importorskip("matplotlib")
    result = pycaw.backtest(gappy(), MODELS, start=60, horizon=[1, 5])
    means = result.summary(absolute, total=True)["absolute"]
    errors = pycaw.report.plot_errors(result, losses=absolute, total=True)
    assert_allclose(errors.axes[0].lines[0].get_xydata(), [[1, means[0]], [5, means[2]]])
    sums = pycaw.report.plot_cumulative_loss(result, "har", loss=absolute, horizon=5, total=True)
    assert sums.axes[0].lines[-1].get_ydata()[-1] == pytest.approx(26 * (means[2] - means[3]))


@pytest.mark.parametrize("keep", [True, False])
def test_a_loss_can_be_a_function(keep):
    series, losses = gappy(), {"l1": absolute, "q": "qlike"}
    forecasts = pycaw.backtest(series, MODELS, start=60).forecasts("har")
    wanted = np.nansum(np.abs(forecasts.cov - series.cov[60:]), axis=(1, 2))
    result = pycaw.backtest(series, MODELS, start=60, losses=losses, keep_forecasts=keep)
    assert_allclose(result.losses().filter(model="har")["l1"], wanted)
    assert_allclose(pycaw.evaluate.losses(forecasts, series, losses=absolute)["absolute"], wanted)
    same(result.model_confidence_set(loss="l1"), result.model_confidence_set(loss=absolute))


def test_functions_of_one_name_are_not_confused():
    result = pycaw.backtest(gappy(), MODELS, start=80)
    assert [result.summary(lambda f, x, k=k: k)["<lambda>"][0] for k in (1, 2)] == [1, 2]
    before = result.summary("qlike")
    assert result.summary({"qlike": lambda f, x: 7})["qlike"][0] == 7
    same(result.summary("qlike"), before)
    for losses, cause in [
        ([lambda f, x: 1, lambda f, x: 2], "two losses are named"),
        ({"days": absolute}, "cannot be named"),
        (lambda f, x: f - x, "one finite number"),
    ]:
        with pytest.raises(pycaw.InputError, match=cause):
            result.summary(losses)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pycaw.StationarityWarning")
@pytest.mark.parametrize("keep", [True, False])
def test_combined_results_are_their_parts_on_the_common_days(keep):
    series = gappy()
    parts = {
        "all": pycaw.backtest(series, MODELS, start=50, stop=85, horizon=5, keep_forecasts=keep),
        "40": pycaw.backtest(series, MODELS, start=57, horizon=[1, 4, 7], window=40, refit_every=5),
    }
    both = combine(parts)
    assert both.horizons == [1, 4]
    assert set(both.summary().filter(horizon=1)["days"]) == {28}
    common = pl.col("origin").is_between(*series.dates[[56, 83]].tolist())
    for label, part in parts.items():
        wanted = part.losses(total=True).filter(
            common, pl.col("horizon").is_in([1, 4]), model="har"
        )
        found = both.losses(total=True).filter(model=f"har, {label}")
        same(found.drop("model"), wanted.drop("model"))
        weights = part.portfolios().weights("har")
        found = both.portfolios().weights(f"har, {label}")
        same(found, weights.filter(pl.col("date").is_between(*series.dates[[57, 84]].tolist())))
    assert both.calibration(horizon=4)["days"][0] == 28


def test_results_that_do_not_compare_are_not_combined():
    first = pycaw.backtest(gappy(), MODELS, start=70, stop=80)
    for other, cause in [
        (first, "two models are named ewma"),
        (pycaw.backtest(gappy(seed=1), MODELS, start=70), "different series"),
        (pycaw.backtest(gappy(), MODELS, start=80), "no day in common"),
        (pycaw.backtest(gappy(), MODELS, start=70, horizon=[2]), "no horizon"),
        (None, "what pycaw.backtest returns"),
    ]:
        with pytest.raises(pycaw.InputError, match=cause):
            combine([first, other])


def test_models_share_filled_days_and_the_realized_matrices(monkeypatch):
    calls = []

    def count(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: calls.append(name) or original(*given))

    count(runner, "ImputedWindow")
    count(pycaw.evaluate.track, "Outcomes")
    counts, results = [], []
    for decays in ([0.9], [0.5, 0.7, 0.9]):
        models = {str(decay): pycaw.EWMA(decay=decay) for decay in decays}
        results.append(pycaw.backtest(gappy(), models, start=60, keep_forecasts=False, n_jobs=1))
        counts.append(sorted(calls))
        calls.clear()
    assert counts[0] == counts[1]
    assert set(counts[0]) == {"ImputedWindow", "Outcomes"}
    assert results[0].losses().equals(results[1].losses().filter(model="0.9"))


@pytest.mark.slow
def test_the_example_sweeps_fifty_settings(tmp_path):
    pytest.importorskip("matplotlib")
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "sweep.py"))
    result = example["sweep"](pycaw.simulate.factor_caw(4, 350).series, start=100)
    assert (len(result.models), result.horizons) == (100, [1, 5, 22])
    table = example["report"](result, tmp_path / "sweep.png")
    assert table.filter(horizon=1, model="ewma 0.3, expanding")["included"].to_list() == [False]
    assert table.group_by("horizon").agg(pl.col("included").any())["included"].all()
    assert (tmp_path / "sweep.png").stat().st_size > 10_000
