// From asynchronous prices to prices at common times.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "pycaw/detail/pack.hpp"
#include "pycaw/detail/tick_checks.hpp"

namespace pycaw {
namespace detail {

// The last index from `k` on whose time is at most `limit`, or `k` itself.
inline Index last_at_or_before(const std::int64_t* times, Index n, Index k, std::int64_t limit) {
  // Counting four at a time has no branch that depends on how the trades happen to fall.
  for (int round = 0; round < 4 && k + 4 < n; ++round) {
    if (times[k + 4] > limit)
      return k + Index{times[k + 1] <= limit} + Index{times[k + 2] <= limit} +
             Index{times[k + 3] <= limit};
    k += 4;
  }
  // A search of all the rest would start far away, in memory that is not in the cache.
  Index step = 64;
  for (; k + step < n && times[k + step] <= limit; step += step / 2) k += step;
  return std::upper_bound(times + k + 1, times + std::min(k + step, n), limit) - times - 1;
}

// Previous-tick sampling of any number of assets on one sorted grid.
class Sampler {
 public:
  Sampler(const std::int64_t* grid, Index n) : next_times(grid), grid_(grid), n_(n), ticks_(n) {
    require_sorted(grid, n, "grid");
    if (n < 2) return;
    const std::uint64_t length = std::uint64_t(grid[n - 1]) - std::uint64_t(grid[0]);
    if (length == 0 || length >> 52 || n > INT32_MAX) return;
    const Line line = line_ = {std::uint64_t(grid[0]), double(n - 1) / double(length)};
    const auto is_off = [&](Index i) { return std::abs(line.at(grid[i]) - int(i)) > 0.4; };
    const std::int64_t step = grid[1] - grid[0];
    const auto is_other = [&](Index i) { return grid[i] - grid[i - 1] != step; };
    // Up to this length, rounding moves a position by less than half a unit of time.
    is_exact_ = length >> 48 == 0 && first_failure(1, n, is_other) == n;
    is_even_ = is_exact_ || first_failure(0, n, is_off) == n;
  }

  bool checks_order = true;        // On a coarse grid, checking is most of the work.
  const std::int64_t* next_times;  // The next asset's times, which are prefetched.

  void prices(const Ticks& asset, double* out) {
    locate(asset);
    gather(asset.prices, out);
  }

  // ln(price / first): exactly zero if unmoved, and the same in any unit.
  PYCAW_APART void log_ratios(const Ticks& asset, double* out) {
    locate(asset);
    const double first = asset.prices[ticks_[0]];
    if (first > 0 && first < 1e300 && gather_small_logs(asset.prices, first, out)) return;
    gather(asset.prices, out);
    if (first_failure(0, n_, [&](Index i) { return !is_valid_price(out[i]); }) < n_)
      refuse("prices must be positive and finite");
    // Eigen's logarithm would round differently with the alignment of `out`.
    for (Index i = 0; i < n_; ++i) out[i] = std::log(out[i] / first);
  }

 private:
  using Tick = std::uint32_t;
  static constexpr Index kAhead = 512;  // A page: the processor does not prefetch across pages.

  // From a time within the grid to its position, as if the grid were exactly even. AVX2 converts no
  // 64-bit integers, but those below 2^52 are just the low bits of a double from 2^52 on.
  struct Line {
    static constexpr double kTwoTo52 = 4503599627370496.0;
    std::uint64_t origin;
    double slope;

    double at(std::int64_t time) const {
      const std::uint64_t bits = (std::uint64_t(time) - origin) | std::uint64_t(0x433) << 52;
      return (same_bits<double>(bits) - kTwoTo52) * slope;
    }
  };

  // Unlike std::max, which returns a reference, this compiles without a branch.
  static Tick later(Tick a, Tick b) { return a < b ? b : a; }

  // Afterwards a point's tick is the largest entry of `ticks_` up to that point.
  void locate(const Ticks& asset) {
    if (std::uint64_t(asset.size) > UINT32_MAX) refuse("an asset has over 4 billion prices a day");
    std::fill(ticks_.begin(), ticks_.end(), 0);
    if (is_even_ && asset.size <= 8 * n_ && scatter(asset)) return;
    if (checks_order) require_sorted(asset.times, asset.size);
    search(asset);
  }

