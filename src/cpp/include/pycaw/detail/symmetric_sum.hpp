// The triangular matrix product that ends every estimator on a grid.
#pragma once

#include <algorithm>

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

}  // namespace pycaw::detail
