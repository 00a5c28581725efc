// What kernels demand of times and prices.
#pragma once

#include <algorithm>
#include <cfloat>
#include <cstring>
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

using Word = std::uint64_t;

template <class To, class From>
To same_bits(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

// Its top bit is set unless the price is valid. Joining these by OR is quicker than comparing.
inline Word price_fault(double price) {
  const Word bits = same_bits<Word>(price);
  return (bits - 1) | (bits + (Word(1) << 52)) | bits;
}

inline bool has_fault(Word faults) { return faults >> 63; }

// True only if no time is earlier than the one before. Times that span 1970 always give false.
inline bool are_in_order(const std::int64_t* times, Index n) {
  Word faults = 0;
  for (Index i = 1; i < n; ++i)
    faults |= (Word(times[i]) - Word(times[i - 1])) | Word(times[i] ^ times[0]);
  return !has_fault(faults);
}

// Times that count `unit` nanoseconds on a clock that is `offset` nanoseconds ahead of UTC.
struct Clock {
  std::int64_t unit = 1, offset = 0;

  // Unsigned, so that no input can overflow.
  void to_utc(const std::int64_t* counts, Index n, std::int64_t* times) const {
    if (unit == 1 && offset == 0) return void(std::copy_n(counts, n, times));
    const Word size = Word(unit), ahead = Word(offset);
    for (Index i = 0; i < n; ++i) times[i] = std::int64_t(Word(counts[i]) * size - ahead);
  }
};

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
