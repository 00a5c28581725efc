// Whole columns of timestamps or codes, each in one pass where NumPy would take several.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "pycaw/detail/pack.hpp"
#include "pycaw/detail/tick_checks.hpp"

namespace pycaw::detail {

inline constexpr std::int64_t kNotATime = INT64_MIN;

using TimeColumn = std::pair<const std::int64_t*, Index>;

struct TimeRange {
  std::int64_t least = INT64_MAX, most = kNotATime;
  bool in_order = true;

  void add(std::int64_t first, std::int64_t last) {
    in_order &= first >= most;
    least = std::min(least, first), most = std::max(most, last);
  }
};

// Writes counts of `unit` nanoseconds as nanoseconds, part after part, with kNotATime for those
// outside `earliest` to `latest`.
inline TimeRange join_times(const std::vector<TimeColumn>& parts, std::int64_t unit,
                            std::int64_t earliest, std::int64_t latest, std::int64_t* to) {
  constexpr Index kRun = 128;
  const std::int64_t lowest = earliest / unit, highest = latest / unit;
  TimeRange range;
  for (const auto& [counts, size] : parts) {
    for (Index start = 0, n; start < size; start += n, to += n) {
      n = std::min(kRun, size - start);
      const std::int64_t* from = counts + start;
      prefetch_beyond(from, n), prefetch_beyond(to, n);
      if (are_in_order(from, n) && lowest <= from[0] && from[n - 1] <= highest) {
        Clock{unit}.to_utc(from, n, to);
        range.add(to[0], to[n - 1]);
        continue;
      }
      for (Index i = 0; i < n; ++i) {
        const std::int64_t time =
            from[i] < lowest || from[i] > highest ? kNotATime : from[i] * unit;
        to[i] = time, range.add(time, time);
      }
    }
  }
  return range;
}

// Writes each time less the offset of its day, the first of which starts at `midnight`. False if
// some time has no day, or kNotATime for its offset.
inline bool subtract_by_day(const std::int64_t* times, Index n, std::int64_t midnight,
                            const std::int64_t* offsets, Index n_days, std::int64_t* to) {
  constexpr Word kDay = 86'400'000'000'000;
  for (Index i = 0; i < n; ++i) {
    const Word day = (Word(times[i]) - Word(midnight)) / kDay;
    if (day >= Word(n_days) || offsets[day] == kNotATime) return false;
    to[i] = std::int64_t(Word(times[i]) - Word(offsets[day]));
  }
  return true;
}

// Returns the first row of each distinct value, and writes each row's index among those. Empty if
// the values lie too far apart for a table.
inline std::vector<Index> number_distinct(const std::int64_t* column, Index n,
                                          std::uint32_t* codes) {
  constexpr Word kWidestRange = 1 << 20;
  if (n == 0) return {};
  std::int64_t least = column[0], most = least;
  for (Index i = 0; i < n; ++i)
    if (const std::int64_t value = column[i]; value < least || value > most)
      (value < least ? least : most) = value;
  if (Word(most) - Word(least) >= kWidestRange) return {};
  std::vector<Index> first_rows;
  std::vector<std::uint32_t> seen_as(most - least + 1, 0);
  for (Index i = 0; i < n; ++i) {
    std::uint32_t& number = seen_as[column[i] - least];
    if (number == 0) first_rows.push_back(i), number = std::uint32_t(first_rows.size());
    codes[i] = number - 1;
  }
  return first_rows;
}

}  // namespace pycaw::detail
