# pycaw's kernels without the GIL, on the vector path that `import pycaw` chose.
#
# Arrays are C-contiguous. A function that returns int gives 0, or -1 on failure; `last_error`
# then names the cause, until the same thread fails again. Nothing needs linking.

from libc.stdint cimport int64_t

cdef const char* last_error() noexcept nogil

# Writes n_grid prices to `out`.
cdef int previous_tick(const int64_t* times, const double* prices, Py_ssize_t n,
                       const int64_t* grid, Py_ssize_t n_grid, double* out) noexcept nogil

# From n x d log prices to a d x d matrix in `out`. An n_scales of 0 means floor(sqrt(n)).
cdef int msrvm(const double* log_prices, Py_ssize_t n, Py_ssize_t d, Py_ssize_t n_scales,
               bint debias, double* out) noexcept nogil

# The diagonal CAW(p, q) likelihood of n_days symmetric positive definite r x r matrices, which it
# copies; NULL on failure. One thread at a time may use it, and `caw_free` releases it.
cdef void* caw_new(const double* matrices, Py_ssize_t n_days, Py_ssize_t r, Py_ssize_t p,
                   Py_ssize_t q) noexcept nogil

# The mean log-likelihood at theta, of 1 + (1 + p + q) r entries. `gradient` may be NULL.
cdef int caw_loglik(void* caw, const double* theta, Py_ssize_t n_theta, double* value,
                    double* gradient) noexcept nogil

cdef void caw_free(void* caw) noexcept nogil
