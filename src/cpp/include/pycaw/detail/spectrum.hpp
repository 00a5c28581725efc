// Eigenvalues and eigenvectors of a symmetric matrix.
#pragma once

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>
#include <vector>

#include "pycaw/detail/dense.hpp"

namespace pycaw::detail {

// Eigen solves the tridiagonal problem. The reflections that lead there are written out, since
// Eigen's own take several times as long to compile as all the rest.
class Spectrum {
 public:
  explicit Spectrum(Matrix symmetric) : n_(symmetric.rows()), m_(std::move(symmetric)) {
    double* entries = m_.data();
    for (Index e = 0; e < n_ * n_; ++e) scale_ = std::max(scale_, std::abs(entries[e]));
    for (Index e = 0; scale_ > 0 && e < n_ * n_; ++e) entries[e] /= scale_;
    Vector diagonal(n_), beside(n_ - 1);
    for (Index k = 0; k < n_; ++k) {
      diagonal[k] = m_(k, k);
      if (k + 1 < n_) beside[k] = reflect(k);
    }
    solver_.computeFromTridiagonal(diagonal, beside);
    if (solver_.info() != Eigen::Success) refuse("a matrix's eigenvalues could not be found");
  }

  // The k-th largest, counted from zero.
  double value(Index k) const { return scale_ * solver_.eigenvalues()[n_ - 1 - k]; }

  // The vectors of the `count` largest, one to a row.
  Matrix vectors(Index count) const {
    Matrix rows(count, n_);
    for (Index i = 0; i < count; ++i) {
      double* x = &rows(i, 0);
      std::copy_n(&solver_.eigenvectors()(0, n_ - 1 - i), n_, x);
      for (Index k = n_ - 2; k >= 0; --k) {
        const double* v = &m_(k, 0);
        const double along = 2 * dot(v + k + 1, x + k + 1, n_ - k - 1);
        for (Index j = k + 1; j < n_; ++j) x[j] -= along * v[j];
      }
    }
    return rows;
  }

 private:
  // Applies the reflection I - 2vv' that leaves row k one entry beyond its diagonal, and returns
  // that entry. The rest of the row keeps v.
  double reflect(Index k) {
    const Index size = n_ - k - 1;
    double* v = &m_(k, k + 1);
    const double norm = std::sqrt(dot(v, v, size)), beside = v[0] > 0 ? -norm : norm;
    v[0] -= beside;
    const double per_length = norm > 1e-100 ? 1 / std::sqrt(dot(v, v, size)) : 0;
    std::vector<double> w(size);
    for (Index i = 0; i < size; ++i) v[i] *= per_length;
    for (Index i = 0; i < size; ++i) w[i] = 2 * dot(&m_(k + 1 + i, k + 1), v, size);
    const double along = dot(v, w.data(), size);
    for (Index i = 0; i < size; ++i) w[i] -= along * v[i];
    for (Index i = 0; i < size; ++i) {
      double* row = &m_(k + 1 + i, k + 1);
      for (Index j = 0; j < size; ++j) row[j] -= v[i] * w[j] + w[i] * v[j];
    }
    return beside;
  }

  Index n_;
  Matrix m_;
  double scale_ = 0;
  Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver_;
};

}  // namespace pycaw::detail
