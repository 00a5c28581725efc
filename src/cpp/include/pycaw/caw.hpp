// The likelihood of the Conditional Autoregressive Wishart model, with its analytic gradient.
#pragma once

#include <cfloat>

#include "pycaw/detail/caw_recursion.hpp"
#include "pycaw/detail/caw_terms.hpp"
#include "pycaw/detail/wishart_density.hpp"
#include "pycaw/detail/wishart_loss.hpp"

namespace pycaw {

class CawProcess;

// Holds its own copy of the data, laid out for vector lanes. Several threads may share one, each
// with its own Workspace.
class CawLikelihood {
 public:
  class Workspace {
    friend CawLikelihood;
    friend CawProcess;
    detail::CawRecursion recursion;
    detail::Packs means, adjoint, scratch;
  };

  // The matrices must be symmetric and positive definite. A targeted intercept aims at `target`,
  // an r x r matrix, or at the matrices' mean if that is null.
  //
  // An asymmetric model needs `falls`, days x r by rows: 1 where a series' return was negative, 0
  // where it was not, and the chance of a fall where it is unknown. Its `target`, if given, is
  // followed by that of N.
  CawLikelihood(const MatrixSeries& matrices, const CawSpec& spec, const double* target = nullptr,
                const Poll& poll = {}, const double* falls = nullptr)
      : spec_(checked(spec, matrices)),
        r_(matrices.size),
        days_(matrices.days),
        width_(detail::packs_for(detail::triangle_size(r_))),
        n_blocks_(detail::packs_for(days_)),
        terms_(matrices, spec, target, falls) {
    lay_out();
    measure_data(poll);
  }

  const CawSpec& spec() const { return spec_; }
  Index size() const { return r_; }
  Index days() const { return days_; }
  Index n_coefficients() const { return spec_.n_coefficients(r_); }

  // The mean log-likelihood at theta = (nu, coefficients). It is minus infinity, and the gradient
  // NaN, unless nu > r - 1 and every S(t) is positive definite. `gradient` may be null.
  double operator()(const double* theta, double* gradient, Workspace& workspace,
                    const Poll& poll = {}) const {
    const double nu = theta[0];
    const bool valid = nu > double(r_ - 1) && nu <= DBL_MAX;
    const double misfit =
        valid ? loss(theta + 1, gradient ? gradient + 1 : nullptr, workspace, poll) : HUGE_VAL;
    if (misfit == HUGE_VAL) {
      if (gradient) std::fill_n(gradient, 1 + n_coefficients(), NAN);
      return -HUGE_VAL;
    }
    if (gradient) {
      gradient[0] = detail::wishart_constant_slope(nu, r_) - 0.5 * misfit;
      Eigen::Map<Vector>(gradient + 1, n_coefficients()) *= -0.5 * nu;
    }
    return mean_loglik(nu, misfit);
  }

  // The mean Stein loss, ln|S| - ln|X| + tr(S^-1 X) - r: the part of the likelihood that the
  // coefficients move, whatever nu is. Infinite unless every S(t) is positive definite.
  double loss(const double* coefficients, double* gradient, Workspace& work,
              const Poll& poll = {}) const {
    const detail::Path path = run(coefficients, work, poll);
    if (gradient) {
      work.adjoint.resize(data().size() + spec_.p * width_);
      std::fill(work.adjoint.begin() + data().size(), work.adjoint.end(), detail::broadcast(0));
    }
    detail::Pack* adjoint = gradient ? work.adjoint.data() : nullptr;
    const double total = total_loss(path.means, adjoint, work.scratch, poll);
    if (total == HUGE_VAL) return HUGE_VAL;
    if (gradient) {
      std::fill(adjoint + days_ * width_, adjoint + data().size(), detail::broadcast(0));
      work.recursion.backward(path, adjoint, gradient, poll);
      Eigen::Map<Vector>(gradient, n_coefficients()) /= double(days_);
    }
    return (total - perfect_loss_) / double(days_);
  }

  // The mean log-likelihood of coefficients whose loss is `misfit`.
  double mean_loglik(double nu, double misfit) const {
    return detail::wishart_constant(nu, r_) - 0.5 * nu * misfit -
           0.5 * double(r_ + 1) * mean_log_determinant_;
  }

