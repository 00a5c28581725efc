// Banded quadratic forms Y'WY of a day's log prices, as one triangular matrix product.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "pycaw/detail/pack.hpp"

namespace pycaw::detail {

// Adds left' * right to the lower triangle of `total`, for a few assets. Eigen spends more time
// rearranging such thin factors than multiplying them; here they are used where they lie.
template <int Width>
PYCAW_INLINE void add_tile(const double* left, const Pack* right, Index count, Index width,
                           Pack* total) {
  Pack tile[4][Width];
  for (int i = 0; i < 4; ++i)
    for (int j = 0; j < Width; ++j) tile[i][j] = total[i * width + j];
  for (Index k = 0; k < count; ++k, left += width * kLanes, right += width) {
    PYCAW_UNROLL
    for (int i = 0; i < 4; ++i) {
      const Pack factor = broadcast(left[i]);
      PYCAW_UNROLL
      for (int j = 0; j < Width; ++j) tile[i][j] += factor * right[j];
    }
  }
  for (int i = 0; i < 4; ++i)
    for (int j = 0; j < Width; ++j) total[i * width + j] = tile[i][j];
}

// A sum of outer products left * right', known to be symmetric, gathered a block at a time.
class SymmetricSum {
 public:
  SymmetricSum(Index n_assets, const Poll& poll)
      : d_(n_assets),
        width_(packs_for((d_ + 3) / 4 * 4)),
        block_(d_ <= kMostTiled ? 64 : 256),
        left_(block_ * width_, broadcast(0)),
        right_(left_),
        total_(width_ * kLanes * width_, broadcast(0)),
        poll_(poll) {}

  // Packs in a row; lanes past the last asset are zero.
  Index width() const { return width_; }
  Pack* left() { return &left_[count_ * width_]; }
  Pack* right() { return &right_[count_ * width_]; }

  void add_rows() {
    if (++count_ == block_) flush();
  }

  Matrix result() {
    flush();
    return square(total_, d_).selfadjointView<Eigen::Lower>();
  }

 private:
  static constexpr Index kMostTiled = 160;

  Eigen::Map<Matrix, 0, Eigen::OuterStride<>> square(Packs& packs, Index rows) const {
    return {values(packs.data()), rows, d_, Eigen::OuterStride<>(width_ * kLanes)};
  }

  void flush() {
    if (d_ <= kMostTiled) {
      add_tiles();
    } else if (count_ > 0) {
      square(total_, d_).triangularView<Eigen::Lower>() +=
          square(left_, count_).transpose() * square(right_, count_);
    }
    count_ = 0;
    call(poll_);
  }

  void add_tiles() {
    for (Index i = 0; i < d_; i += 4) {
      const double* left = values(left_.data()) + i;
      const Index needed = packs_for(i + 4);
      for (Index j = 0; j < needed;) {
        Pack* total = &total_[i * width_ + j];
        const Index rest = needed - j, step = rest == 4 ? 2 : std::min<Index>(rest, 3);
        if (step == 3) add_tile<3>(left, &right_[j], count_, width_, total);
        if (step == 2) add_tile<2>(left, &right_[j], count_, width_, total);
        if (step == 1) add_tile<1>(left, &right_[j], count_, width_, total);
        j += step;
      }
    }
  }

  Index d_, width_, block_, count_ = 0;
  Packs left_, right_, total_;
  const Poll& poll_;
};

// The rows near a moving position, less the first row. `padding` copies of the first and the last
// row extend the day, and beyond those all rows are zero.
class RowWindow {
 public:
  RowWindow(const MatrixView& prices, Index width, Index span, Index padding = 0)
      : prices_(prices), width_(width), padding_(padding), first_(prices.cols) {
    while (capacity_ < std::min(span + kBatch, size())) capacity_ *= 2;
    rows_.assign((capacity_ + 1) * width_, broadcast(0));
    for (Index j = 0; j < prices.cols; ++j) first_[j] = prices(0, j);
  }

  Index size() const { return prices_.rows + 2 * padding_; }

  // Makes rows `last` - span to `last` available.
  void reach(Index last) {
    while (loaded_ <= last && loaded_ < size()) load_batch();
  }

  const Pack* operator[](Index i) const {
    return &rows_[(i < 0 || i >= size() ? capacity_ : i & (capacity_ - 1)) * width_];
  }

 private:
  static constexpr Index kBatch = 16;