  // On an even grid, a tick's point is its position rounded up, so ticks need no search and do not
  // depend on each other. On a nearly even grid, it is the nearest point or the one after that.
  // False if the times are not sorted.
  bool scatter(const Ticks& asset) {
    constexpr Index kRun = 64;
    const std::int64_t *times = asset.times, *grid = grid_;
    const Index size = asset.size;
    const Index first = count_up_to(times, size, grid[0]);
    const Index stop = first + count_up_to(times + first, size - first, grid[n_ - 1]);
    const Line line = line_;
    const double rounding = is_exact_ ? 1 - line.slope / 2 : 0.5;
    Tick* ticks = ticks_.data();
    ticks[0] = Tick(std::max<Index>(first - 1, 0));
    for (Index start = first; start < stop; start += kRun) {
      const Index count = std::min(kRun, stop - start);
      const std::int64_t* run = times + start;
      if (run[0] <= grid[0] || run[count - 1] > grid[n_ - 1]) return false;
      if (!is_sorted(run - (start > 0), count + (start > 0))) return false;
      std::int32_t points[kRun];
      for (Index k = 0; k < count; ++k) points[k] = std::int32_t(line.at(run[k]) + rounding);
      for (Index k = 0; k < kRun; k += 8) prefetch(run, kAhead + k);
      if (!is_exact_)
        for (Index k = 0; k < count; ++k) points[k] += grid[points[k]] < run[k];
      PYCAW_UNROLL_BY_4
      for (Index k = 0; k < count; ++k) ticks[points[k]] = Tick(start + k);
    }
    const Index last = std::max<Index>(stop - 1, 0);
    return is_sorted(times, first) && is_sorted(times + last, size - last);
  }

  static bool is_sorted(const std::int64_t* times, Index n) {
    Index falls = 0;
    for (Index k = 1; k < n; ++k) falls += times[k] < times[k - 1];
    return falls == 0;
  }

  static Index count_up_to(const std::int64_t* times, Index n, std::int64_t limit) {
    // Most days lie within the grid, and a search of memory not yet in the cache is slow.
    if (n == 0 || times[0] > limit) return 0;
    return times[n - 1] <= limit ? n : std::upper_bound(times, times + n, limit) - times;
  }

  // For a grid that is uneven, or much coarser than the trading.
  void search(const Ticks& asset) {
    const auto next = [&](Index& k, Index i) {
      ticks_[i] = Tick(k = last_at_or_before(asset.times, asset.size, k, grid_[i]));
    };
    // Each search starts where the last ended, so three stretches of the grid run side by side.
    const Index third = n_ / 3;
    Index early = 0, middle = 0, late = 0;
    for (Index i = 0; i < third; ++i)
      next(early, i), next(middle, third + i), next(late, 2 * third + i);
    for (Index i = 3 * third; i < n_; ++i) next(late, i);
  }

  void gather(const double* prices, double* out) const {
    Tick tick = 0;
    for (Index i = 0; i < n_; ++i) out[i] = prices[tick = later(tick, ticks_[i])];
  }

  // For prices from 3/4 to 4/3 of the first, the series of 2 atanh(z) is exact to rounding, and far
  // cheaper than a logarithm. False if some price is not one of those.
  bool gather_small_logs(const double* prices, double first, double* out) const {
    const Tick* ticks = ticks_.data();
    Tick tick = 0;
    Pack n_outside = broadcast(0);
    const auto take_logs = [&](double* at) {
      const Pack price = load(at), z = (price - first) / (price + first), s = z * z, s2 = s * s;
      const Pack early = (2.0 / 3 + s * (2.0 / 5)) + s2 * (2.0 / 7 + s * (2.0 / 9));
      const Pack late = (2.0 / 11 + s * (2.0 / 13)) + s2 * (2.0 / 15 + s * (2.0 / 17));
      const Pack logs = z * (2.0 + s * (early + s2 * s2 * late));
      n_outside += zero_if_less(s, broadcast(1.0 / 49), broadcast(1));
      std::memcpy(at, values(&logs), sizeof logs);
    };
    // The logarithms trail the gathering, so that dividing and waiting for memory overlap.
    const Index n = n_, whole = n / kLanes * kLanes, lag = std::min<Index>(64, whole);
    for (Index i = 0; i < whole; i += kLanes) {
      PYCAW_UNROLL
      for (int j = 0; j < kLanes; ++j) out[i + j] = prices[tick = later(tick, ticks[i + j])];
      if (i >= lag) take_logs(out + i - lag);
      prefetch(out, i + kAhead), prefetch(prices, Index(tick) + kAhead);
      prefetch(next_times, i);
    }
    for (Index i = whole - lag; i < whole; i += kLanes) take_logs(out + i);
    double rest[kLanes];
    for (int j = 0; j < kLanes; ++j)
      rest[j] = prices[tick = later(tick, ticks[std::min(whole + j, n - 1)])];
    take_logs(rest);
    std::copy_n(rest, n - whole, out + whole);
    return sum(n_outside) == 0;
  }

