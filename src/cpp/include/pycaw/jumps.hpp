// Estimators that leave a day's jumps out, and the split of its covariance by the returns' signs.
#pragma once

#include <cfloat>
#include <cmath>

#include "pycaw/estimators.hpp"

namespace pycaw {

enum class Signs { positive, negative, mixed };

namespace detail {

inline constexpr double kPi = 3.14159265358979323846;
// A threshold set by fewer moves than this would be mostly noise.
inline constexpr double kFewestMoves = 4;

// For each pair of assets from two strips of `count` + 1 returns, adds P(r_a + r_b) - P(r_a - r_b).
inline void add_bipower(const Pack* own, const Pack* others, Index count, Pack* square) {
  Pack total[kLanes], sum[kLanes], difference[kLanes];
  PYCAW_UNROLL
  for (int a = 0; a < kLanes; ++a) {
    const Pack r = broadcast(values(own)[a]);
    total[a] = square[a];
    sum[a] = magnitude(r + others[0]), difference[a] = magnitude(r - others[0]);
  }
  for (Index k = 1; k <= count; ++k) {
    PYCAW_UNROLL
    for (int a = 0; a < kLanes; ++a) {
      const Pack r = broadcast(values(own + k)[a]);
      const Pack next_sum = magnitude(r + others[k]), next_difference = magnitude(r - others[k]);
      total[a] += next_sum * sum[a];
      total[a] -= next_difference * difference[a];
      sum[a] = next_sum, difference[a] = next_difference;
    }
  }
  PYCAW_UNROLL
  for (int a = 0; a < kLanes; ++a) square[a] = total[a];
}

// The share of a normal variance that truncation keeps, when the standard deviation behind the
// threshold is itself estimated from so many returns: three-point Gauss-Hermite over its error.
inline double kept_share(double multiple, Index n_returns) {
  const auto kept = [](double c) {
    return std::erf(c / std::sqrt(2.0)) - std::sqrt(2 / kPi) * c * std::exp(-c * c / 2);
  };
  const double error = std::sqrt(3 * (kPi / 2 - 1) / double(n_returns));
  return (kept(multiple * (1 - error)) + 4 * kept(multiple) + kept(multiple * (1 + error))) / 6;
}

// Zeroes each return that is large beside the moves among the `reach` returns on either side.
// The window's padding makes those beyond the day's ends zero.
class Truncation {
 public:
  Truncation(Index n_returns, Index reach, double multiple)
      : n_(n_returns), reach_(reach), multiple_(multiple * std::sqrt(kPi / 2)) {}

  void operator()(const RowWindow& rows, Index first, Index count, Block& out) {
    if (first >= restart_) restart(rows, first);
    limits_.resize(count);
    for (Index k = 0, i = first; k < count; ++k, ++i) {
      const Index n_inside = std::min(i, reach_) + std::min(n_ - 1 - i, reach_);
      // Volatility peaks at the open and the close, where a one-sided window understates it.
      limits_[k] = n_inside == 2 * reach_
                       ? multiple_
                       : multiple_ * double(2 * reach_) / double(std::max<Index>(n_inside, 1));
    }
    const Pack *oldest = rows[first], *own = rows[first + reach_];
    const Pack *newest = rows[first + 2 * reach_], *after_oldest = rows[first + 1];
    const Pack *after_own = rows[first + reach_ + 1], *after_newest = rows[first + 2 * reach_ + 1];
    const Pack fewest = broadcast(kFewestMoves);
    for (Index j = 0; j < rows.width(); ++j) {
      Pack sizes = sizes_[j], moves = moves_[j], *strip = out.strip(j);
      for (Index k = 0, at = j * rows.stride(); k < count; ++k, ++at) {
        const Pack r = after_own[at] - own[at], size = magnitude(r);
        const Pack enters = magnitude(after_newest[at] - newest[at]);
        const Pack leaves = magnitude(after_oldest[at] - oldest[at]);
        const Pack other_sizes = sizes + enters - size;
        const Pack other_moves = moves + is_move(enters) - broadcast(1);
        const Pack weighed = zero_if_less(other_moves, fewest, other_moves * size);
        strip[k] = zero_if_less(broadcast(limits_[k]) * magnitude(other_sizes), weighed, r);
        sizes += enters - leaves;
        moves += is_move(enters) - is_move(leaves);
      }
      sizes_[j] = sizes, moves_[j] = moves;
    }
  }

 private:
  static PYCAW_INLINE Pack is_move(const Pack& size) {
    return zero_if_less(size, broadcast(DBL_MIN), broadcast(1));
  }

  // Summing afresh now and then keeps rounding from piling up.
  void restart(const RowWindow& rows, Index first) {
    sizes_.assign(rows.width(), broadcast(0));
    moves_ = sizes_;
    for (Index i = first; i < first + 2 * reach_; ++i) {
      const Pack *from = rows[i], *to = rows[i + 1];
      for (Index j = 0, at = 0; j < rows.width(); ++j, at += rows.stride()) {
        const Pack size = magnitude(to[at] - from[at]);
        sizes_[j] += size, moves_[j] += is_move(size);
      }
    }
    restart_ = first + 32 * reach_;
  }

