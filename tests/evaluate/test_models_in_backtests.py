"""pycaw's own models in a backtest."""

import numpy as np
import pytest
from factor_days import factor_days
from forecasters import wishart_series
from numpy.testing import assert_allclose, assert_array_equal

import pycaw

pytestmark = pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")

SERIES = wishart_series(76, 4)
MODELS = {
    "caw": pycaw.CAW(),
    "caw, targeted": pycaw.CAW(form="scalar", intercept="target"),
    "factor caw": pycaw.FactorCAW(2),
    "factor caw, automatic": pycaw.FactorCAW(),
    "factor caw, full": pycaw.FactorCAW(2, form="full", intercept="full"),
    "factor caw, dynamic": pycaw.FactorCAW(2, residual="dynamic"),
    "var": pycaw.FactorVAR(2),
    "var, automatic": pycaw.FactorVAR(lags="aic"),
    "har": pycaw.HARDRD(),
    "blend": pycaw.Blend(),
    "ewma": pycaw.EWMA(),
    "random walk": pycaw.RandomWalk(),
}
DESIGNS = [{}, {"refit_every": 3}, {"window": 50}, {"window": 50, "refit_every": 4}]


@pytest.mark.slow
@pytest.mark.parametrize("design", [*DESIGNS, {"warm_start": False}], ids=str)
def test_later_days_never_move_a_forecast(design):
    other = SERIES.cov.copy()
    other[66:] = 50 * wishart_series(10, 4, seed=1).cov
    other[67] *= -1
    changed = pycaw.CovarianceSeries(other, SERIES.dates)
    before, after = (
        pycaw.backtest(series, MODELS, start=62, stop=68, horizon=3, **design)
        for series in (SERIES, changed)
    )
    assert before.failures.is_empty()
    for name in MODELS:
        for horizon in (1, 3):
            old, new = (result.forecasts(name, horizon).cov for result in (before, after))
            assert_array_equal(old[:5], new[:5], err_msg=name)
            assert not np.allclose(old[5], new[5], rtol=1e-3, atol=0), name