  const std::int64_t* grid_;
  Index n_;
  std::vector<Tick> ticks_;
  Line line_{};
  bool is_even_ = false, is_exact_ = false;
};

// Writes `sample_log_prices` to `out`, column after column.
inline void sample_columns(const std::vector<Ticks>& assets, const TimesRef& grid,
                           bool checks_order, double* out, const Poll& poll) {
  Sampler sampler(grid.data(), grid.size());
  if (grid.size() == 0) refuse("the grid is empty");
  sampler.checks_order = checks_order;
  for (Index j = 0, n_assets = Index(assets.size()); j < n_assets; ++j) {
    call(poll);
    if (assets[j].size == 0) refuse("asset ", j, " has no prices");
    sampler.next_times = assets[std::min(j + 1, n_assets - 1)].times;
    sampler.log_ratios(assets[j], out + j * grid.size());
  }
}

// A day's clean prices, its grid, and room for its log returns, a row an interval.
struct GridDay {
  std::vector<Ticks> assets;
  const std::int64_t* grid;
  Index n_points;
  double* returns;
};

inline void sample_returns(const GridDay& day) {
  Sampler sampler(day.grid, day.n_points);
  sampler.checks_order = false;  // Clean prices are in order.
  std::vector<double> logs(day.n_points);
  for (Index j = 0, n_assets = Index(day.assets.size()); j < n_assets; ++j) {
    sampler.log_ratios(day.assets[j], logs.data());
    for (Index i = 1; i < day.n_points; ++i)
      day.returns[(i - 1) * n_assets + j] = logs[i] - logs[i - 1];
  }
}

}  // namespace detail

// The last price at or before each grid point. Points before the first price take that price.
inline Vector previous_tick(const TimesRef& times, const VectorRef& prices, const TimesRef& grid) {
  const Ticks ticks = detail::as_ticks(times, prices);
  if (ticks.size == 0) detail::refuse("there are no prices to sample");
  detail::Sampler sampler(grid.data(), grid.size());
  detail::require_finite(ticks.prices, ticks.size, "prices");
  Vector sampled(grid.size());
  sampler.prices(ticks, sampled.data());
  return sampled;
}

// Previous-tick log prices, a column an asset, each less its first: the estimators' input. The
// memory of `log_prices` is used again if it has the right size.
inline Eigen::MatrixXd sample_log_prices(const std::vector<Ticks>& assets, const TimesRef& grid,
                                         const Poll& poll = {}, Eigen::MatrixXd log_prices = {}) {
  log_prices.resize(grid.size(), Index(assets.size()));
  detail::sample_columns(assets, grid, true, log_prices.data(), poll);
  return log_prices;
}

// The times by which every asset has traded again. Only the assets' times are read.
inline Times refresh_times(const std::vector<Ticks>& assets) {
  detail::require_ordered_assets(assets);
  std::vector<std::int64_t> found;
  std::vector<Index> next(assets.size(), 0);
  for (bool all_trade_again = true; all_trade_again;) {
    std::int64_t refresh = INT64_MIN;
    for (std::size_t j = 0; j < assets.size(); ++j)
      refresh = std::max(refresh, assets[j].times[next[j]]);
    found.push_back(refresh);
    for (std::size_t j = 0; j < assets.size(); ++j) {
      next[j] = detail::last_at_or_before(assets[j].times, assets[j].size, next[j], refresh) + 1;
      all_trade_again &= next[j] < assets[j].size;
    }
  }
  return Eigen::Map<const Times>(found.data(), Index(found.size()));
}

}  // namespace pycaw
