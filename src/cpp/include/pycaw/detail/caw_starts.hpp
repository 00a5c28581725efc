// Where the search for a CAW's coefficients starts, by the rules of pycaw/models/caw/optimize.py.
#pragma once

#include <cmath>
#include <random>
#include <vector>

#include "pycaw/caw_search.hpp"
#include "pycaw/detail/dense.hpp"

namespace pycaw::detail {

// Fewer where each start is costly: large problems have sharp optima, and few of them.
inline Index default_starts(const CawSpec& spec, Index r, Index n_days) {
  if (spec.form == Form::full) return r <= 4 ? 8 : 1;
  const bool is_first_order = spec.p <= 1 && spec.n_terms() == 1;
  if (r > 12 || spec.form == Form::scalar) return is_first_order ? 2 : 4;
  return is_first_order && n_days > 500 ? 10 : 60;
}

// The standard's distributions differ between compilers, but its engines do not.
class Draws {
 public:
  explicit Draws(std::uint64_t seed) : engine_(seed) {}

  double uniform(double low = 0, double high = 1) {
    return low + (high - low) * (double(engine_() >> 12) + 0.5) * 0x1p-52;
  }
  double exponential() { return -std::log(uniform()); }
  double normal() {
    const double radius = std::sqrt(2 * exponential());
    return radius * std::cos(uniform(0, 2 * double(EIGEN_PI)));
  }

 private:
  std::mt19937_64 engine_;
};

// The diagonals of B_1 .. B_p and of each A, a row each. Start 0 is typical of volatility. Of the
// others, by turns the series share one pattern, as they usually do, or each has its own.
inline Matrix starting_lags(const CawSpec& spec, Index size, Index number, Draws& draws) {
  const Index p = spec.p, n = spec.n_lags();
  const auto order = [&](Index lag) { return double(lag < p ? lag + 1 : lag - p + 1); };
  const bool is_shared = number % 3 == 1;
  Matrix lags(n, size);
  std::vector<double> shares(n);
  for (Index i = 0; i < size; ++i) {
    if (number == 0) {
      double totals[2] = {0, 0};
      for (Index k = 0; k < n; ++k) totals[k < p] += shares[k] = 1 / (order(k) * order(k));
      for (Index k = 0; k < n; ++k)
        lags(k, i) = std::sqrt((k < p ? 0.65 : 0.3) * shares[k] / totals[k < p]);
      continue;
    }
    if (i == 0 || !is_shared) {
      // Dirichlet shares, with the weight 1.5 for each B and 1 for each A.
      double total = 0;
      for (Index k = 0; k < n; ++k) {
        shares[k] = draws.exponential();
        total += shares[k] += k < p ? 0.5 * std::pow(draws.normal(), 2) : 0;
      }
      const double persistence = draws.uniform(0.5, 0.99);
      for (double& share : shares) share *= persistence / total;
    }
    for (Index k = 0; k < n; ++k) {
      // Signs separate the local optima, mostly those of the later lags.
      const bool is_flipped = !is_shared && draws.uniform() < (order(k) == 1 ? 0.1 : 0.4);
      lags(k, i) = (is_flipped ? -1 : 1) * std::sqrt(shares[k]) * draws.uniform(0.9, 1);
    }
  }
  return lags;
}

// A lower triangle L with L L' near the matrices' mean, and safely definite.
inline Matrix root_of_mean(const MatrixSeries& days) {
  Matrix root(days.size, days.size);
  for (Index i = 0; i < days.size; ++i)
    for (Index j = 0; j <= i; ++j) {
      double rest = i == j ? 0.01 : 0;
      for (Index t = 0; t < days.days; ++t) rest += 0.99 * days[t](i, j) / double(days.days);
      for (Index k = 0; k < j; ++k) rest -= root(i, k) * root(j, k);
      root(i, j) = i == j ? std::sqrt(rest) : rest / root(j, j);
    }
  return root;
}

// Stationary points whose long-run variances are one, for a scalar or a diagonal form.
inline std::vector<CawCandidate> random_starts(const CawLikelihood& likelihood,
                                               const MatrixSeries& days, Index count,
                                               Draws& draws) {
  const CawSpec& spec = likelihood.spec();
  const Index r = days.size, size = spec.lag_size(r);
  const Matrix root = spec.intercept == Intercept::full ? root_of_mean(days) : Matrix();
  CawLikelihood::Workspace workspace;
  std::vector<CawCandidate> starts(count);
  for (Index number = 0; number < count; ++number) {
    const Matrix lags = starting_lags(spec, size, number, draws);
    Vector& start = starts[number].x;
    start.resize(spec.n_coefficients(r));
    double* x = start.data();
    for (Index i = 0; i < r && spec.intercept != Intercept::target; ++i) {
      double rest = 1;
      for (Index k = 0; k < lags.rows(); ++k) rest -= std::pow(lags(k, i % size), 2);
      if (spec.intercept == Intercept::diagonal) *x++ = std::sqrt(rest);
      for (Index j = 0; j <= i && root.size() > 0; ++j) *x++ = std::sqrt(rest) * root(i, j);
    }
    std::copy_n(lags.data(), lags.size(), x);
    if (likelihood.loss(start.data(), nullptr, workspace) < HUGE_VAL) continue;
    // Equal entries make a targeted intercept a positive multiple of the mean, which is feasible.
    for (Index k = 0; k < lags.rows(); ++k, x += size)
      std::fill_n(x, size, std::sqrt(dot(x, x, size) / double(size)));
  }
  return starts;
}

// For the full form: the diagonal form's optimum, so that it never fits worse, and moves from it.
inline std::vector<CawCandidate> starts_around(const Vector& diagonal, const CawSpec& spec, Index r,
                                               Index count, Draws& draws) {
  std::vector<CawCandidate> starts(count);
  for (Index number = 0; number < count; ++number) {
    starts[number].x.resize(spec.n_coefficients(r));
    const double* lag = diagonal.data() + spec.intercept_size(r);
    double* x = std::copy(diagonal.data(), lag, starts[number].x.data());
    for (Index k = 0; k < spec.n_lags(); ++k, lag += r)
      for (Index e = 0; e < r * r; ++e)
        *x++ = (e / r == e % r ? lag[e / r] : 0) + (number ? 0.1 / double(r) * draws.normal() : 0);
  }
  return starts;
}

}  // namespace pycaw::detail
