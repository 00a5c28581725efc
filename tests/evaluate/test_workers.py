"""Backtests on threads and on a cluster, and stopping them."""

import _thread
import threading
import time

import numpy as np
import pytest
from cluster import cluster  # noqa: F401
from forecasters import Last, wishart_series
from month_mean import MonthMean
from numpy.testing import assert_array_equal

import pycaw

SERIES = wishart_series(150, 4)


def assert_same(result, expected):
    for name in expected.models:
        for horizon in (1, 2):
            assert_array_equal(
                result.forecasts(name, horizon).cov, expected.forecasts(name, horizon).cov
            )
    assert result.refits.equals(expected.refits)
    assert result.failures.equals(expected.failures)
    assert result.losses().equals(expected.losses())


def run(**options):
    models = {
        "caw": pycaw.FactorCAW(2),
        "har": pycaw.HARDRD(),
        "month": pycaw.OnFactors(MonthMean(), 2),
        "own": Last(fails_at=[90], pause=0.002),
    }
    with pytest.warns(pycaw.PycawWarning):
        return pycaw.backtest(SERIES, models, start=30, horizon=2, **options)


@pytest.fixture(scope="module")
def local():
    return run(n_jobs=1)


@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [2, 5])
def test_any_number_of_threads_gives_the_same_bits(local, n_jobs):
    assert_same(run(n_jobs=n_jobs), local)


def test_a_cluster_gives_the_local_results(local, cluster):  # noqa: F811
    assert_same(run(client=cluster.client), local)


def test_a_worker_killed_in_mid_run_changes_nothing(local, cluster):  # noqa: F811
    def kill_once(stage, done, total):
        if done and len(cluster.workers) == 2:
            assert done < total
            cluster.kill_worker()

    assert_same(run(client=cluster.client, progress=kill_once), local)
    assert len(cluster.workers) == 1
    cluster.restore()


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_inside_a_segment(n_jobs):
    fitted = []

    class Interrupting(Last):
        def fit(self, series):
            fitted.append(len(series))
            if len(series) == 11:
                _thread.interrupt_main()
            return super().fit(series)

    with pytest.raises(KeyboardInterrupt):
        pycaw.backtest(SERIES, {"m": Interrupting(pause=0.1)}, start=10, n_jobs=n_jobs)
    assert len(fitted) < 32
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("pycaw")]


def test_ctrl_c_stops_a_clusters_workers_inside_their_segments(cluster, tmp_path):  # noqa: F811
    tally = tmp_path / "tally"

    class Slow(Last):
        def fit(self, series):
            with open(tally, "a") as file:
                file.write("x")
            return super().fit(series)

    def interrupt():
        while not tally.exists():
            time.sleep(0.02)
        _thread.interrupt_main()

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        pycaw.backtest(SERIES, {"m": Slow(pause=0.5)}, start=100, client=cluster.client)
    for worker in cluster.client.nthreads():  # Each of these waits until its worker is free.
        cluster.client.submit(abs, 1, workers=worker, pure=False).result()
    assert tally.stat().st_size < 25


def test_a_large_series_draws_no_warning_from_dask(cluster):  # noqa: F811
    cov, models = np.tile(np.eye(50), (600, 1, 1)), {"m": pycaw.EWMA()}
    result = pycaw.backtest(cov, models, start=590, client=cluster.client)
    assert_array_equal(result.forecasts("m").cov, cov[590:])


@pytest.mark.slow
def test_a_client_that_is_none_of_dasks_is_refused():
    with pytest.raises(pycaw.InputError, match=r"client must be a dask\.distributed\.Client"):
        pycaw.backtest(SERIES, {"m": pycaw.EWMA()}, start=140, client=object())
