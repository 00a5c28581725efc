"""HAR-DRD with neighbours and quarticity, against a literal twin."""

import itertools

import numpy as np
import pytest
from factor_days import assert_same_matrices, to_correlations
from numpy.testing import assert_allclose, assert_array_equal
from uneven_markets import market

import pycaw
from pycaw.universe.imputed import ImputedWindow

BOTH = pycaw.HARDRD(neighbors=True, quarticity=True)
OPTIONS = [pycaw.HARDRD(neighbors=True), pycaw.HARDRD(quarticity=True), BOTH]
every_option = pytest.mark.parametrize("model", OPTIONS, ids=["neighbors", "quarticity", "both"])


def jumpy(n_days, n_assets):
    """Jumps add to a day's variance and to its quarticity, and say nothing of the next day."""
    returns = market(n_days, n_assets, seed=2, n_returns=40, as_returns=True).intraday.copy()
    returns[:, 7] *= np.where(np.random.default_rng(0).random((n_days, n_assets)) < 0.15, 10, 1)
    return pycaw.CovarianceSeries.from_intraday(returns, assets=list("ABCDEFG"[:n_assets]))


def neighbors_map(members):
    """Row i averages the other series that share a member with series i; None without any."""
    links = np.array([[a != b and bool(a & b) for b in members] for a in members], dtype=float)
    return links / links.sum(axis=1, keepdims=True) if links.any() else None


class Literal:
    """One pooled regression, with every regressor written out."""

    def __init__(self, values, neighbors, errors=None):
        self.mean, self.neighbors = values.mean(axis=0), neighbors
        self.days = list(values - self.mean)
        self.excess = None if errors is None else np.nan_to_num(errors - np.nanmean(errors, 0))
        rows = np.array([self.regressors(self.days[:t]) for t in range(22, len(values))])
        clusters = {"groups": np.repeat(np.arange(len(rows)), len(self.mean))}
        sm = pytest.importorskip("statsmodels.api")
        self.ols = sm.OLS(np.ravel(self.days[22:]), rows.reshape(-1, rows.shape[2])).fit(
            cov_type="cluster", cov_kwds=clusters | {"use_correction": False}
        )
        self.std_errors = self.ols.bse * np.sqrt(len(rows) / (len(rows) - 1))
        self.residuals = self.ols.resid.reshape(len(rows), -1)

    def regressors(self, days):
        terms = [np.mean(days[-span:], axis=0) for span in (1, 5, 22)]
        if self.neighbors is not None:
            terms += [self.neighbors @ term for term in terms]
        if self.excess is not None:
            is_seen = len(days) <= len(self.excess)
            terms.append(days[-1] * (self.excess[len(days) - 1] if is_seen else 0))
        return np.column_stack(terms)

    def forecast(self, horizon):
        days = list(self.days)
        for _ in range(horizon):
            days.append(self.regressors(days) @ self.ols.params)
        return days[-horizon:] + self.mean


def literal_logs(model, returns, variances):
    errors = np.sqrt(returns.shape[1] / 3 * (returns**4).sum(axis=1)) / (returns**2).sum(axis=1)
    others = neighbors_map([{"market", i} for i in range(returns.shape[2])])
    return Literal(
        np.log(variances), others if model.neighbors else None, errors if model.quarticity else None
    )


@pytest.mark.slow
@every_option
@pytest.mark.parametrize("n_assets", [1, 2, 3, 4, 7])
def test_estimates_and_forecasts_equal_the_literal_twin(model, n_assets):
    series = jumpy(160, n_assets)
    fit = model.fit(series)
    forecast = fit.forecast(30).cov
    parts = [logs := literal_logs(model, series.intraday, series.cov.diagonal(0, 1, 2))]
    if pairs := list(itertools.combinations(range(n_assets), 2)):
        at = (slice(None), *np.transpose(pairs))
        sharing = neighbors_map(list(map(set, pairs))) if model.neighbors else None
        parts.append(Literal(to_correlations(series.cov)[at], sharing))
        assert_allclose(to_correlations(forecast)[at], parts[1].forecast(30), rtol=1e-7)
    assert_allclose(fit.params, np.concatenate([own.ols.params for own in parts]), atol=1e-7)
    assert_allclose(fit.std_errors, np.concatenate([own.std_errors for own in parts]), rtol=1e-6)
    assert fit.estimates()["parameter"].to_list() == fit.param_names

    # A unit surprise in all the assets, and one that sums to nothing, as later days inherit them.
    residuals, growth = logs.residuals, 0
    common = (residuals.mean(axis=1) ** 2).mean() / (residuals**2).mean()
    for share, surprise in [(common, np.ones(n_assets)), (1 - common, np.eye(n_assets)[0])]:
        if share > 1e-9:
            surprise = surprise if surprise.all() else surprise - surprise.mean()
            days = [0 * surprise] * 200 + [surprise / surprise[0]]
            for _ in range(29):
                days.append(logs.regressors(days) @ logs.ols.params)
            growth += share * np.cumsum(np.array(days[200:])[:, :1] ** 2, axis=0)
    near = np.log(np.exp(residuals).mean(axis=0))
    far = np.log(np.exp(logs.days).mean(axis=0))
    correction = np.clip(growth * near, near, np.maximum(near, far))
    assert_allclose(forecast.diagonal(0, 1, 2), np.exp(logs.forecast(30) + correction), rtol=1e-7)


