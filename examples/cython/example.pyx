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
