// What kernels demand of times and prices.
#pragma once

#include <cfloat>
#include <vector>

#include "pycaw/common.hpp"

namespace pycaw::detail {

inline Ticks as_ticks(const TimesRef& times, const VectorRef& prices) {
  if (times.size() != prices.size())
    refuse("there are ", times.size(), " times for ", prices.size(), " prices");
  return {times.data(), prices.data(), times.size()};
}

// The first index at which `fails` holds, or `last`. Counting first lets the usual case vectorise.
template <class Test>
Index first_failure(Index first, Index last, const Test& fails) {
  Index failures = 0;
  for (Index i = first; i < last; ++i) failures += fails(i);
  if (failures == 0) return last;
  while (first < last && !fails(first)) ++first;
  return first;
}

inline bool is_valid_price(double price) { return (price > 0) & (price <= DBL_MAX); }

inline void require_sorted(const std::int64_t* times, Index n, const char* name = "times") {
  const Index i = first_failure(1, n, [&](Index k) { return times[k] < times[k - 1]; });
  if (i < n) refuse(name, " must be sorted, but entry ", i, " is earlier than entry ", i - 1);
}

inline void require_finite(const double* values, Index n, const char* name) {
  const Index i = first_failure(0, n, [&](Index k) { return !(std::abs(values[k]) <= DBL_MAX); });
  if (i < n) refuse(name, " must be finite, but entry ", i, " is NaN or infinite");
}

inline void require_positive_prices(const Ticks& ticks) {
  const double* prices = ticks.prices;
  const Index i = first_failure(0, ticks.size, [&](Index k) { return !is_valid_price(prices[k]); });
  if (i < ticks.size) refuse("prices must be positive and finite, but entry ", i, " is not");
}

inline void require_ordered_assets(const std::vector<Ticks>& assets) {
  if (assets.empty()) refuse("there are no assets");
  Index position = 0;
  for (const Ticks& asset : assets) {
    if (asset.size == 0) refuse("asset ", position, " has no prices");
    require_sorted(asset.times, asset.size);
    ++position;
  }
}

}  // namespace pycaw::detail
