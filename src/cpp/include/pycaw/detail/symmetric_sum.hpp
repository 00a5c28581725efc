// The triangular matrix product that ends every estimator on a grid.
#pragma once

#include <algorithm>

#include "pycaw/detail/pack.hpp"

namespace pycaw::detail {

// Rows of packs, kept as strips that lie `stride` packs apart.
struct Strips {
  const Pack* first;
  Index stride;

  const Pack* operator[](Index j) const { return first + j * stride; }
};

// A sum of outer products left * right', known to be symmetric, gathered a block at a time. Strips
// are the layout that a BLAS would first copy its factors into, so here nothing is copied. Each
// entry is summed in the order of the rows, so the result does not depend on the width of a pack.
class SymmetricSum {
 public:
  explicit SymmetricSum(Index n_assets)
      : d_(n_assets),
        width_(packs_for(d_)),
        total_(width_ * (width_ + 1) / 2 * kLanes, broadcast(0)) {}

  // A longer block makes fewer passes over a sum too large for the cache.
  static Index block_for(Index n_assets, Index n_rows) {
    return std::min<Index>(n_rows, n_assets <= 128 ? 64 : 128);
  }

  void add(const Strips& left, const Strips& right, Index count) {
    for (Index band = 0; band < width_; band += kBand) {
      const Index stop = std::min(band + kBand, width_);
      for (Index j = 0; j < stop; j += kTile) {
        for (Index i = std::max(band, j); i < stop; ++i) {
          const Index n_strips = i + 1 - j;
          if (n_strips == 1) add_tile<1>(left[i], right, j, count, square(i, j));
          if (n_strips == 2) add_tile<2>(left[i], right, j, count, square(i, j));
          if (n_strips >= 3) add_tile<kTile>(left[i], right, j, count, square(i, j));
        }
      }
    }
  }

  // The kLanes packs with the entries of strip i's assets against strip j's, for j <= i.
  Pack* square(Index i, Index j) { return &total_[(i * (i + 1) / 2 + j) * kLanes]; }

  Matrix result(double factor = 1) {
    Matrix sum(d_, d_);
    for (Index i = 0; i < width_; ++i)
      for (Index j = 0; j <= i; ++j) {
        const double* entries = values(square(i, j));
        for (Index a = 0; a < std::min<Index>(kLanes, d_ - i * kLanes); ++a)
          for (Index b = 0; b < (j < i ? kLanes : a + 1); ++b)
            sum(i * kLanes + a, j * kLanes + b) = sum(j * kLanes + b, i * kLanes + a) =
                factor * entries[a * kLanes + b];
      }
    return sum;
  }

 private:
  // A tile fills the registers, and a band of the left factor stays in the second-level cache.
  static constexpr Index kTile = 3, kBand = 240 / kLanes;

  template <int Width>
  static void add_tile(const Pack* left, const Strips& right, Index first, Index count,
                       Pack* total) {
    Pack tile[Width][kLanes];
    const Pack* strips[Width];
    PYCAW_UNROLL
    for (int j = 0; j < Width; ++j) {
      strips[j] = right[first + j];
      PYCAW_UNROLL
      for (int i = 0; i < kLanes; ++i) tile[j][i] = total[j * kLanes + i];
    }
    for (Index k = 0; k < count; ++k) {
      PYCAW_UNROLL
      for (int i = 0; i < kLanes; ++i) {
        const Pack factor = broadcast(values(left + k)[i]);
        PYCAW_UNROLL
        for (int j = 0; j < Width; ++j) tile[j][i] += factor * strips[j][k];
      }
    }
    PYCAW_UNROLL
    for (int j = 0; j < Width; ++j) {
      PYCAW_UNROLL
      for (int i = 0; i < kLanes; ++i) total[j * kLanes + i] = tile[j][i];
    }
  }

  Index d_, width_;
  Packs total_;
};

}  // namespace pycaw::detail
