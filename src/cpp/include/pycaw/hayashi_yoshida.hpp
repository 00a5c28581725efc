// The Hayashi-Yoshida estimator, which needs no common times.
#pragma once

#include <vector>

#include "pycaw/detail/pack.hpp"
#include "pycaw/detail/tick_checks.hpp"
#include "pycaw/detail/timeline.hpp"

namespace pycaw {
namespace detail {

inline void require_distinct_times(const Ticks& asset) {
  const std::int64_t* times = asset.times;
  const Index i = first_failure(1, asset.size, [&](Index k) { return times[k] == times[k - 1]; });
  if (i < asset.size)
    refuse("times must differ, but entry ", i, " repeats; merge timestamps first");
}

}  // namespace detail

// The sum of the products of all returns whose intervals overlap. `prices` holds log prices.
//
// One sweep through time serves all pairs: when a return ends, it overlaps exactly the returns
// that are still open, which is one vector operation.
inline Matrix hayashi_yoshida(const std::vector<Ticks>& assets, const Poll& poll = {}) {
  using namespace detail;
  require_ordered_assets(assets);
  const Index d = Index(assets.size()), width = packs_for(d);
  for (const Ticks& asset : assets) {
    require_distinct_times(asset);
    require_finite(asset.prices, asset.size, "log prices");
  }
  Packs open_packs(width, broadcast(0)), products(d * width, broadcast(0));
  double* open = values(open_packs.data());
  for (Timeline timeline(assets);; call(poll)) {
    const std::vector<Timeline::Event>& events = timeline.next();
    if (events.empty()) break;
    // Returns that start now do not overlap those that end now, so all end before any starts.
    for (auto event = events.begin(), end = events.end(); event != end;) {
      auto tied = event;
      do {
        const Pack own = broadcast(open[tied->asset]), *others = open_packs.data();
        Pack* row = &products[tied->asset * width];
        for (Index k = 0; k < width; ++k) row[k] += own * others[k];
        open[tied->asset] = 0;
      } while (++tied != end && tied->time == event->time);
      for (; event != tied; ++event) open[event->asset] = event->next_change;
    }
  }
  const auto half = Eigen::Map<Matrix>(values(products.data()), d, width * kLanes).leftCols(d);
  Matrix estimate = half + half.transpose();
  estimate.diagonal() *= 0.5;
  if (!estimate.allFinite()) refuse("log prices are so large that the estimate overflows");
  return estimate;
}

}  // namespace pycaw
