// Cleaning of one asset's trades for one day.
#pragma once

#include <cstring>
#include <optional>
#include <vector>

#include "pycaw/detail/median.hpp"
#include "pycaw/detail/pack.hpp"
#include "pycaw/detail/tick_checks.hpp"

namespace pycaw {

struct Trades {
  Times times;
  Vector prices;
};

struct CleanTrades : Trades {
  Index n_invalid = 0, n_merged = 0, n_outliers = 0;
};

namespace detail {

inline constexpr Index kFewestNeighbours = 10;
// Prices on a tick grid often lie exactly on the limit; rounding must not decide those.
inline constexpr double kTieTolerance = 1e-13;

// The helpers below work in place and return the new length.

// Few rows are dropped, so the runs between them are moved in one piece.
inline Index drop_marked(std::int64_t* times, double* prices, const Mask& marked) {
  const bool* marks = marked.data();
  Index kept = 0;
  for (Index first = 0, last, n = marked.size(); first < n; first = last + 1) {
    const void* mark = std::memchr(marks + first, true, n - first);
    last = mark ? static_cast<const bool*>(mark) - marks : n;
    if (kept < first) {
      std::copy(times + first, times + last, times + kept);
      std::copy(prices + first, prices + last, prices + kept);
    }
    kept += last - first;
  }
  return kept;
}

inline Index drop_invalid(std::int64_t* times, double* prices, Index n) {
  if (first_failure(0, n, [&](Index i) { return !is_valid_price(prices[i]); }) == n) return n;
  const auto is_invalid = [](double price) { return !is_valid_price(price); };
  return drop_marked(times, prices, Eigen::Map<const Vector>(prices, n).unaryExpr(is_invalid));
}

inline Index merge_in_place(std::int64_t* times, double* prices, Index n) {
  Index kept = first_failure(1, n, [&](Index i) { return times[i] == times[i - 1]; });
  if (kept >= n) return n;
  for (Index first = --kept, last; first < n; first = last) {
    bool same_price = true;
    for (last = first + 1; last < n && times[last] == times[first]; ++last)
      same_price &= prices[last] == prices[first];
    times[kept] = times[first];
    prices[kept++] = same_price ? prices[first] : median(prices + first, last - first);
  }
  return kept;
}

inline void shrink(Trades& trades, Index n) {
  trades.times.conservativeResize(n);
  trades.prices.conservativeResize(n);
}

inline double median_price_change(const VectorRef& prices) {
  const Index n = prices.size() - 1;
  if (n < 1) return 0;
  Vector changes(n);
  const double* from = prices.data();
  Index n_zero = 0;
  for (Index i = 0; i < n; ++i) n_zero += (changes[i] = std::abs(from[i + 1] - from[i])) == 0;
  return n_zero == n ? 0.0 : median(changes.data(), n, n_zero);
}

// Sets lane l of `rows[j]` to `prices[l * step + j]`. Beyond the `n` prices, the last is repeated.
inline void read_into_lanes(const double* prices, Index n, Index step, Packs& rows) {
  const Index size = Index(rows.size());
  if ((kLanes - 1) * step + size > n) {
    for (Index j = 0; j < size; ++j)
      for (int l = 0; l < kLanes; ++l) values(&rows[j])[l] = prices[std::min(l * step + j, n - 1)];
    return;
  }
  for (Index j = 0; j < size; j += kLanes) {
    Pack square[kLanes];
    for (int l = 0; l < kLanes; ++l) square[l] = load(prices + l * step + j);
    transpose(square, 1, &rows[j], 1);
  }
}

// Each window is the tail of one block plus the head of the next, summed outwards from the price
// between them. Nothing is ever subtracted from a running sum, so a wild print cannot spoil the
// windows that do not hold it. Each vector lane takes a block.
inline Mask mark_outliers(const VectorRef& all_prices, Index window, double slack) {
  const Index n = all_prices.size(), k = std::min(window, n - 1), n_windows = n - k;
  Mask outlier = Mask::Constant(n, false);
  if (k < kFewestNeighbours) return outlier;
  const double* prices = all_prices.data();
  const double per_neighbour = 1.0 / double(k), nine_per_degree = 9.0 / double(k - 1);
  Packs rows(packs_for(2 * k + 1) * kLanes), all_sums(k + 1), all_squares(k + 1);
  Pack *const nearby = rows.data(), *const sums = all_sums.data(),
              *const squares = all_squares.data();
  for (Index first = 0; first < n_windows; first += kLanes * (k + 1)) {
    read_into_lanes(prices + first, n - first, k + 1, rows);
    const Pack centre = nearby[k], zero = broadcast(0);
    const Pack allowance = slack + kTieTolerance * magnitude(centre);
    // Positive for an outlier among the other prices of a window that has these sums.
    const auto margin = [&](const Pack& total, const Pack& total_squares, const Pack& price) {
      const Pack own = price - centre, others = total - own, mean = others * per_neighbour;
      const Pack spread = (total_squares - own * own - others * mean) * nine_per_degree;
      const Pack excess = magnitude(own - mean) - allowance;
      return lesser(excess * excess - spread, excess);
    };
    Pack total = zero, total_squares = zero, widest = zero;
    for (Index j = k; j >= 0; --j) {
      const Pack before = nearby[j] - centre;
      sums[j] = total += before;
      squares[j] = total_squares += before * before;
    }
    total = total_squares = zero;
    for (Index j = 0; j <= k; ++j) {
      const Pack after = nearby[k + j] - centre;
      total += after, total_squares += after * after;
      const Pack sum_j = sums[j] + total, squares_j = squares[j] + total_squares;
      sums[j] = sum_j, squares[j] = squares_j;
      widest = lesser(zero - margin(sum_j, squares_j, nearby[j + k / 2]), widest);
    }
    // A window judges its middle price. The first and the last also judge the day's ends.
    const auto judge = [&](Index which, Index from, Index to) {
      const Index lane = (which - first) / (k + 1), j = (which - first) % (k + 1);
      for (Index i = from; i < to; ++i)
        outlier[i] = margin(sums[j], squares[j], broadcast(prices[i]))[lane] > 0;
    };
    const Index stop = std::min(n_windows, first + kLanes * (k + 1));
    for (Index j = 0; j <= k && least(widest) < 0; ++j) {
      const Pack margins = margin(sums[j], squares[j], nearby[j + k / 2]);
      for (Index l = 0, own = first + j; own < stop; ++l, own += k + 1)
        outlier[own + k / 2] = margins[l] > 0;
    }
    if (first == 0) judge(0, 0, k / 2);
    if (stop == n_windows) judge(n_windows - 1, n_windows + k / 2, n);
  }
  return outlier;
}

inline Index drop_outliers(std::int64_t* times, double* prices, Index n, Index window,
                           double slack_multiple) {
  if (std::min(window, n - 1) < kFewestNeighbours) return n;
  const Eigen::Map<const Vector> day(prices, n);
  const double slack = slack_multiple > 0 ? slack_multiple * median_price_change(day) : 0.0;
  return drop_marked(times, prices, mark_outliers(day, window, slack));
}

inline void require_filter(Index window, double slack) {
  if (window < 0) refuse("window must not be negative");
  if (!(slack >= 0 && slack <= DBL_MAX)) refuse("slack must be finite and not negative");
}

}  // namespace detail

// Replaces trades that share a timestamp by their median price. Times must be sorted.
inline Trades merge_stamps(const TimesRef& times, const VectorRef& prices) {
  const Index n = detail::as_ticks(times, prices).size;
  detail::require_sorted(times.data(), n);
  detail::require_finite(prices.data(), n, "prices");
  Trades trades{times, prices};
  detail::shrink(trades, detail::merge_in_place(trades.times.data(), trades.prices.data(), n));
  return trades;
}

// Marks prices further than 3 standard deviations plus `slack` from the mean of their `window`
// neighbours. The default slack is twice the median non-zero absolute price change.
inline Mask find_outliers(const VectorRef& prices, Index window = 60,
                          std::optional<double> slack = {}) {
  detail::require_filter(window, slack.value_or(0));
  detail::require_finite(prices.data(), prices.size(), "prices");
  return detail::mark_outliers(prices, window,
                               slack ? *slack : 2 * detail::median_price_change(prices));
}

// Drops prices that are not positive and finite, merges timestamps, and drops outliers with a slack
// of `slack_multiple` median price changes. A window below 10 keeps all outliers.
inline CleanTrades clean_trades(const TimesRef& times, const VectorRef& prices, Index window = 60,
                                double slack_multiple = 2) {
  using namespace detail;
  const Index n = as_ticks(times, prices).size;
  require_sorted(times.data(), n);
  require_filter(window, slack_multiple);
  CleanTrades trades{{times, prices}};
  std::int64_t* own_times = trades.times.data();
  double* own_prices = trades.prices.data();
  const Index valid = drop_invalid(own_times, own_prices, n);
  const Index merged = merge_in_place(own_times, own_prices, valid);
  const Index kept = drop_outliers(own_times, own_prices, merged, window, slack_multiple);
  shrink(trades, kept);
  trades.n_invalid = n - valid;
  trades.n_merged = valid - merged;
  trades.n_outliers = merged - kept;
  return trades;
}

}  // namespace pycaw
