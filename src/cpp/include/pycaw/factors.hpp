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
