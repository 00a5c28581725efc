// A backtest's warm refits of a CAW model, and the forecasts between them.
#pragma once

#include <algorithm>
#include <deque>
#include <optional>
#include <vector>

#include "pycaw/caw_search.hpp"
#include "pycaw/definiteness.hpp"
#include "pycaw/factors.hpp"

namespace pycaw::detail {

// A process at one moment. `means_` and `seen_` hold the latest day first.
class CawProcess {
 public:
  CawProcess(const CawLikelihood& likelihood, const MatrixSeries& days, const double* coefficients,
             CawLikelihood::Workspace& workspace)
      : spec_(likelihood.spec()), r_(days.size) {
    const double* entries = coefficients + spec_.intercept_size(r_);
    for (Index lag = 0; lag < spec_.p + spec_.q; ++lag, entries += spec_.lag_size(r_)) {
      Matrix& matrix = lags_.emplace_back(r_, r_);
      const Index step = spec_.form == Form::diagonal;
      for (Index i = 0; i < r_; ++i)
        for (Index j = 0; j < r_; ++j)
          matrix(i, j) = is_full() ? entries[i * r_ + j] : entries[i * step] * entries[j * step];
    }
    set_intercept(days, coefficients);
    std::vector<double> last(spec_.p * r_ * r_);
    if (spec_.p > 0) likelihood.filter(coefficients, days.days - spec_.p, last.data(), workspace);
    for (Index i = 0; i < spec_.p; ++i) means_.push_front(MatrixSeries{last.data(), 0, r_}[i]);
    for (Index j = 1; j <= spec_.q; ++j) seen_.push_back(days[days.days - j]);
  }

  // Moves on a day, and returns that day's S. Without `observed`, S stands in for it.
  Matrix step(const double* observed) {
    Matrix mean = intercept_;
    for (Index lag = 0; lag < spec_.p + spec_.q; ++lag)
      mean += apply(lag, lag < spec_.p ? means_[lag] : seen_[lag - spec_.p]);
    means_.push_front(mean);
    seen_.push_front(observed ? Matrix(Eigen::Map<const Matrix>(observed, r_, r_)) : mean);
    means_.pop_back();
    seen_.pop_back();
    return mean;
  }

 private:
  bool is_full() const { return spec_.form == Form::full; }

  // A diagonal lag is kept as the weights b b' that it puts on the entries.
  Matrix apply(Index lag, const Matrix& day) const {
    if (!is_full()) return lags_[lag].cwiseProduct(day);
    const Matrix half = lags_[lag].lazyProduct(day);
    return half.lazyProduct(lags_[lag].transpose());
  }

  void set_intercept(const MatrixSeries& days, const double* c) {
    Matrix part = Matrix::Zero(r_, r_);
    if (spec_.intercept == Intercept::target) {
      for (Index t = 0; t < days.days; ++t) part += days[t];
      intercept_ = part /= double(days.days);
      for (Index lag = 0; lag < spec_.p + spec_.q; ++lag) intercept_ -= apply(lag, part);
      return;
    }
    for (Index i = 0; i < r_; ++i)
      for (Index j = spec_.intercept == Intercept::full ? 0 : i; j <= i; ++j) part(i, j) = *c++;
    intercept_ = part.lazyProduct(part.transpose());
  }

  CawSpec spec_;
  Index r_;
  Matrix intercept_;
  std::vector<Matrix> lags_;
  std::deque<Matrix> means_, seen_;
};

struct CawRefitRules {
  CawSpec spec;
  // The gradient at which a search stops, and the largest that still counts as an optimum.
  double tolerance, converged;
  Index most_steps;
  // Runners-up are carried on while their loss lies between these distances from the best.
  double same_loss, near_loss;
  // A lag below `vanished` is zero. `margin` is that of positive_definite.
  double vanished, margin;
  Index horizon;
};

// Trains on the days [first, stop) and forecasts from each origin in [stop, until).
struct CawWindow {
  Index first, stop, until;
  // Null if the model is of the matrices themselves, or else d x r.
  const double* loadings;
};

struct CawRefit {
  Vector coefficients;
  double mean_loglik;
};

// Refits window after window, each from the optima of the one before.
class CawRefits {
 public:
  CawRefits(const MatrixSeries& series, Index r, const CawRefitRules& rules,
            std::vector<CawCandidate> carried)
      : series_(series), r_(r), rules_(rules), carried_(std::move(carried)), sd_(r) {}

