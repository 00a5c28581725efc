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
  // Whether its two ends have opposite weights, as the multi-scale estimator's do.
  bool is_odd() const { return std::abs(weight + at(last)) <= 1e-15 * std::abs(weight); }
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
  // One strip's running sums within a block, copied so that they can stay in registers.
  struct Slide {
    Pack at_first, before_first, at_last, past_last, slope;
    const Pack *enters_after, *leaves_after, *enters_before, *leaves_before;
    Pack level, tilt;
    bool is_odd;

    // The sum at the row with this offset, which it then moves on to the next row.
    PYCAW_INLINE Pack take(Index at) {
      const Pack ea = enters_after[at], la = leaves_after[at];
      const Pack eb = enters_before[at], lb = leaves_before[at], sum = level;
      const Pack entering = eb - ea, leaving = lb - la;
      if (is_odd) {
        level += at_first * entering + before_first * leaving + slope * tilt;
      } else {
        level += at_last * ea - before_first * la + at_first * eb - past_last * lb + slope * tilt;
      }
      tilt += entering - leaving;
      return sum;
    }
  };

  SlidingSum(const LagRun& run, Index width)
      : run_(run.first <= run.last ? run : LagRun{1, 1, 0, 0}), level_(width), tilt_(width) {}

  // How many rows it may slide from row i. Blocks must come in order.
  Index begin(const RowWindow& rows, Index i) {
    if (i == restart_) restart(rows, i);
    const Index a = run_.first, b = run_.last;
    const Pack first = broadcast(run_.weight), last = broadcast(run_.at(b));
    const Pack slope = broadcast(run_.slope);
    slide_ = {first,       first - slope,   last,        last + slope, slope, rows[i + b + 1],
              rows[i + a], rows[i + 1 - a], rows[i - b], slope,        slope, run_.is_odd()};
    return restart_ - i;
  }

  PYCAW_INLINE Slide resume(Index strip) const {
    Slide slide = slide_;
    slide.level = level_[strip], slide.tilt = tilt_[strip];
    return slide;
  }

  PYCAW_INLINE void pause(Index strip, const Slide& slide) {
    level_[strip] = slide.level, tilt_[strip] = slide.tilt;
  }

 private:
  // Summing afresh now and then keeps rounding from piling up.
  void restart(const RowWindow& rows, Index i) {
    std::fill(level_.begin(), level_.end(), broadcast(0));
    tilt_ = level_;
    for (Index lag = run_.first; lag <= run_.last; ++lag) {
      const Pack weight = broadcast(run_.at(lag)), *after = rows[i + lag], *before = rows[i - lag];
      for (Index j = 0, at = 0; j < rows.width(); ++j, at += rows.stride()) {
        level_[j] += weight * (after[at] + before[at]);
        tilt_[j] += before[at] - after[at];
      }
    }
    restart_ = i + (8 * (run_.last - run_.first) / 32 + 1) * 32;
  }

  LagRun run_;
  Index restart_ = 0;
  Packs level_, tilt_;
  Slide slide_;
};

