// A day's log prices, from any memory layout, as strips: a pack of assets, time after time.
#pragma once

#include <algorithm>

#include "pycaw/detail/pack.hpp"

namespace pycaw::detail {

// The rows around a moving position, less the first row. `padding` copies of the first and the last
// row extend the day, and beyond those all rows are zero. So are lanes past the last asset.
class RowWindow {
 public:
  // It holds a block of `block` rows and `span` rows around it.
  RowWindow(const MatrixView& prices, Index span, Index block, Index padding = 0)
      : prices_(prices),
        width_(packs_for(prices.cols)),
        block_((block + kBatch - 1) / kBatch * kBatch),
        padding_(padding),
        capacity_((span / kBatch + 2) * kBatch + block_),
        stride_(capacity_ + block_ + kPacksInLine),
        first_(width_, broadcast(0)),
        rows_(width_ * stride_, broadcast(0)) {
    for (Index j = 0; j < prices.cols; ++j) values(first_.data())[j] = prices(0, j);
  }

  Index size() const { return prices_.rows + 2 * padding_; }
  Index width() const { return width_; }
  // From a row of one strip to the same row of the next, in packs.
  Index stride() const { return stride_; }

  // Makes the rows up to `last` available.
  void reach(Index last) {
    while (loaded_ <= last) load_ahead();
  }

  // Row i of the first strip. A block's worth of rows follow it in memory.
  const Pack* operator[](Index i) const { return &rows_[(i + capacity_) % capacity_]; }

 private:
  static constexpr Index kBatch = 32, kPacksInLine = 8 / kLanes;

  void load_ahead() {
    const Index slot = loaded_ % capacity_, start = loaded_ - padding_;
    const bool is_inside = start >= 0 && start + kBatch <= prices_.rows;
    for (Index strip = 0; strip < width_; ++strip) {
      Pack* to = &rows_[strip * stride_ + slot];
      if (is_inside && prices_.row_stride == 1) {
        load_columns(strip, start, to);
      } else if (is_inside && prices_.col_stride == 1 && (strip + 1) * kLanes <= prices_.cols) {
        const double* from = prices_.data + start * prices_.row_stride + strip * kLanes;
        const Pack first = first_[strip];
        for (Index i = 0, step = prices_.row_stride; i < kBatch; ++i) {
          prefetch(from, (i + kBatch) * step);
          to[i] = load(from + i * step) - first;
        }
      } else {
        load_entries(strip, start, to);
      }
      // The ring's start is repeated after its end, so that no block wraps around.
      if (slot >= block_) continue;
      Pack* again = to + capacity_;
      PYCAW_UNROLL
      for (Index i = 0; i < kBatch; ++i) again[i] = to[i];
    }
    loaded_ += kBatch;
  }

  void load_columns(Index strip, Index start, Pack* to) const {
    const Pack first = first_[strip];
    const Index n_lanes = std::min<Index>(kLanes, prices_.cols - strip * kLanes);
    const Index step = prices_.col_stride;
    const double* from = prices_.data + strip * kLanes * step + start;
    for (Index i = 0; i < kBatch; i += kLanes) {
      Pack columns[kLanes], rows[kLanes];
      PYCAW_UNROLL
      for (int j = 0; j < kLanes; ++j) {
        if (i % 8 == 0) prefetch(from, j * step + i + 2 * kBatch);
        columns[j] = j < n_lanes ? load(from + j * step + i) : broadcast(0);
      }
      transpose(columns, 1, rows, 1);
      PYCAW_UNROLL
      for (int j = 0; j < kLanes; ++j) to[i + j] = rows[j] - first;
    }
  }

  void load_entries(Index strip, Index start, Pack* to) const {
    const Index n_lanes = std::min<Index>(kLanes, prices_.cols - strip * kLanes);
    const Index count = std::clamp<Index>(size() - loaded_, 0, kBatch);
    std::fill(to + count, to + kBatch, broadcast(0));
    for (Index i = 0; i < count; ++i) {
      const Index row = std::clamp<Index>(start + i, 0, prices_.rows - 1);
      for (Index j = 0; j < n_lanes; ++j)
        values(to + i)[j] = prices_(row, strip * kLanes + j) - values(&first_[strip])[j];
    }
  }

  MatrixView prices_;
  Index width_, block_, padding_, capacity_, stride_, loaded_ = 0;
  Packs first_, rows_;
};

// Packs for a block of rows, in strips as in a window.
class Block {
 public:
  Block(Index width, Index n_rows)
      : stride_(n_rows + 8 / kLanes), packs_(width * stride_, broadcast(0)) {}

  Index stride() const { return stride_; }
  Pack* strip(Index j) { return &packs_[j * stride_]; }

 private:
  Index stride_;
  Packs packs_;
};

}  // namespace pycaw::detail
