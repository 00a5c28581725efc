#include "arrays.hpp"
namespace pycaw::bindings {
void bind_caw(py::module_&) {}
}  // namespace pycaw::bindings
