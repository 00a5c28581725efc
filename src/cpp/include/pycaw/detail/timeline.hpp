// Many assets' ticks in one order of time.
#pragma once

#include <algorithm>
#include <vector>

#include "pycaw/common.hpp"

namespace pycaw::detail {

// Gives a few thousand ticks at a time. They are sorted by dealing them into buckets, since a
// merge by comparisons would mispredict a branch at every level for every tick.
class Timeline {
 public:
  struct Event {
    std::int64_t time;
    double next_change;  // To the asset's next price; zero after its last.
    Index asset;
  };

  // Each asset's times must increase strictly.
  explicit Timeline(const std::vector<Ticks>& assets)
      : assets_(assets),
        position_(assets.size(), 0),
        stride_(std::max<Index>(16, 4096 / Index(assets.size()))),
        gathered_(assets.size() * (stride_ + 1)) {}

  // The next events, never split between equal times; empty at the end.
  const std::vector<Event>& next() {
    std::int64_t first = INT64_MAX, last = INT64_MAX;
    for (std::size_t j = 0; j < assets_.size(); ++j) {
      const auto [times, prices, size] = assets_[j];
      if (position_[j] < size) first = std::min(first, times[position_[j]]);
      if (position_[j] + stride_ < size) last = std::min(last, times[position_[j] + stride_]);
    }
    Event* end = gathered_.data();
    std::int64_t latest = first;
    for (std::size_t j = 0; j < assets_.size(); ++j) {
      const auto [times, prices, size] = assets_[j];
      Index i = position_[j];
      for (; i < size && times[i] <= last; ++i)
        *end++ = {times[i], i + 1 < size ? prices[i + 1] - prices[i] : 0.0, Index(j)};
      if (i > position_[j]) latest = std::max(latest, times[i - 1]);
      position_[j] = i;
    }
    sort(end - gathered_.data(), first, latest);
    return sorted_;
  }

 private:
  void sort(Index n, std::int64_t first, std::int64_t last) {
    const auto since_first = [first](std::int64_t t) {
      return std::uint64_t(t) - std::uint64_t(first);
    };
    int shift = 0;
    while (n > 0 && (since_first(last) >> shift) >= std::uint64_t(4 * n)) ++shift;
    starts_.assign((since_first(last) >> shift) + 2, 0);
    sorted_.resize(n);
    const Event* events = gathered_.data();
    for (Index i = 0; i < n; ++i) ++starts_[(since_first(events[i].time) >> shift) + 1];
    std::int32_t total = 0, fullest = 0;
    for (std::int32_t& start : starts_) {
      fullest = std::max(fullest, start);
      start = total += start;
    }
    for (Index i = 0; i < n; ++i)
      sorted_[starts_[since_first(events[i].time) >> shift]++] = events[i];
    if (fullest > kMostInserted) sort_crowded_buckets();
    for (Index i = 1; i < n; ++i) {
      if (sorted_[i - 1].time <= sorted_[i].time) continue;
      const Event event = sorted_[i];
      Index k = i;
      for (; k > 0 && sorted_[k - 1].time > event.time; --k) sorted_[k] = sorted_[k - 1];
      sorted_[k] = event;
    }
  }

  // A burst of trades would make the insertion sort quadratic.
  void sort_crowded_buckets() {
    std::int32_t first = 0;
    for (const std::int32_t end : starts_) {
      if (end - first > kMostInserted)
        std::sort(sorted_.begin() + first, sorted_.begin() + end,
                  [](const Event& a, const Event& b) { return a.time < b.time; });
      first = end;
    }
  }

  static constexpr std::int32_t kMostInserted = 48;

  const std::vector<Ticks>& assets_;
  std::vector<Index> position_;
  Index stride_;
  std::vector<Event> gathered_, sorted_;
  std::vector<std::int32_t> starts_;
};

}  // namespace pycaw::detail