  // Writes the window's forecasts, `horizon` r x r matrices an origin. If `known`, the first
  // candidate is this window's optimum already. Gives nothing if the window needs fresh starts.
  std::optional<CawRefit> operator()(const CawWindow& window, bool known, double* forecasts,
                                     const Poll& poll) {
    load(window, poll);
    const MatrixSeries training{days_.data(), window.stop - window.first, r_};
    const CawLikelihood likelihood(training, rules_.spec, nullptr, poll);
    if (known) {
      carried_[0].value = likelihood.loss(carried_[0].x.data(), nullptr, workspace_, poll);
    } else if (!search(likelihood, poll)) {
      return std::nullopt;
    }
    const CawCandidate& best = carried_[0];
    CawProcess process(likelihood, training, best.x.data(), workspace_);
    for (Index origin = window.stop; origin < window.until; ++origin) {
      call(poll);
      if (origin > window.stop) process.step(&days_[(origin - 1 - window.first) * r_ * r_]);
      CawProcess ahead = process;
      for (Index h = 0; h < rules_.horizon; ++h, forecasts += r_ * r_) {
        const Matrix mean = ahead.step(nullptr);
        Eigen::Map<Matrix>(forecasts, r_, r_) =
            0.5 * (mean + mean.transpose()).cwiseProduct(units_);
      }
    }
    const double loglik = likelihood.mean_loglik(likelihood.best_nu(best.value), best.value);
    return CawRefit{best.x, loglik - double(r_ + 1) * sd_.array().log().sum()};
  }

 private:
  // The window's matrices, in units that make each series' mean variance in training one.
  void load(const CawWindow& window, const Poll& poll) {
    const Index n = window.until - 1 - window.first, d = series_.size, size = r_ * r_;
    const MatrixSeries own{series_[window.first].data(), n, d};
    days_.resize(n * size);
    if (window.loadings && d <= RepeatedProjection::kMostAssets) {
      if (!projection_) projection_.emplace(series_);
      (*projection_)(window.first, window.until - 1, window.loadings, r_, days_.data());
    } else if (window.loadings) {
      project(own, Eigen::Map<const Matrix>(window.loadings, d, r_), days_.data(), poll);
    } else {
      std::copy_n(own.data, days_.size(), days_.begin());
    }
    sd_.setZero();
    for (Index t = 0; t < window.stop - window.first; ++t)
      for (Index i = 0; i < r_; ++i) sd_[i] += std::abs(days_[t * size + i * (r_ + 1)]);
    sd_ = (sd_ / double(window.stop - window.first)).cwiseSqrt();
    units_ = sd_.lazyProduct(sd_.transpose());
    const Matrix inverse = units_.cwiseInverse();
    for (Index t = 0; t < n; ++t)
      for (Index e = 0; e < size; ++e) days_[t * size + e] *= inverse.data()[e];
    if (!positive_definite({days_.data(), n, r_}, rules_.margin, poll).all())
      refuse("a day is not positive definite");
  }

  bool search(const CawLikelihood& likelihood, const Poll& poll) {
    const auto objective = [&](const double* x, double* gradient) {
      call(poll);
      return likelihood.loss(x, gradient, workspace_, poll);
    };
    for (CawCandidate& candidate : carried_)
      Bfgs<decltype(objective)>(objective, candidate).run(rules_.tolerance, rules_.most_steps);
    std::stable_sort(carried_.begin(), carried_.end(),
                     [](const auto& a, const auto& b) { return a.value < b.value; });
    std::size_t kept = 1;
    for (std::size_t i = 1; i < carried_.size(); ++i)
      if (carried_[kept - 1].value + rules_.same_loss < carried_[i].value &&
          carried_[i].value < carried_[0].value + rules_.near_loss)
        std::swap(carried_[kept++], carried_[i]);
    carried_.resize(kept);
    return carried_[0].largest_gradient <= rules_.converged && !is_trapped(carried_[0].x);
  }

  // Whether every B, or every A, is zero. They enter in squares, so a search never leaves zero.
  bool is_trapped(const Vector& x) const {
    const CawSpec& spec = rules_.spec;
    const Index size = spec.lag_size(r_);
    const auto vanished = [&](Index first, Index count) {
      const auto lags = x.segment(spec.intercept_size(r_) + first * size, count * size);
      return count > 0 && lags.cwiseAbs().maxCoeff() < rules_.vanished;
    };
    return vanished(0, spec.p) || vanished(spec.p, spec.q);
  }

  MatrixSeries series_;
  Index r_;
  CawRefitRules rules_;
  std::vector<CawCandidate> carried_;
  std::optional<RepeatedProjection> projection_;
  Vector sd_;
  Matrix units_;
  std::vector<double> days_;
  CawLikelihood::Workspace workspace_;
};

}  // namespace pycaw::detail
