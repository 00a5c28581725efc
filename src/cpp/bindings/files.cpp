// The bytes of many files in one call. Python would give up the GIL several times for each, and
// another thread's turn costs more than reading a small file does.
#include <pybind11/stl/filesystem.h>

#include "arrays.hpp"
#include "kernels.hpp"

namespace pycaw::bindings {
namespace {

using detail::ByteCounts;

ByteCounts count_bytes(const Array<std::uint8_t>& text, std::uint8_t separator) {
  const Index n = as_vector(text, "text").size();
  return without_gil([&, bytes = text.data()] { return kernels.count_marks(bytes, n, separator); });
}

// The lines after the header of each text as one block, with each text's counts. None if any has
// another header, no more than that, or cannot be read; or if they hold over `most` bytes in all.
py::object join_bodies(const std::vector<std::variant<py::bytes, detail::FilePath>>& given,
                       const py::bytes& header_bytes, std::uint8_t separator, Index most) {
  const std::string_view header(header_bytes);
  std::vector<detail::Text> texts;
  for (const auto& own : given) {
    if (const auto* bytes = std::get_if<py::bytes>(&own))
      texts.emplace_back(std::in_place_type<std::string_view>, std::string_view(*bytes));
    else
      texts.emplace_back(std::get<detail::FilePath>(own));
  }
  std::vector<Index> sizes;
  const Index room =
      without_gil([&] { return detail::measure_bodies(texts, Index(header.size()), most, sizes); });
  if (room == 0) return py::none();
  auto block = py::reinterpret_steal<py::object>(PyBytes_FromStringAndSize(nullptr, room));
  if (!block) throw py::error_already_set();
  std::vector<ByteCounts> counts;
  const Index length = without_gil([&, start = PyBytes_AsString(block.ptr())] {
    return kernels.join_bodies(texts, sizes, header, separator, start, counts);
  });
  if (length == 0) return py::none();
  PyObject* shortened = block.release().ptr();
  if (_PyBytes_Resize(&shortened, length) != 0) throw py::error_already_set();
  return py::make_tuple(py::reinterpret_steal<py::object>(shortened), counts);
}

}  // namespace

void bind_files(py::module_& module) {
  module.def("count_bytes", count_bytes);
  module.def("join_bodies", join_bodies);
}

}  // namespace pycaw::bindings
