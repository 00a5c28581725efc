"""The random walk, EWMA and HAR-DRD against their definitions."""

import numpy as np
import pytest
from factor_days import assert_same_matrices, factor_days, to_correlations

import pycaw
from pycaw._utils import linalg


def literal_har(values, horizon):
    """The forecasts, residuals and slopes of the pooled regression."""
    mean = values.mean(axis=0)
    z = list(values - mean)

    def regressors(t):
        return np.column_stack([np.mean(z[t - span : t], axis=0) for span in (1, 5, 22)])

    rows = np.array([regressors(t) for t in range(22, len(z))])
    slopes = np.linalg.lstsq(rows.reshape(-1, 3), np.ravel(z[22:]), rcond=None)[0]
    residuals = z[22:] - rows @ slopes
    for _ in range(horizon):
        z.append(regressors(len(z)) @ slopes)
    return z[-horizon:] + mean, residuals, slopes


@pytest.mark.parametrize("chunk_entries", [1, 200, 1 << 19])
def test_har_drd_equals_its_literal_twin(chunk_entries, monkeypatch):
    monkeypatch.setattr(linalg, "_CHUNK_ENTRIES", chunk_entries)
    cov, _ = factor_days(150)
    rows, columns = np.triu_indices(5, 1)
    variances = np.diagonal(cov, axis1=1, axis2=2)
    logs, residuals, variance_slopes = literal_har(np.log(variances), 400)
    pairs, _, correlation_slopes = literal_har(to_correlations(cov)[:, rows, columns], 400)
    fit = pycaw.HARDRD().fit(cov)
    forecast = fit.forecast(400).cov

    np.testing.assert_allclose(fit.variance_slopes, variance_slopes, rtol=1e-7)
    np.testing.assert_allclose(fit.correlation_slopes, correlation_slopes, rtol=1e-7)
    np.testing.assert_allclose(to_correlations(forecast)[:, rows, columns], pairs, rtol=1e-7)
    correction = np.diagonal(forecast, axis1=1, axis2=2) / np.exp(logs)
    np.testing.assert_allclose(correction[0], np.exp(residuals).mean(axis=0), rtol=1e-7)
    assert (correction[4] > correction[0]).all()
    np.testing.assert_allclose(np.diag(forecast[-1]), variances.mean(axis=0), rtol=0.1)


@pytest.mark.filterwarnings("ignore::pycaw.PycawWarning")
@pytest.mark.parametrize("window", [None, 30, 60])
@pytest.mark.parametrize("refit_every", [1, 31])
def test_har_drd_carries_sums_between_windows_without_changing_a_fit(window, refit_every):
    cov, design = factor_days(130)[0], {"window": window, "refit_every": refit_every}
    result = pycaw.backtest(cov, {"m": pycaw.HARDRD()}, start=60, horizon=3, **design)
    for k in (60, 91, 122):
        cold = pycaw.HARDRD().fit(cov[k - (window or k) : k]).forecast(3).cov[2]
        assert_same_matrices(result.forecasts("m", 3).cov[k - 60], cold)


def test_explosive_slopes_are_scaled_down_and_reported():
    growth = np.exp(1.08 ** np.arange(40) / 4)
    with pytest.warns(pycaw.StationarityWarning, match="log variances"):
        fit = pycaw.HARDRD().fit(growth[:, None, None] * np.eye(2))
    forecast = fit.forecast(10_000)
    assert forecast.is_positive_definite().all()
    assert forecast.cov[-1, 0, 0] < 10 * growth[-1]


def test_the_random_walk_repeats_the_last_day():
    cov, _ = factor_days()
    fit = pycaw.RandomWalk().fit(cov[:1])
    np.testing.assert_array_equal(fit.update(cov[1:]).forecast(3).cov, [cov[-1]] * 3)
    assert fit.n_params == 0


@pytest.mark.parametrize("decay", [0, 0.5, 0.94, 1])
def test_ewma_is_a_weighted_mean(decay):
    cov, _ = factor_days(150)
    expected = np.average(cov, axis=0, weights=float(decay) ** np.arange(150)[::-1])
    assert_same_matrices(pycaw.EWMA(decay=decay).fit(cov).forecast(2).cov[1], expected)


@pytest.mark.parametrize("decay", [-0.1, 1.5, np.nan, "0.9", True])
def test_ewma_refuses_other_decays(decay):
    with pytest.raises(pycaw.InputError, match="decay"):
        pycaw.EWMA(decay=decay)


def test_a_repaired_forecast_keeps_its_variances_and_says_so():
    cov, _ = factor_days(n_returns=2)
    forecast = pycaw.RandomWalk().fit(cov[:3]).forecast(2)
    assert forecast.repaired.all()
    np.testing.assert_allclose(np.diag(forecast.cov[0]), np.diag(cov[2]))
