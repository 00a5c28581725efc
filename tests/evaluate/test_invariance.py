"""What must not change any model's forecasts, on complete series and on uneven ones."""

from dataclasses import fields

import numpy as np
import pytest
from factor_days import assert_same_matrices
from month_mean import MonthMean
from numpy.testing import assert_allclose, assert_array_equal
from uneven_markets import hidden, market

import pycaw
from pycaw.evaluate import runner
from pycaw.series import days_of, trusted_series

pytestmark = pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")

# Each model, with the tolerance of rounding or of its optimiser.
MODELS = {
    "caw": (pycaw.CAW(2, 2, form="scalar", intercept="target"), 2e-3),
    "factor caw": (pycaw.FactorCAW(2, n_starts=4), 1e-4),
    "factor caw, automatic": (pycaw.FactorCAW(p=0, n_starts=4), 1e-4),
    "factor caw, scipy": (pycaw.FactorCAW(1, n_starts=1, optimizer="scipy"), 1e-4),
    "factor caw, full": (pycaw.FactorCAW(2, form="full", intercept="full", n_starts=1), 1e-3),
    "factor caw, dynamic": (pycaw.FactorCAW(2, residual="dynamic", n_starts=4), 1e-4),
    "asymmetric caw": (pycaw.CAW(form="scalar", intercept="target", asymmetric=True), 1e-3),
    "factor caw, family": (
        pycaw.FactorCAW(1, 0, asymmetric=True, components=(1, 5), initial="mean", n_starts=2),
        1e-3,
    ),
    "var": (pycaw.FactorVAR(2, 2), 1e-9),
    "var, automatic": (pycaw.FactorVAR(lags="aic"), 1e-9),
    "var, many lags": (pycaw.FactorVAR(1, 9), 1e-9),
    "har": (pycaw.HARDRD(), 1e-9),
    "har, neighbors": (pycaw.HARDRD(neighbors=True), 1e-9),
    "harq, whole days": (pycaw.CloseToClose(pycaw.HARDRD(neighbors=True, quarticity=True)), 1e-9),
    "blend": (pycaw.Blend(), 1e-9),
    "ewma": (pycaw.EWMA(), 1e-12),
    "random walk": (pycaw.RandomWalk(), 1e-12),
    "close to close": (pycaw.CloseToClose(), 1e-9),
    "har on factors": (pycaw.OnFactors(pycaw.HARDRD(), 2), 1e-9),
    "month mean": (MonthMean(), 1e-12),
    "whole days on factors": (pycaw.CloseToClose(pycaw.OnFactors(MonthMean(), 2)), 1e-9),
}
DESIGNS = [{}, {"refit_every": 5}, {"window": 90}, {"window": 90, "refit_every": 3}]
START = 120


def with_nights(series):
    sd = np.sqrt(days_of(series).variances)
    night, day = sd * np.random.default_rng(1).standard_normal((2, *sd.shape))
    days = days_of(series).with_panels(returns=night + day, overnight=night)
    return trusted_series(days, series.dates, series.assets, {})


def halted(series, day, asset):
    cov = series.cov.copy()
    cov[day, asset] = cov[day, :, asset] = 0
    return pycaw.CovarianceSeries(cov, series.dates, series.assets)


RETURNS = market(140, 5, seed=5, n_returns=30, as_returns=True)
# A lists, B misses a day, C leaves and comes back, and D goes.
GAPS = {"A": slice(126), "B": [50, 123], "C": slice(116, 131), "D": slice(134, None)}
MARKETS = {
    "complete": with_nights(halted(market(140, 5, seed=6), 127, 1)),
    "uneven": with_nights(hidden(RETURNS, **GAPS)),
}
every_model = pytest.mark.parametrize("name", MODELS)
# Quarticity needs intraday returns, which the complete market lacks.
OWN_MARKETS = {"harq, whole days": MARKETS | {"complete": with_nights(RETURNS)}}
every_model_and_market = pytest.mark.parametrize(
    ("name", "series"),
    [
        pytest.param(name, series, id=f"{kind}-{name}")
        for name in MODELS
        for kind, series in OWN_MARKETS.get(name, MARKETS).items()
    ],
)
every_design = pytest.mark.parametrize("design", DESIGNS, ids=str)


def run(series, model, n_jobs=1, **design):
    result = pycaw.backtest(series, {"m": model}, start=START, horizon=3, n_jobs=n_jobs, **design)
    assert result.failures.is_empty()
    return result


def forecasts(result):
    return np.concatenate([result.forecasts("m", horizon).cov for horizon in (1, 3)])


@pytest.mark.slow
@every_model_and_market
@every_design
def test_the_size_of_a_chunk_changes_nothing(name, series, design, monkeypatch):
    """In chunks of one, the days between refits go through the fit's own `update`."""
    model, tolerance = MODELS[name]
    whole = run(series, model, **design)
    for n_origins in (1, 7):
        monkeypatch.setattr(runner, "_CHUNK_ENTRIES", n_origins * 3 * 5**2)
        parts = run(series, model, **design)
        assert_same_matrices(forecasts(parts), forecasts(whole), tolerance)
        assert_array_equal(parts._tracks["m"].repaired, whole._tracks["m"].repaired)
        assert parts.refits.drop("mean_loglik").equals(whole.refits.drop("mean_loglik"))
        assert_allclose(parts.refits["mean_loglik"], whole.refits["mean_loglik"], rtol=1e-5)


@pytest.mark.slow
@every_model_and_market
def test_workers_and_an_empty_subclass_change_no_bit(name, series):
    model, design = MODELS[name][0], {"window": 90, "refit_every": 3}

    class Subclass(type(model)):
        pass

    twin = Subclass(
        **{field.name: getattr(model, field.name) for field in fields(model) if field.init}
    )
    assert type(twin.refitter(series[:9])) is type(model.refitter(series[:9]))
    wanted = forecasts(run(series, model, **design))
    assert_array_equal(forecasts(run(series, twin, **design)), wanted)
    assert_array_equal(forecasts(run(series, model, n_jobs=3, **design)), wanted)


@pytest.mark.slow
@every_model_and_market
def test_the_order_of_named_assets_changes_nothing(name, series):
    (model, tolerance), order = MODELS[name], np.random.default_rng(0).permutation(5)
    wanted = forecasts(run(series, model, refit_every=2))[:, order][:, :, order]
    found = forecasts(run(series[:, order], model, refit_every=2))
    assert_same_matrices(found, wanted, max(tolerance, 1e-8))


def test_nor_does_it_for_a_blend_that_scores_along_random_directions():
    series = market(30, 160, n_returns=12, as_returns=True)
    fits, results = [], []
    for own in (series, series[:, ::-1]):
        fits.append(pycaw.Blend().fit(own).forecast().cov)
        results.append(pycaw.backtest(own, {"m": pycaw.Blend()}, start=26).forecasts("m").cov)
    for forward, backward in (fits, results):
        assert_same_matrices(backward[:, ::-1, ::-1], forward, 1e-9)


@pytest.mark.slow
@every_model_and_market
def test_no_later_day_moves_an_earlier_forecast(name, series):
    model = MODELS[name][0]
    for design in DESIGNS[::3]:
        wanted = run(series, model, **design).forecasts("m").cov
        for stop in (123, 129, 136):
            found = run(series[:stop], model, **design).forecasts("m").cov
            assert_array_equal(found, wanted[: stop - START])


@pytest.mark.slow
@every_model
def test_every_model_passes_the_check_that_users_get(name):
    pycaw.testing.check_model(MODELS[name][0])
