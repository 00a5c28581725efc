// A CAW fitted to r x r matrices, as `pycaw.CAW` fits it.
#pragma once

#include <algorithm>
#include <optional>
#include <vector>

#include "pycaw/caw_process.hpp"
#include "pycaw/detail/caw_starts.hpp"
#include "pycaw/detail/repair.hpp"

namespace pycaw {

struct CawOptions {
  CawSpec spec = {};
  // Random starts of the search; by default up to 60, and fewer for large problems.
  std::optional<Index> n_starts = {};
  std::uint64_t seed = 0;
  // It changes no result.
  Index n_threads = 1;
};

namespace detail {

// The largest absolute gradient at which a search stops: to rank the starts, and to pin down the
// best. The last is the largest that counts as an optimum.
inline constexpr double kRanked = 1e-4, kPolished = 1e-8, kConverged = 1e-6;

// `days` are the likelihood's, in unit variances.
inline CawCandidate find_optimum(const CawLikelihood& likelihood, const MatrixSeries& days,
                                 const CawOptions& options) {
  constexpr Index kMostSteps = 2000;
  const CawSpec& spec = options.spec;
  const Index count = options.n_starts.value_or(default_starts(spec, days.size, days.days));
  Draws draws(options.seed);
  std::vector<CawCandidate> ends;
  if (spec.form == Form::full) {
    CawOptions simpler = options;
    simpler.spec.form = Form::diagonal;
    simpler.n_starts.reset();
    const Vector diagonal = find_optimum({days, simpler.spec}, days, simpler).x;
    ends = starts_around(diagonal, spec, days.size, count, draws);
  } else {
    ends = random_starts(likelihood, days, count, draws);
  }
  descend(likelihood, ends, kRanked, kMostSteps, options.n_threads);
  for (CawCandidate& end : ends)
    if (end.value < ends[0].value) std::swap(end, ends[0]);
  if (ends[0].value == HUGE_VAL)
    refuse("the matrices are too close to singular for the likelihood to be finite");
  ends.resize(1);
  descend(likelihood, ends, kPolished, kMostSteps);
  return ends[0];
}

}  // namespace detail

// It works in units that make each series' mean variance one, and keeps only its last few days.
// Days that are not positive definite have their eigenvalues floored, and are counted.
class CawFit {
 public:
  explicit CawFit(const MatrixSeries& days, const CawOptions& options = {}) : n_days_(days.days) {
    using namespace detail;
    const Index r = days.size;
    check(days, options);
    sd_ = checked_sd(days, "series");
    std::vector<double> scaled(days.days * r * r);
    for (Index t = 0; t < days.days; ++t)
      std::copy_n(prepared(days[t], t).data(), r * r, &scaled[t * r * r]);
    const MatrixSeries sample{scaled.data(), days.days, r};
    const CawLikelihood likelihood(sample, options.spec);
    const CawCandidate best = find_optimum(likelihood, sample, options);
    converged_ = best.largest_gradient <= kConverged;
    nu_ = likelihood.best_nu(best.value);
    mean_loglik_ = likelihood.mean_loglik(nu_, best.value);
    for (Index i = 0; i < r; ++i) mean_loglik_ -= double(r + 1) * std::log(sd_[i]);
    process_.emplace(likelihood, best.x.data());
  }

  // Takes in the next day, with the same parameters.
  void update(const MatrixView& day) {
    process_->update(prepared(day, n_days_));
    ++n_days_;
  }

  // A positive definite matrix for each of the next days, in the data's units.
  std::vector<Matrix> forecast(Index horizon = 1) const {
    std::vector<Matrix> means = process_->forecast(horizon);
    for (Matrix& mean : means) {
      for (Index e = 0; e < mean.size(); ++e)
        if (!(std::abs(mean.data()[e]) < 1e100))
          detail::refuse("the forecast overflows within ", horizon,
                         " days, because the fit is not stationary; ask for a shorter horizon");
      detail::floor_eigenvalues(mean);  // A targeted or vanishing intercept guarantees nothing.
      mean = detail::from_unit_variances(std::move(mean), sd_);
    }
    return means;
  }

  // These three describe the training days.
  bool converged() const { return converged_; }
  double nu() const { return nu_; }
  double mean_loglik() const { return mean_loglik_; }

  // Both count the updates too.
  Index n_days() const { return n_days_; }
  Index repaired_days() const { return repaired_days_; }

  // The fitted recursion, on the series divided by `sd`.
  const CawProcess& process() const { return *process_; }
  const Vector& sd() const { return sd_; }

 private:
  static void check(const MatrixSeries& days, const CawOptions& options) {
    using detail::refuse;
    const CawSpec& spec = options.spec;
    const Index r = days.size;
    spec.check();
    if (spec.asymmetric) refuse("a fit has no returns; for an asymmetric CAW use CawLikelihood");
    if (options.n_starts && *options.n_starts < 1) refuse("the search needs at least one start");
    if (r < 1) refuse("the matrices are empty");
    Index least = spec.warm_up();
    if (days.days > least)
      least += std::max<Index>(5, 2 + spec.n_coefficients(r) / detail::triangle_size(r));
    if (days.days <= spec.warm_up() || days.days < least)
      refuse("too few days: ", days.days, " cannot fit this CAW(", spec.p, ",", spec.q, ")");
    for (Index t = 0; t < days.days; ++t) detail::checked_day(days[t], r, t);
  }

  Matrix prepared(const MatrixView& day, Index t) {
    Matrix scaled = detail::in_unit_variances(detail::checked_day(day, sd_.size(), t), sd_);
    repaired_days_ += detail::floor_eigenvalues(scaled);
    return scaled;
  }

  Index n_days_, repaired_days_ = 0;
  Vector sd_;
  bool converged_ = false;
  double nu_ = 0, mean_loglik_ = 0;
  std::optional<CawProcess> process_;
};

}  // namespace pycaw
