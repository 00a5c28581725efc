// The loops of the Blend forecaster that touch every entry of a matrix, or run once a day.
#pragma once

#include <algorithm>
#include <cmath>

#include "pycaw/detail/pack.hpp"

namespace pycaw::detail {

inline constexpr int kDecays = 4, kMostWeights = kDecays + 1;

// Copies the lower triangle of a d x d matrix to the upper, in tiles that stay in the cache.
inline void mirror_lower(double* matrix, Index d) {
  constexpr Index tile = 16;
  for (Index top = 0; top < d; top += tile)
    for (Index left = top; left < d; left += tile)
      for (Index i = top; i < std::min(top + tile, d); ++i)
        for (Index j = std::max(left, i + 1); j < std::min(left + tile, d); ++j)
          matrix[i * d + j] = matrix[j * d + i];
}

// Moves exponentially weighted `means` (kDecays x size) and the sums of their weights, `mass`,
// through the rows of `values`. `out` gets the means after every day if `every_day`, or else after
// the last.
inline void advance_averages(const double* decays, const double* means, double* mass,
                             const Eigen::Map<const Matrix>& values, bool every_day, double* out) {
  constexpr Index tile = 1024;
  const Index size = values.cols(), step = every_day ? kDecays * size : 0;
  for (int k = 0; k < kDecays; ++k) {
    const double start = mass[k];
    for (Index first = 0; first < size; first += tile) {
      const Index count = std::min(tile, size - first);
      const double* before = means + k * size + first;
      double* after = out + k * size + first;
      mass[k] = start;
      for (Index t = 0; t < values.rows(); ++t, before = after, after += step) {
        const double kept = decays[k] * mass[k];
        mass[k] = kept + 1;
        const double gain = 1 / mass[k], keep = kept * gain;
        const double* value = values.data() + t * size + first;
        for (Index i = 0; i < count; ++i) after[i] = keep * before[i] + gain * value[i];
      }
    }
  }
}

// Writes the w >= 0 with sum 1 that minimises w' errors w + strength |w - prior|^2. With so few
// weights, trying every choice of those that are not zero is exact and quick.
inline void best_weights(const double* errors, const double* prior, int n, double strength,
                         double* out) {
  double form[kMostWeights][kMostWeights], length = 0, trace = 0, best = 0;
  for (int i = 0; i < n; ++i) length += prior[i] * prior[i];
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j)
      form[i][j] = errors[i * n + j] + strength * (double(i == j) - prior[i] - prior[j] + length);
    trace += form[i][i];
  }
  // A constant changes nothing where the weights sum to one, and makes the form definite.
  for (int i = 0; i < n; ++i)
    for (int j = 0; j < n; ++j) form[i][j] = (form[i][j] + strength) / trace + (i == j ? 1e-13 : 0);
  std::copy_n(prior, n, out);
  for (int subset = 1; subset < 1 << n; ++subset) {
    int chosen[kMostWeights], m = 0;
    for (int i = 0; i < n; ++i)
      if (subset >> i & 1) chosen[m++] = i;
    double a[kMostWeights][kMostWeights], x[kMostWeights], total = 0;
    for (int i = 0; i < m; ++i) {
      x[i] = 1;
      for (int j = 0; j < m; ++j) a[i][j] = form[chosen[i]][chosen[j]];
    }
    for (int k = 0; k < m; ++k)
      for (int i = k + 1; i < m; ++i) {
        const double factor = a[i][k] / a[k][k];
        for (int j = k + 1; j < m; ++j) a[i][j] -= factor * a[k][j];
        x[i] -= factor * x[k];
      }
    bool feasible = true;
    for (int i = m - 1; i >= 0 && feasible; --i) {
      for (int j = i + 1; j < m; ++j) x[i] -= a[i][j] * x[j];
      total += x[i] /= a[i][i];
      feasible = x[i] >= 0;
    }
    if (!feasible || !(total > best)) continue;
    best = total;
    std::fill_n(out, n, 0.0);
    for (int i = 0; i < m; ++i) out[chosen[i]] = x[i] / total;
  }
}

// Writes s s' * X - h b' - b h' (the first product entry by entry), with a given diagonal.
inline void hedge_matrix(const double* x, Index d, const double* s, const double* h,
                         const double* b, const double* diagonal, double* out) {
  for (Index i = 0; i < d; ++i, x += d, out += d) {
    const double s_i = s[i], h_i = h[i], b_i = b[i];
    for (Index j = 0; j < d; ++j) out[j] = s_i * s[j] * x[j] - (h_i * b[j] + b_i * h[j]);
    out[i] = diagonal[i];
  }
}