  Index n_, reach_, restart_ = 0;
  double multiple_;
  std::vector<double> limits_;
  Packs sizes_, moves_;
};

}  // namespace detail

// The bipower covariance of Barndorff-Nielsen and Shephard. With P(x) the sum of |x_k x_(k-1)|,
// an entry is pi/8 (P(r_i + r_j) - P(r_i - r_j)). `debias` makes up for the one product too few.
inline Matrix bipower(const MatrixView& log_prices, bool debias = true, const Poll& poll = {}) {
  using namespace detail;
  require_shape(log_prices, "bipower", 3);
  const Index n_products = log_prices.rows - 2;
  SymmetricSum total(log_prices.cols);
  Block returns(packs_for(log_prices.cols),
                SymmetricSum::block_for(log_prices.cols, n_products) + 1);
  const auto add = [&](const RowWindow& rows, Index first, Index count) {
    fill_returns(rows, first, count, 1, returns, [](const Pack& r) { return r; });
    const Pack *from = rows[first + count], *to = rows[first + count + 1];
    for (Index j = 0, at = 0; j < rows.width(); ++j, at += rows.stride())
      returns.strip(j)[count] = to[at] - from[at];
    for (Index i = 0; i < rows.width(); ++i)
      for (Index j = 0; j <= i; ++j)
        add_bipower(returns.strip(i), returns.strip(j), count, total.square(i, j));
  };
  for_blocks(log_prices, n_products, 2, 0, poll, add);
  const double factor = debias ? double(n_products + 1) / double(n_products) : 1.0;
  Matrix estimate = checked(total.result(factor * kPi / 8), log_prices);
  // Against an asset that never moves the two sums cancel, but only to within rounding.
  for (Index j = 0; j < log_prices.cols; ++j) {
    Index i = 1;
    while (i < log_prices.rows && log_prices(i, j) == log_prices(0, j)) ++i;
    if (i == log_prices.rows) estimate.row(j).setZero(), estimate.col(j).setZero();
  }
  return estimate;
}

// Realized covariance without the returns beyond `multiple` local standard deviations. Those come
// from the mean size of an asset's moves among the `window` returns on either side, by default
// sqrt(returns) and at least 8. `debias` makes up for the normal tails that are cut off too.
inline Matrix truncated(const MatrixView& log_prices, std::optional<Index> window = {},
                        double multiple = 4, bool debias = true, const Poll& poll = {}) {
  using namespace detail;
  require_shape(log_prices, "truncated", 2);
  if (!(multiple >= 1 && multiple <= 1e6)) refuse("the multiple must be from 1 to a million");
  const Index n = log_prices.rows - 1;
  const Index reach = window.value_or(std::max<Index>(8, Index(std::ceil(std::sqrt(double(n))))));
  require_within("the window", reach, 2, std::max<Index>(8, n), n + 1);
  const Matrix sum =
      sum_of_squares(log_prices, n, 2 * reach + 1, reach, poll, Truncation(n, reach, multiple));
  // On a day of few returns, every window is cut short and next to nothing is left out.
  const bool is_short = n <= 2 * reach;
  return checked(sum / (debias && !is_short ? kept_share(multiple, 2 * reach) : 1.0), log_prices);
}

// The part of realized covariance from returns that are both positive, both negative, or one of
// each (Bollerslev, Li, Patton and Quaedvlieg). The three sum to `rv`.
inline Matrix semicovariance(const MatrixView& log_prices, Signs signs, const Poll& poll = {}) {
  using namespace detail;
  require_shape(log_prices, "a semicovariance", 2);
  const Index n = log_prices.rows - 1, d = log_prices.cols;
  SymmetricSum total(d);
  Block rises(packs_for(d), SymmetricSum::block_for(d, n)), falls = rises;
  const Strips up{rises.strip(0), rises.stride()}, down{falls.strip(0), falls.stride()};
  // Adding |r|, unlike taking a maximum, carries an infinite return of either sign to the result.
  const auto twice_rise = [](const Pack& r) -> Pack { return r + magnitude(r); };
  const auto twice_fall = [](const Pack& r) -> Pack { return r - magnitude(r); };
  for_blocks(log_prices, n, 1, 0, poll, [&](const RowWindow& rows, Index first, Index count) {
    if (signs != Signs::negative) fill_returns(rows, first, count, 1, rises, twice_rise);
    if (signs != Signs::positive) fill_returns(rows, first, count, 1, falls, twice_fall);
    total.add(signs == Signs::negative ? down : up, signs == Signs::positive ? up : down, count);
    if (signs == Signs::mixed) total.add(down, up, count);
  });
  return checked(total.result(0.25), log_prices);
}

}  // namespace pycaw
