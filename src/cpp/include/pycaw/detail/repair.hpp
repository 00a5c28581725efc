// Checks, units and repairs of covariance matrices, by the rules of pycaw/_utils/linalg.py.
#pragma once

#include <algorithm>
#include <cmath>

#include "pycaw/definiteness.hpp"
#include "pycaw/detail/dense.hpp"
#include "pycaw/detail/spectrum.hpp"

namespace pycaw::detail {

inline constexpr double kEigenvalueFloor = 1e-4, kSingular = 1e-12;

// A copy of day t, which must be a finite `size` x `size` matrix and symmetric but for rounding.
inline Matrix checked_day(const MatrixView& day, Index size, Index t) {
  constexpr double kRounding = 1e-6;
  if (day.rows != size || day.cols != size)
    refuse("a day must be ", size, " x ", size, ", not ", day.rows, " x ", day.cols);
  Matrix copy(size, size);
  Vector sd(size);
  double largest = 0;
  for (Index i = 0; i < size; ++i)
    largest = std::max(largest, sd[i] = std::sqrt(std::abs(day(i, i))));
  for (Index i = 0; i < size; ++i) {
    sd[i] = std::max(sd[i], kRounding * largest);
    for (Index j = 0; j <= i; ++j) {
      if (!std::isfinite(day(i, j)) || !std::isfinite(day(j, i)))
        refuse("day ", t, " is NaN or infinite for assets ", j, " and ", i);
      if (std::abs(day(i, j) - day(j, i)) > kRounding * sd[i] * sd[j])
        refuse("day ", t, " is not symmetric for assets ", j, " and ", i);
      copy(i, j) = copy(j, i) = 0.5 * day(i, j) + 0.5 * day(j, i);
    }
  }
  return copy;
}

// The root of each series' mean absolute variance.
inline Vector typical_sd(const MatrixSeries& matrices) {
  Vector sd(matrices.size);
  for (Index i = 0; i < matrices.size; ++i) {
    double total = 0;
    for (Index t = 0; t < matrices.days; ++t) total += std::abs(matrices[t](i, i));
    sd[i] = std::sqrt(total / double(matrices.days));
  }
  return sd;
}

// Writes the matrices in units that make each `sd` one. `out` may be their own memory.
inline void to_unit_variances(const MatrixSeries& matrices, const Vector& sd, double* out) {
  const Index r = matrices.size;
  std::vector<double> inverse(r * r);
  for (Index e = 0; e < r * r; ++e) inverse[e] = 1 / (sd[e / r] * sd[e % r]);
  for (Index t = 0; t < matrices.days; ++t)
    for (Index e = 0; e < r * r; ++e) out[t * r * r + e] = matrices[t].data()[e] * inverse[e];
}

inline Matrix in_unit_variances(Matrix m, const Vector& sd) {
  to_unit_variances({m.data(), 1, m.rows()}, sd, m.data());
  return m;
}

inline Matrix from_unit_variances(Matrix m, const Vector& sd) {
  for (Index i = 0; i < m.rows(); ++i)
    for (Index j = 0; j < m.rows(); ++j) m(i, j) *= sd[i] * sd[j];
  return m;
}

// `typical_sd` for a fit, which can do nothing with a series that never moves.
inline Vector checked_sd(const MatrixSeries& matrices, const char* kind) {
  Vector sd = typical_sd(matrices);
  for (Index i = 0; i < sd.size(); ++i) {
    if (sd[i] == 0) refuse("the variance of ", kind, " ", i, " is zero on every day");
    if (!(sd[i] > 1e-140 && sd[i] < 1e140))
      refuse("the variances of ", kind, " ", i, " are too large or too small; rescale them");
  }
  return sd;
}

// Singular to within rounding counts as not.
inline bool is_definite(const Matrix& m) {
  return positive_definite({m.data(), 1, m.rows()}, kSingular * double(m.rows()))[0];
}

// Raises the eigenvalues of a matrix that is not positive definite, and says whether it did.
inline bool floor_eigenvalues(Matrix& m, double floor = kEigenvalueFloor) {
  if (is_definite(m)) return false;
  const Index d = m.rows();
  const Spectrum spectrum(m);
  // On a day of extreme size, a fixed floor would drown in rounding.
  const double least = std::max(floor, 100 * kSingular * double(d) * spectrum.value(0));
  Matrix roots = spectrum.vectors(d);
  for (Index k = 0; k < d; ++k) {
    const double root = std::sqrt(std::max(spectrum.value(k), least));
    for (Index j = 0; j < d; ++j) roots(k, j) *= root;
  }
  m = product(transposed(roots), roots);
  return true;
}

// A forecast inherits a mean's small eigenvalues, so their floor is the size of the most negative
// one: the level of the estimate's own noise.
inline Matrix definite_mean(const Matrix& mean, const Vector& sd) {
  if (is_definite(mean)) return mean;
  Matrix scaled = in_unit_variances(mean, sd);
  floor_eigenvalues(scaled, std::max(kEigenvalueFloor, -Spectrum(scaled).value(sd.size() - 1)));
  return from_unit_variances(std::move(scaled), sd);
}

}  // namespace pycaw::detail