// The sum over lags K of weight(K) * sum_i (Y[i+K] - Y[i])(Y[i+K] - Y[i])'.
template <std::size_t Runs, std::size_t Lags>
Matrix lag_form(const MatrixView& prices, const LagWeights<Runs, Lags>& weights, Index padding,
                const Poll& poll) {
  std::vector<double> weight_up_to = weights.by_lag();
  std::partial_sum(weight_up_to.begin(), weight_up_to.end(), weight_up_to.begin());
  const Index longest = Index(weight_up_to.size()) - 1, n = prices.rows + 2 * padding;
  const Index block = SymmetricSum::block_for(prices.cols, n);
  RowWindow rows(prices, 2 * longest + 2, block, padding);
  SymmetricSum total(prices.cols);
  Block weighted(rows.width(), block);
  std::vector<double> diagonal(block);
  std::vector<SlidingSum> sums;
  for (const LagRun& run : weights.runs) sums.emplace_back(run, rows.width());

  for (Index first = 0, count; first < n; first += count) {
    count = std::min(block, n - first);
    rows.reach(first + count + longest);
    for (SlidingSum& sum : sums) count = std::min(count, sum.begin(rows, first));
    for (Index k = 0, i = first; k < count; ++k, ++i)
      diagonal[k] = weight_up_to[std::min(i, longest)] + weight_up_to[std::min(n - 1 - i, longest)];
    const Pack *own = rows[first], *after[Lags], *before[Lags];
    Pack weight[Lags];
    for (std::size_t l = 0; l < Lags; ++l) {
      after[l] = rows[first + weights.lags[l].lag];
      before[l] = rows[first - weights.lags[l].lag];
      weight[l] = broadcast(weights.lags[l].weight);
    }
    const auto weigh = [&](Index j) PYCAW_APART {
      Pack* __restrict out = weighted.strip(j);
      std::array<SlidingSum::Slide, Runs> slides;
      for (std::size_t r = 0; r != Runs; ++r) slides[r] = sums[r].resume(j);
      const Pack *later[Lags], *earlier[Lags], *now = own;
      Pack factor[Lags];
      for (std::size_t l = 0; l < Lags; ++l)
        later[l] = after[l], earlier[l] = before[l], factor[l] = weight[l];
      const double* totals = diagonal.data();
      for (Index k = 0, at = j * rows.stride(), n_rows = count; k < n_rows; ++k, ++at) {
        Pack entry = broadcast(totals[k]) * now[at];
        for (std::size_t l = 0; l < Lags; ++l) entry -= factor[l] * (later[l][at] + earlier[l][at]);
        for (std::size_t r = 0; r != Runs; ++r) entry -= slides[r].take(at);
        out[k] = entry;
      }
      for (std::size_t r = 0; r != Runs; ++r) sums[r].pause(j, slides[r]);
    };
    for (Index j = 0; j < rows.width(); ++j) weigh(j);
    total.add({own, rows.stride()}, {weighted.strip(0), weighted.stride()}, count);
    call(poll);
  }
  return total.result();
}

// Calls `use(rows, first, count)` for the blocks of `n_terms` terms, where term i reads the rows
// from i to i + span.
template <class Use>
void for_blocks(const MatrixView& prices, Index n_terms, Index span, Index padding,
                const Poll& poll, Use use) {
  const Index block = SymmetricSum::block_for(prices.cols, n_terms);
  RowWindow rows(prices, span, block, padding);
  for (Index first = 0; first < n_terms; first += block) {
    const Index count = std::min(block, n_terms - first);
    rows.reach(first + count - 1 + span);
    use(rows, first, count);
    call(poll);
  }
}

// The sum of v v' over the terms of `for_blocks`, where `fill(rows, first, count, out)` makes a
// block of v. Unlike a lag form, it is semidefinite to the last bit that rounding allows.
template <class Fill>
Matrix sum_of_squares(const MatrixView& prices, Index n_terms, Index span, Index padding,
                      const Poll& poll, Fill fill) {
  SymmetricSum total(prices.cols);
  Block terms(packs_for(prices.cols), SymmetricSum::block_for(prices.cols, n_terms));
  const Strips strips{terms.strip(0), terms.stride()};
  for_blocks(prices, n_terms, span, padding, poll,
             [&](const RowWindow& rows, Index first, Index count) {
               fill(rows, first, count, terms);
               total.add(strips, strips, count);
             });
  return total.result();
}

// Fills a block with `change` of the returns over `lag` rows.
template <class Change>
void fill_returns(const RowWindow& rows, Index first, Index count, Index lag, Block& out,
                  Change change) {
  const Pack *from = rows[first], *to = rows[first + lag];
  for (Index j = 0; j < rows.width(); ++j) {
    Pack* strip = out.strip(j);
    for (Index k = 0, at = j * rows.stride(); k < count; ++k, ++at)
      strip[k] = change(to[at] - from[at]);
  }
}

}  // namespace pycaw::detail
