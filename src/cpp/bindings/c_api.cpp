#include "arrays.hpp"
namespace pycaw::bindings {
void bind_c_api(py::module_&) {}
}  // namespace pycaw::bindings
