// The kernels as plain C functions, for Cython modules that cimport pycaw.cython_kernels.
#include <cstdio>

#include "arrays.hpp"
#include "kernels.hpp"
#include "pycaw/factor_caw.hpp"

namespace pycaw::bindings {
namespace {

thread_local char error_text[256] = "";

const char* last_error() noexcept { return error_text; }

template <class Work>
int status_of(const Work& work) noexcept {
  try {
    work();
    return 0;
  } catch (const std::exception& error) {
    std::snprintf(error_text, sizeof error_text, "%s", error.what());
    return -1;
  }
}

template <class... Pointers>
void require_given(Index least_size, const Pointers*... pointers) {
  if (least_size < 0 || (!pointers || ...)) detail::refuse("a pointer is null or a size negative");
}

int c_previous_tick(const std::int64_t* times, const double* prices, Py_ssize_t n,
                    const std::int64_t* grid, Py_ssize_t n_grid, double* out) noexcept {
  return status_of([&] {
    require_given(std::min(n, n_grid), times, prices, grid, out);
    Vector::Map(out, n_grid) = kernels.previous_tick(Times::Map(times, n), Vector::Map(prices, n),
                                                     Times::Map(grid, n_grid));
  });
}

// Zero asks for the default.
std::optional<Index> unless_zero(Index count) {
  return count == 0 ? std::nullopt : std::optional<Index>(count);
}

double* write(const Matrix& matrix, double* out) {
  return std::copy_n(matrix.data(), matrix.size(), out);
}

template <class Estimator, class... Options>
int estimate(Estimator estimator, const double* log_prices, Index n, Index d, double* out,
             Options... options) noexcept {
  return status_of([&] {
    require_given(std::min(n, d), log_prices, out);
    write(estimator({log_prices, n, d, d, 1}, options..., {}), out);
  });
}

int c_rv(const double* log_prices, Py_ssize_t n, Py_ssize_t d, double* out) noexcept {
  return estimate(day_kernels.rv, log_prices, n, d, out);
}

// The estimators whose options are a number of lags and `debias`.
template <auto estimator>
int c_with_lags(const double* log_prices, Py_ssize_t n, Py_ssize_t d, Py_ssize_t lags, int debias,
                double* out) noexcept {
  return estimate(day_kernels.*estimator, log_prices, n, d, out, unless_zero(lags), debias != 0);
}

int c_realized_kernel(const double* log_prices, Py_ssize_t n, Py_ssize_t d, Py_ssize_t bandwidth,
                      double* out) noexcept {
  return estimate(day_kernels.realized_kernel, log_prices, n, d, out, unless_zero(bandwidth));
}

int c_bipower(const double* log_prices, Py_ssize_t n, Py_ssize_t d, int debias,
              double* out) noexcept {
  return estimate(day_kernels.bipower, log_prices, n, d, out, debias != 0);
}

int c_truncated(const double* log_prices, Py_ssize_t n, Py_ssize_t d, Py_ssize_t window,
                double multiple, int debias, double* out) noexcept {
  return estimate(day_kernels.truncated, log_prices, n, d, out, unless_zero(window), multiple,
                  debias != 0);
}

int c_semicovariance(const double* log_prices, Py_ssize_t n, Py_ssize_t d, int sign,
                     double* out) noexcept {
  const Signs signs = sign > 0 ? Signs::positive : sign < 0 ? Signs::negative : Signs::mixed;
  return estimate(day_kernels.semicovariance, log_prices, n, d, out, signs);
}

int c_hayashi_yoshida(const std::int64_t* times, const double* log_prices,
                      const std::int64_t* offsets, Py_ssize_t d, double* out) noexcept {
  return status_of([&] {
    require_given(d, times, log_prices, offsets, out);
    write(
        day_kernels.hayashi_yoshida(split_assets({times, log_prices, offsets[d]}, offsets, d), {}),
        out);
  });
}

// Objects go to C as pointers, which are null after a failure.
template <class Make>
void* handle_of(const Make& make) noexcept {
  void* handle = nullptr;
  status_of([&] { handle = make().release(); });
  return handle;
}

void* caw_new(const double* matrices, Py_ssize_t days, Py_ssize_t r, Py_ssize_t p,
              Py_ssize_t q) noexcept {
  return handle_of([&] {
    require_given(std::min(days, r), matrices);
    return kernels.new_likelihood({matrices, days, r}, {p, q}, nullptr, {}, nullptr);
  });
}

Likelihood& checked_likelihood(void* caw, const double* theta, Index n_theta, const double* out) {
  require_given(0, caw, theta, out);
  Likelihood& likelihood = *static_cast<Likelihood*>(caw);
  const Index wanted = 1 + likelihood.n_coefficients();
  if (n_theta != wanted) detail::refuse("theta must have ", wanted, " entries, not ", n_theta);
  return likelihood;
}

int caw_loglik(void* caw, const double* theta, Py_ssize_t n_theta, double* value,
               double* gradient) noexcept {
  return status_of([&] {
    Likelihood& likelihood = checked_likelihood(caw, theta, n_theta, value);
    *value = likelihood.loglik(theta, gradient, {});
  });
}

int caw_forecast(void* caw, const double* theta, Py_ssize_t n_theta, Py_ssize_t horizon,
                 double* out) noexcept {
  return status_of([&] {
    Likelihood& likelihood = checked_likelihood(caw, theta, n_theta, out);
    detail::require_finite(theta, n_theta, "theta");
    for (const Matrix& day : likelihood.process(theta + 1).forecast(horizon)) out = write(day, out);
  });
}

void caw_free(void* caw) noexcept { delete static_cast<Likelihood*>(caw); }

// A fit is short beside the time that it takes to compile, so it has only the portable build.
void* factor_caw_new(const double* matrices, Py_ssize_t days, Py_ssize_t d, Py_ssize_t n_factors,
                     Py_ssize_t p, Py_ssize_t q) noexcept {
  return handle_of([&] {
    require_given(std::min(days, d), matrices);
    return std::make_unique<FactorCawFit>(MatrixSeries{matrices, days, d}, unless_zero(n_factors),
                                          CawOptions{{p, q}});
  });
}

int factor_caw_checks(void* fit, int* converged, Py_ssize_t* repaired_days) noexcept {
  return status_of([&] {
    require_given(0, fit, converged, repaired_days);
    const CawFit& caw = static_cast<FactorCawFit*>(fit)->caw();
    *converged = caw.converged();
    *repaired_days = caw.repaired_days();
  });
}

int factor_caw_update(void* fit, const double* day) noexcept {
  return status_of([&] {
    require_given(0, fit, day);
    FactorCawFit& own = *static_cast<FactorCawFit*>(fit);
    const Index d = own.decomposition().n_assets();
    own.update({day, d, d, d, 1});
  });
}

int factor_caw_forecast(void* fit, Py_ssize_t horizon, double* out) noexcept {
  return status_of([&] {
    require_given(0, fit, out);
    for (const Matrix& day : static_cast<FactorCawFit*>(fit)->forecast(horizon))
      out = write(day, out);
  });
}

void factor_caw_free(void* fit) noexcept { delete static_cast<FactorCawFit*>(fit); }

template <class Function>
void* address(Function* function) {
  return reinterpret_cast<void*>(function);
}

}  // namespace

// Cython finds a function in a capsule whose name is the signature, in Cython's own spelling.
void bind_c_api(py::module_& module) {
  module.def("capsules", [] {
    const char* with_lags =
        "int (double const *, Py_ssize_t, Py_ssize_t, Py_ssize_t, int, double *)";
    const char* with_flag = "int (double const *, Py_ssize_t, Py_ssize_t, int, double *)";
    const struct {
      const char* name;
      void* function;
      const char* signature;
    } entries[] = {
        {"last_error", address(last_error), "char const *(void)"},
        {"previous_tick", address(c_previous_tick),
         "int (int64_t const *, double const *, Py_ssize_t, int64_t const *, Py_ssize_t, double "
         "*)"},
        {"rv", address(c_rv), "int (double const *, Py_ssize_t, Py_ssize_t, double *)"},
        {"msrvm", address(c_with_lags<&DayKernels::msrvm>), with_lags},
        {"subsampled_rv", address(c_with_lags<&DayKernels::subsampled_rv>), with_lags},
        {"two_scale", address(c_with_lags<&DayKernels::two_scale>), with_lags},
        {"preaveraging", address(c_with_lags<&DayKernels::preaveraging>), with_lags},
        {"realized_kernel", address(c_realized_kernel),
         "int (double const *, Py_ssize_t, Py_ssize_t, Py_ssize_t, double *)"},
        {"bipower", address(c_bipower), with_flag},
        {"truncated", address(c_truncated),
         "int (double const *, Py_ssize_t, Py_ssize_t, Py_ssize_t, double, int, double *)"},
        {"semicovariance", address(c_semicovariance), with_flag},
        {"hayashi_yoshida", address(c_hayashi_yoshida),
         "int (int64_t const *, double const *, int64_t const *, Py_ssize_t, double *)"},
        {"caw_new", address(caw_new),
         "void *(double const *, Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t)"},
        {"caw_loglik", address(caw_loglik),
         "int (void *, double const *, Py_ssize_t, double *, double *)"},
        {"caw_forecast", address(caw_forecast),
         "int (void *, double const *, Py_ssize_t, Py_ssize_t, double *)"},
        {"caw_free", address(caw_free), "void (void *)"},
        {"factor_caw_new", address(factor_caw_new),
         "void *(double const *, Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t)"},
        {"factor_caw_checks", address(factor_caw_checks), "int (void *, int *, Py_ssize_t *)"},
        {"factor_caw_update", address(factor_caw_update), "int (void *, double const *)"},
        {"factor_caw_forecast", address(factor_caw_forecast), "int (void *, Py_ssize_t, double *)"},
        {"factor_caw_free", address(factor_caw_free), "void (void *)"}};
    py::dict capsules;
    for (const auto& entry : entries)
      capsules[entry.name] = py::capsule(entry.function, entry.signature);
    return capsules;
  });
}

}  // namespace pycaw::bindings
