// Factor covariance matrices.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "pycaw/detail/pack.hpp"

namespace pycaw {
namespace detail {

// Writes X * loadings for `Count` factors, from X's lower triangle alone and with its diagonal
// halved. `halves` is factors x assets, and `loadings` is transposed and padded to whole packs.
template <int Count>
void project_lower(const double* x, Index d, const Pack* loadings, Index width, double* halves) {
  for (Index i = 0; i < d; ++i, x += d) {
    Pack totals[Count];
    for (int k = 0; k < Count; ++k) totals[k] = broadcast(0);
    const Index whole = i / kLanes;
    for (Index j = 0; j < whole; ++j) {
      const Pack entries = load(x + j * kLanes);
      for (int k = 0; k < Count; ++k) totals[k] += entries * loadings[k * width + j];
    }
    for (int k = 0; k < Count; ++k) {
      const double* own = values(loadings + k * width);
      double total = sum(totals[k]) + 0.5 * x[i] * own[i];
      for (Index j = whole * kLanes; j < i; ++j) total += x[j] * own[j];
      halves[k * d + i] = total;
    }
  }
}

// With few assets the rows are too short for that. Each entry is then one dot product of the
// whole matrix with a table of weights, and six entries share a pass.
inline void project_small(const MatrixSeries& matrices, const Matrix& a, double* out) {
  const Index d = matrices.size, r = a.rows(), width = packs_for(d * d), whole = d * d / kLanes;
  std::vector<std::pair<Index, Index>> entries;
  for (Index k = 0; k < r; ++k)
    for (Index l = 0; l <= k; ++l) entries.emplace_back(k, l);
  while (entries.size() % 6) entries.push_back(entries.back());
  Packs weights(entries.size() * width, broadcast(0));
  for (std::size_t e = 0; e < entries.size(); ++e)
    Eigen::Map<Matrix>(values(&weights[e * width]), d, d) =
        a.row(entries[e].first).transpose().lazyProduct(a.row(entries[e].second));
  for (Index t = 0; t < matrices.days; ++t, out += r * r) {
    const double* x = matrices[t].data();
    for (std::size_t e = 0; e < entries.size(); e += 6) {
      const Pack* w = &weights[e * width];
      Pack totals[6];
      for (int u = 0; u < 6; ++u) totals[u] = broadcast(0);
      for (Index j = 0; j < whole; ++j)
        for (int u = 0; u < 6; ++u) totals[u] += load(x + j * kLanes) * w[u * width + j];
      for (int u = 0; u < 6; ++u) {
        double total = sum(totals[u]);
        for (Index j = whole * kLanes; j < d * d; ++j) total += x[j] * values(w + u * width)[j];
        const auto [k, l] = entries[e + u];
        out[k * r + l] = out[l * r + k] = total;
      }
    }
  }
}

// Small matrices that are projected again and again, on new loadings each time. Their lower
// triangles are laid out with days across the vector lanes, and so read once in order.
class RepeatedProjection {
 public:
  explicit RepeatedProjection(const MatrixSeries& matrices)
      : d_(matrices.size),
        days_(matrices.days),
        entries_(d_ * (d_ + 1) / 2),
        lanes_((matrices.days + kDays - 1) / kDays * 2 * entries_, broadcast(0)) {
    for (Index t = 0; t < matrices.days; ++t) {
      double* entry = values(&lanes_[t / kDays * 2 * entries_]) + t % kDays;
      for (Index i = 0; i < d_; ++i)
        for (Index j = 0; j <= i; ++j, entry += kDays) *entry = matrices[t](i, j);
    }
  }

  // Writes A' X(t) A for the days [first, stop), for d x r loadings A that are stored by rows.
  void operator()(Index first, Index stop, const double* a, Index r, double* out) const {
    std::vector<std::pair<Index, Index>> pairs;
    for (Index k = 0; k < r; ++k)
      for (Index l = 0; l <= k; ++l) pairs.emplace_back(k, l);
    while (pairs.size() % kGroup) pairs.push_back(pairs.back());
    std::vector<double> weights(entries_ * kGroup);
    for (std::size_t group = 0; group < pairs.size(); group += kGroup) {
      for (Index i = 0, at = 0; i < d_; ++i)
        for (Index j = 0; j <= i; ++j)
          for (int u = 0; u < kGroup; ++u) {
            const auto [k, l] = pairs[group + u];
            weights[at++] = a[i * r + k] * a[j * r + l] + (i > j ? a[j * r + k] * a[i * r + l] : 0);
          }
      for (Index day = first / kDays * kDays; day < stop; day += kDays) {
        Pack totals[2 * kGroup];
        sum_block(&lanes_[day / kDays * 2 * entries_], weights.data(), totals);
        for (int u = 0; u < kGroup; ++u) {
          const auto [k, l] = pairs[group + u];
          for (Index t = std::max(day, first); t < std::min(day + kDays, stop); ++t) {
            double* factors = out + (t - first) * r * r;
            factors[k * r + l] = factors[l * r + k] = values(totals + 2 * u)[t - day];
          }
        }
      }
    }
  }

 private:
  // Two packs of days by six entries of the result fill the registers.
  static constexpr int kDays = 2 * kLanes, kGroup = 6;

  PYCAW_INLINE void sum_block(const Pack* x, const double* weights, Pack* out) const {
    Pack totals[2 * kGroup];
    PYCAW_UNROLL
    for (int u = 0; u < 2 * kGroup; ++u) totals[u] = broadcast(0);
    for (Index e = 0; e < entries_; ++e, x += 2, weights += kGroup) {
      PYCAW_UNROLL
      for (int u = 0; u < 2 * kGroup; ++u) totals[u] += broadcast(weights[u / 2]) * x[u % 2];
    }
    PYCAW_UNROLL
    for (int u = 0; u < 2 * kGroup; ++u) out[u] = totals[u];
  }

  Index d_, days_, entries_;
  Packs lanes_;
};

}  // namespace detail

// Writes A' X(t) A for every day to `out`, as r x r matrices. `loadings` is A, which is d x r.
// A backtest does this for every window, and its cost is that of reading half of each matrix.
inline void project(const MatrixSeries& matrices, const MatrixView& loadings, double* out,
                    const Poll& poll = {}) {
  using namespace detail;
  const Index d = matrices.size, r = loadings.cols, width = packs_for(d);
  if (loadings.rows != d || d < 1 || r < 1)
    refuse("the loadings must have ", d, " rows and at least one column");
  Matrix a(r, d), halves(r, d), half(r, r);
  Packs padded(r * width, broadcast(0));
  for (Index k = 0; k < r; ++k)
    for (Index i = 0; i < d; ++i) values(&padded[k * width])[i] = a(k, i) = loadings(i, k);
  if (d * r <= 64) return project_small(matrices, a, out);
  constexpr decltype(&project_lower<1>) by_count[] = {project_lower<1>, project_lower<2>,
                                                      project_lower<3>, project_lower<4>,
                                                      project_lower<5>, project_lower<6>};
  for (Index t = 0; t < matrices.days; ++t) {
    call(poll);
    for (Index k = 0; k < r; k += 6)
      by_count[std::min<Index>(r - k, 6) - 1](matrices[t].data(), d, &padded[k * width], width,
                                              &halves(k, 0));
    half.noalias() = a.lazyProduct(halves.transpose());
    Eigen::Map<Matrix>(out + t * r * r, r, r) = half + half.transpose();
  }
}

}  // namespace pycaw
