// Cleaning many assets and days in one call.
#pragma once

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

#include "pycaw/cleaning.hpp"
#include "pycaw/detail/pack.hpp"
#include "pycaw/detail/spikes.hpp"

namespace pycaw::detail {

// One or more of one asset-day's rows, in any order of time. `opens` is null unless bars have them.
struct Segment : Ticks {
  const double* opens;
  Index asset_day;
  Clock clock = {};

  // `to_opens` needs room only if there are opens.
  void copy(std::int64_t* to_times, double* to_prices, double* to_opens) const {
    for (Index i = 0, n; i < size; i += n) {
      n = std::min<Index>(128, size - i);
      prefetch_beyond(times + i, n), prefetch_beyond(to_times + i, n);
      prefetch_beyond(prices + i, n), prefetch_beyond(to_prices + i, n);
      clock.to_utc(times + i, n, to_times + i);
      std::copy_n(prices + i, n, to_prices + i);
    }
    if (opens) std::copy_n(opens, size, to_opens);
  }
};

// Copies the segments one after another. `opens` needs room only if they have opens.
inline void join_segments(const std::vector<Segment>& segments, std::int64_t* times, double* prices,
                          double* opens) {
  for (const Segment& own : segments) {
    own.copy(times, prices, opens);
    times += own.size, prices += own.size, opens += own.opens ? own.size : 0;
  }
}

struct CleaningRules {
  Index window;
  double slack_multiple;
  std::int64_t bar_length;  // Zero for trades.
  bool first_bar_is_short;  // Whether a bar that seems to start before the open starts at it.
  bool checks_quality, drops_spikes;
};

// Asset-day k has the prices from `offsets[k]` to just before `offsets[k + 1]`.
struct AssetDays {
  std::int64_t *offsets, *times;
  double* prices;
  std::int64_t* outcomes;  // Rows that were merged, that were outliers, and that were kept.
  PriceProfile* profiles;
};

// The opens of one asset-day's bars, by the time at which each bar ends. For each segment, copy its
// opens to `room_for` it, and then `keep` its times.
class Opens {
 public:
  void clear() { times_.clear(), prices_.clear(); }

  double* room_for(const Segment& rows) {
    if (rows.opens) prices_.resize(times_.size() + rows.size);
    return prices_.data() + times_.size();
  }

  void keep(const std::int64_t* times) {
    times_.insert(times_.end(), times, times + (prices_.size() - times_.size()));
  }

  // The median of the valid ones, or NaN. This overwrites the opens.
  double at(std::int64_t time) {
    Index n = 0;
    for (std::size_t i = 0; i < times_.size(); ++i)
      if (times_[i] == time && is_valid_price(prices_[i])) prices_[n++] = prices_[i];
    return n == 0 ? NAN : median(prices_.data(), n);
  }

