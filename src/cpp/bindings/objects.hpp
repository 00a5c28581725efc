// Kernels that keep data between calls. They lay it out for their own instruction set, so the
// bindings reach them only through virtual functions, which run in the module that made the object.
#pragma once

#include <memory>
#include <mutex>

#include "pycaw/caw_process.hpp"
#include "pycaw/caw_search.hpp"
#include "pycaw/factors.hpp"

namespace pycaw::bindings {

class Projection {
 public:
  explicit Projection(const MatrixSeries& matrices)
      : size(matrices.size), days(matrices.days), projection_(matrices) {}
  virtual ~Projection() = default;

  const Index size, days;

  virtual void project(Index first, Index stop, const double* a, Index r, double* out) const {
    projection_(first, stop, a, r, out);
  }

 private:
  detail::RepeatedProjection projection_;
};

class Likelihood {
 public:
  Likelihood(const MatrixSeries& data, const CawSpec& model, const double* target, const Poll& poll,
             const double* falls)
      : spec(model),
        size(data.size),
        days(data.days),
        likelihood_(data, model, target, poll, falls) {}
  virtual ~Likelihood() = default;

  const CawSpec spec;
  const Index size, days;

  Index n_coefficients() const { return spec.n_coefficients(size); }

  virtual double loglik(const double* theta, double* gradient, const Poll& poll) {
    return likelihood_(theta, gradient, Loan(*this).workspace(), poll);
  }
  virtual double loss(const double* coefficients, double* gradient, const Poll& poll) {
    return likelihood_.loss(coefficients, gradient, Loan(*this).workspace(), poll);
  }
  virtual void filter(const double* coefficients, Index first, double* out) {
    likelihood_.filter(coefficients, first, out, Loan(*this).workspace());
  }
  virtual CawProcess process(const double* coefficients) {
    return {likelihood_, coefficients, Loan(*this).workspace()};
  }
  virtual void search(std::vector<CawCandidate>& candidates, double tolerance, Index most_steps,
                      Index n_threads, const Poll& poll) const {
    descend(likelihood_, candidates, tolerance, most_steps, n_threads, poll);
  }
  virtual void matrices(double* out) const { likelihood_.matrices(out); }
  virtual double mean_loglik(double nu, double misfit) const {
    return likelihood_.mean_loglik(nu, misfit);
  }
  virtual double best_nu(double misfit) const { return likelihood_.best_nu(misfit); }

 private:
  // Lends the workspace that is kept between calls. A second thread gets a fresh one at once.
  class Loan {
   public:
    explicit Loan(Likelihood& owner) : lock_(owner.mutex_, std::try_to_lock), kept_(owner.kept_) {}
    CawLikelihood::Workspace& workspace() { return lock_ ? kept_ : fresh_; }

   private:
    std::unique_lock<std::mutex> lock_;
    CawLikelihood::Workspace &kept_, fresh_;
  };

  CawLikelihood likelihood_;
  std::mutex mutex_;
  CawLikelihood::Workspace kept_;
};

inline std::unique_ptr<Projection> new_projection(const MatrixSeries& matrices) {
  return std::make_unique<Projection>(matrices);
}

inline std::unique_ptr<Likelihood> new_likelihood(const MatrixSeries& matrices, const CawSpec& spec,
                                                  const double* target, const Poll& poll,
                                                  const double* falls) {
  return std::make_unique<Likelihood>(matrices, spec, target, poll, falls);
}

}  // namespace pycaw::bindings
