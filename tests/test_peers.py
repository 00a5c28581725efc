"""Agreement with hfhd, which samples at refresh times."""

import numpy as np
import pytest

import pycaw
from pycaw import kernels

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


@pytest.fixture(scope="module")
def day():
    """hfhd's module, its input, and the log prices that it should arrive at."""
    pytest.importorskip("numba")
    hf, pd = pytest.importorskip("hfhd.hf"), pytest.importorskip("pandas")
    trades = pycaw.simulate.trades(pycaw.simulate.factor_caw(3, 1).series, bad_prints=0).values()
    times, prices = [own.astype("datetime64[ns]") for own, _ in trades], [p for _, p in trades]
    for own in times:  # hfhd reads past the end of an asset that stops early.
        own[-1] = np.datetime64("2024-01-02T16:00")
    series = [pd.Series(np.log(p), index=t) for t, p in zip(times, prices, strict=True)]
    grid = kernels.refresh_times(times).view("datetime64[ns]")
    return hf, series, kernels.sample_log_prices(times, prices, grid)


def assert_close(got, wanted, tolerance):
    np.testing.assert_allclose(got, wanted, rtol=0, atol=tolerance * np.abs(wanted).max())


def test_refresh_times(day):
    hf, series, y = day
    theirs = hf.refresh_time(series).to_numpy()
    assert_close(y, theirs - theirs[0], 1e-10)


def test_msrvm_but_for_one_in_the_count_of_prices(day):
    hf, series, y = day
    assert_close(kernels.msrvm(y, 30, False), hf.msrc(series, 30, 30, pairwise=False), 1e-4)


def test_two_scale_but_for_one_in_the_count_of_returns(day):
    hf, series, y = day
    assert_close(kernels.two_scale(y, scale=40, debias=False), hf.tsrc(series, K=40), 1e-5)


def test_preaveraging_but_for_the_window_and_the_term_that_hfhd_leaves_out(day):
    hf, series, y = day
    n, k = len(y) - 1, 20
    weights = np.minimum(np.arange(k), k - np.arange(k))
    first = weights[1:] @ np.diff(y[:k], axis=0)
    left_out = n / (n - k + 2) * np.outer(first, first) - kernels.rv(y) / 2
    theirs = hf.mrc(series, pairwise=False, k=k) + left_out / np.sum(weights**2)
    assert_close(kernels.preaveraging(y, window=k, debias=False), theirs, 1e-10)


def test_the_kernel_once_hfhds_flat_top_is_undone(day):
    import numba

    hf, series, y = day
    parzen = hf.parzen_kernel
    shifted = numba.njit(lambda x: parzen((12 * x + 1) / 13))
    assert_close(
        kernels.realized_kernel(y, bandwidth=12), hf.krvm(series, 12, False, shifted), 1e-10
    )
