// Banded quadratic forms Y'WY of a day's log prices, as one triangular matrix product.
#pragma once

#include <algorithm>
#include <array>
#include <numeric>
#include <vector>

#include "pycaw/detail/row_window.hpp"
#include "pycaw/detail/symmetric_sum.hpp"

namespace pycaw::detail {

// Weights on the lags `first` to `last` that lie on a line. It is empty if last < first.
struct LagRun {
  Index first, last;
  double weight, slope;

  double at(Index lag) const { return weight + slope * double(lag - first); }
};

struct Lag {
  Index lag;
  double weight;
};

// The counts are fixed so that one loop, with its weights in registers, serves them all.
template <std::size_t Runs, std::size_t Lags>
struct LagWeights {
  std::array<LagRun, Runs> runs;
  std::array<Lag, Lags> lags;

  // Entry K is the whole weight on lag K.
  std::vector<double> by_lag() const {
    std::vector<double> weights(1, 0.0);
    const auto add = [&](Index lag, double weight) {
      if (Index(weights.size()) <= lag) weights.resize(lag + 1, 0.0);
      weights[lag] += weight;
    };
    for (const LagRun& run : runs)
      for (Index lag = run.first; lag <= run.last; ++lag) add(lag, run.at(lag));
    for (const Lag& one : lags) add(one.lag, one.weight);
    return weights;
  }
};

// The weighted sum of the rows that lie a run's lags before and after row i. Linear weights let
// it slide from one row to the next at a cost that does not depend on the number of lags.
class SlidingSum {
 public:
  // One row's move. It is a local copy, so that stores of packs cannot alias its members.
  struct Step {
    Pack near, nearer, far, farther, slope;
    const Pack *enters_after, *leaves_after, *enters_before, *leaves_before;
    Pack *level, *tilt;

    // The sum's pack j at this row, which it then moves on to the next row.
    PYCAW_INLINE Pack take(Index j) const {
      const Pack ea = enters_after[j], la = leaves_after[j];
      const Pack eb = enters_before[j], lb = leaves_before[j];
      const Pack old_level = level[j], old_tilt = tilt[j];
      level[j] = old_level + (far * ea - nearer * la + near * eb - farther * lb + slope * old_tilt);
      tilt[j] = old_tilt + ((eb - lb) + (la - ea));
      return old_level;
    }
  };

  SlidingSum(const LagRun& run, Index width)
      : run_(run.first <= run.last ? run : LagRun{1, 1, 0, 0}), level_(width), tilt_(width) {}

  // Calls must come for i = 0, 1, 2 and so on.
  PYCAW_INLINE Step step(const RowWindow& rows, Index i) {
    if (i == restart_) restart(rows, i);
    const Index a = run_.first, b = run_.last;
    const Pack near = broadcast(run_.weight), far = broadcast(run_.at(b));
    const Pack slope = broadcast(run_.slope);
    return {near,        near - slope,    far,         far + slope,   slope,       rows[i + b + 1],
            rows[i + a], rows[i + 1 - a], rows[i - b], level_.data(), tilt_.data()};
  }

 private:
  // Summing afresh now and then keeps rounding from piling up.
  void restart(const RowWindow& rows, Index i) {
    std::fill(level_.begin(), level_.end(), broadcast(0));
    tilt_ = level_;
    for (Index lag = run_.first; lag <= run_.last; ++lag) {
      const Pack weight = broadcast(run_.at(lag)), *after = rows[i + lag], *before = rows[i - lag];
      for (std::size_t j = 0; j < level_.size(); ++j) {
        level_[j] += weight * (after[j] + before[j]);
        tilt_[j] += before[j] - after[j];
      }
    }
    restart_ = i + 4 * (run_.last - run_.first + 1);
  }

  LagRun run_;
  Index restart_ = 0;
  Packs level_, tilt_;
};

// The sum over lags K of weight(K) * sum_i (Y[i+K] - Y[i])(Y[i+K] - Y[i])'.
template <std::size_t Runs, std::size_t Lags>
Matrix lag_form(const MatrixView& prices, const LagWeights<Runs, Lags>& weights, Index padding,
                const Poll& poll) {
  SymmetricSum total(prices.cols, poll);
  std::vector<double> weight_up_to = weights.by_lag();
  std::partial_sum(weight_up_to.begin(), weight_up_to.end(), weight_up_to.begin());
  const Index width = total.width(), longest = Index(weight_up_to.size()) - 1;
  std::vector<SlidingSum> sums;
  for (const LagRun& run : weights.runs) sums.emplace_back(run, width);

  RowWindow rows(prices, width, 2 * longest + 2, padding);
  for (Index i = 0, n = rows.size(); i < n; ++i) {
    rows.reach(i + longest + 1);
    std::array<SlidingSum::Step, Runs> steps;
    for (std::size_t k = 0; k != Runs; ++k) steps[k] = sums[k].step(rows, i);
    const Pack *row = rows[i], *after[Lags], *before[Lags];
    Pack weight[Lags];
    for (std::size_t k = 0; k < Lags; ++k) {
      after[k] = rows[i + weights.lags[k].lag];
      before[k] = rows[i - weights.lags[k].lag];
      weight[k] = broadcast(weights.lags[k].weight);
    }
    const Pack diagonal =
        broadcast(weight_up_to[std::min(i, longest)] + weight_up_to[std::min(n - 1 - i, longest)]);
    Pack *left = total.left(), *right = total.right();
    for (Index j = 0; j < width; ++j) {
      const Pack own = row[j];
      Pack entry = diagonal * own;
      for (std::size_t k = 0; k < Lags; ++k) entry -= weight[k] * (after[k][j] + before[k][j]);
      for (std::size_t k = 0; k != Runs; ++k) entry -= steps[k].take(j);
      left[j] = own;
      right[j] = entry;
    }
    total.add_rows();
  }
  return total.result();
}

// The sum of v v' for i = 0 .. count - 1, where `fill` makes v from the rows i to i + span.
// Unlike a lag form, it is semidefinite to the last bit that rounding allows.
template <class Fill>
Matrix sum_of_squares(const MatrixView& prices, Index count, Index span, const Poll& poll,
                      Fill fill) {
  SymmetricSum total(prices.cols, poll);
  RowWindow rows(prices, total.width(), span + 1);
  for (Index i = 0; i < count; ++i) {
    rows.reach(i + span);
    fill(rows, i, total.width(), total.left());
    std::copy_n(total.left(), total.width(), total.right());
    total.add_rows();
  }
  return total.result();
}

}  // namespace pycaw::detail
