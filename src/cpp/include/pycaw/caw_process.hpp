// A CAW at the end of its sample: it takes in new days, and forecasts.
#pragma once

#include <algorithm>
#include <vector>

#include "pycaw/caw.hpp"
#include "pycaw/detail/dense.hpp"

namespace pycaw {
namespace detail {

// A process is a list of r x r matrices: the intercept, the lags' coefficients, the last p of S,
// the last days of X and, if asymmetric, those of N. The latest day comes first.
struct ProcessLayout {
  Index lags, means, seen, fallen, size;

  explicit ProcessLayout(const CawSpec& spec)
      : lags(1),
        means(lags + spec.n_lags()),
        seen(means + spec.p),
        fallen(seen + spec.memory()),
        size(fallen + (spec.asymmetric ? spec.memory() : 0)) {}
};

// One step of the recursion. A likelihood takes all its days at once, in `CawRecursion`.
class CawStep {
 public:
  CawStep(const CawSpec& spec, Index r) : spec_(spec), at_(spec), r_(r), term_(r, r) {}

  // Writes the next day's S to `out`, from pointers to the matrices of a process.
  void operator()(const double* const* process, double* out) {
    std::copy_n(process[0], r_ * r_, out);
    const double* const* lag = process + at_.lags;
    for (Index i = 0; i < spec_.p; ++i) {
      std::copy_n(process[at_.means + i], r_ * r_, term_.data());
      add_term(*lag++, out);
    }
    for (Index j = 0; j < spec_.n_terms(); ++j) {
      term_.setZero();
      add_mean(process + at_.seen, j, 1);
      if (spec_.asymmetric) add_mean(process + at_.fallen, j, -1);
      add_term(*lag++, out);
    }
    for (Index j = 0; spec_.asymmetric && j < spec_.n_terms(); ++j) {
      term_.setZero();
      add_mean(process + at_.fallen, j, 1);
      add_term(*lag++, out);
    }
  }

 private:
  void add_mean(const double* const* days, Index j, double sign) {
    const double weight = sign / double(spec_.farthest(j) - spec_.nearest(j) + 1);
    for (Index back = spec_.nearest(j); back <= spec_.farthest(j); ++back)
      for (Index e = 0; e < r_ * r_; ++e) term_.data()[e] += weight * days[back - 1][e];
  }

  void add_term(const double* coefficients, double* out) {
    const Eigen::Map<const Matrix> lag(coefficients, r_, r_);
    const bool is_full = spec_.form == Form::full;
    if (is_full) {
      term_ = product(product(lag, term_), transposed(lag));
    }
    for (Index i = 0; i < r_; ++i)
      for (Index j = 0; j <= i; ++j)
        out[j * r_ + i] = out[i * r_ + j] += (is_full ? 1 : lag(i, i) * lag(j, j)) * term_(i, j);
  }

  CawSpec spec_;
  ProcessLayout at_;
  Index r_;
  Matrix term_;
};

}  // namespace detail

// It holds a few r x r matrices of its own, in the units of the likelihood's data.
class CawProcess {
 public:
  // The process with these coefficients, after the likelihood's last day.
  CawProcess(const CawLikelihood& likelihood, const double* coefficients,
             CawLikelihood::Workspace& work)
      : spec_(likelihood.spec()), r_(likelihood.size()) {
    const Index days = likelihood.days(), width = likelihood.width_;
    const detail::Path path = likelihood.run(coefficients, work, {});
    const detail::CawTerms& terms = likelihood.terms_;
    matrices_.reserve(detail::ProcessLayout(spec_).size);
    matrices_.push_back(unpacked(work.recursion.intercept()));
    for (Index lag = 0; lag < spec_.n_lags(); ++lag)
      matrices_.push_back(work.recursion.lag_matrix(lag));
    for (Index back = 1; back <= spec_.p; ++back)
      matrices_.push_back(unpacked(path.means + (days - back) * width));
    for (Index back = 1; back <= spec_.memory(); ++back)
      matrices_.push_back(unpacked(terms.seen(days - back)));
    if (!spec_.asymmetric) return;
    for (Index back = 1; back <= spec_.memory(); ++back)
      matrices_.push_back(unpacked(terms.fallen(days - back)));
    fall_share_ = unpacked(terms.fall_share());
    fall_offset_ = unpacked(terms.fallen(-1)) - fall_share_.cwiseProduct(unpacked(terms.seen(-1)));
  }

  CawProcess(const CawLikelihood& likelihood, const double* coefficients,
             CawLikelihood::Workspace&& work = {})
      : CawProcess(likelihood, coefficients, work) {}

  // Takes in a symmetric r x r day. An asymmetric model needs its r `falls` too, as a likelihood
  // takes them.
  void update(const MatrixView& day, const double* falls = nullptr) {
    if (day.rows != r_ || day.cols != r_)
      detail::refuse("the day must be a ", r_, " x ", r_, " matrix");
    if (spec_.asymmetric) detail::check_falls(falls, r_);
    Matrix seen(r_, r_), fallen(r_, r_);
    for (Index i = 0; i < r_; ++i)
      for (Index j = 0; j < r_; ++j) {
        if (!std::isfinite(seen(i, j) = day(i, j))) detail::refuse("the day must be finite");
        if (spec_.asymmetric) fallen(i, j) = detail::both_fell(falls, i, j) * day(i, j);
      }
    remember(next_mean(), seen, fallen);
  }

  // S for the next days. Beyond the first, S stands in for the unseen X, and
  // fall_offset + fall_share * S, entry by entry, for N.
  std::vector<Matrix> forecast(Index horizon = 1) const {
    if (horizon < 1) detail::refuse("the horizon must be at least 1");
    std::vector<Matrix> means;
    CawProcess later = *this;
    for (Matrix fallen; Index(means.size()) < horizon;) {
      const Matrix& mean = means.emplace_back(later.next_mean());
      if (spec_.asymmetric) fallen = fall_offset_ + fall_share_.cwiseProduct(mean);
      later.remember(mean, mean, fallen);
    }
    return means;
  }

  // In the order of `detail::ProcessLayout`.
  const std::vector<Matrix>& matrices() const { return matrices_; }
  // How often both series fell, and mean(N) less that share of mean(X). Empty unless asymmetric.
  const Matrix& fall_share() const { return fall_share_; }
  const Matrix& fall_offset() const { return fall_offset_; }

 private:
  Matrix unpacked(const detail::Pack* row) const {
    Matrix matrix(r_, r_);
    detail::unpack_symmetric(row, matrix);
    return matrix;
  }

  Matrix next_mean() const {
    std::vector<const double*> pointers;
    for (const Matrix& matrix : matrices_) pointers.push_back(matrix.data());
    Matrix mean(r_, r_);
    detail::CawStep(spec_, r_)(pointers.data(), mean.data());
    return mean;
  }

  void remember(const Matrix& mean, const Matrix& seen, const Matrix& fallen) {
    const auto push = [&](Index first, Index stop, const Matrix& latest) {
      for (Index k = stop - 1; k > first; --k) matrices_[k].swap(matrices_[k - 1]);
      if (stop > first) matrices_[first] = latest;
    };
    const detail::ProcessLayout at(spec_);
    push(at.means, at.seen, mean);
    push(at.seen, at.fallen, seen);
    push(at.fallen, at.size, fallen);
  }

  CawSpec spec_;
  Index r_;
  std::vector<Matrix> matrices_;
  Matrix fall_share_, fall_offset_;
};

}  // namespace pycaw
