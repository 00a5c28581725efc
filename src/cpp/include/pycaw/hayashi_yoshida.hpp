// The Hayashi-Yoshida estimator, which needs no common times.
#pragma once

#include <vector>

#include "pycaw/detail/pack.hpp"
#include "pycaw/detail/tick_checks.hpp"

namespace pycaw {
namespace detail {

// A knockout tournament among the assets' next times; the earliest wins.
class EarliestAsset {
 public:
  static constexpr std::int64_t kNever = INT64_MAX;

  explicit EarliestAsset(Index n_assets) {
    while (leaves_ < n_assets) leaves_ *= 2;
    nodes_.assign(2 * leaves_, {kNever, 0});
  }

  std::int64_t time() const { return nodes_[1].time; }
  Index asset() const { return nodes_[1].asset; }

  void set(Index asset, std::int64_t time) {
    Index node = leaves_ + asset;
    for (nodes_[node] = {time, asset}; node > 1; nodes_[node /= 2] = {time, asset}) {
      const Entry rival = nodes_[node ^ 1];
      // A mask, because compilers turn the plain choice into a branch that is a coin toss.
      asset ^= (asset ^ rival.asset) & -Index{rival.time < time};
      time = std::min(time, rival.time);
    }
  }

 private:
  struct Entry {
    std::int64_t time;
    Index asset;
  };
  Index leaves_ = 1;
  std::vector<Entry> nodes_;
};

inline void require_distinct_times(const Ticks& asset) {
  const std::int64_t* times = asset.times;
  const Index i = first_failure(1, asset.size, [&](Index k) { return times[k] == times[k - 1]; });
  if (i < asset.size) refuse("times must differ, but entry ", i, " repeats; merge stamps first");
  if (times[asset.size - 1] == EarliestAsset::kNever) refuse("times must be below 2^63 - 1");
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
  EarliestAsset earliest(d);
  for (Index j = 0; j < d; ++j) {
    require_distinct_times(assets[j]);
    require_finite(assets[j].prices, assets[j].size, "log prices");
    earliest.set(j, assets[j].times[0]);
  }
  Packs open_packs(width, broadcast(0)), products(d * width, broadcast(0));
  double* open = values(open_packs.data());
  std::vector<Index> position(d, 0), ended(d);
  for (Index step = 0; earliest.time() != EarliestAsset::kNever; ++step) {
    if (step % 4096 == 0) call(poll);
    // Returns that start now do not overlap those that end now, so all end before any starts.
    Index n_ended = 0;
    for (const std::int64_t now = earliest.time(); earliest.time() == now;) {
      const Index j = ended[n_ended++] = earliest.asset(), next = ++position[j];
      const Pack own = broadcast(open[j]);
      Pack* row = &products[j * width];
      for (Index k = 0; k < width; ++k) row[k] += own * open_packs[k];
      open[j] = 0;
      earliest.set(j, next < assets[j].size ? assets[j].times[next] : EarliestAsset::kNever);
    }
    for (Index k = 0; k < n_ended; ++k) {
      const Index j = ended[k], next = position[j];
      if (next < assets[j].size) open[j] = assets[j].prices[next] - assets[j].prices[next - 1];
    }
  }
  const auto half = Eigen::Map<Matrix>(values(products.data()), d, width * kLanes).leftCols(d);
  Matrix estimate = half + half.transpose();
  estimate.diagonal() *= 0.5;
  if (!estimate.allFinite()) refuse("log prices are so large that the estimate overflows");
  return estimate;
}

}  // namespace pycaw
