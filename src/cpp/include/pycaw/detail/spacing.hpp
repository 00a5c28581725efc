// How timestamps are spaced, which tells bars from trades and gives the bars' length.
#pragma once

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

#include "pycaw/detail/grouping.hpp"

namespace pycaw::detail {

// Counts how often each value occurs, keeping only a given number of the smallest values.
class Tally {
 public:
  using Entry = std::pair<std::int64_t, std::int64_t>;

  explicit Tally(std::size_t most) : most_(most) {}

  // Bars repeat the same times asset after asset, so the last value or the next one is tried first.
  void add(std::int64_t value) {
    if (value > cutoff_) return;
    if (last_ + 1 < n_sorted_ && entries_[last_ + 1].first == value) {
      ++entries_[++last_].second;
      return;
    }
    if (last_ >= n_sorted_ || entries_[last_].first != value) last_ = find(value);
    if (last_ < n_sorted_ && entries_[last_].first == value) {
      ++entries_[last_].second;
      return;
    }
    entries_.emplace_back(value, 1);
    if (entries_.size() >= 2 * n_sorted_ + 64) sort();
  }

  const std::vector<Entry>& entries() {
    sort();
    return entries_;
  }

 private:
  std::size_t find(std::int64_t value) const {
    const auto first = entries_.begin();
    return std::lower_bound(first, first + n_sorted_, Entry{value, 0}) - first;
  }

  void sort() {
    std::sort(entries_.begin() + n_sorted_, entries_.end());
    std::inplace_merge(entries_.begin(), entries_.begin() + n_sorted_, entries_.end());
    n_sorted_ = 0;
    for (const Entry& entry : entries_) {
      if (n_sorted_ > 0 && entries_[n_sorted_ - 1].first == entry.first)
        entries_[n_sorted_ - 1].second += entry.second;
      else
        entries_[n_sorted_++] = entry;
    }
    entries_.resize(n_sorted_ = std::min(n_sorted_, most_));
    if (n_sorted_ == most_ && most_ > 0) cutoff_ = entries_.back().first;
  }

  std::vector<Entry> entries_;
  std::size_t most_, n_sorted_ = 0, last_ = 0;
  std::int64_t cutoff_ = INT64_MAX;
};

// Tallies the timestamps and their local times of day. `steps` (assets x 2) gets the greatest
// common divisor of each asset's times of day, and its rows.
inline void measure_spacing(const Rows& rows, const Timetable& table, Tally& timestamps,
                            Tally& clock, std::int64_t* steps) {
  constexpr std::uint64_t kDay = kMinutesPerDay * kMinute;
  require_timetable(table);
  std::vector<std::int64_t> previous(rows.n_assets, 0);
  for (Index i = 0, k = 0; i < rows.size; ++i) {
    const Index asset = rows.assets ? rows.assets[i] : 0;
    if (asset >= rows.n_assets) refuse("row ", i, " has an unknown asset");
    k = interval_of(table, rows.times[i], k);
    const auto time = std::int64_t((distance(table.midnights[k], rows.times[i]) + 2 * kDay) % kDay);
    timestamps.add(rows.times[i]);
    clock.add(time);
    std::int64_t& step = steps[2 * asset];
    if (time - previous[asset] != step) step = std::gcd(step, time % (step ? step : INT64_MAX));
    previous[asset] = time;
    ++steps[2 * asset + 1];
  }
}

}  // namespace pycaw::detail
