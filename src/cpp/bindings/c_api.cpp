// The kernels as plain C functions, for Cython modules that cimport pycaw.cython_kernels.
#include <cstdio>
#include <new>

#include "arrays.hpp"
#include "pycaw/caw.hpp"
#include "pycaw/estimators.hpp"
#include "pycaw/sampling.hpp"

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
    Vector::Map(out, n_grid) =
        previous_tick(Times::Map(times, n), Vector::Map(prices, n), Times::Map(grid, n_grid));
  });
}

int c_msrvm(const double* log_prices, Py_ssize_t n, Py_ssize_t d, Py_ssize_t n_scales, int debias,
            double* out) noexcept {
  return status_of([&] {
    require_given(std::min(n, d), log_prices, out);
    const auto scales = n_scales == 0 ? std::nullopt : std::optional<Index>(n_scales);
    Matrix::Map(out, d, d) = msrvm({log_prices, n, d, d, 1}, scales, debias != 0);
  });
}

struct Handle {
  CawLikelihood likelihood;
  CawLikelihood::Workspace workspace;
};

void* caw_new(const double* matrices, Py_ssize_t days, Py_ssize_t r, Py_ssize_t p,
              Py_ssize_t q) noexcept {
  Handle* handle = nullptr;
  status_of([&] {
    require_given(std::min(days, r), matrices);
    handle = new Handle{{{matrices, days, r}, {p, q}}, {}};
  });
  return handle;
}

int caw_loglik(void* caw, const double* theta, Py_ssize_t n_theta, double* value,
               double* gradient) noexcept {
  return status_of([&] {
    require_given(0, caw, theta, value);
    Handle& handle = *static_cast<Handle*>(caw);
    const Index wanted = 1 + handle.likelihood.n_coefficients();
    if (n_theta != wanted) detail::refuse("theta must have ", wanted, " entries, not ", n_theta);
    *value = handle.likelihood(theta, gradient, handle.workspace);
  });
}

void caw_free(void* caw) noexcept { delete static_cast<Handle*>(caw); }

}  // namespace

// Cython finds a function in a capsule whose name is the signature, in Cython's own spelling.
void bind_c_api(py::module_& module) {
  module.def("capsules", [] {
    py::dict capsules;
    const auto add = [&](const char* name, auto function, const char* signature) {
      capsules[name] = py::capsule(reinterpret_cast<void*>(function), signature);
    };
    add("last_error", last_error, "char const *(void)");
    add("previous_tick", c_previous_tick,
        "int (int64_t const *, double const *, Py_ssize_t, int64_t const *, Py_ssize_t, double *)");
    add("msrvm", c_msrvm,
        "int (double const *, Py_ssize_t, Py_ssize_t, Py_ssize_t, int, double *)");
    add("caw_new", caw_new,
        "void *(double const *, Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t)");
    add("caw_loglik", caw_loglik, "int (void *, double const *, Py_ssize_t, double *, double *)");
    add("caw_free", caw_free, "void (void *)");
    return capsules;
  });
}

}  // namespace pycaw::bindings
