// Whole columns of timestamps or codes. Where a kernel gives up, the result is None.
#include "arrays.hpp"
#include "kernels.hpp"

namespace pycaw::bindings {
namespace {

// The joined times, their least and greatest, and whether they are in order.
py::tuple join_times(const std::vector<Timestamps>& parts, std::int64_t unit, std::int64_t earliest,
                     std::int64_t latest) {
  if (unit < 1) detail::refuse("the unit must be positive");
  std::vector<detail::TimeColumn> columns;
  Index total = 0;
  for (const Timestamps& part : parts) {
    columns.emplace_back(part.data(), as_vector(part, "each part").size());
    total += part.size();
  }
  Timestamps joined(total);
  const detail::TimeRange range = without_gil([&, to = joined.mutable_data()] {
    return kernels.join_times(columns, unit, earliest, latest, to);
  });
  return py::make_tuple(joined, range.least, range.most, range.in_order);
}

py::object subtract_by_day(const Timestamps& times, std::int64_t midnight,
                           const Timestamps& offsets) {
  const Index n = extent(times, 1, 0), n_days = extent(offsets, 1, 0);
  Timestamps shifted(n);
  const bool is_done = without_gil([&, to = shifted.mutable_data()] {
    return detail::subtract_by_day(times.data(), n, midnight, offsets.data(), n_days, to);
  });
  return is_done ? py::object(shifted) : py::none();
}

py::object number_distinct(const Timestamps& column) {
  const Index n = extent(column, 1, 0);
  Array<std::uint32_t> codes(n);
  const std::vector<Index> first_rows = without_gil(
      [&, to = codes.mutable_data()] { return detail::number_distinct(column.data(), n, to); });
  return first_rows.empty() ? py::none() : py::object(py::make_tuple(first_rows, codes));
}

}  // namespace

void bind_columns(py::module_& module) {
  module.def("join_times", join_times);
  module.def("number_distinct", number_distinct);
  module.def("subtract_by_day", subtract_by_day);
}

}  // namespace pycaw::bindings
