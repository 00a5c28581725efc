import numpy as np
import pytest

import pycaw
from pycaw import InputError, simulate


def test_the_series_is_built_from_its_stated_parts():
    truth = simulate.factor_caw(7, 50, n_factors=2)
    a = truth.loadings
    np.testing.assert_allclose(a.T @ truth.series.cov @ a, truth.factors, atol=1e-17)
    np.testing.assert_allclose(truth.series.cov, a @ truth.factors @ a.T + truth.residual)
    assert truth.series.is_positive_definite().all()
    np.testing.assert_array_equal(simulate.factor_caw(7, 50, n_factors=2).factors, truth.factors)
    assert (simulate.factor_caw(7, 50, n_factors=2, seed=1).factors != truth.factors).all()


def test_trades_carry_the_covariance_the_noise_and_the_bad_prints():
    cov = 1e-4 * np.array([[[1.0, 0.9], [0.9, 2.0]]] * 30)

    def mean_estimate(**options):
        trades = simulate.trades(cov, bad_prints=0, **options)
        return pycaw.realized_covariance(trades, estimator="hayashi-yoshida").cov.mean(axis=0)

    np.testing.assert_allclose(mean_estimate(noise=0), cov[0], rtol=0.04)
    noisy = cov[0] + 2 * 2000 * 1e-7 * np.eye(2)
    np.testing.assert_allclose(mean_estimate(noise=1e-7**0.5), noisy, rtol=0.08)
    totals = pycaw.realized_covariance(simulate.trades(cov)).meta["cleaning"]["totals"]
    assert totals["outliers"] == pytest.approx(30 * 2 * 2000 * 1e-3, rel=0.25)


def test_files_hold_the_same_trades_and_overwrite_nothing(tmp_path):
    series = simulate.factor_caw(3, 4).series
    simulate.write_trades(series, tmp_path / "trades", trades_per_day=200)
    from_files = pycaw.realized_covariance(tmp_path / "trades")
    in_memory = pycaw.realized_covariance(simulate.trades(series, trades_per_day=200))
    np.testing.assert_array_equal(from_files.cov, in_memory.cov)
    np.testing.assert_array_equal(from_files.dates, series.dates)
    with pytest.raises(InputError, match="new or empty"):
        simulate.write_trades(series, tmp_path / "trades")


def test_a_seed_gives_the_trades_of_the_first_release():
    cov = np.tile(1e-4 * np.array([[1, 0.5], [0.5, 2]]), (3, 1, 1))
    times, prices = simulate.trades(cov, trades_per_day=50, bad_prints=0.1, seed=4)["1"]
    assert (len(times), str(times[-1])) == (172, "2024-01-04T15:56:31.504950")
    assert prices.sum() == pytest.approx(17488.901516, abs=1e-5)


def test_a_file_a_symbol_holds_the_same_trades(tmp_path):
    series = simulate.factor_caw(3, 4).series
    simulate.write_trades(series, tmp_path / "a", by="symbol", format="feather")
    assert sorted(path.stem for path in (tmp_path / "a").iterdir()) == series.assets
    found = pycaw.realized_covariance(tmp_path / "a")
    np.testing.assert_array_equal(found.cov, pycaw.realized_covariance(simulate.trades(series)).cov)
    odd = pycaw.CovarianceSeries(series.cov, series.dates, ["../x", "a", "A"])
    with pytest.raises(InputError, match=r"cannot name a file each: \.\./x, a, A"):
        simulate.write_trades(odd, tmp_path / "b", by="symbol")
    assert not (tmp_path / "b").exists()


@pytest.mark.slow
def test_nights_have_their_share_and_change_no_day():
    cov = np.broadcast_to(1e-4 * np.array([[1, 0.5], [0.5, 1]]), (400, 2, 2))
    clean = {"trades_per_day": 100, "noise": 0, "bad_prints": 0}
    reading = {"estimator": "rv", "outlier_window": 0, "check_quality": False}
    plain, nightly = (
        pycaw.realized_covariance(simulate.trades(cov, night=night, **clean), **reading)
        for night in (0, 2)
    )
    np.testing.assert_allclose(nightly.cov, plain.cov, atol=1e-8)
    np.testing.assert_allclose(np.cov(nightly.overnight[1:].T), 2 * cov[0], rtol=0.25)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.factor_caw(a=0.7, b=0.8), "below 1"),
        (lambda: simulate.factor_caw(a=[0.1, 0.2]), "one for each factor"),
        (lambda: simulate.factor_caw(2), "n_factors"),
        (lambda: simulate.factor_caw(9000, 40_000), "GiB"),
        (lambda: simulate.trades(-np.ones((1, 1, 1))), "not positive definite"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
