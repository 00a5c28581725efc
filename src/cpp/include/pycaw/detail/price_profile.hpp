// What the quality check needs to know of one asset's clean prices for a day.
#pragma once

#include <algorithm>
#include <cmath>

#include "pycaw/detail/tick_checks.hpp"

namespace pycaw::detail {

// Times are nanoseconds since the open. A move is the higher of two neighbouring prices over the
// lower, less one.
struct PriceProfile {
  double first_price, last_price, first_time, last_time;
  // The longest time with no price, and with no change. Under five minutes they may be too low.
  double longest_gap, longest_standstill;
  double n_moves;                   // The returns that are not zero.
  double jump, jump_time;           // The largest move, negative for a fall.
  double other_moves, moves_after;  // Means without the two largest: of all, and of the next few.
  double n_swings;                  // Moves across most of the day's range, if that is wide.
  double least_move;                // Only where there are swings.
  double n_spikes;                  // Prices that were left out.
  // The second price if the first looks bad, and the last but one if the last does; else zero.
  double inner_first, inner_last;
};

inline double move_between(double a, double b) { return std::abs(a - b) / std::min(a, b); }

// Unsigned, so that no input can overflow.
inline std::int64_t between(std::int64_t a, std::int64_t b) {
  return std::int64_t(std::uint64_t(b) - std::uint64_t(a));
}

// Only the first and last price, and their times.
inline PriceProfile profile_ends(const Ticks& ticks, std::int64_t opening) {
  PriceProfile profile{};
  profile.first_price = ticks.prices[0];
  profile.last_price = ticks.prices[ticks.size - 1];
  profile.first_time = double(between(opening, ticks.times[0]));
  profile.last_time = double(between(opening, ticks.times[ticks.size - 1]));
  return profile;
}

inline PriceProfile profile_prices(const Ticks& ticks, std::int64_t opening) {
  constexpr Index kMovesAfter = 6, kRun = 32;
  constexpr std::int64_t kShortestPause = 300'000'000'000;
  constexpr double kWideRange = 0.02, kMostOfRange = 0.6;
  const std::int64_t* times = ticks.times;
  const double* prices = ticks.prices;
  const Index n = ticks.size;
  std::int64_t gap = 0, standstill = 0, moved_at = times[0];
  Index n_moves = 0, largest = 0, second = 0;
  double total = 0, largest_move = 0, second_move = 0;
  const auto step = [&](Index i) {
    const double move = move_between(prices[i - 1], prices[i]);
    const std::int64_t moves = prices[i] != prices[i - 1];
    gap = std::max(gap, between(times[i - 1], times[i]));
    standstill = std::max(standstill, between(moved_at, times[i]));
    moved_at ^= -moves & (moved_at ^ times[i]);  // Without a branch to mispredict.
    n_moves += moves;
    total += std::min(move, second_move);
    if (move <= second_move) return;
    second = i, second_move = move;
    if (move > largest_move) std::swap(second, largest), std::swap(second_move, largest_move);
  };
  // Most runs of lively trading have neither a pause nor one of the largest moves.
  using Run = Eigen::Array<double, kRun, 1>;
  const auto pass_over = [&](Index first) {
    if (between(moved_at, times[first + kRun - 1]) >= kShortestPause) return false;
    const Eigen::Map<const Run> from(prices + first - 1), to(prices + first);
    const Run moves = (to - from).abs() / from.min(to);
    if (moves.maxCoeff() > second_move) return false;
    total += moves.sum();
    Index count = 0, last = kRun - 1;
    for (Index k = 0; k < kRun; ++k) count += moves[k] > 0;
    while (count > 0 && moves[last] == 0) --last;
    if (count > 0) n_moves += count, moved_at = times[first + last];
    return true;
  };
  for (Index i = 1, stop; i < n; i = stop) {
    stop = std::min(i + kRun, n);
    if (stop - i < kRun || !pass_over(i))
      for (Index k = i; k < stop; ++k) step(k);
  }
  PriceProfile profile = profile_ends(ticks, opening);
  profile.longest_gap = double(gap);
  profile.longest_standstill = double(standstill);
  profile.n_moves = double(n_moves);
  if (largest == 0) return profile;
  profile.jump = std::copysign(largest_move, prices[largest] - prices[largest - 1]);
  profile.jump_time = double(between(opening, times[largest]));
  profile.other_moves = total / double(std::max<Index>(n_moves - 2, 1));
  Index n_after = 0;
  for (Index i = largest + 1; i < n && n_after < kMovesAfter; ++i) {
    if (i == second || prices[i] == prices[i - 1]) continue;
    profile.moves_after += move_between(prices[i - 1], prices[i]);
    ++n_after;
  }
  profile.moves_after /= double(std::max<Index>(n_after, 1));
  if (second_move < kWideRange) return profile;
  const auto [low, high] = std::minmax_element(prices, prices + n);
  profile.least_move = largest_move;
  for (Index i = 1; i < n; ++i) {
    const double move = move_between(prices[i - 1], prices[i]);
    profile.n_swings += std::abs(prices[i] - prices[i - 1]) > kMostOfRange * (*high - *low);
    if (move > 0) profile.least_move = std::min(profile.least_move, move);
  }
  return profile;
}

}  // namespace pycaw::detail
