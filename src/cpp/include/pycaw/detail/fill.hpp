// Fills the absent assets of one day by their regression on the present ones.
#pragma once

#include <Eigen/Cholesky>
#include <vector>

#include "pycaw/common.hpp"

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
  const Matrix block = precision(absent, absent);
  const Matrix inverse = block.ldlt().solve(Matrix::Identity(a, a));
  return 0.5 * (inverse + inverse.transpose());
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
  Vector seen = day.returns.colwise().squaredNorm();
  if (has_matrix) seen = day.matrix.diagonal();
  const Vector own = units(present), expected = units(absent);
  const Vector inverse_sd = own.cwiseMax(seen / rules.spike).cwiseSqrt().cwiseInverse();
  const Matrix links = precision(absent, present) * inverse_sd.asDiagonal();
  const Matrix slopes = unexplained * (-expected.cwiseSqrt()).asDiagonal();
  const auto explain = [&](const ConstMap& rows) {
    return Matrix(Matrix(rows * links.transpose()) * slopes);
  };

  Matrix moves = explain(day.returns), cross, among;
  Vector explained = moves.colwise().squaredNorm();
  if (has_matrix) {
    cross = explain(day.matrix).transpose();
    among = explain({cross.data(), a, k});
    explained = among.diagonal();
  }
  const Eigen::ArrayXd most = 2 * rules.spike * expected.array();
  const Eigen::ArrayXd damping = (most / explained.array().max(most)).sqrt();
  Vector left = (unexplained.diagonal().array() - rules.ridge).max(1e-4).matrix();
  // An indefinite day can explain less than nothing.
  left = left.cwiseProduct(expected) - explained.cwiseMin(0.0);
  Eigen::Map<Vector>(extra, d).setZero()(absent) = left;

  Eigen::Map<Matrix> wide(returns, n, d);
  for (Index t = 0; t < n; ++t) {
    for (Index j = 0; j < k; ++j) wide(t, present[j]) = day.returns(t, j);
    for (Index j = 0; j < a; ++j) wide(t, absent[j]) = moves(t, j) * damping[j];
  }
  if (!matrix) return;

  Eigen::Map<Matrix> whole(matrix, d, d);
  if (has_matrix) {
    whole(present, present) = day.matrix;
    for (Index i = 0; i < a; ++i) {
      for (Index j = 0; j < k; ++j)
        whole(absent[i], present[j]) = whole(present[j], absent[i]) = cross(i, j) * damping[i];
      for (Index j = 0; j < a; ++j)
        whole(absent[i], absent[j]) = among(i, j) * damping[i] * damping[j];
    }
  } else {
    whole.noalias() = wide.transpose() * wide;
  }
  const Vector shares = left.cwiseQuotient(unexplained.diagonal()).cwiseSqrt();
  for (Index i = 0; i < a; ++i)
    for (Index j = rules.correlated ? 0 : i; j <= i; ++j)
      whole(absent[i], absent[j]) += unexplained(i, j) * shares[i] * shares[j];
  for (Index i = 0; i < d; ++i)
    for (Index j = 0; j < i; ++j) whole(j, i) = whole(i, j);
}

}  // namespace pycaw::detail
