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

}  // namespace pycaw::detail
