// Sorting a batch of rows into days and assets, and counting those that are left out.
#pragma once

#include <algorithm>
#include <cstring>
#include <limits>
#include <vector>

#include "pycaw/detail/pack.hpp"
#include "pycaw/detail/tick_checks.hpp"

namespace pycaw::detail {

// Time cut into intervals. Interval i runs from `starts[i]` to just before `starts[i + 1]`.
struct Timetable {
  const std::int64_t *starts, *days, *midnights;
  const bool* trading;
  Index size, n_days;
};

// `assets` may be null for one asset, and `marks` when the reader excluded nothing.
struct Rows : Ticks {
  const std::uint32_t* assets;
  const std::uint8_t* marks;
  Index n_assets;
};

// A row's verdict is kAccepted, its reader's mark, or one of the last two.
enum Verdict { kAccepted = 0, kOutsideHours = 6, kInvalidPrice = 7, kVerdicts = 8 };
inline constexpr Index kMinutesPerDay = 1440;
inline constexpr std::uint64_t kMinute = 60'000'000'000;

inline std::uint64_t distance(std::int64_t earlier, std::int64_t later) {
  return std::uint64_t(later) - std::uint64_t(earlier);
}

inline void require_timetable(const Timetable& table) {
  if (table.size < 2) refuse("the timetable is empty");
  require_sorted(table.starts, table.size, "the timetable");
  for (Index i = 0; i < table.size; ++i)
    if (table.days[i] < 0 || table.days[i] >= table.n_days)
      refuse("interval ", i, " belongs to no day");
}

inline Index interval_of(const Timetable& table, std::int64_t time, Index likely) {
  if (table.starts[likely] <= time) {  // A sorted file's next day is a few intervals on.
    for (Index k = likely, stop = std::min(likely + 8, table.size - 1); k < stop; ++k)
      if (time < table.starts[k + 1]) return k;
  }
  const Index next = std::upper_bound(table.starts, table.starts + table.size, time) - table.starts;
  if (next == 0 || next == table.size) refuse("a time lies outside the timetable");
  return next - 1;
}

// Judges each row, then copies the accepted ones in order of day and asset: a counting sort.
class Grouping {
 public:
  // Adds to `counts` (days x assets x kVerdicts), and to `clock` (2 x kMinutesPerDay): the
  // unmarked rows in each local minute, outside and inside the hours.
  Grouping(const Rows& rows, const Timetable& table, std::int64_t* counts, std::int64_t* clock)
      : cells_(rows.size) {
    check(rows, table);
    judge(rows, table, counts, clock);
    offsets_.resize(table.n_days * rows.n_assets);
    for (std::size_t cell = 0; cell < offsets_.size(); ++cell) {
      offsets_[cell] = size_;
      size_ += counts[cell * kVerdicts + kAccepted];
    }
  }

  Index size() const { return size_; }

  // Where each asset-day's rows start after `gather`.
  const std::vector<Index>& offsets() const { return offsets_; }

  // Finds where each asset-day's accepted rows start in the input. False unless they are adjacent.
  bool find_starts(std::int64_t* starts) const {
    std::vector<Index> stops(offsets_.size(), -1);
    Index n_seen = 0;
    for_each_run([&](Index first, Index count, std::int32_t cell) {
      if (stops[cell] < 0) starts[cell] = stops[cell] = first;
      if (stops[cell] != first) return false;
      stops[cell] += count, n_seen += count;
      return true;
    });
    return n_seen == size_;
  }

  // Copies the accepted rows of `N` columns of 8-byte values.
  template <int N>
  void gather(const void* const* columns, void* const* grouped) const {
    std::vector<Index> next = offsets_;
    for_each_run([&](Index first, Index count, std::int32_t cell) {
      const Index place = next[cell];
      next[cell] = place + count;
      for (int c = 0; c < N; ++c) {
        char* to = static_cast<char*>(grouped[c]) + 8 * place;
        prefetch(to, 128);  // The processor cannot follow a stream for each asset by itself.
        std::memcpy(to, static_cast<const char*>(columns[c]) + 8 * first, 8 * count);
      }
      return true;
    });
  }

