// The extension module: every binding, and the portable build of the kernels.
#include "arrays.hpp"
#include "kernels.hpp"

#if defined(_MSC_VER) && defined(_M_X64)
#include <intrin.h>
#endif

namespace py = pybind11;

namespace {

bool cpu_has_avx2() {
#if defined(_MSC_VER) && defined(_M_X64)
  int basic[4], extended[4];
  __cpuid(basic, 0);
  if (basic[0] < 7) return false;
  __cpuid(basic, 1);
  __cpuidex(extended, 7, 0);
  constexpr int fma_osxsave_avx = 1 << 12 | 1 << 27 | 1 << 28, avx2 = 1 << 5;
  return (basic[2] & fma_osxsave_avx) == fma_osxsave_avx && (extended[1] & avx2) &&
         (_xgetbv(0) & 6) == 6;
#elif defined(__x86_64__)
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return false;
#endif
}

bool cpu_has_avx512() {
#if defined(_MSC_VER) && defined(_M_X64)
  int extended[4];
  __cpuidex(extended, 7, 0);
  return cpu_has_avx2() && (extended[1] & 1 << 16) && (_xgetbv(0) & 0xE6) == 0xE6;
#elif defined(__x86_64__)
  return cpu_has_avx2() && __builtin_cpu_supports("avx512f");
#else
  return false;
#endif
}

// Takes the tables that a module of vector_module.cpp has.
void use_kernels(const py::object& module) {
  using namespace pycaw::bindings;
  day_kernels = *module.attr("day_kernels").cast<py::capsule>().get_pointer<DayKernels>();
  if (py::hasattr(module, "kernels"))
    kernels = *module.attr("kernels").cast<py::capsule>().get_pointer<Kernels>();
}

// It catches InputError's base, since some platforms count each module's InputError as another
// type.
void translate(std::exception_ptr thrown) {
  try {
    if (thrown) std::rethrow_exception(thrown);
  } catch (const std::invalid_argument& error) {
    py::set_error(py::module_::import("pycaw._utils.errors").attr("InputError"), error.what());
  }
}

}  // namespace

PYBIND11_MODULE(_core, module) {
  py::register_local_exception_translator(translate);
  module.def("cpu_has_avx2", cpu_has_avx2);
  module.def("cpu_has_avx512", cpu_has_avx512);
  module.def("use_kernels", use_kernels);
  pycaw::bindings::bind_estimators(module);
  pycaw::bindings::bind_sampling(module);
  pycaw::bindings::bind_blend(module);
  pycaw::bindings::bind_c_api(module);
  pycaw::bindings::bind_caw(module);
  pycaw::bindings::bind_columns(module);
  pycaw::bindings::bind_files(module);
  pycaw::bindings::bind_grouping(module);
  pycaw::bindings::bind_matrices(module);
  pycaw::bindings::bind_ticks(module);
}
