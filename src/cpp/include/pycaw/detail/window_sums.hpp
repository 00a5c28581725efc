// Sums over each of a backtest's windows.
#pragma once

#include <algorithm>
#include <cmath>
#include <optional>

#include "pycaw/common.hpp"

namespace pycaw::detail {

// Ranges of days, as pairs of the first and the one after the last.
struct Windows {
  const std::int64_t* ends;
  Index count;

  Index first(Index i) const { return Index(ends[2 * i]); }
  Index stop(Index i) const { return Index(ends[2 * i + 1]); }
};

// Each window's sum of the rows of `values`, each with `decay` times the weight of the next. A
// window that extends the one before goes on from its sum, which changes no bit.
inline Matrix discounted_sums(const Eigen::Map<const Matrix>& values, const Windows& windows,
                              double decay, const Poll& poll) {
  const Index size = values.cols();
  Matrix sums = Matrix::Zero(windows.count, size);
  for (Index i = 0; i < windows.count; ++i) {
    call(poll);
    Index t = decay == 0 ? windows.stop(i) - 1 : windows.first(i);
    if (decay != 0 && i > 0 && windows.first(i - 1) == t &&
        windows.stop(i - 1) <= windows.stop(i)) {
      sums.row(i) = sums.row(i - 1);
      t = windows.stop(i - 1);
    }
    for (double* sum = sums.data() + i * size; t < windows.stop(i); ++t) {
      const double* day = values.data() + t * size;
      for (Index e = 0; e < size; ++e) sum[e] = decay * sum[e] + day[e];
    }
  }
  return sums;
}

// For each of d series, the sum over a window of exp(y - x'b), as a polynomial in three slopes b
// about an anchor. A row of `terms` holds the days x d values of x1, x2, x3 or y.
class ExponentialSeries {
 public:
  ExponentialSeries(const Eigen::Map<const Matrix>& terms, Index d, const double* anchor,
                    Index first)
      : terms_(terms),
        anchor_(anchor),
        first_(first),
        stop_(first),
        sums_(Sums::Zero(d, kTerms + 1)) {}

  // Writes the sums of a later window, unless its slopes are too far off for ten correct digits.
  bool operator()(Index first, Index stop, const double* slopes, double* out) {
    for (; stop_ < stop; ++stop_) add(stop_, 1);
    for (; first_ < first; ++first_) add(first_, -1);
    const Eigen::Array3d step = Eigen::Array3d(anchor_) - Eigen::Array3d(slopes);
    const double remainder = std::pow(step.abs().sum(), 5) / 120;
    if (!(remainder * sums_.col(kTerms).array() <= 1e-10 * sums_.col(0).array()).all())
      return false;
    Eigen::Matrix<double, kTerms + 1, 1> powers = decltype(powers)::Zero();
    add_monomials<true>(1, step.data(), powers.data());
    Eigen::Map<Vector>(out, sums_.rows()) = sums_.lazyProduct(powers);
    return true;
  }

 private:
  // The monomials up to the fourth degree. One more sum bounds what those of the fifth would add.
  static constexpr int kTerms = 35;
  using Sums = Eigen::Matrix<double, Eigen::Dynamic, kTerms + 1, Eigen::RowMajor>;

  template <bool OverFactorials>
  static void add_monomials(double a, const double* x, double* out) {
    const auto next = [](double value, int power) {
      return OverFactorials ? value / power : value;
    };
    for (int i = 0; i <= 4; a *= next(x[0], ++i)) {
      double b = a;
      for (int j = 0; i + j <= 4; b *= next(x[1], ++j)) {
        double c = b;
        for (int k = 0; i + j + k <= 4; c *= next(x[2], ++k)) *out++ += c;
      }
    }
  }

  void add(Index day, double sign) {
    for (Index i = 0, d = sums_.rows(); i < d; ++i) {
      const Eigen::Array3d x = terms_.col(day * d + i).head<3>();
      const double weight =
          sign * std::exp(terms_(3, day * d + i) - (x * Eigen::Array3d(anchor_)).sum());
      add_monomials<false>(weight, x.data(), &sums_(i, 0));
      const double most = x.abs().maxCoeff();
      sums_(i, kTerms) += weight * most * most * most * most * most;
    }
  }

