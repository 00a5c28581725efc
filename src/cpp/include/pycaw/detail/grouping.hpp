// Sorting a batch of rows into days and assets, and counting those that are left out.
#pragma once

#include <algorithm>
#include <limits>
#include <vector>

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

  // Where the accepted rows start if they already lie together and in order; otherwise -1.
  Index start_in_place() const {
    Index first = 0;
    while (first < cells_.size() && cells_[first] == kLeftOut) ++first;
    const std::int32_t* cells = cells_.data() + first;
    int descends = 0;
    for (Index i = 1; i < size_; ++i) descends |= cells[i] < cells[i - 1];
    return descends ? -1 : first;
  }

  template <class T>
  void gather(const T* column, T* grouped) const {
    std::vector<Index> next = offsets_;
    for (Index i = 0; i < cells_.size(); ++i)
      if (cells_[i] != kLeftOut) grouped[next[cells_[i]]++] = column[i];
  }

 private:
  static constexpr std::int32_t kLeftOut = -1;
  static constexpr std::uint64_t kMinute = 60'000'000'000;

  static void check(const Rows& rows, const Timetable& table) {
    if (table.size < 2 || rows.n_assets < 1) refuse("the timetable or assets are empty");
    if (table.n_days * rows.n_assets > std::numeric_limits<std::int32_t>::max())
      refuse("too many days and assets in one batch");
    require_sorted(table.starts, table.size, "the timetable");
    for (Index i = 0; i < table.size; ++i)
      if (table.days[i] < 0 || table.days[i] >= table.n_days)
        refuse("interval ", i, " belongs to no day");
  }

  // Takes the rows in runs that stay within one interval and one minute.
  void judge(const Rows& rows, const Timetable& table, std::int64_t* counts, std::int64_t* clock) {
    for (Index first = 0, last, k = 0; first < rows.size; first = last) {
      const std::int64_t time = rows.times[first];
      k = interval_of(table, time, k);
      // Unsigned, so that no value can overflow; two days early, so that none is negative.
      const std::uint64_t since = distance(table.midnights[k], time) + 2 * kMinutesPerDay * kMinute;
      const std::uint64_t into = since % kMinute;
      const std::int64_t from = time - Index(std::min(into, distance(table.starts[k], time)));
      const std::uint64_t length =
          distance(from, time) + std::min(kMinute - into, distance(time, table.starts[k + 1]));
      for (last = first + 1; last < rows.size && distance(from, rows.times[last]) < length;) ++last;
      const bool trading = table.trading[k];
      const Index marked = judge_run(rows, first, last, table.days[k], trading, counts);
      clock[trading * kMinutesPerDay + since / kMinute % kMinutesPerDay] += last - first - marked;
    }
  }

  // Returns how many of the rows the reader had marked.
  Index judge_run(const Rows rows, Index first, Index last, Index day, bool trading,
                  std::int64_t* counts) {
    std::int32_t* cells = cells_.data();
    const Index first_cell = day * rows.n_assets;
    const auto invalid = [&](Index i) { return !is_valid_price(rows.prices[i]); };
    if (trading && !rows.assets && !rows.marks && first_failure(first, last, invalid) == last) {
      std::fill(cells + first, cells + last, std::int32_t(first_cell));
      counts[first_cell * kVerdicts + kAccepted] += last - first;
      return 0;
    }
    Index marked = 0;
    for (Index i = first; i < last; ++i) {
      const Index asset = rows.assets ? rows.assets[i] : 0, mark = rows.marks ? rows.marks[i] : 0;
      if (asset >= rows.n_assets || mark >= kOutsideHours)
        refuse("row ", i, " has an unknown asset or mark");
      Index verdict = invalid(i) ? kInvalidPrice : kAccepted;
      if (!trading) verdict = kOutsideHours;
      if (mark) verdict = mark;
      marked += mark != 0;
      ++counts[(first_cell + asset) * kVerdicts + verdict];
      cells[i] = verdict == kAccepted ? std::int32_t(first_cell + asset) : kLeftOut;
    }
    return marked;
  }

  static std::uint64_t distance(std::int64_t earlier, std::int64_t later) {
    return std::uint64_t(later) - std::uint64_t(earlier);
  }

  static Index interval_of(const Timetable& table, std::int64_t time, Index likely) {
    if (table.starts[likely] <= time && time < table.starts[likely + 1]) return likely;
    const Index next =
        std::upper_bound(table.starts, table.starts + table.size, time) - table.starts;
    if (next == 0 || next == table.size) refuse("a time lies outside the timetable");
    return next - 1;
  }

  Eigen::Matrix<std::int32_t, Eigen::Dynamic, 1> cells_;
  std::vector<Index> offsets_;
  Index size_ = 0;
};

}  // namespace pycaw::detail
