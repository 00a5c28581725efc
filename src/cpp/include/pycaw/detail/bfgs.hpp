// BFGS for objectives that take microseconds, and that are infinite where they are infeasible.
#pragma once

#include <algorithm>
#include <cmath>

#include "pycaw/common.hpp"

namespace pycaw::detail {

struct Minimum {
  Vector x;
  // An estimate at x; empty until the first step has given it a scale.
  Matrix inverse_hessian;
  double value = HUGE_VAL;
  Index evaluations = 0, steps = 0;
  double largest_gradient = HUGE_VAL;
};

// `objective(x, gradient)` returns the value and writes the gradient.
template <class Objective>
class Bfgs {
 public:
  Bfgs(const Objective& objective, Minimum& best)
      : objective_(objective),
        best_(best),
        n_(best.x.size()),
        gradient_(n_),
        direction_(n_),
        trial_(n_),
        trial_gradient_(n_),
        change_(n_),
        mapped_(n_) {}

  void run(double tolerance, Index most_steps) {
    best_.value = evaluate(best_.x, gradient_);
    best_.largest_gradient = best_.value == HUGE_VAL ? HUGE_VAL : gradient_.cwiseAbs().maxCoeff();
    if (best_.value == HUGE_VAL) return;
    Matrix& h = best_.inverse_hessian;
    for (Index step = 0; step < most_steps && best_.largest_gradient > tolerance; ++step) {
      const bool scaled = h.size() > 0;
      if (scaled) {
        direction_.noalias() = -h.lazyProduct(gradient_);
      } else {
        direction_ = gradient_ * (-kFirstMove / gradient_.norm());
      }
      if (search_line()) continue;
      if (!scaled) return;
      h.resize(0, 0);
    }
  }

 private:
  static constexpr double kFirstMove = 0.05, kLongestMove = 0.5;

  double evaluate(const Vector& x, Vector& gradient) {
    ++best_.evaluations;
    const double value = objective_(x.data(), gradient.data());
    return std::isfinite(value) && gradient.allFinite() ? value : HUGE_VAL;
  }

  // Moves to a point that meets the weak Wolfe conditions. Near the minimum the values differ by
  // less than their rounding, so there the slope alone decides.
  bool search_line() {
    const double slope = gradient_.dot(direction_), rounding = 1e-12 * (1 + std::abs(best_.value));
    if (!(slope < 0)) return false;
    double length = std::min(1.0, kLongestMove / direction_.cwiseAbs().maxCoeff());
    double low = 0, high = HUGE_VAL;
    for (int attempt = 0; attempt < 30; ++attempt) {
      trial_ = best_.x + length * direction_;
      const double value = evaluate(trial_, trial_gradient_), rise = value - best_.value;
      const double new_slope = value == HUGE_VAL ? 0.0 : trial_gradient_.dot(direction_);
      if (rise > 1e-4 * length * slope && (rise > rounding || new_slope > -0.8 * slope)) {
        high = length;
        const double parabola = -0.5 * slope * length / (rise - slope * length);
        length = low > 0 ? 0.5 * (low + high) : length * std::clamp(parabola, 0.1, 0.5);
      } else if (new_slope < 0.9 * slope && attempt < 12) {
        low = length;
        length = high == HUGE_VAL ? 4 * length : 0.5 * (low + high);
      } else {
        accept(value, length);
        return true;
      }
    }
    return false;
  }

  void accept(double value, double length) {
    direction_ *= length;
    change_ = trial_gradient_ - gradient_;
    best_.x.swap(trial_);
    gradient_.swap(trial_gradient_);
    best_.value = value;
    best_.largest_gradient = gradient_.cwiseAbs().maxCoeff();
    ++best_.steps;
    const double curvature = change_.dot(direction_);
    if (!(curvature > 1e-12 * change_.norm() * direction_.norm())) return;
    Matrix& h = best_.inverse_hessian;
    if (h.size() == 0) h = Matrix::Identity(n_, n_) * (curvature / change_.squaredNorm());
    mapped_.noalias() = h.lazyProduct(change_);
    // An estimate that is too small recovers slowly under BFGS alone, so it is scaled up first.
    const double growth = std::clamp(curvature / change_.dot(mapped_), 1.0, kMostGrowth);
    mapped_ *= growth;
    const double weight = 0.5 * (1 + change_.dot(mapped_) / curvature);
    mapped_ = (weight * direction_ - mapped_) / curvature;
    for (Index i = 0; i < n_; ++i)
      h.row(i) =
          growth * h.row(i) + (direction_[i] * mapped_ + mapped_[i] * direction_).transpose();
  }

  static constexpr double kMostGrowth = 2;

  const Objective& objective_;
  Minimum& best_;
  Index n_;
  Vector gradient_, direction_, trial_, trial_gradient_, change_, mapped_;
};

}  // namespace pycaw::detail
