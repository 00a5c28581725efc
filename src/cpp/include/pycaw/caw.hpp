// The likelihood of the Conditional Autoregressive Wishart model, with its analytic gradient.
#pragma once

#include <cfloat>

#include "pycaw/detail/caw_recursion.hpp"
#include "pycaw/detail/wishart_density.hpp"
#include "pycaw/detail/wishart_loss.hpp"

namespace pycaw {

// Holds its own copy of the data, laid out for vector lanes. Several threads may share one, each
// with its own Workspace.
class CawLikelihood {
 public:
  class Workspace {
    friend CawLikelihood;
    detail::CawRecursion recursion;
    detail::Packs means, adjoint, scratch;
  };

  // The matrices must be symmetric and positive definite. A targeted intercept aims at `target`,
  // an r x r matrix, or at the matrices' mean if that is null.
  CawLikelihood(const MatrixSeries& matrices, const CawSpec& spec, const double* target = nullptr,
                const Poll& poll = {})
      : spec_(spec), r_(matrices.size), days_(matrices.days) {
    using namespace detail;
    if (spec.p < 0 || spec.q < 1) refuse("the order needs p >= 0 and q >= 1");
    if (r_ < 1) refuse("the matrices are empty");
    if (days_ <= spec.warm_up())
      refuse("too few days: the order (", spec.p, ", ", spec.q, ") needs more than ",
             spec.warm_up(), ", and there are ", days_);
    width_ = packs_for(triangle_size(r_));
    n_blocks_ = packs_for(days_);
    store(matrices);
    if (target) pack_symmetric(Eigen::Map<const Matrix>(target, r_, r_), target_.data());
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
      work.adjoint.resize(data_.size() + spec_.p * width_);
      std::fill(work.adjoint.begin() + data_.size(), work.adjoint.end(), detail::broadcast(0));
    }
    detail::Pack* adjoint = gradient ? work.adjoint.data() : nullptr;
    const double total = total_loss(path.means, adjoint, work.scratch, poll);
    if (total == HUGE_VAL) return HUGE_VAL;
    if (gradient) {
      std::fill(adjoint + days_ * width_, adjoint + data_.size(), detail::broadcast(0));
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
  void matrices(double* out) const { unpack(data_.data(), 0, out); }

 private:
  void unpack(const detail::Pack* rows, Index first, double* out) const {
    for (Index t = first; t < days_; ++t, out += r_ * r_)
      detail::unpack_symmetric(rows + t * width_, Eigen::Map<Matrix>(out, r_, r_));
  }

  void store(const MatrixSeries& matrices) {
    using namespace detail;
    data_.assign(n_blocks_ * kLanes * width_, broadcast(0));
    target_.assign(width_, broadcast(0));
    for (Index t = 0; t < days_; ++t) {
      pack_symmetric(matrices[t], &data_[t * width_]);
      for (Index e = 0; e < width_; ++e) target_[e] += data_[t * width_ + e];
    }
    for (Pack& entry : target_) entry /= broadcast(double(days_));
    // The days that fill the last block repeat the first, and are given a perfect fit.
    for (Index t = days_; t < n_blocks_ * kLanes; ++t)
      std::copy_n(data_.begin(), width_, data_.begin() + t * width_);
    lanes_.resize(data_.size());
    for (Index block = 0; block < Index(data_.size()); block += kLanes * width_)
      for (Index e = 0; e < width_; ++e)
        transpose(&data_[block + e], width_, &lanes_[block + e * kLanes], 1);
    per_unit_.resize(r_);
    for (Index i = 0; i < r_; ++i) per_unit_[i] = 1 / values(target_.data())[triangle_index(i, i)];
  }

  void measure_data(const Poll& poll) {
    using namespace detail;
    Packs scratch, first_day(kLanes * width_);
    perfect_loss_ = total_loss(data_.data(), nullptr, scratch, poll);
    if (perfect_loss_ == HUGE_VAL) refuse("the matrices must be finite and positive definite");
    for (Index e = 0; e < kLanes * width_; ++e) first_day[e] = data_[e % width_];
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
    work.means.resize(data_.size());
    const bool targeted = spec_.intercept == Intercept::target;
    for (Index t = 0; t < spec_.warm_up(); ++t)
      std::copy_n(targeted ? target_.data() : &data_[t * width_], width_, &work.means[t * width_]);
    std::copy(data_.begin() + days_ * width_, data_.end(), work.means.begin() + days_ * width_);
    const detail::Path path{data_.data(), work.means.data(), width_, spec_.warm_up(), days_};
    work.recursion.set(spec_, r_, coefficients, target_.data());
    work.recursion.forward(path, poll);
    return path;
  }

  double total_loss(const detail::Pack* means, detail::Pack* derivative, detail::Packs& scratch,
                    const Poll& poll) const {
    return detail::wishart_loss(
        {lanes_.data(), means, derivative, per_unit_.data(), r_, width_, n_blocks_}, scratch, poll);
  }

  CawSpec spec_;
  Index r_, days_, width_ = 0, n_blocks_ = 0;
  detail::Packs data_, lanes_, target_;
  Vector per_unit_;
  double perfect_loss_ = 0, mean_log_determinant_ = 0;
};

}  // namespace pycaw