 private:
  static constexpr std::int32_t kLeftOut = -1, kMixed = -2;

  // Consecutive rows. `cell` is their asset-day, or kMixed if `cells_` has one for each row.
  struct Stretch {
    Index first, stop;
    std::int32_t cell;
  };

  // Visits the accepted rows in order, until `visit` returns false.
  template <class Visit>
  void for_each_run(const Visit& visit) const {
    for (const auto& [first, stop, cell] : stretches_) {
      if (cell != kMixed && !visit(first, stop - first, cell)) return;
      for (Index i = first; cell == kMixed && i < stop; ++i)
        if (cells_[i] != kLeftOut && !visit(i, 1, cells_[i])) return;
    }
  }

  static void check(const Rows& rows, const Timetable& table) {
    require_timetable(table);
    if (rows.n_assets < 1) refuse("there are no assets");
    if (table.n_days * rows.n_assets > std::numeric_limits<std::int32_t>::max())
      refuse("too many days and assets in one batch");
  }

  // Takes the rows in runs that stay within one interval. Where they are in order, as is usual,
  // a search finds the end of each run and of each minute.
  void judge(const Rows rows, const Timetable& table, std::int64_t* counts, std::int64_t* clock) {
    constexpr Index kWindow = 512;
    const std::int64_t* times = rows.times;
    for (Index first = 0, k = 0; first < rows.size;) {
      const Index stop = std::min(rows.size, first + kWindow);
      prefetch_beyond(times + first, kWindow), prefetch_beyond(rows.prices + first, kWindow);
      const bool in_order = are_in_order(times + first, stop - first);
      for (Index last; first < stop; first = last) {
        k = interval_of(table, times[first], k);
        const std::int64_t start = table.starts[k], end = table.starts[k + 1];
        last = in_order ? first_from(times, first, stop, end) : first + 1;
        while (last < stop && start <= times[last] && times[last] < end) ++last;
        judge_run(rows, first, last, table.days[k] * rows.n_assets, table.trading[k], counts);
        count_minutes(rows, first, last, in_order, table.midnights[k],
                      clock + table.trading[k] * kMinutesPerDay);
      }
    }
  }

  // The first of some sorted times from `limit` on, or `last`. It has no branch to mispredict.
  static Index first_from(const std::int64_t* times, Index first, Index last, std::int64_t limit) {
    if (times[last - 1] < limit) return last;
    for (Index n = last - first; n > 1; n -= n / 2)
      first += times[first + n / 2 - 1] < limit ? n / 2 : 0;
    return first;
  }

  static void count_minutes(const Rows rows, Index first, Index last, bool in_order,
                            std::int64_t midnight, std::int64_t* clock) {
    // Unsigned, so that no value can overflow; two days early, so that none is negative.
    const auto since = [&](Index i) {
      return distance(midnight, rows.times[i]) + 2 * kMinutesPerDay * kMinute;
    };
    const auto add = [&](Index i, Index count) {
      const std::uint8_t* marks = rows.marks;
      clock[since(i) / kMinute % kMinutesPerDay] +=
          marks ? std::count(marks + i, marks + i + count, 0) : count;
    };
    // Many lively trades share a minute. Bars do not, and a search for each would be slow.
    const Word length = distance(rows.times[first], rows.times[last - 1]);
    if (!in_order || length / kMinute * 8 >= Word(last - first)) {
      for (Index i = first; i < last; ++i) add(i, 1);
      return;
    }
    Index start = first;
    for (Word next = kMinute - since(first) % kMinute; next <= length; next += kMinute) {
      const Index end = first_from(rows.times, first, last, rows.times[first] + std::int64_t(next));
      add(start, end - start);
      start = end;
    }
    add(start, last - start);
  }

