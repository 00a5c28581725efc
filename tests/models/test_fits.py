"""What every fit of the paper's models promises."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import pycaw
from pycaw import CAW, FactorCAW, FactorVAR, InputError

STORED = Path(__file__).parents[1] / "stored"
MODELS = {
    "caw": CAW(2, 1, intercept="target"),
    "factor-caw": FactorCAW(2, form="full"),
    "dynamic": FactorCAW(2, 0, 2, residual="dynamic"),
    "factor-var": FactorVAR(2, 2),
}
pytestmark = pytest.mark.filterwarnings("ignore::pycaw.StationarityWarning")
every_model = pytest.mark.parametrize("name", MODELS)


@pytest.fixture(scope="module")
def series():
    return pycaw.simulate.factor_caw(3, 130, n_factors=3, b=0.6).series


@every_model
def test_update_leaves_the_fit_alone_and_adds_up(series, name):
    fit = MODELS[name].fit(series[:120])
    before, stepped = fit.forecast(3).cov, fit
    for day in series.cov[120:]:
        stepped = stepped.update(day)
    at_once = fit.update(series[120:])
    np.testing.assert_allclose(stepped.forecast(3).cov, at_once.forecast(3).cov, rtol=1e-12)
    np.testing.assert_array_equal(fit.forecast(3).cov, before)
    assert not np.allclose(at_once.forecast(3).cov, before, atol=0)
    assert (fit.n_days, at_once.n_days) == (120, 130)
    assert at_once.forecast().origin == stepped.forecast().origin == series.dates[-1]


@every_model
def test_a_fit_neither_changes_nor_keeps_the_callers_array(series, name):
    cov = series.cov.copy()
    fit = MODELS[name].fit(cov[:120]).update(cov[120:])
    np.testing.assert_array_equal(cov, series.cov)
    before = fit.forecast(2).cov, fit.summary()
    cov[:] = np.nan
    np.testing.assert_equal((fit.forecast(2).cov, fit.summary()), before)


@every_model
def test_saved_and_pickled_fits_carry_on_identically(series, name, tmp_path):
    fit = MODELS[name].fit(series[:120])
    fit.save(tmp_path / "fit.npz")
    for other in (pycaw.load_fit(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(fit))):
        assert (other.model, other.summary()) == (fit.model, fit.summary())
        got, wanted = (each.update(series[120:]).forecast(4) for each in (other, fit))
        np.testing.assert_array_equal(got.cov, wanted.cov)
        np.testing.assert_array_equal(got.dates, wanted.dates)


@every_model
def test_fits_stored_by_the_first_version_still_forecast_the_same(name):
    fit = pycaw.load_fit(STORED / f"{name}-fit-v1.npz")
    wanted = pycaw.load(STORED / f"{name}-forecast-v1.npz")
    assert fit.model == MODELS[name]
    np.testing.assert_allclose(fit.forecast(3).cov, wanted.cov, rtol=1e-12)
    assert f"{fit.n_params} parameters" in fit.summary()


def edit(path, change):
    members = dict(np.load(STORED / "factor-caw-fit-v1.npz"))
    meta = json.loads(members["meta"].item())
    change(members, meta)
    np.savez(path, **{**members, "meta": json.dumps(meta)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda _, meta: meta.update(format_version=3), "newer pycaw"),
        (lambda _, meta: meta["fit"].update({"class": "os.system"}), "damaged"),
        (lambda _, meta: meta.update(fit=3), "no fitted model"),
        (lambda members, _: members.pop("fit.decomposition.mean"), "damaged"),
        (lambda members, _: members.update({"fit.decomposition.mean": np.eye(5)}), "damaged"),
    ],
)
def test_a_newer_or_damaged_fit_is_refused(tmp_path, change, message):
    edit(tmp_path / "fit.npz", change)
    with pytest.raises(InputError, match=message):
        pycaw.load_fit(tmp_path / "fit.npz")


def test_any_flipped_byte_is_refused_or_harmless(tmp_path):
    source = STORED / "caw-fit-v1.npz"
    whole, wanted, refused = source.read_bytes(), pycaw.load_fit(source).forecast(2).cov, 0
    for position in range(0, len(whole), 53):
        damaged = bytearray(whole)
        damaged[position] ^= 0x55
        (tmp_path / "fit.npz").write_bytes(damaged)
        try:
            got = pycaw.load_fit(tmp_path / "fit.npz").forecast(2).cov
        except InputError:
            refused += 1
        else:
            np.testing.assert_array_equal(got, wanted)
    assert refused > 100


def test_a_fit_and_a_series_are_told_apart():
    with pytest.raises(InputError, match="load_fit"):
        pycaw.load(STORED / "caw-fit-v1.npz")
    with pytest.raises(InputError, match=r"pycaw\.load"):
        pycaw.load_fit(STORED / "caw-forecast-v1.npz")


@pytest.mark.parametrize(
    ("weekmask", "meta", "wanted"),
    [
        ("1111100", {}, ["2024-07-04", "2024-07-05", "2024-07-08"]),
        ("1111100", {"holidays": ["2024-07-04"]}, ["2024-07-05", "2024-07-08", "2024-07-09"]),
        ("1111111", {}, ["2024-07-04", "2024-07-05", "2024-07-06"]),
        ("1111001", {}, ["2024-07-04", "2024-07-07", "2024-07-08"]),
    ],
)
def test_forecasts_fall_on_the_markets_days(series, weekmask, meta, wanted):
    dates = np.busday_offset("2024-07-03", np.arange(-129, 1), weekmask=weekmask)
    fit = FactorVAR(1).fit(pycaw.CovarianceSeries(series.cov, dates, meta=meta))
    assert fit.forecast(3).dates.astype(str).tolist() == wanted


@pytest.mark.parametrize("frequency", ["W-FRI", "2W-MON", "BME", "ME", "MS", "BMS", "QE", "YE"])
def test_forecasts_of_longer_periods_are_a_period_apart(series, frequency):
    dates = pytest.importorskip("pandas").date_range("2015-01-01", periods=45, freq=frequency)
    fit = pycaw.EWMA().fit(pycaw.CovarianceSeries(series.cov[:40], dates[:40]))
    np.testing.assert_array_equal(fit.forecast(5).dates, dates[40:])
    np.testing.assert_array_equal(fit.update(series.cov[40]).forecast(4).dates, dates[41:])
    fit.update(pycaw.CovarianceSeries(series.cov[:1], dates[40:41]))
    with pytest.warns(pycaw.DataWarning, match="skips 1 period"):
        fit.update(pycaw.CovarianceSeries(series.cov[:1], dates[41:42]))


def test_holidays_breaks_and_irregular_dates(series):
    def next_dates(dates):
        ahead = pycaw.EWMA().fit(pycaw.CovarianceSeries(series.cov[:20], dates)).forecast(2).dates
        return ahead if ahead is None else ahead.astype(str).tolist()

    fridays = np.datetime64("2023-11-17") + np.arange(20) * np.timedelta64(7, "D")
    fridays[-1] -= np.timedelta64(1, "D")  # Good Friday.
    assert next_dates(fridays) == ["2024-04-05", "2024-04-12"]
    resumed = np.busday_offset("2024-07-03", np.r_[-400:-390, -9:1])
    assert next_dates(resumed) == ["2024-07-04", "2024-07-05"]
    assert next_dates(np.datetime64("2020-01-01") + (np.arange(4, 24) ** 2).astype("m8[D]")) is None


def test_update_learns_the_holidays_of_its_days(series):
    dates = np.busday_offset("2024-07-03", np.arange(-129, 1))
    fit = pycaw.EWMA().fit(pycaw.CovarianceSeries(series.cov, dates)[:-1])
    new = pycaw.CovarianceSeries(series.cov[-1:], dates[-1:], meta={"holidays": ["2024-07-04"]})
    assert str(fit.update(new).forecast().dates[0]) == "2024-07-05"


def test_update_warns_of_skipped_days_and_of_other_units(series):
    fit = pycaw.HARDRD().fit(series[:60])
    with pytest.warns(pycaw.DataWarning, match="skips 60 days"):
        fit.update(series[120:121])
    for factor in (1e4, 1e-4):
        with pytest.warns(pycaw.DataWarning, match="same units"):
            fit.update(factor * series.cov[60])
    # Neither a long weekend nor a crash is worth a word.
    assert fit.update(series[62:63]).update(20 * series.cov[63]).n_days == 62


def test_update_refuses_old_days_and_other_assets(series):
    fit = FactorVAR(1).fit(series[:120])
    with pytest.raises(InputError, match="has seen up to"):
        fit.update(series[119:])
    with pytest.raises(InputError, match="none of the fit's assets"):
        fit.update(pycaw.CovarianceSeries(series.cov[120:], assets=["x", "y", "z"]))
    with pytest.raises(InputError, match="have 2 assets, the fit 3"):
        fit.update(series.cov[120:, :2, :2])


@pytest.mark.parametrize("integer", [np.int8, np.uint8, np.uint64])
def test_numpy_integers_act_as_pythons(series, integer):
    def results(number):
        caw = FactorCAW(number(2), number(1), number(1), n_starts=number(3), seed=number(1))
        var = FactorVAR(number(2), "aic", max_lags=number(3))
        fit = caw.fit(series)
        return [
            repr((caw, var)),
            var.fit(series).forecast(number(127)).cov,
            fit.simulate(number(127), n_paths=number(5)),
            fit.portfolio_volatility(np.ones(3), number(127), n_paths=number(5)).rows(),
            pycaw.simulate.trades(series[:2], trades_per_day=number(100)),
        ]

    np.testing.assert_equal(results(integer), results(int))


def test_update_reads_the_labels_of_pandas_frames(series):
    pytest.importorskip("pandas")
    fit, frame = FactorVAR(1).fit(series[:120]), series[120:].to_pandas()
    got, wanted = fit.update(frame).forecast(), fit.update(series[120:]).forecast()
    np.testing.assert_equal((got.cov, got.dates), (wanted.cov, wanted.dates))
    day = frame.iloc[:3].droplevel(0)
    wanted = fit.update(series.cov[120]).forecast()
    np.testing.assert_array_equal(fit.update(day).forecast().cov, wanted.cov)
    np.testing.assert_array_equal(fit.update(day.iloc[::-1, ::-1]).forecast().cov, wanted.cov)
    with pytest.raises(InputError, match="rows in another order"):
        fit.update(day.iloc[::-1])


@pytest.mark.parametrize("scale", [1e-170, 1e160])
@pytest.mark.parametrize("model", [FactorCAW(1), pycaw.Blend()], ids=["caw", "blend"])
def test_scales_whose_squares_do_not_fit_are_refused(series, model, scale):
    with pytest.raises(InputError, match="rescale"):
        model.fit(scale * series.cov)
    with pytest.raises(InputError, match="rescale"):
        pycaw.backtest(scale * series.cov, {"model": model}, start=125)


def test_holidays_that_are_not_dates_are_named(series):
    odd = pycaw.CovarianceSeries(series.cov, series.dates, meta={"holidays": ["Easter"]})
    with pytest.raises(InputError, match="holidays"):
        FactorVAR(1).fit(odd).forecast()


@pytest.mark.parametrize("model", [*MODELS.values(), pycaw.Blend(), pycaw.OnFactors(pycaw.EWMA())])
def test_after_an_update_a_summary_says_which_days_its_figures_cover(series, model, tmp_path):
    fit = model.fit(series[:100])
    assert "Trained on" not in fit.summary()
    fit.update(series[100:120]).save(tmp_path / "fit.npz")
    later = pycaw.load_fit(tmp_path / "fit.npz").update(series[120:])
    for text in (later.summary(), later._repr_html_()):
        assert f"Trained on the first 100 days, to {series.dates[99]}: any estimates" in text
        assert "The forecast and the other figures are of all 130 days." in text


@pytest.mark.parametrize(
    ("name", "days"), [("caw", r"the first \d+ days:"), ("har-drd", "days that")]
)
def test_of_older_files_only_a_caws_knows_its_training_days(name, days):
    fit = pycaw.load_fit(STORED / f"{name}-fit-v1.npz")
    assert re.search(f"Trained on {days}", fit.update(fit.forecast().cov).summary())


def test_a_forecast_has_no_intraday_returns_and_makes_no_forecast_of_them(series):
    assert pycaw.Blend().fit(series).forecast().intraday is None
    assert type(pycaw.Forecast.from_intraday(np.ones((2, 3, 2)))) is pycaw.CovarianceSeries
