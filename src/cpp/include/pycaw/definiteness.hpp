// Which matrices are positive definite.
#pragma once

#include <algorithm>
#include <cfloat>
#include <cmath>

#include "pycaw/detail/dense.hpp"

namespace pycaw {
namespace detail {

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

// The same for small matrices, whose rows are too short for that: each vector lane holds a day.
inline void mark_small_definite(const MatrixSeries& matrices, double keep, Mask& definite) {
  const Index d = matrices.size;
  Packs rest(d * d);
  for (Index first = 0; first < matrices.days; first += kLanes) {
    for (int lane = 0; lane < kLanes; ++lane) {
      const double* x = matrices[std::min(first + lane, matrices.days - 1)].data();
      for (Index i = 0; i < d; ++i)
        for (Index j = i; j < d; ++j) values(&rest[i * d + j])[lane] = x[i * d + j];
    }
    Pack lowest = broadcast(1), nan_if_infinite = broadcast(0);
    for (Index i = 0; i < d; ++i) rest[i * d + i] *= broadcast(keep);
    for (Index k = 0; k < d; ++k) {
      const Pack pivot = rest[k * d + k];
      lowest = lesser(lowest, pivot);
      nan_if_infinite += pivot * broadcast(0);
      for (Index i = k + 1; i < d; ++i) {
        const Pack factor = rest[k * d + i] / pivot;
        for (Index j = i; j < d; ++j) rest[i * d + j] -= factor * rest[k * d + j];
      }
    }
    for (int lane = 0; lane < kLanes && first + lane < matrices.days; ++lane)
      definite[first + lane] = lowest[lane] > 0 && nan_if_infinite[lane] == 0;
  }
}

}  // namespace detail

// Whether each matrix stays positive definite when its diagonal loses the share `margin`, which
// keeps a singular matrix from passing by rounding. One that is not finite does not.
inline Mask positive_definite(const MatrixSeries& matrices, double margin, const Poll& poll = {}) {
  const Index d = matrices.size;
  Mask definite(matrices.days);
  if (d <= 16) {
    detail::mark_small_definite(matrices, 1 - margin, definite);
    return definite;
  }
  Vector lower(d * d), scaled(d);
  for (Index t = 0; t < matrices.days; ++t) {
    detail::call(poll);
    definite[t] =
        detail::has_positive_pivots(matrices[t].data(), d, 1 - margin, lower.data(), scaled.data());
  }
  return definite;
}

}  // namespace pycaw
