// Sorting rows into days and assets.
#include "pycaw/detail/grouping.hpp"

#include "arrays.hpp"

namespace pycaw::bindings {
namespace {

using detail::Grouping, detail::Rows, detail::Timetable, detail::kMinutesPerDay, detail::kVerdicts;

template <class T>
const T* column(const Array<T>& array, Index size, const char* name) {
  if (as_vector(array, name).size() != size)
    detail::refuse(name, " must have ", size, " entries, not ", array.size());
  return array.data();
}

template <class T>
const T* column(const std::optional<Array<T>>& array, Index size, const char* name) {
  return array ? column(*array, size, name) : nullptr;
}

Stamps zeros(const std::vector<Index>& shape) {
  Stamps array(shape);
  std::fill_n(array.mutable_data(), array.size(), 0);
  return array;
}

template <class T>
py::object grouped(const Grouping& grouping, Index start, const Array<T>& array) {
  if (start >= 0) return array[py::slice(start, start + grouping.size(), 1)];
  Array<T> result(grouping.size());
  without_gil([&, to = result.mutable_data()] { grouping.gather(array.data(), to); });
  return result;
}

py::tuple group_rows(const Stamps& times, const Doubles& prices,
                     const std::optional<Doubles>& opens,
                     const std::optional<Array<std::uint32_t>>& assets,
                     const std::optional<Array<std::uint8_t>>& marks, std::uint32_t n_assets,
                     const Stamps& starts, const Stamps& days, const Stamps& midnights,
                     const Array<bool>& trading, std::uint32_t n_days) {
  const Index n = times.size(), n_intervals = starts.size();
  const Rows rows{{column(times, n, "times"), column(prices, n, "prices"), n},
                  column(assets, n, "assets"),
                  column(marks, n, "marks"),
                  n_assets};
  column(opens, n, "opens");
  const Timetable table{column(starts, n_intervals, "starts"),
                        column(days, n_intervals, "days"),
                        column(midnights, n_intervals, "midnights"),
                        column(trading, n_intervals, "trading"),
                        n_intervals,
                        n_days};
  Stamps counts = zeros({n_days, n_assets, kVerdicts}), clock = zeros({2, kMinutesPerDay});
  Index start = -1;
  const Grouping grouping = without_gil([&, c = counts.mutable_data(), m = clock.mutable_data()] {
    Grouping judged(rows, table, c, m);
    start = judged.start_in_place();
    return judged;
  });
  return py::make_tuple(counts, clock, grouped(grouping, start, times),
                        grouped(grouping, start, prices),
                        opens ? grouped(grouping, start, *opens) : py::none());
}

}  // namespace

void bind_grouping(py::module_& module) { module.def("group_rows", group_rows); }

}  // namespace pycaw::bindings
