// The reading half's work on many rows at once: sorting them into days and assets, and cleaning.
#include "pycaw/detail/grouping.hpp"

#include "arrays.hpp"
#include "pycaw/detail/asset_days.hpp"
#include "pycaw/detail/spacing.hpp"

namespace pycaw::bindings {
namespace {

using detail::Grouping, detail::Rows, detail::Timetable, detail::kMinutesPerDay, detail::kVerdicts;
using Codes = Array<std::uint32_t>;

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

Timestamps zeros(const std::vector<Index>& shape) {
  Timestamps array(shape);
  std::fill_n(array.mutable_data(), array.size(), 0);
  return array;
}

// Starts, days, midnights, whether each interval is for trading, and the number of days.
using TimetableArrays = std::tuple<Timestamps, Timestamps, Timestamps, Array<bool>, std::uint32_t>;

Timetable as_timetable(const TimetableArrays& arrays) {
  const auto& [starts, days, midnights, trading, n_days] = arrays;
  const Index n = starts.size();
  return {column(starts, n, "starts"),
          column(days, n, "days"),
          column(midnights, n, "midnights"),
          column(trading, n, "trading"),
          n,
          n_days};
}

py::tuple group_rows(const Timestamps& times, const Doubles& prices,
                     const std::optional<Doubles>& opens, const std::optional<Codes>& assets,
                     const std::optional<Array<std::uint8_t>>& marks, std::uint32_t n_assets,
                     const TimetableArrays& timetable) {
  const Index n = times.size();
  const Rows rows{{column(times, n, "times"), column(prices, n, "prices"), n},
                  column(assets, n, "assets"),
                  column(marks, n, "marks"),
                  n_assets};
  const void* from[] = {rows.times, rows.prices, column(opens, n, "opens")};
  const Timetable table = as_timetable(timetable);
  Timestamps counts = zeros({table.n_days, n_assets, kVerdicts}),
             clock = zeros({2, kMinutesPerDay});
  Index start = -1;
  const Grouping grouping = without_gil([&, c = counts.mutable_data(), m = clock.mutable_data()] {
    Grouping judged(rows, table, c, m);
    start = judged.start_in_place();
    return judged;
  });
  if (start >= 0) {
    const py::slice accepted(start, start + grouping.size(), 1);
    return py::make_tuple(counts, clock, times[accepted], prices[accepted],
                          opens ? py::object((*opens)[accepted]) : py::none());
  }
  Timestamps own_times(grouping.size());
  Doubles own_prices(grouping.size()), own_opens(opens ? grouping.size() : 0);
  void* to[] = {own_times.mutable_data(), own_prices.mutable_data(), own_opens.mutable_data()};
  without_gil([&] { from[2] ? grouping.gather<3>(from, to) : grouping.gather<2>(from, to); });
  return py::make_tuple(counts, clock, own_times, own_prices,
                        opens ? py::object(own_opens) : py::none());
}

Timestamps as_pairs(const std::vector<detail::Tally::Entry>& entries) {
  Timestamps pairs({Index(2), Index(entries.size())});
  for (std::size_t i = 0; i < entries.size(); ++i)
    std::tie(pairs.mutable_data()[i], pairs.mutable_data()[entries.size() + i]) = entries[i];
  return pairs;
}

py::tuple measure_spacing(const Timestamps& times, const std::optional<Codes>& assets,
                          std::uint32_t n_assets, const TimetableArrays& timetable,
                          std::size_t most_timestamps, std::size_t most_times_of_day) {
  const Index n = times.size();
  const Rows rows{
      {column(times, n, "times"), nullptr, n}, column(assets, n, "assets"), nullptr, n_assets};
  const Timetable table = as_timetable(timetable);
  detail::Tally timestamps(most_timestamps), clock(most_times_of_day);
  Timestamps steps = zeros({n_assets, 2});
  without_gil([&, to = steps.mutable_data()] {
    detail::measure_spacing(rows, table, timestamps, clock, to);
  });
  return py::make_tuple(as_pairs(timestamps.entries()), as_pairs(clock.entries()), steps);
}

// The asset-day of each segment (-1 to skip it), its size, and all their times, prices and opens.
using Piece = std::tuple<Timestamps, Timestamps, Timestamps, Doubles, std::optional<Doubles>>;

py::tuple clean_asset_days(const std::vector<Piece>& pieces, const Timestamps& openings,
                           Index window, double slack_multiple, std::int64_t bar_length,
                           bool first_bar_is_short, bool checks_quality, bool drops_spikes) {
  const Index n_asset_days = as_vector(openings, "openings").size();
  std::vector<detail::Segment> segments;
  Index n_rows = 0;
  for (const auto& [asset_days, sizes, times, prices, opens] : pieces) {
    const Index n = times.size(), n_segments = sizes.size();
    const Ticks all{column(times, n, "times"), column(prices, n, "prices"), n};
    const double* all_opens = column(opens, n, "opens");
    const std::int64_t* owners = column(asset_days, n_segments, "asset_days");
    const std::int64_t* lengths = column(sizes, n_segments, "sizes");
    for (Index k = 0, at = 0; k < n_segments; at += lengths[k++]) {
      if (lengths[k] < 0 || lengths[k] > n - at || owners[k] >= n_asset_days)
        detail::refuse("segment ", k, " lies outside the rows or the asset-days");
      if (owners[k] < 0 || lengths[k] == 0) continue;
      const Ticks own{all.times + at, all.prices + at, lengths[k]};
      segments.push_back({own, all_opens ? all_opens + at : nullptr, owners[k]});
      n_rows += lengths[k];
    }
  }
  constexpr Index n_fields = sizeof(detail::PriceProfile) / sizeof(double);
  Timestamps offsets(n_asset_days + 1), times(n_rows + n_asset_days),
      outcomes({n_asset_days, Index(3)});
  Doubles prices(n_rows + n_asset_days), profiles({n_asset_days, n_fields});
  const detail::AssetDays out{offsets.mutable_data(), times.mutable_data(), prices.mutable_data(),
                              outcomes.mutable_data(),
                              reinterpret_cast<detail::PriceProfile*>(profiles.mutable_data())};
  const detail::CleaningRules rules{window,         slack_multiple, bar_length, first_bar_is_short,
                                    checks_quality, drops_spikes};
  without_gil([&] {
    detail::clean_asset_days(std::move(segments), openings.data(), n_asset_days, rules, out,
                             interruptible());
  });
  return py::make_tuple(offsets, times, prices, outcomes, profiles);
}

}  // namespace

void bind_grouping(py::module_& module) {
  module.def("measure_spacing", measure_spacing);
  module.def("group_rows", group_rows);
  module.def("clean_asset_days", clean_asset_days);
}

}  // namespace pycaw::bindings
