// The reading half's work on many rows at once: sorting them into days and assets, and cleaning.
#include <variant>

#include "arrays.hpp"
#include "kernels.hpp"
#include "pycaw/detail/spacing.hpp"

namespace pycaw::bindings {
namespace {

using detail::Grouping, detail::Rows, detail::Timetable, detail::kMinutesPerDay, detail::kVerdicts;
using detail::Segment;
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
  Timestamps starts = zeros({table.n_days, n_assets});
  bool stays = false;
  const Grouping grouping = without_gil(
      [&, c = counts.mutable_data(), m = clock.mutable_data(), firsts = starts.mutable_data()] {
        Grouping judged = kernels.judge_rows(rows, table, c, m);
        // If most rows are left out, the rest are copied, so that the batch can be freed.
        stays = 2 * judged.size() >= n && judged.find_starts(firsts);
        if (!stays) std::copy(judged.offsets().begin(), judged.offsets().end(), firsts);
        return judged;
      });
  if (stays) return py::make_tuple(counts, clock, starts, times, prices, opens);
  Timestamps own_times(grouping.size());
  Doubles own_prices(grouping.size()), own_opens(opens ? grouping.size() : 0);
  void* to[] = {own_times.mutable_data(), own_prices.mutable_data(), own_opens.mutable_data()};
  without_gil([&] { from[2] ? grouping.gather<3>(from, to) : grouping.gather<2>(from, to); });
  return py::make_tuple(counts, clock, starts, own_times, own_prices,
                        opens ? py::object(own_opens) : py::none());
}

// Each asset's own times and prices, and the unit and offset of their clock.
using AssetArrays =
    std::tuple<std::vector<Timestamps>, std::vector<Doubles>, std::int64_t, std::int64_t>;

// `group_rows` for arrays that stay where they are. None unless each is in order of time, and each
// day's accepted rows lie together.
py::object group_arrays(const AssetArrays& arrays, const TimetableArrays& timetable) {
  const std::vector<Ticks> assets = as_assets(std::get<0>(arrays), std::get<1>(arrays));
  const detail::Clock own_clock{std::get<2>(arrays), std::get<3>(arrays)};
  const Timetable table = as_timetable(timetable);
  const Index n_assets = Index(assets.size());
  Timestamps counts = zeros({n_assets, table.n_days, kVerdicts}),
             clock = zeros({2, kMinutesPerDay}), starts = zeros({n_assets, table.n_days});
  const bool stay = without_gil(
      [&, c = counts.mutable_data(), m = clock.mutable_data(), firsts = starts.mutable_data()] {
        return kernels.group_in_place(assets, own_clock, table, c, m, firsts);
      });
  return stay ? py::object(py::make_tuple(counts, clock, starts)) : py::none();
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

// Where each asset-day starts; and all their times, prices and opens.
using LooseRows = std::tuple<Timestamps, Timestamps, Doubles, std::optional<Doubles>>;
using ArrayRows = std::tuple<Timestamps, AssetArrays>;

Ticks rows_within(const Ticks& all, Index start, Index size) {
  if (start < 0 || size < 0 || size > all.size - start)
    detail::refuse("a segment lies outside the rows");
  return {all.times + start, all.prices + start, size};
}

// Visits each asset-day that has rows. Its `asset_day` is its position in `sizes`.
template <class Visit>
void for_each_segment(const Timestamps& sizes, const LooseRows& rows, const Visit& visit) {
  const auto& [starts, times, prices, opens] = rows;
  const Index n = times.size();
  const Ticks all{column(times, n, "times"), column(prices, n, "prices"), n};
  const double* all_opens = column(opens, n, "opens");
  if (starts.size() != sizes.size()) detail::refuse("each segment must have a start");
  for (Index k = 0, n_segments = sizes.size(); k < n_segments; ++k) {
    const Index at = starts.data()[k], size = sizes.data()[k];
    if (size == 0) continue;
    const Ticks own = rows_within(all, at, size);
    visit(Segment{own, opens ? all_opens + at : nullptr, k});
  }
}

template <class Visit>
void for_each_segment(const Timestamps& sizes, const ArrayRows& rows, const Visit& visit) {
  const auto& [times, prices, unit, offset] = std::get<1>(rows);
  const std::vector<Ticks> assets = as_assets(times, prices);
  const Index n_days = extent(sizes, 2, 0), n_assets = Index(assets.size());
  const std::int64_t *starts = shaped(std::get<0>(rows), {n_days, n_assets}, "starts"),
                     *lengths = shaped(sizes, {n_days, n_assets}, "sizes");
  for (Index k = 0; k < n_days * n_assets; ++k) {
    if (lengths[k] == 0) continue;
    const Ticks own = rows_within(assets[k % n_assets], starts[k], lengths[k]);
    visit(Segment{own, nullptr, k, {unit, offset}});
  }
}

// A copy of the rows in the order of `sizes`, with none between them. The table has one row for the
// times, one for the prices' bits, and one for the opens' bits if there are any.
Timestamps gather_rows(const Timestamps& sizes, const LooseRows& rows) {
  std::vector<Segment> segments;
  Index n = 0;
  for_each_segment(sizes, rows,
                   [&](const Segment& own) { segments.push_back(own), n += own.size; });
  Timestamps columns({Index(std::get<3>(rows) ? 3 : 2), n});
  without_gil([&, times = columns.mutable_data()] {
    double* prices = reinterpret_cast<double*>(times + n);
    detail::join_segments(segments, times, prices, prices + n);
  });
  return columns;
}

// The asset-day of each segment (-1 to skip it), its size, and their rows.
using Piece = std::tuple<Timestamps, Timestamps, std::variant<LooseRows, ArrayRows>>;

py::tuple clean_asset_days(const std::vector<Piece>& pieces, const Timestamps& openings,
                           Index window, double slack_multiple, std::int64_t bar_length,
                           bool first_bar_is_short, bool checks_quality, bool drops_spikes) {
  const Index n_asset_days = as_vector(openings, "openings").size();
  std::vector<Segment> segments;
  Index n_rows = 0;
  for (const Piece& piece : pieces) {
    const Timestamps& sizes = std::get<1>(piece);
    const std::int64_t* owners = column(std::get<0>(piece), sizes.size(), "asset_days");
    const auto add = [&](Segment own) {
      const Index k = own.asset_day;
      if (owners[k] >= n_asset_days) detail::refuse("segment ", k, " is of no asset-day");
      if ((own.asset_day = owners[k]) >= 0) segments.push_back(own), n_rows += own.size;
    };
    std::visit([&](const auto& rows) { for_each_segment(sizes, rows, add); }, std::get<2>(piece));
  }
  constexpr Index n_fields = sizeof(detail::PriceProfile) / sizeof(double);
  Timestamps offsets(n_asset_days + 1), outcomes({n_asset_days, Index(3)});
  // Times and prices share one allocation, which the allocator reuses more readily than two.
  const Index room = n_rows + n_asset_days;
  Timestamps both(2 * room), times(room, both.mutable_data(), both);
  Doubles prices(room, reinterpret_cast<double*>(both.mutable_data() + room), both),
      profiles({n_asset_days, n_fields});
  const detail::AssetDays out{offsets.mutable_data(), times.mutable_data(), prices.mutable_data(),
                              outcomes.mutable_data(),
                              reinterpret_cast<detail::PriceProfile*>(profiles.mutable_data())};
  const detail::CleaningRules rules{window,         slack_multiple, bar_length, first_bar_is_short,
                                    checks_quality, drops_spikes};
  without_gil([&] {
    kernels.clean_asset_days(std::move(segments), openings.data(), n_asset_days, rules, out,
                             interruptible());
  });
  return py::make_tuple(offsets, times, prices, outcomes, profiles);
}

}  // namespace

void bind_grouping(py::module_& module) {
  module.def("measure_spacing", measure_spacing);
  module.def("group_rows", group_rows);
  module.def("group_arrays", group_arrays);
  module.def("gather_rows", gather_rows);
  module.def("clean_asset_days", clean_asset_days);
}

}  // namespace pycaw::bindings