 private:
  std::vector<std::int64_t> times_;
  std::vector<double> prices_;
};

// True only if the rows need neither sorting nor merging. Rows that span 1970 always give false.
inline bool rises_with_valid_prices(const Ticks rows) {
  Word faults = rows.size > 0 ? price_fault(rows.prices[0]) : 0;
  for (Index i = 1; i < rows.size; ++i) {
    const Word time = Word(rows.times[i]), before = Word(rows.times[i - 1]);
    faults |= (time - before - 1) | (time ^ before) | price_fault(rows.prices[i]);
  }
  return !has_fault(faults);
}

inline void sort_by_time(std::int64_t* times, double* prices, Index n) {
  if (first_failure(1, n, [&](Index i) { return times[i] < times[i - 1]; }) >= n) return;
  std::vector<std::pair<std::int64_t, double>> rows(n);
  for (Index i = 0; i < n; ++i) rows[i] = {times[i], prices[i]};
  if (times[0] > times[n - 1]) std::reverse(rows.begin(), rows.end());  // Newest first is common.
  const auto is_earlier = [](const auto& a, const auto& b) { return a.first < b.first; };
  if (!std::is_sorted(rows.begin(), rows.end(), is_earlier))
    std::stable_sort(rows.begin(), rows.end(), is_earlier);
  for (Index i = 0; i < n; ++i) std::tie(times[i], prices[i]) = rows[i];
}

// Drops the spikes, and closes the holes that they leave. Asset-days that open together are one
// day's market.
inline void drop_spikes(const std::int64_t* openings, Index n_asset_days, const AssetDays& out) {
  const auto ticks_of = [&](Index k) -> Ticks {
    return {out.times + out.offsets[k], out.prices + out.offsets[k],
            out.offsets[k + 1] - out.offsets[k]};
  };
  const auto leaps = [&](Index k) { return std::abs(out.profiles[k].jump) > kLeastSpike; };
  std::vector<std::pair<Index, Spike>> found;
  for (Index first = 0, stop; first < n_asset_days; first = stop) {
    std::vector<Ticks> market;
    for (stop = first; stop < n_asset_days && openings[stop] == openings[first]; ++stop)
      market.push_back(ticks_of(stop));
    for (Index k = first; k < stop; ++k)
      if (leaps(k))
        for (const Spike& spike : find_spikes(ticks_of(k), market)) found.emplace_back(k, spike);
  }
  auto next = found.begin();
  for (Index k = 0, from = 0, to = 0; k < n_asset_days; ++k) {
    const auto keep_until = [&](Index stop) {
      if (to < from) {
        std::copy(out.times + from, out.times + stop, out.times + to);
        std::copy(out.prices + from, out.prices + stop, out.prices + to);
      }
      to += stop - from, from = stop;
    };
    const Index start = from, n_before = out.offsets[k + 1] - start;
    const bool has_open = n_before > out.outcomes[3 * k + 2];
    for (; next != found.end() && next->first == k; ++next) {
      const Spike& spike = next->second;
      keep_until(start + spike.first);
      from = start + spike.stop;
      // The first bar's open is not counted as a row.
      const Index n_rows = spike.stop - spike.first - (has_open && spike.first == 0);
      out.outcomes[3 * k + 1] += n_rows, out.outcomes[3 * k + 2] -= n_rows;
    }
    keep_until(start + n_before);
    out.offsets[k + 1] = to;
    if (!leaps(k)) continue;
    const Ticks kept = ticks_of(k);
    out.profiles[k] = profile_prices(kept, openings[k]);
    out.profiles[k].n_spikes = double(n_before - kept.size);
    note_leaping_ends(kept, out.profiles[k]);
  }
}

// Joins each asset-day's rows in order of time, merges shared timestamps, drops outliers, and puts
// the first bar's open in front. `out` has room for every row, and one more for each asset-day.
inline void clean_asset_days(std::vector<Segment> segments, const std::int64_t* openings,
                             Index n_asset_days, const CleaningRules& rules, const AssetDays& out,
                             const Poll& poll) {
  require_filter(rules.window, rules.slack_multiple);
  std::stable_sort(segments.begin(), segments.end(),
                   [](const Segment& a, const Segment& b) { return a.asset_day < b.asset_day; });
  const Segment *next = segments.data(), *const end = next + segments.size();
  Opens opens;
  out.offsets[0] = 0;
  for (Index k = 0, since_poll = 0; k < n_asset_days; ++k) {
    const Index room = rules.bar_length > 0;
    std::int64_t* times = out.times + out.offsets[k] + room;
    double* prices = out.prices + out.offsets[k] + room;
    Index n_rows = 0;
    for (opens.clear(); next != end && next->asset_day == k; n_rows += next++->size) {
      next->copy(times + n_rows, prices + n_rows, opens.room_for(*next));
      opens.keep(times + n_rows);
    }
    Index distinct = n_rows;
    if (!rises_with_valid_prices({times, prices, n_rows})) {
      if (first_failure(0, n_rows, [&](Index i) { return !is_valid_price(prices[i]); }) < n_rows)
        refuse("prices must be positive and finite");
      sort_by_time(times, prices, n_rows);
      distinct = merge_in_place(times, prices, n_rows);
    }
    Index n = drop_outliers(times, prices, distinct, rules.window, rules.slack_multiple);
    const Index kept = n;
    out.profiles[k] = {};
    if (n > 0 && room) {
      const std::uint64_t since_open = std::uint64_t(times[0]) - std::uint64_t(openings[k]);
      const bool starts_inside = since_open >= std::uint64_t(rules.bar_length);
      const bool is_used = times[0] > openings[k] && (starts_inside || rules.first_bar_is_short);
      const double open = is_used ? opens.at(times[0]) : NAN;
      --times, --prices;
      if (is_valid_price(open)) {
        times[0] = starts_inside ? times[1] - rules.bar_length : openings[k];
        prices[0] = open;
        ++n;
      } else {
        std::copy(times + 1, times + 1 + n, times);
        std::copy(prices + 1, prices + 1 + n, prices);
      }
    }
    const auto profile = rules.checks_quality ? profile_prices : profile_ends;
    if (n > 0) out.profiles[k] = profile({times, prices, n}, openings[k]);
    out.offsets[k + 1] = out.offsets[k] + n;
    out.outcomes[3 * k] = n_rows - distinct;
    out.outcomes[3 * k + 1] = distinct - kept;
    out.outcomes[3 * k + 2] = kept;
    if ((since_poll += n_rows) > 100'000) since_poll = 0, call(poll);
  }
  if (rules.drops_spikes) drop_spikes(openings, n_asset_days, out);
}

}  // namespace pycaw::detail
