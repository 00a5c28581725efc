"""Models built on `pycaw.Model` and `pycaw.Fit`, and what every model shares with them."""

import copy
import pickle
import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest
from factor_days import assert_same_matrices
from forecasters import Last
from month_mean import MonthMean, MonthMeanFit
from numpy.testing import assert_allclose, assert_array_equal
from uneven_markets import hidden, market

import pycaw
from pycaw import InputError
from pycaw.testing import check_model

SERIES = market(90, 4)
NIGHTS = np.sqrt(SERIES.cov.diagonal(0, 1, 2)) * np.random.default_rng(0).normal(size=(2, 90, 4))
WHOLE_DAYS = pycaw.CovarianceSeries(SERIES.cov, returns=NIGHTS.sum(axis=0), overnight=NIGHTS[0])
MODELS = {
    "ewma": pycaw.EWMA(),
    "har": pycaw.HARDRD(),
    "blend": pycaw.Blend(),
    "var": pycaw.FactorVAR(2, 2),
    "caw": pycaw.CAW(form="scalar", intercept="target"),
    "factor caw": pycaw.FactorCAW(2, form="full", intercept="full", n_starts=1),
    "dynamic": pycaw.FactorCAW(1, residual="dynamic", n_starts=2),
    "on factors": pycaw.OnFactors(pycaw.HARDRD(), n_factors=2),
    "close to close": pycaw.CloseToClose(),
    "month mean": MonthMean(),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
pytestmark = pytest.mark.filterwarnings("ignore::pycaw.StationarityWarning")


@dataclass(frozen=True)
class ShrunkFit(pycaw.Fit):
    mean: np.ndarray
    share: float

    @property
    def params(self):
        return np.array([self.share])

    def predict(self, horizon):
        target = np.diag(self.mean.diagonal())
        return [self.share * target + (1 - self.share) * self.mean] * horizon

    def observe(self, days):
        return ShrunkFit(self.mean, self.share)


@dataclass(frozen=True)
class Shrunk(pycaw.Model):
    def train(self, series):
        share = 1 / len(series) if self.fixed_params is None else self.fixed_params[0]
        return ShrunkFit(series.cov.mean(axis=0), share)


def test_a_model_of_two_methods_forecasts_updates_and_is_saved(tmp_path):
    fit = MonthMean().fit(SERIES[:60])
    assert_allclose(fit.forecast(2).cov, [SERIES.cov[39:60].mean(axis=0)] * 2)
    fit.update(SERIES[60:70]).save(tmp_path / "fit.npz")
    later = pycaw.load_fit(tmp_path / "fit.npz").update(SERIES[70:75])
    assert (type(later), later.assets, later.n_days) == (MonthMeanFit, SERIES.assets, 75)
    assert_allclose(later.forecast().cov[0], SERIES.cov[54:75].mean(axis=0))
    assert later.forecast().dates[0] == SERIES.dates[75]
    assert later.summary() == f"MonthMean: 4 assets, 75 days, to {SERIES.dates[74]}"
    assert later.estimates().is_empty()


def test_it_never_sees_an_absent_asset(tmp_path):
    series = hidden(SERIES, A=slice(70), B=[55, 80], C=slice(84, None))
    MonthMean().fit(series[:65]).update(series[65:82]).save(tmp_path / "fit.npz")
    for fit in (MonthMean().fit(series), pycaw.load_fit(tmp_path / "fit.npz").update(series[82:])):
        forecast = fit.forecast()
        assert forecast.active[0].tolist() == [True, True, False, True]
        assert forecast.cov[0, 3, 3] == pytest.approx(SERIES.cov[-21:, 3, 3].mean())
        assert forecast.cov[0, 0, 0] == pytest.approx(SERIES.cov[-21:, 0, 0].mean(), rel=0.3)


@pytest.mark.parametrize("refit_every", [1, 4])
def test_it_is_backtested(refit_every):
    result = pycaw.backtest(SERIES, {"m": MonthMean()}, start=30, refit_every=refit_every, n_jobs=2)
    wanted = [SERIES.cov[k - 21 : k].mean(axis=0) for k in range(30, 90)]
    assert_allclose(result.forecasts("m").cov, wanted)


def test_it_works_on_factors_and_from_close_to_close(tmp_path):
    parts = pycaw.decompose(SERIES, 2)
    wanted = parts.loadings @ parts.factors[-21:].mean(axis=0) @ parts.loadings.T + parts.residual
    assert_same_matrices(pycaw.OnFactors(MonthMean(), 2).fit(SERIES).forecast().cov[0], wanted)
    month = pycaw.CloseToClose(MonthMean()).fit(WHOLE_DAYS[-21:]).forecast().cov
    mean = pycaw.CloseToClose(pycaw.EWMA(decay=1)).fit(WHOLE_DAYS[-21:]).forecast().cov
    assert_same_matrices(month, mean)
    fit = pycaw.CloseToClose(pycaw.OnFactors(MonthMean(), n_factors=2)).fit(WHOLE_DAYS[:80])
    fit.save(tmp_path / "fit.npz")
    updated = (own.update(WHOLE_DAYS[80:]) for own in (fit, pycaw.load_fit(tmp_path / "fit.npz")))
    assert_array_equal(*(own.forecast(2).cov for own in updated))


@pytest.mark.parametrize("design", [{}, {"window": 50, "refit_every": 3}], ids=str)
def test_a_caw_on_factors_is_the_factor_caw(design):
    models = {"a": pycaw.OnFactors(pycaw.CAW(n_starts=3), 2), "b": pycaw.FactorCAW(2, n_starts=3)}
    one, other = (model.fit(SERIES[:80]).update(SERIES[80:]) for model in models.values())
    assert_array_equal(one.forecast(3).cov, other.forecast(3).cov)
    assert_array_equal(one.params, other.params)
    result = pycaw.backtest(SERIES, models, start=75, **design)
    assert_array_equal(result.forecasts("a").cov, result.forecasts("b").cov)


def test_a_model_with_only_fit_and_forecast_works_on_factors(tmp_path):
    models = {"a": pycaw.OnFactors(Last(), 2), "b": pycaw.OnFactors(pycaw.RandomWalk(), 2)}
    result = pycaw.backtest(SERIES, models, start=80, refit_every=3)
    assert_same_matrices(result.forecasts("a").cov, result.forecasts("b").cov)
    with pytest.raises(InputError, match="cannot save a fit of your own model, Last"):
        models["a"].fit(SERIES).save(tmp_path / "fit.npz")


def test_a_subclass_that_changes_train_is_backtested_through_it():
    class Recent(pycaw.HARDRD):
        def train(self, series):
            return super().train(series[-40:])

    recent = pycaw.backtest(SERIES, {"m": Recent()}, start=85).forecasts("m")
    rolling = pycaw.backtest(SERIES, {"m": pycaw.HARDRD()}, start=85, window=40).forecasts("m")
    assert_same_matrices(recent.cov, rolling.cov)


@every_model
def test_every_fit_has_labelled_parameters_that_fix_reproduces(model):
    fit = model.fit(WHOLE_DAYS)
    assert len(fit.params) == len(fit.param_names) == len(fit.std_errors)
    table = fit.estimates()[: len(fit.params)]
    assert table["parameter"].to_list() == fit.param_names
    assert_array_equal(table["estimate"].to_numpy(), fit.params)
    fixed = model.fix(fit.params)
    assert type(fixed) is type(model)
    again = fixed.fit(WHOLE_DAYS)
    assert_same_matrices(again.forecast(3).cov, fit.forecast(3).cov)
    assert np.isnan(again.std_errors).all()
    assert_allclose(fixed.fit(WHOLE_DAYS[:60]).params, fit.params, rtol=1e-12)
    with pytest.raises(InputError, match=f"given {len(fit.params) + 1} parameter"):
        model.fix([*fit.params, 0.5]).fit(WHOLE_DAYS)


@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
@every_model
def test_a_backtest_keeps_fixed_parameters(model):
    fixed = model.fix(model.fit(WHOLE_DAYS[:50]).params)
    warm, cold, free = (
        pycaw.backtest(WHOLE_DAYS, {"m": own}, start=84, warm_start=warm).forecasts("m").cov
        for own, warm in [(fixed, True), (fixed, False), (model, True)]
    )
    uses_blend = model in [MODELS[name] for name in ("blend", "dynamic", "close to close")]
    assert_same_matrices(warm, cold, 0.02 if uses_blend else 1e-9)
    assert np.array_equal(warm, free) == (model in (MODELS["ewma"], MODELS["month mean"]))


def test_a_fixed_caw_is_its_recursion_and_has_the_kernels_likelihood(tmp_path):
    theta = np.r_[30, np.full(4, 2e-3), np.full(4, 0.7), np.full(4, 0.6)]
    pycaw.CAW().fix(theta).fit(SERIES).save(tmp_path / "fit.npz")
    fit, mean = pycaw.load_fit(tmp_path / "fit.npz"), SERIES.cov[0]
    for day in SERIES.cov:
        mean = 4e-6 * np.eye(4) + 0.49 * mean + 0.36 * day
    assert_same_matrices(fit.forecast().cov[0], mean)
    assert fit.mean_loglik == pytest.approx(pycaw.kernels.CawLikelihood(SERIES.cov)(theta)[0])
    assert fit.optimization_result is None
    assert fit.model == pycaw.CAW().fix(theta) != pycaw.CAW()
    assert "13 parameters, given" in fit.summary()


def test_a_fixed_blend_takes_its_slopes_on_intraday_returns():
    series = market(60, 4, as_returns=True)
    fit = pycaw.Blend().fit(series)
    assert fit.param_names[-1] == "slope: surprise"
    assert_same_matrices(
        pycaw.Blend().fix(fit.params).fit(series).forecast().cov, fit.forecast().cov
    )


@pytest.mark.parametrize(
    ("model", "params", "cause"),
    [
        (pycaw.HARDRD(), [np.nan] * 6, "finite numbers"),
        (pycaw.HARDRD(), np.zeros((2, 3)), "a vector"),
        (pycaw.Blend(), np.ones(17), "sum to one"),
        (MODELS["caw"], [2, 0.7, 0.6], "nu must be above 3"),
        (MODELS["caw"], [20, 0, 3], "not positive definite"),
        (pycaw.OnFactors(Last()), [], "Last is no pycaw.Model"),
    ],
)
def test_parameters_that_cannot_be_used_are_refused(model, params, cause):
    with pytest.raises(InputError, match=cause):
        model.fix(params).fit(SERIES)


def test_a_model_of_ones_own_is_fixed_through_fixed_params():
    assert Shrunk().fit(SERIES).estimates().row(0)[:2] == ("params[0]", 1 / 90)
    fit = Shrunk().fix([1]).fit(SERIES[:80]).update(SERIES[80:])
    assert_allclose(fit.forecast().cov[0], np.diag(SERIES.cov[:80].mean(axis=0).diagonal()))

    class Deaf(Shrunk):
        def train(self, series):
            return Shrunk().train(series)

    with pytest.raises(InputError, match=r"Deaf\.train ignores self\.fixed_params"):
        Deaf().fix([1]).fit(SERIES)


@every_model
def test_scikit_learn_clones_every_model(model):
    clone = pytest.importorskip("sklearn.base").clone
    assert clone(model) == model
    assert clone(model.fix([0.5])) == model.fix([0.5]) != model


@every_model
def test_a_fit_stays_as_it_was_whatever_happens_to_arrays(model):
    cov = SERIES.cov.copy()
    fit = model.fit(pycaw.CovarianceSeries(cov, returns=WHOLE_DAYS.returns))
    wanted = fit.forecast(2).cov.copy()
    cov *= 252
    for own in (fit, pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        holders = [own, *([own.decomposition] if hasattr(own, "decomposition") else [])]
        public = [getattr(one, name) for one in holders for name in dir(one) if name[0] != "_"]
        for array in public:
            if isinstance(array, np.ndarray) and array.flags.writeable:
                array *= 100
        assert_array_equal(own.forecast(2).cov, wanted)


@pytest.mark.parametrize("kind", [dict, dict[str, float], "list[float] | None"], ids=str)
def test_a_field_that_cannot_be_saved_is_refused_when_the_class_is_defined(kind):
    with pytest.raises(InputError, match=r"the field extra of Odd is a (dict|list)"):
        type("Odd", (MonthMeanFit,), {"__annotations__": {"extra": kind}})


def test_params_may_be_a_field(tmp_path):
    @dataclass(frozen=True)
    class LevelFit(pycaw.Fit):
        params: np.ndarray
        param_names: tuple[str, ...]
        size: int

        def predict(self, horizon):
            return np.tile(self.params[0] * np.eye(self.size), (horizon, 1, 1))

        def observe(self, days):
            return self

    class Level(pycaw.Model):
        def train(self, series):
            return LevelFit(np.array([2e-4]), ("level",), len(series.assets))

    Level().fit(SERIES[:80]).update(SERIES[80:]).save(tmp_path / "fit.npz")
    fit = pycaw.load_fit(tmp_path / "fit.npz")
    assert (fit.n_params, fit.estimates().row(0)[:3]) == (1, ("level", 2e-4, None))
    assert_array_equal(fit.forecast().cov[0], 2e-4 * np.eye(4))


def test_a_fit_that_is_no_dataclass_and_nights_on_factors_are_refused():
    with pytest.raises(InputError, match="Odd must be a frozen dataclass"):
        type("Odd", (pycaw.Fit,), {"__init__": lambda self: None})
    with pytest.raises(InputError, match=r"write CloseToClose\(OnFactors"):
        pycaw.OnFactors(pycaw.CloseToClose())


def test_a_value_that_cannot_be_saved_is_refused_before_a_file_is_written(tmp_path):
    fit = replace(Shrunk().fit(SERIES), share={"a": 1})
    with pytest.raises(InputError, match=r"fit\.share is a dict, which cannot be saved"):
        fit.save(tmp_path / "fit.npz")
    assert not list(tmp_path.iterdir())


def test_a_stored_name_belongs_to_one_class(tmp_path):
    with pytest.raises(InputError, match="Thief cannot be stored as 'average-fit'"):

        class Thief(MonthMeanFit, stored_as="average-fit"):
            pass

    pycaw.EWMA().fit(SERIES).save(tmp_path / "fit.npz")
    assert type(pycaw.load_fit(tmp_path / "fit.npz")) is pycaw.AverageFit


@pytest.mark.slow
def test_a_file_never_imports_its_class(tmp_path):
    MonthMean().fit(SERIES).save(path := tmp_path / "fit.npz")
    script = f"import pycaw; pycaw.load_fit({str(path)!r})"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "month_mean:MonthMeanFit, which is not defined here" in done.stderr


@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        ({"predict": lambda self, horizon: self.recent[-1]}, r"predict\(2\) must have the shape"),
        ({"predict": lambda self, horizon: self.recent[:2] * np.nan}, "NaN"),
        ({"predict": lambda self, horizon: np.triu(self.recent[:2])}, "not symmetric"),
        ({"observe": lambda self, days: None}, "observe must return a new fit"),
    ],
)
def test_a_faulty_fit_is_told_its_fault(methods, cause):
    class Model(pycaw.Model):
        def train(self, series):
            return type("Odd", (MonthMeanFit,), methods)(series.cov)

    with pytest.raises(InputError, match=cause):
        Model().fit(SERIES[:80]).update(SERIES[80:]).forecast(2)


