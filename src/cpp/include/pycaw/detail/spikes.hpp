// Finding bad prices: those that leap far from their neighbours and come straight back.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "pycaw/detail/median.hpp"
#include "pycaw/detail/price_profile.hpp"

namespace pycaw::detail {

inline constexpr double kLeastSpike = 0.12;

// The prices from `first` to just before `stop`.
struct Spike {
  Index first, stop;
};

// The smallest move that counts as a spike, given the asset's other moves on that day.
inline double least_leap(const Ticks& ticks) {
  constexpr double kUsualMoves = 30;
  std::vector<double> moves;
  for (Index i = 1; i < ticks.size; ++i)
    if (ticks.prices[i] != ticks.prices[i - 1])
      moves.push_back(move_between(ticks.prices[i - 1], ticks.prices[i]));
  if (moves.empty()) return kLeastSpike;
  return std::max(kLeastSpike, kUsualMoves * median(moves.data(), Index(moves.size())));
}

// Whether the price at an end leaps away from the next one inwards, which is itself ordinary.
inline bool end_leaps(const Ticks& ticks, bool is_first, double leap, double limit) {
  if (ticks.size < 3) return false;
  const double* end = is_first ? ticks.prices : ticks.prices + ticks.size - 1;
  const Index inwards = is_first ? 1 : -1;
  return move_between(end[0], end[inwards]) > leap &&
         move_between(end[inwards], end[2 * inwards]) < limit;
}

// Whether a good part of the other assets moved by `size` between two times.
inline bool market_moves(const std::vector<Ticks>& market, const Ticks& own, std::int64_t from,
                         std::int64_t to, double size) {
  constexpr double kGoodPart = 0.3;
  Index n_moved = 0;
  for (const Ticks& other : market) {
    if (other.size == 0 || other.prices == own.prices) continue;
    const auto after = [&](std::int64_t time) {
      return other.prices +
             (std::upper_bound(other.times, other.times + other.size, time) - other.times);
    };
    const double *first = std::max(after(from), other.prices + 1) - 1, *stop = after(to);
    if (first >= stop) continue;
    const auto [low, high] = std::minmax_element(first, stop);
    n_moved += move_between(*low, *high) > size;
  }
  return n_moved > 0 && double(n_moved) >= kGoodPart * double(market.size() - 1);
}

// Up to three prices that leap away and come straight back, and a first or last one in other units.
// `market` has all assets of the day.
inline std::vector<Spike> find_spikes(const Ticks& own, const std::vector<Ticks>& market) {
  constexpr Index kLongestSpike = 3;
  constexpr double kComesBack = 0.15, kOtherUnits = 4, kBeyondAnyCrash = 0.9, kEcho = 0.2;
  const double *prices = own.prices, limit = least_leap(own);
  const Index first = end_leaps(own, true, std::max(limit, kOtherUnits), limit);
  const Index stop = own.size - end_leaps(own, false, std::max(limit, kOtherUnits), limit);
  std::vector<Spike> spikes;
  double largest_other = 0;
  for (Index i = first + 1; i < stop; ++i) {
    const double before = prices[i - 1], leap = move_between(before, prices[i]);
    for (Index j = i + 1; leap > limit && j < stop && j <= i + kLongestSpike; ++j) {
      if (move_between(before, prices[j]) < std::min(limit, kComesBack * leap)) {
        spikes.push_back({i, j});
        i = j;
        break;
      }
    }
    largest_other = std::max(largest_other, move_between(before, prices[i]));
  }
  // A real crash and rebound shows in the rest of the asset's day, or in other assets at the time.
  const auto is_real = [&](const Spike& spike) {
    const double leap = move_between(prices[spike.first - 1], prices[spike.first]);
    const double echo = std::expm1(kEcho * std::log1p(leap));
    return leap < kBeyondAnyCrash &&
           (largest_other > echo ||
            market_moves(market, own, own.times[spike.first - 1], own.times[spike.stop], echo));
  };
  spikes.erase(std::remove_if(spikes.begin(), spikes.end(), is_real), spikes.end());
  if (first > 0) spikes.insert(spikes.begin(), {0, first});
  if (stop < own.size) spikes.push_back({stop, own.size});
  return spikes;
}

// Notes a first or last price that leaps. Only the neighbouring day can tell whether it is bad.
inline void note_leaping_ends(const Ticks& ticks, PriceProfile& profile) {
  const double limit = least_leap(ticks);
  if (end_leaps(ticks, true, limit, limit)) profile.inner_first = ticks.prices[1];
  if (end_leaps(ticks, false, limit, limit)) profile.inner_last = ticks.prices[ticks.size - 2];
}

}  // namespace pycaw::detail