def test_more_days_leave_earlier_forecasts_as_they_were():
    short, long = (pycaw.backtest(SERIES[:end], MODELS, start=66) for end in (70, 76))
    for name in MODELS:
        assert_array_equal(short.forecasts(name).cov, long.forecasts(name).cov[:4], err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_forecasts_are_those_of_fitting_by_hand(design):
    result = pycaw.backtest(SERIES, MODELS, start=66, stop=73, horizon=2, **design)
    fitted = 72 - 6 % design.get("refit_every", 1)
    first = fitted - design.get("window", fitted)
    for name, model in MODELS.items():
        if "full" in name:  # On 50 days it has several optima, and a warm start may keep another.
            continue
        fit = model.fit(SERIES[first:fitted])
        fit = fit.update(SERIES[fitted:72]) if fitted < 72 else fit
        expected = fit.forecast(2).cov[1]
        # Blend's warm refits keep each past day as the weights of its time left it.
        tolerance = 1e-4
        if name in ("blend", "factor caw, dynamic"):
            tolerance = 0.03 if "window" in design else 0.005
        assert_allclose(result.forecasts(name, 2).cov[-1], expected, rtol=tolerance, err_msg=name)


def test_a_subclass_keeps_its_own_fit():
    class Doubled(pycaw.EWMA):
        def fit(self, data):
            return super().fit(2 * data.cov)

    result = pycaw.backtest(SERIES, {"plain": pycaw.EWMA(), "doubled": Doubled()}, start=70)
    assert_allclose(result.forecasts("doubled").cov, 2 * result.forecasts("plain").cov)


def test_windows_too_short_fail_alone():
    with pytest.warns(pycaw.DataWarning, match="har: 6 of 10 windows failed.*too few days"):
        result = pycaw.backtest(SERIES, {"har": pycaw.HARDRD()}, start=20, stop=30)
    assert result.forecasts("har").dates[0] == SERIES.dates[26]


def test_the_fits_concerns_come_as_one_warning():
    growing = SERIES.cov * 1.2 ** np.arange(76)[:, None, None]
    with pytest.warns(pycaw.PycawWarning) as caught:
        result = pycaw.backtest(growing, {"a": pycaw.FactorCAW(1), "b": pycaw.CAW()}, start=70)
    (warning,) = (w for w in caught if w.category is pycaw.StationarityWarning)
    assert "a: 6 of 6 fits" in str(warning.message)
    assert "b: 6 of 6 fits" in str(warning.message)
    assert warning.filename == __file__
    assert result.refits["stationary"].to_list() == [False] * 12
    assert result.refits["warnings"].str.contains("not stationary").all()


@pytest.mark.parametrize("warm_start", [True, False])
def test_the_papers_table_3_design(panel, warm_start):
    models = {
        "01": pycaw.FactorCAW(3, p=0, q=1),
        "11": pycaw.FactorCAW(3, p=1, q=1),
        "var": pycaw.FactorVAR(3),
    }
    result = pycaw.backtest(panel("dow30"), models, start=80, stop=99, warm_start=warm_start)
    summary = result.summary()
    reference = [
        [1.4468e-3, 1.1956e-3, 2.5995e5, 1.6906e5],
        [1.4321e-3, 1.1835e-3, 2.5996e5, 1.6906e5],
        [1.4366e-3, 1.1707e-3, 2.5991e5, 1.6898e5],
    ]
    assert_allclose(summary.select(pycaw.evaluate.LOSSES[:4]).to_numpy(), reference, rtol=2e-4)
    assert summary["n_params"].to_list() == [7, 10, 42]
    assert summary["days"].to_list() == [19] * 3


def test_a_warm_start_does_not_stay_at_zero_once_a_spike_has_left():
    cov, _ = factor_days(90, 3)
    cov[10, 0] *= 1e3
    cov[10, :, 0] *= 1e3
    models = {"caw": pycaw.CAW(form="scalar", intercept="target")}
    assert models["caw"].fit(cov[:60]).A.max() < 1e-3
    warm, cold = (
        pycaw.backtest(cov, models, start=60, window=60, warm_start=warm_start).refits
        for warm_start in (True, False)
    )
    assert_allclose(warm["mean_loglik"][11:], cold["mean_loglik"][11:], rtol=1e-8)


@pytest.mark.parametrize("warm_start", [True, False])
def test_a_window_in_which_an_asset_never_trades_fails_warm_or_cold(warm_start):
    cov = SERIES.cov.copy()
    cov[30:52, 1] = cov[30:52, :, 1] = 0
    models = {"caw": pycaw.FactorCAW(1), "var": pycaw.FactorVAR(1)}
    result = pycaw.backtest(cov, models, start=45, stop=56, window=20, warm_start=warm_start)
    assert result.failures["origin"].to_list() == [49, 50, 51] * 2
    assert result.failures["error"].str.contains("variance of 1 is zero").all()


def test_a_forecast_may_be_a_pandas_frame_and_its_labels_are_checked():
    pytest.importorskip("pandas")

    class Framed:
        def __init__(self, convert):
            self.convert = convert

        def fit(self, series):
            self.inner = pycaw.EWMA().fit(series)

        def forecast(self, horizon):
            return self.convert(self.inner.forecast(horizon).to_pandas())

    models = {"own": pycaw.EWMA(), "frame": Framed(lambda frame: frame)}
    result = pycaw.backtest(SERIES, models, start=70, horizon=2)
    assert_array_equal(result.forecasts("frame", 2).cov, result.forecasts("own", 2).cov)
    backwards = Framed(lambda frame: frame.droplevel(0).iloc[::-1, ::-1])
    with pytest.raises(pycaw.InputError, match="assets in another order"):
        pycaw.backtest(SERIES, {"backwards": backwards}, start=70)


def test_options_of_the_wrong_type_are_refused():
    models = {"ewma": pycaw.EWMA()}
    with pytest.raises(pycaw.InputError, match="warm_start must be True or False"):
        pycaw.backtest(SERIES, models, start=70, warm_start="no")
    with pytest.raises(pycaw.InputError, match="a model must be one of ewma"):
        pycaw.backtest(SERIES, models, start=70).summary(models=3)