  Eigen::Map<const Matrix> terms_;
  const double* anchor_;
  Index first_, stop_;
  Sums sums_;
};

// Each window's mean of exp(y - x'b), for windows that move forward and have a row of `slopes`
// each. A long window's slopes hardly move, so the polynomial spares it a pass over all of its
// days.
inline Matrix mean_exponentials(const Eigen::Map<const Matrix>& terms, Index d,
                                const Windows& windows, const double* slopes, const Poll& poll) {
  constexpr Index kLongWindow = 750;
  const Index chunk = std::max<Index>(1, 512 / d);
  Matrix means = Matrix::Zero(windows.count, d);
  Eigen::ArrayXd totals(chunk * d);
  std::optional<ExponentialSeries> series;
  for (Index i = 0; i < windows.count; ++i, slopes += 3) {
    call(poll);
    const Index first = windows.first(i), stop = windows.stop(i);
    if (!series || !(*series)(first, stop, slopes, &means(i, 0))) {
      totals.setZero();
      for (Index day = first; day < stop; day += chunk) {
        const Index size = std::min(chunk, stop - day) * d;
        const auto term = [&](Index j) {
          return terms.row(j).segment(day * d, size).transpose().array();
        };
        totals.head(size) +=
            (term(3) - slopes[0] * term(0) - slopes[1] * term(1) - slopes[2] * term(2)).exp();
      }
      for (Index day = 0; day < chunk; ++day) means.row(i) += totals.segment(day * d, d).matrix();
      series.reset();
      if (stop - first >= kLongWindow) series.emplace(terms, d, slopes, first);
    }
    means.row(i) /= double(stop - first);
  }
  return means;
}

// Writes `before` plus the first row of `terms`, plus the first two, and so on.
inline void running_totals(const double* before, const double* terms, Index n, Index size,
                           double* out) {
  for (Index t = 0; t < n; ++t, before = out, out += size, terms += size)
    for (Index e = 0; e < size; ++e) out[e] = before[e] + terms[e];
}

// Day after day: the sums of four rows' products, the sums of those rows, and the series' sums over
// the last month.
struct HarSums {
  double *products, *sums, *months;
};

// The running sums of a heterogeneous autoregression. A day's four rows are the series' last value,
// their means over the last `week` and `month` days, and their value. The first `month` days of
// `values` only serve as lags. `out` gets the sums once `first` of the other days have been added
// to the known ones, and after each later day.
inline void har_sums(const Eigen::Map<const Matrix>& values, Index week, Index month,
                     const double* known_products, const double* known_sums, Index first,
                     HarSums out) {
  const Index n = values.cols();
  Eigen::Matrix4d products(known_products);
  Matrix sums = Eigen::Map<const Matrix>(known_sums, 4, n);
  Matrix rows(4, n), recent = Matrix::Zero(2, n);
  for (Index t = 0; t < month; ++t) {
    if (t >= month - week) recent.row(0) += values.row(t);
    recent.row(1) += values.row(t);
  }
  for (Index t = month;; ++t) {
    if (t - month >= first) {
      out.products = std::copy_n(products.data(), 16, out.products);
      out.sums = std::copy_n(sums.data(), 4 * n, out.sums);
      out.months = std::copy_n(recent.data() + n, n, out.months);
    }
    if (t == values.rows()) return;
    rows.row(0) = values.row(t - 1);
    rows.row(1) = recent.row(0) * (1 / double(week));
    rows.row(2) = recent.row(1) * (1 / double(month));
    rows.row(3) = values.row(t);
    sums += rows;
    for (Index i = 0; i < 4; ++i)
      for (Index j = 0; j <= i; ++j)
        products(j, i) = products(i, j) += rows.row(i).dot(rows.row(j));
    recent.row(0) += values.row(t) - values.row(t - week);
    recent.row(1) += values.row(t) - values.row(t - month);
  }
}

// Writes Z' (the sum of x x' over a window's rows x) Z for windows that move forward. A row holds a
// one and then blocks of entries, and Z keeps the one and applies the window's map to each block.
// `sums` starts as the products of the first `n_known` rows, and is kept running.
inline void mapped_products(const Eigen::Map<const Matrix>& rows, Matrix sums, Index n_known,
                            const Windows& windows, const double* maps, Index block, Index k,
                            double* out, const Poll& poll) {
  const Index size = rows.cols(), n_blocks = (size - 1) / block, width = 1 + n_blocks * k;
  const auto add = [&](Index t, double sign) {
    for (Index i = 0; i < size; ++i) sums.row(i) += sign * rows(t, i) * rows.row(t);
  };
  Matrix half(width, size), map(k, block);
  for (Index w = 0, first = 0, stop = n_known; w < windows.count; ++w, out += width * width) {
    call(poll);
    for (; stop < windows.stop(w); ++stop) add(stop, 1);
    for (; first < windows.first(w); ++first) add(first, -1);
    map = Eigen::Map<const Matrix>(maps + w * block * k, block, k).transpose();
    half.setZero();
    half.row(0) = sums.row(0);
    for (Index b = 0; b < n_blocks; ++b)
      for (Index e = 0; e < block; ++e)
        for (Index c = 0; c < k; ++c)
          half.row(1 + b * k + c).head(1 + (b + 1) * block) +=
              map(c, e) * sums.row(1 + b * block + e).head(1 + (b + 1) * block);
    for (Index i = 0; i < width; ++i) {
      out[i] = out[i * width] = half(i, 0);
      for (Index j = 1; j <= i; ++j)
        out[i * width + j] = out[j * width + i] =
            half.row(i).segment(1 + (j - 1) / k * block, block).dot(map.row((j - 1) % k));
    }
  }
}

}  // namespace pycaw::detail
