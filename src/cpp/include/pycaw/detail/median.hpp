// The median in linear time, and quantiles of a moving window.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "pycaw/common.hpp"

namespace pycaw::detail {

// A sample's value just inside the wanted rank, so that a round discards as much as it can.
inline double choose_pivot(const double* values, Index n, Index rank) {
  double sample[63];
  const Index size = n > 2000 ? 63 : 7, step = n / size, margin = size / 12;
  for (Index i = 0; i < size; ++i) sample[i] = values[i * step];
  const Index place = rank * size / n + (2 * rank < n ? margin : -margin);
  std::nth_element(sample, sample + place, sample + size);
  return sample[place];
}

// The median of all but the `n_ignored` least. It overwrites `values`, which hold no NaN. For an
// even count it is the mean of the middle two.
inline double median(double* values, Index n, Index n_ignored = 0) {
  const bool even = (n - n_ignored) % 2 == 0;
  Index rank = n_ignored + (n - n_ignored - 1) / 2;
  // The least value discarded from above: the upper middle one, if none is left.
  double ceiling = HUGE_VAL;
  // Selection without branches, which nth_element would mispredict half the time.
  for (int round = 0; n > 32 && round < 48; ++round) {
    const double pivot = choose_pivot(values, n, rank);
    Index below = 0, above = 0, kept = 0;
    for (Index i = 0; i < n; ++i) {
      below += values[i] < pivot;
      above += values[i] > pivot;
    }
    const auto keep = [&](auto wanted) {
      for (Index i = 0; i < n; ++i) {
        const double value = values[i];
        values[kept] = value;
        kept += wanted(value);
      }
    };
    if (rank < below) {
      keep([pivot](double value) { return value < pivot; });
      ceiling = pivot;
    } else if (rank >= n - above) {
      keep([pivot](double value) { return value > pivot; });
      rank -= n - above;
    } else if (!even || rank + 1 < n - above) {
      return pivot;
    } else {
      break;
    }
    n = kept;
  }
  std::nth_element(values, values + rank, values + n);
  if (!even) return values[rank];
  const double next = rank + 1 < n ? *std::min_element(values + rank + 1, values + n) : ceiling;
  return 0.5 * values[rank] + 0.5 * next;
}

// For each entry of a row-major table, a quantile of the numbers in its column's last `window`
// rows, or NaN if those are all NaN. The rank is rounded towards the median, and the median's
// upwards.
inline void moving_quantiles(const float* values, Index n_rows, Index n_columns, Index window,
                             double share, float* out) {
  std::vector<Index> ranks(window + 1);
  for (Index n = 1; n <= window; ++n) {
    const double rank = share * double(n - 1);
    ranks[n] = Index(share <= 0.5 ? std::ceil(rank) : std::floor(rank));
  }
  std::vector<float> all_sorted(n_columns * window);
  std::vector<Index> sizes(n_columns);
  for (Index t = 0, cell = 0; t < n_rows; ++t) {
    for (Index j = 0; j < n_columns; ++j, ++cell) {
      float* sorted = all_sorted.data() + j * window;
      Index& n = sizes[j];
      const auto count_below = [&](float value) {
        int count = 0;
        for (Index i = 0; i < n; ++i) count += sorted[i] < value;
        return count;
      };
      if (const float old = t < window ? NAN : values[cell - window * n_columns]; old == old) {
        float* place = sorted + count_below(old);
        std::copy(place + 1, sorted + n--, place);
      }
      if (const float value = values[cell]; value == value) {
        float* place = sorted + count_below(value);
        std::copy_backward(place, sorted + n, sorted + n + 1);
        *place = value, ++n;
      }
      out[cell] = n > 0 ? sorted[ranks[n]] : NAN;
    }
  }
}

}  // namespace pycaw::detail
