// The shape of a Conditional Autoregressive Wishart model, and the layout of its coefficients.
//
//   S(t) = intercept + sum_i B_i S(t - i) B_i' + sum_j A_j X(t - j) A_j'
//
// With components, the mean of the last k_j days takes the place of X(t - j). An asymmetric model
// splits each of those terms into A_j (X - N) A_j' + G_j N G_j', where N is X in the entries whose
// two series both fell on that day, and zero elsewhere.
#pragma once

#include <algorithm>
#include <array>

#include "pycaw/common.hpp"

namespace pycaw {

// The shape of each A, B and G. A scalar has one coefficient; a full matrix is stored by rows.
enum class Form { scalar, diagonal, full };

// CC' with C diagonal, or lower triangular and stored by rows; or whatever makes a target matrix
// the long-run mean, which has no coefficients.
enum class Intercept { diagonal, full, target };

// S on the days before the recursion starts: those days' own matrices, or the sample mean. A
// targeted intercept always starts from its target.
enum class Initial { first, mean };

// Coefficients come in the order C, B_1 .. B_p, A_1 .. A_q and, if asymmetric, G_1 .. G_q.
struct CawSpec {
  Index p = 1, q = 1;
  Form form = Form::diagonal;
  Intercept intercept = Intercept::diagonal;
  Initial initial = Initial::first;
  bool asymmetric = false;
  // Increasing numbers of days, such as {1, 5, 22}; the rest are zero. They need q = 1.
  std::array<Index, 8> components = {};

  bool has_components() const { return components[0] != 0; }

  // The number of A matrices.
  Index n_terms() const {
    if (!has_components()) return q;
    return std::find(components.begin(), components.end(), 0) - components.begin();
  }

  // A_j acts on the mean of the days from `nearest(j)` to `farthest(j)` days back.
  Index nearest(Index j) const { return has_components() ? 1 : j + 1; }
  Index farthest(Index j) const { return has_components() ? components[j] : j + 1; }

  // The days of data that one S reads. Those before the sample are taken to be at its mean.
  Index memory() const { return farthest(n_terms() - 1); }

  // The days before the recursion starts.
  Index warm_up() const { return std::max(p, q); }

  // The number of B, A and G matrices together.
  Index n_lags() const { return p + (asymmetric ? 2 : 1) * n_terms(); }

  Index intercept_size(Index r) const {
    if (intercept == Intercept::target) return 0;
    return intercept == Intercept::diagonal ? r : r * (r + 1) / 2;
  }

  Index lag_size(Index r) const {
    if (form == Form::scalar) return 1;
    return form == Form::diagonal ? r : r * r;
  }

  Index n_coefficients(Index r) const { return intercept_size(r) + n_lags() * lag_size(r); }

  // Throws InputError unless this is a model.
  void check() const {
    if (p < 0 || q < 1) detail::refuse("the order needs p >= 0 and q >= 1");
    if (!has_components()) return;
    if (q != 1) detail::refuse("components take the place of the lags of the data, so q must be 1");
    for (Index j = 0; j < n_terms(); ++j)
      if (components[j] <= (j > 0 ? components[j - 1] : 0))
        detail::refuse("the components must be positive and increasing");
  }
};

}  // namespace pycaw