// Blends kDecays d x d `means` with the identity, whose weight comes last, and writes the result
// as correlations, cut to [-1, 1] and exactly symmetric, and variances.
inline void blend_correlations(const double* means, Index d, const double* weights, double* corr,
                               double* variances, double* inverse_sd) {
  const double *m0 = means, *m1 = m0 + d * d, *m2 = m1 + d * d, *m3 = m2 + d * d;
  const double w0 = weights[0], w1 = weights[1], w2 = weights[2], w3 = weights[3];
  const auto blend = [=](Index e) { return w0 * m0[e] + w1 * m1[e] + w2 * m2[e] + w3 * m3[e]; };
  for (Index i = 0; i < d; ++i) {
    variances[i] = blend(i * d + i) + weights[kDecays];
    const double own = inverse_sd[i] = variances[i] > 0 ? 1 / std::sqrt(variances[i]) : 0;
    double* row = corr + i * d;
    for (Index j = 0; j < i; ++j)
      row[j] = std::min(1.0, std::max(-1.0, own * inverse_sd[j] * blend(i * d + j)));
    row[i] = 1;
  }
  mirror_lower(corr, d);
}

// tr(P E_k P E_l) for days of small matrices, where P is the inverse of the day's forecast and E
// are the errors of its kDecays means and of the identity. Each vector lane holds a day.
class ErrorProducts {
 public:
  explicit ErrorProducts(Index d) : d_(d), factor_(d * d), errors_(kMostWeights * d * d) {}

  // For `count` days, at most kLanes. Writes kMostWeights x kMostWeights numbers a day.
  void operator()(const double* days, const double* means, const double* forecasts, Index count,
                  double* out) {
    const Index size = d_ * d_;
    for (int lane = 0; lane < kLanes; ++lane) {
      const Index t = std::min<Index>(lane, count - 1);
      const double *day = days + t * size, *mean = means + t * kDecays * size;
      for (Index e = 0; e < size; ++e) {
        values(&factor_[e])[lane] = forecasts[t * size + e];
        for (int k = 0; k < kDecays; ++k)
          values(&errors_[e * kMostWeights + k])[lane] = day[e] - mean[k * size + e];
        values(&errors_[e * kMostWeights + kDecays])[lane] = day[e];
      }
    }
    for (Index i = 0; i < d_; ++i) error(i, i)[kDecays] -= broadcast(1);
    eliminate();
    for (int k = 0; k < kMostWeights; ++k)
      for (int l = 0; l <= k; ++l) {
        Pack total = broadcast(0);
        for (Index i = 0; i < d_; ++i) {
          Pack row = broadcast(0.5) * error(i, i)[k] * error(i, i)[l] * factor_[i * d_ + i];
          for (Index j = 0; j < i; ++j)
            row += error(i, j)[k] * error(i, j)[l] * factor_[j * d_ + j];
          total += row * factor_[i * d_ + i];
        }
        for (Index t = 0; t < count; ++t) {
          double* products = out + t * kMostWeights * kMostWeights;
          products[k * kMostWeights + l] = products[l * kMostWeights + k] = 2 * values(&total)[t];
        }
      }
  }

 private:
  Pack* error(Index i, Index j) { return &errors_[(i * d_ + j) * kMostWeights]; }

  // With the forecast as L D L', turns the lower triangle of each E into that of L^-1 E L^-T, and
  // the forecast's diagonal into the inverse of D.
  void eliminate() {
    for (Index p = 0; p < d_; ++p) {
      const Pack inverse = factor_[p * d_ + p] = broadcast(1) / factor_[p * d_ + p];
      // The multipliers are kept above the diagonal.
      Pack* multiplier = &factor_[p * d_];
      for (Index i = p + 1; i < d_; ++i) multiplier[i] = factor_[i * d_ + p] * inverse;
      for (Index i = p + 1; i < d_; ++i) {
        const Pack m = multiplier[i];
        Pack before[kMostWeights];
        for (int k = 0; k < kMostWeights; ++k) before[k] = error(i, p)[k];
        for (Index j = 0; j <= p; ++j)
          for (int k = 0; k < kMostWeights; ++k) error(i, j)[k] -= m * error(p, j)[k];
        for (Index j = p + 1; j <= i; ++j) {
          factor_[i * d_ + j] -= m * factor_[j * d_ + p];
          for (int k = 0; k < kMostWeights; ++k)
            error(i, j)[k] -= m * error(j, p)[k] + multiplier[j] * before[k];
        }
      }
    }
  }

  Index d_;
  Packs factor_, errors_;
};

// The same for any number of days.
inline void error_products(const MatrixSeries& days, const double* means, const double* forecasts,
                           double* out) {
  const Index size = days.size * days.size;
  ErrorProducts products(days.size);
  for (Index t = 0; t < days.days; t += kLanes)
    products(days[t].data(), means + t * kDecays * size, forecasts + t * size,
             std::min<Index>(kLanes, days.days - t), out + t * kMostWeights * kMostWeights);
}

}  // namespace pycaw::detail