def test_a_day_that_jumps_is_trusted_less():
    fit = pycaw.HARDRD(quarticity=True).fit(jumpy(400, 5))
    row = fit.estimates().row(3, named=True)
    assert row["parameter"] == "log variances: quarticity"
    assert row["t_value"] < -4
    assert f"  quarticity  {row['estimate']:9.4f}" in fit.summary()


def test_filled_and_halted_days_have_the_mean_error():
    returns = jumpy(90, 4).intraday.copy()
    returns[50, :, 1], returns[[60, 89], :, 2] = 0, np.nan
    series = pycaw.CovarianceSeries.from_intraday(returns)
    with pytest.warns(pycaw.DataWarning, match="^1 negative"):
        fit = BOTH.fit(series)
    variances = ImputedWindow(series, 90).series.cov.diagonal(0, 1, 2).copy()
    variances[50, 1], returns[50, :, 1] = variances[49, 1], np.nan
    logs = literal_logs(BOTH, returns, variances)
    assert_allclose(fit.params[:7], logs.ols.params, atol=1e-7)
    wanted = np.exp(logs.forecast(1)[0]) * np.exp(logs.residuals).mean(axis=0)
    assert_allclose(fit.forecast().cov[0].diagonal(), wanted, rtol=1e-7)


@every_option
@pytest.mark.parametrize("window", [None, 80])
def test_a_backtest_equals_cold_fits_and_their_updates(model, window):
    series = jumpy(130, 5)
    result = pycaw.backtest(series, {"m": model}, start=90, horizon=3, window=window, refit_every=9)
    for refit, k in [(90, 90), (108, 108), (117, 122)]:
        fit = model.fit(series[refit - (window or refit) : refit])
        fit = fit.update(series[refit:k]) if k > refit else fit
        assert_same_matrices(result.forecasts("m", 3).cov[k - 90], fit.forecast(3).cov[2])


@pytest.mark.parametrize(("n_assets", "n_params"), [(1, 4), (2, 10), (5, 13)])
def test_fixed_slopes_forecast_as_the_fit_that_gave_them(n_assets, n_params):
    series = jumpy(160, n_assets)
    fit = BOTH.fit(series)
    fixed = BOTH.fix(fit.params).fit(series)
    assert_same_matrices(fixed.forecast(5).cov, fit.forecast(5).cov)
    assert np.isnan(fixed.std_errors).all()
    with pytest.raises(pycaw.InputError, match=f"has {n_params}$"):
        BOTH.fix([0.1, 0.1]).fit(series)


def test_slopes_that_explode_only_for_all_the_assets_together_are_scaled_down():
    noise = np.random.default_rng(0).normal(0, 0.05, (40, 4))
    variances = np.exp(1.08 ** np.arange(40)[:, None] / 4 + noise)
    with pytest.warns(pycaw.StationarityWarning, match="log variances"):
        fit = pycaw.HARDRD(neighbors=True).fit(variances[:, :, None] * np.eye(4))
    assert fit.forecast(5000).cov[-1].max() < 10 * variances.max()


def test_days_without_intraday_returns_are_refused_with_the_cure():
    series = jumpy(60, 3)
    for call in (
        lambda: BOTH.fit(series.cov),
        lambda: BOTH.fit(series[:50]).update(series.cov[50]),
        lambda: pycaw.OnFactors(BOTH, 2).fit(series),
    ):
        with pytest.raises(pycaw.InputError, match=r"OnFactors.*from_intraday"):
            call()


def test_an_absent_asset_does_not_excuse_a_bare_matrix():
    series = jumpy(60, 3)
    bare = series.cov[-1].copy()
    bare[0] = bare[:, 0] = np.nan
    with pytest.raises(pycaw.InputError, match=r"1 day.* only a matrix"):
        pycaw.HARDRD(quarticity=True).fit(series[:-1]).update(bare)


@pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")
def test_a_backtest_fails_only_from_the_first_day_without_returns():
    series = market(70, 3, as_returns=True)
    bare = pycaw.CovarianceSeries(series.cov[65:], series.dates[65:], series.assets)
    mixed, whole = (
        pycaw.backtest(own, {"m": BOTH}, start=60)
        for own in (pycaw.concat([series[:65], bare]), series[:66])
    )
    assert len(mixed.failures) == 4
    assert_array_equal(mixed.forecasts("m").cov[:6], whole.forecasts("m").cov)


def test_options_must_be_true_or_false():
    with pytest.raises(pycaw.InputError, match="neighbors must be True or False"):
        pycaw.HARDRD(neighbors="yes")
