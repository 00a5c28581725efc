// A module with no bindings, only the tables of kernels for one instruction set, in capsules.
#include <Python.h>

#if defined(PYCAW_AVX512)
#include "day_kernels.hpp"
#else
#include "kernels.hpp"
#endif

namespace {

template <class Table>
bool add_table(PyObject* module, const char* name) {
  static Table table;
  PyObject* capsule = PyCapsule_New(&table, name, nullptr);
  const bool is_added = PyModule_AddObjectRef(module, name, capsule) == 0;
  Py_XDECREF(capsule);
  return is_added;
}

PyObject* create(const char* name) {
  static PyModuleDef definition{
      PyModuleDef_HEAD_INIT, name, nullptr, 0, nullptr, nullptr, nullptr, nullptr, nullptr};
  PyObject* module = PyModule_Create(&definition);
  bool is_whole = module && add_table<pycaw::bindings::DayKernels>(module, "day_kernels");
#if !defined(PYCAW_AVX512)
  is_whole = is_whole && add_table<pycaw::bindings::Kernels>(module, "kernels");
#endif
  if (!is_whole) Py_CLEAR(module);
  return module;
}

}  // namespace

#if defined(PYCAW_AVX512)
PyMODINIT_FUNC PyInit__core_avx512() { return create("_core_avx512"); }
#else
PyMODINIT_FUNC PyInit__core_avx2() { return create("_core_avx2"); }
#endif
