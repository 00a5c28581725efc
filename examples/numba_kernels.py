"""pycaw's kernels inside Numba's `@njit` code, through the C functions that Cython uses.

`pycaw/cython_kernels.pxd` has the signatures. Such code cannot be cached, since it holds addresses.
"""

from ctypes import CFUNCTYPE, c_char_p, c_int, c_size_t, c_ssize_t, c_void_p

import numba
import numpy as np
from numba.extending import get_cython_function_address

import pycaw


def kernel(name, result, *arguments):
    address = get_cython_function_address("pycaw.cython_kernels", name)
    return CFUNCTYPE(result, *arguments)(address)


# A fit is held as an integer, which Numba can compare with zero.
size, pointer, handle = c_ssize_t, c_void_p, c_size_t
last_error = kernel("last_error", c_char_p)
msrvm = kernel("msrvm", c_int, pointer, size, size, size, c_int, pointer)
fit_new = kernel("factor_caw_new", handle, pointer, size, size, size, size, size)
fit_update = kernel("factor_caw_update", c_int, handle, pointer)
fit_forecast = kernel("factor_caw_forecast", c_int, handle, size, pointer)
fit_free = kernel("factor_caw_free", None, handle)


@numba.njit
def check(status):
    if status != 0:
        with numba.objmode(message="unicode_type"):
            message = last_error().decode()
        raise ValueError(message)


# The signatures admit only C-contiguous doubles, which is what the kernels read.
@numba.njit("(float64[:, :, ::1],)", nogil=True)
def realize(log_prices):
    """From (days, points, assets) log prices to a multi-scale matrix for each day."""
    n_days, n, d = log_prices.shape
    days = np.empty((n_days, d, d))
    for t in range(n_days):
        check(msrvm(log_prices[t].ctypes, n, d, 0, True, days[t].ctypes))
    return days


@numba.njit("(float64[:, :, ::1], intp, intp)", nogil=True)
def walk_forward(days, start, n_factors):
    """Fits the factor CAW to the first `start` days, and forecasts each later one."""
    n_days, d, columns = days.shape
    if columns != d:
        raise ValueError("the matrices must be square")
    forecasts = np.empty((n_days - start, d, d))
    fit = fit_new(days.ctypes, start, d, n_factors, 1, 1)
    status = 0 if fit else -1
    for t in range(start, n_days):
        status = status or fit_forecast(fit, 1, forecasts[t - start].ctypes)
        status = status or fit_update(fit, days[t].ctypes)
    fit_free(fit)
    check(status)
    return forecasts


if __name__ == "__main__":
    roots = np.linalg.cholesky(
        pycaw.simulate.factor_caw(4, 320, n_factors=2, b=0.6).series.cov / 5000
    )
    shocks = np.random.default_rng(0).standard_normal((320, 5000, 4))
    log_prices = (shocks @ roots.swapaxes(1, 2)).cumsum(axis=1)
    print(walk_forward(realize(log_prices), 300, 2)[-1])
