// A CAW's data as packed rows, and the terms that its A and G matrices act on.
#pragma once

#include "pycaw/caw_spec.hpp"
#include "pycaw/detail/packed_days.hpp"

namespace pycaw::detail {

inline void check_falls(const double* falls, Index count) {
  if (!falls) refuse("an asymmetric model needs to know which series fell on each day");
  for (Index i = 0; i < count; ++i)
    if (!(falls[i] >= 0 && falls[i] <= 1)) refuse("the falls must lie between 0 and 1");
}

// The chance that both series fell, given each one's own.
inline double both_fell(const double* falls, Index i, Index j) {
  return i == j ? falls[i] : falls[i] * falls[j];
}

class CawTerms {
 public:
  // The arguments are those of `CawLikelihood`.
  CawTerms(const MatrixSeries& matrices, const CawSpec& spec, const double* target,
           const double* falls)
      : spec_(spec), days_(matrices.days), width_(packs_for(triangle_size(matrices.size))) {
    const Index r = matrices.size, n_rows = packs_for(days_) * kLanes;
    seen_.assign(n_rows * width_, broadcast(0));
    means_.assign(3 * width_, broadcast(0));
    for (Index t = 0; t < days_; ++t) pack_symmetric(matrices[t], &seen_[t * width_]);
    average(seen_, &means_[0]);
    // The days that fill the last block repeat the first, and are given a perfect fit.
    for (Index t = days_; t < n_rows; ++t)
      std::copy_n(seen_.begin(), width_, seen_.begin() + t * width_);
    if (spec.asymmetric) split(falls, r);
    for (Index k = 0; target && k <= Index(spec.asymmetric); ++k)
      pack_symmetric(Eigen::Map<const Matrix>(target + k * r * r, r, r), &means_[2 * k * width_]);
    for (Index e = 0; e < width_; ++e) means_[width_ + e] = means_[e] - means_[2 * width_ + e];
    if (spec.asymmetric || spec.has_components()) build();
  }

  // X, with as many days as fill whole blocks of vector lanes.
  const Packs& data() const { return seen_; }

  // Three rows: the means of X, of X - N and of N.
  const Pack* means() const { return means_.data(); }

  // X and N on day t, and their means before the sample.
  const Pack* seen(Index t) const { return t < 0 ? &means_[0] : &seen_[t * width_]; }
  const Pack* fallen(Index t) const { return t < 0 ? &means_[2 * width_] : &fallen_[t * width_]; }

  // How often both series fell.
  const Pack* fall_share() const { return fall_share_.data(); }

  // The first term on the recursion's first day. The same day's next term lies `stride` further.
  // Plain lags are read from the data itself.
  const Pack* first() const { return terms_.empty() ? seen(spec_.warm_up() - 1) : terms_.data(); }
  Index stride() const { return terms_.empty() ? -width_ : (days_ - spec_.warm_up()) * width_; }

 private:
  void average(const Packs& rows, Pack* mean) const {
    for (Index t = 0; t < days_; ++t)
      for (Index e = 0; e < width_; ++e) mean[e] += rows[t * width_ + e];
    for (Index e = 0; e < width_; ++e) mean[e] /= broadcast(double(days_));
  }

  void split(const double* falls, Index r) {
    check_falls(falls, days_ * r);
    fallen_.assign(days_ * width_, broadcast(0));
    for (Index t = 0; t < days_; ++t, falls += r) {
      double* entry = values(&fallen_[t * width_]);
      for (Index i = 0; i < r; ++i)
        for (Index j = 0; j <= i; ++j) *entry++ = both_fell(falls, i, j);
    }
    fall_share_.assign(width_, broadcast(0));
    average(fallen_, fall_share_.data());
    for (Index e = 0; e < days_ * width_; ++e) fallen_[e] *= seen_[e];
    average(fallen_, &means_[2 * width_]);
  }

  // Each mean is summed afresh, since subtracting an outlier from a running sum loses precision.
  void build() {
    const Index n = spec_.n_terms(), size = (days_ - spec_.warm_up()) * width_;
    terms_.assign((spec_.n_lags() - spec_.p) * size, broadcast(0));
    Pack* row = terms_.data();
    for (Index j = 0; j < n; ++j) {
      const Index nearest = spec_.nearest(j), farthest = spec_.farthest(j);
      const Pack weight = broadcast(1 / double(farthest - nearest + 1));
      for (Index t = spec_.warm_up(); t < days_; ++t, row += width_)
        for (Index back = nearest; back <= farthest; ++back) {
          const Pack* x = seen(t - back);
          for (Index e = 0; e < width_; ++e) row[e] += weight * x[e];
          if (!spec_.asymmetric) continue;
          const Pack* fell = fallen(t - back);
          for (Index e = 0; e < width_; ++e) row[n * size + e] += weight * fell[e];
        }
    }
    for (Index e = 0; spec_.asymmetric && e < n * size; ++e) terms_[e] -= terms_[n * size + e];
  }

  CawSpec spec_;
  Index days_, width_;
  Packs seen_, fallen_, fall_share_, means_, terms_;
};

}  // namespace pycaw::detail
