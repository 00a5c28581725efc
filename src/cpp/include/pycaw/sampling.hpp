// From asynchronous prices to prices at common times.
#pragma once

#include <algorithm>
#include <vector>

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
  return std::upper_bound(times + k + 1, times + n, limit) - times - 1;
}

inline void fill_previous_tick(const Ticks& ticks, const std::int64_t* grid, Index n, double* out) {
  const auto [times, prices, size] = ticks;
  // Each search starts where the last ended, so three stretches of the grid run side by side.
  const Index third = n / 3;
  Index early = 0, middle = 0, late = 0;
  for (Index i = 0; i < third; ++i) {
    early = last_at_or_before(times, size, early, grid[i]);
    middle = last_at_or_before(times, size, middle, grid[third + i]);
    late = last_at_or_before(times, size, late, grid[2 * third + i]);
    out[i] = prices[early];
    out[third + i] = prices[middle];
    out[2 * third + i] = prices[late];
  }
  for (Index i = 3 * third; i < n; ++i)
    out[i] = prices[late = last_at_or_before(times, size, late, grid[i])];
}

// Replaces prices by ln(price / first): exactly zero if unmoved, and the same in any unit.
inline void take_log_ratios(double* prices, Index n) {
  const double first = prices[0], low = 0.75 * first, high = 1.33 * first;
  const auto is_far = [&](Index i) { return !((prices[i] > low) & (prices[i] < high)); };
  if (!(first < 1e300) || first_failure(0, n, is_far) < n) {
    if (first_failure(0, n, [&](Index i) { return !is_valid_price(prices[i]); }) < n)
      refuse("prices must be positive and finite");
    Eigen::Map<Eigen::ArrayXd> column(prices, n);
    column = (column / first).log();
    return;
  }
  // On a usual day the series of 2 atanh(z) is exact to rounding, and far cheaper than a logarithm.
  for (Index i = 0; i < n; ++i) {
    const double z = (prices[i] - first) / (prices[i] + first), s = z * z, s2 = s * s;
    const double early = (2.0 / 3 + s * (2.0 / 5)) + s2 * (2.0 / 7 + s * (2.0 / 9));
    const double late = (2.0 / 11 + s * (2.0 / 13)) + s2 * (2.0 / 15 + s * (2.0 / 17));
    prices[i] = z * (2 + s * (early + s2 * s2 * late));
  }
}

}  // namespace detail

// The last price at or before each grid point. Points before the first price take that price.
inline Vector previous_tick(const TimesRef& times, const VectorRef& prices, const TimesRef& grid) {
  const Ticks ticks = detail::as_ticks(times, prices);
  if (ticks.size == 0) detail::refuse("there are no prices to sample");
  detail::require_sorted(ticks.times, ticks.size);
  detail::require_sorted(grid.data(), grid.size(), "grid");
  detail::require_finite(ticks.prices, ticks.size, "prices");
  Vector sampled(grid.size());
  detail::fill_previous_tick(ticks, grid.data(), grid.size(), sampled.data());
  return sampled;
}

// Previous-tick log prices, a column an asset, each less its first: the estimators' input.
inline Eigen::MatrixXd sample_log_prices(const std::vector<Ticks>& assets, const TimesRef& grid,
                                         const Poll& poll = {}) {
  detail::require_sorted(grid.data(), grid.size(), "grid");
  if (grid.size() == 0) detail::refuse("the grid is empty");
  Eigen::MatrixXd log_prices(grid.size(), Index(assets.size()));
  for (Index j = 0; j < log_prices.cols(); ++j) {
    detail::call(poll);
    detail::require_ordered(assets[j], j);
    detail::fill_previous_tick(assets[j], grid.data(), grid.size(), log_prices.col(j).data());
    detail::take_log_ratios(log_prices.col(j).data(), grid.size());
  }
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
