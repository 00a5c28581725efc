// A day's log prices, from any memory layout, as rows of packs.
#pragma once

#include <algorithm>

#include "pycaw/detail/pack.hpp"

namespace pycaw::detail {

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

}  // namespace pycaw::detail
