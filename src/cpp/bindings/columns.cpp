// Whole columns of timestamps or codes, each in one pass where NumPy would take several.
#include <limits>

#include "arrays.hpp"
#include "pycaw/detail/pack.hpp"
#include "pycaw/detail/tick_checks.hpp"

namespace pycaw::bindings {
namespace {

constexpr std::int64_t kNotATime = std::numeric_limits<std::int64_t>::min();

// The counts of `unit` nanoseconds in `parts` as one array of nanoseconds, with kNotATime for those
// outside `earliest` to `latest`; its least and greatest entry; and whether it is in order.
py::tuple join_times(const std::vector<Timestamps>& parts, std::int64_t unit, std::int64_t earliest,
                     std::int64_t latest) {
  if (unit < 1) detail::refuse("the unit must be positive");
  std::vector<std::pair<const std::int64_t*, Index>> columns;
  Index total = 0;
  for (const Timestamps& part : parts) {
    columns.emplace_back(part.data(), as_vector(part, "each part").size());
    total += part.size();
  }
  Timestamps joined(total);
  std::int64_t least = INT64_MAX, most = kNotATime;
  bool in_order = true;
  without_gil([&, all = joined.mutable_data()] {
    constexpr Index kRun = 128;
    const std::int64_t lowest = earliest / unit, highest = latest / unit;
    std::int64_t* to = all;
    for (const auto& [counts, size] : columns) {
      for (Index start = 0, n; start < size; start += n, to += n) {
        n = std::min(kRun, size - start);
        const std::int64_t* from = counts + start;
        detail::prefetch_beyond(from, n), detail::prefetch_beyond(to, n);
        const auto add = [&](std::int64_t first, std::int64_t last) {
          in_order &= first >= most;
          least = std::min(least, first), most = std::max(most, last);
        };
        if (detail::are_in_order(from, n) && lowest <= from[0] && from[n - 1] <= highest) {
          detail::Clock{unit}.to_utc(from, n, to);
          add(to[0], to[n - 1]);
          continue;
        }
        for (Index i = 0; i < n; ++i) {
          const std::int64_t time =
              from[i] < lowest || from[i] > highest ? kNotATime : from[i] * unit;
          to[i] = time, add(time, time);
        }
      }
    }
  });
  return py::make_tuple(joined, least, most, in_order);
}

// Each time less the offset of its day, the first of which starts at `midnight`. None if some time
// has no day, or kNotATime for its offset.
py::object subtract_by_day(const Timestamps& times, std::int64_t midnight,
                           const Timestamps& offsets) {
  constexpr std::uint64_t kDay = 86'400'000'000'000;
  const auto local = as_vector(times, "times"), by_day = as_vector(offsets, "offsets");
  Timestamps shifted(local.size());
  const bool is_done = without_gil([&, to = shifted.mutable_data()] {
    for (Index i = 0; i < local.size(); ++i) {
      const std::uint64_t day = (std::uint64_t(local[i]) - std::uint64_t(midnight)) / kDay;
      if (day >= std::uint64_t(by_day.size()) || by_day[Index(day)] == kNotATime) return false;
      to[i] = std::int64_t(std::uint64_t(local[i]) - std::uint64_t(by_day[Index(day)]));
    }
    return true;
  });
  return is_done ? py::object(shifted) : py::none();
}

// The first row of each distinct value, and each row's index among those. None if the values lie
// too far apart for a table.
py::object number_distinct(const Timestamps& column) {
  constexpr std::uint64_t kWidestRange = 1 << 20;
  const auto values = as_vector(column, "values");
  Array<std::uint32_t> codes(values.size());
  std::vector<Index> first_rows;
  without_gil([&, to = codes.mutable_data()] {
    if (values.size() == 0) return;
    std::int64_t least = values[0], most = least;
    for (const std::int64_t value : values)
      if (value < least || value > most) (value < least ? least : most) = value;
    if (std::uint64_t(most) - std::uint64_t(least) >= kWidestRange) return;
    std::vector<std::uint32_t> seen_as(most - least + 1, 0);
    for (Index i = 0; i < values.size(); ++i) {
      std::uint32_t& number = seen_as[values[i] - least];
      if (number == 0) first_rows.push_back(i), number = std::uint32_t(first_rows.size());
      to[i] = number - 1;
    }
  });
  return first_rows.empty() ? py::none() : py::object(py::make_tuple(first_rows, codes));
}

}  // namespace

void bind_columns(py::module_& module) {
  module.def("join_times", join_times);
  module.def("number_distinct", number_distinct);
  module.def("subtract_by_day", subtract_by_day);
}

}  // namespace pycaw::bindings
