"""`fit.estimates()`, against statsmodels and against the spread between samples."""

import numpy as np
import pytest
from scipy import stats

import pycaw
from pycaw.models.blend.inference import slope_errors

pytestmark = pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")
MODELS = [
    pycaw.Blend(),
    pycaw.HARDRD(),
    pycaw.FactorVAR(2),
    pycaw.FactorCAW(2, n_starts=2),
    pycaw.FactorCAW(2, n_starts=2, residual="dynamic"),
    pycaw.CAW(form="scalar", intercept="target", n_starts=2),
]


def market(seed, n_assets=5, n_days=200):
    """Realized matrices of 39 returns a day, whose volatilities wander."""
    rng = np.random.default_rng(seed)
    logs = np.zeros((n_days, n_assets + 1))
    for t in range(1, n_days):
        logs[t] = 0.9 * logs[t - 1] + rng.normal(0, 0.1, n_assets + 1) + rng.normal(0, 0.08)
    shocks = rng.normal(size=(n_days, 39, n_assets + 1)) * np.exp(logs)[:, None] / 1000
    returns = shocks[:, :, 1:] + shocks[:, :, :1]
    return pycaw.CovarianceSeries(returns.swapaxes(1, 2) @ returns, returns=returns.sum(axis=1))


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_tests_and_intervals_follow_from_the_errors_and_outlast_an_update(model, tmp_path):
    series = market(0)
    fit = model.fit(series[:190])
    table = fit.estimates(level=0.9)
    assert table["parameter"].is_unique().all()
    known = table.drop_nulls()
    assert len(known) >= 3
    law = stats.norm(known["estimate"].to_numpy(), known["std_error"].to_numpy())
    np.testing.assert_allclose([known["lower"], known["upper"]], law.interval(0.9))
    np.testing.assert_allclose(known["t_value"], known["estimate"] / known["std_error"])
    np.testing.assert_allclose(known["p_value"], 2 * np.minimum(law.cdf(0), law.sf(0)))
    fit.update(series[190:]).save(tmp_path / "fit.npz")
    assert pycaw.load_fit(tmp_path / "fit.npz").estimates(level=0.9).equals(table)
    assert pycaw.CloseToClose(model).fit(series[:190]).estimates(level=0.9).equals(table)


def test_the_caw_table_holds_the_released_arrays():
    fit = pycaw.FactorCAW(2, n_starts=2).fit(market(0))
    table = fit.estimates()
    assert table["parameter"].to_list() == fit.param_names
    np.testing.assert_array_equal(table["estimate"], fit.params)
    np.testing.assert_array_equal(table["std_error"], fit.std_errors)


def test_var_errors_are_those_of_statsmodels():
    api = pytest.importorskip("statsmodels.api")
    fit = pycaw.FactorVAR(2, lags=2).fit(market(1))
    days = 1e4 * fit.decomposition.factors[:, [0, 1, 1], [0, 0, 1]]
    design = api.add_constant(np.hstack([days[1:-1], days[:-2]]))
    expected = api.OLS(days[2:, 1], design).fit(cov_type="HC1")
    rows = fit.estimates()[7:14]
    assert rows["parameter"][[0, 6]].to_list() == ["F[1,0]: intercept", "F[1,0]: F[1,1] t-2"]
    np.testing.assert_allclose(rows["t_value"], expected.tvalues, rtol=1e-8)


def test_har_errors_are_those_of_statsmodels_clustered_by_day():
    api = pytest.importorskip("statsmodels.api")
    series = market(2)
    sd = np.sqrt(series.cov.diagonal(0, 1, 2))
    pairs = (series.cov / sd[:, :, None] / sd[:, None])[:, *np.triu_indices(5, 1)]
    table, days = pycaw.HARDRD().fit(series).estimates(), np.arange(22, 200)
    for rows, values in [(table[:3], 2 * np.log(sd)), (table[3:], pairs)]:
        x = values - values.mean(axis=0)
        design = np.array([np.ravel([x[t - k : t].mean(0) for t in days]) for k in (1, 5, 22)])
        clusters = {"groups": days.repeat(x.shape[1]), "use_correction": False}
        expected = api.OLS(x[22:].ravel(), design.T).fit(cov_type="cluster", cov_kwds=clusters)
        np.testing.assert_allclose(rows["estimate"], expected.params, rtol=1e-6)
        np.testing.assert_allclose(rows["std_error"], expected.bse * (178 / 177) ** 0.5, rtol=1e-6)


@pytest.mark.slow
def test_blend_errors_match_the_spread_between_samples():
    tables = [pycaw.Blend().fit(market(seed)).estimates() for seed in range(80)]
    values, errors = (np.array([t[name] for t in tables]) for name in ("estimate", "std_error"))
    assert (np.isnan(errors) == ((values == 0) | (values == 1))).all()
    inside = np.isnan(errors).mean(axis=0) < 0.1
    ratios = np.nanmean(errors[:, inside], axis=0) / values[:, inside].std(axis=0)
    assert inside.sum() >= 8
    of_correlations = tables[0]["parameter"].str.starts_with("corr").to_numpy()[inside]
    assert (ratios > np.where(of_correlations, 0.5, 0.8)).all()
    assert (ratios < 1.4).all()


def test_blends_slope_errors_are_whites_when_there_is_no_ridge():
    api = pytest.importorskip("statsmodels.api")
    days = np.random.default_rng(0).standard_t(5, (50, 4))
    expected = api.OLS(days[:, 3], days[:, :3]).fit(cov_type="HC0")
    errors = slope_errors(days[:, :3, None] * days[:, None], expected.params, 0)
    np.testing.assert_allclose(errors, expected.bse * (50 / 49) ** 0.5)


def test_what_cannot_be_estimated_has_no_row_or_no_error():
    assert pycaw.EWMA().fit(market(0)).estimates().shape == (0, 7)
    assert len(pycaw.HARDRD().fit(market(0, n_assets=1)).estimates()) == 3
    for model in MODELS[:3]:
        table = model.fit([np.diag([1.0, 2.0])] * 40).estimates()
        assert table["t_value"].null_count() == len(table) > 0


@pytest.mark.parametrize("level", [0, 1, 95, "0.9"])
def test_a_level_must_be_a_probability(level):
    with pytest.raises(pycaw.InputError, match="level"):
        pycaw.EWMA().fit(market(0)).estimates(level=level)
