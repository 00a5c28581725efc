# pycaw's kernels without the GIL, on the vector path that `import pycaw` chose.
#
# Arrays are C-contiguous. A function that returns int gives 0, or -1 on failure; `last_error`
# then names the cause, until the same thread fails again. Nothing needs linking.

from libc.stdint cimport int64_t

cdef const char* last_error() noexcept nogil

# Writes n_grid prices to `out`.
cdef int previous_tick(const int64_t* times, const double* prices, Py_ssize_t n,
                       const int64_t* grid, Py_ssize_t n_grid, double* out) noexcept nogil

# The estimators of `pycaw.kernels`, from n x d log prices to a d x d matrix in `out`. An n_scales,
# step, scale, window or bandwidth of 0 asks for the default.
cdef int rv(const double* log_prices, Py_ssize_t n, Py_ssize_t d, double* out) noexcept nogil

cdef int msrvm(const double* log_prices, Py_ssize_t n, Py_ssize_t d, Py_ssize_t n_scales,
               bint debias, double* out) noexcept nogil

cdef int subsampled_rv(const double* log_prices, Py_ssize_t n, Py_ssize_t d, Py_ssize_t step,
                       bint debias, double* out) noexcept nogil

cdef int two_scale(const double* log_prices, Py_ssize_t n, Py_ssize_t d, Py_ssize_t scale,
                   bint debias, double* out) noexcept nogil

cdef int preaveraging(const double* log_prices, Py_ssize_t n, Py_ssize_t d, Py_ssize_t window,
                      bint debias, double* out) noexcept nogil

cdef int realized_kernel(const double* log_prices, Py_ssize_t n, Py_ssize_t d,
                         Py_ssize_t bandwidth, double* out) noexcept nogil

cdef int bipower(const double* log_prices, Py_ssize_t n, Py_ssize_t d, bint debias,
                 double* out) noexcept nogil

# Python's default `multiple` is 4.
cdef int truncated(const double* log_prices, Py_ssize_t n, Py_ssize_t d, Py_ssize_t window,
                   double multiple, bint debias, double* out) noexcept nogil

# A `sign` of 1 gives the positive part, -1 the negative, and 0 the mixed.
cdef int semicovariance(const double* log_prices, Py_ssize_t n, Py_ssize_t d, int sign,
                        double* out) noexcept nogil

# The ticks lie asset after asset: asset j has those from offsets[j] to before offsets[j + 1].
cdef int hayashi_yoshida(const int64_t* times, const double* log_prices, const int64_t* offsets,
                         Py_ssize_t d, double* out) noexcept nogil

# The diagonal CAW(p, q) likelihood of n_days symmetric positive definite r x r matrices, which it
# copies; NULL on failure. `caw_free` releases it.
cdef void* caw_new(const double* matrices, Py_ssize_t n_days, Py_ssize_t r, Py_ssize_t p,
                   Py_ssize_t q) noexcept nogil

# The mean log-likelihood at theta, of 1 + (1 + p + q) r entries. `gradient` may be NULL.
cdef int caw_loglik(void* caw, const double* theta, Py_ssize_t n_theta, double* value,
                    double* gradient) noexcept nogil

# Writes S at theta for the days after the sample, as horizon x r x r entries.
cdef int caw_forecast(void* caw, const double* theta, Py_ssize_t n_theta, Py_ssize_t horizon,
                      double* out) noexcept nogil

cdef void caw_free(void* caw) noexcept nogil

# `FactorCAW(n_factors, p, q)` fitted to n_days d x d matrices with no absent asset; NULL on
# failure. An n_factors of 0 is chosen from the eigenvalues. One thread at a time may use the fit,
# and `factor_caw_free` releases it. These five functions run on the portable path.
cdef void* factor_caw_new(const double* matrices, Py_ssize_t n_days, Py_ssize_t d,
                          Py_ssize_t n_factors, Py_ssize_t p, Py_ssize_t q) noexcept nogil

# Whether the search reached an optimum, and how many days' factors were not positive definite and
# had their eigenvalues floored. Python warns of both.
cdef int factor_caw_checks(void* fit, int* converged, Py_ssize_t* repaired_days) noexcept nogil

# Takes in the next day's d x d matrix, with the same loadings and parameters.
cdef int factor_caw_update(void* fit, const double* day) noexcept nogil

# Writes horizon x d x d entries.
cdef int factor_caw_forecast(void* fit, Py_ssize_t horizon, double* out) noexcept nogil

cdef void factor_caw_free(void* fit) noexcept nogil