  void load_batch() {
    const Index count = std::min(kBatch, size() - loaded_), d = prices_.cols;
    const Index start = loaded_ - padding_, step = prices_.col_stride;
    Pack* batch = &rows_[(loaded_ & (capacity_ - 1)) * width_];
    Index done = 0;
    if (prices_.row_stride == 1 && start >= 0 && start + kBatch <= prices_.rows) {
      for (; done + kLanes <= d; done += kLanes) {
        const Pack first = load(&first_[done]);
        for (Index i = 0; i < kBatch; i += kLanes) {
          Pack columns[kLanes], rows[kLanes];
          for (int j = 0; j < kLanes; ++j)
            columns[j] = load(prices_.data + (done + j) * step + start + i);
          transpose(columns, 1, rows, 1);
          for (int j = 0; j < kLanes; ++j)
            batch[(i + j) * width_ + done / kLanes] = rows[j] - first;
        }
      }
    }
    for (Index i = 0; i < count; ++i) {
      const Index source = std::clamp<Index>(start + i, 0, prices_.rows - 1);
      const double* from = prices_.data + source * prices_.row_stride;
      Pack* row = batch + i * width_;
      Index j = done;
      if (step == 1)
        for (; j + kLanes <= d; j += kLanes) row[j / kLanes] = load(from + j) - load(&first_[j]);
      for (; j < d; ++j) values(row)[j] = from[j * step] - first_[j];
    }
    loaded_ += count;
  }

  MatrixView prices_;
  Index width_, padding_, capacity_ = kBatch, loaded_ = 0;
  Vector first_;
  Packs rows_;
};

// Weights on the lags `first` to `last` that lie on a line.
struct LagRun {
  Index first, last;
  double weight, slope = 0;

  double at(Index lag) const { return weight + slope * double(lag - first); }
};

// The weighted sum of the rows that lie a run's lags before and after row i. Linear weights let
// it slide from one row to the next at a cost that does not depend on the number of lags.
class SlidingSum {
 public:
  SlidingSum(const LagRun& run, Index width) : run_(run), level_(width), tilt_(width) {}

  // Subtracts the sum at row i from `out`. Calls must come for i = 0, 1, 2 and so on.
  void subtract(const RowWindow& rows, Index i, Pack* out) {
    const Index a = run_.first, b = run_.last, width = Index(level_.size());
    const Pack near = broadcast(run_.weight);
    if (a == b) {
      const Pack *after = rows[i + a], *before = rows[i - a];
      for (Index j = 0; j < width; ++j) out[j] -= near * (after[j] + before[j]);
      return;
    }
    if (i == restart_) restart(rows, i);
    const Pack slope = broadcast(run_.slope), far = broadcast(run_.at(b));
    const Pack nearer = near - slope, farther = far + slope;
    const Pack *enters_after = rows[i + b + 1], *leaves_after = rows[i + a];
    const Pack *enters_before = rows[i + 1 - a], *leaves_before = rows[i - b];
    Pack *level = level_.data(), *tilt = tilt_.data();
    for (Index j = 0; j < width; ++j) {
      const Pack ea = enters_after[j], la = leaves_after[j];
      const Pack eb = enters_before[j], lb = leaves_before[j];
      const Pack old_level = level[j], old_tilt = tilt[j];
      out[j] -= old_level;
      level[j] = old_level + (far * ea - nearer * la + near * eb - farther * lb + slope * old_tilt);
      tilt[j] = old_tilt + ((eb - lb) + (la - ea));
    }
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
inline Matrix lag_form(const MatrixView& prices, const std::vector<LagRun>& runs, Index padding,
                       const Poll& poll) {
  SymmetricSum total(prices.cols, poll);
  const Index width = total.width();
  Index longest = 0;
  for (const LagRun& run : runs) longest = std::max(longest, run.last);
  std::vector<double> weight_up_to(longest + 1, 0.0);
  std::vector<SlidingSum> sums;
  for (const LagRun& run : runs) {
    for (Index lag = run.first; lag <= run.last; ++lag) weight_up_to[lag] += run.at(lag);
    sums.emplace_back(run, width);
  }
  for (Index lag = 1; lag <= longest; ++lag) weight_up_to[lag] += weight_up_to[lag - 1];

  RowWindow rows(prices, width, 2 * longest + 2, padding);
  for (Index i = 0, n = rows.size(); i < n; ++i) {
    rows.reach(i + longest + 1);
    const Pack diagonal =
        broadcast(weight_up_to[std::min(i, longest)] + weight_up_to[std::min(n - 1 - i, longest)]);
    const Pack* row = rows[i];
    Pack *left = total.left(), *right = total.right();
    for (Index j = 0; j < width; ++j) {
      left[j] = row[j];
      right[j] = diagonal * left[j];
    }
    for (SlidingSum& neighbours : sums) neighbours.subtract(rows, i, right);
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
