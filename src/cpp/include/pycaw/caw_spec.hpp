// The shape of a Conditional Autoregressive Wishart model, and the layout of its coefficients.
//
//   S(t) = intercept + sum_i B_i S(t - i) B_i' + sum_j A_j X(t - j) A_j'
#pragma once

#include <algorithm>

#include "pycaw/common.hpp"

namespace pycaw {

// The shape of each A and B. A scalar has one coefficient; a full matrix is stored by rows.
enum class Form { scalar, diagonal, full };

// CC' with C diagonal, or lower triangular and stored by rows; or whatever makes a target matrix
// the long-run mean, which has no coefficients.
enum class Intercept { diagonal, full, target };

// Coefficients come in the order C, B_1 .. B_p, A_1 .. A_q.
struct CawSpec {
  Index p = 1, q = 1;
  Form form = Form::diagonal;
  Intercept intercept = Intercept::diagonal;

  // The days before the recursion starts.
  Index warm_up() const { return std::max(p, q); }

  Index intercept_size(Index r) const {
    if (intercept == Intercept::target) return 0;
    return intercept == Intercept::diagonal ? r : r * (r + 1) / 2;
  }

  Index lag_size(Index r) const {
    if (form == Form::scalar) return 1;
    return form == Form::diagonal ? r : r * r;
  }

  Index n_coefficients(Index r) const { return intercept_size(r) + (p + q) * lag_size(r); }
};

}  // namespace pycaw
