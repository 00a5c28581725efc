// A day's covariance matrix from log prices at common times: a row a time, a column an asset.
#pragma once

#include <cmath>
#include <optional>

#include "pycaw/detail/quadratic_form.hpp"

namespace pycaw {
namespace detail {

inline constexpr Index kFewestForNoise = 16;

inline void require_shape(const MatrixView& prices, const char* estimator, Index least) {
  if (prices.cols < 1) refuse("log_prices has no assets");
  if (prices.rows < least)
    refuse(estimator, " needs at least ", least, " prices a day, and has ", prices.rows,
           least > 2 ? "; use a finer grid, or the estimator rv" : "");
}

inline void require_within(const char* name, Index value, Index least, Index most, Index n) {
  if (value < least || value > most)
    refuse(name, " must be from ", least, " to ", most, " for ", n, " prices, not ", value);
}

// A NaN or infinite price always shows in the result, which is quicker to check than the input.
inline Matrix checked(Matrix estimate, const MatrixView& prices) {
  if (estimate.allFinite()) return estimate;
  for (Index i = 0; i < prices.rows; ++i)
    for (Index j = 0; j < prices.cols; ++j)
      if (!std::isfinite(prices(i, j)))
        refuse("log_prices must be finite, but row ", i, " of column ", j, " is NaN or infinite");
  refuse("log_prices are so large that the estimate overflows");
}

// The estimate's mean over the truth, under constant volatility.
inline double expected_share(const std::vector<double>& by_lag, Index n) {
  double share = 0;
  for (Index lag = 1; lag < Index(by_lag.size()); ++lag)
    share += by_lag[lag] * double(lag) * double(n - lag);
  return share / double(n - 1);
}

template <class Weights>
Matrix scales_form(const MatrixView& prices, const Weights& weights, bool debias,
                   const Poll& poll) {
  const double share = debias ? expected_share(weights.by_lag(), prices.rows) : 1.0;
  if (share < 0.01) refuse("the scales are too long for ", prices.rows, " prices; use fewer");
  return checked(lag_form(prices, weights, 0, poll) / share, prices);
}

inline Matrix lagged_squares(const MatrixView& prices, Index lag, const Poll& poll) {
  return sum_of_squares(prices, prices.rows - lag, lag, 0, poll,
                        [lag](const RowWindow& rows, Index first, Index count, Block& out) {
                          fill_returns(rows, first, count, lag, out, [](Pack r) { return r; });
                        });
}

// Sums of `window` - 1 returns with the weights min(j, window - j). In prices, that is the sum of
// the window's later half less the sum of its earlier half.
inline Matrix preaveraged_squares(const MatrixView& prices, Index window, const Poll& poll) {
  const Index half = window / 2, later = window - half;
  Packs slid;
  Index restart = 0;
  const auto fill = [&](const RowWindow& rows, Index first, Index count, Block& out) {
    if (first >= restart) {
      slid.assign(rows.width(), broadcast(0));
      for (Index k = 0; k < half; ++k) {
        const Pack *from = rows[first + k], *to = rows[first + later + k];
        for (Index j = 0, at = 0; j < rows.width(); ++j, at += rows.stride())
          slid[j] += to[at] - from[at];
      }
      restart = first + 8 * window;
    }
    const Pack *a = rows[first], *b = rows[first + half];
    const Pack *c = rows[first + later], *e = rows[first + window];
    for (Index j = 0; j < rows.width(); ++j) {
      Pack sum = slid[j], *strip = out.strip(j);
      for (Index k = 0, at = j * rows.stride(); k < count; ++k, ++at) {
        strip[k] = sum;
        sum += (e[at] - c[at]) - (b[at] - a[at]);
      }
      slid[j] = sum;
    }
  };
  return sum_of_squares(prices, prices.rows - window + 1, window, 0, poll, fill);
}

inline double parzen(double x) {
  if (x >= 1) return 0;
  return x <= 0.5 ? 1 - 6 * x * x * (1 - x) : 2 * (1 - x) * (1 - x) * (1 - x);
}

// Weights on autocovariances of returns become their second differences on lags of prices, and
// those of Parzen's two cubics are two lines, bent at a few lags.
inline LagWeights<2, 3> parzen_weights(Index bandwidth) {
  const Index end = bandwidth + 1, knot = end / 2;
  const double step = 1.0 / double(end), square = step * step, cube = square * step;
  const double below = double(knot) * step, above = below + step;
  LagWeights<2, 3> weights;
  weights.runs = {{{1, knot - 1, 36 * cube - 12 * square, 36 * cube},
                   {knot + 2, end - 1, 12 * double(end - knot - 2) * cube, -12 * cube}}};
  // The cubics differ by 8 (x - 1/2)^3, so the bend has a closed form that does not cancel.
  const double after_knot = 12 * (1 - above) * square - 8 * std::pow(0.5 - below, 3);
  weights.lags = {{{knot, (36 * below - 12) * square - 8 * std::pow(above - 0.5, 3)},
                   {knot + 1, knot + 1 < end ? after_knot : 0.0},
                   {end, parzen(double(end - 1) * step)}}};
  return weights;
}

// The mean over assets of 3.5134 (noise variance / daily variance)^(2/5) n^(3/5), the rule of
// Barndorff-Nielsen, Hansen, Lunde and Shephard. A twentieth of the day is the noise-free lag.
inline Index parzen_bandwidth(const MatrixView& prices) {
  const Index n = prices.rows, lag = std::max<Index>(1, n / 20);
  double total = 0, count = 0;
  for (Index j = 0; j < prices.cols; ++j) {
    double fine = 0, coarse = 0;
    for (Index i = 1; i < n; ++i) {
      const double step = prices(i, j) - prices(i - 1, j);
      const double stride = i < lag ? 0.0 : prices(i, j) - prices(i - lag, j);
      fine += step * step;
      coarse += stride * stride;
    }
    const double daily = coarse * double(n - 1) / (double(lag) * double(n - lag));
    const double ratio = fine / (2 * double(n - 1)) / daily;
    if (!std::isfinite(ratio)) continue;
    total += 3.5134 * std::pow(ratio, 0.4) * std::pow(double(n - 1), 0.6);
    ++count;
  }
  return Index(std::clamp(count > 0 ? std::ceil(total / count) : 1.0, 1.0, double(n - 2)));
}

}  // namespace detail

// The sum of the outer products of returns.
inline Matrix rv(const MatrixView& log_prices, const Poll& poll = {}) {
  detail::require_shape(log_prices, "rv", 2);
  return detail::checked(detail::lagged_squares(log_prices, 1, poll), log_prices);
}

// The multi-scale estimator of Tao, Wang and Chen, without threshold. The default number of
// scales is floor(sqrt(n)). `debias`, here and below, removes the finite-sample bias.
inline Matrix msrvm(const MatrixView& log_prices, std::optional<Index> n_scales = {},
                    bool debias = true, const Poll& poll = {}) {
  detail::require_shape(log_prices, "msrvm", detail::kFewestForNoise);
  const Index n = log_prices.rows, count = n_scales.value_or(Index(std::sqrt(double(n))));
  detail::require_within("the number of scales", count, 2, (n - 1) / 2, n);
  const Index first = count + 1, last = 2 * count;
  const double scales = double(count), slope = 12 / (scales * (scales * scales - 1));
  const double zeta = double(first) * double(last) / (double(n) * (scales - 1));
  detail::LagWeights<1, 2> weights;
  weights.runs[0] = {first, last, slope * (1 - scales) / 2, slope};
  weights.lags = {{{first, zeta / double(first)}, {last, -zeta / double(last)}}};
  return detail::scales_form(log_prices, weights, debias, poll);
}

// The mean of the `step` realized covariances that take every `step`-th price. The default step
// leaves 78 returns a day, which is 5 minutes in New York.
inline Matrix subsampled_rv(const MatrixView& log_prices, std::optional<Index> step = {},
                            bool debias = true, const Poll& poll = {}) {
  detail::require_shape(log_prices, "subsampled rv", 2);
  const Index n = log_prices.rows, lag = step.value_or(std::max<Index>(1, (n - 1) / 78));
  detail::require_within("the step", lag, 1, n / 2, n);
  const double share = debias ? double(n - lag) / double(n - 1) : 1.0;
  return detail::checked(detail::lagged_squares(log_prices, lag, poll) / (double(lag) * share),
                         log_prices);
}

// Subsampled rv at the slow `scale`, less the noise that rv measures. The default is n^(2/3).
inline Matrix two_scale(const MatrixView& log_prices, std::optional<Index> scale = {},
                        bool debias = true, const Poll& poll = {}) {
  detail::require_shape(log_prices, "two-scale", detail::kFewestForNoise);
  const Index n = log_prices.rows;
  const Index lag = scale.value_or(Index(std::cbrt(double(n) * double(n)) + 1e-9));
  detail::require_within("the scale", lag, 2, n / 2, n);
  const double noise = double(n - lag) / (double(lag) * double(n - 1));
  detail::LagWeights<0, 2> weights;
  weights.lags = {{{lag, 1 / double(lag)}, {1, -noise}}};
  return detail::scales_form(log_prices, weights, debias, poll);
}

// The pre-averaging estimator of Christensen, Kinnebrock and Podolskij, with its correction for
// noise. The default window is 0.8 sqrt(returns), rounded up.
inline Matrix preaveraging(const MatrixView& log_prices, std::optional<Index> window = {},
                           bool debias = true, const Poll& poll = {}) {
  detail::require_shape(log_prices, "pre-averaging", detail::kFewestForNoise);
  const Index n = log_prices.rows;
  const Index k = window.value_or(Index(std::ceil(0.8 * std::sqrt(double(n - 1)))));
  detail::require_within("the window", k, 3, n / 2, n);
  double weights = 0;
  for (Index j = 1; j < k; ++j) weights += std::pow(double(std::min(j, k - j)), 2);
  const double scale = double(n - 1) / (double(n - k + 1) * weights);
  const double noise = double(k / 2) / weights;
  const Matrix estimate = scale * detail::preaveraged_squares(log_prices, k, poll) -
                          noise * detail::lagged_squares(log_prices, 1, poll);
  return detail::checked(estimate / (debias ? 1 - noise : 1.0), log_prices);
}

// The multivariate realized kernel: autocovariance h has Parzen's weight at h / (bandwidth + 1).
// It is positive semidefinite. The default bandwidth grows with the day's noise.
inline Matrix realized_kernel(const MatrixView& log_prices, std::optional<Index> bandwidth = {},
                              const Poll& poll = {}) {
  detail::require_shape(log_prices, "the realized kernel", detail::kFewestForNoise);
  const Index lags = bandwidth ? *bandwidth : detail::parzen_bandwidth(log_prices);
  detail::require_within("the bandwidth", lags, 1, log_prices.rows - 2, log_prices.rows);
  return detail::checked(detail::lag_form(log_prices, detail::parzen_weights(lags), lags, poll),
                         log_prices);
}

}  // namespace pycaw
