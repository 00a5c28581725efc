"""The limit of one BLAS thread reaches every worker, and leaves no trace."""

import contextlib
import threading

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from pycaw._utils import parallel
from pycaw._utils.parallel import map_tasks, one_blas_thread


def blas_threads():
    return {each["num_threads"] for each in parallel._blas_libraries(False).info()}


def on_another_thread(work):
    results = []
    thread = threading.Thread(target=lambda: results.append(work()))
    thread.start()
    thread.join()
    return results[0]


def under_a_limit_of(count):
    with threadpool_limits(count, user_api="blas"):
        return blas_threads()


@pytest.fixture(autouse=True)
def all_libraries(monkeypatch):
    libraries = ThreadpoolController().select(user_api="blas")
    monkeypatch.setattr(parallel, "_blas_libraries", lambda _: libraries)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_after_a_call_any_thread_can_set_a_limit_of_its_own(n_jobs):
    before = blas_threads()
    assert list(map_tasks(lambda _: blas_threads(), range(4), n_jobs=n_jobs)) == [{1}] * 4
    assert on_another_thread(lambda: under_a_limit_of(3)) == {3}
    assert blas_threads() == before
    assert "pycaw-blas" not in [thread.name for thread in threading.enumerate()]


def test_the_limit_holds_inside_the_users_own_and_gives_way_to_it_again():
    with threadpool_limits(3, user_api="blas"):
        assert list(map_tasks(lambda _: blas_threads(), range(4), n_jobs=2)) == [{1}] * 4
        assert blas_threads() == {3}


def test_the_limit_outlasts_the_caller_that_set_it():
    original, seen = blas_threads(), []
    entered, first_has_left = threading.Event(), threading.Event()

    def second_caller():
        with one_blas_thread():
            entered.set()
            first_has_left.wait()
            seen.append(blas_threads())

    second = threading.Thread(target=second_caller)
    with one_blas_thread():
        second.start()
        entered.wait()
    first_has_left.set()
    second.join()
    assert seen == [{1}]
    assert blas_threads() == original
    assert on_another_thread(lambda: under_a_limit_of(3)) == {3}


class PerThreadBlas(threading.local):
    """As MKL, or OpenBLAS on OpenMP."""

    num_threads = 8

    @property
    def lib_controllers(self):
        return [self]

    def info(self):
        return [{"num_threads": self.num_threads}]

    @contextlib.contextmanager
    def limit(self, limits):
        original, self.num_threads = self.num_threads, limits
        try:
            yield
        finally:
            self.num_threads = original


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_a_limit_that_is_kept_per_thread_reaches_the_workers(n_jobs, monkeypatch):
    library = PerThreadBlas()
    monkeypatch.setattr(parallel, "_blas_libraries", lambda _: library)
    assert list(map_tasks(lambda _: library.num_threads, range(9), n_jobs=n_jobs)) == [1] * 9
    assert library.num_threads == 8
