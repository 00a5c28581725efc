// The part of the Wishart log-density that depends on nu alone.
//
// With D the Stein loss, the log-density is constant(nu) - nu D / 2 - (r + 1) ln|X| / 2.
#pragma once

#include <algorithm>
#include <cmath>

#include "pycaw/common.hpp"

namespace pycaw::detail {

inline constexpr double kLogPi = 1.1447298858494002, kHalfLogTwoPi = 0.91893853320467274;
inline constexpr double kAsymptotic = 12, kMostDegreesOfFreedom = 1e9;

// ln Gamma(x) - ((x - 1/2) ln x - x). std::lgamma writes a global, and would cancel for large x.
inline double stirling_remainder(double x) {
  if (x < kAsymptotic) {
    double y = x, product = 1;
    for (; y < kAsymptotic; ++y) product *= y;
    return stirling_remainder(y) + (y - 0.5) * std::log(y) - (x - 0.5) * std::log(x) - (y - x) -
           std::log(product);
  }
  const double s = 1 / (x * x);
  return kHalfLogTwoPi +
         (1.0 / 12 - s * (1.0 / 360 - s * (1.0 / 1260 - s * (1.0 / 1680 - s / 1188)))) / x;
}

// ln(h) - digamma(x), for h near x.
inline double log_less_digamma(double h, double x) {
  double shifted = 0;
  for (; x < kAsymptotic; ++x) shifted += 1 / x;
  const double s = 1 / (x * x);
  return shifted + std::log1p((h - x) / x) + 0.5 / x +
         s * (1.0 / 12 - s * (1.0 / 120 - s * (1.0 / 252 - s * (1.0 / 240 - s / 132))));
}

inline double wishart_constant(double nu, Index r) {
  const double h = 0.5 * nu, log_h = std::log(h);
  double total = -0.25 * double(r * (r - 1)) * kLogPi;
  for (Index i = 0; i < r; ++i) {
    const double less = 0.5 * double(i), x = h - less;
    total += (less + 0.5) * log_h + (x - 0.5) * std::log1p(less / x) - less - stirling_remainder(x);
  }
  return total;
}

inline double wishart_constant_slope(double nu, Index r) {
  double total = 0;
  for (Index i = 0; i < r; ++i) total += log_less_digamma(0.5 * nu, 0.5 * (nu - double(i)));
  return 0.5 * total;
}

// Solves slope(nu) = loss / 2. The slope falls from infinity to zero, almost as a power of
// nu - r + 1, so secant steps between their logarithms converge at once.
inline double best_degrees_of_freedom(double loss, Index r) {
  const double least_nu = double(r - 1), guess = 0.5 * double(r * (r + 1)) / loss;
  if (!(loss > 0 && guess < kMostDegreesOfFreedom)) return kMostDegreesOfFreedom;
  const auto miss = [&](double u) {
    return std::log(2 * wishart_constant_slope(least_nu + std::exp(u), r) / loss);
  };
  double u = std::log(std::max(guess, 1e-6)), error = miss(u), slope = -1;
  for (int step = 0; step < 50 && std::abs(error) > 1e-13; ++step) {
    const double move = std::clamp(-error / slope, -3.0, 3.0), next = miss(u += move);
    if (!std::isfinite(next)) return least_nu + std::exp(u - move);
    slope = std::min((next - error) / move, -1e-3);
    error = next;
  }
  return least_nu + std::exp(u);
}

}  // namespace pycaw::detail
