// ln|S| + tr(S^-1 X) and its derivative in S. Each vector lane holds a different day.
#pragma once

#include <cmath>

#include "pycaw/detail/packed_days.hpp"

namespace pycaw::detail {

// Sums logarithms by multiplying, and takes a logarithm only when the product nears its range.
class LogSum {
 public:
  PYCAW_INLINE void add(const Pack& factor) {
    product_ *= factor;
    const Pack inside = lesser(product_ - broadcast(1e-100), broadcast(1e100) - product_);
    if (!(least(inside) > 0)) flush();
  }

  double total() {
    flush();
    return total_;
  }

 private:
  void flush() {
    for (int lane = 0; lane < kLanes; ++lane) total_ += std::log(product_[lane]);
    product_ = broadcast(1);
  }

  Pack product_ = broadcast(1);
  double total_ = 0;
};

struct LossTerms {
  const Pack* data;        // X, with days across lanes: `width` * kLanes packs to a block of days.
  const Pack* means;       // S, a packed row a day.
  Pack* derivative;        // S^-1 - S^-1 X S^-1, a packed row a day; null if it is not wanted.
  const double* per_unit;  // Keeps determinants near one: each pivot is multiplied by its entry.
  Index size, width, n_blocks;
};

// Small sizes are compiled in full, so that the matrices live in registers.
template <int Size>
class SmallLoss {
 public:
  static constexpr Index kEntries = triangle_size(Size), kWidth = (kEntries + kLanes - 1) / kLanes;

  PYCAW_INLINE void add_block(const LossTerms& terms, Index block) {
    const Pack* x = terms.data + block * kWidth * kLanes;
    Pack s[kWidth * kLanes];
    PYCAW_UNROLL
    for (Index e = 0; e < kWidth; ++e)
      transpose(terms.means + block * kWidth * kLanes + e, kWidth, s + e * kLanes, 1);
    invert(s, terms.per_unit);

    Pack ratio[Size][Size];
    PYCAW_UNROLL
    for (int i = 0; i < Size; ++i) {
      PYCAW_UNROLL
      for (int j = 0; j < Size; ++j) {
        Pack entry = s[triangle_index(i, 0)] * x[triangle_index(0, j)];
        PYCAW_UNROLL
        for (int k = 1; k < Size; ++k) entry += s[triangle_index(i, k)] * x[triangle_index(k, j)];
        ratio[i][j] = entry;
      }
      trace += ratio[i][i];
    }
    if (!terms.derivative) return;

    Pack g[kWidth * kLanes];
    PYCAW_UNROLL
    for (Index e = kEntries; e < kWidth * kLanes; ++e) g[e] = broadcast(0);
    PYCAW_UNROLL
    for (int i = 0; i < Size; ++i) {
      PYCAW_UNROLL
      for (int j = 0; j <= i; ++j) {
        Pack entry = s[triangle_index(i, j)];
        PYCAW_UNROLL
        for (int k = 0; k < Size; ++k) entry -= ratio[i][k] * s[triangle_index(k, j)];
        g[triangle_index(i, j)] = entry;
      }
    }
    PYCAW_UNROLL
    for (Index e = 0; e < kWidth; ++e)
      transpose(g + e * kLanes, 1, terms.derivative + block * kWidth * kLanes + e, kWidth);
  }

  Pack trace = broadcast(0), lowest_pivot = broadcast(1);
  LogSum log_determinant;

 private:
  // Gauss-Jordan sweeps, whose pivots are those of Cholesky's factorisation, squared.
  PYCAW_INLINE void invert(Pack* s, const double* per_unit) {
    Pack determinant = broadcast(1);
    PYCAW_UNROLL
    for (int k = 0; k < Size; ++k) {
      const Pack pivot = s[triangle_index(k, k)], inverse = broadcast(1) / pivot;
      lowest_pivot = lesser(lowest_pivot, pivot);
      determinant *= pivot * broadcast(per_unit[k]);
      Pack scaled[Size];
      PYCAW_UNROLL
      for (int i = 0; i < Size; ++i) scaled[i] = s[triangle_index(i, k)] * inverse;
      PYCAW_UNROLL
      for (int i = 0; i < Size; ++i) {
        PYCAW_UNROLL
        for (int j = 0; j <= i; ++j)
          if (i != k && j != k) s[triangle_index(i, j)] -= scaled[i] * s[triangle_index(j, k)];
      }
      PYCAW_UNROLL
      for (int i = 0; i < Size; ++i) s[triangle_index(i, k)] = i == k ? Pack(-inverse) : scaled[i];
    }
    PYCAW_UNROLL
    for (Index e = 0; e < kEntries; ++e) s[e] = -s[e];
    log_determinant.add(determinant);
  }
};

// The same steps for any size, with the two products in register tiles.
class LargeLoss {
 public:
  LargeLoss(const LossTerms& terms, Packs& scratch) : r_(terms.size), side_((r_ + 2) / 3 * 3) {
    scratch.assign(terms.width * kLanes + 2 * r_ + 3 * side_ * r_, broadcast(0));
    s_ = scratch.data();
    column_ = s_ + terms.width * kLanes;
    scaled_ = column_ + r_;
    inverse_ = scaled_ + r_;
    x_ = inverse_ + side_ * r_;
    ratio_ = x_ + side_ * r_;
  }

