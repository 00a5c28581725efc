// Sums over each of a backtest's windows.
#pragma once

#include <algorithm>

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

// Each window's mean of exp(a weighted sum of terms), for each of d series. A row of `terms` holds
// one term's days x d values, and `weights` has a row for each window.
inline Matrix mean_exponentials(const Eigen::Map<const Matrix>& terms, Index d,
                                const Windows& windows, const double* weights, const Poll& poll) {
  const Index chunk = std::max<Index>(1, 512 / d);
  Matrix means = Matrix::Zero(windows.count, d);
  Eigen::ArrayXd values(chunk * d), totals(chunk * d);
  for (Index i = 0; i < windows.count; ++i, weights += terms.rows()) {
    call(poll);
    totals.setZero();
    for (Index first = windows.first(i); first < windows.stop(i); first += chunk) {
      const Index size = std::min(chunk, windows.stop(i) - first) * d;
      values.head(size).setZero();
      for (Index j = 0; j < terms.rows(); ++j)
        values.head(size) += weights[j] * terms.row(j).segment(first * d, size).transpose().array();
      totals.head(size) += values.head(size).exp();
    }
    for (Index day = 0; day < chunk; ++day) means.row(i) += totals.segment(day * d, d).matrix();
    means.row(i) /= double(windows.stop(i) - windows.first(i));
  }
  return means;
}

// The running sums of a heterogeneous autoregression. A day's four rows are the series' last value,
// their means over the last `week` and `month` days, and their value. The first `month` days of
// `values` only serve as lags. `visit` gets the sums of the rows' products, the sums of the rows
// and the series' sums over the last month: before the first of the other days, and after each.
template <class Visit>
void har_sums(const Eigen::Map<const Matrix>& values, Index week, Index month,
              Eigen::Matrix4d products, Matrix sums, const Visit& visit) {
  Matrix rows(4, values.cols()), recent = Matrix::Zero(2, values.cols());
  for (Index t = 0; t < month; ++t) {
    if (t >= month - week) recent.row(0) += values.row(t);
    recent.row(1) += values.row(t);
  }
  for (Index t = month;; ++t) {
    visit(t - month, products, sums, recent.row(1));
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
