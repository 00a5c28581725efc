// Multi-start minimisation of the CAW loss.
#pragma once

#include <vector>

#include "pycaw/caw.hpp"
#include "pycaw/detail/bfgs.hpp"
#include "pycaw/detail/threads.hpp"

namespace pycaw {

// Coefficients `x`, their loss `value`, and an `inverse_hessian` that may be empty.
using CawCandidate = detail::Minimum;

// Runs BFGS from each candidate, in place, until the largest absolute gradient is at most
// `tolerance`. One that starts at an infeasible point keeps an infinite value. Results do not
// depend on `n_threads`.
inline void descend(const CawLikelihood& likelihood, std::vector<CawCandidate>& candidates,
                    double tolerance, Index most_steps, Index n_threads = 1,
                    const Poll& poll = {}) {
  const Index n = likelihood.n_coefficients();
  for (const CawCandidate& candidate : candidates) {
    const Matrix& h = candidate.inverse_hessian;
    if (candidate.x.size() != n || (h.size() > 0 && (h.rows() != n || h.cols() != n)))
      detail::refuse("each start must have ", n, " coefficients");
  }
  detail::parallel_for(Index(candidates.size()), n_threads, poll, [&](const Poll& own_poll) {
    return [&, workspace = CawLikelihood::Workspace{}](Index item) mutable {
      const auto objective = [&](const double* x, double* gradient) {
        detail::call(own_poll);
        return likelihood.loss(x, gradient, workspace, own_poll);
      };
      // Neighbours in the vector share cache lines, so each thread works on its own copy.
      CawCandidate own = candidates[item];
      detail::Bfgs<decltype(objective)>(objective, own).run(tolerance, most_steps);
      candidates[item] = std::move(own);
    };
  });
}

}  // namespace pycaw