def test_what_train_gives_is_checked_and_is_not_yet_a_whole_fit():
    class Bare(pycaw.Model):
        def train(self, series):
            return series.cov[-1]

    with pytest.raises(InputError, match=r"Bare must train a pycaw\.Fit, not a ndarray"):
        Bare().fit(SERIES)
    with pytest.raises(InputError, match="call the model's fit"):
        MonthMean().train(SERIES).forecast()


def with_refitter(days_of_window):
    class Running(pycaw.Refitter):
        def refit(self, first, stop):
            return MonthMeanFit(days_of_window(self.series, first, stop))

    class Model(MonthMean):
        def refitter(self, series):
            return Running(self, series)

    return Model()


@pytest.mark.slow
def test_the_check_passes_sound_models():
    for model in (with_refitter(lambda series, _, stop: series.cov[stop - 21 : stop]), Last()):
        check_model(model)
    check_model(pycaw.Blend(), hidden(market(40, 3, as_returns=True), B=slice(9)))


@pytest.mark.parametrize(
    "peek",
    [
        lambda series, first, stop: series.cov[first : stop + 1],
        lambda series, first, stop: series.cov[first:stop] + 1e-9 * series.cov.mean(axis=0),
    ],
)
def test_the_check_finds_a_look_ahead(peek):
    with pytest.raises(AssertionError, match="look-ahead"):
        check_model(with_refitter(peek))


def test_the_check_finds_randomness_and_updates_that_do_not_add_up():
    rng = np.random.default_rng(0)
    with pytest.raises(AssertionError, match="seed any randomness"):
        check_model(with_refitter(lambda series, a, b: series.cov[a:b] * rng.uniform(1, 2)))

    class LastOnlyFit(MonthMeanFit):
        def observe(self, days):
            return super().observe(days[-1:])

    class LastOnly(pycaw.Model):
        def train(self, series):
            return LastOnlyFit(series[-21:].cov)

    with pytest.raises(AssertionError, match="one by one"):
        check_model(LastOnly())
