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

inline void require_ordered(const Ticks& asset, Index position) {
  if (asset.size == 0) refuse("asset ", position, " has no prices");
  require_sorted(asset.times, asset.size);
}

inline void require_ordered_assets(const std::vector<Ticks>& assets) {
  if (assets.empty()) refuse("there are no assets");
  for (std::size_t j = 0; j < assets.size(); ++j) require_ordered(assets[j], Index(j));
}

}  // namespace pycaw::detail