  // The nu that maximises it.
  double best_nu(double misfit) const { return detail::best_degrees_of_freedom(misfit, r_); }

  // Writes S(t) for the days from `first` on to `out`, as r x r matrices.
  void filter(const double* coefficients, Index first, double* out, Workspace& work) const {
    unpack(run(coefficients, work, {}).means, first, out);
  }

  // Writes the data back to `out`, likewise.
  void matrices(double* out) const { unpack(data().data(), 0, out); }

 private:
  friend CawProcess;

  static const CawSpec& checked(const CawSpec& spec, const MatrixSeries& matrices) {
    spec.check();
    if (matrices.size < 1) detail::refuse("the matrices are empty");
    if (matrices.days <= spec.warm_up())
      detail::refuse("too few days: the order (", spec.p, ", ", spec.q, ") needs more than ",
                     spec.warm_up(), ", and there are ", matrices.days);
    return spec;
  }

  const detail::Packs& data() const { return terms_.data(); }

  void unpack(const detail::Pack* rows, Index first, double* out) const {
    for (Index t = first; t < days_; ++t, out += r_ * r_)
      detail::unpack_symmetric(rows + t * width_, Eigen::Map<Matrix>(out, r_, r_));
  }

  void lay_out() {
    using namespace detail;
    lanes_.resize(data().size());
    for (Index block = 0; block < Index(data().size()); block += kLanes * width_)
      for (Index e = 0; e < width_; ++e)
        transpose(&data()[block + e], width_, &lanes_[block + e * kLanes], 1);
    per_unit_.resize(r_);
    for (Index i = 0; i < r_; ++i) per_unit_[i] = 1 / values(terms_.means())[triangle_index(i, i)];
  }

  void measure_data(const Poll& poll) {
    using namespace detail;
    Packs scratch, first_day(kLanes * width_);
    perfect_loss_ = total_loss(data().data(), nullptr, scratch, poll);
    if (perfect_loss_ == HUGE_VAL) refuse("the matrices must be finite and positive definite");
    for (Index e = 0; e < kLanes * width_; ++e) first_day[e] = data()[e % width_];
    Packs first_lanes(first_day.size());
    for (Index e = 0; e < width_; ++e)
      transpose(&first_day[e], width_, &first_lanes[e * kLanes], 1);
    const LossTerms filler{
        first_lanes.data(), first_day.data(), nullptr, per_unit_.data(), r_, width_, 1};
    const double filled = double(n_blocks_ * kLanes - days_) / kLanes;
    const double own_days = perfect_loss_ - filled * wishart_loss(filler, scratch, {});
    mean_log_determinant_ = own_days / double(days_) - double(r_) - per_unit_.array().log().sum();
  }

  detail::Path run(const double* coefficients, Workspace& work, const Poll& poll) const {
    work.means.resize(data().size());
    const bool from_mean = spec_.intercept == Intercept::target || spec_.initial == Initial::mean;
    for (Index t = 0; t < spec_.warm_up(); ++t)
      std::copy_n(from_mean ? terms_.means() : terms_.seen(t), width_, &work.means[t * width_]);
    std::copy(data().begin() + days_ * width_, data().end(), work.means.begin() + days_ * width_);
    const detail::Path path{terms_.first(), work.means.data(), terms_.stride(), spec_.warm_up(),
                            days_};
    work.recursion.set(spec_, r_, coefficients, terms_.means());
    work.recursion.forward(path, poll);
    return path;
  }

  double total_loss(const detail::Pack* means, detail::Pack* derivative, detail::Packs& scratch,
                    const Poll& poll) const {
    return detail::wishart_loss(
        {lanes_.data(), means, derivative, per_unit_.data(), r_, width_, n_blocks_}, scratch, poll);
  }

  CawSpec spec_;
  Index r_, days_, width_, n_blocks_;
  detail::CawTerms terms_;
  detail::Packs lanes_;
  Vector per_unit_;
  double perfect_loss_ = 0, mean_log_determinant_ = 0;
};

}  // namespace pycaw
