// Which matrices are positive definite.
#pragma once

#include <cfloat>
#include <cmath>

#include "pycaw/detail/pack.hpp"

namespace pycaw {
namespace detail {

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

// Factors x = L D L' a column at a time, so that the column's entries do not wait for each other.
inline bool has_positive_pivots(const double* x, Index d, double keep, double* lower,
                                double* scaled) {
  for (Index j = 0; j < d; ++j) {
    const double* row = lower + j * d;
    for (Index k = 0; k < j; ++k) scaled[k] = row[k] * lower[k * d + k];
    const double pivot = keep * x[j * d + j] - dot(row, scaled, j);
    if (!(pivot > 0 && pivot <= DBL_MAX)) return false;
    lower[j * d + j] = pivot;
    for (Index i = j + 1; i < d; ++i)
      lower[i * d + j] = (x[j * d + i] - dot(lower + i * d, scaled, j)) / pivot;
  }
  return true;
}

}  // namespace detail

// Whether each matrix stays positive definite when its diagonal loses the share `margin`, which
// keeps a singular matrix from passing by rounding. One that is not finite does not.
inline Mask positive_definite(const MatrixSeries& matrices, double margin, const Poll& poll = {}) {
  const Index d = matrices.size;
  Mask definite(matrices.days);
  Vector lower(d * d), scaled(d);
  for (Index t = 0; t < matrices.days; ++t) {
    if (d > 16) detail::call(poll);
    definite[t] =
        detail::has_positive_pivots(matrices[t].data(), d, 1 - margin, lower.data(), scaled.data());
  }
  return definite;
}

}  // namespace pycaw
