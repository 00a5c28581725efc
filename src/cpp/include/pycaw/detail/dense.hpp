// Products and inverses of dense matrices. Eigen's take many seconds to compile, and again for each
// storage order and instruction set.
#pragma once

#include <algorithm>

#include "pycaw/detail/pack.hpp"

namespace pycaw::detail {

PYCAW_INLINE double dot(const double* a, const double* b, Index n) {
  double total = 0;
  Index k = 0;
  if (n >= 4 * kLanes) {
    Pack parts[4] = {broadcast(0), broadcast(0), broadcast(0), broadcast(0)};
    for (; k + 4 * kLanes <= n; k += 4 * kLanes)
      for (int u = 0; u < 4; ++u) parts[u] += load(a + k + u * kLanes) * load(b + k + u * kLanes);
    total = sum((parts[0] + parts[1]) + (parts[2] + parts[3]));
  }
  for (; k < n; ++k) total += a[k] * b[k];
  return total;
}

inline MatrixView transposed(const MatrixView& m) {
  return {m.data, m.cols, m.rows, m.col_stride, m.row_stride};
}

// Writes `n_columns` columns of a * b, which `panel` holds as `Width` packs to a row of b.
template <int Width>
PYCAW_APART void multiply_panel(const MatrixView& a, const Pack* panel, Index n_columns,
                                double* out, Index out_stride) {
  constexpr int kRows = 4;
  const Index depth = a.cols, step = a.col_stride;
  for (Index top = 0; top < a.rows; top += kRows) {
    const double* rows[kRows];
    Pack tile[kRows * Width];
    for (int i = 0; i < kRows; ++i) rows[i] = a.data + std::min(top + i, a.rows - 1) * a.row_stride;
    PYCAW_UNROLL
    for (int u = 0; u < kRows * Width; ++u) tile[u] = broadcast(0);
    for (Index k = 0; k < depth; ++k) {
      PYCAW_UNROLL
      for (int u = 0; u < kRows * Width; ++u)
        tile[u] += broadcast(rows[u / Width][k * step]) * panel[k * Width + u % Width];
    }
    Pack sums[kRows * Width];  // A copy, so that the tile can stay in registers.
    PYCAW_UNROLL
    for (int u = 0; u < kRows * Width; ++u) sums[u] = tile[u];
    for (Index i = 0; i < std::min<Index>(kRows, a.rows - top); ++i)
      for (Index j = 0; j < n_columns; ++j)
        out[(top + i) * out_stride + j] = values(sums + i * Width)[j];
  }
}

// Writes a * b to `out`, by rows. `panel` is working memory, which a caller may use again.
PYCAW_APART inline void multiply(const MatrixView& a, const MatrixView& b, double* out,
                                 Packs& panel) {
  constexpr decltype(&multiply_panel<1>) by_width[] = {multiply_panel<1>, multiply_panel<2>,
                                                       multiply_panel<3>};
  panel.resize(b.rows * std::min<Index>(3, packs_for(b.cols)), broadcast(0));
  for (Index first = 0; first < b.cols; first += 3 * kLanes) {
    const Index n_columns = std::min<Index>(3 * kLanes, b.cols - first);
    const Index width = packs_for(n_columns);
    for (Index k = 0; k < b.rows; ++k)
      for (Index j = 0; j < n_columns; ++j) values(&panel[k * width])[j] = b(k, first + j);
    by_width[width - 1](a, panel.data(), n_columns, out + first, b.cols);
  }
}

PYCAW_APART inline Matrix product(const MatrixView& a, const MatrixView& b) {
  Matrix result(a.rows, b.cols);
  Packs panel;
  if (result.size() > 0) multiply(a, b, result.data(), panel);
  return result;
}

// The inverse of a positive definite matrix, by Gauss-Jordan sweeps of its lower triangle.
inline Matrix definite_inverse(Matrix m) {
  const Index n = m.rows();
  std::vector<double> column(n);
  for (Index k = 0; k < n; ++k) {
    const double inverse = 1 / m(k, k);
    for (Index i = 0; i < n; ++i) column[i] = m(std::max(i, k), std::min(i, k));
    for (Index i = 0; i < n; ++i) {
      const double factor = column[i] * inverse;
      double* row = &m(i, 0);
      for (Index j = 0; j <= i; ++j) row[j] -= factor * column[j];
    }
    for (Index i = 0; i < n; ++i) m(std::max(i, k), std::min(i, k)) = column[i] * inverse;
    m(k, k) = -inverse;
  }
  for (Index i = 0; i < n; ++i)
    for (Index j = 0; j <= i; ++j) m(j, i) = m(i, j) = -m(i, j);
  return m;
}

}  // namespace pycaw::detail
