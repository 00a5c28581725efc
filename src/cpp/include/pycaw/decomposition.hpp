// The factor model X(t) = A F(t) A' + Sigma_0 of Shen, Yao and Li, equations 6 to 8.
#pragma once

#include <algorithm>
#include <optional>
#include <vector>

#include "pycaw/detail/repair.hpp"
#include "pycaw/detail/symmetric_sum.hpp"
#include "pycaw/factors.hpp"

namespace pycaw {
namespace detail {

// The last k, of at most 8 and at most half the assets, whose eigenvalue is at least twice the
// next; if there is none, the k before the largest drop.
inline Index choose_factors(const Vector& eigenvalues) {
  const Index most = std::min<Index>(8, eigenvalues.size() / 2);
  const auto above_rounding = [&](Index k) {
    return std::max(eigenvalues[k], 1e-12 * eigenvalues[0]);
  };
  Index chosen = 1;
  double largest = 0;
  for (Index k = 1; k <= most; ++k) {
    const double drop = above_rounding(k - 1) / above_rounding(k);
    if (drop >= 2 || drop > largest) chosen = k;
    largest = std::max(largest, drop);
  }
  return chosen;
}

// The mean of ((X(t) - mean) / unit)^2.
inline Matrix dispersion(const MatrixSeries& days, const Matrix& mean, double unit) {
  const Index d = days.size;
  SymmetricSum sum(d);
  Packs strips(packs_for(d) * d, broadcast(0));
  for (Index t = 0; t < days.days; ++t) {
    for (Index i = 0; i < d; ++i)
      for (Index j = 0; j < d; ++j)
        values(&strips[j / kLanes * d + i])[j % kLanes] = (days[t](i, j) - mean(i, j)) / unit;
    sum.add({strips.data(), d}, {strips.data(), d}, d);
  }
  return sum.result(1 / double(days.days));
}

// M + B (F - A'MA) B'.
inline Matrix with_factors(const Matrix& mean, const Matrix& a, const Matrix& b, Matrix factors) {
  const Matrix usual = product(transposed(a), product(mean, a));
  for (Index e = 0; e < factors.size(); ++e) factors.data()[e] -= usual.data()[e];
  Matrix whole = product(product(b, factors), transposed(b));
  for (Index i = 0; i < whole.rows(); ++i)
    for (Index j = 0; j <= i; ++j) whole(j, i) = whole(i, j) += mean(i, j);
  return whole;
}

}  // namespace detail

// Loadings and a mean matrix, which take matrices to their factors and forecasts back.
class FactorDecomposition {
 public:
  // Without `n_factors`, their number is chosen from the eigenvalues, as `pycaw.decompose` does.
  explicit FactorDecomposition(const MatrixSeries& days, std::optional<Index> n_factors = {}) {
    using namespace detail;
    const Index d = days.size;
    if (d < 1) refuse("the matrices are empty");
    if (days.days < 2) refuse("too few days: factors come from the changes between at least 2");
    if (n_factors && (*n_factors < 1 || *n_factors > d))
      refuse("the number of factors must be from 1 to ", d, ", not ", *n_factors);
    mean_.setZero(d, d);
    for (Index t = 0; t < days.days; ++t) {
      const Matrix day = checked_day(days[t], d, t);
      for (Index e = 0; e < d * d; ++e) mean_.data()[e] += day.data()[e] / double(days.days);
    }
    sd_ = checked_sd(days, "asset");
    const double unit = std::pow(*std::max_element(sd_.data(), sd_.data() + d), 2);
    const Spectrum spectrum(dispersion(days, mean_, unit));
    eigenvalues_.resize(d);
    for (Index k = 0; k < d; ++k) eigenvalues_[k] = std::max(spectrum.value(k), 0.0);
    set_loadings(spectrum.vectors(n_factors ? *n_factors : choose_factors(eigenvalues_)));
    for (Index k = 0; k < d; ++k) eigenvalues_[k] = eigenvalues_[k] * unit * unit;
  }

  Index n_assets() const { return loadings_.rows(); }
  Index n_factors() const { return loadings_.cols(); }

  // A, with orthonormal columns. The largest entry of each is positive.
  const Matrix& loadings() const { return loadings_; }
  // Those of the mean of (X(t) - mean)^2, largest first.
  const Vector& eigenvalues() const { return eigenvalues_; }
  const Matrix& mean() const { return mean_; }

  // A' X(t) A for each day, one r x r matrix after the other.
  std::vector<double> factors(const MatrixSeries& days) const {
    std::vector<double> matrices(days.days * n_factors() * n_factors());
    project(days, loadings_, matrices.data());
    return matrices;
  }

  // A F A' + Sigma_0 for a positive definite F. Sigma_0 is indefinite, and where the sum is too,
  // this gives M + L (F - A'MA) L', with the mean M and the regression L = M A (A'MA)^-1.
  Matrix rebuild(const Matrix& factors) const {
    using namespace detail;
    if (factors.rows() != n_factors() || factors.cols() != n_factors())
      refuse("the factors' matrix must be ", n_factors(), " x ", n_factors());
    if (!is_definite(factors)) refuse("the factors' matrix must be finite and positive definite");
    Matrix whole = with_factors(mean_, loadings_, loadings_, factors);
    if (is_definite(whole)) return whole;
    const Matrix mean = definite_mean(mean_, sd_), towards = product(mean, loadings_);
    const Matrix lift = product(towards, definite_inverse(product(transposed(loadings_), towards)));
    whole = with_factors(mean, loadings_, lift, factors);
    // A factor whose variance is mere rounding, as of twin assets, leaves either form singular.
    Matrix scaled = in_unit_variances(whole, sd_);
    return floor_eigenvalues(scaled) ? from_unit_variances(std::move(scaled), sd_) : whole;
  }

 private:
  void set_loadings(const Matrix& rows) {
    loadings_.resize(rows.cols(), rows.rows());
    for (Index k = 0; k < n_factors(); ++k) {
      double largest = 0;
      for (Index i = 0; i < n_assets(); ++i)
        if (std::abs(rows(k, i)) > std::abs(largest)) largest = rows(k, i);
      for (Index i = 0; i < n_assets(); ++i) loadings_(i, k) = (largest < 0 ? -1 : 1) * rows(k, i);
    }
  }

  Matrix loadings_, mean_;
  Vector eigenvalues_, sd_;
};

}  // namespace pycaw
