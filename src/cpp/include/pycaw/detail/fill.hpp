// Fills the absent assets of one day by their regression on the present ones.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "pycaw/detail/dense.hpp"

namespace pycaw::detail {

using ConstMap = Eigen::Map<const Matrix>;
using Positions = std::vector<Index>;

// The day's k x k `matrix`, its n x k `returns`, or both. What it lacks has null data.
struct PartialDay {
  Positions present, absent;
  ConstMap matrix, returns;
};

struct FillRules {
  // What was added to the diagonal of the covariance whose inverse is `precision`.
  double ridge;
  // A variance is capped at this many times the expected one, and a filled one at twice as many.
  double spike;
  // Whether what the regression leaves unexplained is correlated between the absent assets.
  bool correlated;
};

// The covariance of the absent assets given the present ones.
inline Matrix unexplained_covariance(const ConstMap& precision, const Positions& absent) {
  const Index a = Index(absent.size());
  Matrix block(a, a);
  for (Index i = 0; i < a; ++i)
    for (Index j = 0; j <= i; ++j) block(i, j) = precision(absent[i], absent[j]);
  return definite_inverse(std::move(block));
}

// Each column's sum of squares.
inline std::vector<double> column_squares(const double* rows, Index n_rows, Index n_columns) {
  std::vector<double> sums(n_columns);
  for (Index t = 0; t < n_rows; ++t, rows += n_columns)
    for (Index j = 0; j < n_columns; ++j) sums[j] += rows[j] * rows[j];
  return sums;
}

// Writes the d variances that the filled returns lack to `extra`. Where they are not null,
// `returns` gets the n x d returns and `matrix` the d x d matrix. `units` are the d expected
// variances, and only the absent assets' rows of `precision` are read.
inline void fill_day(const PartialDay& day, const ConstMap& precision, const Matrix& unexplained,
                     const VectorRef& units, const FillRules& rules, double* extra, double* returns,
                     double* matrix) {
  const Positions &present = day.present, &absent = day.absent;
  const Index d = units.size(), k = Index(present.size()), a = d - k, n = day.returns.rows();
  const bool has_matrix = day.matrix.data() != nullptr;
  const std::vector<double> squares = column_squares(day.returns.data(), n, k);
  std::vector<double> scale(k);
  for (Index j = 0; j < k; ++j) {
    const double seen = has_matrix ? day.matrix(j, j) : squares[j];
    scale[j] = 1 / std::sqrt(std::max(units[present[j]], seen / rules.spike));
  }
  Matrix links(a, k), slopes(a, a);
  for (Index i = 0; i < a; ++i) {
    const double sd = std::sqrt(units[absent[i]]);
    for (Index j = 0; j < k; ++j) links(i, j) = precision(absent[i], present[j]) * scale[j];
    for (Index j = 0; j < a; ++j) slopes(i, j) = -sd * unexplained(i, j);
  }
  const auto explain = [&](const MatrixView& rows) {
    return product(product(rows, transposed(links)), transposed(slopes));
  };

  const Matrix moves = explain(day.returns);
  const Matrix cross = has_matrix ? explain(day.matrix) : Matrix();
  const Matrix among = has_matrix ? explain(transposed(cross)) : Matrix();
  const std::vector<double> moved = column_squares(moves.data(), n, a);
  std::vector<double> damping(a);
  std::fill_n(extra, d, 0.0);
  for (Index i = 0; i < a; ++i) {
    const double explained = has_matrix ? among(i, i) : moved[i], expected = units[absent[i]];
    const double most = 2 * rules.spike * expected;
    damping[i] = std::sqrt(most / std::max(explained, most));
    // An indefinite day can explain less than nothing.
    extra[absent[i]] =
        std::max(unexplained(i, i) - rules.ridge, 1e-4) * expected - std::min(explained, 0.0);
  }

  Eigen::Map<Matrix> wide(returns, n, d);
  for (Index t = 0; t < n; ++t) {
    for (Index j = 0; j < k; ++j) wide(t, present[j]) = day.returns(t, j);
    for (Index j = 0; j < a; ++j) wide(t, absent[j]) = moves(t, j) * damping[j];
  }
  if (!matrix) return;

  Eigen::Map<Matrix> whole(matrix, d, d);
  if (has_matrix) {
    for (Index i = 0; i < k; ++i)
      for (Index j = 0; j <= i; ++j) whole(present[i], present[j]) = day.matrix(i, j);
    for (Index i = 0; i < a; ++i) {
      for (Index j = 0; j < k; ++j)
        whole(absent[i], present[j]) = whole(present[j], absent[i]) = cross(j, i) * damping[i];
      for (Index j = 0; j < a; ++j)
        whole(absent[i], absent[j]) = among(i, j) * damping[i] * damping[j];
    }
  } else {
    Packs panel;
    multiply(transposed(wide), wide, matrix, panel);
  }
  std::vector<double> shares(a);
  for (Index i = 0; i < a; ++i) shares[i] = std::sqrt(extra[absent[i]] / unexplained(i, i));
  for (Index i = 0; i < a; ++i)
    for (Index j = rules.correlated ? 0 : i; j <= i; ++j)
      whole(absent[i], absent[j]) += unexplained(i, j) * shares[i] * shares[j];
  for (Index i = 0; i < d; ++i)
    for (Index j = 0; j < i; ++j) whole(j, i) = whole(i, j);
}

}  // namespace pycaw::detail
