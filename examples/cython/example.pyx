# cython: language_level=3, boundscheck=False
"""pycaw's kernels called without the GIL. Build it with `cythonize -i example.pyx`."""

import numpy as np

from libc.stdint cimport int64_t

from pycaw cimport cython_kernels as kernels


cdef int check(int status) except -1:
    if status != 0:
        raise ValueError(kernels.last_error().decode())
    return 0


def sample(const int64_t[::1] times, const double[::1] prices, const int64_t[::1] grid):
    if times.shape[0] != prices.shape[0]:
        raise ValueError("times and prices differ in length")
    cdef double[::1] out = np.empty(grid.shape[0])
    cdef int status
    with nogil:
        status = kernels.previous_tick(
            &times[0], &prices[0], times.shape[0], &grid[0], grid.shape[0], &out[0]
        )
    check(status)
    return np.asarray(out)


def covariance(const double[:, ::1] log_prices):
    cdef Py_ssize_t n = log_prices.shape[0], d = log_prices.shape[1]
    cdef double[:, ::1] out = np.empty((d, d))
    cdef int status
    with nogil:
        status = kernels.msrvm(&log_prices[0, 0], n, d, 0, True, &out[0, 0])
    check(status)
    return np.asarray(out)


def loglik(const double[:, :, ::1] matrices, const double[::1] theta):
    cdef double[::1] gradient = np.empty(theta.shape[0])
    cdef double value = 0
    cdef int status = -1
    cdef void* caw
    with nogil:
        caw = kernels.caw_new(&matrices[0, 0, 0], matrices.shape[0], matrices.shape[1], 1, 1)
        if caw != NULL:
            status = kernels.caw_loglik(caw, &theta[0], theta.shape[0], &value, &gradient[0])
            kernels.caw_free(caw)
    check(status)
    return value, np.asarray(gradient)


def estimates(const double[:, ::1] log_prices):
    """Every estimator on a grid, with its default options."""
    names = ["rv", "msrvm", "subsampled_rv", "two_scale", "preaveraging", "realized_kernel",
             "bipower", "truncated", "semicovariance"]
    cdef Py_ssize_t n = log_prices.shape[0], d = log_prices.shape[1]
    cdef const double* y = &log_prices[0, 0]
    cdef double[:, :, ::1] out = np.empty((len(names), d, d))
    cdef int status
    with nogil:
        status = (
            kernels.rv(y, n, d, &out[0, 0, 0])
            or kernels.msrvm(y, n, d, 0, True, &out[1, 0, 0])
            or kernels.subsampled_rv(y, n, d, 0, True, &out[2, 0, 0])
            or kernels.two_scale(y, n, d, 0, True, &out[3, 0, 0])
            or kernels.preaveraging(y, n, d, 0, True, &out[4, 0, 0])
            or kernels.realized_kernel(y, n, d, 0, &out[5, 0, 0])
            or kernels.bipower(y, n, d, True, &out[6, 0, 0])
            or kernels.truncated(y, n, d, 0, 4, True, &out[7, 0, 0])
            or kernels.semicovariance(y, n, d, -1, &out[8, 0, 0])
        )
    check(status)
    return dict(zip(names, np.asarray(out)))


def hayashi_yoshida(times, log_prices):
    """From an array of each for every asset."""
    if list(map(len, times)) != list(map(len, log_prices)):
        raise ValueError("times and log prices differ in length")
    cdef const int64_t[::1] offsets = np.cumsum([0, *map(len, times)], dtype=np.int64)
    cdef const int64_t[::1] t = np.concatenate(times)
    cdef const double[::1] y = np.concatenate(log_prices)
    cdef double[:, ::1] out = np.empty((len(times), len(times)))
    check(kernels.hayashi_yoshida(&t[0], &y[0], &offsets[0], out.shape[0], &out[0, 0]))
    return np.asarray(out)


cdef class FactorCAW:
    """The paper's model, fitted to (days, assets, assets) matrices."""

    cdef void* fit
    cdef Py_ssize_t d

    def __cinit__(self, const double[:, :, ::1] days, Py_ssize_t n_factors=0):
        self.d = days.shape[1]
        if days.shape[2] != self.d:
            raise ValueError("the matrices must be square")
        with nogil:
            self.fit = kernels.factor_caw_new(
                &days[0, 0, 0], days.shape[0], self.d, n_factors, 1, 1
            )
        check(self.fit == NULL)

    def __dealloc__(self):
        kernels.factor_caw_free(self.fit)

    def checks(self):
        """Whether the fit converged, and how many days were repaired."""
        cdef int converged
        cdef Py_ssize_t repaired_days
        check(kernels.factor_caw_checks(self.fit, &converged, &repaired_days))
        return bool(converged), repaired_days

    def update(self, const double[:, ::1] day):
        if day.shape[0] != self.d or day.shape[1] != self.d:
            raise ValueError("the day has another shape than the others")
        check(kernels.factor_caw_update(self.fit, &day[0, 0]))

    def forecast(self, Py_ssize_t horizon=1):
        cdef double[:, :, ::1] out = np.empty((horizon, self.d, self.d))
        check(kernels.factor_caw_forecast(self.fit, horizon, &out[0, 0, 0]))
        return np.asarray(out)