  void add_block(const LossTerms& terms, Index block) {
    const Index width = terms.width, offset = block * width * kLanes;
    const Pack* x = terms.data + offset;
    for (Index e = 0; e < width; ++e)
      transpose(terms.means + offset + e, width, s_ + e * kLanes, 1);
    for (Index k = 0; k < r_; ++k) sweep(k, terms.per_unit[k]);
    for (Index i = 0, e = 0; i < r_; ++i)
      for (Index j = 0; j <= i; ++j, ++e) {
        inverse_[i * r_ + j] = inverse_[j * r_ + i] = s_[e] = -s_[e];
        x_[i * r_ + j] = x_[j * r_ + i] = x[e];
        trace += broadcast(i == j ? 1 : 2) * s_[e] * x[e];
      }
    if (!terms.derivative) return;
    multiply(inverse_, x_, false, [&](Index i, Index j, const Pack& v) { ratio_[i * r_ + j] = v; });
    multiply(ratio_, inverse_, true, [&](Index i, Index j, const Pack& v) {
      if (j <= i) s_[triangle_size(i) + j] -= v;
    });
    for (Index e = 0; e < width; ++e)
      transpose(s_ + e * kLanes, 1, terms.derivative + offset + e, width);
  }

  Pack trace = broadcast(0), lowest_pivot = broadcast(1);
  LogSum log_determinant;

 private:
  void sweep(Index k, double per_unit) {
    const Pack pivot = s_[triangle_index(k, k)], inverse = broadcast(1) / pivot;
    lowest_pivot = lesser(lowest_pivot, pivot);
    log_determinant.add(pivot * broadcast(per_unit));
    Pack *row = s_, *column = column_, *scaled = scaled_;
    for (Index i = 0; i < r_; ++i) {
      column[i] = s_[triangle_index(i, k)];
      scaled[i] = column[i] * inverse;
    }
    for (Index i = 0, r = r_; i < r; row += ++i) {
      const Pack factor = scaled[i];
      for (Index j = 0; j <= i; ++j) row[j] -= factor * column[j];
    }
    scaled[k] = -inverse;
    for (Index i = 0; i < r_; ++i) s_[triangle_index(i, k)] = scaled[i];
  }

  // Hands each entry of a * b' to `store`; with `lower`, only the tiles that reach the triangle.
  template <class Store>
  void multiply(const Pack* a, const Pack* b, bool lower, const Store& store) const {
    const Index r = r_;
    for (Index i = 0; i < r; i += 3)
      for (Index j = 0; j < (lower ? i + 1 : r); j += 3) {
        Pack tile[9];
        PYCAW_UNROLL
        for (int u = 0; u < 9; ++u) tile[u] = broadcast(0);
        for (Index k = 0; k < r; ++k) {
          PYCAW_UNROLL
          for (int u = 0; u < 9; ++u) tile[u] += a[(i + u / 3) * r + k] * b[(j + u % 3) * r + k];
        }
        PYCAW_UNROLL
        for (int u = 0; u < 9; ++u)
          if (i + u / 3 < r && j + u % 3 < r) store(i + u / 3, j + u % 3, tile[u]);
      }
  }

  Index r_, side_;
  Pack *s_, *column_, *scaled_, *inverse_, *x_, *ratio_;
};

template <class Loss>
double sum_blocks(Loss&& loss, const LossTerms& terms, Index blocks_per_poll, const Poll& poll) {
  for (Index first = 0; first < terms.n_blocks; first += blocks_per_poll) {
    if (first > 0) call(poll);
    const Index last = std::min(first + blocks_per_poll, terms.n_blocks);
    for (Index block = first; block < last; ++block) loss.add_block(terms, block);
    if (!(least(loss.lowest_pivot) > 0)) return HUGE_VAL;
  }
  const double total = loss.log_determinant.total() + sum(loss.trace);
  return std::isfinite(total) ? total : HUGE_VAL;
}

// The sum over all days, with S in the units of `per_unit`; infinite if an S is not definite.
inline double wishart_loss(const LossTerms& terms, Packs& scratch, const Poll& poll) {
  const Index r = terms.size, blocks_per_poll = 1 + (Index{1} << 18) / (r * r * r);
  switch (r) {
    case 1:
      return sum_blocks(SmallLoss<1>{}, terms, blocks_per_poll, poll);
    case 2:
      return sum_blocks(SmallLoss<2>{}, terms, blocks_per_poll, poll);
    case 3:
      return sum_blocks(SmallLoss<3>{}, terms, blocks_per_poll, poll);
    case 4:
      return sum_blocks(SmallLoss<4>{}, terms, blocks_per_poll, poll);
    case 5:
      return sum_blocks(SmallLoss<5>{}, terms, blocks_per_poll, poll);
    case 6:
      return sum_blocks(SmallLoss<6>{}, terms, blocks_per_poll, poll);
    default:
      return sum_blocks(LargeLoss(terms, scratch), terms, blocks_per_poll, poll);
  }
}

}  // namespace pycaw::detail