  // Files are mostly sorted by asset, and then many rows in a row have the same verdict.
  void judge_run(const Rows rows, Index first, Index last, Index first_cell, bool trading,
                 std::int64_t* counts) {
    const std::uint32_t only = rows.assets ? rows.assets[first] : 0;
    const auto are_alike = [&] {
      std::uint32_t others = rows.assets ? rows.assets[last - 1] ^ only : 0;
      if (others || !trading || only >= rows.n_assets || rows.marks) return false;
      if (rows.assets)
        for (Index i = first; i < last; ++i) others |= rows.assets[i] ^ only;
      Word faults = 0;
      for (Index i = first; i < last; ++i) faults |= price_fault(rows.prices[i]);
      return !others && !has_fault(faults);
    };
    const std::int32_t cell = are_alike() ? std::int32_t(first_cell + only) : kMixed;
    if (cell == kMixed)
      judge_each(rows, first, last, first_cell, trading, counts);
    else
      counts[cell * Index(kVerdicts) + kAccepted] += last - first;
    if (stretches_.empty() || stretches_.back().cell != cell)
      stretches_.push_back({first, last, cell});
    stretches_.back().stop = last;
  }

  void judge_each(const Rows rows, Index first, Index last, Index first_cell, bool trading,
                  std::int64_t* counts) {
    std::int32_t* cells = cells_.data();
    const auto invalid = [&](Index i) { return !is_valid_price(rows.prices[i]); };
    for (Index i = first; i < last; ++i) {
      const Index asset = rows.assets ? rows.assets[i] : 0, mark = rows.marks ? rows.marks[i] : 0;
      if (asset >= rows.n_assets || mark >= kOutsideHours)
        refuse("row ", i, " has an unknown asset or mark");
      Index verdict = invalid(i) ? kInvalidPrice : kAccepted;
      if (!trading) verdict = kOutsideHours;
      if (mark) verdict = mark;
      ++counts[(first_cell + asset) * kVerdicts + verdict];
      cells[i] = verdict == kAccepted ? std::int32_t(first_cell + asset) : kLeftOut;
    }
  }

  Eigen::Matrix<std::int32_t, Eigen::Dynamic, 1> cells_;
  std::vector<Stretch> stretches_;
  std::vector<Index> offsets_;
  Index size_ = 0;
};

// The constructor, for a caller that needs its address.
inline Grouping judge_rows(const Rows& rows, const Timetable& table, std::int64_t* counts,
                           std::int64_t* clock) {
  return {rows, table, counts, clock};
}

// Judges each asset's own arrays without copying them. It adds to `counts` (assets x days x
// kVerdicts) and `clock` as `Grouping` does, and sets `starts` (assets x days). False unless each
// asset is in order of time, and each day's accepted rows lie together.
inline bool group_in_place(const std::vector<Ticks>& assets, const Clock& own_clock,
                           const Timetable& table, std::int64_t* counts, std::int64_t* clock,
                           std::int64_t* starts) {
  constexpr Index kAtOnce = 128;
  std::vector<std::int64_t> utc;
  for (Index j = 0; j < Index(assets.size()); ++j) {
    const auto& [times, prices, n] = assets[j];
    utc.resize(std::max(utc.size(), std::size_t(n)));
    for (Index i = 0; i < n; i += kAtOnce) {
      const Index size = std::min(kAtOnce + 1, n - i);
      for (Index k = 0; k < size; k += 8) prefetch(prices, i + k);
      prefetch_beyond(times + i, size);
      if (!are_in_order(times + i, size)) return false;
      own_clock.to_utc(times + i, size, utc.data() + i);
    }
    const Rows rows{{utc.data(), prices, n}, nullptr, nullptr, 1};
    const Grouping judged(rows, table, counts + j * table.n_days * kVerdicts, clock);
    if (!judged.find_starts(starts + j * table.n_days)) return false;
  }
  return true;
}

}  // namespace pycaw::detail
